//! No output is lost, mixed with another, or written over an input.

use crate::{Desk, text};
use std::fs::{self, Permissions};
use std::io::{Read, Write};
use std::os::unix::fs::{PermissionsExt, symlink};
use std::process::{Child, Stdio};

const RUN: &str = "filter local-level --particles 50";

/// A run that has started on `o.csv`, and waits for more rows.
fn waiting(desk: &Desk, line: &str) -> Child {
    let mut command = desk.command(&format!("{line} - --out o.csv --json"));
    let mut child =
        command.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
    child.stdin.as_mut().unwrap().write_all(desk.read("nile.csv").as_bytes()).unwrap();
    while !desk.path("o.csv.partial").exists() {
        std::thread::sleep(std::time::Duration::from_millis(5));
    }
    std::thread::sleep(std::time::Duration::from_millis(50));
    child
}

#[test]
fn a_second_run_with_the_same_output_is_refused_and_the_first_is_whole() {
    let desk = Desk::new();
    // The first writes in place, and the second under a partial name.
    for line in [RUN, "smooth local-level --particles 50"] {
        let mut first = waiting(&desk, line);
        desk.refuse(
            &format!("{RUN} nile.csv --seed 1 --out o.csv"),
            &["another run is writing it"],
        );
        assert!(first.wait().unwrap().success() && !desk.path("o.csv.partial").exists());
        assert_eq!(desk.read("o.csv"), desk.succeed(&format!("{line} nile.csv --out -")).0);
    }
}

#[test]
fn two_runs_with_one_checkpoint_leave_it_whole() {
    let desk = Desk::new();
    let line = format!("{RUN} nile.csv --checkpoint run.ckpt --checkpoint-every 0");
    let start =
        |_| desk.command(&line).stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
    for mut run in [1, 2, 3].map(start) {
        assert!(run.wait().unwrap().success());
    }
    assert_eq!(desk.json(&format!("{RUN} nile.csv --resume run.ckpt"))["rows"], 100);
}

/// Windows refuses to shorten a file that is opened to append.
#[cfg(target_os = "linux")]
#[test]
fn no_output_file_is_opened_to_append() {
    let desk = Desk::new();
    let mut child = waiting(&desk, RUN);
    let mut outputs = 0;
    for entry in fs::read_dir(format!("/proc/{}/fd", child.id())).unwrap().map(Result::unwrap) {
        if entry.path().read_link().is_ok_and(|file| file.to_string_lossy().contains("o.csv")) {
            let info =
                fs::read_to_string(entry.path().to_str().unwrap().replace("/fd/", "/fdinfo/"))
                    .unwrap();
            let flags = info.lines().find_map(|line| line.strip_prefix("flags:")).unwrap();
            assert_eq!(i32::from_str_radix(flags.trim(), 8).unwrap() & libc::O_APPEND, 0);
            outputs += 1;
        }
    }
    assert!(child.wait().unwrap().success() && outputs > 0);
}

#[test]
fn no_name_for_an_input_is_written_over() {
    let (desk, data) = (Desk::new(), Desk::new().read("nile.csv"));
    desk.write("d.csv.partial", &data);
    fs::hard_link(desk.path("nile.csv"), desk.path("linked.partial")).unwrap();
    desk.succeed(&format!("{RUN} nile.csv --checkpoint run.ckpt"));
    fs::rename(desk.path("run.ckpt"), desk.path("run.partial")).unwrap();
    for rest in [
        "d.csv.partial --out d.csv",
        "d.csv.partial --checkpoint d.csv",
        "nile.csv --report linked",
        "nile.csv --out a --report a.partial",
        "nile.csv --resume run.partial --checkpoint run",
        "nile.csv --resume run.partial --save-particles run.partial",
    ] {
        desk.refuse(&format!("{RUN} {rest}"), &["would overwrite"]);
    }
    let redirected =
        desk.shell(&format!("\"$0\" {RUN} - --out nile.csv <nile.csv")).output().unwrap();
    assert!(text(&redirected.stderr).contains("would overwrite the data"));
    assert!(desk.read("d.csv.partial") == data && desk.read("nile.csv") == data);
}

#[test]
fn any_name_for_standard_output_is_standard_output() {
    let desk = Desk::new();
    let table = desk.succeed(&format!("{RUN} nile.csv --out -")).0;
    for name in ["/dev/stdout", "/dev/fd/1", "all.txt"] {
        let output =
            desk.shell(&format!("\"$0\" {RUN} nile.csv --out {name} >all.txt")).output().unwrap();
        assert!(
            desk.read("all.txt") == table && text(&output.stderr).contains("log-likelihood"),
            "{name}"
        );
    }
    desk.refuse(&format!("{RUN} nile.csv --out /dev/stdout --json"), &["standard output"]);
    assert!(desk.succeed(&format!("{RUN} nile.csv --report -")).0.ends_with("</html>\n"));
}

#[test]
fn a_named_pipe_whose_reader_leaves_is_an_error() {
    let desk = Desk::new();
    desk.succeed("simulate local-level --steps 2e4 --out long.csv");
    assert!(desk.shell("mkfifo pipe").status().unwrap().success());
    let mut command = desk.command(&format!("{RUN} long.csv --out pipe --report r.html --json"));
    let child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    fs::File::open(desk.path("pipe")).unwrap().read_exact(&mut [0; 10]).unwrap();
    let output = child.wait_with_output().unwrap();
    assert!(output.status.code() == Some(1) && text(&output.stderr).contains("cannot write pipe"));
}

#[test]
fn permissions_and_links_are_kept() {
    let desk = Desk::new();
    fs::create_dir(desk.path("results")).unwrap();
    for flag in ["out", "checkpoint", "report"] {
        let (link, target) = (desk.path(flag), desk.path(&format!("results/{flag}")));
        symlink(format!("results/{flag}"), &link).unwrap();
        desk.succeed(&format!("{RUN} nile.csv --{flag} {flag}"));
        let first = fs::read(&target).unwrap();
        fs::set_permissions(&target, Permissions::from_mode(0o600)).unwrap();
        desk.succeed(&format!("{RUN} nile.csv --seed 1 --{flag} {flag}"));
        assert!(link.is_symlink() && fs::read(&target).unwrap() != first, "{flag}");
        assert_eq!(target.metadata().unwrap().permissions().mode() & 0o777, 0o600, "{flag}");
    }
}
