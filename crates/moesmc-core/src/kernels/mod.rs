//! Vector kernels. Each gives the same bits at every SIMD level.

pub mod elementary;
pub mod linear;
pub mod scan;
pub mod weights;
