//! How a command ends early.

use crate::{console, signals};
use moesmc_core::codec::{Decoder, Encoder};
use moesmc_core::wire::Wire;
use std::fmt::Display;
use std::io;

pub type Result<T> = std::result::Result<T, Failure>;

/// What is to blame for an error.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Cause {
    /// A flag or a parameter, or some that clash.
    Setting,
    /// A table, or one of its rows.
    Data,
    /// A mistake in the model.
    Model,
    /// Every particle had zero weight.
    Impossible,
    /// The model gave NaN or an infinity.
    NotFinite,
    /// A damaged checkpoint, or another run's.
    Checkpoint,
    /// A file could not be read or written.
    File,
    /// The job does not fit in memory.
    Memory,
    /// A mistake of ours.
    Internal,
}

/// Why a command ended early.
#[derive(Debug)]
pub enum Failure {
    /// An error, with a message that gives its cause and the remedy.
    Message(Cause, String),
    /// Ctrl-C, with what was kept.
    Interrupted(String),
    /// Nobody reads standard output any more.
    ClosedPipe,
}

pub fn fail<T>(message: impl Into<String>) -> Result<T> {
    Err(Failure::Message(Cause::Setting, message.into()))
}

impl Failure {
    /// The exit status. A closed pipe is no failure: its reader has all that it wanted.
    pub(crate) fn status(&self) -> u8 {
        match self {
            Self::Message(..) => 1,
            Self::Interrupted(_) => signals::INTERRUPTED_STATUS,
            Self::ClosedPipe => 0,
        }
    }

    pub(crate) fn report(&self) {
        match self {
            Self::Message(_, message) => console::say(format!("error: {message}")),
            Self::Interrupted(message) => console::say(format!("interrupted: {message}")),
            Self::ClosedPipe => {}
        }
    }

    pub(crate) fn reading(name: impl Display, error: &io::Error) -> Self {
        Self::Message(Cause::File, format!("cannot read {name}: {error}; check the path"))
    }

    pub(crate) fn writing(name: impl Display, error: &io::Error) -> Self {
        let remedy = match error.kind() {
            io::ErrorKind::BrokenPipe => "its reader has gone",
            io::ErrorKind::ResourceBusy => "wait for that run, or choose another name",
            io::ErrorKind::StorageFull
            | io::ErrorKind::FileTooLarge
            | io::ErrorKind::QuotaExceeded => "free some space, or write elsewhere",
            _ => "check that its folder exists and can be written to",
        };
        Self::Message(Cause::File, format!("cannot write {name}: {error}; {remedy}"))
    }

    /// A failure to write to standard output.
    pub(crate) fn printing(error: &io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::BrokenPipe => Self::ClosedPipe,
            _ => Self::writing("standard output", error),
        }
    }

    pub(crate) fn nothing_kept() -> Self {
        Self::Interrupted("no file was changed".into())
    }

    /// The library's error, said to have happened at `place`.
    pub(crate) fn at(place: &str, error: moesmc::Error) -> Self {
        match error.into() {
            Self::Message(cause, message) => Self::Message(cause, format!("{place}: {message}")),
            other => other,
        }
    }

    /// The same, with `cause` to blame if only the settings were.
    pub(crate) fn due_to(self, cause: Cause) -> Self {
        match self {
            Self::Message(Cause::Setting, message) => Self::Message(cause, message),
            other => other,
        }
    }
}

/// Ranks only print an error, so its cause is not sent.
impl Wire for Failure {
    fn put(&self, encoder: &mut Encoder) {
        let message = match self {
            Self::Message(_, message) => Some(Ok(message.clone())),
            Self::Interrupted(message) => Some(Err(message.clone())),
            Self::ClosedPipe => None,
        };
        message.put(encoder);
    }

    fn take(decoder: &mut Decoder) -> Option<Self> {
        Some(match Wire::take(decoder)? {
            Some(Ok(message)) => Self::Message(Cause::Setting, message),
            Some(Err(message)) => Self::Interrupted(message),
            None => Self::ClosedPipe,
        })
    }
}

impl From<moesmc::Error> for Failure {
    fn from(error: moesmc::Error) -> Self {
        use moesmc::Error::*;
        let remedy = match &error {
            Stopped { .. } => return Self::nothing_kept(),
            Impossible { .. } => {
                "; the log-likelihood is -inf. Check that row against the model, or raise \
                 --particles"
            }
            NotFinite { .. } => {
                "; check the parameters, and that each distribution's arguments stay in range"
            }
            Checkpoint { .. } => {
                "; resume with the original model, settings and data, or start again without \
                 --resume"
            }
            Io { .. } => "; check the path",
            _ => "",
        };
        let cause = match &error {
            Data { .. } => Cause::Data,
            ModelFile { .. } | Unsupported { .. } | WrongDensity { .. } => Cause::Model,
            Impossible { .. } => Cause::Impossible,
            NotFinite { .. } => Cause::NotFinite,
            Checkpoint { .. } => Cause::Checkpoint,
            Io { .. } => Cause::File,
            OutOfMemory { .. } => Cause::Memory,
            Panicked { .. } => Cause::Internal,
            _ => Cause::Setting,
        };
        Self::Message(cause, format!("{error}{remedy}"))
    }
}
