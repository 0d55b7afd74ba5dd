//! Small models and helpers for the tests.

use moesmc::math::log_normal;
use moesmc::ndarray::Array2;
use moesmc::{
    Context, Density, Filter, Guide, Model, ModelFile, Multipliers, Proposal, Rng, Run, Series,
    Settings,
};
use moesmc_tests::exact::Kalman;
use proptest::test_runner::{Config, RngSeed};

/// A seeded property test.
pub fn cases(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}

pub fn bootstrap(particles: usize) -> Settings {
    Settings::new().particles(particles).proposal(Proposal::Bootstrap)
}

pub fn experts(particles: usize) -> Settings {
    Settings::new().particles(particles).proposal(Proposal::Experts)
}

pub fn column(values: &[f64]) -> Array2<f64> {
    Array2::from_shape_fn((values.len(), 1), |(row, _)| values[row])
}

pub fn run<M: Model>(model: M, data: &Array2<f64>, settings: &Settings) -> (Filter<M>, Run) {
    let mut filter = Filter::new(model, settings).unwrap();
    let run = filter.run(&Series::new(data.view())).unwrap();
    (filter, run)
}

/// The model in `text`, at its defaults.
pub fn build(text: &str) -> moesmc::Result<Box<dyn Model>> {
    ModelFile::parse("test.toml", text)?.build(&[])
}

/// Asserts that `text` is refused at this line, with `advice` in the message.
#[track_caller]
pub fn assert_refused(text: &str, line: usize, advice: &str) {
    let message = build(text).err().map_or("accepted".into(), |error| error.to_string());
    assert!(
        message.starts_with(&format!("test.toml:{line}:")) && message.contains(advice),
        "{advice}: {message}"
    );
}

#[track_caller]
pub fn assert_close(value: f64, expected: f64, tolerance: f64) {
    assert!(
        value == expected || (value - expected).abs() <= tolerance,
        "{value} is not within {tolerance} of {expected}"
    );
}

/// X₀ ~ N(0, 1), X_k ~ N(0.9 x, 1), Y ~ N(x, 0.25), one particle at a time, with every ability.
pub struct Autoregression {
    /// 1 gives the optimal multipliers, and a negative power favours the worst ancestors.
    pub multiplier_power: f64,
}

impl Autoregression {
    pub fn exact(data: &Array2<f64>) -> f64 {
        Kalman {
            transition: Array2::eye(1) * 0.9,
            start: 0.0,
            start_var: 1.0,
            state_var: 1.0,
            obs_var: 0.25,
        }
        .filter(data)
        .0
    }
}

impl Model for Autoregression {
    fn dim(&self) -> usize {
        1
    }

    fn sample_initial(&self, _: Context, rng: &mut Rng, x: &mut [f64]) {
        x[0] = rng.normal();
    }

    fn sample_transition(&self, _: Context, previous: &[f64], rng: &mut Rng, x: &mut [f64]) {
        x[0] = 0.9 * previous[0] + rng.normal();
    }

    fn log_likelihood(&self, _: Context, x: &[f64], y: &[f64]) -> f64 {
        log_normal(y[0], x[0], 0.5)
    }

    fn density(&self) -> Option<&dyn Density> {
        Some(self)
    }

    fn guide(&self) -> Option<&dyn Guide> {
        Some(self)
    }

    fn multipliers(&self) -> Option<&dyn Multipliers> {
        Some(self)
    }
}

impl Density for Autoregression {
    fn log_initial(&self, _: Context, x: &[f64]) -> f64 {
        log_normal(x[0], 0.0, 1.0)
    }

    fn log_transition(&self, _: Context, previous: &[f64], x: &[f64]) -> f64 {
        log_normal(x[0], 0.9 * previous[0], 1.0)
    }
}

/// The optimal kernel.
impl Guide for Autoregression {
    fn propose(
        &self,
        _: Context,
        previous: Option<&[f64]>,
        y: &[f64],
        rng: &mut Rng,
        x: &mut [f64],
    ) -> f64 {
        let (mean, sd) =
            (0.2 * previous.map_or(0.0, |previous| 0.9 * previous[0]) + 0.8 * y[0], 0.2f64.sqrt());
        x[0] = mean + sd * rng.normal();
        log_normal(x[0], mean, sd)
    }
}

impl Multipliers for Autoregression {
    fn log_multiplier(&self, _: Context, previous: &[f64], y: &[f64]) -> f64 {
        self.multiplier_power * log_normal(y[0], 0.9 * previous[0], 1.25f64.sqrt())
    }
}

/// A state that starts uniform on (0, 1) and stays put, with any likelihood of (time, x, y).
pub struct Still<F>(pub F);

impl<F: Fn(usize, f64, f64) -> f64 + Send + Sync> Model for Still<F> {
    fn dim(&self) -> usize {
        1
    }

    fn sample_initial(&self, _: Context, rng: &mut Rng, x: &mut [f64]) {
        x[0] = rng.uniform();
    }

    fn sample_transition(&self, _: Context, previous: &[f64], _: &mut Rng, x: &mut [f64]) {
        x[0] = previous[0];
    }

    fn log_likelihood(&self, at: Context, x: &[f64], y: &[f64]) -> f64 {
        self.0(at.time, x[0], y[0])
    }
}

/// A path that is this test's own, and is removed with it.
pub fn scratch(name: &str) -> (tempfile::TempDir, std::path::PathBuf) {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join(name);
    (folder, path)
}
