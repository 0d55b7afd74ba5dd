//! The lines and the fields that several jobs' summaries share.

use super::request::{ModelSource, Request};
use moesmc::jobs::internal::{Wording, message, number, significant};
use moesmc::jobs::{Diagnostics, Problem};
use moesmc::{Choice, NoEstimate, Replicates};
use serde_json::{Value, json};
use std::collections::HashSet;

pub type Facts = Vec<(&'static str, String)>;

/// The parameters that a summary lists.
const MOST_SHOWN: usize = 30;

/// The facts that head every summary. The parameters that were `varied` have no value to show.
pub fn heading(
    request: &Request,
    problem: &Problem,
    varied: &[String],
    (rows, particles): (usize, usize),
) -> Facts {
    let (setup, origin) = (&request.setup, request.data.origin());
    let title = match &setup.model {
        ModelSource::Named(title) | ModelSource::Text { title, .. } => title,
    };
    let varied: HashSet<&str> = varied.iter().map(String::as_str).collect();
    let fixed = problem.parameters().iter().filter(|it| !varied.contains(it.0));
    let values = listed(fixed.map(|(name, value)| format!("{name}={}", number(value))));
    let values = if values.is_empty() { values } else { format!(" ({values})") };
    let file = if origin.is_file { format!("{}, ", origin.name) } else { String::new() };
    let (proposal, seed) = (setup.method.proposal.name(), setup.seed);
    let draws = if setup.method.quasi { ", quasi-random" } else { "" };
    vec![
        ("model", format!("{title}{values}")),
        ("data", format!("{file}{rows} rows")),
        ("particles", format!("{particles}, proposal {proposal}{draws}, seed {seed}")),
    ]
}

/// The first of some `items`, and how many more there are.
pub fn listed(items: impl Iterator<Item = String>) -> String {
    let mut items: Vec<String> = items.collect();
    if items.len() > MOST_SHOWN {
        let more = items.len() - MOST_SHOWN;
        items.splice(MOST_SHOWN.., [format!("and {more} more")]);
    }
    items.join(", ")
}

pub fn percent(share: f64) -> String {
    format!("{}%", significant(100.0 * share, 3))
}

/// How the steps went, on rows whose labels have this `heading`.
pub fn of_steps(diagnostics: &Diagnostics, heading: &str) -> Facts {
    let Diagnostics { rows, missing, mean_relative_ess, lowest_relative_ess, .. } = diagnostics;
    let lowest = lowest_relative_ess.as_ref().map_or(String::new(), |(ess, label)| {
        format!(", lowest {} at {heading} {label}", percent(*ess))
    });
    let [online, planned] = [Choice::Experts, Choice::Planned]
        .map(|choice| diagnostics.proposals.get(choice.name()).copied().unwrap_or(0));
    let ahead =
        if planned > 0 { format!(", {planned} of them looking ahead") } else { String::new() };
    let mut facts = vec![
        ("ESS", format!("{} on average{lowest}", percent(*mean_relative_ess))),
        ("adapted", format!("{} of {rows} steps{ahead}", online + planned)),
    ];
    facts.extend((*missing > 0).then(|| ("missing", format!("{missing} rows"))));
    facts
}

/// Some runs, and the standard error of their log-likelihood.
pub struct Likelihood<'a>(pub &'a Replicates, pub Result<f64, NoEstimate>);

impl Likelihood<'_> {
    pub fn fact(&self, wording: &dyn Wording) -> (&'static str, String) {
        let (count, value) = (self.0.log_likelihoods().len(), self.0.log_mean());
        // Enough places to show two digits of the error.
        let places = self.1.map_or(0.0, |error| 1.0 - error.log10().floor()).clamp(4.0, 10.0);
        let error = match self.1.map(|error| significant(error, 2)) {
            Ok(error) if count > 1 => {
                format!("± {error} (standard error; log of the mean of {count} runs)")
            }
            Ok(error) => format!("± {error} (standard error)"),
            Err(NoEstimate::NotRequested) => {
                wording.say(&message!("(`standard_errors` gives its Monte Carlo error)"))
            }
            Err(reason) => format!("(no standard error: {reason})"),
        };
        ("log-likelihood", format!("{value:.*} {error}", places as usize))
    }

    /// Its fields, and then the `others`.
    pub fn json_before(&self, others: Value) -> Value {
        let own = json!({
            "log_likelihood": self.0.log_mean(),
            "log_likelihood_standard_error": self.1.ok(),
            "no_standard_error": self.1.err().map(|reason| reason.to_string()),
            "log_likelihoods": self.0.log_likelihoods(),
        });
        let objects = [own, others].into_iter().filter_map(|value| value.as_object().cloned());
        Value::Object(objects.flatten().collect())
    }
}
