//! A job in the background, which Python watches.
//!
//! Each call has threads of its own. So calls can run side by side, and a forked child never waits
//! for a thread that it did not inherit.

use crate::arrays::{Exported, export};
use crate::errors::{KEYWORDS, guarded, raise};
use crate::options::Options;
use crate::requests;
use moesmc::jobs::internal::{Wording, fail};
use moesmc::jobs::{JobResult, JobWarning, Message, Progress, Watcher};
use moesmc_io::front::{Conclusion, Front, limits, on_threads};
use pyo3::prelude::*;
use pyo3::types::PyDict;
use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

/// The units done, their total, and a text.
type Shown = (usize, Option<usize>, String);

/// The JSON, the summary, what is kept if it was stopped early, and the tables by name.
type Results = (String, String, Option<String>, BTreeMap<&'static str, Exported>);

/// What the job has left for Python.
#[derive(Default)]
struct Mail {
    progress: Option<Shown>,
    /// Each with whether it is a warning.
    messages: Vec<(String, bool)>,
    outcome: Option<JobResult<Conclusion>>,
}

/// Python as a job's front end.
#[derive(Default)]
struct Mailbox {
    mail: Mutex<Mail>,
    ended: Condvar,
    stop: Arc<AtomicBool>,
}

impl Mailbox {
    fn mail(&self) -> MutexGuard<'_, Mail> {
        self.mail.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Watcher for Mailbox {
    fn progress(&self, Progress { done, total, unit, activity, .. }: Progress) {
        self.mail().progress = Some((done, total, format!("{unit} {activity}").trim().to_owned()));
    }

    fn warning(&self, warning: &JobWarning) {
        self.mail().messages.push((KEYWORDS.say(warning.message()), true));
    }

    fn note(&self, note: &Message) {
        self.mail().messages.push((KEYWORDS.say(note), false));
    }

    fn stop_flag(&self) -> Option<Arc<AtomicBool>> {
        Some(self.stop.clone())
    }
}

impl Front for Mailbox {
    fn wording(&self) -> &dyn Wording {
        &KEYWORDS
    }
}

/// Dropping it stops it.
#[pyclass(frozen, module = "moesmc._engine")]
pub struct Call(Arc<Mailbox>);

#[pymethods]
impl Call {
    /// Checks the options, and starts the job.
    #[new]
    fn new(job: &str, options: Bound<PyDict>) -> PyResult<Self> {
        let given = Options(options);
        let threads = given.count("threads", limits::THREADS).map_err(raise)?;
        let work = requests::read(job, &given).map_err(raise)?;
        let mailbox = Arc::new(Mailbox::default());
        let front = mailbox.clone();
        std::thread::Builder::new().spawn(move || {
            let outcome = guarded(|| on_threads(threads, || work(&*front)));
            front.mail().outcome = Some(outcome);
            front.ended.notify_all();
        })?;
        Ok(Self(mailbox))
    }

    /// Whether it has ended, after waiting at most this long.
    fn wait(&self, py: Python, milliseconds: u64) -> bool {
        let (patience, is_running) =
            (Duration::from_millis(milliseconds), |mail: &mut Mail| mail.outcome.is_none());
        py.detach(|| {
            let waited = self.0.ended.wait_timeout_while(self.0.mail(), patience, is_running);
            waited.unwrap_or_else(PoisonError::into_inner).0.outcome.is_some()
        })
    }

    /// Does what Ctrl-C does to the command.
    fn stop(&self) {
        self.0.stop.store(true, Ordering::Relaxed);
    }

    fn progress(&self) -> Option<Shown> {
        self.0.mail().progress.clone()
    }

    fn take_messages(&self) -> Vec<(String, bool)> {
        std::mem::take(&mut self.0.mail().messages)
    }

    /// Its results once it has ended, or else the error that it ended in.
    fn take_results(&self, py: Python) -> PyResult<Results> {
        let outcome = self.0.mail().outcome.take();
        let outcome = outcome.unwrap_or_else(|| fail!("the job has not ended"));
        let Conclusion { fields, summary, interruption, tables, .. } = outcome.map_err(raise)?;
        let tables = tables.into_iter().map(|(name, table)| Ok((name, export(py, &table)?)));
        let kept = interruption.map(|kept| KEYWORDS.say(&kept));
        Ok((fields.to_string(), summary, kept, tables.collect::<PyResult<_>>()?))
    }
}

impl Drop for Call {
    fn drop(&mut self) {
        self.stop();
    }
}
