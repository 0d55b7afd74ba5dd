//! Small dense solves, through faer.
//!
//! Always `Par::Seq`: faer's threaded sums depend on the thread count.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::factor::{cholesky_in_place, cholesky_in_place_scratch};
use faer::linalg::triangular_inverse::invert_lower_triangular;
use faer::linalg::triangular_solve::{
    solve_lower_triangular_in_place, solve_upper_triangular_in_place,
};
use faer::{Mat, Par};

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

/// The lower factor L of a positive definite matrix L Lᵀ.
pub struct Cholesky(Mat<f64>);

impl Cholesky {
    /// Factors the n × n matrix whose lower triangle is `entry`, unless it is not positive definite.
    pub fn new(n: usize, entry: impl Fn(usize, usize) -> f64) -> Option<Self> {
        let mut matrix = Mat::from_fn(n, n, |i, j| if i >= j { entry(i, j) } else { 0.0 });
        let mut memory =
            MemBuffer::new(cholesky_in_place_scratch::<f64>(n, Par::Seq, Default::default()));
        let stack = MemStack::new(&mut memory);
        cholesky_in_place(matrix.as_mut(), Default::default(), Par::Seq, stack, Default::default())
            .ok()?;
        (0..n).all(|i| matrix[(i, i)].is_finite() && matrix[(i, i)] > 0.0).then_some(Self(matrix))
    }

    /// Entry (i, j) of L, for i ≥ j.
    pub fn at(&self, i: usize, j: usize) -> f64 {
        self.0[(i, j)]
    }

    /// Solves L Lᵀ x = `right`.
    pub fn solve(&self, right: &[f64]) -> Vec<f64> {
        let mut x = Mat::from_fn(right.len(), 1, |i, _| right[i]);
        solve_lower_triangular_in_place(self.0.as_ref(), x.as_mut(), Par::Seq);
        solve_upper_triangular_in_place(self.0.transpose(), x.as_mut(), Par::Seq);
        x.col_as_slice(0).to_vec()
    }
}

/// The inverse of a packed lower triangular matrix with `n` rows, packed alike.
pub fn invert_lower(n: usize, lower: &[f64]) -> Vec<f64> {
    let matrix = Mat::from_fn(n, n, |i, j| if i >= j { lower[packed(i, j)] } else { 0.0 });
    let mut inverse = Mat::zeros(n, n);
    invert_lower_triangular(inverse.as_mut(), matrix.as_ref(), Par::Seq);
    lower_entries(n).map(|(i, j)| inverse[(i, j)]).collect()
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
