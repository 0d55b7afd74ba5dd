//! A standard normal law times a Gaussian likelihood, which needs no quadrature.

use super::quadrature::Tilted;
use moesmc_core::linalg::{Matrix, dot, eigen, lower_entries, packed};

/// Differences of a likelihood with more precision than this would lose too many digits.
const MOST_PRECISION: f64 = 1e5;
/// It is a quadratic if one gives it within this share of its size: at the new mean, and at these
/// multiples of a point that lies off every axis.
const ROUNDING: f64 = 1e-11;
const CHECKS: [f64; 2] = [3.0, -2.0];

/// For the `log_likelihoods` at points with so many `coordinates`, which have a row each: the turn
/// to the axes on which the result is a product, its law along each, and the log of its mass.
/// `None` unless they are a concave quadratic.
pub(super) fn tilt(
    coordinates: usize,
    mut log_likelihoods: impl FnMut(&Matrix) -> Option<Vec<f64>>,
) -> Option<(Matrix, Vec<Tilted>, f64)> {
    // The origin; forwards along each axis; and forwards along each pair, or backwards along one.
    let mut points = Matrix::from_fn(1 + coordinates, coordinates, |k, i| f64::from(k == i + 1));
    for (a, b) in lower_entries(coordinates) {
        let sign = if a == b { -1.0 } else { 1.0 };
        points.push(&Vec::from_iter((0..coordinates).map(|i| sign * f64::from(i == a || i == b))));
    }
    let logs = log_likelihoods(&points).filter(|logs| logs.iter().all(|log| log.is_finite()))?;
    let rise = |a: usize| logs[1 + a] - logs[0];
    let of_pair = |a: usize, b: usize| logs[1 + coordinates + packed(a, b)] - logs[0];
    let slopes: Vec<f64> = (0..coordinates).map(|a| 0.5 * (rise(a) - of_pair(a, a))).collect();
    let found = eigen(coordinates, |a, b| match a == b {
        true => -(rise(a) + of_pair(a, a)),
        false => rise(a) + rise(b) - of_pair(a, b),
    });
    let size = logs.iter().fold(1.0, |size, log| log.abs().max(size));
    found.iter().all(|it| (-ROUNDING * size..MOST_PRECISION).contains(&it.0)).then_some(())?;
    let turn = Matrix::from_fn(coordinates, coordinates, |i, j| found[i].1[j]);
    let axis = |((precision, _), slope): (&(f64, Vec<f64>), f64)| {
        let variance = 1.0 / (1.0 + precision);
        Tilted { log_mass: 0.0, mean: variance * slope, sd: variance.sqrt(), misfit: 0.0 }
    };
    let axes: Vec<Tilted> = found.iter().zip(turn.apply(&slopes)).map(axis).collect();

    let mean = turn.combine(&Vec::from_iter(axes.iter().map(|axis| axis.mean)));
    let mut checks =
        Matrix::from_fn(CHECKS.len(), coordinates, |k, i| CHECKS[k] / (1 + i % 3) as f64);
    checks.push(&mean);
    let checked = log_likelihoods(&checks)?;
    let is_foreseen = |(point, log): (&[f64], &f64)| {
        let bend: f64 =
            found.iter().map(|(precision, axis)| precision * dot(axis, point).powi(2)).sum();
        let error = logs[0] + dot(&slopes, point) - 0.5 * bend - log;
        error.abs() <= ROUNDING * size * (1.0 + dot(point, point))
    };
    checks.rows().zip(&checked).all(is_foreseen).then_some(())?;
    // Laplace's formula is exact here, and cancels nothing.
    let log_sds: f64 = axes.iter().map(|axis| libm::log(axis.sd)).sum();
    Some((turn, axes, checked[CHECKS.len()] - 0.5 * dot(&mean, &mean) + log_sds))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::math::log_normal;

    fn under(log_likelihood: impl Fn(&[f64]) -> f64) -> Option<f64> {
        tilt(2, |points| Some(points.rows().map(&log_likelihood).collect())).map(|found| found.2)
    }

    #[test]
    fn a_normal_observation_of_a_sum_is_exact_and_no_other_is_taken() {
        let log_mass = under(|x| log_normal(7.0, x[0] + 2.0 * x[1], 2.0)).unwrap();
        assert!((log_mass - log_normal(7.0, 0.0, 3.0)).abs() < 1e-12);
        assert!(under(|x| -(1.0 + (x[0] - 1.0).powi(2)).ln()).is_none());
        assert!(under(|x| x[0] * x[0]).is_none());
    }
}
