//! One fit of a proposal: start, temper, iterate, learn the multipliers, check.

mod multipliers;
mod start;

use super::AdaptedProposal;
use super::budget::Budget;
use super::search::{Candidate, MOST_EXPERTS, Search, WarmStart};
use super::settings::{Adaptation, StepSize};
use moesmc_core::experts::{Mixture, Multiplier};
use moesmc_core::learning::{Averages, Batch, Statistics, Training};
use moesmc_engine::target::guard;
use moesmc_engine::{Call, Fault, Key, Proposer, Purpose, Stage};
use multipliers::MULTIPLIER_PRICE;
use start::MOST_ROUNDS;

/// How often a step may refit with more experts.
const MOST_GROWTHS: usize = 4;
/// More experts are tried while the divergence left is above this.
const GROW_ABOVE: f64 = 0.09;
/// What an automatic step size keeps of the earlier iterations' ESS.
const MEMORY: f64 = 0.4;
const MOST_ITERATIONS: usize = 12;
/// How a fit ended.
pub(crate) enum Verdict {
    /// A proposal that beat the prior kernel on fresh draws.
    Sound(AdaptedProposal),
    /// One that did not.
    NoBetter(AdaptedProposal),
    /// No mixture could be fitted.
    Failed,
}

/// What a batch says about the proposal that it came from.
#[derive(Clone, Copy)]
struct Quality {
    ess: f64,
    divergence: f64,
    log_normaliser: f64,
}

/// The state of one fit. It leaves the stage tilted by the multipliers that it chose.
pub(crate) struct Learner<'a, 's> {
    stage: &'a mut Stage<'s>,
    settings: &'a Adaptation,
    batch: &'a mut Batch,
    budget: Budget,
    share: f64,
    multiplier: Option<Multiplier>,
    /// The time spent on training sets, in the units of [`Stage::work`].
    pub work: f64,
    /// EM iterations so far.
    pub iterations: usize,
}

type Watcher<'w> = Option<&'w mut (dyn FnMut(usize, &AdaptedProposal) + Send)>;

impl<'a, 's> Learner<'a, 's> {
    /// Prepares a fit whose proposal will draw `particles` particles.
    pub fn new(
        stage: &'a mut Stage<'s>,
        settings: &'a Adaptation,
        batch: &'a mut Batch,
        particles: usize,
    ) -> Self {
        let budget = Budget::new(
            settings,
            particles,
            stage.regressors(),
            stage.target().dim(),
            settings.experts.unwrap_or(2),
        );
        let share = settings.share();
        Self { stage, settings, batch, budget, share, multiplier: None, work: 0.0, iterations: 0 }
    }

    /// Fits from scratch. `prior_ess` is the relative ESS expected of the prior kernel.
    pub fn fit(
        &mut self,
        prior_ess: f64,
        warm: &WarmStart,
        mut watcher: Watcher,
    ) -> Result<Verdict, Fault> {
        self.stage.store_means()?;
        if let (None, Some(previous)) = (self.settings.experts, &warm.several) {
            self.budget.experts = previous.experts.len();
        }
        let pilot = self.pilot(prior_ess)?;
        let Some(Candidate { mixture, averages, .. }) = self.start(warm)? else {
            return Ok(Verdict::Failed);
        };
        self.show(&mixture, &mut watcher);
        let (mut start, mut growths) = ((mixture, averages), 0);
        let (mixture, adapted, learned) = loop {
            let mixture = self.iterate(start.0, Some(start.1), &mut watcher)?;
            let adapted =
                self.collect(Proposer::Experts(&mixture, self.share), self.budget.check())?;
            let learned = self.learn_multipliers(&mixture, 1.0, MULTIPLIER_PRICE);
            let left = adapted.divergence - self.saving(&learned);
            let count = mixture.experts.len();
            let is_free = self.settings.experts.is_none() && self.settings.iterations.is_none();
            if !is_free
                || growths == MOST_GROWTHS
                || count >= MOST_EXPERTS
                || left <= GROW_ABOVE.max(self.budget.noise())
            {
                break (mixture, adapted, learned);
            }
            let experts =
                if left > 3.0 * GROW_ABOVE { 2 * count + 2 } else { count + count.div_ceil(2) };
            let Some(larger) = self.grow(&mixture, experts.min(MOST_EXPERTS), adapted, growths)?
            else {
                break (mixture, adapted, learned);
            };
            (start, growths) = ((larger.mixture, larger.averages), growths + 1);
        };
        let gain = self.saving(&learned);
        self.tilt(learned)?;
        if self.settings.defensive_share.is_none() && prior_ess > 0.0 {
            // A poorer fit leaves more of the target uncovered, where only the prior's draws land.
            self.share = (0.5 * (adapted.divergence - gain)).clamp(self.share, 0.2);
        }
        // The divergence, unlike the ESS, is not swayed by one heavy draw.
        let worse = libm::exp(gain - adapted.divergence) < 0.9 * prior_ess;
        let noise = (1.0 / pilot.ess + 1.0 / adapted.ess).sqrt();
        let lost_mass =
            pilot.ess >= 20.0 && adapted.log_normaliser < pilot.log_normaliser - 5.0 * noise - 0.05;
        let proposal = self.proposal(mixture);
        Ok(if adapted.ess == 0.0 || worse || lost_mass {
            Verdict::NoBetter(proposal)
        } else {
            Verdict::Sound(proposal)
        })
    }

