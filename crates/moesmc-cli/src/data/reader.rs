//! Lines to rows of numbers.

use super::Row;
use super::cells::{is_missing, number, proves, split};
use super::columns::{Columns, Wanted};
use super::doubts::Doubts;
use super::layout::{Layout, is_comment};
use super::lines::{Line, Lines};
use super::times::{Calendar, TimeColumn};
use super::tracks::Tracks;
use crate::arguments::{Decimal, Delimiter, EmptyRows, Format};
use crate::failure::{Result, fail};
use std::collections::VecDeque;
use std::io::Read;

/// The lines that a file's layout is judged from.
const LOOKAHEAD: usize = 400;
/// The rows that a stream without a header is judged from.
const STREAM_LOOKAHEAD: usize = 3;
const TOTALS: [&str; 6] = ["total", "totals", "sum", "mean", "average", "grand total"];

const EMPTY_ROW: &str = "this empty row may be a missing observation or only a gap; pass \
                         --empty-rows missing or --empty-rows skip";
/// The characters of a bad cell that a message shows.
const SHOWN: usize = 40;

pub struct Reader {
    name: String,
    lines: Lines,
    ahead: VecDeque<Line>,
    format: Format,
    layout: Layout,
    pub columns: Columns,
    doubts: Doubts,
    times: TimeColumn,
    tracks: Tracks,
    /// The decimal mark, once it is given or a cell has proved it.
    decimal: Option<Decimal>,
    /// Whether a cell like 1.120 may be a whole number.
    points_may_group: bool,
    /// The line and the number of the empty rows that are held back, in case they end the file.
    empty: Option<(usize, usize)>,
    count: usize,
    /// What was inferred, for the user to see.
    notes: Vec<String>,
}

/// Reads the lines that the layout is found from. A stream is read no further than it must be.
fn look_ahead(
    name: &str,
    lines: &mut Lines,
    format: &mut Format,
    streaming: bool,
    wanted: &Wanted,
) -> Result<(Vec<Line>, Layout)> {
    let (mut ahead, names) = (Vec::new(), wanted.names());
    while ahead.len() < LOOKAHEAD
        && let Some(line) = lines.next()?
    {
        // Excel's way to declare the delimiter.
        let declared = line
            .text
            .trim_matches('"')
            .strip_prefix("sep=")
            .and_then(|mark| <Delimiter as clap::ValueEnum>::from_str(mark, false).ok());
        format.delimiter = format.delimiter.or(declared);
        if line.number > format.skip && declared.is_none() {
            ahead.push(line);
        }
        if streaming && let Ok(Some(layout)) = Layout::find(&ahead, format, &names) {
            let plain = layout.names.is_some() || !wanted.chosen.is_empty() || layout.width == 1;
            if plain || ahead.len() - layout.first_row >= STREAM_LOOKAHEAD {
                return Ok((ahead, layout));
            }
        }
    }
    match Layout::find(&ahead, format, &names) {
        Ok(Some(layout)) => Ok((ahead, layout)),
        Ok(None) => fail(format!(
            "{name} has no row of numbers; check that it is the data file, or pass --delimiter or \
             --skip"
        )),
        Err((line, doubt)) => fail(format!("{name}, line {line}: {doubt}")),
    }
}

