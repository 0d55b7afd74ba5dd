//! A small dense matrix, for normal laws that are held as square roots.
//!
//! Every sum is taken in an order that is written here, so no bit depends on the CPU.

use crate::simd::{LANES, widened};
use std::ops::{Index, IndexMut, Range};

/// A product sums this many entries of a row at once, which stay in the CPU's registers.
const TILE: usize = 16;

/// Stored row by row. It may have no rows, or no columns.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Matrix {
    height: usize,
    width: usize,
    values: Vec<f64>,
}

/// `out` += `scale` · `values`.
#[inline(always)]
pub fn add_scaled(out: &mut [f64], scale: f64, values: &[f64]) {
    out.iter_mut().zip(values).for_each(|(out, value)| *out += scale * value);
}

/// Σ aᵢ bᵢ, in as many partial sums as a vector has lanes.
#[inline(always)]
fn wide_dot(a: &[f64], b: &[f64]) -> f64 {
    let ((a_whole, a_rest), (b_whole, b_rest)) = (a.as_chunks::<LANES>(), b.as_chunks::<LANES>());
    let mut partial = [0.0; LANES];
    for (a, b) in a_whole.iter().zip(b_whole) {
        (0..LANES).for_each(|lane| partial[lane] += a[lane] * b[lane]);
    }
    partial.iter().sum::<f64>() + super::dot(a_rest, b_rest)
}

impl Matrix {
    /// All zeros.
    pub fn zeros(height: usize, width: usize) -> Self {
        Self { height, width, values: vec![0.0; height * width] }
    }

    /// The identity.
    pub fn identity(size: usize) -> Self {
        Self::from_fn(size, size, |i, j| f64::from(i == j))
    }

    /// With `entry` at each row and column, which it asks for row by row.
    pub fn from_fn(
        height: usize,
        width: usize,
        mut entry: impl FnMut(usize, usize) -> f64,
    ) -> Self {
        let mut values = Vec::with_capacity(height * width);
        (0..height).for_each(|i| values.extend((0..width).map(|j| entry(i, j))));
        Self { height, width, values }
    }

    /// From its `values`, row by row, if they fill whole rows.
    pub fn from_values(width: usize, values: Vec<f64>) -> Option<Self> {
        let height = values.len().checked_div(width)?;
        (height * width == values.len()).then_some(Self { height, width, values })
    }

    /// The number of rows.
    pub fn height(&self) -> usize {
        self.height
    }

    /// The number of columns.
    pub fn width(&self) -> usize {
        self.width
    }

    /// All its entries, row by row.
    pub fn values(&self) -> &[f64] {
        &self.values
    }

    /// One row.
    #[inline(always)]
    pub fn row(&self, i: usize) -> &[f64] {
        &self.values[i * self.width..][..self.width]
    }

    /// One row, to change.
    #[inline(always)]
    pub fn row_mut(&mut self, i: usize) -> &mut [f64] {
        &mut self.values[i * self.width..][..self.width]
    }

    /// Each row in turn.
    pub fn rows(&self) -> impl Iterator<Item = &[f64]> {
        (0..self.height).map(|i| self.row(i))
    }

    /// Adds a row at the foot.
    pub fn push(&mut self, row: &[f64]) {
        self.values.extend_from_slice(&row[..self.width]);
        self.height += 1;
    }

    /// The same, with the rows of `other` at its foot.
    #[must_use]
    pub fn above(mut self, other: &Self) -> Self {
        other.rows().for_each(|row| self.push(row));
        self
    }

    /// A copy of these rows and columns.
    #[must_use]
    pub fn part(&self, rows: Range<usize>, columns: Range<usize>) -> Self {
        let (height, width) = (rows.len(), columns.len());
        let mut values = Vec::with_capacity(height * width);
        rows.for_each(|i| values.extend_from_slice(&self.row(i)[columns.clone()]));
        Self { height, width, values }
    }

    /// Aᵀ.
    #[must_use]
    pub fn transposed(&self) -> Self {
        let mut values = Vec::with_capacity(self.values.len());
        (0..self.width).for_each(|j| values.extend(self.rows().map(|row| row[j])));
        Self { height: self.width, width: self.height, values }
    }

    /// `scale` · A.
    #[must_use]
    pub fn scaled(mut self, scale: f64) -> Self {
        self.values.iter_mut().for_each(|value| *value *= scale);
        self
    }

