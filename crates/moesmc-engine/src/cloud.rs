//! Storage for a weighted sample.

use crate::{Partition, Ranks, Span, cost};
use moesmc_core::hash::Hash;
use moesmc_core::kernels::weights::Summary;
use moesmc_core::wire::Wire;
use moesmc_core::{BLOCK, Strip};
use rayon::prelude::*;
use std::ops::Range;

/// The most particles in a cloud: indices and offspring counts are held in 31 bits.
pub const MAX_PARTICLES: usize = 2_000_000_000;

/// About the most particles in a *tract*: the spans that are put in order together, and that one
/// rank holds. More close more gates, and serve fewer threads.
const TRACT: usize = 16 * BLOCK;
/// From this many bytes, new memory is filled in parallel.
const PARALLEL_FILL: u64 = 1 << 20;
/// The most strips that are fetched ahead of a block.
const MOST_AHEAD: usize = 12;

/// The allocator refused this many bytes.
#[derive(Clone, Copy, Debug)]
pub struct OutOfMemory(pub u64);

/// Gives `buffer` the length `len`. New memory is first touched by the threads that will use it.
pub fn set_length<T: Clone + Send>(
    buffer: &mut Vec<T>,
    len: usize,
    value: T,
) -> Result<(), OutOfMemory> {
    buffer.truncate(len);
    let missing = len - buffer.len();
    let bytes = (missing as u64).saturating_mul(size_of::<T>() as u64);
    buffer.try_reserve_exact(missing).map_err(|_| OutOfMemory(bytes))?;
    if bytes < PARALLEL_FILL {
        buffer.resize(len, value);
    } else {
        crate::pages::prefer_huge(buffer);
        crate::profile::pass("first touch of memory", || {
            buffer.par_extend(rayon::iter::repeat_n(value, missing))
        });
    }
    Ok(())
}

/// Copies the particles at `indices` out of blocks of `out.len()` strips each.
pub fn gather(source: &[Strip], indices: &[u32], out: &mut [Strip]) {
    let indices = &indices[..indices.len().min(BLOCK)];
    match out {
        [a] => gather_fixed(source, indices, [a]),
        [a, b] => gather_fixed(source, indices, [a, b]),
        _ => {
            let dim = out.len();
            for (d, strip) in out.iter_mut().enumerate() {
                for (value, &index) in strip.iter_mut().zip(indices) {
                    *value = source[index as usize / BLOCK * dim + d][index as usize % BLOCK];
                }
            }
        }
    }
    moesmc_core::strip::pad_with_first(out, indices.len());
}

#[inline(always)]
fn gather_fixed<const DIM: usize>(source: &[Strip], indices: &[u32], out: [&mut Strip; DIM]) {
    let blocks = source.as_chunks::<DIM>().0;
    for (lane, &index) in indices.iter().enumerate() {
        let block = &blocks[index as usize / BLOCK];
        for d in 0..DIM {
            out[d][lane] = block[d][index as usize % BLOCK];
        }
    }
}

/// Writes the `summary` of a span whose blocks start these strips, and the log of each one's total
/// weight.
pub(crate) fn summarise_span(
    span: Span,
    (states, log_weights): (&[Strip], &[Strip]),
    totals: &mut [f64],
    summary: &mut Summary,
) {
    let (dim, mut weights) = (summary.moments.len(), Strip::ZERO);
    summary.clear();
    for (block, (_, len)) in span.blocks().enumerate() {
        totals[block] =
            summary.add_block(&states[block * dim..], &log_weights[block], len, &mut weights, &[]);
    }
}

/// Strips that the next block will touch, to be fetched while this one is summed.
pub(crate) struct Ahead<'a> {
    strips: [&'a Strip; MOST_AHEAD],
    len: usize,
}

impl<'a> Ahead<'a> {
    pub fn new() -> Self {
        Self { strips: [&Strip::ZERO; MOST_AHEAD], len: 0 }
    }

    /// Adds strips while there is room. A wider block has arithmetic enough to hide its memory.
    pub fn add(&mut self, strips: impl IntoIterator<Item = &'a Strip>) {
        for strip in strips.into_iter().take(self.strips.len() - self.len) {
            self.strips[self.len] = strip;
            self.len += 1;
        }
    }

    /// Adds the block at this `place` among those that the cloud holds, if there is one.
    pub fn add_block(&mut self, cloud: &'a Cloud, place: usize) {
        self.add(cloud.states.iter().skip(place / BLOCK * cloud.dim).take(cloud.dim));
    }

    pub fn strips(&self) -> &[&'a Strip] {
        &self.strips[..self.len]
    }
}

