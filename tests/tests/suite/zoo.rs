//! The models that people write, against their exact likelihoods.

use crate::support::bootstrap;
use moesmc::Replicates;
use moesmc_tests::assert_unbiased;
use moesmc_tests::zoo::{Specimen, specimen};

#[test]
fn the_bootstrap_filter_gives_the_exact_likelihoods() {
    let models = [
        "ar2",
        "gompertz",
        "jumps",
        "regimes",
        "ricker",
        "leverage",
        "sir",
        "sir_substeps",
        "diffusion",
        "accumulator",
        "heading",
        "outliers",
        "zero_inflated",
        "two_sensors",
    ];
    for name in models {
        let Specimen { model, series, exact } = specimen(name);
        let runs = Replicates::run(&model, &series, &bootstrap(20_000), 24).unwrap();
        assert_unbiased(runs.log_likelihoods(), exact, name);
    }
}
