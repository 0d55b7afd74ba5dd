//! The pass that makes the particles: pick ancestors, draw, weigh and summarise, fused.

use super::neighbours::order_ancestors;
use super::picking::{Picker, Picking};
use super::{Buffers, Stage};
use crate::cloud::{Ahead, set_length, summarise_span};
use crate::resample::Resampling;
use crate::sampler::{DrawStrips, Lineage, ParentStrips, Sampler, Worker};
use crate::{Cloud, Fault, Partition, Proposer, Purpose, Span};
use moesmc_core::kernels::elementary::ln;
use moesmc_core::kernels::linear::update;
use moesmc_core::kernels::weights::Summary;
use moesmc_core::lattice::{Lattice, STRETCHED_SQUARE};
use moesmc_core::order::Hilbert;
use moesmc_core::strip::{pad_with_first, padded, scratch_strips};
use moesmc_core::{BLOCK, Rng, Strip};
use rayon::prelude::*;

/// What a step's particles are made from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Spread {
    /// Independent draws.
    Random,
    /// Quasi-random points.
    Even,
    /// Those, with the noise stretched into its tails.
    Stretched,
    /// The same, and the ancestors too, which must lie in a sorted line.
    StretchedLine,
}

impl Spread {
    /// About the mean square of the weights that it gives by itself, for noise of dimension `dim`.
    pub fn mean_square(self, dim: usize) -> f64 {
        match self {
            Spread::Random | Spread::Even => 1.0,
            Spread::Stretched => (0..dim).map(|_| STRETCHED_SQUARE).product(),
            Spread::StretchedLine => Spread::Stretched.mean_square(dim + 1),
        }
    }
}

/// One task's part of the new cloud: a span, or several that are put in order together.
struct Part<'a> {
    states: &'a mut [Strip],
    log_weights: &'a mut [Strip],
    totals: &'a mut [f64],
    summaries: &'a mut [Summary],
    ancestors: &'a mut [u32],
}

impl Stage<'_> {
    /// Fills `out`, and returns the log of the estimated normaliser (−∞ if every weight is zero).
    ///
    /// Without `resampling`, each particle descends from the one in its place. Otherwise its
    /// ancestor is written to `ancestors`, if that is given, for this rank's own particles.
    pub fn propagate(
        mut self,
        proposer: Proposer,
        resampling: Option<Resampling>,
        out: &mut Cloud,
        ancestors: Option<&mut Vec<u32>>,
    ) -> Result<f64, Fault> {
        let partition = Partition::new(out.count(), proposer.cost(self.target))
            .over(out.own())
            .named("pick, draw, weigh, sum");
        let log_mean_multiplier = self.log_mean_multiplier();
        if let Some(scheme) = resampling {
            self.prepare_resampling(scheme, &partition)?;
        }
        // Quasi-random points need their own order, and their ancestors are sorted already.
        let curve = self
            .curve_for(proposer)
            .filter(|_| resampling.is_some() && self.spread == Spread::Random);
        let tasks = curve.map_or(partition, |_| partition.joined(out.tracts().span_len()));
        let lattice = self.lattice();
        // Unrecorded ancestors get one unused slot per task, so that both cases share a pass.
        let mut unused = std::mem::take(&mut self.buffers.unrecorded);
        let (ancestors, per_task) = match ancestors.filter(|_| resampling.is_some()) {
            Some(ancestors) => (ancestors, tasks.span_len()),
            None => (&mut unused, 1),
        };
        set_length(
            ancestors,
            if per_task == 1 { tasks.own_spans().len() } else { out.own().len() },
            0,
        )?;
        let mut summaries = std::mem::take(&mut self.buffers.summaries);
        summaries.resize_with(partition.own_spans().len(), || Summary::empty(out.dim()));

        let shared = out.ranks().are_many().then(|| out.tracts());
        let picker =
            resampling.map(|_| Picker::new(&self, Picking::Resampled(partition), &tasks, shared));
        let (blocks, dim) = (tasks.span_blocks(), out.dim());
        let parts = (
            out.states.par_chunks_mut(blocks * dim),
            out.log_weights.par_chunks_mut(blocks),
            out.block_totals.par_chunks_mut(blocks),
            summaries.par_chunks_mut(blocks / partition.span_blocks()),
            ancestors.par_chunks_mut(per_task),
        );
        let pass = Pass { stage: &self, proposer, partition, picker, lattice };
        let drawn = tasks.for_each(
            parts.into_par_iter(),
            |task, (states, log_weights, totals, summaries, ancestors)| {
                let part = Part { states, log_weights, totals, summaries, ancestors };
                Worker::with(|worker| match &curve {
                    Some(curve) => pass.draw_in_order(curve, task, part, worker),
                    None => pass.draw_in_place(task, part, worker),
                })
            },
        );
        out.ranks().first_error("draws", drawn)?;
        (self.buffers.summaries, self.buffers.unrecorded) =
            (out.merge_summaries(summaries), unused);

        let log_total = out.summary.weights.log_total();
        Ok(if resampling.is_some() {
            log_total - libm::log(out.count() as f64) + log_mean_multiplier
        } else {
            log_total
        })
    }

    fn lattice(&self) -> Option<Lattice> {
        let shifts = || self.key.to(Purpose::Shift).stream();
        (self.spread != Spread::Random)
            .then(|| Lattice::new(&mut shifts(), self.spread != Spread::Even))
    }

    fn prepare_resampling(
        &mut self,
        scheme: Resampling,
        partition: &Partition,
    ) -> Result<(), Fault> {
        self.ready_table()?;
        let (cloud, tilted) = (self.ancestors, self.tilted);
        let Buffers { table, resampler, log_multipliers, progress, stretches, .. } =
            &mut *self.buffers;
        if self.spread == Spread::StretchedLine {
            set_length(stretches, cloud.log_weights.len(), 0.0)?;
            table.stretch_ends(stretches);
            progress.has_plain_table = false;
        }
        progress.has_plain_table &= scheme != Resampling::Residual;
        let log_weights = |first: usize, len| {
            let mut strip = *cloud.block_weights(first);
            if tilted {
                update(&mut strip, &log_multipliers[cloud.place_of(first) / BLOCK], len, |w, a| {
                    w + a
                });
            }
            strip
        };
        Ok(resampler.prepare(
            scheme,
            partition,
            self.key.to(Purpose::Resample),
            table,
            cloud,
            log_weights,
        )?)
    }
}

