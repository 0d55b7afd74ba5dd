//! How a filter's series ended, as a summary and as JSON.

use super::facts::percent;
use moesmc::jobs::internal::significant;
use moesmc::jobs::{SeriesEnd, Summary};
use serde_json::{Value, json};

/// The last row's states, whose label has this `heading`.
pub fn last_state(
    end: &SeriesEnd,
    heading: &str,
    states: &[String],
    probabilities: &[f64],
) -> Vec<Vec<String>> {
    let mut header = vec![format!("state at {heading} {}", end.label), "mean".into(), "sd".into()];
    header.extend(probabilities.iter().map(|p| format!("q{p}")));
    header.extend(end.mean_errors.iter().map(|_| "se of mean".into()));
    let Summary { means, sds, quantiles, .. } = &end.states;
    let row = |(d, name): (usize, &String)| {
        // Enough digits to resolve the spread, however far from zero the state is.
        let digits = (3 + (means[d].abs() / sds[d]).log10().clamp(1.0, 12.0) as i32).max(4);
        let mut row = vec![name.clone(), significant(means[d], digits), significant(sds[d], 3)];
        row.extend(quantiles[d].iter().map(|&value| significant(value, digits)));
        row.extend(end.mean_errors.iter().map(|errors| significant(errors[d], 2)));
        row
    };
    [header].into_iter().chain(states.iter().enumerate().map(row)).collect()
}

pub fn last_state_json(end: &SeriesEnd, states: &[String]) -> Value {
    let state = |(d, name): (usize, &String)| {
        let (mean, sd) = (end.states.means[d], end.states.sds[d]);
        let error = end.mean_errors.as_ref().map(|errors| errors[d]);
        (name.clone(), json!({ "mean": mean, "sd": sd, "mean_standard_error": error }))
    };
    Value::Object(states.iter().enumerate().map(state).collect())
}

/// A line for each series, whose names have this `heading`.
pub fn panel(series: &[SeriesEnd], heading: &str) -> Vec<Vec<String>> {
    let row = |end: &SeriesEnd| {
        vec![
            end.name.replace(char::is_control, " "),
            end.rows.to_string(),
            format!("{:.4}", end.log_likelihood),
            percent(end.mean_relative_ess),
        ]
    };
    let header = [heading, "rows", "log-likelihood", "mean ESS"].map(String::from).to_vec();
    [header].into_iter().chain(series.iter().map(row)).collect()
}

pub fn panel_json(series: &[SeriesEnd], states: &[String]) -> Value {
    let one = |end: &SeriesEnd| {
        let summary = json!({
            "log_likelihood": end.log_likelihood,
            "log_likelihood_standard_error": end.standard_error.ok(),
            "mean_relative_ess": end.mean_relative_ess,
            "rows": end.rows,
            "final_state": last_state_json(end, states),
        });
        (end.name.clone(), summary)
    };
    Value::Object(series.iter().map(one).collect())
}
