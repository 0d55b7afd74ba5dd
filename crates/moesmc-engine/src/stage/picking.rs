//! Picking the ancestors of a pass's tasks, and bringing them to the ranks that draw from them.
//!
//! Only a particle's holder can tell where it is picked. So each rank picks for the tasks that
//! reach into its own part of the weight, and sends every picked particle once to the task's rank.
//! Most tasks lie wholly within their own rank's part, and nothing is sent for them.

use super::Stage;
use crate::rows::{add_values, to_strips};
use crate::sampler::{Sampler, Worker};
use crate::table::Reach;
use crate::threads;
use crate::{Cloud, Key, Partition, Span};
use moesmc_core::{Strip, wire_struct};
use std::ops::Range;

/// How a pass picks its ancestors.
#[derive(Clone, Copy)]
pub(super) enum Picking {
    /// By the resampler, for the spans of this partition that make up a task.
    Resampled(Partition),
    /// Systematically, by the table.
    Systematic(Key),
    /// At even steps, whatever the weights.
    Strided(Key),
    /// The first half of each task systematically, and the second at even steps.
    Exploring(Key),
}

/// One task's picks among the particles of one rank.
#[derive(Clone, Default)]
struct Parcel {
    /// Where each run of equal ancestors starts among the pass's draws, and the ancestor's index.
    runs: Vec<(usize, u32)>,
    /// A row for each: its state, its log-weight, and any multiplier and means.
    rows: Vec<f64>,
}

wire_struct!(Parcel { runs, rows });

/// The ancestors that were sent to this rank.
struct Imports {
    /// The start of each run, in order, with its ancestor's index and its place here.
    runs: Vec<(usize, u32, u32)>,
    cloud: Cloud,
    log_multipliers: Vec<Strip>,
    means: Vec<Strip>,
}

/// Gives each task of one pass its ancestors.
pub(super) struct Picker<'a> {
    stage: &'a Stage<'a>,
    picking: Picking,
    draws: usize,
    imports: Option<Imports>,
}

impl<'a> Picker<'a> {
    /// For `tasks`, which ranks take as they share the spans of `shared`. Without that, every rank
    /// takes them all.
    pub fn new(
        stage: &'a Stage<'a>,
        picking: Picking,
        tasks: &Partition,
        shared: Option<Partition>,
    ) -> Self {
        let mut picker = Self { stage, picking, draws: tasks.items(), imports: None };
        if stage.ancestors.ranks().are_many() {
            picker.imports = Some(picker.unpack(picker.send(tasks, shared)));
        }
        picker
    }

