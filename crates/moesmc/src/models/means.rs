//! The transitions' means.

use super::{Columns, ColumnsMut, Mean, each};

/// `intercept` + `slope` · x in each coordinate.
pub struct Affine {
    pub intercept: f64,
    pub slope: f64,
}

impl Affine {
    pub const IDENTITY: Self = Self { intercept: 0.0, slope: 1.0 };
}

impl Mean for Affine {
    #[inline(always)]
    fn apply(&self, _: usize, previous: impl Columns, means: &mut impl ColumnsMut) {
        let Self { intercept, slope } = *self;
        for d in 0..previous.dim() {
            each(means.column_mut(d), previous.column(d), |_, x| intercept + slope * x);
        }
    }
}

/// A x, where A_ij is the entry at |i − j|.
pub struct Toeplitz(pub Vec<f64>);

impl Mean for Toeplitz {
    fn cost(&self) -> f64 {
        /// The cost of one entry of a row of A.
        const ENTRY: f64 = 0.06;
        1.0 + ENTRY * self.0.len() as f64
    }

    #[inline(always)]
    fn apply(&self, _: usize, previous: impl Columns, means: &mut impl ColumnsMut) {
        for i in 0..previous.dim() {
            let mean = means.column_mut(i);
            mean.fill(0.0);
            for j in 0..previous.dim() {
                let entry = self.0[i.abs_diff(j)];
                each(mean, previous.column(j), |sum, x| sum + entry * x);
            }
        }
    }
}

/// x/2 + 25x/(1 + x²) + 8 cos 1.2k.
pub struct Growth;

impl Mean for Growth {
    #[inline(always)]
    fn apply(&self, time: usize, previous: impl Columns, means: &mut impl ColumnsMut) {
        let forcing = 8.0 * libm::cos(1.2 * time as f64);
        each(means.column_mut(0), previous.column(0), |_, x| {
            0.5 * x + 25.0 * x / (1.0 + x * x) + forcing
        });
    }
}

/// x + τ₀ − τ₁ exp(τ₂ x).
pub struct ThetaLogistic(pub [f64; 3]);

impl Mean for ThetaLogistic {
    #[inline(always)]
    fn apply(&self, _: usize, previous: impl Columns, means: &mut impl ColumnsMut) {
        let ([tau0, tau1, tau2], mean) = (self.0, means.column_mut(0));
        each(mean, previous.column(0), |_, x| tau2 * x);
        crate::math::exp(mean);
        each(mean, previous.column(0), |power, x| x + tau0 - tau1 * power);
    }
}

/// dx_i/dt = (x_{i+1} − x_{i−2}) x_{i−1} − x_i + F over a time of 0.05, by fourth-order
/// Runge-Kutta.
pub struct Lorenz96 {
    pub forcing: f64,
    pub substeps: usize,
}

/// Particles integrated at once, few enough for the stages to stay in the first-level cache.
const TILE: usize = 16;
type Tile = [f64; TILE];

impl Lorenz96 {
    /// With k the slope at `at`: `next` ← `start` + `reach` · k, and `sum` += `weight` · k.
    #[inline(always)]
    fn stage(
        &self,
        at: &[Tile],
        start: &[Tile],
        (reach, weight): (f64, f64),
        next: &mut [Tile],
        sum: &mut [Tile],
    ) {
        let dim = at.len();
        let (mut two_back, mut back) = (dim - 2, dim - 1);
        for i in 0..dim {
            let (ahead, far, near, own) =
                (at[if i + 1 < dim { i + 1 } else { 0 }], at[two_back], at[back], at[i]);
            let (mut moved, mut total) = (start[i], sum[i]);
            for lane in 0..TILE {
                let slope = (ahead[lane] - far[lane]) * near[lane] - own[lane] + self.forcing;
                moved[lane] += reach * slope;
                total[lane] += weight * slope;
            }
            (next[i], sum[i], two_back, back) = (moved, total, back, i);
        }
    }
}

impl Mean for Lorenz96 {
    fn cost(&self) -> f64 {
        /// The cost of one Runge-Kutta step.
        const SUBSTEP: f64 = 0.8;
        1.0 + SUBSTEP * self.substeps as f64
    }

    #[inline(always)]
    fn apply(&self, _: usize, previous: impl Columns, means: &mut impl ColumnsMut) {
        let (dim, len, h) = (previous.dim(), previous.column(0).len(), 0.05 / self.substeps as f64);
        let mut memory = vec![[0.0; TILE]; 4 * dim];
        let (states, stages) = memory.split_at_mut(2 * dim);
        let ((x, sum), (a, b)) = (states.split_at_mut(dim), stages.split_at_mut(dim));
        for first in (0..len).step_by(TILE) {
            let count = TILE.min(len - first);
            for d in 0..dim {
                x[d][..count].copy_from_slice(&previous.column(d)[first..][..count]);
            }
            sum.copy_from_slice(x);
            for _ in 0..self.substeps {
                self.stage(x, x, (h / 2.0, h / 6.0), a, sum);
                self.stage(a, x, (h / 2.0, h / 3.0), b, sum);
                self.stage(b, x, (h, h / 3.0), a, sum);
                self.stage(a, x, (0.0, h / 6.0), b, sum);
                x.copy_from_slice(sum);
            }
            for d in 0..dim {
                means.column_mut(d)[first..][..count].copy_from_slice(&x[d][..count]);
            }
        }
    }
}
