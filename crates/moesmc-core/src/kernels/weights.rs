//! Sums over log-weights, and weighted moments.

use super::elementary::{NEGLIGIBLE, exp_weight, ln_normal};
use crate::simd::{LANES, fma, prefetch, splat};
use crate::strip::{BLOCK, Strip, vectors};
use fearless_simd::{Simd, prelude::*};

/// Sums of weights w = exp(log-weight − `top`).
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct WeightSums {
    /// The largest log-weight; −∞ when every weight is zero.
    pub top: f64,
    /// Σ w.
    pub sum: f64,
    /// Σ w².
    pub squares: f64,
    /// Σ w ln w.
    pub logs: f64,
}

impl WeightSums {
    /// The sums of no weights.
    pub const EMPTY: Self = Self { top: f64::NEG_INFINITY, sum: 0.0, squares: 0.0, logs: 0.0 };

    /// Sums a block whose padding is −∞, and writes each w to `weights`.
    pub fn of(log_weights: &Strip, len: usize, weights: &mut Strip) -> Self {
        Self::looking_ahead(log_weights, len, weights, &[])
    }

    /// [`WeightSums::of`], fetching the strips in `ahead` into the cache meanwhile.
    ///
    /// This loop is bound by arithmetic, so the next block's memory arrives behind it for free.
    pub fn looking_ahead(
        log_weights: &Strip,
        len: usize,
        weights: &mut Strip,
        ahead: &[&Strip],
    ) -> Self {
        vectorised!(|simd| {
            let mut tops = [splat(simd, f64::NEG_INFINITY); 2];
            for pair in 0..vectors(len) / 2 {
                tops[0] = tops[0].max(log_weights.load(simd, 2 * pair));
                tops[1] = tops[1].max(log_weights.load(simd, 2 * pair + 1));
            }
            // Adding zero settles which of 0 and −0 the maximum is.
            let top = tops[0].max(tops[1]).reduce_max() + 0.0;
            let shift = if top == f64::NEG_INFINITY { 0.0 } else { top };
            let [mut sum, mut squares, mut logs] = [splat(simd, 0.0); 3];
            for v in 0..vectors(len) {
                for strip in ahead {
                    prefetch(simd, &strip[v * LANES % BLOCK]);
                }
                let relative = (log_weights.load(simd, v) - shift).max(2.0 * NEGLIGIBLE);
                let w = exp_weight(simd, relative);
                weights.store(v, w);
                sum += w;
                squares = fma(w, w, squares);
                logs = fma(w, relative, logs);
            }
            Self {
                top,
                sum: sum.reduce_sum(),
                squares: squares.reduce_sum(),
                logs: logs.reduce_sum(),
            }
        })
    }

    /// Adds `other`, and returns the factors that take each side's weights to the new `top`.
    pub fn merge(&mut self, other: &Self) -> (f64, f64) {
        if other.top > self.top {
            let lower = std::mem::replace(self, *other);
            (self.absorb(&lower), 1.0)
        } else {
            (1.0, self.absorb(other))
        }
    }

    fn absorb(&mut self, lower: &Self) -> f64 {
        let gap = lower.top - self.top;
        if lower.sum == 0.0 || gap < NEGLIGIBLE {
            return 0.0;
        }
        let factor = libm::exp(gap);
        self.sum += factor * lower.sum;
        self.squares += factor * factor * lower.squares;
        self.logs += factor * (lower.logs + gap * lower.sum);
        factor
    }

    /// The log of the total weight.
    pub fn log_total(&self) -> f64 {
        self.top + libm::log(self.sum)
    }

    /// The effective sample size (Σ w)² / Σ w²; 0 when every weight is zero.
    pub fn ess(&self) -> f64 {
        if self.sum > 0.0 { self.sum * self.sum / self.squares } else { 0.0 }
    }

    /// The entropy −Σ W ln W of the normalised weights.
    pub fn entropy(&self) -> f64 {
        libm::log(self.sum) - self.logs / self.sum
    }

    /// Σ W ln(n W) over `n` draws, which estimates the target's divergence from the proposal.
    pub fn divergence(&self, n: usize) -> f64 {
        (libm::log(n as f64) - self.entropy()).max(0.0)
    }
}

