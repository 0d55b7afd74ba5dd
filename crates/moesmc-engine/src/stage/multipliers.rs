//! Tilting: picking ancestors in proportion to ω · a, and dividing the new weights by a.

use super::{Buffers, Spread, Stage};
use crate::cloud::{Ahead, set_length};
use crate::sampler::{Lineage, Sampler, Worker};
use crate::target::checked_logs;
use crate::{Call, Cloud, Fault, Partition, cost};
use moesmc_core::experts::Multiplier;
use moesmc_core::kernels::linear::{transform, update, zip};
use moesmc_core::{BLOCK, Strip};
use rayon::prelude::*;

/// A light ancestor is picked as if it had this share of the mean weight. More keeps a mode of
/// little mass safer, and takes particles from the others.
const SPARED_SHARE: f64 = 0.4;
/// The most that sparing multiplies a weight by, so that hopeless ancestors still die.
const MOST_SPARING: f64 = 1e5;
/// Sparing stops below this relative ESS, where too many ancestors are light.
const SPARE_ABOVE_ESS: f64 = 0.5;

/// The adjustment multipliers a(x) by which ancestors are picked.
#[derive(Clone, Copy, Debug)]
pub enum Tilt<'a> {
    /// a ≡ 1.
    None,
    /// The problem's own.
    Own,
    /// Learned ones, which also spare light ancestors.
    Learned(&'a Multiplier),
    /// Learned ones that see every later observation, so that no light ancestor will revive.
    Ahead(&'a Multiplier),
    /// a = 1, but for sparing light ancestors.
    Sparing,
}

/// Raising the multipliers of light ancestors, so that resampling keeps alive a mode that a later
/// observation may revive.
#[derive(Clone, Copy)]
struct Sparing {
    /// The log-weight below which an ancestor is light.
    light: f64,
    /// The log of the greatest factor.
    most: f64,
}

impl Sparing {
    fn of(ancestors: &Cloud) -> Option<Self> {
        let (sums, count) = (ancestors.summary.weights, ancestors.count() as f64);
        (sums.ess() >= SPARE_ABOVE_ESS * count).then(|| Self {
            light: sums.log_total() + libm::log(SPARED_SHARE / count),
            most: libm::log(MOST_SPARING),
        })
    }

    /// What is added to ln a at this log-weight.
    #[inline(always)]
    fn boost(self, log_weight: f64) -> f64 {
        let boost = if log_weight < self.light { self.light - log_weight } else { 0.0 };
        if boost < self.most { boost } else { self.most }
    }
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
        let wants_means = matches!(self, Tilt::Learned(_) | Tilt::Ahead(_));
        let parents =
            sampler.parents(Lineage::Own(first, len), wants_means, &mut worker.parents)?;
        checked_logs(Call::Multiplier, out, len, |out| match self {
            Tilt::Learned(multiplier) | Tilt::Ahead(multiplier) => {
                multiplier.evaluate(parents.regressors(), len, &mut worker.strips, out)
            }
            Tilt::Own => sampler.target.log_multipliers(parents, out),
            Tilt::None | Tilt::Sparing => out.fill(0.0),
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
        let (target, ancestors, is_sorted) =
            (self.target, self.ancestors, self.spread != Spread::Random);
        let Buffers { table, log_multipliers, means, progress, .. } = &mut *self.buffers;
        progress.has_plain_table = false;
        let sampler = Sampler::new(target, ancestors, self.means_stored.then_some(means));
        let sparing =
            Sparing::of(ancestors).filter(|_| !matches!(tilt, Tilt::Own | Tilt::Ahead(_)));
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
                        match sparing {
                            // Neighbours in a sorted cloud must be treated alike, or their
                            // offspring's weights would be as noisy as random ones. A light mode
                            // fills whole blocks there.
                            Some(sparing) if is_sorted => {
                                let mean =
                                    ancestors.block_totals[place / BLOCK] - libm::log(len as f64);
                                transform(logs, len, |a| a + sparing.boost(mean));
                            }
                            Some(sparing) => {
                                update(logs, log_weights, len, |a, w| a + sparing.boost(w))
                            }
                            None => {}
                        }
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
