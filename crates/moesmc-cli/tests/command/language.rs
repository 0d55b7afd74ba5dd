//! Times, covariate tables, priors in the file and panels, through the command.

use crate::{Desk, column, number};

/// Its state is the time.
fn clock(desk: &Desk, settings: &str) {
    let text = format!(
        "[time]\ncolumn = 'when'\n{settings}\n[initial]\nx = 'time'\n[transition]\nx = 'x + \
         dt'\n[observation]\ny = 'normal(x, 1e6)'"
    );
    desk.write("clock.toml", text);
}

fn dated(desk: &Desk, times: &str) {
    desk.write(
        "d.csv",
        times.split(';').fold("y,when\n".to_owned(), |text, time| format!("{text}1,{time}\n")),
    );
}

#[test]
fn dates_are_counted_in_the_models_unit() {
    let desk = Desk::new();
    for (settings, times, flags, expected) in [
        ("", "2024-02-27;2024-03-01;2024-03-01", "", [0.0, 3.0, 3.0]),
        (
            "start = 2024-02-20\nunit = 'weeks'",
            "2024-02-27;2024-03-05;2024-03-19",
            "",
            [1.0, 2.0, 4.0],
        ),
        (
            "unit = 'hours'",
            "2024-03-31T00:30+01:00;2024-03-31T03:30+02:00;2024-03-31 02:00Z",
            "",
            [0.0, 2.0, 2.5],
        ),
        ("unit = 'months'", "2023-11-30;2023-12-31;2024-02-29", "", [0.0, 1.0, 3.0]),
        ("", "30/01/2024;01/02/2024;02/02/2024", "", [0.0, 2.0, 3.0]),
        ("", "01/01/2024;01/02/2024;01/03/2024", "--dates month-first", [0.0, 1.0, 2.0]),
        ("", "01.01.2024;01.02.2024;01.03.2024", "", [0.0, 31.0, 60.0]),
        ("", "20240130;20240201;20240202", "", [0.0, 2.0, 3.0]),
        ("start = -1", "1950.5;1951;1953", "", [1950.5, 1951.0, 1953.0]),
    ] {
        clock(&desk, settings);
        dated(&desk, times);
        let (table, notes) =
            desk.succeed(&format!("filter clock.toml d.csv --particles 1 --out - {flags}"));
        assert_eq!(column(&table, "mean_x"), expected, "{times}");
        assert!(table.starts_with("when,") && !notes.contains("warning"), "{notes}");
    }
}

#[test]
fn times_that_cannot_be_used_are_refused_with_their_line() {
    let desk = Desk::new();
    for (settings, times, words) in [
        ("", "1;3;2", ["line 4", "backwards, from 3 to 2"]),
        ("", "1;;2", ["line 3", "every row needs a time"]),
        ("", "01/01/2024;01/02/2024;01/03/2024", ["line 3", "--dates"]),
        ("start = 2", "1;2;3", ["line 2", "before the start"]),
        ("start = 2024-01-01", "1;2;3", ["line 2", "dates"]),
        ("start = '01/02/2024'", "1;2;3", ["start", "2024-01-31"]),
        ("step = 0.001", "1;2;1e9", ["line 4", "million sub-steps"]),
    ] {
        clock(&desk, settings);
        dated(&desk, times);
        desk.refuse("filter clock.toml d.csv", &words);
    }
    desk.refuse("filter clock.toml nile.csv", &["clock.toml:2:", "no column 'when'"]);
}

#[test]
fn simulate_makes_even_times_or_takes_them_and_filter_reads_them_back() {
    let desk = Desk::new();
    dated(&desk, "2024-01-02;2024-01-09");
    for (settings, flags, labels, times) in [
        ("", "--steps 2", ["0", "1"], [0.0, 1.0]),
        ("start = 1", "--steps 2 --every 0.5", ["1.5", "2"], [1.5, 2.0]),
        (
            "start = 2024-01-31",
            "--steps 2 --every 1.5",
            ["2024-02-01 12:00:00", "2024-02-03"],
            [1.5, 3.0],
        ),
        ("", "--times d.csv", ["2024-01-02", "2024-01-09"], [0.0, 7.0]),
    ] {
        clock(&desk, settings);
        desk.succeed(&format!("simulate clock.toml --states --out s.csv {flags}"));
        let table = desk.read("s.csv");
        assert!(
            table.lines().skip(1).map(|line| line.split(',').next().unwrap()).eq(labels),
            "{table}"
        );
        assert_eq!(column(&table, "x"), times);
        assert_eq!(
            column(&desk.succeed("filter clock.toml s.csv --particles 1 --out -").0, "mean_x"),
            times
        );
    }
    desk.write(
        "own.toml",
        "[initial]\nx = 0\n[transition]\nx = 'x'\n[observation]\ny = 'log_likelihood(-abs(y))'",
    );
    desk.refuse("simulate own.toml --steps 2", &["own.toml:6:", "cannot be simulated"]);
}

