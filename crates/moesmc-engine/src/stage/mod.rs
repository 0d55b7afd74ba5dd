//! One update of a weighted sample, as parallel passes that the driver puts in order.

mod adaptation;
mod propagation;

pub use adaptation::training_statistics;

use crate::cloud::{Ahead, gather, set_length};
use crate::resample::Resampler;
use crate::sampler::{Lineage, Sampler, Worker};
use crate::target::{checked_logs, checked_states};
use crate::{Call, Cloud, Fault, Key, Parents, Partition, Proposer, Table, Target};
use moesmc_core::experts::Multiplier;
use moesmc_core::kernels::linear::{update, zip};
use moesmc_core::kernels::weights::Summary;
use moesmc_core::{BLOCK, Strip};
use rayon::prelude::*;

/// From this cost up, the transition's mean is worth storing for every ancestor.
pub const COSTLY: f64 = 3.0;

/// A light ancestor is picked as if it had this share of the mean weight, up to this many times
/// its own. Resampling then keeps alive a mode of little mass, which a later observation may
/// revive. It is done only while the weights have this relative ESS, so few are that light.
const SPARING: (f64, f64, f64) = (0.4, 1e5, 0.5);

/// Memory that lasts from step to step. Its contents mean nothing between them.
#[derive(Clone, Debug, Default)]
pub struct Buffers {
    table: Table,
    resampler: Resampler,
    log_multipliers: Vec<Strip>,
    means: Vec<Strip>,
    summaries: Vec<Summary>,
}

impl Buffers {
    /// The weights by which the last step's ancestors were picked.
    pub fn table(&self) -> &Table {
        &self.table
    }
}

/// The adjustment multipliers a(x) by which ancestors are picked.
#[derive(Clone, Copy, Debug)]
pub enum Tilt<'a> {
    /// a ≡ 1.
    None,
    /// The problem's own.
    Own,
    /// Learned ones, which also spare light ancestors.
    Learned(&'a Multiplier),
    /// a = 1, but for sparing light ancestors.
    Sparing,
}

/// A problem, its ancestors, and what has been worked out about them so far.
pub struct Stage<'a> {
    target: &'a dyn Target,
    ancestors: &'a Cloud,
    buffers: &'a mut Buffers,
    key: Key,
    table_ready: bool,
    tilted: bool,
    means_stored: bool,
    passes: usize,
    draws: usize,
    work: f64,
}

impl<'a> Stage<'a> {
    /// Starts an update whose streams lie under `key`.
    pub fn new(
        target: &'a dyn Target,
        ancestors: &'a Cloud,
        buffers: &'a mut Buffers,
        key: Key,
    ) -> Self {
        Self {
            target,
            ancestors,
            buffers,
            key,
            table_ready: false,
            tilted: false,
            means_stored: false,
            passes: 0,
            draws: 0,
            work: 0.0,
        }
    }

