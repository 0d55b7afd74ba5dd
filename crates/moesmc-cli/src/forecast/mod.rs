//! `moesmc forecast`.

mod inputs;

use crate::console::{self, significant};
use crate::data::{Data, Row, by_series, series};
use crate::failure::{Failure, Result, fail};

use crate::output::{
    OutputFile, Report, Summaries, Trace, check_distinct, is_standard, text, with_fans,
};
use crate::plot::{Chart, GREY, Layer};
use crate::{arguments, signals};
use inputs::{Future, drawn_models, futures};
use moesmc::{Forecast, Prediction, Sample};
use serde_json::{Map, Value, json};
use std::path::Path;
use std::time::Instant;

/// A chart shows this many past rows for each one to come, and at least this many.
const PAST_PER_STEP: usize = 4;
const LEAST_PAST: usize = 60;
/// The most steps, and the most values, that the summary shows.
const SHOWN_STEPS: usize = 12;
const SHOWN_VALUES: usize = 3;

/// One series, and what is to come of it.
struct Part {
    past: Vec<Row>,
    future: Future,
    forecast: Forecast,
}

/// The forecasts of every series, and the names of their values.
struct Results<'a> {
    data: &'a Data,
    parts: Vec<Part>,
    states: Vec<String>,
    /// None if the model cannot draw them.
    observations: &'a [String],
    quantiles: &'a [f64],
}

