//! The cells of a table, before they mean anything.

use moesmc::jobs::internal::Origin;
use std::borrow::Cow;

/// The rows that a table's columns are judged from.
pub const LOOKAHEAD: usize = 400;

/// One row's cells.
pub trait Record {
    fn text(&self, column: usize) -> Cow<'_, str>;

    /// The cell's value if it is held as a number, and NaN if it is held as missing.
    fn number(&self, _column: usize) -> Option<f64> {
        None
    }
}

impl Record for Vec<String> {
    fn text(&self, column: usize) -> Cow<'_, str> {
        Cow::Borrowed(&self[column])
    }
}

/// The top of a table.
pub struct Head {
    pub origin: Origin,
    /// The number of cells in a row.
    pub width: usize,
    /// The columns' names, if there is a header.
    pub names: Option<Vec<String>>,
    /// The first rows that have all their cells.
    pub rows: Vec<Vec<String>>,
    /// Whether the first column labels the rows whatever it holds, as a frame's index does.
    pub is_indexed: bool,
    /// Whether it is saved in a way that often groups thousands with points.
    pub is_continental: bool,
}
