//! The proposal that a step is handed, and how it picks its ancestors.

use super::settings::Settings;
use super::step::Choice;
use crate::adapt::ladder::Effort;
use crate::adapt::learner::bounds::NO_FLOOR;
use crate::adapt::noise::Noise;
use crate::adapt::proposal::AdaptedProposal;
use crate::adapt::warm::Lessons;
use crate::tuning::tuning;
use moesmc_core::experts::Multiplier;
use moesmc_engine::{Fault, Proposer, Stage, Tilt};
use std::borrow::Cow;

tuning! {
    /// The floor of surprising multipliers is worth 1.8×. Without the remedies for a plan's, the
    /// smoother of a level shift warns.
    const PICKING;

    /// The relative ESS below which a step resamples, unless the settings give one. Beside a draw
    /// from experts resampling is cheap, and multipliers work only through it.
    resample_below: f64 = 0.5,
    resample_adapted_below: f64 = 0.95,
    /// The same for a plan, whose rows add so little χ² that resampling at each would cost a
    /// smoother its paths. It is worth 1.2× over the bootstrap's value.
    resample_planned_below: f64 = 0.8,

    /// How many times 1 + χ² the multipliers may vary, and their floor beyond that, relative to
    /// their mean.
    surprise: f64 = 1.5,
    surprised_floor: f64 = 1.0,

    /// A plan's multipliers are suspect if they leave less than this relative ESS. They are then
    /// capped at this many times their mean, or lose their floor, if that raises the ESS by this
    /// factor.
    suspect_ess: f64 = 0.05,
    safe_cap: f64 = 20.0,
    clear_rise: f64 = 4.0,
}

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
        let default = match self.choice {
            Choice::Experts => PICKING.resample_adapted_below,
            Choice::Planned => PICKING.resample_planned_below,
            _ => PICKING.resample_below,
        };
        let threshold = settings.resample_below.unwrap_or(default);
        threshold >= 1.0 || selection_ess < threshold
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
            adapted.tilt(stage)?;
            let is_surprising =
                |seen: f64| plain_ess / stage.selection_ess() > PICKING.surprise * (1.0 + seen);
            if adapted.has_multipliers() && self.trial.bootstrap.is_some_and(is_surprising) {
                let floor = stage.log_mean_multiplier() + libm::log(PICKING.surprised_floor);
                adapted.to_mut().multiplier.iter_mut().for_each(|it| it.floor = floor);
                adapted.tilt(stage)?;
            }
        }
        if self.own_multipliers { stage.tilt(Tilt::Own) } else { Ok(()) }
    }
}

/// Tilts by a plan's multipliers. Their bounds can overrate a stray ancestor, far from all that
/// they were learned on, which would then take every offspring.
fn tilt_ahead(planned: &mut Cow<AdaptedProposal>, stage: &mut Stage) -> Result<(), Fault> {
    planned.tilt(stage)?;
    let ess = stage.selection_ess();
    if ess >= PICKING.suspect_ess {
        return Ok(());
    }
    let remedies: [fn(&mut Multiplier); 2] = [
        |multiplier| {
            multiplier.cap = multiplier.cap.min(libm::log(PICKING.safe_cap)).max(multiplier.floor)
        },
        |multiplier| multiplier.floor = NO_FLOOR,
    ];
    for remedy in remedies {
        let mut mended = AdaptedProposal::clone(planned);
        mended.multiplier.iter_mut().for_each(remedy);
        mended.tilt(stage)?;
        if stage.selection_ess() >= PICKING.clear_rise * ess {
            *planned = Cow::Owned(mended);
            return Ok(());
        }
    }
    planned.tilt(stage)
}
