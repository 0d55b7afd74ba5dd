//! Observations over time.

use crate::error::{Error, Result, require};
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
    /// In a panel, the first row of each series after the first.
    breaks: Vec<usize>,
}

impl Series {
    /// A series without covariates.
    pub fn new(observations: ArrayView2<f64>) -> Self {
        Self {
            len: observations.nrows(),
            observations: observations.iter().copied().collect(),
            covariates: Vec::new(),
            breaks: Vec::new(),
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

    /// Independent series that share a model. [`Replicates`](crate::Replicates) and
    /// [fits](crate::fit) run them in parallel, and add their log-likelihoods.
    ///
    /// ```
    /// use moesmc::{Replicates, Series, Settings, models};
    ///
    /// let nile = Series::from(vec![1120.0, 1160.0, 963.0]);
    /// let panel = Series::panel(&[nile.clone(), nile])?;
    /// let model = models::build("local-level", &[])?;
    /// let both = Replicates::run(&model, &panel, &Settings::new(), 1)?;
    /// assert!((both.log_mean() + 2.0 * 19.483).abs() < 0.1);
    /// # Ok::<(), moesmc::Error>(())
    /// ```
    pub fn panel(parts: &[Series]) -> Result<Self> {
        require(!parts.is_empty(), "the number of series in a panel", "at least 1", 0)?;
        let mut panel = Self::from(Vec::new());
        for part in parts {
            require(!part.is_empty(), "the length of each series in a panel", "at least 1", 0)?;
            if part.widths() != parts[0].widths() {
                return Err(Error::invalid(
                    "the series of a panel",
                    "must all have the same columns",
                ));
            }
            panel.breaks.extend((panel.len > 0).then_some(panel.len));
            panel.breaks.extend(part.breaks.iter().map(|row| panel.len + row));
            panel.observations.extend(&part.observations);
            panel.covariates.extend(&part.covariates);
            panel.len += part.len;
        }
        Ok(panel)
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

    pub(crate) fn part_count(&self) -> usize {
        self.breaks.len() + 1
    }

    /// The rows of one series of a panel.
    pub(crate) fn rows_of(&self, part: usize) -> impl ExactSizeIterator<Item = (&[f64], &[f64])> {
        let first = part.checked_sub(1).map_or(0, |before| self.breaks[before]);
        (first..self.breaks.get(part).copied().unwrap_or(self.len)).map(|time| self.row(time))
    }

    pub(crate) fn check_single(&self) -> Result<()> {
        let reason = "is several series; run each with a filter of its own, or all with Replicates";
        if self.breaks.is_empty() { Ok(()) } else { Err(Error::invalid("a panel", reason)) }
    }

    /// The number of observations in a row, and of covariates.
    fn widths(&self) -> (usize, usize) {
        (self.observations.len() / self.len, self.covariates.len() / self.len)
    }

    pub(crate) fn row(&self, time: usize) -> (&[f64], &[f64]) {
        let (observed, known) = self.widths();
        (
            &self.observations[time * observed..][..observed],
            &self.covariates[time * known..][..known],
        )
    }
}

impl From<Vec<f64>> for Series {
    fn from(observations: Vec<f64>) -> Self {
        Self { len: observations.len(), observations, covariates: Vec::new(), breaks: Vec::new() }
    }
}

impl From<Array2<f64>> for Series {
    fn from(observations: Array2<f64>) -> Self {
        Self::new(observations.view())
    }
}
