//! The job `simulate`.

use super::columns::{Cell, Columns, Role, Sheet};
use super::estimates::numbers;
use super::job::{Job, check_every, check_steps, names_for};
use super::watcher::Watcher;
use crate::error::Error;
use crate::filter::settings::Settings;
use crate::interface::model::Model;
use crate::interface::simulator::Simulator;
use crate::message::error::{JobError, JobResult, cause_of, fail};
use crate::message::warning::JobWarning;
use crate::problem::Problem;
use crate::problem::table::{Feed, Names, Table};

/// The options of [`simulate`]. It needs `steps`, `covariates`, or both.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct SimulateOptions {
    /// The seed, 0 by default.
    pub seed: u64,
    /// The number of rows; by default, those of `covariates`.
    pub steps: Option<usize>,
    /// The rows' times and covariates. Each series of a panel is drawn by itself.
    pub covariates: Option<Table>,
    /// Without those, the time between rows for a model that has times, 1 by default.
    pub every: Option<f64>,
    /// Whether the table has the hidden states too.
    pub states: bool,
}

/// What [`simulate`] drew.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SimulateResult {
    /// For each row: its time or else `t`, its covariates, any states, and its observations.
    pub table: Columns,
    /// The reasons to doubt it.
    pub warnings: Vec<JobWarning>,
}

/// Draws states and observations from the problem's model. Its data is not used.
pub fn simulate(
    problem: &Problem,
    options: &SimulateOptions,
    watcher: &dyn Watcher,
) -> JobResult<SimulateResult> {
    let mut table = Columns::default();
    let warnings = simulate_into(problem, None, options, &mut table, watcher)?;
    Ok(SimulateResult { table, warnings })
}

/// [`simulate`], with its table sent to `sheet`. The rows of the options' `covariates` may come
/// from a `feed`, if they are one series.
pub fn simulate_into(
    problem: &Problem,
    feed: Option<&mut dyn Feed>,
    options: &SimulateOptions,
    sheet: &mut dyn Sheet,
    watcher: &dyn Watcher,
) -> JobResult<Vec<JobWarning>> {
    check_steps(options.steps, options.every, options.covariates.is_some())?;
    // The units are those of the rows to draw.
    let problem = &problem.clone().data(options.covariates.clone().unwrap_or_default());
    let job = Job::new(problem, &Settings::new(), watcher)?;
    check_model(&job, options)?;
    let mut writer = Writer {
        job: &job,
        options,
        simulator: Simulator::new(job.model_of(0), options.seed)?,
        sheet,
        has_started: false,
        is_timed: job.description.timing().is_some(),
        warnings: Vec::new(),
    };
    match (&options.covariates, feed) {
        (None, _) => writer.even()?,
        (Some(table), Some(feed)) => writer.following(&table.names, feed)?,
        (Some(table), None) if table.is_empty() => {
            writer.following(&table.names, &mut [].iter())?
        }
        (Some(Table { names, parts }), None) => {
            for rows in parts {
                writer.simulator.restart_with(job.model_of(rows[0].series))?;
                writer.following(names, &mut rows.iter())?;
            }
        }
    }
    let description = &job.description;
    writer.start(description.covariate_names().len(), description.observation_names().len())?;
    Ok(writer.warnings)
}

/// Fails unless the model can be simulated with what the options give.
fn check_model(job: &Job, options: &SimulateOptions) -> JobResult<()> {
    check_every(options.every, &job.description)?;
    let Some(file) = job.problem.file() else { return Ok(()) };
    file.check_simulation()?;
    let times: Vec<&str> = job.description.timing().map(|it| it.column()).into_iter().collect();
    match (&options.covariates, file.check_covariates(&times)) {
        (None, Err(error)) => {
            fail!("{} (if it is a covariate, pass its data with `covariates`)", cause_of(&error))
        }
        _ => Ok(()),
    }
}

