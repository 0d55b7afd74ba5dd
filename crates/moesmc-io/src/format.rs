//! How a data file is written, where the file itself leaves that open.

/// What a reader must be told of a file that is ambiguous. Each is otherwise found from the file.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Format {
    /// What separates cells.
    pub delimiter: Option<Delimiter>,
    /// The decimal mark.
    pub decimal: Option<Decimal>,
    /// How to read a date such as 01/02/2024 in a model's column of times.
    pub dates: Option<DateOrder>,
    /// The text encoding, such as `windows-1250` or `shift_jis`.
    pub encoding: Option<String>,
    /// The lines to ignore at the top.
    pub skip: usize,
    /// Whether the first line, after any skipped, names the columns.
    pub header: Option<bool>,
    /// What an empty row means where no column labels the rows.
    pub empty_rows: Option<EmptyRows>,
    /// Other spellings of a missing value, such as `-999`.
    pub missing: Vec<String>,
    /// Whether a model's start without a zone is in UTC, and not in the data's zone.
    pub(crate) starts_in_utc: bool,
}

impl Format {
    /// That of another table beside the data, whose lines to skip and header are its own.
    pub(crate) fn of_another(&self) -> Self {
        Self { skip: 0, header: None, ..self.clone() }
    }
}

/// What separates cells.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "clap", derive(clap::ValueEnum))]
#[non_exhaustive]
#[allow(missing_docs)]
pub enum Delimiter {
    #[cfg_attr(feature = "clap", value(alias = "\t"))]
    Tab,
    #[cfg_attr(feature = "clap", value(alias = ";"))]
    Semicolon,
    #[cfg_attr(feature = "clap", value(alias = "|"))]
    Bar,
    #[cfg_attr(feature = "clap", value(alias = ","))]
    Comma,
    #[cfg_attr(feature = "clap", value(alias = " "))]
    Space,
    /// There is one column
    None,
}

/// The mark before a number's fraction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "clap", derive(clap::ValueEnum))]
#[non_exhaustive]
#[allow(missing_docs)]
pub enum Decimal {
    #[cfg_attr(feature = "clap", value(alias = "."))]
    Point,
    #[cfg_attr(feature = "clap", value(alias = ","))]
    Comma,
}

/// Which comes first in a date such as 01/02/2024.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "clap", derive(clap::ValueEnum))]
#[non_exhaustive]
#[allow(missing_docs)]
pub enum DateOrder {
    DayFirst,
    MonthFirst,
}

/// What an empty row means.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "clap", derive(clap::ValueEnum))]
#[non_exhaustive]
pub enum EmptyRows {
    /// Nothing
    Skip,
    /// A time step without observations
    Missing,
}
