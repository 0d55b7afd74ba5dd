//! Small dense solves, through faer.
//!
//! Always on plain doubles and `Par::Seq`, so that no bit depends on the CPU or the threads.

mod eigen;
mod matrix;
mod plain;

pub use eigen::eigen;
pub use matrix::{Matrix, add_scaled};

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::factor::{cholesky_in_place, cholesky_in_place_scratch};

use faer::linalg::triangular_solve::{
    solve_lower_triangular_in_place, solve_upper_triangular_in_place,
};
use faer::{MatMut, MatRef, Par};
use plain::Plain;

/// The size of a packed lower triangle with `n` rows.
#[inline(always)]
pub const fn triangle(n: usize) -> usize {
    n * (n + 1) / 2
}

/// Where entry (a, b) of a symmetric matrix sits in its packed lower triangle.
#[inline(always)]
pub const fn packed(a: usize, b: usize) -> usize {
    if a >= b { triangle(a) + b } else { triangle(b) + a }
}

/// An n × n matrix, row by row, with `entry` in its lower triangle and zeros above.
fn lower_matrix(n: usize, entry: impl Fn(usize, usize) -> f64) -> Vec<Plain> {
    let mut matrix = vec![Plain(0.0); n * n];
    for (i, j) in lower_entries(n) {
        matrix[i * n + j] = Plain(entry(i, j));
    }
    matrix
}

/// The lower factor L of a positive definite matrix L Lᵀ.
pub struct Cholesky {
    n: usize,
    factor: Vec<Plain>,
}

impl Cholesky {
    /// Factors the n × n matrix whose lower triangle is `entry`, if it is positive definite.
    pub fn new(n: usize, entry: impl Fn(usize, usize) -> f64) -> Option<Self> {
        Self::factorise(n, lower_matrix(n, entry))
    }

    fn factorise(n: usize, mut factor: Vec<Plain>) -> Option<Self> {
        let scratch = cholesky_in_place_scratch::<Plain>(n, Par::Seq, Default::default());
        let mut memory = MemBuffer::new(scratch);
        let matrix = MatMut::from_row_major_slice_mut(&mut factor, n, n);
        let stack = MemStack::new(&mut memory);
        cholesky_in_place(matrix, Default::default(), Par::Seq, stack, Default::default()).ok()?;
        let factored = Self { n, factor };
        let is_pivot = |pivot: f64| pivot.is_finite() && pivot > 0.0;
        (0..n).all(|i| is_pivot(factored.at(i, i))).then_some(factored)
    }

    /// Entry (i, j) of L, for i ≥ j.
    pub fn at(&self, i: usize, j: usize) -> f64 {
        self.factor[i * self.n + j].0
    }

    /// Solves L Lᵀ x = `right`.
    pub fn solve(&self, right: &[f64]) -> Vec<f64> {
        let factor = MatRef::from_row_major_slice(&self.factor, self.n, self.n);
        let mut solution: Vec<Plain> = right.iter().copied().map(Plain).collect();
        let mut column = MatMut::from_column_major_slice_mut(&mut solution, self.n, 1);
        solve_lower_triangular_in_place(factor, column.as_mut(), Par::Seq);
        solve_upper_triangular_in_place(factor.transpose(), column, Par::Seq);
        solution.into_iter().map(|x| x.0).collect()
    }
}

/// The inverse of a packed lower triangular matrix with `n` rows, packed alike.
pub fn invert_lower(n: usize, lower: &[f64]) -> Vec<f64> {
    let matrix = lower_matrix(n, |i, j| lower[packed(i, j)]);
    let mut inverse = lower_matrix(n, |i, j| f64::from(i == j));
    solve_lower_triangular_in_place(
        MatRef::from_row_major_slice(&matrix, n, n),
        MatMut::from_row_major_slice_mut(&mut inverse, n, n),
        Par::Seq,
    );
    lower_entries(n).map(|(i, j)| inverse[i * n + j].0).collect()
}

/// The positions (i, j) of a lower triangle, in packed order.
pub fn lower_entries(n: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..n).flat_map(|i| (0..=i).map(move |j| (i, j)))
}

/// Σ aᵢ bᵢ, summed in order.
pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// `running` ← `keep` · `running` + `add` · `fresh`.
pub fn blend(running: &mut [f64], keep: f64, fresh: &[f64], add: f64) {
    for (running, fresh) in running.iter_mut().zip(fresh) {
        *running = keep * *running + add * fresh;
    }
}
