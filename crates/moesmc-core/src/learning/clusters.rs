//! A first mixture from weighted k-means++ (Arthur and Vassilvitskii) in the joint space.

use super::training::TrainingBlock;
use super::{Statistics, Structure, Threads, Training};
use crate::experts::Mixture;
use crate::kernels::linear::{gram, inner, products, zip};
use crate::linalg::triangle;
use crate::random::Rng;
use crate::simd::{fma, splat};
use crate::strip::{Strip, vectors};
use fearless_simd::prelude::*;

/// Rounds of moving each centre to its members' mean. EM finishes the work, so few will do.
const LLOYD_ROUNDS: usize = 4;

/// For each draw of a block, its nearest centre so far and the squared distance to it.
#[derive(Clone)]
struct Nearest {
    label: Strip,
    distance: Strip,
}

impl Nearest {
    const NONE: Self = Self { label: Strip::ZERO, distance: Strip([f64::MAX; crate::BLOCK]) };

    fn consider(&mut self, block: &TrainingBlock, label: usize, centre: &[f64], scales: &[f64]) {
        vectorised!(|simd| {
            for v in 0..vectors(block.len) {
                let mut distance = splat(simd, 0.0);
                for ((strip, &centre), &scale) in block.joint[1..].iter().zip(centre).zip(scales) {
                    let gap = (strip.load(simd, v) - centre) * scale;
                    distance = fma(gap, gap, distance);
                }
                let nearer = distance.simd_lt(self.distance.load(simd, v));
                self.distance.store(v, nearer.select(distance, self.distance.load(simd, v)));
                self.label
                    .store(v, nearer.select(splat(simd, label as f64), self.label.load(simd, v)));
            }
        })
    }

    /// Writes the weights of the draws in cluster `label`, and zero for the others.
    fn members(&self, weights: &Strip, len: usize, label: usize, out: &mut Strip) {
        let label = label as f64;
        zip(out, &self.label, weights, len, |own, w| if own == label { w } else { 0.0 });
    }
}

/// Picks a draw with probability ∝ weight · `odds`; `None` if that is zero everywhere.
fn pick<'a>(
    blocks: &[TrainingBlock],
    weights: &[&Strip],
    odds: impl Fn(usize) -> &'a Strip,
    uniform: f64,
) -> Option<Vec<f64>> {
    let totals: Vec<f64> =
        blocks.iter().enumerate().map(|(b, block)| inner(weights[b], odds(b), block.len)).collect();
    let mut left = uniform * totals.iter().sum::<f64>();
    for (b, block) in blocks.iter().enumerate() {
        if left >= totals[b] {
            left -= totals[b];
            continue;
        }
        let found = (0..block.len).position(|lane| {
            left -= weights[b][lane] * odds(b)[lane];
            left < 0.0
        });
        return Some(block.joint[1..].iter().map(|strip| strip[found.unwrap_or(0)]).collect());
    }
    None
}

/// How draws are clustered.
#[derive(Clone, Debug)]
pub struct Clustering {
    /// The number of clusters. There are fewer only if there are fewer distinct draws.
    pub experts: usize,
    /// The stretch of each coordinate of (u, v).
    pub scales: Vec<f64>,
    /// Whether light draws count like any other, so that a mode of little mass gets a cluster.
    pub flattened: bool,
}

/// A mixture like `blank`, with one expert per cluster and the gate of their linear discriminants.
pub fn cluster_start(
    training: &Training,
    clustering: &Clustering,
    blank: &Mixture,
    structure: Structure,
    rng: &mut Rng,
    threads: impl Threads,
) -> Option<Mixture> {
    let &Clustering { experts, ref scales, flattened } = clustering;
    let (blocks, width) = (&training.blocks, scales.len() + 1);
    let weights: Vec<&Strip> =
        blocks.iter().map(|block| if flattened { &block.counts } else { &block.weights }).collect();
    let mut nearest = vec![Nearest::NONE; blocks.len()];
    let mut centres: Vec<Vec<f64>> = Vec::with_capacity(experts);
    while centres.len() < experts {
        let odds = |b: usize| if centres.is_empty() { &Strip::ONE } else { &nearest[b].distance };
        let Some(centre) = pick(blocks, &weights, odds, rng.uniform()) else { break };
        for (nearest, block) in nearest.iter_mut().zip(blocks) {
            nearest.consider(block, centres.len(), &centre, scales);
        }
        centres.push(centre);
    }

    // A pass takes each value of each draw to each centre, in a few operations.
    let operations = 3 * training.draws() * width * centres.len();
    for _ in 0..if centres.len() > 1 { LLOYD_ROUNDS } else { 0 } {
        centres = threads.map(centres.len(), operations, |label| {
            let (mut members, mut sums) = (Strip::ZERO, vec![0.0; width]);
            for ((nearest, block), weights) in nearest.iter().zip(blocks).zip(&weights) {
                nearest.members(weights, block.len, label, &mut members);
                products(&members, &Strip::ONE, &block.joint, block.len, &mut sums);
            }
            let mean = || sums[1..].iter().map(|sum| sum / sums[0]).collect();
            if sums[0] > 0.0 { mean() } else { centres[label].clone() }
        });
        nearest = threads.map(blocks.len(), operations, |index| {
            let mut nearest = Nearest::NONE;
            for (label, centre) in centres.iter().enumerate() {
                nearest.consider(&blocks[index], label, centre, scales);
            }
            nearest
        });
    }

    let of_clusters = threads.map(centres.len(), operations, |label| {
        let (mut members, mut sums, mut squares) = (Strip::ZERO, vec![0.0; triangle(width)], 0.0);
        for (nearest, block) in nearest.iter().zip(blocks) {
            nearest.members(&block.weights, block.len, label, &mut members);
            gram(&members, &block.joint, block.len, &mut sums);
            squares += inner(&members, &members, block.len);
        }
        (sums, squares)
    });
    let mut statistics = Statistics::empty(centres.len(), width);
    for (label, (sums, squares)) in of_clusters.into_iter().enumerate() {
        statistics.products[label * sums.len()..][..sums.len()].copy_from_slice(&sums);
        (statistics.masses[label], statistics.squares[label]) = (sums[0], squares);
        statistics.weights.sum += sums[0];
    }
    training.averages(&statistics, blank).maximise(blank, structure)
}
