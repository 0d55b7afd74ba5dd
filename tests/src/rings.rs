//! Models of many coupled units, in `tests/data/rings`, and their exact likelihoods.

use crate::exact::{normal, on_grid};
use moesmc::ndarray::{Array2, Axis};
use std::f64::consts::TAU;

/// A grid for one unit, which its walk does not leave. Its spacing is under half of an sd.
const REACH: f64 = 40.0;
const POINTS: usize = 240;

/// That of `wells.toml` at this `depth`, with its other parameters at 1.
pub fn wells(data: &Array2<f64>, depth: f64) -> f64 {
    let shifts = 2.0 * data.mean_axis(Axis(1)).unwrap().insert_axis(Axis(1));
    let of_unit = |series: Array2<f64>| {
        on_grid(
            &series,
            (-REACH..REACH, POINTS),
            |x| normal(x, 0.0, 1.0),
            |_, from, x| normal(x, from - depth * from.sin(), 1.0),
            |x, y| normal(y, x, 1.0),
        )
    };
    let reflected = data - &shifts;
    reflected.columns().into_iter().map(|unit| of_unit(unit.insert_axis(Axis(1)).to_owned())).sum()
}

/// That of `walks.toml` at this `rho`, with its other parameters at 1. The cosines and sines round
/// the ring are independent walks, and Hartley's transform takes them together.
pub fn walks(data: &Array2<f64>, rho: f64) -> f64 {
    let units = data.ncols();
    let angle = |k: usize, u: usize| TAU * (k * u) as f64 / units as f64;
    let of_wave = |k: usize| {
        let loading = |u: usize| rho.powi(u.min(units - u) as i32) * angle(k, u).cos();
        let step_variance = (0..units).map(loading).sum::<f64>().powi(2);
        let (mut mean, mut variance, mut total) = (0.0, 0.0, 0.0);
        for row in data.rows() {
            let part = |(u, y): (usize, &f64)| y * (angle(k, u).cos() + angle(k, u).sin());
            let y = row.iter().enumerate().map(part).sum::<f64>() / (units as f64).sqrt();
            variance += step_variance;
            total += normal(y, mean, variance + 1.0).ln();
            variance /= variance + 1.0;
            mean += variance * (y - mean);
        }
        total
    };
    (0..units).map(of_wave).sum()
}
