//! The multivariate normal law.

use super::block::{Block, BlockMut, with_strips};
use crate::error::{Error, Result, require};
use moesmc_core::Rng;
use moesmc_core::Strip;
use moesmc_core::kernels::linear::{update, zip};
use moesmc_core::linalg::{dot, packed, triangle};
use moesmc_core::special::HALF_LN_2PI;
use moesmc_core::strip::padded;
use ndarray::{Array2, ArrayView2};

/// A normal law in any dimension, for [`AdditiveGaussian`](crate::AdditiveGaussian).
///
/// The covariance may be singular, and the law then has no density.
#[derive(Clone, Debug, PartialEq)]
pub struct Normal {
    mean: Vec<f64>,
    /// L with L Lᵀ the covariance, as a packed lower triangle.
    factor: Vec<f64>,
    /// L⁻¹, packed alike; empty if L is singular.
    whitening: Vec<f64>,
    log_constant: f64,
}

/// A pivot below this share of its variance is rounding error, and the law is singular.
const SINGULAR: f64 = 1e-13;
/// Entries that differ from their mirror images by more than this share are not rounding error.
const ASYMMETRIC: f64 = 1e-9;

impl Normal {
    /// From a mean and a symmetric, positive semi-definite covariance.
    pub fn new(mean: &[f64], covariance: ArrayView2<f64>) -> Result<Self> {
        let dim = mean.len();
        require(dim > 0, "the dimension of a normal law", "at least 1", dim)?;
        let (rows, columns) = covariance.dim();
        require(
            rows == dim && columns == dim,
            "the covariance",
            &format!("{dim} by {dim}"),
            format!("{rows} by {columns}"),
        )?;
        mean.iter()
            .chain(&covariance)
            .try_for_each(|x| require(x.is_finite(), "each mean and covariance", "finite", x))?;
        let factor = factorise(covariance).ok_or_else(|| {
            Error::invalid("the covariance", "must be symmetric and positive semi-definite")
        })?;

        let log_determinant: f64 = (0..dim).map(|d| libm::log(factor[packed(d, d)])).sum();
        let mut whitening = vec![0.0; if log_determinant.is_finite() { triangle(dim) } else { 0 }];
        for (i, j) in moesmc_core::linalg::lower_entries(dim).take(whitening.len()) {
            let known: f64 = (j..i).map(|k| factor[packed(i, k)] * whitening[packed(k, j)]).sum();
            whitening[packed(i, j)] = (f64::from(i == j) - known) / factor[packed(i, i)];
        }
        Ok(Self {
            mean: mean.to_vec(),
            factor,
            whitening,
            log_constant: -log_determinant - dim as f64 * HALF_LN_2PI,
        })
    }

    /// Independent coordinates with these means and variances.
    pub fn independent(mean: &[f64], variances: &[f64]) -> Result<Self> {
        Self::new(mean, Array2::from_diag(&ndarray::aview1(variances)).view())
    }

    pub(super) fn dim(&self) -> usize {
        self.mean.len()
    }

    pub(super) fn has_density(&self) -> bool {
        !self.whitening.is_empty()
    }

    pub(super) fn mean(&self) -> &[f64] {
        &self.mean
    }

    /// Adds a draw of zero mean to `state`.
    pub(super) fn perturb(&self, rng: &mut Rng, state: &mut [f64]) {
        for e in 0..self.dim() {
            let noise = rng.normal();
            (e..self.dim()).for_each(|d| state[d] += self.factor[packed(d, e)] * noise);
        }
    }

    /// The log-density of `state` − `centre` under the law moved to zero mean.
    pub(super) fn log_density(&self, centre: &[f64], state: &[f64]) -> f64 {
        let whitened = |d: usize| -> f64 {
            let row = &self.whitening[triangle(d)..][..=d];
            row.iter().zip(state.iter().zip(centre)).map(|(w, (x, centre))| w * (x - centre)).sum()
        };
        let distance: f64 = (0..self.dim()).map(|d| whitened(d).powi(2)).sum();
        self.log_constant - 0.5 * distance
    }

    /// [`Normal::perturb`] for a block.
    pub(super) fn perturb_block(&self, rng: &mut Rng, states: &mut BlockMut) {
        with_strips(1, |noise| self.perturb_with(rng, states, &mut noise[0]));
    }

    fn perturb_with(&self, rng: &mut Rng, states: &mut BlockMut, noise: &mut Strip) {
        for e in 0..self.dim() {
            rng.fill_normal(&mut noise[..padded(states.len)]);
            for (d, strip) in states.strips.iter_mut().enumerate().skip(e) {
                let factor = self.factor[packed(d, e)];
                if factor != 0.0 {
                    update(strip, noise, states.len, |x, noise| x + factor * noise);
                }
            }
        }
    }

    /// [`Normal::log_density`] for a block, about `centres` or else about the law's own mean.
    pub(super) fn log_density_block(&self, centres: Option<Block>, states: Block, out: &mut [f64]) {
        with_strips(3, |strips| {
            if let [total, whitened, term] = strips {
                self.sum_log_density(centres, states, [total, whitened, term]);
                out.copy_from_slice(&total[..states.len]);
            }
        });
    }

    fn sum_log_density(
        &self,
        centres: Option<Block>,
        states: Block,
        [total, whitened, term]: [&mut Strip; 3],
    ) {
        let len = states.len;
        total[..padded(len)].fill(0.0);
        for d in 0..self.dim() {
            for e in (0..=d).rev() {
                let coefficient = self.whitening[packed(d, e)];
                if e < d && coefficient == 0.0 {
                    continue;
                }
                let (centre, shift) = centres
                    .map_or((&Strip::ZERO, self.mean[e]), |centres| (&centres.strips[e], 0.0));
                let out = if e == d { &mut *whitened } else { &mut *term };
                zip(out, &states.strips[e], centre, len, |x, centre| {
                    (x - centre - shift) * coefficient
                });
                if e < d {
                    update(whitened, term, len, |sum, term| sum + term);
                }
            }
            let constant = if d == 0 { self.log_constant } else { 0.0 };
            update(total, whitened, len, |total, z| total + (constant - 0.5 * z * z));
        }
    }
}

/// Cholesky's factor, with a zero column for each singular direction.
///
/// Written out because faer's refuses singular matrices.
fn factorise(covariance: ArrayView2<f64>) -> Option<Vec<f64>> {
    let mut factor = vec![0.0; triangle(covariance.nrows())];
    for (i, j) in moesmc_core::linalg::lower_entries(covariance.nrows()) {
        let size = covariance[[i, i]].sqrt() * covariance[[j, j]].sqrt();
        let rest =
            covariance[[i, j]] - dot(&factor[triangle(i)..][..j], &factor[triangle(j)..][..j]);
        if size.is_nan() || (covariance[[i, j]] - covariance[[j, i]]).abs() > ASYMMETRIC * size {
            return None;
        }
        factor[packed(i, j)] = match factor[packed(j, j)] {
            _ if i == j && rest > SINGULAR * size => rest.sqrt(),
            pivot if i != j && pivot > 0.0 => rest / pivot,
            _ if rest.abs() <= SINGULAR.sqrt() * size => 0.0,
            _ => return None,
        };
    }
    Some(factor)
}
