//! How each observation ranks in its one-step forecast, for a report.

use crate::plot::chart::{BLUE, Chart, GREY, Layer, MOST_VALUES};
use moesmc::Calibration;
use moesmc::jobs::internal::Foreseen;
use serde::{Deserialize, Serialize};

/// Only this many rows are forecast, which bounds the time and the memory.
const MOST_ROWS: usize = 5000;
const RANK_BINS: usize = 10;

/// The ranks of each observed value among its forecast's draws. It is stored in checkpoints, so its
/// fields are part of their format.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Ranks {
    rows: usize,
    values: Vec<Vec<f64>>,
}

impl Ranks {
    /// How many more rows it has room for.
    pub fn room(&self) -> usize {
        MOST_ROWS.saturating_sub(self.rows)
    }

    pub fn add(&mut self, Foreseen { bands, ranks }: &Foreseen) {
        self.values.resize(self.values.len().max(bands.len().min(MOST_VALUES)), Vec::new());
        let seen = self.values.iter_mut().zip(ranks).filter(|(_, rank)| !rank.is_nan());
        seen.for_each(|(own, &rank)| own.push(rank));
        self.rows += usize::from(!bands.is_empty());
    }

    fn checked<'a>(
        &'a self,
        names: &'a [String],
    ) -> impl Iterator<Item = (&'a String, &'a [f64], Calibration)> {
        names
            .iter()
            .zip(&self.values)
            .filter_map(|(name, ranks)| Some((name, &ranks[..], Calibration::new(ranks)?)))
    }

    /// How the forecasts of the values with these `names` are wrong.
    pub fn warnings(&self, names: &[String]) -> Vec<String> {
        let misses = self
            .checked(names)
            .flat_map(|(name, _, check)| check.misses.into_iter().map(move |miss| (name, miss)));
        misses.map(|(name, miss)| format!("the one-step forecasts of {name} {miss}")).collect()
    }

    pub fn remarks(&self, names: &[String]) -> Vec<String> {
        let remark = |(name, _, check): (&String, _, Calibration)| {
            format!(
                "Calibration of {name}: {:.0}% of {} rows fell in their forecast's central 90%. \
                 Their normal scores have a mean of {:.2}, an sd of {:.2} and a correlation with \
                 the last of {:.2}; a right model gives about 0, 1 and 0.",
                100.0 * check.covered,
                check.rows,
                check.mean,
                check.sd,
                check.correlation
            )
        };
        let cut = (self.rows == MOST_ROWS)
            .then(|| format!("Only the first {MOST_ROWS} rows are forecast."));
        self.checked(names).map(remark).chain(cut).collect()
    }

    /// A histogram of each value's ranks.
    pub fn charts(&self, names: &[String]) -> Vec<Chart> {
        let chart = |(name, ranks, _): (&String, &[f64], _)| {
            Chart::new(
                &format!("Calibration of {name}"),
                "rank of the observation in its one-step forecast",
                "density",
            )
            .with(Layer::histogram("", BLUE, ranks, (0.0, 1.0), RANK_BINS))
            .with(Layer::line("a right model", GREY, vec![(0.0, 1.0), (1.0, 1.0)]))
        };
        self.checked(names).map(chart).collect()
    }
}
