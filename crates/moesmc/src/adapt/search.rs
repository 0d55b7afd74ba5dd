//! Choosing where EM starts, and with how many experts.

use super::settings::Adaptation;
use moesmc_core::experts::{Mixture, MixtureScratch};
use moesmc_core::fitting::{Averages, StatisticsScratch, Training, cluster_start};
use moesmc_engine::Key;
use rayon::prelude::*;

/// The most experts that the search reaches by itself.
const MOST_EXPERTS: usize = 32;
/// The nats that one more expert must gain to repay the time that it adds to each particle.
const PRICE: f64 = 0.006;
/// EM iterations on the training set for a start from clusters, and for last step's mixture.
const COLD_ITERATIONS: usize = 3;
const WARM_ITERATIONS: usize = 2;

/// The mixtures of earlier steps, which later fits start from.
#[derive(Clone, Debug, Default)]
pub(crate) struct WarmStart {
    /// The last one with a single expert.
    pub single: Option<Mixture>,
    /// The last one with several.
    pub several: Option<Mixture>,
}

impl WarmStart {
    pub fn remember(&mut self, mixture: &Mixture) {
        // The first step has no regressors, so no later one could use its fit.
        if mixture.regressors() > 0 {
            *(if mixture.experts.len() == 1 { &mut self.single } else { &mut self.several }) =
                Some(mixture.clone());
        }
    }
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

impl Search<'_> {
    /// The best start, given the `previous` mixture of several experts.
    ///
    /// One search tries only the sizes next to the previous one, `upwards` or else downwards,
    /// and goes on while they win. Over the steps of a series the size drifts to where it should.
    pub fn best(&mut self, previous: Option<&Mixture>, upwards: bool) -> Option<Candidate> {
        let warm = previous.filter(|previous| {
            self.settings.experts.is_none_or(|experts| experts == previous.experts.len())
        });
        let warm = warm.and_then(|previous| self.warm(previous));
        if let Some(experts) = self.settings.experts {
            let starts = self.settings.starts.unwrap_or(if warm.is_some() { 1 } else { 8 });
            return better(warm, self.cold(experts, starts));
        }
        let starts = self.settings.starts.unwrap_or(1);
        let width = self.training.regressor_frame.dim() + self.training.state_frame.dim() + 1;
        let most = ((self.training.ess / (3 * width) as f64) as usize).min(MOST_EXPERTS);
        let single = self.cold(1, 1);
        let warm_size = size(&warm);
        let mut best = better(single, warm);
        let settled = size(&best) > 1;

        let larger =
            |experts: usize| if settled { experts + (experts / 3).max(1) } else { 2 * experts };
        let smaller = |experts: usize| experts - (experts / 4).max(1).min(experts);
        if settled && warm_size > 2 && !upwards {
            return self.climb(best, smaller(warm_size), smaller, most, starts, 0);
        }
        if warm_size > 1 && warm_size <= 3 && settled {
            best = better(best, self.cold(2, starts));
        }
        // A ring gains little from a second expert and much from a fourth.
        let patience = usize::from(warm_size == 0);
        let from = larger(size(&best).max(1));
        self.climb(best, from, larger, most, starts, patience)
    }

    /// Tries `experts`, and then each `next` size until more than `patience` of them have lost.
    fn climb(
        &mut self,
        mut best: Option<Candidate>,
        mut experts: usize,
        next: impl Fn(usize) -> usize,
        most: usize,
        starts: usize,
        mut patience: usize,
    ) -> Option<Candidate> {
        while (2..=most).contains(&experts) {
            best = better(best, self.cold(experts, starts));
            if size(&best) != experts {
                let Some(left) = patience.checked_sub(1) else { break };
                patience = left;
            }
            experts = next(experts);
        }
        best
    }

    /// The previous mixture in this step's frames. A target that has only moved or grown looks
    /// the same in them.
    fn warm(&mut self, previous: &Mixture) -> Option<Candidate> {
        let Training { regressor_frame, state_frame, .. } = self.training;
        if previous.regressors() != regressor_frame.dim() {
            return None;
        }
        self.effort += previous.experts.len() * (WARM_ITERATIONS + 1);
        let moved = Mixture {
            regressor_frame: regressor_frame.clone(),
            state_frame: state_frame.clone(),
            ..previous.clone()
        };
        self.refine(moved, WARM_ITERATIONS)
    }

    /// The best of several starts from clusters, each after the first with other random scales.
    fn cold(&mut self, experts: usize, starts: usize) -> Option<Candidate> {
        let (starts, iterations) = if experts == 1 { (1, 0) } else { (starts, COLD_ITERATIONS) };
        self.effort += experts * starts * (iterations + 2);
        let (regressors, dim) =
            (self.training.regressor_frame.dim(), self.training.state_frame.dim());
        let start = |index: usize| {
            let mut rng = self.key.at(experts).at(index).stream();
            let spread = if index == 0 { 0.0 } else { 1.0 };
            let scales: Vec<f64> =
                (0..regressors + dim).map(|_| libm::exp(spread * rng.normal())).collect();
            let family = self.settings.family.clone();
            self.refine(
                cluster_start(
                    self.training,
                    experts,
                    &scales,
                    family,
                    self.settings.structure,
                    &mut rng,
                )?,
                iterations,
            )
        };
        let candidates: Vec<Option<Candidate>> = (0..starts).into_par_iter().map(start).collect();
        candidates.into_iter().fold(None, better)
    }

    /// Runs EM on the training set, and scores the result by its penalised log-likelihood.
    fn refine(&self, mut mixture: Mixture, iterations: usize) -> Option<Candidate> {
        let (mut evaluated, mut scratch) =
            (MixtureScratch::default(), StatisticsScratch::default());
        let (structure, experts) = (self.settings.structure, mixture.experts.len() as f64);
        // K parameters flatter the training set by about K/2n nats.
        let parameters = Mixture::parameters_per_expert(mixture.regressors(), mixture.dim()) as f64;
        let penalty = experts * (PRICE + 0.6 * parameters / self.training.ess);
        let mut best = None;
        for iteration in 0..=iterations {
            let statistics = self.training.statistics(
                &mixture,
                structure.logistic,
                &mut evaluated,
                &mut scratch,
            );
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