impl Reader {
    pub fn new(
        name: &str,
        input: Box<dyn Read + Send>,
        streaming: bool,
        format: &Format,
        wanted: &Wanted,
    ) -> Result<Self> {
        let (mut lines, mut format) =
            (Lines::new(name, input, format.encoding.as_deref())?, format.clone());
        let (mut ahead, layout) = look_ahead(name, &mut lines, &mut format, streaming, wanted)?;
        ahead.drain(..layout.first_row);
        let mut notes = layout.notes();
        let rows: Vec<Vec<String>> = ahead
            .iter()
            .map(|line| split(&line.text, layout.delimiter))
            .filter(|cells| {
                cells.len() >= layout.width && cells.iter().any(|cell| !cell.is_empty())
            })
            .collect();
        let columns = Columns::choose(name, &layout, &rows, &format, wanted, &mut notes)?;

        let values = || {
            rows.iter().flat_map(|row| {
                columns.observations.iter().chain(&columns.covariates).map(|&column| &row[column])
            })
        };
        let decimal = format.decimal.or_else(|| values().find_map(|cell| proves(cell)));
        let hundreds =
            values().any(|cell| cell.len() == 3 && cell.bytes().all(|byte| byte.is_ascii_digit()));
        let points_may_group = hundreds || layout.delimiter == Delimiter::Semicolon;
        let time_cells =
            |place: usize| rows.iter().map(|row| &*row[columns.covariates[place]]).collect();
        let cells: Vec<&str> = columns.time.map_or(Vec::new(), time_cells);
        let times = TimeColumn::new(wanted.calendar, format.dates, &cells, &mut notes);
        Ok(Self {
            name: name.to_owned(),
            lines,
            ahead: ahead.into(),
            format,
            layout,
            doubts: Doubts::new(&columns),
            times,
            tracks: Tracks::new(wanted.description.timing().cloned()),
            columns,
            decimal,
            points_may_group,
            empty: None,
            count: 0,
            notes,
        })
    }

    /// How the times have turned out to be written.
    pub fn calendar(&self) -> Calendar {
        self.times.calendar
    }

    /// What has been inferred since the last call.
    pub fn take_notes(&mut self) -> Vec<String> {
        if let Some(line) = self.lines.take_legacy_line() {
            self.notes.push(format!(
                "line {line} is not UTF-8, so its text is read as windows-1252; --encoding \
                 overrules that"
            ));
        }
        self.notes.drain(..).map(|note| format!("{}: {note}", self.name)).collect()
    }

    fn refuse<T>(&self, line: usize, cause: String) -> Result<T> {
        fail(format!("{}, line {line}: {cause}", self.name))
    }

    pub fn next(&mut self) -> Result<Option<Row>> {
        loop {
            let Some(line) =
                self.ahead.pop_front().map_or_else(|| self.lines.next(), |line| Ok(Some(line)))?
            else {
                // Empty rows at the end count only if the user says that they are missing values.
                return Ok(self
                    .empty
                    .filter(|_| self.format.empty_rows == Some(EmptyRows::Missing))
                    .map(|empty| self.release(empty)));
            };
            if is_comment(&line, &self.format.missing) {
                continue;
            }
            let cells = split(&line.text, self.layout.delimiter);
            // A quoted empty cell is how pandas writes a missing value that is alone on its line.
            let is_labelled = self.columns.label.is_some() || self.columns.by.is_some();
            if cells.iter().all(String::is_empty) && (is_labelled || !line.text.contains('"')) {
                let could_be_row = !is_labelled && cells.len() == self.layout.width;
                if could_be_row && self.format.empty_rows != Some(EmptyRows::Skip) {
                    self.empty.get_or_insert((line.number, 0)).1 += 1;
                }
                continue;
            }
            return match (self.empty, self.format.empty_rows) {
                (Some((first, _)), None) => self.refuse(first, EMPTY_ROW.into()),
                (Some(empty), _) => {
                    self.ahead.push_front(line);
                    Ok(Some(self.release(empty)))
                }
                (None, _) => self.parse(line.number, &cells).map(Some),
            };
        }
    }

    /// The first of the empty rows held back, as a row of missing values.
    fn release(&mut self, (line, count): (usize, usize)) -> Row {
        self.empty = (count > 1).then_some((line + 1, count - 1));
        let missing = |columns: &[usize]| vec![f64::NAN; columns.len()];
        let (observation, covariates) =
            (missing(&self.columns.observations), missing(&self.columns.covariates));
        Row { observation, covariates, ..self.start_row(line, None, "").0 }
    }

    /// A row of the series `name` that has no values yet, and its number within that series.
    fn start_row(&mut self, line: usize, label: Option<String>, name: &str) -> (Row, usize) {
        let (series, index) = self.tracks.count(name);
        self.count += 1;
        let row = Row {
            line,
            label: label.unwrap_or_else(|| index.to_string()),
            series,
            series_name: name.to_owned(),
            observation: Vec::new(),
            covariates: Vec::new(),
            warnings: Vec::new(),
        };
        (row, index)
    }