    /// The problem.
    pub fn target(&self) -> &'a dyn Target {
        self.target
    }

    /// The root of this update's streams.
    pub fn key(&self) -> Key {
        self.key
    }

    /// The number of values that experts regress on.
    pub fn regressors(&self) -> usize {
        if self.target.has_means() { self.target.dim() } else { self.ancestors.dim() }
    }

    /// The number of adaptation draws so far.
    pub fn draws(&self) -> usize {
        self.draws
    }

    /// Their cost and that of the multipliers, in the units of [`Proposer::cost`].
    pub fn work(&self) -> f64 {
        self.work
    }

    fn sampler(&self) -> Sampler<'_> {
        Sampler {
            target: self.target,
            ancestors: self.ancestors,
            means: self.means_stored.then_some(&self.buffers.means),
        }
    }

    /// Computes a costly mean once for every ancestor, ahead of the passes that need it.
    pub fn store_means(&mut self) -> Result<(), Fault> {
        let (target, ancestors, dim) = (self.target, self.ancestors, self.target.dim());
        if self.means_stored || !target.has_means() || target.cost() < COSTLY {
            return Ok(());
        }
        let partition = Partition::new(ancestors.count(), Proposer::Prior.cost(target));
        set_length(&mut self.buffers.means, ancestors.log_weights.len() * dim, Strip::ZERO)?;
        partition.for_each(
            self.buffers.means.par_chunks_mut(partition.span_blocks() * dim),
            |span, means| {
                span.blocks().zip(means.chunks_mut(dim)).try_for_each(|((offset, len), means)| {
                    let parents =
                        Parents { states: ancestors.block(span.first + offset), means: None, len };
                    checked_states(Call::Mean, means, len, |out| target.means(parents, out))
                        .map_err(|fault| fault.renumber(|lane| span.first + offset + lane))
                })
            },
        )?;
        self.means_stored = true;
        Ok(())
    }

    /// From here on, picks ancestors in proportion to ω · a.
    pub fn tilt(&mut self, tilt: Tilt) -> Result<(), Fault> {
        if matches!(tilt, Tilt::None) {
            self.table_ready &= !std::mem::take(&mut self.tilted);
            return Ok(());
        }
        let (target, ancestors) = (self.target, self.ancestors);
        let Buffers { table, log_multipliers, means, .. } = &mut *self.buffers;
        let sampler = Sampler { target, ancestors, means: self.means_stored.then_some(means) };
        let cost = 0.3 + 0.05 * ancestors.dim() as f64;
        let partition = Partition::new(ancestors.count(), cost).named("multipliers");
        let (sums, count) = (ancestors.summary.weights, ancestors.count() as f64);
        let spares = !matches!(tilt, Tilt::Own) && sums.ess() >= SPARING.2 * count;
        let (light, most) = (sums.log_total() + libm::log(SPARING.0 / count), libm::log(SPARING.1));
        table.reserve(ancestors.count())?;
        set_length(log_multipliers, ancestors.log_weights.len(), Strip::ZERO)?;
        let parts =
            (table.parts(&partition), log_multipliers.par_chunks_mut(partition.span_blocks()))
                .into_par_iter();
        partition.for_each(parts, |span, (mut part, logs)| {
            Worker::with(|worker| {
                for ((offset, len), logs) in span.blocks().zip(logs) {
                    let first = span.first + offset;
                    let mut evaluate = || {
                        let parents = sampler.parents(
                            Lineage::Own(first, len),
                            matches!(tilt, Tilt::Learned(_)),
                            &mut worker.parents,
                        )?;
                        checked_logs(Call::Multiplier, logs, len, |out| match tilt {
                            Tilt::Learned(multiplier) => multiplier.evaluate(
                                parents.regressors(),
                                len,
                                &mut worker.strips,
                                out,
                            ),
                            Tilt::Own => target.log_multipliers(parents, out),
                            _ => out.fill(0.0),
                        })
                    };
                    evaluate().map_err(|fault| fault.renumber(|lane| first + lane))?;
                    if spares {
                        update(logs, &ancestors.log_weights[first / BLOCK], len, |a, w| {
                            let boost = if w < light { light - w } else { 0.0 };
                            a + if boost < most { boost } else { most }
                        });
                    }
                    zip(
                        &mut worker.log_weights,
                        &ancestors.log_weights[first / BLOCK],
                        logs,
                        len,
                        |w, a| w + a,
                    );
                    let mut ahead = Ahead::new();
                    ahead.add_block(ancestors, first + BLOCK);
                    ahead.add(ancestors.log_weights.get(first / BLOCK + 1));
                    part.enter(
                        offset / BLOCK,
                        &worker.log_weights,
                        len,
                        &mut worker.strip,
                        ahead.strips(),
                    );
                }
                Ok::<(), Fault>(())
            })
        })?;
        table.finish();
        (self.table_ready, self.tilted) = (true, true);
        self.work += cost * ancestors.count() as f64;
        if table.ess() > 0.0 { Ok(()) } else { Err(Fault::NoAncestor) }
    }

    /// The ESS of ω · a, relative to the number of ancestors.
    pub fn selection_ess(&self) -> f64 {
        let ess = if self.tilted {
            self.buffers.table.ess()
        } else {
            self.ancestors.summary.weights.ess()
        };
        ess / self.ancestors.count() as f64
    }

    /// ln(Σ ω a / Σ ω), by which a mean weight becomes an estimate of the normaliser.
    pub fn log_mean_multiplier(&self) -> f64 {
        if self.tilted {
            self.buffers.table.log_total() - self.ancestors.summary.weights.log_total()
        } else {
            0.0
        }
    }

    fn ready_table(&mut self) -> Result<(), Fault> {
        if !self.table_ready {
            self.buffers.table.reserve(self.ancestors.count())?;
            self.buffers.table.build(self.ancestors);
            self.table_ready = true;
        }
        Ok(())
    }

    /// Divides the weights by the multipliers of their ancestors, which it leaves in `logs`.
    fn undo_tilt(&self, ancestors: &[u32], log_weights: &mut Strip, logs: &mut Strip) {
        if self.tilted {
            gather(&self.buffers.log_multipliers, ancestors, std::slice::from_mut(logs));
            update(log_weights, logs, ancestors.len(), |w, a| w - a);
        }
    }
}
