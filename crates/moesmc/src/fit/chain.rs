//! One chain of particle marginal Metropolis-Hastings.

use super::walk::Walk;
use crate::error::{Error, Result};
use crate::likelihood::estimator::Estimator;
use crate::likelihood::{Estimate, Likelihood};
use crate::prior::joint::{Placed, Priors};
use moesmc_core::Rng;
use moesmc_engine::Key;
use ndarray_rand::rand::RngCore;

/// The draws from the prior that a chain picks its start among, and the most that it tries.
const COMPARED_STARTS: usize = 16;
const MOST_STARTS: usize = 500;
/// A prior's own start is moved by at most this share of itself, so that chains differ.
const START_JITTER: f64 = 0.1;
/// The runs that a refresh makes to find a possible one.
const REFRESH_TRIES: usize = 8;

/// The posterior, as far as particles can estimate it.
#[derive(Clone, Copy)]
pub(super) struct Problem<'a> {
    pub likelihood: &'a dyn Likelihood,
    pub priors: &'a Priors<'a>,
}

/// A point and its estimated posterior.
#[derive(Clone, Debug)]
pub(super) struct Point {
    /// The unbounded coordinates.
    pub position: Vec<f64>,
    pub values: Vec<f64>,
    /// Of the unbounded coordinates.
    pub log_prior: f64,
    pub log_likelihood: f64,
    /// The number of the run that gave it.
    pub replicate: u64,
}

moesmc_core::wire_struct!(Point { position, values, log_prior, log_likelihood, replicate });

impl Point {
    pub fn log_posterior(&self) -> f64 {
        self.log_prior + self.log_likelihood
    }
}

impl Problem<'_> {
    /// The point at `position`, with a likelihood of zero.
    pub fn point(&self, position: Vec<f64>, replicate: u64) -> Point {
        let Placed { values, log_prior, .. } = self.priors.place(|k, _| position[k]);
        Point { position, values, log_prior, log_likelihood: f64::NEG_INFINITY, replicate }
    }

    /// Estimates the posterior at `position`. If the model refuses the values or gives NaN there,
    /// it is zero, and the estimate says why.
    pub fn evaluate(
        &self,
        estimator: &Estimator,
        position: Vec<f64>,
        replicate: u64,
    ) -> Result<(Point, Estimate)> {
        let point = self.point(position, replicate);
        if !point.log_prior.is_finite() {
            return Ok((point, Estimate::exactly(f64::NEG_INFINITY)));
        }
        let estimate = self.likelihood.estimate(estimator, &point.values, replicate)?;
        Ok((Point { log_likelihood: estimate.log_likelihood, ..point }, estimate))
    }
}

#[derive(Clone)]
pub(super) struct Chain {
    pub current: Point,
    pub walk: Walk,
    /// Its log-posterior at each iteration since the last review of the warm-up.
    pub levels: Vec<f64>,
    /// The points after warm-up, each with whether it was a move.
    pub draws: Vec<(Point, bool)>,
}

impl Chain {
    /// Starts at the best of a few draws from the prior, and of the priors' own starts.
    pub fn start(problem: Problem, estimator: &Estimator, mut rng: Rng) -> Result<Self> {
        let steps = problem.priors.first_steps(&mut rng);
        let (mut best, mut reason) = (None::<Point>, None);
        for attempt in 0..MOST_STARTS {
            // Draws from a vague prior may all fail.
            let from_own = attempt % COMPARED_STARTS == 0;
            let Placed { position, .. } =
                problem.priors.place(|k, prior| match prior.own_coordinate() {
                    Some(z) if from_own => {
                        z + steps[k].min(START_JITTER * z.abs().max(1.0)) * rng.normal()
                    }
                    _ => prior.draw_coordinate(&mut rng),
                });
            let (point, estimate) = problem.evaluate(estimator, position, rng.next_u64())?;
            reason = reason.or(estimate.refusal);
            if point.log_posterior() > best.as_ref().map_or(f64::NEG_INFINITY, Point::log_posterior)
            {
                best = Some(point);
            }
            if let Some(current) = best.take_if(|_| attempt + 1 >= COMPARED_STARTS) {
                return Ok(Self {
                    current,
                    walk: Walk::new(steps),
                    levels: Vec::new(),
                    draws: Vec::new(),
                });
            }
        }
        let cause = reason.map_or("the data were impossible".into(), |error| error.to_string());
        Err(Error::invalid(
            "the priors",
            format!(
                "gave no start in {MOST_STARTS} draws ({cause}); narrow them to where the model \
                 works"
            ),
        ))
    }

    /// Estimates the likelihood at the current point afresh, after the estimator has changed.
    pub fn refresh(&mut self, problem: Problem, estimator: &Estimator, key: Key) -> Result<()> {
        for attempt in 0..REFRESH_TRIES {
            let (point, _) = problem.evaluate(
                estimator,
                self.current.position.clone(),
                key.at(attempt).word(),
            )?;
            if point.log_posterior().is_finite() {
                self.current = point;
                break;
            }
        }
        Ok(())
    }

    /// Its positions in the later half of the warm-up, and its present one.
    pub fn recent(&self) -> impl Iterator<Item = &Vec<f64>> {
        self.walk.recent().iter().chain([&self.current.position])
    }

    /// How far its log-posterior rose between the two halves of its levels.
    pub fn climb(&self) -> f64 {
        let half = self.levels.len() / 2;
        let (earlier, later) = (&self.levels[..half], &self.levels[self.levels.len() - half..]);
        later.iter().zip(earlier).map(|(later, earlier)| later - earlier).sum::<f64>()
            / half.max(1) as f64
    }
}
