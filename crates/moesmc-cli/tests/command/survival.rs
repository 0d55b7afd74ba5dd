//! Long runs: checkpoints, kills, Ctrl-C, full disks and closed pipes.

use crate::{Desk, column, number, signal, text, workspace};
use std::io::{BufRead, BufReader, Write};
use std::process::Stdio;
use std::time::Duration;

const RUN: &str = "filter growth --proposal experts --particles 1000 --standard-errors";

#[test]
fn a_run_killed_again_and_again_ends_as_an_unbroken_one() {
    let desk = Desk::new();
    desk.succeed("simulate growth --steps 400 --out long.csv");
    let unbroken = desk.json(&format!("{RUN} long.csv --out unbroken.csv"));
    let line = |threads: u64| {
        let resume = if desk.path("run.ckpt").exists() { "--resume run.ckpt" } else { "" };
        format!(
            "{RUN} long.csv --out o.csv --checkpoint run.ckpt --checkpoint-every 0.003 --threads \
             {threads} {resume}"
        )
    };
    for attempt in 0..25 {
        let mut child = desk
            .command(&line(1 + attempt % 3))
            .stdout(Stdio::null())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        std::thread::sleep(Duration::from_millis(2 + attempt * 7 % 23));
        child.kill().unwrap();
        assert!(!text(&child.wait_with_output().unwrap().stderr).contains("error:"));
    }
    let mut resumed = desk.json(&line(2));
    resumed["seconds"] = unbroken["seconds"].clone();
    assert_eq!((resumed, desk.read("o.csv")), (unbroken, desk.read("unbroken.csv")));
    assert!(!desk.path("o.csv.partial").exists());
}

#[test]
fn appended_rows_continue_a_finished_run_and_other_runs_are_refused() {
    let desk = Desk::new();
    let unbroken = desk.succeed(&format!("{RUN} growth.csv --out unbroken.csv")).0;
    desk.write("early.csv", desk.head("growth.csv", 20));
    desk.succeed(&format!("{RUN} early.csv --out o.csv --checkpoint run.ckpt"));
    desk.write("changed.csv", desk.read("growth.csv").replace("6.764082", "6.764083"));
    desk.write("other.csv", "precious");
    for (rest, words) in [
        ("changed.csv", "other data"),
        ("growth.csv --seed 1", "seed"),
        ("growth.csv --set obs_var=1", "another model"),
        ("growth.csv --out other.csv", "does not start with"),
    ] {
        desk.refuse(&format!("{RUN} {rest} --resume run.ckpt"), &[words]);
    }
    desk.refuse(&format!("{RUN} growth.csv --resume other.csv"), &["not a moesmc checkpoint"]);
    assert_eq!(
        desk.succeed(&format!("{RUN} growth.csv --out o.csv --resume run.ckpt")).0,
        unbroken
    );
    assert_eq!(
        (desk.read("o.csv"), desk.read("other.csv")),
        (desk.read("unbroken.csv"), "precious".into())
    );
}

#[test]
fn ctrl_c_saves_the_run_even_while_it_waits_for_input() {
    let desk = Desk::new();
    let mut child = desk
        .command(&format!("{RUN} - --checkpoint run.ckpt"))
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    let mut input = child.stdin.take().unwrap();
    input.write_all(desk.head("growth.csv", 9).as_bytes()).unwrap();
    assert_eq!(BufReader::new(child.stdout.as_mut().unwrap()).lines().take(10).count(), 10);
    signal(&child, "INT");
    let output = child.wait_with_output().unwrap();
    assert!(
        output.status.code() == Some(130) && text(&output.stderr).contains("9 rows are saved"),
        "{}",
        text(&output.stderr)
    );
    assert_eq!(
        desk.json(&format!("{RUN} growth.csv --resume run.ckpt"))["digest"],
        desk.json(&format!("{RUN} growth.csv"))["digest"]
    );
}

