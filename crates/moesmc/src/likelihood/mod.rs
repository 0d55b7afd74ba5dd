//! The likelihood as a function of the parameters. It is all that a fit or a search sees of the
//! model, the data and the filter.

pub(crate) mod estimator;
#[cfg(test)]
pub(crate) mod exact;
pub(crate) mod particles;
pub(crate) mod points;
pub(crate) mod rowwise;
pub(crate) mod wandering;

use crate::error::Result;
use crate::identity::Identity;
use crate::prior::joint::Placed;
use crate::ranks::deal;
use crate::sample::Sample;
use crate::twin::sets::{Likeness, Rows};
use crate::work::Work;
use estimator::{Anchor, Estimator, Tuned, Twins};
use moesmc_core::wire::Wire;
use moesmc_engine::{Key, Ranks};
use std::sync::Arc;

/// Runs go side by side up to this many particles in all, which bounds their memory.
const MOST_AT_ONCE: usize = 1 << 23;

/// An unbiased estimate of a likelihood at any values, and what else can be offered there.
pub(crate) trait Likelihood: Sync {
    /// The estimate of each of some `runs`, on every rank.
    fn estimate(&self, estimator: &Estimator, runs: &[Run]) -> Result<Vec<Estimate>>;

    /// What the twins near these values share, so that they are smooth in the parameters.
    fn twin_near(&self, values: &[f64]) -> Likeness;

    /// The twin's rows at each of some `points`, on every rank. There are none where it fails.
    fn approximate(&self, likeness: &Likeness, points: &[Vec<f64>]) -> Result<Vec<Option<Rows>>>;

    /// The best plan that a search finds at these values, if any, on every rank.
    fn anchor_at(&self, values: &[f64]) -> Result<Anchor>;

    /// The estimator that meets `demand` with the least work.
    fn tune(&self, demand: &Demand) -> Result<Tuned>;

    /// For each row, what is `wanted` of one path from each of some `runs`.
    fn paths(&self, estimator: &Estimator, runs: &[PathRun], wanted: Traced)
    -> Result<Vec<Sample>>;

    /// What its estimates at `values` depend on.
    fn identity(&self, values: &[f64]) -> Result<Identity>;

    /// The number of rows of each series.
    fn lengths(&self) -> Vec<usize>;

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
    pub fn twins_at(&self, values: &[f64]) -> Twins {
        Twins { reference: values.to_vec(), likeness: Arc::new(self.twin_near(values)) }
    }

    /// The twin's rows at those `points` that the priors allow.
    pub fn approximate_where_possible(
        &self,
        twins: &Twins,
        points: &[Placed],
    ) -> Result<Vec<Option<Rows>>> {
        let is_possible = |point: &&Placed| point.log_prior.is_finite();
        let values: Vec<_> =
            points.iter().filter(is_possible).map(|it| it.values.clone()).collect();
        let mut rows = self.approximate(&twins.likeness, &values)?.into_iter();
        Ok(points.iter().map(|it| is_possible(&it).then(|| rows.next()?).flatten()).collect())
    }

    /// The results of `run` for each of `tasks`, which make runs of so many `particles`. They go
    /// side by side on every rank, as far as memory allows.
    pub fn run_all<S: Sync, T: Send + Wire>(
        &self,
        particles: usize,
        tasks: &[S],
        run: impl Fn(&S) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        let at_once = (MOST_AT_ONCE / particles.max(1)).max(1) * self.ranks().count();
        let mut results = Vec::with_capacity(tasks.len());
        for wave in tasks.chunks(at_once) {
            for result in deal(self.ranks(), 0..wave.len(), |index| run(&wave[index])) {
                results.push(result?);
            }
        }
        Ok(results)
    }
}

/// A run of the filter.
#[derive(Clone, Copy)]
pub(crate) struct Run<'a> {
    pub values: &'a [f64],
    /// Its number, or one for each series of a panel.
    pub replicates: &'a [u64],
    /// Whether its values may be far from any that the model was written for. A panic, or a
    /// complaint about the data, then only refuses them.
    pub is_wild: bool,
}

impl Run<'_> {
    pub fn replicate(&self, part: usize) -> u64 {
        self.replicates[part % self.replicates.len()]
    }
}

/// What went wrong in a run.
#[derive(Clone, Default)]
pub(crate) struct Trouble {
    /// Why the likelihood is zero, if the model refused the values or failed at them.
    pub refusal: Option<String>,
    /// Whether steered draws took the model where it fails. That can bias it.
    pub has_strayed: bool,
}

moesmc_core::wire_struct!(Trouble { refusal, has_strayed });

/// The outcome of one run.
#[derive(Clone, Default)]
pub(crate) struct Estimate {
    /// The log-likelihood of each series; only −∞ if the values were refused.
    pub parts: Vec<f64>,
    pub work: Work,
    pub trouble: Trouble,
}

moesmc_core::wire_struct!(Estimate { parts, work, trouble });

impl Estimate {
    /// One that took no work.
    pub fn exactly(log_likelihood: f64) -> Self {
        Self { parts: vec![log_likelihood], ..Self::default() }
    }

    pub fn refused(reason: String) -> Self {
        let trouble = Trouble { refusal: Some(reason), has_strayed: false };
        Self { trouble, ..Self::exactly(f64::NEG_INFINITY) }
    }

    /// Takes in the next series.
    pub fn add(&mut self, log_likelihood: f64, work: Work, has_strayed: bool) {
        self.parts.push(log_likelihood);
        self.work = self.work + work;
        self.trouble.has_strayed |= has_strayed;
    }

    pub fn log_likelihood(&self) -> f64 {
        self.parts.iter().sum()
    }
}

/// What an estimator is wanted for.
pub(crate) struct Demand<'a> {
    pub twins: &'a Twins,
    /// Values like those that it will meet. Its variance is measured there, by this many pairs of
    /// runs.
    pub probes: &'a [Vec<f64>],
    pub pairs: usize,
    /// How many runs are asked for at once.
    pub at_once: usize,
    /// Whether each series of a panel keeps its random numbers while the values move. Then only
    /// one series' variance matters, and how much of their sum's error changes with the values.
    pub holds_replicates: bool,
    /// How many times more the variance matters than it would to an ideal chain.
    pub strictness: f64,
    pub most_particles: usize,
    pub key: Key,
}

/// A run that gave an estimate, in which a path of the states is wanted.
pub(crate) struct PathRun<'a> {
    pub run: Run<'a>,
    /// The streams that pick the path.
    pub key: Key,
}

/// What is wanted of a path.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Traced {
    States,
    /// New ones, drawn from its states. There are none if the model cannot draw them.
    Observations,
}
