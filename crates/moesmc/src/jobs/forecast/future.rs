//! The rows to come.

use super::ForecastOptions;
use crate::jobs::job::{Job, check_every};
use crate::message::error::{JobResult, fail};
use crate::problem::labels::{JUDGED_ROWS, usual_gap};
use crate::problem::table::{Row, Table};
use ndarray::Array2;

/// The rows to come of one series.
pub(super) struct Future {
    pub covariates: Array2<f64>,
    /// If they are known.
    pub labels: Option<Vec<String>>,
}

impl Future {
    /// Those after the `past`.
    pub fn after(past: &[Row], job: &Job, options: &ForecastOptions) -> JobResult<Self> {
        match &options.covariates {
            Some(table) => Self::given(past, job, table, options.steps),
            None => Self::even(past, job, options.steps.unwrap_or(1), options.every),
        }
    }

    /// The first `steps` rows of this series in `table`, or all of them.
    fn given(past: &[Row], job: &Job, table: &Table, steps: Option<usize>) -> JobResult<Self> {
        let (name, origin) = (&past[0].series_name, &table.names.origin.name);
        let rows = table.parts.iter().find(|rows| rows[0].series_name == *name);
        let rows = rows.map_or(&[][..], |rows| rows);
        let steps = steps.unwrap_or(rows.len()).max(1);
        if rows.len() < steps {
            let series = if name.is_empty() { String::new() } else { format!(" of series {name}") };
            return fail!(
                "{} has {} rows{}, and {} are needed; add rows, or lower `steps`",
                origin,
                rows.len(),
                series,
                steps
            );
        }
        if repeats(past, rows) {
            return fail!("{} starts with the data's own rows; give only the rows to come", origin);
        }
        let labels = match job.description.timing() {
            Some(_) => Some(rows[..steps].iter().map(|row| row.label.clone()).collect()),
            None => labels_after(past, job, steps),
        };
        let shape = (steps, rows[0].covariates.len());
        Ok(Self {
            covariates: Array2::from_shape_fn(shape, |(row, k)| rows[row].covariates[k]),
            labels,
        })
    }

    /// Evenly spaced rows, for a model whose only covariate is its time, if any.
    fn even(past: &[Row], job: &Job, steps: usize, every: Option<f64>) -> JobResult<Self> {
        let is_timed = job.description.timing().is_some();
        let needed = job.description.covariate_names().get(usize::from(is_timed)..).unwrap_or(&[]);
        if !needed.is_empty() {
            return fail!(
                "the model needs {} for the rows to come; pass them with `covariates FILE`",
                needed.join(", ")
            );
        }
        check_every(every, &job.description)?;
        if !is_timed {
            let labels = labels_after(past, job, steps);
            return Ok(Self { covariates: Array2::zeros((steps, 0)), labels });
        }
        if let Some(future) = Self::by_calendar(past, job, steps, every) {
            return Ok(future);
        }
        let times: Vec<f64> =
            past.iter().filter_map(|row| row.covariates.first().copied()).collect();
        let Some((gap, last)) = every.or_else(|| usual_gap(&times)).zip(times.last()) else {
            return fail!("the data do not show how far apart rows are; pass `every GAP`");
        };
        let covariates =
            Array2::from_shape_fn((steps, 1), |(row, _)| last + gap * (row + 1) as f64);
        let labels = covariates.iter().map(|&time| job.problem.labeller.text(time)).collect();
        Ok(Self { covariates, labels })
    }

    /// Rows at the dates that carry on those of the `past`, if it has dates that can be.
    fn by_calendar(past: &[Row], job: &Job, steps: usize, every: Option<f64>) -> Option<Self> {
        let labeller = &job.problem.labeller;
        let labels: Vec<String> =
            (1..=steps).map(labeller.onward(&last_labels(past), every)?).collect::<Option<_>>()?;
        let times = labels.iter().map(|label| labeller.time_of(label)).collect::<Option<_>>()?;
        Some(Self {
            covariates: Array2::from_shape_vec((steps, 1), times).ok()?,
            labels: Some(labels),
        })
    }
}

/// Whether `rows` start with the `past`, and so would be mistaken for its future.
fn repeats(past: &[Row], rows: &[Row]) -> bool {
    let is_same = |(a, b): (&Row, &Row)| a.label == b.label && a.covariates == b.covariates;
    past.len() > 1
        && rows.len() >= past.len()
        && !past[0].covariates.is_empty()
        && past.iter().zip(rows).all(is_same)
}

fn last_labels(past: &[Row]) -> Vec<&str> {
    past[past.len().saturating_sub(JUDGED_ROWS)..].iter().map(|row| row.label.as_str()).collect()
}

fn labels_after(past: &[Row], job: &Job, steps: usize) -> Option<Vec<String>> {
    (1..=steps).map(job.problem.labeller.onward(&last_labels(past), None)?).collect()
}
