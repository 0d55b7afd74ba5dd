//! Particle marginal Metropolis-Hastings against exact posteriors.

use crate::support::{Still, assert_close, column};
use moesmc::fit::{Fit, Marginal, Posterior, Prior, Progress};
use moesmc::ndarray::{Array2, s};
use moesmc::{Calibration, Error, Filter, ModelFile, Rng, Series, Settings, models};
use moesmc_tests::{exact, example, on_threads, simulate, zoo};
use rayon::prelude::*;
use std::ops::ControlFlow;
use std::time::Duration;

#[track_caller]
pub fn assert_moments(marginal: &Marginal, mean: f64, sd: f64) {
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
    let posterior = Fit::new().run(build, &priors, &data.clone().into()).unwrap();
    for (k, marginal) in posterior.marginals().unwrap().iter().enumerate() {
        assert_moments(marginal, moment(k, 1), (moment(k, 2) - moment(k, 1).powi(2)).sqrt());
    }
    let cell = 1000.0 / 40_000.0 * 200.0 * 5e-4;
    let evidence = (masses.iter().sum::<f64>() * cell).ln() - 640.0;
    // The grid's own error is below 0.005.
    assert_close(
        posterior.log_evidence.unwrap(),
        evidence,
        4.0 * posterior.log_evidence_standard_error.unwrap() + 0.005,
    );
    assert!(posterior.log_likelihood_variance.unwrap() < 1.0);
}

/// The moments are by quadrature over a Kalman filter in logs.
#[test]
fn the_gompertz_posterior_is_found_from_vague_priors_by_looking_ahead() {
    let (file, series) = (zoo::file("gompertz"), zoo::specimen("gompertz").series);
    let names = ["r", "sigma", "tau"];
    let priors = names.map(|name| Prior::new(name, "uniform(0, 1)").unwrap());
    let build = |values: &[f64]| {
        file.build(&names.into_iter().zip(values.iter().copied()).collect::<Vec<_>>())
    };
    let posterior = Fit::new().run(build, &priors, &series).unwrap();
    let exact = [(0.08353, 0.04982), (0.09712, 0.01929), (0.09896, 0.01646)];
    for (marginal, (mean, sd)) in posterior.marginals().unwrap().iter().zip(exact) {
        assert_moments(marginal, mean, sd);
    }
    assert!(posterior.looks_ahead && posterior.acceptance_rate > 0.4);
}

/// The likelihood is level as the sensor sharpens, and no plan serves more than a narrow range of
/// it.
#[test]
fn a_posterior_is_not_cut_off_where_the_plans_stop_working() {
    const TEXT: &str = "[parameters]\nr = 1\n[initial]\nx = 'normal(0, 1)'\nv = 'normal(0, 1)'\n\
        [transition]\nx = 'x + v'\nv = 'normal(v, 1)'\n[observation]\ny = 'normal(x, r)'";
    let file = ModelFile::parse("track.toml", TEXT).unwrap();
    let build = |values: &[f64]| file.build(&[("r", values[0])]);
    let data = simulate(&*build(&[0.05]).unwrap(), 25, 1);
    let kalman = |r: f64| {
        let ([mut x, mut v], [mut xx, mut xv, mut vv], mut log) = ([0.0; 2], [1.0, 0.0, 1.0], 0.0);
        for y in &data {
            let (error, total) = (y - x, xx + r * r);
            log += moesmc::math::log_normal(error, 0.0, total.sqrt());
            (x, v) = (x + xx / total * error, v + xv / total * error);
            (xx, xv, vv) = (xx - xx * xx / total, xv - xx * xv / total, vv - xv * xv / total);
            (x, xx, xv, vv) = (x + v, xx + 2.0 * xv + vv, xv + vv, vv + 1.0);
        }
        log
    };
    let grid = (-1400..400).map(|k| f64::from(k) / 100.0);
    let masses: Vec<(f64, f64)> =
        grid.map(|z| (z, (kalman(z.exp()) - (z + 2.0).powi(2) / 8.0).exp())).collect();
    let sum = |power: i32| masses.iter().map(|(z, mass)| mass * z.powi(power)).sum::<f64>();
    let (mean, square) = (sum(1) / sum(0), sum(2) / sum(0));

    let priors = [Prior::new("r", "lognormal(-2, 2)").unwrap()];
    let posterior = Fit::new().iterations(600).run(build, &priors, &data.clone().into()).unwrap();
    let logs = posterior.draws.slice(s![.., .., 0]).mapv(f64::ln);
    assert_moments(&Marginal::new(logs.view()).unwrap(), mean, (square - mean * mean).sqrt());
}

