//! The normal law that has the slope and the curvature of a log-density, by wide differences.

use moesmc_core::linalg::{Matrix, add_scaled, dot, eigen};

/// No direction widens by more than the root of the inverse of this at once. That also stands in
/// for a curvature of the wrong sign.
const LEAST_CURVATURE: f64 = 0.1;

/// The law of `centre` + εᵀ `axes`, for a standard ε.
#[derive(Clone, Debug)]
pub(super) struct Hill {
    pub centre: Vec<f64>,
    pub axes: Matrix,
    /// ln |det `axes`|.
    pub log_volume: f64,
}

impl Hill {
    /// With these `sds`, and no correlation.
    pub fn upright(centre: Vec<f64>, sds: &[f64]) -> Self {
        let axes = Matrix::from_fn(sds.len(), sds.len(), |a, b| if a == b { sds[a] } else { 0.0 });
        Self { centre, axes, log_volume: sds.iter().map(|&sd| libm::log(sd)).sum() }
    }

    pub fn dim(&self) -> usize {
        self.centre.len()
    }

    pub fn scaled(&self, factor: f64) -> Self {
        let log_volume = self.log_volume + self.dim() as f64 * libm::log(factor);
        Self { centre: self.centre.clone(), axes: self.axes.clone().scaled(factor), log_volume }
    }

    /// The point that is so many sds along each axis.
    pub fn at(&self, standard: &[f64]) -> Vec<f64> {
        let mut point = self.centre.clone();
        self.axes.rows().zip(standard).for_each(|(axis, &sds)| add_scaled(&mut point, sds, axis));
        point
    }

    /// The centre, and an sd up and down each axis.
    pub fn star(&self) -> Vec<Vec<f64>> {
        let arms = self.axes.rows().flat_map(|axis| self.either_side(axis));
        [self.centre.clone()].into_iter().chain(arms).collect()
    }

    /// The star, and then the same for the sum of each pair of axes.
    pub fn stencil(&self) -> Vec<Vec<f64>> {
        let across = |(a, b): (usize, usize)| {
            let mut sum = self.axes.row(a).to_vec();
            add_scaled(&mut sum, 1.0, self.axes.row(b));
            self.either_side(&sum)
        };
        let pairs = (0..self.dim()).flat_map(|a| (0..a).map(move |b| (a, b)));
        self.star().into_iter().chain(pairs.flat_map(across)).collect()
    }

    fn either_side(&self, offset: &[f64]) -> [Vec<f64>; 2] {
        [1.0, -1.0].map(|way| self.centre.iter().zip(offset).map(|(z, by)| z + way * by).collect())
    }

    /// Newton's step from the `heights` at its [stencil](Self::stencil), if they are all finite.
    pub fn newton(&self, heights: &[f64]) -> Option<(Self, f64)> {
        heights.iter().all(|it| it.is_finite()).then_some(())?;
        let (dim, sides) = (self.dim(), heights[1..].as_chunks::<2>().0);
        let fall = |arm: usize| 2.0 * heights[0] - sides[arm][0] - sides[arm][1];
        let curvature = |a: usize, b: usize| match (a.max(b), a.min(b)) {
            (a, b) if a == b => fall(a),
            (a, b) => 0.5 * (fall(dim + a * (a - 1) / 2 + b) - fall(a) - fall(b)),
        };
        let slope: Vec<f64> = sides[..dim].iter().map(|[up, down]| 0.5 * (up - down)).collect();
        self.reshaped(&slope, curvature, LEAST_CURVATURE)
    }

    /// The hill that has this `slope` and `curvature` along these axes, with at `least` so much of
    /// that in any direction. With it comes the height that it promises above this centre.
    pub fn reshaped(
        &self,
        slope: &[f64],
        curvature: impl Fn(usize, usize) -> f64,
        least: f64,
    ) -> Option<(Self, f64)> {
        let (mut new, mut gain) = (self.clone(), 0.0);
        for (k, (value, direction)) in eigen(self.dim(), curvature).into_iter().enumerate() {
            let sd = 1.0 / value.abs().max(least).sqrt();
            let (sds, axis) = (sd * dot(&direction, slope), new.axes.row_mut(k));
            axis.iter_mut().zip(self.axes.combine(&direction)).for_each(|(to, it)| *to = sd * it);
            add_scaled(&mut new.centre, sds, axis);
            (new.log_volume, gain) = (new.log_volume + libm::log(sd), gain + 0.5 * sds * sds);
        }
        (gain + new.log_volume).is_finite().then_some((new, gain))
    }

    /// The way from this centre to a `goal`, shortened so that no coordinate moves by more than its
    /// own `most`.
    pub fn way_to(&self, goal: &[f64], most: impl Fn(usize) -> f64) -> Vec<f64> {
        let way: Vec<f64> = goal.iter().zip(&self.centre).map(|(to, from)| to - from).collect();
        let excess = way.iter().enumerate().map(|(d, by)| by.abs() / most(d)).fold(1.0, f64::max);
        way.iter().map(|by| by / excess).collect()
    }

    /// The centre, moved by a `multiple` of a `way`.
    pub fn along(&self, way: &[f64], multiple: f64) -> Vec<f64> {
        let mut point = self.centre.clone();
        add_scaled(&mut point, multiple, way);
        point
    }

    pub fn covariance(&self) -> Matrix {
        self.axes.transposed().times(&self.axes)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_step_finds_a_normal_law() {
        // The precision is [[2, 1], [1, 1]], whose inverse is [[1, -1], [-1, 2]].
        let height = |z: &Vec<f64>| {
            let (a, b) = (z[0] - 3.0, z[1] + 1.0);
            -(a * a + a * b + 0.5 * b * b)
        };
        let start = Hill::upright(vec![0.0, 0.0], &[1.0, 2.0]);
        let heights: Vec<f64> = start.stencil().iter().map(height).collect();
        let (hill, gain) = start.newton(&heights).unwrap();
        let covariance = hill.covariance();
        let found = [&hill.centre[..], covariance.values(), &[gain, hill.log_volume]].concat();
        let exact = [3.0, -1.0, 1.0, -1.0, -1.0, 2.0, 6.5, 0.0];
        assert!(found.iter().zip(exact).all(|(a, b)| (a - b).abs() < 1e-9), "{found:?}");
    }
}
