//! The maths of moesmc, without threads.
//!
//! **Internal:** any release may change this crate. Depend on `moesmc` instead.

#[macro_use]
pub mod simd;

pub mod experts;
pub mod fitting;
pub mod hash;
pub mod kernels;
pub mod linalg;
pub mod random;
pub mod row;
pub mod special;

pub use random::Rng;
pub use row::{BLOCK, Row};
