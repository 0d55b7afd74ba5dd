//! A row's transition as a linear map, and the noise that steers it towards a look-ahead.

use super::gaussian::{Factor, Law, difference, sum};
use moesmc_core::linalg::Matrix;

/// ũ = `to` + (u − `from`) `slopes` + v `noise` + η `residual`, for standard normal v and η.
#[derive(Clone, Debug)]
pub(super) struct Linear {
    pub from: Vec<f64>,
    pub to: Vec<f64>,
    pub slopes: Matrix,
    /// The combinations v of the gap's noise that move the state, unless v is all of that noise.
    pub directions: Option<Matrix>,
    pub noise: Matrix,
    /// What no line explains. It cannot be steered.
    pub residual: Matrix,
}

/// The law of v given u: `shift` + `gain` (u − `from`) + `spread` z, for a standard normal z.
#[derive(Clone, Debug)]
pub(super) struct Steering {
    pub from: Vec<f64>,
    pub shift: Vec<f64>,
    pub gain: Matrix,
    pub spread: Matrix,
    /// The inverse of the spread.
    pub narrowing: Matrix,
    pub directions: Option<Matrix>,
}

impl Steering {
    pub fn mean_at(&self, coordinates: &[f64]) -> Vec<f64> {
        sum(&self.shift, &self.gain.apply(&difference(coordinates, &self.from)))
    }

    /// The parts along its directions of some `noises`, which have a row for each of the gap's.
    pub fn along(&self, noises: &Matrix) -> Matrix {
        self.directions.as_ref().map_or_else(|| noises.clone(), |it| it.times(noises))
    }

    /// The same `noises`, with those `old` parts replaced by `new` ones.
    pub fn replace(&self, noises: Matrix, old: &Matrix, new: Matrix) -> Matrix {
        let Some(directions) = &self.directions else { return new };
        noises.plus(1.0, &directions.transposed().times(&new.plus(-1.0, old)))
    }

    /// The mean of all the gap's noise at these `coordinates`.
    pub fn whole_mean_at(&self, coordinates: &[f64]) -> Vec<f64> {
        let mean = self.mean_at(coordinates);
        self.directions.as_ref().map(|it| it.combine(&mean)).unwrap_or(mean)
    }
}

impl Linear {
    pub fn mean_at(&self, coordinates: &[f64]) -> Vec<f64> {
        sum(&self.to, &self.slopes.combine(&difference(coordinates, &self.from)))
    }

    /// The law of ũ, where u has this `law`.
    pub fn predict(&self, law: &Law) -> Law {
        let rows = law.root.times(&self.slopes).above(&self.noise).above(&self.residual);
        Law { mean: self.mean_at(&law.mean), root: rows.triangular() }
    }

    /// The best law of v under a factor that lies `ahead` on ũ, and its integral as a factor on u.
    ///
    /// Minus twice the log of the kernel is a sum of squares in (η, v, u). Once it is triangular,
    /// dropping the rows of η integrates that out, and the rows of v are its law.
    pub fn steer(&self, ahead: &Factor) -> (Steering, Factor) {
        let (first_noise, inputs) = (self.residual.height(), self.from.len());
        let first_input = first_noise + self.noise.height();
        let last = first_input + inputs;
        let causes = self.residual.clone().above(&self.noise).above(&self.slopes);
        let (effects, targets) =
            (ahead.rows.times_transposed(&causes), ahead.targets_about(&self.to));
        let entry = |i: usize, j: usize| match i.checked_sub(first_input) {
            None => f64::from(i == j),
            Some(row) if j < last => effects[(row, j)],
            Some(row) => targets[row],
        };
        let squares = Matrix::from_fn(first_input + targets.len(), last + 1, entry).triangular();

        let (own, left) = (first_noise..first_input, first_input..squares.height().min(last));
        let narrowing = squares.part(own.clone(), own.clone());
        let solved = |columns| narrowing.solve_upper(squares.part(own.clone(), columns));
        let steering = Steering {
            from: self.from.clone(),
            shift: solved(last..last + 1).values().to_vec(),
            gain: solved(first_input..last).scaled(-1.0),
            spread: narrowing.solve_upper(Matrix::identity(own.len())),
            narrowing,
            directions: self.directions.clone(),
        };
        let behind = Factor {
            centre: self.from.clone(),
            rows: squares.part(left.clone(), first_input..last),
            targets: left.map(|row| squares[(row, last)]).collect(),
        };
        (steering, behind)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_step_of_a_random_walk_is_steered_as_by_kalman() {
        // ũ = u + 2v, seen as 3 with an sd of 1.
        let one = |value: f64| Matrix::identity(1).scaled(value);
        let walk = Linear {
            from: vec![1.0],
            to: vec![1.0],
            slopes: one(1.0),
            directions: None,
            noise: one(2.0),
            residual: Matrix::zeros(0, 1),
        };
        let seen = Factor { centre: vec![0.0], rows: one(1.0), targets: vec![3.0] };
        let (steering, behind) = walk.steer(&seen);
        assert!((steering.mean_at(&[0.5])[0] - 1.0).abs() < 1e-12);
        assert!((steering.spread[(0, 0)].powi(2) - 0.2).abs() < 1e-12);
        assert!((behind.rows[(0, 0)].powi(2) - 0.2).abs() < 1e-12);
        assert!(behind.targets_about(&[3.0])[0].abs() < 1e-12);
    }
}