    /// Runs more iterations from `proposal`, whose multipliers and defensive share stay.
    pub fn resume(
        &mut self,
        proposal: &AdaptedProposal,
        mut watcher: Watcher,
    ) -> Result<AdaptedProposal, Fault> {
        self.share = proposal.share;
        self.multiplier.clone_from(&proposal.multiplier);
        let mixture = self.iterate(proposal.mixture.clone(), None, &mut watcher)?;
        Ok(self.proposal(mixture))
    }

    fn proposal(&self, mixture: Mixture) -> AdaptedProposal {
        AdaptedProposal {
            mixture,
            share: self.share,
            multiplier: self.multiplier.clone(),
            on_means: self.stage.target().has_means(),
        }
    }

    fn show(&self, mixture: &Mixture, watcher: &mut Watcher) {
        if let Some(watcher) = watcher {
            watcher(self.iterations, &self.proposal(mixture.clone()));
        }
    }

    fn collect(&mut self, proposer: Proposer, draws: usize) -> Result<Quality, Fault> {
        self.stage.collect(proposer, draws, false, self.batch)?;
        Ok(self.quality())
    }

    fn quality(&self) -> Quality {
        let (sums, draws) = (self.batch.sums(1.0), self.batch.draws());
        let log_normaliser =
            sums.log_total() - libm::log(draws as f64) + self.stage.log_mean_multiplier();
        Quality { ess: sums.ess(), divergence: sums.divergence(draws), log_normaliser }
    }

    /// Runs a search, and counts its cost.
    fn search(
        &mut self,
        training: &Training,
        key: Key,
        run: impl FnOnce(&mut Search) -> Option<Candidate>,
    ) -> Result<Option<Candidate>, Fault> {
        let mut search = Search { training, settings: self.settings, key, effort: 0 };
        let Some(mut candidate) = guard(Call::Family, || run(&mut search))? else {
            return Ok(None);
        };
        let cost = Proposer::Experts(&candidate.mixture, 0.0).cost(self.stage.target());
        self.work += search.effort as f64
            * (cost / candidate.mixture.experts.len() as f64 * training.ess + 300.0);
        candidate.averages.log_constant += self.stage.log_mean_multiplier();
        Ok(Some(candidate))
    }

    /// A mixture of `experts` experts from draws of `mixture`, if that is worth them. The batch
    /// holds such draws, of this `quality`.
    fn grow(
        &mut self,
        mixture: &Mixture,
        experts: usize,
        quality: Quality,
        attempt: usize,
    ) -> Result<Option<Candidate>, Fault> {
        let (size, draws) = self.budget.growth(experts, quality.ess / self.batch.draws() as f64);
        if draws > 2 * self.batch.draws() {
            self.collect(Proposer::Experts(mixture, self.share), draws)?;
        }
        let key = self.stage.key().to(Purpose::Start).at(MOST_ROUNDS + attempt);
        let Some(training) = Training::new(self.batch, 1.0, size, key.uniform()) else {
            return Ok(None);
        };
        self.search(&training.in_frames_of(mixture), key, |search| search.larger(mixture, experts))
    }

    /// Online EM: the paper's Algorithms 1 and 2.
    fn iterate(
        &mut self,
        mut mixture: Mixture,
        mut averages: Option<Averages>,
        watcher: &mut Watcher,
    ) -> Result<Mixture, Fault> {
        self.budget.experts = mixture.experts.len();
        let (structure, draws) = (self.settings.structure, self.budget.iteration());
        let (mut last_divergence, mut log_tilt) = (f64::INFINITY, 0.0);
        for _ in 0..self.budget.iterations().unwrap_or(MOST_ITERATIONS) {
            let statistics =
                self.stage.statistics(&mixture, self.share, structure.logistic, draws)?;
            self.iterations += 1;
            self.work += (300 * mixture.experts.len() + 2 * mixture.gate.len().pow(2)) as f64;
            if statistics.weights.sum > 0.0 {
                let averages = self.absorb(&mut averages, &statistics, &mixture, &mut log_tilt);
                mixture = averages.maximise(&mixture, structure).unwrap_or(mixture);
            }
            self.show(&mixture, watcher);
            let divergence = statistics.weights.divergence(draws);
            if self.budget.iterations().is_none()
                && divergence > last_divergence - 0.01 - 0.1 * divergence
            {
                break;
            }
            last_divergence = divergence;
        }
        Ok(mixture)
    }

    /// Takes an iteration's statistics into the running averages, with this iteration's step size.
    fn absorb<'v>(
        &self,
        averages: &'v mut Option<Averages>,
        statistics: &Statistics,
        mixture: &Mixture,
        log_tilt: &mut f64,
    ) -> &'v Averages {
        let ess = statistics.weights.ess();
        let Some(averages) = averages else {
            *log_tilt = self.stage.log_mean_multiplier();
            return averages.insert(Averages::new(
                statistics,
                mixture,
                statistics.log_mean_weight(),
                ess,
            ));
        };
        // The running constant is a mean weight, so it follows the scale of the multipliers.
        averages.log_constant +=
            std::mem::replace(log_tilt, self.stage.log_mean_multiplier()) - *log_tilt;
        let step = match self.settings.step_size {
            StepSize::Auto => ess / (ess + MEMORY * averages.ess()),
            StepSize::Constant(step) => step,
            StepSize::Decreasing => libm::pow((self.iterations + 1) as f64, -0.6),
        };
        averages.update(statistics, mixture, step);
        averages
    }
}
