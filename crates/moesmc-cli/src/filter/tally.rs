//! What a run has to say of its rows, in constant memory.

use crate::data::Row;
use moesmc::{Choice, Step, Warning};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

/// Warnings of one kind that are given one by one.
const MOST_WARNINGS: usize = 5;
/// The same for all kinds in all the series of a panel.
const MOST_PANEL_WARNINGS: usize = 30;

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
}

/// What a warning is counted as.
fn kind(warning: Warning) -> String {
    match warning {
        Warning::Collapsed => "the ESS collapsed".into(),
        Warning::LostDiversity { .. } => "the particles lost their diversity".into(),
        Warning::FellBack => "adaptation fell back".into(),
        other => other.to_string(),
    }
}

/// Diversity that is lost stays lost for many rows, so only the first is named.
fn most_given(warning: Warning) -> usize {
    if matches!(warning, Warning::LostDiversity { .. }) { 1 } else { MOST_WARNINGS }
}

/// A warning in the command's own terms.
fn text(warning: Warning, step: &Step, states: &[String], place: &str) -> String {
    const DOUBT: &str = "the estimates from here on may be far off";
    match warning {
        Warning::Collapsed => format!(
            "the ESS collapsed to {:.1} at {place}: {DOUBT}; check that row against the model, or \
             raise --particles",
            step.ess.min(step.ancestor_ess)
        ),
        Warning::LostDiversity { state, .. } => format!(
            "the particles have lost their diversity in state '{}' at {place}: its values come \
             from a handful of ancestors, so {DOUBT} whatever the ESS; raise --particles and \
             compare --replicates, or give the state more noise",
            states[state]
        ),
        Warning::FellBack => format!("{warning} at {place} ({})", step.choice.name()),
        _ => format!("at {place}, {warning}"),
    }
}

impl Tally {
    /// Adds a step, and returns its warnings. `place` names its row.
    pub fn add(
        &mut self,
        row: &Row,
        step: &Step,
        states: &[String],
        place: impl Fn() -> String,
    ) -> &[String] {
        let known = self.warnings.len();
        self.warnings.extend_from_slice(&row.warnings);
        for warning in step.warnings() {
            let count = self.counts.entry(kind(warning)).or_default();
            *count += 1;
            if *count <= most_given(warning) {
                self.warnings.push(text(warning, step, states, &place()));
            }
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

    /// Adds the tally of a panel's series, and returns the warnings of it that are kept.
    pub fn absorb(&mut self, other: &Tally, series: &str) -> &[String] {
        let known = self.warnings.len();
        let room = MOST_PANEL_WARNINGS.saturating_sub(known);
        self.warnings.extend(other.warnings.iter().take(room).cloned());
        self.rows += other.rows;
        self.missing += other.missing;
        self.relative_ess_sum += other.relative_ess_sum;
        if let Some((ess, label)) = &other.lowest
            && self.lowest.as_ref().is_none_or(|lowest| *ess < lowest.0)
        {
            self.lowest = Some((*ess, format!("{label} of {series}")));
        }
        for (own, added) in [(&mut self.choices, &other.choices), (&mut self.counts, &other.counts)]
        {
            added.iter().for_each(|(name, count)| *own.entry(name.clone()).or_default() += count);
        }
        &self.warnings[known..]
    }

    /// The warnings about the whole run, among them any kind that arose too often to give one by
    /// one.
    pub fn closing_warnings(&self) -> impl Iterator<Item = String> {
        let empty = (self.missing == self.rows)
            .then(|| "every observation is missing; check the data's columns".to_owned());
        self.counts
            .iter()
            .filter(|entry| *entry.1 > MOST_WARNINGS)
            .map(|(kind, count)| format!("{kind} at {count} rows in all"))
            .chain(empty)
    }

    /// Whether any step gave reason to doubt the run.
    pub fn has_doubts(&self) -> bool {
        !self.counts.is_empty()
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
        let [online, planned] = [Choice::Experts, Choice::Planned]
            .map(|choice| self.choices.get(choice.name()).copied().unwrap_or(0));
        let ahead =
            if planned > 0 { format!(", {planned} of them looking ahead") } else { String::new() };
        let mut facts = vec![
            ("ESS", format!("{}% on average{lowest}", percent(self.mean_relative_ess()))),
            ("adapted", format!("{} of {} steps{ahead}", online + planned, self.rows)),
        ];
        facts.extend((self.missing > 0).then(|| ("missing", format!("{} rows", self.missing))));
        facts
    }
}
