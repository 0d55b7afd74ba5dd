//! The gates of a block: which are open, and the weight of each.
//!
//! Neighbouring ancestors open only a few of many gates, and the rest can be skipped. The proposal
//! stays exact, since a block is drawn and weighed by the same gates.
//!
//! A filter of bessel through many experts takes 5 to 40% longer without that.

use super::evaluate::{Terms, logits, softmax};
use super::{Mixture, MixtureScratch};
use crate::kernels::elementary::exp_coarse;
use crate::kernels::linear::{affine_pair, map, update};
use crate::simd::{LANES, Vector, fma, splat};
use crate::strip::{BLOCK, Strip, padded, scratch_strips, vectors};
use fearless_simd::{Simd, prelude::*};
use std::slice::ChunksExact;

/// From this many experts up, gates are worked out only to 0.4%, which is far below their own
/// error.
const LARGE_FROM: usize = 6;
/// With fewer experts than this all gates stay open. Closing would save less than it takes to bring
/// neighbours together, and a light mode keeps its even share.
const CLOSING_FROM: usize = 12;
/// Nor does closing fewer than this repay it.
const WORTH_CLOSING: usize = 7;
/// Beyond this many regressors, a block's ancestors are not near enough to each other.
const MOST_REGRESSORS: usize = 4;
/// A gate is closed if its logit is this far behind at every ancestor. Its part of the target is
/// then left to the other experts' tails and the defensive share.
const CLOSED_BELOW: f64 = -7.0;
/// A block is judged in runs of this many vectors. The order may jump within a run, so each gets
/// two boxes: around the ancestors that are nearer to its first, and to its last.
const RUN_VECTORS: usize = BLOCK / LANES / LANES;

/// A box of regressors for each run of a block.
#[derive(Clone, Copy, Default)]
struct Boxes {
    middles: [[f64; LANES]; MOST_REGRESSORS],
    reaches: [[f64; LANES]; MOST_REGRESSORS],
}

/// Both boxes of each run. Runs past `len` repeat the last.
#[inline(always)]
fn boxes_around<S: Simd>(simd: S, regressors: &[Strip], len: usize) -> [Boxes; 2] {
    let mut boxes = [Boxes::default(); 2];
    for run in 0..LANES {
        let first = RUN_VECTORS * run.min((vectors(len) - 1) / RUN_VECTORS);
        let own = first..vectors(len).min(first + RUN_VECTORS);
        let ends = [own.start * LANES, len.min(own.end * LANES) - 1];
        let mut leanings = [splat(simd, 0.0); RUN_VECTORS];
        for strip in regressors {
            for (leaning, v) in leanings.iter_mut().zip(own.clone()) {
                let values = strip.load(simd, v);
                *leaning += (values - strip[ends[0]]).abs() - (values - strip[ends[1]]).abs();
            }
        }
        for (side, boxes) in boxes.iter_mut().enumerate() {
            for (k, strip) in regressors.iter().enumerate() {
                let end = splat(simd, strip[ends[side]]);
                let (mut least, mut most) = (end, end);
                for (leaning, v) in leanings.iter().zip(own.clone()) {
                    let is_own =
                        if side == 0 { leaning.simd_le(0.0) } else { leaning.simd_gt(0.0) };
                    let values = is_own.select(strip.load(simd, v), end);
                    (least, most) = (least.min(values), most.max(values));
                }
                let (least, most) = (least.reduce_min(), most.reduce_max());
                (boxes.middles[k][run], boxes.reaches[k][run]) =
                    (0.5 * (least + most), 0.5 * (most - least));
            }
        }
    }
    boxes
}

/// A gate's logit at the middle of each of the `boxes`.
#[inline(always)]
fn at_middles<S: Simd>(simd: S, row: &[f64], boxes: &Boxes) -> Vector<S> {
    let mut logits = splat(simd, row[0]);
    for (&slope, middles) in row[1..].iter().zip(&boxes.middles) {
        logits = fma(Vector::load_array_ref(simd, middles), slope, logits);
    }
    logits
}

/// Adds the rows of `gate` that can come near to the leader of one of the `boxes`, within that box.
#[inline(always)]
fn add_near<S: Simd>(simd: S, gate: ChunksExact<f64>, boxes: &Boxes, near: &mut Vec<usize>) {
    let (mut top, mut leading) = (splat(simd, f64::MIN), [splat(simd, 0.0); MOST_REGRESSORS]);
    for row in gate.clone() {
        let logits = at_middles(simd, row, boxes);
        let leads = logits.simd_gt(top);
        for (leading, &slope) in leading.iter_mut().zip(&row[1..]) {
            *leading = leads.select(splat(simd, slope), *leading);
        }
        top = leads.select(logits, top);
    }
    for (expert, row) in gate.enumerate() {
        let mut best = at_middles(simd, row, boxes) - top;
        for ((&slope, &leading), reaches) in row[1..].iter().zip(&leading).zip(&boxes.reaches) {
            best = fma((leading - slope).abs(), Vector::load_array_ref(simd, reaches), best);
        }
        if !best.simd_lt(CLOSED_BELOW).all_true() {
            near.push(expert);
        }
    }
}

