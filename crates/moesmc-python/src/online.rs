//! A filter that Python steps.

use crate::arrays::doubles;
use crate::errors::{KEYWORDS, guarded, raise};
use crate::options::Options;
use crate::requests;
use moesmc::Sample;
use moesmc::jobs::internal::Wording;
use moesmc_io::front::{self, limits, on_threads};
use pyo3::prelude::*;
use pyo3::types::{PyByteArray, PyDict};
use rayon::ThreadPool;
use std::path::PathBuf;
use std::sync::{Mutex, PoisonError};

/// Threads, which many filters may share.
#[pyclass(frozen, module = "moesmc._engine")]
pub struct Pool(ThreadPool);

#[pymethods]
impl Pool {
    #[new]
    fn new(threads: Option<usize>) -> PyResult<Self> {
        front::pool(threads).map(Self).map_err(raise)
    }
}

/// A step's ESS, increment, proposal and experts; the means and variances; and the warnings.
type Stepped = ((f64, f64, &'static str, usize), (Vec<f64>, Vec<f64>), Vec<String>);

/// It is boxed, since a filter holds vectors that need more alignment than Python gives an object.
#[pyclass(frozen, module = "moesmc._engine")]
pub struct Online(Mutex<Box<front::Online>>);

impl Online {
    /// Does `work` on the threads of `pool`, while Python's own go on.
    fn with<T: Send>(
        &self,
        pool: &Bound<Pool>,
        work: impl FnOnce(&mut front::Online) -> T + Send,
    ) -> T {
        let threads = &pool.get().0;
        pool.py().detach(|| {
            let online = &mut *self.0.lock().unwrap_or_else(PoisonError::into_inner);
            threads.install(|| work(online))
        })
    }

    /// Some doubles of the particles, as the bytes of an array; none before the first row.
    fn doubles<'py>(
        &self,
        pool: &Bound<'py, Pool>,
        read: impl FnOnce(&Sample) -> moesmc::Result<Vec<f64>> + Send,
    ) -> PyResult<Bound<'py, PyByteArray>> {
        let values = self.with(pool, |online| online.filter().particles().map(read).transpose());
        doubles(pool.py(), &values.map_err(|error| raise(error.into()))?.unwrap_or_default())
    }
}

#[pymethods]
impl Online {
    #[new]
    fn new(options: Bound<PyDict>, resume: Option<PathBuf>) -> PyResult<Self> {
        let (py, given) = (options.py(), Options(options));
        let threads = given.count("threads", limits::THREADS).map_err(raise)?;
        let setup = requests::setup(&given).map_err(raise)?;
        let open = || on_threads(threads, || front::Online::new(setup, resume));
        let online = py.detach(|| guarded(open)).map_err(raise)?;
        Ok(Self(Mutex::new(Box::new(online))))
    }

    fn step(
        &self,
        pool: &Bound<Pool>,
        observation: Vec<f64>,
        covariates: Vec<f64>,
        time: Option<String>,
    ) -> PyResult<Stepped> {
        let stepped = self.with(pool, |online| {
            let (step, warnings) =
                guarded(|| online.step(&observation, &covariates, time.as_deref()))?;
            let warnings = warnings.iter().map(|it| KEYWORDS.say(it.message())).collect();
            let moments = |sample: &Sample| (sample.mean().to_vec(), sample.variance().to_vec());
            let facts = (step.ess, step.log_likelihood_increment, step.choice.name(), step.experts);
            Ok((facts, online.filter().particles().map(moments).unwrap_or_default(), warnings))
        });
        stepped.map_err(raise)
    }

    /// Takes the last step back, if it has had more than this many `rows`.
    fn go_back_to(&self, pool: &Bound<Pool>, rows: usize) {
        self.with(pool, |online| online.go_back_to(rows));
    }

    /// The rows so far, and their log-likelihood.
    fn totals(&self, pool: &Bound<Pool>) -> (usize, f64) {
        self.with(pool, |online| (online.filter().time(), online.filter().log_likelihood()))
    }

    fn digest(&self, pool: &Bound<Pool>) -> String {
        self.with(pool, |online| online.digest())
    }

    fn states<'py>(&self, pool: &Bound<'py, Pool>) -> PyResult<Bound<'py, PyByteArray>> {
        self.doubles(pool, |sample| Ok(sample.states().into_iter().collect()))
    }

    fn weights<'py>(&self, pool: &Bound<'py, Pool>) -> PyResult<Bound<'py, PyByteArray>> {
        self.doubles(pool, |sample| Ok(sample.weights().to_vec()))
    }

    fn quantiles<'py>(
        &self,
        pool: &Bound<'py, Pool>,
        probabilities: Vec<f64>,
    ) -> PyResult<Bound<'py, PyByteArray>> {
        self.doubles(pool, |sample| Ok(sample.quantiles(&probabilities)?.into_iter().collect()))
    }

    fn save(&self, pool: &Bound<Pool>, path: PathBuf) -> PyResult<()> {
        self.with(pool, |online| online.save(&path)).map_err(raise)
    }
}
