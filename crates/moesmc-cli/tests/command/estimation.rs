//! `fit`'s checkpoints and states, `maximise`, `forecast`, and the forecasts in `filter`'s report.

use crate::{Desk, column, number};

#[test]
fn a_fit_resumes_and_writes_states_and_its_draws_feed_a_forecast() {
    let desk = Desk::new();
    let line =
        "fit local-level nile.csv --prior obs_var=uniform(0,4e4) --iterations 300 --chains 2";
    let whole = desk.json(&format!("{line} --out a.csv --checkpoint c --checkpoint-every 0.01"));
    let flags = "--out b.csv --states-out s.csv --paths-out p.csv --paths 3 --report r.html";
    let resumed = desk.json(&format!("{line} --resume c {flags}"));
    assert!(
        desk.read("a.csv") == desk.read("b.csv")
            && whole["log_evidence"] == resumed["log_evidence"]
    );
    assert!(desk.read("s.csv").starts_with("year,mean_x,sd_x,q0.05_x,q0.5_x,q0.95_x\n1871,"));
    // Kalman's smoother gives 834 ± 48 at the usual variances.
    assert!((column(&desk.read("s.csv"), "mean_x")[49] - 834.0).abs() < 10.0);
    assert!(desk.read("p.csv").lines().count() == 301 && desk.read("r.html").contains("State x"));
    desk.refuse(&format!("{line} --resume c --set state_var=1"), &["another model"]);
    desk.refuse(&format!("{line} --resume c --out c"), &["the checkpoint"]);
    desk.refuse(&format!("{line} --checkpoint no/c"), &["cannot write"]);

    let forecast = desk.json("forecast local-level nile.csv --steps 2 --draws a.csv");
    assert!(
        forecast["draws"] == 400
            && (number(&forecast["forecast"][1]["mean_flow"]) - 798.0).abs() < 12.0
    );
    desk.refuse(
        "forecast local-level nile.csv --steps 2 --draws nile.csv",
        &["no column", "fit --out"],
    );
    desk.write("bad.csv", "obs_var\n1\n-2\n");
    desk.refuse("forecast local-level nile.csv --steps 2 --draws bad.csv", &["line 3 of bad.csv"]);
    desk.refuse(
        "forecast local-level nile.csv --steps 2 --draws a.csv --out a.csv",
        &["the draws"],
    );
}

#[test]
fn maximise_gives_estimates_and_a_profile_and_names_a_bound() {
    let desk = Desk::new();
    let line = "maximize local-level nile.csv --starts 2 --free obs_var";
    let result = desk.json(&format!("{line} --profile obs_var --out p.csv --report r.html"));
    let (found, logs) =
        (&result["parameters"]["obs_var"], column(&desk.read("p.csv"), "log_likelihood"));
    assert!((number(&result["log_likelihood"]) + 639.3007).abs() < 0.02, "{result}");
    assert!((number(&found["estimate"]) - 15_100.0).abs() < 0.2 * number(&found["standard_error"]));
    assert!(number(&found["interval"][0]) < 12_000.0 && logs.iter().all(|&log| log < -639.2));
    assert!(["Profile of obs_var", "Each start"].iter().all(|it| desk.read("r.html").contains(it)));
    assert_eq!(result["climbs"].as_array().unwrap().len(), 2);

    // A finished search can be resumed for a profile that it had not.
    desk.succeed(&format!("{line} --checkpoint c --report r.html"));
    assert!(desk.read("r.html").contains("obs_var, by its standard error"));
    let resumed = desk.json(&format!("{line} --resume c --profile obs_var"));
    assert_eq!(resumed["parameters"], result["parameters"]);
    desk.refuse(&format!("{line} --resume c --set state_var=1"), &["another model"]);
    desk.refuse("filter local-level nile.csv --resume c", &["a search for a maximum"]);

    let bounded = desk.json(&format!("{line}=2e4:"));
    assert!(
        bounded["parameters"]["obs_var"]["standard_error"].is_null()
            && bounded["warnings"].to_string().contains("on its bound")
    );
    desk.refuse(&format!("{line}=2:1"), &["LOW below HIGH"]);
    desk.refuse(&format!("{line} --free stat_var"), &["did you mean 'state_var'?"]);
    desk.refuse(&format!("{line} --profile state_var"), &["not free"]);
}

#[test]
fn a_forecast_has_a_labelled_row_for_each_step_with_states_and_observations() {
    let desk = Desk::new();
    let table = desk.succeed("forecast local-level nile.csv --steps 3 --quantiles 0.1").0;
    assert!(table.starts_with("step,year,mean_x,sd_x,q0.1_x,mean_flow,sd_flow,q0.1_flow\n1,1971,"));
    // Kalman's last level is 798.4 with a variance of 4032.
    assert!(
        (column(&table, "mean_flow")[2] - 798.4).abs() < 8.0
            && (column(&table, "sd_flow")[2] - 153.4).abs() < 5.0
    );
    let line = "--steps 2 --particles 300 --proposal bootstrap";
    assert!(
        desk.succeed(&format!("forecast rain.toml seattle_rain.csv {line}"))
            .0
            .contains("\n2,2013-01-02,")
    );
    desk.succeed(&format!("forecast measles.toml measles.csv {line} --out o.csv --report r.html"));
    assert!(
        desk.read("o.csv").contains("\n2,2023-01-09,")
            && desk.read("r.html").contains("Forecast of cases")
    );
}

#[test]
fn future_covariates_come_from_a_file_for_each_series_of_a_panel() {
    let desk = Desk::new();
    desk.write(
        "m.toml",
        "[initial]\nx = 'normal(0, 1)'\n[transition]\nx = 'normal(x + u, 0.01)'\n\
         [observation]\ny = 'normal(x, 0.01)'",
    );
    desk.write("d.csv", "site,u,y\na,0,1\nb,0,-1\na,1,2\nb,1,0\n");
    desk.write("f.csv", "site,u\nb,10\nb,10\na,5\na,5\n");
    let line = "forecast m.toml d.csv --by site";
    let table = desk.succeed(&format!("{line} --covariates f.csv")).0;
    for (mean, expected) in column(&table, "mean_y").into_iter().zip([7.0, 12.0, 10.0, 20.0]) {
        assert!((mean - expected).abs() < 0.01, "{table}");
    }
    desk.refuse(&format!("{line} --steps 2"), &["needs u", "--covariates"]);
    desk.refuse(&format!("{line} --steps 3 --covariates f.csv"), &["2 rows of series a"]);
    desk.refuse(&format!("{line} --covariates d.csv"), &["only the rows to come"]);
}

#[test]
fn a_filters_report_checks_its_one_step_forecasts_and_changes_no_result() {
    let desk = Desk::new();
    let line = "filter local-level nile.csv";
    assert_eq!(desk.json(line)["digest"], desk.json(&format!("{line} --report r.html"))["digest"]);
    let page = desk.read("r.html");
    assert!(
        page.contains("one-step forecast, 5% to 95%")
            && page.contains("Calibration of flow")
            && !page.contains("Warning")
    );
    desk.succeed(&format!("{line} --set obs_var=4000 --report r.html"));
    assert!(desk.read("r.html").contains("forecasts of flow are too narrow"));
}
