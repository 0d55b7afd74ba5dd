//! Binomial and Poisson draws, each as the exact quantile of one random number.
//!
//! A binomial draw counts its rarer outcome, and a Poisson draw is the limit in which that has the
//! chance 0. So a law is its mean and that chance. With a large variance its quantile has a
//! [series](super::expansion), and otherwise its [terms are added up](super::inversion).

use super::expansion::{LARGEST_COUNT, LEAST_VARIANCE, expand};
use super::inversion::invert;
use super::lanes::{Block, by_blocks};
use super::smooth;
use crate::Rng;
use crate::kernels::elementary::normal_cdf;
use crate::kernels::linear::update;
use crate::simd::{or_nan, splat};
use crate::strip::{padded, vectors};
use fearless_simd::prelude::*;

/// Fills `out` with binomial draws, with the same bits on every CPU.
///
/// `trials` and `probabilities` each have a value for every draw, or a single one for all. A draw
/// is NaN unless its trials are a whole number from 0 to 9·10¹⁵, and its probability is in \[0,
/// 1\].
pub fn binomial(rng: &mut Rng, trials: &[f64], probabilities: &[f64], out: &mut [f64]) {
    if rng.is_smooth() {
        return by_blocks(rng, &[trials, probabilities], out, smooth::binomial);
    }
    by_blocks(rng, &[trials, probabilities], out, |block, rng| {
        let Block {
            arguments: [first, second], kept: likely_trials, len, noise, is_served, ..
        } = block;
        let has_likely = vectorised!(|simd| {
            let mut highest = splat(simd, 0.0);
            for v in 0..vectors(*len) {
                let (n, p) = (first.load(simd, v), second.load(simd, v));
                let is_count = n.simd_ge(0.0) & n.simd_le(LARGEST_COUNT) & n.floor().simd_eq(n);
                let is_likely = p.simd_gt(0.5);
                let rarer = is_likely.select(-p + 1.0, p);
                first.store(v, or_nan(is_count & rarer.simd_ge(0.0), n * rarer));
                second.store(v, rarer);
                likely_trials.store(v, or_nan(is_likely, n));
                highest = p.simd_gt(highest).select(p, highest);
            }
            highest.simd_gt(0.5).any_true()
        });
        if has_likely && *is_served {
            // Successes must rise with the noise.
            update(noise, likely_trials, *len, |noise, n| if n.is_nan() { noise } else { -noise });
        }
        count(block, rng);
        if has_likely {
            let Block { kept: likely_trials, len, draws, .. } = block;
            update(
                draws,
                likely_trials,
                *len,
                |count, n| if n.is_nan() { count } else { n - count },
            );
        }
    });
}

/// Fills `out` with Poisson draws, with the same bits on every CPU.
///
/// `rates` has a value for every draw, or a single one for all. A draw is NaN unless its rate is
/// from 0 to 9·10¹⁵.
pub fn poisson(rng: &mut Rng, rates: &[f64], out: &mut [f64]) {
    let method = if rng.is_smooth() { smooth::count } else { count };
    by_blocks(rng, &[rates, &[0.0]], out, method);
}

/// Draws from the laws whose means and chances are the block's arguments. A mean that is NaN,
/// negative or too large gives NaN.
fn count(block: &mut Block, rng: &mut Rng) {
    let Block { arguments: [means, chances], len, draws, .. } = block;
    let (has_small, has_large) = vectorised!(|simd| {
        let (mut least, mut most) = (splat(simd, f64::INFINITY), splat(simd, 0.0));
        for v in 0..vectors(*len) {
            let variance = means.load(simd, v) * (-chances.load(simd, v) + 1.0);
            least = variance.simd_lt(least).select(variance, least);
            most = variance.simd_gt(most).select(variance, most);
            draws.store(v, splat(simd, f64::NAN));
        }
        (least.simd_lt(LEAST_VARIANCE).any_true(), most.simd_ge(LEAST_VARIANCE).any_true())
    });
    let lanes = padded(block.len);
    if has_large {
        if !block.is_served {
            rng.fill_fresh_normal(&mut block.noise[..lanes]);
        }
        expand(block);
    }
    if has_small {
        match block.is_served {
            true => normal_cdf(&mut block.noise[..lanes]),
            false => rng.fill_fresh_uniform(&mut block.noise[..lanes]),
        }
        invert(block, rng);
    }
}