/// Particles as blocks of one strip per coordinate, with unnormalised log-weights.
///
/// The last block is padded with finite states and log-weights of −∞. Where ranks share it, each
/// holds a run of the particles, and all have the summary. A particle's *index* is among them all,
/// and its *place* among those held. Every rank must then call any method that reads others'
/// particles.
#[derive(Clone, Debug)]
pub struct Cloud {
    dim: usize,
    len: usize,
    /// The particles that this rank holds.
    own: Range<usize>,
    ranks: Ranks,
    /// `dim` strips for each block.
    pub states: Vec<Strip>,
    /// One strip for each block.
    pub log_weights: Vec<Strip>,
    /// Kept in step with the particles by whoever writes them.
    pub summary: Summary,
    /// Likewise: the log of each block's total weight.
    pub(crate) block_totals: Vec<f64>,
}

impl Cloud {
    /// Room for `len` particles, all at the origin with zero weight.
    pub fn new(dim: usize, len: usize) -> Result<Self, OutOfMemory> {
        Self::shared(dim, len, &Ranks::default())
    }

    /// The same, shared by `ranks`.
    pub fn shared(dim: usize, len: usize, ranks: &Ranks) -> Result<Self, OutOfMemory> {
        let own = Self::share_of(len, ranks);
        let (blocks, mut states, mut log_weights) =
            (own.len().div_ceil(BLOCK), Vec::new(), Vec::new());
        set_length(&mut states, blocks.saturating_mul(dim), Strip::ZERO)?;
        set_length(&mut log_weights, blocks, Strip([f64::NEG_INFINITY; BLOCK]))?;
        Ok(Self { own, ranks: ranks.clone(), ..Self::of_strips(dim, len, states, log_weights) })
    }

    /// The particles that this rank holds of `len`.
    pub fn share_of(len: usize, ranks: &Ranks) -> Range<usize> {
        Partition::new(len, 0.0).joined(TRACT).share_of(ranks.own(), ranks.count())
    }

    /// Of `len` particles, without a summary yet.
    pub(crate) fn of_strips(
        dim: usize,
        len: usize,
        states: Vec<Strip>,
        log_weights: Vec<Strip>,
    ) -> Self {
        let (summary, block_totals) =
            (Summary::empty(dim), vec![f64::NEG_INFINITY; log_weights.len()]);
        Self {
            dim,
            len,
            own: 0..len,
            ranks: Ranks::default(),
            states,
            log_weights,
            summary,
            block_totals,
        }
    }

    /// One particle of dimension 0: the ancestor of a first step.
    pub fn origin() -> Self {
        let mut log_weights = Strip([f64::NEG_INFINITY; BLOCK]);
        log_weights[0] = 0.0;
        let mut cloud = Self::of_strips(0, 1, Vec::new(), vec![log_weights]);
        cloud.summarise();
        cloud
    }

    /// A copy without the log-weights, of a cloud that is not shared.
    pub(crate) fn states_only(&self) -> Result<Self, OutOfMemory> {
        let mut states = Vec::new();
        states
            .try_reserve_exact(self.states.len())
            .map_err(|_| OutOfMemory(size_of_val(&*self.states) as u64))?;
        crate::pages::prefer_huge(&mut states);
        states.par_extend(self.states.par_iter().with_min_len(256));
        Ok(Self {
            summary: self.summary.clone(),
            ..Self::of_strips(self.dim, self.len, states, Vec::new())
        })
    }

    /// At most `most` evenly spaced particles, with their weights. All may be zero.
    pub fn thinned(&self, most: usize) -> Result<Self, OutOfMemory> {
        let len = self.len.min(most);
        let indices: Vec<u32> = (0..len).map(|index| (index * (self.len / len)) as u32).collect();
        let mut thinned = self.fetch(&indices)?;
        thinned.summarise();
        Ok(thinned)
    }

    /// The states at `count` even steps through the total weight of a small cloud on one rank.
    pub fn evenly_by_weight(&self, count: usize) -> impl Iterator<Item = Vec<f64>> {
        let logs = || (0..self.len).map(|index| self.log_weight(index));
        let (top, mut total) = (logs().fold(f64::MIN, f64::max), 0.0);
        let add = |log: f64| {
            total += libm::exp(log - top);
            total
        };
        let ends: Vec<f64> = logs().map(add).collect();
        (0..count).map(move |step| {
            let index =
                ends.partition_point(|&end| end < (step as f64 + 0.5) / count as f64 * total);
            (0..self.dim).map(|d| self.state(index, d)).collect()
        })
    }

    /// The dimension of a particle.
    pub fn dim(&self) -> usize {
        self.dim
    }

    /// The number of particles.
    pub fn count(&self) -> usize {
        self.len
    }

