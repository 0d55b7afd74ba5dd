//! A request to `fit`.

use super::conclusion::Conclusion;
use super::desk::{Desk, Findings};
use super::facts::{self, Facts};
use super::posterior;
use super::request::{Front, Request};
use crate::plot::chart::{Chart, GREY, Layer, MOST_POINTS, MOST_SERIES};
use crate::report::fans::with_fans;
use crate::report::page::Report;
use moesmc::Sample;
use moesmc::fit::{Posterior, Prior};
use moesmc::jobs::internal::{Checks, Row, fit_into, significant};
use moesmc::jobs::{FitOptions, FitResult, JobResult, Problem};
use std::path::PathBuf;
use std::time::Instant;

/// Each field is the option of its name.
#[derive(Default)]
pub struct FitFiles {
    pub out: Option<PathBuf>,
    pub states_out: Option<PathBuf>,
    pub paths_out: Option<PathBuf>,
}

/// `priors` has parameters' names with their laws. The `options` get their settings and their
/// particles from the request.
pub fn fit(
    front: &dyn Front,
    request: &Request,
    priors: &[(String, String)],
    options: FitOptions,
    files: &FitFiles,
) -> JobResult<Conclusion> {
    request.resuming(|request| run(front, request, priors, options.clone(), files))
}

fn run(
    front: &dyn Front,
    request: &Request,
    priors: &[(String, String)],
    mut options: FitOptions,
    files: &FitFiles,
) -> JobResult<Conclusion> {
    let [out, states_out, paths_out] =
        [&files.out, &files.states_out, &files.paths_out].map(Option::as_deref);
    let results = [("out", out), ("states_out", states_out), ("paths_out", paths_out)];
    let checkpoints = [options.checkpoint.as_deref(), options.resume.as_deref()];
    let mut desk = Desk::saving(front, request, &results, checkpoints)?;
    let (problem, settings, mut data) = desk.open_observed()?;
    (options.settings, options.particles) = (settings, request.setup.particles);
    let problem =
        priors.iter().try_fold(problem, |problem, (name, law)| problem.prior(name, law))?;
    let problem = problem.data(data.read_all()?);
    desk.begin()?;

    let mut draws = desk.destination(out, true)?;
    let mut states = desk.destination(states_out, options.states)?;
    let mut paths = desk.destination(paths_out, options.paths > 0)?;
    let mut checks = (desk.has_report() || desk.holds_tables()).then(Checks::default);
    let started = Instant::now();
    let FitResult { posterior, marginals, warnings, interruption, .. } = fit_into(
        &problem,
        &options,
        [&mut draws, &mut states, &mut paths],
        checks.as_mut(),
        front,
    )?;
    let elapsed = started.elapsed();
    front.end();
    let (checks, held) = (checks.unwrap_or_default(), desk.holds_tables());
    let tables = [
        ("table", draws.finish()?),
        ("states", states.finish()?),
        ("paths", paths.finish()?),
        ("observed", data.observed),
        ("priors", held.then(|| checks.table_of_priors()).transpose()?),
        ("predictions", if held { checks.table_of_predictions(&problem)? } else { None }),
    ];

    let size = (problem.table().len(), posterior.particles);
    let mut facts = facts::heading(request, &problem, &posterior.names, size);
    facts.extend(of_posterior(&posterior, &problem.priors()?));
    let mut report = Report::new("fit", facts);
    report.table = posterior::table(&posterior, &marginals);
    if desk.has_report() {
        report.charts = posterior::charts(&posterior, &marginals, checks.priors);
        report.charts.extend(posterior::pair_charts(&posterior));
        report.add_rows(prediction_charts(&problem, &checks.predictions)?);
        report.add_rows(state_charts(&problem, &posterior.states)?);
    }
    let fields = posterior::to_json(&posterior, &marginals);
    let findings =
        Findings { report, warnings: &warnings, fields, digest: None, elapsed, interruption };
    Ok(desk.conclude(findings)?.holding(tables))
}

fn of_posterior(posterior: &Posterior, priors: &[Prior]) -> Facts {
    let (chains, kept, _) = posterior.draws.dim();
    let means = if posterior.looks_ahead { ", looking ahead" } else { "" };
    let accepted = 100.0 * posterior.acceptance_rate;
    let mut facts = vec![
        ("priors", facts::listed(priors.iter().map(Prior::to_string))),
        ("draws", format!("{chains} chains of {kept}{means}; {accepted:.0}% accepted")),
    ];
    if let Some((log, error)) = posterior.log_evidence.zip(posterior.log_evidence_standard_error) {
        facts.push(("log evidence", format!("{log:.3} ± {}", significant(error, 2))));
    }
    if !posterior.modes.is_empty() {
        let masses = posterior.modes.iter().map(|mode| significant(mode.mass, 2));
        facts.push(("masses of the modes", facts::listed(masses)));
    }
    facts
}

/// A fan for each state.
fn state_charts(problem: &Problem, samples: &[Sample]) -> JobResult<Vec<Chart>> {
    let blank =
        |name: &str| Chart::new(&format!("State {name}"), &problem.table().names().label, name);
    let names = problem.description()?.state_names().to_vec();
    fans(problem, samples, &|_| names.iter().map(|name| blank(name)).collect())
}

/// Each observation, against the fan of its predictions.
fn prediction_charts(problem: &Problem, samples: &[Sample]) -> JobResult<Vec<Chart>> {
    let names = problem.table().names();
    fans(problem, samples, &|rows| {
        let observed = |(k, name): (usize, &String)| {
            let seen = rows.iter().enumerate().map(|(x, row)| (x as f64, row.observation[k]));
            let seen = seen.step_by(rows.len().div_ceil(MOST_POINTS)).filter(|it| it.1.is_finite());
            Chart::new(&format!("Predictions of {name}"), &names.label, name).with(Layer::dots(
                "observed",
                GREY,
                seen.collect(),
            ))
        };
        names.observations.iter().enumerate().map(observed).collect()
    })
}

/// For each of the first few series, its `blank` charts with the fans of any `samples`.
fn fans(
    problem: &Problem,
    samples: &[Sample],
    blank: &dyn Fn(&[Row]) -> Vec<Chart>,
) -> JobResult<Vec<Chart>> {
    let shown = if samples.is_empty() { 0 } else { MOST_SERIES };
    let (mut samples, mut charts) = (samples.iter(), Vec::new());
    for rows in problem.table().parts().iter().take(shown) {
        let placed = |chart: Chart| {
            let labels = rows.iter().map(|row| row.label.clone()).collect();
            chart.labelled(labels).of_series(&rows[0].series_name)
        };
        let own: Vec<&Sample> = samples.by_ref().take(rows.len()).collect();
        charts.extend(with_fans(blank(rows).into_iter().map(placed).collect(), &own, 0)?);
    }
    Ok(charts)
}
