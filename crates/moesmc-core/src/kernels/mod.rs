//! Vector kernels. Each gives the same bits at every SIMD level.

#[macro_use]
mod slices;

pub mod arithmetic;
pub mod elementary;
pub mod factorials;
pub mod linear;
pub mod powers;
pub mod quantile;
pub mod scan;
pub mod trigonometry;
pub mod weights;
