//! One chain of particle marginal Metropolis-Hastings.

use super::Prior;
use super::walk::Walk;
use crate::filter::log_likelihood;
use crate::{Error, Model, Result, Rng, Series, Settings};

use ndarray_rand::rand::RngCore;

/// The draws from the prior that a chain picks its start among, and the most that it tries.
const COMPARED_STARTS: usize = 16;
const MOST_STARTS: usize = 500;
/// A prior's own start is moved by at most this share of itself, so that chains differ.
const START_JITTER: f64 = 0.1;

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
    pub walk: Walk,
    /// The points after warm-up, each with whether it was a move.
    pub draws: Vec<(Point, bool)>,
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
        for attempt in 0..MOST_STARTS {
            let from_own = attempt % COMPARED_STARTS == 0;
            let coordinate = |(prior, step): (&Prior, &f64)| match prior.own_coordinate() {
                Some(z) if from_own => z + step.min(START_JITTER * z.abs().max(1.0)) * rng.normal(),
                _ => prior.draw_coordinate(&mut rng),
            };
            let position = problem.priors.iter().zip(&steps).map(coordinate).collect();
            let (point, refusal) = problem.evaluate(position, rng.next_u64())?;
            reason = reason.or(refusal);
            if point.log_posterior > best.log_posterior {
                best = point;
            }
            if attempt + 1 >= COMPARED_STARTS && best.log_posterior.is_finite() {
                let (walk, draws) = (Walk::new(steps), Vec::new());
                return Ok(Self {
                    rng,
                    current: best,
                    walk,
                    draws,
                    refused: 0,
                    first_refusal: None,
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

    /// Estimates the likelihood at the current point afresh, after the number of particles changed.
    pub fn refresh(&mut self, problem: &Problem) -> Result<()> {
        let (point, _) = problem.evaluate(self.current.position.clone(), self.rng.next_u64())?;
        if point.log_posterior.is_finite() {
            self.current = point;
        }
        Ok(())
    }

    /// One iteration. The walk adapts only in warm-up, so the draws come from one fixed kernel.
    pub fn advance(&mut self, problem: &Problem, warming_up: bool) -> Result<()> {
        let position = self.walk.propose(&self.current.position, &mut self.rng);
        let (proposed, refusal) = problem.evaluate(position, self.rng.next_u64())?;
        self.refused += usize::from(refusal.is_some());
        self.first_refusal = self.first_refusal.take().or(refusal);
        let chance = libm::exp(proposed.log_posterior - self.current.log_posterior).min(1.0);
        let accepted = self.rng.uniform() < chance;
        if accepted {
            self.current = proposed;
        }
        if warming_up {
            self.walk.adapt(&self.current.position, chance);
        } else {
            self.draws.push((self.current.clone(), accepted));
        }
        Ok(())
    }

    /// The mean position over the later half of the warm-up so far.
    pub fn centre(&self) -> Vec<f64> {
        self.walk.recent_mean().unwrap_or_else(|| self.current.position.clone())
    }
}
