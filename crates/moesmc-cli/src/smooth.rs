//! `moesmc smooth`.

use crate::arguments;
use crate::console;
use crate::data::{Data, Row, series};
use crate::failure::{Cause, Failure, Result};
use crate::filter::{Estimates, Tally, digest};
use crate::job::Prepared;

use crate::output::{Estimate, OutputFile, Report, Trace, is_standard};
use crate::signals;
use moesmc::{BackwardSmoother, FixedLagSmoother, Model, Sample, Settings, Step};
use serde_json::json;
use std::collections::VecDeque;
use std::path::Path;
use std::time::Instant;

/// The sampled paths that a report draws.
const DRAWN_PATHS: usize = 5;

/// A row rests on too few paths below this number and this share of N.
const FEW_PATHS: usize = 100;
const LOW_SHARE: f64 = 0.1;

/// What is kept of one row's smoothed sample.
struct Smoothed {
    cells: Vec<String>,
    estimates: Vec<Estimate>,
}

/// Where a run's results go.
struct Sink<'a> {
    estimates: Estimates<'a>,
    table: Option<OutputFile>,
    paths_file: Option<OutputFile>,
    /// Each series' name and trace, if there is a report.
    traces: Option<Vec<(String, Trace)>>,
    tally: Tally,
    /// The paths that are kept of each sample.
    paths: usize,
    /// The fewest distinct paths behind a row, and its place.
    fewest: Option<(usize, String)>,
}

impl Sink<'_> {
    /// Takes the outcome of a forward step.
    fn filtered(
        &mut self,
        data: &Data,
        row: &Row,
        step: moesmc::Result<Step>,
        bar: &indicatif::ProgressBar,
    ) -> Result<Step> {
        let step = step.map_err(|error| Failure::at(&data.place(row), error))?;
        for warning in self.tally.add(row, &step, self.estimates.states, || data.place(row)) {
            bar.suspend(|| console::warn(warning));
        }
        bar.inc(1);
        signals::check().map(|()| step)
    }

    fn summarise(&self, row: &Row, step: &Step, sample: &Sample) -> Result<Smoothed> {
        let cells = if self.table.is_some() {
            self.estimates.row(row, step, sample, None)?
        } else {
            Vec::new()
        };
        let (means, band) = (
            sample.mean(),
            self.traces.as_ref().map(|_| sample.quantiles(&[0.05, 0.95])).transpose()?,
        );
        let paths: Vec<Vec<f64>> =
            sample.iter().take(self.paths).map(|(_, state)| state.collect()).collect();
        let estimate = |d: usize| Estimate {
            mean: means[d],
            band: band.as_ref().map_or([means[d]; 2], |band| [band[[0, d]], band[[1, d]]]),
            paths: paths.iter().map(|state| state[d]).collect(),
        };
        Ok(Smoothed { cells, estimates: (0..sample.dim()).map(estimate).collect() })
    }

    fn write(&mut self, row: &Row, step: &Step, smoothed: &Smoothed) -> Result<()> {
        let drawn = |estimate: &Estimate| Estimate {
            paths: estimate.paths.iter().take(DRAWN_PATHS).copied().collect(),
            ..*estimate
        };
        if let Some(traces) = &mut self.traces {
            traces.resize_with(row.series + 1, || (row.series_name.clone(), Trace::default()));
            traces[row.series].1.push(row, step, smoothed.estimates.iter().map(drawn));
        }
        self.table.as_mut().map_or(Ok(()), |table| table.row(&smoothed.cells))
    }
}

/// Smooths with a fixed lag as the rows come, and returns the log-likelihood and the digest.
fn fixed_lag(
    model: &dyn Model,
    settings: &Settings,
    lag: usize,
    data: &mut Data,
    sink: &mut Sink,
) -> Result<(f64, u64)> {
    let mut smoother = FixedLagSmoother::new(model, settings, lag.min(data.count.unwrap_or(lag)))?;
    let bar = match data.count {
        Some(count) => console::progress(Some(count), "rows"),
        None => indicatif::ProgressBar::hidden(),
    };
    let write = |sink: &mut Sink, smoother: &FixedLagSmoother<_>, (step, row): (Step, Row)| {
        let smoothed = sink.summarise(&row, &step, &smoother.smoothed(step.time)?)?;
        sink.write(&row, &step, &smoothed)
    };
    let mut waiting = VecDeque::new();
    while let Some(row) = data.next()? {
        let step =
            sink.filtered(data, &row, smoother.step(&row.observation, &row.covariates), &bar)?;
        waiting.push_back((step, row));
        for oldest in waiting.drain(..waiting.len().saturating_sub(lag)) {
            write(sink, &smoother, oldest)?;
        }
    }
    signals::check()?;
    for oldest in waiting {
        write(sink, &smoother, oldest)?;
        signals::check()?;
    }
    Ok((smoother.filter().log_likelihood(), smoother.filter().digest()))
}

