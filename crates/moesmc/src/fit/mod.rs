//! Fitting parameters by particle marginal Metropolis-Hastings (Andrieu, Doucet and Holenstein).
//!
//! The filter's likelihood is unbiased, so the chains target the exact posterior at any N.
//!
//! ```
//! use moesmc::fit::{Fit, Prior};
//! use moesmc::{Series, models};
//!
//! let series = Series::from(vec![1120.0, 1160.0, 963.0, 1210.0, 1160.0, 1160.0, 813.0, 1230.0]);
//! let priors = [Prior::new("obs_var", "lognormal(9, 1)")?];
//! let build = |values: &[f64]| models::build("local-level", &[("obs_var", values[0])]);
//! let posterior = Fit::new().iterations(500).run(build, &priors, &series)?;
//! let obs_var = &posterior.marginals().unwrap()[0];
//! assert!(obs_var.r_hat < 1.1 && (15_000.0..30_000.0).contains(&obs_var.mean));
//! # Ok::<(), moesmc::Error>(())
//! ```

mod chain;
mod diagnostics;
mod posterior;
mod prior;
mod tuning;
mod walk;

pub use posterior::{Marginal, Posterior};
pub use prior::Prior;

use crate::error::{FEWER_PARTICLES, require};
use crate::{Error, Model, Result, Series, Settings, memory};
use chain::{Chain, Problem};
use moesmc_engine::{Key, Purpose};
use ndarray::{Array2, Array3};
use rayon::prelude::*;
use std::ops::ControlFlow;
use tuning::{FIRST_PARTICLES, Tuning};

/// The most chains, and the most iterations of each kind.
const MOST_CHAINS: usize = 1024;
const MOST_ITERATIONS: usize = 100_000_000;
/// The bytes of a kept draw, and of each of its parameters.
const DRAW_BYTES: f64 = 150.0;
const PARAMETER_BYTES: f64 = 24.0;
/// The bytes of a particle of the smallest model.
const LEAST_PARTICLE_BYTES: f64 = 36.0;

/// Settings of a fit.
#[derive(Clone, Debug)]
#[must_use]
pub struct Fit {
    iterations: usize,
    warmup: Option<usize>,
    chains: usize,
    particles: Option<usize>,
    filter: Settings,
}

/// How far a fit has come.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Progress {
    /// The iterations that every chain has done, warm-up included.
    pub done: usize,
    /// Those that it will have done in the end.
    pub total: usize,
    /// The number of particles in use.
    pub particles: usize,
}

impl Default for Fit {
    fn default() -> Self {
        Self::new()
    }
}

impl Fit {
    /// Four chains of 2,000 draws after a warm-up of 1,000, with N chosen automatically.
    pub fn new() -> Self {
        Self { iterations: 2000, warmup: None, chains: 4, particles: None, filter: Settings::new() }
    }

    /// The draws that each chain keeps.
    pub fn iterations(self, iterations: usize) -> Self {
        Self { iterations, ..self }
    }

    /// The iterations before those, in which the walk adapts. By default, half as many.
    pub fn warmup(self, warmup: usize) -> Self {
        Self { warmup: Some(warmup), ..self }
    }

    /// The number of chains, which run in parallel.
    pub fn chains(self, chains: usize) -> Self {
        Self { chains, ..self }
    }

    /// Fixes N. By default it is chosen in warm-up, to give the log-likelihood a variance near 1.
    pub fn particles(self, particles: usize) -> Self {
        Self { particles: Some(particles), ..self }
    }

    /// The filter's settings, the seed among them. Their number of particles is not used.
    pub fn filter(self, filter: Settings) -> Self {
        Self { filter, ..self }
    }

    /// Samples the posterior. `build` makes the model from values in the order of `priors`.
    ///
    /// Where it fails, or the model gives NaN, or the data are impossible, the posterior is zero.
    pub fn run<M: Model>(
        &self,
        build: impl Fn(&[f64]) -> Result<M> + Sync,
        priors: &[Prior],
        series: &Series,
    ) -> Result<Posterior> {
        self.run_watching(build, priors, series, |_| ControlFlow::Continue(()))
    }

