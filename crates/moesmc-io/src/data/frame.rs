//! A table in memory, whose numbers are never written as text to be read.

use super::cells::{Kind, is_padding, kind};
use super::parser::Parser;
use super::record::{Head, LOOKAHEAD, Record};
use super::units::are_units;
use super::wanted::Wanted;
use crate::format::{Decimal, Format};
use moesmc::jobs::JobResult;
use moesmc::jobs::internal::{Origin, Row, fail, message};
use std::borrow::Cow;
use std::sync::Arc;

/// One cell.
pub enum Value {
    Missing,
    Whole(i64),
    Number(f64),
    /// It may still spell a number or a date.
    Text(String),
}

/// Named columns of one length.
pub struct Frame {
    /// What messages call it.
    pub(super) name: String,
    headings: Vec<String>,
    columns: Vec<Vec<Value>>,
    is_indexed: bool,
}

impl Frame {
    /// If it `is_indexed`, its first column labels the rows.
    pub fn new(
        name: &str,
        columns: Vec<(String, Vec<Value>)>,
        is_indexed: bool,
    ) -> JobResult<Self> {
        if columns.is_empty() || columns.iter().any(|it| it.1.len() != columns[0].1.len()) {
            return fail!("{} needs columns of one length", name);
        }
        let (headings, columns): (Vec<String>, _) = columns.into_iter().unzip();
        let headings = headings.iter().map(|heading| tidied(heading)).collect();
        Ok(Self { name: name.to_owned(), headings, columns, is_indexed })
    }

    fn len(&self) -> usize {
        self.columns[0].len()
    }
}

/// A text on one line, without padding.
fn tidied(text: &str) -> String {
    text.replace(['\0', '\r', '\n'], " ").trim_matches(is_padding).to_owned()
}

/// A double as Python shows it, so that a label is the one that the user sees.
fn spelled(value: f64) -> String {
    let text = format!("{value:?}");
    match text
        .split_once('e')
        .and_then(|(digits, power)| Some((digits, power.parse::<i32>().ok()?)))
    {
        Some((digits, power)) => format!("{digits}e{power:+03}"),
        None => text,
    }
}

struct FrameRow<'a>(&'a Frame, usize);

impl Record for FrameRow<'_> {
    fn text(&self, column: usize) -> Cow<'_, str> {
        match &self.0.columns[column][self.1] {
            Value::Whole(value) => value.to_string().into(),
            Value::Number(value) if !value.is_nan() => spelled(*value).into(),
            Value::Missing | Value::Number(_) => "NA".into(),
            Value::Text(text) => tidied(text).into(),
        }
    }

    fn number(&self, column: usize) -> Option<f64> {
        match self.0.columns[column][self.1] {
            Value::Missing => Some(f64::NAN),
            Value::Whole(value) => Some(value as f64),
            Value::Number(value) => Some(value),
            Value::Text(_) => None,
        }
    }
}

pub(super) struct FrameReader {
    frame: Arc<Frame>,
    next: usize,
    pub parser: Parser,
}

impl FrameReader {
    pub fn new(frame: Arc<Frame>, format: &Format, wanted: &Wanted) -> JobResult<Self> {
        let (origin, width) = (Origin::held(&frame.name), frame.columns.len());
        let texts =
            |row| (0..width).map(|column| FrameRow(&frame, row).text(column).into()).collect();
        let mut rows: Vec<Vec<String>> = (0..frame.len().min(LOOKAHEAD)).map(texts).collect();
        let has = |row: &[String], wanted: &[Kind]| {
            row.iter().any(|cell| wanted.contains(&kind(cell, &format.missing)))
        };
        let has_values = |row: &Vec<String>| has(row, &[Kind::Number, Kind::Date]);
        if !rows.iter().any(|row| has_values(row) || has(row, &[Kind::Missing])) {
            return fail!("{} has no row of numbers", &origin.name);
        }
        // A frame that was read from a file may have kept that file's row of units.
        let has_units =
            !has_values(&rows[0]) && has(&rows[0], &[Kind::Text]) && are_units(&rows[0]);
        let next = usize::from(has_units);
        rows.drain(..next);
        let notes = has_units.then(|| message!("row 0 taken as a row of units"));

        let (names, is_indexed) = (Some(frame.headings.clone()), frame.is_indexed);
        let head = Head { origin, width, names, rows, is_indexed, is_continental: false };
        let format = Format { decimal: Some(Decimal::Point), ..format.clone() };
        let parser = Parser::new(head, &format, wanted, notes.into_iter().collect())?;
        Ok(Self { frame, next, parser })
    }

    pub fn next(&mut self) -> JobResult<Option<Row>> {
        if self.next == self.frame.len() {
            return Ok(None);
        }
        self.next += 1;
        self.parser.parse(self.next - 1, &FrameRow(&self.frame, self.next - 1)).map(Some)
    }
}

#[test]
fn doubles_are_spelled_as_python_does() {
    let values = [1871.0, 0.0001, 1e-5, 1.5e16, -2e-300, f64::INFINITY];
    assert_eq!(values.map(spelled), ["1871.0", "0.0001", "1e-05", "1.5e+16", "-2e-300", "inf"]);
}
