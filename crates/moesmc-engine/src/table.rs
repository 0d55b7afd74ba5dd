//! Cumulative weights, in two levels: between blocks as doubles, and within each as integers.
//!
//! A weight is rounded to 2⁻³¹ of its block's total. That is the rounding of a plain cumulative
//! sum of doubles at a billion particles, in half the memory, and a zero weight stays zero.

use crate::cloud::{OutOfMemory, set_length};
use crate::{Cloud, Partition, Ranks, Span};
use moesmc_core::kernels::elementary::exp;
use moesmc_core::kernels::scan::{cumulate, cumulate_logs, grid_counts, running_max};
use moesmc_core::kernels::weights::WeightSums;
use moesmc_core::{BLOCK, Strip};
use rayon::prelude::*;
use std::convert::Infallible;
use std::ops::Range;

/// What a block's weights add up to, less room for each one's rounding.
const BLOCK_TOTAL: f64 = ((1u32 << 31) - 2 * BLOCK as u32) as f64;
/// Up to this size, the log of a block's total is exact to well within the room left above.
const EXACT_TOTALS: f64 = 1e6;
/// A block with fewer offspring than this is searched, not scanned.
const SPARSE: usize = 12;

/// The cumulative weights of a sample, from which ancestors are picked.
///
/// Where ranks share the sample, all know each block's mass, and only its holder knows how that
/// lies within it. So a pick in another's block gives the block's first particle.
#[derive(Clone, Debug, Default)]
pub struct Table {
    ranks: Ranks,
    /// The blocks that this rank holds, and the running sums within each.
    own: Range<usize>,
    sums: Vec<[u32; BLOCK]>,
    /// The mass before each block, and the total last.
    offsets: Vec<f64>,
    /// Σ w² / (Σ w)² within each block.
    concentrations: Vec<f64>,
    log_total: f64,
    ess: f64,
}

/// One span's part of a table that is being built.
pub struct TablePart<'a> {
    sums: &'a mut [[u32; BLOCK]],
    masses: &'a mut [f64],
    concentrations: &'a mut [f64],
}

impl TablePart<'_> {
    /// Enters the span's block number `block`, whose padding is −∞, and fetches the strips in
    /// `ahead`.
    pub fn enter(
        &mut self,
        block: usize,
        log_weights: &Strip,
        len: usize,
        scratch: &mut Strip,
        ahead: &[&Strip],
    ) {
        let sums = WeightSums::looking_ahead(log_weights, len, scratch, ahead);
        let positive = sums.sum > 0.0;
        cumulate(
            scratch,
            if positive { BLOCK_TOTAL / sums.sum } else { 0.0 },
            len,
            &mut self.sums[block],
        );
        self.masses[block] = sums.log_total();
        self.concentrations[block] = if positive { 1.0 / sums.ess() } else { 0.0 };
    }

    /// Enters whole numbers of offspring, for [`Table::finish_counts`].
    pub fn enter_counts(&mut self, block: usize, counts: &Strip, len: usize) {
        cumulate(counts, 1.0, len, &mut self.sums[block]);
        self.masses[block] = f64::from(self.sums[block][BLOCK - 1]);
    }
}

impl Table {
    /// Makes room for the weights of `cloud`.
    pub fn reserve(&mut self, cloud: &Cloud) -> Result<(), OutOfMemory> {
        let blocks = cloud.count().div_ceil(BLOCK);
        self.ranks = cloud.ranks().clone();
        self.own = cloud.own().start.div_ceil(BLOCK)..cloud.own().end.div_ceil(BLOCK);
        set_length(&mut self.sums, self.own.len(), [0; BLOCK])?;
        set_length(&mut self.offsets, blocks + 1, 0.0)?;
        set_length(&mut self.concentrations, blocks, 0.0)
    }

    /// The part of each span of `partition`, to be entered and then finished.
    pub fn parts(
        &mut self,
        partition: &Partition,
    ) -> impl IndexedParallelIterator<Item = TablePart<'_>> + use<'_> {
        let blocks = partition.span_blocks();
        let masses = self.offsets[1..][self.own.clone()].par_chunks_mut(blocks);
        let concentrations = self.concentrations[self.own.clone()].par_chunks_mut(blocks);
        (self.sums.par_chunks_mut(blocks), masses, concentrations)
            .into_par_iter()
            .map(|(sums, masses, concentrations)| TablePart { sums, masses, concentrations })
    }

    /// Tells every rank what was entered for each block.
    fn share_entries(&mut self) {
        if self.ranks.are_many() {
            let (masses, concentrations) = (&mut self.offsets[1..], &mut self.concentrations);
            let own =
                self.own.clone().map(|block| (masses[block], concentrations[block])).collect();
            for (block, entry) in self.ranks.concatenate("masses", own).into_iter().enumerate() {
                (masses[block], concentrations[block]) = entry;
            }
        }
    }

