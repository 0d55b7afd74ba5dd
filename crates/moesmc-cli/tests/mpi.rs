//! The command under Open MPI's `mpirun`, over shared memory and the loopback address.

use std::path::Path;
use std::process::{Command, Output, Stdio};
use std::time::Duration;
use tempfile::TempDir;

const MOESMC: &str = env!("CARGO_BIN_EXE_moesmc");
const SHARED_MEMORY: &str = "--mca btl self,vader --mca btl_vader_single_copy_mechanism none";
const LOOPBACK: &str = "--mca btl self,tcp --mca btl_tcp_if_include lo";
/// It ends a job that hangs.
const LAUNCHER: &str = "--allow-run-as-root --oversubscribe --bind-to none --timeout 120 \
                        --mca pml ob1 --mca oob_tcp_if_include lo";

/// A scratch folder with the examples.
fn desk() -> TempDir {
    let desk = tempfile::tempdir().unwrap();
    for entry in Path::new(env!("CARGO_MANIFEST_DIR")).join("../../examples").read_dir().unwrap() {
        let entry = entry.unwrap();
        std::fs::copy(entry.path(), desk.path().join(entry.file_name())).unwrap();
    }
    desk
}

/// A job in which each of the `groups` is a number of ranks and their command line.
fn launch(desk: &TempDir, transport: &str, groups: &[(usize, &str)]) -> Command {
    let mut command = Command::new("mpirun");
    command.current_dir(desk).args(LAUNCHER.split_whitespace()).args(transport.split(' '));
    // Jobs that start at once would race to make one session folder.
    command.env("TMPDIR", desk.path()).stdin(Stdio::null());
    for (index, (ranks, line)) in groups.iter().enumerate() {
        command.args((index > 0).then_some(":")).args(["-n", &ranks.to_string(), MOESMC]);
        command.args(line.split_whitespace()).args(["--mpi", "--threads", "1"]);
    }
    command
}

fn alone(desk: &TempDir, line: &str) -> Output {
    Command::new(MOESMC).current_dir(desk).args(line.split_whitespace()).output().unwrap()
}

fn text(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes).into_owned()
}

/// What a successful job printed, and the results that it wrote, which are then removed.
#[track_caller]
fn results(desk: &TempDir, output: Output) -> (String, [Option<Vec<u8>>; 3]) {
    assert!(output.status.success(), "{}", text(&output.stderr));
    let take = |name: &str| {
        let path = desk.path().join(name);
        std::fs::read(&path).ok().inspect(|_| std::fs::remove_file(path).unwrap())
    };
    (text(&output.stdout), ["out.csv", "out.npy", "out.html"].map(take))
}

#[track_caller]
fn assert_alike(desk: &TempDir, line: &str, jobs: &[(usize, &str)]) {
    let expected = results(desk, alone(desk, line));
    for &(ranks, transport) in jobs {
        let found = results(desk, launch(desk, transport, &[(ranks, line)]).output().unwrap());
        assert_eq!(found.0, expected.0, "{line}, on {ranks} ranks");
        assert!(found.1 == expected.1, "{line}, on {ranks} ranks");
    }
}

fn write_head(desk: &TempDir, name: &str, rows: usize) {
    let whole = std::fs::read_to_string(desk.path().join(name)).unwrap();
    let head: String = whole.split_inclusive('\n').take(rows + 1).collect();
    std::fs::write(desk.path().join("head.csv"), head).unwrap();
}

/// The lines of a failed job's errors.
#[track_caller]
fn errors(output: Output) -> Vec<String> {
    assert_eq!(output.status.code(), Some(1), "{}", text(&output.stderr));
    text(&output.stderr)
        .lines()
        .filter(|line| line.starts_with("error:"))
        .map(String::from)
        .collect()
}

#[test]
fn a_filter_and_all_its_outputs_agree_on_any_ranks_and_transport() {
    let desk = desk();
    write_head(&desk, "bessel.csv", 5);
    let jobs: Vec<_> = [SHARED_MEMORY, LOOPBACK]
        .iter()
        .flat_map(|&it| [1, 2, 3, 5].map(|ranks| (ranks, it)))
        .collect();
    let outputs = "--out out.csv --quantiles 0.1,0.5 --standard-errors \
                   --save-particles out.npy --report out.html";
    for flags in ["--particles 700 --proposal bootstrap", "--particles 40001 --proposal experts"] {
        assert_alike(&desk, &format!("filter bessel head.csv {flags} {outputs}"), &jobs);
    }
    // The particles go to the leader in several pieces.
    let line =
        "filter bessel head.csv --particles 9e5 --proposal bootstrap --save-particles out.npy";
    assert_alike(&desk, line, &[(2, LOOPBACK)]);
}

#[test]
fn many_runs_agree_with_one_process() {
    let desk = desk();
    write_head(&desk, "nile.csv", 12);
    let rows: String = (0..35).map(|row| format!("s{},{}\n", row / 5, 900 + 7 * row)).collect();
    std::fs::write(desk.path().join("panel.csv"), format!("site,y\n{rows}")).unwrap();
    for line in [
        "filter local-level head.csv --replicates 9 --quasi",
        "filter local-level panel.csv --by site --replicates 2 --standard-errors \
         --out out.csv --report out.html",
        "likelihood local-level head.csv",
        "fit local-level head.csv --prior obs_var=lognormal(9,1) --iterations 200 --warmup 200 \
         --out out.csv",
        "maximise local-level head.csv --free obs_var=10:1e6 --profile obs_var --particles 64 \
         --out out.csv",
    ] {
        assert_alike(&desk, line, &[(2, LOOPBACK), (3, SHARED_MEMORY)]);
    }
}

