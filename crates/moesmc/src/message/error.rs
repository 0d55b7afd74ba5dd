//! Why a job ended early.

use super::text::{Message, Term, message};
use crate::error::Error;
use moesmc_core::codec::{Decoder, Encoder};
use moesmc_core::wire::Wire;
use std::path::Path;
use std::{fmt, io};

/// A result whose error is [`JobError`].
pub type JobResult<T> = Result<T, JobError>;

/// Fails with a [`message!`], for which the settings are to blame.
#[doc(hidden)]
#[macro_export]
macro_rules! __fail {
    ($($message:tt)*) => {
        Err($crate::jobs::JobError::new(
            $crate::jobs::ErrorKind::Setting,
            $crate::__message!($($message)*),
        ))
    };
}
pub(crate) use __fail as fail;

/// What is to blame for an error.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// An option or a parameter, or some that clash.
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
    /// A panic.
    Internal,
    /// The job was asked to stop before it had a result.
    Stopped,
    /// Nobody reads standard output any more.
    #[doc(hidden)]
    ClosedPipe,
}

impl ErrorKind {
    const ALL: [Self; 11] = {
        use ErrorKind::*;
        [
            Setting, Data, Model, Impossible, NotFinite, Checkpoint, File, Memory, Internal,
            Stopped, ClosedPipe,
        ]
    };
}

/// An error of a job, which names its row as the data does.
#[derive(Clone, Debug, PartialEq)]
pub struct JobError {
    kind: ErrorKind,
    message: Message,
    /// The series, and the row within it.
    place: Option<(usize, usize)>,
}

impl JobError {
    /// What is to blame.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// The cause, and any [remedy](Message::remedy).
    pub fn message(&self) -> &Message {
        &self.message
    }

    /// The series that it belongs to, from 0.
    pub fn series(&self) -> Option<usize> {
        self.place.map(|place| place.0)
    }

    /// The row of that series, from 0.
    pub fn row(&self) -> Option<usize> {
        self.place.map(|place| place.1)
    }

    pub(crate) fn in_row(self, place: (usize, usize)) -> Self {
        Self { place: Some(place), ..self }
    }
}

#[doc(hidden)]
impl JobError {
    pub fn new(kind: ErrorKind, message: Message) -> Self {
        Self { kind, message, place: None }
    }

    pub fn reading(name: impl fmt::Display, error: &io::Error) -> Self {
        let (name, error) = (name.to_string(), error.to_string());
        Self::new(ErrorKind::File, message!("cannot read {}: {}; check the path", name, error))
    }

    pub fn writing(name: impl fmt::Display, error: &io::Error) -> Self {
        use io::ErrorKind::*;
        let remedy = match error.kind() {
            BrokenPipe => "its reader has gone",
            ResourceBusy => "wait for that run, or choose another name",
            StorageFull | FileTooLarge | QuotaExceeded => "free some space, or write elsewhere",
            _ => "check that its folder exists and can be written to",
        };
        let (name, error) = (name.to_string(), error.to_string());
        Self::new(ErrorKind::File, message!("cannot write {}: {}; {}", name, error, remedy))
    }

    pub fn nothing_kept() -> Self {
        Self::new(ErrorKind::Stopped, message!("no file was changed"))
    }

    /// The same, said to have happened at `place`. A stop has none.
    pub fn at(self, place: impl Into<Message>) -> Self {
        if self.kind == ErrorKind::Stopped {
            return self;
        }
        Self { message: message!("{}: {}", place.into(), self.message), ..self }
    }

    /// The same, with `kind` to blame if only the settings were.
    pub fn due_to(self, kind: ErrorKind) -> Self {
        if self.kind == ErrorKind::Setting { Self { kind, ..self } } else { self }
    }

    /// An `error` of resuming from `path`, which is named if it is to blame.
    pub fn resuming(path: &Path, error: Error) -> Self {
        let error = Self::from(error);
        if error.kind == ErrorKind::Checkpoint { error.at(path.display()) } else { error }
    }
}

impl fmt::Display for JobError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let start = if self.kind == ErrorKind::Stopped { "interrupted: " } else { "" };
        write!(f, "{start}{}", self.message)
    }
}

impl std::error::Error for JobError {}

/// What the library's `error` says, without advice of a job's.
pub(crate) fn cause_of(error: &Error) -> Message {
    match error {
        Error::ModelFile { file, line, column, message } => {
            message!("{}{}", Term::InModel(file.clone(), *line, *column), message)
        }
        &Error::NotFinite { step, particle, method, value, line: Some(ref line) } => {
            let plain = Error::NotFinite { step, particle, method, value, line: None };
            message!("{}: {}", plain.to_string(), cause_of(line))
        }
        other => other.to_string().into(),
    }
}

impl From<Error> for JobError {
    fn from(error: Error) -> Self {
        let cause = cause_of(&error);
        let (kind, message) = match error {
            Error::Stopped { .. } => return Self::nothing_kept(),
            Error::Impossible { cause: Some(_), .. } => (
                ErrorKind::Impossible,
                message!("{}; correct that, or the log-likelihood is -inf at any N", cause),
            ),
            Error::Impossible { .. } => (
                ErrorKind::Impossible,
                message!(
                    "{}; the log-likelihood is -inf. Check that row against the model, or raise \
                     `particles`",
                    cause
                ),
            ),
            Error::NotFinite { .. } => (
                ErrorKind::NotFinite,
                message!(
                    "{}; check the parameters, and that each distribution's arguments stay in \
                     range",
                    cause
                ),
            ),
            Error::Checkpoint { .. } => (
                ErrorKind::Checkpoint,
                message!(
                    "{}; resume with the original model, settings and data, or start again \
                     without `resume`",
                    cause
                ),
            ),
            Error::Io { .. } => (ErrorKind::File, message!("{}; check the path", cause)),
            Error::Data { .. } => (ErrorKind::Data, cause),
            Error::ModelFile { .. } | Error::Unsupported { .. } | Error::WrongDensity { .. } => {
                (ErrorKind::Model, cause)
            }
            Error::OutOfMemory { .. } => (ErrorKind::Memory, cause),
            Error::Panicked { .. } => (ErrorKind::Internal, cause),
            Error::Invalid { .. } | Error::Ranks { .. } => (ErrorKind::Setting, cause),
        };
        Self::new(kind, message)
    }
}

impl Wire for JobError {
    fn put(&self, encoder: &mut Encoder) {
        (self.kind as usize, self.place).put(encoder);
        self.message.put(encoder);
    }

    fn take(decoder: &mut Decoder) -> Option<Self> {
        let ((kind, place), message): ((usize, _), _) = Wire::take(decoder)?;
        let kind = ErrorKind::ALL.into_iter().find(|&known| known as usize == kind)?;
        Some(Self { kind, message, place })
    }
}
