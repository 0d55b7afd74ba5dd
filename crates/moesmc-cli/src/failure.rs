//! How a command ends early.

use std::fmt::Display;
use std::io;

pub type Result<T> = std::result::Result<T, Failure>;

#[derive(Debug)]
pub enum Failure {
    /// The cause, and the remedy.
    Message(String),
    /// Ctrl-C, with what was kept.
    Interrupted(String),
    /// Nobody reads the output any more.
    ClosedPipe,
}

pub fn fail<T>(message: impl Into<String>) -> Result<T> {
    Err(Failure::Message(message.into()))
}

impl Failure {
    pub fn reading(name: impl Display, error: &io::Error) -> Self {
        Self::Message(format!("cannot read {name}: {error}; check the path"))
    }

    pub fn writing(name: impl Display, error: &io::Error) -> Self {
        let remedy = match error.kind() {
            io::ErrorKind::BrokenPipe => return Self::ClosedPipe,
            io::ErrorKind::StorageFull
            | io::ErrorKind::FileTooLarge
            | io::ErrorKind::QuotaExceeded => "free some space, or write elsewhere",
            _ => "check that its folder exists and can be written to",
        };
        Self::Message(format!("cannot write {name}: {error}; {remedy}"))
    }

    /// The library's error, said to have happened at `place`.
    pub fn at(place: &str, error: moesmc::Error) -> Self {
        match error.into() {
            Self::Message(message) => Self::Message(format!("{place}: {message}")),
            other => other,
        }
    }
}

impl From<moesmc::Error> for Failure {
    fn from(error: moesmc::Error) -> Self {
        use moesmc::Error::*;
        let remedy = match &error {
            Impossible { .. } => {
                "; the log-likelihood is -inf. Check that row against the model, or raise --particles"
            }
            NotFinite { .. } => {
                "; check the parameters, and that each distribution's arguments stay in range"
            }
            Checkpoint { .. } => {
                "; resume with the original model, settings and data, or start again without --resume"
            }
            Io { .. } => "; check the path",
            _ => "",
        };
        Self::Message(format!("{error}{remedy}"))
    }
}
