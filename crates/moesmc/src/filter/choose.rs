//! Settling a step's proposal and multipliers.
//!
//! Everything here ends before the particles are drawn, and none of its draws becomes one. That
//! is what keeps the likelihood estimate unbiased.

use super::ledger::Ledger;
use crate::adapt::{AdaptedProposal, Adjustment, Learner, Verdict, WarmStart};
use crate::interface::Transition;
use crate::{Choice, Proposal, Settings};
use moesmc_core::learning::Batch;
use moesmc_core::strip::GROUP;
use moesmc_engine::{Fault, Proposer, Stage, Tilt};

/// The relative ESS below which a step resamples, unless the settings give one. Beside a draw
/// from experts resampling is cheap, and multipliers work only through it.
const RESAMPLE_BELOW: f64 = 0.5;
const RESAMPLE_ADAPTED_BELOW: f64 = 0.95;
/// A probe takes one draw for this many particles, which costs a few percent of a step.
const PARTICLES_PER_PROBE: usize = 64;
const LEAST_PROBE: usize = 64;
const MOST_PROBE: usize = 2048;
/// A probe with a lower ESS than this shows too little. It is made again, this much larger.
const TELLING_ESS: f64 = 3.0;
const SECOND_PROBE_FACTOR: usize = 4;
const LEAST_SECOND_PROBE: usize = 1024;

/// A step's proposal. The stage is already tilted for it.
pub(super) struct Chosen {
    pub choice: Choice,
    guided: bool,
    pub adapted: Option<AdaptedProposal>,
    pub iterations: usize,
    /// The time of the fit, if one was tried, in the units of [`Stage::work`].
    pub learning_work: Option<f64>,
}

impl Chosen {
    fn plain(choice: Choice) -> Self {
        Self { choice, guided: false, adapted: None, iterations: 0, learning_work: None }
    }

    /// Whether ancestors whose ω · a has this relative ESS are resampled.
    pub fn resamples(&self, settings: &Settings, selection_ess: f64) -> bool {
        let default = if self.adapted.is_some() { RESAMPLE_ADAPTED_BELOW } else { RESAMPLE_BELOW };
        let threshold = settings.resample_below.unwrap_or(default);
        threshold >= 1.0 || selection_ess < threshold
    }

    /// Whether it was free to learn multipliers and has none, so that light ancestors are not yet
    /// spared.
    pub fn may_spare(&self, settings: &Settings) -> bool {
        let learns =
            self.learning_work.is_some() && settings.adaptation.multipliers == Adjustment::Learned;
        learns && self.adapted.as_ref().is_some_and(|adapted| !adapted.has_multipliers())
    }

    pub fn proposer(&self) -> Proposer<'_> {
        match &self.adapted {
            Some(adapted) => adapted.proposer(),
            None if self.guided => Proposer::Guide,
            None => Proposer::Prior,
        }
    }
}

/// What choosing reads and writes beside the stage.
pub(super) struct Chooser<'a> {
    pub settings: &'a Settings,
    pub warm: &'a WarmStart,
    pub ledger: &'a mut Ledger,
    pub batch: &'a mut Batch,
}

impl Chooser<'_> {
    pub fn choose(self, stage: &mut Stage, transition: &Transition) -> Result<Chosen, Fault> {
        let picked =
            self.settings.adapt_at.as_ref().is_none_or(|steps| steps.contains(&transition.at.time));
        Ok(match &self.settings.proposal {
            Proposal::Bootstrap => Chosen::plain(Choice::Bootstrap),
            _ if transition.is_missing() => Chosen::plain(Choice::Unobserved),
            Proposal::Own => {
                if transition.model.multipliers().is_some() && !transition.is_first() {
                    stage.tilt(Tilt::Own)?;
                }
                Chosen {
                    guided: transition.model.guide().is_some() && transition.has_density(),
                    ..Chosen::plain(Choice::Own)
                }
            }
            _ if !transition.has_density() => Chosen::plain(Choice::NoDensity),
            Proposal::Fixed(proposal)
                if (proposal.mixture.regressors() == 0) == transition.is_first() =>
            {
                proposal.tilt(stage)?;
                Chosen { adapted: Some((**proposal).clone()), ..Chosen::plain(Choice::Experts) }
            }
            Proposal::Auto | Proposal::Experts if picked => self.adapt(stage, transition)?,
            _ => Chosen::plain(Choice::Bootstrap),
        })
    }

    fn adapt(self, stage: &mut Stage, transition: &Transition) -> Result<Chosen, Fault> {
        let Settings { particles, adaptation, proposal, .. } = self.settings;
        let prior_ess = probe(stage, *particles)?;
        if matches!(proposal, Proposal::Auto) && !self.ledger.decide(prior_ess, *particles) {
            return Ok(Chosen::plain(Choice::NotWorthAdapting));
        }
        if adaptation.multipliers == Adjustment::Own && !transition.is_first() {
            stage.tilt(Tilt::Own)?;
        }
        let mut learner = Learner::new(stage, adaptation, self.batch, *particles);
        let verdict = learner.learn(prior_ess, self.warm, None)?;
        let (iterations, work) = (learner.iterations, learner.work);
        let (choice, adapted) = match verdict {
            Verdict::Sound(proposal) => (Choice::Experts, Some(proposal)),
            Verdict::NoBetter(_) => (Choice::FitNoBetter, None),
            Verdict::Failed => (Choice::FitFailed, None),
        };
        if adapted.is_none() {
            stage.tilt(Tilt::None)?;
        }
        Ok(Chosen {
            choice,
            guided: false,
            adapted,
            iterations,
            learning_work: Some(work + stage.work()),
        })
    }
}

/// The relative ESS that the bootstrap proposal would have, from a few percent of its cost.
///
/// When only a few draws carry the weight the true figure may be far lower, so it looks again
/// with more, and gives 0 if that shows no more.
fn probe(stage: &mut Stage, particles: usize) -> Result<f64, Fault> {
    let first =
        (particles / PARTICLES_PER_PROBE).clamp(LEAST_PROBE, MOST_PROBE).next_multiple_of(GROUP);
    for draws in [first, (SECOND_PROBE_FACTOR * first).max(LEAST_SECOND_PROBE)] {
        let relative_ess = stage.probe(draws)?;
        if relative_ess * draws as f64 >= TELLING_ESS {
            return Ok(relative_ess);
        }
    }
    Ok(0.0)
}