    /// Joins the blocks: the one serial sum, over N/256 numbers.
    pub fn finish(&mut self) {
        self.share_entries();
        let masses = &mut self.offsets[1..];
        let top = masses.iter().fold(f64::MIN, |top, &mass| if mass > top { mass } else { top });
        masses.iter_mut().for_each(|mass| *mass -= top);
        exp(masses);
        let (mut total, mut squares) = (0.0, 0.0);
        for (mass, concentration) in masses.iter_mut().zip(&self.concentrations) {
            squares += *mass * *mass * concentration;
            total += *mass;
            *mass = total;
        }
        self.log_total = top + libm::log(total);
        self.ess = if total > 0.0 { total * total / squares } else { 0.0 };
    }

    /// Joins blocks of counts, and returns their total.
    pub fn finish_counts(&mut self) -> usize {
        self.share_entries();
        for block in 1..self.offsets.len() {
            self.offsets[block] += self.offsets[block - 1];
        }
        self.total() as usize
    }

    /// Builds the table of a cloud's own weights, for which room has been reserved.
    pub fn build(&mut self, cloud: &Cloud) {
        let partition = cloud.partition().named("cumulative weights");
        let Ok(()) = partition.for_each(self.parts(&partition), |span: Span, mut part| {
            for (offset, len) in span.blocks() {
                let (own, block) = (offset / BLOCK, cloud.place_of(span.first + offset) / BLOCK);
                let (strips, total) = (&cloud.log_weights[block..], cloud.block_totals[block]);
                let ahead = strips.get(1).unwrap_or(&strips[0]);
                // A total this large has lost the digits that make its weights add up to 1.
                if total.abs() < EXACT_TOTALS {
                    cumulate_logs(&strips[0], total, BLOCK_TOTAL, len, &mut part.sums[own], ahead);
                    part.masses[own] = total;
                } else {
                    part.enter(own, &strips[0], len, &mut Strip::default(), &[ahead]);
                }
            }
            Ok::<(), Infallible>(())
        });
        self.finish();
        self.ess = cloud.summary.weights.ess();
    }

    /// Gives the blocks at both ends more than their share, by moving the share m before each to
    /// (1 + √m − √(1 − m))/2. It writes the weight that makes up for it, for each block's
    /// offspring.
    ///
    /// In a sorted line those blocks are the tails, which quasi-random points then resolve.
    pub fn stretch_ends(&mut self, weights: &mut [f64]) {
        let (total, mut before) = (self.total(), (0.0, 0.0));
        for (end, weight) in self.offsets[1..].iter_mut().zip(weights) {
            let share = *end / total;
            *end = (0.5 * (1.0 + share.sqrt() - (1.0 - share).sqrt())).max(before.1);
            *weight = (share - before.0) / (*end - before.1);
            before = (share, *end);
        }
    }

    /// The log of the total weight.
    pub fn log_total(&self) -> f64 {
        self.log_total
    }

    /// The effective sample size of the weights.
    pub fn ess(&self) -> f64 {
        self.ess
    }

    fn total(&self) -> f64 {
        self.offsets[self.offsets.len() - 1]
    }

    fn sums_of(&self, block: usize) -> Option<&[u32; BLOCK]> {
        self.sums.get(block.wrapping_sub(self.own.start))
    }

    /// The shares of the weight between which this rank's blocks lie. An end that is also the
    /// whole's is infinite.
    pub fn own_shares(&self) -> [f64; 2] {
        let [low, high] =
            [self.own.start, self.own.end].map(|block| self.offsets[block] / self.total());
        [
            if low > 0.0 { low } else { f64::NEG_INFINITY },
            if high < 1.0 { high } else { f64::INFINITY },
        ]
    }

    /// The share of the weight that lies before each of the ascending `indices`.
    pub fn shares_before(&self, indices: &[usize]) -> Vec<f64> {
        // The last rank also answers for the end of the last block.
        let last = self.offsets.len() - 2;
        let held = indices.iter().filter(|&&index| self.own.contains(&last.min(index / BLOCK)));
        self.ranks.concatenate("shares", held.map(|&index| self.share_before(index)).collect())
    }

    /// The ranks that share it.
    pub fn ranks(&self) -> &Ranks {
        &self.ranks
    }

    fn share_before(&self, index: usize) -> f64 {
        let (block, lane) = (index / BLOCK, index % BLOCK);
        let mut mass = self.offsets[block];
        if let Some(sums) = self.sums_of(block).filter(|sums| lane > 0 && sums[lane - 1] > 0) {
            mass += (self.offsets[block + 1] - mass) * f64::from(sums[lane - 1])
                / f64::from(sums[BLOCK - 1]);
        }
        mass / self.total()
    }

    /// The particle that covers `point` in [0, 1]. It never has zero weight.
    ///
    /// `block` is a hint, left at the block found.
    #[inline]
    pub fn locate(&self, point: f64, block: &mut usize) -> u32 {
        let mass = (point * self.total()).min(self.total().next_down());
        if !(self.offsets[*block]..self.offsets[*block + 1]).contains(&mass) {
            *block = self.offsets[1..].partition_point(|&end| end <= mass);
        }
        let Some(sums) = self.sums_of(*block) else { return (*block * BLOCK) as u32 };
        let (start, end) = (self.offsets[*block], self.offsets[*block + 1]);
        let total = sums[BLOCK - 1];
        let wanted = (((mass - start) / (end - start) * f64::from(total)) as u32).min(total - 1);
        (*block * BLOCK + sums.partition_point(|&sum| sum <= wanted)) as u32
    }

