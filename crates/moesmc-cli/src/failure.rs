//! How a command ends early.

use crate::{console, signals};
use moesmc_core::codec::{Decoder, Encoder};
use moesmc_core::wire::Wire;
use std::fmt::Display;
use std::io;

pub type Result<T> = std::result::Result<T, Failure>;

#[derive(Debug)]
pub enum Failure {
    /// The cause, and the remedy.
    Message(String),
    /// Ctrl-C, with what was kept.
    Interrupted(String),
    /// Nobody reads standard output any more.
    ClosedPipe,
}

pub fn fail<T>(message: impl Into<String>) -> Result<T> {
    Err(Failure::Message(message.into()))
}

impl Failure {
    /// The exit status. A closed pipe is no failure: its reader has all that it wanted.
    pub fn status(&self) -> u8 {
        match self {
            Self::Message(_) => 1,
            Self::Interrupted(_) => signals::INTERRUPTED_STATUS,
            Self::ClosedPipe => 0,
        }
    }

    pub fn report(&self) {
        match self {
            Self::Message(message) => console::say(format!("error: {message}")),
            Self::Interrupted(message) => console::say(format!("interrupted: {message}")),
            Self::ClosedPipe => {}
        }
    }

    pub fn reading(name: impl Display, error: &io::Error) -> Self {
        Self::Message(format!("cannot read {name}: {error}; check the path"))
    }

    pub fn writing(name: impl Display, error: &io::Error) -> Self {
        let remedy = match error.kind() {
            io::ErrorKind::BrokenPipe => "its reader has gone",
            io::ErrorKind::ResourceBusy => "wait for that run, or choose another name",
            io::ErrorKind::StorageFull
            | io::ErrorKind::FileTooLarge
            | io::ErrorKind::QuotaExceeded => "free some space, or write elsewhere",
            _ => "check that its folder exists and can be written to",
        };
        Self::Message(format!("cannot write {name}: {error}; {remedy}"))
    }

    /// A failure to write to standard output.
    pub fn printing(error: &io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::BrokenPipe => Self::ClosedPipe,
            _ => Self::writing("standard output", error),
        }
    }

    pub fn nothing_kept() -> Self {
        Self::Interrupted("no file was changed".into())
    }

    /// The library's error, said to have happened at `place`.
    pub fn at(place: &str, error: moesmc::Error) -> Self {
        match error.into() {
            Self::Message(message) => Self::Message(format!("{place}: {message}")),
            other => other,
        }
    }
}

impl Wire for Failure {
    fn put(&self, encoder: &mut Encoder) {
        let message = match self {
            Self::Message(message) => Some(Ok(message.clone())),
            Self::Interrupted(message) => Some(Err(message.clone())),
            Self::ClosedPipe => None,
        };
        message.put(encoder);
    }

    fn take(decoder: &mut Decoder) -> Option<Self> {
        Some(match Wire::take(decoder)? {
            Some(Ok(message)) => Self::Message(message),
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
        Self::Message(format!("{error}{remedy}"))
    }
}
