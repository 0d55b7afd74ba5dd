//! A batch thinned and standardised, on which candidate mixtures are fitted and compared.

use super::threads::{EXPONENTIAL, Threads};
use super::{Averages, Batch, Statistics, StatisticsScratch};
use crate::experts::{Frame, Mixture, MixtureScratch};
use crate::kernels::elementary::{NEGLIGIBLE, exp};
use crate::kernels::linear::{map, transform, update, zip};
use crate::kernels::weights::{Moments, Summary, WeightSums};
use crate::order::{Hilbert, RADIX_BITS, Radix};
use crate::strip::{BLOCK, Strip, pad_with_first};

/// The draws that are kept for their potential alone, as a share of the set's size.
const SHARE_BY_POTENTIAL: f64 = 0.5;

/// Weighted draws as joint strips.
#[derive(Debug)]
pub struct Training {
    /// The units of the regressors.
    pub regressor_frame: Frame,
    /// The units of the states.
    pub state_frame: Frame,
    /// The number of independent draws that it is worth.
    pub ess: f64,
    /// The log of the batch's mean weight, before tempering.
    log_mean_weight: f64,
    pub(super) blocks: Vec<TrainingBlock>,
}

#[derive(Clone, Debug)]
pub(super) struct TrainingBlock {
    pub joint: Vec<Strip>,
    pub weights: Strip,
    pub log_weights: Strip,
    /// 1 for each draw.
    pub counts: Strip,
    pub len: usize,
}

impl TrainingBlock {
    fn empty(width: usize) -> Self {
        Self {
            joint: vec![Strip::ONE; width + 1],
            weights: Strip::ZERO,
            log_weights: Strip([f64::NEG_INFINITY; BLOCK]),
            counts: Strip::ZERO,
            len: 0,
        }
    }

    /// Appends lane `lane` of `values`, in the units of `frame`.
    fn push(&mut self, values: &[Strip], lane: usize, frame: &Frame, log_weight: f64) {
        for (d, strip) in values.iter().enumerate() {
            self.joint[d + 1][self.len] = (strip[lane] - frame.centre[d]) / frame.scale[d];
        }
        self.log_weights[self.len] = log_weight;
        self.counts[self.len] = 1.0;
        self.len += 1;
    }
}

/// The summary of a batch under the weights w^`exponent`, and the sums of g^`exponent` over its
/// potentials.
fn survey(batch: &Batch, exponent: f64, threads: impl Threads) -> (Summary, WeightSums) {
    let width = batch.width();
    let of_blocks = batch.map_blocks(threads, 2 * EXPONENTIAL + 4 * width, |_, block| {
        let (mut summary, mut logs, mut weights) =
            (Summary::empty(width), Strip::ZERO, Strip::ZERO);
        block.tempered(exponent, &mut logs);
        summary.add_block(block.values, &logs, block.len, &mut weights, &[]);
        map(&mut logs, block.log_potentials, block.len, |log| exponent * log);
        (summary, WeightSums::of(&logs, block.len, &mut weights))
    });
    let (mut summary, mut potentials) = (Summary::empty(width), WeightSums::EMPTY);
    for (own, own_potentials) in &of_blocks {
        summary.merge(own);
        potentials.merge(own_potentials);
    }
    (summary, potentials)
}

