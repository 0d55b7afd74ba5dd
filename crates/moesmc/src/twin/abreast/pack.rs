//! Numbers and matrices that hold a value for each of many sets of parameters.
//!
//! The loops are written out, since `for_each` is not always inlined into the widened code.

use moesmc_core::kernels::elementary;
use moesmc_core::simd::widened;
use std::ops::{Add, Div, Index, IndexMut, Mul, Sub};

/// The sets that go abreast. Eight points of each fill a block.
pub(crate) const SETS: usize = 32;
/// A pivot below this share of its diagonal entry is rounding error.
const ROUNDING: f64 = 1e-10;

/// A number for each set.
#[derive(Clone, Copy, Debug)]
pub(super) struct Pack(pub [f64; SETS]);

impl Pack {
    pub const ZERO: Self = Self::all(0.0);
    pub const ONE: Self = Self::all(1.0);
    pub const NAN: Self = Self::all(f64::NAN);

    pub const fn all(value: f64) -> Self {
        Self([value; SETS])
    }

    #[inline(always)]
    pub fn map(mut self, f: impl Fn(f64) -> f64) -> Self {
        for it in &mut self.0 {
            *it = f(*it);
        }
        self
    }

    #[inline(always)]
    pub fn zip(mut self, other: &Self, f: impl Fn(f64, f64) -> f64) -> Self {
        for (a, &b) in self.0.iter_mut().zip(&other.0) {
            *a = f(*a, b);
        }
        self
    }

    /// Adds the product of `a` and `b`.
    #[inline(always)]
    pub fn add_product(&mut self, a: &Self, b: &Self) {
        for set in 0..SETS {
            self.0[set] += a.0[set] * b.0[set];
        }
    }

    /// Whether it is 0 in every set that has a number.
    #[inline(always)]
    pub fn is_nil(&self) -> bool {
        let mut has_any = false;
        for it in &self.0 {
            has_any |= it.abs() > 0.0;
        }
        !has_any
    }

    /// The root, of a value that rounding may have taken below 0.
    pub fn sqrt(self) -> Self {
        self.map(|it| it.max(0.0).sqrt())
    }

    pub fn exp(mut self) -> Self {
        elementary::exp(&mut self.0);
        self
    }

    pub fn ln(mut self) -> Self {
        elementary::ln(&mut self.0);
        self
    }
}

macro_rules! by_set {
    ($($Trait:ident $method:ident),*) => {$(
        impl $Trait for Pack {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                self.zip(&other, f64::$method)
            }
        }
    )*};
}

by_set!(Add add, Sub sub, Mul mul, Div div);

impl Mul<f64> for Pack {
    type Output = Self;
    #[inline(always)]
    fn mul(self, factor: f64) -> Self {
        self.map(|it| it * factor)
    }
}

/// Σ aᵢ bᵢ.
pub(super) fn dot(a: &[Pack], b: &[Pack]) -> Pack {
    widened(
        #[inline(always)]
        || {
            let mut sum = Pack::ZERO;
            for (a, b) in a.iter().zip(b) {
                sum.add_product(a, b);
            }
            sum
        },
    )
}

/// Adds `scale` times the `values` to `out`.
pub(super) fn add_scaled(out: &mut [Pack], scale: &Pack, values: &[Pack]) {
    widened(
        #[inline(always)]
        || {
            for (out, value) in out.iter_mut().zip(values) {
                out.add_product(scale, value);
            }
        },
    );
}

/// a + `scale` b.
pub(super) fn plus(a: &[Pack], scale: f64, b: &[Pack]) -> Vec<Pack> {
    let mut sum = a.to_vec();
    add_scaled(&mut sum, &Pack::all(scale), b);
    sum
}

/// A matrix for each set. Points are kept as one too, with a row for each coordinate.
#[derive(Clone, Debug, Default)]
pub(super) struct Grid {
    height: usize,
    width: usize,
    values: Vec<Pack>,
}

