//! Smoothing: the states given later observations too.

use crate::error::{Error, Result, require};
use crate::filter::Filter;
use crate::filter::conduct::Conduct;
use crate::filter::settings::Settings;
use crate::filter::step::Step;
use crate::interface::context::Context;
use crate::interface::model::Model;
use crate::memory::{self, DOUBLE, INDEX, TABLE_BYTES};
use crate::sample::Sample;
use moesmc_engine::Purpose;
use moesmc_engine::history::{Snapshot, backward_step, pick_independently, trace_back};
use std::collections::VecDeque;

/// Fails unless a filter and `steps` stored steps fit in memory.
fn check_memory(
    model: &dyn Model,
    settings: &Settings,
    steps: usize,
    remedy: &'static str,
) -> Result<()> {
    settings.check(model)?;
    let per_step = settings.particles.next_multiple_of(moesmc_core::BLOCK) as f64
        * (DOUBLE * model.dim() as f64 + INDEX + TABLE_BYTES);
    memory::ensure(settings.bytes(model) + (steps as f64 + 2.0) * per_step, remedy)
}

/// How N paths are shared among the particles of a row.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Sharing {
    pub distinct: usize,
    /// The effective number of particles: N² over the sum of their paths' squared counts.
    pub effective: f64,
    /// A path through the particle that has the most.
    pub commonest: usize,
}

impl Sharing {
    /// Of N indices below N.
    fn of(indices: &[u32]) -> Self {
        let mut counts = vec![0_u32; indices.len()];
        indices.iter().for_each(|&index| counts[index as usize] += 1);
        let squares: f64 = counts.iter().map(|&count| f64::from(count).powi(2)).sum();
        let commonest = (0..indices.len()).max_by_key(|&path| counts[indices[path] as usize]);
        Self {
            distinct: counts.iter().filter(|&&count| count > 0).count(),
            effective: (indices.len() as f64).powi(2) / squares,
            commonest: commonest.unwrap_or(0),
        }
    }
}

fn recording_filter<M: Model>(
    model: M,
    settings: &Settings,
    conduct: Conduct,
) -> Result<Filter<M>> {
    if settings.ranks.are_many() {
        return Err(Error::invalid(
            "a smoother",
            "keeps its history in one process; drop the ranks",
        ));
    }
    Filter::conducted(model, settings, Conduct { keeps_ancestors: true, ..conduct })
}

/// Takes a step, and returns its particles and ancestors too.
fn record<M: Model>(
    filter: &mut Filter<M>,
    observation: &[f64],
    covariates: &[f64],
    with_table: bool,
) -> Result<(Step, Snapshot)> {
    let step = filter.step_with(observation, covariates)?;
    let ancestors =
        if step.resampled { std::mem::take(&mut filter.state.ancestors) } else { Vec::new() };
    Ok((
        step,
        Snapshot::new(&filter.state.current.0, ancestors, with_table).map_err(Error::memory)?,
    ))
}

/// Filters `rows`, picks a last particle by its weight and the `uniform`, and returns the states of
/// its ancestors, row after row.
pub(crate) fn trace_one_path<'a>(
    model: &dyn Model,
    (settings, conduct): (&Settings, Conduct),
    rows: impl ExactSizeIterator<Item = (&'a [f64], &'a [f64])>,
    uniform: f64,
) -> Result<Vec<f64>> {
    let (count, dim) = (rows.len(), model.dim());
    check_memory(model, settings, count, "use fewer particles, or ask for no states")?;
    let (mut filter, mut history) =
        (recording_filter(model, settings, conduct)?, Vec::with_capacity(count));
    for (time, (observation, covariates)) in rows.enumerate() {
        history.push(record(&mut filter, observation, covariates, time + 1 == count)?.1);
    }
    let (mut path, mut index) =
        (vec![0.0; count * dim], [history.last().map_or(0, |last| last.pick(uniform))]);
    for (snapshot, state) in history.iter().zip(path.chunks_mut(dim)).rev() {
        snapshot.read(index[0], state);
        snapshot.step_back(&mut index);
    }
    Ok(path)
}

/// Draws whole paths given the whole series, by sampling backwards through the filter's history.
///
/// Each backward step is a few Metropolis moves from the particle's own ancestor (Bunch and
/// Godsill), so the time is linear in N. Without a [`Density`](crate::Density), each path is its
/// particle's ancestry, and the early rows may rest on a few. A [`Plan`](crate::Plan) in the
/// settings prevents that, since it seldom resamples.
///
/// ```
/// use moesmc::{BackwardSmoother, Settings, models};
///
/// let model = models::build("local-level", &[])?;
/// let mut smoother = BackwardSmoother::new(model, &Settings::new(), 3)?;
/// for y in [1120.0, 1160.0, 963.0] {
///     smoother.step(&[y], &[])?;
/// }
/// let (time, first) = smoother.backward().last().unwrap()?;
/// assert!(time == 0 && (first.mean()[0] - 1078.9).abs() < 5.0);
/// # Ok::<(), moesmc::Error>(())
/// ```
#[derive(Debug)]
pub struct BackwardSmoother<M> {
    filter: Filter<M>,
    history: Vec<(Snapshot, Vec<f64>)>,
    steps: usize,
}

impl<M: Model> BackwardSmoother<M> {
    /// Prepares for up to `steps` steps, and refuses if their history cannot fit in memory.
    pub fn new(model: M, settings: &Settings, steps: usize) -> Result<Self> {
        check_memory(&model, settings, steps, "use fewer particles, or fixed-lag smoothing")?;
        Ok(Self {
            filter: recording_filter(model, settings, Conduct::ORDINARY)?,
            history: Vec::new(),
            steps,
        })
    }

