//! A bounded store of weighted draws, from which fits start.

use super::Threads;
use crate::kernels::linear::{map, update};
use crate::kernels::weights::{Summary, WeightSums};
use crate::strip::{BLOCK, Strip, pad_with_first};

/// Tempering asks for at most this share of the draws with any weight.
const MOST_OF_POSITIVE: f64 = 0.5;
/// The search for ln γ goes no lower than this, and stops when it is known this closely.
const LEAST_LOG_EXPONENT: f64 = -500.0;
const LOG_EXPONENT_TOLERANCE: f64 = 0.15;

/// Draws in blocks. Each block has the strips: regressors, states, ln w, ln a, ln g, ln q and
/// ln(q/r).
#[derive(Clone, Debug, Default)]
pub struct Batch {
    regressors: usize,
    dim: usize,
    len: usize,
    strips: Vec<Strip>,
    /// The most strips in use of late, and the calls of [`Batch::release_spare`] since then.
    peak: usize,
    calls: usize,
}

/// One block of a [`Batch`].
pub struct BatchBlock<'a> {
    /// The regressors and then the states, in the model's units.
    pub values: &'a [Strip],
    /// ln w, padded with −∞.
    pub log_weights: &'a Strip,
    /// ln a of the ancestor, by which w is already divided.
    pub log_multipliers: &'a Strip,
    /// The log of the potential g, which is the likelihood in a filter.
    pub log_potentials: &'a Strip,
    /// The log of the prior's density q, if that was asked for.
    pub log_priors: &'a Strip,
    /// ln(q/r), for the proposal r that the draw came from.
    pub log_ratios: &'a Strip,
    /// The number of draws.
    pub len: usize,
}

impl BatchBlock<'_> {
    /// Writes ln w^`exponent`, for an exponent above zero.
    pub fn tempered(&self, exponent: f64, out: &mut Strip) {
        map(out, self.log_weights, self.len, |log| exponent * log);
    }
}

impl Batch {
    /// Makes room for `len` draws, and returns the strips to fill.
    pub fn reshape(&mut self, regressors: usize, dim: usize, len: usize) -> &mut [Strip] {
        (self.regressors, self.dim, self.len) = (regressors, dim, len);
        let count = len.div_ceil(BLOCK) * self.strips_per_block();
        self.peak = self.peak.max(count);
        crate::strip::scratch_strips(&mut self.strips, count)
    }

    /// Now and then gives back the memory that has not been used of late, so that one hard row does
    /// not hold it for good. Any draws may be lost.
    pub fn release_spare(&mut self) {
        const EVERY: usize = 32;
        self.calls += 1;
        if self.calls == EVERY {
            self.strips.truncate(self.peak);
            self.strips.shrink_to_fit();
            (self.calls, self.peak, self.len) = (0, 0, 0);
        }
    }

    /// Given points without regressors, each with its log-weight.
    pub fn of_points(dim: usize, points: &[(&[f64], f64)]) -> Self {
        let mut batch = Self::default();
        batch.reshape(0, dim, points.len()).fill(Strip::ZERO);
        let per_block = batch.strips_per_block();
        for (strips, points) in batch.strips.chunks_exact_mut(per_block).zip(points.chunks(BLOCK)) {
            for (lane, &(point, log_weight)) in points.iter().enumerate() {
                strips.iter_mut().zip(point).for_each(|(strip, &value)| strip[lane] = value);
                strips[dim][lane] = log_weight;
            }
            pad_with_first(&mut strips[..dim], points.len());
            strips[dim][points.len()..].fill(f64::NEG_INFINITY);
        }
        batch
    }

    /// The number of strips in each block.
    pub fn strips_per_block(&self) -> usize {
        self.regressors + self.dim + 5
    }

    /// Gives every draw the same weight and potential.
    pub fn equalise(&mut self) {
        let (width, per_block) = (self.width(), self.strips_per_block());
        for (first, strips) in
            (0..self.len).step_by(BLOCK).zip(self.strips.chunks_exact_mut(per_block))
        {
            for strip in [width, width + 2] {
                strips[strip][..BLOCK.min(self.len - first)].fill(0.0);
            }
        }
    }

