//! What is run, and how each run's error is told.

use super::score::Score;
use crate::fits::{self, Search};
use crate::problems::{self, DATA, FAULTS, in_folder};
use moesmc::jobs::{self, Problem};
use moesmc::ndarray::Array2;
use moesmc::{Meter, Proposal, Replicates, Series, Settings};
use moesmc_tests::{exact, model, on_threads, simulate};
use rayon::prelude::*;
use std::sync::Arc;

/// The log-likelihoods that are called exact are known to this.
const LEAST_ERROR: f64 = 1e-4;
/// A run that is further off has failed, and how far says nothing more.
const MOST_ERROR: f64 = 10.0;
/// A search that falls short by less than this has found the maximum.
const LEAST_SHORTFALL: f64 = 0.05;

/// No online filter follows these.
const BEYOND_A_FILTER: [&str; 5] = [
    "tracking_velocity",
    "seasonal",
    "level_shift_smooth",
    "level_shift_filter",
    "ode_unknown_start",
];
/// These need many experts, which repay only many particles.
const CURVED: [&str; 5] = ["bessel", "tobit", "growth", "jumps", "regimes"];
/// The short form leaves out the fresh series, and the cases whose names hold one of these.
const SLOW: [&str; 11] = [
    "filter 10000",
    "experts 4000 bessel",
    "level_shift_smooth",
    "4000 london",
    "4000 halesworth",
    "fit volatility",
    "fit regression",
    "fit regimes",
    "fit firms",
    "maximise leverage",
    "maximise jumps",
];

/// What a job's number is held to.
#[derive(Clone, Copy)]
enum Truth {
    /// This log-likelihood, or else that of all the runs together.
    LogLikelihood(Option<f64>),
    /// This maximum, or else the highest of the runs'. A shortfall is half a squared distance.
    Maximum(Option<f64>),
    /// The number is itself a squared error.
    None,
}

/// One job on one problem.
pub struct Case {
    /// The job, any N, and the problem.
    pub name: String,
    /// The number of its runs.
    pub seeds: u64,
    truth: Truth,
    job: Box<dyn Fn(Settings) -> f64 + Sync>,
}

impl Case {
    /// Whether the short form has it.
    pub fn is_quick(&self) -> bool {
        !SLOW.iter().any(|slow| self.name.contains(slow)) && !self.name.contains(" fresh ")
    }

    /// The job's number, and its work.
    pub fn run(&self, seed: u64) -> (f64, f64) {
        let meter = Arc::new(Meter::default());
        ((self.job)(Settings::new().seed(seed).metered(meter.clone())), meter.total())
    }

    /// Runs all its seeds.
    pub fn score(&self) -> Score {
        let run = |seed: u64| on_threads(1, || self.run(seed));
        let (numbers, works): (Vec<f64>, Vec<f64>) =
            (0..self.seeds).into_par_iter().map(run).unzip();
        Score::of(&self.squared_errors(&numbers), &works)
    }

    /// Those of the `numbers` of its runs.
    pub fn squared_errors(&self, numbers: &[f64]) -> Vec<f64> {
        match self.truth {
            Truth::LogLikelihood(exact) => {
                let truth = exact.unwrap_or(Replicates::new(numbers.to_vec()).unwrap().log_mean());
                // `min` drops the NaN of runs that were all impossible.
                let error = |log: &f64| f64::min((log - truth).abs(), MOST_ERROR).max(LEAST_ERROR);
                numbers.iter().map(|log| error(log).powi(2)).collect()
            }
            Truth::Maximum(top) => {
                let top = top.unwrap_or(numbers.iter().copied().fold(f64::MIN, f64::max));
                numbers.iter().map(|log| (top - log).clamp(LEAST_SHORTFALL, MOST_ERROR)).collect()
            }
            Truth::None => numbers.to_vec(),
        }
    }
}

/// A problem at its own values, by its name, with any exact log-likelihood.
type Named = (String, Problem, Option<f64>);

/// The zoo and the built-in models on their own series and on `fresh` ones, and the others.
fn series(fresh: &[u64]) -> Vec<Named> {
    let mut all = Vec::new();
    for name in problems::names() {
        for seed in [None].into_iter().chain(fresh.iter().copied().map(Some)) {
            let (problem, exact) = problems::for_jobs(name, seed);
            all.push((seed.map_or(name.into(), |it| format!("{name} fresh {it}")), problem, exact));
        }
    }
    let mut add = |folder: &str, name: &str, exact: Option<f64>| {
        all.push((name.into(), in_folder(&format!("{DATA}/{folder}"), name), exact));
    };
    FAULTS.iter().for_each(|&(name, exact)| add("faults", name, Some(exact)));
    ["dhaka", "london", "halesworth"].iter().for_each(|name| add("epidemics", name, None));
    all
}