#[test]
fn every_fault_is_reported_once_and_ends_the_job() {
    let desk = desk();
    let rare = "[initial]\nx = 'normal(0, 1)'\n[transition]\nx = 'normal(0, 1)'\n\
                [observation]\ny = 'normal(x, 1000 * sqrt(4.5 - x))'\n";
    std::fs::write(desk.path().join("rare.toml"), rare).unwrap();
    let failing =
        |groups: &[(usize, &str)]| errors(launch(&desk, SHARED_MEMORY, groups).output().unwrap());
    // A model's fault on one rank, a mistake on all, and a file that only the leader opens.
    for line in [
        "filter rare.toml volatility.csv --particles 5e4",
        "filter local-level nothing.csv",
        "filter local-level nile.csv --out nowhere/out.csv",
    ] {
        assert_eq!(failing(&[(3, line)]), errors(alone(&desk, line)));
    }
    write_head(&desk, "nile.csv", 50);
    let line = "filter local-level nile.csv";
    for (first, second, cause) in [
        (line, "filter local-level head.csv", "other data"),
        (line, "filter growth nile.csv", "another model"),
        (line, "filter local-level nile.csv --seed 1", "other flags"),
        ("filter growth growth.csv --quasi", "filter growth growth.csv --quasi", "sorts"),
        ("smooth growth growth.csv", "smooth growth growth.csv", "one process"),
    ] {
        let errors = failing(&[(1, first), (2, second)]);
        assert!(errors.len() == 1 && errors[0].contains(cause), "{errors:?}");
    }
}

#[test]
fn a_killed_rank_ends_the_job_whose_checkpoint_resumes_on_any_ranks() {
    let desk = desk();
    let line = "filter local-level nile.csv --particles 3e5 --out out.csv";
    let expected = results(&desk, alone(&desk, line));
    let saving = format!("{line} --checkpoint run.ckpt --checkpoint-every 0");
    for (signal, ranks) in [("-KILL", 2), ("-TERM", 0)] {
        let mut job =
            launch(&desk, SHARED_MEMORY, &[(3, &saving)]).stderr(Stdio::null()).spawn().unwrap();
        let checkpoint = desk.path().join("run.ckpt");
        while !checkpoint.metadata().is_ok_and(|file| file.len() > 1_000_000) {
            assert!(job.try_wait().unwrap().is_none(), "the job ended before its checkpoint");
            std::thread::sleep(Duration::from_millis(2));
        }
        let children =
            std::fs::read_to_string(format!("/proc/{0}/task/{0}/children", job.id())).unwrap();
        let last = children.split_whitespace().last().unwrap();
        assert!(
            Command::new("sh")
                .args(["-c", &format!("kill {signal} {last}")])
                .status()
                .unwrap()
                .success()
        );
        assert!(!job.wait().unwrap().success());

        let resuming = format!("{line} --resume run.ckpt");
        let resumed = match ranks {
            0 => alone(&desk, &resuming),
            _ => launch(&desk, LOOPBACK, &[(ranks, &resuming)]).output().unwrap(),
        };
        assert!(results(&desk, resumed) == expected, "after {signal}");
        std::fs::remove_file(checkpoint).unwrap();
    }
}

#[test]
fn a_launcher_that_is_told_to_wait_lets_the_last_step_be_saved() {
    let desk = desk();
    let line = "filter local-level nile.csv --particles 3e6 --checkpoint run.ckpt";
    let waiting = format!("{SHARED_MEMORY} --mca odls_base_sigkill_timeout 5");
    let mut job = launch(&desk, &waiting, &[(2, &format!("{line} --out out.csv"))]);
    let mut job = job.stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
    while !desk.path().join("out.csv.partial").exists() {
        assert!(job.try_wait().unwrap().is_none(), "the job ended before its signal");
        std::thread::sleep(Duration::from_millis(2));
    }
    Command::new("sh").args(["-c", &format!("kill -TERM {}", job.id())]).status().unwrap();
    assert!(!job.wait().unwrap().success());
    assert!(desk.path().join("run.ckpt").metadata().unwrap().len() > 3_000_000);
}

#[test]
fn a_launch_that_would_waste_the_machine_is_named() {
    let desk = desk();
    let mut command = Command::new(MOESMC);
    command.current_dir(&desk).env("TMPDIR", desk.path());
    command.args("filter local-level nile.csv --mpi --threads 999".split(' '));
    for (setting, value) in [("btl", "self"), ("pml", "ob1"), ("ess_singleton_isolated", "1")] {
        command.env(format!("OMPI_MCA_{setting}"), value);
    }
    let said = text(&command.output().unwrap().stderr);
    assert!(said.contains("999 threads") && said.contains("--bind-to none"), "{said}");
    let errors = errors(command.env("SLURM_NTASKS", "4").output().unwrap());
    assert!(errors.len() == 1 && errors[0].contains("--mpi=pmix"), "{errors:?}");
}
