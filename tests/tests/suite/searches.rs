//! The job `maximise` on whole problems: its answers, its panels, and what it keeps when stopped.

use crate::problems::{DATA, fault, panel_fault};
use crate::support::{assert_close, scratch};
use moesmc::fit::Maximum;
use moesmc::jobs::*;
use moesmc::math::log_normal;
use moesmc::{ModelFile, Rng, Series};
use moesmc_io::{ReadOptions, read_data};
use moesmc_tests::on_threads;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};

const OPEN: f64 = f64::INFINITY;

fn options(free: &[(&str, f64, f64)]) -> MaximiseOptions {
    let mut options = MaximiseOptions::default();
    options.free = free.iter().map(|&(name, low, high)| (name.into(), low..=high)).collect();
    options
}

fn found(problem: &Problem, free: &[(&str, f64, f64)]) -> Maximum {
    maximise(problem, &options(free), &()).unwrap().maximum
}

pub fn open(stem: &str) -> Problem {
    let model = Problem::open(&format!("{DATA}/{stem}.toml")).unwrap();
    read_data(model, format!("{DATA}/{stem}.csv"), &ReadOptions::default(), &()).unwrap()
}

pub fn of_text(text: &str) -> Problem {
    ModelFile::parse("model", text).unwrap().into()
}

/// Holds a `maximum` to its `top`, and its first parameters to their estimates and standard errors.
#[track_caller]
fn assert_exact(maximum: &Maximum, top: f64, parameters: &[[f64; 2]]) {
    assert_close(maximum.log_likelihood, top, 1e-3);
    assert!(maximum.has_converged && maximum.particles == 1);
    for (parameter, &[estimate, error]) in maximum.parameters.iter().zip(parameters) {
        assert_close(parameter.estimate, estimate, 0.02 * error);
        assert_close(parameter.standard_error.unwrap(), error, 0.02 * error);
    }
}

/// The answers are statsmodels'.
#[test]
fn ordinary_maxima_and_their_errors_are_exact() {
    let varying = found(
        &open("fits/varying"),
        &[("noise", 0.0, OPEN), ("drift", 0.0, OPEN), ("q", 0.0, OPEN)],
    );
    assert_exact(
        &varying,
        -179.8519,
        &[[0.51925, 0.03281], [0.04093, 0.03424], [0.02331, 0.02164]],
    );
    let bounds = varying.parameters.iter().map(|it| it.bound);
    assert_eq!(bounds.collect::<Vec<_>>(), [None, None, None, Some(0.0), None, None]);

    let chances = [("low_stays", 0.0, 1.0), ("high_stays", 0.0, 1.0)];
    let others = [("low", -OPEN, OPEN), ("high", -OPEN, OPEN), ("sigma", -OPEN, OPEN)];
    let switching = found(&open("fits/switching"), &[&chances[..], &others].concat());
    assert_exact(&switching, -508.6359, &[[0.98209, 0.0104], [0.94964, 0.02684], [3.7088, 0.1767]]);

    let free = [
        ("rho", 0.0, 0.999),
        ("sigma", 0.0, OPEN),
        ("noise", 0.0, OPEN),
        ("b", -OPEN, OPEN),
        ("level", -OPEN, OPEN),
    ];
    let firms = found(&open("../../examples/firms"), &free);
    assert_exact(&firms, -0.5543, &[[0.64286, 0.05861], [0.23937, 0.01144]]);
    assert_close(firms.parameters[5].standard_error.unwrap(), 0.223, 0.004);
}

