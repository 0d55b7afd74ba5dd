//! What is known of the posterior at one place: from a run, or from the twin.

use super::hill::Hill;
use crate::likelihood::{Estimate, Run, Trouble};
use std::cmp::Ordering;
use std::sync::Arc;

/// A point and its estimated posterior.
#[derive(Clone, Debug)]
pub(super) struct Point {
    /// The unbounded coordinates.
    pub position: Vec<f64>,
    pub values: Vec<f64>,
    /// Of the position.
    pub log_prior: f64,
    pub log_likelihood: f64,
    /// The number of the run that gave it, or that of each unit's.
    pub replicates: Vec<u64>,
    /// Those of a panel, while the point may still move.
    pub units: Vec<Unit>,
}

impl Point {
    pub fn log_posterior(&self) -> f64 {
        let own: f64 = self.units.iter().map(|unit| unit.log_factor).sum();
        self.log_prior + self.log_likelihood + own
    }

    pub fn by_posterior(&self, other: &Self) -> Ordering {
        self.log_posterior().total_cmp(&other.log_posterior())
    }

    pub fn run(&self, is_wild: bool) -> Run<'_> {
        Run { values: &self.values, replicates: &self.replicates, is_wild }
    }

    pub fn estimated(mut self, estimate: Estimate) -> (Self, Trouble) {
        self.log_likelihood = estimate.log_likelihood();
        for (unit, &log) in self.units.iter_mut().zip(&estimate.parts) {
            unit.log_likelihood = log;
        }
        (self, estimate.trouble)
    }
}

/// One unit of a point.
#[derive(Clone, Debug)]
pub(super) struct Unit {
    /// The law of its own parameters, given the shared ones.
    pub hill: Arc<Hill>,
    /// The log of the prior of its parameters, over their chance of being drawn.
    pub log_factor: f64,
    pub log_likelihood: f64,
}

/// The twin's posterior at a position.
pub(super) struct Height {
    pub log_prior: f64,
    /// The parts of the log-likelihood, whose scores are nearly uncorrelated.
    pub terms: Vec<f64>,
    /// The counted work that it took.
    pub work: f64,
}

/// The log of the posterior, which is −∞ without a `height`.
pub(super) fn level(height: &Option<Height>) -> f64 {
    height.as_ref().map_or(f64::NEG_INFINITY, |it| it.log_prior + it.terms.iter().sum::<f64>())
}

/// The counted work of some `heights`.
pub(super) fn work_of(heights: &[Option<Height>]) -> f64 {
    heights.iter().flatten().map(|height| height.work).sum()
}
