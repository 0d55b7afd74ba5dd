//! The rows of a file, a stream or a frame.

use super::calendar::Calendar;
use super::frame::FrameReader;
use super::input::Input;
use super::parser::Parser;
use super::text::TextReader;
use super::wanted::Wanted;
use crate::format::Format;
use crate::output::paths::is_standard;
use crossbeam::channel::{Receiver, RecvTimeoutError, bounded};
use moesmc::jobs::internal::{
    Cell, Feed, Names, Role, Row, Sheet, fail, label_cells, label_headings,
};
use moesmc::jobs::{Columns, ErrorKind, JobError, JobResult, Message, Table, Watcher};
use std::fs::File;
use std::io::Read;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

/// The rows that a stream is read ahead of the filter.
const STREAM_BUFFER: usize = 64;
/// How long a silent stream is waited for before a look at the flag to stop.
const PATIENCE: Duration = Duration::from_millis(50);

/// Who is told what was inferred, and what stops the reading.
#[derive(Clone)]
pub struct Listener<'a> {
    pub watcher: &'a dyn Watcher,
    pub stop: Option<Arc<AtomicBool>>,
}

impl<'a> Listener<'a> {
    pub fn new(watcher: &'a dyn Watcher) -> Self {
        Self { watcher, stop: watcher.stop_flag() }
    }

    fn is_stopped(&self) -> bool {
        self.stop.as_ref().is_some_and(|flag| flag.load(Ordering::Relaxed))
    }

    fn check_going(&self) -> JobResult<()> {
        if self.is_stopped() { Err(JobError::nothing_kept()) } else { Ok(()) }
    }

    fn hear(&self, (row, notes): Noted) -> JobResult<Option<Row>> {
        notes.iter().for_each(|note| self.watcher.note(note));
        row
    }
}

/// A row or the end, and what was inferred on the way.
type Noted = (JobResult<Option<Row>>, Vec<Message>);

enum Reader {
    Text(Box<TextReader>),
    Frame(Box<FrameReader>),
}

impl Reader {
    fn open(input: &Input, format: &Format, wanted: &Wanted) -> JobResult<Self> {
        let bytes: Box<dyn Read + Send> = match input {
            Input::Frame(frame) => {
                return Ok(Self::Frame(Box::new(FrameReader::new(frame.clone(), format, wanted)?)));
            }
            Input::Path(path) if is_standard(path) => Box::new(std::io::stdin()),
            Input::Path(path) => {
                Box::new(File::open(path).map_err(|it| JobError::reading(path.display(), &it))?)
            }
        };
        let reader = TextReader::new(input.origin(), bytes, input.streams(), format, wanted)?;
        Ok(Self::Text(Box::new(reader)))
    }

    fn parser(&mut self) -> &mut Parser {
        match self {
            Self::Text(reader) => &mut reader.parser,
            Self::Frame(reader) => &mut reader.parser,
        }
    }

    fn next(&mut self) -> Noted {
        let row = match self {
            Self::Text(reader) => reader.next(),
            Self::Frame(reader) => reader.next(),
        };
        (row, self.parser().take_notes())
    }

    /// Sends the `first` row and then the others from a thread, which waits on the pipe so that a
    /// stop is heard while no row comes.
    fn stream(mut self, first: Option<Row>) -> Receiver<Noted> {
        let (sender, receiver) = bounded(STREAM_BUFFER);
        std::thread::spawn(move || {
            let mut noted = (Ok(first), Vec::new());
            loop {
                let goes_on = matches!(noted.0, Ok(Some(_)));
                if sender.send(noted).is_err() || !goes_on {
                    return;
                }
                noted = self.next();
            }
        });
        receiver
    }
}

enum Source {
    /// It has been read once, for its mistakes and its notes, and has this many rows.
    Checked(Reader, usize),
    Stream(Receiver<Noted>),
}