/// Short series whose rows would leave the bootstrap filter no particle.
fn unkind() -> [Named; 3] {
    let named = |label: &str, name: &str, parameters: &[(&str, f64)], data: Array2<f64>| {
        let set =
            |problem: Problem, &(name, value): &(&str, f64)| problem.set(name, value).unwrap();
        let problem = parameters.iter().fold(Problem::open(name).unwrap(), set);
        let exact = exact::log_likelihood(name, parameters, &data);
        (label.into(), problem.data(Series::from(data)), Some(exact))
    };
    let column = |values: &[f64]| Array2::from_shape_fn((values.len(), 1), |at| values[at.0]);
    let level = [("init_mean", 0.0), ("init_var", 1.0), ("state_var", 1.0), ("obs_var", 1e-6)];
    let sharp = [("obs_var", 1e-4)];
    [
        named("far_level", "local-level", &level, column(&[0.1, 0.5, 300.0, 301.0, 0.0])),
        named("far_ring", "bessel", &[], column(&[1.0, 1.5, 9.0, 8.5])),
        named("sharp_growth", "growth", &sharp, simulate(&*model("growth", &sharp), 10, 2)),
    ]
}

/// A `job` that gives a `log_likelihood`.
fn estimate(
    (job, particles, seeds): (&str, usize, u64),
    (name, problem, exact): &Named,
    log_likelihood: fn(&Problem, Settings) -> jobs::JobResult<f64>,
) -> Case {
    let problem = problem.clone();
    let run =
        move |settings: Settings| match log_likelihood(&problem, settings.particles(particles)) {
            Err(error) if error.kind() == jobs::ErrorKind::Impossible => f64::NEG_INFINITY,
            outcome => outcome.unwrap(),
        };
    let (name, truth) = (format!("{job} {particles} {name}"), Truth::LogLikelihood(*exact));
    Case { name, seeds, truth, job: Box::new(run) }
}

fn filter(problem: &Problem, settings: Settings) -> jobs::JobResult<f64> {
    let mut options = jobs::FilterOptions::default();
    options.settings = settings;
    Ok(jobs::filter(problem, &options, &())?.log_likelihood)
}

fn experts(problem: &Problem, settings: Settings) -> jobs::JobResult<f64> {
    filter(problem, settings.proposal(Proposal::Experts))
}

fn likelihood(problem: &Problem, settings: Settings) -> jobs::JobResult<f64> {
    let mut options = jobs::LikelihoodOptions::default();
    (options.settings, options.replicates) = (settings, 8);
    Ok(jobs::likelihood(problem, &options, &())?.log_likelihood)
}

/// The squared error of the worst parameter's mean is 1/ESS of its variance, or all of that if one
/// of so many `modes` is missed.
fn fit(name: &str, problem: Problem, modes: usize) -> Case {
    let run = move |settings: Settings| {
        let mut options = jobs::FitOptions::default();
        (options.settings, options.iterations) = (settings, 1000);
        let result = jobs::fit(&problem, &options, &()).unwrap();
        let ess = crate::least(result.marginals.iter().map(|marginal| marginal.ess));
        if result.posterior.modes.len().max(1) < modes { 1.0 } else { 1.0 / ess.max(1.0) }
    };
    Case { name: format!("fit {name}"), seeds: 4, truth: Truth::None, job: Box::new(run) }
}

fn maximise(name: &str) -> Case {
    let Search { problem, free, top } = fits::search(name);
    let run = move |settings: Settings| {
        let mut options = jobs::MaximiseOptions::default();
        options.settings = settings;
        options.free = free.iter().map(|&(name, low, high)| (name.into(), low..=high)).collect();
        jobs::maximise(&problem, &options, &()).unwrap().maximum.log_likelihood
    };
    let (name, truth) = (format!("maximise {name}"), Truth::Maximum(top));
    Case { name, seeds: 4, truth, job: Box::new(run) }
}

/// Every case, with the series that these seeds draw among them.
pub fn all(fresh: &[u64]) -> Vec<Case> {
    let series = series(fresh);
    let is_among = |names: &[&str], name: &str| names.contains(&name.split(' ').next().unwrap());
    let online = || series.iter().filter(|it| !is_among(&BEYOND_A_FILTER, &it.0));
    let curved = || series.iter().filter(|it| is_among(&CURVED, &it.0));
    let mut all = Vec::new();
    all.extend(online().map(|it| estimate(("filter", 1000, 48), it, filter)));
    all.extend(online().map(|it| estimate(("filter", 10_000, 24), it, filter)));
    all.extend(curved().map(|it| estimate(("filter", 100_000, 12), it, filter)));
    all.extend(curved().map(|it| estimate(("experts", 4000, 24), it, experts)));
    all.extend(unkind().iter().map(|it| estimate(("filter", 5000, 48), it, filter)));
    // A plan that misses a level shift once in twenty runs shows only among many.
    let seeds = |name: &str| if name == "level_shift_smooth" { 48 } else { 12 };
    all.extend(
        series.iter().map(|it| estimate(("likelihood", 4000, seeds(&it.0)), it, likelihood)),
    );
    for name in fits::POSTERIORS.into_iter().filter(|&name| name != "co2") {
        let modes = if is_among(&["factor", "switching"], name) { 2 } else { 1 };
        all.push(fit(name, fits::posterior(name), modes));
    }
    all.push(fit("hierarchy", fits::hierarchy(10), 1));
    all.extend(fits::SEARCHES.map(maximise));
    all
}
