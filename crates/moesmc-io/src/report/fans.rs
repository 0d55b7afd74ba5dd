//! Samples over rows, as a fan chart.

use crate::plot::chart::{BLUE, Chart, Layer, MOST_POINTS, MOST_VALUES, Points};
use moesmc::Sample;
use moesmc::jobs::JobResult;

/// The quantiles that bound a fan's bands, from the outside in, and then its line.
const FAN: [f64; 7] = [0.025, 0.975, 0.1, 0.9, 0.25, 0.75, 0.5];

/// Adds to each of the `charts` the fan of its coordinate of `samples`, the first of which lies at
/// x = `first`.
pub fn with_fans(charts: Vec<Chart>, samples: &[&Sample], first: usize) -> JobResult<Vec<Chart>> {
    let drawn = samples.iter().enumerate().step_by(samples.len().div_ceil(MOST_POINTS).max(1));
    let mut rows = drawn
        .map(|(row, sample)| Ok(((first + row) as f64, sample.quantiles(&FAN)?)))
        .collect::<JobResult<Vec<_>>>()?;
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
    Ok(charts.into_iter().take(MOST_VALUES).enumerate().map(fan).collect())
}
