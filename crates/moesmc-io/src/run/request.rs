//! What a front end asks for, and what it must offer.

use super::method::Method;
use crate::data::input::Input;
use crate::format::Format;
use crate::output::paths::is_standard;
use moesmc::jobs::internal::{DEFAULT_PARTICLES, Wording};
use moesmc::jobs::{ErrorKind, JobError, JobResult, Problem, Watcher};
use moesmc::ranks::Communicator;
use moesmc::{ModelFile, Settings};
use std::path::{Path, PathBuf};
use std::sync::Arc;

/// What messages call a model that is given as text.
pub const TEXT_NAME: &str = "the model";

/// A parameter's value as a user writes it: a number, or an expression of numbers such as `1 / 7`.
pub fn constant(text: &str) -> Option<f64> {
    text.trim().parse().ok().or_else(|| moesmc_lang::constant(text).ok())
}

/// The command or the Python package.
pub trait Front: Watcher {
    fn wording(&self) -> &dyn Wording;

    /// The ranks that share the request. Each runs all of it, and only the leader writes.
    fn communicator(&self) -> Option<Arc<dyn Communicator>> {
        None
    }

    /// The inputs are open, and from now on a stop must be orderly.
    fn begin(&self) {}

    /// The job has ended, and its results are about to be written.
    fn end(&self) {}

    /// What repeats the run, for a report.
    fn command_line(&self) -> Option<String> {
        None
    }
}

#[derive(Clone)]
pub enum ModelSource {
    /// A built-in model, or a file.
    Named(String),
    /// A file's text, and what a summary calls it.
    Text { text: String, title: String },
}

/// A model, and how to run it.
#[derive(Clone)]
pub struct Setup {
    pub model: ModelSource,
    pub set: Vec<(String, f64)>,
    pub per_unit: Vec<String>,
    pub covariate_table: Option<Input>,
    pub format: Format,
    pub seed: u64,
    pub particles: Option<usize>,
    pub method: Method,
}

impl Setup {
    /// The problem, without any of its tables.
    pub fn problem(&self) -> JobResult<Problem> {
        let problem = match &self.model {
            ModelSource::Named(name) => Problem::open(name)?,
            ModelSource::Text { text, .. } => ModelFile::parse(TEXT_NAME, text)?.into(),
        };
        let problem = self.per_unit.iter().try_fold(problem, |problem, it| problem.per_unit(it))?;
        self.set.iter().try_fold(problem, |problem, (name, value)| problem.set(name, *value))
    }

    pub(super) fn particles(&self) -> usize {
        self.particles.unwrap_or(DEFAULT_PARTICLES)
    }

    pub(super) fn settings(&self) -> JobResult<Settings> {
        Ok(self.method.settings()?.particles(self.particles()).seed(self.seed))
    }

    pub(super) fn model_path(&self) -> Option<&Path> {
        match &self.model {
            ModelSource::Named(name) => Some(Path::new(name)),
            ModelSource::Text { .. } => None,
        }
    }

    pub(super) fn table_path(&self) -> Option<&Path> {
        self.covariate_table.as_ref()?.path()
    }
}

/// What the front end itself puts on standard output.
#[derive(Clone, Copy, PartialEq)]
pub enum Printing {
    /// A summary, or else the job's table if that is all that is asked for.
    Summary,
    Json,
    /// It takes the tables in memory.
    Nothing,
}

/// What every job on a series is given.
#[derive(Clone)]
pub struct Request {
    pub setup: Setup,
    pub data: Input,
    /// The columns to observe, and the one that names each row's series.
    pub columns: Vec<String>,
    pub by: Option<String>,
    pub report: Option<PathBuf>,
    pub printing: Printing,
}

impl Request {
    /// The outcome of a `job` that may resume a checkpoint. Release 0.2.0 read a start without a
    /// zone as UTC, and a run that began so must go on so.
    pub(super) fn resuming<T>(&self, job: impl Fn(&Self) -> JobResult<T>) -> JobResult<T> {
        let is_refusal =
            |error: &JobError| matches!(error.kind(), ErrorKind::Checkpoint | ErrorKind::Data);
        let starts_at_date =
            |problem: Problem| problem.file().is_some_and(|it| it.start_date().is_some());
        match job(self) {
            Err(error)
                if error.kind() == ErrorKind::Checkpoint
                    && !self.data.path().is_some_and(is_standard)
                    && self.setup.problem().is_ok_and(starts_at_date) =>
            {
                let mut earlier = self.clone();
                earlier.setup.format.starts_in_utc = true;
                job(&earlier).map_err(|second| if is_refusal(&second) { error } else { second })
            }
            outcome => outcome,
        }
    }
}