/// Simulation-based calibration (Talts and others): a parameter drawn from the prior has a uniform
/// rank among the draws of the posterior given its own data.
#[test]
fn true_parameters_rank_uniformly_in_the_posteriors_of_a_count_model() {
    const TEXT: &str = "[parameters]\nmu = 1\nrho = 0.5\n[initial]\nx = 'normal(mu, 0.5)'\n\
        [transition]\nx = 'normal(mu + rho * (x - mu), 0.4)'\n\
        [observation]\ny = 'poisson(exp(x))'";
    const FITS: u64 = 120;
    let file = ModelFile::parse("counts.toml", TEXT).unwrap();
    let priors =
        [Prior::new("mu", "normal(2, 1)").unwrap(), Prior::new("rho", "uniform(0, 1)").unwrap()];
    let build = |values: &[f64]| file.build(&[("mu", values[0]), ("rho", values[1])]);
    let ranks_of = |seed: u64| {
        let mut rng = Rng::new(seed);
        let truth = [2.0 + rng.normal(), rng.uniform()];
        let series = Series::from(simulate(&*build(&truth).unwrap(), 12, seed));
        let fit =
            Fit::new().chains(2).iterations(300).warmup(200).filter(Settings::new().seed(seed));
        let draws = fit.run(build, &priors, &series).unwrap().draws;
        [0, 1].map(|k| {
            let below =
                draws.slice(s![.., ..;6, k]).iter().filter(|&&draw| draw < truth[k]).count();
            (below as f64 + rng.uniform()) / 101.0
        })
    };
    let ranks: Vec<[f64; 2]> = (0..FITS).into_par_iter().map(ranks_of).collect();
    for k in 0..2 {
        let check =
            Calibration::new(&ranks.iter().map(|rank| rank[k]).collect::<Vec<_>>()).unwrap();
        assert!(check.misses.is_empty(), "{check:?}");
    }
}

/// With `init_mean` unknown under a normal prior, the model is the same one with a wider start.
#[test]
fn states_over_the_posterior_carry_the_parameters_uncertainty_and_change_no_draw() {
    let series = Series::from(vec![1120.0, f64::NAN, 963.0]);
    let build = |values: &[f64]| {
        models::build("local-level", &[("init_mean", values[0]), ("init_var", 100.0)])
    };
    let priors = [Prior::new("init_mean", "normal(1000, 300)").unwrap()];
    let fit = Fit::new().particles(3).iterations(3000);
    let with = fit.clone().paths(4000).run(build, &priors, &series).unwrap();
    assert_eq!(with.draws, fit.run(build, &priors, &series).unwrap().draws);

    let (start, step, noise) = (90_100.0, 1469.1, 15_099.0);
    let precision: f64 = 1.0 / start + 1.0 / noise + 1.0 / (noise + 2.0 * step);
    let mean = (1000.0 / start + 1120.0 / noise + 963.0 / (noise + 2.0 * step)) / precision;
    // The paths are worth at least 2,000 independent ones.
    let (first, sd) = (&with.states[0], precision.sqrt().recip());
    assert_close(first.mean()[0], mean, 4.0 * sd / 2000f64.sqrt());
    assert_close(first.variance()[0].sqrt(), sd, 4.0 * sd / 4000f64.sqrt());
    let moves = &with.states[1].states() - &first.states();
    assert!(with.states.len() == 3 && (1000.0..1600.0).contains(&moves.var(0.0)));
}

