//! Sorting a cloud by state, in place, in time linear in N.
//!
//! 1. A sample of keys cuts the curve into *buckets* of about equal size.
//! 2. Each *chunk* of the cloud groups its own particles by bucket, into a spare cloud.
//! 3. Each bucket sorts the keys of its runs, one from every chunk.
//! 4. Each span fetches its particles back, and sums them.
//!
//! No two threads write to the same place, and each works within its cache. The cuts depend on N
//! alone, and equal keys keep their order.

use crate::cloud::{OutOfMemory, gather, set_length};
use crate::sampler::Worker;
use crate::{Cloud, Partition, Span, cost};
use moesmc_core::order::{Hilbert, start_runs};
use moesmc_core::strip::scratch_strips;
use moesmc_core::{BLOCK, Strip};
use rayon::prelude::*;
use std::convert::Infallible;

/// Keys have this many bits more than it takes to number the particles, since most of the curve
/// passes through empty space.
const SPARE_BITS: u32 = 6;
/// The least length of a chunk, and the most chunks. More serve more threads, and shorten the runs.
const LEAST_CHUNK: usize = 32 * BLOCK;
const MOST_CHUNKS: usize = 256;
/// The least size that a bucket aims at, the length of its runs, and the most buckets.
const LEAST_BUCKET: usize = 8 * BLOCK;
const RUN: usize = 32;
const MOST_BUCKETS: usize = 8192;
/// The keys that are sampled for each bucket, and the cells of the table that finds one.
const SAMPLED_PER_BUCKET: usize = 16;
const CELLS_PER_BUCKET: usize = 64;
/// Particles that share a cell, as equal ones do, can overfill a bucket. It is then sorted in
/// pieces of this many times its intended size, which bounds a thread's time and memory.
const MOST_OVERFILL: usize = 16;

/// Memory for sorting. Its contents mean nothing between sorts.
#[derive(Clone, Debug, Default)]
pub struct Sorter {
    /// Those of the spare cloud's particles.
    keys: Vec<u32>,
    tags: Vec<u32>,
    /// The place in the spare cloud of each sorted particle.
    order: Vec<u32>,
    /// For each chunk, where each bucket's run starts in it, and then its length.
    runs: Vec<u32>,
    /// The bucket of each value of a key's top bits.
    cells: Vec<u32>,
}

/// How a cloud is cut.
#[derive(Clone, Copy)]
struct Layout {
    chunks: Partition,
    buckets: usize,
    cell_bits: u32,
}

/// Some of one bucket's places in the sorted cloud.
struct Piece<'a> {
    bucket: usize,
    /// How many of the bucket's particles come before them.
    skipped: usize,
    order: &'a mut [u32],
}

impl Layout {
    fn of(count: usize) -> Self {
        let chunks = Partition::with_spans_of(
            LEAST_CHUNK.max(count.div_ceil(MOST_CHUNKS)),
            count,
            cost::SORTING,
        );
        let buckets = (count / LEAST_BUCKET.max(RUN * chunks.spans())).clamp(1, MOST_BUCKETS);
        let cell_bits = (buckets * CELLS_PER_BUCKET).next_power_of_two().ilog2();
        Self { chunks: chunks.named("sort: group"), buckets, cell_bits }
    }

    fn cell(&self, key: u32) -> usize {
        (key >> (u32::BITS - self.cell_bits)) as usize
    }
}

/// Writes the keys of the particles at `indices`.
pub(crate) fn keys_at(
    curve: &Hilbert,
    cloud: &Cloud,
    indices: &[u32],
    strips: &mut Vec<Strip>,
    keys: &mut Vec<u32>,
) {
    let block = scratch_strips(strips, cloud.dim());
    keys.clear();
    for indices in indices.chunks(BLOCK) {
        gather(&cloud.states, indices, block);
        curve.add_keys(block, indices.len(), keys);
    }
}

impl Sorter {
    /// Makes room for `count` particles, and for their tags if they `have_tags`.
    pub fn reserve(&mut self, count: usize, have_tags: bool) -> Result<(), OutOfMemory> {
        let layout = Layout::of(count);
        set_length(&mut self.keys, count, 0)?;
        set_length(&mut self.order, count, 0)?;
        set_length(&mut self.tags, if have_tags { count } else { 0 }, 0)?;
        set_length(&mut self.runs, layout.chunks.spans() * (layout.buckets + 1), 0)?;
        set_length(&mut self.cells, 1 << layout.cell_bits, 0)
    }

    /// Sorts `cloud`, for which room has been reserved, and any `tags` with it. It overwrites
    /// `spare`, which has the same shape.
    pub fn sort(&mut self, cloud: &mut Cloud, spare: &mut Cloud, tags: Option<&mut [u32]>) {
        let bits = cloud.count().next_power_of_two().ilog2() + SPARE_BITS;
        let Some(curve) = Hilbert::new(&cloud.summary.moments, bits) else { return };
        let layout = Layout::of(cloud.count());
        self.cut_buckets(&curve, layout, cloud);
        self.group(&curve, layout, cloud, spare, tags.as_deref());
        self.order_buckets(layout);
        cloud.rewrite("sort: fetch", |span, states, log_weights| {
            spare.copy_to(&self.order[span.items()], states, log_weights)
        });
        if let Some(tags) = tags {
            let partition = cloud.partition();
            let Ok(()) =
                partition.for_each(tags.par_chunks_mut(partition.span_len()), |span, tags| {
                    tags.iter_mut()
                        .zip(&self.order[span.items()])
                        .for_each(|(tag, &place)| *tag = self.tags[place as usize]);
                    Ok::<(), Infallible>(())
                });
        }
    }