    /// The spans of a cheap pass over the particles.
    pub fn partition(&self) -> Partition {
        Partition::new(self.len, cost::READING * (1 + self.dim) as f64).over(self.own())
    }

    /// Its tracts, which ranks share evenly.
    pub(crate) fn tracts(&self) -> Partition {
        self.partition().joined(TRACT)
    }

    /// The ranks that share it.
    pub fn ranks(&self) -> &Ranks {
        &self.ranks
    }

    /// The particles that this rank holds.
    pub fn own(&self) -> Range<usize> {
        self.own.clone()
    }

    /// The place of particle `index`, which this rank holds.
    pub fn place_of(&self, index: usize) -> usize {
        index - self.own.start
    }

    /// The strips of the block that holds particle `index`.
    pub fn block(&self, index: usize) -> &[Strip] {
        &self.states[self.place_of(index) / BLOCK * self.dim..][..self.dim]
    }

    /// The log-weights of that block.
    pub fn block_weights(&self, index: usize) -> &Strip {
        &self.log_weights[self.place_of(index) / BLOCK]
    }

    /// Coordinate `d` of particle `index`.
    pub fn state(&self, index: usize, d: usize) -> f64 {
        self.block(index)[d][index % BLOCK]
    }

    /// The unnormalised log-weight of particle `index`.
    pub fn log_weight(&self, index: usize) -> f64 {
        self.block_weights(index)[index % BLOCK]
    }

    /// Folds the blocks of each span, given as (first particle, length), and merges the results.
    pub fn fold<T: Send + Wire>(
        &self,
        empty: impl Fn() -> T + Sync,
        add: impl Fn(&mut T, usize, usize) + Sync,
        merge: impl Fn(T, T) -> T + Sync,
    ) -> T {
        let fold_span = |span: Span| {
            let mut partial = empty();
            span.blocks().for_each(|(offset, len)| add(&mut partial, span.first + offset, len));
            partial
        };
        self.partition().map_reduce_over(&self.ranks, fold_span, merge)
    }

    /// Recomputes the summary from the particles, in the order of the pass that draws them.
    pub fn summarise(&mut self) {
        self.rewrite("other", |_, _, _| ());
    }

    /// Lets `write` change each span's states and log-weights, and summarises them while they are
    /// at hand.
    pub(crate) fn rewrite(
        &mut self,
        name: &'static str,
        write: impl Fn(Span, &mut [Strip], &mut [Strip]) + Sync,
    ) {
        let (partition, dim) = (self.partition().named(name), self.dim);
        let (blocks, mut parts) =
            (partition.span_blocks(), vec![Summary::empty(dim); partition.own_spans().len()]);
        // A cloud without coordinates has no chunks of them.
        let mut states: Vec<&mut [Strip]> = self.states.chunks_mut(blocks * dim.max(1)).collect();
        states.resize_with(partition.own_spans().len(), Default::default);
        let outputs = (
            states,
            self.log_weights.par_chunks_mut(blocks),
            self.block_totals.par_chunks_mut(blocks),
            &mut parts,
        );
        let Ok(()) = partition.for_each(
            outputs.into_par_iter(),
            |span, (states, log_weights, totals, summary)| {
                write(span, states, log_weights);
                summarise_span(span, (states, log_weights), totals, summary);
                Ok::<(), std::convert::Infallible>(())
            },
        );
        self.merge_summaries(parts);
    }

    /// Makes its summary from those of this rank's spans, and hands back their memory.
    pub(crate) fn merge_summaries(&mut self, own: Vec<Summary>) -> Vec<Summary> {
        let all = self.ranks.concatenate("summaries", own);
        self.summary.clear();
        all.iter().for_each(|part| self.summary.merge(part));
        all
    }

    /// The first of the particles whose coordinate `d` is furthest from 0, and its value there.
    pub fn largest(&self, d: usize) -> (usize, f64) {
        let larger = |old: (usize, f64), new: (usize, f64)| {
            if new.1.abs() > old.1.abs() { new } else { old }
        };
        let add = |largest: &mut (usize, f64), first: usize, len: usize| {
            *largest =
                (first..).zip(self.block(first)[d][..len].iter().copied()).fold(*largest, larger);
        };
        self.fold(|| (0, 0.0), add, larger)
    }

    /// A hash of every state and weight.
    pub fn digest(&self) -> Hash {
        let add = |hash: &mut Hash, first: usize, len: usize| {
            for strip in self.block(first).iter().chain([self.block_weights(first)]) {
                *hash = hash.floats(&strip[..len]);
            }
        };
        self.fold(Hash::default, add, |left, right| left.word(right.0))
    }
}
