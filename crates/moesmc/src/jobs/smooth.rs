//! The job `smooth`.

use super::columns::{Columns, Sheet};
use super::estimates::{DEFAULT_QUANTILES, Estimates, Summary, path_cells, path_headings};
use super::job::{Job, joined_digest};
use super::outlet::{Outlet, deliver};
use super::tally::{Diagnostics, Tally};
use super::watcher::{Progress, Watcher};
use crate::error::{Error, Result};
use crate::filter::settings::Settings;
use crate::filter::step::Step;
use crate::message::error::{ErrorKind, JobError, JobResult, fail};
use crate::message::text::message;
use crate::message::warning::{JobWarning, WarningKind};
use crate::problem::Problem;
use crate::problem::table::{Feed, Row, series_of};
use crate::sample::Sample;
use crate::smooth::{BackwardSmoother, FixedLagSmoother, Sharing};
use std::collections::VecDeque;

/// The sampled paths that a plot is given, and the quantiles that bound its band.
pub const DRAWN_PATHS: usize = 5;
const BAND: [f64; 2] = [0.05, 0.95];

/// A row rests on too few paths below this number and this share of N.
const FEW_PATHS: usize = 100;
const LOW_SHARE: f64 = 0.1;
/// It does too if they are shared so unevenly that they count as fewer than this. A state of whole
/// numbers needs the second, since the chance of an event that no path has had comes out as 0.
const FEW_EFFECTIVE: f64 = 20.0;
const FEW_FOR_EVENTS: f64 = 100.0;

/// The options of [`smooth`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SmoothOptions {
    /// The particles, the seed and the method.
    pub settings: Settings,
    /// The quantiles of each state in the table: 0.05, 0.5 and 0.95 by default.
    pub quantiles: Vec<f64>,
    /// Looks only this many rows ahead, in bounded memory.
    pub lag: Option<usize>,
    /// The paths to sample, up to N; none by default. A lag allows none.
    pub paths: usize,
}

impl Default for SmoothOptions {
    fn default() -> Self {
        Self { settings: Settings::new(), quantiles: DEFAULT_QUANTILES.into(), lag: None, paths: 0 }
    }
}

/// What [`smooth`] found.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SmoothResult {
    /// Each row's estimates, with the columns of [a filter's](super::FilterResult::table).
    pub table: Columns,
    /// Any paths, with a row for each `path` and label, and a column for each state.
    pub paths: Option<Columns>,
    /// That of the forward pass.
    pub log_likelihood: f64,
    /// The fewest distinct paths behind any row, and where that is; none with a lag.
    pub distinct_paths: Option<(usize, String)>,
    /// How the forward steps went.
    pub diagnostics: Diagnostics,
    /// A hash of the last particles, to compare runs by.
    pub digest: u64,
    /// The reasons to doubt it.
    pub warnings: Vec<JobWarning>,
}

/// Estimates the state at each row given later rows too.
pub fn smooth(
    problem: &Problem,
    options: &SmoothOptions,
    watcher: &dyn Watcher,
) -> JobResult<SmoothResult> {
    let (mut table, mut paths) = (Columns::default(), (options.paths > 0).then(Columns::default));
    let result = smooth_into(problem, None, options, &mut table, &mut paths, watcher)?;
    Ok(SmoothResult { table, paths, ..result })
}

/// [`smooth`], with its tables sent elsewhere. With a lag, the rows of one series may come from a
/// `feed`.
pub fn smooth_into(
    problem: &Problem,
    feed: Option<&mut dyn Feed>,
    options: &SmoothOptions,
    outlet: &mut dyn Outlet,
    paths: &mut dyn Sheet,
    watcher: &dyn Watcher,
) -> JobResult<SmoothResult> {
    if options.lag.is_some() && options.paths > 0 {
        return fail!("a smoother with a lag has no whole paths; drop `lag` or `paths`");
    }
    let job = Job::new(problem, &options.settings, watcher)?;
    paths.start(&path_headings(job.names(), job.states()))?;
    outlet.start(&Estimates::headings(job.names(), job.states(), &options.quantiles))?;
    let mut run = Run {
        job: &job,
        options,
        outlet,
        paths,
        tally: Tally::default(),
        fewest: None,
        crowded: None,
    };
    let ends = match (options.lag, feed) {
        (Some(lag), Some(feed)) => vec![run.with_lag(lag, 0, feed)?],
        (lag, _) => {
            let of_series = |rows: &Vec<Row>| match lag {
                Some(lag) => run.with_lag(lag, rows[0].series, &mut rows.iter()),
                None => run.backward(rows),
            };
            job.table()?.parts.iter().map(of_series).collect::<JobResult<_>>()?
        }
    };

    let Run { tally, fewest, crowded, .. } = run;
    let thin = fewest.as_ref().filter(|fewest| fewest.is_thin(job.settings.particles));
    let closing = job.warn(tally.closing_warnings().chain(few_paths(thin, crowded.as_ref())));
    Ok(SmoothResult {
        table: Columns::default(),
        paths: None,
        log_likelihood: ends.iter().map(|end| end.log_likelihood).sum(),
        distinct_paths: fewest.map(|fewest| (fewest.count, fewest.name)),
        diagnostics: tally.diagnostics(),
        digest: joined_digest(ends.iter().map(|end| end.digest)),
        warnings: [tally.warnings, closing].concat(),
    })
}