#[test]
fn a_vague_start_a_model_without_noise_and_a_panel_of_chains_are_exact() {
    let sds = [("s_level", 0.0, OPEN), ("s_obs", 0.0, OPEN), ("s_slope", 0.0, OPEN)];
    let trend = found(&fault("diffuse_trend"), &sds);
    assert_exact(&trend, 23.116, &[[0.0562, 0.0157], [0.028, 0.0165]]);
    assert_eq!(trend.parameters[2].bound, Some(0.0));

    let rates = [("beta", 0.0, OPEN), ("gamma", 0.0, OPEN), ("i0", 0.0, OPEN), ("rho", 0.0, 1.0)];
    let errors = [[0.6184, 0.0927], [0.268, 0.0936], [4.918, 1.162], [0.5108, 0.0453]];
    assert_exact(&found(&fault("ode_without_noise"), &rates), -141.4387, &errors);

    let birds = found(&panel_fault("recaptures", "unit"), &[("phi", 0.0, 1.0), ("p", 0.0, 1.0)]);
    assert_exact(&birds, -268.492, &[[0.7388, 0.0334], [0.5258, 0.0445]]);
}

/// Series of six rows, each about its own mean with an sd of 2. With them come those rows' means.
fn units(count: usize) -> (Series, Vec<f64>, f64) {
    let mut rng = Rng::new(1);
    let rows: Vec<[f64; 6]> =
        (0..count).map(|unit| [0; 6].map(|_| (unit % 7) as f64 + 2.0 * rng.normal())).collect();
    let means: Vec<f64> = rows.iter().map(|own| own.iter().sum::<f64>() / 6.0).collect();
    let squares = rows.iter().zip(&means).flat_map(|(own, mean)| own.map(|it| (it - mean).powi(2)));
    let sd = (squares.sum::<f64>() / (6 * count) as f64).sqrt();
    (
        Series::panel(&Vec::from_iter(rows.iter().map(|own| Series::from(own.to_vec())))).unwrap(),
        means,
        sd,
    )
}

#[test]
fn each_of_a_thousand_units_has_its_own_estimate_and_only_shared_parameters_are_limited() {
    let text = "parameters = { sd = 1, mean = 0 }\n[initial]\nx = 0\n[transition]\nx = 0\n\
                [observation]\ny = 'normal(mean + x, sd)'";
    let (series, means, sd) = units(1000);
    let problem = of_text(text).per_unit("mean").unwrap().data(series);
    let mut options = options(&[("sd", 0.0, OPEN), ("mean", -OPEN, OPEN)]);
    options.starts = 1;
    let maximum = maximise(&problem, &options, &()).unwrap().maximum;
    let own = means.iter().map(|&mean| [mean, sd / 6f64.sqrt()]);
    let expected: Vec<[f64; 2]> = [[sd, sd / 12_000f64.sqrt()]].into_iter().chain(own).collect();
    assert_exact(&maximum, 6000.0 * log_normal(sd, 0.0, sd), &expected);

    let wide = text.replace(
        "parameters = { sd = 1, mean = 0 }",
        "sizes = { k = 201 }\nparameters = { sd = 1, 'mean[k]' = 0 }",
    );
    let problem =
        of_text(&wide.replace("mean + x", "sum(k, mean[k]) + x")).data(Series::from(vec![1.0]));
    assert!(maximise(&problem, &options, &()).unwrap_err().to_string().contains("from 1 to 200"));
}

/// At the start, the units' misfits differ by many orders. The maximum is by least squares.
#[test]
fn units_with_trends_of_very_different_sizes_all_arrive() {
    const ROWS: usize = 15;
    let text = "parameters = { level = 0, rise = 0 }\n[initial]\nx = -7\n[transition]\n\
                x = 'x + 1'\n[observation]\ny = 'normal(level + exp(rise) * x, 1)'";
    let times: [f64; ROWS] = std::array::from_fn(|row| row as f64 - 7.0);
    let (mut rng, mut parts, mut top) = (Rng::new(1), Vec::new(), 0.0);
    for unit in 0..20 {
        let rows = times.map(|x| 1.5f64.powi(unit) * (1.0 + x) + rng.normal());
        let level = rows.iter().sum::<f64>() / ROWS as f64;
        let slope = rows.iter().zip(times).map(|(y, x)| y * x).sum::<f64>()
            / times.iter().map(|x| x * x).sum::<f64>();
        let logs = rows.iter().zip(times).map(|(&y, x)| log_normal(y, level + slope * x, 1.0));
        top += logs.sum::<f64>();
        parts.push(Series::from(rows.to_vec()));
    }
    let problem = of_text(text).per_unit("level").unwrap().per_unit("rise").unwrap();
    let problem = problem.data(Series::panel(&parts).unwrap());
    assert_exact(&found(&problem, &[("level", -OPEN, OPEN), ("rise", -OPEN, OPEN)]), top, &[]);
}

