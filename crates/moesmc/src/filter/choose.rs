//! Settling a step's proposal and multipliers.
//!
//! Everything here ends before the particles are drawn, and none of its draws becomes one. That
//! is what keeps the likelihood estimate unbiased.

use super::chosen::{Chosen, Trial};
use super::foresight::{is_worth_probing, probe};
use super::ledger::{Ledger, Scale};
use super::settings::{Proposal, Settings};
use super::step::Choice;
use crate::adapt::ladder::{Effort, Ladder, Stakes};
use crate::adapt::learner::regress::{Ambition, Regressed};
use crate::adapt::learner::{Learner, Verdict, Workspace};
use crate::adapt::noise::Noise;
use crate::adapt::noise::coordinates::{Preference, Surveyed, noise_to_adapt};
use crate::adapt::noise::target::with_target;
use crate::adapt::proposal::AdaptedProposal;
use crate::adapt::settings::Adjustment;
use crate::adapt::warm::WarmStart;
use crate::interface::transition::Transition;
use crate::tuning::tuning;
use crate::twin::online::{self, Use};
use moesmc_engine::{Fault, Stage, Tilt};
use std::borrow::Cow;

tuning! {
    /// The online twin is worth 1.5×, surveying rarely 1.15×, and trying a regression first 1.3×.
    /// Ignoring the cost of a desperate row is worth up to 9× on the tracking models at N = 1000.
    const CHOICE;

    /// From this many particles up, the noise is surveyed at every row, and below it ever more
    /// rarely.
    always_survey_from: usize = 8192,
    /// A regression is used if it leaves at most this share of the bootstrap's χ², and this much
    /// more.
    useful_share: f64 = 0.5,
    useful_slack: f64 = 0.05,
    /// A row is desperate if the bootstrap's χ² is above this share of N, and above this value.
    desperate_share: f64 = 0.3,
    desperate_variance: f64 = 300.0,
    /// A regression is so much cheaper that it comes at this many times less.
    cheaper: f64 = 6.0,

    /// A Gaussian that leaves less χ² than this is not sought again, if both ways see the same
    /// coordinates.
    serving: f64 = 1.0,
}

/// A proposal, and about the χ² that it leaves.
type Found = Option<(AdaptedProposal, f64)>;

/// The number of regressors and coordinates, in this `noise` or in the state.
fn width(stage: &Stage, noise: Option<&Noise>) -> usize {
    stage.regressors() + noise.map_or(stage.target().dim(), Noise::dim)
}

/// What choosing reads beside the stage.
pub(super) struct Chooser<'a> {
    pub settings: &'a Settings,
    pub avoids_em: bool,
    pub transition: &'a Transition<'a>,
    pub warm: &'a WarmStart,
    /// A copy, which takes in what is seen of this row on the way.
    pub ledger: Ledger,
    pub scale: Scale,
    pub workspace: &'a mut Workspace,
    pub trial: Trial,
}

