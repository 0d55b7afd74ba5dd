//! What a finished filter found, as text and as JSON.

use super::Tally;
use crate::console::significant;
use crate::failure::{Result, fail};
use crate::output::Trace;
use moesmc::ndarray::{Array1, Array2};
use moesmc::{Filter, Model, NoEstimate, Replicates, StandardErrors};
use serde_json::{Value, json};

/// Replicates that differ by more than this in log-likelihood have a mean that a few decide.
const MOST_SPREAD: f64 = 1.5;

/// One series, filtered to its end.
pub struct Outcome {
    /// Empty outside a panel.
    pub name: String,
    pub log_likelihood: f64,
    pub errors: StandardErrors,
    pub digest: u64,
    pub tally: Tally,
    pub trace: Trace,
    /// Of the last row's states.
    means: Array1<f64>,
    sds: Array1<f64>,
    quantiles: Array2<f64>,
}

impl Outcome {
    pub fn new(
        filter: &Filter<&dyn Model>,
        tally: Tally,
        trace: Trace,
        probabilities: &[f64],
    ) -> Result<Self> {
        let Some(sample) = filter.particles() else {
            return fail("the data has no rows; check the file");
        };
        Ok(Self {
            name: String::new(),
            log_likelihood: filter.log_likelihood(),
            errors: filter.standard_errors(),
            digest: filter.digest(),
            tally,
            trace,
            means: sample.mean(),
            sds: sample.variance().sqrt(),
            quantiles: sample.quantiles(probabilities)?,
        })
    }

    pub fn last_state(
        &self,
        label_name: &str,
        states: &[String],
        probabilities: &[f64],
    ) -> Vec<Vec<String>> {
        let mut header = vec![
            format!("state at {label_name} {}", self.tally.last_label),
            "mean".into(),
            "sd".into(),
        ];
        header.extend(probabilities.iter().map(|p| format!("q{p}")));
        header.extend(self.errors.mean.iter().map(|_| "se of mean".into()));
        let mut rows = vec![header];
        for (d, name) in states.iter().enumerate() {
            // Enough digits to resolve the spread, however far from zero the state is.
            let (mean, sd) = (self.means[d], self.sds[d]);
            let digits = (3 + (mean.abs() / sd).log10().clamp(1.0, 12.0) as i32).max(4);
            let mut row = vec![name.clone(), significant(mean, digits), significant(sd, 3)];
            row.extend(self.quantiles.column(d).iter().map(|&value| significant(value, digits)));
            row.extend(self.errors.mean.iter().map(|errors| significant(errors[d], 2)));
            rows.push(row);
        }
        rows
    }

    pub fn last_state_json(&self, states: &[String]) -> Value {
        let state = |(d, name): (usize, &String)| {
            let error = self.errors.mean.as_ref().ok().map(|errors| errors[d]);
            let summary =
                json!({ "mean": self.means[d], "sd": self.sds[d], "mean_standard_error": error });
            (name.clone(), summary)
        };
        Value::Object(states.iter().enumerate().map(state).collect())
    }
}

/// The likelihood of all the series.
pub struct Likelihood {
    pub replicates: Replicates,
    /// From the replicates if there are several, and otherwise from the genealogy.
    pub standard_error: std::result::Result<f64, NoEstimate>,
}

impl Likelihood {
    /// `errors` are those of each series in the first replicate.
    pub fn new<'a>(
        replicates: Replicates,
        mut errors: impl Iterator<Item = &'a StandardErrors>,
    ) -> Self {
        let add = |total: f64, errors: &StandardErrors| {
            Ok((total * total + errors.log_likelihood?.powi(2)).sqrt())
        };
        let of_genealogy = errors.try_fold(0.0, add);
        Self { standard_error: replicates.standard_error().map_or(of_genealogy, Ok), replicates }
    }

    pub fn text(&self) -> String {
        let (count, value) = (self.replicates.log_likelihoods().len(), self.replicates.log_mean());
        // Enough places to show two digits of the error.
        let places =
            self.standard_error.map_or(0.0, |error| 1.0 - error.log10().floor()).clamp(4.0, 10.0)
                as usize;
        match self.standard_error {
            Ok(error) if count > 1 => format!(
                "{value:.places$} ± {} (standard error; log of the mean of {count} runs)",
                significant(error, 2)
            ),
            Ok(error) => format!("{value:.places$} ± {} (standard error)", significant(error, 2)),
            Err(NoEstimate::NotRequested) => {
                format!("{value:.4} (--standard-errors gives its Monte Carlo error)")
            }
            Err(reason) => format!("{value:.4} (no standard error: {reason})"),
        }
    }

    pub fn warning(&self) -> Option<String> {
        let logs = moesmc::ndarray::aview1(self.replicates.log_likelihoods());
        let spread =
            if logs.iter().all(|log| log.is_finite()) { logs.std(0.0) } else { f64::INFINITY };
        (spread > MOST_SPREAD).then(|| {
            "the replicates differ so much that their mean and its error are unreliable; raise \
             --particles"
                .into()
        })
    }

    /// The fields that start the JSON.
    pub fn json(&self) -> Value {
        json!({
            "log_likelihood": self.replicates.log_mean(),
            "log_likelihood_standard_error": self.standard_error.ok(),
            "no_standard_error": self.standard_error.err().map(|reason| reason.to_string()),
            "log_likelihoods": self.replicates.log_likelihoods(),
        })
    }
}

/// The digest of a run, from those of its series.
pub fn digest(parts: impl Iterator<Item = u64>) -> String {
    const ODD_MIXER: u64 = 0x9e37_79b9_7f4a_7c15;
    let joined = parts.reduce(|all, part| all.rotate_left(1).wrapping_mul(ODD_MIXER) ^ part);
    format!("{:016x}", joined.unwrap_or(0))
}
