//! The pass that makes the particles: pick ancestors, draw, weigh and summarise, fused.

use super::{Buffers, Stage};
use crate::cloud::{Ahead, set_length};
use crate::resample::Resampling;
use crate::sampler::{Lineage, Worker};
use crate::{Cloud, Fault, Partition, Proposer, Purpose, Span};
use moesmc_core::kernels::linear::update;
use moesmc_core::kernels::weights::Summary;
use moesmc_core::strip::{padded, scratch_strips};
use moesmc_core::{BLOCK, Strip};
use rayon::prelude::*;

/// One span's part of the new cloud.
struct Part<'a> {
    states: &'a mut [Strip],
    log_weights: &'a mut [Strip],
    totals: &'a mut [f64],
    summary: &'a mut Summary,
    ancestors: &'a mut [u32],
}

impl Stage<'_> {
    /// Fills `out`, and returns the log of the estimated normaliser (−∞ if every weight is zero).
    ///
    /// Without `resampling`, each particle descends from the one in its place. Otherwise its
    /// ancestor is written to `ancestors`, if that is given.
    pub fn propagate(
        mut self,
        proposer: Proposer,
        resampling: Option<Resampling>,
        out: &mut Cloud,
        ancestors: Option<&mut Vec<u32>>,
    ) -> Result<f64, Fault> {
        let partition =
            Partition::new(out.count(), proposer.cost(self.target)).named("pick, draw, weigh, sum");
        let log_mean_multiplier = self.log_mean_multiplier();
        if let Some(scheme) = resampling {
            self.prepare_resampling(scheme, &partition)?;
        }
        // Unrecorded ancestors get one unused slot per span, so that both cases share a pass.
        let mut unused = std::mem::take(&mut self.buffers.unrecorded);
        let (ancestors, per_span) = match ancestors.filter(|_| resampling.is_some()) {
            Some(ancestors) => (ancestors, partition.span_len()),
            None => (&mut unused, 1),
        };
        set_length(ancestors, if per_span == 1 { partition.spans() } else { out.count() }, 0)?;
        let mut summaries = std::mem::take(&mut self.buffers.summaries);
        summaries.resize_with(partition.spans(), || Summary::empty(out.dim()));

        let (blocks, dim) = (partition.span_blocks(), out.dim());
        let parts = (
            out.states.par_chunks_mut(blocks * dim),
            out.log_weights.par_chunks_mut(blocks),
            out.block_totals.par_chunks_mut(blocks),
            &mut summaries,
            ancestors.par_chunks_mut(per_span),
        );
        partition.for_each(
            parts.into_par_iter(),
            |span, (states, log_weights, totals, summary, ancestors)| {
                let part = Part { states, log_weights, totals, summary, ancestors };
                Worker::with(|worker| {
                    self.propagate_span(proposer, resampling.is_some(), span, part, worker)
                })
            },
        )?;
        out.summary.clear();
        summaries.iter().for_each(|summary| out.summary.merge(summary));
        (self.buffers.summaries, self.buffers.unrecorded) = (summaries, unused);

        let log_total = out.summary.weights.log_total();
        Ok(if resampling.is_some() {
            log_total - libm::log(out.count() as f64) + log_mean_multiplier
        } else {
            log_total
        })
    }

    fn prepare_resampling(
        &mut self,
        scheme: Resampling,
        partition: &Partition,
    ) -> Result<(), Fault> {
        self.ready_table()?;
        let (cloud, tilted) = (self.ancestors, self.tilted);
        let Buffers { table, resampler, log_multipliers, progress, .. } = &mut *self.buffers;
        progress.has_plain_table &= scheme != Resampling::Residual;
        let log_weights = |first: usize, len| {
            let mut strip = cloud.log_weights[first / BLOCK];
            if tilted {
                update(&mut strip, &log_multipliers[first / BLOCK], len, |w, a| w + a);
            }
            strip
        };
        Ok(resampler.prepare(
            scheme,
            partition,
            self.key.to(Purpose::Resample),
            table,
            &cloud.partition(),
            log_weights,
        )?)
    }

    fn propagate_span(
        &self,
        proposer: Proposer,
        resampled: bool,
        span: Span,
        part: Part,
        worker: &mut Worker,
    ) -> Result<(), Fault> {
        let (sampler, dim) =
            (self.sampler(), self.target.realised_dim().unwrap_or(self.target.dim()));
        let mut rng = self.key.to(Purpose::Propagate).at(span.index).stream();
        if resampled {
            self.buffers.resampler.pick(
                &self.buffers.table,
                span,
                &mut worker.ancestors,
                &mut worker.points,
            );
            if part.ancestors.len() == span.len {
                part.ancestors.copy_from_slice(&worker.ancestors);
            }
        }
        let old = self.ancestors.summary.weights;
        let log_sum = libm::log(old.sum);
        part.summary.clear();
        for (offset, len) in span.blocks() {
            let first = span.first + offset;
            let (states, later_states) = part.states[offset / BLOCK * dim..].split_at_mut(dim);
            let [log_weights, later_weights @ ..] = &mut part.log_weights[offset / BLOCK..] else {
                break;
            };
            let lineage = if resampled {
                Lineage::Picked(&worker.ancestors[offset..][..len])
            } else {
                Lineage::Own(first, len)
            };
            let is_noise = self.target.realised_dim().is_some();
            let drawn = if is_noise {
                scratch_strips(&mut worker.strips, self.target.dim())
            } else {
                &mut *states
            };
            let scratch = (&mut worker.parents, &mut worker.draw);
            sampler
                .descend(proposer, lineage, &mut rng, drawn, log_weights, scratch)
                .map_err(|fault| fault.renumber(|lane| first + lane))?;
            if is_noise {
                for (state, realised) in states.iter_mut().zip(&worker.draw.realised) {
                    state[..padded(len)].copy_from_slice(&realised[..padded(len)]);
                }
            }
            match lineage {
                Lineage::Picked(ancestors) => {
                    self.undo_tilt(ancestors, log_weights, &mut worker.strip)
                }
                Lineage::Own(..) => update(
                    log_weights,
                    &self.ancestors.log_weights[first / BLOCK],
                    len,
                    |new, w| new + (w - old.top - log_sum),
                ),
            }
            let mut ahead = Ahead::new();
            if let Some(next_weights) = later_weights.first() {
                // The next block's first ancestors lie where this one's last did, and are at hand.
                let last = span.len.min(offset + 2 * BLOCK) - 1;
                ahead.add_block(
                    self.ancestors,
                    if resampled { worker.ancestors[last] as usize } else { first + BLOCK },
                );
                ahead.add(later_states[..dim].iter().chain([next_weights]));
                ahead.add(self.ancestors.log_weights.get(first / BLOCK + 1).filter(|_| !resampled));
            }
            part.totals[offset / BLOCK] =
                part.summary.add_block(states, log_weights, len, &mut worker.strip, ahead.strips());
        }
        Ok(())
    }
}
