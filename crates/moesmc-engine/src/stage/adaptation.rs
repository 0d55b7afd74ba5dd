//! The passes whose draws a proposal is chosen from. None of them becomes a particle.

use super::Stage;
use crate::cloud::gather;
use crate::sampler::{Lineage, Worker};
use crate::{Fault, Key, Plan, Proposer, Purpose, Span};
use moesmc_core::Row;
use moesmc_core::experts::Mixture;
use moesmc_core::fitting::{Batch, Statistics};
use moesmc_core::kernels::linear::update;
use moesmc_core::kernels::weights::WeightSums;
use moesmc_core::row::scratch_rows;
use rayon::prelude::*;

/// The time of a draw with its statistics, relative to the draw alone.
const STATISTICS_COST: f64 = 1.8;

impl Stage<'_> {
    /// Counts a pass of `draws`, and returns the key of its streams.
    fn begin_pass(&mut self, draws: usize, cost: f64) -> Key {
        self.passes += 1;
        self.draws += draws;
        self.work += draws as f64 * cost;
        self.key.to(Purpose::Adapt).at(self.passes)
    }

    /// Estimates the relative ESS that one step of the bootstrap filter would leave of equal
    /// weights, from `draws` draws.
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
        let (sampler, dim, count) = (self.sampler(), self.target.dim(), self.ancestors.count());
        // Σ ω, Σ ω g and Σ ω g².
        let probe_span = |span: Span, worker: &mut Worker| {
            let (mut rng, mut sums) = (key.at(span.index).stream(), [WeightSums::EMPTY; 3]);
            if strided {
                let stride = count as f64 / draws as f64;
                worker.ancestors.clear();
                worker.ancestors.extend(
                    span.items()
                        .map(|i| (((i as f64 + 0.5) * stride) as usize).min(count - 1) as u32),
                );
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
                let (carried, states) = scratch_rows(&mut worker.rows, dim + 1).split_at_mut(1);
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
                    sums.merge(&WeightSums::of(&carried[0], len, &mut worker.row));
                    update(&mut carried[0], &worker.log_weights, len, |carried, potential| {
                        carried + potential
                    });
                }
            }
            Ok(sums)
        };
        let merge = |left: Result<[WeightSums; 3], Fault>,
                     right: Result<[WeightSums; 3], Fault>| {
            let (mut left, right) = (left?, right?);
            left.iter_mut().zip(&right).for_each(|(left, right)| _ = left.merge(right));
            Ok(left)
        };
        let sums = Plan::new(draws, cost)
            .map_reduce(|span| Worker::with(|worker| probe_span(span, worker)), merge)?;
        let [weights, first, second] = sums.map(|sums| sums.log_total());
        let ess = libm::exp(2.0 * first - weights - second);
        Ok(if ess > 0.0 { ess.min(1.0) } else { 0.0 })
    }

    /// Stores `draws` weighted draws in `batch`.
    pub fn collect(
        &mut self,
        proposer: Proposer,
        draws: usize,
        batch: &mut Batch,
    ) -> Result<(), Fault> {
        self.ready_table()?;
        let cost = proposer.cost(self.target) + 0.5;
        let (key, plan) = (self.begin_pass(draws, cost), Plan::new(draws, cost));
        let (sampler, regressors, dim) = (self.sampler(), self.regressors(), self.target.dim());
        let per_block = regressors + dim + 2;
        let rows = batch.reshape(regressors, dim, draws);
        plan.for_each(rows.par_chunks_mut(plan.span_blocks() * per_block), |span, rows| {
            Worker::with(|worker| {
                let mut rng = key.at(span.index).stream();
                self.buffers.table.systematic(
                    key.uniform(),
                    draws,
                    span.items(),
                    &mut worker.ancestors,
                );
                for ((offset, len), rows) in span.blocks().zip(rows.chunks_mut(per_block)) {
                    let picked = &worker.ancestors[offset..][..len];
                    let [values @ .., log_weights, log_multipliers] = rows else { continue };
                    let (stored, states) = values.split_at_mut(regressors);
                    let mut draw = || {
                        let parents =
                            sampler.parents(Lineage::Picked(picked), true, &mut worker.parents)?;
                        stored.copy_from_slice(parents.regressors());
                        sampler.draw(
                            proposer,
                            parents,
                            &mut rng,
                            states,
                            log_weights,
                            &mut worker.draw,
                        )
                    };
                    draw().map_err(|fault| fault.renumber(|lane| span.first + offset + lane))?;
                    *log_multipliers = Row::ZERO;
                    self.undo_tilt(picked, log_weights, log_multipliers);
                }
                Ok(())
            })
        })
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
                rows,
                log_weights,
                row,
                statistics: scratch,
                ..
            } = worker;
            for (offset, len) in span.blocks() {
                let picked = &ancestors[offset..][..len];
                let states = scratch_rows(rows, mixture.dim());
                sampler
                    .parents(Lineage::Picked(picked), true, parents)
                    .and_then(|parents| {
                        sampler.draw(proposer, parents, &mut rng, states, log_weights, draw)
                    })
                    .map_err(|fault| fault.renumber(|lane| span.first + offset + lane))?;
                self.undo_tilt(picked, log_weights, row);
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
        Plan::streaming(draws, cost).map_reduce(
            |span| Worker::with(|worker| map(span, worker)),
            |left, right| Ok(left?.merge(right?)),
        )
    }
}
