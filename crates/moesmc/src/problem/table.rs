//! The data of a problem, with a label for each row.

use crate::error::{Error, Result, require};
use crate::message::error::{JobError, JobResult};
use crate::message::warning::JobWarning;
use crate::series::Series;
use ndarray::Array2;
use std::collections::HashSet;

/// One time step.
#[derive(Clone, Debug, Default)]
pub struct Row {
    /// Where it is in its [`Origin`].
    pub line: usize,
    /// Its time as it was written, or else its index.
    pub label: String,
    /// The number of its series, from 0 in order of appearance.
    pub series: usize,
    /// Empty outside a panel.
    pub series_name: String,
    /// Its number within its series, from 0.
    pub index: usize,
    /// NaN where a value is missing.
    pub observation: Vec<f64>,
    /// In the model's order.
    pub covariates: Vec<f64>,
    /// What the row gives reason to doubt.
    pub warnings: Vec<JobWarning>,
}

impl Row {
    /// Its series and its index.
    pub fn place(&self) -> (usize, usize) {
        (self.series, self.index)
    }
}

/// Where some rows came from.
#[derive(Clone, Debug, PartialEq)]
pub struct Origin {
    /// A path, or words such as "the data".
    pub name: String,
    /// A file counts lines from 1, and a table in memory counts rows from 0.
    pub is_file: bool,
}

impl Origin {
    /// A table in memory.
    pub fn held(name: &str) -> Self {
        Self { name: name.to_owned(), is_file: false }
    }

    /// Such as "line 7".
    pub fn line(&self, line: usize) -> String {
        format!("{} {line}", if self.is_file { "line" } else { "row" })
    }

    /// Such as "line 7 of nile.csv".
    pub fn place(&self, line: usize) -> String {
        format!("{} of {}", self.line(line), self.name)
    }
}

/// What a table calls its columns.
#[derive(Clone, Debug)]
pub struct Names {
    /// And itself.
    pub origin: Origin,
    /// The heading of the rows' labels.
    pub label: String,
    /// In a panel, the heading of the column that names each row's series.
    pub series: Option<String>,
    /// Empty if they are the model's own.
    pub observations: Vec<String>,
}

impl Default for Names {
    fn default() -> Self {
        let origin = Origin::held("the data");
        Self { origin, label: "t".into(), series: None, observations: Vec::new() }
    }
}

impl Names {
    /// How to call `row` in a message.
    pub fn place(&self, row: &Row) -> String {
        let series = self.series.as_ref().map(|heading| format!("{heading} {}, ", row.series_name));
        let (series, line) = (series.unwrap_or_default(), self.origin.place(row.line));
        format!("{series}{} {} ({line})", self.label, row.label)
    }

    /// The library's `error` at `row`.
    pub(crate) fn blame(&self, row: &Row, error: Error) -> JobError {
        JobError::from(error).at(self.place(row)).in_row(row.place())
    }
}

/// Observations and covariates, with a label for each row. It may be a panel of several series.
///
/// ```
/// use moesmc::Series;
/// use moesmc::jobs::Table;
///
/// let flows = Table::from(Series::from(vec![1120.0, 1160.0])).labelled("year", [1871, 1872])?;
/// assert_eq!(flows.len(), 2);
/// # Ok::<(), moesmc::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct Table {
    pub(crate) names: Names,
    /// The rows of each series. None is empty.
    pub(crate) parts: Vec<Vec<Row>>,
}

impl Table {
    /// Gives the rows these `labels` under `heading`, in place of their numbers from 0 under `t`.
    pub fn labelled(
        mut self,
        heading: &str,
        labels: impl IntoIterator<Item = impl ToString>,
    ) -> Result<Self> {
        let labels: Vec<String> = labels.into_iter().map(|label| label.to_string()).collect();
        let (count, rows) = (labels.len(), self.len());
        require(count == rows, "the number of labels", &rows.to_string(), count)?;
        self.parts.iter_mut().flatten().zip(labels).for_each(|(row, label)| row.label = label);
        self.names.label = heading.to_owned();
        Ok(self)
    }

