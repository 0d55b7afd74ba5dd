//! Whole series against exact likelihoods and Kalman's moments.

use crate::resampling::SCHEMES;
use crate::support::{Autoregression, assert_close, bootstrap, column, experts, run};
use moesmc::adapt::{Adaptation, Adjustment};
use moesmc::ndarray::Array2;
use moesmc::{Choice, Filter, Proposal, Settings};
use moesmc_tests::{
    assert_mean, assert_unbiased, exact, example, model, replicates, rmse, simulate, table,
};
use rayon::prelude::*;

const INFLATION: [(&str, f64); 4] =
    [("obs_var", 3.4), ("state_var", 0.75), ("init_mean", 2.0), ("init_var", 10.0)];

/// The file, its model and parameters, and the log-likelihood from an independent program.
type Known = (&'static str, &'static str, &'static [(&'static str, f64)], f64);
const KNOWN: [Known; 7] = [
    ("nile", "local-level", &[], -639.300724),
    ("nile_missing", "local-level", &[], -387.341789),
    ("us_inflation", "local-level", &INFLATION, -456.741684),
    ("bessel", "bessel", &[], -66.916103),
    ("tobit", "tobit", &[], -53.186758),
    ("growth", "growth", &[], -112.641272),
    ("volatility", "stochastic-volatility", &[], -142.221593),
];

#[test]
fn the_oracles_give_the_known_values() {
    for (file, name, parameters, expected) in KNOWN {
        assert_close(exact::log_likelihood(name, parameters, &example(file)), expected, 1e-4);
    }
}

#[test]
fn the_bootstrap_filter_agrees_with_the_exact_likelihoods() {
    for (file, name, parameters, expected) in KNOWN {
        assert_unbiased(
            &replicates(&*model(name, parameters), &example(file), &bootstrap(60_000), 32),
            expected,
            file,
        );
    }
}

#[test]
fn experts_agree_with_the_exact_likelihoods() {
    for (file, name, parameters, expected) in KNOWN {
        assert_unbiased(
            &replicates(&*model(name, parameters), &example(file), &experts(10_000), 24),
            expected,
            file,
        );
    }
}

#[test]
fn the_other_models_agree_with_exact_likelihoods_on_simulated_series() {
    for (name, rows) in [("theta-logistic", 40), ("switching", 10)] {
        let (model, data) = (model(name, &[]), simulate(&*model(name, &[]), rows, 5));
        for settings in [bootstrap(10_000), experts(5000)] {
            assert_unbiased(
                &replicates(&*model, &data, &settings, 32),
                exact::log_likelihood(name, &[], &data),
                name,
            );
        }
    }
}

#[test]
fn filtered_moments_and_quantiles_agree_with_kalmans_at_every_row() {
    for (file, settings) in [
        ("nile", bootstrap(20_000)),
        ("nile_missing", bootstrap(20_000)),
        ("nile_missing", experts(10_000)),
    ] {
        let (level, data, kalman) = (
            model("local-level", &[]),
            example(file),
            table(&format!("tests/data/{file}_kalman.csv")),
        );
        let estimates = |replicate: u64| -> Vec<[f64; 3]> {
            let mut filter = Filter::new(&level, &settings.clone().replicate(replicate)).unwrap();
            let step = |&y: &f64| {
                filter.step(&[y]).unwrap();
                let sample = filter.particles().unwrap();
                [
                    sample.mean()[0],
                    sample.variance()[0],
                    sample.quantiles(&[0.841_344_746]).unwrap()[[0, 0]],
                ]
            };
            data.iter().map(step).collect()
        };
        let runs: Vec<Vec<[f64; 3]>> = (0..40).into_par_iter().map(estimates).collect();
        for (row, exact) in kalman.outer_iter().enumerate() {
            for (k, expected) in
                [exact[0], exact[1], exact[0] + exact[1].sqrt()].into_iter().enumerate()
            {
                assert_mean(
                    &runs.iter().map(|run| run[row][k]).collect::<Vec<_>>(),
                    expected,
                    &format!("{file}, row {row}, estimate {k}"),
                );
            }
        }
    }
}

