//! Coordinates in which a curved posterior is nearly a standard normal law.
//!
//! A position is first whitened, to u along its principal axes, the widest first. Each axis is then
//! straightened by a quadratic in the wider ones: yⱼ = aⱼ uⱼ + qⱼ(u₁, …, uⱼ₋₁). That can be undone
//! axis by axis, and its Jacobian is the product of the aⱼ.

use super::hill::Hill;
use moesmc_core::linalg::{Matrix, dot, eigen, lower_entries, triangle};

// These three are part of a checkpoint's format.
/// The most axes whose products are terms.
const BENDING_AXES: usize = 12;
/// In a product, an axis counts for at most this many sds, so the far tails stay straight.
const REACH: f64 = 4.0;
/// Under a flat prior a logit z has exponential tails. With this c, c asinh(z / c) has nearly
/// normal ones.
const LOGIT_SCALE: f64 = 3.2;

/// The map from a position to u.
#[derive(Clone)]
pub(super) struct Whitening {
    /// Which coordinates are logits, and are drawn in first.
    pub are_logits: Vec<bool>,
    /// The normal law of the results, and the inverse of its axes.
    pub hill: Hill,
    pub readings: Matrix,
}

#[derive(Clone)]
pub(super) struct Chart {
    pub whitening: Whitening,
    /// For each yⱼ, the coefficients of the [`terms`].
    pub coefficients: Matrix,
}

/// 1, each of some `white` coordinates, and their products less the means of those.
pub(super) fn terms(white: &[f64]) -> Vec<f64> {
    let near = |axis: usize| white[axis].clamp(-REACH, REACH);
    let product = |(a, b)| near(a) * near(b) - f64::from(a == b);
    let products = lower_entries(white.len().min(BENDING_AXES)).map(product);
    [1.0].into_iter().chain(white.iter().copied()).chain(products).collect()
}

pub(super) fn term_count(dim: usize) -> usize {
    1 + dim + triangle(dim.min(BENDING_AXES))
}

/// Whether the coordinate of this `axis` may use a `term`, with so many axes in all.
pub(super) fn may_use(axis: usize, term: usize, dim: usize) -> bool {
    term.checked_sub(1 + dim).map_or(term <= 1 + axis, |product| product < triangle(axis))
}

/// A `position` with its logits drawn in, and the log of the Jacobian of that.
fn drawn_in(position: &[f64], are_logits: &[bool]) -> (Vec<f64>, f64) {
    let (mut values, mut log_jacobian) = (position.to_vec(), 0.0);
    for (value, _) in values.iter_mut().zip(are_logits).filter(|it| *it.1) {
        let ratio = *value / LOGIT_SCALE;
        *value = LOGIT_SCALE * libm::asinh(ratio);
        log_jacobian -= 0.5 * libm::log1p(ratio * ratio);
    }
    (values, log_jacobian)
}

impl Whitening {
    /// For some `positions` with these `shares` of the mass, unless they lie in a plane.
    pub fn of(positions: &[&[f64]], shares: &[f64], are_logits: &[bool]) -> Option<Self> {
        let (dim, count) = (are_logits.len(), positions.len());
        let values = positions.iter().flat_map(|it| drawn_in(it, are_logits).0).collect();
        let values = Matrix::from_values(dim, values)?;
        let centre = values.combine(shares);
        let gaps =
            Matrix::from_fn(dim, count, |d, k| shares[k].sqrt() * (values[(k, d)] - centre[d]));
        let covariance = gaps.times_transposed(&gaps);
        let sds: Vec<f64> = (0..dim).map(|d| covariance[(d, d)].sqrt()).collect();
        let mut found = eigen(dim, |a, b| covariance[(a, b)] / (sds[a] * sds[b]));
        found.sort_by(|a, b| b.0.total_cmp(&a.0));

        let spreads: Vec<f64> = found.iter().map(|axis| axis.0.sqrt()).collect();
        let axes = Matrix::from_fn(dim, dim, |k, d| found[k].1[d] * (spreads[k] * sds[d]));
        let readings = Matrix::from_fn(dim, dim, |k, d| found[k].1[d] / (spreads[k] * sds[d]));
        let log_volume: f64 = sds.iter().chain(&spreads).map(|&sd| libm::log(sd)).sum();
        let (hill, are_logits) = (Hill { centre, axes, log_volume }, are_logits.to_vec());
        log_volume.is_finite().then_some(Self { are_logits, hill, readings })
    }

