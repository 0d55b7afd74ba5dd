//! Independent runs on one series.

use super::conduct::Conduct;
use super::identity::identity_on;
use super::room::Room;
use super::settings::Settings;
use super::state::State;
use crate::error::{Error, FEWER_PARTICLES, Result, require};
use crate::interface::model::Model;
use crate::interface::units::of_series;
use crate::memory;
use crate::ranks::{check_alike, deal};
use crate::replicates::Replicates;
use crate::series::Series;
use crate::work::Work;
use moesmc_engine::{Ranks, cost, threads};

/// The runs that start together for each thread. More even out the load, and take more memory.
const RUNS_PER_THREAD: usize = 4;
/// Runs go side by side only if this many times their memory is free.
const MEMORY_MARGIN: f64 = 2.0;
/// Starting a run takes about as long as this many steps without particles.
const STEPS_TO_START: usize = 10;

/// What is kept of a whole run.
#[derive(Clone, Copy, Default)]
pub(crate) struct Totals {
    /// −∞ if a step was impossible.
    pub log_likelihood: f64,
    /// Roughly its variance, from the weights that were resampled.
    pub variance: f64,
    /// The steps whose adapted draws took the model where it fails, and were made again.
    pub strays: usize,
    pub work: Work,
}

moesmc_core::wire_struct!(Totals { log_likelihood, variance, strays, work });

/// One run of series number `part`, which tells `keep` of the log of each row's likelihood given
/// the earlier ones.
pub(crate) fn of_part(
    model: &dyn Model,
    (series, part): (&Series, usize),
    (settings, conduct): (&Settings, Conduct),
    keep: &mut dyn FnMut(f64),
) -> Result<Totals> {
    let own = settings.clone().part(settings.part + part);
    let model = of_series(model, part, series.part_count())?;
    let mut state = State::within(Room::reused, model, &own, conduct)?;
    let mut strays = 0;
    let outcome = series.rows_of(part).try_for_each(|(observation, covariates)| {
        let step = state.step(model, observation, covariates)?;
        keep(step.log_likelihood_increment);
        strays += usize::from(step.doubts.has_strayed);
        Ok(())
    });
    let log_likelihood = match outcome {
        Err(Error::Impossible { .. }) => f64::NEG_INFINITY,
        outcome => outcome.map(|()| state.log_likelihood)?,
    };
    let totals =
        Totals { log_likelihood, variance: state.watch.variance, strays, work: state.work };
    state.into_room().keep();
    Ok(totals)
}

/// One run, in constant memory. The series of a panel run side by side, and their totals add.
pub(crate) fn log_likelihood(
    model: &dyn Model,
    series: &Series,
    settings: &Settings,
    conduct: Conduct,
) -> Result<Totals> {
    let of_part = |settings: &Settings, part: usize| {
        of_part(model, (series, part), (settings, conduct), &mut |_| ())
    };
    let (count, mut total) = (series.part_count(), Totals::default());
    if count == 1 {
        return of_part(settings, 0);
    }
    let Waves { size, ranks, each } = Waves::of(model, settings, count);
    for first in (0..count).step_by(size) {
        for own in deal(&ranks, first..count.min(first + size), |part| of_part(&each, part)) {
            let own = own?;
            total.log_likelihood += own.log_likelihood;
            total.variance += own.variance;
            total.strays += own.strays;
            total.work = total.work + own.work;
        }
    }
    Ok(total)
}

/// The log of each row's likelihood given the earlier ones, by series, in one process. With them
/// comes the run's counted work. `None` if a row is impossible.
pub(crate) fn increments(
    model: &dyn Model,
    series: &Series,
    settings: &Settings,
    conduct: Conduct,
) -> Result<Option<(Vec<Vec<f64>>, f64)>> {
    let of_part = |part: usize| {
        let mut rows = Vec::new();
        let Totals { log_likelihood, work, .. } =
            of_part(model, (series, part), (settings, conduct), &mut |log| rows.push(log))?;
        let steps = (rows.len() + STEPS_TO_START) as f64 * cost::STEP;
        Ok(log_likelihood.is_finite().then_some((rows, work.particles + work.learning + steps)))
    };
    let each = threads::try_map(0..series.part_count(), of_part)?;
    Ok(each.into_iter().collect::<Option<Vec<_>>>().map(|each| {
        let work = each.iter().map(|part| part.1).sum();
        (each.into_iter().map(|part| part.0).collect(), work)
    }))
}