impl Results<'_> {
    /// A row's samples, each with the names of its values.
    fn named<'a>(
        &'a self,
        row: &'a Prediction,
    ) -> impl Iterator<Item = (Summaries<'a>, &'a Sample)> {
        let samples =
            [(&self.states[..], Some(&row.states)), (self.observations, row.observations.as_ref())];
        samples.into_iter().filter_map(|(names, sample)| {
            Some((Summaries { names, quantiles: self.quantiles }, sample?))
        })
    }

    fn is_labelled(&self) -> bool {
        self.data.label_name != "step" && self.parts.iter().all(|part| part.future.labels.is_some())
    }

    fn label_headings(&self) -> Vec<String> {
        let label = self.is_labelled().then(|| self.data.label_name.clone());
        self.data.series_heading.clone().into_iter().chain(["step".into()]).chain(label).collect()
    }

    /// Every row to come, with the cells that say which it is.
    fn rows(&self) -> impl Iterator<Item = (Vec<String>, &Prediction)> {
        self.parts.iter().flat_map(move |part| {
            part.forecast.rows.iter().enumerate().map(move |(ahead, row)| {
                let series =
                    self.data.series_heading.as_ref().map(|_| part.past[0].series_name.clone());
                let label = part
                    .future
                    .labels
                    .as_ref()
                    .filter(|_| self.is_labelled())
                    .map(|labels| labels[ahead].clone());
                (series.into_iter().chain([(ahead + 1).to_string()]).chain(label).collect(), row)
            })
        })
    }

    fn write(&self, mut file: OutputFile) -> Result<()> {
        let mut header: Vec<String> = self.label_headings().iter().map(|it| text(it)).collect();
        self.named(&self.parts[0].forecast.rows[0])
            .for_each(|(columns, _)| header.extend(columns.headings()));
        file.row(header)?;
        for (labels, row) in self.rows() {
            let mut cells: Vec<String> = labels.iter().map(|label| text(label)).collect();
            for (columns, sample) in self.named(row) {
                cells.extend(columns.cells(sample)?);
            }
            file.row(cells)?;
        }
        file.finish()
    }

    /// The first steps of the first observations, or of the states without any.
    fn table(&self) -> Result<Vec<Vec<String>>> {
        let names = if self.observations.is_empty() { &self.states[..] } else { self.observations };
        let names = &names[..names.len().min(SHOWN_VALUES)];
        let headings =
            names.iter().flat_map(|name| [format!("mean of {name}"), "5%".into(), "95%".into()]);
        let mut table = vec![self.label_headings().into_iter().chain(headings).collect()];
        for (labels, row) in self.rows().take(SHOWN_STEPS) {
            let sample = row.observations.as_ref().unwrap_or(&row.states);
            let (means, ends) = (sample.mean(), sample.quantiles(&[0.05, 0.95])?);
            let values = (0..names.len()).flat_map(|d| [means[d], ends[[0, d]], ends[[1, d]]]);
            table.push(
                labels.into_iter().chain(values.map(|value| significant(value, 4))).collect(),
            );
        }
        Ok(table)
    }

    fn json(&self) -> Result<Vec<Value>> {
        let of_row = |(labels, row): (Vec<String>, &Prediction)| {
            let mut fields: Map<String, Value> = self
                .label_headings()
                .into_iter()
                .zip(labels.into_iter().map(Value::from))
                .collect();
            fields["step"] =
                fields["step"].as_str().and_then(|step| step.parse::<usize>().ok()).into();
            for (columns, sample) in self.named(row) {
                let values = columns.cells(sample)?.map(|cell| cell.parse::<f64>().ok().into());
                fields.extend(columns.headings().zip(values));
            }
            Ok(Value::Object(fields))
        };
        self.rows().map(of_row).collect()
    }

    /// A fan for each observation, after its last values, and for each state.
    fn charts(&self, Part { past, future, forecast }: &Part) -> Result<Vec<Chart>> {
        let steps = forecast.rows.len();
        let shown = &past[past.len().saturating_sub((PAST_PER_STEP * steps).max(LEAST_PAST))..];
        let later = future
            .labels
            .clone()
            .unwrap_or_else(|| (1..=steps).map(|ahead| format!("+{ahead}")).collect());
        let blank = |title: String, name: &str, labels: Vec<String>| {
            Chart::new(&title, &self.data.label_name, name)
                .labelled(labels)
                .of_series(&past[0].series_name)
        };
        let observed = |(k, name): (usize, &String)| {
            let labels = shown.iter().map(|row| row.label.clone()).chain(later.clone()).collect();
            let seen =
                shown.iter().enumerate().map(|(x, row)| (x as f64, row.observation[k])).collect();
            blank(format!("Forecast of {name}"), name, labels)
                .with(Layer::dots("observed", GREY, seen))
        };
        let hidden =
            |name: &String| blank(format!("Forecast of state {name}"), name, later.clone());
        let observations: Vec<&Sample> =
            forecast.rows.iter().filter_map(|row| row.observations.as_ref()).collect();
        let states: Vec<&Sample> = forecast.rows.iter().map(|row| &row.states).collect();
        Ok([
            with_fans(
                self.observations.iter().enumerate().map(observed).collect(),
                &observations,
                shown.len(),
            )?,
            with_fans(self.states.iter().map(hidden).collect(), &states, 0)?,
        ]
        .concat())
    }

    /// The first doubt about each series' filters, of which there were this many `models`.
    fn warnings(&self, models: usize) -> impl Iterator<Item = String> {
        self.parts.iter().filter_map(move |part| {
            let (time, warning) = part.forecast.warnings.first()?;
            let share = if models > 1 {
                format!(" (under {} of {models} draws)", part.forecast.warnings.len())
            } else {
                String::new()
            };
            Some(format!("at {}, {warning}{share}", self.data.place(&part.past[*time])))
        })
    }
}

/// The library's `error` in the forecast that follows `past`.
fn placed(error: moesmc::Error, data: &Data, past: &[Row]) -> Failure {
    use moesmc::Error::{Data, Impossible, NotFinite};
    let (Data { step, .. } | Impossible { step, .. } | NotFinite { step, .. }) = error else {
        return error.into();
    };
    let place = past
        .get(step)
        .map_or_else(|| format!("{} steps ahead", step + 1 - past.len()), |row| data.place(row));
    Failure::at(&place, error)
}

