//! Settling a step's proposal and multipliers.
//!
//! Everything here ends before the particles are drawn, and none of its draws becomes one. That
//! is what keeps the likelihood estimate unbiased.

use super::foresight::{is_worth_probing, probe};
use super::ledger::{Effort, Ledger, Scale};
use super::settings::{Proposal, Settings};
use super::step::Choice;
use crate::adapt::learner::ahead::NO_FLOOR;
use crate::adapt::learner::regress::{Ambition, Regressed};
use crate::adapt::learner::{Learner, Verdict, Workspace};
use crate::adapt::noise::Noise;
use crate::adapt::noise::target::with_target;
use crate::adapt::proposal::AdaptedProposal;
use crate::adapt::settings::Adjustment;
use crate::adapt::warm::{Lessons, WarmStart};
use crate::interface::transition::Transition;
use moesmc_core::experts::Multiplier;
use moesmc_engine::{Fault, Proposer, Stage, Tilt};
use std::borrow::Cow;

/// The relative ESS below which a step resamples, unless the settings give one. Beside a draw
/// from experts resampling is cheap, and multipliers work only through it.
const RESAMPLE_BELOW: f64 = 0.5;
const RESAMPLE_ADAPTED_BELOW: f64 = 0.95;
/// From this many particles up, the noise is surveyed at every row, and below it ever more rarely.
const ALWAYS_SURVEY_FROM: usize = 8192;
/// A regression is used if it leaves at most this share of the bootstrap's χ², and this much more.
const USEFUL_SHARE: f64 = 0.5;
const USEFUL_SLACK: f64 = 0.05;
/// Where every row must adapt, EM goes first if regressions have been leaving a χ² above this.
const SKIP_REGRESSION_ABOVE: f64 = 0.5;
/// A row is desperate if the bootstrap's χ² is above this share of N, and above this value.
const DESPERATE_SHARE: f64 = 0.3;
const DESPERATE_VARIANCE: f64 = 300.0;
/// A regression is so much cheaper that it comes at this many times less.
const CHEAPER: f64 = 6.0;
/// With more coordinates than this in all, EM could not afford the draws to better a regression.
const WIDEST_EM: usize = 24;

/// How many times 1 + χ² the multipliers may vary, and their floor beyond that, relative to their
/// mean.
const SURPRISE: f64 = 1.5;
const SURPRISED_FLOOR: f64 = 1.0;

/// A plan's multipliers are suspect if they leave less than this relative ESS. They are then capped
/// at this many times their mean, or lose their floor, if that raises the ESS by this factor.
const SUSPECT_ESS: f64 = 0.05;
const SAFE_CAP: f64 = 20.0;
const CLEAR_RISE: f64 = 4.0;

/// A step's proposal.
pub(super) struct Chosen<'p> {
    pub choice: Choice,
    pub guided: bool,
    /// Borrowed if it is a plan's.
    pub adapted: Option<Cow<'p, AdaptedProposal>>,
    /// Whether the model's own multipliers pick the ancestors.
    pub own_multipliers: bool,
    pub trial: Trial,
}

/// What learning was tried at a step, and what it showed.
#[derive(Default)]
pub(super) struct Trial {
    /// The bootstrap's χ², if any draws have shown it.
    pub bootstrap: Option<f64>,
    /// The χ² that each learner's proposal promised, in the order that they were tried.
    pub results: Vec<(Effort, f64)>,
    /// The learner whose proposal is used.
    pub used: Option<Effort>,
    pub iterations: usize,
    /// The time beside the stage's own, in the units of [`Stage::work`].
    pub work: f64,
    pub survey_work: f64,
    /// Whether adapting at every row was the best habit.
    pub is_habit: bool,
    pub lessons: Option<Lessons>,
    pub noise: Option<Noise>,
}

impl<'p> Chosen<'p> {
    pub fn planned(proposal: &'p AdaptedProposal) -> Self {
        Self { adapted: Some(Cow::Borrowed(proposal)), ..Self::plain(Choice::Planned) }
    }

    pub fn plain(choice: Choice) -> Self {
        Self {
            choice,
            guided: false,
            adapted: None,
            own_multipliers: false,
            trial: Trial::default(),
        }
    }

    /// Whether ancestors whose ω · a has this relative ESS are resampled.
    pub fn resamples(&self, settings: &Settings, selection_ess: f64) -> bool {
        let default =
            if self.choice == Choice::Experts { RESAMPLE_ADAPTED_BELOW } else { RESAMPLE_BELOW };
        let threshold = settings.resample_below.unwrap_or(default);
        threshold >= 1.0 || selection_ess < threshold
    }

    /// Whether it was free to learn multipliers and has none, so that light ancestors are not yet
    /// spared.
    pub fn may_spare(&self, settings: &Settings) -> bool {
        let learns = self.trial.used == Some(Effort::Mixture)
            && settings.adaptation.multipliers == Adjustment::Learned;
        learns && self.adapted.as_ref().is_some_and(|adapted| !adapted.has_multipliers())
    }