/// How many of `count` filters a rank can start together, if one on each rank of its machine
/// takes these `bytes`.
fn side_by_side(bytes: f64, count: usize) -> usize {
    let fits =
        |wave: usize| memory::ensure(MEMORY_MARGIN * wave as f64 * bytes, FEWER_PARTICLES).is_ok();
    let mut wave = (RUNS_PER_THREAD * rayon::current_num_threads()).min(count);
    while wave > 1 && !fits(wave) {
        wave /= 2;
    }
    wave
}

/// How some runs are made, a wave at a time. It changes only the memory and the time.
struct Waves {
    size: usize,
    /// The ranks that a wave is dealt to, and the settings of each run.
    ranks: Ranks,
    each: Settings,
}

impl Waves {
    /// Each rank takes whole runs if there are enough of them and it has room for one. Otherwise
    /// the ranks share each run in turn.
    fn of(model: &dyn Model, settings: &Settings, count: usize) -> Self {
        let (ranks, alone) = (&settings.ranks, settings.alone());
        let bytes = memory::on_this_machine(ranks, alone.bytes(model));
        let is_cramped = || ranks.any("room", memory::ensure(bytes, FEWER_PARTICLES).is_err());
        if ranks.are_many()
            && !settings.sorts(model.dim())
            && (count < ranks.count() || is_cramped())
        {
            return Self::in_turn(settings);
        }
        let sizes = ranks.gather("waves", side_by_side(bytes, count));
        Self {
            size: ranks.count() * sizes.into_iter().min().unwrap_or(1),
            ranks: ranks.clone(),
            each: alone,
        }
    }

    fn in_turn(settings: &Settings) -> Self {
        Self { size: 1, ranks: Ranks::default(), each: settings.clone() }
    }
}

impl Replicates {
    /// Runs `count` filters in parallel, numbered from the [replicate](Settings::replicate) of
    /// `settings` up. An impossible run counts as a likelihood of zero.
    pub fn run(
        model: &dyn Model,
        series: &Series,
        settings: &Settings,
        count: usize,
    ) -> Result<Self> {
        let runs = Totals::of_runs(model, series, settings, count)?;
        Ok(Self(runs.iter().map(|run| run.log_likelihood).collect()))
    }
}

impl Totals {
    /// Those of [`Replicates::run`].
    pub fn of_runs(
        model: &dyn Model,
        series: &Series,
        settings: &Settings,
        count: usize,
    ) -> Result<Vec<Self>> {
        require(count > 0, "the number of replicates", "at least 1", count)?;
        check_alike(&settings.ranks, || {
            Ok([
                identity_on(model, series, settings)?,
                vec![("number of replicates", count.to_string())],
            ]
            .concat())
        })?;
        // A panel's own series fill the threads and the ranks.
        let Waves { size, ranks, each } = if series.part_count() > 1 {
            Waves::in_turn(settings)
        } else {
            Waves::of(model, settings, count)
        };
        let run = |index: usize| {
            let replicate = settings.replicate.wrapping_add(index as u64);
            log_likelihood(model, series, &each.clone().replicate(replicate), Conduct::UNWATCHED)
        };
        let (mut values, mut stopped) = (Vec::new(), None);
        for first in (0..count).step_by(size) {
            for result in deal(&ranks, first..count.min(first + size), run) {
                match result {
                    Ok(totals) => values.push(totals),
                    Err(error @ Error::Stopped { .. }) => stopped = Some(error),
                    Err(error) => return Err(error),
                }
            }
            if let Some(error) = stopped {
                return if values.is_empty() { Err(error) } else { Ok(values) };
            }
        }
        Ok(values)
    }
}
