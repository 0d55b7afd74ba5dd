//! Large counts as a function of scripted noise.
//!
//! A rejection method would not follow the noise, and an exact quantile is slow. So the count is
//! the Cornish-Fisher value x = μ + σε + g (ε² − 1), rounded, with g a sixth of the third cumulant
//! over the variance. That law h is close to the true one f, and a factor f/h on the weight makes
//! it exact.

use super::lanes::{Block, Lanes};
use crate::Rng;
use crate::kernels::elementary::ln;
use crate::kernels::factorials::{deviance, excess};
use crate::kernels::linear::{update, zip};
use crate::simd::widened;
use crate::special::HALF_LN_2PI;
use crate::strip::{Strip, padded};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Count {
    Binomial,
    Poisson,
}

/// The mean that stands in for those of other lanes.
const FILLER: f64 = 100.0;

/// Draws the block's `large` lanes from its noise, and hands `rng` their factors.
pub(super) fn from_noise(block: &mut Block, large: Lanes, count: Count, rng: &mut Rng) {
    if large.is_empty() {
        return;
    }
    let (len, [first, second]) = (block.len, &block.arguments);
    // A Poisson count has no trials, and the chance 0.
    let [mut trials, mut chances, mut means] = [Strip::ZERO; 3];
    for lane in 0..padded(len) {
        (trials[lane], chances[lane], means[lane]) = match count {
            _ if !large.has(lane) => (2.0 * FILLER, 0.5, FILLER),
            Count::Binomial => (first[lane], second[lane], first[lane] * second[lane]),
            Count::Poisson => (f64::MAX, 0.0, first[lane]),
        };
    }
    let (draws, mut logs) = round_noise([&trials, &chances, &means], &block.noise, len);
    add_log_poisson(&mut logs, &draws, &means, len);
    if count == Count::Binomial {
        let (mut others, mut other_means) = (Strip::ZERO, Strip::ZERO);
        zip(&mut others, &trials, &draws, len, |n, k| n - k);
        zip(&mut other_means, &trials, &chances, len, |n, p| n * (1.0 - p));
        add_log_poisson(&mut logs, &others, &other_means, len);
        excess(&mut trials[..padded(len)]);
        update(&mut logs, &trials, len, |log, excess| log + excess);
    }
    for lane in 0..len {
        if large.has(lane) { block.draws[lane] = draws[lane] } else { logs[lane] = 0.0 }
    }
    rng.weigh(&logs[..len]);
}

/// The counts, and −ln h at each. Noise that leads outside the support gives a count inside it, at
/// a log-factor of −∞.
fn round_noise([trials, chances, means]: [&Strip; 3], noise: &Strip, len: usize) -> (Strip, Strip) {
    let [mut draws, mut exponents, mut widths] = [Strip::ZERO; 3];
    widened(
        #[inline(always)]
        || {
            for lane in 0..padded(len) {
                let (n, p, mean, z) = (trials[lane], chances[lane], means[lane], noise[lane]);
                let (variance, skew) = (mean * (1.0 - p), (1.0 - 2.0 * p) * (1.0 / 6.0));
                let sd = variance.sqrt();
                let rounded = (mean + (sd * z + skew * (z * z - 1.0))).round_ties_even();
                let is_inside = (rounded >= 0.0) & (rounded <= n) & (sd + 2.0 * skew * z > 0.0);
                let count = if is_inside { rounded } else { mean.floor() };

                // The noise at the count's two edges solves a quadratic.
                let gap = count - mean + skew;
                let low = (variance + 4.0 * skew * (gap - 0.5)).sqrt();
                let high = (variance + 4.0 * skew * (gap + 0.5)).sqrt();
                let width = 2.0 / (low + high);
                let middle = 2.0 * (gap - 0.5) / (sd + low) + 0.5 * width;
                draws[lane] = count + 0.0;
                exponents[lane] =
                    if is_inside { 0.5 * middle * middle + HALF_LN_2PI } else { f64::NEG_INFINITY };
                widths[lane] = width * mean_over_interval(middle * middle, width * width);
            }
        },
    );
    ln(&mut widths[..padded(len)]);
    update(&mut exponents, &widths, len, |exponent, log_width| exponent - log_width);
    (draws, exponents)
}

/// The mean of the normal density over a short interval, relative to that at its middle. It takes
/// the squares of the middle and of the width, and is Σ He₂ₖ (width/2)²ᵏ / (2k + 1)!.
#[inline(always)]
fn mean_over_interval(z: f64, width: f64) -> f64 {
    let hermite = [z - 1.0, (z - 6.0) * z + 3.0, ((z - 15.0) * z + 45.0) * z - 15.0];
    let tail = hermite[1] * (1.0 / 1920.0) + width * hermite[2] * (1.0 / 322_560.0);
    1.0 + width * (hermite[0] * (1.0 / 24.0) + width * tail)
}

/// Adds the log of each count's Poisson probability.
fn add_log_poisson(logs: &mut Strip, counts: &Strip, means: &Strip, len: usize) {
    let [mut excesses, mut deviances] = [*counts; 2];
    excess(&mut excesses[..padded(len)]);
    deviance(&mut deviances[..padded(len)], &means[..]);
    update(logs, &excesses, len, |log, excess| log - excess);
    update(logs, &deviances, len, |log, deviance| log - deviance);
}