    /// The u of a `position`, and the log of the Jacobian.
    pub fn enter(&self, position: &[f64]) -> (Vec<f64>, f64) {
        let (mut gaps, log_jacobian) = drawn_in(position, &self.are_logits);
        gaps.iter_mut().zip(&self.hill.centre).for_each(|(gap, centre)| *gap -= centre);
        (self.readings.apply(&gaps), log_jacobian - self.hill.log_volume)
    }

    /// The position that has these `white` coordinates u.
    pub fn leave(&self, white: &[f64]) -> Vec<f64> {
        /// Beyond this sinh would overflow, and no prior has any density.
        const FURTHEST: f64 = 300.0;
        let mut position = self.hill.at(white);
        for (value, _) in position.iter_mut().zip(&self.are_logits).filter(|it| *it.1) {
            *value = LOGIT_SCALE * libm::sinh((*value / LOGIT_SCALE).clamp(-FURTHEST, FURTHEST));
        }
        position
    }
}

impl Chart {
    /// `None` if it could not be undone.
    pub fn new(whitening: Whitening, coefficients: Matrix) -> Option<Self> {
        let (dim, chart) = (whitening.hill.dim(), Self { whitening, coefficients });
        let is_allowed = |axis: usize, term: usize| {
            let value = chart.coefficients[(axis, term)];
            value == 0.0 || (value.is_finite() && may_use(axis, term, dim))
        };
        let is_triangular = (0..dim).all(|j| (0..term_count(dim)).all(|term| is_allowed(j, term)));
        (is_triangular && chart.log_stretch().is_finite()).then_some(chart)
    }

    /// aⱼ.
    fn stretch(&self, axis: usize) -> f64 {
        self.coefficients[(axis, 1 + axis)]
    }

    fn log_stretch(&self) -> f64 {
        (0..self.coefficients.height()).map(|axis| libm::log(self.stretch(axis).abs())).sum()
    }

    /// The y of a `position`, and the log of the Jacobian.
    pub fn enter(&self, position: &[f64]) -> (Vec<f64>, f64) {
        let (white, log_jacobian) = self.whitening.enter(position);
        (self.coefficients.apply(&terms(&white)), log_jacobian + self.log_stretch())
    }

    /// The position that has these `straight` coordinates y.
    pub fn leave(&self, straight: &[f64]) -> Vec<f64> {
        let mut white = vec![0.0; straight.len()];
        for (axis, row) in self.coefficients.rows().enumerate() {
            white[axis] = (straight[axis] - dot(row, &terms(&white))) / self.stretch(axis);
        }
        self.whitening.leave(&white)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use moesmc_core::Rng;

    #[test]
    fn a_chart_is_undone_and_has_the_jacobian_of_its_differences() {
        const DIM: usize = 3;
        const WIDTH: f64 = 1e-6;
        let mut rng = Rng::new(1);
        let points = Matrix::from_fn(20, DIM, |_, d| (1 + d) as f64 * rng.normal());
        let positions: Vec<&[f64]> = points.rows().collect();
        let whitening = Whitening::of(&positions, &[0.05; 20], &[true, false, true]).unwrap();
        let coefficients = Matrix::from_fn(DIM, term_count(DIM), |axis, term| {
            if may_use(axis, term, DIM) { 0.2 + rng.uniform() } else { 0.0 }
        });
        let chart = Chart::new(whitening, coefficients).unwrap();
        for position in positions.into_iter().chain([&[9.0, -30.0, 12.0][..]]) {
            let (straight, log_jacobian) = chart.enter(position);
            assert!(chart.leave(&straight).iter().zip(position).all(|(a, b)| (a - b).abs() < 1e-9));
            let slopes = Matrix::from_fn(DIM, DIM, |axis, d| {
                let mut moved = position.to_vec();
                moved[d] += WIDTH;
                (chart.enter(&moved).0[axis] - straight[axis]) / WIDTH
            });
            let triangle = slopes.triangular();
            let found: f64 = (0..DIM).map(|d| libm::log(triangle[(d, d)])).sum();
            assert!((found - log_jacobian).abs() < 1e-3, "{found} {log_jacobian}");
        }
    }
}
