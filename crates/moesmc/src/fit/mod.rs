//! Fitting parameters: [`Fit`] samples their posterior, and [`Maximise`] finds the likeliest.
//!
//! A fit is particle marginal Metropolis-Hastings (Andrieu, Doucet and Holenstein). The filter's
//! likelihood is unbiased, so the chains target the exact posterior at any N.
//!
//! ```
//! use moesmc::fit::{Fit, Prior};
//! use moesmc::{Series, models};
//!
//! let series = Series::from(vec![1120.0, 1160.0, 963.0, 1210.0, 1160.0, 1160.0, 813.0, 1230.0]);
//! let priors = [Prior::new("obs_var", "lognormal(9, 1)")?];
//! let build = |values: &[f64]| models::build("local-level", &[("obs_var", values[0])]);
//! let posterior = Fit::new().iterations(500).run(build, &priors, &series)?;
//! let obs_var = &posterior.marginals().unwrap()[0];
//! assert!(obs_var.r_hat < 1.1 && (15_000.0..30_000.0).contains(&obs_var.mean));
//! # Ok::<(), moesmc::Error>(())
//! ```

mod ascent;
mod chain;
mod chart;
mod diagnostics;
mod hill;
mod imitation;
mod jump;
pub(crate) mod maximum;
mod outcome;
mod owners;
mod panel;
mod point;
pub(crate) mod posterior;
mod problem;
mod sampler;
mod saved;
mod survey;
mod tour;
mod walk;
mod warmup;

pub use crate::prior::Prior;
pub use maximum::Maximise;
pub use maximum::free::Free;
pub use maximum::outcome::{Climb, Maximum, Parameter, Profile, Stage};
pub use posterior::{Marginal, Mode, Posterior};

use crate::checkpoint::saver::Saver;
use crate::error::{Error, FEWER_PARTICLES, Result, require};
use crate::filter::settings::Settings;
use crate::interface::model::Model;
use crate::likelihood::particles::{ByLane, Particles};
use crate::memory;
use crate::prior::joint::Priors;
use crate::ranks::together;
use crate::series::Series;
use problem::Problem;
use sampler::{Lengths, Phase, Sampler};
use std::ops::ControlFlow;
use std::path::PathBuf;
use std::time::Duration;

/// The most chains, and the most iterations of each kind.
const MOST_CHAINS: usize = 1024;
const MOST_ITERATIONS: usize = 100_000_000;
const MOST_PATHS: usize = 10_000_000;
/// The bytes of a kept draw, and of each of its parameters.
const DRAW_BYTES: f64 = 170.0;
const PARAMETER_BYTES: f64 = 24.0;
/// The bytes of a particle of the smallest model.
const LEAST_PARTICLE_BYTES: f64 = 36.0;

/// Settings of a fit.
#[derive(Clone, Debug)]
#[must_use]
pub struct Fit {
    pub(crate) iterations: usize,
    pub(crate) warmup: Option<usize>,
    pub(crate) chains: usize,
    pub(crate) particles: Option<usize>,
    pub(crate) filter: Settings,
    pub(crate) paths: usize,
    /// The further paths from which the observations are drawn again.
    pub(crate) predictions: usize,
    pub(crate) checkpoint: Option<(PathBuf, Duration)>,
    pub(crate) resume: Option<PathBuf>,
}

/// How far a fit has come.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Progress {
    /// The iterations that every chain has done, warm-up included.
    pub done: usize,
    /// Those that it will have done in the end.
    pub total: usize,
    /// The number of particles in use.
    pub particles: usize,
    /// What it is doing, while it has yet to begin its iterations.
    pub(crate) survey: Option<&'static str>,
}

impl Default for Fit {
    fn default() -> Self {
        Self::new()
    }
}

impl Fit {
    /// Four chains of 2,000 draws after as much warm-up as they need, with N chosen automatically.
    pub fn new() -> Self {
        Self {
            iterations: 2000,
            warmup: None,
            chains: 4,
            particles: None,
            filter: Settings::new(),
            paths: 0,
            predictions: 0,
            checkpoint: None,
            resume: None,
        }
    }

