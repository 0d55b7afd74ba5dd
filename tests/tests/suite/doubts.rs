//! Results that would be wrong are warned of or refused, and a run stops when it is asked to.

use crate::support::{Autoregression, Still, bootstrap, column, experts, run};
use moesmc::fit::{Fit, Prior};
use moesmc::math::log_normal;
use moesmc::{
    Context, Density, Error, Filter, Model, Replicates, Rng, Series, Warning, check_density,
};
use moesmc_tests::{example, model, model_file, on_threads, simulate, table};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

fn lost_states(run: &moesmc::Run) -> Vec<usize> {
    let lost = |(_, warning)| match warning {
        Warning::LostDiversity { state, .. } => Some(state),
        _ => None,
    };
    run.warnings().filter_map(lost).collect()
}

#[test]
fn a_filter_that_is_far_off_has_warned() {
    let (seasonal, data) =
        (model_file("tests/data/zoo/seasonal"), table("tests/data/faults/seasonal.csv"));
    for seed in 0..12 {
        let outcome = run(&seasonal, &data, &bootstrap(10_000).seed(seed)).1;
        assert!(
            (outcome.log_likelihood + 91.937984).abs() < 3.0 || !lost_states(&outcome).is_empty()
        );
    }
}

#[test]
fn the_warning_names_the_state_that_does_not_move() {
    let text = "[initial]\nx = 'normal(0, 1)'\nbias = 'normal(0, 1)'\nfixed = 2\n[transition]\nx \
                = 'normal(0, 1)'\nbias = 'bias'\nfixed = 'fixed + 0.1'\n[observation]\ny = \
                'normal(x + bias, 0.5)'";
    let model = moesmc::ModelFile::parse("", text).unwrap().build(&[]).unwrap();
    let lost = lost_states(&run(&model, &simulate(&*model, 400, 1), &bootstrap(1000)).1);
    assert!(!lost.is_empty() && lost.iter().all(|&state| state == 1), "{lost:?}");
}

#[test]
fn long_healthy_series_keep_their_diversity() {
    for name in ["local-level", "stochastic-volatility", "theta-logistic"] {
        let model = model(name, &[]);
        assert_eq!(
            lost_states(&run(&model, &simulate(&*model, 3000, 5), &bootstrap(10_000)).1),
            [0; 0]
        );
    }
}

/// X₀ is standard normal, and X_k is 0.9 x plus `noise`. Its density is as it `claims`.
struct Claimed {
    noise: fn(&mut Rng) -> f64,
    claims: fn(f64, f64) -> f64,
}

impl Model for Claimed {
    fn dim(&self) -> usize {
        1
    }

    fn sample_initial(&self, _: Context, rng: &mut Rng, x: &mut [f64]) {
        x[0] = rng.normal();
    }

    fn sample_transition(&self, _: Context, previous: &[f64], rng: &mut Rng, x: &mut [f64]) {
        x[0] = 0.9 * previous[0] + (self.noise)(rng);
    }

    fn log_likelihood(&self, _: Context, x: &[f64], y: &[f64]) -> f64 {
        log_normal(y[0], x[0], 1.0)
    }

    fn density(&self) -> Option<&dyn Density> {
        Some(self)
    }
}

impl Density for Claimed {
    fn log_initial(&self, _: Context, x: &[f64]) -> f64 {
        log_normal(x[0], 0.0, 1.0)
    }

    fn log_transition(&self, _: Context, previous: &[f64], x: &[f64]) -> f64 {
        (self.claims)(previous[0], x[0] - 0.9 * previous[0])
    }
}

fn normal(rng: &mut Rng) -> f64 {
    0.8 * rng.normal()
}

fn exponential(rng: &mut Rng) -> f64 {
    -rng.uniform().ln()
}

fn cauchy(rng: &mut Rng) -> f64 {
    rng.normal() / rng.normal()
}

fn only_if(holds: bool, log: f64) -> f64 {
    if holds { log } else { f64::NEG_INFINITY }
}

