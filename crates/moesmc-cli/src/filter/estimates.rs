//! The table of each row's estimates, which `filter` and `smooth` share.

use crate::data::{Data, Row};
use crate::failure::Result;
use crate::output::{Summaries, number, text};
use moesmc::{Sample, StandardErrors, Step};

/// The table's columns.
pub struct Estimates<'a> {
    /// The heading of the column that names each row's series, in a panel.
    pub series: Option<String>,
    pub label: String,
    pub states: &'a [String],
    pub quantiles: &'a [f64],
    pub standard_errors: bool,
}

impl<'a> Estimates<'a> {
    pub fn new(data: &Data, states: &'a [String], quantiles: &'a [f64]) -> Self {
        let (series, label) = (data.series_heading.clone(), data.label_name.clone());
        Self { series, label, states, quantiles, standard_errors: false }
    }

    /// The headings of the cells that say which row this is.
    pub fn label_headings(&self) -> Vec<String> {
        self.series.iter().chain([&self.label]).map(|heading| text(heading)).collect()
    }

    pub fn labels(&self, row: &Row) -> Vec<String> {
        self.series
            .iter()
            .map(|_| &row.series_name)
            .chain([&row.label])
            .map(|cell| text(cell))
            .collect()
    }

    pub fn summaries(&self) -> Summaries<'a> {
        Summaries { names: self.states, quantiles: self.quantiles }
    }

    /// The headings of a table of paths.
    pub fn path_headings(&self) -> Vec<String> {
        let states = self.states.iter().map(|state| text(state));
        ["path".into()].into_iter().chain(self.label_headings()).chain(states).collect()
    }

    /// Its row with the `state` of path number `path`, from 0.
    pub fn path_row(
        &self,
        path: usize,
        row: &Row,
        state: impl Iterator<Item = f64>,
    ) -> Vec<String> {
        [(path + 1).to_string()]
            .into_iter()
            .chain(self.labels(row))
            .chain(state.map(number))
            .collect()
    }

    pub fn header(&self) -> Vec<String> {
        let mut cells = self.label_headings();
        cells.extend(self.summaries().moment_headings());
        cells.extend(["ess", "log_likelihood_increment", "proposal", "experts"].map(String::from));
        cells.extend(self.summaries().quantile_headings());
        cells.extend(
            self.states
                .iter()
                .filter(|_| self.standard_errors)
                .map(|state| format!("se_mean_{state}")),
        );
        cells
    }

    /// A standard error that cannot be estimated is an empty cell.
    pub fn row(
        &self,
        row: &Row,
        step: &Step,
        sample: &Sample,
        errors: Option<StandardErrors>,
    ) -> Result<Vec<String>> {
        let mut cells = self.labels(row);
        cells.extend(Summaries::moments(sample));
        cells.extend([
            number(step.ess),
            number(step.log_likelihood_increment),
            step.choice.name().into(),
            step.experts.to_string(),
        ]);
        cells.extend(self.summaries().quantile_cells(sample)?);
        if let Some(errors) = errors {
            cells.extend(
                (0..sample.dim()).map(|d| {
                    errors.mean.as_ref().map_or(String::new(), |errors| number(errors[d]))
                }),
            );
        }
        Ok(cells)
    }
}
