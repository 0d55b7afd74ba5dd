//! A request to `filter`.

use super::conclusion::Conclusion;
use super::desk::{Desk, Findings, digest_text};
use super::facts::{self, Likelihood};
use super::filtered::{last_state, last_state_json, panel, panel_json};
use super::recorder::Recorder;
use super::request::{Front, Request};
use crate::output::paths::is_standard;
use crate::report::page::Report;
use moesmc::jobs::internal::{Feed, Survival, fail, filter_into, message};
use moesmc::jobs::{FilterOptions, FilterResult, JobResult, Message, Problem};
use serde_json::{Value, json};
use std::path::PathBuf;
use std::time::Duration;

/// Each field is the option of its name.
pub struct FilterFiles {
    pub out: Option<PathBuf>,
    pub save_particles: Option<PathBuf>,
    pub checkpoint: Option<PathBuf>,
    pub checkpoint_every: Duration,
    pub resume: Option<PathBuf>,
}

/// Fails on options that clash.
fn check(desk: &Desk, is_panel: bool, replicates: usize, files: &FilterFiles) -> JobResult<()> {
    let is_shared = desk.front.communicator().is_some();
    if replicates > 1 && (files.checkpoint.is_some() || files.resume.is_some()) {
        return fail!(
            "a checkpoint holds one run; drop `replicates`, or give each run its own `seed` and \
             checkpoint"
        );
    }
    if is_shared && desk.request.setup.method.quasi && replicates == 1 && !is_panel {
        return fail!(
            "`quasi` sorts the particles, which ranks cannot share; drop it or `mpi`, or give the \
             ranks whole runs with `replicates`"
        );
    }
    let of_one_series = [
        ("checkpoint", &files.checkpoint),
        ("resume", &files.resume),
        ("save_particles", &files.save_particles),
    ];
    match of_one_series.iter().find(|(_, path)| path.is_some() && is_panel) {
        None => Ok(()),
        Some((option, _)) => fail!(
            "{} is for one series; drop it or `by`, or give each series a run of its own",
            Message::option(option)
        ),
    }
}

/// The `options` get their settings from the request.
pub fn filter(
    front: &dyn Front,
    request: &Request,
    options: FilterOptions,
    files: &FilterFiles,
) -> JobResult<Conclusion> {
    request.resuming(|request| run(front, request, options.clone(), files))
}

fn run(
    front: &dyn Front,
    request: &Request,
    mut options: FilterOptions,
    files: &FilterFiles,
) -> JobResult<Conclusion> {
    let (out, save_particles) = (files.out.as_deref(), files.save_particles.as_deref());
    let (checkpoint, resume) = (files.checkpoint.as_deref(), files.resume.as_deref());
    let results = [("out", out), ("save_particles", save_particles)];
    let mut desk = Desk::saving(front, request, &results, [checkpoint, resume])?;
    let is_panel = request.by.is_some()
        || request.setup.problem()?.file().is_some_and(|it| it.panel_column().is_some());
    check(&desk, is_panel, options.replicates, files)?;
    let (problem, settings, mut data) = desk.open_observed()?;
    options.settings = settings;
    desk.begin()?;

    // Rows from a pipe are answered on standard output, unless something else is asked for.
    let out = desk.or_printed(out, request.data.path().is_some_and(is_standard));
    let is_live = data.row_count().is_none() && !is_panel;
    let mut recorder = Recorder::new(&desk, out, is_live);
    recorder.is_checkpointed = checkpoint.is_some();
    recorder.particles = desk.create(save_particles, false)?;
    if resume.is_none() {
        recorder.claim()?;
    }
    let (table, feed) = data.table_or_feed()?;
    let problem = problem.data(table);
    let survival = Survival { checkpoint, every: files.checkpoint_every, resume };
    let result = filter_into(&problem, feed, &options, survival, &mut recorder, front)?;
    front.end();

    let description = problem.description()?;
    let (names, states) = (problem.table().names(), description.state_names());
    let mut report = summarise(&desk, &problem, &result);
    report.table = match &names.series {
        Some(heading) => panel(&result.series, heading),
        None => last_state(&result.series[0], &names.label, states, &options.quantiles),
    };
    recorder.chart(&mut report, names, states, ("mean ± 2 sd", result.series.len()));
    let tables = [("table", recorder.into_table()?), ("observed", data.observed)];
    let findings = Findings {
        report,
        warnings: &result.warnings,
        fields: fields(request, is_panel, &result, states),
        digest: Some(result.digest),
        elapsed: result.elapsed,
        interruption: result.interruption.clone(),
    };
    Ok(desk.conclude(findings)?.holding(tables))
}

fn summarise(desk: &Desk, problem: &Problem, result: &FilterResult) -> Report {
    let size = (result.diagnostics.rows, desk.request.setup.particles());
    let mut facts = facts::heading(desk.request, problem, &[], size);
    facts.push(Likelihood(&result.replicates, result.standard_error).fact(desk.front.wording()));
    facts.extend(facts::of_steps(&result.diagnostics, &problem.table().names().label));
    facts.push(("digest", digest_text(result.digest)));
    let hint = message!("`quasi` is likely to be far more accurate here for the time");
    facts.extend(result.would_gain_by_quasi.then(|| ("hint", desk.front.wording().say(&hint))));
    Report::new("filter", facts)
}

fn fields(request: &Request, is_panel: bool, result: &FilterResult, states: &[String]) -> Value {
    let diagnostics = &result.diagnostics;
    Likelihood(&result.replicates, result.standard_error).json_before(json!({
        "mean_relative_ess": diagnostics.mean_relative_ess,
        "rows": diagnostics.rows,
        "particles": request.setup.particles(),
        "seed": request.setup.seed,
        "proposals": diagnostics.proposals,
        "final_state": (!is_panel).then(|| last_state_json(&result.series[0], states)),
        "series": is_panel.then(|| panel_json(&result.series, states)),
    }))
}
