//! Forecasts of the states and the observations.

pub(crate) mod calibration;

use crate::error::{Error, FEWER_PARTICLES, Result, require};
use crate::filter::Filter;
use crate::filter::settings::Settings;
use crate::filter::state::State;
use crate::filter::warning::Warning;
use crate::interface::context::Context;
use crate::interface::model::Model;
use crate::interface::shape::Shape;
use crate::interface::transition::Transition;
use crate::memory::{self, DOUBLE};
use crate::plan::ahead::LookAhead;
use crate::sample::{Sample, check_count, check_outcome};
use crate::series::Series;
use moesmc_engine::resample::Resampling;
use moesmc_engine::target::guard;
use moesmc_engine::{
    Buffers, Call, Cloud, Fault, Key, Partition, Proposer, Purpose, Stage, threads,
};
use ndarray::ArrayView2;
use rayon::prelude::*;

/// About the cost of drawing one particle's observation, which decides on threads.
const OBSERVING_COST: f64 = 20.0;
/// Each of several models is first filtered with at least this many particles.
const PARTICLES_PER_MODEL: usize = 1024;

/// What is expected at one row to come. Its samples are equally weighted, and particle i of each
/// lies on path i.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Prediction {
    /// The states.
    pub states: Sample,
    /// The observations, if the model has an [`Observer`](crate::Observer).
    pub observations: Option<Sample>,
}

impl Prediction {
    /// Where each value of an `observation` lies among those predicted, from 0 to 1; NaN if it is
    /// missing. Ties are broken by the `seed`, so under a right model the ranks are uniform for
    /// counts too.
    pub fn ranks(&self, observation: &[f64], seed: u64) -> Vec<f64> {
        let rank = |(d, &seen): (usize, &f64)| {
            let Some(Sample(cloud)) =
                self.observations.as_ref().filter(|it| d < it.dim() && !seen.is_nan())
            else {
                return f64::NAN;
            };
            let count = |is: fn(&f64, &f64) -> bool| {
                (0..cloud.count()).filter(|&index| is(&cloud.state(index, d), &seen)).count() as f64
            };
            let uniform = Key::new(seed, 0).to(Purpose::Forecast).at(d).uniform();
            (count(f64::lt) + uniform * (count(f64::eq) + 1.0)) / (cloud.count() + 1) as f64
        };
        observation.iter().enumerate().map(rank).collect()
    }
}

impl<M: Model> Filter<M> {
    /// Simulates this many `paths` onwards from the particles, and changes nothing. `future` has
    /// the covariates of each row to come, and no columns if there are none.
    ///
    /// ```
    /// use moesmc::{Filter, Settings, models, ndarray::Array2};
    ///
    /// let mut filter = Filter::new(models::build("local-level", &[])?, &Settings::new())?;
    /// for y in [1120.0, 1160.0, 963.0] {
    ///     filter.step(&[y])?;
    /// }
    /// let rows = filter.forecast(Array2::zeros((5, 0)).view(), 10_000)?;
    /// assert!((rows[4].states.mean()[0] - 1069.2).abs() < 6.0);
    /// # Ok::<(), moesmc::Error>(())
    /// ```
    pub fn forecast(&self, future: ArrayView2<f64>, paths: usize) -> Result<Vec<Prediction>> {
        simulate(&self.model, &self.state, future, paths)
    }
}

fn check_room(model: &dyn Model, rows: usize, paths: usize) -> Result<()> {
    check_count("the number of paths", paths)?;
    let width = model.dim() + model.describe().observation_names().len().max(1) + 2;
    let numbers = rows as f64 * paths.next_multiple_of(moesmc_core::BLOCK) as f64 * width as f64;
    memory::ensure(DOUBLE * numbers, "use fewer particles, or fewer steps")
}

