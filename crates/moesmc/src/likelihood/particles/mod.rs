//! A likelihood that particle filters estimate.

mod abreast;
mod paths;
mod rowwise;
mod tuning;

use super::estimator::{Anchor, Estimator, Tuned, Way};
use super::rowwise::Rowwise;
use super::wandering::Lanes;
use super::{Demand, Estimate, Likelihood, PathRun, Run, Traced};
use crate::error::{Error, Result};
use crate::filter::conduct::Conduct;
use crate::filter::identity::identity_on;
use crate::filter::plan::Plan;
use crate::filter::runs::of_part;
use crate::filter::settings::Settings;
use crate::identity::Identity;
use crate::interface::model::Model;
use crate::plan::ahead::{LookAhead, Serves};
use crate::ranks::together;
use crate::sample::Sample;
use crate::series::Series;
use crate::twin::abreast::{SETS, suits};
use crate::twin::sets::{Likeness, Rows};
use moesmc_core::wire::Wire;
use moesmc_engine::{Key, Ranks, threads};
use std::marker::PhantomData;
use std::sync::Arc;

/// A plan is learned as if for one run of this many particles.
const PLANNED_FOR: usize = 50_000;

/// These runs are very many, and only their likelihood is read. They meet wild parameters, where EM
/// at every row would cost a thousand ordinary runs, and their plans bring the mixtures that they
/// need.
const THRIFTY: Conduct =
    Conduct { avoids_em: true, trusts_planned_density: true, ..Conduct::UNWATCHED };

/// Makes the model that has some values.
trait Build: Send + Sync {
    fn build(&self, values: &[f64]) -> Result<Box<dyn Model + '_>>;
}

/// A function as a [`Build`].
struct Builder<F, M>(F, PhantomData<fn() -> M>);

impl<F: Fn(&[f64]) -> Result<M> + Send + Sync, M: Model> Build for Builder<F, M> {
    fn build(&self, values: &[f64]) -> Result<Box<dyn Model + '_>> {
        Ok(Box::new(self.0(values)?))
    }
}

/// Makes the model of one series that has some values, but for those that differ by lane.
pub(crate) type ByLane<'a> = &'a (dyn Fn(&[f64], usize, Lanes) -> Option<Box<dyn Model>> + Sync);

/// A family of models, the data, and the filter's settings.
#[derive(Clone)]
pub(crate) struct Particles<'a> {
    models: Arc<dyn Build + 'a>,
    series: &'a Series,
    /// The user's, as one rank's runs take them, but for their number of particles.
    settings: Settings,
    /// The user's as they are, with their ranks.
    shared: &'a Settings,
    /// N, if the user has fixed it.
    fixed: Option<usize>,
    /// If the family can do that.
    pub by_lane: Option<ByLane<'a>>,
    /// For each parameter, the one series that it belongs to, if that is known.
    pub owners: &'a [Option<usize>],
}

