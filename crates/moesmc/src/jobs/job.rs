//! What every job on a series begins with.

use super::watcher::{Progress, Watcher};
use crate::error::{Error, require};
use crate::filter::settings::Settings;
use crate::interface::abilities::Internal;
use crate::interface::description::Description;
use crate::interface::model::Model;
use crate::message::error::{ErrorKind, JobError, JobResult, fail};
use crate::message::text::{Message, message};
use crate::message::warning::{JobWarning, WarningKind};
use crate::plan::ahead::{LookAhead, may_plan};
use crate::problem::Problem;
use crate::problem::table::{Names, Table};
use crate::sample::Sample;
use crate::series::Series;
use moesmc_core::order::MOST_AXES;
use std::path::Path;

/// A problem's model at its present values, with the settings and the watcher of one job.
pub(super) struct Job<'a> {
    pub problem: &'a Problem,
    pub model: Box<dyn Model>,
    pub description: Description,
    states: Vec<String>,
    /// They stop at the watcher's flag.
    pub settings: Settings,
    pub watcher: &'a dyn Watcher,
}

impl<'a> Job<'a> {
    pub fn new(
        problem: &'a Problem,
        settings: &Settings,
        watcher: &'a dyn Watcher,
    ) -> JobResult<Self> {
        problem.check_units()?;
        let model = problem.model()?;
        if settings.quasi && !settings.sorts(model.dim()) {
            watcher.note(&message!(
                "`quasi` gains nothing above {} states, so the draws stay random",
                MOST_AXES
            ));
        }
        let settings = watcher.stop_flag().into_iter().fold(settings.clone(), Settings::stop_when);
        let description = model.describe();
        let states = names_for(model.dim(), description.state_names(), "x");
        Ok(Self { problem, model, description, states, settings, watcher })
    }

    /// The model of the series `part`.
    pub fn model_of(&self, part: usize) -> &dyn Model {
        unit_of(&*self.model, part)
    }

    pub fn names(&self) -> &'a Names {
        &self.problem.table.names
    }

    pub fn states(&self) -> &[String] {
        &self.states
    }

    /// The data, which must have rows.
    pub fn table(&self) -> JobResult<&'a Table> {
        if self.problem.table.is_empty() { Err(no_rows()) } else { Ok(&self.problem.table) }
    }

    /// Tells the watcher of `warnings`, and returns them.
    pub fn warn(&self, warnings: impl IntoIterator<Item = JobWarning>) -> Vec<JobWarning> {
        warnings.into_iter().inspect(|warning| self.watcher.warning(warning)).collect()
    }

    /// Fails after a request to stop. All ranks must call it.
    pub fn check_going(&self) -> JobResult<()> {
        if self.settings.is_stopped() { Err(JobError::nothing_kept()) } else { Ok(()) }
    }

    /// The settings of the one series `part`, or of them all, with a plan for this many `runs` of
    /// `series` unless the user chose a proposal.
    pub fn planned(
        &self,
        series: &Series,
        part: Option<usize>,
        runs: usize,
    ) -> JobResult<Settings> {
        let settings = self.settings.clone().part(self.settings.part + part.unwrap_or(0));
        let model = part.map_or(&*self.model, |part| self.model_of(part));
        if may_plan(&settings) {
            self.watcher.progress(Progress::busy("learning to look ahead"));
        }
        let look_ahead = LookAhead::for_runs(runs, settings.particles);
        let prepared = look_ahead.prepare(model, series, settings)?;
        if let Some(error @ Error::OutOfMemory { .. }) = prepared.obstacle {
            let message = message!("running without looking ahead: {}", error.to_string());
            self.watcher.warning(&JobWarning::new(WarningKind::Other, message));
        }
        Ok(prepared.settings)
    }

    /// `settings` for one filter that the job steps, and stops, itself. The ranks share it unless
    /// it sorts, and each then runs all of it.
    pub fn for_one_filter(&self, settings: &Settings) -> Settings {
        let sorts = settings.sorts(self.model.dim());
        Settings { stop: None, ..if sorts { settings.alone() } else { settings.clone() } }
    }
}

/// The model of the series `part` of the data that a problem's `model` was built for.
pub(super) fn unit_of(model: &dyn Model, part: usize) -> &dyn Model {
    model.units(Internal).map_or(model, |units| &*units[part])
}

/// The `names` of `count` values, or numbered ones if the model does not give as many.
pub(super) fn names_for(count: usize, names: &[String], stem: &str) -> Vec<String> {
    match count {
        _ if names.len() == count => names.to_vec(),
        1 => vec![stem.to_owned()],
        _ => (1..=count).map(|number| format!("{stem}_{number}")).collect(),
    }
}

/// Finds a bad probability before any long work.
pub(super) fn check_quantiles(quantiles: &[f64]) -> JobResult<()> {
    Sample::origin().quantiles(quantiles).map(drop).map_err(JobError::from)
}

/// Fails unless the options say once which rows to draw: by their number and gap, or by a table.
pub(super) fn check_steps(
    steps: Option<usize>,
    every: Option<f64>,
    has_table: bool,
) -> JobResult<()> {
    require(steps != Some(0), "the number of steps", "at least 1", 0)?;
    if let Some(gap) = every {
        require(gap > 0.0 && gap.is_finite(), "the time between rows", "positive", gap)?;
    }
    match (steps, every, has_table) {
        (None, _, false) => fail!("nothing says which rows to draw; pass `steps` or `covariates`"),
        (_, Some(_), true) => fail!("the covariates give the rows' times; drop `every`"),
        _ => Ok(()),
    }
}

pub(super) fn check_every(every: Option<f64>, model: &Description) -> JobResult<()> {
    if every.is_some() && model.timing().is_none() {
        return fail!("`every` needs a model with a [time] section; this one takes one step a row");
    }
    Ok(())
}

pub(super) fn no_rows() -> JobError {
    JobError::new(ErrorKind::Setting, message!("the data has no rows; check the file"))
}

/// How to go on with a `kind` of work that was stopped.
pub(super) fn how_to_continue(checkpoint: Option<&Path>, kind: &str) -> Message {
    match checkpoint {
        Some(path) => message!("continue with {}", Message::valued("resume", path.display())),
        None => message!("`checkpoint FILE` would let a {} continue", kind),
    }
}

/// The `error` of a job that may have saved a checkpoint, or `resumed` one.
pub(super) fn saving_error(error: Error, resumed: Option<&Path>) -> JobError {
    match (error, resumed) {
        (Error::Io { path, source }, resumed) if resumed != Some(&path) => {
            JobError::writing(path.display(), &source)
        }
        (error, Some(path)) => JobError::resuming(path, error),
        (error, None) => error.into(),
    }
}

/// The threads of all the ranks.
pub(super) fn all_threads(settings: &Settings) -> usize {
    settings.ranks.gather("threads", rayon::current_num_threads()).into_iter().sum()
}

/// The digest of a run, from those of its series.
pub(super) fn joined_digest(parts: impl Iterator<Item = u64>) -> u64 {
    const ODD_MIXER: u64 = 0x9e37_79b9_7f4a_7c15;
    parts.reduce(|all, part| all.rotate_left(1).wrapping_mul(ODD_MIXER) ^ part).unwrap_or(0)
}