fn simulate(
    model: &dyn Model,
    from: &State,
    future: ArrayView2<f64>,
    paths: usize,
) -> Result<Vec<Prediction>> {
    check_room(model, future.nrows(), paths)?;
    let (origin, mut buffers, mut last) = (Cloud::origin(), Buffers::default(), from.now);
    let mut predictions: Vec<Prediction> = Vec::with_capacity(future.nrows());
    for (ahead, covariates) in future.outer_iter().enumerate() {
        let (time, covariates) = (from.time + ahead, covariates.to_vec());
        if from.settings.is_stopped() {
            return Err(Error::Stopped { step: time });
        }
        let at = Context::new(time, &covariates);
        let transition = from.shape.unobserved(model, at, last)?;
        let key = from.settings.key().at(from.time).to(Purpose::Forecast).at(ahead);
        let (ancestors, resampling) = match predictions.last() {
            Some(earlier) => (&earlier.states.0, None),
            None => {
                (if time == 0 { &origin } else { &from.current.0 }, Some(Resampling::Systematic))
            }
        };
        let explain = |fault: Fault| from.shape.explain(at, Error::from_fault(fault, time));
        let mut states = Cloud::new(model.dim(), paths).map_err(Error::memory)?;
        Stage::new(&transition, ancestors, &mut buffers, key)
            .propagate(Proposer::Prior, resampling, &mut states, None)
            .map_err(explain)?;
        check_outcome(&states, time)?;
        states.centre_angles(from.shape.angles());
        let drawn = observe(&transition, &states, key.to(Purpose::Simulate)).map_err(explain)?;
        let observations = drawn.map(|drawn| sample_of(&drawn)).transpose()?;
        predictions.push(Prediction { states: Sample(states), observations });
        last = from.shape.time_of(&covariates);
    }
    Ok(predictions)
}

/// An observation of each of the `states`, if the model can draw one.
fn observe(
    transition: &Transition,
    states: &Cloud,
    key: Key,
) -> Result<Option<Vec<Vec<f64>>>, Fault> {
    let Some(observer) = transition.model.observer() else { return Ok(None) };
    let (partition, mut drawn) =
        (Partition::new(states.count(), OBSERVING_COST), vec![Vec::new(); states.count()]);
    partition.for_each(drawn.par_chunks_mut(partition.span_len()), |span, drawn| {
        let mut rng = key.at(span.index).stream();
        for (index, observation) in span.items().zip(drawn) {
            let state: Vec<f64> = (0..states.dim()).map(|d| states.state(index, d)).collect();
            let draw =
                || transition.observing(|at| observer.sample_observation(at, &state, &mut rng));
            *observation =
                guard(Call::SamplePrior, draw).map_err(|fault| fault.renumber(|_| index))?;
            if let Some(&value) = observation.iter().find(|value| !value.is_finite()) {
                return Err(Fault::Value(Call::SamplePrior, index, value));
            }
        }
        Ok(())
    })?;
    Ok(Some(drawn))
}

fn sample_of(rows: &[Vec<f64>]) -> Result<Sample> {
    let dim = rows[0].len();
    let is_even = dim > 0 && rows.iter().all(|row| row.len() == dim);
    require(is_even, "the model's draws", "all of one positive length", "otherwise")?;
    Sample::from_fn(dim, rows.len(), |index, d| rows[index][d], |_| 0.0)
}

/// All the particles of some equally weighted samples.
fn pooled<'a>(samples: impl Iterator<Item = &'a Sample>) -> Result<Sample> {
    let rows = samples.flat_map(|sample| sample.iter().map(|(_, state)| state.collect()));
    sample_of(&rows.collect::<Vec<Vec<f64>>>())
}

/// A forecast from a whole series, under one model or several, such as those of a posterior's
/// draws.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Forecast {
    /// One for each row to come.
    pub rows: Vec<Prediction>,
    /// The first reason to doubt the filter of each model that has one, with its time step.
    pub warnings: Vec<(usize, Warning)>,
}

impl Forecast {
    /// Filters `series` under each of the equally likely `models`, and pools their
    /// [forecasts](Filter::forecast). The `settings`' particles are about the paths in all. With
    /// the default proposal, the filters follow a [`Plan`](crate::Plan).
    pub fn run<M: Model>(
        models: &[M],
        series: &Series,
        future: ArrayView2<f64>,
        settings: &Settings,
    ) -> Result<Self> {
        let models: Vec<&dyn Model> = models.iter().map(|model| model as &dyn Model).collect();
        Self::of(&models, series, future, &settings.alone())
    }

