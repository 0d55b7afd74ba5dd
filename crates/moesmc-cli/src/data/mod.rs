//! Data files as people save them, read a row at a time.

mod cells;
mod columns;
mod dates;
mod doubts;
mod later;
mod layout;
mod lines;
mod reader;
mod spacing;
mod times;
mod tracks;
mod units;

pub use columns::Wanted;
pub use later::{later_labels, usual_gap};
pub use times::{Calendar, TimeColumn};

use crate::arguments::Format;

use crate::failure::{Cause, Failure, Result, fail};
use crate::output::{OutputFile, is_standard, number, text};
use crate::{console, host, signals};
use crossbeam::channel::{Receiver, RecvTimeoutError, bounded};
use moesmc::Series;
use moesmc::ndarray::Array2;
use reader::Reader;
use std::fs::File;
use std::io::{Cursor, Read};
use std::path::Path;
use std::time::Duration;

/// The rows that a stream is read ahead of the filter.
const STREAM_BUFFER: usize = 64;
/// How long a silent stream is waited for before a look for Ctrl-C.
const PATIENCE: Duration = Duration::from_millis(50);

/// The output through which a host may ask for the observations as they are read.
pub const OBSERVED: &str = "<observed>";

/// One time step.
#[derive(Clone, Debug, Default)]
pub struct Row {
    pub line: usize,
    pub label: String,
    /// The number of its series, from 0 in order of appearance, and the name that `--by` reads.
    pub series: usize,
    pub series_name: String,
    /// NaN where a value is missing.
    pub observation: Vec<f64>,
    pub covariates: Vec<f64>,
    /// What the row gives reason to doubt.
    pub warnings: Vec<String>,
}

enum Rows {
    File(Box<Reader>),
    /// A thread waits on the pipe, so that Ctrl-C is heard while no row comes.
    Stream(Receiver<Result<Row>>),
    /// One series of a panel.
    Held(std::vec::IntoIter<Row>),
}

/// The rows of a file or a stream.
pub struct Data {
    rows: Rows,
    name: String,
    /// The number of rows, unless they stream.
    pub count: Option<usize>,
    pub label_name: String,
    /// The heading of the column that names each row's series.
    pub series_heading: Option<String>,
    /// How its times are written.
    pub calendar: Calendar,
    pub observation_names: Vec<String>,
    /// Of every column.
    pub headings: Vec<String>,
    /// Where each row is copied to, for a host.
    echo: Option<OutputFile>,
}

pub fn name(path: &Path) -> String {
    if is_standard(path) { "standard input".into() } else { path.display().to_string() }
}

/// Reads a row, and tells the user what was inferred on the way.
fn next_aloud(reader: &mut Reader) -> Result<Option<Row>> {
    let row = reader.next();
    reader.take_notes().iter().for_each(|note| console::note(format!("note: {note}")));
    row
}

impl Data {
    /// Opens the data. A file is checked to its end first, so that a bad cell is named at once.
    pub fn open(path: &Path, format: &Format, wanted: &Wanted) -> Result<Self> {
        Self::start(path, format, wanted).map_err(|failure| failure.due_to(Cause::Data))
    }

    fn start(path: &Path, format: &Format, wanted: &Wanted) -> Result<Self> {
        let (name, held) = (name(path), host::input(path));
        let is_special = is_standard(path) || path.metadata().is_ok_and(|it| !it.is_file());
        let streaming = is_special && held.is_none();
        let format = held.as_ref().map_or_else(|| format.clone(), |table| format.of_host(table));
        let open = || {
            let input: Box<dyn Read + Send> = match &held {
                Some(table) => Box::new(Cursor::new(table.bytes.clone())),
                None if is_standard(path) => Box::new(std::io::stdin()),
                None => {
                    Box::new(File::open(path).map_err(|error| Failure::reading(&name, &error))?)
                }
            };
            Reader::new(&name, input, streaming, &format, wanted)
        };
        let mut reader = open()?;
        let columns = reader.columns.clone();
        // The first row settles how times are counted.
        let first = next_aloud(&mut reader)?;
        let (calendar, first) = (reader.calendar(), first.into_iter().map(Ok));
        let (rows, count) = if streaming {
            let (sender, receiver) = bounded(STREAM_BUFFER);
            std::thread::spawn(move || {
                first
                    .chain(std::iter::from_fn(|| next_aloud(&mut reader).transpose()))
                    .all(|row| sender.send(row).is_ok())
            });
            (Rows::Stream(receiver), None)
        } else {
            let count = first
                .chain(std::iter::from_fn(|| next_aloud(&mut reader).transpose()))
                .try_fold(0, |count, row| signals::check().and(row).map(|_| count + 1))?;
            (Rows::File(Box::new(open()?)), Some(count))
        };
        let observation_names =
            columns.observations.iter().map(|&column| columns.names[column].clone()).collect();
        let series_heading = columns.by.map(|column| columns.names[column].clone());
        let (label_name, headings) = (columns.label_name, columns.names);
        Ok(Self {
            rows,
            name,
            count,
            label_name,
            series_heading,
            calendar,
            observation_names,
            headings,
            echo: None,
        })
    }

