//! Warnings about rows that can be read, but may not mean what the model takes them to.

use super::cells::any_number;
use super::record::Record;
use super::roles::{Clock, Roles};
use super::spacing::{Irregularity, Spacing};
use moesmc::jobs::internal::{Origin, Row, message};
use moesmc::jobs::{JobWarning, Message, WarningKind};

/// What is still being watched for. Each warning is given once.
pub struct Doubts {
    /// Of each series.
    spacings: Vec<Spacing>,
    order_only: bool,
    told: Vec<Irregularity>,
    /// The columns whose names mean something else in the model.
    hidden: Vec<usize>,
}

impl Doubts {
    pub fn new(roles: &Roles) -> Self {
        let order_only = match roles.clock {
            Clock::Column(column) => roles.covariates.contains(&column),
            // Years have 52 or 53 weeks, by rules that differ.
            Clock::Weeks { .. } => true,
            Clock::None | Clock::Parts { .. } => false,
        };
        Self { spacings: Vec::new(), order_only, told: Vec::new(), hidden: roles.hidden.clone() }
    }

    /// The warnings about `row`, which was read from `record`.
    pub fn of(
        &mut self,
        row: &Row,
        record: &impl Record,
        roles: &Roles,
        origin: &Origin,
    ) -> Vec<JobWarning> {
        let mut warnings = Vec::new();
        self.hidden.retain(|&column| {
            let name = &roles.names[column];
            let agrees = name == "t" && any_number(&record.text(column)) == Some(row.index as f64);
            if !agrees {
                warnings.push(clash(name, &origin.name));
            }
            agrees
        });
        if row.series == self.spacings.len() {
            self.spacings.push(Spacing::new(self.order_only));
        }
        if let Some(time) = roles.clock.text(record)
            && let Some(irregularity) = self.spacings[row.series].add(&time, &row.covariates)
            && !self.told.contains(&irregularity)
        {
            self.told.push(irregularity);
            let place = format!("{} {time} ({})", roles.clock_name(), origin.place(row.line));
            warnings.push(irregular(irregularity, &place));
        }
        let doubt = |message| JobWarning::new(WarningKind::Data, message).in_row(row.place());
        warnings.into_iter().map(doubt).collect()
    }
}

fn clash(name: &str, file: &str) -> Message {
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

fn irregular(irregularity: Irregularity, place: &str) -> Message {
    match irregularity {
        Irregularity::Backwards => message!(
            "the time goes backwards or starts again at {}, but the rows are run as one series in \
             the file's order; sort them, or pass `by COLUMN` if a column names each series",
            place
        ),
        Irregularity::Uneven => message!(
            "the rows' spacing changes at {}, but each row is one time step; give a skipped time \
             a row with NA, or give the model a [time] section",
            place
        ),
    }
}
