//! Records to rows of numbers.

use super::calendar::Calendar;
use super::cells::{any_number, is_missing, number, proves};
use super::doubts::Doubts;
use super::record::{Head, Record};
use super::roles::Roles;
use super::times::{TimeColumn, serial_note};
use super::tracks::Tracks;
use super::wanted::Wanted;
use crate::format::{Decimal, Format};
use moesmc::jobs::internal::{Origin, Row, fail, message};
use moesmc::jobs::{JobResult, Message};

const TOTALS: [&str; 6] = ["total", "totals", "sum", "mean", "average", "grand total"];
/// The characters of a bad cell that a message shows.
const SHOWN: usize = 40;

pub struct Parser {
    pub origin: Origin,
    pub roles: Roles,
    /// What was inferred, for the user to see.
    pub notes: Vec<Message>,
    /// Other spellings of a missing value, and those of them that are numbers.
    missing: Vec<String>,
    missing_numbers: Vec<f64>,
    doubts: Doubts,
    times: TimeColumn,
    tracks: Tracks,
    /// The decimal mark, once it is given or a cell has proved it.
    decimal: Option<Decimal>,
    /// Whether a cell like 1.120 may be a whole number.
    points_may_group: bool,
    count: usize,
}

impl Parser {
    pub fn new(
        head: Head,
        format: &Format,
        wanted: &Wanted,
        mut notes: Vec<Message>,
    ) -> JobResult<Self> {
        let roles = Roles::choose(&head, &format.missing, wanted, &mut notes)?;
        let values = || head.rows.iter().flat_map(|row| roles.values().map(|column| &row[column]));
        let decimal = format.decimal.or_else(|| values().find_map(|cell| proves(cell)));
        let hundreds =
            values().any(|cell| cell.len() == 3 && cell.bytes().all(|byte| byte.is_ascii_digit()));
        let of_labels = |column: usize| head.rows.iter().map(|row| &*row[column]).collect();
        let labels: Vec<&str> = roles.label.map_or(Vec::new(), of_labels);
        let times = TimeColumn::new(wanted.calendar, format.dates, &labels);
        if roles.time.is_some() && times.is_compact {
            notes.push(message!("times such as {} are read as dates", labels[0]));
        } else if roles.time.is_some() && wanted.file.is_some_and(|it| it.hides_column("time")) {
            notes.extend(serial_note(&labels));
        }
        let codes = format.missing.iter().filter_map(|text| text.parse().ok().or(any_number(text)));
        Ok(Self {
            times,
            notes,
            missing: format.missing.clone(),
            missing_numbers: codes.collect(),
            doubts: Doubts::new(&head, &roles, wanted.description.timing()),
            tracks: Tracks::new(wanted.description.timing().cloned()),
            roles,
            decimal,
            points_may_group: hundreds || head.is_continental,
            count: 0,
            origin: head.origin,
        })
    }

    /// How the times have turned out to be written.
    pub fn calendar(&self) -> Calendar {
        self.times.calendar
    }

    /// What has been inferred since the last call.
    pub fn take_notes(&mut self) -> Vec<Message> {
        self.notes.drain(..).map(|note| message!("note: {}: {}", &self.origin.name, note)).collect()
    }

    pub fn refuse<T>(&self, line: usize, cause: Message) -> JobResult<T> {
        fail!("{}, {}: {}", &self.origin.name, self.origin.line(line), cause)
    }

    /// A row in which every value is missing.
    pub fn missing_row(&mut self, line: usize) -> Row {
        let missing = |columns: &[usize]| vec![f64::NAN; columns.len()];
        let (observation, covariates) =
            (missing(&self.roles.observations), missing(&self.roles.covariates));
        Row { observation, covariates, ..self.start_row(line, None, "") }
    }

    /// A row of the series `name` that has no values yet.
    fn start_row(&mut self, line: usize, label: Option<String>, name: &str) -> Row {
        let (series, index) = self.tracks.count(name);
        self.count += 1;
        let label = label.unwrap_or_else(|| index.to_string());
        Row { line, label, series, series_name: name.to_owned(), index, ..Row::default() }
    }

