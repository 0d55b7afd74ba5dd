//! The proposal: a mixture of experts, and adjustment multipliers.
//!
//! Kernels here read a block as *joint rows* z = (1, u, v): a row of ones, the regressors u and
//! the new state v, each centred and scaled by its [`Frame`].

mod evaluate;
mod family;
mod frame;
mod mixture;
mod multiplier;

pub use evaluate::MixtureScratch;
pub use family::{Family, Gaussian};
pub use frame::Frame;
pub use mixture::{Expert, Mixture};
pub use multiplier::{Features, Multiplier};
