//! `filter`, `simulate`, `models` and `bench`.

use crate::{Desk, column, number};

#[test]
fn the_summary_is_the_same_from_run_to_run_and_on_any_threads() {
    let desk = Desk::new();
    let (summary, _) = desk.succeed("filter local-level nile.csv");
    assert!(
        summary.contains("log-likelihood  -639.") && summary.contains("state at year 1970"),
        "{summary}"
    );
    assert_eq!(
        desk.succeed("filter local-level nile.csv --threads 3 --report r.html --out o.csv").0,
        summary
    );
    assert_ne!(desk.succeed("filter local-level nile.csv --seed 1").0, summary);
}

#[test]
fn replicates_give_the_exact_likelihood_within_their_own_error() {
    let desk = Desk::new();
    for (job, exact) in [
        ("rain.toml seattle_rain.csv", -759.889113),
        ("local-level nile.csv --proposal experts --student 5 --resampling residual", -639.300724),
    ] {
        let result = desk.json(&format!("filter {job} --particles 4e3 --replicates 24"));
        let error = number(&result["log_likelihood_standard_error"]);
        assert!(
            error < 0.15 && (number(&result["log_likelihood"]) - exact).abs() < 4.5 * error,
            "{result}"
        );
        assert_eq!(result["log_likelihoods"].as_array().unwrap().len(), 24);
        assert_eq!(
            result["log_likelihoods"][0],
            desk.json(&format!("filter {job} --particles 4e3"))["log_likelihood"]
        );
    }
}

#[test]
fn the_table_and_the_particles_agree_with_the_json() {
    let desk = Desk::new();
    let result = desk.json(
        "filter bessel bessel.csv --particles 3000 --out o.csv --quantiles 0.1,0.9 \
         --standard-errors --save-particles p.npy",
    );
    let table = desk.read("o.csv");
    assert!(table.starts_with(
        "t,mean_x1,sd_x1,mean_x2,sd_x2,ess,log_likelihood_increment,proposal,experts,q0.1_x1,q0.\
         9_x1,q0.1_x2,q0.9_x2,se_mean_x1,se_mean_x2\n"
    ));
    assert_eq!(
        column(&table, "log_likelihood_increment").iter().sum::<f64>(),
        number(&result["log_likelihood"])
    );
    assert!(
        (column(&table, "ess").iter().sum::<f64>() / 150_000.0
            - number(&result["mean_relative_ess"]))
        .abs()
            < 1e-12
    );

    let bytes = std::fs::read(desk.path("p.npy")).unwrap();
    let header = b"{'descr': '<f8', 'fortran_order': False, 'shape': (3000, 3), }";
    assert!(
        bytes.starts_with(b"\x93NUMPY\x01\x00\x76\x00")
            && bytes[10..].starts_with(header)
            && bytes[127] == b'\n'
    );
    let values: Vec<f64> =
        bytes[128..].as_chunks().0.iter().map(|&word| f64::from_le_bytes(word)).collect();
    let mean: f64 = values.chunks(3).map(|row| row[1] * row[2]).sum();
    assert!(
        values.len() == 9000 && (mean - number(&result["final_state"]["x2"]["mean"])).abs() < 1e-9
    );
}

#[test]
fn warnings_name_their_row() {
    let desk = Desk::new();
    for (from, to, words) in [
        ("1899,774", "1899,7740", ["ESS collapsed", "year 1899"]),
        ("1899,774\n", "", ["spacing", "year 1900"]),
        ("1899,", "1799,", ["backwards", "year 1799"]),
    ] {
        desk.write("odd.csv", desk.read("nile.csv").replace(from, to));
        let notes = desk.succeed("filter local-level odd.csv --proposal bootstrap").1;
        assert!(words.iter().all(|word| notes.contains(word)), "{notes}");
    }
    assert!(!desk.succeed("filter local-level nile.csv").1.contains("warning"));
}

#[test]
fn the_papers_choices_each_change_an_adapted_run() {
    let desk = Desk::new();
    desk.write("short.csv", desk.head("bessel.csv", 3));
    let digest = |flags: &str| {
        desk.json(&format!(
            "filter bessel short.csv --proposal experts --experts 4 --particles 2000 {flags}"
        ))["digest"]
            .to_string()
    };
    let choices = [
        "",
        "--constant-weights",
        "--pooled-covariance",
        "--em-iterations 3",
        "--em-draws 500",
        "--step-size 0.3",
    ];
    assert_eq!(
        choices.map(digest).iter().collect::<std::collections::BTreeSet<_>>().len(),
        choices.len()
    );
    desk.refuse("filter bessel bessel.csv --step-size 1.5", &["--step-size"]);
}

#[test]
fn a_model_without_a_density_adapts() {
    let result = Desk::new().json("filter sir.toml sir.csv --proposal experts --particles 2000");
    assert!(number(&result["proposals"]["experts"]) > 0.5 * number(&result["rows"]), "{result}");
}

