//! One chain of particle marginal Metropolis-Hastings.

use super::Prior;
use crate::filter::log_likelihood;
use crate::{Error, Model, Result, Rng, Series, Settings};
use moesmc_core::linalg::{Cholesky, dot, lower_entries, triangle};
use ndarray_rand::rand::RngCore;

/// The acceptance rate that warm-up aims at. A noisy likelihood lowers the best one below 0.44.
const TARGET_ACCEPTANCE: f64 = 0.22;
/// Warm-up iterations between estimates of the posterior's covariance.
const WINDOW: usize = 50;
/// Draws from the prior that a chain picks its start among, and the most that it tries.
const STARTS: (usize, usize) = (16, 500);

type Build<'a> = dyn Fn(&[f64]) -> Result<Box<dyn Model + 'a>> + Sync + 'a;

/// The posterior, as far as particles can estimate it.
pub(super) struct Problem<'a> {
    pub build: &'a Build<'a>,
    pub priors: &'a [Prior],
    pub series: &'a Series,
    pub settings: Settings,
}

/// A point and its estimated posterior.
#[derive(Clone, Debug, Default)]
pub(super) struct Point {
    /// The unbounded coordinates.
    pub position: Vec<f64>,
    pub values: Vec<f64>,
    pub log_likelihood: f64,
    pub log_posterior: f64,
}

impl Problem<'_> {
    /// Estimates the posterior at `position`. If the model refuses the values or gives NaN there,
    /// it is zero, and the error is returned beside it.
    pub fn evaluate(&self, position: Vec<f64>, replicate: u64) -> Result<(Point, Option<Error>)> {
        let (values, log_priors): (Vec<f64>, Vec<f64>) =
            self.priors.iter().zip(&position).map(|(prior, &z)| prior.at(z)).unzip();
        let log_prior: f64 = log_priors.iter().sum();
        let mut point = Point {
            position,
            values,
            log_likelihood: f64::NEG_INFINITY,
            log_posterior: f64::NEG_INFINITY,
        };
        if !log_prior.is_finite() {
            return Ok((point, None));
        }
        let model = match (self.build)(&point.values) {
            Ok(model) => model,
            Err(error) => return Ok((point, Some(error))),
        };
        match log_likelihood(&*model, self.series, &self.settings.clone().replicate(replicate)) {
            Ok(log) => (point.log_likelihood, point.log_posterior) = (log, log + log_prior),
            Err(error @ Error::NotFinite { .. }) => return Ok((point, Some(error))),
            Err(error) => return Err(error),
        }
        Ok((point, None))
    }
}

pub(super) struct Chain {
    rng: Rng,
    pub current: Point,
    /// The walk's step is `scale` · L ε, with L this packed lower triangle.
    factor: Vec<f64>,
    first_factor: Vec<f64>,
    scale: f64,
    shaped: bool,
    /// The positions of the warm-up.
    visited: Vec<Vec<f64>>,
    /// The points after it, and how many of them were moves.
    pub draws: Vec<Point>,
    pub accepted: usize,
    /// How many proposals the model refused, and its first reason.
    pub refused: usize,
    pub first_refusal: Option<Error>,
}

impl Chain {
    /// Starts at the best of a few draws from the prior and of the priors' own starts.
    pub fn start(problem: &Problem, mut rng: Rng) -> Result<Self> {
        let steps: Vec<f64> =
            problem.priors.iter().map(|prior| prior.first_step(&mut rng)).collect();
        let (mut best, mut reason) =
            (Point { log_posterior: f64::NEG_INFINITY, ..Point::default() }, None);
        for attempt in 0..STARTS.1 {
            let coordinate = |(prior, step): (&Prior, &f64)| match prior
                .start
                .map(|value| prior.coordinate(value))
            {
                Some(z) if z.is_finite() && attempt % STARTS.0 == 0 => {
                    z + step.min(0.1 * z.abs().max(1.0)) * rng.normal()
                }
                _ => prior.draw_coordinate(&mut rng),
            };
            let position = problem.priors.iter().zip(&steps).map(coordinate).collect();
            let (point, refusal) = problem.evaluate(position, rng.next_u64())?;
            reason = reason.or(refusal);
            if point.log_posterior > best.log_posterior {
                best = point;
            }
            if attempt + 1 >= STARTS.0 && best.log_posterior.is_finite() {
                let factor: Vec<f64> = lower_entries(steps.len())
                    .map(|(a, b)| if a == b { steps[a] } else { 0.0 })
                    .collect();
                let (visited, draws) = (Vec::new(), Vec::new());
                return Ok(Self {
                    rng,
                    current: best,
                    first_factor: factor.clone(),
                    factor,
                    scale: 1.0,
                    shaped: false,
                    visited,
                    draws,
                    accepted: 0,
                    refused: 0,
                    first_refusal: None,
                });
            }
        }
        let cause = reason.map_or("the data were impossible".into(), |error| error.to_string());
        Err(Error::invalid(
            "the priors",
            format!(
                "gave no start in {} draws ({cause}); narrow them to where the model works",
                STARTS.1
            ),
        ))
    }