    /// [`Fit::run`], telling `watch` of every iteration. If it breaks, the draws so far are
    /// returned.
    pub fn run_watching<M: Model>(
        &self,
        build: impl Fn(&[f64]) -> Result<M> + Sync,
        priors: &[Prior],
        series: &Series,
        mut watch: impl FnMut(Progress) -> ControlFlow<()>,
    ) -> Result<Posterior> {
        self.check(priors)?;
        let build = |values: &[f64]| build(values).map(|model| Box::new(model) as Box<dyn Model>);
        let settings = self
            .filter
            .clone()
            .standard_errors(false)
            .particles(self.particles.unwrap_or(FIRST_PARTICLES));
        self.sample(Problem { build: &build, priors, series, settings }, &mut watch)
    }

    fn check(&self, priors: &[Prior]) -> Result<()> {
        require(
            (1..=MOST_CHAINS).contains(&self.chains),
            "the number of chains",
            "from 1 to 1024",
            self.chains,
        )?;
        require(
            (4..=MOST_ITERATIONS).contains(&self.iterations),
            "the number of iterations",
            "from 4 to 1e8",
            self.iterations,
        )?;
        self.warmup.map_or(Ok(()), |warmup| {
            require(warmup <= MOST_ITERATIONS, "the warm-up", "at most 1e8", warmup)
        })?;
        require(!priors.is_empty(), "the number of priors", "at least 1", 0)?;
        let repeated = (1..priors.len())
            .find(|&k| priors[..k].iter().any(|other| other.name == priors[k].name));
        repeated.map_or(Ok(()), |k| {
            Err(Error::invalid(&priors[k].name, "has two priors; give it one"))
        })?;
        let per_draw = DRAW_BYTES + PARAMETER_BYTES * priors.len() as f64;
        memory::ensure(
            self.chains as f64 * self.iterations as f64 * per_draw,
            "use fewer iterations or chains",
        )?;
        memory::ensure(
            self.chains as f64 * self.particles.unwrap_or(0) as f64 * LEAST_PARTICLE_BYTES,
            FEWER_PARTICLES,
        )
    }

    fn sample(
        &self,
        mut problem: Problem,
        watch: &mut dyn FnMut(Progress) -> ControlFlow<()>,
    ) -> Result<Posterior> {
        let key = Key::new(self.filter.seed, self.filter.replicate).to(Purpose::Chain);
        let start = |chain: usize| Chain::start(&problem, key.at(chain).stream());
        let mut chains = in_order((0..self.chains).into_par_iter().map(start))?;
        let warmup = self.warmup.unwrap_or(self.iterations / 2);
        let (total, mut variance) = (warmup + self.iterations, None);
        // The chains advance together, so that an interruption leaves them equally long.
        for done in 0..total {
            if watch(Progress { done, total, particles: problem.settings.particles }).is_break() {
                break;
            }
            let mut iterate = || {
                if let Some(tuning) = Tuning::at(done, warmup, self.particles.is_some()) {
                    variance = Some(tuning.run(&mut problem, &mut chains)?);
                }
                in_order(chains.par_iter_mut().map(|chain| chain.advance(&problem, done < warmup)))
            };
            match iterate() {
                Err(Error::Stopped { .. }) => break,
                outcome => outcome?,
            };
        }
        Ok(posterior(&problem, &chains, variance))
    }
}

/// The draws that every chain has.
fn posterior(problem: &Problem, chains: &[Chain], variance: Option<f64>) -> Posterior {
    let kept = chains.iter().map(|chain| chain.draws.len()).min().unwrap_or(0);
    let point = |chain: usize, draw: usize| &chains[chain].draws[draw].0;
    let draws = chains.iter().flat_map(|chain| &chain.draws[..kept]);
    let accepted = draws.filter(|(_, moved)| *moved).count();
    let shape = (chains.len(), kept, problem.priors.len());
    Posterior {
        names: problem.priors.iter().map(|prior| prior.name.clone()).collect(),
        draws: Array3::from_shape_fn(shape, |(chain, draw, k)| point(chain, draw).values[k]),
        log_likelihoods: Array2::from_shape_fn((chains.len(), kept), |(chain, draw)| {
            point(chain, draw).log_likelihood
        }),
        acceptance_rate: accepted as f64 / (chains.len() * kept).max(1) as f64,
        particles: problem.settings.particles,
        log_likelihood_variance: variance,
        refused: chains.iter().map(|chain| chain.refused).sum(),
        refusal: chains.iter().find_map(|chain| chain.first_refusal.as_ref()).map(Error::to_string),
    }
}

/// The values, or the error with the lowest index.
fn in_order<T: Send>(results: impl IndexedParallelIterator<Item = Result<T>>) -> Result<Vec<T>> {
    results.collect::<Vec<Result<T>>>().into_iter().collect()
}