/// Saved after 20 rows of growth.csv. It must open in every later release.
#[test]
fn a_version_1_checkpoint_resumes_with_its_rows_and_its_report() {
    let desk = Desk::new();
    desk.write("old.ckpt", std::fs::read(workspace().join("tests/data/growth_v1.ckpt")).unwrap());
    let result = desk.json(&format!("{RUN} growth.csv --resume old.ckpt --report r.html"));
    assert!(
        result["rows"] == 50
            && (number(&result["log_likelihood"]) + 112.641272).abs()
                < 4.5 * number(&result["log_likelihood_standard_error"])
    );
    assert_eq!(desk.read("r.html").matches("<circle").count(), 50);
}

#[test]
fn a_full_disk_is_a_clean_error_that_leaves_earlier_files_whole() {
    let desk = Desk::new();
    desk.succeed(&format!("{RUN} growth.csv --out o.csv --checkpoint run.ckpt"));
    let before = ["o.csv", "run.ckpt"].map(|name| std::fs::read(desk.path(name)).unwrap());
    for flags in ["--out o.csv", "--checkpoint run.ckpt"] {
        // A limit on the size of files fails a write as a full disk does.
        let script =
            format!("trap '' XFSZ; ulimit -f 2; exec \"$0\" {RUN} growth.csv --seed 1 {flags}");
        let output = desk.shell(&script).output().unwrap();
        assert!(
            output.status.code() == Some(1) && text(&output.stderr).contains("free some space"),
            "{}",
            text(&output.stderr)
        );
    }
    assert_eq!(["o.csv", "run.ckpt"].map(|name| std::fs::read(desk.path(name)).unwrap()), before);
    assert!(!desk.path("o.csv.partial").exists() && !desk.path("run.ckpt.partial").exists());
}

#[test]
fn a_closed_pipe_ends_the_command_quietly() {
    let desk = Desk::new();
    let mut child = desk
        .command("simulate growth --steps 1e9")
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    assert_eq!(
        BufReader::new(child.stdout.take().unwrap()).lines().next().unwrap().unwrap(),
        "t,y"
    );
    let output = child.wait_with_output().unwrap();
    assert!(output.status.success() && output.stderr.is_empty());
}

#[test]
fn ctrl_c_keeps_the_draws_of_a_fit() {
    let desk = Desk::new();
    let line = "fit local-level nile.csv --prior obs_var=uniform(0,4e4) --particles 50 --warmup 0 \
                --iterations 1e6 --chains 2 --out draws.csv";
    // The start takes a moment that depends on the machine, so the wait grows until there are
    // draws.
    for wait in [300, 2000, 20_000] {
        let child =
            desk.command(line).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        while !desk.path("draws.csv.partial").exists() {
            std::thread::sleep(Duration::from_millis(5));
        }
        std::thread::sleep(Duration::from_millis(wait));
        signal(&child, "INT");
        assert_eq!(child.wait_with_output().unwrap().status.code(), Some(130));
        if desk.path("draws.csv").exists() {
            break;
        }
    }
    let chains = column(&desk.read("draws.csv"), "chain");
    assert!(chains.len() >= 8 && chains.iter().sum::<f64>() == 1.5 * chains.len() as f64);
}

#[test]
fn a_hang_up_stops_a_run_unless_it_was_being_ignored() {
    let desk = Desk::new();
    // Under nohup the tests ignore it too, and a shell cannot undo that.
    let is_ignored = desk.shell("kill -HUP $$").status().unwrap().success();
    for (setup, status) in [("trap '' HUP;", 0), ("", if is_ignored { 0 } else { 130 })] {
        let mut command = desk.shell(&format!("{setup} exec \"$0\" {RUN} -"));
        let command = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null());
        let mut child = command.spawn().unwrap();
        let mut input = child.stdin.take().unwrap();
        input.write_all(desk.head("growth.csv", 2).as_bytes()).unwrap();
        assert_eq!(BufReader::new(child.stdout.as_mut().unwrap()).lines().take(3).count(), 3);
        signal(&child, "HUP");
        // Only a run that is to finish sees the end of its input.
        let _input = (status != 0).then_some(input);
        assert_eq!(child.wait().unwrap().code(), Some(status));
    }
}

