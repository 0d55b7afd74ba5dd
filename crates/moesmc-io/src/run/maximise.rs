//! A request to `maximise`.

use super::conclusion::Conclusion;
use super::desk::{Desk, Findings};
use super::facts;
use super::request::{Front, Request};
use crate::report::maximum;
use crate::report::page::Report;
use moesmc::fit::{Climb, Maximum, Parameter, Profile};
use moesmc::jobs::internal::significant;
use moesmc::jobs::{self, JobResult, MaximiseOptions, MaximiseResult};
use serde_json::{Map, Value, json};
use std::path::Path;
use std::time::Instant;

/// The `options` get their settings and their particles from the request. The profiles go `out`.
pub fn maximise(
    front: &dyn Front,
    request: &Request,
    mut options: MaximiseOptions,
    out: Option<&Path>,
) -> JobResult<Conclusion> {
    let checkpoints = [options.checkpoint.as_deref(), options.resume.as_deref()];
    let mut desk = Desk::saving(front, request, &[("out", out)], checkpoints)?;
    let (problem, settings, mut data) = desk.open()?;
    (options.settings, options.particles) = (settings, request.setup.particles);
    let problem = problem.data(data.read_all()?);
    desk.begin()?;

    let (mut profiles, started) = (desk.destination(out, false)?, Instant::now());
    let MaximiseResult { maximum, table: points, warnings, interruption, .. } =
        jobs::maximise(&problem, &options, front)?;
    let elapsed = started.elapsed();
    front.end();
    points.copy_to(&mut profiles)?;
    profiles.finish()?;

    let (top, size) = (maximum.log_likelihood, (problem.table().len(), maximum.particles));
    let free: Vec<String> = maximum.parameters.iter().map(|it| it.name.clone()).collect();
    let mut facts = facts::heading(request, &problem, &free, size);
    let error =
        maximum.log_likelihood_standard_error.map(|it| format!(" ± {}", significant(it, 2)));
    facts.push((
        "log-likelihood",
        format!("{top:.4}{}, from fresh runs", error.unwrap_or_default()),
    ));
    let others: Vec<String> = maximum.other_maxima.iter().map(|log| format!("{log:.2}")).collect();
    facts.extend((!others.is_empty()).then(|| ("other starts ended at", others.join(", "))));
    let mut report = Report::new("maximise", facts);
    report.table = table(&maximum);
    report.charts = maximum::charts(&maximum);
    let fields = to_json(&maximum);
    desk.conclude(Findings {
        report,
        warnings: &warnings,
        fields,
        digest: None,
        elapsed,
        interruption,
    })
}

fn profile_of<'a>(maximum: &'a Maximum, parameter: &Parameter) -> Option<&'a Profile> {
    maximum.profiles.iter().find(|profile| profile.name == parameter.name)
}

fn table(maximum: &Maximum) -> Vec<Vec<String>> {
    let row = |parameter: &Parameter| {
        let without = match (parameter.is_flat, parameter.bound) {
            (true, _) => "flat",
            (_, Some(_)) => "on a bound",
            _ => "not known",
        };
        let error = parameter.standard_error.map_or(without.into(), |error| significant(error, 3));
        let end = |end: Option<f64>| end.map_or("none".into(), |end| significant(end, 4));
        let ends = profile_of(maximum, parameter).into_iter().flat_map(|it| it.interval.map(end));
        [parameter.name.clone(), significant(parameter.estimate, 5), error]
            .into_iter()
            .chain(ends)
            .collect()
    };
    let ends = ["95% from", "to"].into_iter().filter(|_| !maximum.profiles.is_empty());
    let header = ["parameter", "estimate", "standard error"]
        .into_iter()
        .chain(ends)
        .map(String::from)
        .collect();
    [header].into_iter().chain(maximum.parameters.iter().map(row)).collect()
}

fn to_json(maximum: &Maximum) -> Value {
    let parameter = |parameter: &Parameter| {
        let profile = profile_of(maximum, parameter);
        let summary = json!({
            "estimate": parameter.estimate,
            "standard_error": parameter.standard_error,
            "bound": parameter.bound,
            "flat": parameter.is_flat,
            "interval": profile.map(|profile| profile.interval),
            "profile": profile.map(|profile| &profile.points),
        });
        (parameter.name.clone(), summary)
    };
    let climb = |it: &Climb| json!({ "on_twin": it.on_twin, "on_model": it.on_model });
    json!({
        "log_likelihood": maximum.log_likelihood,
        "log_likelihood_standard_error": maximum.log_likelihood_standard_error,
        "parameters": maximum.parameters.iter().map(parameter).collect::<Map<_, _>>(),
        "other_maxima": maximum.other_maxima,
        "climbs": maximum.climbs.iter().map(climb).collect::<Vec<_>>(),
        "converged": maximum.has_converged,
        "particles": maximum.particles,
    })
}
