//! The passes whose draws a proposal is chosen from. None of them becomes a particle.
//!
//! Ranks share an E-step. The other passes are small, and each rank makes them whole.

use super::Stage;
use super::neighbours::{for_ordering, order_ancestors};
use super::picking::{Picker, Picking};
use crate::cloud::gather;
use crate::sampler::{Lineage, Sampler, Worker};
use crate::summaries::added;
use crate::target::checked_logs;
use crate::{Call, Fault, Key, Partition, Proposer, Purpose, Span, cost};
use moesmc_core::experts::Mixture;
use moesmc_core::kernels::linear::{map, transform, update, zip};
use moesmc_core::kernels::weights::{WeightSums, defended_ratio};
use moesmc_core::learning::{Batch, Regression, Statistics, Training};
use moesmc_core::strip::scratch_strips;
use moesmc_core::{BLOCK, Rng, Strip};
use rayon::prelude::*;
use std::ops::Range;

/// From this relative ESS up, a probe strides through the ancestors and carries their weights,
/// which spares a pass over all of them.
const STRIDE_ABOVE_ESS: f64 = 0.5;

/// The gate's curvature is summed over about this many blocks of a larger E-step. The gradient
/// stays exact, and so does the fixed point.
const CURVED_BLOCKS: usize = 64;

/// The sums of a probe's weights, before and after its step.
#[derive(Clone, Copy)]
struct Probed {
    before: WeightSums,
    after: WeightSums,
}

impl Probed {
    const EMPTY: Self = Self { before: WeightSums::EMPTY, after: WeightSums::EMPTY };

    fn merge(mut self, other: Self) -> Self {
        self.before.merge(&other.before);
        self.after.merge(&other.after);
        self
    }

    fn ess_kept(self) -> f64 {
        if self.after.sum > 0.0 { (self.after.ess() / self.before.ess()).min(1.0) } else { 0.0 }
    }
}

/// What a batch is for.
#[derive(Clone, Copy, Debug)]
pub struct Collecting {
    /// Whether half of the ancestors are picked without regard to their weights, so that light
    /// ones that suit the observation are seen. That needs a stage without multipliers.
    pub explores: bool,
    /// Whether the prior's density is stored too, as a regression needs.
    pub has_priors: bool,
}

impl Collecting {
    /// Neither.
    pub const PLAIN: Self = Self { explores: false, has_priors: false };
}

/// The sums of a regression, by a map-reduce over its batch.
pub fn regression_sums(regression: &Regression) -> Vec<f64> {
    let map = |span: Span, worker: &mut Worker| {
        let mut sums = regression.empty_sums();
        for (offset, _) in span.blocks() {
            regression.add_block((span.first + offset) / BLOCK, &mut worker.strips, &mut sums);
        }
        sums
    };
    let partition = Partition::new(regression.draws(), cost::regression(regression.terms()));
    partition.named("regression").map_reduce(|span| Worker::with(|worker| map(span, worker)), added)
}

/// The E-step of `mixture` on a training set in its frames.
pub fn training_statistics(training: &Training, mixture: &Mixture, logistic: bool) -> Statistics {
    let map = |span: Span, worker: &mut Worker| {
        let mut statistics = Statistics::new(mixture, logistic);
        for (offset, _) in span.blocks() {
            training.add_block(
                (span.first + offset) / BLOCK,
                mixture,
                &mut statistics,
                &mut worker.draw.evaluated,
                &mut worker.statistics,
            );
        }
        statistics
    };
    let partition =
        Partition::new(training.draws(), cost::STORED_STATISTICS * mixture.experts.len() as f64)
            .named("E-step on stored draws");
    partition.map_reduce(|span| Worker::with(|worker| map(span, worker)), Statistics::merge)
}

