//! What release 0.2.0 accepted, printed and stored. Its own binary made the fixtures.

use crate::releases::assert_interface;
use crate::{Desk, number};
use serde_json::Value;

fn desk() -> (Desk, Value) {
    let desk = Desk::new();
    desk.copy("tests/data/release_0_2_0");
    let old = serde_json::from_str(&desk.read("command.json")).unwrap();
    (desk, old)
}

#[test]
fn its_flags_fields_and_columns_remain() {
    let (desk, old) = desk();
    assert_interface(&desk, &old);
    desk.succeed("simulate robot.toml --times robot.csv");
    desk.write("later.csv", "date\n2024-02-05\n");
    desk.succeed("forecast tabled.toml tabled.csv --covariate-table pushes.csv --future later.csv");
}

#[test]
fn its_model_files_mean_what_they_did_and_their_checkpoints_open_whole() {
    let (desk, old) = desk();
    for stored in old["stored"].as_array().unwrap() {
        let [opened, fresh] = ["line", "fresh"].map(|it| desk.json(stored[it].as_str().unwrap()));
        assert_eq!(opened["digest"], stored["digest"]);
        assert_eq!(opened["log_likelihood"], stored["log_likelihood"]);
        let error = number(&fresh["log_likelihood_standard_error"]).hypot(number(&stored["error"]));
        let gap = number(&fresh["log_likelihood"]) - number(&stored["reference"]);
        assert!(gap.abs() < 5.0 * error, "{stored}: {gap}");
    }
}

#[test]
fn a_run_with_warnings_a_table_and_a_report_goes_on() {
    let (desk, old) = desk();
    let result = desk.json(
        "filter local-level jump.csv --particles 200 --proposal bootstrap --quantiles 0.5 \
         --report r.html --resume warned.ckpt --out warned_table.csv",
    );
    assert_eq!(result["digest"], old["warned"]["digest"]);
    assert_eq!(result["warnings"], old["warned"]["warnings"]);
    assert_eq!(desk.read("warned_table.csv"), desk.read("whole_table.csv"));
    assert!(desk.read("r.html").contains("1900"));
}

#[test]
fn a_finished_fit_opens_with_its_draws() {
    let (desk, _) = desk();
    desk.succeed(
        "fit tabled.toml tabled.csv --covariate-table pushes.csv --iterations 20 --chains 2 \
         --resume fit.ckpt --out again.csv",
    );
    assert_eq!(desk.read("again.csv"), desk.read("fit_table.csv"));
}
