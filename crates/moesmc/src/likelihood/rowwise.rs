//! A likelihood that can be had row by row, whose differences give each row's score.

use super::Likelihood;
use super::wandering::{Spread, Wandered};
use crate::error::{Error, Result};
use crate::filter::plan::Plan;
use crate::replicates::Replicates;
use crate::twin::sets::Likeness;
use moesmc_engine::Key;

pub(crate) use crate::twin::sets::Rows;

/// What a search for the maximum sees of the model, the data and the filter.
pub(crate) trait Rowwise: Likelihood {
    /// Whether the model takes these values. It is far cheaper than a run.
    fn accepts(&self, values: &[f64]) -> bool;

    /// Why it does not, or why it fails at them.
    fn refusal(&self, values: &[f64]) -> Option<Error>;

    /// The twin's rows. `None` if there is no twin, or the model fails.
    fn twin_rows(&self, likeness: &Likeness, values: &[f64]) -> Result<Option<Rows>>;

    /// Whether runs confirm that the twin is the model itself at these values.
    fn is_exact_at(&self, values: &[f64]) -> Result<bool>;

    /// A plan for runs near these values, if looking ahead gains anything, and the counted work of
    /// finding that out.
    fn plan_at(&self, values: &[f64]) -> Result<(Option<Plan>, f64)>;

    /// The rows of run number `replicate`, with any plan and so many particles. `None` if the model
    /// fails, or the data are impossible.
    fn run_rows(
        &self,
        with: (&Option<Plan>, usize),
        values: &[f64],
        replicate: u64,
    ) -> Result<Option<Rows>>;

    /// The scores of series number `part`, from a filter of so many `particles` whose parameters
    /// have this `spread`. `None` if they cannot differ by particle, or the model fails.
    fn wander(
        &self,
        at: (&[f64], &Spread),
        part: usize,
        with: (usize, Key),
    ) -> Result<Option<Wandered>>;

    /// Runs that no search has used. Unless they `may_stop`, they are made even after a stop.
    fn fresh_runs(
        &self,
        values: &[f64],
        size: Size,
        replicate: u64,
        may_stop: bool,
    ) -> Result<Fresh>;
}

/// How many runs to make, and of how many particles unless the user has fixed those.
#[derive(Clone, Copy)]
pub(crate) struct Size {
    pub runs: usize,
    pub particles: usize,
}

/// A close estimate of the likelihood.
pub(crate) struct Fresh {
    pub replicates: Replicates,
    pub standard_error: Option<f64>,
    pub particles: usize,
}