impl Stage<'_> {
    /// Counts a pass of `draws`, and returns the key of its streams.
    pub(super) fn begin_pass(&mut self, draws: usize, cost: f64) -> Key {
        let progress = &mut self.buffers.progress;
        progress.passes += 1;
        progress.draws += draws;
        progress.work += cost::PASS + draws as f64 * cost;
        self.key.to(Purpose::Adapt).at(progress.passes)
    }

    /// Estimates, from `draws` draws, the share of the ESS that a bootstrap step would leave.
    pub fn probe(&mut self, draws: usize) -> Result<f64, Fault> {
        let strided = self.selection_ess() >= STRIDE_ABOVE_ESS && !self.tilted;
        if !strided {
            self.ready_table()?;
        }
        let cost = Proposer::Prior.cost(self.target);
        let key = self.begin_pass(draws, cost);
        let partition = Partition::new(draws, cost).named("probe");
        let picking = if strided { Picking::Strided(key) } else { Picking::Systematic(key) };
        let picker = Picker::new(self, picking, &partition, None);
        let probed = partition.map_reduce(
            |span| Worker::with(|worker| self.probe_span(key, &picker, strided, span, worker)),
            |left, right| Ok(left?.merge(right?)),
        )?;
        Ok(probed.ess_kept())
    }

    fn probe_span(
        &self,
        key: Key,
        picker: &Picker,
        strided: bool,
        span: Span,
        worker: &mut Worker,
    ) -> Result<Probed, Fault> {
        let sampler = picker.pick(span, worker, &mut []);
        let Worker { ancestors, parents, draw, strips, log_weights, strip, .. } = worker;
        let (mut rng, mut probed) = (key.at(span.index).stream(), Probed::EMPTY);
        let (carried, states) = scratch_strips(strips, self.target.dim() + 1).split_at_mut(1);
        for (offset, len) in span.blocks() {
            let picked = &ancestors[offset..][..len];
            let lineage = Lineage::Picked(picked);
            sampler
                .descend(Proposer::Prior, lineage, &mut rng, states, log_weights, (parents, draw))
                .map_err(|fault| fault.renumber(|lane| span.first + offset + lane))?;
            if strided {
                gather(&sampler.ancestors.log_weights, picked, carried);
            } else {
                carried[0][..len].fill(0.0);
            }
            let carried = &mut carried[0];
            carried.pad(len, f64::NEG_INFINITY);
            probed.before.merge(&WeightSums::of(carried, len, strip));
            update(carried, log_weights, len, |carried, potential| carried + potential);
            probed.after.merge(&WeightSums::of(carried, len, strip));
        }
        Ok(probed)
    }

    /// Stores `draws` weighted draws in `batch`.
    pub fn collect(
        &mut self,
        proposer: Proposer,
        draws: usize,
        purpose: Collecting,
        batch: &mut Batch,
    ) -> Result<(), Fault> {
        self.ready_table()?;
        let cost = proposer.cost(self.target) + cost::STORING;
        let (key, curve) = (self.begin_pass(draws, cost), self.curve_for(proposer));
        let partition = for_ordering(Partition::new(draws, cost), curve).named("stored draws");
        let explore = purpose.explores && !self.tilted && draws.is_multiple_of(2);
        let purpose = Collecting { explores: explore, ..purpose };
        let blocks = partition.span_blocks();
        let strips = batch.reshape(self.regressors(), self.target.dim(), draws);
        let per_block = strips.len() / draws.div_ceil(BLOCK);
        let picking = if explore { Picking::Exploring(key) } else { Picking::Systematic(key) };
        let picker = Picker::new(self, picking, &partition, None);
        partition.for_each(strips.par_chunks_mut(blocks * per_block), |span, strips| {
            Worker::with(|worker| {
                let mut rng = key.at(span.index).stream();
                let sampler = picker.pick(span, worker, &mut []);
                curve.iter().for_each(|curve| order_ancestors(curve, sampler.ancestors, worker));
                for ((offset, len), strips) in span.blocks().zip(strips.chunks_mut(per_block)) {
                    let lanes = offset..offset + len;
                    self.collect_block(
                        (sampler, proposer),
                        purpose,
                        lanes,
                        &mut rng,
                        strips,
                        worker,
                    )
                    .map_err(|fault| fault.renumber(|lane| span.first + offset + lane))?;
                }
                Ok(())
            })
        })
    }

    fn collect_block(
        &self,
        (sampler, proposer): (Sampler, Proposer),
        purpose: Collecting,
        lanes: Range<usize>,
        rng: &mut Rng,
        strips: &mut [Strip],
        worker: &mut Worker,
    ) -> Result<(), Fault> {
        let [values @ .., log_weights, log_multipliers, log_potentials, log_priors, log_ratios] =
            strips
        else {
            return Ok(());
        };
        let (len, picked) = (lanes.len(), &worker.ancestors[lanes]);
        let (regressors, states) = values.split_at_mut(self.regressors());
        let parents = sampler.parents(Lineage::Picked(picked), true, &mut worker.parents)?;
        regressors.copy_from_slice(parents.regressors());
        sampler.draw(proposer, parents, rng, states, log_weights, &mut worker.draw)?;
        let ratio =
            if matches!(proposer, Proposer::Prior) { &Strip::ZERO } else { &worker.draw.ratio };
        zip(log_potentials, log_weights, ratio, len, |w, ratio| {
            if w == f64::NEG_INFINITY { w } else { w - ratio }
        });

        if purpose.has_priors {
            map(log_ratios, ratio, len, |ratio| ratio);
            checked_logs(Call::LogPrior, log_priors, len, |out| {
                self.target.log_prior(parents, states, out)
            })?;
        }
        *log_multipliers = Strip::ZERO;
        sampler.undo_tilt(picked, log_weights, log_multipliers);
        if purpose.explores {
            // The two ways of picking make a multiplier a = (1 + 1/NW)/2.
            let log_mean = self.ancestors.summary.weights.log_total()
                - libm::log(self.ancestors.count() as f64);
            gather(&sampler.ancestors.log_weights, picked, std::slice::from_mut(&mut worker.strip));
            transform(&mut worker.strip, len, |log| log - log_mean);
            defended_ratio(&mut worker.strip, &Strip::ZERO, 0.5, len);
            update(log_weights, &worker.strip, len, |w, inverse| w + inverse);
            map(log_multipliers, &worker.strip, len, |inverse| -inverse);
        }
        Ok(())
    }

    /// The E-step of one EM iteration: a map-reduce over `draws` draws, none of which is stored.
    pub fn statistics(
        &mut self,
        mixture: &Mixture,
        share: f64,
        logistic: bool,
        draws: usize,
    ) -> Result<Statistics, Fault> {
        self.ready_table()?;
        let proposer = Proposer::Experts(mixture, share);
        let cost = cost::STATISTICS_FACTOR * proposer.cost(self.target);
        let (key, curve, ranks) =
            (self.begin_pass(draws, cost), self.curve_for(proposer), self.ancestors.ranks());
        let partition = for_ordering(Partition::streaming(draws, cost), curve).named("E-step");
        let partition = partition.over(partition.share_of(ranks.own(), ranks.count()));
        let picker = Picker::new(self, Picking::Systematic(key), &partition, Some(partition));
        // Odd, so as not to keep step with the order within spans.
        let curved_one_in = (draws / BLOCK / CURVED_BLOCKS).saturating_sub(1) | 1;
        let map = |span: Span, worker: &mut Worker| {
            let (mut rng, mut statistics) =
                (key.at(span.index).stream(), Statistics::new(mixture, logistic));
            let sampler = picker.pick(span, worker, &mut []);
            curve.iter().for_each(|curve| order_ancestors(curve, sampler.ancestors, worker));
            let Worker { ancestors, parents, draw, strips, log_weights, strip, .. } = worker;
            let states = scratch_strips(strips, mixture.dim());
            for (offset, len) in span.blocks() {
                let picked = &ancestors[offset..][..len];
                let lineage = Lineage::Picked(picked);
                sampler
                    .descend(proposer, lineage, &mut rng, states, log_weights, (parents, draw))
                    .map_err(|fault| fault.renumber(|lane| span.first + offset + lane))?;
                sampler.undo_tilt(picked, log_weights, strip);
                if let Some(gate) = &mut statistics.gate {
                    let is_curved = ((span.first + offset) / BLOCK).is_multiple_of(curved_one_in);
                    gate.curvature_factor = if is_curved { curved_one_in as f64 } else { 0.0 };
                }
                let joint = &draw.joint[..1 + mixture.regressors() + mixture.dim()];
                let (evaluated, scratch) = (&mut draw.evaluated, &mut worker.statistics);
                statistics.add_block(mixture, joint, log_weights, len, evaluated, scratch);
            }
            Ok(statistics)
        };
        partition.map_reduce_over(
            ranks,
            |span| Worker::with(|worker| map(span, worker)),
            |left, right| Ok(left?.merge(right?)),
        )
    }
}