/// An open table.
pub struct Data<'a> {
    source: Source,
    listener: Listener<'a>,
    pub names: Names,
    /// How its times are written.
    pub calendar: Calendar,
    /// Of every column.
    pub headings: Vec<String>,
    /// The labels and observations of the rows so far, if they are kept.
    pub observed: Option<Columns>,
}

impl<'a> Data<'a> {
    /// Unless it streams, it is checked to its end first, so that a bad cell is named at once.
    pub fn open(
        input: &Input,
        format: &Format,
        wanted: &Wanted,
        listener: Listener<'a>,
    ) -> JobResult<Self> {
        Self::start(input, format, wanted, listener).map_err(|error| error.due_to(ErrorKind::Data))
    }

    fn start(
        input: &Input,
        format: &Format,
        wanted: &Wanted,
        listener: Listener<'a>,
    ) -> JobResult<Self> {
        let mut reader = Reader::open(input, format, wanted)?;
        // The first row settles how times are counted.
        let first = listener.hear(reader.next())?;
        let (calendar, roles) = (reader.parser().calendar(), reader.parser().roles.clone());
        let source = if input.streams() {
            Source::Stream(reader.stream(first))
        } else {
            let mut count = usize::from(first.is_some());
            while listener.hear(reader.next())?.is_some() {
                listener.check_going()?;
                count += 1;
            }
            Source::Checked(Reader::open(input, format, wanted)?, count)
        };
        let name = |&column: &usize| roles.names[column].clone();
        let names = Names {
            origin: input.origin(),
            label: roles.label_name.clone(),
            series: roles.by.as_ref().map(name),
            observations: roles.observations.iter().map(name).collect(),
        };
        Ok(Self { source, listener, names, calendar, headings: roles.names, observed: None })
    }

    /// Keeps the labels and observations of the rows that are read from here on.
    pub fn keep_observed(&mut self) -> JobResult<()> {
        let values = self.names.observations.iter().map(|name| Role::Number.named(name));
        let headings: Vec<_> = label_headings(&self.names).chain(values).collect();
        self.observed.insert(Columns::default()).start(&headings)
    }

    fn read(&mut self) -> JobResult<Option<Row>> {
        while !self.listener.is_stopped() {
            match &mut self.source {
                Source::Checked(reader, _) => return reader.next().0,
                Source::Stream(receiver) => match receiver.recv_timeout(PATIENCE) {
                    Ok(noted) => return self.listener.hear(noted),
                    Err(RecvTimeoutError::Disconnected) => break,
                    Err(RecvTimeoutError::Timeout) => {}
                },
            }
        }
        Ok(None)
    }

    /// All the rows that are left.
    pub fn read_rows(&mut self) -> JobResult<Vec<Row>> {
        let rows = std::iter::from_fn(|| self.next_row().transpose()).collect();
        self.listener.check_going().and(rows)
    }

    /// The same, as a table.
    pub fn read_all(&mut self) -> JobResult<Table> {
        Ok(Table::of_rows(self.names.clone(), self.read_rows()?))
    }

    /// The table of a job that can take one series as it comes, with the feed of that series. A
    /// panel is read whole.
    pub fn table_or_feed(&mut self) -> JobResult<(Table, Option<&mut dyn Feed>)> {
        if self.names.series.is_none() {
            return Ok((Table::of_rows(self.names.clone(), []), Some(self)));
        }
        let table = self.read_all()?;
        if table.is_empty() {
            return fail!("{} has no rows; check the file", &self.names.origin.name);
        }
        Ok((table, None))
    }
}

impl Feed for Data<'_> {
    fn next_row(&mut self) -> JobResult<Option<Row>> {
        let row = self.read()?;
        if let Some((observed, row)) = self.observed.as_mut().zip(row.as_ref()) {
            let values = row.observation.iter().map(|&value| Cell::Number(value));
            observed.add(&label_cells(&self.names, row).chain(values).collect::<Vec<_>>())?;
        }
        Ok(row)
    }

    fn row_count(&self) -> Option<usize> {
        match self.source {
            Source::Checked(_, count) => Some(count),
            Source::Stream(_) => None,
        }
    }
}