#[test]
fn a_termination_reports_the_replicates_that_finished() {
    let desk = Desk::new();
    let line = "filter local-level nile.csv --replicates 1e7 --out o.csv --json";
    let child = desk.command(line).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    while !desk.path("o.csv").exists() {
        std::thread::sleep(Duration::from_millis(5));
    }
    signal(&child, "TERM");
    let output = child.wait_with_output().unwrap();
    let result: serde_json::Value = serde_json::from_slice(&output.stdout).unwrap();
    let done = result["log_likelihoods"].as_array().unwrap().len();
    assert!(text(&output.stderr).contains(&format!("the {done} replicates of 10000000")));
    assert!(
        output.status.code() == Some(130)
            && (number(&result["log_likelihood"]) + 639.3).abs() < 0.5
    );
}

/// The limit is a mock, in a mount namespace of the test's own. A system that allows no such
/// namespace cannot run it.
#[cfg(target_os = "linux")]
#[test]
fn the_memory_limit_of_a_nested_control_group_refuses_a_run_at_once() {
    let desk = Desk::new();
    if !desk.shell("unshare -rm mount -t tmpfs mock /sys/fs/cgroup").status().unwrap().success() {
        return eprintln!("not run: this system has no mount namespaces");
    }
    desk.write(
        "limited.sh",
        r#"set -e
        mount -t tmpfs mock /sys/fs/cgroup
        group=$(sed -n 's|^[0-9]*:memory:|/memory|p' /proc/self/cgroup)
        group=/sys/fs/cgroup${group:-$(sed -n 's|^0::||p' /proc/self/cgroup)}
        mkdir -p "$group"
        limit=104857600
        while [ "${group%/}" != /sys/fs ]; do
            for name in max limit_in_bytes; do echo $limit >"$group/memory.$name"; done
            for name in current usage_in_bytes; do echo 0 >"$group/memory.$name"; done
            printf 'anon 0\ntotal_rss 0\n' >"$group/memory.stat"
            group=$(dirname "$group") limit=1099511627776
        done
        exec "$1" filter local-level nile.csv --particles 4e6"#,
    );
    let output = desk.shell("unshare -rm sh limited.sh \"$0\"").output().unwrap();
    assert!(text(&output.stderr).contains("100 MiB is available"), "{}", text(&output.stderr));
}

/// Saved at format version 3 after three rows, in the middle of a surprising run. It is never made
/// again.
#[test]
fn a_stored_warning_is_worded_again_and_a_surprise_goes_on() {
    let desk = Desk::new();
    desk.copy("tests/data");
    desk.copy("tests/data/release_0_2_0");
    let line = "filter local-level jump.csv --particles 200 --proposal bootstrap";
    let resumed = desk.json(&format!("{line} --resume surprised_v3.ckpt"));
    assert_eq!(resumed["warnings"], desk.json(line)["warnings"]);
    assert!(resumed["warnings"][0].as_str().unwrap().ends_with("raise --particles"));
}

/// `timeout` signals the command, and then its group.
#[test]
fn two_signals_at_once_are_one_request_to_save() {
    let desk = Desk::new();
    let mut command = desk.command("filter local-level - --particles 2e6 --checkpoint run.ckpt");
    let command = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut child = command.spawn().unwrap();
    let mut input = child.stdin.take().unwrap();
    input.write_all(desk.head("nile.csv", 2).as_bytes()).unwrap();
    assert_eq!(BufReader::new(child.stdout.as_mut().unwrap()).lines().take(3).count(), 3);
    let twice = format!("kill -TERM {0}; sleep 0.005; kill -TERM {0}", child.id());
    desk.shell(&twice).output().unwrap();
    let said = text(&child.wait_with_output().unwrap().stderr);
    assert!(said.contains("2 rows are saved"), "{said}");
}
