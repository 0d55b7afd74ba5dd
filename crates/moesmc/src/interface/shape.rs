//! A model's checked description, and the checks of a row against it.

use super::abilities::Internal;
use super::context::Context;
use super::curve::Curve;
use super::description::Description;
use super::model::Model;
use crate::error::{Error, Result, require};
use moesmc_core::hash::Hash;
use std::sync::Arc;

/// A model's description, once it is known to be usable.
#[derive(Clone, Debug)]
pub(crate) struct Shape {
    pub description: Arc<Description>,
    /// The place of a row's time among its covariates.
    clock: Option<usize>,
}

impl Shape {
    pub fn of(model: &dyn Model) -> Result<Self> {
        if model.units(Internal).is_some() {
            let reason =
                "differs between the units of a panel; run it by a job, or with Replicates";
            return Err(Error::invalid("the model", reason));
        }
        let (dim, cost, description) = (model.dim(), model.cost(), model.describe());
        require(dim > 0, "the model's dimension", "at least 1", 0)?;
        require(cost > 0.0 && cost.is_finite(), "the model's cost", "positive and finite", cost)?;
        if let Some(d) = description.angles.iter().find(|&&d| d >= dim) {
            return Err(Error::invalid(
                "an angle's coordinate",
                format!("must be below {dim}, not {d}"),
            ));
        }
        let timeline = description.timing();
        let clock = timeline.map(|it| it.check(dim, description.covariate_names())).transpose()?;
        Ok(Self { description: Arc::new(description), clock })
    }

    pub fn angles(&self) -> &[usize] {
        &self.description.angles
    }

    pub fn reset(&self) -> &[usize] {
        self.description.timing().map_or(&[], |timeline| &timeline.reset)
    }

    pub fn is_timed(&self) -> bool {
        self.clock.is_some()
    }

    /// The time of a row, for a model with a timeline.
    pub fn time_of(&self, covariates: &[f64]) -> Option<f64> {
        covariates.get(self.clock?).copied()
    }

    fn curves(&self) -> &[(String, Curve)] {
        self.description.timing().map_or(&[], |timeline| &timeline.curves)
    }

    /// Runs `work` in the context of the row `at`, for the time `dt` from `now`.
    pub fn during<T>(
        &self,
        at: Context,
        (now, dt): (f64, f64),
        work: impl FnOnce(Context) -> T,
    ) -> T {
        if self.curves().is_empty() {
            return work(Context { now, dt, ..at });
        }
        let tabled = self.curves().iter().map(|(_, curve)| curve.at(now).unwrap_or(f64::NAN));
        let covariates: Vec<f64> = at.covariates.iter().copied().chain(tabled).collect();
        work(Context { now, dt, covariates: &covariates, time: at.time })
    }

    /// Adds a row's data to a hash, with the covariates' tables up to its time.
    pub fn hash_row(&self, hash: Hash, observation: &[f64], covariates: &[f64]) -> Hash {
        let hash = hash.word(observation.len() as u64).floats(observation).floats(covariates);
        let time = self.time_of(covariates).unwrap_or(f64::NAN);
        self.curves().iter().fold(hash, |hash, (_, curve)| curve.hash_until(time, hash))
    }

    pub(super) fn find_covariate(
        &self,
        at: Context,
        is_wrong: fn(f64) -> bool,
        problem: &str,
    ) -> Option<Error> {
        let index = at.covariates.iter().position(|&value| is_wrong(value))?;
        let name = self.description.covariate_names().get(index).cloned();
        let name = name.unwrap_or_else(|| index.to_string());
        Some(Error::Data { step: at.time, reason: format!("covariate {name} {problem}") })
    }

    /// Blames a NaN from the model on a missing covariate, if there is one. It is no error until
    /// it is used: the first row's time gap, for one, never is.
    pub fn explain(&self, at: Context, error: Error) -> Error {
        let missing = || self.find_covariate(at, f64::is_nan, "is missing, and the model gave NaN");
        matches!(error, Error::NotFinite { value, .. } if value.is_nan())
            .then(missing)
            .flatten()
            .unwrap_or(error)
    }
}
