//! The job `fit`.

use super::columns::{Cell, Columns, Role, Sheet};
use super::estimates::{
    DEFAULT_QUANTILES, Summary, label_cells, label_headings, numbers, path_cells, path_headings,
    summary_headings,
};
use super::job::{Job, check_quantiles, how_to_continue, saving_error};
use super::watcher::{Progress, Watcher};
use crate::filter::settings::Settings;
use crate::fit::Fit;
use crate::fit::posterior::{Marginal, Posterior};
use crate::message::error::{ErrorKind, JobError, JobResult, fail};
use crate::message::numbers::significant;
use crate::message::text::{Message, message};
use crate::message::warning::{JobWarning, WarningKind};
use crate::prior::Prior;
use crate::problem::Problem;
use crate::sample::Sample;
use std::ops::ControlFlow;
use std::path::PathBuf;
use std::time::Duration;

/// Chains disagree above this R̂. By chance alone it is about 1 + 4/ESS, so the 1.01 of Vehtari and
/// others would doubt every other sound fit with 400 effective draws.
const MOST_R_HAT: f64 = 1.02;
/// Fewer effective draws than this, in the bulk or the tails, give no summary worth reading.
const LEAST_ESS: f64 = 100.0;
/// Chains stick above this variance of the log-likelihood.
const MOST_VARIANCE: f64 = 4.0;
/// The parameters that one warning names.
const MOST_LISTED: usize = 4;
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
    /// The iterations before those; by default, up to half as many.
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
    let result = fit_into(problem, options, [&mut table, &mut states, &mut paths], watcher)?;
    Ok(FitResult { table, states, paths, ..result })
}

