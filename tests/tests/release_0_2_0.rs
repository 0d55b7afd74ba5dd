//! A program written against release 0.2.0, which uses every public item that it added.
//!
//! It must build and pass in every later release. Never change it to make it do so.

use moesmc::fit::{Fit, Free, Maximise, Maximum, Parameter, Prior, Profile, Stage};
use moesmc::ndarray::{Array2, array};
use moesmc::ranks::Communicator;
use moesmc::*;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

const DATA: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/data/release_0_2_0");
const FLOWS: [f64; 3] = [1120.0, 1160.0, 963.0];
/// Their log-likelihood under the local-level model, by Kalman filter.
const EXACT: f64 = -19.483;

fn level() -> Box<dyn Model> {
    models::build("local-level", &[]).unwrap()
}

fn flows() -> Series {
    Series::from(FLOWS.to_vec())
}

/// A total that grows at a tabled rate, beside a heading that a coin may reverse.
struct Clocked;

impl Model for Clocked {
    fn dim(&self) -> usize {
        2
    }

    fn describe(&self) -> Description {
        let rate = Curve::linear(&[(0.0, 2.0), (10.0, 2.0)]).unwrap();
        let timeline = Timeline::new("day").start(0.0).step(0.25).reset([0]).curve("rate", rate);
        Description::new("clocked").covariates(["day"]).timeline(timeline).angles([1])
    }

    fn draws_by_lane(&self) -> bool {
        false
    }

    fn sample_initial(&self, _: Context, _: &mut Rng, state: &mut [f64]) {
        state.copy_from_slice(&[0.0, 1.0]);
    }

    fn sample_transition(&self, at: Context, last: &[f64], rng: &mut Rng, state: &mut [f64]) {
        assert!((0.0..3.0).contains(&at.now));
        state[0] = last[0] + at.covariates[1] * at.dt;
        state[1] = if rng.bernoulli(0.1) { -last[1] } else { last[1] };
    }

    fn log_likelihood(&self, _: Context, state: &[f64], observation: &[f64]) -> f64 {
        math::log_normal(observation[0], state[0], 1.0)
    }
}

#[test]
fn timelines_and_curves() {
    let mut filter = Filter::new(Clocked, &Settings::new().particles(100)).unwrap();
    filter.step_with(&[2.0], &[1.0]).unwrap();
    let step = filter.step_with(&[4.0], &[3.0]).unwrap();
    assert!((step.log_likelihood_increment - math::log_normal(0.0, 0.0, 1.0)).abs() < 1e-9);
    let description = Clocked.describe();
    let timeline: &Timeline = description.timing().unwrap();
    assert_eq!((timeline.column(), timeline.start_time()), ("day", Some(0.0)));
    assert_eq!(timeline.sub_steps(1.0, 3.0).unwrap(), 8);
    assert_eq!(Curve::held(&[(0.0, 1.0), (2.0, 5.0)]).unwrap().at(1.0), Some(1.0));
}

#[test]
fn plans_quasi_random_draws_and_panels() {
    let (model, settings) = (level(), Settings::new().particles(4096));
    let plan: Plan = Plan::learn(&model, &flows(), &settings).unwrap();
    assert_eq!(plan.planned_rows(), 3);
    let settings = settings.proposal(Proposal::Planned(plan.clone()));
    assert!(settings.suits_quasi(&model));
    let mut filter = Filter::new(&model, &settings.quasi(true).standard_errors(true)).unwrap();
    let run = filter.run(&flows()).unwrap();
    assert!((run.log_likelihood - EXACT).abs() < 0.01 && run.steps[1].ancestor_ess > 100.0);
    assert_eq!((run.steps[1].choice, Choice::NoNoise.name()), (Choice::Planned, "no-noise"));
    assert_eq!(filter.standard_errors().log_likelihood, Err(NoEstimate::Quasi));
    assert!(!filter.proposal().unwrap().adapts_noise());
    let mut total = 0.0;
    filter.particles().unwrap().for_each(|log_weight, _: &[f64]| total += log_weight.exp());
    assert!((total - 1.0).abs() < 1e-9);

    let panel = Series::panel(&[flows(), flows()]).unwrap();
    let both = Replicates::run(&model, &panel, &Settings::new().part(1), 8).unwrap();
    assert!((both.log_mean() - 2.0 * EXACT).abs() < 0.05 && both.more_for(1.0) == 0);
}

