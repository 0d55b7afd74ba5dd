//! The table of each row's estimates, which `filter` and `smooth` share.

use crate::data::{Data, Row};
use crate::failure::Result;
use crate::output::{number, quantile_name, text};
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

    pub fn header(&self) -> Vec<String> {
        let mut cells = self.label_headings();
        cells.extend(
            self.states.iter().flat_map(|state| [format!("mean_{state}"), format!("sd_{state}")]),
        );
        cells.extend(["ess", "log_likelihood_increment", "proposal", "experts"].map(String::from));
        cells.extend(
            self.states
                .iter()
                .flat_map(|state| self.quantiles.iter().map(move |&p| quantile_name(p, state))),
        );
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
        cells.extend(
            sample
                .mean()
                .iter()
                .zip(&sample.variance())
                .flat_map(|(&mean, variance)| [number(mean), number(variance.sqrt())]),
        );
        cells.extend([
            number(step.ess),
            number(step.log_likelihood_increment),
            step.choice.name().into(),
            step.experts.to_string(),
        ]);
        cells
            .extend(sample.quantiles(self.quantiles)?.t().iter().map(|&quantile| number(quantile)));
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
