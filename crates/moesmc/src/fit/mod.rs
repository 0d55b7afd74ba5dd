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
mod posterior;
mod prior;

pub use posterior::{Marginal, Posterior};
pub use prior::Prior;

use crate::error::{FEWER_PARTICLES, require};
use crate::{Error, Model, Result, Series, Settings, memory};
use chain::{Chain, Problem};
use moesmc_engine::{Key, Purpose};
use ndarray::{Array2, Array3};
use rayon::prelude::*;
use std::ops::ControlFlow;

/// N before anything is known, and the least and most that is chosen.
const FIRST_PARTICLES: usize = 256;
const LEAST_PARTICLES: usize = 64;
const MOST_PARTICLES: usize = 1 << 18;
/// The most for the first half of warm-up, where the chains may still be far from the posterior.
const MOST_EARLY_PARTICLES: usize = 4096;
/// The variance of the log-likelihood at which a chain is about most efficient (Doucet, Pitt,
/// Deligiannidis and Kohn), and the runs that measure it.
const TARGET_VARIANCE: f64 = 1.0;
const VARIANCE_RUNS: usize = 32;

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

    /// [`Fit::run`], telling `watch` of every iteration. If it breaks, the draws so far are returned.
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
            (1..=1024).contains(&self.chains),
            "the number of chains",
            "from 1 to 1024",
            self.chains,
        )?;
        require(
            (4..=100_000_000).contains(&self.iterations),
            "the number of iterations",
            "from 4 to 1e8",
            self.iterations,
        )?;
        self.warmup.map_or(Ok(()), |warmup| {
            require(warmup <= 100_000_000, "the warm-up", "at most 1e8", warmup)
        })?;
        require(!priors.is_empty(), "the number of priors", "at least 1", 0)?;
        let repeated = (1..priors.len())
            .find(|&k| priors[..k].iter().any(|other| other.name == priors[k].name));
        repeated.map_or(Ok(()), |k| {
            Err(Error::invalid(&priors[k].name, "has two priors; give it one"))
        })?;
        let per_draw = 150.0 + 24.0 * priors.len() as f64;
        memory::ensure(
            self.chains as f64 * self.iterations as f64 * per_draw,
            "use fewer iterations or chains",
        )?;
        memory::ensure(
            self.chains as f64 * self.particles.unwrap_or(0) as f64 * 36.0,
            FEWER_PARTICLES,
        )
    }

    fn sample(
        &self,
        mut problem: Problem,
        watch: &mut dyn FnMut(Progress) -> ControlFlow<()>,
    ) -> Result<Posterior> {
        let key = Key::new(self.filter.seed, self.filter.replicate).to(Purpose::Chain);
        let mut chains = in_order(
            (0..self.chains)
                .into_par_iter()
                .map(|chain| Chain::start(&problem, key.at(chain).stream())),
        )?;
        let (warmup, mut variance) = (self.warmup.unwrap_or(self.iterations / 2), None);
        let total = warmup + self.iterations;
        // The chains advance together, so that an interruption leaves them equally long.
        for done in 0..total {
            if watch(Progress { done, total, particles: problem.settings.particles }).is_break() {
                break;
            }
            if done == 0 || done == warmup / 2 {
                let most = if done == warmup / 2 { MOST_PARTICLES } else { MOST_EARLY_PARTICLES };
                let before = problem.settings.particles;
                variance = Some(self.tune(&mut problem, &chains, most)?);
                if problem.settings.particles > 3 * before {
                    chains.iter_mut().for_each(Chain::restart_walk);
                }
                in_order(chains.par_iter_mut().map(|chain| chain.refresh(&problem)))?;
            }
            in_order(chains.par_iter_mut().map(|chain| chain.advance(&problem, done < warmup)))?;
        }

        let kept = chains[0].draws.len();
        Ok(Posterior {
            names: problem.priors.iter().map(|prior| prior.name.clone()).collect(),
            draws: Array3::from_shape_fn(
                (self.chains, kept, problem.priors.len()),
                |(chain, draw, k)| chains[chain].draws[draw].values[k],
            ),
            log_likelihoods: Array2::from_shape_fn((self.chains, kept), |(chain, draw)| {
                chains[chain].draws[draw].log_likelihood
            }),
            acceptance_rate: chains.iter().map(|chain| chain.accepted).sum::<usize>() as f64
                / (self.chains * kept).max(1) as f64,
            particles: problem.settings.particles,
            log_likelihood_variance: variance,
            refused: chains.iter().map(|chain| chain.refused).sum(),
            refusal: chains
                .iter()
                .find_map(|chain| chain.first_refusal.as_ref())
                .map(Error::to_string),
        })
    }

    /// Unless N is fixed, moves it to where the log-likelihood's variance is near its target at
    /// the best chain's centre. Returns that variance.
    fn tune(&self, problem: &mut Problem, chains: &[Chain], most: usize) -> Result<f64> {
        let best = chains.iter().fold(&chains[0], |best, chain| {
            if chain.current.log_posterior > best.current.log_posterior { chain } else { best }
        });
        let (position, mut round) = (best.centre(), 0);
        loop {
            let run = |run: usize| {
                Ok(problem
                    .evaluate(position.clone(), (round * VARIANCE_RUNS + run) as u64)?
                    .0
                    .log_likelihood)
            };
            let logs =
                ndarray::Array1::from(in_order((0..VARIANCE_RUNS).into_par_iter().map(run))?);
            let variance =
                if logs.iter().all(|log| log.is_finite()) { logs.var(1.0) } else { f64::INFINITY };
            // The variance falls faster than 1/N while it is large, so N moves by bounded factors.
            let (now, factor) =
                (problem.settings.particles, (variance / TARGET_VARIANCE).clamp(0.25, 4.0));
            let next =
                ((now as f64 * factor) as usize).next_multiple_of(16).clamp(LEAST_PARTICLES, most);
            round += 1;
            if self.particles.is_some()
                || (0.6..=1.3).contains(&factor)
                || next == now
                || round == 8
            {
                return Ok(variance);
            }
            problem.settings.particles = next;
        }
    }
}

/// The values, or the error with the lowest index.
fn in_order<T: Send>(results: impl IndexedParallelIterator<Item = Result<T>>) -> Result<Vec<T>> {
    results.collect::<Vec<Result<T>>>().into_iter().collect()
}