    /// Becomes a copy of `all` in which only the draws of one `outcome` have weight. Its bit k is
    /// the sign of the k-th of the last `coins` coordinates.
    pub fn keep_outcome(&mut self, all: &Batch, coins: usize, outcome: usize) {
        let (width, per_block) = (all.width(), all.strips_per_block());
        let strips = self.reshape(all.regressors, all.dim, all.len);
        strips.copy_from_slice(&all.strips[..strips.len()]);
        for block in strips.chunks_exact_mut(per_block) {
            let (values, logs) = block.split_at_mut(width);
            for (k, coin) in values[width - coins..].iter().enumerate() {
                let is_set = outcome >> k & 1 == 1;
                update(&mut logs[0], coin, BLOCK, |log, v| {
                    if (v > 0.0) == is_set { log } else { f64::NEG_INFINITY }
                });
            }
        }
    }

    /// The number of regressors.
    pub fn regressors(&self) -> usize {
        self.regressors
    }

    /// The number of draws.
    pub fn draws(&self) -> usize {
        self.len
    }

    /// The blocks, in order.
    pub fn blocks(&self) -> impl Iterator<Item = BatchBlock<'_>> {
        (0..self.len.div_ceil(BLOCK)).map(|index| self.block(index))
    }

    /// Block number `index`.
    pub fn block(&self, index: usize) -> BatchBlock<'_> {
        let strips = &self.strips[index * self.strips_per_block()..];
        let (values, logs) = strips.split_at(self.width());
        BatchBlock {
            values,
            log_weights: &logs[0],
            log_multipliers: &logs[1],
            log_potentials: &logs[2],
            log_priors: &logs[3],
            log_ratios: &logs[4],
            len: BLOCK.min(self.len - index * BLOCK),
        }
    }

    /// The sums of w^`exponent`.
    pub fn sums(&self, exponent: f64) -> WeightSums {
        self.summarise(exponent, 0).weights
    }

    /// The sums of w^`exponent`, with the moments of the first `coordinates` values.
    pub fn summarise(&self, exponent: f64, coordinates: usize) -> Summary {
        let (mut summary, mut logs, mut weights) =
            (Summary::empty(coordinates), Strip::ZERO, Strip::ZERO);
        for block in self.blocks() {
            block.tempered(exponent, &mut logs);
            summary.add_block(block.values, &logs, block.len, &mut weights, &[]);
        }
        summary
    }

    /// `work` on each block and its number, at this many `operations` a draw.
    pub(super) fn map_blocks<T: Send>(
        &self,
        threads: impl Threads,
        operations: usize,
        work: impl Fn(usize, BatchBlock) -> T + Sync,
    ) -> Vec<T> {
        threads.map(self.len.div_ceil(BLOCK), self.len * operations, |index| {
            work(index, self.block(index))
        })
    }

    pub(super) fn width(&self) -> usize {
        self.regressors + self.dim
    }

    /// About the largest exponent γ ≤ 1 at which w^γ has an ESS of `wanted`.
    ///
    /// Tempering cannot revive a zero weight, so it asks for only some of the positive ones.
    pub fn exponent_for(&self, wanted: f64) -> f64 {
        let ess = self.sums(1.0).ess();
        if ess >= wanted {
            return 1.0;
        }
        let positive: usize = self
            .blocks()
            .map(|b| b.log_weights[..b.len].iter().filter(|w| w.is_finite()).count())
            .sum();
        let wanted = wanted.min(MOST_OF_POSITIVE * positive as f64);
        if ess >= wanted {
            return 1.0;
        }
        // Bisection on ln γ, since a vague prior needs exponents like 10⁻²⁰.
        let (mut low, mut high) = (-1.0, 0.0);
        while low > LEAST_LOG_EXPONENT && self.sums(libm::exp(low)).ess() < wanted {
            (low, high) = (2.0 * low, low);
        }
        while high - low > LOG_EXPONENT_TOLERANCE {
            let middle = 0.5 * (low + high);
            if self.sums(libm::exp(middle)).ess() < wanted {
                high = middle;
            } else {
                low = middle;
            }
        }
        libm::exp(low)
    }
}
