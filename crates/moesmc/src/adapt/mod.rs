//! Adapting a proposal: the settings, the general step, and what it produces.
//!
//! A [`Filter`](crate::Filter) adapts by itself, and takes an [`Adaptation`] only to overrule its
//! choices. [`Update`] is the same step standing alone, for any weighted sample and any kernel.

pub(crate) mod audit;
mod budget;
pub(crate) mod bytes;
mod kernel;
pub(crate) mod ladder;
pub(crate) mod learner;
pub(crate) mod noise;
pub(crate) mod proposal;
mod recentre;
#[cfg(feature = "serde")]
mod saved;
pub(crate) mod search;
pub(crate) mod settings;
pub(crate) mod student;
mod update;
pub(crate) mod warm;

pub use kernel::Kernel;
pub use moesmc_core::experts::{Family, Gaussian};
pub use proposal::{AdaptedProposal, Expert};
pub use settings::{Adaptation, Adjustment, Gates, StepSize};
pub use student::StudentT;
pub use update::{Moved, Update};