impl Chooser<'_> {
    pub fn choose(self, stage: &mut Stage) -> Result<Chosen<'static>, Fault> {
        let (transition, model) = (self.transition, self.transition.model);
        let picked =
            self.settings.adapt_at.as_ref().is_none_or(|steps| steps.contains(&transition.at.time));
        Ok(match &self.settings.proposal {
            Proposal::Bootstrap => Chosen::plain(Choice::Bootstrap),
            _ if transition.is_missing() => Chosen::plain(Choice::Unobserved),
            Proposal::Own => Chosen {
                guided: model.guide().is_some() && transition.has_density(),
                own_multipliers: model.multipliers().is_some() && !transition.is_first(),
                ..Chosen::plain(Choice::Own)
            },
            Proposal::Fixed(proposal) if !proposal.adapts_noise() && !transition.has_density() => {
                Chosen::plain(Choice::NoDensity)
            }
            Proposal::Fixed(proposal)
                if (proposal.mixture.regressors() == 0) == transition.is_first() =>
            {
                Chosen {
                    adapted: Some(Cow::Owned((**proposal).clone())),
                    ..Chosen::plain(Choice::Experts)
                }
            }
            Proposal::Auto | Proposal::Experts | Proposal::Planned(_) if picked => {
                self.adapt(stage)?
            }
            _ => Chosen::plain(Choice::Bootstrap),
        })
    }

    fn is_forced(&self) -> bool {
        matches!(self.settings.proposal, Proposal::Experts)
    }

    /// Whether only a Gaussian that is about exact would repay its cost at this row.
    fn is_thrifty(&self) -> bool {
        !self.is_forced() && self.ledger.affords_only_exact(self.trial.bootstrap, self.scale)
    }

    fn adapt(mut self, stage: &mut Stage) -> Result<Chosen<'static>, Fault> {
        let effort = self.effort(stage)?;
        if effort == Effort::None {
            return Ok(self.settle(Choice::NotWorthAdapting, None));
        }
        let transition = self.transition;
        let survey = || Ok(Surveyed::new(transition, self.noise(stage)?));
        let noise = noise_to_adapt(transition, Preference::State, survey)?;
        if noise.as_ref().is_some_and(|noise| noise.dim() == 0) {
            return Ok(self.settle(Choice::NoNoise, None));
        }

        self.trial.noise.clone_from(&noise);
        let (choice, proposal) = self.learn(stage, noise.as_ref(), effort)?;
        Ok(self.settle(choice, proposal))
    }

    fn settle(self, choice: Choice, adapted: Option<AdaptedProposal>) -> Chosen<'static> {
        let own_multipliers = adapted.is_some() && self.has_own_multipliers();
        Chosen {
            choice,
            guided: false,
            adapted: adapted.map(Cow::Owned),
            own_multipliers,
            trial: self.trial,
        }
    }

    fn has_own_multipliers(&self) -> bool {
        self.settings.adaptation.multipliers == Adjustment::Own && !self.transition.is_first()
    }

    /// The learner to try first.
    fn effort(&mut self, stage: &mut Stage) -> Result<Effort, Fault> {
        if self.is_forced() {
            return Ok(Effort::Regression);
        }
        if self.trial.bootstrap.is_none() && is_worth_probing(&self.ledger, self.scale.particles) {
            self.trial.bootstrap = Some(probe(stage, &self.ledger, self.scale.particles)?);
        }
        self.trial.bootstrap.iter().for_each(|&seen| self.ledger.enter(seen, self.scale));
        // The noise has yet to be surveyed, so the state stands for the coordinates.
        let guessed_width = 2 * self.scale.dim;
        Ok(match self.ledger.decide(self.trial.bootstrap, self.scale) {
            Effort::None if self.is_desperate(Effort::Regression) => Effort::Regression,
            effort => self.ladder().first(effort, guessed_width, self.may_be_gaussian()),
        })
    }

    fn ladder(&self) -> Ladder {
        Ladder::of_filter(&self.settings.adaptation, self.avoids_em && !self.is_forced())
    }

    /// Whether a regression may well be exact.
    fn may_be_gaussian(&self) -> bool {
        self.warm.lessons.was_exact || !self.ledger.has_tried_regression()
    }

    /// Whether the bootstrap would leave hardly a particle. The error then has no bound, and the
    /// filter may never find its way back, so cost does not count.
    fn is_desperate(&self, effort: Effort) -> bool {
        let limit =
            (CHOICE.desperate_share * self.scale.particles as f64).max(CHOICE.desperate_variance);
        let limit = if effort == Effort::Regression { limit / CHOICE.cheaper } else { limit };
        self.trial.bootstrap.is_some_and(|seen| seen > limit)
    }

    fn noise(&mut self, stage: &Stage) -> Result<Noise, Fault> {
        let (transition, earlier) = (self.transition, self.warm.noise.as_ref());
        let is_due = transition.at.time.is_power_of_two()
            || self.scale.particles >= CHOICE.always_survey_from;
        if let Some(mut noise) = earlier.filter(|_| !is_due).cloned() {
            noise.fit_orders(transition);
            return Ok(noise);
        }
        self.trial.survey_work = Noise::survey_work(transition);
        Noise::survey(transition, stage.ancestors(), earlier, stage.key())
    }

    /// Tries the learners from `effort` up, for as long as they are worth it. They work in this
    /// `noise`, or in the state without any.
    fn learn(
        &mut self,
        stage: &mut Stage,
        noise: Option<&Noise>,
        effort: Effort,
    ) -> Result<(Choice, Option<AdaptedProposal>), Fault> {
        let mut best = None;
        if effort == Effort::Regression {
            let ladder = self.ladder();
            let found = if ladder.may_regress() { self.gaussian(stage, noise)? } else { None };
            let bootstrap = self.bootstrap(stage)?;
            let left = found.as_ref().map_or(bootstrap, |found| found.1.min(bootstrap));
            self.trial.results.push((Effort::Regression, left));
            self.ledger.enter_result(Effort::Regression, left, bootstrap);
            let useful = CHOICE.useful_share * bootstrap + CHOICE.useful_slack;
            best = found.filter(|found| ladder.is_final(found.1) || found.1 < useful);

            let stakes = Stakes {
                repays: self.is_forced()
                    || self.ledger.is_worth_a_mixture(left, bootstrap, self.scale),
                is_desperate: self.is_desperate(Effort::Mixture),
            };
            if !ladder.goes_on_to_em(best.as_ref().map(|best| best.1), width(stage, noise), stakes)
            {
                return Ok(self.using(Effort::Regression, best, Choice::NotWorthAdapting));
            }
        }

        let bootstrap = self.bootstrap(stage)?;
        let verdict = self.aimed(stage, noise, Self::learn_mixture)?;
        let (found, failure) = match verdict {
            Verdict::Sound(proposal, variance) => {
                (Some((proposal.in_noise(noise.cloned()), variance)), Choice::FitNoBetter)
            }
            Verdict::NoBetter(_) => (None, Choice::FitNoBetter),
            Verdict::Failed => (None, Choice::FitFailed),
        };
        self.trial
            .results
            .push((Effort::Mixture, found.as_ref().map_or(bootstrap, |found| found.1)));
        Ok(match found.filter(|found| best.as_ref().is_none_or(|best| found.1 < best.1)) {
            None => self.using(Effort::Regression, best, failure),
            found => self.using(Effort::Mixture, found, failure),
        })
    }

    /// Does some `work` on the stage in the coordinates of `noise`.
    fn aimed<T>(
        &mut self,
        stage: &mut Stage,
        noise: Option<&Noise>,
        work: impl FnOnce(&mut Self, &mut Stage) -> T,
    ) -> T {
        with_target(self.transition, noise, |target| work(self, &mut stage.aimed_at(target)))
    }

    /// One Gaussian expert, or one for each outcome of the coins. The twin finds it for far less on
    /// a wide kernel, and takes logs where a cloud is too narrow to show that it should.
    fn gaussian(&mut self, stage: &mut Stage, noise: Option<&Noise>) -> Result<Found, Fault> {
        let has_coins = noise.is_some_and(|noise| noise.coins > 0);
        let is_wide = self.ladder().is_wide(width(stage, noise));
        let regress = |own: &mut Self, stage: &mut Stage| {
            let found = own.aimed(stage, noise, Self::regress)?.found;
            Ok::<_, Fault>(found.map(|(it, left)| (it.in_noise(noise.cloned()), left)))
        };
        if has_coins {
            return regress(self, stage);
        }
        let first = if is_wide { self.twin(stage, Use::Always)? } else { regress(self, stage)? };
        let ladder = self.ladder();
        let is_enough = |left: f64| {
            if is_wide || noise.is_some() { left < CHOICE.serving } else { ladder.is_final(left) }
        };
        if first.as_ref().is_some_and(|first| is_enough(first.1)) {
            return Ok(first);
        }
        let second = match (is_wide, noise) {
            (true, _) => regress(self, stage)?,
            (false, Some(_)) => self.twin(stage, Use::Always)?,
            (false, None) => self.twin(stage, Use::OnlyInLogs)?,
        };
        Ok([first, second].into_iter().flatten().min_by(|a, b| a.1.total_cmp(&b.1)))
    }

    fn twin(&mut self, stage: &mut Stage, wanted: Use) -> Result<Found, Fault> {
        let offer = online::offer(self.transition, stage.ancestors(), wanted)?;
        self.trial.work += offer.work;
        let is_affordable = |misfit: f64| !self.is_thrifty() || self.ladder().is_final(misfit);
        let Some((proposal, misfit)) = offer.found.filter(|found| is_affordable(found.1)) else {
            return Ok(None);
        };
        let adopted = self.aimed(stage, proposal.noise.clone().as_ref(), |own, stage| {
            Learner::new(stage, &own.settings.adaptation, own.workspace, own.scale.particles)
                .adopt(proposal, misfit)
        });
        match adopted {
            // Its draws can take a model where the model's own would not go.
            Err(Fault::Value(..) | Fault::Panic(..)) => Ok(None),
            adopted => adopted,
        }
    }

    fn using(
        &mut self,
        effort: Effort,
        found: Found,
        otherwise: Choice,
    ) -> (Choice, Option<AdaptedProposal>) {
        self.trial.used = found.is_some().then_some(effort);
        found.map_or((otherwise, None), |(proposal, _)| (Choice::Experts, Some(proposal)))
    }

    /// The bootstrap's χ² at this row.
    fn bootstrap(&mut self, stage: &mut Stage) -> Result<f64, Fault> {
        if self.trial.bootstrap.is_none() {
            let stage = &mut stage.aimed_at(self.transition);
            self.see(probe(stage, &self.ledger, self.scale.particles)?);
        }
        Ok(self.trial.bootstrap.unwrap_or_default())
    }

    fn see(&mut self, bootstrap: f64) {
        if self.trial.bootstrap.is_none() && bootstrap.is_finite() {
            self.trial.bootstrap = Some(bootstrap);
            self.ledger.enter(bootstrap, self.scale);
        }
    }

    fn regress(&mut self, stage: &mut Stage) -> Result<Regressed, Fault> {
        let ambition = if self.is_thrifty() { Ambition::Exact } else { Ambition::Any };
        let mut learner =
            Learner::new(stage, &self.settings.adaptation, self.workspace, self.scale.particles);
        let regressed = learner.regress(self.warm.lessons, ambition)?;
        self.trial.work += learner.work;
        self.trial.lessons = Some(regressed.lessons);
        self.see(regressed.prior_variance);
        Ok(regressed)
    }

    fn learn_mixture(&mut self, stage: &mut Stage) -> Result<Verdict, Fault> {
        let prior_ess = 1.0 / (1.0 + self.bootstrap(stage)?);
        if self.has_own_multipliers() {
            stage.tilt(Tilt::Own)?;
        }
        let mut learner =
            Learner::new(stage, &self.settings.adaptation, self.workspace, self.scale.particles);
        let verdict = learner.learn(prior_ess, self.warm, None)?;
        self.trial.work += learner.work;
        self.trial.iterations = learner.iterations;
        Ok(verdict)
    }
}
