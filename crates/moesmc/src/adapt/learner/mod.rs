//! Learning one proposal: by a regression where the kernel is nearly Gaussian, and otherwise by EM,
//! which starts, tempers, iterates, learns the multipliers and checks.

mod adopt;
pub(crate) mod ahead;
pub(crate) mod bounds;
mod iterate;
mod multipliers;
pub(crate) mod regress;
mod start;

use super::budget::Budget;
use super::proposal::AdaptedProposal;
use super::search::{Candidate, MOST_EXPERTS, Search};
use super::settings::Adaptation;
use super::warm::WarmStart;
use crate::tuning::tuning;
use moesmc_core::Strip;
use moesmc_core::experts::{Mixture, MixtureScratch, Multiplier};
use moesmc_core::learning::{Batch, Training};
use moesmc_engine::partition::Pool;
use moesmc_engine::target::guard;
use moesmc_engine::{Call, Collecting, Fault, Key, Proposer, Purpose, Stage};
use multipliers::{Learned, Timing};
use start::MOST_ROUNDS;

tuning! {
    /// Growing a mixture is worth 1.4×, and 37× on a large ring; tempering for that, 1.7×. The
    /// rising defence is worth 1.1×, and that of thin parts up to 3.7× on a large ring.
    const MIXTURE;

    /// How often a step may refit with more experts.
    most_growths: usize = 4,
    /// More experts are tried while the divergence left is above this.
    grow_above: f64 = 0.09,
    /// Above this divergence their number doubles, and below it grows by half.
    double_above: f64 = 0.27,
    /// Above this one, the draws that they are fitted to are tempered if their ESS is too low.
    temper_growth_above: f64 = 0.7,
    /// The number of experts that a budget expects before any has been chosen.
    expected_experts: usize = 2,
    /// The work of one expert's M-step, whatever the draws.
    expert_work: f64 = 300.0,

    /// A poor mixture leaves more of the target to the prior's draws. So the defensive share rises
    /// by this much for each nat of divergence, up to a bound.
    share_per_nat: f64 = 0.5,
    most_share: f64 = 0.2,
    /// From this many experts up, they are taken to leave out this share of the mass. The defensive
    /// share may then rise to the third figure.
    curved_from: usize = 6,
    left_out: f64 = 0.001,
    most_for_thin_parts: f64 = 0.35,
    /// A mixture is refused if its ESS is below this share of the prior's. The margin is for noise.
    least_of_prior: f64 = 0.9,
}

/// How learning ended.
pub(crate) enum Verdict {
    /// A proposal that beat the prior kernel on fresh draws, and about its weights' variance.
    Sound(AdaptedProposal, f64),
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

/// A mixture after its iterations, with what fresh draws say of it.
struct Checked {
    mixture: Mixture,
    quality: Quality,
    multipliers: Option<Learned>,
    /// The divergence that would be left with those multipliers.
    divergence: f64,
}

/// Memory that learning reuses. Its contents mean nothing between steps.
#[derive(Debug, Default)]
pub(crate) struct Workspace {
    batch: Batch,
    rest: Scratch,
}

#[derive(Debug, Default)]
struct Scratch {
    /// A regression's first batch.
    pilot: Batch,
    /// The draws of one outcome of the coins.
    outcome: Batch,
    strips: Vec<Strip>,
    evaluated: MixtureScratch,
}

impl Clone for Workspace {
    fn clone(&self) -> Self {
        Self::default()
    }
}

/// The state of one proposal's learning. It may leave the stage tilted.
pub(crate) struct Learner<'a, 's> {
    stage: &'a mut Stage<'s>,
    settings: &'a Adaptation,
    batch: &'a mut Batch,
    scratch: &'a mut Scratch,
    budget: Budget,
    share: f64,
    multiplier: Option<Multiplier>,
    /// Whether the target sees the later observations too.
    looks_ahead: bool,
    /// The time spent on training sets, in the units of [`Stage::work`].
    pub work: f64,
    /// EM iterations so far.
    pub iterations: usize,
}

type Watcher<'w> = Option<&'w mut (dyn FnMut(usize, &AdaptedProposal) + Send)>;

impl<'a, 's> Learner<'a, 's> {
    /// Prepares to learn a proposal that will draw `particles` particles.
    pub fn new(
        stage: &'a mut Stage<'s>,
        settings: &'a Adaptation,
        Workspace { batch, rest: scratch }: &'a mut Workspace,
        particles: usize,
    ) -> Self {
        let budget = Budget::new(
            settings,
            particles,
            stage.regressors(),
            stage.target().dim(),
            settings.experts.unwrap_or(MIXTURE.expected_experts),
        );
        let share = settings.share();
        Self {
            stage,
            settings,
            batch,
            scratch,
            budget,
            share,
            multiplier: None,
            looks_ahead: false,
            work: 0.0,
            iterations: 0,
        }
    }

