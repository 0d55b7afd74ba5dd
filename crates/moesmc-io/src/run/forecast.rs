//! A request to `forecast`.

use super::conclusion::Conclusion;
use super::desk::{Desk, Findings};
use super::facts;
use super::request::{Front, Printing, Request};
use crate::data::input::Input;
use crate::output::paths::check_distinct;
use crate::plot::chart::{Chart, GREY, Layer, MOST_SERIES};
use crate::report::fans::with_fans;
use crate::report::page::Report;
use moesmc::Sample;
use moesmc::jobs::internal::{Cell, Row, message, significant};
use moesmc::jobs::{self, Columns, ForecastOptions, ForecastResult, JobResult, SeriesForecast};
use serde_json::{Value, json};
use std::path::PathBuf;
use std::time::Instant;

/// A chart shows this many past rows for each one to come, and at least this many.
const PAST_PER_STEP: usize = 4;
const LEAST_PAST: usize = 60;
/// The most steps, and the most values, that the summary shows.
const SHOWN_STEPS: usize = 12;
const SHOWN_VALUES: usize = 3;

/// Each field is the option of its name.
pub struct ForecastFiles {
    pub draws: Option<Input>,
    pub covariates: Option<Input>,
    pub out: Option<PathBuf>,
}

/// The `options` get their settings from the request, and their tables from the `files`.
pub fn forecast(
    front: &dyn Front,
    request: &Request,
    mut options: ForecastOptions,
    files: &ForecastFiles,
) -> JobResult<Conclusion> {
    let (setup, out) = (&request.setup, files.out.as_deref());
    let mut desk = Desk::new(front, request, &[("out", out)])?;
    let [draws, covariates] = [&files.draws, &files.covariates].map(|it| it.as_ref()?.path());
    check_distinct(
        [("the draws", draws), ("the covariates", covariates)],
        [("out", out), ("report", request.report.as_deref())],
    )?;
    let (problem, settings, mut data) = desk.open_observed()?;
    let (mut problem, format) = (problem.data(data.read_all()?), setup.format.of_another());
    let loader = desk.loader(&format);
    if let Some(input) = &files.draws {
        let (own, draws) = loader.draws(problem, input)?;
        (problem, options.draws) = (own, Some(draws));
    }
    let future = |input| loader.covariates(&problem, input, request.by.as_deref())?.read_all();
    options.settings = settings;
    options.covariates = files.covariates.as_ref().map(future).transpose()?;
    let labels = problem.table().parts().iter().take(1).flatten().map(|row| row.label.as_str());
    if data.calendar.is_guessing(&labels.collect::<Vec<_>>()) {
        front.note(&message!(
            "note: the dates are carried on day first; `dates month-first` overrules that"
        ));
    }
    desk.begin()?;

    let out = desk.or_printed(out, request.report.is_none());
    let (mut destination, started) = (desk.destination(out, true)?, Instant::now());
    let result = jobs::forecast(&problem, &options, front)?;
    let elapsed = started.elapsed();
    front.end();
    result.table.copy_to(&mut destination)?;
    let tables = [("table", destination.finish()?), ("observed", data.observed)];

    let (rows, drawn) =
        (problem.table().len(), options.draws.as_ref().map_or(&[][..], |it| it.names()));
    let mut facts = facts::heading(request, &problem, drawn, (rows, setup.particles()));
    facts.extend(result.draws.map(|count| ("draws", format!("{count} of {}", drawn.join(", ")))));
    let mut report = Report::new("forecast", facts);
    (report.table, report.is_table_printed) = (first_steps(&result)?, desk.has_printed);
    let series = problem.table().parts().iter().zip(&result.series);
    for (past, future) in series.take(MOST_SERIES).filter(|_| desk.has_report()) {
        report.add_rows(charts(&result, &data.names.label, past, future)?);
    }
    let fields = json!({
        "forecast": (request.printing == Printing::Json).then(|| to_json(&result.table)),
        "rows": rows,
        "draws": result.draws,
        "particles": setup.particles(),
        "seed": setup.seed,
    });
    let warnings = &result.warnings;
    let findings = Findings { report, warnings, fields, digest: None, elapsed, interruption: None };
    Ok(desk.conclude(findings)?.holding(tables))
}

/// The first steps of the first observations, or of the states without any.
fn first_steps(result: &ForecastResult) -> JobResult<Vec<Vec<String>>> {
    let names = if result.observations.is_empty() { &result.states } else { &result.observations };
    let names = &names[..names.len().min(SHOWN_VALUES)];
    let keys = result.table.headings().iter().filter(|heading| heading.is_key());
    let values =
        names.iter().flat_map(|name| [format!("mean of {name}"), "5%".into(), "95%".into()]);
    let mut table = vec![keys.clone().map(|key| key.name.clone()).chain(values).collect()];
    let rows = result.series.iter().flat_map(|series| &series.rows);
    for (index, row) in rows.take(SHOWN_STEPS).enumerate() {
        let labels = result.table.cells(index).take(keys.clone().count()).map(|it| it.to_string());
        let sample = row.observations.as_ref().unwrap_or(&row.states);
        let (means, ends) = (sample.mean(), sample.quantiles(&[0.05, 0.95])?);
        let values = (0..names.len()).flat_map(|d| [means[d], ends[[0, d]], ends[[1, d]]]);
        table.push(labels.chain(values.map(|value| significant(value, 4))).collect());
    }
    Ok(table)
}

/// An object for each row.
fn to_json(table: &Columns) -> Vec<Value> {
    let value = |cell| match cell {
        Cell::Number(number) => Value::from(number),
        Cell::Count(count) => count.into(),
        Cell::Text(text) => text.into(),
    };
    let names = || table.iter().map(|(name, _)| name.to_owned());
    let object = |row| Value::Object(names().zip(table.cells(row).map(value)).collect());
    (0..table.len()).map(object).collect()
}

/// A fan for each observation, after its last values, and for each state. The rows' labels have
/// this `heading`.
fn charts(
    result: &ForecastResult,
    heading: &str,
    past: &[Row],
    SeriesForecast { rows, labels, .. }: &SeriesForecast,
) -> JobResult<Vec<Chart>> {
    let shown = &past[past.len().saturating_sub((PAST_PER_STEP * rows.len()).max(LEAST_PAST))..];
    let counted = || (1..=rows.len()).map(|ahead| format!("+{ahead}")).collect();
    let later: Vec<String> = labels.clone().unwrap_or_else(counted);
    let blank = |title: String, name: &str, labels: Vec<String>| {
        Chart::new(&title, heading, name).labelled(labels).of_series(&past[0].series_name)
    };
    let observed = |(k, name): (usize, &String)| {
        let labels = shown.iter().map(|row| row.label.clone()).chain(later.clone()).collect();
        let seen =
            shown.iter().enumerate().map(|(x, row)| (x as f64, row.observation[k])).collect();
        blank(format!("Forecast of {name}"), name, labels).with(Layer::dots("observed", GREY, seen))
    };
    let hidden = |name: &String| blank(format!("Forecast of state {name}"), name, later.clone());
    let observations: Vec<&Sample> = rows.iter().flat_map(|row| &row.observations).collect();
    let states: Vec<&Sample> = rows.iter().map(|row| &row.states).collect();
    let of_observations = result.observations.iter().enumerate().map(observed).collect();
    Ok([
        with_fans(of_observations, &observations, shown.len())?,
        with_fans(result.states.iter().map(hidden).collect(), &states, 0)?,
    ]
    .concat())
}