    /// The draws that each chain keeps.
    pub fn iterations(self, iterations: usize) -> Self {
        Self { iterations, ..self }
    }

    /// The iterations before those, in which the proposals are learned. By default they end once
    /// those have settled, and at half as many unless there are many parameters.
    pub fn warmup(self, warmup: usize) -> Self {
        Self { warmup: Some(warmup), ..self }
    }

    /// The number of chains, which run in parallel.
    pub fn chains(self, chains: usize) -> Self {
        Self { chains, ..self }
    }

    /// Fixes N. By default it is chosen in warm-up, for the most effective draws for the work.
    pub fn particles(self, particles: usize) -> Self {
        Self { particles: Some(particles), ..self }
    }

    /// The filter's settings, the seed among them. Their number of particles is not used. With the
    /// default proposal, the fit looks ahead where that pays.
    pub fn filter(self, filter: Settings) -> Self {
        Self { filter, ..self }
    }

    /// Also draws this many paths of the states, for [`Posterior::states`]. Each costs one run, and
    /// they change no other result.
    pub fn paths(self, paths: usize) -> Self {
        Self { paths, ..self }
    }

    /// Saves the fit to `path` this often, when it is stopped, and at its end. A crash or a full
    /// disk leaves the last checkpoint whole.
    pub fn checkpoint(self, path: impl Into<PathBuf>, every: Duration) -> Self {
        Self { checkpoint: Some((path.into(), every)), ..self }
    }

    /// Goes on from a checkpoint, on any number of threads, and ends with the bits of an unbroken
    /// run. Another model, series, prior or setting is refused.
    pub fn resume(self, path: impl Into<PathBuf>) -> Self {
        Self { resume: Some(path.into()), ..self }
    }

    /// Samples the posterior. `build` makes the model from values in the order of `priors`.
    ///
    /// Where it fails, or the model gives NaN, or the data are impossible, the posterior is zero.
    pub fn run<M: Model>(
        &self,
        build: impl Fn(&[f64]) -> Result<M> + Sync,
        priors: &[Prior],
        series: &Series,
    ) -> Result<Posterior> {
        self.run_watching(build, priors, series, |_| ControlFlow::Continue(()))
    }

    /// [`Fit::run`], telling `watch` of every iteration. If it breaks, the draws so far are
    /// returned. Any [ranks](crate::ranks) must all break at once.
    pub fn run_watching<M: Model>(
        &self,
        build: impl Fn(&[f64]) -> Result<M> + Sync,
        priors: &[Prior],
        series: &Series,
        mut watch: impl FnMut(Progress) -> ControlFlow<()>,
    ) -> Result<Posterior> {
        self.run_family((build, None), (priors, &[]), series, &mut watch)
    }

    /// [`Fit::run_watching`], for a family that may be able to differ by lane. `owners` has the one
    /// series of each parameter that belongs to one.
    pub(crate) fn run_family<M: Model>(
        &self,
        (build, by_lane): (impl Fn(&[f64]) -> Result<M> + Sync, Option<ByLane>),
        (priors, owners): (&[Prior], &[Option<usize>]),
        series: &Series,
        watch: &mut dyn FnMut(Progress) -> ControlFlow<()>,
    ) -> Result<Posterior> {
        let priors = &Priors::new(priors)?;
        self.check(priors)?;
        let mut likelihood = Particles::new(&build, series, &self.filter, self.particles);
        (likelihood.by_lane, likelihood.owners) = (by_lane, owners);
        self.sample(Problem { likelihood: &likelihood, priors, panel: None }, owners, watch)
    }

    fn check(&self, priors: &Priors) -> Result<()> {
        require(
            (1..=MOST_CHAINS).contains(&self.chains),
            "the number of chains",
            "from 1 to 1024",
            self.chains,
        )?;
        require(
            (4..=MOST_ITERATIONS).contains(&self.iterations),
            "the number of iterations",
            "from 4 to 1e8",
            self.iterations,
        )?;
        self.warmup.map_or(Ok(()), |warmup| {
            require(warmup <= MOST_ITERATIONS, "the warm-up", "at most 1e8", warmup)
        })?;
        require(self.paths <= MOST_PATHS, "the number of paths", "at most 1e7", self.paths)?;
        let per_draw = DRAW_BYTES + PARAMETER_BYTES * priors.len() as f64;
        memory::ensure(
            self.chains as f64 * self.iterations as f64 * per_draw,
            "use fewer iterations or chains",
        )?;
        memory::ensure(
            self.chains as f64 * self.particles.unwrap_or(0) as f64 * LEAST_PARTICLE_BYTES,
            FEWER_PARTICLES,
        )
    }

