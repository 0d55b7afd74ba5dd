//! What a run has to say of its rows, in constant memory.

use crate::filter::step::Step;
use crate::filter::warning::Warning;
use crate::message::text::{Message, message};
use crate::message::warning::{JobWarning, WarningKind};
use crate::problem::table::Row;
use std::collections::BTreeMap;

/// Warnings of one kind that are given one by one.
const MOST_WARNINGS: usize = 5;
/// The same for all kinds in all the series of a panel.
const MOST_PANEL_WARNINGS: usize = 30;

/// What each kind of a step's warning is counted as. Checkpoints hold these words.
const COUNTED_AS: [(WarningKind, &str); 6] = [
    (WarningKind::Collapsed, "the ESS collapsed"),
    (WarningKind::LostDiversity, "the particles lost their diversity"),
    (WarningKind::Surprised, "the model was surprised"),
    (WarningKind::Alike, "the particles were all on one path"),
    (WarningKind::NoisyLikelihood, "the log-likelihood became noisy"),
    (WarningKind::Strayed, "adapted draws were made again"),
];

/// How the steps of a run went.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Diagnostics {
    /// The rows that were filtered.
    pub rows: usize,
    /// Those without any observation.
    pub missing: usize,
    /// The mean over the rows of the ESS as a share of N.
    pub mean_relative_ess: f64,
    /// The lowest such share, and its row's label.
    pub lowest_relative_ess: Option<(f64, String)>,
    /// The number of steps by the [name](crate::Choice::name) of their proposal.
    pub proposals: BTreeMap<String, usize>,
}

/// The running sums behind [`Diagnostics`], and the warnings so far.
#[derive(Clone, Debug, Default)]
#[allow(missing_docs)]
pub struct Tally {
    pub rows: usize,
    pub missing: usize,
    pub relative_ess_sum: f64,
    /// The lowest relative ESS, and its row's label.
    pub lowest: Option<(f64, String)>,
    /// Steps by where their particles came from.
    pub choices: BTreeMap<String, usize>,
    /// How often each kind of warning arose.
    pub counts: BTreeMap<String, usize>,
    pub warnings: Vec<JobWarning>,
    pub last_label: String,
}

moesmc_core::wire_struct!(Tally {
    rows,
    missing,
    relative_ess_sum,
    lowest,
    choices,
    counts,
    warnings,
    last_label
});

/// The kind of a step's warning, and what that is counted as. Falling back puts nothing in doubt,
/// and shows only among the proposals.
fn kind_of(warning: Warning) -> Option<(WarningKind, &'static str)> {
    let [collapsed, lost_diversity, surprised, alike, noisy, strayed] = COUNTED_AS;
    match warning {
        Warning::Collapsed => Some(collapsed),
        Warning::LostDiversity { .. } => Some(lost_diversity),
        Warning::Surprised { .. } => Some(surprised),
        Warning::Alike => Some(alike),
        Warning::Noisy => Some(noisy),
        Warning::Strayed => Some(strayed),
        Warning::FellBack => None,
    }
}

/// Some troubles last for many rows, so only the first is named.
fn most_given(warning: Warning) -> usize {
    let lasts = matches!(
        warning,
        Warning::LostDiversity { .. } | Warning::Surprised { .. } | Warning::Alike
    );
    if lasts { 1 } else { MOST_WARNINGS }
}

/// A `warning` with the names of its row and its state, and with what is known of its `step`.
pub(super) fn described(
    warning: Warning,
    step: Option<&Step>,
    states: &[String],
    place: Message,
) -> Option<JobWarning> {
    const DOUBT: &str = "the estimates from here on may be far off";
    let state = match warning {
        Warning::LostDiversity { state } => states.get(state).cloned().or(Some(state.to_string())),
        _ => None,
    };
    let message = match warning {
        Warning::Collapsed => message!(
            "the ESS collapsed{} at {}: {}; check that row against the model, or raise `particles`",
            step.map_or(String::new(), |it| format!(" to {:.1}", it.ess.min(it.ancestor_ess))),
            place,
            DOUBT
        ),
        Warning::LostDiversity { .. } => message!(
            "the particles have lost their diversity in state '{}' at {}: its values come from a \
             handful of ancestors, so {} whatever the ESS; raise `particles` and compare \
             `replicates`, or give the state more noise",
            state.as_deref()?,
            place,
            DOUBT
        ),
        Warning::Surprised { rows } => message!(
            "a run of {} rows up to {} surprised the model: the particles may have taken a new \
             level for outliers, so {} whatever the ESS; check those rows, or let the state jump",
            rows,
            place,
            DOUBT
        ),
        Warning::Alike => message!(
            "by {}, the particles have long been all on one path although the model is random: \
             they may have missed a rare event, and then {}; raise `particles`",
            place,
            DOUBT
        ),
        Warning::Noisy => message!(
            "the log-likelihood's Monte Carlo error has passed about 1 by {}; raise `particles`",
            place
        ),
        Warning::Strayed => message!(
            "adapted draws took the model out of range at {} and were made again, which can bias \
             the likelihood; keep its expressions in range, or choose `proposal bootstrap`",
            place
        ),
        Warning::FellBack => return None,
    };
    let warning = JobWarning::new(kind_of(warning)?.0, message);
    Some(state.as_deref().into_iter().fold(warning, JobWarning::about))
}

