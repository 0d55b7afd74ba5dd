//! The notes that checkpoints carry, as JSON. Every field here is part of their format.

use crate::output::file::Extent;
use crate::report::trace::Trace;
use moesmc::jobs::internal::Tally;
use moesmc::jobs::{JobError, JobResult, JobWarning, Message, WarningKind};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

/// A table's header, and how much of the table had been written.
pub type Written = (Vec<String>, Extent);

/// That of the job `filter`.
#[derive(Serialize, Deserialize)]
pub struct FilterNote {
    pub tally: StoredTally,
    pub trace: Trace,
    pub output: Option<Written>,
}

/// That of a filter whose rows come one at a time.
#[derive(Serialize, Deserialize)]
pub struct OnlineNote {
    pub warned: StoredTally,
    /// As it was written. Dates may count from it.
    pub first_time: Option<String>,
    /// Up to 0.2.0 it did not: 20240131 was a number, and a start without a zone was in UTC.
    #[serde(default)]
    pub reads_times_as_files_do: bool,
}

pub fn encode(note: &impl Serialize) -> JobResult<Vec<u8>> {
    serde_json::to_vec(note).map_err(|error| JobError::writing("the checkpoint", &error.into()))
}

#[derive(Serialize, Deserialize)]
pub struct StoredTally {
    rows: usize,
    missing: usize,
    relative_ess_sum: f64,
    lowest: Option<(f64, String)>,
    choices: BTreeMap<String, usize>,
    counts: BTreeMap<String, usize>,
    warnings: Vec<StoredWarning>,
    last_label: String,
}

#[derive(Serialize, Deserialize)]
#[serde(untagged)]
enum StoredWarning {
    /// Up to 0.2.0, the command's own words.
    Worded(String),
    Structured {
        kind: String,
        message: Vec<Vec<String>>,
        place: Option<(usize, usize)>,
        subject: Option<String>,
    },
}

impl StoredWarning {
    fn of(warning: JobWarning) -> Self {
        Self::Structured {
            kind: warning.kind().name().into(),
            message: warning.message().encoded(),
            place: warning.series().zip(warning.row()),
            subject: warning.subject().map(str::to_owned),
        }
    }

    fn restore(self) -> Option<JobWarning> {
        Some(match self {
            Self::Worded(words) => JobWarning::new(WarningKind::Other, words.into()),
            Self::Structured { kind, message, place, subject } => {
                let warning =
                    JobWarning::new(WarningKind::named(&kind), Message::decoded(&message)?);
                let warning = place.into_iter().fold(warning, JobWarning::in_row);
                subject.as_deref().into_iter().fold(warning, JobWarning::about)
            }
        })
    }
}

impl StoredTally {
    pub fn of(tally: &Tally) -> Self {
        let Tally {
            rows,
            missing,
            relative_ess_sum,
            lowest,
            choices,
            counts,
            warnings,
            last_label,
        } = tally.clone();
        let warnings = warnings.into_iter().map(StoredWarning::of).collect();
        Self { rows, missing, relative_ess_sum, lowest, choices, counts, warnings, last_label }
    }

    pub fn restore(self) -> Option<Tally> {
        let Self { rows, missing, relative_ess_sum, lowest, choices, counts, .. } = self;
        let (warnings, last_label) = (self.warnings, self.last_label);
        let warnings = warnings.into_iter().map(StoredWarning::restore).collect::<Option<_>>()?;
        Some(Tally {
            rows,
            missing,
            relative_ess_sum,
            lowest,
            choices,
            counts,
            warnings,
            last_label,
        })
    }
}