    fn parse(&mut self, line: usize, cells: &[String]) -> Result<Row> {
        let width = self.layout.width;
        if cells.len() < width || cells[width..].iter().any(|cell| !cell.is_empty()) {
            let remedy = "give every row the same cells, with NA for a missing value, or pass \
                          --delimiter or --decimal";
            return self.refuse(
                line,
                format!(
                    "it has {} cell(s), and the other rows have {width}; {remedy}",
                    cells.len()
                ),
            );
        }
        let label = self.columns.label.map(|column| cells[column].clone());
        if let Some(label) = label
            .as_ref()
            .filter(|label| TOTALS.contains(&label.trim_end_matches(':').to_lowercase().as_str()))
        {
            return self.refuse(
                line,
                format!("'{label}' is a summary and not a time step; remove the row"),
            );
        }
        let used = self.columns.observations.iter().chain(&self.columns.covariates);
        self.decimal =
            self.decimal.or_else(|| used.clone().find_map(|&column| proves(&cells[column])));
        let values = |columns: &[usize]| -> Result<Vec<f64>> {
            let is_time = |column| Some(column) == self.time_column();
            let value = |&column: &usize| {
                if is_time(column) {
                    Ok(f64::NAN)
                } else {
                    self.value(line, column, &cells[column])
                }
            };
            columns.iter().map(value).collect()
        };
        let (observation, covariates) =
            (values(&self.columns.observations)?, values(&self.columns.covariates)?);
        let name = self.columns.by.map_or("", |column| &cells[column]);
        if let Some(column) = self.columns.by.filter(|_| name.is_empty()) {
            return self.refuse(
                line,
                format!(
                    "column '{}' is empty; give every row the name of its series",
                    self.columns.names[column]
                ),
            );
        }

        let (row, index) = self.start_row(line, label, name);
        let mut row = Row { observation, covariates, ..row };
        if let Some((place, column)) = self.columns.time.zip(self.time_column()) {
            row.covariates[place] = self.time(&row, column, &cells[column])?;
        }
        row.warnings = self.doubts.of(&row, index, cells, &self.columns, &self.name);
        Ok(row)
    }

    fn time_column(&self) -> Option<usize> {
        self.columns.time.map(|place| self.columns.covariates[place])
    }

    /// The time of `row`, if the model can get there from the row before.
    fn time(&mut self, row: &Row, column: usize, cell: &str) -> Result<f64> {
        let time = match self.times.date(cell) {
            Ok(Some(time)) => time,
            Ok(None) => self.value(row.line, column, cell)?,
            Err(cause) => return self.refuse_cell(row.line, column, cell, cause),
        };
        self.tracks
            .advance(row.series, time, cell)
            .or_else(|cause| self.refuse(row.line, cause))?;
        Ok(time)
    }

    fn refuse_cell<T>(&self, line: usize, column: usize, cell: &str, cause: &str) -> Result<T> {
        let shown: String = cell.chars().take(SHOWN).collect();
        self.refuse(line, format!("'{shown}' in column '{}' {cause}", self.columns.names[column]))
    }

    fn value(&self, line: usize, column: usize, cell: &str) -> Result<f64> {
        if is_missing(cell, &self.format.missing) {
            return Ok(f64::NAN);
        }
        let (point, comma) = (number(cell, Decimal::Point), number(cell, Decimal::Comma));
        let is_plain = cell.contains('.') && !self.points_may_group;
        let cause = match (self.decimal, point, comma) {
            (Some(Decimal::Point), Some(value), _) => return Ok(value),
            (Some(Decimal::Comma), _, Some(value)) => return Ok(value),
            (None, Some(point), Some(comma)) if point == comma || is_plain => return Ok(point),
            (None, Some(point), Some(comma)) => {
                format!("may be {point} or {comma}; pass --decimal point or --decimal comma")
            }
            (_, None, None) if self.count == 0 => {
                "is not a finite number; correct it, remove the line if it is a row of units, or \
                 pass --missing with that text if it marks a missing value"
                    .into()
            }
            (_, None, None) => "is not a finite number; correct it, or pass --missing with that \
                                text if it marks a missing value"
                .into(),
            _ => "has another decimal mark than the rest; correct it, or pass --decimal".into(),
        };
        self.refuse_cell(line, column, cell, &cause)
    }
}
