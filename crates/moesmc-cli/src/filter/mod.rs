//! `moesmc filter`.

mod estimates;
mod outcome;
mod panel;
mod session;
mod tally;

pub use estimates::Estimates;
pub use outcome::{Likelihood, digest};
pub use tally::Tally;

use crate::arguments;
use crate::console;
use crate::data::{Data, Row, series};
use crate::failure::{Failure, Result, fail};
use crate::job::Prepared;
use crate::output::{OutputFile, Report, is_standard, write_particles};
use crate::{ranks, signals};
use moesmc::{Model, NoEstimate, Replicates, Series, Settings};

use outcome::Outcome;
use panel::Panel;
use serde_json::json;
use session::Session;
use std::path::Path;
use std::time::{Duration, Instant};

/// The replicates that each thread takes between updates of the progress bar.
const REPLICATES_PER_THREAD: usize = 4;
/// Quasi-random draws gain little on weights that are sharper than this mean relative ESS.
const SMOOTH_ESS: f64 = 0.3;
const QUASI_HINT: &str = "--quasi is likely to be far more accurate here for the time";

/// Fails on flags that clash. Returns whether an output is standard output.
fn check_flags(arguments: &arguments::Filter) -> Result<bool> {
    let results = [
        ("--out", arguments.out.as_deref()),
        ("--save-particles", arguments.save_particles.as_deref()),
    ];
    let is_printed = arguments.job.check_saving(&results, &arguments.survival)?;
    if arguments.replicates > 1
        && (arguments.survival.checkpoint.is_some() || arguments.survival.resume.is_some())
    {
        return fail(
            "a checkpoint holds one run; drop --replicates, or give each run its own --seed and \
             checkpoint",
        );
    }
    let job = &arguments.job;
    if job.mpi && job.method.quasi && arguments.replicates == 1 && job.by.is_none() {
        return fail(
            "--quasi sorts the particles, which ranks cannot share; drop it or --mpi, or give the \
             ranks whole runs with --replicates",
        );
    }
    let single = [
        ("--checkpoint", &arguments.survival.checkpoint),
        ("--resume", &arguments.survival.resume),
        ("--save-particles", &arguments.save_particles),
    ];
    if let Some((flag, _)) =
        single.iter().find(|(_, path)| path.is_some() && arguments.job.by.is_some())
    {
        return fail(format!(
            "{flag} is for one series; drop it or --by, or give each series a run of its own"
        ));
    }
    Ok(is_printed)
}

/// The first replicate.
struct First {
    /// One for each series.
    outcomes: Vec<Outcome>,
    tally: Tally,
    /// The rows, if further replicates need them.
    rows: Vec<Row>,
    filtering: Duration,
}

fn filter_once(
    arguments: &arguments::Filter,
    prepared: &Prepared,
    parts: &mut [Data],
    table: Option<&Path>,
) -> Result<First> {
    let estimates = Estimates {
        standard_errors: arguments.standard_errors,
        ..Estimates::new(&parts[0], prepared.description.state_names(), &arguments.quantiles)
    };
    let mut rows = Vec::new();
    let keep = |row| rows.extend((arguments.replicates > 1).then_some(row));
    if arguments.job.by.is_some() {
        let (table, mut tally) = (table.map(OutputFile::create).transpose()?, Tally::default());
        let panel =
            Panel { prepared, estimates: &estimates, is_traced: arguments.job.report.is_some() };
        let started = Instant::now();
        let outcomes = panel.run(parts, table, &mut tally, keep)?;
        return Ok(First { outcomes, tally, rows, filtering: started.elapsed() });
    }

    let particles_file = arguments.save_particles.as_deref().map(OutputFile::create).transpose()?;
    let settings = prepared.settings.clone().standard_errors(arguments.standard_errors);
    let settings = prepared.for_one_filter(settings, arguments.job.method.quasi);
    let data = &mut parts[0];
    let mut session =
        Session::start(arguments, &*prepared.model, &settings, estimates, table, data)?;
    session.run(data, keep)?;
    let Session { filter, record, filtering, .. } = session;
    let outcome = Outcome::new(&filter, record.tally.clone(), record.trace, &arguments.quantiles)?;
    if let Some((file, sample)) = particles_file.zip(filter.particles()) {
        write_particles(file, sample)?;
    }
    Ok(First { outcomes: vec![outcome], tally: record.tally, rows, filtering })
}

