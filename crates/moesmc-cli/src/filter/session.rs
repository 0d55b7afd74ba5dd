//! A filter with its output and its checkpoints.

use super::{Estimates, Tally};
use crate::arguments;
use crate::console;
use crate::data::{Data, Row};
use crate::failure::{Failure, Result, fail};
use crate::output::{Estimate, Extent, OutputFile, Trace, is_ordinary};
use crate::{ranks, signals};
use moesmc::{Filter, Model, Settings};
use serde::{Deserialize, Serialize};
use std::path::Path;
use std::time::{Duration, Instant};

/// The command's note in a checkpoint, as JSON. Its fields are part of the format.
#[derive(Default, Serialize, Deserialize)]
pub struct Record {
    pub tally: Tally,
    pub trace: Trace,
    /// The table's header, and how much of the table had been written.
    output: Option<(Vec<String>, Extent)>,
}

pub struct Session<'a> {
    arguments: &'a arguments::Filter,
    pub filter: Filter<&'a dyn Model>,
    pub record: Record,
    estimates: Estimates<'a>,
    output: Option<OutputFile>,
    /// The time spent in the filter's steps.
    pub filtering: Duration,
}

/// Whether it `holds` for the leader, whose clock and files count.
fn leader_says(holds: bool) -> bool {
    ranks::all().gather("the leader's word", holds)[0]
}

/// Opens a checkpoint, and reads `data` up to its first new row.
fn resume<'a>(
    path: &Path,
    model: &'a dyn Model,
    settings: &Settings,
    data: &mut Data,
) -> Result<(Filter<&'a dyn Model>, Record)> {
    let refuse = |error| {
        if matches!(error, moesmc::Error::Checkpoint { .. }) {
            Failure::at(&path.display().to_string(), error)
        } else {
            error.into()
        }
    };
    let (filter, note) = Filter::resume(model, settings, path).map_err(refuse)?;
    let Some(record) = serde_json::from_slice(&note)
        .ok()
        .filter(|record: &Record| record.tally.rows == filter.time())
    else {
        return fail(format!(
            "{} was not saved by this command; resume it with the program that saved it",
            path.display()
        ));
    };
    let mut read = Ok(());
    let rows = std::iter::from_fn(|| data.next().map_err(|failure| read = Err(failure)).ok()?);
    let checked = filter.check_data(rows.map(|row| (row.observation, row.covariates)));
    read.and(signals::check()).and(checked.map_err(refuse))?;
    Ok((filter, record))
}

/// Opens the table where `record` left it, or starts it.
fn open_table(path: &Path, live: bool, header: &[String], record: &Record) -> Result<OutputFile> {
    let (rows, name) = (record.tally.rows, path.display());
    if rows > 0 && is_ordinary(path) && ranks::all().is_leader() {
        if let Some((_, written)) = record.output.as_ref().filter(|(saved, _)| saved == header)
            && let Some(output) = OutputFile::reopen(path, live, *written)?
        {
            return Ok(output);
        }
        if path.exists() {
            return fail(format!(
                "{name} does not start with the {rows} rows that the checkpoint has written; \
                 resume with the same --out and --quantiles, or name a new file for the rest"
            ));
        }
        console::warn(format!("{name} will hold only the rows after the checkpoint's {rows}"));
    }
    let mut output = OutputFile::open(path, live)?;
    output.row(header)?;
    Ok(output)
}

impl<'a> Session<'a> {
    pub fn start(
        arguments: &'a arguments::Filter,
        model: &'a dyn Model,
        settings: &Settings,
        estimates: Estimates<'a>,
        table: Option<&Path>,
        data: &mut Data,
    ) -> Result<Self> {
        let (filter, record) = match &arguments.survival.resume {
            Some(path) => resume(path, model, settings, data)?,
            None => (Filter::new(model, settings)?, Record::default()),
        };
        let output = table
            .map(|path| open_table(path, data.count.is_none(), &estimates.header(), &record))
            .transpose()?;
        let mut session =
            Self { arguments, filter, record, estimates, output, filtering: Duration::ZERO };
        // At once, to find a bad path early; but an earlier run's checkpoint is not given up yet.
        if arguments.survival.checkpoint.as_ref().is_some_and(|path| leader_says(!path.is_file())) {
            session.save()?;
        }
        Ok(session)
    }

    fn save(&mut self) -> Result<()> {
        let Some(path) = &self.arguments.survival.checkpoint else { return Ok(()) };
        self.record.output = self
            .output
            .as_mut()
            .map(OutputFile::secure)
            .transpose()?
            .map(|extent| (self.estimates.header(), extent));
        let note = serde_json::to_vec(&self.record)
            .map_err(|error| Failure::writing(path.display(), &error.into()))?;
        self.filter.save(path, &note).map_err(|error| match error {
            moesmc::Error::Io { source, .. } => Failure::writing(path.display(), &source),
            other => other.into(),
        })
    }

    /// Filters the rest of `data`, and hands each row to `keep`.
    ///
    /// A bad row or Ctrl-C saves the rows before it. A failed write saves nothing, so the last
    /// checkpoint still matches the table.
    pub fn run(&mut self, data: &mut Data, mut keep: impl FnMut(Row)) -> Result<()> {
        let bar = console::progress(data.count, "rows").with_position(self.filter.time() as u64);
        if data.count.is_none() {
            bar.set_draw_target(indicatif::ProgressDrawTarget::hidden());
        }
        let mut saved = Instant::now();
        let outcome = loop {
            signals::poll();
            let row = match data.next() {
                Ok(Some(row)) => row,
                end => break end.map(drop),
            };
            if self.arguments.job.report.is_some() {
                self.record.trace.foresee(&self.filter, &row);
            }
            let started = Instant::now();
            let step = match self.filter.step_with(&row.observation, &row.covariates) {
                Ok(step) => step,
                Err(error) => break Err(Failure::at(&data.place(&row), error)),
            };
            self.filtering += started.elapsed();
            for warning in
                self.record.tally.add(&row, &step, self.estimates.states, || data.place(&row))
            {
                bar.suspend(|| console::warn(warning));
            }
            self.report(&row, &step)?;
            keep(row);
            bar.inc(1);
            let survival = &self.arguments.survival;
            let is_due = || saved.elapsed().as_secs_f64() >= survival.checkpoint_every;
            if survival.checkpoint.is_some() && leader_says(is_due()) {
                self.save()?;
                saved = Instant::now();
            }
        };
        if self.filter.time() > 0 {
            self.save()?;
        }
        outcome?;
        match &self.arguments.survival.checkpoint {
            Some(path) if signals::interrupted() => Err(Failure::Interrupted(format!(
                "{} rows are saved; continue with --resume {}",
                self.filter.time(),
                path.display()
            ))),
            _ if signals::interrupted() => Err(Failure::Interrupted(format!(
                "stopped after {} rows; --checkpoint FILE would let a run continue",
                self.filter.time()
            ))),
            _ => self.output.take().map_or(Ok(()), OutputFile::finish),
        }
    }

    /// Adds a step to the table and to the trace.
    fn report(&mut self, row: &Row, step: &moesmc::Step) -> Result<()> {
        let Some(sample) = self.filter.particles() else { return Ok(()) };
        if self.arguments.job.report.is_some() || self.arguments.survival.checkpoint.is_some() {
            self.record.trace.push(row, step, Estimate::of_filter(sample));
        }
        let Some(output) = &mut self.output else { return Ok(()) };
        let errors = self.estimates.standard_errors.then(|| self.filter.standard_errors());
        output.row(self.estimates.row(row, step, sample, errors)?)
    }
}