#[test]
fn mistakes_get_one_message_with_the_cause_and_change_no_file() {
    let desk = Desk::new();
    desk.write("negative.csv", "t,y\n0,1\n1,-1\n");
    desk.write("typo.toml", desk.read("rain.toml").replace("rho * (x", "roh * (x"));
    desk.write("o.csv", "precious");
    for (line, words) in [
        ("filter local-levle nile.csv", &["did you mean 'local-level'?"][..]),
        ("filter local-level absent.csv", &["absent.csv"]),
        ("filter absent.toml nile.csv", &["absent.toml"]),
        ("filter local-level nile.csv --set obs_vr=1", &["did you mean 'obs_var'?"]),
        ("filter local-level nile.csv --set obs_var=-1", &["obs_var must be positive"]),
        ("filter local-level nile.csv --set obs_var", &["NAME=VALUE"]),
        ("filter local-level nile.csv --particles 1.5", &["whole number"]),
        ("filter local-level nile.csv --particles 1e13", &["whole number"]),
        ("filter local-level nile.csv --resample-below 2", &["from 0 to 1"]),
        ("filter local-level nile.csv --column flwo", &["did you mean 'flow'?"]),
        ("filter local-level nile.csv --out nile.csv", &["would overwrite the data"]),
        ("filter local-level nile.csv --out no/such.csv", &["no/such.csv", "folder"]),
        ("filter local-level nile.csv --out - --json", &["standard output"]),
        ("filter linear-gaussian linear_gaussian_10.csv", &["--set dim=10"]),
        (
            "filter linear-gaussian linear_gaussian_20.csv --set dim=20 --particles 2e9",
            &["GiB", "fewer particles"],
        ),
        ("filter tobit negative.csv --out o.csv", &["line 3", "impossible"]),
        ("filter typo.toml seattle_rain.csv", &["typo.toml:11:18", "did you mean 'rho'?"]),
        ("filter rain.toml nile.csv", &["rain.toml:14:1", "no column 'precipitation_mm'"]),
        ("simulate bearings.toml --steps 3", &["'dt'", "--covariates"]),
    ] {
        desk.refuse(line, words);
    }
    assert!(desk.read("o.csv") == "precious" && !desk.path("o.csv.partial").exists());
}

#[test]
fn every_listed_model_filters_what_it_simulates() {
    let desk = Desk::new();
    let listing = desk.succeed("models").0;
    let names: Vec<&str> =
        listing.lines().filter(|line| !line.is_empty() && !line.contains(' ')).collect();
    assert_eq!(names.len(), 9);
    for name in names.into_iter().chain(["sir.toml", "rain.toml"]) {
        desk.write("plain.csv", desk.succeed(&format!("simulate {name} --steps 6 --seed 2")).0);
        desk.succeed(&format!("simulate {name} --steps 6 --seed 2 --states --out full.csv"));
        let [plain, full] = ["plain", "full"]
            .map(|file| desk.json(&format!("filter {name} {file}.csv --particles 500")));
        assert!(plain["rows"] == 6 && plain["digest"] == full["digest"], "{name}");
    }
}

#[test]
fn covariates_drive_a_model_with_uneven_time_steps() {
    let desk = Desk::new();
    desk.succeed(
        "simulate bearings.toml --steps 25 --covariates bearings.csv --states --out track.csv",
    );
    let state = &desk.json("filter bearings.toml track.csv")["final_state"]["north"];
    assert!(
        (number(&state["mean"]) - column(&desk.read("track.csv"), "north")[24]).abs()
            < 4.5 * number(&state["sd"])
    );
}

#[test]
fn a_report_is_self_contained_and_small_and_keeps_names_as_text() {
    let desk = Desk::new();
    let rows: String =
        (0..100_000).map(|row| format!("<i>{row}</i>,{}\n", 1000 + row % 97)).collect();
    desk.write("long.csv", format!("<b>when</b>,<script>alert(1)</script>\n{rows}"));
    desk.succeed("filter local-level long.csv --particles 16 --proposal bootstrap --report r.html");
    let page = desk.read("r.html").replace("http://www.w3.org/2000/svg", "");
    assert!(page.len() < 300_000 && page.matches("<svg").count() == 6, "{}", page.len());
    assert!(
        ["<script", "<b>", "<i>", "http", "src=", "href="]
            .iter()
            .all(|markup| !page.contains(markup))
    );
    assert!(
        page.contains("&lt;script&gt;")
            && page.contains("moesmc filter local-level long.csv --particles 16")
    );
}

#[test]
fn bench_reports_each_case_with_digests_that_agree() {
    let result = Desk::new().json("bench --particles 300 --threads 1,3");
    let rows = result["results"].as_array().unwrap();
    assert_eq!(
        rows.iter().map(|row| row["case"].as_str().unwrap()).collect::<Vec<_>>(),
        ["bootstrap", "bootstrap", "propagate", "propagate", "em_iteration", "em_iteration"]
    );
    assert!(rows.chunks(2).all(|pair| pair[0]["digest"] == pair[1]["digest"]
        && pair[1]["threads"] == 3
        && pair[1]["particles"] == 300));
    assert!(result["digests_agree"] == true && rows[0]["digest"] != rows[2]["digest"]);
}

#[test]
fn quasi_random_draws_are_suggested_and_take_their_errors_from_replicates() {
    let desk = Desk::new();
    let line = "filter local-level nile.csv";
    assert!(desk.succeed(line).0.contains("--quasi"));
    assert!(!desk.succeed(&format!("{line} --particles 500")).0.contains("--quasi"));

    let (summary, notes) = desk.succeed(&format!("{line} --quasi --standard-errors"));
    assert!(summary.contains("replicates") && notes.contains("--replicates"), "{summary}{notes}");
    let runs = desk.json(&format!("{line} --quasi --replicates 10"));
    let error = number(&runs["log_likelihood_standard_error"]);
    assert!(error < 0.001 && (number(&runs["log_likelihood"]) + 639.300724).abs() < 5.0 * error);
    desk.refuse(&format!("{line} --quasi --resampling residual"), &["quasi", "systematic"]);

    let line = "likelihood stochastic-volatility volatility.csv --particles 3000 --replicates";
    assert_eq!(
        [2, 1].map(|runs| desk.json(&format!("{line} {runs}"))["quasi"].clone()),
        [true, false]
    );
}

#[test]
#[cfg(not(feature = "mpi"))]
fn without_the_feature_mpi_says_how_to_get_it() {
    Desk::new().refuse("filter local-level nile.csv --mpi", &["--features mpi", "libopenmpi-dev"]);
}
