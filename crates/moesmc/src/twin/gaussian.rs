//! Normal laws and Gaussian factors, both held as square roots. A variance is never formed, so a
//! vague law and a sharp factor can meet without losing their digits.

use moesmc_core::linalg::{Matrix, add_scaled, dot};

/// A spread below this share of the mean is rounding error.
const ROUNDING: f64 = 1e-13;

pub(super) fn difference(a: &[f64], b: &[f64]) -> Vec<f64> {
    a.iter().zip(b).map(|(a, b)| a - b).collect()
}

pub(super) fn sum(a: &[f64], b: &[f64]) -> Vec<f64> {
    a.iter().zip(b).map(|(a, b)| a + b).collect()
}

/// The law of `mean` + Σ aᵢ `root`ᵢ, with a standard normal aᵢ for each row of the root.
#[derive(Clone, Debug)]
pub(super) struct Law {
    pub mean: Vec<f64>,
    pub root: Matrix,
}

impl Law {
    /// All at one point.
    pub fn at(mean: Vec<f64>) -> Self {
        Self { root: Matrix::zeros(0, mean.len()), mean }
    }

    pub fn dim(&self) -> usize {
        self.mean.len()
    }

    pub fn sd(&self, d: usize) -> f64 {
        self.root.rows().map(|row| row[d] * row[d]).sum::<f64>().sqrt()
    }

    pub fn is_finite(&self) -> bool {
        self.mean.iter().chain(self.root.values()).all(|value| value.is_finite())
    }

    /// The coordinates that vary.
    pub fn live(&self) -> Vec<usize> {
        (0..self.dim()).filter(|&d| self.sd(d) > ROUNDING * self.mean[d].abs()).collect()
    }

    /// An upper triangular root for some `live` coordinates. It has an inverse, since each is given
    /// noise of its own, with the share `widening` of its sd.
    pub fn root_of(&self, live: &[usize], widening: f64) -> Matrix {
        let count = live.len();
        let own = |i, j| if i == j { widening * self.sd(live[j]) } else { 0.0 };
        Matrix::from_fn(self.root.height(), count, |i, j| self.root[(i, live[j])])
            .above(&Matrix::from_fn(count, count, own))
            .triangular()
    }

    /// The law in proportion to this one times `factor`, by Potter's update for each of its rows.
    #[must_use]
    pub fn times(mut self, factor: &Factor) -> Self {
        for (row, target) in factor.rows.rows().zip(&factor.targets) {
            let loadings = self.root.apply(row);
            let (pull, variance) = (self.root.combine(&loadings), 1.0 + dot(&loadings, &loadings));
            let miss = target - dot(row, &difference(&self.mean, &factor.centre));
            add_scaled(&mut self.mean, miss / variance, &pull);
            let shrinking = -1.0 / (variance + variance.sqrt());
            for (i, loading) in loadings.iter().enumerate() {
                add_scaled(self.root.row_mut(i), shrinking * loading, &pull);
            }
        }
        self
    }
}

/// The function exp(−½ |`rows` (u − `centre`) − `targets`|²) of u, up to a constant.
#[derive(Clone, Debug)]
pub(super) struct Factor {
    pub centre: Vec<f64>,
    pub rows: Matrix,
    pub targets: Vec<f64>,
}

impl Factor {
    /// One that is the same everywhere.
    pub fn flat(centre: Vec<f64>) -> Self {
        Self { rows: Matrix::zeros(0, centre.len()), centre, targets: Vec::new() }
    }

    /// What its targets would be with another `centre`.
    pub fn targets_about(&self, centre: &[f64]) -> Vec<f64> {
        difference(&self.targets, &self.rows.apply(&difference(centre, &self.centre)))
    }

    #[must_use]
    pub fn times(mut self, other: &Self) -> Self {
        self.targets.extend(other.targets_about(&self.centre));
        Self { rows: self.rows.above(&other.rows), ..self }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sharp_factor_on_a_vague_law_keeps_its_digits() {
        let (wide, narrow) = (1e6, 1e-3);
        let law = Law { mean: vec![0.0, 5.0], root: Matrix::identity(2).scaled(wide) };
        let rows = Matrix::from_values(2, vec![1.0 / narrow, 0.0]).unwrap();
        let law = law.times(&Factor { centre: vec![1.0, 0.0], rows, targets: vec![2.0 / narrow] });
        assert!((law.mean[0] - 3.0).abs() < 1e-9 && law.mean[1] == 5.0);
        assert!((law.sd(0) / narrow - 1.0).abs() < 1e-6 && law.sd(1) == wide);
    }
}