/// The row with the fewest distinct paths behind it.
struct Fewest {
    count: usize,
    name: String,
    place: (usize, usize),
}

impl Fewest {
    fn is_thin(&self, particles: usize) -> bool {
        self.count < FEW_PATHS && (self.count as f64) < LOW_SHARE * particles as f64
    }
}

/// The row with the fewest effective paths, of those that have too few.
struct Crowded {
    effective: f64,
    name: String,
    place: (usize, usize),
    /// That which sets its commonest path apart.
    state: String,
}

fn few_paths(thin: Option<&Fewest>, crowded: Option<&Crowded>) -> Option<JobWarning> {
    let (message, place) = match thin {
        Some(thin) => {
            let message = message!(
                "only {} distinct paths stand behind {}, so the spreads there are too narrow{}; \
                 raise `particles`, or use `lag`",
                thin.count,
                &thin.name,
                crowded.map_or(String::new(), |it| format!(", above all of '{}'", it.state))
            );
            (message, thin.place)
        }
        None => {
            let Crowded { name, state, place, .. } = crowded?;
            let message = message!(
                "the paths crowd through a few particles at {}, so the estimates of '{}' there and \
                 before may be far off, as after an event that few particles had; raise \
                 `particles`",
                name,
                state
            );
            (message, *place)
        }
    };
    let warning = JobWarning::new(WarningKind::FewPaths, message).in_row(place);
    Some(crowded.iter().fold(warning, |warning, it| warning.about(&it.state)))
}

/// The state in which the commonest path of a `sample` lies furthest from the mean, in sds, and its
/// value there.
fn most_unusual_state(sample: &Sample, sharing: Sharing) -> Option<(usize, f64)> {
    let (means, variances) = (sample.mean(), sample.variance());
    let score = |&(d, value): &(usize, f64)| (value - means[d]).powi(2) / variances[d];
    let values = sample.iter().nth(sharing.commonest)?.1.enumerate();
    values.filter(|it| score(it).is_finite()).max_by(|a, b| score(a).total_cmp(&score(b)))
}

/// How one series' forward pass ended.
struct End {
    log_likelihood: f64,
    digest: u64,
}

struct Run<'a> {
    job: &'a Job<'a>,
    options: &'a SmoothOptions,
    outlet: &'a mut dyn Outlet,
    paths: &'a mut dyn Sheet,
    tally: Tally,
    fewest: Option<Fewest>,
    crowded: Option<Crowded>,
}