impl Training {
    /// At most about `size` draws that represent `batch` under the weights w^`exponent`.
    ///
    /// Draws are thinned systematically, from the uniform `offset`. One is kept with a chance that
    /// follows its weight, or its potential if that is more, and its weight is divided by that
    /// chance. So a mode that the prior hardly reaches stays in view. `None` if every weight is
    /// zero.
    pub fn new(
        batch: &Batch,
        exponent: f64,
        size: usize,
        offset: f64,
        threads: impl Threads,
    ) -> Option<Self> {
        let (regressors, width) = (batch.regressors(), batch.width());
        let (summary, potentials) = survey(batch, exponent, threads);
        if summary.weights.sum == 0.0 || summary.moments.iter().any(|m| !m.variance.is_finite()) {
            return None;
        }
        let frame = Frame::standardising(&summary.moments);
        let shift = summary.weights.log_total() - libm::log(size as f64);
        let potential_shift = potentials.log_total() - libm::log(SHARE_BY_POTENTIAL * size as f64);
        // Each draw's chance of being kept, and its log-weight if it is.
        let thinning = batch.map_blocks(threads, 2 * EXPONENTIAL, |_, block| {
            let (mut chances, mut weights) = (Strip::ZERO, Strip::ZERO);
            map(&mut weights, block.log_weights, block.len, |log| exponent * log - shift);
            zip(&mut chances, &weights, block.log_potentials, block.len, |weight, log| {
                if weight < NEGLIGIBLE {
                    weight
                } else {
                    weight.max(exponent * log - potential_shift).min(0.0)
                }
            });
            update(&mut weights, &chances, block.len, |weight, chance| weight - chance);
            exp(&mut chances[..block.len]);
            (chances, weights)
        });
        let (mut blocks, mut credit): (Vec<TrainingBlock>, f64) = (Vec::new(), offset);
        for (block, (chances, weights)) in batch.blocks().zip(&thinning) {
            for (lane, &chance) in chances[..block.len].iter().enumerate() {
                credit += chance;
                if credit < 1.0 {
                    continue;
                }
                credit -= 1.0;
                if blocks.last().is_none_or(|last| last.len == BLOCK) {
                    blocks.push(TrainingBlock::empty(width));
                }
                blocks.last_mut()?.push(block.values, lane, &frame, weights[lane]);
            }
        }
        let (mut sums, mut weights) = (WeightSums::EMPTY, Strip::ZERO);
        for block in &mut blocks {
            pad_with_first(&mut block.joint, block.len);
            block.weights = block.log_weights;
            exp(&mut block.weights[..]);
            sums.merge(&WeightSums::of(&block.log_weights, block.len, &mut weights));
        }
        let part = |range: std::ops::Range<usize>| Frame {
            centre: frame.centre[range.clone()].to_vec(),
            scale: frame.scale[range].to_vec(),
        };
        let untempered = if exponent == 1.0 { summary.weights } else { batch.sums(1.0) };
        (!blocks.is_empty()).then(|| Self {
            regressor_frame: part(0..regressors),
            state_frame: part(regressors..width),
            ess: sums.ess().min(summary.weights.ess()),
            log_mean_weight: untempered.log_total() - libm::log(batch.draws() as f64),
            blocks,
        })
    }

    /// Brings neighbouring regressors into the same blocks, where most of many gates are closed.
    pub fn put_in_order(&mut self) {
        let standard = vec![Moments { mean: 0.0, variance: 1.0 }; self.regressor_frame.dim()];
        let Some(curve) = Hilbert::new(&standard, RADIX_BITS) else { return };
        let mut radix = Radix::default();
        self.blocks
            .iter()
            .for_each(|block| curve.add_keys(&block.joint[1..], block.len, &mut radix.keys));
        let unordered = self.blocks.clone();
        for (block, places) in self.blocks.iter_mut().zip(radix.order().chunks(BLOCK)) {
            for (lane, &place) in places.iter().enumerate() {
                let (source, from) = (&unordered[place as usize / BLOCK], place as usize % BLOCK);
                block
                    .joint
                    .iter_mut()
                    .zip(&source.joint)
                    .for_each(|(own, source)| own[lane] = source[from]);
                block.weights[lane] = source.weights[from];
                block.log_weights[lane] = source.log_weights[from];
            }
            pad_with_first(&mut block.joint, block.len);
        }
    }

    /// The same draws in the frames of `mixture`.
    #[must_use]
    pub fn in_frames_of(mut self, mixture: &Mixture) -> Self {
        let frames = [
            (&self.regressor_frame, &mixture.regressor_frame),
            (&self.state_frame, &mixture.state_frame),
        ];
        let coordinates =
            frames.into_iter().flat_map(|(old, new)| (0..old.dim()).map(move |k| (old, new, k)));
        for (d, (old, new, k)) in coordinates.enumerate() {
            let shift = (old.centre[k] - new.centre[k]) / new.scale[k];
            let stretch = old.scale[k] / new.scale[k];
            for block in &mut self.blocks {
                transform(&mut block.joint[d + 1], block.len, |x| shift + stretch * x);
            }
        }
        (self.regressor_frame, self.state_frame) =
            (mixture.regressor_frame.clone(), mixture.state_frame.clone());
        self
    }

    /// The number of draws.
    pub fn draws(&self) -> usize {
        self.blocks.iter().map(|block| block.len).sum()
    }

    /// Adds block number `index` to the E-step of `mixture`, which must be in this set's frames.
    pub fn add_block(
        &self,
        index: usize,
        mixture: &Mixture,
        statistics: &mut Statistics,
        evaluated: &mut MixtureScratch,
        scratch: &mut StatisticsScratch,
    ) {
        let TrainingBlock { joint, log_weights, len, .. } = &self.blocks[index];
        mixture.open_near_gates(joint, *len, evaluated);
        mixture.evaluate(joint, *len, evaluated);
        statistics.add_block(mixture, joint, log_weights, *len, evaluated, scratch);
    }

    /// Starts online EM from this set's `statistics` at `mixture`.
    pub fn averages(&self, statistics: &Statistics, mixture: &Mixture) -> Averages {
        Averages::new(statistics, mixture, self.log_mean_weight, self.ess)
    }
}
