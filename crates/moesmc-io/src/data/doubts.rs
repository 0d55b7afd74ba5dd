//! Warnings about rows that can be read, but may not mean what the model takes them to.

use super::cells::any_number;
use super::pacing::{Pacing, Remark};
use super::record::{Head, Record};
use super::roles::{Clock, Roles};
use super::spacing::are_working_days;
use moesmc::Timeline;
use moesmc::jobs::internal::{Origin, Row, message};
use moesmc::jobs::{JobWarning, Message, WarningKind};

/// What is still being watched for. Each warning is given once.
pub struct Doubts {
    pacing: Pacing,
    /// Those of [`Roles::hidden`].
    hidden: Vec<(usize, bool)>,
}

impl Doubts {
    pub fn new(head: &Head, roles: &Roles, timeline: Option<&Timeline>) -> Self {
        let order_only = match roles.clock {
            Clock::Column(column) => timeline.is_none() && roles.covariates.contains(&column),
            // Years have 52 or 53 weeks, by rules that differ.
            Clock::Weeks { .. } => true,
            Clock::None | Clock::Parts { .. } => false,
        };
        let is_of_first =
            |row: &&Vec<String>| roles.by.is_none_or(|by| row[by] == head.rows[0][by]);
        let times: Vec<String> =
            head.rows.iter().filter(is_of_first).filter_map(|row| roles.clock.text(row)).collect();
        let pacing = Pacing::new(timeline, order_only, are_working_days(&times));
        Self { pacing, hidden: roles.hidden.clone() }
    }

    /// The warnings about `row`, which was read from `record`. It may add to `notes`.
    pub fn of(
        &mut self,
        row: &Row,
        record: &impl Record,
        roles: &Roles,
        origin: &Origin,
        notes: &mut Vec<Message>,
    ) -> Vec<JobWarning> {
        let mut warnings = Vec::new();
        self.hidden.retain(|&(column, is_intermediate)| {
            let name = &roles.names[column];
            let agrees = name == "t" && any_number(&record.text(column)) == Some(row.index as f64);
            if !agrees {
                warnings.push(clash(name, is_intermediate, &origin.name));
            }
            agrees
        });
        if let Some(time) = roles.clock.text(record) {
            let place = || format!("{} {time} ({})", roles.clock_name(), origin.place(row.line));
            match self.pacing.add(row, &time, place) {
                Some(Remark::Doubt(doubt)) => warnings.push(doubt),
                Some(Remark::Note(note)) => notes.push(note),
                None => {}
            }
        }
        let doubt = |message| JobWarning::new(WarningKind::Data, message).in_row(row.place());
        warnings.into_iter().map(doubt).collect()
    }
}

fn clash(name: &str, is_intermediate: bool, file: &str) -> Message {
    if is_intermediate {
        return message!(
            "the column '{}' of {} is not observed, since a later line of [observation] uses that \
             name as an intermediate value; to observe it, write its value out in that line",
            name,
            file
        );
    }
    let meaning = match name {
        "t" => "the row's index from 0",
        "pi" => "the number, unless a parameter has that name",
        "dt" | "time" => "that of its [time] section, or else the parameter",
        _ => "the parameter",
    };
    message!(
        "'{}' in the model is {}, and not the column '{}' of {}; to use the column, rename it and \
         write its new name in the model",
        name,
        meaning,
        name,
        file
    )
}
