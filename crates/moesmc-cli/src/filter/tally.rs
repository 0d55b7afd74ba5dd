//! What a run has to say of its rows, in constant memory.

use crate::data::Row;
use moesmc::{Choice, Step};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

/// The ESS has collapsed when it is below this many particles and this share of them, or below
/// the last share whatever their number.
const COLLAPSE: (f64, f64, f64) = (20.0, 0.25, 0.001);
/// Warnings of one kind that are given one by one.
const MOST_WARNINGS: usize = 5;

/// It is stored in checkpoints, so its fields are part of their format.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Tally {
    pub rows: usize,
    missing: usize,
    relative_ess_sum: f64,
    /// The lowest relative ESS, and its row's label.
    lowest: Option<(f64, String)>,
    /// Steps by where their particles came from.
    pub choices: BTreeMap<String, usize>,
    /// How often each kind of warning arose.
    counts: BTreeMap<String, usize>,
    warnings: Vec<String>,
    pub last_label: String,
    /// The step between the last two labels, if they are numbers.
    label_step: Option<f64>,
}

/// A label as a number that orders it: itself, or the digits of an ISO date.
fn order(label: &str) -> Option<f64> {
    let is_date = label.len() == 10
        && label
            .bytes()
            .enumerate()
            .all(|(k, byte)| if k == 4 || k == 7 { byte == b'-' } else { byte.is_ascii_digit() });
    if is_date {
        label.replace('-', "").parse().ok()
    } else {
        label.parse().ok().filter(|value: &f64| value.is_finite())
    }
}

impl Tally {
    /// Adds a step, and returns its warnings. `place` names its row.
    pub fn add(&mut self, row: &Row, step: &Step, place: impl Fn() -> String) -> &[String] {
        let known = self.warnings.len();
        if (step.ess < COLLAPSE.0 && step.relative_ess < COLLAPSE.1)
            || step.relative_ess < COLLAPSE.2
        {
            let remedy = "the estimates from here on may be far off; check that row against the model, or raise --particles";
            self.warn("the ESS collapsed", MOST_WARNINGS, || {
                format!("the ESS collapsed to {:.1} at {}: {remedy}", step.ess, place())
            });
        }
        if matches!(step.choice, Choice::FitFailed | Choice::FitNoBetter) {
            self.warn("adaptation fell back", MOST_WARNINGS, || {
                format!(
                    "adaptation fell back to the bootstrap proposal at {} ({})",
                    place(),
                    step.choice.name()
                )
            });
        }
        if let (Some(before), Some(now)) = (order(&self.last_label), order(&row.label)) {
            let gap = Some(now - before)
                .filter(|gap| gap.is_finite() && row.label.parse::<i16>().is_ok());
            if now < before {
                self.warn("the labels went backwards", 1, || {
                    format!(
                        "the labels go backwards at {}, but rows are filtered in the file's order",
                        place()
                    )
                });
            } else if row.covariates.is_empty()
                && gap.zip(self.label_step).is_some_and(|(gap, usual)| gap != usual)
            {
                self.warn("the labels' spacing changed", 1, || format!("the labels' spacing changes at {}, but each row is one time step; give a skipped time a row with NA", place()));
            }
            self.label_step = gap;
        }
        if self.lowest.as_ref().is_none_or(|lowest| step.relative_ess < lowest.0) {
            self.lowest = Some((step.relative_ess, row.label.clone()));
        }
        self.rows += 1;
        self.missing += usize::from(row.observation.iter().all(|value| value.is_nan()));
        self.relative_ess_sum += step.relative_ess;
        *self.choices.entry(step.choice.name().to_owned()).or_default() += 1;
        self.last_label.clone_from(&row.label);
        &self.warnings[known..]
    }

    fn warn(&mut self, kind: &str, most: usize, text: impl FnOnce() -> String) {
        let count = self.counts.entry(kind.to_owned()).or_default();
        *count += 1;
        if *count <= most {
            self.warnings.push(text());
        }
    }

    /// The warnings about the whole run, among them any kind that arose too often to give one by one.
    pub fn closing_warnings(&self) -> impl Iterator<Item = String> {
        let empty = (self.missing == self.rows)
            .then(|| "every observation is missing; check the data's columns".to_owned());
        self.counts
            .iter()
            .filter(|entry| *entry.1 > MOST_WARNINGS)
            .map(|(kind, count)| format!("{kind} at {count} rows in all"))
            .chain(empty)
    }

    pub fn warnings(&self) -> Vec<String> {
        self.warnings.iter().cloned().chain(self.closing_warnings()).collect()
    }

    pub fn mean_relative_ess(&self) -> f64 {
        self.relative_ess_sum / self.rows.max(1) as f64
    }

    pub fn facts(&self, label_name: &str) -> Vec<(&'static str, String)> {
        let percent = |share: f64| crate::console::significant(100.0 * share, 3);
        let lowest = self.lowest.as_ref().map_or(String::new(), |(ess, label)| {
            format!(", lowest {}% at {label_name} {label}", percent(*ess))
        });
        let adapted = self.choices.get(Choice::Experts.name()).copied().unwrap_or(0);
        let mut facts = vec![
            ("ESS", format!("{}% on average{lowest}", percent(self.mean_relative_ess()))),
            ("adapted", format!("{adapted} of {} steps", self.rows)),
        ];
        facts.extend((self.missing > 0).then(|| ("missing", format!("{} rows", self.missing))));
        facts
    }
}
