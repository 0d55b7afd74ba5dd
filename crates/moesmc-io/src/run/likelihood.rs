//! A request for the `likelihood`.

use super::conclusion::Conclusion;
use super::desk::{Desk, Findings, digest_text};
use super::facts::{self, Likelihood};
use super::request::{Front, Request};
use crate::report::page::Report;
use moesmc::jobs::{self, JobResult, LikelihoodOptions};
use serde_json::json;
use std::time::Instant;

/// The `options` get their settings from the request.
pub fn likelihood(
    front: &dyn Front,
    request: &Request,
    mut options: LikelihoodOptions,
) -> JobResult<Conclusion> {
    let mut desk = Desk::new(front, request, &[])?;
    let (problem, settings, mut data) = desk.open()?;
    options.settings = settings;
    desk.begin()?;
    let (problem, started) = (problem.data(data.read_all()?), Instant::now());
    let result = jobs::likelihood(&problem, &options, front)?;
    let elapsed = started.elapsed();
    front.end();

    let (setup, diagnostics) = (&request.setup, &result.diagnostics);
    let likelihood = Likelihood(&result.replicates, result.standard_error);
    let mut facts = facts::heading(request, &problem, &[], (diagnostics.rows, setup.particles()));
    let chose_quasi = result.quasi && !setup.method.quasi;
    facts.extend(chose_quasi.then(|| ("draws", "quasi-random, which pays here".into())));
    let exactness = "exact for this model, so the runs took few particles";
    facts.extend(result.exact.then(|| ("plan", exactness.into())));
    facts.push(likelihood.fact(front.wording()));
    facts.extend(facts::of_steps(diagnostics, &data.names.label));
    facts.push(("digest", digest_text(result.digest)));
    desk.conclude(Findings {
        report: Report::new("likelihood", facts),
        warnings: &result.warnings,
        fields: likelihood.json_before(json!({
            "rows": diagnostics.rows,
            "particles": setup.particles(),
            "seed": setup.seed,
            "quasi": result.quasi,
            "exact": result.exact,
            "proposals": diagnostics.proposals,
        })),
        digest: Some(result.digest),
        elapsed,
        interruption: result.interruption.clone(),
    })
}
