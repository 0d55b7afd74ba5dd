//! Choosing the number of particles in warm-up.

use super::chain::{Chain, Problem};
use super::in_order;
use crate::Result;
use moesmc_core::strip::GROUP;
use ndarray::Array1;
use rayon::prelude::*;
use std::ops::RangeInclusive;

/// N before anything is known, and the least and most that is chosen.
pub(super) const FIRST_PARTICLES: usize = 256;
const LEAST_PARTICLES: usize = 64;
const MOST_PARTICLES: usize = 1 << 18;
/// The most for the first half of warm-up, where the chains may still be far from the posterior.
const MOST_EARLY_PARTICLES: usize = 4096;
/// The variance of the log-likelihood at which a chain is about most efficient (Doucet, Pitt,
/// Deligiannidis and Kohn), and the runs that measure it.
const TARGET_VARIANCE: f64 = 1.0;
const VARIANCE_RUNS: usize = 32;
/// A variance within these factors of the target is near enough, given the error of those runs.
const NEAR_ENOUGH: RangeInclusive<f64> = 0.6..=1.3;
/// The variance falls faster than 1/N while it is large, so N moves by at most this factor, in at
/// most this many rounds.
const MOST_FACTOR: f64 = 4.0;
const MOST_ROUNDS: usize = 8;
/// When N grows by more than this factor, what the walks learned with the old one is void.
const RESTART_FACTOR: usize = 3;

/// One search for N.
pub(super) struct Tuning {
    /// The most particles; `None` if N is fixed, and the variance is only measured.
    most: Option<usize>,
}

impl Tuning {
    /// The search that is due after `done` iterations: one at the start, and one mid warm-up.
    pub fn at(done: usize, warmup: usize, fixed: bool) -> Option<Self> {
        let most = if done == warmup / 2 { MOST_PARTICLES } else { MOST_EARLY_PARTICLES };
        (done == 0 || done == warmup / 2).then_some(Self { most: (!fixed).then_some(most) })
    }

    /// Moves N, brings the chains into line with it, and returns the log-likelihood's variance.
    pub fn run(&self, problem: &mut Problem, chains: &mut [Chain]) -> Result<f64> {
        let before = problem.settings.particles;
        let variance = self.search(problem, &best(chains).centre())?;
        if problem.settings.particles > RESTART_FACTOR * before {
            chains.iter_mut().for_each(|chain| chain.walk.restart());
        }
        in_order(chains.par_iter_mut().map(|chain| chain.refresh(problem)))?;
        Ok(variance)
    }

    fn search(&self, problem: &mut Problem, position: &[f64]) -> Result<f64> {
        let mut variance = measure(problem, position, 0)?;
        let Some(most) = self.most else { return Ok(variance) };
        for round in 1..MOST_ROUNDS {
            let now = problem.settings.particles;
            let factor = (variance / TARGET_VARIANCE).clamp(1.0 / MOST_FACTOR, MOST_FACTOR);
            let scaled = ((now as f64 * factor) as usize).next_multiple_of(GROUP);
            let next = scaled.clamp(LEAST_PARTICLES, most);
            if NEAR_ENOUGH.contains(&factor) || next == now {
                break;
            }
            problem.settings.particles = next;
            variance = measure(problem, position, round)?;
        }
        Ok(variance)
    }
}

/// The first of the chains with the highest posterior.
fn best(chains: &[Chain]) -> &Chain {
    chains.iter().fold(&chains[0], |best, chain| {
        if chain.current.log_posterior > best.current.log_posterior { chain } else { best }
    })
}

/// The variance of the log-likelihood at `position`; +∞ if a run was impossible.
fn measure(problem: &Problem, position: &[f64], round: usize) -> Result<f64> {
    let run = |run: usize| {
        let replicate = (round * VARIANCE_RUNS + run) as u64;
        let (point, _) = problem.evaluate(position.to_vec(), replicate)?;
        Ok(point.log_likelihood)
    };
    let logs = Array1::from(in_order((0..VARIANCE_RUNS).into_par_iter().map(run))?);
    Ok(if logs.iter().all(|log| log.is_finite()) { logs.var(1.0) } else { f64::INFINITY })
}
