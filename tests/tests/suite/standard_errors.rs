//! Standard errors from one run, and from replicates.

use crate::support::{assert_close, bootstrap, experts, run};
use moesmc::{NoEstimate, Replicates, Resampling};
use moesmc_tests::{coverage, exact, example, head, mean_and_sd, model, simulate};
use rayon::prelude::*;

#[test]
fn intervals_from_one_run_cover_the_exact_likelihood() {
    for (name, file, exact) in
        [("local-level", "nile", -639.300724), ("stochastic-volatility", "volatility", -142.221593)]
    {
        for settings in [bootstrap(5000), experts(2000)] {
            let covered = coverage(&*model(name, &[]), &example(file), &settings, exact);
            assert!((0.9..=0.99).contains(&covered), "{file}: {covered}");
        }
    }
}

#[test]
fn errors_match_the_spread_between_runs_under_each_scheme_and_on_a_long_series() {
    let level = model("local-level", &[]);
    let cases = [
        (30, Resampling::Multinomial, 1.0),
        (30, Resampling::Stratified, 1.0),
        (6, Resampling::Systematic, 0.0),
        (1500, Resampling::Systematic, 0.5),
    ];
    for (rows, scheme, threshold) in cases {
        let (data, settings) = (
            simulate(&*level, rows, 4),
            bootstrap(3000).resampling(scheme).resample_below(threshold).standard_errors(true),
        );
        let one = |seed: u64| {
            let filter = run(&level, &data, &settings.clone().seed(seed)).0;
            let errors = filter.standard_errors();
            [
                (filter.log_likelihood(), errors.log_likelihood.unwrap()),
                (filter.particles().unwrap().mean()[0], errors.mean.unwrap()[0]),
            ]
        };
        let runs: Vec<[(f64, f64); 2]> = (0..200).into_par_iter().map(one).collect();
        for k in 0..2 {
            let spread = mean_and_sd(&runs.iter().map(|run| run[k].0).collect::<Vec<_>>()).1;
            let claimed = (runs.iter().map(|run| run[k].1.powi(2)).sum::<f64>() / 200.0).sqrt();
            // The spread of 200 runs is itself uncertain by 5%.
            assert_close(claimed / spread, 1.0, 0.22);
        }
    }
}

#[test]
fn where_the_estimator_does_not_apply_it_says_so() {
    let (level, nile) = (model("local-level", &[]), example("nile"));
    let reason = |settings: moesmc::Settings| {
        run(&level, &nile, &settings).0.standard_errors().log_likelihood.unwrap_err()
    };
    assert_eq!(reason(bootstrap(1000)), NoEstimate::NotRequested);
    assert_eq!(
        reason(bootstrap(1000).standard_errors(true).resampling(Resampling::Residual)),
        NoEstimate::NotApplicable
    );
    assert_eq!(
        reason(bootstrap(1000).standard_errors(true).resample_below(0.0)),
        NoEstimate::Degenerate
    );
    assert_eq!(reason(bootstrap(1).standard_errors(true)), NoEstimate::Degenerate);
    let mut outlier = head(&nile, 20);
    outlier[[10, 0]] = 9000.0;
    assert_eq!(
        run(&level, &outlier, &bootstrap(1000).standard_errors(true))
            .0
            .standard_errors()
            .log_likelihood,
        Err(NoEstimate::Degenerate)
    );
}

#[test]
fn replicates_average_the_likelihood_and_not_its_log() {
    let replicates =
        Replicates::new(vec![-1000.0, -1000.0 + 3f64.ln(), f64::NEG_INFINITY, -1000.0 + 4f64.ln()])
            .unwrap();
    assert_close(replicates.log_mean(), -1000.0 + 2f64.ln(), 1e-12);
    assert_close(
        replicates.standard_error().unwrap(),
        mean_and_sd(&[1.0, 3.0, 0.0, 4.0]).1 / 2.0 / 2.0,
        1e-12,
    );
    assert!(
        Replicates::new(vec![1.0]).unwrap().standard_error().is_none()
            && Replicates::new(vec![f64::NAN]).is_err()
    );
    let (level, data) = (model("local-level", &[]), example("nile"));
    let many = Replicates::run(&*level, &data.clone().into(), &bootstrap(300), 400).unwrap();
    assert_close(
        many.log_mean(),
        exact::log_likelihood("local-level", &[], &data),
        4.5 * many.standard_error().unwrap(),
    );
}
