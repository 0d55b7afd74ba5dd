//! Filtering one series as its rows come, with checkpoints.

use super::First;
use super::stepper::{Stepper, Wanted, headings};
use crate::error::Error;
use crate::filter::Filter;
use crate::interface::model::Model;
use crate::jobs::job::{Job, how_to_continue};
use crate::jobs::outlet::{Outlet, Survival, deliver};
use crate::jobs::tally::Tally;
use crate::jobs::watcher::Progress;
use crate::message::error::{ErrorKind, JobError, JobResult, fail};
use crate::message::text::message;
use crate::problem::table::{Feed, Row};
use std::path::Path;
use std::time::{Duration, Instant};

/// Filters all of `feed`, and hands each row to `keep`.
///
/// A bad row or a stop saves the rows before it. A failed write saves nothing, so the last
/// checkpoint still matches the table.
pub(super) fn run(
    job: &Job,
    quantiles: &[f64],
    feed: &mut dyn Feed,
    survival: Survival,
    outlet: &mut dyn Outlet,
    mut keep: impl FnMut(Row),
) -> JobResult<First> {
    let count = feed.row_count();
    let (filter, tally) = match survival.resume {
        Some(path) => resume(job, path, feed, outlet)?,
        None => (Filter::new(&*job.model, &job.for_one_filter(&job.settings))?, Tally::default()),
    };
    outlet.start(&headings(job, quantiles))?;
    let (wanted, elapsed) = (Wanted::by(outlet, 0), Duration::ZERO);
    let mut stepper = Stepper { job, quantiles, wanted, filter, tally, elapsed };
    let checkpoint = survival.checkpoint;
    // At once, to find a bad path early; but an earlier run's checkpoint is not given up yet.
    if let Some(path) = checkpoint.filter(|path| leader_says(job, !path.is_file())) {
        save(&stepper, path, outlet)?;
    }

    let mut saved = Instant::now();
    let outcome = loop {
        if let Some(count) = count {
            job.watcher.progress(Progress::counted(stepper.tally.rows, count, "rows"));
        }
        let next = if job.settings.is_stopped() { Ok(None) } else { feed.next_row() };
        let Ok(Some(row)) = next else { break next.map(drop) };
        let known = stepper.tally.warnings.len();
        let estimates = match stepper.take(&row) {
            Ok(estimates) => estimates,
            Err(error) => break Err(error),
        };
        stepper.tally.warnings[known..].iter().for_each(|warning| job.watcher.warning(warning));
        estimates.map_or(Ok(()), |estimates| deliver(job.names(), &row, &estimates, outlet))?;
        keep(row);
        if let Some(path) =
            checkpoint.filter(|_| leader_says(job, saved.elapsed() >= survival.every))
        {
            save(&stepper, path, outlet)?;
            saved = Instant::now();
        }
    };
    if let Some(path) = checkpoint.filter(|_| stepper.tally.rows > 0) {
        save(&stepper, path, outlet)?;
    }
    outcome?;
    if job.settings.is_stopped() {
        return Err(stopped(stepper.tally.rows, checkpoint));
    }
    let series = vec![stepper.end("")?];
    outlet.finish(stepper.filter.particles())?;
    Ok(First { series, tally: stepper.tally, elapsed: stepper.elapsed })
}

/// Whether it `holds` for the leader, whose clock and files count.
fn leader_says(job: &Job, holds: bool) -> bool {
    job.settings.ranks.gather("the leader's word", holds)[0]
}

fn stopped(rows: usize, checkpoint: Option<&Path>) -> JobError {
    let kept = match checkpoint {
        Some(_) => message!("{} rows are saved", rows),
        None => message!("stopped after {} rows", rows),
    };
    JobError::new(ErrorKind::Stopped, message!("{}; {}", kept, how_to_continue(checkpoint, "run")))
}

fn save(stepper: &Stepper, path: &Path, outlet: &mut dyn Outlet) -> JobResult<()> {
    stepper.filter.save(path, &outlet.note(&stepper.tally)?).map_err(|error| match error {
        Error::Io { source, .. } => JobError::writing(path.display(), &source),
        other => other.into(),
    })
}

/// Opens a checkpoint, and reads `feed` up to its first new row.
fn resume<'a>(
    job: &'a Job,
    path: &Path,
    feed: &mut dyn Feed,
    outlet: &mut dyn Outlet,
) -> JobResult<(Filter<&'a dyn Model>, Tally)> {
    let refuse = |error| JobError::resuming(path, error);
    let settings = job.for_one_filter(&job.settings);
    let (filter, note) = Filter::resume(&*job.model, &settings, path).map_err(refuse)?;
    let Some(tally) = outlet.restore(&note).filter(|tally| tally.rows == filter.time()) else {
        return fail!(
            "{} was not saved by this command; resume it with the program that saved it",
            path.display()
        );
    };
    let mut read = Ok(());
    let rows = std::iter::from_fn(|| feed.next_row().map_err(|error| read = Err(error)).ok()?);
    let checked = filter.check_data(rows.map(|row| (row.observation, row.covariates)));
    read.and(job.check_going()).and(checked.map_err(refuse))?;
    Ok((filter, tally))
}
