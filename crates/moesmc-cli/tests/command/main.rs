//! The command, run as a user runs it.

mod advice;
mod calendar;
mod data_files;
mod doubts;
mod estimation;
mod filter;
mod inference;
mod language;
#[cfg(unix)]
mod outputs;
mod paper;
mod release_0_1_0;
mod release_0_2_0;
mod releases;
#[cfg(unix)]
mod survival;
mod units;

use serde_json::Value;
use signal_hook::consts::SIGINT;
use std::path::{Path, PathBuf};
use std::process::{Command, Output};
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Once};

/// A scratch folder that commands run in, with a copy of the examples.
struct Desk(tempfile::TempDir);

fn workspace() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../..")
}

impl Desk {
    fn new() -> Self {
        // A child inherits an ignored Ctrl-C, as under a test runner in the background, but not a
        // handler. This one does what Ctrl-C does by default.
        static DEFAULT_INTERRUPT: Once = Once::new();
        DEFAULT_INTERRUPT.call_once(|| {
            let always = Arc::new(AtomicBool::new(true));
            signal_hook::flag::register_conditional_default(SIGINT, always).unwrap();
        });
        let desk = Self(tempfile::tempdir().unwrap());
        desk.copy("examples");
        desk
    }

    /// Copies in the files of one of the workspace's folders.
    fn copy(&self, folder: &str) {
        let entries = std::fs::read_dir(workspace().join(folder)).unwrap().map(Result::unwrap);
        for entry in entries.filter(|entry| entry.path().is_file()) {
            self.write(entry.file_name().to_str().unwrap(), std::fs::read(entry.path()).unwrap());
        }
    }

    /// The header and first rows of a table.
    fn head(&self, name: &str, rows: usize) -> String {
        self.read(name).lines().take(rows + 1).map(|line| format!("{line}\n")).collect()
    }

    /// Runs a shell script, in which `$0` is the command.
    #[cfg(unix)]
    fn shell(&self, script: &str) -> Command {
        let mut command = Command::new("sh");
        command.args(["-c", script, env!("CARGO_BIN_EXE_moesmc")]).current_dir(self.0.path());
        command
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), contents).unwrap();
    }

    fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    fn command(&self, line: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_moesmc"));
        command.current_dir(self.0.path()).args(line.split_whitespace());
        command
    }

    fn run(&self, line: &str) -> Output {
        self.command(line).output().unwrap()
    }

    /// Standard output and error of a command that must succeed.
    #[track_caller]
    fn succeed(&self, line: &str) -> (String, String) {
        let output = self.run(line);
        assert!(output.status.success(), "{line}: {}", text(&output.stderr));
        (text(&output.stdout), text(&output.stderr))
    }

    #[track_caller]
    fn json(&self, line: &str) -> Value {
        serde_json::from_str(&self.succeed(&format!("{line} --json")).0).unwrap()
    }

    /// Asserts that a command fails cleanly, with each of `words` in its message.
    #[track_caller]
    fn refuse(&self, line: &str, words: &[&str]) {
        let output = self.run(line);
        let message = text(&output.stderr);
        assert!(
            matches!(output.status.code(), Some(1 | 2)) && output.stdout.is_empty(),
            "{line}: {:?} {message}",
            output.status
        );
        assert!(
            words.iter().all(|word| message.contains(word)) && !message.contains("panicked"),
            "{line}: {message}"
        );
    }
}

/// Sends a signal, by its name.
#[cfg(unix)]
fn signal(child: &std::process::Child, name: &str) {
    let script = format!("kill -{name} {}", child.id());
    assert!(Command::new("sh").args(["-c", &script]).status().unwrap().success());
}

fn text(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes).into_owned()
}

fn number(value: &Value) -> f64 {
    value.as_f64().unwrap()
}

/// A column of a simple CSV, by its heading.
fn column(table: &str, name: &str) -> Vec<f64> {
    let index =
        table.lines().next().unwrap().split(',').position(|heading| heading == name).unwrap();
    table.lines().skip(1).map(|line| line.split(',').nth(index).unwrap().parse().unwrap()).collect()
}
