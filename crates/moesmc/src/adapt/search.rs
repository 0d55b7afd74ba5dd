//! Choosing where EM starts, and with how many experts.

use super::budget::ESS_PER_EXPERT_PARAMETER;
use super::settings::Adaptation;
use crate::tuning::tuning;
use moesmc_core::Rng;
use moesmc_core::experts::Mixture;
use moesmc_core::learning::{Averages, Batch, Clustering, Training, cluster_start};
use moesmc_engine::partition::Pool;
use moesmc_engine::{Collecting, Fault, Key, Proposer, Stage, threads, training_statistics};

/// The most experts that the search reaches by itself.
pub(super) const MOST_EXPERTS: usize = 48;

tuning! {
    /// Starting from the last step's mixture is worth 1.5×.
    const SEARCH;

    /// Up to this many experts, a start is cheap enough to make twice.
    few: usize = 4,
    /// The nats that one more expert must gain to repay the time that it adds to each particle.
    price: f64 = 0.002,
    /// The nats per expert that a fresh start has yet to gain from EM, and is credited with.
    head_start: f64 = 0.001,
    /// EM iterations on the training set for a start from clusters, and for last step's mixture.
    cold_iterations: usize = 3,
    warm_iterations: usize = 2,
    /// The starts that are compared when the user fixes the number of experts, and none is warm.
    fixed_starts: usize = 16,
    /// The most draws, and the further iterations, where there will be no fresh draws to go on
    /// with.
    imitated_draws: usize = 8192,
    imitating_iterations: usize = 20,

    /// The share of draws whose expert is picked evenly, relative to the defensive share.
    even_share_factor: f64 = 0.5,
}

/// A mixture fitted to the training set.
pub(super) struct Candidate {
    pub mixture: Mixture,
    pub averages: Averages,
    score: f64,
}

/// One search on one training set.
pub(super) struct Search<'a> {
    pub training: &'a Training,
    pub settings: &'a Adaptation,
    pub key: Key,
    /// E-steps so far, each counted once per expert.
    pub effort: usize,
}

fn better(a: Option<Candidate>, b: Option<Candidate>) -> Option<Candidate> {
    match (a, b) {
        (Some(a), Some(b)) => Some(if b.score > a.score { b } else { a }),
        (a, b) => a.or(b),
    }
}

fn size(candidate: &Option<Candidate>) -> usize {
    candidate.as_ref().map_or(0, |candidate| candidate.mixture.experts.len())
}

/// How start number `index` clusters the draws.
///
/// Clusters of the new states alone give narrow experts under soft gates, which suits curved
/// targets. Those of the ancestors alone find kernels that switch between them.
fn clustering(
    index: usize,
    experts: usize,
    regressors: usize,
    dim: usize,
    rng: &mut Rng,
) -> Clustering {
    let by_states = index == 0 || (experts > SEARCH.few && index.is_multiple_of(2));
    let by_ancestors = index % 4 == 1;
    let scale = |d: usize| match index {
        _ if by_states => f64::from(d >= regressors),
        _ if by_ancestors => f64::from(d < regressors || regressors == 0),
        2 => 1.0,
        _ => libm::exp(rng.normal()),
    };
    let scales = (0..regressors + dim).map(scale).collect();
    Clustering { experts, scales, flattened: index == 0 && experts <= SEARCH.few }
}

/// One Gaussian expert that imitates the prior kernel, from `draws` draws of it.
pub(super) fn imitate_prior(
    stage: &mut Stage,
    draws: usize,
    batch: &mut Batch,
) -> Result<Option<Mixture>, Fault> {
    stage.collect(Proposer::Prior, draws, Collecting::PLAIN, batch)?;
    batch.equalise();
    let Some(training) = Training::new(batch, 1.0, draws, 0.5, Pool) else { return Ok(None) };
    let settings = Adaptation::new().experts(1);
    let mut search =
        Search { training: &training, settings: &settings, key: stage.key(), effort: 0 };
    Ok(search.best(None, false).map(|candidate| candidate.mixture))
}

/// A mixture without regressors for the weighted draws of `batch`, and the number of independent
/// draws that they are worth.
pub(crate) fn imitate(batch: &Batch, settings: &Adaptation, key: Key) -> Option<(Mixture, f64)> {
    let training = Training::new(batch, 1.0, SEARCH.imitated_draws, key.uniform(), Pool)?;
    let mut search = Search { training: &training, settings, key, effort: 0 };
    let start = search.best(None, false)?;
    Some((search.refine(start.mixture, SEARCH.imitating_iterations)?.mixture, training.ess))
}

