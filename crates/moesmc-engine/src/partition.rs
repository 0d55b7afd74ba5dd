//! Cutting work into spans, and running them with an ordered result.

use crate::{cost, profile};
use moesmc_core::BLOCK;
use rayon::prelude::*;
use std::ops::Range;

/// The spans that a pass aims at: enough for a large server.
const WANTED_SPANS: usize = 128;
/// The most blocks in a span. By then its stream and its searches are repaid.
const MOST_SPAN_BLOCKS: usize = 16;
/// Fewer draws than this that are not stored are cut into half blocks.
const FEW_DRAWS: usize = 8 * BLOCK;
/// The most spans that a thread takes at once, so that none is left with a long tail.
const MOST_SPANS_AT_ONCE: usize = 4;

/// The cut of `len` items into spans. It never depends on the number of threads.
#[derive(Clone, Copy, Debug)]
pub struct Partition {
    len: usize,
    span_len: usize,
    parallel: bool,
    name: &'static str,
}

/// One piece of work.
#[derive(Clone, Copy, Debug)]
pub struct Span {
    /// Its place among the spans.
    pub index: usize,
    /// Its first item.
    pub first: usize,
    /// Its number of items.
    pub len: usize,
}

impl Span {
    /// Its items.
    pub fn items(self) -> Range<usize> {
        self.first..self.first + self.len
    }

    /// The offset from `first`, and the length, of each block.
    pub fn blocks(self) -> impl Iterator<Item = (usize, usize)> {
        (0..self.len).step_by(BLOCK).map(move |offset| (offset, BLOCK.min(self.len - offset)))
    }
}

impl Partition {
    /// Spans of whole blocks, for items that each have this [`cost`].
    pub fn new(len: usize, cost: f64) -> Self {
        let span_len = BLOCK * (len / (WANTED_SPANS * BLOCK)).clamp(1, MOST_SPAN_BLOCKS);
        Self { len, span_len, parallel: len as f64 * cost >= cost::WORTH_THREADS, name: "other" }
    }

    /// The same, with spans of at least `least` items.
    pub fn with_spans_of(least: usize, len: usize, cost: f64) -> Self {
        Self { span_len: least.next_multiple_of(BLOCK), ..Self::new(len, cost) }
    }

    /// A span for each of `count` tasks, which have this cost in all.
    pub fn of_tasks(count: usize, total_cost: f64) -> Self {
        Self { len: count, span_len: 1, ..Self::new(1, total_cost) }
    }

    /// Spans that each join whole ones of these, up to about `most` items.
    #[must_use]
    pub fn joined(self, most: usize) -> Self {
        Self { span_len: self.span_len * (most / self.span_len).max(1), ..self }
    }

    /// The spans that make up one that is [joined](Self::joined).
    pub fn within(&self, joined: Span) -> impl Iterator<Item = Span> {
        joined.items().step_by(self.span_len).map(|first| self.span(first / self.span_len))
    }

    /// Spans for draws that are not stored. A few hundred draws still spread over threads.
    pub fn streaming(len: usize, cost: f64) -> Self {
        let partition = Self::new(len, cost);
        if len < FEW_DRAWS { Self { span_len: BLOCK / 2, ..partition } } else { partition }
    }

    /// Names the pass in a profile.
    #[must_use]
    pub fn named(self, name: &'static str) -> Self {
        Self { name, ..self }
    }

    /// The number of items.
    pub fn items(&self) -> usize {
        self.len
    }

    /// The number of spans.
    pub fn spans(&self) -> usize {
        self.len.div_ceil(self.span_len)
    }

    /// The number of items in a full span.
    pub fn span_len(&self) -> usize {
        self.span_len
    }

    /// The number of blocks in a full span.
    pub fn span_blocks(&self) -> usize {
        self.span_len / BLOCK
    }

    /// Span number `index`.
    pub fn span(&self, index: usize) -> Span {
        let first = index * self.span_len;
        Span { index, first, len: self.span_len.min(self.len - first) }
    }

    /// Runs `work` inside the caller's pool if this partition uses threads, so that its passes
    /// start on a worker and not with a wake-up each.
    pub fn enter<T: Send>(&self, work: impl FnOnce() -> T + Send) -> T {
        if self.parallel { rayon::scope(|_| work()) } else { work() }
    }

    /// Runs each span with its own part of the output. Of several errors, returns the first.
    pub fn for_each<P: IndexedParallelIterator, E: Send>(
        &self,
        parts: P,
        work: impl Fn(Span, P::Item) -> Result<(), E> + Sync,
    ) -> Result<(), E> {
        debug_assert_eq!(parts.len(), self.spans());

        let (least, most) =
            if self.parallel { (1, MOST_SPANS_AT_ONCE) } else { (usize::MAX, usize::MAX) };
        let parts = parts.enumerate().with_min_len(least).with_max_len(most);
        let results =
            parts.map(|(index, part)| profile::span(self.name, || work(self.span(index), part)));
        profile::pass(self.name, || results.reduce(|| Ok(()), Result::and))
    }

    /// Maps each span to a value and merges them up a fixed binary tree, left to right.
    ///
    /// The merges run in parallel too, and only a path of the tree is alive in each thread.
    pub fn map_reduce<T: Send>(
        &self,
        map: impl Fn(Span) -> T + Sync,
        merge: impl Fn(T, T) -> T + Sync,
    ) -> T {
        profile::pass(self.name, || self.subtree(0..self.spans(), &map, &merge))
    }

    fn subtree<T: Send>(
        &self,
        spans: Range<usize>,
        map: &(impl Fn(Span) -> T + Sync),
        merge: &(impl Fn(T, T) -> T + Sync),
    ) -> T {
        if spans.len() <= 1 {
            return profile::span(self.name, || map(self.span(spans.start)));
        }
        let middle = spans.start + spans.len() / 2;
        let left = || self.subtree(spans.start..middle, map, merge);
        let right = || self.subtree(middle..spans.end, map, merge);
        let (left, right) =
            if self.parallel { rayon::join(left, right) } else { (left(), right()) };
        merge(left, right)
    }
}