/// What the tasks of the pass share.
struct Pass<'a> {
    stage: &'a Stage<'a>,
    proposer: Proposer<'a>,
    partition: Partition,
    /// Unless each particle descends from the one in its place.
    picker: Option<Picker<'a>>,
    lattice: Option<Lattice>,
}

/// The scratch of one block: for its ancestors, its draws, and its noise.
type Scratch<'a> = (&'a mut ParentStrips, &'a mut DrawStrips, &'a mut Vec<Strip>);

impl Pass<'_> {
    fn stream(&self, task: Span) -> Rng {
        self.stage.key.to(Purpose::Propagate).at(task.index).stream()
    }

    /// Gives the worker any ancestors that are picked, and returns what to draw with.
    fn pick(&self, task: Span, worker: &mut Worker, record: &mut [u32]) -> Sampler<'_> {
        match &self.picker {
            Some(picker) => picker.pick(task, worker, record),
            None => self.stage.sampler(),
        }
    }

    /// Writes the `states` and the `log_weights` of the block that starts at particle `first`.
    fn draw_block(
        &self,
        (sampler, first, lineage): (Sampler, usize, Lineage),
        rng: &mut Rng,
        (states, log_weights): (&mut [Strip], &mut Strip),
        (parents, draw, noise): Scratch,
    ) -> Result<(), Fault> {
        let stage = self.stage;
        let points = self.lattice.as_ref().map(|lattice| lattice.from(first));
        let is_noise = stage.target.realised_dim().is_some();
        let drawn = if is_noise { scratch_strips(noise, stage.target.dim()) } else { &mut *states };
        Sampler { points, ..sampler }.descend(
            self.proposer,
            lineage,
            rng,
            drawn,
            log_weights,
            (parents, draw),
        )?;
        if is_noise {
            let lanes = ..padded(lineage.count());
            for (state, realised) in states.iter_mut().zip(&draw.realised) {
                state[lanes].copy_from_slice(&realised[lanes]);
            }
        }
        if let Lineage::Picked(ancestors) = lineage {
            sampler.undo_tilt(ancestors, log_weights, &mut draw.ratio);
        }
        if matches!(stage.spread, Spread::Stretched | Spread::StretchedLine) {
            self.undo_stretch(lineage, &mut draw.stretches, log_weights);
        }
        Ok(())
    }

    /// Weighs by the `stretches` of the noise, and by that of the ancestors.
    fn undo_stretch(&self, lineage: Lineage, stretches: &mut Strip, log_weights: &mut Strip) {
        if let (Spread::StretchedLine, Lineage::Picked(ancestors)) = (self.stage.spread, lineage) {
            let of_blocks = &self.stage.buffers.stretches[..];
            for (stretch, &ancestor) in stretches.iter_mut().zip(ancestors) {
                *stretch *= of_blocks[ancestor as usize / BLOCK];
            }
        }
        ln(&mut stretches[..padded(lineage.count())]);
        update(log_weights, stretches, lineage.count(), |log, stretch| log + stretch);
    }

    /// Draws a span a block at a time, and sums each block while it is at hand.
    fn draw_in_place(&self, span: Span, part: Part, worker: &mut Worker) -> Result<(), Fault> {
        let (sampler, resampled) = (self.pick(span, worker, part.ancestors), self.picker.is_some());
        let Worker { ancestors, parents, draw, strips, strip, .. } = worker;
        let (cloud, summary) = (sampler.ancestors, &mut part.summaries[0]);
        let (dim, mut rng) = (summary.moments.len(), self.stream(span));
        let old = self.stage.ancestors.summary.weights;
        let log_sum = libm::log(old.sum);
        summary.clear();
        for (offset, len) in span.blocks() {
            let first = span.first + offset;
            let (states, later_states) = part.states[offset / BLOCK * dim..].split_at_mut(dim);
            let [log_weights, later_weights @ ..] = &mut part.log_weights[offset / BLOCK..] else {
                break;
            };
            let lineage = if resampled {
                Lineage::Picked(&ancestors[offset..][..len])
            } else {
                Lineage::Own(first, len)
            };
            self.draw_block(
                (sampler, first, lineage),
                &mut rng,
                (states, log_weights),
                (parents, draw, strips),
            )
            .map_err(|fault| fault.renumber(|lane| first + lane))?;
            if !resampled {
                update(log_weights, cloud.block_weights(first), len, |new, w| {
                    new + (w - old.top - log_sum)
                });
            }
            let mut ahead = Ahead::new();
            if let Some(next_weights) = later_weights.first() {
                // The next block's first ancestors lie where this one's last did, and are at hand.
                let last = span.len.min(offset + 2 * BLOCK) - 1;
                let next = if resampled {
                    ancestors[last] as usize
                } else {
                    cloud.place_of(first) + BLOCK
                };
                ahead.add_block(cloud, next);
                ahead.add(later_states[..dim].iter().chain([next_weights]));
                ahead.add(cloud.log_weights.get(next / BLOCK).filter(|_| !resampled));
            }
            part.totals[offset / BLOCK] =
                summary.add_block(states, log_weights, len, strip, ahead.strips());
        }
        Ok(())
    }

    /// Draws some resampled spans in the order of their ancestors along `curve`.
    fn draw_in_order(
        &self,
        curve: &Hilbert,
        task: Span,
        part: Part,
        worker: &mut Worker,
    ) -> Result<(), Fault> {
        let sampler = self.pick(task, worker, part.ancestors);
        order_ancestors(curve, sampler.ancestors, worker);

        let Worker { ancestors, places, parents, draw, strips, block, log_weights, .. } = worker;
        let (dim, mut rng) = (part.summaries[0].moments.len(), self.stream(task));
        let states = scratch_strips(block, dim);
        for (picked, places) in ancestors.chunks(BLOCK).zip(places.chunks(BLOCK)) {
            let place_of =
                |lane: usize| task.first + places.get(lane).map_or(0, |&place| place as usize);
            self.draw_block(
                (sampler, task.first, Lineage::Picked(picked)),
                &mut rng,
                (states, log_weights),
                (parents, draw, strips),
            )
            .map_err(|fault| fault.renumber(place_of))?;
            scatter(states, places, part.states);
            scatter(std::slice::from_ref(log_weights), places, part.log_weights);
        }
        let (last, len) = ((task.len - 1) / BLOCK, (task.len - 1) % BLOCK + 1);
        pad_with_first(&mut part.states[last * dim..], len);
        part.log_weights[last].pad(len, f64::NEG_INFINITY);
        for (span, summary) in self.partition.within(task).zip(part.summaries) {
            let block = (span.first - task.first) / BLOCK;
            summarise_span(
                span,
                (&part.states[block * dim..], &part.log_weights[block..]),
                &mut part.totals[block..],
                summary,
            );
        }
        Ok(())
    }
}

/// Copies the lanes of a block's `strips` to these `places` among blocks of as many strips.
fn scatter(strips: &[Strip], places: &[u32], out: &mut [Strip]) {
    for (d, strip) in strips.iter().enumerate() {
        for (&value, &place) in strip.iter().zip(places) {
            out[place as usize / BLOCK * strips.len() + d][place as usize % BLOCK] = value;
        }
    }
}
