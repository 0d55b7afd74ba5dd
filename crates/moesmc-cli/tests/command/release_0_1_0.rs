//! What release 0.1.0 accepted, printed and stored. Its own binary made the fixtures.

use crate::releases::assert_interface;
use crate::{Desk, number, workspace};
use serde_json::Value;

fn desk() -> Desk {
    let desk = Desk::new();
    desk.copy("tests/data/release_0_1_0");
    desk
}

#[test]
fn its_flags_fields_and_columns_remain() {
    let desk = desk();
    let old: Value = serde_json::from_str(&desk.read("command.json")).unwrap();
    assert_interface(&desk, &old);
}

#[test]
fn the_built_in_models_keep_their_bootstrap_digests() {
    let desk = desk();
    for line in desk.read("bootstrap_digests.csv").lines() {
        let [model, scheme, digest] = line.split(',').collect::<Vec<_>>()[..] else { panic!() };
        desk.succeed(&format!("simulate {model} --steps 8 --seed 1 --out s.csv"));
        let flags = format!("--particles 3001 --seed 7 --proposal bootstrap --resampling {scheme}");
        assert_eq!(desk.json(&format!("filter {model} s.csv {flags}"))["digest"], digest, "{line}");
    }
}

#[test]
fn a_checkpoint_with_standard_errors_ends_as_its_unbroken_run_did() {
    let flags = "--particles 500 --proposal bootstrap --standard-errors --resume nile.ckpt";
    let result = desk().json(&format!("filter local-level nile.csv {flags}"));
    assert_eq!(result["digest"], "03c7cf63db869af1");
    assert_eq!(result["log_likelihood_standard_error"], 0.4471913050398383);
    assert_eq!(result["final_state"]["x"]["mean_standard_error"], 3.1971479154402647);
}

#[test]
fn checkpoints_of_model_files_open_whole_and_continue() {
    let desk = desk();
    let rain = "filter rain.toml --particles 300 --proposal experts --resume rain.ckpt";
    let sir = "filter sir.toml --particles 200 --resume sir.ckpt";
    for (line, data, rows, digest, log_likelihood) in [
        (rain, "seattle_rain.csv", 30, "410030146c525d03", -87.58488906537406),
        (sir, "sir.csv", 20, "be4c3d1200f06059", -69.1532469576794),
    ] {
        desk.write("seen.csv", desk.head(data, rows));
        let opened = desk.json(&format!("{line} seen.csv"));
        assert!(
            opened["digest"] == digest && opened["log_likelihood"] == log_likelihood,
            "{opened}"
        );
        assert_eq!(
            desk.json(&format!("{line} {data}"))["rows"],
            desk.read(data).lines().count() - 1
        );
    }
    let table = desk.read("rain_table.csv");
    let result = desk.json(&format!("{rain} seattle_rain.csv --out rain_table.csv"));
    assert!(
        desk.read("rain_table.csv").starts_with(&table)
            && desk.read("rain_table.csv").lines().count() == 367
    );
    // At 300 particles the log-likelihood has a standard deviation under 1.
    assert!((number(&result["log_likelihood"]) + 759.889113).abs() < 4.5);
}

/// Its report's sums overflowed, and were stored as `null`.
#[test]
fn observations_near_the_largest_number_resume() {
    let desk = desk();
    desk.write("huge.csv", "y\n".to_owned() + &"1e308\n".repeat(700));
    desk.write("early.csv", desk.head("huge.csv", 650));
    let line = "filter huge.toml --particles 16 --proposal bootstrap --report r.html";
    let unbroken = desk.json(&format!("{line} huge.csv"));
    desk.succeed(&format!("{line} early.csv --checkpoint new.ckpt"));
    for checkpoint in ["huge.ckpt", "new.ckpt"] {
        let resumed = desk.json(&format!("{line} huge.csv --resume {checkpoint}"));
        assert_eq!(resumed["digest"], unbroken["digest"]);
        assert!(!desk.read("r.html").contains("NaN"));
    }
}

#[test]
fn no_version_of_rust_is_declared_since_nothing_checks_one() {
    assert!(
        !std::fs::read_to_string(workspace().join("Cargo.toml")).unwrap().contains("rust-version")
    );
}