/// Samples whole paths, and returns the log-likelihood and the digest.
fn backward(
    job: &arguments::Job,
    prepared: &Prepared,
    settings: Settings,
    data: &mut Data,
    sink: &mut Sink,
) -> Result<(f64, u64)> {
    let rows = data.read_all()?;
    let start = |settings: &Settings| {
        BackwardSmoother::new(&*prepared.model, settings, rows.len()).map_err(|error| match error {
            moesmc::Error::OutOfMemory { .. } => {
                Failure::Message(Cause::Memory, format!("{error} (--lag L)"))
            }
            other => other.into(),
        })
    };
    // A history that cannot fit is refused before any learning.
    start(&settings)?;
    let mut smoother = start(&job.planned(prepared, settings, &series(&rows)?, 1)?)?;
    let bar = console::progress(Some(2 * rows.len()), "steps");
    let steps = rows
        .iter()
        .map(|row| sink.filtered(data, row, smoother.step(&row.observation, &row.covariates), &bar))
        .collect::<Result<Vec<Step>>>()?;
    let mut smoothed = Vec::with_capacity(rows.len());
    for drawn in smoother.backward_counted() {
        let (time, sample, distinct) = drawn?;
        if sink.fewest.as_ref().is_none_or(|fewest| distinct <= fewest.0) {
            sink.fewest = Some((distinct, data.place(&rows[time])));
        }
        smoothed.push(sink.summarise(&rows[time], &steps[time], &sample)?);
        bar.inc(1);
        signals::check()?;
    }
    smoothed.reverse();
    (0..rows.len()).try_for_each(|time| sink.write(&rows[time], &steps[time], &smoothed[time]))?;
    if let Some(file) = &mut sink.paths_file {
        for path in 0..sink.paths {
            for (row, smoothed) in rows.iter().zip(&smoothed) {
                let state = smoothed.estimates.iter().map(|state| state.paths[path]);
                file.row(sink.estimates.path_row(path, row, state))?;
            }
        }
    }
    Ok((smoother.filter().log_likelihood(), smoother.filter().digest()))
}

fn thin_warning((count, place): &(usize, String), particles: usize) -> Option<String> {
    let is_thin = *count < FEW_PATHS && (*count as f64) < LOW_SHARE * particles as f64;
    is_thin.then(|| {
        format!(
            "only {count} distinct paths stand behind {place}, so the spreads there are too \
             narrow; raise --particles, or use --lag"
        )
    })
}

pub fn run(arguments: &arguments::Smooth) -> Result<()> {
    let job = &arguments.job;
    let is_printed = job.check_outputs(&[
        ("--out", arguments.out.as_deref()),
        ("--paths-out", arguments.paths_out.as_deref()),
    ])?;
    let (prepared, data) = job.prepare()?;
    signals::catch();
    let report = job.report.as_deref().map(OutputFile::create).transpose()?;
    let mut paths_file = arguments.paths_out.as_deref().map(OutputFile::create).transpose()?;

    // The table is the result, so it goes to standard output if nothing else is asked for.
    let unasked = !job.json && report.is_none() && paths_file.is_none();
    let path = arguments.out.as_deref().or(unasked.then_some(Path::new("-")));
    let (label, states) = (data.label_name.clone(), prepared.description.state_names());
    let estimates = Estimates::new(&data, states, &arguments.quantiles);
    paths_file.iter_mut().try_for_each(|file| file.row(estimates.path_headings()))?;
    let mut table = path
        .map(|path| OutputFile::open(path, data.count.is_none() && arguments.lag.is_some()))
        .transpose()?;
    table.iter_mut().try_for_each(|table| table.row(estimates.header()))?;
    let paths = if paths_file.is_some() {
        arguments.paths
    } else if arguments.lag.is_none() {
        DRAWN_PATHS
    } else {
        0
    };
    let mut sink = Sink {
        estimates,
        table,
        paths_file,
        traces: report.as_ref().map(|_| Vec::new()),
        tally: Tally::default(),
        paths: paths.min(prepared.particles),
        fewest: None,
    };

    let (mut parts, started) = (data.split()?, Instant::now());
    let smooth = |(part, data): (usize, &mut Data)| {
        let (model, settings) = (&*prepared.model, prepared.settings.clone().part(part));
        match arguments.lag {
            Some(lag) => fixed_lag(model, &settings, lag, data, &mut sink),
            None => backward(job, &prepared, settings, data, &mut sink),
        }
    };
    let ends = parts.iter_mut().enumerate().map(smooth).collect::<Result<Vec<(f64, u64)>>>()?;
    let log_likelihood: f64 = ends.iter().map(|end| end.0).sum();
    let (seconds, digest) = (started.elapsed().as_secs_f64(), digest(ends.iter().map(|end| end.1)));
    let Sink { table, paths_file, traces, tally, fewest, .. } = sink;
    [table, paths_file].into_iter().flatten().try_for_each(OutputFile::finish)?;

    let thin = fewest.as_ref().and_then(|fewest| thin_warning(fewest, prepared.particles));
    tally.closing_warnings().chain(thin.clone()).for_each(console::warn);
    let warnings: Vec<String> = tally.warnings().into_iter().chain(thin).collect();

    let mut facts = job.facts(&prepared, tally.rows, prepared.particles);
    facts.push((
        "smoother",
        arguments.lag.map_or("backward sampling".into(), |lag| format!("fixed lag of {lag} rows")),
    ));
    facts.push(("log-likelihood", format!("{log_likelihood:.4}")));
    facts.extend(tally.facts(&label));
    facts.extend(
        fewest
            .as_ref()
            .map(|(count, place)| ("distinct paths", format!("{count} at the worst row, {place}"))),
    );
    let summary = console::facts(&facts);
    if let (Some(file), Some(traces)) = (report, traces) {
        let traces = traces.iter().map(|(name, trace)| (name.as_str(), trace));
        Report {
            title: "moesmc smooth".into(),
            facts,
            warnings: warnings.clone(),
            ..Report::default()
        }
        .with_traces(traces, &parts[0], states, "5% to 95%")
        .write(file)?;
    }
    let results = json!({
        "log_likelihood": log_likelihood,
        "mean_relative_ess": tally.mean_relative_ess(),
        "rows": tally.rows,
        "particles": prepared.particles,
        "seed": job.model.seed,
        "lag": arguments.lag,
        "distinct_paths": fewest.map(|fewest| fewest.0),
        "warnings": warnings,
        "digest": digest,
        "seconds": seconds,
    });
    job.conclude(&results, &summary, is_printed || path.is_some_and(is_standard), seconds)
}
