//! `moesmc._engine`, through which the Python package makes its requests.
//!
//! **Internal:** any release may change it. `python/moesmc/_engine.pyi` has its types.
#![cfg(feature = "extension")]

mod arrays;
mod call;
mod errors;
mod online;
mod options;
mod requests;

use errors::{EngineError, guarded, raise};
use options::Options;
use pyo3::prelude::*;
use pyo3::types::PyDict;
use std::ffi::OsString;

// Python aligns its objects to a word or two, whatever they hold, and pyo3 does not check.
const _: () =
    assert!(align_of::<(call::Call, online::Pool, online::Online)>() <= align_of::<u64>());

/// Runs the `moesmc` command, and returns its exit status.
#[pyfunction]
fn main(py: Python, words: Vec<OsString>) -> u8 {
    py.detach(|| moesmc_cli::main(words))
}

/// A model's parameters; its states, observations and covariates; and its columns of times and
/// units.
type Described = (Vec<(String, f64)>, [Vec<String>; 3], [Option<String>; 2]);

#[pyfunction]
fn describe(options: Bound<PyDict>) -> PyResult<Described> {
    let (py, setup) = (options.py(), requests::setup(&Options(options)).map_err(raise)?);
    let described = || {
        let problem = setup.problem()?;
        let model = problem.description()?;
        let parameters = problem.parameters().iter().map(|(name, value)| (name.into(), value));
        let names = [model.state_names(), model.observation_names(), model.covariate_names()];
        let time = model.timing().map(|timeline| timeline.column().to_owned());
        let by = problem.file().and_then(|file| file.panel_column()).map(str::to_owned);
        Ok((parameters.collect(), names.map(<[String]>::to_vec), [time, by]))
    };
    py.detach(|| guarded(described)).map_err(raise)
}

#[pymodule]
fn _engine(module: &Bound<PyModule>) -> PyResult<()> {
    module.add("VERSION", env!("CARGO_PKG_VERSION"))?;
    module.add("EngineError", module.py().get_type::<EngineError>())?;
    module.add_function(wrap_pyfunction!(main, module)?)?;
    module.add_function(wrap_pyfunction!(describe, module)?)?;
    module.add_class::<call::Call>()?;
    module.add_class::<online::Pool>()?;
    module.add_class::<online::Online>()
}
