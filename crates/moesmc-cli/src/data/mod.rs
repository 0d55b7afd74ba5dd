//! Data files as people save them, read a row at a time.

mod cells;
mod columns;
mod dates;
mod doubts;
mod layout;
mod lines;
mod reader;
mod spacing;
mod units;

pub use columns::Wanted;

use crate::arguments::Format;
use crate::console;
use crate::failure::{Failure, Result};
use crate::output::is_standard;
use crate::signals;
use crossbeam::channel::{Receiver, RecvTimeoutError, bounded};
use moesmc::Series;
use moesmc::ndarray::Array2;
use reader::Reader;
use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::time::Duration;

/// The rows that a stream is read ahead of the filter.
const STREAM_BUFFER: usize = 64;
/// How long a silent stream is waited for before a look for Ctrl-C.
const PATIENCE: Duration = Duration::from_millis(50);

/// One time step.
#[derive(Clone, Debug)]
pub struct Row {
    pub line: usize,
    pub label: String,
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
}

/// The rows of a file or a stream.
pub struct Data {
    rows: Rows,
    name: String,
    /// The number of rows, unless they stream.
    pub count: Option<usize>,
    pub label_name: String,
    pub observation_names: Vec<String>,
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
        let (name, streaming) = (
            name(path),
            is_standard(path) || path.metadata().is_ok_and(|metadata| !metadata.is_file()),
        );
        let open = || {
            let input: Box<dyn Read + Send> = match is_standard(path) {
                true => Box::new(std::io::stdin()),
                false => {
                    Box::new(File::open(path).map_err(|error| Failure::reading(&name, &error))?)
                }
            };
            Reader::new(&name, input, streaming, format, wanted)
        };
        let mut reader = open()?;
        let columns = reader.columns.clone();
        let (rows, count) = if streaming {
            let (sender, receiver) = bounded(STREAM_BUFFER);
            std::thread::spawn(move || {
                std::iter::from_fn(|| next_aloud(&mut reader).transpose())
                    .try_for_each(|row| sender.send(row))
            });
            (Rows::Stream(receiver), None)
        } else {
            let count = std::iter::from_fn(|| next_aloud(&mut reader).transpose())
                .try_fold(0, |count, row| row.map(|_| count + 1))?;
            (Rows::File(Box::new(open()?)), Some(count))
        };
        let observation_names =
            columns.observations.iter().map(|&column| columns.names[column].clone()).collect();
        Ok(Self { rows, name, count, label_name: columns.label_name, observation_names })
    }

    /// The next row; `None` at the end, and after Ctrl-C.
    pub fn next(&mut self) -> Result<Option<Row>> {
        while !signals::interrupted() {
            match &mut self.rows {
                Rows::File(reader) => return reader.next(),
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

    /// How to call `row` in a message.
    pub fn place(&self, row: &Row) -> String {
        format!("{} {} (line {} of {})", self.label_name, row.label, row.line, self.name)
    }
}

/// Rows as the library takes a whole series.
pub fn series(rows: &[Row]) -> Result<Series> {
    let array = |values: fn(&Row) -> &[f64]| {
        Array2::from_shape_fn(
            (rows.len(), rows.first().map_or(0, |row| values(row).len())),
            |(row, column)| values(&rows[row])[column],
        )
    };
    Ok(Series::from(array(|row| &row.observation))
        .with_covariates(array(|row| &row.covariates).view())?)
}