    /// Estimates the likelihood at the current point afresh, after the number of particles changed.
    pub fn refresh(&mut self, problem: &Problem) -> Result<()> {
        let (point, _) = problem.evaluate(self.current.position.clone(), self.rng.next_u64())?;
        if point.log_posterior.is_finite() {
            self.current = point;
        }
        Ok(())
    }

    /// Forgets what the walk has learned. With far too few particles a chain sticks, and its steps
    /// shrink to nothing.
    pub fn restart_walk(&mut self) {
        (self.factor, self.scale, self.shaped) = (self.first_factor.clone(), 1.0, false);
        self.visited.clear();
    }

    /// One iteration. The walk adapts only in warm-up, so the draws come from one fixed kernel.
    pub fn advance(&mut self, problem: &Problem, warming_up: bool) -> Result<()> {
        let noise: Vec<f64> = self.current.position.iter().map(|_| self.rng.normal()).collect();
        let step =
            |(d, z): (usize, &f64)| z + self.scale * dot(&self.factor[triangle(d)..][..=d], &noise);
        let (proposed, refusal) = problem.evaluate(
            self.current.position.iter().enumerate().map(step).collect(),
            self.rng.next_u64(),
        )?;
        self.refused += usize::from(refusal.is_some());
        self.first_refusal = self.first_refusal.take().or(refusal);
        let chance = libm::exp(proposed.log_posterior - self.current.log_posterior).min(1.0);
        let accepted = self.rng.uniform() < chance;
        if accepted {
            self.current = proposed;
        }
        if warming_up {
            self.adapt(chance);
        } else {
            self.accepted += usize::from(accepted);
            self.draws.push(self.current.clone());
        }
        Ok(())
    }

    /// Tunes the scale at every iteration, and takes the shape from the later half of the history.
    fn adapt(&mut self, chance: f64) {
        self.visited.push(self.current.position.clone());
        let (count, dim) = (self.visited.len(), self.current.position.len());
        let gain = if self.shaped { 2.0 } else { 6.0 }
            / (count.min(if self.shaped { usize::MAX } else { 100 }) as f64 + 25.0).sqrt();
        self.scale *= libm::exp(gain * (chance - TARGET_ACCEPTANCE));
        let recent = &self.visited[count / 2..];
        if count.is_multiple_of(WINDOW)
            && recent.windows(2).filter(|pair| pair[0] != pair[1]).count() >= 8 + 3 * dim
        {
            let size = recent.len() as f64;
            let mean: Vec<f64> =
                (0..dim).map(|d| recent.iter().map(|z| z[d]).sum::<f64>() / size).collect();
            // Correlations are shrunk a little, since a short history overstates them.
            let shrink =
                |a: usize, b: usize| if a == b { 1.0 } else { size / (size + 5.0 * dim as f64) };
            let covariance = |a: usize, b: usize| {
                shrink(a, b)
                    * recent.iter().map(|z| (z[a] - mean[a]) * (z[b] - mean[b])).sum::<f64>()
                    / size
            };
            if let Some(factor) = Cholesky::new(dim, covariance) {
                self.factor = lower_entries(dim).map(|(a, b)| factor.at(a, b)).collect();
                self.scale = if std::mem::replace(&mut self.shaped, true) {
                    self.scale
                } else {
                    best_scale(dim)
                };
            }
        }
        if self.shaped {
            // A lucky estimate can hold a chain for long, which says nothing about the scale.
            self.scale = self.scale.clamp(0.4 * best_scale(dim), 1.5 * best_scale(dim));
        }
    }

    /// The mean position over the later half of the warm-up so far.
    pub fn centre(&self) -> Vec<f64> {
        let recent = &self.visited[self.visited.len() / 2..];
        let mean = |(d, &z): (usize, &f64)| {
            if recent.is_empty() {
                z
            } else {
                recent.iter().map(|z| z[d]).sum::<f64>() / recent.len() as f64
            }
        };
        self.current.position.iter().enumerate().map(mean).collect()
    }
}

/// The best scale of a random walk on a normal target (Roberts, Gelman and Gilks).
fn best_scale(dim: usize) -> f64 {
    2.38 / (dim as f64).sqrt()
}