impl Run<'_> {
    /// Smooths the series `part` as its rows come.
    fn with_lag(&mut self, lag: usize, part: usize, feed: &mut dyn Feed) -> JobResult<End> {
        let (job, count) = (self.job, feed.row_count());
        let settings = job.settings.clone().part(job.settings.part + part);
        let mut smoother =
            FixedLagSmoother::new(job.model_of(part), &settings, lag.min(count.unwrap_or(lag)))?;
        let write = |run: &mut Self, smoother: &FixedLagSmoother<_>, (step, row): (Step, Row)| {
            let estimates = run.estimates(&row, &step, &smoother.smoothed(step.time)?, 0)?;
            run.deliver(&row, &estimates)
        };
        let mut waiting = VecDeque::new();
        while let Some(row) = feed.next_row()? {
            if let Some(count) = count {
                job.watcher.progress(Progress::counted(row.index, count, "rows"));
            }
            let step = self.filtered(&row, smoother.step(&row.observation, &row.covariates))?;
            waiting.push_back((step, row));
            for oldest in waiting.drain(..waiting.len().saturating_sub(lag)) {
                write(self, &smoother, oldest)?;
            }
        }
        job.check_going()?;
        for oldest in waiting {
            write(self, &smoother, oldest)?;
            job.check_going()?;
        }
        let filter = smoother.filter();
        Ok(End { log_likelihood: filter.log_likelihood(), digest: filter.digest() })
    }

    /// Samples whole paths of one series.
    fn backward(&mut self, rows: &[Row]) -> JobResult<End> {
        let (job, part) = (self.job, rows[0].series);
        let start = |settings: &Settings| {
            BackwardSmoother::new(job.model_of(part), settings, rows.len()).map_err(suggest_lag)
        };
        // A history that cannot fit is refused before any learning.
        start(&job.settings)?;
        let mut smoother = start(&job.planned(&series_of(rows)?, Some(part), 1)?)?;
        let tell = |done| job.watcher.progress(Progress::counted(done, 2 * rows.len(), "steps"));
        let mut steps = Vec::with_capacity(rows.len());
        for row in rows {
            tell(steps.len());
            steps.push(self.filtered(row, smoother.step(&row.observation, &row.covariates))?);
        }

        let asked = self.options.paths.min(job.settings.particles);
        let kept = if asked == 0 && self.outlet.draws(part) { DRAWN_PATHS } else { asked };
        let mut smoothed = Vec::with_capacity(rows.len());
        for drawn in smoother.backward_shared() {
            let (time, sample, sharing) = drawn?;
            let row = &rows[time];
            self.watch_paths(row, &sample, sharing);
            smoothed.push(self.estimates(row, &steps[time], &sample, kept)?);
            tell(rows.len() + smoothed.len());
            job.check_going()?;
        }
        smoothed.reverse();

        let by_row = || rows.iter().zip(&smoothed);
        by_row().try_for_each(|(row, estimates)| self.deliver(row, estimates))?;
        for path in 0..asked {
            for (row, estimates) in by_row() {
                let state = estimates.paths[path].iter().copied();
                self.paths.add(&path_cells(job.names(), path, row, state))?;
            }
        }
        let filter = smoother.filter();
        Ok(End { log_likelihood: filter.log_likelihood(), digest: filter.digest() })
    }

    /// Keeps what is worst about the paths, given a row's `sample` of them.
    fn watch_paths(&mut self, row: &Row, sample: &Sample, sharing: Sharing) {
        let (job, Sharing { distinct: count, effective, .. }) = (self.job, sharing);
        if self.fewest.as_ref().is_none_or(|fewest| count <= fewest.count) {
            self.fewest = Some(Fewest { count, name: job.names().place(row), place: row.place() });
        }
        let too_few = FEW_FOR_EVENTS.min(LOW_SHARE * job.settings.particles as f64);
        if effective < self.crowded.as_ref().map_or(too_few, |worst| worst.effective)
            && let Some((state, value)) = most_unusual_state(sample, sharing)
            && (effective < FEW_EFFECTIVE || value.fract() == 0.0)
        {
            let (name, state) = (job.names().place(row), job.states()[state].clone());
            self.crowded = Some(Crowded { effective, name, place: row.place(), state });
        }
    }

    /// Takes the outcome of a forward step.
    fn filtered(&mut self, row: &Row, step: Result<Step>) -> JobResult<Step> {
        let (job, names) = (self.job, self.job.names());
        let step = step.map_err(|error| names.blame(row, error))?;
        job.warn(self.tally.add(row, &step, job.states(), || names.place(row)).to_vec());
        job.check_going().map(|()| step)
    }

    /// What is wanted of a row's smoothed `sample`, with this many of its `paths`.
    fn estimates(
        &self,
        row: &Row,
        step: &Step,
        sample: &Sample,
        paths: usize,
    ) -> Result<Estimates> {
        let quantiles = if self.outlet.is_wanted() { &self.options.quantiles[..] } else { &[] };
        let mut estimates = Estimates::new(step, Summary::of(sample, quantiles)?);
        estimates.paths = sample.iter().take(paths).map(|(_, state)| state.collect()).collect();
        if self.outlet.draws(row.series) {
            let ends = sample.quantiles(&BAND)?;
            estimates.bands = ends.columns().into_iter().map(|it| [it[0], it[1]]).collect();
        }
        Ok(estimates)
    }

    fn deliver(&mut self, row: &Row, estimates: &Estimates) -> JobResult<()> {
        deliver(self.job.names(), row, estimates, self.outlet)
    }
}

fn suggest_lag(error: Error) -> JobError {
    match error {
        Error::OutOfMemory { .. } => {
            JobError::new(ErrorKind::Memory, message!("{} (`lag L`)", error.to_string()))
        }
        other => other.into(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn paths_are_few_only_in_number_and_as_a_share() {
        let is_doubted = |count, particles| {
            Fewest { count, name: String::new(), place: (0, 0) }.is_thin(particles)
        };
        assert!(is_doubted(99, 10_000));
        assert!(!is_doubted(100, 10_000));
        assert!(!is_doubted(50, 200));
    }
}
