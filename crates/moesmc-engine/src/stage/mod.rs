//! One update of a weighted sample, as parallel passes that the driver puts in order.

mod adaptation;
mod audit;
mod multipliers;
mod neighbours;
mod picking;
mod propagation;

pub use adaptation::{Collecting, regression_sums, training_statistics};
pub use audit::Discrepancy;
pub use multipliers::Tilt;
pub use propagation::Spread;

use crate::cloud::set_length;
use crate::resample::Resampler;
use crate::sampler::Sampler;
use crate::target::checked_states;
use crate::{Call, Cloud, Fault, Key, Parents, Partition, Proposer, Table, Target};
use moesmc_core::Strip;
use moesmc_core::kernels::weights::Summary;
use rayon::prelude::*;

/// Memory that lasts from step to step. Its contents mean nothing between them.
#[derive(Clone, Debug, Default)]
pub struct Buffers {
    table: Table,
    resampler: Resampler,
    log_multipliers: Vec<Strip>,
    means: Vec<Strip>,
    summaries: Vec<Summary>,
    /// A slot for each span, where ancestors are not recorded.
    unrecorded: Vec<u32>,
    /// For each block of ancestors, the weight of the table's stretch.
    stretches: Vec<f64>,
    progress: Progress,
}

/// How far an update has come, whichever of its targets a stage is aimed at.
#[derive(Clone, Copy, Debug, Default)]
struct Progress {
    /// Whether the table is that of the ancestors' own weights.
    has_plain_table: bool,
    passes: usize,
    draws: usize,
    work: f64,
}

impl Buffers {
    /// The weights by which the last step's ancestors were picked.
    pub fn table(&self) -> &Table {
        &self.table
    }
}

/// A problem, its ancestors, and what has been worked out about them so far.
pub struct Stage<'a> {
    target: &'a dyn Target,
    ancestors: &'a Cloud,
    buffers: &'a mut Buffers,
    key: Key,
    tilted: bool,
    means_stored: bool,
    spread: Spread,
    closes_gates: bool,
}

impl<'a> Stage<'a> {
    /// Starts an update whose streams lie under `key`.
    pub fn new(
        target: &'a dyn Target,
        ancestors: &'a Cloud,
        buffers: &'a mut Buffers,
        key: Key,
    ) -> Self {
        buffers.progress = Progress::default();
        Self {
            target,
            ancestors,
            buffers,
            key,
            tilted: false,
            means_stored: false,
            spread: Spread::Random,
            closes_gates: true,
        }
    }

    /// The same update in other coordinates, untilted. It leaves this stage untilted too.
    pub fn aimed_at<'b>(&'b mut self, target: &'b dyn Target) -> Stage<'b> {
        (self.tilted, self.means_stored) = (false, false);
        Stage { target, buffers: self.buffers, ..*self }
    }

    /// How its particles are spread. Learning's draws are always random.
    #[must_use]
    pub fn spread(self, spread: Spread) -> Self {
        Self { spread, ..self }
    }

    /// Draws and weighs by the mixture just as it is, without closing any gate.
    #[must_use]
    pub fn with_every_gate(self) -> Self {
        Self { closes_gates: false, ..self }
    }

    /// The particles that the update starts from.
    pub fn ancestors(&self) -> &'a Cloud {
        self.ancestors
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
        self.ancestors.dim()
    }

    /// The number of adaptation draws so far.
    pub fn draws(&self) -> usize {
        self.buffers.progress.draws
    }

    /// Their cost and that of the multipliers, in the units of [`Proposer::cost`].
    pub fn work(&self) -> f64 {
        self.buffers.progress.work
    }

    fn sampler(&self) -> Sampler<'_> {
        let means = self.means_stored.then_some(&self.buffers.means[..]);
        let log_multipliers = self.tilted.then_some(&self.buffers.log_multipliers[..]);
        Sampler {
            closes_gates: self.closes_gates,
            log_multipliers,
            ..Sampler::new(self.target, self.ancestors, means)
        }
    }

    /// Computes a costly mean once for every ancestor, ahead of the passes that need it.
    pub fn store_means(&mut self) -> Result<(), Fault> {
        let (target, ancestors, dim) = (self.target, self.ancestors, self.ancestors.dim());
        if self.means_stored || !target.stores_means() {
            return Ok(());
        }
        let partition =
            Partition::new(ancestors.count(), Proposer::Prior.cost(target)).over(ancestors.own());
        set_length(&mut self.buffers.means, ancestors.log_weights.len() * dim, Strip::ZERO)?;
        let stored = partition.for_each(
            self.buffers.means.par_chunks_mut(partition.span_blocks() * dim),
            |span, means| {
                span.blocks().zip(means.chunks_mut(dim)).try_for_each(|((offset, len), means)| {
                    let parents =
                        Parents { states: ancestors.block(span.first + offset), means: None, len };
                    checked_states(Call::Mean, means, len, |out| target.means(parents, out))
                        .map_err(|fault| fault.renumber(|lane| span.first + offset + lane))
                })
            },
        );
        ancestors.ranks().first_error("means", stored)?;
        self.means_stored = true;
        Ok(())
    }

    fn ready_table(&mut self) -> Result<(), Fault> {
        if !self.tilted && !self.buffers.progress.has_plain_table {
            self.buffers.table.reserve(self.ancestors)?;
            self.buffers.table.build(self.ancestors);
            self.buffers.progress.has_plain_table = true;
        }
        Ok(())
    }
}