#[test]
fn warnings_and_errors() {
    let bootstrap = Settings::new().particles(500).proposal(Proposal::Bootstrap);
    let run = Filter::new(level(), &bootstrap).unwrap().run(&vec![1e3, 9e3].into()).unwrap();
    assert!(run.warnings().any(|warning| warning == (1, Warning::Collapsed)));
    for warning in run.steps[1].warnings() {
        match warning {
            Warning::LostDiversity { state, .. } => assert_eq!(state, 0),
            Warning::Collapsed | Warning::FellBack => assert!(!warning.to_string().is_empty()),
            _ => {}
        }
    }
    let stopped = Settings::new().stop_when(Arc::new(AtomicBool::new(true)));
    let error = Filter::new(level(), &stopped).unwrap().step(&[1.0]).unwrap_err();
    assert!(matches!(error, Error::Stopped { step: 0, .. }));
    assert!(!matches!(error, Error::WrongDensity { step: _, .. } | Error::Ranks { reason: _, .. }));
    check_density(&level(), &flows()).unwrap();
}

struct Alone;

impl Communicator for Alone {
    fn rank(&self) -> usize {
        0
    }

    fn size(&self) -> usize {
        1
    }

    fn exchange(&self, messages: Vec<Vec<u8>>) -> Vec<Vec<u8>> {
        messages
    }

    fn gather(&self, message: Vec<u8>) -> Vec<Vec<u8>> {
        vec![message]
    }
}

#[test]
fn ranks() {
    let run = |settings| Replicates::run(&level(), &flows(), &settings, 2).unwrap();
    assert_eq!(run(Settings::new().ranks(Arc::new(Alone))), run(Settings::new()));
}

#[test]
fn smoothing_and_forecasts() {
    let (model, settings) = (level(), Settings::new().particles(2000));
    let mut smoother = BackwardSmoother::new(&model, &settings, 3).unwrap();
    FLOWS.iter().for_each(|&flow| _ = smoother.step(&[flow], &[]).unwrap());
    let (time, sample, distinct) = smoother.backward_counted().last().unwrap().unwrap();
    assert!(time == 0 && distinct <= sample.count());

    let future = Array2::zeros((2, 0));
    let own: Vec<Prediction> = smoother.filter().forecast(future.view(), 1000).unwrap();
    assert!(own[0].ranks(&[1e5], 0)[0] > 0.99 && own[0].observations.is_some());
    let Forecast { rows, warnings, .. } =
        Forecast::run(&[level(), level()], &flows(), future.view(), &settings).unwrap();
    assert!((rows[1].states.mean()[0] - 1069.2).abs() < 15.0 && warnings.is_empty());

    let ranks: Vec<f64> = (0..100).map(|k| 0.9 + 0.001 * f64::from(k)).collect();
    let Calibration { rows, covered, mean, sd, correlation, misses, .. } =
        Calibration::new(&ranks).unwrap();
    assert!(rows == 100 && covered < 0.6 && mean > 1.0 && sd < 1.0 && correlation > 0.5);
    assert!([Miss::TooLow, Miss::TooWide, Miss::Correlated].iter().all(|it| misses.contains(it)));
    assert_ne!(Miss::TooHigh.to_string(), Miss::TooNarrow.to_string());

    let mut simulator = Simulator::new(&model, 1).unwrap();
    let first = simulator.step(&[]).unwrap();
    simulator.restart();
    assert_ne!(simulator.step(&[]).unwrap(), first);
}

fn centred(values: &[f64]) -> Result<Box<dyn Model>> {
    models::build("local-level", &[("init_mean", values[0]), ("init_var", 100.0)])
}

#[test]
fn fits_with_paths_and_checkpoints() {
    let folder = tempfile::tempdir().unwrap();
    let (path, priors) =
        (folder.path().join("fit"), [Prior::new("init_mean", "normal(1000, 100)").unwrap()]);
    let fit = Fit::new().iterations(100).chains(2).paths(10);
    let saved = fit.clone().checkpoint(&path, Duration::MAX).run(centred, &priors, &flows());
    let posterior = fit.resume(&path).run(centred, &priors, &flows()).unwrap();
    assert_eq!(posterior, saved.unwrap());
    assert!(posterior.states.len() == 3 && posterior.marginals().unwrap()[0].tail_ess > 0.0);
    let _: bool = posterior.looks_ahead;
    assert_eq!(posterior.log_evidence.is_some(), posterior.log_evidence_standard_error.is_some());
}

