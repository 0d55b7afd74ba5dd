//! The models of a panel's units, as one.

use super::abilities::{Density, Guide, Internal, Multipliers, Observer, TransitionMean};
use super::context::Context;
use super::description::Description;
use super::model::Model;
use crate::error::{Result, require};
use moesmc_core::Rng;
use moesmc_core::hash::Hash;

/// Models that differ only in their parameters and their covariates' tables. It describes them, and
/// is never run itself: a run takes [one unit's](of_series), and a filter refuses the whole.
pub(crate) struct Units(pub Vec<Box<dyn Model>>);

/// The model of the series `part`, in a panel of `count`.
pub(crate) fn of_series(model: &dyn Model, part: usize, count: usize) -> Result<&dyn Model> {
    let Some(units) = model.units(Internal) else { return Ok(model) };
    let wanted = format!("{}, as the model has units", units.len());
    require(count == units.len(), "the number of series", &wanted, count)?;
    Ok(&*units[part])
}

impl Model for Units {
    fn units(&self, _: Internal) -> Option<&[Box<dyn Model>]> {
        Some(&self.0)
    }

    fn describe(&self) -> Description {
        let add = |hash: Hash, unit: &dyn Model| {
            hash.word(crc32fast::hash(unit.describe().identity().as_bytes()).into())
        };
        let all = self.0.iter().fold(Hash::default(), |hash, unit| add(hash, unit));
        let mut description = self.0[0].describe();
        description.identity += &format!(", first of {} units {:016x}", self.0.len(), all.0);
        description
    }

    fn dim(&self) -> usize {
        self.0[0].dim()
    }

    fn cost(&self) -> f64 {
        self.0[0].cost()
    }

    fn density(&self) -> Option<&dyn Density> {
        self.0[0].density()
    }

    fn transition_mean(&self) -> Option<&dyn TransitionMean> {
        self.0[0].transition_mean()
    }

    fn guide(&self) -> Option<&dyn Guide> {
        self.0[0].guide()
    }

    fn multipliers(&self) -> Option<&dyn Multipliers> {
        self.0[0].multipliers()
    }

    fn observer(&self) -> Option<&dyn Observer> {
        self.0[0].observer()
    }

    fn sample_initial(&self, _: Context, _: &mut Rng, state: &mut [f64]) {
        state.fill(f64::NAN);
    }

    fn sample_transition(&self, _: Context, _: &[f64], _: &mut Rng, state: &mut [f64]) {
        state.fill(f64::NAN);
    }

    fn log_likelihood(&self, _: Context, _: &[f64], _: &[f64]) -> f64 {
        f64::NAN
    }
}
