//! Tilting: picking ancestors in proportion to ω · a, and dividing the new weights by a.

use super::{Buffers, Stage};
use crate::cloud::{Ahead, set_length};
use crate::sampler::{Lineage, Sampler, Worker};
use crate::target::checked_logs;
use crate::{Call, Fault, Partition, cost};
use moesmc_core::experts::Multiplier;
use moesmc_core::kernels::linear::zip;
use moesmc_core::{BLOCK, Strip};
use rayon::prelude::*;

/// The adjustment multipliers a(x) by which ancestors are picked.
#[derive(Clone, Copy, Debug)]
pub enum Tilt<'a> {
    /// a ≡ 1.
    None,
    /// The problem's own.
    Own,
    /// Learned ones.
    Learned(&'a Multiplier),
}

impl Tilt<'_> {
    /// Writes ln a for the `len` ancestors from number `first`.
    fn evaluate(
        self,
        sampler: Sampler,
        (first, len): (usize, usize),
        worker: &mut Worker,
        out: &mut Strip,
    ) -> Result<(), Fault> {
        let wants_means = matches!(self, Tilt::Learned(_));
        let parents =
            sampler.parents(Lineage::Own(first, len), wants_means, &mut worker.parents)?;
        checked_logs(Call::Multiplier, out, len, |out| match self {
            Tilt::Learned(multiplier) => {
                multiplier.evaluate(parents.regressors(), len, &mut worker.strips, out)
            }
            Tilt::Own => sampler.target.log_multipliers(parents, out),
            Tilt::None => out.fill(0.0),
        })
    }
}

impl Stage<'_> {
    /// From here on, picks ancestors in proportion to ω · a.
    pub fn tilt(&mut self, tilt: Tilt) -> Result<(), Fault> {
        if matches!(tilt, Tilt::None) {
            self.tilted = false;
            return Ok(());
        }
        let (target, ancestors) = (self.target, self.ancestors);
        let Buffers { table, log_multipliers, means, progress, .. } = &mut *self.buffers;
        progress.has_plain_table = false;
        let sampler = Sampler::new(target, ancestors, self.means_stored.then_some(means));
        let cost = cost::multiplier(ancestors.dim());
        let partition =
            Partition::new(ancestors.count(), cost).over(ancestors.own()).named("multipliers");
        table.reserve(ancestors)?;
        set_length(log_multipliers, ancestors.log_weights.len(), Strip::ZERO)?;

        let logs = log_multipliers.par_chunks_mut(partition.span_blocks());
        let entered =
            partition.for_each(table.parts(&partition).zip(logs), |span, (mut part, logs)| {
                Worker::with(|worker| {
                    for ((offset, len), logs) in span.blocks().zip(logs) {
                        let first = span.first + offset;
                        let (log_weights, place) =
                            (ancestors.block_weights(first), ancestors.place_of(first));
                        tilt.evaluate(sampler, (first, len), worker, logs)
                            .map_err(|fault| fault.renumber(|lane| first + lane))?;
                        let tilted = &mut worker.log_weights;
                        zip(tilted, log_weights, logs, len, |w, a| w + a);
                        let mut ahead = Ahead::new();
                        ahead.add_block(ancestors, place + BLOCK);
                        ahead.add(ancestors.log_weights.get(place / BLOCK + 1));
                        part.enter(offset / BLOCK, tilted, len, &mut worker.strip, ahead.strips());
                    }
                    Ok::<(), Fault>(())
                })
            });
        ancestors.ranks().first_error("multipliers", entered)?;
        table.finish();
        self.tilted = true;
        progress.work += cost * ancestors.count() as f64;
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
}