    fn sample(
        &self,
        problem: Problem,
        owners: &[Option<usize>],
        watch: &mut dyn FnMut(Progress) -> ControlFlow<()>,
    ) -> Result<Posterior> {
        let lengths = Lengths {
            chains: self.chains,
            warmup: self.warmup.unwrap_or(self.iterations / 2),
            may_hurry: self.warmup.is_none(),
            iterations: self.iterations,
        };
        let (ranks, sampler) = (problem.likelihood.ranks(), Sampler::new(problem, lengths));
        let begun = match &self.resume {
            Some(path) => sampler.resumed(path),
            None => sampler.started(owners),
        };
        let mut sampler = together(ranks, begun)?;
        sampler.check_ranks()?;
        let mut saver = Saver::begin(self.checkpoint.as_ref(), ranks, |path| sampler.save(path))?;
        // A checkpoint holds whole batches. These iterations of the last one were wanted before a
        // break.
        let mut unsaved = Vec::new();
        let mut iterate = || {
            while sampler.done < sampler.total() {
                let now = progress_of(&sampler);
                let mut tell = || match watch(now) {
                    ControlFlow::Continue(()) => Ok(()),
                    ControlFlow::Break(()) => Err(Error::Stopped { step: 0 }),
                };
                if !sampler.review_if_due(&mut tell)? {
                    tell()?;
                    let mut batch = sampler.next_batch()?;
                    let breaks = |later: &usize| {
                        watch(Progress { done: now.done + later, ..now }).is_break()
                    };
                    if let Some(wanted) = (1..batch.len()).find(breaks) {
                        unsaved.extend(batch.drain(..wanted));
                        break;
                    }
                    sampler.advance(batch);
                }
                saver.save_if_due(|path| sampler.save(path))?;
            }
            Ok(())
        };
        let outcome = iterate();
        saver.finish(|path| sampler.save(path))?;
        sampler.advance(unsaved);
        match outcome {
            Ok(()) | Err(Error::Stopped { .. }) => sampler.posterior(self.paths, self.predictions),
            Err(error) => Err(error),
        }
    }
}

fn progress_of(sampler: &Sampler) -> Progress {
    let survey = sampler.warmup.as_ref().and_then(|warmup| match warmup.phase {
        Phase::Modes => Some("finding the modes"),
        Phase::OnTwin => Some("learning the posterior's shape"),
        Phase::OnRuns(_) => Some("checking that shape on the model's own runs"),
        Phase::Alone | Phase::Pooled => None,
    });
    let (done, total) = (sampler.done, sampler.total());
    Progress { done, total, particles: sampler.estimator.particles, survey }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::likelihood::exact::Exact;

    /// One observation of 3 with an sd of 1, under a standard normal prior.
    #[test]
    fn the_chains_need_only_a_likelihood() {
        let likelihood = Exact::new(|mu: &[f64]| crate::math::log_normal(3.0, mu[0], 1.0));
        let priors = [Prior::new("mu", "normal(0, 1)").unwrap()];
        let priors = &Priors::new(&priors).unwrap();
        let problem = Problem { likelihood: &likelihood, priors, panel: None };
        let posterior =
            Fit::new().sample(problem, &[], &mut |_| ControlFlow::Continue(())).unwrap();

        let (mu, sd) = (&posterior.marginals().unwrap()[0], 0.5f64.sqrt());
        assert!((mu.mean - 1.5).abs() < 4.0 * sd / mu.ess.sqrt() && mu.ess > 1000.0);
        let error = posterior.log_evidence.unwrap() - crate::math::log_normal(3.0, 0.0, 2.0 * sd);
        assert!(error.abs() < 4.0 * posterior.log_evidence_standard_error.unwrap());
    }
}