/// [`fit`], with its tables sent to sheets: the draws, the states and the paths.
pub fn fit_into(
    problem: &Problem,
    options: &FitOptions,
    [draws, states, paths]: [&mut dyn Sheet; 3],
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
    let posterior = sample(&job, options, &priors)?;
    let remedy = how_to_continue(options.checkpoint.as_deref(), "fit");
    let Some(marginals) = posterior.marginals() else {
        let message =
            message!("the chains were still warming up, so there are no draws to keep; {}", remedy);
        return Err(JobError::new(ErrorKind::Stopped, message));
    };

    write_draws(&posterior, draws)?;
    write_states(&job, &posterior.states, &options.quantiles, states)?;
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

fn sample(job: &Job, options: &FitOptions, priors: &[Prior]) -> JobResult<Posterior> {
    let needs_paths = options.states || options.paths > 0;
    let fit = Fit {
        iterations: options.iterations,
        warmup: options.warmup,
        chains: options.chains,
        particles: options.particles,
        filter: job.settings.clone(),
        paths: if needs_paths { options.paths.max(SUMMARISED_PATHS) } else { 0 },
        checkpoint: options.checkpoint.clone().map(|path| (path, options.checkpoint_every)),
        resume: options.resume.clone(),
    };
    let problem = job.problem;
    let positions = problem.parameters.of_names(priors.iter().map(Prior::name))?;
    let build = |values: &[f64]| problem.model_at(&positions, values);
    let outcome = fit.run_watching(build, priors, &problem.table.to_series()?, |progress| {
        let is_warming = progress.done + options.iterations < progress.total;
        let stage = if is_warming { "warm-up, " } else { "" };
        let activity = &format!("({stage}N = {})", progress.particles);
        let counted = Progress::counted(progress.done, progress.total, "iterations");
        job.watcher.progress(Progress { activity, ..counted });
        ControlFlow::Continue(())
    });
    outcome.map_err(|error| saving_error(error, options.resume.as_deref()))
}

/// The worst few of some `figures`, each after its parameter's name.
fn listed(figures: &[(&str, String)]) -> String {
    let shown = figures.iter().take(MOST_LISTED).map(|(name, figure)| format!("{name} ({figure})"));
    let more = figures.len().checked_sub(MOST_LISTED).filter(|&more| more > 0);
    shown.chain(more.map(|more| format!("and {more} more"))).collect::<Vec<_>>().join(", ")
}

/// One warning for all the `parameters` whose chains disagree, and one for the others that have few
/// effective draws. Each has its name, its R̂ and its least ESS.
fn mixing_warnings(parameters: Vec<(&str, f64, f64)>) -> impl Iterator<Item = JobWarning> {
    let (mut apart, mut few): (Vec<_>, Vec<_>) =
        parameters.into_iter().partition(|&(_, r_hat, _)| r_hat > MOST_R_HAT);
    few.retain(|&(_, _, ess)| ess < LEAST_ESS);
    apart.sort_by(|a, b| b.1.total_cmp(&a.1));
    few.sort_by(|a, b| a.2.total_cmp(&b.2));
    let disagreeing = apart.first().map(|&(worst, ..)| {
        let figures: Vec<_> = apart.iter().map(|it| (it.0, format!("R-hat {:.3}", it.1))).collect();
        let message = message!(
            "the chains disagree on {}; raise `iterations`, or narrow the priors",
            listed(&figures)
        );
        JobWarning::new(WarningKind::ChainsDisagree, message).about(worst)
    });
    let short = few.first().map(|&(worst, ..)| {
        let figures: Vec<_> = few.iter().map(|it| (it.0, format!("ESS {:.0}", it.2))).collect();
        let message =
            message!("there are few effective draws of {}; raise `iterations`", listed(&figures));
        JobWarning::new(WarningKind::FewDraws, message).about(worst)
    });
    disagreeing.into_iter().chain(short)
}

fn warnings(posterior: &Posterior, marginals: &[Marginal]) -> Vec<JobWarning> {
    let named = posterior.names.iter().zip(marginals);
    let mixing = mixing_warnings(
        named.map(|(name, it)| (&**name, it.r_hat, it.ess.min(it.tail_ess))).collect(),
    );
    let strayed = (posterior.strayed > 0).then(|| {
        let message = message!(
            "in {} runs, adapted draws took the model out of range and were made again, which can \
             bias the posterior; keep its expressions in range, or choose `proposal bootstrap`",
            posterior.strayed
        );
        JobWarning::new(WarningKind::Strayed, message)
    });
    let noisy = posterior.log_likelihood_variance.filter(|&it| it > MOST_VARIANCE).map(|variance| {
        let message = message!(
            "the log-likelihood is so noisy (variance {}) that the chains stick; raise `particles`",
            significant(variance, 2)
        );
        JobWarning::new(WarningKind::NoisyLikelihood, message)
    });
    let refused = posterior.refusal.as_ref().map(|refusal| {
        let message = message!(
            "{} proposals were rejected because the model failed there, as in: {}",
            posterior.refused,
            refusal
        );
        JobWarning::new(WarningKind::Refused, message)
    });
    mixing.chain(noisy).chain(refused).chain(strayed).collect()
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

fn write_states(
    job: &Job,
    samples: &[Sample],
    quantiles: &[f64],
    sheet: &mut dyn Sheet,
) -> JobResult<()> {
    if !sheet.is_wanted() {
        return Ok(());
    }
    let headings = label_headings(job.names()).chain(summary_headings(job.states(), quantiles));
    sheet.start(&headings.collect::<Vec<_>>())?;
    for (row, sample) in job.problem.table.rows().zip(samples) {
        let summary = Summary::of(sample, quantiles)?;
        sheet.add(&label_cells(job.names(), row).chain(summary.cells()).collect::<Vec<_>>())?;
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn disagreement_is_told_before_few_draws() {
        let kinds = |r_hat, ess| -> Vec<_> {
            mixing_warnings(vec![("rho", r_hat, ess)]).map(|warning| warning.kind()).collect()
        };
        assert_eq!(kinds(1.015, 400.0), []);
        assert_eq!(kinds(1.015, 90.0), [WarningKind::FewDraws]);
        assert_eq!(kinds(f64::INFINITY, 90.0), [WarningKind::ChainsDisagree]);
    }

    #[test]
    fn forty_parameters_make_one_warning_that_starts_with_the_worst() {
        let mut parameters = vec![("b", 1.1, 50.0); 40];
        parameters[17] = ("worst", 1.5, 50.0);
        let warnings: Vec<JobWarning> = mixing_warnings(parameters).collect();
        assert_eq!((warnings.len(), warnings[0].subject()), (1, Some("worst")));
        let text = warnings[0].to_string();
        assert!(
            text.contains("on worst (R-hat 1.500), b") && text.contains("and 36 more"),
            "{text}"
        );
    }
}
