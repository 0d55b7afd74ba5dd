//! A request to `smooth`.

use super::conclusion::Conclusion;
use super::desk::{Desk, Findings};
use super::facts;
use super::recorder::Recorder;
use super::request::{Front, Request};
use crate::report::page::Report;
use moesmc::jobs::internal::{Feed, smooth_into};
use moesmc::jobs::{JobResult, SmoothOptions};
use serde_json::json;
use std::path::PathBuf;
use std::time::Instant;

/// Each field is the option of its name.
#[derive(Default)]
pub struct SmoothFiles {
    pub out: Option<PathBuf>,
    pub paths_out: Option<PathBuf>,
}

/// The `options` get their settings from the request.
pub fn smooth(
    front: &dyn Front,
    request: &Request,
    mut options: SmoothOptions,
    files: &SmoothFiles,
) -> JobResult<Conclusion> {
    let (out, paths_out) = (files.out.as_deref(), files.paths_out.as_deref());
    let mut desk = Desk::new(front, request, &[("out", out), ("paths_out", paths_out)])?;
    let (problem, settings, mut data) = desk.open_observed()?;
    options.settings = settings;
    desk.begin()?;

    let mut paths = desk.destination(paths_out, options.paths > 0)?;
    let out = desk.or_printed(out, request.report.is_none() && paths_out.is_none());
    let is_live = data.row_count().is_none() && options.lag.is_some();
    let mut recorder = Recorder::new(&desk, out, is_live);
    recorder.claim()?;
    let (table, feed) = match options.lag {
        Some(_) => data.table_or_feed()?,
        None => (data.read_all()?, None),
    };
    let (problem, started) = (problem.data(table), Instant::now());
    let result = smooth_into(&problem, feed, &options, &mut recorder, &mut paths, front)?;
    let elapsed = started.elapsed();
    front.end();

    let (setup, diagnostics, names) = (&request.setup, &result.diagnostics, &data.names);
    let mut facts = facts::heading(request, &problem, &[], (diagnostics.rows, setup.particles()));
    let with_lag = options.lag.map(|lag| format!("fixed lag of {lag} rows"));
    facts.push(("smoother", with_lag.unwrap_or("backward sampling".into())));
    facts.push(("log-likelihood", format!("{:.4}", result.log_likelihood)));
    facts.extend(facts::of_steps(diagnostics, &names.label));
    if let Some((count, place)) = &result.distinct_paths {
        facts.push(("distinct paths", format!("{count} at the worst row, {place}")));
    }
    let (mut report, description) = (Report::new("smooth", facts), problem.description()?);
    let drawn = ("5% to 95%", problem.table().parts().len());
    recorder.chart(&mut report, names, description.state_names(), drawn);
    let tables = [
        ("table", recorder.into_table()?),
        ("paths", paths.finish()?),
        ("observed", data.observed),
    ];
    let findings = Findings {
        report,
        warnings: &result.warnings,
        fields: json!({
            "log_likelihood": result.log_likelihood,
            "mean_relative_ess": diagnostics.mean_relative_ess,
            "rows": diagnostics.rows,
            "particles": setup.particles(),
            "seed": setup.seed,
            "lag": options.lag,
            "distinct_paths": result.distinct_paths.as_ref().map(|fewest| fewest.0),
        }),
        digest: Some(result.digest),
        elapsed,
        interruption: None,
    };
    Ok(desk.conclude(findings)?.holding(tables))
}
