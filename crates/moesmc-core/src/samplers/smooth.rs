//! Counts as smooth functions of their noise and their arguments, for a script that asks for them.
//!
//! Each is the lognormal with the count's mean and variance. For a large count that is the mean
//! plus the sd times the noise, and a small one stays positive.

use super::lanes::Block;
use crate::Rng;
use crate::kernels::elementary::{exp, ln};
use crate::kernels::linear::{update, zip};
use crate::strip::padded;

/// Keeps the lognormal of a mean of 0 finite.
const LEAST_MEAN: f64 = 1e-12;

/// For the laws whose means and chances are the block's arguments.
pub(super) fn count(block: &mut Block, rng: &mut Rng) {
    let Block { arguments: [means, chances], len, draws, noise, is_served, .. } = block;
    let lanes = ..padded(*len);
    if !*is_served {
        rng.fill_fresh_normal(&mut noise[lanes]);
    }
    // The variance of the log is ln(1 + variance / mean²).
    zip(draws, means, chances, *len, |mean, chance| 1.0 + (1.0 - chance) / (mean + LEAST_MEAN));
    ln(&mut draws[lanes]);
    update(draws, noise, *len, |variance, noise| variance.sqrt() * noise - 0.5 * variance);
    exp(&mut draws[lanes]);
    update(draws, means, *len, |factor, mean| if mean >= 0.0 { factor * mean } else { f64::NAN });
}

/// For trials, which need not be whole, and chances. It counts the rarer outcome.
pub(super) fn binomial(block: &mut Block, rng: &mut Rng) {
    let Block { arguments: [first, second], kept: signed_trials, len, noise, .. } = block;
    zip(signed_trials, first, second, *len, |n, p| if p > 0.5 { -n.abs() } else { n.abs() });
    update(noise, second, *len, |noise, p| if p > 0.5 { -noise } else { noise });
    second.iter_mut().take(*len).for_each(|p| *p = if *p > 0.5 { 1.0 - *p } else { *p });
    update(first, second, *len, |n, rarer| n * rarer);
    count(block, rng);
    update(&mut block.draws, &block.kept, block.len, |rarer, signed| {
        let rarer = if rarer > signed.abs() { signed.abs() } else { rarer };
        if signed < 0.0 { -signed - rarer } else { rarer }
    });
}
