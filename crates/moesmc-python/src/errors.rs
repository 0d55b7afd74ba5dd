//! Messages in Python's words, and errors as its exceptions.

use moesmc::jobs::internal::{Given, Wording, message};
use moesmc::jobs::{ErrorKind, JobError, JobResult};
use moesmc_io::front::TEXT_NAME;
use pyo3::exceptions::PyException;
use pyo3::prelude::*;
use std::panic::{AssertUnwindSafe, catch_unwind};

pyo3::create_exception!(
    _engine,
    EngineError,
    PyException,
    "A kind and a message; and for a mistake in a model's text, its line and column with the \
     message that leaves them out."
);

/// The options that are on or off.
const SWITCHES: [&str; 4] = ["quasi", "standard_errors", "constant_weights", "pooled_covariance"];

/// Options as keyword arguments.
pub struct Keywords {
    /// Whether it says where in a model's text a mistake is.
    names_lines: bool,
}

pub const KEYWORDS: Keywords = Keywords { names_lines: true };

fn literal(value: &str) -> String {
    if value.parse::<f64>().is_ok() { value.to_owned() } else { format!("{value:?}") }
}

impl Wording for Keywords {
    fn option(&self, name: &str, given: &Given) -> String {
        match given {
            _ if SWITCHES.contains(&name) => format!("{name}=True"),
            Given::Anything | Given::Placeholder(_) => format!("{name}="),
            Given::Value(value) => format!("{name}={}", literal(value)),
            Given::Named(key, value) => format!("{name}={{{key:?}: {}}}", literal(value)),
        }
    }

    fn job(&self, name: &str) -> String {
        format!("moesmc.{name}")
    }

    fn in_model(&self, file: &str, line: usize, column: usize) -> String {
        match file {
            TEXT_NAME if self.names_lines => {
                format!("line {line}, column {column} of the model's text: ")
            }
            TEXT_NAME => String::new(),
            _ => format!("{file}:{line}:{column}: "),
        }
    }
}

pub fn raise(error: JobError) -> PyErr {
    let message = error.message();
    let unplaced = || Keywords { names_lines: false }.say(message);
    let place = message.place_in_model().map(|(line, column)| (line, column, unplaced()));
    EngineError::new_err((format!("{:?}", error.kind()), KEYWORDS.say(message), place))
}

/// `work`, with a panic as an error.
pub fn guarded<T>(work: impl FnOnce() -> JobResult<T>) -> JobResult<T> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|panic| {
        let literal = panic.downcast_ref::<&str>().copied();
        let reason =
            literal.or(panic.downcast_ref::<String>().map(String::as_str)).unwrap_or_default();
        Err(JobError::new(ErrorKind::Internal, message!("this is a bug in moesmc: {}", reason)))
    })
}
