//! Stored steps of a filter, and the passes that smoothers make over them.

use crate::cloud::{OutOfMemory, gather, set_length};
use crate::sampler::{Lineage, Sampler, Worker};
use crate::target::checked_logs;
use crate::{Call, Cloud, Fault, Key, Partition, Proposer, Span, Table, Target, cost};
use moesmc_core::kernels::elementary::ln;
use moesmc_core::strip::scratch_strips;
use moesmc_core::{BLOCK, Strip};
use rayon::prelude::*;
use std::convert::Infallible;

/// Metropolis moves for each path at each backward step. More part the paths further, and each
/// costs a density.
const MOVES: usize = 4;

/// The particles of one step.
#[derive(Debug)]
pub struct Snapshot {
    /// Without its log-weights, for which the table stands.
    cloud: Cloud,
    table: Table,
    /// Empty if each particle descends from the one in its place.
    ancestors: Vec<u32>,
}

impl Snapshot {
    /// Copies the states of `cloud`, and its weights if they are to be picked from.
    pub fn new(cloud: &Cloud, ancestors: Vec<u32>, with_table: bool) -> Result<Self, OutOfMemory> {
        let mut table = Table::default();
        if with_table {
            table.reserve(cloud)?;
            table.build(cloud);
        }
        Ok(Self { cloud: cloud.states_only()?, table, ancestors })
    }

    /// Replaces indices of its particles by those of their ancestors.
    pub fn step_back(&self, indices: &mut [u32]) {
        if !self.ancestors.is_empty() {
            indices.iter_mut().for_each(|index| *index = self.ancestors[*index as usize]);
        }
    }

    /// The particle at this `uniform` share of its weights, which it must have kept.
    pub fn pick(&self, uniform: f64) -> u32 {
        self.table.locate(uniform, &mut 0)
    }

    /// Copies one particle.
    pub fn read(&self, index: u32, state: &mut [f64]) {
        state
            .iter_mut()
            .enumerate()
            .for_each(|(d, value)| *value = self.cloud.state(index as usize, d));
    }

    /// The particles at `indices`, with equal weights.
    pub fn sample_at(&self, indices: &[u32]) -> Result<Cloud, OutOfMemory> {
        self.gathered(|first, picked, log_weights| {
            picked.copy_from_slice(&indices[first..][..picked.len()]);
            log_weights[..picked.len()].fill(0.0);
        })
    }

    /// A cloud whose blocks `choose` fills with indices into this one, and with log-weights.
    fn gathered(
        &self,
        choose: impl Fn(usize, &mut [u32], &mut Strip) + Sync,
    ) -> Result<Cloud, OutOfMemory> {
        let (dim, partition) = (self.cloud.dim(), self.cloud.partition());
        let mut out = Cloud::new(dim, self.cloud.count())?;
        let parts = (
            out.states.par_chunks_mut(partition.span_blocks() * dim),
            out.log_weights.par_chunks_mut(partition.span_blocks()),
        );
        let Ok(()) = partition.for_each(parts.into_par_iter(), |span, (states, log_weights)| {
            let mut picked = [0; BLOCK];
            for (((offset, len), states), log_weights) in
                span.blocks().zip(states.chunks_mut(dim)).zip(log_weights)
            {
                choose(span.first + offset, &mut picked[..len], log_weights);
                gather(&self.cloud.states, &picked[..len], states);
            }
            Ok::<(), Infallible>(())
        });
        out.summarise();
        Ok(out)
    }
}

/// The ancestors in `snapshots[0]` of the particles of `current`, the last, with their weights.
pub fn trace_back(current: &Cloud, snapshots: &[&Snapshot]) -> Result<Cloud, OutOfMemory> {
    snapshots[0].gathered(|first, picked, log_weights| {
        (first as u32..).zip(picked.iter_mut()).for_each(|(own, index)| *index = own);
        snapshots[1..].iter().rev().for_each(|snapshot| snapshot.step_back(picked));
        *log_weights = current.log_weights[first / BLOCK];
    })
}

/// As many independent picks as `snapshot` has particles.
pub fn pick_independently(snapshot: &Snapshot, key: Key) -> Result<Vec<u32>, OutOfMemory> {
    let (partition, mut indices) =
        (Partition::new(snapshot.cloud.count(), cost::SEARCH), Vec::new());
    set_length(&mut indices, partition.items(), 0)?;
    let Ok(()) =
        partition.for_each(indices.par_chunks_mut(partition.span_len()), |span, indices| {
            let mut rng = key.at(span.index).stream();
            indices.fill_with(|| snapshot.table.locate(rng.uniform(), &mut 0));
            Ok::<(), Infallible>(())
        });
    Ok(indices)
}

/// Turns `indices` into `later` into indices into `earlier`, drawn in proportion to the filter's
/// weight times the prior's density of the move.
///
/// A particle's own ancestor is already such a draw, so the Metropolis moves, which propose by
/// the filter's weights, need no burn-in.
pub fn backward_step(
    target: &dyn Target,
    earlier: &Snapshot,
    later: &Snapshot,
    key: Key,
    indices: &mut [u32],
) -> Result<(), Fault> {
    let partition =
        Partition::new(indices.len(), MOVES as f64 * (cost::SEARCH + Proposer::Prior.cost(target)));
    let sampler = Sampler::new(target, &earlier.cloud, None);
    let move_span = |span: Span, indices: &mut [u32], worker: &mut Worker| {
        let (mut rng, mut proposed, mut thresholds) =
            (key.at(span.index).stream(), [0; BLOCK], Strip::ZERO);
        let Worker { parents, strips, log_weights: current, strip: candidate, .. } = worker;
        for ((offset, len), indices) in span.blocks().zip(indices.chunks_mut(BLOCK)) {
            let states = scratch_strips(strips, target.dim());
            gather(&later.cloud.states, indices, states);
            let mut log_density = |from: &[u32], out: &mut Strip| {
                sampler
                    .parents(Lineage::Picked(from), true, parents)
                    .and_then(|parents| {
                        checked_logs(Call::LogPrior, out, len, |out| {
                            target.log_prior(parents, states, out)
                        })
                    })
                    .map_err(|fault| fault.renumber(|lane| span.first + offset + lane))
            };
            later.step_back(indices);
            log_density(indices, current)?;
            for _ in 0..MOVES {
                proposed[..len].fill_with(|| earlier.table.locate(rng.uniform(), &mut 0));
                log_density(&proposed[..len], candidate)?;
                rng.fill_uniform(&mut thresholds[..len]);
                ln(&mut thresholds[..len]);
                for lane in 0..len {
                    if current[lane] + thresholds[lane] < candidate[lane] {
                        (indices[lane], current[lane]) = (proposed[lane], candidate[lane]);
                    }
                }
            }
        }
        Ok(())
    };
    partition.for_each(indices.par_chunks_mut(partition.span_len()), |span, indices| {
        Worker::with(|worker| move_span(span, indices, worker))
    })
}
