//! The program that runs a command inside itself, and stands in for its files, terminal and
//! signals.
//!
//! Each call has threads of its own, which all know its host. So calls can run side by side, and a
//! forked child never waits for a thread that it did not inherit.

use crate::failure::Failure;
use indicatif::WeakProgressBar;
use std::cell::OnceCell;
use std::collections::BTreeMap;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

thread_local! {
    static CURRENT: OnceCell<Arc<Host>> = const { OnceCell::new() };
}

/// A model's text or a table, which is read in place of the file of its name.
#[derive(Clone)]
pub struct Input {
    /// UTF-8. A table is CSV with a header, commas and decimal points.
    pub bytes: Arc<[u8]>,
    /// Whether a table's first column labels its rows, whatever it holds.
    pub is_indexed: bool,
}

/// What a command would have written to standard error.
pub enum Message {
    /// What was inferred, or advice.
    Note(String),
    /// A reason to doubt the results.
    Warning(String),
}

/// What a command has given its host so far.
#[derive(Default)]
pub struct Received {
    /// The outputs that are kept in memory, by name.
    pub outputs: BTreeMap<PathBuf, Vec<u8>>,
    /// The results, as JSON and as a summary for people.
    pub results: Option<(String, String)>,
    pub failure: Option<Failure>,
    pub messages: Vec<Message>,
    /// The latest bar, and what it counts.
    pub bar: Option<(WeakProgressBar, String)>,
}

pub struct Host {
    pub inputs: BTreeMap<PathBuf, Input>,
    pub stop: Arc<AtomicBool>,
    received: Mutex<Received>,
}

impl Host {
    /// A host that has these `inputs`, and takes these `outputs`.
    pub fn new(inputs: BTreeMap<PathBuf, Input>, outputs: Vec<PathBuf>) -> Self {
        let outputs = outputs.into_iter().map(|name| (name, Vec::new())).collect();
        let received = Mutex::new(Received { outputs, ..Received::default() });
        Self { inputs, stop: Arc::default(), received }
    }

    pub fn received(&self) -> MutexGuard<'_, Received> {
        self.received.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Makes this the host of the calling thread, which must be a new one.
    pub fn adopt_thread(self: &Arc<Self>) {
        CURRENT.with(|current| _ = current.set(self.clone()));
    }
}

/// The host of this thread's command; none on the command line.
pub fn current() -> Option<Arc<Host>> {
    CURRENT.with(|current| current.get().cloned())
}

/// What the host has in place of the file at `path`.
pub fn input(path: &Path) -> Option<Input> {
    current()?.inputs.get(path).cloned()
}

/// Where the host takes what is written to `path`.
pub fn output(path: &Path) -> Option<Output> {
    let host = current().filter(|host| host.received().outputs.contains_key(path))?;
    Some(Output { host, name: path.to_owned() })
}

pub struct Output {
    host: Arc<Host>,
    name: PathBuf,
}

impl Write for Output {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let mut received = self.host.received();
        received.outputs.get_mut(&self.name).ok_or(io::ErrorKind::BrokenPipe)?.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