    /// Gives the series of a panel these `names` under `heading`, in place of their numbers from 0.
    pub fn units(
        mut self,
        heading: &str,
        names: impl IntoIterator<Item = impl ToString>,
    ) -> Result<Self> {
        let names: Vec<String> = names.into_iter().map(|name| name.to_string()).collect();
        let (distinct, series) = (names.iter().collect::<HashSet<_>>().len(), self.parts.len());
        let holds = distinct == series && names.len() == series;
        require(holds, "the number of distinct names", &series.to_string(), distinct)?;
        for (rows, name) in self.parts.iter_mut().zip(names) {
            rows.iter_mut().for_each(|row| row.series_name.clone_from(&name));
        }
        self.names.series = Some(heading.to_owned());
        Ok(self)
    }

    /// Those names; none unless it is a panel.
    pub(crate) fn unit_names(&self) -> Vec<String> {
        let parts = self.parts.iter().filter(|_| self.names.series.is_some());
        parts.map(|rows| rows[0].series_name.clone()).collect()
    }

    /// The number of rows, over all its series.
    pub fn len(&self) -> usize {
        self.parts.iter().map(Vec::len).sum()
    }

    /// Whether it has no rows.
    pub fn is_empty(&self) -> bool {
        self.parts.is_empty()
    }

    /// Its numbers, as a [`Filter`](crate::Filter) or a [`Plan`](crate::Plan) takes them.
    pub fn to_series(&self) -> Result<Series> {
        let parts = self.parts.iter().map(|rows| series_of(rows)).collect::<Result<Vec<_>>>()?;
        if parts.is_empty() { series_of(&[]) } else { Series::panel(&parts) }
    }

    /// Series after series.
    pub(crate) fn rows(&self) -> impl Iterator<Item = &Row> {
        self.parts.iter().flatten()
    }

    /// What the rows give reason to doubt, in the order that they were written.
    pub(crate) fn warnings(&self) -> Vec<JobWarning> {
        let mut doubted: Vec<&Row> = self.rows().filter(|row| !row.warnings.is_empty()).collect();
        doubted.sort_by_key(|row| row.line);
        doubted.into_iter().flat_map(|row| row.warnings.clone()).collect()
    }
}

#[doc(hidden)]
impl Table {
    /// The series must be numbered in the order that they appear in `rows`.
    pub fn of_rows(names: Names, rows: impl IntoIterator<Item = Row>) -> Self {
        let mut parts: Vec<Vec<Row>> = Vec::new();
        for row in rows {
            parts.resize_with(parts.len().max(row.series + 1), Vec::new);
            parts[row.series].push(row);
        }
        Self { names, parts }
    }

    pub fn names(&self) -> &Names {
        &self.names
    }

    pub fn parts(&self) -> &[Vec<Row>] {
        &self.parts
    }
}

impl From<Series> for Table {
    /// The series of a [panel](Series::panel) are named by their numbers from 0.
    fn from(series: Series) -> Self {
        let is_panel = series.part_count() > 1;
        let indexed = |part| series.rows_of(part).enumerate().map(move |row| (part, row));
        let rows = (0..series.part_count()).flat_map(indexed).enumerate().map(|(line, row)| {
            let (part, (index, (observation, covariates))) = row;
            Row {
                line,
                label: index.to_string(),
                series: part,
                series_name: if is_panel { part.to_string() } else { String::new() },
                index,
                observation: observation.to_vec(),
                covariates: covariates.to_vec(),
                warnings: Vec::new(),
            }
        });
        Self::of_rows(Names { series: is_panel.then(|| "series".into()), ..Names::default() }, rows)
    }
}

/// The numbers of one series.
pub(crate) fn series_of(rows: &[Row]) -> Result<Series> {
    let array = |values: fn(&Row) -> &[f64]| {
        let width = rows.first().map_or(0, |row| values(row).len());
        Array2::from_shape_fn((rows.len(), width), |(row, column)| values(&rows[row])[column])
    };
    Series::from(array(|row| &row.observation)).with_covariates(array(|row| &row.covariates).view())
}

/// The rows of one series, for a job that need not hold them all.
pub trait Feed {
    /// The next row; `None` at the end, and perhaps after a request to stop.
    fn next_row(&mut self) -> JobResult<Option<Row>>;

    /// How many it has at the start, unless they stream.
    fn row_count(&self) -> Option<usize>;
}

impl Feed for std::slice::Iter<'_, Row> {
    fn next_row(&mut self) -> JobResult<Option<Row>> {
        Ok(self.next().cloned())
    }

    fn row_count(&self) -> Option<usize> {
        Some(self.len())
    }
}
