//! Vector samplers whose arguments differ by particle.
//!
//! Each is exact in law up to rounding, and gives the same bits at every SIMD level. Counts are
//! quantiles of one number each. For the other laws, a *method* makes one attempt for each lane of
//! a strip, and the lanes that it rejects are packed again until none is left.
//!
//! Under a [script](crate::script), a first attempt is made from the scripted noise.

mod angles;
mod coins;
mod counts;
mod expansion;
mod gamma;
mod inversion;
mod lanes;
mod smooth;

pub use angles::von_mises;
pub use coins::bernoulli;
pub use counts::{binomial, poisson};
pub use expansion::LARGEST_COUNT;
pub use gamma::{gamma, ln_of_gamma};
