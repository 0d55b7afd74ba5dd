//! The likelihood as a function of the parameters, as far as particles can estimate it.

use super::anchors::Anchors;
use crate::error::{Error, Result, in_order};
use crate::filter::plan::Plan;
use crate::filter::runs::{Totals, log_likelihood};
use crate::filter::settings::{Proposal, Settings};
use crate::interface::model::Model;
use crate::ranks::deal;
use crate::series::Series;
use crate::work::Work;
use moesmc_core::wire::Wire;
use moesmc_engine::Ranks;
use rayon::prelude::*;
use std::marker::PhantomData;

/// A plan is learned as if for one run of this many particles.
const PLANNED_FOR: usize = 50_000;
/// A trial run is poor above this variance, over the strictness of its use.
const POOR_VARIANCE: f64 = 2.0;
/// Runs go side by side up to this many particles in all, which bounds their memory.
const MOST_AT_ONCE: usize = 1 << 23;

/// Makes the model that has some values.
pub(super) trait Build: Sync {
    fn build(&self, values: &[f64]) -> Result<Box<dyn Model + '_>>;
}

/// A function as a [`Build`].
pub(super) struct Builder<F, M>(F, PhantomData<fn() -> M>);

impl<F: Fn(&[f64]) -> Result<M>, M> Builder<F, M> {
    pub fn new(function: F) -> Self {
        Self(function, PhantomData)
    }
}

impl<F: Fn(&[f64]) -> Result<M> + Sync, M: Model> Build for Builder<F, M> {
    fn build(&self, values: &[f64]) -> Result<Box<dyn Model + '_>> {
        Ok(Box::new(self.0(values)?))
    }
}

/// A family of models, and the data.
pub(super) struct Likelihood<'a> {
    pub models: &'a dyn Build,
    pub series: &'a Series,
    /// The user's, as one rank's runs take them, but for their number of particles.
    pub settings: Settings,
    /// The user's as they are, with their ranks.
    pub shared: &'a Settings,
    /// N, if the user has fixed it.
    pub particles: Option<usize>,
}

/// How likelihoods are estimated. A run's plan depends on its parameters and on fresh numbers
/// alone, so every estimate is unbiased.
#[derive(Clone, Default)]
pub(super) struct Estimator {
    pub particles: usize,
    pub anchors: Anchors,
    /// Whether the plans prefer the noise to the state. Under weak observations those follow a
    /// change in the noise's scale, and under sharp ones the others do.
    pub in_noise: bool,
    /// If it is *wary*, each run first tries the nearest plan, and learns its own if the trial's
    /// weights suggest a variance above this.
    pub wary_above: Option<f64>,
    /// One for each anchor; `None` where looking ahead gains nothing.
    pub plans: Vec<Option<Plan>>,
}

/// The outcome of one run.
pub(super) struct Estimate {
    pub log_likelihood: f64,
    pub work: Work,
    /// Why the likelihood is zero, if the model refused the values or failed at them.
    pub refusal: Option<Error>,
}

impl Estimate {
    fn refused(error: Error) -> Self {
        Self { log_likelihood: f64::NEG_INFINITY, work: Work::default(), refusal: Some(error) }
    }
}

impl Estimator {
    pub fn unplanned(particles: usize) -> Self {
        Self { particles, ..Self::default() }
    }

    pub fn is_wary(&self) -> bool {
        self.wary_above.is_some()
    }

    /// The same, wary enough for a use of this `strictness`.
    pub fn wary(self, strictness: f64) -> Self {
        Self { wary_above: Some(POOR_VARIANCE / strictness), ..self }
    }

    pub fn looks_ahead(&self) -> bool {
        self.plans.iter().any(Option::is_some)
    }
}

impl<'a> Likelihood<'a> {
    pub fn new(
        models: &'a dyn Build,
        series: &'a Series,
        shared: &'a Settings,
        particles: Option<usize>,
    ) -> Self {
        Self {
            models,
            series,
            settings: shared.on_each_rank().standard_errors(false),
            shared,
            particles,
        }
    }

    pub fn ranks(&self) -> &'a Ranks {
        &self.shared.ranks
    }

    /// The results of `run` for each of `tasks`, which make runs of `estimator`. They go side by
    /// side on every rank, as far as memory allows.
    pub fn run_all<S: Sync, T: Send + Wire>(
        &self,
        estimator: &Estimator,
        tasks: &[S],
        run: impl Fn(&S) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        let at_once = (MOST_AT_ONCE / estimator.particles.max(1)).max(1) * self.ranks().count();
        let mut results = Vec::with_capacity(tasks.len());
        for wave in tasks.chunks(at_once) {
            for result in deal(self.ranks(), 0..wave.len(), |index| run(&wave[index])) {
                results.push(result?);
            }
        }
        Ok(results)
    }
    /// Whether the user has left the proposal open.
    pub fn may_plan(&self) -> bool {
        matches!(self.settings.proposal, Proposal::Auto) && self.settings.adapt_at.is_none()
    }

    /// `estimator` with a plan at each of its anchors. Nothing but it and the seed decides them.
    pub fn planned(&self, estimator: Estimator) -> Result<Estimator> {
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
        let mut settings = self.settings.clone().particles(PLANNED_FOR).replicate(replicate);
        settings.plans_in_noise = in_noise;
        Plan::attempt(model, self.series, &settings)
    }

    /// The settings of run number `replicate` of `model`, which has these `values`, and the work of
    /// settling them.
    pub fn settings_for(
        &self,
        estimator: &Estimator,
        (model, values): (&dyn Model, &[f64]),
        replicate: u64,
    ) -> Result<(Settings, Work)> {
        let nearest = self.nearest_settings(estimator, (model, values), replicate);
        let Some(most) = estimator.wary_above else { return Ok((nearest, Work::default())) };
        let trial = log_likelihood(model, self.series, &nearest.clone().replicate(!replicate));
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
        settings.is_routine = true;
        settings
    }

    pub fn estimate(
        &self,
        estimator: &Estimator,
        values: &[f64],
        replicate: u64,
    ) -> Result<Estimate> {
        let model = match self.models.build(values) {
            Ok(model) => model,
            Err(error) => return Ok(Estimate::refused(error)),
        };
        let (settings, settling) = self.settings_for(estimator, (&*model, values), replicate)?;
        let run = |settings: &Settings| log_likelihood(&*model, self.series, settings);
        let outcome = match run(&settings) {
            // Far from its anchor, a plan can take a sound model out of range.
            Err(Error::NotFinite { .. }) if matches!(settings.proposal, Proposal::Planned(_)) => {
                run(&settings.proposal(Proposal::Bootstrap))
            }
            outcome => outcome,
        };
        match outcome {
            Ok(Totals { log_likelihood, work, .. }) => {
                Ok(Estimate { log_likelihood, work: work + settling, refusal: None })
            }
            Err(error @ Error::NotFinite { .. }) => Ok(Estimate::refused(error)),
            Err(error) => Err(error),
        }
    }
}
