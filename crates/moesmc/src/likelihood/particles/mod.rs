//! A likelihood that particle filters estimate.

mod paths;
mod rowwise;
mod tuning;

use super::estimator::Estimator;
use super::wandering::Lanes;
use super::{Demand, Estimate, Likelihood, PathRun};
use crate::adapt::noise::coordinates::Preference;
use crate::error::{Error, Result, in_order};
use crate::filter::conduct::Conduct;
use crate::filter::identity::identity_on;
use crate::filter::plan::Plan;
use crate::filter::runs::{Totals, log_likelihood};
use crate::filter::settings::{Proposal, Settings};
use crate::identity::Identity;
use crate::interface::model::Model;
use crate::plan::ahead::{LookAhead, Wish, may_plan};
use crate::sample::Sample;
use crate::series::Series;
use crate::work::Work;
use moesmc_engine::{Key, Ranks};
use rayon::prelude::*;
use std::marker::PhantomData;
use std::sync::Arc;

/// A plan is learned as if for one run of this many particles.
const PLANNED_FOR: usize = 50_000;

/// These runs are very many, and only their likelihood is read. They meet wild parameters, where EM
/// at every row would cost a thousand ordinary runs, and their plans bring the mixtures that they
/// need.
const THRIFTY: Conduct = Conduct {
    avoids_em: true,
    trusts_planned_density: true,
    paces_multipliers: true,
    ..Conduct::UNWATCHED
};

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
        }
    }

    /// `estimator` with a plan at each of its anchors. Nothing but it and the seed decides them.
    fn planned(&self, estimator: Estimator) -> Result<Estimator> {
        let learn = |(index, values): (usize, &Vec<f64>)| match self.models.build(values) {
            Ok(model) => Ok(self
                .learn(&*model, estimator.in_noise, index as u64)?
                .filter(|it| it.planned_rows() > 0)),
            Err(_) => Ok(None),
        };
        let plans =
            in_order(estimator.anchors.points.par_iter().with_max_len(1).enumerate().map(learn))?;
        Ok(Estimator { plans, ..estimator })
    }

    fn learn(&self, model: &dyn Model, in_noise: bool, replicate: u64) -> Result<Option<Plan>> {
        let preference = if in_noise { Preference::Noise } else { Preference::PlainState };
        let settings = self.settings.clone().replicate(replicate);
        let wish = Wish { preference, serves_other_parameters: true };
        let look_ahead = LookAhead { particles: PLANNED_FOR, wish };
        Ok(look_ahead.prepare(model, self.series, settings)?.into_plan())
    }

    /// The settings of run number `replicate` of `model`, which has these `values`, and the work of
    /// settling them.
    fn settings_for(
        &self,
        estimator: &Estimator,
        (model, values): (&dyn Model, &[f64]),
        replicate: u64,
    ) -> Result<(Settings, Work)> {
        let nearest = self.nearest_settings(estimator, (model, values), replicate);
        let Some(most) = estimator.wary_above else { return Ok((nearest, Work::default())) };
        let trial =
            log_likelihood(model, self.series, &nearest.clone().replicate(!replicate), THRIFTY);
        let mut work = trial.as_ref().map_or(Work::default(), |trial| trial.work);
        if trial.is_ok_and(|trial| trial.log_likelihood.is_finite() && trial.variance < most) {
            return Ok((nearest, work));
        }
        let plan = self.learn(model, false, replicate)?;
        work.learning += plan.as_ref().map_or(0.0, |plan| plan.work);
        Ok((nearest.following(plan), work))
    }

    fn nearest_settings(
        &self,
        estimator: &Estimator,
        (model, values): (&dyn Model, &[f64]),
        replicate: u64,
    ) -> Settings {
        let mut settings =
            self.settings.clone().particles(estimator.particles).replicate(replicate);
        let plan =
            estimator.anchors.nearest(values).and_then(|index| estimator.plans[index].as_ref());
        if let Some(plan) = plan.filter(|plan| plan.check(model).is_ok()) {
            settings.proposal = Proposal::Planned(plan.clone());
        }
        settings
    }
}

/// The result of `run`, and whether it had to be made again with the bootstrap proposal: far from
/// its anchor, a plan can take a sound model out of range.
fn or_unplanned<T>(settings: &Settings, run: impl Fn(&Settings) -> Result<T>) -> Result<(T, bool)> {
    match run(settings) {
        Err(Error::NotFinite { .. }) if matches!(settings.proposal, Proposal::Planned(_)) => {
            Ok((run(&settings.clone().proposal(Proposal::Bootstrap))?, true))
        }
        outcome => Ok((outcome?, false)),
    }
}

impl Likelihood for Particles<'_> {
    fn estimate(&self, estimator: &Estimator, values: &[f64], replicate: u64) -> Result<Estimate> {
        let model = match self.models.build(values) {
            Ok(model) => model,
            Err(error) => return Ok(Estimate::refused(error)),
        };
        let (settings, settling) = self.settings_for(estimator, (&*model, values), replicate)?;
        let run = |settings: &Settings| log_likelihood(&*model, self.series, settings, THRIFTY);
        match or_unplanned(&settings, run) {
            Ok((Totals { log_likelihood, work, strays, .. }, is_rerun)) => Ok(Estimate {
                log_likelihood,
                work: work + settling,
                refusal: None,
                has_strayed: is_rerun || strays > 0,
            }),
            Err(error @ Error::NotFinite { .. }) => Ok(Estimate::refused(error)),
            Err(error) => Err(error),
        }
    }

    fn tune(&self, demand: &Demand) -> Result<(Estimator, f64)> {
        demand.meet(self).map(|tuned| (tuned.estimator, tuned.variance))
    }

    fn restore(&self, estimator: Estimator) -> Result<Estimator> {
        self.planned(estimator)
    }

    fn can_be_wary(&self) -> bool {
        may_plan(&self.settings)
    }

    fn states(&self, estimator: &Estimator, runs: &[PathRun]) -> Result<Vec<Sample>> {
        // A fit that was stopped still gives all its results.
        let mut unstoppable = self.clone();
        unstoppable.settings.stop = None;
        unstoppable.trace_paths(estimator, runs)
    }

    fn identity(&self, values: &[f64]) -> Result<Identity> {
        identity_on(&*self.models.build(values)?, self.series, &self.settings.clone().particles(1))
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