/// A simulator, and the table that its rows go to.
struct Writer<'a> {
    job: &'a Job<'a>,
    options: &'a SimulateOptions,
    simulator: Simulator<&'a dyn Model>,
    sheet: &'a mut dyn Sheet,
    has_started: bool,
    /// A model's own time is its first covariate, and labels the rows.
    is_timed: bool,
    warnings: Vec<JobWarning>,
}

impl Writer<'_> {
    fn states(&self) -> &[String] {
        if self.options.states { self.job.states() } else { &[] }
    }

    /// Heads the table, once. Only a row shows how many values a model has that does not name them.
    fn start(&mut self, covariates: usize, observations: usize) -> JobResult<()> {
        if std::mem::replace(&mut self.has_started, true) {
            return Ok(());
        }
        let description = &self.job.description;
        let series = self.options.covariates.as_ref().and_then(|table| table.names.series.clone());
        let keys = 1 + usize::from(series.is_some());
        let names = (series.into_iter())
            .chain((!self.is_timed).then(|| "t".into()))
            .chain(names_for(covariates, description.covariate_names(), "covariate"))
            .chain(self.states().to_vec())
            .chain(names_for(observations, description.observation_names(), "y"));
        let role = |place| if place < keys { Role::Label } else { Role::Number };
        let headings = names.enumerate().map(|(place, name)| role(place).named(name));
        self.sheet.start(&headings.collect::<Vec<_>>())
    }

    /// Draws a row, and writes it after its `labels`. `blame` names the row in a model's error.
    fn row(
        &mut self,
        labels: &[&str],
        covariates: &[f64],
        blame: impl FnOnce(Error) -> JobError,
    ) -> JobResult<()> {
        let (state, observation) = self.simulator.step(covariates).map_err(blame)?;
        self.job.check_going()?;
        self.start(covariates.len(), observation.len())?;
        let mut cells: Vec<Cell> = labels.iter().map(|label| Cell::Text(label)).collect();
        cells.extend(numbers(&covariates[usize::from(self.is_timed)..]));
        cells.extend(numbers(state.iter().take(self.states().len()).chain(&observation)));
        self.sheet.add(&cells)
    }

    /// Rows a step apart, or at even times after the model's start.
    fn even(&mut self) -> JobResult<()> {
        let (job, every) = (self.job, self.options.every.unwrap_or(1.0));
        let labeller = &job.problem.labeller;
        let dates = labeller.onward(&[], Some(every));
        for index in 0..self.options.steps.unwrap_or(0) {
            let Some(timeline) = job.description.timing() else {
                self.row(&[&index.to_string()], &[], JobError::from)?;
                continue;
            };
            let time = match timeline.start_time() {
                Some(start) => start + every * (index + 1) as f64,
                None => every * index as f64,
            };
            let Some(label) = dates.as_ref().map_or(labeller.text(time), |it| it(index + 1)) else {
                return fail!("the dates run out of range; lower `steps` or `every`");
            };
            let time = labeller.time_of(&label).unwrap_or(time);
            self.row(&[&label], &[time], JobError::from)?;
        }
        Ok(())
    }

    /// One series, with the rows of `feed`.
    fn following(&mut self, names: &Names, feed: &mut dyn Feed) -> JobResult<()> {
        let steps = self.options.steps;
        for index in 0..steps.unwrap_or(usize::MAX) {
            let Some(row) = feed.next_row()? else {
                self.job.check_going()?;
                return steps.map_or(Ok(()), |_| {
                    fail!("the covariates end after {} rows; lower `steps`", index)
                });
            };
            self.warnings.extend(self.job.warn(row.warnings.clone()));
            let label = if self.is_timed { &row.label } else { &index.to_string() };
            let series = names.series.as_ref().map(|_| row.series_name.as_str());
            let labels: Vec<&str> = series.into_iter().chain([label.as_str()]).collect();
            self.row(&labels, &row.covariates, |error| names.blame(&row, error))?;
        }
        Ok(())
    }
}