    pub fn experts(&self) -> usize {
        self.adapted.as_ref().map_or(0, |adapted| adapted.mixture.experts.len())
    }

    pub fn proposer(&self) -> Proposer<'_> {
        match &self.adapted {
            Some(adapted) => adapted.proposer(),
            None if self.guided => Proposer::Guide,
            None => Proposer::Prior,
        }
    }

    pub fn noise(&self) -> Option<Cow<'p, Noise>> {
        match self.adapted.as_ref()? {
            Cow::Borrowed(planned) => planned.noise.as_ref().map(Cow::Borrowed),
            Cow::Owned(learned) => learned.noise.clone().map(Cow::Owned),
        }
    }

    /// Tilts a stage that is aimed at its coordinates.
    ///
    /// True multipliers vary less than the bootstrap's weights do. Learned ones that vary far more
    /// have been carried to ancestors that their draws never showed, so they get a high floor.
    pub fn tilt(&mut self, stage: &mut Stage) -> Result<(), Fault> {
        let plain_ess = stage.selection_ess();
        if let Some(adapted) = &mut self.adapted {
            if self.choice == Choice::Planned {
                return tilt_ahead(adapted, stage);
            }
            adapted.tilt(stage, Tilt::Learned)?;
            let is_surprising =
                |seen: f64| plain_ess / stage.selection_ess() > SURPRISE * (1.0 + seen);
            if adapted.has_multipliers() && self.trial.bootstrap.is_some_and(is_surprising) {
                let floor = stage.log_mean_multiplier() + libm::log(SURPRISED_FLOOR);
                adapted.to_mut().multiplier.iter_mut().for_each(|it| it.floor = floor);
                adapted.tilt(stage, Tilt::Learned)?;
            }
        }
        if self.own_multipliers { stage.tilt(Tilt::Own) } else { Ok(()) }
    }
}

/// Tilts by a plan's multipliers. Their bounds can overrate a stray ancestor, far from all that
/// they were learned on, which would then take every offspring.
fn tilt_ahead(planned: &mut Cow<AdaptedProposal>, stage: &mut Stage) -> Result<(), Fault> {
    planned.tilt(stage, Tilt::Ahead)?;
    let ess = stage.selection_ess();
    if ess >= SUSPECT_ESS {
        return Ok(());
    }
    let remedies: [fn(&mut Multiplier); 2] = [
        |multiplier| multiplier.cap = multiplier.cap.min(libm::log(SAFE_CAP)).max(multiplier.floor),
        |multiplier| multiplier.floor = NO_FLOOR,
    ];
    for remedy in remedies {
        let mut mended = AdaptedProposal::clone(planned);
        mended.multiplier.iter_mut().for_each(remedy);
        mended.tilt(stage, Tilt::Ahead)?;
        if stage.selection_ess() >= CLEAR_RISE * ess {
            *planned = Cow::Owned(mended);
            return Ok(());
        }
    }
    planned.tilt(stage, Tilt::Ahead)
}

