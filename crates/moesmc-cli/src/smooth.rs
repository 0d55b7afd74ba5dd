//! `moesmc smooth`.

use crate::arguments;
use crate::console;
use crate::data::{Data, Row};
use crate::failure::{Failure, Result, fail};
use crate::filter::{Estimates, Tally, finish};
use crate::job::Prepared;
use crate::output::{Estimate, OutputFile, Report, Trace, is_standard, number, text};
use crate::signals;
use moesmc::{BackwardSmoother, FixedLagSmoother, Sample, Step};
use serde_json::json;
use std::collections::VecDeque;
use std::path::Path;
use std::time::Instant;

/// The sampled paths that a report draws.
const DRAWN_PATHS: usize = 5;

/// What is kept of one row's smoothed sample.
struct Smoothed {
    cells: Vec<String>,
    estimates: Vec<Estimate>,
}

/// Where a run's results go.
struct Sink<'a> {
    estimates: Estimates<'a>,
    table: Option<OutputFile>,
    trace: Option<Trace>,
    tally: Tally,
    /// The paths that are kept of each sample.
    paths: usize,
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
            self.estimates.row(&row.label, step, sample, None)?
        } else {
            Vec::new()
        };
        let (means, band) = (
            sample.mean(),
            self.trace.as_ref().map(|_| sample.quantiles(&[0.05, 0.95])).transpose()?,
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
        self.trace
            .iter_mut()
            .for_each(|trace| trace.push(row, step, smoothed.estimates.iter().map(drawn)));
        self.table.as_mut().map_or(Ok(()), |table| table.row(&smoothed.cells))
    }
}

/// Smooths with a fixed lag as the rows come, and returns the log-likelihood and the digest.
fn fixed_lag(
    prepared: &Prepared,
    lag: usize,
    data: &mut Data,
    sink: &mut Sink,
) -> Result<(f64, u64)> {
    let mut smoother = FixedLagSmoother::new(
        &*prepared.model,
        &prepared.settings,
        lag.min(data.count.unwrap_or(lag)),
    )?;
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
    prepared: &Prepared,
    data: &mut Data,
    sink: &mut Sink,
    paths_file: Option<OutputFile>,
) -> Result<(f64, u64)> {
    if prepared.model.density().is_none() {
        return fail(
            "backward sampling needs a transition density, and this model has none; pass --lag L \
             for fixed-lag smoothing",
        );
    }
    let rows = data.read_all()?;
    let mut smoother = BackwardSmoother::new(&*prepared.model, &prepared.settings, rows.len())
        .map_err(|error| match error {
            moesmc::Error::OutOfMemory { .. } => Failure::Message(format!("{error} (--lag L)")),
            other => other.into(),
        })?;
    let bar = console::progress(Some(2 * rows.len()), "steps");
    let steps = rows
        .iter()
        .map(|row| sink.filtered(data, row, smoother.step(&row.observation, &row.covariates), &bar))
        .collect::<Result<Vec<Step>>>()?;
    let mut smoothed = Vec::with_capacity(rows.len());
    for drawn in smoother.backward() {
        let (time, sample) = drawn?;
        smoothed.push(sink.summarise(&rows[time], &steps[time], &sample)?);
        bar.inc(1);
        signals::check()?;
    }
    smoothed.reverse();
    (0..rows.len()).try_for_each(|time| sink.write(&rows[time], &steps[time], &smoothed[time]))?;
    if let Some(mut file) = paths_file {
        file.row(
            ["path", sink.estimates.label]
                .into_iter()
                .chain(sink.estimates.states.iter().map(String::as_str))
                .map(text),
        )?;
        for path in 0..sink.paths {
            for (row, smoothed) in rows.iter().zip(&smoothed) {
                file.row(
                    [(path + 1).to_string(), text(&row.label)]
                        .into_iter()
                        .chain(smoothed.estimates.iter().map(|state| number(state.paths[path]))),
                )?;
            }
        }
        file.finish()?;
    }
    Ok((smoother.filter().log_likelihood(), smoother.filter().digest()))
}

pub fn run(arguments: &arguments::Smooth) -> Result<()> {
    let job = &arguments.job;
    let is_printed = job.check_outputs(&[
        ("--out", arguments.out.as_deref()),
        ("--paths-out", arguments.paths_out.as_deref()),
    ])?;
    let prepared = job.prepare()?;
    let mut data = job.open_data(&prepared)?;
    signals::catch();
    let report = job.report.as_deref().map(OutputFile::create).transpose()?;
    let paths_file = arguments.paths_out.as_deref().map(OutputFile::create).transpose()?;

    // The table is the result, so it goes to standard output if nothing else is asked for.
    let unasked = !job.json && report.is_none() && paths_file.is_none();
    let path = arguments.out.as_deref().or(unasked.then_some(Path::new("-")));
    let (label, states) = (data.label_name.clone(), prepared.description.state_names());
    let estimates = Estimates {
        label: &label,
        states,
        quantiles: &arguments.quantiles,
        standard_errors: false,
    };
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
        trace: report.as_ref().map(|_| Trace::default()),
        tally: Tally::default(),
        paths: paths.min(prepared.particles),
    };

    let started = Instant::now();
    let (log_likelihood, digest) = match arguments.lag {
        Some(lag) => fixed_lag(&prepared, lag, &mut data, &mut sink)?,
        None => backward(&prepared, &mut data, &mut sink, paths_file)?,
    };
    let (seconds, digest) = (started.elapsed().as_secs_f64(), format!("{digest:016x}"));
    let Sink { table, trace, tally, .. } = sink;
    table.map_or(Ok(()), OutputFile::finish)?;
    tally.closing_warnings().for_each(console::warn);

    let mut facts = job.facts(&prepared, tally.rows, prepared.particles);
    facts.push((
        "smoother",
        arguments.lag.map_or("backward sampling".into(), |lag| format!("fixed lag of {lag} rows")),
    ));
    facts.push(("log-likelihood", format!("{log_likelihood:.4}")));
    facts.extend(tally.facts(&label));
    let summary = console::facts(&facts);
    if let (Some(file), Some(trace)) = (report, trace) {
        let charts = trace
            .charts(&label, &data.observation_names, states, "5% to 95%")
            .into_iter()
            .map(|chart| vec![chart])
            .collect();
        let remarks = trace.remarks(states.len().max(data.observation_names.len()));
        Report {
            title: "moesmc smooth".into(),
            facts,
            warnings: tally.warnings(),
            remarks,
            charts,
            ..Report::default()
        }
        .write(file)?;
    }
    if !job.json {
        return finish(&summary, is_printed || path.is_some_and(is_standard), seconds);
    }
    console::print_json(&json!({
        "log_likelihood": log_likelihood,
        "mean_relative_ess": tally.mean_relative_ess(),
        "rows": tally.rows,
        "particles": prepared.particles,
        "seed": job.model.seed,
        "lag": arguments.lag,
        "warnings": tally.warnings(),
        "digest": digest,
        "seconds": seconds,
    }))
}