    /// A + `scale` · `other`.
    #[must_use]
    pub fn plus(mut self, scale: f64, other: &Self) -> Self {
        add_scaled(&mut self.values, scale, &other.values);
        self
    }

    /// A x.
    pub fn apply(&self, x: &[f64]) -> Vec<f64> {
        self.rows().map(|row| wide_dot(row, x)).collect()
    }

    /// xᵀ A, which combines the rows.
    pub fn combine(&self, x: &[f64]) -> Vec<f64> {
        let mut out = vec![0.0; self.width];
        self.rows().zip(x).for_each(|(row, &share)| add_scaled(&mut out, share, row));
        out
    }

    /// A · `other`.
    #[must_use]
    pub fn times(&self, other: &Self) -> Self {
        let mut out = Self::zeros(self.height, other.width);
        widened(
            #[inline(always)]
            || {
                for i in 0..self.height {
                    let (tiles, rest) = out.row_mut(i).as_chunks_mut::<TILE>();
                    for (index, tile) in tiles.iter_mut().enumerate() {
                        let mut sums = [0.0; TILE];
                        other.add_rows(self.row(i), index * TILE, &mut sums);
                        *tile = sums;
                    }
                    if !rest.is_empty() {
                        other.add_rows(self.row(i), other.width - rest.len(), rest);
                    }
                }
            },
        );
        out
    }

    /// Adds these `shares` of its rows to some `sums`, which begin at the column `first`.
    #[inline(always)]
    fn add_rows(&self, shares: &[f64], first: usize, sums: &mut [f64]) {
        for (k, &share) in shares.iter().enumerate() {
            if share != 0.0 {
                let own = &self.values[k * self.width + first..][..sums.len()];
                add_scaled(sums, share, own);
            }
        }
    }

    /// A · `other`ᵀ.
    #[must_use]
    pub fn times_transposed(&self, other: &Self) -> Self {
        let mut out = Self::zeros(self.height, other.height);
        widened(
            #[inline(always)]
            || {
                for i in 0..self.height {
                    for j in 0..other.height {
                        out[(i, j)] = wide_dot(self.row(i), other.row(j));
                    }
                }
            },
        );
        out
    }

    /// The upper triangular R with RᵀR = AᵀA and no negative diagonal, less its rows of zeros
    /// beyond the width. It never forms AᵀA, so the rows may differ in size by many orders.
    #[must_use]
    pub fn triangular(mut self) -> Self {
        let (kept, mut sums) = (self.height.min(self.width), vec![0.0; self.width]);
        widened(
            #[inline(always)]
            || {
                for column in 0..kept {
                    self.reflect(column, &mut sums[column + 1..]);
                }
            },
        );
        self.values.truncate(kept * self.width);
        Self { height: kept, ..self }
    }

    /// Clears column `j` below the diagonal by Householder's reflection, from its largest entry.
    #[inline(always)]
    fn reflect(&mut self, j: usize, sums: &mut [f64]) {
        let size = |i: &usize| self[(*i, j)].abs();
        let pivot = (j..self.height).max_by(|a, b| size(a).total_cmp(&size(b))).unwrap_or(j);
        let largest = self[(pivot, j)];
        if largest == 0.0 {
            return;
        }
        (j..self.width).for_each(|k| self.values.swap(j * self.width + k, pivot * self.width + k));
        // In units of the largest entry, the mirror's normal is (1 + length, the others).
        let length = (j..self.height).map(|i| (self[(i, j)] / largest).powi(2)).sum::<f64>().sqrt();
        self[(j, j)] = largest * (1.0 + length);
        sums.fill(0.0);
        for i in j..self.height {
            self[(i, j)] /= largest;
            if self[(i, j)] != 0.0 {
                add_scaled(sums, self[(i, j)], &self.row(i)[j + 1..]);
            }
        }
        for i in j..self.height {
            let share = std::mem::take(&mut self[(i, j)]) / (length * (1.0 + length));
            if share != 0.0 {
                add_scaled(&mut self.row_mut(i)[j + 1..], -share, sums);
            }
        }
        self[(j, j)] = -largest * length;
        if largest > 0.0 {
            self.row_mut(j)[j..].iter_mut().for_each(|value| *value = -*value);
        }
    }