impl<'a> Particles<'a> {
    pub fn new<M: Model + 'a>(
        build: impl Fn(&[f64]) -> Result<M> + Send + Sync + 'a,
        series: &'a Series,
        shared: &'a Settings,
        fixed: Option<usize>,
    ) -> Self {
        let settings = shared.on_each_rank().standard_errors(false);
        Self {
            models: Arc::new(Builder(build, PhantomData)),
            series,
            settings,
            shared,
            fixed,
            by_lane: None,
            owners: &[],
        }
    }

    /// The best plan that a search finds, for runs at or near the values of a `model`.
    fn learn(&self, model: &dyn Model) -> Result<Option<Plan>> {
        let look_ahead = LookAhead { particles: PLANNED_FOR, serves: Serves::ThriftyRuns };
        Ok(look_ahead.prepare(model, self.series, self.settings.clone().replicate(0))?.into_plan())
    }

    /// The plan of a `model` that runs alone.
    fn plan(&self, estimator: &Estimator, model: &dyn Model) -> Result<Option<Plan>> {
        let way = estimator.way;
        match way {
            Way::Unplanned => Ok(None),
            // Its work has been paid for.
            Way::Anchored => Ok(estimator.anchor.plan.clone().map(|it| Plan { work: 0.0, ..it })),
            Way::Twinned | Way::Abreast | Way::Unsmoothed => {
                Plan::by_twins(model, self.series, &self.settings, way != Way::Unsmoothed).map(Some)
            }
        }
    }

    /// The settings of runs of so many `particles`, with any `plan` that steers them.
    fn following(&self, plan: Option<Plan>, particles: usize) -> Settings {
        let plan = plan.filter(|plan| plan.planned_rows() > 0);
        self.settings.clone().particles(particles).following(plan)
    }

    /// A `run` of a `model` with these `settings`.
    fn run_with(&self, model: &dyn Model, settings: &Settings, run: &Run) -> Result<Estimate> {
        let of_part = |part: usize| {
            let settings = settings.clone().replicate(run.replicate(part));
            of_part(model, (self.series, part), (&settings, THRIFTY), &mut |_| ())
        };
        let mut estimate = Estimate::default();
        for totals in threads::try_map(0..self.series.part_count(), of_part)? {
            estimate.add(totals.log_likelihood, totals.work, totals.strays > 0);
        }
        Ok(estimate)
    }

    /// The estimate of a `run` that shares nothing with any other.
    fn alone(&self, estimator: &Estimator, run: &Run) -> Result<Estimate> {
        let model = match self.models.build(run.values) {
            Ok(model) => model,
            Err(error) => return Ok(Estimate::refused(error.to_string())),
        };
        if let Some(exact) = self.by_chains(estimator, &*model) {
            return Ok(exact);
        }
        let planned = || {
            let plan = self.plan(estimator, &*model)?;
            let learning = plan.as_ref().map_or(0.0, |plan| plan.work);
            let mut estimate =
                self.run_with(&*model, &self.following(plan, estimator.particles), run)?;
            estimate.work.learning += learning;
            Ok(estimate)
        };
        match planned() {
            Err(error @ Error::NotFinite { .. }) => {
                let mut refused = Estimate::refused(error.to_string());
                refused.trouble.has_strayed = estimator.looks_ahead();
                Ok(refused)
            }
            Err(error @ (Error::Panicked { .. } | Error::Data { .. })) if run.is_wild => {
                Ok(Estimate::refused(error.to_string()))
            }
            outcome => outcome,
        }
    }

    /// The likelihood itself, if a `model` has so few paths that they can all be summed.
    fn by_chains(&self, estimator: &Estimator, model: &dyn Model) -> Option<Estimate> {
        let likeness = &estimator.twins.likeness;
        (estimator.way == Way::Twinned && likeness.is_chain()).then_some(())?;
        let rows = likeness.rows(model, self.series, &|| self.settings.is_stopped())?;
        let mut estimate = Estimate::default();
        estimate.parts.extend((0..rows.parts.len()).map(|part| rows.total_of(part)));
        estimate.work.learning = rows.work;
        self.settings.count_work(rows.work);
        Some(estimate)
    }

    /// The results for all the `tasks`, which `run` takes in packs of this `size`.
    fn in_packs<S: Sync, T: Send + Wire>(
        &self,
        (size, particles): (usize, usize),
        tasks: &[S],
        run: impl Fn(&[S]) -> Result<Vec<T>> + Sync,
    ) -> Result<Vec<T>> {
        self.check_ranks_go_on()?;
        let packs: Vec<&[S]> = tasks.chunks(size).collect();
        let results = <dyn Likelihood>::run_all(self, size * particles, &packs, |pack| run(pack))?;
        Ok(results.into_iter().flatten().collect())
    }
}

/// The size of the packs in which an `estimator` takes its runs, and the particles of each run.
fn packing(estimator: &Estimator) -> (usize, usize) {
    (if estimator.way.is_abreast() { SETS } else { 1 }, estimator.particles)
}

impl Likelihood for Particles<'_> {
    fn estimate(&self, estimator: &Estimator, runs: &[Run]) -> Result<Vec<Estimate>> {
        self.in_packs(packing(estimator), runs, |pack| {
            let together = self.run_abreast(estimator, pack, &[])?.into_iter().zip(pack);
            together
                .map(|(done, run)| done.map_or_else(|| self.alone(estimator, run), |it| Ok(it.0)))
                .collect()
        })
    }

    fn twin_near(&self, values: &[f64]) -> Likeness {
        self.models.build(values).map_or(Likeness::default(), |it| Likeness::of(&*it, self.series))
    }

    fn approximate(&self, likeness: &Likeness, points: &[Vec<f64>]) -> Result<Vec<Option<Rows>>> {
        if suits(likeness, self.series) {
            self.in_packs((SETS, 1), points, |pack| self.rows_abreast(likeness, pack))
        } else {
            self.in_packs((1, 1), points, |pack| Ok(vec![self.twin_rows(likeness, &pack[0])?]))
        }
    }

    fn anchor_at(&self, values: &[f64]) -> Result<Anchor> {
        let plan = self.models.build(values).map_or(Ok(None), |model| self.learn(&*model));
        let plan = together(self.ranks(), plan)?.filter(|plan| plan.planned_rows() > 0);
        Ok(Anchor { values: values.to_vec(), plan })
    }

    fn tune(&self, demand: &Demand) -> Result<Tuned> {
        demand.meet(self)
    }

    fn paths(
        &self,
        estimator: &Estimator,
        runs: &[PathRun],
        wanted: Traced,
    ) -> Result<Vec<Sample>> {
        // A fit that was stopped still gives all its results.
        let mut unstoppable = self.clone();
        unstoppable.settings.stop = None;
        unstoppable.trace_paths(estimator, runs, wanted)
    }

    fn identity(&self, values: &[f64]) -> Result<Identity> {
        identity_on(&*self.models.build(values)?, self.series, &self.settings.clone().particles(1))
    }

    fn lengths(&self) -> Vec<usize> {
        (0..self.series.part_count()).map(|part| self.series.rows_of(part).count()).collect()
    }

    fn fixed_particles(&self) -> Option<usize> {
        self.fixed
    }

    fn key(&self) -> Key {
        Key::new(self.settings.seed, self.settings.replicate)
    }

    fn ranks(&self) -> &Ranks {
        &self.shared.ranks
    }

    fn check_ranks_go_on(&self) -> Result<()> {
        self.shared.check_ranks_go_on()
    }
}
