//! The job `fit`.

use super::columns::{Cell, Columns, Role, Sheet};
use super::estimates::{DEFAULT_QUANTILES, numbers, path_cells, path_headings};
use super::fit_checks::{Checks, PREDICTIONS, write_samples};
use super::fit_warnings::warnings;
use super::job::{Job, check_quantiles, how_to_continue, saving_error};
use super::watcher::{Progress, Watcher};
use crate::filter::settings::Settings;
use crate::fit::Fit;
use crate::fit::posterior::{Marginal, Posterior};
use crate::likelihood::wandering::Lanes;
use crate::message::error::{ErrorKind, JobError, JobResult, fail};
use crate::message::text::{Message, message};
use crate::message::warning::JobWarning;
use crate::prior::Prior;
use crate::problem::Problem;
use crate::sample::Sample;
use std::ops::ControlFlow;
use std::path::PathBuf;
use std::time::Duration;

/// The paths that the states' estimates rest on, which gives their means to about 0.03 sd.
const SUMMARISED_PATHS: usize = 2000;

/// The options of [`fit`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct FitOptions {
    /// The seed and the method. Their number of particles is not used.
    pub settings: Settings,
    /// Fixes N, which is otherwise chosen in warm-up.
    pub particles: Option<usize>,
    /// The draws that each chain keeps, 2,000 by default.
    pub iterations: usize,
    /// The iterations before those; by default, as many as are needed.
    pub warmup: Option<usize>,
    /// The number of chains, 4 by default.
    pub chains: usize,
    /// Whether to estimate each row's states, with the parameters' uncertainty.
    pub states: bool,
    /// The quantiles of each state there: 0.05, 0.5 and 0.95 by default.
    pub quantiles: Vec<f64>,
    /// The paths of the states to sample, each under a draw of the parameters; none by default.
    pub paths: usize,
    /// Where to save the fit periodically, when it is stopped, and at its end.
    pub checkpoint: Option<PathBuf>,
    /// That period, a minute by default.
    pub checkpoint_every: Duration,
    /// A checkpoint to go on from.
    pub resume: Option<PathBuf>,
}

impl Default for FitOptions {
    fn default() -> Self {
        let Fit { iterations, chains, .. } = Fit::new();
        Self {
            settings: Settings::new(),
            particles: None,
            iterations,
            warmup: None,
            chains,
            states: false,
            quantiles: DEFAULT_QUANTILES.into(),
            paths: 0,
            checkpoint: None,
            checkpoint_every: Duration::from_secs(60),
            resume: None,
        }
    }
}

/// What [`fit`] found.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct FitResult {
    /// The draws by chain, the evidence, and how the sampler did.
    pub posterior: Posterior,
    /// Each parameter's summary, in the order of the posterior's names.
    pub marginals: Vec<Marginal>,
    /// The draws as a table: `chain`, `draw`, each parameter, and `log_likelihood`.
    pub table: Columns,
    /// If they were asked for, each row's label and its states' moments and quantiles.
    pub states: Option<Columns>,
    /// Any paths, with a row for each `path` and label, and a column for each state.
    pub paths: Option<Columns>,
    /// The reasons to doubt it.
    pub warnings: Vec<JobWarning>,
    /// If it was stopped early, what it still holds.
    pub interruption: Option<Message>,
}

impl FitResult {
    /// The summary of the parameter `name`, if it was fitted.
    pub fn marginal(&self, name: &str) -> Option<&Marginal> {
        self.marginals.get(self.posterior.names.iter().position(|own| own == name)?)
    }
}

/// Samples the posterior of each parameter that has a prior.
pub fn fit(problem: &Problem, options: &FitOptions, watcher: &dyn Watcher) -> JobResult<FitResult> {
    let mut table = Columns::default();
    let [mut states, mut paths] =
        [options.states, options.paths > 0].map(|is_asked| is_asked.then(Columns::default));
    let result = fit_into(problem, options, [&mut table, &mut states, &mut paths], None, watcher)?;
    Ok(FitResult { table, states, paths, ..result })
}