#[test]
fn a_wrong_density_fails_the_check_and_an_adapted_run() {
    let series = Series::from(vec![0.3, -0.5, 0.8, 0.1]);
    let wrong = [
        Claimed { noise: normal, claims: |_, e| log_normal(e, 0.0, 0.64) },
        Claimed { noise: normal, claims: |_, e| -0.5 * (e / 0.8).powi(2) },
        Claimed { noise: normal, claims: |_, e| log_normal(e, 0.0, 0.8) + 0.05 },
        Claimed { noise: normal, claims: |x, e| log_normal(e, 0.3 * x, 0.8) },
        Claimed { noise: exponential, claims: |_, e| only_if(e >= 0.0, 2f64.ln() - 2.0 * e) },
        Claimed { noise: cauchy, claims: |_, e| -(1.0 + e * e).ln() },
    ];
    for (index, model) in wrong.iter().enumerate() {
        assert!(
            matches!(check_density(model, &series), Err(Error::WrongDensity { step: 1, .. })),
            "{index}"
        );
        let adapted = Filter::new(model, &experts(500)).unwrap().run(&series);
        assert!(matches!(adapted, Err(Error::WrongDensity { .. })), "{index}");
        assert!(Filter::new(model, &bootstrap(500)).unwrap().run(&series).is_ok());
    }
    let slight = Claimed { noise: normal, claims: |_, e| log_normal(e, 0.0, 0.84) };
    assert!(check_density(&slight, &series).is_err());
}

#[test]
fn right_densities_pass_the_check() {
    let series = Series::from(vec![0.3, -0.5, 0.8, 0.1]);
    let right = [
        Claimed { noise: normal, claims: |_, e| log_normal(e, 0.0, 0.8) },
        Claimed { noise: exponential, claims: |_, e| only_if(e >= 0.0, -e) },
        Claimed { noise: cauchy, claims: |_, e| -(std::f64::consts::PI * (1.0 + e * e)).ln() },
        Claimed {
            noise: |rng| rng.uniform(),
            claims: |_, e| only_if((0.0..=1.0).contains(&e), 0.0),
        },
    ];
    right.iter().for_each(|model| check_density(model, &series).unwrap());
    check_density(&Autoregression { multiplier_power: 1.0 }, &series).unwrap();
    for entry in moesmc::models::catalogue() {
        let model = model(entry.name, &[]);
        check_density(&*model, &simulate(&*model, 3, 1).into()).unwrap();
    }
    check_density(
        &*model_file("examples/rain"),
        &moesmc_tests::head(&example("seattle_rain"), 3).into(),
    )
    .unwrap();
}

/// A model of one particle a step, which sets `flag` at its likelihood's call number `at`.
fn stopping(flag: &AtomicBool, calls: &AtomicUsize, at: usize) -> impl Model {
    Still(move |_, _, _| {
        flag.fetch_or(calls.fetch_add(1, Ordering::Relaxed) + 1 == at, Ordering::Relaxed);
        0.0
    })
}

#[test]
fn replicates_and_fits_stop_within_a_step_and_keep_what_finished() {
    let series = Series::from(column(&[0.0; 10]));
    let (flag, calls) = (Arc::new(AtomicBool::new(false)), AtomicUsize::new(0));
    let settings = bootstrap(1).stop_when(flag.clone());
    let stopped =
        on_threads(1, || Replicates::run(&stopping(&flag, &calls, 25), &series, &settings, 9));
    assert_eq!(
        (stopped.unwrap().log_likelihoods().len(), calls.swap(0, Ordering::Relaxed)),
        (2, 25)
    );
    let refused = Replicates::run(&Still(|_, _, _| 0.0), &series, &settings, 9);
    assert!(matches!(refused, Err(Error::Stopped { step: 0, .. })));

    flag.store(false, Ordering::Relaxed);
    let fit = Fit::new().particles(1).warmup(0).chains(2).filter(settings);
    let priors = [Prior::new("a", "normal(0, 1)").unwrap()];
    let posterior =
        on_threads(1, || fit.run(|_| Ok(stopping(&flag, &calls, 5005)), &priors, &series));
    assert!((1..250).contains(&posterior.unwrap().draws.dim().1) && calls.into_inner() == 5005);
}
