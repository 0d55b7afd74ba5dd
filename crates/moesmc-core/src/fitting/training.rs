//! A batch thinned and standardised, on which candidate mixtures are fitted and compared.

use super::{Averages, Batch, Statistics, StatisticsScratch};
use crate::experts::{Frame, Mixture, MixtureScratch};
use crate::kernels::elementary::{exp, ln};
use crate::kernels::linear::update;
use crate::kernels::weights::WeightSums;
use crate::row::{BLOCK, Row, pad_with_first};

/// Weighted draws as joint rows.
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

#[derive(Debug)]
pub(super) struct TrainingBlock {
    pub joint: Vec<Row>,
    pub weights: Row,
    pub log_weights: Row,
    pub len: usize,
}

impl Training {
    /// At most about `size` draws that represent `batch` under the weights w^`exponent`.
    ///
    /// A draw above the mean weight of a kept one stays as it is. Lighter ones are resampled
    /// systematically, from the uniform `offset`. `None` if every weight is zero.
    pub fn new(batch: &Batch, exponent: f64, size: usize, offset: f64) -> Option<Self> {
        let (regressors, width) = (batch.regressors(), batch.width());
        let summary = batch.summarise(exponent, width);
        if summary.weights.sum == 0.0 || summary.moments.iter().any(|m| !m.variance.is_finite()) {
            return None;
        }
        let frame = Frame::standardising(&summary.moments);
        let shift = summary.weights.log_total() - libm::log(size as f64);
        let mut blocks: Vec<TrainingBlock> = Vec::new();
        let (mut weights, mut credit) = (Row::ZERO, offset);
        for block in batch.blocks() {
            block.tempered(exponent, &mut weights);
            update(&mut weights, &Row::ONE, block.len, |log, _| log - shift);
            exp(&mut weights[..block.len]);
            for (lane, &weight) in weights[..block.len].iter().enumerate() {
                credit += weight.min(1.0);
                if credit < 1.0 {
                    continue;
                }
                credit -= 1.0;
                if blocks.last().is_none_or(|last| last.len == BLOCK) {
                    let joint = vec![Row::ONE; width + 1];
                    blocks.push(TrainingBlock {
                        joint,
                        weights: Row::ZERO,
                        log_weights: Row::ZERO,
                        len: 0,
                    });
                }
                let kept = blocks.last_mut()?;
                for (d, row) in block.values.iter().enumerate() {
                    kept.joint[d + 1][kept.len] = (row[lane] - frame.centre[d]) / frame.scale[d];
                }
                kept.weights[kept.len] = weight.max(1.0);
                kept.len += 1;
            }
        }
        let mut sums = WeightSums::EMPTY;
        for block in &mut blocks {
            pad_with_first(&mut block.joint, block.len);
            block.log_weights = block.weights;
            ln(&mut block.log_weights[..]);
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

    /// The E-step of `mixture`, which must be in this set's frames.
    pub fn statistics(
        &self,
        mixture: &Mixture,
        logistic: bool,
        evaluated: &mut MixtureScratch,
        scratch: &mut StatisticsScratch,
    ) -> Statistics {
        let mut statistics = Statistics::new(mixture, logistic);
        for block in &self.blocks {
            mixture.open_gates(&block.joint, block.len, evaluated);
            mixture.evaluate(&block.joint, block.len, evaluated);
            statistics.add_block(
                mixture,
                &block.joint,
                &block.log_weights,
                block.len,
                evaluated,
                scratch,
            );
        }
        statistics
    }

    /// Starts online EM from this set's `statistics` at `mixture`.
    pub fn averages(&self, statistics: &Statistics, mixture: &Mixture) -> Averages {
        Averages::new(statistics, mixture, self.log_mean_weight, self.ess)
    }
}