/// A short fit that looks ahead, stopped before iteration `stop`.
fn sharp_fit(fit: &Fit, data: &[f64], stop: usize) -> moesmc::Result<Posterior> {
    let priors = [Prior::new("state_var", "lognormal(9, 1)").unwrap()];
    let build = |values: &[f64]| {
        models::build("local-level", &[("state_var", values[0]), ("obs_var", 10.0)])
    };
    let watch = |progress: Progress| {
        if progress.done == stop { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    };
    fit.clone().chains(2).iterations(300).warmup(200).run_watching(
        build,
        &priors,
        &data.to_vec().into(),
        watch,
    )
}

const SHARP: [f64; 6] = [1120.0, 1160.0, 963.0, 1210.0, 1160.0, 813.0];

#[test]
fn a_fit_resumes_from_any_iteration_with_the_bits_of_an_unbroken_run() {
    let folder = tempfile::tempdir().unwrap();
    let (path, fit) = (folder.path().join("fit.ckpt"), Fit::new().paths(10));
    let whole = sharp_fit(&fit, &SHARP, usize::MAX).unwrap();
    assert!(whole.looks_ahead);
    let saving = fit.checkpoint(&path, Duration::MAX);
    sharp_fit(&saving, &SHARP, 0).unwrap();
    let resuming = saving.resume(&path);
    for stop in [30, 128, 139, 200, 277] {
        on_threads(1 + stop % 3, || sharp_fit(&resuming, &SHARP, stop).unwrap());
    }
    assert_eq!(sharp_fit(&resuming, &SHARP, usize::MAX).unwrap(), whole);
    assert_eq!(sharp_fit(&resuming, &SHARP, usize::MAX).unwrap(), whole);

    let refusal = |fit: &Fit, data: &[f64]| sharp_fit(fit, data, 0).unwrap_err().to_string();
    assert!(refusal(&resuming, &SHARP[1..]).contains("other data"));
    assert!(refusal(&resuming.clone().filter(Settings::new().seed(1)), &SHARP).contains("seed"));
    assert!(refusal(&resuming.clone().particles(9), &SHARP).contains("number of particles"));
    let model = models::build("local-level", &[]).unwrap();
    let as_filter = Filter::resume(&model, &Settings::new(), &path).map(drop);
    assert!(as_filter.unwrap_err().to_string().contains("that of a fit"));
    let mut bytes = std::fs::read(&path).unwrap();
    bytes[500] ^= 1;
    std::fs::write(&path, bytes).unwrap();
    assert!(refusal(&resuming, &SHARP).contains("damaged"));
}

/// Each file was saved after 77 draws, and is never made again.
#[test]
fn a_fit_saved_at_any_format_version_opens_whole() {
    for version in [1, 2] {
        let path = format!("{}/data/fit_{version}.ckpt", env!("CARGO_MANIFEST_DIR"));
        let resuming = Fit::new().resume(path);
        let (saved, whole) = (
            sharp_fit(&resuming, &SHARP, 277).unwrap(),
            sharp_fit(&resuming, &SHARP, usize::MAX).unwrap(),
        );
        assert_eq!((saved.draws.dim(), whole.draws.dim()), ((2, 77, 1), (2, 300, 1)));
        assert_eq!(saved.draws, whole.draws.slice(s![.., ..77, ..]));
        assert!(whole.looks_ahead && whole.marginals().unwrap()[0].r_hat < 1.05);
    }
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
    assert_eq!(stopped.unwrap().draws, one.draws.slice(s![.., ..25, ..]));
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
        ("normal(a, 1)", "and so itself"),
    ] {
        assert!(Prior::new("a", text).unwrap_err().to_string().contains(reason), "{text}");
    }
}
