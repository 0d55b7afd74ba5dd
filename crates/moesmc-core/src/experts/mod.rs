//! The proposal: a mixture of experts, and adjustment multipliers.
//!
//! Kernels here read a block as *joint strips* z = (1, u, v): a strip of ones, the regressors u and
//! the new state v, each centred and scaled by its [`Frame`].

/// Runs a body on the regressors' strips and a dimension. Where both are 1 or both are 2, it is
/// compiled with those constants, and its loops unroll.
macro_rules! shaped {
    ($strips:expr, $size:expr, |$regressors:ident, $dim:pat_param| $body:expr) => {
        match (&$strips[..], $size) {
            ($regressors @ [_], 1) => {
                let ($regressors, $dim) = (&$regressors[..1], 1);
                $body
            }
            ($regressors @ [_, _], 2) => {
                let ($regressors, $dim) = (&$regressors[..2], 2);
                $body
            }
            ($regressors, $dim) => $body,
        }
    };
}

/// Writes a term for each vector `v` of a block to a strip, and adds it to a total.
macro_rules! add_terms {
    ($simd:ident, $len:ident, $strip:ident, $total:ident, |$v:ident| $term:expr) => {
        for $v in 0..vectors($len) {
            let term = $term;
            $strip.store($v, term);
            $total.store($v, $total.load($simd, $v) + term);
        }
    };
}

mod evaluate;
mod family;
mod frame;
mod gates;
mod mixture;
mod multiplier;
mod sample;

pub use evaluate::MixtureScratch;
pub use family::{Family, Gaussian};
pub use frame::Frame;
pub use mixture::{Expert, Mixture};
pub use multiplier::{Features, Multiplier, Term};
