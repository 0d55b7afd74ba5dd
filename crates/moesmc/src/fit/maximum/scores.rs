//! What noisy runs show of the likelihood about a point, in the coordinates of a frame.

use super::curvature::Curvature;
use super::heights::{mean, variance_of_mean};
use super::layout::Layout;
use super::slopes::outer_product;
use moesmc_core::linalg::Matrix;

/// Taking the noise out of a squared score leaves at least this share of it.
const LEAST_SIGNAL: f64 = 0.25;

pub(super) struct Findings {
    pub height: f64,
    /// The variance of such a height.
    pub variance: f64,
    pub gradient: Vec<f64>,
    /// The sum of its entries' variances.
    pub noise: f64,
    /// Minus any second differences, each with its width.
    pub bends: Vec<(f64, f64)>,
    pub products: Products,
    /// The counted work of the runs, and of one particle of them.
    pub work: f64,
    pub particle_work: f64,
}

/// The outer product of the rows' scores, less its noise.
pub(super) struct Products {
    pub white: Curvature,
    /// Twice that noise at a width of 1. It is about the sum of the variances of a height's rows.
    pub row_variance: f64,
}

impl Products {
    /// For a group and a colour, `scores` gives the rows' scores in each run. They were taken at
    /// these `widths`.
    pub fn of(
        layout: &Layout,
        widths: &[f64],
        scores: impl Fn(usize, usize) -> Vec<Vec<f64>>,
    ) -> Self {
        let mut products = Self { white: Curvature::zero(layout.clone()), row_variance: 0.0 };
        for group in 0..layout.groups() {
            let colours = layout.local_colours(group);
            let each: Vec<_> = colours.iter().map(|&colour| scores(group, colour)).collect();
            let rows = each.iter().flatten().map(Vec::len).max().unwrap_or(0);
            let (means, noises): (Vec<_>, Vec<_>) =
                each.iter().map(|runs| averaged(runs, rows)).unzip();
            let block = outer_product(&means);
            let kept = |k: usize| (1.0 - noises[k] / block[(k, k)]).max(LEAST_SIGNAL).sqrt();
            products.white.blocks[group] = Matrix::from_fn(colours.len(), colours.len(), |a, b| {
                block[(a, b)] * kept(a) * kept(b)
            });
            let of_colour = |(&colour, noise): (&usize, &f64)| 2.0 * widths[colour].powi(2) * noise;
            products.row_variance +=
                mean(&Vec::from_iter(colours.iter().zip(&noises).map(of_colour)));
        }
        products
    }
}

/// The mean of some `runs` at each of so many `rows`, and the sum of those means' variances.
fn averaged(runs: &[Vec<f64>], rows: usize) -> (Vec<f64>, f64) {
    let at = |row: usize| Vec::from_iter(runs.iter().map(|run| run[row]));
    (
        (0..rows).map(|row| mean(&at(row))).collect(),
        (0..rows).map(|row| variance_of_mean(&at(row))).sum(),
    )
}
