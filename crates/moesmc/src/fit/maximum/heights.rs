//! What some runs at one point say of its log-likelihood, which is its height.

use crate::likelihood::rowwise::Rows;
use moesmc_core::special::ln_add;

/// A run that fails where others do not counts as having this variance.
const FAILED_VARIANCE: f64 = 10.0;

/// The log-likelihood of each group of rows. All are −∞ where the model fails.
pub(super) type Heights = Vec<f64>;

pub(super) fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len().max(1) as f64
}

/// The variance of the mean of some `values`.
pub(super) fn variance_of_mean(values: &[f64]) -> f64 {
    let (count, mean) = (values.len() as f64, mean(values));
    values.iter().map(|value| (value - mean).powi(2)).sum::<f64>()
        / (count * (count - 1.0)).max(1.0)
}

/// For each of so many `groups`, the log of the mean likelihood of some `runs`.
pub(super) fn heights_of(runs: &[Option<Rows>], groups: usize) -> Heights {
    let of_group = |group: usize| {
        let logs = runs.iter().flatten().map(|rows| rows.total_of(group));
        logs.reduce(ln_add).unwrap_or(f64::NEG_INFINITY) - libm::log(runs.len() as f64)
    };
    (0..groups).map(of_group).collect()
}

/// The variance of the height that some `runs` give.
pub(super) fn variance_of(runs: &[Option<Rows>]) -> f64 {
    let logs: Vec<f64> = runs.iter().flatten().map(Rows::total).collect();
    match logs.len() {
        0 => 0.0,
        count if count < runs.len() => variance_of_mean(&logs) + FAILED_VARIANCE / count as f64,
        _ => variance_of_mean(&logs),
    }
}