#[test]
fn parameters_that_only_count_together_are_flat_even_if_one_is_on_its_bound() {
    let text = "parameters = { a = 1, b = 0.001, mean = 0 }\n[initial]\nx = 'normal(mean, a)'\n\
                [transition]\nx = 'normal(mean, a)'\n[observation]\ny = 'normal(x, b)'";
    let problem = of_text(text).data(Series::from(mixed()));
    let maximum = found(&problem, &[("a", 0.0, OPEN), ("b", 0.0, OPEN), ("mean", -OPEN, OPEN)]);
    assert_eq!(Vec::from_iter(maximum.parameters.iter().map(|it| it.is_flat)), [true, true, false]);
}

/// Independent rows, a fifth of which are far wider than the others. No twin follows its coin.
const MIXTURE: &str = "parameters = { chance = 0.5, mean = 0 }\n\
    [initial]\nx = 'normal(mean, if(bernoulli(chance), 4, 0.5))'\n\
    [transition]\nx = 'normal(mean, if(bernoulli(chance), 4, 0.5))'\n\
    [observation]\ny = 'normal(x, 1)'";
const MIXTURES_FREE: [(&str, f64, f64); 2] = [("chance", 0.0, 1.0), ("mean", -OPEN, OPEN)];

fn mixed() -> Vec<f64> {
    let mut rng = Rng::new(2);
    (0..60).map(|row| 1.0 + rng.normal() * if row % 5 == 0 { 4.1 } else { 1.1 }).collect()
}

fn mixtures_log_likelihood(chance: f64, mean: f64) -> f64 {
    let density = |y: f64, variance: f64| log_normal(y, mean, variance.sqrt()).exp();
    mixed()
        .iter()
        .map(|&y| (chance * density(y, 17.0) + (1.0 - chance) * density(y, 1.25)).ln())
        .sum()
}

/// The highest of that along a grid of means.
fn mixtures_profile(chance: f64) -> f64 {
    (0..200).map(|k| mixtures_log_likelihood(chance, 0.01 * f64::from(k))).fold(-OPEN, f64::max)
}

#[test]
fn a_model_whose_twin_is_blind_is_climbed_by_its_own_runs() {
    let mut options = options(&MIXTURES_FREE);
    (options.starts, options.profile) = (2, vec!["chance".into()]);
    let problem = of_text(MIXTURE).data(Series::from(mixed()));
    let maximum = maximise(&problem, &options, &()).unwrap().maximum;
    let [chance, mean] = [0, 1].map(|d| maximum.parameters[d].estimate);
    let top = (1..100).map(|k| mixtures_profile(0.01 * f64::from(k))).fold(-OPEN, f64::max);
    // The search aims to fall short by 0.01, and that loss is about exponential.
    assert_close(mixtures_log_likelihood(chance, mean), top, 0.05);
    let error = 4.0 * maximum.log_likelihood_standard_error.unwrap();
    assert_close(maximum.log_likelihood, mixtures_log_likelihood(chance, mean), error);
    let sides = mixtures_profile(chance - 0.04) + mixtures_profile(chance + 0.04);
    let exact = 0.04 / (2.0 * mixtures_profile(chance) - sides).sqrt();
    assert_close(maximum.parameters[0].standard_error.unwrap(), exact, 0.15 * exact);
    for end in maximum.profiles[0].interval {
        assert_close(top - mixtures_profile(end.unwrap()), 1.92, 0.2);
    }
    assert!(!maximum.climbs[0].on_model.is_empty() && maximum.other_maxima.is_empty());
}

