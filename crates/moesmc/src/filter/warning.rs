//! Signs that a filter's estimates may be wrong.

use super::step::{Choice, Run, Step};
use crate::tuning::tuning;
use std::fmt;

tuning! {
    /// The benchmark of warnings measures it.
    const COLLAPSE;

    /// The ESS has collapsed when it is below this many particles and this share of them.
    collapsed_below: f64 = 5.0,
    low_share: f64 = 0.25,
    /// A startling row lies far in their tail, and needs this many.
    startled_below: f64 = 12.0,
    /// Below this share it has collapsed whatever their number.
    vanishing_share: f64 = 0.001,
    /// Fewer than this are too few to learn from, though a result may still be sound.
    few_particles: f64 = 20.0,
}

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
    /// The particles foresaw none of the last few rows. They may be taking a new level for
    /// outliers, which no ESS shows, or the model may be wrong there.
    #[non_exhaustive]
    Surprised {
        /// The length of that run so far.
        rows: usize,
    },
    /// The model is random, and yet the particles have long been all on one path. An event too rare
    /// for any of them to have had may explain the data better.
    Alike,
    /// The uneven weights of all the steps so far add up to an error of about 1 in the
    /// log-likelihood. It is given once.
    Noisy,
    /// Adapted draws took the model where it fails, and were made again from the transition. That
    /// can bias the likelihood.
    Strayed,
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
            Warning::Surprised { rows } => write!(
                f,
                "{rows} rows running have surprised the model, so the estimates from here on may \
                 be far off; check them against the model, or look ahead with a plan"
            ),
            Warning::Alike => f.write_str(
                "the particles have long been all on one path, so they may have missed a rare \
                 event; use more particles",
            ),
            Warning::Noisy => f.write_str(
                "the log-likelihood's error has passed about 1; use more particles, or a plan",
            ),
            Warning::Strayed => f.write_str(
                "adapted draws took the model where it fails and were made again, which can bias \
                 the likelihood; keep the model in range, or use the bootstrap proposal",
            ),
        }
    }
}

impl Step {
    /// The reasons to doubt this step, and the estimates after it.
    pub fn warnings(&self) -> impl Iterator<Item = Warning> + use<> {
        let fell_back = matches!(self.choice, Choice::FitFailed | Choice::FitNoBetter);
        let least_ess = if self.doubts.is_startling {
            COLLAPSE.startled_below
        } else {
            COLLAPSE.collapsed_below
        };
        let warnings = [
            self.has_fewer_than(least_ess).then_some(Warning::Collapsed),
            self.doubts.lost_state.map(|state| Warning::LostDiversity { state }),
            self.doubts.surprising_rows.map(|rows| Warning::Surprised { rows }),
            self.doubts.has_stayed_alike.then_some(Warning::Alike),
            self.doubts.has_become_noisy.then_some(Warning::Noisy),
            self.doubts.has_strayed.then_some(Warning::Strayed),
            fell_back.then_some(Warning::FellBack),
        ];
        warnings.into_iter().flatten()
    }

    fn has_fewer_than(&self, count: f64) -> bool {
        let (particles, ess) = (self.ess / self.relative_ess, self.ess.min(self.ancestor_ess));
        ess < count.min(COLLAPSE.low_share * particles)
            || ess < COLLAPSE.vanishing_share * particles
    }

    /// Whether its particles, or their lineages, are too few to learn from.
    pub(crate) fn has_few_particles(&self) -> bool {
        self.has_fewer_than(COLLAPSE.few_particles) || self.doubts.has_few_lineages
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
