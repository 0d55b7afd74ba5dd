//! The job `likelihood`.

use super::job::{Job, joined_digest};
use super::replicating::{
    agree, interruption, replicate, spread_warning, standard_error, stray_warning,
};
use super::tally::{Diagnostics, Tally};
use super::watcher::{Progress, Watcher};
use crate::error::require;
use crate::filter::Filter;
use crate::filter::genealogy::NoEstimate;
use crate::filter::settings::Settings;
use crate::message::error::JobResult;
use crate::message::text::{Message, message};
use crate::message::warning::{JobWarning, WarningKind};
use crate::plan::ahead::{ROUNDING, is_exact, may_plan};
use crate::problem::Problem;
use crate::problem::table::Row;
use crate::replicates::Replicates;

/// Fewer runs than this cannot show that a tolerance is met.
const LEAST_FOR_TOLERANCE: usize = 8;
/// The most runs that a tolerance may take.
const MOST_RUNS: usize = 1_000_000;
/// The particles of a run whose weights are all the same, which are enough to show if they are not.
const FOR_AN_EXACT_PLAN: usize = 64;

/// The options of [`likelihood`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct LikelihoodOptions {
    /// The particles of each run, the seed and the method. With the default proposal the runs look
    /// ahead, and draw quasi-random particles where that pays.
    pub settings: Settings,
    /// The independent runs to average over, 20 by default.
    pub replicates: usize,
    /// Adds runs until the standard error of the log-likelihood is this small.
    pub tolerance: Option<f64>,
}

impl Default for LikelihoodOptions {
    fn default() -> Self {
        Self { settings: Settings::new(), replicates: 20, tolerance: None }
    }
}

/// What [`likelihood`] found.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct LikelihoodResult {
    /// The log of the mean likelihood of the replicates.
    pub log_likelihood: f64,
    /// Its Monte Carlo standard error, or why there is none.
    pub standard_error: Result<f64, NoEstimate>,
    /// Each run's log-likelihood.
    pub replicates: Replicates,
    /// Whether the draws were quasi-random.
    pub quasi: bool,
    /// Whether the model proved linear and Gaussian, without noise, or a chain of a few states.
    /// Only rounding error is then left, and the runs take at most 64 particles.
    pub exact: bool,
    /// How the first run's steps went.
    pub diagnostics: Diagnostics,
    /// A hash of its last particles, to compare runs by.
    pub digest: u64,
    /// The reasons to doubt it.
    pub warnings: Vec<JobWarning>,
    /// If it was stopped early, what it still holds.
    pub interruption: Option<Message>,
}

/// Estimates the likelihood of the data as closely as possible, with its standard error.
pub fn likelihood(
    problem: &Problem,
    options: &LikelihoodOptions,
    watcher: &dyn Watcher,
) -> JobResult<LikelihoodResult> {
    let LikelihoodOptions { replicates: least, tolerance, .. } = *options;
    require(least > 0, "the number of replicates", "at least 1", least)?;
    tolerance.map_or(Ok(()), |it| require(it > 0.0, "the tolerance", "positive", it))?;
    let job = Job::new(problem, &options.settings, watcher)?;
    let (table, mut tally) = (job.table()?, Tally::default());
    let series = table.to_series()?;

    let mut wanted = least.max(tolerance.map_or(1, |_| LEAST_FOR_TOLERANCE));
    let settings = job.planned(&series, None, wanted)?;
    let exact = is_exact(&job.settings, &settings);
    let particles =
        if exact { settings.particles.min(FOR_AN_EXACT_PLAN) } else { settings.particles };
    let settings = settings.particles(particles);
    // One run gives its error only if it is random.
    let is_open = may_plan(&job.settings) && wanted > 1;
    let quasi = settings.quasi || (is_open && settings.suits_quasi(&*job.model));
    let settings = settings.quasi(quasi);

    let of_first = job.for_one_filter(&settings).standard_errors(wanted == 1);
    let firsts = table.parts.iter().map(|rows| run_first(&job, &of_first, rows, &mut tally));
    let firsts = firsts.collect::<JobResult<Vec<First>>>();
    let firsts = firsts.inspect_err(|_| _ = job.warn(tally.warnings.clone()))?;
    let mut logs = vec![firsts.iter().map(|first| first.log_likelihood).sum()];
    let mut strays = 0;
    let (replicates, is_unmet) = loop {
        let replicates = replicate(&job, &series, &settings, logs, wanted, &mut strays)?;
        logs = replicates.log_likelihoods().to_vec();
        let more = tolerance.map_or(0, |tolerance| replicates.more_for(tolerance));
        let is_stopped = logs.len() < wanted;
        if more == 0 || is_stopped || wanted >= MOST_RUNS {
            break (replicates, more > 0 && !is_stopped);
        }
        wanted = wanted.saturating_add(more).min(MOST_RUNS);
    };

    let unmet = is_unmet.then(|| {
        let message =
            message!("{} runs did not reach the tolerance; raise it, or `particles`", wanted);
        JobWarning::new(WarningKind::NoisyLikelihood, message)
    });
    if agree(&replicates) {
        // These are signs of noise in one run, which the runs together have measured.
        use WarningKind::{Collapsed, LostDiversity, NoisyLikelihood};
        tally.withdraw(&[Collapsed, LostDiversity, NoisyLikelihood]);
    }
    let closing = tally.closing_warnings().chain(spread_warning(&replicates)).chain(unmet);
    let warnings = tally.warnings.iter().cloned().chain(closing).chain(stray_warning(strays));
    let rounding = if exact { ROUNDING * replicates.log_mean().abs() } else { 0.0 };
    Ok(LikelihoodResult {
        log_likelihood: replicates.log_mean(),
        standard_error: standard_error(&replicates, firsts.iter().map(|first| first.error))
            .map(|it| it.max(rounding)),
        interruption: interruption(&replicates, wanted),
        replicates,
        quasi,
        exact,
        diagnostics: tally.diagnostics(),
        digest: joined_digest(firsts.iter().map(|first| first.digest)),
        warnings: job.warn(warnings),
    })
}

/// One series of the first replicate.
struct First {
    log_likelihood: f64,
    error: Result<f64, NoEstimate>,
    digest: u64,
}

/// Runs one series a row at a time, so that its warnings and errors can name their rows.
fn run_first(job: &Job, settings: &Settings, rows: &[Row], tally: &mut Tally) -> JobResult<First> {
    let settings = settings.clone().part(settings.part + rows[0].series);
    let (mut filter, names) = (Filter::new(job.model_of(rows[0].series), &settings)?, job.names());
    for row in rows {
        job.watcher.progress(Progress::counted(row.index, rows.len(), "rows"));
        let step = filter.step_with(&row.observation, &row.covariates);
        let step = step.map_err(|error| names.blame(row, error))?;
        tally.add(row, &step, job.states(), || names.place(row));
        job.check_going()?;
    }
    Ok(First {
        log_likelihood: filter.log_likelihood(),
        error: filter.standard_errors().log_likelihood,
        digest: filter.digest(),
    })
}
