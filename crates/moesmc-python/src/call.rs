//! A command in the background, which Python watches.

use crate::{Inputs, raise, request};
use moesmc_cli::embedded::{self, Message};
use pyo3::prelude::*;
use std::ffi::OsString;
use std::path::PathBuf;
use std::time::Duration;

#[pyclass(frozen, module = "moesmc._engine")]
pub struct Call(embedded::Call);

#[pymethods]
impl Call {
    #[new]
    fn new(words: Vec<OsString>, inputs: Inputs, outputs: Vec<PathBuf>) -> PyResult<Self> {
        embedded::Call::start(request(words, inputs, outputs)).map(Self).map_err(raise)
    }

    /// Whether it has ended, after waiting at most this long.
    fn wait(&self, py: Python, milliseconds: u64) -> bool {
        py.detach(|| self.0.wait(Duration::from_millis(milliseconds)))
    }

    /// Raises the error that it ended in, if any.
    fn check(&self) -> PyResult<()> {
        self.0.take_failure().map_or(Ok(()), |failure| Err(raise(failure)))
    }

    fn stop(&self) {
        self.0.stop();
    }

    /// The units done, their total, and a text.
    fn progress(&self) -> Option<(u64, Option<u64>, String)> {
        self.0.progress().map(|progress| (progress.done, progress.total, progress.text))
    }

    /// Each new message, and whether it is a warning.
    fn take_messages(&self) -> Vec<(String, bool)> {
        let flagged = |message| match message {
            Message::Note(text) => (text, false),
            Message::Warning(text) => (text, true),
        };
        self.0.take_messages().into_iter().map(flagged).collect()
    }

    fn take_results(&self) -> Option<(String, String)> {
        self.0.take_results()
    }

    fn take_output(&self, name: PathBuf) -> Option<Vec<u8>> {
        self.0.take_output(name)
    }
}