    fn cut_buckets(&mut self, curve: &Hilbert, layout: Layout, cloud: &Cloud) {
        self.cells.fill(0);
        if layout.buckets == 1 {
            return;
        }
        // An odd stride, so as not to keep step with the blocks.
        let stride = (cloud.count() / (SAMPLED_PER_BUCKET * layout.buckets)) | 1;
        let count = cloud.count() / stride;
        let sampled = &mut self.keys[..count];
        let partition = Partition::new(count, cost::SEARCH).named("sort: sample");
        let Ok(()) =
            partition.for_each(sampled.par_chunks_mut(partition.span_len()), |span, sampled| {
                Worker::with(|Worker { ancestors: indices, strips, radix, .. }| {
                    indices.clear();
                    indices.extend(span.items().map(|index| (index * stride) as u32));
                    keys_at(curve, cloud, indices, strips, &mut radix.keys);
                    sampled.copy_from_slice(&radix.keys);
                });
                Ok::<(), Infallible>(())
            });
        sampled.iter().for_each(|&key| self.cells[layout.cell(key)] += 1);
        start_runs(&mut self.cells);
        let last = layout.buckets as u32 - 1;
        self.cells
            .iter_mut()
            .for_each(|cell| *cell = (*cell / SAMPLED_PER_BUCKET as u32).min(last));
    }

    fn group(
        &mut self,
        curve: &Hilbert,
        layout: Layout,
        cloud: &Cloud,
        spare: &mut Cloud,
        tags: Option<&[u32]>,
    ) {
        let (chunks, cells) = (layout.chunks, &self.cells[..]);
        let mut moved_tags: Vec<&mut [u32]> = self.tags.chunks_mut(chunks.span_len()).collect();
        moved_tags.resize_with(chunks.spans(), Default::default);
        let parts = (
            spare.states.par_chunks_mut(chunks.span_blocks() * cloud.dim()),
            spare.log_weights.par_chunks_mut(chunks.span_blocks()),
            self.keys.par_chunks_mut(chunks.span_len()),
            self.runs.par_chunks_mut(layout.buckets + 1),
            moved_tags,
        );
        let Ok(()) = chunks.for_each(
            parts.into_par_iter(),
            |chunk, (states, log_weights, keys, runs, moved_tags)| {
                Worker::with(|Worker { ancestors: indices, radix, .. }| {
                    let unordered = &mut radix.keys;
                    unordered.clear();
                    for (offset, len) in chunk.blocks() {
                        curve.add_keys(cloud.block(chunk.first + offset), len, unordered);
                    }
                    indices.resize(chunk.len, 0);
                    group_chunk(
                        chunk,
                        unordered,
                        |key| cells[layout.cell(key)] as usize,
                        runs,
                        (indices, keys),
                    );
                    cloud.copy_to(indices, states, log_weights);
                    if let Some(tags) = tags {
                        moved_tags
                            .iter_mut()
                            .zip(&*indices)
                            .for_each(|(tag, &index)| *tag = tags[index as usize]);
                    }
                });
                Ok::<(), Infallible>(())
            },
        );
    }

    fn order_buckets(&mut self, layout: Layout) {
        let (chunks, keys) = (layout.chunks, &self.keys);
        let runs = || self.runs.chunks(layout.buckets + 1);
        let mut starts = vec![0; layout.buckets + 1];
        runs().for_each(|own| starts.iter_mut().zip(own).for_each(|(start, own)| *start += own));

        let most = MOST_OVERFILL * chunks.items().div_ceil(layout.buckets);
        let (mut pieces, mut rest) = (Vec::new(), &mut self.order[..]);
        for (bucket, ends) in starts.windows(2).enumerate() {
            let own = rest.split_off_mut(..(ends[1] - ends[0]) as usize).unwrap_or_default();
            let piece = |(index, order)| Piece { bucket, skipped: index * most, order };
            pieces.extend(own.chunks_mut(most).enumerate().map(piece));
        }
        let each = Partition::of_tasks(pieces.len(), chunks.items() as f64 * cost::SORTING)
            .named("sort: buckets");
        let Ok(()) =
            each.for_each(pieces.into_par_iter(), |_, Piece { bucket, mut skipped, order }| {
                Worker::with(|Worker { ancestors: places, radix, .. }| {
                    places.clear();
                    radix.keys.clear();
                    for (first, own) in (0..).step_by(chunks.span_len()).zip(runs()) {
                        let (from, to) =
                            (first + own[bucket] as usize, first + own[bucket + 1] as usize);
                        let passed = skipped.min(to - from);
                        let run = from + passed..to.min(from + passed + order.len() - places.len());
                        skipped -= passed;
                        places.extend(run.start as u32..run.end as u32);
                        radix.keys.extend_from_slice(&keys[run]);
                    }
                    order
                        .iter_mut()
                        .zip(radix.order())
                        .for_each(|(place, &own)| *place = places[own as usize]);
                });
                Ok::<(), Infallible>(())
            });
    }
}

/// A counting sort of a chunk's `unordered` keys by bucket. It writes where each bucket's run
/// starts, and the particles' `indices` and `keys` in their new order.
fn group_chunk(
    chunk: Span,
    unordered: &[u32],
    bucket_of: impl Fn(u32) -> usize,
    runs: &mut [u32],
    (indices, keys): (&mut [u32], &mut [u32]),
) {
    runs.fill(0);
    // Each count ends as the end of its run, which is the start of the next.
    let next = &mut runs[1..];
    unordered.iter().for_each(|&key| next[bucket_of(key)] += 1);
    start_runs(next);
    for (index, &key) in (chunk.first as u32..).zip(unordered) {
        let place = &mut next[bucket_of(key)];
        (indices[*place as usize], keys[*place as usize]) = (index, key);
        *place += 1;
    }
}