impl Mixture {
    /// Whether so many `experts` on so many `regressors` repay blocks of neighbouring ancestors.
    pub fn could_close_gates(experts: usize, regressors: usize) -> bool {
        experts >= CLOSING_FROM && (1..=MOST_REGRESSORS).contains(&regressors)
    }

    /// Whether enough of its own are closed at a typical ancestor, one standard deviation out.
    pub fn closes_gates(&self) -> bool {
        let (regressors, rows) =
            (self.regressors(), || self.gate.chunks_exact(self.regressors() + 1));
        let closed_at = |k: usize, side: f64| {
            let logits = || rows().map(|row| row[0] + side * row[k]);
            let top = logits().fold(f64::MIN, |top, logit| if logit > top { logit } else { top });
            logits().filter(|logit| logit - top < CLOSED_BELOW).count()
        };
        Self::could_close_gates(self.experts.len(), regressors)
            && (1..=regressors).any(|k| closed_at(k, 1.0).max(closed_at(k, -1.0)) >= WORTH_CLOSING)
    }

    /// Evaluates every gate at the regressors of `joint`. The other kernels need them first.
    pub fn open_gates(&self, joint: &[Strip], len: usize, scratch: &mut MixtureScratch) {
        let MixtureScratch { open, gates, log_density: top, responsibility_total: total, .. } =
            scratch;
        open.clear();
        open.extend(0..self.experts.len());
        if open.len() > 1 {
            let gates = scratch_strips(gates, open.len());
            logits(&self.gate, &joint[1..=self.regressors()], len, gates);
            softmax(gates, Terms::Rough, top, total, len);
            self.normalise_gates(len, scratch);
        }
    }

    /// The same more quickly for a large mixture: coarsely, and without the gates that are closed
    /// at all of these regressors.
    pub fn open_near_gates(&self, joint: &[Strip], len: usize, scratch: &mut MixtureScratch) {
        if !self.is_large() {
            return self.open_gates(joint, len, scratch);
        }
        let MixtureScratch { open, gates, log_density: top, responsibility_total: total, .. } =
            scratch;
        let regressors = &joint[1..=self.regressors()];
        self.list_open(regressors, len, open);
        top[..padded(len)].fill(f64::MIN);
        total[..padded(len)].fill(0.0);
        let gates = scratch_strips(gates, open.len());
        vectorised!(|simd| {
            shaped!(regressors, regressors.len(), |regressors, _| {
                for (&j, gate) in open.iter().zip(gates.iter_mut()) {
                    let row = &self.gate[j * (regressors.len() + 1)..][..=regressors.len()];
                    for pair in 0..vectors(len) / 2 {
                        for (v, logit) in (2 * pair..).zip(affine_pair(simd, row, regressors, pair))
                        {
                            gate.store(v, logit);
                            top.store(v, top.load(simd, v).max(logit));
                        }
                    }
                }
            });
            for gate in gates {
                add_terms!(simd, len, gate, total, |v| exp_coarse(
                    simd,
                    gate.load(simd, v) - top.load(simd, v)
                ));
            }
        });
        self.normalise_gates(len, scratch);
    }

    pub(super) fn is_large(&self) -> bool {
        self.experts.len() >= LARGE_FROM
    }

    fn list_open(&self, regressors: &[Strip], len: usize, open: &mut Vec<usize>) {
        open.clear();
        if self.closes_gates() {
            vectorised!(|simd| {
                for boxes in &boxes_around(simd, regressors, len) {
                    add_near(simd, self.gate.chunks_exact(regressors.len() + 1), boxes, open);
                }
            });
            open.sort_unstable();
            open.dedup();
        }
        // Logits that overflow can leave none.
        if open.is_empty() {
            open.extend(0..self.experts.len());
        }
    }

    /// Divides the open gates by their total, and gives each its part of the even share.
    fn normalise_gates(&self, len: usize, scratch: &mut MixtureScratch) {
        let MixtureScratch {
            open, gates, log_density: scales, responsibility_total: total, ..
        } = scratch;
        let (share, floor) = (1.0 - self.even_share, self.gate_floor(open));
        map(scales, total, len, |total| share / total);
        for gate in &mut gates[..open.len()] {
            update(gate, scales, len, |gate, scale| gate * scale + floor);
        }
    }

    /// η/d, the least weight of each of the `open` experts.
    pub fn gate_floor(&self, open: &[usize]) -> f64 {
        self.even_share / open.len() as f64
    }
}
