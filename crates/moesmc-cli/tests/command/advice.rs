//! A failure or a doubt names its cause, and the remedy that would help.

use crate::doubts::{desk, warnings};
use crate::text;

#[test]
fn a_value_that_the_law_cannot_give_is_named_and_no_particles_are_advised() {
    let desk = desk();
    desk.write("positive.toml", desk.read("walk.toml").replace("normal(x, 1)", "lognormal(x, 1)"));
    desk.write("negative.csv", "y\n2\n-3\n");
    desk.write("zero.csv", "y\n2\n0\n");
    desk.write("late.toml", desk.read("ode_unknown_start.toml").replace("start = 0\n", ""));
    desk.write("late.csv", "day,cases\n7,12\n");
    for (job, cause) in [
        ("bad_value_message.toml bad_value_message.csv", "'y' is 2.5"),
        ("bad_value_message.toml negative.csv", "'y' is -3"),
        ("positive.toml zero.csv", "'y' is 0"),
        ("late.toml late.csv", "[time] has no start"),
    ] {
        let output = desk.run(&format!("filter {job}"));
        let said = text(&output.stderr);
        assert!(
            !output.status.success() && said.contains(cause) && !said.contains("--particles"),
            "{said}"
        );
    }
}

#[test]
fn a_nan_is_traced_to_its_line() {
    let desk = desk();
    desk.copy("tests/data/epidemics");
    let line = 1 + desk.read("london.toml").lines().position(|it| it.starts_with("force")).unwrap();
    desk.refuse(
        "filter london.toml london.csv --covariate-table london_covariates.csv --set noise=0",
        &[&format!("london.toml:{line}:"), "force"],
    );
}

#[test]
fn adapted_draws_that_had_to_be_made_again_are_counted() {
    let desk = desk();
    // The observation pulls z to where the prior never takes it.
    let model = "[initial]\nx = 0\nroom = 0\n[transition]\nz = 'normal(0, 1)'\nx = 'z'\n\
                 room = 'sqrt(5.7 - z)'\n[observation]\ny = 'normal(x, 0.3)'";
    desk.write("edge.toml", model);
    desk.write("edge.csv", "y\n0\n5\n5\n5\n");
    for job in ["filter --proposal experts", "smooth"] {
        let said = warnings(&desk, &format!("{job} edge.toml edge.csv --particles 1e5"));
        assert!(said.contains("made again") && said.contains("bias"), "{job}: {said}");
    }
}

#[test]
fn a_forecast_names_the_state_that_is_in_doubt() {
    let line = "forecast ode_unknown_start.toml ode_unknown_start.csv --steps 2";
    let said = warnings(&desk(), &format!("{line} --proposal bootstrap"));
    assert!(said.contains("diversity in state '"), "{said}");
}

#[test]
fn a_code_for_missing_values_is_matched_as_a_number() {
    let desk = desk();
    let digest = |cell: &str, flags: &str| {
        desk.write("coded.csv", format!("y\n1\n{cell}\n2\n"));
        desk.json(&format!("filter walk.toml coded.csv --particles 99 {flags}"))["digest"].clone()
    };
    let missing = digest("NA", "");
    for (cell, code) in [("-999.0", "-999"), ("-999", "-999.0"), ("-99.9000015258789", "-99.9")] {
        assert_eq!(digest(cell, &format!("--missing {code}")), missing, "{cell}");
    }
    assert_ne!(digest("-999.5", "--missing -999"), missing);
}
