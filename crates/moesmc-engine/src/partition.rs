//! Cutting work into spans, and running them with an ordered result.

use crate::{Ranks, cost, profile, threads};
use moesmc_core::BLOCK;
use moesmc_core::learning::Threads;
use moesmc_core::wire::Wire;
use rayon::prelude::*;
use std::iter::Peekable;
use std::ops::Range;

/// The spans that a pass aims at: enough for a large server.
const WANTED_SPANS: usize = 128;
/// The most blocks in a span. By then its stream and its searches are repaid.
const MOST_SPAN_BLOCKS: usize = 16;
/// Fewer draws than this that are not stored are cut into half blocks.
const FEW_DRAWS: usize = 8 * BLOCK;
/// The most spans that a thread takes at once, so that none is left with a long tail.
const MOST_SPANS_AT_ONCE: usize = 4;

/// The cut of `len` items into spans. It never depends on the number of threads or ranks.
#[derive(Clone, Copy, Debug)]
pub struct Partition {
    len: usize,
    span_len: usize,
    /// The first of the items that this rank takes, and their end.
    own: [usize; 2],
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

/// The threads of the caller's pool, for core's passes over stored draws.
#[derive(Clone, Copy)]
pub struct Pool;

impl Threads for Pool {
    fn map<T: Send>(
        self,
        tasks: usize,
        operations: usize,
        work: impl Fn(usize) -> T + Sync,
    ) -> Vec<T> {
        const NAME: &str = "starts and multipliers";
        if operations as f64 * cost::OPERATION < cost::WORTH_THREADS {
            return (0..tasks).map(work).collect();
        }
        profile::pass(NAME, || threads::map(0..tasks, |task| profile::span(NAME, || work(task))))
    }
}

impl Partition {
    /// Spans of whole blocks, for items that each have this [`cost`].
    pub fn new(len: usize, cost: f64) -> Self {
        let span_len = BLOCK * (len / (WANTED_SPANS * BLOCK)).clamp(1, MOST_SPAN_BLOCKS);
        Self {
            len,
            span_len,
            own: [0, len],
            parallel: len as f64 * cost >= cost::WORTH_THREADS,
            name: "other",
        }
    }

    /// The same, with spans of at least `least` items.
    pub fn with_spans_of(least: usize, len: usize, cost: f64) -> Self {
        Self { span_len: least.next_multiple_of(BLOCK), ..Self::new(len, cost) }
    }

    /// A span for each of `count` tasks, which have this cost in all.
    pub fn of_tasks(count: usize, total_cost: f64) -> Self {
        Self { len: count, span_len: 1, own: [0, count], ..Self::new(1, total_cost) }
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

    /// The same, of which this rank takes only the spans of these `items`.
    #[must_use]
    pub fn over(self, items: Range<usize>) -> Self {
        Self { own: [items.start, items.end], ..self }
    }

    /// The items of one `rank` among `count`, when they share the spans evenly and in order.
    pub fn share_of(&self, rank: usize, count: usize) -> Range<usize> {
        let start = |rank: usize| (self.spans() * rank / count * self.span_len).min(self.len);
        start(rank)..start(rank + 1)
    }

    /// The rank whose [share](Self::share_of) has this `item`.
    pub fn rank_of(&self, item: usize, count: usize) -> usize {
        ((item / self.span_len + 1) * count - 1) / self.spans()
    }

    /// The spans that this rank takes.
    pub fn own_spans(&self) -> Range<usize> {
        self.own[0].div_ceil(self.span_len)..self.own[1].div_ceil(self.span_len)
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

    /// Runs each of this rank's spans with its own part of the output. Of several errors, returns
    /// the first.
    pub fn for_each<P: IndexedParallelIterator, E: Send>(
        &self,
        parts: P,
        work: impl Fn(Span, P::Item) -> Result<(), E> + Sync,
    ) -> Result<(), E> {
        let own = self.own_spans();
        debug_assert_eq!(parts.len(), own.len());

        let (least, most) =
            if self.parallel { (1, MOST_SPANS_AT_ONCE) } else { (usize::MAX, usize::MAX) };
        let parts = parts.enumerate().with_min_len(least).with_max_len(most);
        let results = parts.map(|(index, part)| {
            profile::span(self.name, || work(self.span(own.start + index), part))
        });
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

    /// The same, with the same tree, when each of the `ranks` takes its own spans. They share the
    /// subtrees that they have whole, and each merges the rest.
    pub fn map_reduce_over<T: Send + Wire>(
        &self,
        ranks: &Ranks,
        map: impl Fn(Span) -> T + Sync,
        merge: impl Fn(T, T) -> T + Sync,
    ) -> T {
        if !ranks.are_many() {
            return self.map_reduce(map, merge);
        }
        let mut whole = Vec::new();
        list_subtrees(0..self.spans(), &self.own_spans(), &mut whole);
        let reduce = |spans: Range<usize>| (spans.len(), self.subtree(spans, &map, &merge));
        let own = profile::pass(self.name, || threads::map(whole, reduce));
        merge_subtrees(
            self.spans(),
            &mut ranks.concatenate(self.name, own).into_iter().peekable(),
            &merge,
        )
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

/// Lists the largest subtrees of the one over `spans` that lie within `own`, from left to right.
fn list_subtrees(spans: Range<usize>, own: &Range<usize>, list: &mut Vec<Range<usize>>) {
    if own.start <= spans.start && spans.end <= own.end {
        list.push(spans);
    } else if own.start.max(spans.start) < own.end.min(spans.end) {
        let middle = spans.start + spans.len() / 2;
        list_subtrees(spans.start..middle, own, list);
        list_subtrees(middle..spans.end, own, list);
    }
}

/// The value of a tree over this many `spans`, from the next `subtrees`, each with its number of
/// spans.
fn merge_subtrees<T>(
    spans: usize,
    subtrees: &mut Peekable<impl Iterator<Item = (usize, T)>>,
    merge: &impl Fn(T, T) -> T,
) -> T {
    if let Some((_, value)) = subtrees.next_if(|subtree| subtree.0 == spans) {
        return value;
    }
    assert!(spans > 1, "the ranks' spans do not make up the pass");
    let left = merge_subtrees(spans / 2, subtrees, merge);
    merge(left, merge_subtrees(spans - spans / 2, subtrees, merge))
}