pub fn run(arguments: &arguments::Filter) -> Result<()> {
    let job = &arguments.job;
    let is_printed = check_flags(arguments)?;
    let (prepared, data) = job.prepare()?;
    signals::catch();
    let report = job.report.as_deref().map(OutputFile::create).transpose()?;
    // Rows from a pipe are answered on standard output, unless something else is asked for.
    let is_answered = is_standard(&job.data) && !job.json;
    let table = arguments.out.as_deref().or(is_answered.then_some(Path::new("-")));
    let mut parts = data.split()?;
    let First { outcomes, tally, rows, filtering } =
        filter_once(arguments, &prepared, &mut parts, table)?;

    let (started, first) = (Instant::now(), outcomes.iter().map(|it| it.log_likelihood).sum());
    let replicates = replicate(
        &*prepared.model,
        &series(&rows)?,
        &prepared.settings,
        vec![first],
        arguments.replicates,
    )?;
    let likelihood =
        Likelihood::new(replicates, outcomes.iter().map(|outcome| outcome.log_likelihood_error));
    let seconds = (filtering + started.elapsed()).as_secs_f64();
    let warnings: Vec<String> = tally.warnings().into_iter().chain(likelihood.warning()).collect();
    tally.closing_warnings().chain(likelihood.warning()).for_each(console::warn);
    if arguments.standard_errors && outcomes[0].log_likelihood_error == Err(NoEstimate::Quasi) {
        console::note(
            "with --quasi, one run gives no standard errors; --replicates gives the likelihood's, \
             and other seeds show the means'",
        );
    }
    if tally.has_doubts() || likelihood.warning().is_some() {
        console::note(
            "`moesmc likelihood` and `moesmc smooth` look ahead, and can succeed where a \
             filter fails",
        );
    }

    let (data, states) = (&parts[0], prepared.description.state_names());
    let digest = digest(outcomes.iter().map(|outcome| outcome.digest));
    let mut facts = job.facts(&prepared, tally.rows, prepared.particles);
    facts.push(("log-likelihood", likelihood.text()));
    facts.extend(tally.facts(&data.label_name));
    facts.push(("digest", digest.clone()));
    facts.extend(
        would_gain_by_quasi(arguments, &prepared, &tally).then(|| ("hint", QUASI_HINT.into())),
    );
    let last = match &data.series_heading {
        Some(heading) => panel::table(heading, &outcomes),
        None => outcomes[0].last_state(&data.label_name, states, &arguments.quantiles),
    };
    let summary = format!("{}\n{}", console::facts(&facts), console::table(&last));
    if let Some(file) = report {
        let traces = outcomes.iter().map(|outcome| (outcome.name.as_str(), &outcome.trace));
        let (title, warnings) = ("moesmc filter".into(), warnings.clone());
        Report { title, facts, table: last, warnings, ..Report::default() }
            .with_traces(traces, data, states, "mean ± 2 sd")
            .write(file)?;
    }
    let is_panel = job.by.is_some();
    let fields = json!({
        "mean_relative_ess": tally.mean_relative_ess(),
    "rows": tally.rows,
    "particles": prepared.particles,
    "seed": job.model.seed,
    "proposals": tally.choices,
    "final_state": (!is_panel).then(|| outcomes[0].last_state_json(states)),
    "series": is_panel.then(|| panel::json(&outcomes, states)),
    "warnings": warnings,
    "digest": digest,
    "seconds": seconds,
    });
    let is_aside = is_printed || table.is_some_and(is_standard);
    job.conclude(&console::joined(likelihood.json(), fields), &summary, is_aside, seconds)?;
    check_finished(likelihood.replicates.log_likelihoods().len(), arguments.replicates)
}

fn would_gain_by_quasi(arguments: &arguments::Filter, prepared: &Prepared, tally: &Tally) -> bool {
    !arguments.job.method.quasi
        && prepared.settings.suits_quasi(&*prepared.model)
        && tally.mean_relative_ess() >= SMOOTH_ESS
        && !tally.has_doubts()
}

/// Fails if a signal left only `done` of the replicates that were `wanted`.
pub fn check_finished(done: usize, wanted: usize) -> Result<()> {
    if done >= wanted {
        return Ok(());
    }
    Err(Failure::Interrupted(format!(
        "the results hold the {done} replicates of {wanted} that had finished"
    )))
}

/// The log-likelihoods `logs`, and those of further runs up to `count` in all that finish.
pub fn replicate(
    model: &dyn Model,
    series: &Series,
    settings: &Settings,
    mut logs: Vec<f64>,
    count: usize,
) -> Result<Replicates> {
    let bar = (count > 1).then(|| console::progress(Some(count), "replicates"));
    let (settings, threads) =
        (ranks::sharing(settings.clone()).stop_when(signals::flag()), ranks::threads());
    while logs.len() < count && !signals::poll() {
        bar.iter().for_each(|bar| bar.set_position(logs.len() as u64));
        let wave = (count - logs.len()).min(REPLICATES_PER_THREAD * threads);
        let settings = settings.clone().replicate(logs.len() as u64);
        match Replicates::run(model, series, &settings, wave) {
            Err(moesmc::Error::Stopped { .. }) => break,
            finished => logs.extend(finished?.log_likelihoods()),
        }
    }
    Ok(Replicates::new(logs)?)
}
