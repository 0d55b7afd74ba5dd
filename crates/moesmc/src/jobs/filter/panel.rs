//! Filtering the series of a panel side by side, on all threads and ranks.

use super::First;
use super::end::SeriesEnd;
use super::stepper::{Stepper, Wanted, headings};
use crate::filter::Filter;
use crate::jobs::estimates::Estimates;
use crate::jobs::job::{Job, all_threads};
use crate::jobs::outlet::{Outlet, deliver};
use crate::jobs::tally::Tally;
use crate::jobs::watcher::Progress;
use crate::message::error::JobResult;
use crate::problem::table::Row;
use moesmc_engine::threads;
use std::time::{Duration, Instant};

/// The series that start together for each thread. More even out the load, and take more memory.
const SERIES_PER_THREAD: usize = 4;
/// With more values than this in its particles, one series fills the threads by itself.
const LARGE_CLOUD: usize = 1_000_000;

/// A filtered series, with its rows' estimates if they are wanted.
struct Part {
    end: SeriesEnd,
    tally: Tally,
    estimates: Vec<Estimates>,
}

moesmc_core::wire_struct!(Part { end, tally, estimates });

/// Filters each series, and gives their rows to `outlet` in order.
pub(super) fn run(job: &Job, quantiles: &[f64], outlet: &mut dyn Outlet) -> JobResult<First> {
    let (parts, ranks, started) = (&job.table()?.parts, &job.settings.ranks, Instant::now());
    let is_large = job.settings.particles.saturating_mul(job.model.dim()) > LARGE_CLOUD;
    let size =
        if is_large { ranks.count() } else { SERIES_PER_THREAD * all_threads(&job.settings) };
    let (mut series, mut tally) = (Vec::new(), Tally::default());
    outlet.start(&headings(job, quantiles))?;
    for wave in parts.chunks(size) {
        job.watcher.progress(Progress::counted(series.len(), parts.len(), "series"));
        let own = wave.iter().enumerate().filter(|&(index, _)| ranks.is_dealt(index));
        let own: Vec<_> = own.map(|(_, rows)| (rows, Wanted::by(outlet, rows[0].series))).collect();
        let own = threads::map(own, |(rows, wanted)| filter(job, quantiles, rows, wanted));
        for (part, rows) in ranks.collect_dealt("series", own).into_iter().zip(wave) {
            let part = part?;
            job.warn(tally.absorb(&part.tally, &part.end.name).to_vec());
            for (row, estimates) in rows.iter().zip(&part.estimates) {
                deliver(job.names(), row, estimates, outlet)?;
            }
            series.push(part.end);
        }
    }
    outlet.finish(None)?;
    Ok(First { series, tally, elapsed: started.elapsed() })
}

fn filter(job: &Job, quantiles: &[f64], rows: &[Row], wanted: Wanted) -> JobResult<Part> {
    let settings = job.settings.alone().part(job.settings.part + rows[0].series);
    let (filter, tally) = (Filter::new(job.model_of(rows[0].series), &settings)?, Tally::default());
    let mut stepper = Stepper { job, quantiles, wanted, filter, tally, elapsed: Duration::ZERO };
    let estimates = rows.iter().filter_map(|row| stepper.take(row).transpose());
    let estimates = estimates.collect::<JobResult<_>>()?;
    Ok(Part { end: stepper.end(&rows[0].series_name)?, tally: stepper.tally, estimates })
}
