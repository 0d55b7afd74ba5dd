//! A filter with a request's settings and warnings, whose rows come one at a time.

use super::desk::digest_text;
use super::notes::{OnlineNote, StoredTally, encode};
use super::request::Setup;
use crate::data::calendar::Calendar;
use crate::data::pacing::{Pacing, Remark};
use crate::data::rows::Listener;
use crate::data::times::TimeColumn;
use crate::load::Loader;
use moesmc::jobs::internal::{Bookmark, Row, Tally, fail, message};
use moesmc::jobs::{ErrorKind, JobError, JobResult, JobWarning, WarningKind};
use moesmc::{Filter, Model, Step};
use std::path::{Path, PathBuf};

/// The filter that the job `filter` would run.
pub struct Online {
    setup: Setup,
    resume: Option<PathBuf>,
    filter: Filter<Box<dyn Model>>,
    states: Vec<String>,
    kept: Kept,
    /// How things stood before the last step.
    before: Option<(Bookmark, Kept)>,
}

/// The first row's time, which settles how all are read.
#[derive(Clone, PartialEq)]
struct FirstTime {
    text: String,
    is_read_as_in_files: bool,
}

/// What it keeps of its rows beside the filter.
#[derive(Clone)]
struct Kept {
    /// If the model has a `[time]` section.
    times: Option<TimeColumn>,
    first_time: Option<FirstTime>,
    pacing: Pacing,
    tally: Tally,
}

/// The time that `text` spells, as a number or as a date.
fn read_time(times: &mut TimeColumn, text: &str) -> JobResult<f64> {
    let number = || text.parse().map_err(|_| message!("is not a number"));
    let time = times.read(text).and_then(|date| date.map_or_else(number, Ok));
    time.map_err(|cause| JobError::new(ErrorKind::Data, message!("the time '{}' {}", text, cause)))
}

impl FirstTime {
    /// The column of times that starts with it.
    fn column(&self, calendar: Calendar) -> JobResult<TimeColumn> {
        let mut times = match self.is_read_as_in_files {
            true => TimeColumn::new(calendar, None, &[&self.text]),
            false => TimeColumn::new(calendar.starting_in_utc(), None, &[]),
        };
        read_time(&mut times, &self.text).map(|_| times)
    }
}

/// The tally and the first time in the `note` of the checkpoint at `path`.
fn read_note(note: &[u8], path: &Path) -> JobResult<(Tally, Option<FirstTime>)> {
    let restored = serde_json::from_slice(note).ok().and_then(|note: OnlineNote| {
        let is_read_as_in_files = note.reads_times_as_files_do;
        let first_time = note.first_time.map(|text| FirstTime { text, is_read_as_in_files });
        Some((note.warned.restore()?, first_time))
    });
    let foreign = || message!("{} was not saved by an online filter", path.display());
    restored.ok_or_else(|| JobError::new(ErrorKind::Checkpoint, foreign()))
}

impl Online {
    /// Starts the filter, or resumes it from a checkpoint.
    pub fn new(setup: Setup, resume: Option<PathBuf>) -> JobResult<Self> {
        Self::open(setup, resume, None)
    }

    fn open(
        setup: Setup,
        resume: Option<PathBuf>,
        first_time: Option<FirstTime>,
    ) -> JobResult<Self> {
        let (problem, settings) = (setup.problem()?, setup.settings()?);
        let (description, calendar) = (problem.description()?, Calendar::of(problem.file())?);
        let times = match (description.timing(), &first_time) {
            (None, _) => None,
            (Some(_), None) => Some(TimeColumn::new(calendar, None, &[])),
            (Some(_), Some(first)) => Some(first.column(calendar)?),
        };
        let calendar = times.as_ref().map_or(calendar, |times| times.calendar);
        let loader = Loader { format: &setup.format, listener: Listener::new(&()) };
        let model =
            loader.complete(problem, calendar, None, setup.covariate_table.as_ref())?.model()?;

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
        let pacing = Pacing::new(description.timing(), false, false).after(filter.last_time());
        let (states, kept) =
            (description.state_names().to_vec(), Kept { times, first_time, pacing, tally });
        Ok(Self { setup, resume, filter, states, kept, before: None })
    }

    /// Takes one row, and returns the step with its warnings. `covariates` do not include the
    /// `time`, which is a number or a date. A failed step changes nothing.
    pub fn step(
        &mut self,
        observation: &[f64],
        covariates: &[f64],
        time: Option<&str>,
    ) -> JobResult<(Step, Vec<JobWarning>)> {
        let first = time.map(|text| FirstTime { text: text.into(), is_read_as_in_files: true });
        if self.filter.time() == 0 && self.kept.times.is_some() && self.kept.first_time != first {
            *self = Self::open(self.setup.clone(), self.resume.clone(), first)?;
        }
        let mut kept = self.kept.clone();
        let now = match (&mut kept.times, time) {
            (Some(times), Some(text)) => Some(read_time(times, text)?),
            (Some(_), None) => {
                return fail!("the model has a [time] section; give each row's time");
            }
            (None, Some(_)) => return fail!("the model takes one step a row; give it no time"),
            (None, None) => None,
        };
        let (observation, covariates) =
            (observation.to_vec(), [now.as_slice(), covariates].concat());
        let mut row = Row { index: self.filter.time(), observation, covariates, ..Row::default() };
        let bookmark = self.filter.bookmark(self.before.take().map(|before| before.0));
        let step = self.filter.step_with(&row.observation, &row.covariates)?;

        let place = || time.map_or(format!("row {}", step.time), |time| format!("time {time}"));
        if let Some(Remark::Doubt(doubt)) = time.and_then(|it| kept.pacing.add(&row, it, place)) {
            row.warnings.push(JobWarning::new(WarningKind::Data, doubt).in_row(row.place()));
        }
        let warnings = kept.tally.add(&row, &step, &self.states, place).to_vec();
        self.before = Some((bookmark, std::mem::replace(&mut self.kept, kept)));
        Ok((step, warnings))
    }

    /// Takes the last step back, if it has had more than this many `rows`.
    pub fn go_back_to(&mut self, rows: usize) {
        if let Some((bookmark, kept)) = self.before.take_if(|_| self.filter.time() == rows + 1) {
            self.filter.go_back(bookmark);
            self.kept = kept;
        }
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
        let first = self.kept.first_time.as_ref().filter(|_| self.filter.time() > 0);
        let note = OnlineNote {
            warned: StoredTally::of(&self.kept.tally),
            first_time: first.map(|first| first.text.clone()),
            reads_times_as_files_do: first.is_none_or(|first| first.is_read_as_in_files),
        };
        Ok(self.filter.save(path, &encode(&note)?)?)
    }
}
