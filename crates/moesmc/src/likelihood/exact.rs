//! A likelihood in closed form, on which the samplers are tested without a filter.

use super::estimator::{Anchor, Estimator, Tuned};
use super::{Demand, Estimate, Likelihood, PathRun, Run, Traced};
use crate::error::Result;
use crate::identity::Identity;
use crate::sample::Sample;
use crate::twin::sets::{Likeness, Rows};
use moesmc_engine::{Key, Ranks};

/// The log-likelihood that a function gives.
pub(crate) struct Exact<F>(F, Ranks);

impl<F: Fn(&[f64]) -> f64 + Sync> Exact<F> {
    pub fn new(log_likelihood: F) -> Self {
        Self(log_likelihood, Ranks::default())
    }
}

impl<F: Fn(&[f64]) -> f64 + Sync> Likelihood for Exact<F> {
    fn estimate(&self, _: &Estimator, runs: &[Run]) -> Result<Vec<Estimate>> {
        Ok(runs.iter().map(|run| Estimate::exactly(self.0(run.values))).collect())
    }

    fn anchor_at(&self, _: &[f64]) -> Result<Anchor> {
        Ok(Anchor::default())
    }

    fn twin_near(&self, _: &[f64]) -> Likeness {
        Likeness::default()
    }

    fn approximate(&self, _: &Likeness, points: &[Vec<f64>]) -> Result<Vec<Option<Rows>>> {
        let rows = |log: f64| Rows { parts: vec![vec![log]], is_exact: true, work: 1.0 };
        let of_point = |point: &Vec<f64>| Some(self.0(point)).filter(|it| it.is_finite()).map(rows);
        Ok(points.iter().map(of_point).collect())
    }

    fn tune(&self, _: &Demand) -> Result<Tuned> {
        Ok(Tuned { estimator: Estimator::unplanned(1), variance: 0.0, work: 0.0, fixed_work: 0.0 })
    }

    fn paths(&self, _: &Estimator, _: &[PathRun], _: Traced) -> Result<Vec<Sample>> {
        Ok(Vec::new())
    }

    fn identity(&self, _: &[f64]) -> Result<Identity> {
        Ok(Identity::new())
    }

    fn lengths(&self) -> Vec<usize> {
        vec![1]
    }

    fn fixed_particles(&self) -> Option<usize> {
        None
    }

    fn key(&self) -> Key {
        Key::new(1, 0)
    }

    fn ranks(&self) -> &Ranks {
        &self.1
    }

    fn check_ranks_go_on(&self) -> Result<()> {
        Ok(())
    }
}
