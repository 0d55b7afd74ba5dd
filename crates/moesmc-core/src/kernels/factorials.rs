//! ln Γ, and the two parts of it that keep their digits at any size (Loader, 2000).
//!
//! The log of a Poisson probability is −excess(k) − deviance(k, λ), and the binomial's and the
//! negative binomial's are sums of the same two. Written with ln Γ, they cancel to noise for large
//! counts.

use super::elementary::{ln_normal, polynomial};
use super::powers::{LEAST_OF_RATIO, ln_ratio};
use crate::simd::{Vector, fma, is_positive_normal, or_nan, splat};
use crate::special::HALF_LN_2PI;
use fearless_simd::{Simd, prelude::*};

/// Stirling's series for x δ(x) in 1/x²: B₂ₖ / 2k(2k − 1).
const STIRLING: [f64; 7] = [
    1.0 / 12.0,
    -1.0 / 360.0,
    1.0 / 1260.0,
    -1.0 / 1680.0,
    1.0 / 1188.0,
    -691.0 / 360_360.0,
    1.0 / 156.0,
];
/// From here up, that series is exact to rounding. Smaller arguments are raised by this much.
const SHIFT: usize = 10;

/// δ(x) = ln x! − (x + ½) ln x + x − ½ ln 2π, from 1/x.
#[inline(always)]
pub(crate) fn stirling_error<S: Simd>(simd: S, inverse: Vector<S>) -> Vector<S> {
    inverse * polynomial(simd, inverse * inverse, &STIRLING)
}

/// ln Γ(x) for x ≥ [`SHIFT`].
#[inline(always)]
fn ln_gamma_large<S: Simd>(simd: S, x: Vector<S>) -> Vector<S> {
    let constant = stirling_error(simd, splat(simd, 1.0) / x) + (HALF_LN_2PI - 0.5);
    fma(x - 0.5, ln_normal(simd, x) - 1.0, constant)
}

#[inline(always)]
fn ln_gamma_vector<S: Simd>(simd: S, x: Vector<S>) -> Vector<S> {
    let is_small = x.simd_lt(SHIFT as f64);
    let mut value = ln_gamma_large(simd, is_small.select(x + SHIFT as f64, x));
    if is_small.any_true() {
        // Γ(x + n) = Γ(x) x (x + 1) … (x + n − 1).
        let mut product = x;
        for k in 1..SHIFT {
            product *= x + k as f64;
        }
        value = is_small.select(value - ln_normal(simd, product), value);
        value = (x.simd_eq(1.0) | x.simd_eq(2.0)).select(splat(simd, 0.0), value);
    }
    or_nan(is_positive_normal(x), value)
}

#[inline(always)]
fn excess_vector<S: Simd>(simd: S, x: Vector<S>) -> Vector<S> {
    let (is_small, log) = (x.simd_lt(SHIFT as f64), ln_normal(simd, x));
    let mut value = fma(log, 0.5, HALF_LN_2PI) + stirling_error(simd, splat(simd, 1.0) / x);
    if is_small.any_true() {
        value = is_small.select(fma(-x, log - 1.0, ln_gamma_vector(simd, x + 1.0)), value);
    }
    or_nan(x.simd_ge(0.0) & x.simd_le(f64::MAX), value)
}

#[inline(always)]
fn deviance_vector<S: Simd>(simd: S, x: Vector<S>, mean: Vector<S>) -> Vector<S> {
    let gap = x - mean;
    let value = fma(x, ln_ratio(simd, x, mean, gap), -gap);
    let are_tame = x.simd_ge(LEAST_OF_RATIO)
        & mean.simd_ge(LEAST_OF_RATIO)
        & (x + mean).simd_le(1.0 / LEAST_OF_RATIO);
    let at_zero = mean.simd_eq(0.0) & x.simd_gt(0.0);
    let value = at_zero.select(splat(simd, f64::INFINITY), or_nan(are_tame, value));
    x.simd_eq(0.0).select(mean, value)
}

/// Replaces each x by ln |Γ(x)|, within 10⁻¹⁴ · max(1, |ln Γ|), with the same bits on every CPU.
pub fn ln_gamma(values: &mut [f64]) {
    map_in_place!(values, ln_gamma_vector, libm::lgamma);
}

/// Replaces each x ≥ 0 by ln x! − x ln x + x, which is near ½ ln 2πx.
pub fn excess(values: &mut [f64]) {
    map_in_place!(values, excess_vector);
}

/// Replaces each x ≥ 0 by x ln(x/m) − x + m, for its mean m ≥ 0.
pub fn deviance(values: &mut [f64], means: &[f64]) {
    let scalar = |x: f64, mean: f64| match mean {
        f64::INFINITY => mean,
        _ if (0.5..2.0).contains(&(x / mean)) => x * libm::log1p((x - mean) / mean) - (x - mean),
        _ => x * (libm::log(x) - libm::log(mean)) - (x - mean),
    };
    zip_in_place!(values, means, deviance_vector, scalar);
}