/// Σ w x, or Σ w (x − `centre`)², in four chains so that none waits for its last addition.
#[inline(always)]
fn weighted_sum<S: Simd, const SQUARED: bool>(
    simd: S,
    values: &Strip,
    centre: f64,
    weights: &Strip,
    len: usize,
) -> f64 {
    let [mut a, mut b, mut c, mut d] = [splat(simd, 0.0); 4];
    for pair in 0..vectors(len) / 2 {
        for (v, total) in [(2 * pair, &mut a), (2 * pair + 1, &mut b)] {
            let (w, x) = (weights.load(simd, v), values.load(simd, v));
            *total =
                if SQUARED { fma(w * (x - centre), x - centre, *total) } else { fma(w, x, *total) };
        }
        (a, b, c, d) = (c, d, a, b);
    }
    ((a + b) + (c + d)).reduce_sum()
}

/// The weighted mean of one coordinate, and its variance about that mean.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Moments {
    /// Σ W x.
    pub mean: f64,
    /// Σ W (x − mean)².
    pub variance: f64,
}

impl Moments {
    /// The moments of a block whose weights add to `sum` > 0.
    ///
    /// Two passes, so that nothing cancels when the values sit far from zero.
    pub fn of(values: &Strip, weights: &Strip, sum: f64, len: usize) -> Self {
        vectorised!(|simd| {
            let mean = weighted_sum::<_, false>(simd, values, 0.0, weights, len) / sum;
            Self { mean, variance: weighted_sum::<_, true>(simd, values, mean, weights, len) / sum }
        })
    }

    /// Pools with `other`, which holds `share` of the joint weight (Chan, Golub and LeVeque).
    pub fn pool(&mut self, other: &Self, share: f64) {
        if share >= 1.0 {
            *self = *other;
        } else if share > 0.0 {
            let gap = other.mean - self.mean;
            self.mean += share * gap;
            self.variance =
                (1.0 - share) * (self.variance + share * gap * gap) + share * other.variance;
        }
    }
}

/// Weight sums with the moments of each coordinate.
#[derive(Clone, Debug, PartialEq)]
pub struct Summary {
    /// Sums over the weights.
    pub weights: WeightSums,
    /// One entry per coordinate.
    pub moments: Vec<Moments>,
}

crate::wire_struct!(WeightSums { top, sum, squares, logs });
crate::wire_struct!(Moments { mean, variance });
crate::wire_struct!(Summary { weights, moments });

impl Summary {
    /// The summary of no particles.
    pub fn empty(dim: usize) -> Self {
        Self { weights: WeightSums::EMPTY, moments: vec![Moments::default(); dim] }
    }

    /// Forgets every particle.
    pub fn clear(&mut self) {
        self.weights = WeightSums::EMPTY;
        self.moments.fill(Moments::default());
    }

    /// Adds a block, using `weights` as scratch and fetching the strips in `ahead`. Returns the log
    /// of the block's total weight.
    pub fn add_block(
        &mut self,
        states: &[Strip],
        log_weights: &Strip,
        len: usize,
        weights: &mut Strip,
        ahead: &[&Strip],
    ) -> f64 {
        let sums = WeightSums::looking_ahead(log_weights, len, weights, ahead);
        let share = self.add_weights(&sums);
        if share > 0.0 {
            for (moments, strip) in self.moments.iter_mut().zip(states) {
                moments.pool(&Moments::of(strip, weights, sums.sum, len), share);
            }
        }
        sums.log_total()
    }

    /// Adds the particles of `other`.
    pub fn merge(&mut self, other: &Self) {
        let share = self.add_weights(&other.weights);
        for (moments, other) in self.moments.iter_mut().zip(&other.moments) {
            moments.pool(other, share);
        }
    }

    fn add_weights(&mut self, sums: &WeightSums) -> f64 {
        let (_, factor) = self.weights.merge(sums);
        if factor > 0.0 { factor * sums.sum / self.weights.sum } else { 0.0 }
    }
}

/// `log_prior` ← ln f − ln(ε f + (1 − ε) r): the weight of a draw from a proposal r that is
/// defended by a share ε of the prior kernel f. It is at most −ln ε.
pub fn defended_ratio(log_prior: &mut Strip, log_proposal: &Strip, share: f64, len: usize) {
    if share == 0.0 {
        return super::linear::update(log_prior, log_proposal, len, |f, r| f - r);
    }
    vectorised!(|simd| {
        let (prior, proposal) = (splat(simd, share), splat(simd, 1.0 - share));
        for v in 0..vectors(len) {
            let gap = log_proposal.load(simd, v) - log_prior.load(simd, v);
            let above = gap.simd_gt(0.0);
            let smaller = exp_weight(simd, -gap.abs());
            let sum = fma(smaller, above.select(prior, proposal), above.select(proposal, prior));
            log_prior.store(v, above.select(-gap, splat(simd, 0.0)) - ln_normal(simd, sum));
        }
    })
}
