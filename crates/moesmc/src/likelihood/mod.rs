//! The likelihood as a function of the parameters. It is all that a fit or a search sees of the
//! model, the data and the filter.

mod anchors;
pub(crate) mod estimator;
#[cfg(test)]
pub(crate) mod exact;
pub(crate) mod particles;
pub(crate) mod points;
pub(crate) mod rowwise;
pub(crate) mod wandering;

use crate::error::{Error, Result};
use crate::identity::Identity;
use crate::ranks::deal;
use crate::sample::Sample;
use crate::work::Work;
use estimator::Estimator;
use moesmc_core::wire::Wire;
use moesmc_engine::{Key, Ranks};

/// Runs go side by side up to this many particles in all, which bounds their memory.
const MOST_AT_ONCE: usize = 1 << 23;

/// An unbiased estimate of a likelihood at any values, and what else can be offered there.
pub(crate) trait Likelihood: Sync {
    /// The estimate of run number `replicate`.
    fn estimate(&self, estimator: &Estimator, values: &[f64], replicate: u64) -> Result<Estimate>;

    /// The estimator that meets `demand` with the least work, and the variance of its logs.
    fn tune(&self, demand: &Demand) -> Result<(Estimator, f64)>;

    /// Makes an estimator that was [read](Estimator::read) ready for use.
    fn restore(&self, estimator: Estimator) -> Result<Estimator>;

    /// Whether a [wary](Estimator::wary) estimator can do any better than another.
    fn can_be_wary(&self) -> bool;

    /// Each row's states, on one path from each of some `runs`.
    fn states(&self, estimator: &Estimator, runs: &[PathRun]) -> Result<Vec<Sample>>;

    /// What its estimates at `values` depend on.
    fn identity(&self, values: &[f64]) -> Result<Identity>;

    /// N, if the user has fixed it.
    fn fixed_particles(&self) -> Option<usize>;

    /// The root of the job's streams.
    fn key(&self) -> Key;

    /// The processes that share its runs.
    fn ranks(&self) -> &Ranks;

    /// Fails if there are ranks, and one has been asked to stop. Their own runs do not look.
    fn check_ranks_go_on(&self) -> Result<()>;
}

impl dyn Likelihood + '_ {
    /// The results of `run` for each of `tasks`, which make runs of `estimator`. They go side by
    /// side on every rank, as far as memory allows.
    pub fn run_all<S: Sync, T: Send + Wire>(
        &self,
        estimator: &Estimator,
        tasks: &[S],
        run: impl Fn(&S) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        let at_once = (MOST_AT_ONCE / estimator.particles.max(1)).max(1) * self.ranks().count();
        let mut results = Vec::with_capacity(tasks.len());
        for wave in tasks.chunks(at_once) {
            for result in deal(self.ranks(), 0..wave.len(), |index| run(&wave[index])) {
                results.push(result?);
            }
        }
        Ok(results)
    }
}

/// The outcome of one run.
pub(crate) struct Estimate {
    pub log_likelihood: f64,
    pub work: Work,
    /// Why the likelihood is zero, if the model refused the values or failed at them.
    pub refusal: Option<Error>,
    /// Whether steered draws took the model where it fails, and were made again. That can bias it.
    pub has_strayed: bool,
}

impl Estimate {
    /// One that took no work.
    pub fn exactly(log_likelihood: f64) -> Self {
        Self { log_likelihood, work: Work::default(), refusal: None, has_strayed: false }
    }

    pub fn refused(error: Error) -> Self {
        Self { refusal: Some(error), ..Self::exactly(f64::NEG_INFINITY) }
    }
}

/// What an estimator is wanted for.
pub(crate) struct Demand<'a> {
    /// Values like those that it will meet, and the least number of plans that they need.
    pub cloud: &'a [Vec<f64>],
    pub least_plans: usize,
    /// The values that its variance is measured at, by this many pairs of runs.
    pub probes: &'a [Vec<f64>],
    pub pairs: usize,
    /// The number of runs that it will make.
    pub runs: usize,
    /// How many times more the variance matters than it would to an ideal chain.
    pub strictness: f64,
    pub most_particles: usize,
    /// Whether it must be wary, whatever that costs.
    pub is_wary: bool,
    pub key: Key,
}

/// A run that gave an estimate, in which a path of the states is wanted.
pub(crate) struct PathRun<'a> {
    pub values: &'a [f64],
    pub replicate: u64,
    /// The streams that pick the path.
    pub key: Key,
}