#[test]
fn a_covariate_table_shares_the_calendar_of_the_data() {
    let desk = Desk::new();
    clock(&desk, "step = 1\n[covariates]\nrate = 'linear'");
    desk.write("clock.toml", desk.read("clock.toml").replace("x + dt", "x + rate * dt"));
    dated(&desk, "2024-01-03;2024-01-05");
    desk.write("t.csv", "when,rate\n2024-01-01,0\n2024-01-11,100\n");
    let (table, _) =
        desk.succeed("filter clock.toml d.csv --covariate-table t.csv --particles 1 --out -");
    assert_eq!(column(&table, "mean_x"), [0.0, 50.0]);
    let (table, _) =
        desk.succeed("simulate clock.toml --times d.csv --covariate-table t.csv --states");
    assert_eq!(column(&table, "x"), [0.0, 50.0]);
    desk.refuse("filter clock.toml d.csv", &["rate", "--covariate-table"]);
    desk.refuse("filter clock.toml d.csv --covariate-table t.csv --out t.csv", &["t.csv"]);
    desk.write("t.csv", "when,rate\n2024-01-01,0\n2024-01-04,100\n");
    desk.refuse(
        "filter clock.toml d.csv --covariate-table t.csv",
        &["2024-01-05", "extend the table"],
    );
}

#[test]
fn a_timed_run_resumes_with_the_bits_of_an_unbroken_one() {
    let desk = Desk::new();
    desk.write("part.csv", desk.head("measles.csv", 7));
    desk.write("whole.csv", desk.head("measles.csv", 12));
    let run = |rest: &str| {
        desk.json(&format!("filter measles.toml --particles 500 {rest}"))["digest"].clone()
    };
    run("part.csv --checkpoint c");
    assert_eq!(run("whole.csv --resume c"), run("whole.csv"));
}

#[test]
fn the_examples_run_without_a_warning() {
    let desk = Desk::new();
    for name in ["measles", "ages", "lorenz96", "robot"] {
        assert!(desk.read(&format!("{name}.toml")).lines().count() < 30);
        desk.write("d.csv", desk.head(&format!("{name}.csv"), 12));
        let result = desk.json(&format!("filter {name}.toml d.csv"));
        assert_eq!(result["warnings"], serde_json::json!([]), "{name}");
    }
}

/// Two pieces of the Nile, with their rows interleaved.
fn panel(desk: &Desk) {
    let nile = desk.read("nile.csv");
    let rows: Vec<&str> = nile.lines().skip(1).collect();
    let pairs = (0..20).map(|k| format!("7,{}\n3,{}\n", rows[k], rows[50 + k]));
    desk.write("panel.csv", "site,year,flow\n".to_owned() + &pairs.collect::<String>());
    desk.write("first.csv", desk.head("nile.csv", 20));
}

#[test]
fn a_panel_is_filtered_and_smoothed_series_by_series() {
    let desk = Desk::new();
    panel(&desk);
    let job = "local-level panel.csv --by site --particles 2000";
    let result =
        desk.json(&format!("filter {job} --out o.csv --report r.html --replicates 2 --threads 3"));
    let of = |site: &str| number(&result["series"][site]["log_likelihood"]);
    assert_eq!(
        of("7"),
        number(&desk.json("filter local-level first.csv --particles 2000")["log_likelihood"])
    );
    assert_eq!(of("7") + of("3"), number(&result["log_likelihoods"][0]));
    assert_eq!(result["warnings"], serde_json::json!([]));
    assert_eq!(result["digest"], desk.json(&format!("filter {job} --threads 1"))["digest"]);
    assert_eq!(column(&desk.read("o.csv"), "site"), [[7.0; 20], [3.0; 20]].concat());
    assert!(desk.read("r.html").contains("3: State x"));

    let smoothed = desk.json(&format!("smooth {job} --out s.csv --paths-out p.csv --paths 2"));
    let likelihood = desk.json(&format!("likelihood {job}"));
    assert!(
        (number(&smoothed["log_likelihood"]) - number(&likelihood["log_likelihood"])).abs() < 0.01
    );
    assert!((number(&smoothed["log_likelihood"]) - of("7") - of("3")).abs() < 0.5);
    assert_eq!(column(&desk.read("s.csv"), "year"), column(&desk.read("o.csv"), "year"));
    assert!(desk.read("p.csv").starts_with("path,site,year,x\n"));
    assert_eq!(
        desk.succeed("simulate local-level --times panel.csv --by site").0.lines().count(),
        41
    );
    desk.refuse(&format!("filter {job} --checkpoint c"), &["--checkpoint", "one series"]);
    desk.refuse("filter local-level panel.csv --by sight", &["no column 'sight'"]);
}

#[test]
fn a_fit_pools_a_panel_under_the_files_priors() {
    let desk = Desk::new();
    let model = "[parameters]\nmu = [0, 0]\n[priors]\nmu = 'normal(0, 1)'\n[initial]\nx = \
                 0\n[transition]\nx = 'x'\n[observation]\ny = 'normal(mu[1], 1)'";
    desk.write("m.toml", model);
    desk.write("d.csv", "unit,y\na,1\nb,2\nb,3\nc,4\n");
    let result = desk.json("fit m.toml d.csv --by unit --particles 1 --prior mu[2]=uniform(5,6)");
    for (name, mean) in [("mu_1", 2.0), ("mu_2", 5.5)] {
        let found = |field: &str| number(&result["parameters"][name][field]);
        assert!((found("mean") - mean).abs() < 4.5 * found("sd") / found("ess").sqrt(), "{result}");
    }
    desk.refuse("fit rain.toml seattle_rain.csv", &["--prior", "[priors]"]);
}