    fn of(
        models: &[&dyn Model],
        series: &Series,
        future: ArrayView2<f64>,
        settings: &Settings,
    ) -> Result<Self> {
        require(!models.is_empty(), "the number of models", "at least 1", 0)?;
        series.check_single()?;
        settings.check(models[0])?;
        let paths = settings.particles.div_ceil(models.len());
        check_room(
            models[0],
            2 * future.nrows(),
            models.len() * paths.next_multiple_of(moesmc_core::BLOCK),
        )?;
        let (is_shared, particles) = (models.len() > 1, particles_of_each(models, settings)?);
        let shared = planned(models[0], series, settings)?.particles(particles);

        let of_model = |(index, &model): (usize, &&dyn Model)| {
            let replicate = settings.replicate.wrapping_add(index as u64);
            let run = |settings: Settings| {
                onwards(model, series, future, &settings.replicate(replicate), paths)
            };
            match run(shared.clone()) {
                Ok(sound) if sound.warnings.is_empty() => Ok(sound),
                // The first model's plan, or so few particles, may not suit this one.
                _ if is_shared => run(planned(model, series, settings)?),
                outcome => outcome,
            }
        };
        let mut each = threads::try_map(models.iter().enumerate(), of_model)?;
        if is_shared { Self::pool(each, &Shape::of(models[0])?) } else { Ok(each.swap_remove(0)) }
    }

    /// All the paths of some forecasts of the same rows.
    fn pool(each: Vec<Self>, shape: &Shape) -> Result<Self> {
        let row = |ahead: usize| {
            let mut states = pooled(each.iter().map(|own| &own.rows[ahead].states))?;
            states.0.centre_angles(shape.angles());
            let observations: Option<Vec<&Sample>> =
                each.iter().map(|own| own.rows[ahead].observations.as_ref()).collect();
            Ok(Prediction {
                states,
                observations: observations.map(|all| pooled(all.into_iter())).transpose()?,
            })
        };
        let rows = threads::try_map(0..each[0].rows.len(), row)?;
        Ok(Self { rows, warnings: each.into_iter().flat_map(|own| own.warnings).collect() })
    }
}

/// The particles that each of the `models` is first filtered with, if memory has room for them.
fn particles_of_each(models: &[&dyn Model], settings: &Settings) -> Result<usize> {
    let paths = settings.particles.div_ceil(models.len());
    let particles = paths.max(PARTICLES_PER_MODEL).min(settings.particles);
    let at_once = models.len().min(rayon::current_num_threads());
    let bytes = settings.clone().particles(particles).bytes(models[0]);
    memory::ensure(bytes * at_once as f64, FEWER_PARTICLES).map(|()| particles)
}

/// The `settings` with a plan, if they leave the proposal open and one can be learned.
fn planned(model: &dyn Model, series: &Series, settings: &Settings) -> Result<Settings> {
    // A plan serves every row, whichever of them the filter itself may adapt at.
    let open = Settings { adapt_at: None, ..settings.clone() };
    let prepared = LookAhead::for_particles(settings.particles).prepare(model, series, open)?;
    Ok(settings.clone().following(prepared.into_plan()))
}

/// One model's forecast.
fn onwards(
    model: &dyn Model,
    series: &Series,
    future: ArrayView2<f64>,
    settings: &Settings,
    paths: usize,
) -> Result<Forecast> {
    let (mut filter, mut doubt) = (Filter::new(model, settings)?, None);
    for (observation, covariates) in series.rows() {
        let step = filter.step_with(observation, covariates)?;
        // A forecast does not use the likelihood.
        doubt = doubt
            .or_else(|| step.doubt().filter(|&it| it != Warning::Noisy).map(|it| (step.time, it)));
    }
    Ok(Forecast { rows: filter.forecast(future, paths)?, warnings: doubt.into_iter().collect() })
}
