//! Counts of a large variance, as the exact quantile of a normal value.
//!
//! Temme's asymptotic inverse of the distribution function gives a number x whose floor is the
//! count. Its first five terms are nearly always far enough from a whole number for their error not
//! to matter. Otherwise the probabilities are added up.

use super::lanes::{Block, Lanes};
use crate::kernels::factorials::{deviance, excess};
use crate::simd::{fma, or_nan, splat};
use crate::strip::vectors;
use fearless_simd::prelude::*;
use std::f64::consts::FRAC_1_SQRT_2;

/// Counts beyond this are not exact in a double.
pub const LARGEST_COUNT: f64 = 9e15;
/// From here up, the series is the quicker method.
pub(super) const LEAST_VARIANCE: f64 = 9.0;
/// For noise w of at most σ in size, x is off by under this times (1 + w² + |w|⁵/4)/σ³. That is
/// twice the most that was found, over variances from 9 to 10⁵ and all chances.
const ERROR: f64 = 0.02;
/// A smaller error is within the rounding of a uniform's law, and not worth a sum of σ terms.
const HARMLESS: f64 = 1e-13;
/// Beyond this, a normal tail is no normal double.
const MOST_NOISE: f64 = 37.0;

/// Draws a block's counts of large variance from its normal noise.
pub(super) fn expand(block: &mut Block) {
    let Block { arguments: [means, chances], len, noise, draws, attempt, .. } = block;
    let inverse_sds = &mut attempt.work[0];
    let mut doubtful = Lanes::default();
    vectorised!(|simd| {
        // Two short loops and not one long one, so that the CPU can overlap their iterations.
        for v in 0..vectors(*len) {
            let variance = means.load(simd, v) * (-chances.load(simd, v) + 1.0);
            inverse_sds.store(v, splat(simd, 1.0) / variance.sqrt());
        }
        for v in 0..vectors(*len) {
            let (mean, p, w) = (means.load(simd, v), chances.load(simd, v), noise.load(simd, v));
            let (q, w) = (-p + 1.0, w.max(-MOST_NOISE).min(MOST_NOISE));
            let (variance, pq, skew, z) = (mean * q, p * q, q - p, w * w);
            let inverse = inverse_sds.load(simd, v);
            let sd = variance * inverse;
            let third = fma(skew, z, fma(p, 2.0, 2.0)) * (1.0 / 6.0);
            let fourth = w * fma(fma(pq, -2.0, -1.0), z, fma(pq, 14.0, -2.0)) * (1.0 / 72.0);
            let fifth = skew * (pq + 2.0) * fma(fma(z, 3.0, 7.0), z, -16.0) * (1.0 / 1620.0);
            // Less the mean's whole part, x keeps its fraction at any size.
            let whole = mean.floor();
            let x = fma(sd, w, mean - whole) + fma(fma(fifth, inverse, fourth), inverse, third);
            let error = fma(z * z, w.abs() * 0.25, z + 1.0) * (inverse * inverse * inverse * ERROR);
            let is_clear =
                (x - error).floor().simd_eq((x + error).floor()) | error.simd_lt(HARMLESS);
            let is_large = variance.simd_ge(LEAST_VARIANCE) & mean.simd_le(LARGEST_COUNT);
            draws.store(v, or_nan(is_large, whole + x.floor()));
            doubtful.set(v, (is_large & !(is_clear & z.simd_le(variance))).to_bitmask());
        }
    });
    doubtful.for_each(*len, |lane| {
        let law = Law { mean: means[lane], chance: chances[lane] };
        draws[lane] = law.quantile(noise[lane].clamp(-MOST_NOISE, MOST_NOISE), draws[lane]);
    });
}

/// A binomial law, or with the chance 0 a Poisson one.
#[derive(Clone, Copy)]
struct Law {
    mean: f64,
    chance: f64,
}

impl Law {
    /// Infinite for a Poisson law.
    fn trials(self) -> f64 {
        (self.mean / self.chance).round()
    }

    fn log_mass(self, k: f64) -> f64 {
        let n = self.trials();
        let (mut excesses, mut deviances) = ([k, n - k, n], [k, n - k]);
        let parts = if n.is_finite() { 2 } else { 1 };
        excess(&mut excesses[..2 * parts - 1]);
        deviance(&mut deviances[..parts], &[self.mean, n * (1.0 - self.chance)]);
        let others = if n.is_finite() { excesses[2] - excesses[1] - deviances[1] } else { 0.0 };
        others - excesses[0] - deviances[0]
    }

    /// f(k + 1)/f(k).
    fn ratio(self, k: f64) -> f64 {
        (self.mean - k * self.chance).max(0.0) / ((k + 1.0) * (1.0 - self.chance))
    }

    /// The count whose place in the law is that of `noise` in the normal one, from a `guess`.
    ///
    /// It works in the nearer tail, and in logs, which keeps its digits far out.
    fn quantile(self, noise: f64, guess: f64) -> f64 {
        let log_wanted = libm::log(0.5 * libm::erfc(noise.abs() * FRAC_1_SQRT_2));
        let outwards = if noise < 0.0 { -1.0 } else { 1.0 };
        let next = |k: f64| {
            if noise < 0.0 {
                if k > 0.0 { 1.0 / self.ratio(k - 1.0) } else { 0.0 }
            } else {
                self.ratio(k)
            }
        };
        let is_reached = |k: f64| {
            // The tail from k outwards, over its first term.
            let (mut total, mut term, mut at) = (0.0, 1.0, k);
            while term > f64::EPSILON * total {
                (total, term, at) = (total + term, term * next(at), at + outwards);
            }
            self.log_mass(k) + libm::log(total) > log_wanted
        };
        // The count is the furthest from the mean whose tail is reached. Strides double and halve.
        let (inner, outer) =
            (self.mean.round() - outwards, if noise < 0.0 { 0.0 } else { self.trials() });
        let holds = |k: f64| {
            (k - inner) * outwards <= 0.0 || (outer - k) * outwards >= 0.0 && is_reached(k)
        };
        let (mut found, mut stride) = (guess, outwards);
        while !holds(found) {
            (found, stride) = (found - stride, 2.0 * stride);
        }
        while holds(found + stride) {
            (found, stride) = (found + stride, 2.0 * stride);
        }
        while stride.abs() > 1.0 {
            stride /= 2.0;
            found += if holds(found + stride) { stride } else { 0.0 };
        }
        found
    }
}
