//! The passes whose draws a proposal is chosen from. None of them becomes a particle.

use super::Stage;
use crate::cloud::gather;
use crate::sampler::{Lineage, Worker};
use crate::{Fault, Key, Partition, Proposer, Purpose, Span};
use moesmc_core::experts::Mixture;
use moesmc_core::kernels::linear::{map, transform, update, zip};
use moesmc_core::kernels::weights::{WeightSums, defended_ratio};
use moesmc_core::learning::{Batch, Statistics, Training};
use moesmc_core::strip::scratch_strips;
use moesmc_core::{BLOCK, Rng, Strip};
use rayon::prelude::*;
use std::ops::Range;

/// The time of a draw with its statistics, relative to the draw alone.
const STATISTICS_COST: f64 = 1.8;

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
    let partition = Partition::new(training.draws(), 0.6 * mixture.experts.len() as f64)
        .named("E-step on stored draws");
    partition.map_reduce(|span| Worker::with(|worker| map(span, worker)), Statistics::merge)
}

impl Stage<'_> {
    /// Counts a pass of `draws`, and returns the key of its streams.
    fn begin_pass(&mut self, draws: usize, cost: f64) -> Key {
        self.passes += 1;
        self.draws += draws;
        self.work += draws as f64 * cost;
        self.key.to(Purpose::Adapt).at(self.passes)
    }

    /// Estimates the share of the ESS that one step of the bootstrap filter would leave, from `draws` draws.
    ///
    /// While the ancestors' weights are even enough it strides through them and carries those
    /// weights, which spares a pass over all of them.
    pub fn probe(&mut self, draws: usize) -> Result<f64, Fault> {
        let strided = self.selection_ess() >= 0.5 && !self.tilted;
        if !strided {
            self.ready_table()?;
        }
        let cost = Proposer::Prior.cost(self.target);
        let key = self.begin_pass(draws, cost);
        let (sampler, dim) = (self.sampler(), self.target.dim());
        // The sums of the weights before and after the step.
        let probe_span = |span: Span, worker: &mut Worker| {
            let (mut rng, mut sums) = (key.at(span.index).stream(), [WeightSums::EMPTY; 2]);
            if strided {
                worker.ancestors.clear();
                worker.ancestors.extend(self.strided(key.uniform(), draws, span.items()));
            } else {
                self.buffers.table.systematic(
                    key.uniform(),
                    draws,
                    span.items(),
                    &mut worker.ancestors,
                );
            }
            for (offset, len) in span.blocks() {
                let picked = &worker.ancestors[offset..][..len];
                let (carried, states) = scratch_strips(&mut worker.strips, dim + 1).split_at_mut(1);
                sampler
                    .parents(Lineage::Picked(picked), false, &mut worker.parents)
                    .and_then(|parents| {
                        sampler.draw(
                            Proposer::Prior,
                            parents,
                            &mut rng,
                            states,
                            &mut worker.log_weights,
                            &mut worker.draw,
                        )
                    })
                    .map_err(|fault| fault.renumber(|lane| span.first + offset + lane))?;
                if strided {
                    gather(&self.ancestors.log_weights, picked, carried);
                } else {
                    carried[0][..len].fill(0.0);
                }
                carried[0].pad(len, f64::NEG_INFINITY);
                for sums in &mut sums {
                    sums.merge(&WeightSums::of(&carried[0], len, &mut worker.strip));
                    update(&mut carried[0], &worker.log_weights, len, |carried, potential| {
                        carried + potential
                    });
                }
            }
            Ok(sums)
        };
        let merge = |left: Result<[WeightSums; 2], Fault>,
                     right: Result<[WeightSums; 2], Fault>| {
            let (mut left, right) = (left?, right?);
            left.iter_mut().zip(&right).for_each(|(left, right)| _ = left.merge(right));
            Ok(left)
        };
        let sums = Partition::new(draws, cost)
            .named("probe")
            .map_reduce(|span| Worker::with(|worker| probe_span(span, worker)), merge)?;
        Ok(if sums[1].sum > 0.0 { (sums[1].ess() / sums[0].ess()).min(1.0) } else { 0.0 })
    }

    /// Stores `draws` weighted draws in `batch`.
    ///
    /// To `explore`, half of the ancestors are picked without regard to their weights, so that
    /// light ones that suit the observation are seen. That needs a stage without multipliers.
    pub fn collect(
        &mut self,
        proposer: Proposer,
        draws: usize,
        explore: bool,
        batch: &mut Batch,
    ) -> Result<(), Fault> {
        self.ready_table()?;
        let cost = proposer.cost(self.target) + 0.5;
        let (key, partition) =
            (self.begin_pass(draws, cost), Partition::new(draws, cost).named("stored draws"));
        let explore = explore && !self.tilted && draws.is_multiple_of(2);
        let blocks = partition.span_blocks();
        let strips = batch.reshape(self.regressors(), self.target.dim(), draws);
        let per_block = strips.len() / draws.div_ceil(BLOCK);
        partition.for_each(strips.par_chunks_mut(blocks * per_block), |span, strips| {
            Worker::with(|worker| {
                let mut rng = key.at(span.index).stream();
                let halves = if explore { 2 } else { 1 };
                let outputs = span.first / halves..span.items().end / halves;
                self.buffers.table.systematic(
                    key.uniform(),
                    draws / halves,
                    outputs.clone(),
                    &mut worker.ancestors,
                );
                if explore {
                    worker.ancestors.extend(self.strided(key.uniform(), draws / 2, outputs));
                }
                span.blocks().zip(strips.chunks_mut(per_block)).try_for_each(
                    |((offset, len), strips)| {
                        self.collect_block(
                            proposer,
                            explore,
                            offset..offset + len,
                            &mut rng,
                            strips,
                            worker,
                        )
                        .map_err(|fault| fault.renumber(|lane| span.first + offset + lane))
                    },
                )
            })
        })
    }

    fn collect_block(
        &self,
        proposer: Proposer,
        explore: bool,
        lanes: Range<usize>,
        rng: &mut Rng,
        strips: &mut [Strip],
        worker: &mut Worker,
    ) -> Result<(), Fault> {
        let [values @ .., log_weights, log_multipliers, log_potentials] = strips else {
            return Ok(());
        };
        let (sampler, len, picked) = (self.sampler(), lanes.len(), &worker.ancestors[lanes]);
        let (regressors, states) = values.split_at_mut(self.regressors());
        let parents = sampler.parents(Lineage::Picked(picked), true, &mut worker.parents)?;
        regressors.copy_from_slice(parents.regressors());
        sampler.draw(proposer, parents, rng, states, log_weights, &mut worker.draw)?;
        let ratio =
            if matches!(proposer, Proposer::Prior) { &Strip::ZERO } else { &worker.draw.ratio };
        zip(log_potentials, log_weights, ratio, len, |w, ratio| {
            if w == f64::NEG_INFINITY { w } else { w - ratio }
        });

        *log_multipliers = Strip::ZERO;
        self.undo_tilt(picked, log_weights, log_multipliers);
        if explore {
            // The two ways of picking make a multiplier a = (1 + 1/NW)/2.
            let log_mean = self.ancestors.summary.weights.log_total()
                - libm::log(self.ancestors.count() as f64);
            gather(&self.ancestors.log_weights, picked, std::slice::from_mut(&mut worker.strip));
            transform(&mut worker.strip, len, |log| log - log_mean);
            defended_ratio(&mut worker.strip, &Strip::ZERO, 0.5, len);
            update(log_weights, &worker.strip, len, |w, inverse| w + inverse);
            map(log_multipliers, &worker.strip, len, |inverse| -inverse);
        }
        Ok(())
    }

    /// Ancestors number (i + `uniform`) N/`n`, for i in `outputs`.
    fn strided(
        &self,
        uniform: f64,
        n: usize,
        outputs: Range<usize>,
    ) -> impl Iterator<Item = u32> + use<> {
        let count = self.ancestors.count();
        let stride = count as f64 / n as f64;
        outputs.map(move |i| (((i as f64 + uniform) * stride) as u32).min(count as u32 - 1))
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
        let cost = STATISTICS_COST * proposer.cost(self.target);
        let (key, sampler) = (self.begin_pass(draws, cost), self.sampler());
        let map = |span: Span, worker: &mut Worker| {
            let (mut rng, mut statistics) =
                (key.at(span.index).stream(), Statistics::new(mixture, logistic));
            self.buffers.table.systematic(
                key.uniform(),
                draws,
                span.items(),
                &mut worker.ancestors,
            );
            let Worker {
                ancestors,
                parents,
                draw,
                strips,
                log_weights,
                strip,
                statistics: scratch,
                ..
            } = worker;
            for (offset, len) in span.blocks() {
                let picked = &ancestors[offset..][..len];
                let states = scratch_strips(strips, mixture.dim());
                sampler
                    .parents(Lineage::Picked(picked), true, parents)
                    .and_then(|parents| {
                        sampler.draw(proposer, parents, &mut rng, states, log_weights, draw)
                    })
                    .map_err(|fault| fault.renumber(|lane| span.first + offset + lane))?;
                self.undo_tilt(picked, log_weights, strip);
                let joint = &draw.joint[..1 + mixture.regressors() + mixture.dim()];
                statistics.add_block(
                    mixture,
                    joint,
                    log_weights,
                    len,
                    &mut draw.evaluated,
                    scratch,
                );
            }
            Ok(statistics)
        };
        Partition::streaming(draws, cost).named("E-step").map_reduce(
            |span| Worker::with(|worker| map(span, worker)),
            |left, right| Ok(left?.merge(right?)),
        )
    }
}
