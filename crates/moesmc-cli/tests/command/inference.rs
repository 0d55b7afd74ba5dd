//! `likelihood`, `smooth` and `fit`.

use crate::{Desk, column, number, workspace};

#[test]
fn the_likelihood_is_nearly_exact_meets_a_tolerance_and_is_the_same_on_any_threads() {
    let desk = Desk::new();
    desk.copy("tests/data/zoo");
    let line = "likelihood leverage.toml leverage.csv --particles 500";
    let runs = |result: &serde_json::Value| result["log_likelihoods"].as_array().unwrap().len();
    let (plain, tight) = (desk.json(line), desk.json(&format!("{line} --tolerance 0.002")));
    for (result, most) in [(&plain, 0.015), (&tight, 0.002)] {
        let error = number(&result["log_likelihood_standard_error"]);
        assert!(
            error <= most && (number(&result["log_likelihood"]) + 169.117385).abs() < 4.0 * error,
            "{result}"
        );
        assert!(
            result["warnings"].as_array().unwrap().is_empty() && number(&result["seconds"]) > 0.0
        );
    }
    assert!(runs(&plain) == 20 && runs(&tight) > 20);
    let again = desk.json(&format!("{line} --threads 3"));
    assert_eq!(
        (&again["digest"], &again["log_likelihoods"]),
        (&plain["digest"], &plain["log_likelihoods"])
    );
    desk.refuse(&format!("{line} --tolerance 0"), &["--tolerance"]);

    let line = "likelihood tracking_velocity.toml tracking_velocity.csv --particles 500";
    let exact = desk.json(line);
    assert!(exact["exact"] == true && plain["exact"] == false);
    let error = number(&exact["log_likelihood_standard_error"]);
    assert!(error < 1e-6 && (number(&exact["log_likelihood"]) + 274.747395).abs() < 4.0 * error);
    let notes = desk.succeed(&line.replace("likelihood", "filter")).1;
    assert!(notes.contains("moesmc likelihood"), "{notes}");
}

#[test]
fn smoothing_counts_the_paths_behind_its_worst_row_and_warns_of_few() {
    let desk = Desk::new();
    desk.copy("tests/data/zoo");
    let line = "smooth tracking_velocity.toml tracking_velocity.csv --particles 1000";
    let (good, poor) = (desk.json(line), desk.json(&format!("{line} --proposal bootstrap")));
    assert!(
        number(&good["distinct_paths"]) > 400.0 && good["warnings"].as_array().unwrap().is_empty()
    );
    assert!(
        number(&poor["distinct_paths"]) < 5.0
            && poor["warnings"].to_string().contains("distinct paths")
    );
}

#[test]
fn both_smoothers_match_kalmans_means() {
    let (desk, kalman) = (
        Desk::new(),
        std::fs::read_to_string(workspace().join("tests/data/nile_missing_kalman.csv")).unwrap(),
    );
    for flags in ["--paths-out paths.csv --paths 3", "--lag 35"] {
        desk.succeed(&format!(
            "smooth local-level nile_missing.csv --particles 2e4 --out o.csv --report r.html \
             {flags}"
        ));
        let table = desk.read("o.csv");
        assert_eq!(column(&table, "year"), column(&kalman, "year"));
        for (row, (mean, variance)) in column(&kalman, "smoothed_mean")
            .into_iter()
            .zip(column(&kalman, "smoothed_var"))
            .enumerate()
        {
            assert!(
                (column(&table, "mean_x")[row] - mean).abs() < 0.15 * variance.sqrt(),
                "{flags}, row {row}"
            );
            assert!(
                ((column(&table, "q0.95_x")[row] - mean) / variance.sqrt() - 1.645).abs() < 0.35,
                "{flags}, row {row}"
            );
        }
        assert_eq!(desk.read("r.html").contains("sampled paths"), flags.contains("paths"));
    }
    assert!(
        desk.read("paths.csv").starts_with("path,year,x\n1,1871,")
            && desk.read("paths.csv").lines().count() == 301
    );
}

#[test]
fn what_cannot_be_smoothed_is_refused_with_the_remedy() {
    let desk = Desk::new();

    assert_eq!(
        desk.succeed("smooth sir.toml sir.csv --lag 200 --particles 500").0.lines().count(),
        71
    );
    desk.succeed("simulate local-level --steps 1e5 --out long.csv");
    desk.refuse("smooth local-level long.csv --particles 1e8 --out o.csv", &["memory", "--lag"]);
}

#[test]
fn a_model_file_is_fitted_and_values_that_break_it_are_rejected() {
    let desk = Desk::new();
    desk.write(
        "short.csv",
        desk.read("seattle_rain.csv").lines().take(41).collect::<Vec<_>>().join("\n"),
    );
    let line = "fit rain.toml short.csv --prior rho=uniform(0,1.5) --iterations 500 --chains 2 \
                --out draws.csv --report r.html";
    let (result, draws) = (desk.json(line), desk.read("draws.csv"));
    let (rho, values) = (&result["parameters"]["rho"], column(&draws, "rho"));
    assert!(
        draws.starts_with("chain,draw,rho,log_likelihood\n1,1,")
            && values.len() == 1000
            && values.iter().all(|&rho| rho < 1.0)
    );
    assert!(
        (values.iter().sum::<f64>() / 1000.0 - number(&rho["mean"])).abs() < 1e-12
            && number(&rho["sd"]) > 0.0
            && number(&rho["ess"]) > 10.0
    );
    assert!(
        result["warnings"].to_string().contains("rain.toml:8:6")
            && desk.read("r.html").contains("Trace of rho")
    );
    assert_eq!(desk.json(&format!("{line} --threads 3"))["parameters"], result["parameters"]);
}

#[test]
fn a_poor_fit_and_a_bad_prior_are_named() {
    let desk = Desk::new();
    let notes = desk
        .succeed(
            "fit local-level nile.csv --prior obs_var=uniform(0,4e4) --iterations 20 --particles 4 \
             --proposal bootstrap",
        )
        .1;
    assert!(notes.contains("raise --iterations") && notes.contains("raise --particles"), "{notes}");
    for (prior, words) in [
        ("obs_vr=uniform(0,1)", "did you mean 'obs_var'?"),
        ("obs_var", "has no '='"),
        ("obs_var=uniform(-2,-1)", "obs_var must be positive"),
    ] {
        desk.refuse(&format!("fit local-level nile.csv --prior {prior} --set obs_var=1"), &[words]);
    }
}