    /// Filters the next observation, and stores the particles.
    pub fn step(&mut self, observation: &[f64], covariates: &[f64]) -> Result<Step> {
        require(
            self.history.len() < self.steps,
            "the number of steps",
            &format!("at most the {} announced", self.steps),
            self.history.len() + 1,
        )?;
        let (step, snapshot) = record(&mut self.filter, observation, covariates, true)?;
        self.history.push((snapshot, covariates.to_vec()));
        Ok(step)
    }

    /// The filter of the forward pass.
    pub fn filter(&self) -> &Filter<M> {
        &self.filter
    }

    /// Each time step with N equally weighted draws of its state, from the last step to the first.
    ///
    /// Particle i of every sample lies on path i, so any first few are a fair sample of paths.
    pub fn backward(&self) -> impl Iterator<Item = Result<(usize, Sample)>> + '_ {
        self.walk_back(|time, sample, _| (time, sample))
    }

    /// [`backward`](Self::backward), with the number of distinct particles behind each sample.
    pub fn backward_counted(&self) -> impl Iterator<Item = Result<(usize, Sample, usize)>> + '_ {
        self.walk_back(|time, sample, indices| (time, sample, Sharing::of(indices).distinct))
    }

    pub(crate) fn backward_shared(
        &self,
    ) -> impl Iterator<Item = Result<(usize, Sample, Sharing)>> + '_ {
        self.walk_back(|time, sample, indices| (time, sample, Sharing::of(indices)))
    }

    /// What `item` makes of each time step, its sample and the indices of its particles.
    fn walk_back<T: 'static>(
        &self,
        item: fn(usize, Sample, &[u32]) -> T,
    ) -> impl Iterator<Item = Result<T>> + '_ {
        let (mut indices, mut failed) = (Vec::new(), false);
        (0..self.history.len()).rev().map_while(move |time| {
            if failed {
                return None;
            }
            let sample = self.step_back(time, &mut indices);
            failed = sample.is_err();
            Some(sample.map(|sample| item(time, sample, &indices)))
        })
    }

    /// Moves each path's index from step `time` + 1 to step `time`, and returns their states there.
    fn step_back(&self, time: usize, indices: &mut Vec<u32>) -> Result<Sample> {
        let (state, model) = (&self.filter.state, &self.filter.model);
        let key = state.settings.key().at(time).to(Purpose::Smooth);
        let (own, own_covariates) = &self.history[time];
        match self.history.get(time + 1) {
            None => *indices = pick_independently(own, key).map_err(Error::memory)?,
            Some((later, covariates)) => {
                let at = Context::new(time + 1, covariates);
                let transition =
                    state.shape.unobserved(model, at, state.shape.time_of(own_covariates))?;
                if transition.has_density() {
                    backward_step(&transition, own, later, key, indices)
                        .map_err(|fault| Error::from_fault(fault, time + 1))?;
                } else {
                    later.step_back(indices);
                }
            }
        }
        let mut cloud = own.sample_at(indices).map_err(Error::memory)?;
        cloud.centre_angles(state.shape.angles());
        Ok(Sample(cloud))
    }
}

/// Estimates each state given the `lag` observations after it, by tracing ancestors.
///
/// Its memory does not grow with the series, and it needs no density. Too long a lag leaves few
/// distinct ancestors.
///
/// ```
/// use moesmc::{FixedLagSmoother, Settings, models};
///
/// let model = models::build("local-level", &[])?;
/// let mut smoother = FixedLagSmoother::new(model, &Settings::new(), 2)?;
/// for y in [1120.0, 1160.0, 963.0] {
///     smoother.step(&[y], &[])?;
/// }
/// assert!((smoother.smoothed(0)?.mean()[0] - 1078.9).abs() < 5.0);
/// # Ok::<(), moesmc::Error>(())
/// ```
#[derive(Debug)]
pub struct FixedLagSmoother<M> {
    filter: Filter<M>,
    /// The last `lag` + 1 steps, the oldest first.
    window: VecDeque<Snapshot>,
    lag: usize,
}

impl<M: Model> FixedLagSmoother<M> {
    /// Prepares to look `lag` steps back, and refuses if those cannot fit in memory.
    pub fn new(model: M, settings: &Settings, lag: usize) -> Result<Self> {
        check_memory(
            &model,
            settings,
            lag.saturating_add(1),
            "use fewer particles, or a shorter lag",
        )?;
        Ok(Self {
            filter: recording_filter(model, settings, Conduct::ORDINARY)?,
            window: VecDeque::new(),
            lag,
        })
    }

    /// Filters the next observation.
    pub fn step(&mut self, observation: &[f64], covariates: &[f64]) -> Result<Step> {
        let (step, snapshot) = record(&mut self.filter, observation, covariates, false)?;
        if self.window.len() > self.lag {
            self.window.pop_front();
        }
        self.window.push_back(snapshot);
        Ok(step)
    }

    /// The filter underneath.
    pub fn filter(&self) -> &Filter<M> {
        &self.filter
    }

    /// The state at `time` given every observation so far. It must be one of the last `lag` + 1
    /// steps.
    pub fn smoothed(&self, time: usize) -> Result<Sample> {
        let kept = self.filter.time() - self.window.len()..self.filter.time();
        require(
            kept.contains(&time),
            "the time step",
            &format!("at least {} and below {}", kept.start, kept.end),
            time,
        )?;
        let snapshots: Vec<&Snapshot> = self.window.range(time - kept.start..).collect();
        let state = &self.filter.state;
        let mut cloud = trace_back(&state.current.0, &snapshots).map_err(Error::memory)?;
        cloud.centre_angles(state.shape.angles());
        Ok(Sample(cloud))
    }
}
