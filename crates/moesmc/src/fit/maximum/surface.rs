//! A quadratic fitted to noisy log-likelihoods, and its highest point within bounds.

use moesmc_core::Rng;
use moesmc_core::linalg::{Cholesky, dot, eigen, lower_entries, packed, triangle};
use ndarray::Array2;

/// A fit needs this many points for each of its terms.
const LEAST_PER_TERM: usize = 2;
/// The share by which a diagonal is raised, so that rounding cannot spoil a factor.
const RIDGE: f64 = 1e-11;

/// The factor of a positive semidefinite matrix on some of its `coordinates`.
pub(super) fn factor(matrix: &Array2<f64>, coordinates: &[usize]) -> Option<Cholesky> {
    Cholesky::new(coordinates.len(), |a, b| {
        matrix[[coordinates[a], coordinates[b]]] * if a == b { 1.0 + RIDGE } else { 1.0 }
    })
}

/// A normal law of offsets δ with the precision L Lᵀ. Its own units are t = Lᵀδ.
pub(super) struct Design {
    factor: Cholesky,
    lower: Array2<f64>,
}

impl Design {
    /// On some `coordinates` of a `precision`.
    pub fn new(precision: &Array2<f64>, coordinates: &[usize]) -> Option<Self> {
        let (factor, dim) = (factor(precision, coordinates)?, coordinates.len());
        let lower =
            Array2::from_shape_fn((dim, dim), |(a, b)| if a >= b { factor.at(a, b) } else { 0.0 });
        Some(Self { factor, lower })
    }

    fn dim(&self) -> usize {
        self.lower.nrows()
    }

    /// L t, which turns a slope in its units into one in δ.
    pub fn slope(&self, t: &[f64]) -> Vec<f64> {
        (0..self.dim()).map(|a| (0..=a).map(|b| self.lower[[a, b]] * t[b]).sum()).collect()
    }

    pub fn whiten(&self, offset: &[f64]) -> Vec<f64> {
        (0..self.dim())
            .map(|b| (b..self.dim()).map(|a| self.lower[[a, b]] * offset[a]).sum())
            .collect()
    }

    pub fn draw(&self, rng: &mut Rng) -> Vec<f64> {
        let t: Vec<f64> = (0..self.dim()).map(|_| rng.normal()).collect();
        self.factor.solve(&self.slope(&t))
    }

    /// The curvature in δ of `surface`, with each eigenvalue changed by `bound`.
    pub fn curvature(&self, surface: &Surface, bound: impl Fn(f64) -> f64) -> Array2<f64> {
        let axes: Vec<(f64, Vec<f64>)> =
            surface.axes.iter().map(|(value, axis)| (bound(*value), self.slope(axis))).collect();
        Array2::from_shape_fn(self.lower.dim(), |(a, b)| {
            axes.iter().map(|(value, axis)| value * axis[a] * axis[b]).sum()
        })
    }

    pub fn log_determinant(&self) -> f64 {
        2.0 * (0..self.dim()).map(|d| libm::log(self.lower[[d, d]])).sum::<f64>()
    }
}

/// ℓ(t) ≈ `height` + `slope` · t − ½ tᵀHt.
pub(super) struct Surface {
    pub height: f64,
    pub slope: Vec<f64>,
    /// The eigenvalues and eigenvectors of H.
    pub axes: Vec<(f64, Vec<f64>)>,
    /// The variance about it.
    pub residual: f64,
}

pub(super) fn terms(dim: usize) -> usize {
    1 + dim + triangle(dim)
}

impl Surface {
    /// By least squares, if there are enough `points`. Skew tilts the slope over a wide design.
    /// `with_skew`, the terms t |t|² take that up, at the price of a noisier slope.
    pub fn fit(dim: usize, points: &[(Vec<f64>, f64)], with_skew: bool) -> Option<Self> {
        let count = terms(dim) + if with_skew { dim } else { 0 };
        let level = points.first().filter(|_| points.len() >= LEAST_PER_TERM * count)?.1;
        let features = |t: &[f64]| -> Vec<f64> {
            let products =
                lower_entries(dim).map(|(a, b)| if a == b { -0.5 } else { -1.0 } * t[a] * t[b]);
            let cubes = t.iter().map(|own| own * dot(t, t));
            [1.0]
                .into_iter()
                .chain(t.iter().copied())
                .chain(products)
                .chain(cubes)
                .take(count)
                .collect()
        };
        let rows: Vec<(Vec<f64>, f64)> =
            points.iter().map(|(t, log)| (features(t), log - level)).collect();
        let gram = Cholesky::new(count, |a, b| rows.iter().map(|(row, _)| row[a] * row[b]).sum())?;
        let right: Vec<f64> =
            (0..count).map(|a| rows.iter().map(|(row, log)| row[a] * log).sum()).collect();
        let fitted = gram.solve(&right);
        let squares: f64 = rows.iter().map(|(row, log)| (log - dot(row, &fitted)).powi(2)).sum();
        squares.is_finite().then(|| Self {
            height: level + fitted[0],
            slope: fitted[1..=dim].to_vec(),
            axes: eigen(dim, |a, b| fitted[1 + dim + packed(a, b)]),
            residual: squares / (rows.len() - count) as f64,
        })
    }

    pub fn at(&self, t: &[f64]) -> f64 {
        let bend: f64 = self.axes.iter().map(|(value, axis)| value * dot(axis, t).powi(2)).sum();
        self.height + dot(&self.slope, t) - 0.5 * bend
    }
}

/// The gradient of `slope` · δ − ½ δᵀ `curvature` δ.
pub(super) fn gradient(slope: &[f64], curvature: &Array2<f64>, step: &[f64]) -> Vec<f64> {
    let bend = |a: usize| (0..step.len()).map(|b| curvature[[a, b]] * step[b]).sum::<f64>();
    (0..step.len()).map(|a| slope[a] - bend(a)).collect()
}

/// Where that function is highest, with each coordinate of δ in its `room` about 0. It frees a
/// coordinate whose gradient points inwards, and takes Newton's step on the free ones as far as the
/// first wall.
pub(super) fn highest(
    slope: &[f64],
    curvature: &Array2<f64>,
    room: &[[f64; 2]],
) -> Option<Vec<f64>> {
    let (mut step, mut free) = (vec![0.0; slope.len()], (0..slope.len()).collect::<Vec<usize>>());
    for _ in 0..terms(slope.len()) * LEAST_PER_TERM {
        let pull = gradient(slope, curvature, &step);
        let newton =
            factor(curvature, &free)?.solve(&free.iter().map(|&d| pull[d]).collect::<Vec<_>>());
        let wall = |k: usize| room[free[k]][usize::from(newton[k] > 0.0)];
        let reaches = (0..free.len()).map(|k| (k, ((wall(k) - step[free[k]]) / newton[k]).abs()));
        let first = reaches.filter(|reach| reach.1 < 1.0).min_by(|a, b| a.1.total_cmp(&b.1));
        free.iter()
            .zip(&newton)
            .for_each(|(&d, change)| step[d] += first.map_or(1.0, |it| it.1) * change);
        if let Some((k, _)) = first {
            step[free[k]] = wall(k);
            free.remove(k);
            continue;
        }
        let pull = gradient(slope, curvature, &step);
        let is_pulled_in =
            |d: &usize| !free.contains(d) && step[*d] != room[*d][usize::from(pull[*d] > 0.0)];
        let Some(freed) = (0..slope.len()).find(is_pulled_in) else { break };
        free.push(freed);
    }
    Some(step)
}