impl Search<'_> {
    /// The best start, given the `previous` mixture of several experts. That may be far too small,
    /// unless it `has_served` a step.
    pub fn best(&mut self, previous: Option<&Mixture>, has_served: bool) -> Option<Candidate> {
        let usable = |previous: &&Mixture| {
            self.settings.experts.is_none_or(|experts| experts == previous.experts.len())
        };
        let warm = previous.filter(usable).and_then(|previous| self.warm(previous));
        if let Some(experts) = self.settings.experts {
            let starts = if warm.is_some() { 1 } else { SEARCH.fixed_starts };
            return better(warm, self.cold(experts, starts));
        }
        let (single, is_first) = (self.cold(1, 1), warm.is_none() || !has_served);
        let mut best = better(single, warm);
        if size(&best) > SEARCH.few && !is_first {
            return best;
        }
        // Separate modes come and go too fast for last step's mixture to follow, so two experts
        // are always tried. A ring gains little from a second expert and much from a fourth.
        let mut experts = 2;
        while experts <= self.most_experts() {
            best = better(best, self.cold(experts, 1));
            if !is_first || size(&best) < experts / 2 {
                break;
            }
            experts *= 2;
        }
        best
    }

    /// A mixture of up to `experts` experts, if it beats `current`, which is in the training
    /// set's frames.
    pub fn larger(&mut self, current: &Mixture, experts: usize) -> Option<Candidate> {
        let (count, experts) = (current.experts.len(), experts.min(self.most_experts()));
        let larger = if experts > count { self.cold(experts, 1)? } else { return None };
        let current =
            self.refine(current.clone(), 1).map_or(f64::NEG_INFINITY, |current| current.score);
        (larger.score + SEARCH.head_start * count as f64 > current + SEARCH.price).then_some(larger)
    }

    fn most_experts(&self) -> usize {
        let (regressors, dim, ess) = (
            self.training.regressor_frame.dim(),
            self.training.state_frame.dim(),
            self.training.ess as usize,
        );

        let by_parameters =
            ess / (ESS_PER_EXPERT_PARAMETER * Mixture::parameters_per_expert(regressors, dim));
        // Two modes far apart show on much less.
        let by_coordinates = ess / (ESS_PER_EXPERT_PARAMETER * (regressors + dim + 1));
        by_parameters.max(by_coordinates.min(2)).min(MOST_EXPERTS)
    }

    /// The previous mixture in this step's frames. A target that has only moved or grown looks
    /// the same in them.
    fn warm(&mut self, previous: &Mixture) -> Option<Candidate> {
        let Training { regressor_frame, state_frame, .. } = self.training;
        if (previous.regressors(), previous.dim()) != (regressor_frame.dim(), state_frame.dim()) {
            return None;
        }
        self.effort += previous.experts.len() * (SEARCH.warm_iterations + 1);
        let moved = Mixture {
            regressor_frame: regressor_frame.clone(),
            state_frame: state_frame.clone(),
            ..previous.clone()
        };
        self.refine(moved, SEARCH.warm_iterations)
    }

    /// The best of several starts from clusters.
    fn cold(&mut self, experts: usize, starts: usize) -> Option<Candidate> {
        let starts = self.settings.starts.unwrap_or(if experts <= SEARCH.few {
            starts.max(2)
        } else {
            starts
        });
        let (starts, iterations) =
            if experts == 1 { (1, 0) } else { (starts, SEARCH.cold_iterations) };
        self.effort += experts * starts * (iterations + 2);
        let (regressors, dim) =
            (self.training.regressor_frame.dim(), self.training.state_frame.dim());
        let blank = Mixture {
            regressor_frame: self.training.regressor_frame.clone(),
            state_frame: self.training.state_frame.clone(),
            family: self.settings.family.clone(),
            experts: Vec::new(),
            gate: Vec::new(),
            even_share: SEARCH.even_share_factor * self.settings.share(),
        };
        let start = |index: usize| {
            let mut rng = self.key.at(experts).at(index).stream();
            let clustering = clustering(index, experts, regressors, dim, &mut rng);
            let structure = self.settings.structure;
            let first =
                cluster_start(self.training, &clustering, &blank, structure, &mut rng, Pool)?;
            self.refine(first, iterations)
        };
        let candidates: Vec<Option<Candidate>> = if starts > 2 {
            threads::map(0..starts, start)
        } else {
            (0..starts).map(start).collect()
        };
        candidates.into_iter().fold(None, better)
    }

    /// Runs EM on the training set, and scores the result by its penalised log-likelihood.
    fn refine(&self, mut mixture: Mixture, iterations: usize) -> Option<Candidate> {
        let (structure, experts) = (self.settings.structure, mixture.experts.len() as f64);
        // K parameters flatter the training set by about K/2n nats. The first few experts count
        // twice, since splitting a plain Gaussian always finds some noise to fit.
        let parameters = Mixture::parameters_per_expert(mixture.regressors(), mixture.dim()) as f64;
        let penalty = experts * SEARCH.price
            + 0.5 * (experts + experts.min(SEARCH.few as f64)) * parameters / self.training.ess;
        let mut best = None;
        for iteration in 0..=iterations {
            let statistics = training_statistics(self.training, &mixture, structure.logistic);
            let (averages, score) = (
                self.training.averages(&statistics, &mixture),
                statistics.mean_log_density() - penalty,
            );
            let next =
                if iteration < iterations { averages.maximise(&mixture, structure) } else { None };
            best =
                better(best, score.is_finite().then_some(Candidate { mixture, averages, score }));
            let Some(next) = next else { break };
            mixture = next;
        }
        best
    }
}
