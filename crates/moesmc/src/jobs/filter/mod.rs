//! The job `filter`.

pub(super) mod end;
mod panel;
mod single;
mod stepper;

use super::columns::Columns;
use super::job::{Job, joined_digest};
use super::outlet::{Outlet, Survival};
use super::replicating::{interruption, replicate, spread_warning, standard_error, stray_warning};
use super::tally::{Diagnostics, Tally};
use super::watcher::Watcher;
use crate::error::require;
use crate::filter::genealogy::NoEstimate;
use crate::filter::settings::Settings;
use crate::message::error::JobResult;
use crate::message::text::{Message, message};
use crate::message::warning::JobWarning;
use crate::problem::Problem;
use crate::problem::table::{Feed, Table};
use crate::replicates::Replicates;
use end::SeriesEnd;
use std::time::{Duration, Instant};

/// Quasi-random draws gain little on weights that are sharper than this mean relative ESS.
const SMOOTH_ESS: f64 = 0.3;

/// The options of [`filter`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct FilterOptions {
    /// The particles, the seed and the method. With [`Settings::standard_errors`], the table has
    /// the standard error of each mean.
    pub settings: Settings,
    /// The quantiles of each state in the table; none by default.
    pub quantiles: Vec<f64>,
    /// The independent runs that the likelihood is averaged over, 1 by default. The table is the
    /// first one's.
    pub replicates: usize,
}

impl Default for FilterOptions {
    fn default() -> Self {
        Self { settings: Settings::new(), quantiles: Vec::new(), replicates: 1 }
    }
}

/// What [`filter`] found.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct FilterResult {
    /// For each row: its label, each state's `mean_` and `sd_`, `ess`,
    /// `log_likelihood_increment`, `proposal`, `experts`, and any quantiles and standard errors.
    pub table: Columns,
    /// The log of the mean likelihood of the replicates.
    pub log_likelihood: f64,
    /// Its Monte Carlo standard error, or why there is none.
    pub standard_error: Result<f64, NoEstimate>,
    /// Each run's log-likelihood.
    pub replicates: Replicates,
    /// How each series ended.
    pub series: Vec<SeriesEnd>,
    /// How the steps went.
    pub diagnostics: Diagnostics,
    /// Whether [quasi-random draws](Settings::quasi) would probably be far more accurate.
    pub would_gain_by_quasi: bool,
    /// A hash of the last particles, to compare runs by.
    pub digest: u64,
    /// The time spent in steps, without that of waiting for rows or summarising them.
    pub elapsed: Duration,
    /// The reasons to doubt it.
    pub warnings: Vec<JobWarning>,
    /// If it was stopped early, what it still holds.
    pub interruption: Option<Message>,
}

/// Estimates the state at each row given the rows so far, and the likelihood of the data.
///
/// To take rows as they come, or to save and resume, use a [`Filter`](crate::Filter).
pub fn filter(
    problem: &Problem,
    options: &FilterOptions,
    watcher: &dyn Watcher,
) -> JobResult<FilterResult> {
    let mut table = Columns::default();
    let result = filter_into(problem, None, options, Survival::default(), &mut table, watcher)?;
    Ok(FilterResult { table, ..result })
}

/// The first replicate.
struct First {
    series: Vec<SeriesEnd>,
    tally: Tally,
    elapsed: Duration,
}

/// [`filter`], with its table sent to `outlet`. The rows of one series may come from a `feed`.
pub fn filter_into(
    problem: &Problem,
    feed: Option<&mut dyn Feed>,
    options: &FilterOptions,
    survival: Survival,
    outlet: &mut dyn Outlet,
    watcher: &dyn Watcher,
) -> JobResult<FilterResult> {
    let wanted = options.replicates;
    require(wanted > 0, "the number of replicates", "at least 1", wanted)?;
    let job = Job::new(problem, &options.settings, watcher)?;
    let (quantiles, mut fed_rows) = (&options.quantiles[..], Vec::new());
    let First { series, tally, elapsed } = match feed {
        Some(feed) => {
            let keep = |row| fed_rows.extend((wanted > 1).then_some(row));
            single::run(&job, quantiles, feed, survival, outlet, keep)?
        }
        None if job.names().series.is_some() => panel::run(&job, quantiles, outlet)?,
        None => {
            single::run(&job, quantiles, &mut job.table()?.parts[0].iter(), survival, outlet, drop)?
        }
    };

    let fed = Table::of_rows(job.names().clone(), fed_rows);
    let data = if fed.is_empty() { &problem.table } else { &fed }.to_series()?;
    let (started, first) = (Instant::now(), series.iter().map(|end| end.log_likelihood).sum());
    let further = job.settings.clone().standard_errors(false);
    let mut strays = 0;
    let replicates = replicate(&job, &data, &further, vec![first], wanted, &mut strays)?;
    let elapsed = elapsed + started.elapsed();

    let spread = spread_warning(&replicates);
    let is_doubted = tally.has_doubts() || spread.is_some();
    let closing = job.warn(tally.closing_warnings().chain(spread).chain(stray_warning(strays)));
    advise(&job, &series[0], is_doubted);
    let diagnostics = tally.diagnostics();
    Ok(FilterResult {
        table: Columns::default(),
        log_likelihood: replicates.log_mean(),
        standard_error: standard_error(&replicates, series.iter().map(|end| end.standard_error)),
        interruption: interruption(&replicates, wanted),
        replicates,
        would_gain_by_quasi: !job.settings.quasi
            && job.settings.suits_quasi(&*job.model)
            && diagnostics.mean_relative_ess >= SMOOTH_ESS
            && !tally.has_doubts(),
        digest: joined_digest(series.iter().map(|end| end.digest)),
        series,
        diagnostics,
        elapsed,
        warnings: [tally.warnings, closing].concat(),
    })
}

fn advise(job: &Job, first: &SeriesEnd, is_doubted: bool) {
    if job.settings.standard_errors && first.standard_error == Err(NoEstimate::Quasi) {
        job.watcher.note(&message!(
            "with `quasi`, one run gives no standard errors; `replicates` gives the likelihood's, \
             and other seeds show the means'"
        ));
    }
    if is_doubted {
        job.watcher.note(&message!(
            "`likelihood()` and `smooth()` look ahead, and can succeed where a filter fails"
        ));
    }
}