/// What choosing reads beside the stage.
pub(super) struct Chooser<'a> {
    pub settings: &'a Settings,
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

    fn adapt(mut self, stage: &mut Stage) -> Result<Chosen<'static>, Fault> {
        let effort = self.effort(stage)?;
        let noise = match effort {
            Effort::None => return Ok(self.settle(Choice::NotWorthAdapting, None)),
            _ if self.transition.has_density() => None,
            _ => Some(self.noise(stage)?),
        };
        if noise.as_ref().is_some_and(|noise| noise.dim() == 0) {
            return Ok(self.settle(Choice::NoNoise, None));
        }

        let (choice, proposal) = with_target(self.transition, noise.as_ref(), |target| {
            self.learn(&mut stage.aimed_at(target), effort)
        })?;
        self.trial.noise.clone_from(&noise);
        Ok(self.settle(choice, proposal.map(|proposal| proposal.in_noise(noise))))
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
            let has_failed = self.warm.lessons.is_rugged
                && self.ledger.typically_left(Effort::Regression) > SKIP_REGRESSION_ABOVE;
            return Ok(if has_failed && self.is_narrow() {
                Effort::Mixture
            } else {
                Effort::Regression
            });
        }
        if self.trial.bootstrap.is_none() && is_worth_probing(&self.ledger, self.scale.particles) {
            self.trial.bootstrap = Some(probe(stage, self.scale.particles)?);
        }
        self.trial.bootstrap.iter().for_each(|&seen| self.ledger.enter(seen, self.scale));
        let (habit, effort) = self.ledger.decide(self.trial.bootstrap, self.scale);
        self.trial.is_habit = habit != Effort::None;
        Ok(match effort {
            Effort::None if self.is_desperate(Effort::Regression) => Effort::Regression,
            Effort::Mixture if !self.is_narrow() || self.shuns_em() => Effort::Regression,
            Effort::Mixture if self.may_be_gaussian() => Effort::Regression,
            effort => effort,
        })
    }

    /// A fit meets wild parameters, where EM at every row would cost a thousand ordinary runs. Its
    /// plans bring the mixtures that it needs.
    fn shuns_em(&self) -> bool {
        self.settings.is_routine
            && !self.is_forced()
            && self.settings.adaptation.allows_regression()
    }

    /// Whether a regression may well be exact. EM could not match that, at any cost.
    fn may_be_gaussian(&self) -> bool {
        self.warm.lessons.was_exact || !self.ledger.has_tried_regression()
    }

    /// Whether EM may go first. Otherwise a regression is cheap beside it, and is always tried.
    fn is_narrow(&self) -> bool {
        2 * self.scale.dim <= WIDEST_EM
    }

    /// Whether the bootstrap would leave hardly a particle. The error then has no bound, and the
    /// filter may never find its way back, so cost does not count.
    fn is_desperate(&self, effort: Effort) -> bool {
        let limit = (DESPERATE_SHARE * self.scale.particles as f64).max(DESPERATE_VARIANCE);
        let limit = if effort == Effort::Regression { limit / CHEAPER } else { limit };
        self.trial.bootstrap.is_some_and(|seen| seen > limit)
    }

    fn noise(&mut self, stage: &Stage) -> Result<Noise, Fault> {
        let (transition, earlier) = (self.transition, self.warm.noise.as_ref());
        let is_due =
            transition.at.time.is_power_of_two() || self.scale.particles >= ALWAYS_SURVEY_FROM;
        if let Some(mut noise) = earlier.filter(|_| !is_due).cloned() {
            noise.fit_orders(transition);
            return Ok(noise);
        }
        self.trial.survey_work = Noise::survey_work(transition);
        Noise::survey(transition, stage.ancestors(), earlier, stage.key())
    }

    /// Tries the learners from `effort` up, for as long as they are worth it.
    fn learn(
        &mut self,
        stage: &mut Stage,
        effort: Effort,
    ) -> Result<(Choice, Option<AdaptedProposal>), Fault> {
        let mut best = None;
        if effort == Effort::Regression {
            let can_regress = self.settings.adaptation.allows_regression();
            let regressed = can_regress.then(|| self.regress(stage)).transpose()?;
            let is_good = regressed.as_ref().is_some_and(Regressed::is_good);
            let (bootstrap, found) = (self.bootstrap(stage)?, regressed.and_then(|it| it.found));
            let left = found.as_ref().map_or(bootstrap, |found| found.1.min(bootstrap));
            self.trial.results.push((Effort::Regression, left));
            self.ledger.enter_result(Effort::Regression, left, bootstrap);
            best =
                found.filter(|found| is_good || found.1 < USEFUL_SHARE * bootstrap + USEFUL_SLACK);

            let is_wide = stage.regressors() + stage.target().dim() > WIDEST_EM;
            let is_final = is_good || self.shuns_em() || (is_wide && best.is_some());
            let must_go_on = self.is_desperate(Effort::Mixture) && best.is_none() && !is_wide;
            if is_final
                || !(self.is_forced()
                    || must_go_on
                    || self.ledger.is_worth_a_mixture(left, bootstrap, self.scale))
            {
                return Ok(self.using(Effort::Regression, best, Choice::NotWorthAdapting));
            }
        }

        let (bootstrap, verdict) = (self.bootstrap(stage)?, self.learn_mixture(stage)?);
        let (found, failure) = match verdict {
            Verdict::Sound(proposal, variance) => (Some((proposal, variance)), Choice::FitNoBetter),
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

    fn using(
        &mut self,
        effort: Effort,
        found: Option<(AdaptedProposal, f64)>,
        otherwise: Choice,
    ) -> (Choice, Option<AdaptedProposal>) {
        self.trial.used = found.is_some().then_some(effort);
        found.map_or((otherwise, None), |(proposal, _)| (Choice::Experts, Some(proposal)))
    }

    /// The bootstrap's χ² at this row.
    fn bootstrap(&mut self, stage: &mut Stage) -> Result<f64, Fault> {
        if self.trial.bootstrap.is_none() {
            self.see(probe(&mut stage.aimed_at(self.transition), self.scale.particles)?);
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
        let is_thrifty =
            !self.is_forced() && self.ledger.affords_only_exact(self.trial.bootstrap, self.scale);
        let mut learner =
            Learner::new(stage, &self.settings.adaptation, self.workspace, self.scale.particles);
        let regressed = learner
            .regress(self.warm.lessons, if is_thrifty { Ambition::Exact } else { Ambition::Any })?;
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
