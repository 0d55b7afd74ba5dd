//! A filter with the command's settings and warnings, whose rows come one at a time.

use super::{Request, complete, guarded};
use crate::arguments::{self, Command};
use crate::data::{Calendar, Row, TimeColumn};
use crate::failure::{Cause, Failure, Result, fail};
use crate::filter::{Tally, digest};
use crate::job::{self, Prepared};
use moesmc::{Filter, Model, Step};
use rayon::ThreadPool;
use serde::{Deserialize, Serialize};
use std::path::Path;

/// Its note in a checkpoint, as JSON. The fields are part of the format.
#[derive(Clone, Default, Serialize, Deserialize)]
struct Note {
    warned: Tally,
    /// As it was written. Dates may count from it.
    first_time: Option<String>,
}

/// The filter that `moesmc filter` would run.
pub struct Online {
    request: Request,
    filter: Filter<Box<dyn Model>>,
    states: Vec<String>,
    /// If the model has a `[time]` section.
    times: Option<TimeColumn>,
    /// Whether it has a table of covariates, whose dates count as the rows' do.
    is_tabled: bool,
    note: Note,
}

/// The time that `text` spells, as a number or as a date.
fn read_time(times: &mut TimeColumn, text: &str) -> Result<f64> {
    let number = || text.parse().map_err(|_| "is not a number");
    let time = times.date(text).and_then(|date| date.map_or_else(number, Ok));
    time.map_err(|cause| Failure::Message(Cause::Data, format!("the time '{text}' {cause}")))
}

impl Online {
    /// A pool for [`Online::step`], of `threads` threads or one for each core.
    pub fn pool(threads: Option<usize>) -> Result<ThreadPool> {
        job::pool(threads)
    }

    /// Starts the filter of a `request` for `filter`, or resumes it. Its data is not read.
    pub fn new(request: Request) -> Result<Self> {
        Self::open(request, None)
    }

    fn open(request: Request, first_time: Option<String>) -> Result<Self> {
        let (command, host) = request.clone().open()?;
        let Command::Filter(arguments) = command else { return fail("this is not a filter") };
        complete(&host, move || {
            job::on_threads(arguments.job.threads, || Self::build(request, &arguments, first_time))
        })
    }

    fn build(
        request: Request,
        arguments: &arguments::Filter,
        first_time: Option<String>,
    ) -> Result<Self> {
        let job = &arguments.job;
        let Prepared { mut source, model, description, settings, .. } = job.prepare_model()?;

        let calendar = Calendar::of(source.file.as_ref())?;
        let mut times =
            description.timing().map(|_| TimeColumn::new(calendar, None, &[], &mut Vec::new()));
        if let Some((times, first)) = times.as_mut().zip(first_time.as_ref()) {
            read_time(times, first)?;
        }
        let calendar = times.as_ref().map_or(calendar, |times| times.calendar);
        let is_tabled =
            source.load_table(job.model.covariate_table.as_deref(), &job.format, calendar)?;
        let model = if is_tabled { source.build([])? } else { model };

        let (filter, note) = match &arguments.survival.resume {
            None => (
                Filter::new(model, &settings)?,
                Note { first_time: first_time.clone(), ..Note::default() },
            ),
            Some(path) => {
                let (filter, note) = Filter::resume(model, &settings, path)?;
                let foreign = format!("{} was not saved by an online filter", path.display());
                let note = serde_json::from_slice(&note);
                (filter, note.map_err(|_| Failure::Message(Cause::Checkpoint, foreign))?)
            }
        };
        // Only the checkpoint could say what its dates count from.
        if first_time.is_none() && note.first_time.is_some() {
            drop(filter);
            return Self::build(request, arguments, note.first_time);
        }
        let states = description.state_names().to_vec();
        Ok(Self { request, filter, states, times, is_tabled, note })
    }

    /// Takes one row, and returns the step with its warnings. `covariates` do not include the
    /// `time`, which is a number or a date. A failed step changes nothing.
    pub fn step(
        &mut self,
        observation: &[f64],
        covariates: &[f64],
        time: Option<&str>,
    ) -> Result<(Step, Vec<String>)> {
        let is_first = self.filter.time() == 0;
        let first_time = time.map(str::to_owned);
        if is_first && self.is_tabled && self.note.first_time != first_time {
            *self = Self::open(self.request.clone(), first_time.clone())?;
        }
        let mut times = self.times.clone();
        let now = match (&mut times, time) {
            (Some(times), Some(text)) => Some(read_time(times, text)?),
            (Some(_), None) => return fail("the model has a [time] section; give each row's time"),
            (None, Some(_)) => return fail("the model takes one step a row; give it no time"),
            (None, None) => None,
        };
        let covariates = [now.as_slice(), covariates].concat();
        let step = guarded(|| Ok(self.filter.step_with(observation, &covariates)?))?;
        self.times = times;
        if is_first {
            self.note.first_time = first_time;
        }
        let row = Row { observation: observation.to_vec(), ..Row::default() };
        let place = || time.map_or(format!("row {}", step.time), |time| format!("time {time}"));
        let warnings = self.note.warned.add(&row, &step, &self.states, place).to_vec();
        Ok((step, warnings))
    }

    /// The library's filter.
    pub fn filter(&self) -> &Filter<Box<dyn Model>> {
        &self.filter
    }

    /// As the command prints it.
    pub fn digest(&self) -> String {
        digest([self.filter.digest()].into_iter())
    }

    /// Writes a checkpoint for a request with `--resume`.
    pub fn save(&self, path: &Path) -> Result<()> {
        let note = serde_json::to_vec(&self.note)
            .map_err(|error| Failure::writing(path.display(), &error.into()))?;
        Ok(self.filter.save(path, &note)?)
    }
}
