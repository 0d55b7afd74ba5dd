//! Adapting a proposal: the settings, the general step, and what it produces.
//!
//! A [`Filter`](crate::Filter) adapts by itself, and takes an [`Adaptation`] only to overrule its
//! choices. [`Update`] is the same step standing alone, for any weighted sample and any kernel.

pub(crate) mod audit;
mod budget;
mod kernel;
mod learner;
pub(crate) mod noise;
mod proposal;
mod recentre;
#[cfg(feature = "serde")]
mod saved;
mod search;
mod settings;
mod student;
mod update;

pub use kernel::Kernel;
pub use moesmc_core::experts::{Family, Gaussian};
pub use proposal::{AdaptedProposal, Expert};
pub use settings::{Adaptation, Adjustment, Gates, StepSize};
pub use student::StudentT;
pub use update::{Moved, Update};

pub(crate) use learner::{
    Ambition, Learner, Lessons, NO_FLOOR, Regressed, Revised, Verdict, Workspace,
};
pub(crate) use search::{WarmStart, imitate};
pub(crate) use settings::Draws;
