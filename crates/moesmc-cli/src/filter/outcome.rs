//! What a finished filter found, as text and as JSON.

use super::Tally;
use crate::console::significant;
use crate::failure::{Result, fail};
use crate::output::Trace;
use moesmc::{Filter, Model, NoEstimate, Replicates};
use moesmc_core::codec::{Decoder, Encoder};
use moesmc_core::wire::Wire;
use serde_json::{Value, json};

/// Replicates that differ by more than this in log-likelihood have a mean that a few decide.
const MOST_SPREAD: f64 = 1.5;

/// One series, filtered to its end.
pub struct Outcome {
    /// Empty outside a panel.
    pub name: String,
    pub log_likelihood: f64,
    pub log_likelihood_error: std::result::Result<f64, NoEstimate>,
    pub digest: u64,
    pub tally: Tally,
    pub trace: Trace,
    /// Of the last row's states.
    means: Vec<f64>,
    sds: Vec<f64>,
    mean_errors: Option<Vec<f64>>,
    /// For each state.
    quantiles: Vec<Vec<f64>>,
}

/// Every reason that there can be for no standard error.
const REASONS: [NoEstimate; 4] = [
    NoEstimate::NotRequested,
    NoEstimate::NotApplicable,
    NoEstimate::Degenerate,
    NoEstimate::Quasi,
];

impl Wire for Outcome {
    fn put(&self, encoder: &mut Encoder) {
        let number = |reason| REASONS.iter().position(|&known| known == reason).unwrap_or_default();
        self.name.put(encoder);
        (self.log_likelihood, self.log_likelihood_error.map_err(number)).put(encoder);
        self.digest.put(encoder);
        // As a checkpoint holds them.
        serde_json::to_string(&(&self.tally, &self.trace)).unwrap_or_default().put(encoder);
        self.means.put(encoder);
        self.sds.put(encoder);
        self.mean_errors.put(encoder);
        self.quantiles.put(encoder);
    }

    fn take(decoder: &mut Decoder) -> Option<Self> {
        let (name, log_likelihood) = Wire::take(decoder)?;
        let (error, digest): (std::result::Result<f64, usize>, u64) = Wire::take(decoder)?;
        let (tally, trace) = serde_json::from_str(decoder.text()?).ok()?;
        let ((means, sds), (mean_errors, quantiles)) = Wire::take(decoder)?;
        let log_likelihood_error = error.map_err(|number| REASONS[number % REASONS.len()]);
        Some(Self {
            name,
            log_likelihood,
            log_likelihood_error,
            digest,
            tally,
            trace,
            means,
            sds,
            mean_errors,
            quantiles,
        })
    }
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
        let errors = filter.standard_errors();
        Ok(Self {
            name: String::new(),
            log_likelihood: filter.log_likelihood(),
            log_likelihood_error: errors.log_likelihood,
            digest: filter.digest(),
            tally,
            trace,
            means: sample.mean().to_vec(),
            sds: sample.variance().sqrt().to_vec(),
            mean_errors: errors.mean.ok().map(|errors| errors.to_vec()),
            quantiles: sample
                .quantiles(probabilities)?
                .columns()
                .into_iter()
                .map(|own| own.to_vec())
                .collect(),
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
        header.extend(self.mean_errors.iter().map(|_| "se of mean".into()));
        let mut rows = vec![header];
        for (d, name) in states.iter().enumerate() {
            // Enough digits to resolve the spread, however far from zero the state is.
            let (mean, sd) = (self.means[d], self.sds[d]);
            let digits = (3 + (mean.abs() / sd).log10().clamp(1.0, 12.0) as i32).max(4);
            let mut row = vec![name.clone(), significant(mean, digits), significant(sd, 3)];
            row.extend(self.quantiles[d].iter().map(|&value| significant(value, digits)));
            row.extend(self.mean_errors.iter().map(|errors| significant(errors[d], 2)));
            rows.push(row);
        }
        rows
    }

    pub fn last_state_json(&self, states: &[String]) -> Value {
        let state = |(d, name): (usize, &String)| {
            let error = self.mean_errors.as_ref().map(|errors| errors[d]);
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
    pub fn new(
        replicates: Replicates,
        mut errors: impl Iterator<Item = std::result::Result<f64, NoEstimate>>,
    ) -> Self {
        let add = |total: f64, error: std::result::Result<f64, NoEstimate>| {
            Ok((total * total + error?.powi(2)).sqrt())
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
