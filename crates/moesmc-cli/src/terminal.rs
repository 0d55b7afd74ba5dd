//! The command as a job's front end. Of several ranks, only the leader is heard.

use crate::arguments::Job;
use crate::arguments::typed::Typed;
use crate::console::{self, Flags};
use crate::signals;
use indicatif::ProgressBar;
use moesmc::jobs::internal::{Wording, significant};
use moesmc::jobs::{ErrorKind, JobError, JobResult, JobWarning, Message, Progress, Watcher};
use moesmc::ranks::Communicator;
use moesmc_engine::Ranks;
use moesmc_io::front::{Conclusion, Front, on_threads};
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

pub struct Terminal {
    typed: Typed,
    communicator: Option<Arc<dyn Communicator>>,
    is_heard: bool,
    /// What a signal sets.
    stop: Arc<AtomicBool>,
    /// The bar of the present stage, and what that counts.
    bar: Mutex<Option<(ProgressBar, String)>>,
}

impl Terminal {
    pub fn new(typed: Typed, communicator: Option<Arc<dyn Communicator>>) -> Self {
        let is_heard = communicator.clone().is_none_or(|it| Ranks::new(it).is_leader());
        Self { typed, communicator, is_heard, stop: Arc::default(), bar: Mutex::default() }
    }

    /// Makes a `request` on the job's threads, and prints its results.
    pub fn run(
        &self,
        job: &Job,
        request: impl FnOnce() -> JobResult<Conclusion> + Send,
    ) -> JobResult<()> {
        let conclusion = on_threads(job.threads, request)?;
        if self.is_heard {
            print(&conclusion, job.json)?;
        }
        conclusion.interruption.map_or(Ok(()), |kept| Err(JobError::new(ErrorKind::Stopped, kept)))
    }

    fn bar(&self) -> MutexGuard<'_, Option<(ProgressBar, String)>> {
        self.bar.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Takes any bar away.
    pub fn clear(&self) {
        self.bar().take();
    }

    fn tell(&self, text: String) {
        match &*self.bar() {
            _ if !self.is_heard => {}
            Some((bar, _)) => bar.suspend(|| console::note(text)),
            None => console::note(text),
        }
    }
}

/// The summary goes to standard error if a table has standard output.
fn print(conclusion: &Conclusion, is_json: bool) -> JobResult<()> {
    if is_json {
        return console::print_json(&conclusion.fields);
    }
    if conclusion.has_printed {
        console::note(conclusion.summary.trim_end());
    } else {
        console::print(&conclusion.summary)?;
    }
    console::note(format!("took {} s", significant(conclusion.elapsed.as_secs_f64(), 2)));
    Ok(())
}

impl Watcher for Terminal {
    fn progress(&self, Progress { done, total, unit, activity, .. }: Progress) {
        if !self.is_heard {
            return;
        }
        let (mut shown, done) = (self.bar(), done as u64);
        shown.take_if(|(bar, counted)| counted != unit || bar.position() > done);
        let start = || (console::progress(total, unit).with_position(done), unit.to_owned());
        let (bar, _) = shown.get_or_insert_with(start);
        if let Some(total) = total.filter(|&total| bar.length() != Some(total as u64)) {
            bar.set_length(total as u64);
        }
        if bar.message() != activity {
            bar.set_message(activity.to_owned());
        }
        bar.set_position(done);
    }

    fn warning(&self, warning: &JobWarning) {
        self.tell(format!("warning: {}", Flags.say(warning.message())));
    }

    fn note(&self, note: &Message) {
        self.tell(Flags.say(note));
    }

    fn stop_flag(&self) -> Option<Arc<AtomicBool>> {
        Some(self.stop.clone())
    }
}

impl Front for Terminal {
    fn wording(&self) -> &dyn Wording {
        &Flags
    }

    fn communicator(&self) -> Option<Arc<dyn Communicator>> {
        self.communicator.clone()
    }

    fn begin(&self) {
        if let Err(error) = signals::catch(&self.stop) {
            self.tell(format!("warning: Ctrl-C will stop the run without saving ({error})"));
        }
    }

    fn end(&self) {
        self.clear();
    }

    fn command_line(&self) -> Option<String> {
        Some(self.typed.quoted())
    }
}
