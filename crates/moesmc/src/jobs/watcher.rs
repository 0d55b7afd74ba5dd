//! How a job is followed, and stopped.

use crate::message::text::Message;
use crate::message::warning::JobWarning;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

/// How far one stage of a job has come.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Progress<'a> {
    /// The units that are finished.
    pub done: usize,
    /// Those of the whole stage, unless it is of unknown length.
    pub total: Option<usize>,
    /// What is counted, such as `rows`. It is empty if nothing is.
    pub unit: &'a str,
    /// What is going on, if the unit does not say it all.
    pub activity: &'a str,
}

impl<'a> Progress<'a> {
    #[doc(hidden)]
    pub fn counted(done: usize, total: usize, unit: &'a str) -> Self {
        Self { done, total: Some(total), unit, activity: "" }
    }

    pub(crate) fn busy(activity: &'a str) -> Self {
        Self { done: 0, total: None, unit: "", activity }
    }
}

/// Follows a job as it runs, and can stop it. `&()` does neither.
///
/// It changes no result, and its methods should return quickly.
pub trait Watcher: Sync {
    /// Comes at each row, iteration or stage.
    fn progress(&self, _: Progress) {}

    /// Comes as soon as a warning arises. The results list their warnings too.
    fn warning(&self, _: &JobWarning) {}

    /// Something that was inferred, or advice. It is no reason for doubt.
    fn note(&self, _: &Message) {}

    /// A flag that stops the job once it is set. The job then returns what it has, with an
    /// `interruption` that says how much that is, or else fails as
    /// [`Stopped`](super::ErrorKind::Stopped).
    fn stop_flag(&self) -> Option<Arc<AtomicBool>> {
        None
    }
}

impl Watcher for () {}
