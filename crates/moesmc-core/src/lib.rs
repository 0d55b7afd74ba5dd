//! The maths of moesmc, without threads.
//!
//! **Internal:** any release may change this crate. Depend on `moesmc` instead.

#[macro_use]
pub mod simd;

pub mod codec;
pub mod experts;
pub mod hash;
pub mod kernels;
pub mod lattice;
pub mod learning;
pub mod linalg;
pub mod order;
pub mod random;
pub mod samplers;
pub mod script;
pub mod special;
pub mod strip;
pub mod tails;
pub mod wire;

pub use random::Rng;
pub use strip::{BLOCK, Strip};