#[test]
fn missing_rows_and_parts_of_rows_agree_with_kalman() {
    let parameters = [("dim", 3.0), ("obs_var", 0.5)];
    let (model, kalman) =
        (model("linear-gaussian", &parameters), exact::kalman("linear-gaussian", &parameters));
    let complete = simulate(&*model, 8, 1);
    let without = |gone: fn(usize, usize) -> bool| {
        Array2::from_shape_fn(
            (8, 3),
            |(row, d)| if gone(row, d) { f64::NAN } else { complete[[row, d]] },
        )
    };
    for data in [
        without(|row, _| row < 3),
        without(|_, _| true),
        without(|row, d| (row + d) % 3 == 1 || (row == 7 && d > 0)),
    ] {
        let (log_likelihood, mean, covariance) = kalman.filter(&data);
        for settings in [bootstrap(10_000), experts(10_000)] {
            let filters: Vec<_> = (0..30)
                .map(|replicate| run(&model, &data, &settings.clone().replicate(replicate)).0)
                .collect();
            let each = |f: &dyn Fn(&moesmc::Sample) -> f64| {
                filters.iter().map(|filter| f(filter.particles().unwrap())).collect::<Vec<f64>>()
            };
            assert_unbiased(
                &filters.iter().map(Filter::log_likelihood).collect::<Vec<_>>(),
                log_likelihood,
                "likelihood",
            );
            assert_mean(&each(&|sample| sample.mean()[1]), mean[1], "mean");
            assert_mean(
                &each(&|sample| sample.covariance()[[1, 2]]),
                covariance[[1, 2]],
                "covariance",
            );
        }
    }
}

#[test]
fn the_likelihood_is_unbiased_at_every_threshold_proposal_and_scheme_with_a_poor_multiplier() {
    let (model, data) = (Autoregression { multiplier_power: -0.3 }, column(&[0.8, -0.5, 1.4, 1.9]));
    let own = Adaptation::new().multipliers(Adjustment::Own).experts(1).draws(60, 30).iterations(1);
    let proposals = [
        (Proposal::Bootstrap, Adaptation::new(), 6000),
        (Proposal::Own, Adaptation::new(), 6000),
        (Proposal::Experts, own, 3000),
    ];
    for (proposal, adaptation, count) in proposals {
        for (threshold, scheme) in [0.0, 0.5, 1.0]
            .into_iter()
            .flat_map(|threshold| SCHEMES.map(|scheme| (threshold, scheme)))
        {
            let settings = Settings::new()
                .particles(8)
                .proposal(proposal.clone())
                .adaptation(adaptation.clone())
                .resample_below(threshold)
                .resampling(scheme);
            assert_unbiased(
                &replicates(&model, &data, &settings, count),
                Autoregression::exact(&data),
                &format!("{proposal:?}, {threshold}, {scheme:?}"),
            );
        }
    }
}

/// So few particles that any bias of order 1/N, from a choice that peeked at them, would show.
#[test]
fn the_likelihood_is_unbiased_with_everything_switched_on() {
    // No mode is rare here, so the estimates have light tails and their mean can be tested.
    let (growth, data) = (model("growth", &[]), column(&[0.05, 6.8, 0.3, 0.1]));
    let exact = exact::log_likelihood("growth", &[], &data);
    let default = || Settings::new().particles(24);
    for settings in
        [default(), default().resample_below(1.0), experts(24), experts(24).resample_below(0.0)]
    {
        assert_unbiased(
            &replicates(&*growth, &data, &settings, 3000),
            exact,
            &format!("{settings:?}"),
        );
    }
    let steps: Vec<_> = (0..20)
        .flat_map(|seed| run(&growth, &data, &Settings::new().particles(24).seed(seed)).1.steps)
        .collect();
    assert!(steps.iter().any(|step| step.choice == Choice::NotWorthAdapting));
    assert!(steps.iter().any(|step| step.learned_multipliers && step.experts > 1));
}

#[test]
fn the_default_filter_is_accurate_in_up_to_twenty_dimensions() {
    for (dim, known, limit, count) in
        [(5, -357.369882, 0.1, 6), (10, -720.101302, 0.1, 4), (20, -1436.735943, 0.3, 2)]
    {
        let parameters = [("dim", f64::from(dim))];
        let model = model("linear-gaussian", &parameters);
        let fresh = simulate(&*model, 50, 9);
        for (exact, data) in [
            (known, example(&format!("linear_gaussian_{dim}"))),
            (exact::log_likelihood("linear-gaussian", &parameters, &fresh), fresh),
        ] {
            let error = rmse(&replicates(&*model, &data, &Settings::new(), count), exact);
            assert!(error <= limit, "dimension {dim}: {error}");
        }
    }
}

#[test]
fn the_default_filter_keeps_half_its_particles_on_lorenz96() {
    let lorenz = model("lorenz96", &[]);
    let steps = run(&lorenz, &simulate(&*lorenz, 40, 3), &Settings::new()).1.steps;
    assert!(steps.iter().map(|step| step.relative_ess).sum::<f64>() / 40.0 >= 0.5);
}
