//! Observations over time.

use crate::Result;
use crate::error::require;
use ndarray::{Array2, ArrayView2};

/// Observations, and any covariates, with one row per time step. NaN marks a missing observation.
///
/// ```
/// let series = moesmc::Series::from(vec![1120.0, f64::NAN, 963.0]);
/// assert_eq!(series.len(), 3);
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct Series {
    len: usize,
    observations: Vec<f64>,
    covariates: Vec<f64>,
}

impl Series {
    /// A series without covariates.
    pub fn new(observations: ArrayView2<f64>) -> Self {
        Self {
            len: observations.nrows(),
            observations: observations.iter().copied().collect(),
            covariates: Vec::new(),
        }
    }

    /// Adds covariates, which need a row for each row of observations.
    pub fn with_covariates(mut self, covariates: ArrayView2<f64>) -> Result<Self> {
        require(
            covariates.nrows() == self.len,
            "the number of rows of covariates",
            &self.len.to_string(),
            covariates.nrows(),
        )?;
        self.covariates = covariates.iter().copied().collect();
        Ok(self)
    }

    /// The number of time steps.
    pub fn len(&self) -> usize {
        self.len
    }

    /// Whether there are no time steps.
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// The observation and the covariates of each time step.
    pub fn rows(&self) -> impl ExactSizeIterator<Item = (&[f64], &[f64])> {
        (0..self.len).map(|time| self.row(time))
    }

    pub(crate) fn row(&self, time: usize) -> (&[f64], &[f64]) {
        let (observed, known) =
            (self.observations.len() / self.len, self.covariates.len() / self.len);
        (
            &self.observations[time * observed..][..observed],
            &self.covariates[time * known..][..known],
        )
    }
}

impl From<Vec<f64>> for Series {
    fn from(observations: Vec<f64>) -> Self {
        Self { len: observations.len(), observations, covariates: Vec::new() }
    }
}

impl From<Array2<f64>> for Series {
    fn from(observations: Array2<f64>) -> Self {
        Self::new(observations.view())
    }
}