    /// Writes the places of a task's ancestors to the worker, and returns what they are places in.
    /// It also writes their indices to `record`, if that has room for just them.
    pub fn pick(&self, task: Span, worker: &mut Worker, record: &mut [u32]) -> Sampler<'_> {
        let (sampler, is_recorded) = (self.stage.sampler(), record.len() == task.len);
        if let Some((imports, runs)) =
            self.imports.as_ref().and_then(|it| Some((it, it.runs_of(task)?)))
        {
            worker.ancestors.clear();
            let ends = runs[1..].iter().map(|run| run.0).chain([task.items().end]);
            for (&(start, index, place), end) in runs.iter().zip(ends) {
                worker.ancestors.resize(end - task.first, place);
                if is_recorded {
                    record[start - task.first..end - task.first].fill(index);
                }
            }
            return Sampler {
                ancestors: &imports.cloud,
                means: sampler.means.map(|_| &imports.means[..]),
                log_multipliers: sampler.log_multipliers.map(|_| &imports.log_multipliers[..]),
                ..sampler
            };
        }
        self.pick_indices(task, worker);
        if is_recorded {
            record.copy_from_slice(&worker.ancestors);
        }
        let first = sampler.ancestors.own().start as u32;
        if first > 0 {
            worker.ancestors.iter_mut().for_each(|index| *index -= first);
        }
        sampler
    }

    /// Writes the indices of a task's ancestors. Those that another rank holds are only near.
    fn pick_indices(
        &self,
        task: Span,
        Worker { ancestors, places: later, points, .. }: &mut Worker,
    ) {
        let (table, draws) = (&self.stage.buffers.table, self.draws);
        match self.picking {
            Picking::Resampled(partition) => {
                for span in partition.within(task) {
                    let is_first = span.first == task.first;
                    self.stage.buffers.resampler.pick(
                        table,
                        span,
                        if is_first { ancestors } else { later },
                        points,
                    );
                    ancestors.extend_from_slice(if is_first { &[] } else { later });
                }
            }
            Picking::Systematic(key) => {
                table.systematic(key.uniform(), draws, task.items(), ancestors)
            }
            Picking::Strided(key) => {
                ancestors.clear();
                ancestors.extend(self.strided(key, draws, task.items()));
            }
            Picking::Exploring(key) => {
                let outputs = task.first / 2..task.items().end / 2;
                table.systematic(key.uniform(), draws / 2, outputs.clone(), ancestors);
                ancestors.extend(self.strided(key, draws / 2, outputs));
            }
        }
    }

    /// Ancestors number (i + u) N/`n`, for i in `outputs` and the key's uniform u.
    fn strided(
        &self,
        key: Key,
        n: usize,
        outputs: Range<usize>,
    ) -> impl Iterator<Item = u32> + use<> {
        let (count, uniform) = (self.stage.ancestors.count(), key.uniform());
        let stride = count as f64 / n as f64;
        outputs.map(move |i| (((i as f64 + uniform) * stride) as u32).min(count as u32 - 1))
    }

    /// Where a task's ancestors lie, unless they may be anywhere.
    fn reach(&self, task: Span) -> Option<Reach<'_>> {
        let buffers = &*self.stage.buffers;
        match self.picking {
            Picking::Resampled(partition) => {
                let ends = [task.first, task.items().end - 1]
                    .map(|item| partition.span(item / partition.span_len()));
                buffers.resampler.reach(&buffers.table, ends)
            }
            Picking::Systematic(_) => {
                Some(Reach::of_grid(&buffers.table, self.draws, task.items()))
            }
            Picking::Strided(_) | Picking::Exploring(_) => None,
        }
    }

    /// Sends this rank's particles to the tasks that pick them, and returns what it is sent.
    fn send(&self, tasks: &Partition, shared: Option<Partition>) -> Vec<Parcel> {
        let ranks = self.stage.ancestors.ranks();
        let rank_of = |task: Span| shared.map(|shared| shared.rank_of(task.first, ranks.count()));
        let is_sent = |&task: &Span| {
            let (any, all) = self.reach(task).map_or((true, false), Reach::is_held);
            any && !(all && rank_of(task) == Some(ranks.own()))
        };
        let sent: Vec<Span> =
            (0..tasks.spans()).map(|index| tasks.span(index)).filter(is_sent).collect();
        let parcels: Vec<Parcel> = threads::map(&sent, |&task| self.pack(task));
        if shared.is_none() {
            return ranks.concatenate("ancestors for all", parcels);
        }
        let mut lists = vec![Vec::new(); ranks.count()];
        for (task, parcel) in sent.into_iter().zip(parcels) {
            lists[rank_of(task).unwrap_or_default()].push(parcel);
        }
        ranks.exchange("ancestors", lists)
    }

    fn pack(&self, task: Span) -> Parcel {
        let Sampler { ancestors: cloud, means, log_multipliers, .. } = self.stage.sampler();
        let (mut parcel, mut start) = (Parcel::default(), task.first);
        let mut add_run = |index: u32, len: usize| {
            if cloud.own().contains(&(index as usize)) {
                let (place, row) = (cloud.place_of(index as usize), &mut parcel.rows);
                parcel.runs.push((start, index));
                cloud.add_row(index as usize, row);
                log_multipliers.iter().for_each(|logs| add_values(logs, 1, place, row));
                means.iter().for_each(|means| add_values(means, cloud.dim(), place, row));
            }
            start += len;
        };
        // The holder of a particle with most of the weight would otherwise pick for every rank.
        match self.reach(task).and_then(Reach::sole_particle) {
            Some(index) => add_run(index, task.len),
            None => Worker::with(|worker| {
                self.pick_indices(task, worker);
                worker.ancestors.chunk_by(u32::eq).for_each(|run| add_run(run[0], run.len()));
            }),
        }
        parcel
    }

    fn unpack(&self, parcels: Vec<Parcel>) -> Imports {
        let Sampler { ancestors, means, log_multipliers, .. } = self.stage.sampler();
        let (mut runs, mut rows) = (Vec::new(), Vec::new());
        for parcel in parcels {
            let first = runs.len() as u32;
            runs.extend(
                (first..).zip(parcel.runs).map(|(place, (start, index))| (start, index, place)),
            );
            rows.extend(parcel.rows);
        }
        runs.sort();
        let dim = ancestors.dim();
        let first_mean = dim + 1 + usize::from(log_multipliers.is_some());
        let width = first_mean + means.map_or(0, |_| dim);
        Imports {
            runs,
            cloud: Cloud::of_rows(dim, &rows, width),
            log_multipliers: to_strips(&rows, width, dim + 1..first_mean),
            means: to_strips(&rows, width, first_mean..width),
        }
    }
}

impl Imports {
    /// The runs that cover `task`, if its ancestors were sent.
    fn runs_of(&self, task: Span) -> Option<&[(usize, u32, u32)]> {
        let [first, end] = [task.first, task.items().end]
            .map(|item| self.runs.partition_point(|run| run.0 < item));
        (first < end).then(|| &self.runs[first..end])
    }
}
