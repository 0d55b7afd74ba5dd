//! An output that takes its name only when it is whole, and can continue after a checkpoint.

use super::paths::{Stream, is_ordinary, is_standard};
use moesmc::jobs::{ErrorKind, JobError, JobResult, Message};
use moesmc_engine::staged::StagedFile;
use serde::{Deserialize, Serialize};
use std::fs::File;
use std::io::{self, Read, Seek, Write};
use std::path::{Path, PathBuf};

const BUFFER: usize = 1 << 16;

/// How much of an output has been written, and its checksum.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Extent {
    pub bytes: u64,
    pub crc32: u32,
}

impl Extent {
    fn extend(&mut self, bytes: &[u8]) {
        let mut hasher = crc32fast::Hasher::new_with_initial(self.crc32);
        hasher.update(bytes);
        (self.bytes, self.crc32) = (self.bytes + bytes.len() as u64, hasher.finalize());
    }

    /// Whether `file` starts with these bytes.
    fn starts(self, mut file: &File) -> bool {
        let (mut found, mut buffer) = (Extent::default(), vec![0; BUFFER]);
        if file.rewind().is_ok() {
            let mut start = file.take(self.bytes);
            while let Ok(count @ 1..) = start.read(&mut buffer) {
                found.extend(&buffer[..count]);
            }
        }
        found == self
    }
}

enum Sink {
    /// Standard output, a pipe or a device.
    Stream(Box<dyn Write + Send>),
    File(StagedFile),
}

impl Sink {
    fn open(path: &Path, live: bool) -> io::Result<Self> {
        Ok(if is_standard(path) {
            Sink::Stream(Box::new(io::stdout()))
        } else if Stream::Error.is_at(path) {
            Sink::Stream(Box::new(io::stderr()))
        } else if !is_ordinary(path) {
            Sink::Stream(Box::new(File::options().append(true).open(path)?))
        } else {
            let mut staged = StagedFile::claim(path)?;
            if live {
                staged.write_in_place()?;
            }
            staged.cut_to(0)?;
            Sink::File(staged)
        })
    }

    /// Opens the ordinary file at `path` after `extent`, if it or what a broken run left of it
    /// starts with that.
    fn reopen(path: &Path, live: bool, extent: Extent) -> io::Result<Option<Self>> {
        let had_partial = moesmc_engine::staged::partial_name(path).exists();
        let mut staged = StagedFile::claim(path)?;
        staged.keep(had_partial);
        let in_partial = extent.starts(staged.partial());
        let whole = File::open(path).ok().filter(|whole| extent.starts(whole));
        if !in_partial && whole.is_none() {
            return Ok(None);
        }
        if live {
            staged.write_in_place()?;
        }
        let elsewhere = match live {
            true => whole.is_none().then_some(staged.partial()),
            false => whole.as_ref().filter(|_| !in_partial),
        };
        if let Some(mut source) = elsewhere {
            source.rewind()?;
            staged.cut_to(0)?;
            io::copy(&mut source.take(extent.bytes), &mut staged.file())?;
        }
        staged.cut_to(extent.bytes)?;
        staged.keep(!live);
        Ok(Some(Sink::File(staged)))
    }
}

pub struct OutputFile {
    path: PathBuf,
    sink: Sink,
    buffer: Vec<u8>,
    written: Extent,
    /// Whether each row goes out at once, and to the file's own name.
    live: bool,
}

/// A failure to write to standard output. Its reader may simply have all that it wanted.
pub fn printing_error(error: &io::Error) -> JobError {
    match error.kind() {
        io::ErrorKind::BrokenPipe => JobError::new(ErrorKind::ClosedPipe, Message::default()),
        _ => JobError::writing("standard output", error),
    }
}

fn failure(path: &Path, error: &io::Error) -> JobError {
    if is_standard(path) { printing_error(error) } else { JobError::writing(path.display(), error) }
}

impl OutputFile {
    /// Starts an output at `path`, or on standard output for `-`.
    pub fn create(path: &Path) -> JobResult<Self> {
        Self::open(path, false)
    }

    /// [`OutputFile::create`], for an output that may be `live`.
    pub fn open(path: &Path, live: bool) -> JobResult<Self> {
        let sink = Sink::open(path, live).map_err(|error| failure(path, &error))?;
        Ok(Self::of(path, sink, live))
    }

    /// An output that keeps nothing, for any rank but the leader.
    pub fn discarding(path: &Path) -> Self {
        Self::of(path, Sink::Stream(Box::new(io::sink())), false)
    }

    fn of(path: &Path, sink: Sink, live: bool) -> Self {
        Self { path: path.to_owned(), sink, buffer: Vec::new(), written: Extent::default(), live }
    }

    /// Continues an ordinary file after `written`; `None` if it does not start with that.
    pub fn reopen(path: &Path, live: bool, written: Extent) -> JobResult<Option<Self>> {
        let sink = Sink::reopen(path, live, written).map_err(|error| failure(path, &error))?;
        Ok(sink.map(|sink| Self { written, ..Self::of(path, sink, live) }))
    }

    pub fn write(&mut self, bytes: &[u8]) -> JobResult<()> {
        self.buffer.extend(bytes);
        if self.live || self.buffer.len() >= BUFFER { self.flush() } else { Ok(()) }
    }

    /// Writes one line of CSV.
    pub fn row(&mut self, cells: impl IntoIterator<Item = impl AsRef<[u8]>>) -> JobResult<()> {
        let mut writer = csv::WriterBuilder::new().buffer_capacity(256).from_writer(Vec::new());
        let line = writer
            .write_record(cells)
            .map_err(io::Error::from)
            .and_then(|()| writer.into_inner().map_err(|error| error.into_error()));
        self.write(&line.map_err(|error| failure(&self.path, &error))?)
    }

    fn flush(&mut self) -> JobResult<()> {
        let result = match &mut self.sink {
            Sink::Stream(stream) => stream.write_all(&self.buffer).and_then(|()| stream.flush()),
            Sink::File(staged) => {
                // A failed write is cut back, so that the file ends in a whole row.
                let written = staged.file().write_all(&self.buffer);
                written.inspect_err(|_| _ = staged.cut_to(self.written.bytes))
            }
        };
        result.map_err(|error| failure(&self.path, &error))?;
        self.written.extend(&self.buffer);
        self.buffer.clear();
        Ok(())
    }

    /// Puts what has been written on the disk for a checkpoint to refer to.
    pub fn secure(&mut self) -> JobResult<Extent> {
        self.flush()?;
        if let Sink::File(staged) = &mut self.sink {
            staged.file().sync_all().map_err(|error| failure(&self.path, &error))?;
            staged.keep(!self.live);
        }
        Ok(self.written)
    }

    /// Gives the file its name.
    pub fn finish(mut self) -> JobResult<()> {
        self.flush()?;
        match self.sink {
            Sink::File(staged) => staged.commit().map_err(|error| failure(&self.path, &error)),
            Sink::Stream(_) => Ok(()),
        }
    }

    /// Writes the whole file at once.
    pub fn finish_with(mut self, bytes: &[u8]) -> JobResult<()> {
        self.write(bytes)?;
        self.finish()
    }
}