    pub fn parse(&mut self, line: usize, record: &impl Record) -> JobResult<Row> {
        let label = self.roles.label.map(|column| record.text(column).into_owned());
        let is_total =
            |label: &&String| TOTALS.contains(&label.trim_end_matches(':').to_lowercase().as_str());
        if let Some(label) = label.as_ref().filter(is_total) {
            let cause = message!("'{}' is a summary and not a time step; remove the row", label);
            return self.refuse(line, cause);
        }
        let proved = || self.roles.values().find_map(|column| proves(&record.text(column)));
        self.decimal = self.decimal.or_else(proved);
        let value = |&column: &usize| {
            let is_time = Some(column) == self.roles.time_column();
            if is_time { Ok(f64::NAN) } else { self.value(line, column, record) }
        };
        let observation = self.roles.observations.iter().map(value).collect::<JobResult<_>>()?;
        let covariates = self.roles.covariates.iter().map(value).collect::<JobResult<_>>()?;
        let name = self.roles.by.map_or(Ok(String::new()), |by| self.series(line, by, record))?;

        let mut row = Row { observation, covariates, ..self.start_row(line, label, &name) };
        if let Some((place, column)) = self.roles.time.zip(self.roles.time_column()) {
            row.covariates[place] = self.time(&row, column, record)?;
        }
        row.warnings = self.doubts.of(&row, record, &self.roles, &self.origin, &mut self.notes);
        Ok(row)
    }

    /// The name of a row's series.
    fn series(&self, line: usize, column: usize, record: &impl Record) -> JobResult<String> {
        let name = record.text(column);
        if name.is_empty() || record.number(column).is_some_and(f64::is_nan) {
            let heading = &self.roles.names[column];
            let cause =
                message!("column '{}' is empty; give every row the name of its series", heading);
            return self.refuse(line, cause);
        }
        Ok(name.into_owned())
    }

    /// The time of `row`, if the model can get there from the row before.
    fn time(&mut self, row: &Row, column: usize, record: &impl Record) -> JobResult<f64> {
        let cell = record.text(column);
        let time = match self.times.read(&cell) {
            Ok(Some(time)) => time,
            Ok(None) => self.value(row.line, column, record)?,
            Err(cause) => return self.refuse_cell(row.line, column, &cell, cause),
        };
        let advanced = self.tracks.advance(row.series, time, &cell);
        advanced.map(|()| time).or_else(|cause| self.refuse(row.line, cause))
    }

    fn refuse_cell<T>(
        &self,
        line: usize,
        column: usize,
        cell: &str,
        cause: Message,
    ) -> JobResult<T> {
        let shown: String = cell.chars().take(SHOWN).collect();
        self.refuse(
            line,
            message!("'{}' in column '{}' {}", shown, &self.roles.names[column], cause),
        )
    }

    fn value(&self, line: usize, column: usize, record: &impl Record) -> JobResult<f64> {
        let value = match record.number(column) {
            Some(value) if !value.is_infinite() => value,
            _ => {
                let cell = record.text(column);
                self.read(&cell).or_else(|cause| self.refuse_cell(line, column, &cell, cause))?
            }
        };
        // A code may have been stored in single precision.
        let is_code = |&code: &f64| value == code || value == f64::from(code as f32);
        Ok(if self.missing_numbers.iter().any(is_code) { f64::NAN } else { value })
    }

    /// The number that `cell` spells, or what is wrong with it.
    fn read(&self, cell: &str) -> Result<f64, Message> {
        if is_missing(cell, &self.missing) {
            return Ok(f64::NAN);
        }
        if let Some(value) = self.decimal.and_then(|mark| number(cell, mark)) {
            return Ok(value);
        }
        let (point, comma) = (number(cell, Decimal::Point), number(cell, Decimal::Comma));
        let is_plain = cell.contains('.') && !self.points_may_group;
        match (self.decimal, point, comma) {
            (None, Some(point), Some(comma)) if point == comma || is_plain => Ok(point),
            (None, Some(point), Some(comma)) => Err(message!(
                "may be {} or {}; pass `decimal point` or `decimal comma`",
                point,
                comma
            )),
            (_, None, None) => Err(message!(
                "is not a finite number; correct it, {}or pass `missing` with that text if it \
                 marks a missing value",
                if self.count == 0 { "remove the line if it is a row of units, " } else { "" }
            )),
            _ => Err(message!(
                "has another decimal mark than the rest; correct it, or pass `decimal`"
            )),
        }
    }
}
