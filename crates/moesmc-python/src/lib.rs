//! `moesmc._engine`, through which the Python package runs the command's own code.
//!
//! **Internal:** any release may change it. `python/moesmc/_engine.pyi` has its types.
#![cfg(feature = "extension")]

mod call;
mod online;

use moesmc_cli::embedded::{self, Failure, Input, Request};
use pyo3::exceptions::PyException;
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;
use std::collections::BTreeMap;
use std::ffi::OsString;
use std::path::PathBuf;

pyo3::create_exception!(_engine, EngineError, PyException, "A cause's name, and a message.");

// Python aligns its objects to a word or two, whatever they hold, and pyo3 does not check.
const _: () =
    assert!(align_of::<(call::Call, online::Pool, online::Online)>() <= align_of::<u64>());

/// For each name, the bytes and whether they are a table with an index.
type Inputs = BTreeMap<PathBuf, (PyBackedBytes, bool)>;

fn request(words: Vec<OsString>, inputs: Inputs, outputs: Vec<PathBuf>) -> Request {
    let input = |(name, (bytes, is_indexed)): (PathBuf, (PyBackedBytes, bool))| {
        (name, Input { bytes: bytes[..].into(), is_indexed })
    };
    Request { words, inputs: inputs.into_iter().map(input).collect(), outputs }
}

fn raise(failure: Failure) -> PyErr {
    EngineError::new_err(match failure {
        Failure::Message(cause, message) => (format!("{cause:?}"), message),
        Failure::Interrupted(message) => ("Interrupted".into(), message),
        Failure::ClosedPipe => ("File".into(), "standard output is closed".into()),
    })
}

/// Runs the `moesmc` command, and returns its exit status.
#[pyfunction]
fn main(py: Python, words: Vec<OsString>) -> u8 {
    py.detach(|| moesmc_cli::main(words))
}

/// The names in a model, as JSON.
#[pyfunction]
fn describe(py: Python, words: Vec<OsString>, inputs: Inputs) -> PyResult<String> {
    let request = request(words, inputs, Vec::new());
    py.detach(|| embedded::describe(request)).map_err(raise)
}

#[pymodule]
fn _engine(module: &Bound<PyModule>) -> PyResult<()> {
    module.add("VERSION", env!("CARGO_PKG_VERSION"))?;
    module.add("OBSERVED", embedded::OBSERVED)?;
    module.add("EngineError", module.py().get_type::<EngineError>())?;
    module.add_function(wrap_pyfunction!(main, module)?)?;
    module.add_function(wrap_pyfunction!(describe, module)?)?;
    module.add_class::<call::Call>()?;
    module.add_class::<online::Pool>()?;
    module.add_class::<online::Online>()
}