impl Index<[usize; 2]> for Grid {
    type Output = Pack;
    #[inline(always)]
    fn index(&self, [i, j]: [usize; 2]) -> &Pack {
        &self.values[i * self.width + j]
    }
}

impl IndexMut<[usize; 2]> for Grid {
    #[inline(always)]
    fn index_mut(&mut self, [i, j]: [usize; 2]) -> &mut Pack {
        &mut self.values[i * self.width + j]
    }
}

impl Grid {
    pub fn zeros(height: usize, width: usize) -> Self {
        Self { height, width, values: vec![Pack::ZERO; height * width] }
    }

    pub fn from_fn(height: usize, width: usize, entry: impl Fn(usize, usize) -> Pack) -> Self {
        let mut values = Vec::with_capacity(height * width);
        (0..height).for_each(|i| values.extend((0..width).map(|j| entry(i, j))));
        Self { height, width, values }
    }

    /// So many copies of one `point`.
    pub fn repeating(point: &[Pack], count: usize) -> Self {
        Self::from_fn(point.len(), count, |d, _| point[d])
    }

    pub fn height(&self) -> usize {
        self.height
    }

    pub fn width(&self) -> usize {
        self.width
    }

    pub fn values(&self) -> &[Pack] {
        &self.values
    }

    #[inline(always)]
    pub fn row(&self, i: usize) -> &[Pack] {
        &self.values[i * self.width..][..self.width]
    }

    #[inline(always)]
    pub fn row_mut(&mut self, i: usize) -> &mut [Pack] {
        &mut self.values[i * self.width..][..self.width]
    }

    pub fn column(&self, j: usize) -> Vec<Pack> {
        (0..self.height).map(|i| self[[i, j]]).collect()
    }

    /// The roots of the diagonal, which for a covariance are the sds.
    pub fn sds(&self) -> Vec<Pack> {
        (0..self.height).map(|i| self[[i, i]].sqrt()).collect()
    }

    pub fn transposed(&self) -> Self {
        Self::from_fn(self.width, self.height, |i, j| self[[j, i]])
    }

