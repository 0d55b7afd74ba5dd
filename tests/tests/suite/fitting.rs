//! Particle marginal Metropolis-Hastings against exact posteriors.

use crate::support::{Still, assert_close, column};
use moesmc::fit::{Fit, Marginal, Prior};
use moesmc::ndarray::Array2;
use moesmc::{Error, Rng, Series, models};
use moesmc_tests::{exact, example, on_threads};
use std::ops::ControlFlow;

#[track_caller]
fn assert_moments(marginal: &Marginal, mean: f64, sd: f64) {
    assert!(
        marginal.r_hat < 1.05 && marginal.ess > 300.0,
        "R-hat {}, ESS {}",
        marginal.r_hat,
        marginal.ess
    );
    assert_close(marginal.mean, mean, 4.5 * sd / marginal.ess.sqrt());
    // An sd has a relative error of √((kurtosis − 1)/4n), and the kurtosis here is at most 9.
    assert_close(marginal.sd, sd, 4.5 * sd * (2.0 / marginal.ess).sqrt());
}

#[test]
fn the_posterior_of_the_niles_variances_matches_quadrature() {
    let data = example("nile");
    let grid: Vec<[f64; 2]> = (0..3000)
        .map(|k| [(f64::from(k % 40) + 0.5) * 1000.0, (f64::from(k / 40) + 0.5) * 200.0])
        .collect();
    let log_posterior = |&[obs_var, state_var]: &[f64; 2]| {
        exact::log_likelihood(
            "local-level",
            &[("obs_var", obs_var), ("state_var", state_var)],
            &data,
        ) - 5e-4 * state_var
    };
    let masses: Vec<f64> = grid.iter().map(|point| (log_posterior(point) + 640.0).exp()).collect();
    let moment = |k: usize, power: i32| {
        grid.iter().zip(&masses).map(|(point, mass)| mass * point[k].powi(power)).sum::<f64>()
            / masses.iter().sum::<f64>()
    };

    let priors = [
        Prior::new("obs_var", "uniform(0, 40000)").unwrap(),
        Prior::new("state_var", "exponential(5e-4)").unwrap(),
    ];
    let build = |values: &[f64]| {
        models::build("local-level", &[("obs_var", values[0]), ("state_var", values[1])])
    };
    let posterior =
        Fit::new().iterations(4000).warmup(600).run(build, &priors, &data.clone().into()).unwrap();
    for (k, marginal) in posterior.marginals().unwrap().iter().enumerate() {
        assert_moments(marginal, moment(k, 1), (moment(k, 2) - moment(k, 1).powi(2)).sqrt());
    }
    assert!(
        (0.3..2.0).contains(&posterior.log_likelihood_variance.unwrap()),
        "{:?}",
        posterior.log_likelihood_variance
    );
}

fn one_row() -> Series {
    column(&[0.0]).into()
}

#[test]
fn without_information_each_transform_gives_back_its_prior() {
    let laws = [
        ("normal(5, 2)", 5.0, 2.0),
        ("gamma(3, 2)", 1.5, 0.75f64.sqrt()),
        ("beta(2, 6)", 0.25, (1.0f64 / 48.0).sqrt()),
        ("uniform(-3, 9)", 3.0, 12f64.sqrt()),
    ];
    let priors = laws.map(|law| Prior::new(law.0, law.0).unwrap());
    let posterior = Fit::new()
        .particles(1)
        .iterations(10_000)
        .run(|_| Ok(Still(|_, _, _| 0.0)), &priors, &one_row())
        .unwrap();
    for (marginal, (_, mean, sd)) in posterior.marginals().unwrap().iter().zip(laws) {
        assert_moments(marginal, mean, sd);
    }
    assert_close(posterior.marginals().unwrap()[3].quantile(0.25), 0.0, 0.5);
}