pub fn run(arguments: &arguments::Forecast) -> Result<()> {
    let job = &arguments.job;
    let out = ("--out", arguments.out.as_deref());
    let is_printed = job.check_outputs(&[out])?;
    let inputs = [
        ("the draws", arguments.draws.as_deref()),
        ("the covariates", arguments.covariates.as_deref()),
    ];
    check_distinct(inputs, [out, ("--report", job.report.as_deref())])?;
    let (prepared, mut data) = job.prepare()?;
    let pasts = by_series(data.read_all()?);
    if pasts.is_empty() {
        return fail("the data has no rows; check the file, or use moesmc simulate");
    }
    let (models, drawn) = match &arguments.draws {
        Some(path) => drawn_models(&prepared, path)?,
        None => (vec![prepared.source.build([])?], Vec::new()),
    };
    let futures = futures(arguments, &prepared, &data, &pasts)?;
    let mut warnings: Vec<String> =
        pasts.iter().flatten().flat_map(|row| row.warnings.clone()).collect();
    let is_observed = prepared.model.observer().is_some();
    warnings.extend((!is_observed).then(|| {
        "the model's observations cannot be drawn, so only its states are forecast".into()
    }));
    signals::catch();
    let report = job.report.as_deref().map(OutputFile::create).transpose()?;
    // The table is the result, so it goes to standard output if nothing else is asked for.
    let path = out.1.or((!job.json && report.is_none()).then_some(Path::new("-")));
    let file = path.map(OutputFile::create).transpose()?;

    let (started, spinner) =
        (Instant::now(), console::waiting("filtering, and simulating onwards"));
    let forecast = |(part, (past, future)): (usize, (Vec<Row>, Future))| {
        let settings = prepared.settings.clone().part(part).stop_when(signals::flag());
        let forecast = Forecast::run(&models, &series(&past)?, future.covariates.view(), &settings);
        Ok(Part { forecast: forecast.map_err(|error| placed(error, &data, &past))?, past, future })
    };
    let parts =
        pasts.into_iter().zip(futures).enumerate().map(forecast).collect::<Result<Vec<Part>>>()?;
    drop(spinner);
    let seconds = started.elapsed().as_secs_f64();

    let observations = if is_observed { &data.observation_names[..] } else { &[] };
    let distinct = |state: &String| {
        if observations.contains(state) { format!("state_{state}") } else { state.clone() }
    };
    let states = prepared.description.state_names().iter().map(distinct).collect();
    let results =
        Results { data: &data, parts, states, observations, quantiles: &arguments.quantiles };
    file.map_or(Ok(()), |file| results.write(file))?;
    warnings.extend(results.warnings(models.len()));
    warnings.iter().for_each(console::warn);
    let rows = results.parts.iter().map(|part| part.past.len()).sum();
    let mut facts = job.facts(&prepared, rows, prepared.particles);
    facts[0].1 = prepared.source.summary(|name| drawn.iter().all(|it| it != name));
    facts.extend(
        (!drawn.is_empty()).then(|| ("draws", format!("{} of {}", models.len(), drawn.join(", ")))),
    );
    let (table, is_shown) = (results.table()?, is_printed || path.is_some_and(is_standard));
    let summary = console::facts(&facts)
        + &if is_shown { String::new() } else { format!("\n{}", console::table(&table)) };
    if let Some(file) = report {
        let charts = results
            .parts
            .iter()
            .take(Trace::MOST_DRAWN)
            .map(|part| results.charts(part))
            .collect::<Result<Vec<_>>>()?;
        let charts = charts.into_iter().flatten().map(|chart| vec![chart]).collect();
        let (title, warnings) = ("moesmc forecast".into(), warnings.clone());
        Report { title, facts, table, warnings, charts, ..Report::default() }.write(file)?;
    }
    let fields = json!({
        "forecast": job.json.then(|| results.json()).transpose()?,
        "rows": rows,
        "draws": arguments.draws.as_ref().map(|_| models.len()),
        "particles": prepared.particles,
        "seed": job.model.seed,
        "warnings": warnings,
        "seconds": seconds,
    });
    job.conclude(&fields, &summary, is_shown, seconds)
}