    /// Adds `scale` times the product of a left matrix, given by its `entry`, and `right`. Most
    /// entries of a large model's slopes are 0, and cost nothing.
    #[inline(always)]
    fn add_product<'a>(
        mut self,
        scale: f64,
        entry: impl Fn(usize, usize) -> &'a Pack,
        right: &Self,
    ) -> Self {
        widened(
            #[inline(always)]
            || {
                for i in 0..self.height {
                    for k in 0..right.height {
                        if entry(i, k).is_nil() {
                            continue;
                        }
                        let factor = *entry(i, k) * scale;
                        for (out, value) in self.row_mut(i).iter_mut().zip(right.row(k)) {
                            out.add_product(&factor, value);
                        }
                    }
                }
            },
        );
        self
    }

    /// Itself plus `scale` `left` `right`.
    pub fn plus_product(self, scale: f64, left: &Self, right: &Self) -> Self {
        self.add_product(scale, |i, k| &left[[i, k]], right)
    }

    /// Itself plus `scale` `left`ᵀ `right`.
    pub fn plus_inner(self, scale: f64, left: &Self, right: &Self) -> Self {
        self.add_product(scale, |i, k| &left[[k, i]], right)
    }

    pub fn times(&self, right: &Self) -> Self {
        Self::zeros(self.height, right.width).plus_product(1.0, self, right)
    }

    /// Its transpose times `right`.
    pub fn inner(&self, right: &Self) -> Self {
        Self::zeros(self.width, right.width).plus_inner(1.0, self, right)
    }

    /// A x.
    pub fn apply(&self, x: &[Pack]) -> Vec<Pack> {
        (0..self.height).map(|i| dot(self.row(i), x)).collect()
    }

    /// Aᵀ x.
    pub fn combine(&self, x: &[Pack]) -> Vec<Pack> {
        let mut sum = vec![Pack::ZERO; self.width];
        x.iter().enumerate().for_each(|(i, x)| add_scaled(&mut sum, x, self.row(i)));
        sum
    }

    /// The rows of an upper triangular U, such that UᵀU is this symmetric matrix. A direction in
    /// which that is not positive is left out, and so is a row that is 0 in every set.
    pub fn root(mut self) -> Self {
        let (size, mut values) = (self.height, Vec::new());
        let diagonal: Vec<Pack> = (0..size).map(|i| self[[i, i]]).collect();
        let inverse_root = |pivot: f64, was: f64| {
            if pivot > ROUNDING * was.abs() { 1.0 / pivot.sqrt() } else { 0.0 }
        };
        for i in 0..size {
            let scale = self[[i, i]].zip(&diagonal[i], inverse_root);
            if scale.is_nil() {
                continue;
            }
            let first = values.len();
            values.extend((0..size).map(|j| if j < i { Pack::ZERO } else { self[[i, j]] * scale }));
            let row = &values[first..];
            for j in (i + 1..size).filter(|&j| !row[j].is_nil()) {
                add_scaled(&mut self.row_mut(j)[j..], &(row[j] * -1.0), &row[j..]);
            }
        }
        Self { height: values.len() / size.max(1), width: size, values }
    }

    /// For this positive semidefinite M, the upper triangular T with T Tᵀ = (I + M)⁻¹, and
    /// ln det T.
    pub fn root_of_shrinkage(mut self) -> (Self, Pack) {
        let size = self.height;
        let mut inverse = Self::from_fn(size, size, |i, j| Pack::all(f64::from(i == j)));
        let mut log_determinant = Pack::ZERO;
        // Elimination takes I + M to U, and the identity to U⁻ᵀ.
        for i in 0..size {
            let scale = self[[i, i]].map(|pivot| 1.0 / (1.0 + pivot.max(0.0)).sqrt());
            inverse.row_mut(i).iter_mut().for_each(|it| *it = *it * scale);
            log_determinant = log_determinant + scale.ln();
            for j in i + 1..size {
                let entry = self[[i, j]] * scale * -1.0;
                let (done, later) = inverse.values.split_at_mut(j * size);
                add_scaled(&mut later[..=i], &entry, &done[i * size..]);
                let (done, later) = self.values.split_at_mut(j * size);
                add_scaled(&mut later[j..size], &(entry * scale), &done[i * size + j..]);
            }
        }
        (inverse.transposed(), log_determinant)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// BᵀB, for a B of two rows that differs by set.
    fn of_rank_two() -> Grid {
        let entry = |i: usize, j: usize| {
            Pack(std::array::from_fn(|set| libm::sin((1 + set + 7 * i + 3 * j * j) as f64)))
        };
        let rows = Grid::from_fn(2, 3, entry);
        rows.inner(&rows)
    }

    fn is_zero(grid: &Grid) -> bool {
        grid.values().iter().flat_map(|it| it.0).all(|it| it.abs() < 1e-9)
    }

    #[test]
    fn a_root_gives_its_matrix_back_with_the_rank_of_that() {
        let root = of_rank_two().root();
        assert!(root.height() == 2 && is_zero(&of_rank_two().plus_inner(-1.0, &root, &root)));
    }

    #[test]
    fn a_shrinkage_inverts_the_identity_plus_its_matrix() {
        let (root, log_determinant) = of_rank_two().root_of_shrinkage();
        let inverse = root.times(&root.transposed());
        let less_identity =
            Grid::from_fn(3, 3, |i, j| inverse[[i, j]] - Pack::all(f64::from(i == j)));
        assert!(is_zero(&less_identity.plus_product(1.0, &of_rank_two(), &inverse)));
        let product = root[[0, 0]] * root[[1, 1]] * root[[2, 2]];
        assert!((log_determinant.exp() - product).0.iter().all(|it| it.abs() < 1e-12));
    }
}
