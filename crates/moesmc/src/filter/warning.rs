//! Signs that a filter's estimates may be wrong.

use super::step::{Choice, Run, Step};
use moesmc_engine::Cloud;
use std::fmt;

/// The ESS has collapsed when it is below this many particles and this share of them.
const FEW_PARTICLES: f64 = 20.0;
const LOW_SHARE: f64 = 0.25;
/// Below this share it has collapsed whatever their number.
const VANISHING_SHARE: f64 = 0.001;
/// A state has lost its diversity when this share of its variance is between lineages, of which
/// there are then under ten. Healthy filters of 1,000 particles or more stay below 0.45.
const INHERITED_SHARE: f64 = 0.55;
/// In a sorted cloud, it has when two particles share their value with this chance.
const REPEATED_SHARE: f64 = 0.1;

/// A reason to doubt a step. Its text gives the cause and the remedy.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Warning {
    /// A handful of particles carry the weight.
    Collapsed,
    /// A state's values are inherited from a handful of ancestors, however good the ESS looks. It
    /// happens to states that hardly move, and the filter may never find the right ones again.
    #[non_exhaustive]
    LostDiversity {
        /// The state's coordinate, from 0.
        state: usize,
    },
    /// No useful proposal could be learned, so the step drew from the transition.
    FellBack,
}

impl fmt::Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Warning::Collapsed => f.write_str(
                "the ESS collapsed, so the estimates from here on may be far off; check the \
                 observation against the model, or use more particles",
            ),
            Warning::LostDiversity { state } => write!(
                f,
                "the particles have lost their diversity in state {state}, so the estimates from \
                 here on may be far off; use more particles, or give that state more noise"
            ),
            Warning::FellBack => f.write_str("adaptation fell back to the bootstrap proposal"),
        }
    }
}

/// The state that rests most on a few lineages, if any does.
pub(super) fn impoverished_state(cloud: &Cloud, is_sorted: bool) -> Option<usize> {
    let share_of = if is_sorted { Cloud::repeated_share } else { Cloud::inherited_share };
    let lineages = cloud.lineages();
    let shares = (0..cloud.dim()).map(|d| (d, share_of(&lineages, d)));
    let (state, share) = shares.max_by(|a, b| a.1.total_cmp(&b.1))?;
    (share > if is_sorted { REPEATED_SHARE } else { INHERITED_SHARE }).then_some(state)
}

impl Step {
    /// The reasons to doubt this step, and the estimates after it.
    pub fn warnings(&self) -> impl Iterator<Item = Warning> + use<> {
        let particles = self.ess / self.relative_ess;
        let is_few = |ess: f64| {
            ess < FEW_PARTICLES.min(LOW_SHARE * particles) || ess < VANISHING_SHARE * particles
        };
        let collapsed = is_few(self.ess) || is_few(self.ancestor_ess);
        let fell_back = matches!(self.choice, Choice::FitFailed | Choice::FitNoBetter);
        let warnings = [
            collapsed.then_some(Warning::Collapsed),
            self.impoverished.map(|state| Warning::LostDiversity { state }),
            fell_back.then_some(Warning::FellBack),
        ];
        warnings.into_iter().flatten()
    }

    /// The first warning that puts its estimates in doubt. Falling back only costs accuracy.
    pub(crate) fn doubt(&self) -> Option<Warning> {
        self.warnings().find(|warning| *warning != Warning::FellBack)
    }
}

impl Run {
    /// Every step's warnings, each with its time step.
    pub fn warnings(&self) -> impl Iterator<Item = (usize, Warning)> {
        self.steps.iter().flat_map(|step| step.warnings().map(|warning| (step.time, warning)))
    }
}