    /// X with A X = `right`, for an upper triangular A.
    #[must_use]
    pub fn solve_upper(&self, mut right: Self) -> Self {
        for i in (0..self.height).rev() {
            let (earlier, solved) = right.values.split_at_mut((i + 1) * right.width);
            let row = &mut earlier[i * right.width..];
            for k in i + 1..self.height {
                add_scaled(row, -self[(i, k)], &solved[(k - i - 1) * right.width..]);
            }
            row.iter_mut().for_each(|value| *value /= self[(i, i)]);
        }
        right
    }

    /// Orthonormal rows that span its own. A row that lies within this `tolerance` of the earlier
    /// ones, relative to its length, adds none.
    #[must_use]
    pub fn orthonormal(&self, tolerance: f64) -> Self {
        let mut basis = Self::zeros(0, self.width);
        for row in self.rows() {
            let mut left = row.to_vec();
            // A second round takes out what rounding left in the first.
            for _ in 0..2 {
                let within = basis.combine(&basis.apply(&left));
                add_scaled(&mut left, -1.0, &within);
            }
            let length = wide_dot(&left, &left).sqrt();
            if length > tolerance * wide_dot(row, row).sqrt() {
                left.iter_mut().for_each(|value| *value /= length);
                basis.push(&left);
            }
        }
        basis
    }

    /// Rows R with RᵀR = A, for a covariance A that may be singular. A variance that the earlier
    /// coordinates leave counts as 0 up to what is `negligible` for that coordinate.
    #[must_use]
    pub fn root(mut self, negligible: &[f64]) -> Self {
        let mut root = Self::zeros(0, self.width);
        for j in 0..self.height {
            if self[(j, j)] > negligible[j] {
                let sd = self[(j, j)].sqrt();
                let entry = |k: usize| if k < j { 0.0 } else { self[(j, k)] / sd };
                let row: Vec<f64> = (0..self.width).map(entry).collect();
                (j + 1..self.height).for_each(|i| add_scaled(self.row_mut(i), -row[i], &row));
                root.push(&row);
            }
        }
        root
    }
}

impl Index<(usize, usize)> for Matrix {
    type Output = f64;

    #[inline(always)]
    fn index(&self, (i, j): (usize, usize)) -> &f64 {
        &self.values[i * self.width + j]
    }
}

impl IndexMut<(usize, usize)> for Matrix {
    #[inline(always)]
    fn index_mut(&mut self, (i, j): (usize, usize)) -> &mut f64 {
        &mut self.values[i * self.width + j]
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Rng;

    fn random(height: usize, width: usize) -> Matrix {
        let mut rng = Rng::new(1);
        Matrix::from_fn(height, width, |_, _| rng.normal())
    }

    fn assert_close(a: &Matrix, b: &Matrix) {
        assert_eq!((a.height, a.width), (b.height, b.width));
        assert!(a.values.iter().zip(&b.values).all(|(a, b)| (a - b).abs() < 1e-11), "{a:?} {b:?}");
    }

    fn square(matrix: &Matrix) -> Matrix {
        matrix.transposed().times(matrix)
    }

    #[test]
    fn a_triangle_keeps_the_square_and_can_be_solved() {
        for (height, width) in [(9, 4), (3, 11), (0, 2), (5, 5)] {
            let matrix = random(height, width);
            assert_close(&square(&matrix.clone().triangular()), &square(&matrix));
        }
        let (upper, right) = (random(20, 9).triangular(), random(9, 2));
        assert!((0..9).all(|i| upper[(i, i)] > 0.0 && upper.row(i)[..i].iter().all(|x| *x == 0.0)));
        assert_close(&upper.times(&upper.solve_upper(right.clone())), &right);
    }

    #[test]
    fn a_small_row_survives_beside_a_vast_one() {
        // The two columns differ by a unit normal, and share a part 10¹² times as wide.
        let upper = Matrix::from_values(2, vec![0.0, 1.0, 1e12, 1e12]).unwrap().triangular();
        assert!((upper[(1, 1)] - 1.0).abs() < 1e-12);
    }

    #[test]
    fn a_singular_matrix_has_as_many_rows_as_its_rank() {
        let flat = random(6, 3).times(&random(3, 10));
        let (basis, root) = (flat.orthonormal(1e-9), square(&flat).root(&[1e-9; 10]));
        assert_close(&basis.times_transposed(&basis), &Matrix::identity(3));
        assert_close(&flat.times_transposed(&basis).times(&basis), &flat);
        assert_eq!(root.height(), 3);
        assert_close(&square(&root), &square(&flat));
    }
}
