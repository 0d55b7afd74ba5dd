//! The job `forecast`.

pub(super) mod draws;
mod future;

use super::columns::{Cell, Columns, Role, Sheet};
use super::estimates::{DEFAULT_QUANTILES, Summary, summary_headings};
use super::job::{Job, check_quantiles, check_steps, names_for, unit_of};
use super::tally::described;
use super::watcher::{Progress, Watcher};
use crate::error::Error;
use crate::filter::settings::Settings;
use crate::forecast::{Forecast, Prediction};
use crate::message::error::{JobError, JobResult, fail};
use crate::message::text::message;
use crate::message::warning::{JobWarning, WarningKind};
use crate::problem::Problem;
use crate::problem::table::{Names, Row, Table, series_of};
use crate::sample::Sample;
use draws::Draws;
use future::Future;

/// The options of [`forecast`]. It needs `steps`, `covariates`, or both.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ForecastOptions {
    /// The particles, which are about the paths in all, the seed and the method.
    pub settings: Settings,
    /// The number of rows ahead; by default, those of `covariates`.
    pub steps: Option<usize>,
    /// Values of the parameters to average over, in place of the problem's own.
    pub draws: Option<Draws>,
    /// The times and covariates of the rows to come.
    pub covariates: Option<Table>,
    /// Without those, the time between them for a model that has times; by default, the data's
    /// usual gap.
    pub every: Option<f64>,
    /// The quantiles of each value in the table: 0.05, 0.5 and 0.95 by default.
    pub quantiles: Vec<f64>,
}

impl Default for ForecastOptions {
    fn default() -> Self {
        let (settings, quantiles) = (Settings::new(), DEFAULT_QUANTILES.into());
        Self { settings, steps: None, draws: None, covariates: None, every: None, quantiles }
    }
}

/// What is to come of one series.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SeriesForecast {
    /// The sampled states and observations of each row.
    pub rows: Vec<Prediction>,
    /// Their labels, if the data's could be carried on.
    pub labels: Option<Vec<String>>,
}

/// What [`forecast`] found.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ForecastResult {
    /// For each row to come: its `step` from 1, any label, and the `mean_`, `sd_` and quantiles of
    /// each state and observation.
    pub table: Columns,
    /// The samples behind that, for each series of the data.
    pub series: Vec<SeriesForecast>,
    /// What the table calls the states. One with an observation's name has `state_` before it.
    pub states: Vec<String>,
    /// What it calls the observations; none if the model cannot draw them.
    pub observations: Vec<String>,
    /// How many of the draws were used, if there were any.
    pub draws: Option<usize>,
    /// The reasons to doubt it.
    pub warnings: Vec<JobWarning>,
}

/// Forecasts the states and the observations after the last row.
pub fn forecast(
    problem: &Problem,
    options: &ForecastOptions,
    watcher: &dyn Watcher,
) -> JobResult<ForecastResult> {
    check_steps(options.steps, options.every, options.covariates.is_some())?;
    let (job, table) = (Job::new(problem, &options.settings, watcher)?, &problem.table);
    check_quantiles(&options.quantiles)?;
    if table.is_empty() {
        return fail!("the data has no rows; check the file, or use `simulate()`");
    }
    let models = match &options.draws {
        Some(draws) => draws.models(problem, job.settings.particles)?,
        None => vec![problem.model()?],
    };
    let futures = table.parts.iter().map(|past| Future::after(past, &job, options));
    let futures = futures.collect::<JobResult<Vec<Future>>>()?;
    let mut warnings: Vec<_> = table.rows().flat_map(|row| row.warnings.clone()).collect();
    if job.model.observer().is_none() {
        let message =
            message!("the model's observations cannot be drawn, so only its states are forecast");
        warnings.push(JobWarning::new(WarningKind::Other, message));
    }

    watcher.progress(Progress::busy("filtering, and simulating onwards"));
    let mut series = Vec::new();
    for (past, Future { covariates, labels }) in table.parts.iter().zip(futures) {
        let settings = job.settings.clone().part(job.settings.part + past[0].series);
        let own: Vec<_> = models.iter().map(|model| unit_of(model, past[0].series)).collect();
        let forecast = Forecast::run(&own, &series_of(past)?, covariates.view(), &settings);
        let forecast = forecast.map_err(|error| placed(error, job.names(), past))?;
        warnings.extend(first_doubt(&forecast, models.len(), &job, past));
        series.push(SeriesForecast { rows: forecast.rows, labels });
    }

    let drawn = series[0].rows[0].observations.as_ref().map_or(0, Sample::dim);
    let named = match &table.names.observations[..] {
        [] => job.description.observation_names(),
        in_the_data => in_the_data,
    };
    let observations = names_for(drawn, named, "y");
    let distinct = |state: &String| {
        if observations.contains(state) { format!("state_{state}") } else { state.clone() }
    };
    let mut result = ForecastResult {
        table: Columns::default(),
        series,
        states: job.states().iter().map(distinct).collect(),
        observations,
        draws: options.draws.as_ref().map(|_| models.len()),
        warnings: job.warn(warnings),
    };
    result.table = tabulate(&result, table, &options.quantiles)?;
    Ok(result)
}

fn tabulate(result: &ForecastResult, data: &Table, quantiles: &[f64]) -> JobResult<Columns> {
    let names = &data.names;
    let is_labelled = names.label != "step" && result.series.iter().all(|it| it.labels.is_some());
    let mut headings: Vec<_> = names.series.iter().map(|name| Role::Label.named(name)).collect();
    headings.push(Role::Ordinal.named("step"));
    headings.extend(is_labelled.then(|| Role::Label.named(&names.label)));
    headings.extend(summary_headings(&result.states, quantiles));
    headings.extend(summary_headings(&result.observations, quantiles));
    let mut table = Columns::default();
    table.start(&headings)?;
    for (past, SeriesForecast { rows, labels }) in data.parts.iter().zip(&result.series) {
        for (ahead, row) in rows.iter().enumerate() {
            let samples = [&row.states].into_iter().chain(&row.observations);
            let summaries = samples.map(|sample| Summary::of(sample, quantiles));
            let summaries = summaries.collect::<Result<Vec<Summary>, Error>>()?;
            let mut cells: Vec<_> =
                names.series.iter().map(|_| Cell::Text(&past[0].series_name)).collect();
            cells.push(Cell::Count(ahead + 1));
            cells.extend(labels.iter().filter(|_| is_labelled).map(|it| Cell::Text(&it[ahead])));
            cells.extend(summaries.iter().flat_map(Summary::cells));
            table.add(&cells)?;
        }
    }
    Ok(table)
}

/// The first doubt about the filters of the `past`, of which there were this many `models`.
fn first_doubt(forecast: &Forecast, models: usize, job: &Job, past: &[Row]) -> Option<JobWarning> {
    let &(time, warning) = forecast.warnings.first()?;
    let share =
        (models > 1).then(|| message!(" (under {} of {} draws)", forecast.warnings.len(), models));
    let place = message!("{}{}", job.names().place(&past[time]), share);
    Some(described(warning, None, job.states(), place)?.in_row(past[time].place()))
}

/// The library's `error` in the forecast that follows `past`.
fn placed(error: Error, names: &Names, past: &[Row]) -> JobError {
    use Error::{Data, Impossible, NotFinite};
    let (Data { step, .. } | Impossible { step, .. } | NotFinite { step, .. }) = error else {
        return error.into();
    };
    match past.get(step) {
        Some(row) => names.blame(row, error),
        None => JobError::from(error).at(message!("{} steps ahead", step + 1 - past.len())),
    }
}