    /// The same, with each row's labels and observations copied to a host that wants them.
    pub fn echoed(mut self) -> Result<Self> {
        if host::output(Path::new(OBSERVED)).is_some() {
            let mut echo = OutputFile::open(Path::new(OBSERVED), true)?;
            let labels = self.series_heading.iter().chain([&self.label_name]);
            echo.row(labels.chain(&self.observation_names).map(|heading| text(heading)))?;
            self.echo = Some(echo);
        }
        Ok(self)
    }

    /// The next row; `None` at the end, and after Ctrl-C.
    pub fn next(&mut self) -> Result<Option<Row>> {
        let row = self.read()?;
        if let Some((echo, row)) = self.echo.as_mut().zip(row.as_ref()) {
            let labels = self.series_heading.iter().map(|_| &row.series_name).chain([&row.label]);
            let values = row.observation.iter().map(|&value| number(value));
            echo.row(labels.map(|label| text(label)).chain(values))?;
        }
        Ok(row)
    }

    fn read(&mut self) -> Result<Option<Row>> {
        while !signals::interrupted() {
            match &mut self.rows {
                Rows::File(reader) => return reader.next(),
                Rows::Held(rows) => return Ok(rows.next()),
                Rows::Stream(receiver) => match receiver.recv_timeout(PATIENCE) {
                    Ok(row) => return row.map(Some),
                    Err(RecvTimeoutError::Disconnected) => break,
                    Err(RecvTimeoutError::Timeout) => {}
                },
            }
        }
        Ok(None)
    }

    /// All the rows that are left.
    pub fn read_all(&mut self) -> Result<Vec<Row>> {
        let rows = std::iter::from_fn(|| self.next().transpose()).collect();
        signals::check().and(rows)
    }

    /// Each series of a panel as data of its own. Other data is one series, and may still stream.
    pub fn split(mut self) -> Result<Vec<Self>> {
        if self.series_heading.is_none() {
            return Ok(vec![self]);
        }
        let rows = self.read_all()?;
        if rows.is_empty() {
            return fail(format!("{} has no rows; check the file", self.name));
        }
        let part = |rows: Vec<Row>| Self {
            count: Some(rows.len()),
            rows: Rows::Held(rows.into_iter()),
            name: self.name.clone(),
            label_name: self.label_name.clone(),
            series_heading: self.series_heading.clone(),
            calendar: self.calendar,
            observation_names: self.observation_names.clone(),
            headings: Vec::new(),
            echo: None,
        };
        Ok(by_series(rows).into_iter().map(part).collect())
    }

    /// How to call `row` in a message.
    pub fn place(&self, row: &Row) -> String {
        let series =
            self.series_heading.as_ref().map(|heading| format!("{heading} {}, ", row.series_name));
        format!(
            "{}{} {} (line {} of {})",
            series.unwrap_or_default(),
            self.label_name,
            row.label,
            row.line,
            self.name
        )
    }
}

/// The rows of each series, in order of appearance.
pub fn by_series(rows: Vec<Row>) -> Vec<Vec<Row>> {
    let mut parts: Vec<Vec<Row>> = Vec::new();
    for row in rows {
        parts.resize_with(parts.len().max(row.series + 1), Vec::new);
        parts[row.series].push(row);
    }
    parts
}

/// Rows as the library takes a whole series, or a panel of them.
pub fn series(rows: &[Row]) -> Result<Series> {
    let parts = by_series(rows.to_vec());
    let parts = parts
        .iter()
        .filter(|rows| !rows.is_empty())
        .map(|rows| one_series(rows))
        .collect::<Result<Vec<Series>>>()?;
    Ok(if parts.is_empty() { one_series(&[])? } else { Series::panel(&parts)? })
}

fn one_series(rows: &[Row]) -> Result<Series> {
    let array = |values: fn(&Row) -> &[f64]| {
        Array2::from_shape_fn(
            (rows.len(), rows.first().map_or(0, |row| values(row).len())),
            |(row, column)| values(&rows[row])[column],
        )
    };
    Ok(Series::from(array(|row| &row.observation))
        .with_covariates(array(|row| &row.covariates).view())?)
}
