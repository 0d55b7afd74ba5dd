//! The tables that jobs give.

use crate::message::error::{ErrorKind, JobError, JobResult};
use crate::message::numbers::number;
use crate::message::text::message;
use std::fmt;

/// One column of a table of results.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Column {
    /// NaN where there is no value.
    Numbers(Vec<f64>),
    /// Such as the experts of each step.
    Counts(Vec<usize>),
    /// Such as the rows' labels.
    Texts(Vec<String>),
}

/// A table of results, as named columns of one length. The command writes the same as CSV.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Columns {
    headings: Vec<Heading>,
    columns: Vec<Column>,
    rows: usize,
}

impl Columns {
    /// The number of rows.
    pub fn len(&self) -> usize {
        self.rows
    }

    /// Whether it has no rows.
    pub fn is_empty(&self) -> bool {
        self.rows == 0
    }

    /// Each column with its heading. Those that say which row is which come first.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = (&str, &Column)> {
        self.headings.iter().map(|heading| heading.name.as_str()).zip(&self.columns)
    }

    /// The column of numbers with this heading, such as `mean_x`, `sd_x` or `q0.05_x`.
    pub fn numbers(&self, heading: &str) -> Option<&[f64]> {
        self.iter().find_map(|(name, column)| match column {
            Column::Numbers(numbers) if name == heading => Some(&numbers[..]),
            _ => None,
        })
    }

    /// The column of texts with this heading.
    pub fn texts(&self, heading: &str) -> Option<&[String]> {
        self.iter().find_map(|(name, column)| match column {
            Column::Texts(texts) if name == heading => Some(&texts[..]),
            _ => None,
        })
    }
}

#[doc(hidden)]
impl Columns {
    pub fn headings(&self) -> &[Heading] {
        &self.headings
    }

    pub fn cells(&self, row: usize) -> impl Iterator<Item = Cell<'_>> {
        self.columns.iter().map(move |column| match column {
            Column::Numbers(numbers) => Cell::Number(numbers[row]),
            Column::Counts(counts) => Cell::Count(counts[row]),
            Column::Texts(texts) => Cell::Text(&texts[row]),
        })
    }

    pub fn copy_to(&self, sheet: &mut dyn Sheet) -> JobResult<()> {
        sheet.start(&self.headings)?;
        (0..self.rows).try_for_each(|row| sheet.add(&self.cells(row).collect::<Vec<_>>()))
    }
}

/// What a column holds.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Role {
    /// Texts that say which row is which.
    Label,
    /// Counts that do.
    Ordinal,
    /// Results that are numbers.
    Number,
    /// Results that are counts.
    Count,
    /// Results that are words.
    Text,
}

impl Role {
    /// A column in this role.
    pub fn named(self, name: impl Into<String>) -> Heading {
        Heading { name: name.into(), role: self }
    }
}

/// The top of a column.
#[derive(Clone, Debug, PartialEq)]
#[allow(missing_docs)]
pub struct Heading {
    pub name: String,
    pub role: Role,
}

impl Heading {
    /// Whether it says which row is which.
    pub fn is_key(&self) -> bool {
        matches!(self.role, Role::Label | Role::Ordinal)
    }
}

/// One value of a table.
#[derive(Clone, Copy, Debug)]
#[allow(missing_docs)]
pub enum Cell<'a> {
    Number(f64),
    Count(usize),
    Text(&'a str),
}

impl fmt::Display for Cell<'_> {
    /// A number has all its digits, and NaN has none.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Cell::Number(value) => f.write_str(&number(value)),
            Cell::Count(count) => count.fmt(f),
            Cell::Text(text) => f.write_str(text),
        }
    }
}

/// Where a job puts a table, a row at a time, so that a long one need not be held.
pub trait Sheet {
    /// If not, the job may save itself the work.
    fn is_wanted(&self) -> bool {
        true
    }

    /// Comes once, before any row.
    fn start(&mut self, headings: &[Heading]) -> JobResult<()>;

    /// Takes a cell for each heading, of the kind that its role says.
    fn add(&mut self, cells: &[Cell]) -> JobResult<()>;
}

impl Sheet for Columns {
    fn start(&mut self, headings: &[Heading]) -> JobResult<()> {
        let empty = |heading: &Heading| match heading.role {
            Role::Number => Column::Numbers(Vec::new()),
            Role::Ordinal | Role::Count => Column::Counts(Vec::new()),
            Role::Label | Role::Text => Column::Texts(Vec::new()),
        };
        let columns = headings.iter().map(empty).collect();
        *self = Self { headings: headings.to_vec(), columns, rows: 0 };
        Ok(())
    }

    fn add(&mut self, cells: &[Cell]) -> JobResult<()> {
        if cells.len() != self.columns.len() {
            let message = message!("the model's rows are not all of one length");
            return Err(JobError::new(ErrorKind::Model, message));
        }
        for pair in self.columns.iter_mut().zip(cells) {
            match pair {
                (Column::Numbers(numbers), &Cell::Number(number)) => numbers.push(number),
                (Column::Counts(counts), &Cell::Count(count)) => counts.push(count),
                (Column::Texts(texts), &Cell::Text(text)) => texts.push(text.to_owned()),
                _ => unreachable!("a job fills each column with the kind that it declared"),
            }
        }
        self.rows += 1;
        Ok(())
    }
}

/// A table that may not be wanted.
impl<S: Sheet> Sheet for Option<S> {
    fn is_wanted(&self) -> bool {
        self.is_some()
    }

    fn start(&mut self, headings: &[Heading]) -> JobResult<()> {
        self.iter_mut().try_for_each(|sheet| sheet.start(headings))
    }

    fn add(&mut self, cells: &[Cell]) -> JobResult<()> {
        self.iter_mut().try_for_each(|sheet| sheet.add(cells))
    }
}
