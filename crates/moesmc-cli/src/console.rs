//! Standard output and error, in the command's words.

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use moesmc::jobs::internal::{Given, Wording};
use moesmc::jobs::{ErrorKind, JobError, JobResult};
use moesmc_io::front::printing_error;
use std::fmt::Display;
use std::io::Write;
use std::time::Duration;

/// The exit status after a signal.
pub const INTERRUPTED_STATUS: u8 = 130;
/// How often a spinner turns.
const TICK: Duration = Duration::from_millis(200);

/// Options as flags.
pub struct Flags;

impl Wording for Flags {
    fn option(&self, name: &str, given: &Given) -> String {
        let flag = format!("--{}", name.replace('_', "-"));
        match given {
            Given::Anything => flag,
            Given::Placeholder(word) | Given::Value(word) => format!("{flag} {word}"),
            Given::Named(name, value) if value.contains(' ') => format!("{flag} '{name}={value}'"),
            Given::Named(name, value) => format!("{flag} {name}={value}"),
        }
    }

    fn job(&self, name: &str) -> String {
        format!("`moesmc {name}`")
    }
}

/// Writes results to standard output.
pub fn print(text: &str) -> JobResult<()> {
    let mut out = std::io::stdout().lock();
    out.write_all(text.as_bytes())
        .and_then(|()| out.flush())
        .map_err(|error| printing_error(&error))
}

pub fn print_json(value: &serde_json::Value) -> JobResult<()> {
    print(&format!("{value:#}\n"))
}

/// Writes a line to standard error, without the control characters of a user's text.
pub fn note(text: impl Display) {
    let text = text.to_string().replace(|c: char| c.is_control() && c != '\n', " ");
    // There is nowhere to report that standard error is closed.
    let _ = writeln!(std::io::stderr(), "{text}");
}

/// Says why the command ends early.
pub fn report(error: &JobError) {
    match error.kind() {
        ErrorKind::ClosedPipe => {}
        ErrorKind::Stopped => note(format!("interrupted: {}", Flags.say(error.message()))),
        _ => note(format!("error: {}", Flags.say(error.message()))),
    }
}

/// Its exit status then. A closed pipe is no failure: its reader has all that it wanted.
pub fn status(error: &JobError) -> u8 {
    match error.kind() {
        ErrorKind::ClosedPipe => 0,
        ErrorKind::Stopped => INTERRUPTED_STATUS,
        _ => 1,
    }
}

/// A bar on standard error if that is a terminal, which is gone when it is dropped. Without a
/// `total` it is a spinner.
pub fn progress(total: Option<usize>, unit: &str) -> ProgressBar {
    let bar = match total {
        Some(total) => {
            let template = format!("{{wide_bar}} {{pos}}/{{len}} {unit}, {{eta}} left {{msg}}");
            let style = ProgressStyle::with_template(&template);
            ProgressBar::new(total as u64).with_style(style.unwrap_or(ProgressStyle::default_bar()))
        }
        None => ProgressBar::new_spinner(),
    };
    if total.is_none() && !bar.is_hidden() {
        bar.enable_steady_tick(TICK);
    }
    bar.with_finish(ProgressFinish::AndClear)
}
