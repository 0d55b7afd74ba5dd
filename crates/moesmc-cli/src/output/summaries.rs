//! Samples over rows, as columns of a table and as a fan chart.

use super::trace::MOST_SERIES;
use super::{number, quantile_name, text};
use crate::failure::Result;
use crate::plot::{BLUE, Chart, Layer, Points};
use moesmc::Sample;

/// The quantiles that bound a fan's bands, from the outside in, and then its line.
const FAN: [f64; 7] = [0.025, 0.975, 0.1, 0.9, 0.25, 0.75, 0.5];
/// About the most rows that a chart has room for.
const MOST_DRAWN: usize = 600;

/// The columns that describe a sample of these named values.
pub struct Summaries<'a> {
    pub names: &'a [String],
    pub quantiles: &'a [f64],
}

impl Summaries<'_> {
    pub fn moment_headings(&self) -> impl Iterator<Item = String> {
        self.names
            .iter()
            .flat_map(|name| ["mean", "sd"].map(|kind| text(&format!("{kind}_{name}"))))
    }

    pub fn quantile_headings(&self) -> impl Iterator<Item = String> {
        self.names
            .iter()
            .flat_map(|name| self.quantiles.iter().map(move |&p| quantile_name(p, name)))
    }

    pub fn headings(&self) -> impl Iterator<Item = String> {
        self.moment_headings().chain(self.quantile_headings())
    }

    pub fn moments(sample: &Sample) -> impl Iterator<Item = String> + use<> {
        sample
            .mean()
            .into_iter()
            .zip(sample.variance())
            .flat_map(|(mean, variance)| [number(mean), number(variance.sqrt())])
    }

    pub fn quantile_cells(&self, sample: &Sample) -> Result<Vec<String>> {
        Ok(sample.quantiles(self.quantiles)?.t().iter().map(|&quantile| number(quantile)).collect())
    }

    pub fn cells(&self, sample: &Sample) -> Result<impl Iterator<Item = String> + use<>> {
        Ok(Self::moments(sample).chain(self.quantile_cells(sample)?))
    }
}

/// Adds to each of the `charts` the fan of its coordinate of `samples`, the first of which lies at
/// x = `first`.
pub fn with_fans(charts: Vec<Chart>, samples: &[&Sample], first: usize) -> Result<Vec<Chart>> {
    let drawn = samples.iter().enumerate().step_by(samples.len().div_ceil(MOST_DRAWN).max(1));
    let mut rows = drawn
        .map(|(row, sample)| Ok(((first + row) as f64, sample.quantiles(&FAN)?)))
        .collect::<Result<Vec<_>>>()?;
    // One row alone would have no width.
    if let [(x, only)] = &rows[..] {
        rows = vec![(x - 0.5, only.clone()), (x + 0.5, only.clone())];
    }
    let fan = |(d, chart): (usize, Chart)| {
        let curve = |k: usize| -> Points {
            rows.iter().map(|(x, quantiles)| (*x, quantiles[[k, d]])).collect()
        };
        let bands = ["95%, 80% and 50%", "", ""].into_iter().enumerate();
        let banded = bands.fold(chart, |chart, (k, name)| {
            chart.with(Layer::band(name, BLUE, curve(2 * k), curve(2 * k + 1)))
        });
        banded.with(Layer::line("median", BLUE, curve(FAN.len() - 1)))
    };
    Ok(charts.into_iter().take(MOST_SERIES).enumerate().map(fan).collect())
}
