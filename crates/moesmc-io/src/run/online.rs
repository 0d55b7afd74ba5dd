//! A filter with a request's settings and warnings, whose rows come one at a time.

use super::desk::digest_text;
use super::notes::{OnlineNote, StoredTally, encode};
use super::request::Setup;
use crate::data::rows::Listener;
use crate::data::times::{Calendar, TimeColumn};
use crate::load::Loader;
use moesmc::jobs::internal::{Row, Tally, fail, message};
use moesmc::jobs::{ErrorKind, JobError, JobResult, JobWarning};
use moesmc::{Filter, Model, Step};
use std::path::{Path, PathBuf};

/// The filter that the job `filter` would run.
pub struct Online {
    setup: Setup,
    resume: Option<PathBuf>,
    filter: Filter<Box<dyn Model>>,
    states: Vec<String>,
    /// If the model has a `[time]` section.
    times: Option<TimeColumn>,
    /// As it was written. A table of covariates may count its dates from it.
    first_time: Option<String>,
    tally: Tally,
}

/// The time that `text` spells, as a number or as a date.
fn read_time(times: &mut TimeColumn, text: &str) -> JobResult<f64> {
    let number = || text.parse().map_err(|_| message!("is not a number"));
    let time = times.date(text).and_then(|date| date.map_or_else(number, Ok));
    time.map_err(|cause| JobError::new(ErrorKind::Data, message!("the time '{}' {}", text, cause)))
}

/// The tally and the first time in the `note` of the checkpoint at `path`.
fn read_note(note: &[u8], path: &Path) -> JobResult<(Tally, Option<String>)> {
    let read = serde_json::from_slice(note).ok();
    let restored =
        read.and_then(|note: OnlineNote| Some((note.warned.restore()?, note.first_time)));
    let foreign = || message!("{} was not saved by an online filter", path.display());
    restored.ok_or_else(|| JobError::new(ErrorKind::Checkpoint, foreign()))
}

impl Online {
    /// Starts the filter, or resumes it from a checkpoint.
    pub fn new(setup: Setup, resume: Option<PathBuf>) -> JobResult<Self> {
        Self::open(setup, resume, None)
    }

    fn open(setup: Setup, resume: Option<PathBuf>, first_time: Option<String>) -> JobResult<Self> {
        let (problem, settings) = (setup.problem()?, setup.settings()?);
        let (description, calendar) = (problem.model()?.describe(), Calendar::of(problem.file())?);
        let mut times =
            description.timing().map(|_| TimeColumn::new(calendar, None, &[], &mut Vec::new()));
        if let Some((times, first)) = times.as_mut().zip(first_time.as_ref()) {
            read_time(times, first)?;
        }
        let calendar = times.as_ref().map_or(calendar, |times| times.calendar);
        let loader = Loader { format: &setup.format, listener: Listener::new(&()) };
        let model = loader.complete(problem, calendar, setup.covariate_table.as_ref())?.model()?;

        let (filter, (tally, saved_time)) = match &resume {
            None => (Filter::new(model, &settings)?, (Tally::default(), None)),
            Some(path) => {
                let (filter, note) = Filter::resume(model, &settings, path)?;
                (filter, read_note(&note, path)?)
            }
        };
        // Only the checkpoint could say what its dates count from.
        if first_time.is_none() && saved_time.is_some() {
            drop(filter);
            return Self::open(setup, resume, saved_time);
        }
        let states = description.state_names().to_vec();
        Ok(Self { setup, resume, filter, states, times, first_time, tally })
    }

    /// Takes one row, and returns the step with its warnings. `covariates` do not include the
    /// `time`, which is a number or a date. A failed step changes nothing.
    pub fn step(
        &mut self,
        observation: &[f64],
        covariates: &[f64],
        time: Option<&str>,
    ) -> JobResult<(Step, Vec<JobWarning>)> {
        let (is_first, first_time) = (self.filter.time() == 0, time.map(str::to_owned));
        if is_first && self.setup.covariate_table.is_some() && self.first_time != first_time {
            *self = Self::open(self.setup.clone(), self.resume.clone(), first_time.clone())?;
        }
        let mut times = self.times.clone();
        let now = match (&mut times, time) {
            (Some(times), Some(text)) => Some(read_time(times, text)?),
            (Some(_), None) => {
                return fail!("the model has a [time] section; give each row's time");
            }
            (None, Some(_)) => return fail!("the model takes one step a row; give it no time"),
            (None, None) => None,
        };
        let step = self.filter.step_with(observation, &[now.as_slice(), covariates].concat())?;
        self.times = times;
        if is_first {
            self.first_time = first_time;
        }
        let row = Row { index: step.time, observation: observation.to_vec(), ..Row::default() };
        let place = || time.map_or(format!("row {}", step.time), |time| format!("time {time}"));
        Ok((step, self.tally.add(&row, &step, &self.states, place).to_vec()))
    }

    /// The library's filter.
    pub fn filter(&self) -> &Filter<Box<dyn Model>> {
        &self.filter
    }

    /// As a summary shows it.
    pub fn digest(&self) -> String {
        digest_text(self.filter.digest())
    }

    /// Writes a checkpoint to resume from.
    pub fn save(&self, path: &Path) -> JobResult<()> {
        let (warned, first_time) = (StoredTally::of(&self.tally), self.first_time.clone());
        Ok(self.filter.save(path, &encode(&OnlineNote { warned, first_time })?)?)
    }
}
