//! Parameters and covariates' tables that belong to each unit of a panel.

use crate::{Desk, column, number};

/// Each town's state is its `level` plus its `births`, whatever the particles do.
const MODEL: &str = "[parameters]\nlevel = 0\nsd = 1\n[time]\ncolumn = 'year'\n\
    [covariates]\nbirths = 'linear'\n[initial]\nx = 'births'\n[transition]\nx = 'births'\
    \n[observation]\ny = 'normal(x + level, sd)'\n";
const PANEL: &str = "m.toml d.csv --covariate-table c.csv --by town --particles 50";

fn desk() -> Desk {
    let desk = Desk::new();
    desk.write("m.toml", MODEL);
    desk.write(
        "d.csv",
        "town,year,y\nEly,1,12\n\"Rye, East\",1,105\nEly,2,14\n\"Rye, East\",2,107\n",
    );
    // In another order than the data's, and with a town that the data lack.
    let rows = "\"Rye, East\",0,100\n\"Rye, East\",9,100\nLeek,0,1\nEly,0,10\nEly,9,10\n";
    desk.write("c.csv", format!("town,year,births\n{rows}"));
    desk
}

/// The log-likelihood of these residuals.
fn exact(residuals: [f64; 4]) -> f64 {
    residuals.iter().map(|&it| moesmc::math::log_normal(it, 0.0, 1.0)).sum()
}

#[track_caller]
fn assert_near(found: f64, expected: f64, tolerance: f64) {
    assert!((found - expected).abs() <= tolerance, "{found} is not {expected}");
}

#[test]
fn every_job_runs_each_unit_on_its_own_values_and_tables() {
    let desk = desk();
    for job in ["filter", "filter --replicates 3", "likelihood", "smooth", "smooth --lag 1"] {
        let found = desk.json(&format!("{job} {PANEL} --set level[Ely]=6/2"));
        assert_near(number(&found["log_likelihood"]), exact([-1.0, 1.0, 5.0, 7.0]), 1e-9);
    }
    let sharp = "--set level[Ely]=3 --set sd=1e-9";
    let means = |table: &str, name: &str| column(&table.replace("Rye, ", ""), name);
    let ahead = desk.succeed(&format!("forecast {PANEL} --set level[Ely]=3 --steps 1")).0;
    assert_eq!(means(&ahead, "mean_x"), [10.0, 100.0]);
    let line =
        format!("simulate m.toml --covariates d.csv --by town --covariate-table c.csv {sharp}");
    let drawn = means(&desk.succeed(&line).0, "y");
    drawn.iter().zip([13.0, 13.0, 100.0, 100.0]).for_each(|(a, b)| assert_near(*a, b, 1e-6));
}

#[test]
fn results_name_a_parameter_by_its_unit() {
    let desk = desk();
    let found = desk.json(&format!("maximise {PANEL} --per-unit level --free level"));
    for (name, level) in [("level[Ely]", 3.0), ("level[Rye, East]", 6.0)] {
        assert_near(number(&found["parameters"][name]["estimate"]), level, 0.02);
    }

    let sections =
        "[panel]\ncolumn = 'town'\nparameters = ['level']\n[priors]\nlevel = 'normal(sd, 1)'";
    desk.write("m.toml", format!("{MODEL}{sections}"));
    let files = "m.toml d.csv --covariate-table c.csv";
    let found = desk.json(&format!("fit {files} --particles 2 --out draws.csv --states-out x.csv"));
    for (name, total) in [("level[Ely]", 7.0), ("level[Rye, East]", 13.0)] {
        let own = &found["parameters"][name];
        let error = (1.0 / 3.0 / number(&own["ess"])).sqrt();
        assert_near(number(&own["mean"]), total / 3.0, 4.5 * error);
    }
    assert_eq!(
        column(&desk.read("x.csv").replace("Rye, ", ""), "mean_x"),
        [10.0, 10.0, 100.0, 100.0]
    );
    let ahead = desk.json(&format!("forecast {files} --draws draws.csv --steps 1"));
    assert_near(number(&ahead["forecast"][1]["mean_y"]), 100.0 + 13.0 / 3.0, 0.2);
}

#[test]
fn a_file_may_give_each_unit_its_value() {
    let desk = desk();
    desk.write(
        "m.toml",
        MODEL.replace("level = 0", "level = { 'Rye, East' = 6, Leek = 9, Ely = '1 + 2' }"),
    );
    let log =
        |flags: &str| number(&desk.json(&format!("filter {PANEL} {flags}"))["log_likelihood"]);
    assert_near(log(""), exact([1.0; 4]), 1e-9);
    assert_near(log("--set level=5"), exact([3.0, 1.0, 0.0, 2.0]), 1e-9);
    desk.write("m.toml", MODEL.replace("level = 0", "level = { Ely = 3 }"));
    desk.refuse(&format!("filter {PANEL}"), &["level[Rye, East] has no value"]);
}

#[test]
fn a_unit_that_is_missing_or_misspelt_is_named() {
    let desk = desk();
    desk.refuse(&format!("filter {PANEL} --set level[Eli]=1"), &["no unit 'Eli'", "'Ely'?"]);
    desk.refuse(&format!("filter {PANEL} --set sd[Ely]=-1"), &["m.toml:13:", "unit Ely"]);
    desk.refuse(&format!("maximise {PANEL} --free level[Ely]"), &["--per-unit"]);
    desk.refuse("filter local-level nile.csv --per-unit obs_var", &["one series", "--by"]);
    let line = format!("fit {PANEL} --per-unit level --prior sd=gamma(level,1)");
    desk.refuse(&line, &["prior of sd", "differs between the units"]);
    desk.write("c.csv", "town,year,births\nEly,0,10\nEly,9,10\n");
    desk.refuse(&format!("filter {PANEL}"), &["no rows of 'Rye, East'"]);
}

#[test]
fn a_column_that_an_intermediate_value_hides_is_warned_of() {
    let desk = Desk::new();
    let lines = "[initial]\nn = 3\n[transition]\nn = 'n'\n[observation]\nm = 'n'\ny = 'poisson(m)'";
    desk.write("m.toml", lines);
    desk.write("d.csv", "m,y\n3,2\n");
    assert!(desk.succeed("filter m.toml d.csv").1.contains("'m' of d.csv is not observed"));
}
