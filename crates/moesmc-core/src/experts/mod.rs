//! The proposal: a mixture of experts, and adjustment multipliers.
//!
//! Kernels here read a block as *joint strips* z = (1, u, v): a strip of ones, the regressors u and
//! the new state v, each centred and scaled by its [`Frame`].

/// Runs a body with constants for the small shapes (regressors, dimension), whose loops then unroll.
macro_rules! shaped {
    ($shape:expr, |$name:pat_param| $body:expr) => {
        match $shape {
            (1, 1) => {
                let $name = (1, 1);
                $body
            }
            (2, 2) => {
                let $name = (2, 2);
                $body
            }
            $name => $body,
        }
    };
}

mod evaluate;
mod family;
mod frame;
mod mixture;
mod multiplier;
mod sample;

pub use evaluate::MixtureScratch;
pub use family::{Family, Gaussian};
pub use frame::Frame;
pub use mixture::{Expert, Mixture};
pub use multiplier::{Features, Multiplier};