    /// Learns a mixture by EM. `prior_ess` is the relative ESS expected of the prior kernel.
    pub fn learn(
        &mut self,
        prior_ess: f64,
        warm: &WarmStart,
        mut watcher: Watcher,
    ) -> Result<Verdict, Fault> {
        self.batch.release_spare();
        self.tilt(None)?;
        if let (None, Some(previous)) = (self.settings.experts, &warm.several) {
            self.budget.experts = previous.experts.len();
        }
        self.pilot(prior_ess)?;
        let Some(start) = self.start(warm)? else { return Ok(Verdict::Failed) };
        self.show(&start.mixture, &mut watcher);

        let mut checked = self.iterate_and_check(start, prior_ess, &mut watcher)?;
        for attempt in 0..MIXTURE.most_growths {
            let Some(larger) = self.grow(&checked, attempt)? else { break };
            checked = self.iterate_and_check(larger, prior_ess, &mut watcher)?;
        }

        let is_sound = checked.beats_prior(prior_ess);
        if self.settings.defensive_share.is_none() && prior_ess > 0.0 {
            self.share = (MIXTURE.share_per_nat * checked.divergence)
                .min(MIXTURE.most_share)
                .max(self.share);
        }
        self.multiplier = checked.multipliers.map(|learned| learned.multiplier);
        let proposal = self.proposal(checked.mixture);
        let variance = libm::expm1(2.0 * checked.divergence);
        Ok(if is_sound { Verdict::Sound(proposal, variance) } else { Verdict::NoBetter(proposal) })
    }

    fn iterate_and_check(
        &mut self,
        start: Candidate,
        prior_ess: f64,
        watcher: &mut Watcher,
    ) -> Result<Checked, Fault> {
        self.defend_thin_parts(&start.mixture, prior_ess);
        let mixture = self.iterate(start.mixture, Some(start.averages), watcher)?;
        let quality = self.collect(Proposer::Experts(&mixture, self.share), self.budget.check())?;
        let multipliers = self.learn_multipliers(&mixture, 1.0, Timing::Last);
        let divergence = quality.divergence - self.saving(&multipliers);
        Ok(Checked { mixture, quality, multipliers, divergence })
    }

    /// Many experts follow a curved target, and leave out its thin ends. A mass m there adds
    /// m χ²/ε to the weights' variance, where χ² is the prior's, and the defensive share ε adds
    /// itself. The sum is least at ε = √(m χ²). It also keeps those ends in EM's view.
    fn defend_thin_parts(&mut self, mixture: &Mixture, prior_ess: f64) {
        if self.settings.defensive_share.is_none()
            && prior_ess > 0.0
            && mixture.experts.len() >= MIXTURE.curved_from
        {
            self.share = (MIXTURE.left_out / prior_ess)
                .sqrt()
                .min(MIXTURE.most_for_thin_parts)
                .max(self.share);
        }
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
            noise: None,
        }
    }

    fn show(&self, mixture: &Mixture, watcher: &mut Watcher) {
        if let Some(watcher) = watcher {
            watcher(self.iterations, &self.proposal(mixture.clone()));
        }
    }

    fn collect(&mut self, proposer: Proposer, draws: usize) -> Result<Quality, Fault> {
        self.stage.collect(proposer, draws, Collecting::PLAIN, self.batch)?;
        Ok(self.quality())
    }

    fn quality(&self) -> Quality {
        let (sums, draws) = (self.batch.sums(1.0), self.batch.draws());
        let log_normaliser =
            sums.log_total() - libm::log(draws as f64) + self.stage.log_mean_multiplier();
        Quality { ess: sums.ess(), divergence: sums.divergence(draws), log_normaliser }
    }

    /// A training set from the batch, for mixtures of about this many `experts`.
    fn training(&self, exponent: f64, size: usize, experts: usize, key: Key) -> Option<Training> {
        let mut training = Training::new(self.batch, exponent, size, key.uniform(), Pool)?;
        if Mixture::could_close_gates(experts, self.stage.regressors()) {
            training.put_in_order();
        }
        Some(training)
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
            * (cost / candidate.mixture.experts.len() as f64 * training.ess + MIXTURE.expert_work);
        candidate.averages.log_constant += self.stage.log_mean_multiplier();
        Ok(Some(candidate))
    }

    /// A larger mixture, if `checked` leaves enough divergence and more experts are worth their
    /// time. The batch holds the draws that checked it.
    fn grow(&mut self, checked: &Checked, attempt: usize) -> Result<Option<Candidate>, Fault> {
        let Checked { mixture, quality, divergence, .. } = checked;
        let count = mixture.experts.len();
        let is_free = self.settings.experts.is_none() && self.settings.iterations.is_none();
        if !is_free
            || count >= MOST_EXPERTS
            || *divergence <= MIXTURE.grow_above.max(self.budget.noise())
        {
            return Ok(None);
        }
        let added = if *divergence > MIXTURE.double_above { count + 2 } else { count.div_ceil(2) };
        let experts = (count + added).min(MOST_EXPERTS);
        let (size, draws) = self.budget.growth(experts, quality.ess / self.batch.draws() as f64);
        if draws > 2 * self.batch.draws() {
            self.collect(Proposer::Experts(mixture, self.share), draws)?;
        }
        let key = self.stage.key().to(Purpose::Start).at(MOST_ROUNDS + attempt);
        // A mixture that is far too small has a few heavy weights, which would leave nothing to
        // grow on.
        let exponent = if *divergence > MIXTURE.temper_growth_above {
            self.batch.exponent_for(self.budget.ess_for(experts))
        } else {
            1.0
        };
        let Some(training) = self.training(exponent, size, experts, key) else {
            return Ok(None);
        };
        self.search(&training.in_frames_of(mixture), key, |search| search.larger(mixture, experts))
    }
}

impl Checked {
    /// By the divergence, which unlike the ESS is not swayed by one heavy draw.
    fn beats_prior(&self, prior_ess: f64) -> bool {
        self.quality.ess > 0.0 && libm::exp(-self.divergence) >= MIXTURE.least_of_prior * prior_ess
    }
}