impl Tally {
    /// Adds a step, and returns its warnings. `place` names its row.
    pub fn add(
        &mut self,
        row: &Row,
        step: &Step,
        states: &[String],
        place: impl Fn() -> String,
    ) -> &[JobWarning] {
        let known = self.warnings.len();
        self.warnings.extend_from_slice(&row.warnings);
        for warning in step.warnings() {
            let Some((_, counted_as)) = kind_of(warning) else { continue };
            let count = self.counts.entry(counted_as.into()).or_default();
            *count += 1;
            if *count <= most_given(warning) {
                let described = described(warning, Some(step), states, place().into());
                self.warnings.extend(described.map(|it| it.in_row(row.place())));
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
    pub(super) fn absorb(&mut self, other: &Tally, series: &str) -> &[JobWarning] {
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
    pub(super) fn closing_warnings(&self) -> impl Iterator<Item = JobWarning> {
        let in_all = |(what, &count): (&String, &usize)| {
            let known = COUNTED_AS.iter().find(|known| known.1 == what);
            let kind = known.map_or(WarningKind::Other, |known| known.0);
            JobWarning::new(kind, message!("{} at {} rows in all", what, count))
        };
        let empty = (self.missing == self.rows).then(|| {
            let message = message!("every observation is missing; check the data's columns");
            JobWarning::new(WarningKind::Data, message)
        });
        self.counts.iter().filter(|entry| *entry.1 > MOST_WARNINGS).map(in_all).chain(empty)
    }

    /// Forgets the warnings of these `kinds`.
    pub(super) fn withdraw(&mut self, kinds: &[WarningKind]) {
        self.warnings.retain(|warning| !kinds.contains(&warning.kind()));
        for (_, counted_as) in COUNTED_AS.iter().filter(|known| kinds.contains(&known.0)) {
            self.counts.remove(*counted_as);
        }
    }

    /// Whether any step gave reason to doubt the run.
    pub(super) fn has_doubts(&self) -> bool {
        !self.counts.is_empty()
    }

    pub(super) fn diagnostics(&self) -> Diagnostics {
        Diagnostics {
            rows: self.rows,
            missing: self.missing,
            mean_relative_ess: self.relative_ess_sum / self.rows.max(1) as f64,
            lowest_relative_ess: self.lowest.clone(),
            proposals: self.choices.clone(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::filter::Filter;
    use crate::filter::settings::{Proposal, Settings};
    use crate::models::catalogue::build;

    /// The tally of this many rows, each far from the last.
    fn collapsing(rows: usize) -> Tally {
        let settings = Settings::new().particles(200).proposal(Proposal::Bootstrap);
        let mut filter = Filter::new(build("local-level", &[]).unwrap(), &settings).unwrap();
        let mut tally = Tally::default();
        for index in 0..rows {
            let observation = vec![1e5 * (index + 1) as f64];
            let step = filter.step(&observation).unwrap();
            let row = Row { index, observation, ..Row::default() };
            tally.add(&row, &step, &["x".into()], String::new);
        }
        tally
    }

    fn collapses<'a>(warnings: impl IntoIterator<Item = &'a JobWarning>) -> Vec<Option<usize>> {
        let own = warnings.into_iter().filter(|it| it.kind() == WarningKind::Collapsed);
        own.map(JobWarning::row).collect()
    }

    #[test]
    fn a_frequent_warning_names_its_first_rows_and_then_its_count() {
        let tally = collapsing(8);
        assert_eq!(collapses(&tally.warnings), [0, 1, 2, 3, 4].map(Some));
        let closing: Vec<JobWarning> = tally.closing_warnings().collect();
        assert_eq!(collapses(&closing), [None]);
        assert!(closing[0].to_string().ends_with("at 8 rows in all"));
        assert_eq!(collapses(&collapsing(5).closing_warnings().collect::<Vec<_>>()), []);
    }

    #[test]
    fn a_panel_keeps_a_bounded_list_and_whole_counts() {
        let (each, mut all) = (collapsing(5), Tally::default());
        (0..10).for_each(|_| _ = all.absorb(&each, "a"));
        assert_eq!((all.warnings.len(), all.rows), (MOST_PANEL_WARNINGS, 50));
        assert_eq!(all.counts["the ESS collapsed"], 50);
    }
}