#[test]
fn a_bent_ridge_is_flat_under_noise_too() {
    let text = MIXTURE.replace("mean = 0", "a = 1, b = 2").replace("(mean,", "(a * b - 1,");
    let problem = of_text(&text).data(Series::from(mixed()[..30].to_vec()));
    let mut options = options(&[("a", 0.5, 4.0), ("b", 0.5, 4.0)]);
    options.starts = 1;
    let maximum = maximise(&problem, &options, &()).unwrap().maximum;
    assert!(maximum.parameters.iter().all(|it| it.is_flat), "{:?}", maximum.parameters);
}

/// Stops a job at its report of progress with this number, and keeps what it was told.
#[derive(Default)]
struct Stopper {
    at: usize,
    told: Mutex<Vec<String>>,
    flag: Arc<AtomicBool>,
}

impl Watcher for Stopper {
    fn progress(&self, progress: Progress) {
        let mut told = self.told.lock().unwrap();
        told.push(progress.activity.into());
        self.flag.fetch_or(told.len() == self.at, Ordering::Relaxed);
    }

    fn stop_flag(&self) -> Option<Arc<AtomicBool>> {
        Some(self.flag.clone())
    }
}

fn small_search() -> (Problem, MaximiseOptions) {
    let mut options = options(&MIXTURES_FREE);
    options.starts = 2;
    (of_text(MIXTURE).data(Series::from(mixed()[..15].to_vec())), options)
}

#[test]
fn a_search_that_is_stopped_anywhere_gives_its_best_point_and_goes_on_to_the_same_end() {
    let ((problem, mut options), (_folder, path)) = (small_search(), scratch("search.ckpt"));
    let watcher = Stopper::default();
    let whole = on_threads(1, || maximise(&problem, &options, &watcher).unwrap().maximum);
    let told = watcher.told.into_inner().unwrap();
    assert!(told.iter().any(|it| it.contains("best so far -") && it.ends_with("starts left: 2")));
    assert!(told.last().unwrap().starts_with("checking"));

    options.checkpoint = Some(path.clone());
    for at in [1, 3, 4, 6, 2] {
        let stopped = maximise(&problem, &options, &Stopper { at, ..Stopper::default() }).unwrap();
        assert!(stopped.interruption.unwrap().to_string().contains("best point so far"));
        assert!(stopped.maximum.log_likelihood.is_finite() && !stopped.maximum.is_complete);
        assert!(stopped.maximum.parameters.iter().all(|it| it.standard_error.is_none()));
        assert!(stopped.warnings.iter().all(|it| !it.to_string().contains("bounds")));
        options.resume = Some(path.clone());
    }
    assert_eq!(on_threads(3, || maximise(&problem, &options, &()).unwrap().maximum), whole);

    options.free[0].1 = 0.0..=0.9;
    let refusal = maximise(&problem, &options, &()).unwrap_err().to_string();
    assert!(refusal.contains("list of free parameters"), "{refusal}");
}

#[test]
fn a_checkpoint_of_version_1_goes_on_from_its_climbs() {
    let (problem, mut options) = small_search();
    options.resume = Some(format!("{DATA}/search_1.ckpt").into());
    let at_once = maximise(&problem, &options, &Stopper { at: 1, ..Stopper::default() });
    let stored = at_once.unwrap().maximum.climbs;
    assert!(stored.iter().map(|it| it.on_twin.len() + it.on_model.len()).sum::<usize>() > 5);
    let resumed = maximise(&problem, &options, &()).unwrap().maximum;
    assert!(resumed.climbs[0].on_twin.starts_with(&stored[0].on_twin) && resumed.has_converged);
    assert_close(resumed.log_likelihood, found(&problem, &MIXTURES_FREE).log_likelihood, 0.1);
}