/// [`fit`], with its tables sent to sheets: the draws, the states and the paths. It also
/// makes any `checks`.
pub fn fit_into(
    problem: &Problem,
    options: &FitOptions,
    [draws, states, paths]: [&mut dyn Sheet; 3],
    checks: Option<&mut Checks>,
    watcher: &dyn Watcher,
) -> JobResult<FitResult> {
    let job = Job::new(problem, &options.settings, watcher)?;
    let priors = problem.priors()?;
    if priors.is_empty() {
        return fail!(
            "no parameter has a prior; pass one, like {}, or give the model file a [priors] \
             section",
            Message::named("prior", "rho", "uniform(0, 1)")
        );
    }
    check_quantiles(&options.quantiles)?;
    let data_warnings = job.warn(job.table()?.warnings());
    let mut posterior = sample(&job, options, &priors, checks.is_some())?;
    let remedy = how_to_continue(options.checkpoint.as_deref(), "fit");
    let Some(marginals) = posterior.marginals() else {
        let message =
            message!("the chains were still warming up, so there are no draws to keep; {}", remedy);
        return Err(JobError::new(ErrorKind::Stopped, message));
    };

    if let Some(checks) = checks {
        *checks = Checks::new(&priors, &marginals, std::mem::take(&mut posterior.predictions))?;
    }
    write_draws(&posterior, draws)?;
    write_samples(problem, (job.states(), &posterior.states), &options.quantiles, states)?;
    write_paths(&job, &posterior.states, options.paths, paths)?;
    let kept = posterior.draws.dim().1;
    Ok(FitResult {
        warnings: [data_warnings, job.warn(warnings(&posterior, &marginals))].concat(),
        interruption: (kept < options.iterations).then(|| {
            message!("the results hold the first {} draws of each chain; {}", kept, remedy)
        }),
        posterior,
        marginals,
        table: Columns::default(),
        states: None,
        paths: None,
    })
}

fn sample(
    job: &Job,
    options: &FitOptions,
    priors: &[Prior],
    predicts: bool,
) -> JobResult<Posterior> {
    let needs_paths = options.states || options.paths > 0;
    let fit = Fit {
        iterations: options.iterations,
        warmup: options.warmup,
        chains: options.chains,
        particles: options.particles,
        filter: job.settings.clone(),
        paths: if needs_paths { options.paths.max(SUMMARISED_PATHS) } else { 0 },
        predictions: if predicts { PREDICTIONS.min(options.iterations) } else { 0 },
        checkpoint: options.checkpoint.clone().map(|path| (path, options.checkpoint_every)),
        resume: options.resume.clone(),
    };
    let problem = job.problem;
    let positions = problem.parameters.of_names(priors.iter().map(Prior::name))?;
    let build = |values: &[f64]| problem.model_at(&positions, values);
    let by_lane = |values: &[f64], part, lanes: Lanes| {
        problem.model_by_lane((&positions, values), part, lanes)
    };
    let all_owners = problem.owners();
    let owners: Vec<Option<usize>> = positions.iter().map(|&it| all_owners[it]).collect();
    let watch = &mut |progress: crate::fit::Progress| {
        let is_warming = progress.done + options.iterations < progress.total;
        let stage = if is_warming { "warm-up, " } else { "" };
        let activity = &format!("({stage}N = {})", progress.particles);
        let counted = Progress::counted(progress.done, progress.total, "iterations");
        job.watcher
            .progress(progress.survey.map_or(Progress { activity, ..counted }, Progress::busy));
        ControlFlow::Continue(())
    };
    let series = &problem.table.to_series()?;
    let outcome = fit.run_family((build, Some(&by_lane)), (priors, &owners), series, watch);
    outcome.map_err(|error| saving_error(error, options.resume.as_deref()))
}

fn write_draws(posterior: &Posterior, sheet: &mut dyn Sheet) -> JobResult<()> {
    if !sheet.is_wanted() {
        return Ok(());
    }
    let values = posterior.names.iter().map(String::as_str).chain(["log_likelihood"]);
    let keys = ["chain", "draw"].into_iter().map(|name| Role::Ordinal.named(name));
    sheet.start(&keys.chain(values.map(|name| Role::Number.named(name))).collect::<Vec<_>>())?;
    for (chain, draws) in posterior.draws.outer_iter().enumerate() {
        for (draw, values) in draws.outer_iter().enumerate() {
            let mut cells = vec![Cell::Count(chain + 1), Cell::Count(draw + 1)];
            cells.extend(numbers(values.iter().chain([&posterior.log_likelihoods[[chain, draw]]])));
            sheet.add(&cells)?;
        }
    }
    Ok(())
}

fn write_paths(
    job: &Job,
    samples: &[Sample],
    count: usize,
    sheet: &mut dyn Sheet,
) -> JobResult<()> {
    sheet.start(&path_headings(job.names(), job.states()))?;
    let mut particles: Vec<_> = samples.iter().map(Sample::iter).collect();
    for path in 0..count {
        let states = particles.iter_mut().filter_map(Iterator::next);
        for (row, (_, state)) in job.problem.table.rows().zip(states) {
            sheet.add(&path_cells(job.names(), path, row, state))?;
        }
    }
    Ok(())
}