    /// Systematic resampling: the particles that cover (i + `uniform`)/`n`, for i in `outputs`.
    ///
    /// Work is cut by output, so it stays shared when one particle holds all the weight. Each
    /// particle marks where its offspring start, and a running maximum fills the gaps.
    pub fn systematic(&self, uniform: f64, n: usize, outputs: Range<usize>, out: &mut Vec<u32>) {
        let (total, scale) = (self.total(), n as f64 / self.total());
        // The first output at or after a cumulative mass.
        let first_at = |mass: f64| {
            let position = mass * scale - uniform;
            let whole = position as i64;
            if mass >= total {
                n
            } else {
                ((whole + i64::from((whole as f64) < position)) as usize).min(n)
            }
        };
        out.clear();
        out.resize((outputs.len() + 1).next_multiple_of(8), 0);
        let (mut counts, mut block, mut next) = ([0; BLOCK], 0, outputs.start);
        while next < outputs.end {
            block += gallop(&self.offsets[block + 1..], |end| first_at(end) <= next);
            let (start, end, base) = (self.offsets[block], self.offsets[block + 1], block * BLOCK);
            let (from, to) = (next - outputs.start, first_at(end).min(outputs.end) - outputs.start);
            next = outputs.start + to;
            let Some(sums) = self.sums_of(block) else {
                out[from] = base as u32;
                continue;
            };
            // Where the block starts, in outputs from the first one wanted, and outputs per unit.
            let origin = start * scale - uniform - outputs.start as f64;
            let step = (end - start) * scale / f64::from(sums[BLOCK - 1]);
            // Whatever rounding leaves over goes to the last particle with weight.
            let (top, per_output) = (sums[BLOCK - 1] - 1, 1.0 / step);
            let covering = |output: usize| {
                let wanted = (((output as f64 - origin) * per_output) as u32).min(top);
                sums.partition_point(|&sum| sum <= wanted)
            };

            if to - from < SPARSE {
                (from..to).for_each(|output| out[output] = (base + covering(output)) as u32);
            } else {
                let (low, high) = (covering(from), covering(to - 1));
                let counts = &mut counts[..high - low];
                grid_counts(&sums[low..high], origin - from as f64, step, to - from, counts);
                out[from] = (base + low) as u32;
                mark(counts, (base + low + 1) as u32, &mut out[from..]);
            }
        }
        running_max(out);
        out.truncate(outputs.len());
    }
}

/// The shares of a table's weight that some picks lie well within.
#[derive(Clone, Copy)]
pub struct Reach<'a> {
    /// The table.
    pub table: &'a Table,
    /// The least share and the greatest, which may pass 0 and 1.
    pub shares: [f64; 2],
}

impl<'a> Reach<'a> {
    /// Of the `outputs` of a grid of `n`, each of which lies anywhere in its own cell.
    pub fn of_grid(table: &'a Table, n: usize, outputs: Range<usize>) -> Self {
        // A whole cell on each side is far more than any rounding.
        let cells = [outputs.start as f64 - 1.0, outputs.end as f64 + 1.0];
        Self { table, shares: cells.map(|cell| cell / n as f64) }
    }

    /// Whether any of the picks may be this rank's, and whether all are.
    pub fn is_held(self) -> (bool, bool) {
        let ([low, high], [first, last]) = (self.table.own_shares(), self.shares);
        (first <= high && low <= last, low < first && last < high)
    }

    /// The particle that all of the picks fall on, if this rank can tell.
    pub fn sole_particle(self) -> Option<u32> {
        let mut block = 0;
        let [first, last] = self.shares.map(|share| self.table.locate(share.max(0.0), &mut block));
        (first == last && self.table.own.contains(&block)).then_some(first)
    }
}

/// Writes `particle`, `particle` + 1, … at each of `places`.
fn mark(places: &[u32], mut particle: u32, out: &mut [u32]) {
    let mut mark = |place: u32| {
        out[place as usize] = particle;
        particle += 1;
    };
    // Eight places are read before any is written, so no read waits behind a write.
    let (whole, rest) = places.as_chunks::<8>();
    whole.iter().for_each(|&places| places.into_iter().for_each(&mut mark));
    rest.iter().copied().for_each(mark);
}

/// `partition_point`, in time logarithmic in the answer.
fn gallop(values: &[f64], before: impl Fn(f64) -> bool) -> usize {
    let (mut low, mut stride) = (0, 1);
    while low + stride <= values.len() && before(values[low + stride - 1]) {
        low += stride;
        stride *= 2;
    }
    low + values[low..(low + stride - 1).min(values.len())].partition_point(|&value| before(value))
}
