//! Warnings about rows that can be read, but may not mean what the model takes them to.

use super::Row;
use super::cells::any_number;
use super::columns::{Clock, Columns};
use super::spacing::{Irregularity, Spacing};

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
    pub fn new(columns: &Columns) -> Self {
        let order_only = match columns.clock {
            Clock::Column(column) => columns.covariates.contains(&column),
            // Years have 52 or 53 weeks, by rules that differ.
            Clock::Weeks { .. } => true,
            Clock::None | Clock::Parts { .. } => false,
        };
        Self { spacings: Vec::new(), order_only, told: Vec::new(), hidden: columns.hidden.clone() }
    }

    /// The warnings about `row`, which is number `index` from 0 of its series and has these
    /// `cells`.
    pub fn of(
        &mut self,
        row: &Row,
        index: usize,
        cells: &[String],
        columns: &Columns,
        file: &str,
    ) -> Vec<String> {
        let mut warnings = Vec::new();
        self.hidden.retain(|&column| {
            let name = &columns.names[column];
            let agrees = name == "t" && any_number(&cells[column]) == Some(index as f64);
            if !agrees {
                warnings.push(clash(name, file));
            }
            agrees
        });
        if row.series == self.spacings.len() {
            self.spacings.push(Spacing::new(self.order_only));
        }
        if let Some(time) = columns.clock.text(cells)
            && let Some(irregularity) = self.spacings[row.series].add(&time, &row.covariates)
            && !self.told.contains(&irregularity)
        {
            self.told.push(irregularity);
            let place = format!("{} {time} (line {} of {file})", columns.clock_name(), row.line);
            warnings.push(irregular(irregularity, &place));
        }
        warnings
    }
}

fn clash(name: &str, file: &str) -> String {
    let meaning = match name {
        "t" => "the row's index from 0",
        "pi" => "the number, unless a parameter has that name",
        "dt" | "time" => "that of its [time] section, or else the parameter",
        _ => "the parameter",
    };
    format!(
        "'{name}' in the model is {meaning}, and not the column '{name}' of {file}; to use the \
         column, rename it and write its new name in the model"
    )
}

fn irregular(irregularity: Irregularity, place: &str) -> String {
    match irregularity {
        Irregularity::Backwards => format!(
            "the time goes backwards or starts again at {place}, but the rows are run as one \
             series in the file's order; sort them, or pass --by COLUMN if a column names each \
             series"
        ),
        Irregularity::Uneven => format!(
            "the rows' spacing changes at {place}, but each row is one time step; give a skipped \
             time a row with NA, or give the model a [time] section"
        ),
    }
}