#[test]
fn maxima() {
    let free = [Free::new("init_mean", 900.0).within(0.0, 2000.0)];
    let search = Maximise::new().starts(1).particles(500).filter(Settings::new());
    let mut stages = Vec::new();
    let watched = search.clone().profile(free[0].name());
    let found = watched.run_watching(centred, &free, &flows(), |stage| stages.push(stage)).unwrap();
    let known = |it: &Stage| matches!(it, Stage::Climbing | Stage::Polishing | Stage::Profiling);
    assert!(stages.iter().any(known) && stages.contains(&Stage::Checking));
    let Maximum { log_likelihood, parameters, profiles, other_maxima, particles, .. } = &found;
    assert!(found.is_complete && found.has_converged && other_maxima.is_empty() && *particles > 0);
    assert!(*log_likelihood > EXACT && found.log_likelihood_standard_error.is_some());
    let Parameter { name, estimate, standard_error, bound, is_flat, .. } = &parameters[0];
    assert!((estimate - 1085.0).abs() < standard_error.unwrap() && bound.is_none() && !is_flat);
    let Profile { name: profiled, points, interval: [low, high], .. } = &profiles[0];
    assert!(profiled == name && points.len() > 2 && low.unwrap() < high.unwrap());
    assert!(Maximise::default().run(centred, &[], &flows()).is_err());
}

#[test]
fn the_grown_model_file() {
    let mut file = ModelFile::load(format!("{DATA}/tabled.toml")).unwrap();
    assert_eq!((file.time_unit(), file.start_date()), ("weeks", Some("2024-01-01")));
    assert_eq!(file.tabled_covariates().collect::<Vec<_>>(), ["push", "term"]);
    assert_eq!(file.priors().unwrap()[0].name(), "gain");
    assert!(file.hides_column("gain") && !file.hides_column("a"));
    for name in ["push", "term"] {
        file.set_table(name, &[(0.0, 0.0), (9.0, 0.0)]).unwrap();
    }
    let series = Series::from(array![[0.3, 0.1, 0.9]]).with_covariates(array![[1.0]].view());
    let mut filter =
        Filter::new(file.build(&[("cov_1_1", 2.0)]).unwrap(), &Settings::new()).unwrap();
    assert!(filter.run(&series.unwrap()).unwrap().log_likelihood.is_finite());
}

#[test]
fn vector_functions_and_samplers() {
    use math::*;
    type Pair = (fn(&mut [f64]), fn(f64) -> f64);
    let pairs: [Pair; 10] = [
        (exp_m1, f64::exp_m1),
        (ln_1p, f64::ln_1p),
        (tanh, f64::tanh),
        (sin, f64::sin),
        (cos, f64::cos),
        (tan, f64::tan),
        (asin, f64::asin),
        (acos, f64::acos),
        (atan, f64::atan),
        (ln_gamma, libm::lgamma),
    ];
    for (vector, scalar) in pairs {
        let mut values = [0.5];
        vector(&mut values);
        assert!((values[0] - scalar(0.5)).abs() < 1e-12);
    }
    let (mut power, mut angle) = ([2.0], [0.0]);
    pow(&mut power, &[3.0]);
    atan2(&mut angle, &[1.0]);
    assert_eq!((power, angle), ([8.0], [0.0]));

    let (rng, mut out) = (&mut Rng::new(1), [[f64::NAN]; 5]);
    bernoulli(rng, &[1.0], &mut out[0]);
    binomial(rng, &[7.0], &[1.0], &mut out[1]);
    poisson(rng, &[0.0], &mut out[2]);
    gamma(rng, &[2.0], &mut out[3]);
    von_mises(rng, &[1e6], &mut out[4]);
    assert!(out[..3] == [[1.0], [7.0], [0.0]] && out[3][0] > 0.0 && out[4][0].abs() < 0.01);
}