#[test]
fn impossible_values_are_rejections() {
    // Only (1, 2) is possible: the model is refused below, impossible in (2, 3), and NaN above.
    let build = |values: &[f64]| {
        let value = values[0];
        let model = Still(move |_, _, _| [0.0, 0.0, f64::NEG_INFINITY, f64::NAN][value as usize]);
        if value < 1.0 { Err(Error::invalid("a", "is too small")) } else { Ok(model) }
    };
    let posterior = Fit::new()
        .particles(2)
        .iterations(4000)
        .run(build, &[Prior::new("a", "uniform(0, 4)").unwrap()], &one_row())
        .unwrap();
    assert_moments(&posterior.marginals().unwrap()[0], 1.5, (1.0f64 / 12.0).sqrt());
    assert!(posterior.refused > 0 && posterior.refusal.is_some());
    let nowhere = Fit::new().particles(2).run(
        build,
        &[Prior::new("a", "uniform(0, 1)").unwrap()],
        &one_row(),
    );
    assert!(nowhere.unwrap_err().to_string().contains("a is too small"));
}

#[test]
fn a_fit_has_the_same_bits_on_any_threads_and_stopping_keeps_the_draws_so_far() {
    let (series, priors) = (
        Series::from(moesmc_tests::head(&example("nile"), 15)),
        [Prior::new("obs_var", "lognormal(9, 1)").unwrap()],
    );
    let build = |values: &[f64]| models::build("local-level", &[("obs_var", values[0])]);
    let fit = Fit::new().iterations(60).warmup(40).chains(3);
    let [one, five] =
        [1, 5].map(|threads| on_threads(threads, || fit.run(build, &priors, &series).unwrap()));
    assert_eq!(one, five);
    let stopped = fit.run_watching(build, &priors, &series, |progress| {
        if progress.done == 65 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    });
    assert_eq!(stopped.unwrap().draws, one.draws.slice(moesmc::ndarray::s![.., ..25, ..]));
}

#[test]
fn diagnostics_match_an_autoregression_and_expose_chains_that_disagree() {
    let (mut rng, mut x) = (Rng::new(1), 0.0);
    let mut draws = Array2::from_shape_simple_fn((4, 20_000), || {
        x = 0.8 * x + rng.normal();
        x
    });
    let marginal = Marginal::new(draws.view()).unwrap();
    // The ESS of an autoregression is n (1 − ρ)/(1 + ρ).
    assert_close(marginal.ess / (80_000.0 / 9.0), 1.0, 0.15);
    assert!(marginal.r_hat < 1.005);
    draws.row_mut(2).mapv_inplace(|x| x + 3.0);
    let apart = Marginal::new(draws.view()).unwrap();
    assert!(apart.r_hat > 1.2 && apart.ess < 50.0);
    assert_eq!(Marginal::new(Array2::ones((2, 10)).view()).unwrap().r_hat, f64::INFINITY);
}

/// The values are ArviZ's. The classic R̂ of all three is below 1.003.
#[test]
fn diagnostics_are_rank_normalised_and_see_stuck_or_wide_chains() {
    let table = moesmc_tests::table("tests/data/chains.csv");
    let expected =
        [[1.017206, 203.59, 1256.27], [1.130549, 205.86, 65.37], [1.001879, 449.13, 629.48]];
    for (draws, [r_hat, bulk, tail]) in table.columns().into_iter().zip(expected) {
        let marginal = Marginal::new(draws.to_shape((4, 301)).unwrap().view()).unwrap();
        assert_close(marginal.r_hat, r_hat, 1e-5);
        assert_close(marginal.ess / bulk, 1.0, 0.005);
        assert_close(marginal.tail_ess / tail, 1.0, 0.005);
    }
}

#[test]
fn unusable_priors_are_refused_with_the_reason() {
    for (text, reason) in [
        ("poisson(3)", "continuous"),
        ("uniform(1, 0)", "low < high"),
        ("unifrom(0, 1)", "did you mean 'uniform'?"),
        ("3", "one distribution"),
        ("normal(a, 1)", "not a number"),
    ] {
        assert!(Prior::new("a", text).unwrap_err().to_string().contains(reason), "{text}");
    }
}
