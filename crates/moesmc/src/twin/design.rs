//! The fixed points that stand for a standard normal law.
//!
//! They come in opposite pairs and are whitened, so their first three moments are exact. A
//! regression on them is then a product, and a linear map is found without error.

use crate::tuning::tuning;
use moesmc_core::Rng;
use moesmc_core::linalg::Matrix;
use moesmc_core::strip::GROUP;
use moesmc_engine::Key;

tuning! {
    /// More points average out more of what is not linear.
    const DESIGN;

    /// There are at least this many pairs, and this many for every two coordinates. Those beyond
    /// one for each average out what is not linear.
    least_pairs: usize = 32,
    pairs_for_two: usize = 3,
    /// There are only this many where a row is expected to be linear.
    few_pairs: usize = 8,
    /// A pool has this many more coordinates than a row takes, so that the rows' errors differ.
    spare_coordinates: usize = 32,
}

/// Pools of orthogonal coordinates, one for each number of pairs that has been asked for.
#[derive(Default)]
pub(super) struct Design(Vec<Matrix>);

impl Design {
    /// The first point of each pair for the row `time`, as a column with this many `coordinates`.
    pub fn points(&mut self, coordinates: usize, time: usize, are_few: bool) -> Matrix {
        let least = if are_few { DESIGN.few_pairs } else { DESIGN.least_pairs };
        let pairs = (DESIGN.pairs_for_two * coordinates).div_ceil(2).max(least);
        let pool = self.pool(pairs.next_multiple_of(GROUP));
        let (key, mut points) = (Key::new(0, 0).at(time), Matrix::zeros(0, pool.width()));
        let first = (key.word() % pool.height() as u64) as usize;
        for coordinate in 0..coordinates {
            points.push(pool.row((first + coordinate) % pool.height()));
            if key.at(coordinate).uniform() < 0.5 {
                points.row_mut(coordinate).iter_mut().for_each(|value| *value = -*value);
            }
        }
        points
    }

    fn pool(&mut self, pairs: usize) -> &Matrix {
        let known = self.0.iter().position(|pool| pool.width() == pairs);
        if known.is_none() {
            let height = pairs.min(2 * pairs / DESIGN.pairs_for_two + DESIGN.spare_coordinates);
            let mut rng = Rng::new(pairs as u64);
            let random = Matrix::from_fn(height, pairs, |_, _| rng.normal());
            self.0.push(random.orthonormal(0.0).scaled((pairs as f64).sqrt()));
        }
        &self.0[known.unwrap_or(self.0.len() - 1)]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_points_are_white_and_differ_by_row() {
        let mut design = Design::default();
        for coordinates in [1, 21, 22, 200] {
            let points = design.points(coordinates, 3, false);
            let covariance = points.times_transposed(&points).scaled(1.0 / points.width() as f64);
            let errors = covariance.plus(-1.0, &Matrix::identity(coordinates));
            assert!(errors.values().iter().all(|error| error.abs() < 1e-12));
            assert_ne!(points, design.points(coordinates, 4, false));
        }
    }
}
