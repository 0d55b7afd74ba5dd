//! An output that takes its name only when it is whole, and can continue after a checkpoint.

use super::{is_standard, resolve};
use crate::failure::{Failure, Result};
use serde::{Deserialize, Serialize};
use std::fs::{self, File};
use std::io::{self, Read, Write};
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

    /// Whether the file at `path` starts with these bytes.
    fn starts(self, path: &Path) -> bool {
        let Ok(mut file) = File::open(path).map(|file| file.take(self.bytes)) else { return false };
        let (mut found, mut buffer) = (Extent::default(), vec![0; BUFFER]);
        while let Ok(count @ 1..) = file.read(&mut buffer) {
            found.extend(&buffer[..count]);
        }
        found == self
    }
}

enum Sink {
    /// Standard output, a pipe or a device.
    Stream(Box<dyn Write + Send>),
    /// An ordinary file, and its name until it is whole. Without one it grows in place.
    File(File, Option<PathBuf>),
}

pub struct OutputFile {
    path: PathBuf,
    sink: Sink,
    buffer: Vec<u8>,
    written: Extent,
    /// Whether each row goes out at once.
    live: bool,
    /// Whether a checkpoint counts on the unfinished file.
    keep: bool,
}

fn partial_name(path: &Path) -> PathBuf {
    let mut name = resolve(path).into_os_string();
    name.push(".partial");
    name.into()
}

impl OutputFile {
    /// Starts an output at `path`, or on standard output for `-`.
    pub fn create(path: &Path) -> Result<Self> {
        Self::open(path, false, None)
    }

    /// Whether `path` is an ordinary file, or would become one.
    pub fn is_ordinary(path: &Path) -> bool {
        // /dev/stdout may lead to a file, which the shell has opened and is not ours to replace.
        let is_descriptor = ["/dev/stdout", "/dev/stderr", "/dev/fd", "/proc"]
            .iter()
            .any(|prefix| path.starts_with(prefix));
        !is_standard(path)
            && !is_descriptor
            && path.metadata().map_or(true, |metadata| metadata.is_file())
    }

    /// Whether `path`, or what a broken run left of it, starts with `extent`.
    pub fn can_continue(path: &Path, extent: Extent) -> bool {
        extent.starts(&partial_name(path)) || extent.starts(path)
    }

    /// Starts an output, or continues one after `extent`. A `live` one is written in place.
    pub fn open(path: &Path, live: bool, extent: Option<Extent>) -> Result<Self> {
        let sink = || -> io::Result<Sink> {
            if is_standard(path) {
                return Ok(Sink::Stream(Box::new(io::stdout())));
            }
            if !Self::is_ordinary(path) {
                return Ok(Sink::Stream(Box::new(File::options().append(true).open(path)?)));
            }
            let partial = partial_name(path);
            let (own, other) =
                if live { (path, partial.as_path()) } else { (partial.as_path(), path) };
            if extent.is_some_and(|extent| !extent.starts(own)) {
                fs::copy(other, own)?;
            }
            let file = File::options().create(true).append(true).open(own)?;
            file.set_len(extent.map_or(0, |extent| extent.bytes))?;
            Ok(Sink::File(file, (!live).then_some(partial)))
        };
        let sink = sink().map_err(|error| Failure::writing(path.display(), &error))?;
        Ok(Self {
            path: path.to_owned(),
            sink,
            buffer: Vec::new(),
            written: extent.unwrap_or_default(),
            live,
            keep: extent.is_some(),
        })
    }

    pub fn write(&mut self, bytes: &[u8]) -> Result<()> {
        self.buffer.extend(bytes);
        if self.live || self.buffer.len() >= BUFFER { self.flush() } else { Ok(()) }
    }

    /// Writes one line of CSV.
    pub fn row(&mut self, cells: impl IntoIterator<Item = impl AsRef<[u8]>>) -> Result<()> {
        let mut writer = csv::WriterBuilder::new().buffer_capacity(256).from_writer(Vec::new());
        let line = writer
            .write_record(cells)
            .map_err(io::Error::from)
            .and_then(|()| writer.into_inner().map_err(|error| error.into_error()));
        self.write(&line.map_err(|error| self.failure(&error))?)
    }

    fn failure(&self, error: &io::Error) -> Failure {
        if is_standard(&self.path) {
            Failure::writing("standard output", error)
        } else {
            Failure::writing(self.path.display(), error)
        }
    }

    fn flush(&mut self) -> Result<()> {
        let result = match &mut self.sink {
            Sink::Stream(stream) => stream.write_all(&self.buffer).and_then(|()| stream.flush()),
            // A failed write is cut back, so that the file ends in a whole row.
            Sink::File(file, _) => {
                file.write_all(&self.buffer).inspect_err(|_| _ = file.set_len(self.written.bytes))
            }
        };
        result.map_err(|error| self.failure(&error))?;
        self.written.extend(&self.buffer);
        self.buffer.clear();
        Ok(())
    }

    fn sync(&mut self) -> Result<()> {
        self.flush()?;
        if let Sink::File(file, _) = &self.sink {
            file.sync_all().map_err(|error| self.failure(&error))
        } else {
            Ok(())
        }
    }

    /// Puts what has been written on the disk for a checkpoint to refer to.
    pub fn secure(&mut self) -> Result<Extent> {
        self.sync()?;
        self.keep = true;
        Ok(self.written)
    }

    /// Gives the file its name.
    pub fn finish(mut self) -> Result<()> {
        self.sync()?;
        let Sink::File(_, Some(partial)) = &self.sink else { return Ok(()) };
        fs::rename(partial, resolve(&self.path)).map_err(|error| self.failure(&error))
    }

    /// Writes the whole file at once.
    pub fn finish_with(mut self, bytes: &[u8]) -> Result<()> {
        self.write(bytes)?;
        self.finish()
    }
}

impl Drop for OutputFile {
    fn drop(&mut self) {
        if let (Sink::File(_, Some(partial)), false) = (&self.sink, self.keep) {
            // After `finish` it is already gone.
            let _ = fs::remove_file(partial);
        }
    }
}
