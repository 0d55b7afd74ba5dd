//! A likelihood in closed form, on which the samplers are tested without a filter.

use super::estimator::Estimator;
use super::{Demand, Estimate, Likelihood, PathRun};
use crate::error::Result;
use crate::identity::Identity;
use crate::sample::Sample;
use moesmc_engine::{Key, Ranks};

/// The log-likelihood that a function gives.
pub(crate) struct Exact<F>(F, Ranks);

impl<F: Fn(&[f64]) -> f64 + Sync> Exact<F> {
    pub fn new(log_likelihood: F) -> Self {
        Self(log_likelihood, Ranks::default())
    }
}

impl<F: Fn(&[f64]) -> f64 + Sync> Likelihood for Exact<F> {
    fn estimate(&self, _: &Estimator, values: &[f64], _: u64) -> Result<Estimate> {
        Ok(Estimate::exactly(self.0(values)))
    }

    fn tune(&self, _: &Demand) -> Result<(Estimator, f64)> {
        Ok((Estimator::unplanned(1), 0.0))
    }

    fn restore(&self, estimator: Estimator) -> Result<Estimator> {
        Ok(estimator)
    }

    fn can_be_wary(&self) -> bool {
        false
    }

    fn states(&self, _: &Estimator, _: &[PathRun]) -> Result<Vec<Sample>> {
        Ok(Vec::new())
    }

    fn identity(&self, _: &[f64]) -> Result<Identity> {
        Ok(Identity::new())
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
