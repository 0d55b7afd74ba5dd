//! Commands that run inside another program, on its models and tables, with the same results.

mod online;

pub use crate::data::OBSERVED;
pub use crate::failure::{Cause, Failure};
pub use crate::host::{Input, Message};
pub use online::Online;

use crate::arguments::{Arguments, Command};
use crate::failure::{Result, fail};
use crate::host::Host;
use crate::model::Source;
use clap::Parser;
use crossbeam::channel::{Receiver, RecvTimeoutError, bounded};
use serde_json::{Map, json};
use std::collections::BTreeMap;
use std::ffi::OsString;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

/// A command line, with the files that are in memory.
#[derive(Clone, Default)]
pub struct Request {
    /// Without the program's name.
    pub words: Vec<OsString>,
    /// What is read in place of the files of these names.
    pub inputs: BTreeMap<PathBuf, Input>,
    /// The names of the outputs that are to stay in memory.
    pub outputs: Vec<PathBuf>,
}

impl Request {
    fn open(self) -> Result<(Command, Arc<Host>)> {
        let words = [OsString::from("moesmc")].into_iter().chain(self.words);
        let arguments = Arguments::try_parse_from(words).or_else(|error| {
            // The later paragraphs are about the usage in a shell.
            let text = error.to_string();
            let reason =
                text.trim_start_matches("error: ").split("\n\n").next().unwrap_or_default();
            fail(reason.split_whitespace().collect::<Vec<_>>().join(" "))
        })?;
        Ok((arguments.command, Arc::new(Host::new(self.inputs, self.outputs))))
    }
}

/// `work`, with a panic as an error.
fn guarded<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|panic| {
        let literal = panic.downcast_ref::<&str>().copied();
        let reason =
            literal.or(panic.downcast_ref::<String>().map(String::as_str)).unwrap_or_default();
        Err(Failure::Message(Cause::Internal, format!("this is a bug in moesmc: {reason}")))
    })
}

/// Starts `work` on a new thread of the `host`.
fn start<T: Send + 'static>(
    host: &Arc<Host>,
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<Receiver<Result<T>>> {
    let (host, (sender, receiver)) = (host.clone(), bounded(1));
    let spawned = std::thread::Builder::new().spawn(move || {
        host.adopt_thread();
        // The caller may have gone.
        let _ = sender.send(guarded(work));
    });
    spawned.map(|_| receiver).or_else(|error| fail(format!("cannot start a thread: {error}")))
}

/// Does brief `work` for the `host`, and waits for it.
fn complete<T: Send + 'static>(
    host: &Arc<Host>,
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    start(host, work)?.recv().unwrap_or_else(|_| Err(Failure::nothing_kept()))
}

/// The names in the model of a `request` for any job on a series, as JSON. No data is read.
pub fn describe(request: Request) -> Result<String> {
    let (command, host) = request.open()?;
    complete(&host, move || {
        let Some(job) = command.job() else { return fail("this command reads no series") };
        let source = Source::open(&job.model)?;
        let description = source.build([])?.describe();
        let parameters = source.parameters.iter().map(|(name, value)| (name.clone(), json!(value)));
        let names = json!({
            "parameters": parameters.collect::<Map<_, _>>(),
            "states": description.state_names(),
            "observations": description.observation_names(),
            "covariates": description.covariate_names(),
            "time": description.timing().map(|timeline| timeline.column()),
        });
        Ok(names.to_string())
    })
}

/// How far a call has come.
pub struct Progress {
    /// The units that are finished.
    pub done: u64,
    /// Unless the work is of unknown length.
    pub total: Option<u64>,
    /// What is counted, and what is going on.
    pub text: String,
}

/// A command that runs in the background. Dropping it stops it.
pub struct Call {
    host: Arc<Host>,
    /// It is closed once the command has ended.
    end: Receiver<Result<()>>,
}

impl Call {
    /// Checks the flags, and starts the command.
    pub fn start(request: Request) -> Result<Self> {
        let (command, host) = request.open()?;
        let own = host.clone();
        let work = move || {
            let failure = guarded(|| crate::run(&command)).err();
            own.received().failure = failure;
            Ok(())
        };
        Ok(Self { end: start(&host, work)?, host })
    }

    /// Whether it has ended, or does so within `patience`.
    pub fn wait(&self, patience: Duration) -> bool {
        !matches!(self.end.recv_timeout(patience), Err(RecvTimeoutError::Timeout))
    }

    /// Why it ended early, if it did.
    pub fn take_failure(&self) -> Option<Failure> {
        self.host.received().failure.take()
    }

    /// Does what Ctrl-C does to the command.
    pub fn stop(&self) {
        self.host.stop.store(true, Ordering::Relaxed);
    }

    /// Of its present stage, if that has a bar.
    pub fn progress(&self) -> Option<Progress> {
        let (bar, unit) = self.host.received().bar.clone()?;
        let bar = bar.upgrade()?;
        let text = format!("{unit} {}", bar.message()).trim().to_owned();
        Some(Progress { done: bar.position(), total: bar.length(), text })
    }

    /// Those since the last call.
    pub fn take_messages(&self) -> Vec<Message> {
        std::mem::take(&mut self.host.received().messages)
    }

    /// The JSON and the summary. A call that was stopped may have them too.
    pub fn take_results(&self) -> Option<(String, String)> {
        self.host.received().results.take()
    }

    /// One of the request's outputs.
    pub fn take_output(&self, name: PathBuf) -> Option<Vec<u8>> {
        self.host.received().outputs.remove(&name)
    }
}

impl Drop for Call {
    fn drop(&mut self) {
        self.stop();
    }
}
