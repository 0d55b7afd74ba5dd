//! Functions for model authors, with the same bits on every CPU.
//!
//! The standard library's `exp` and `ln` call the platform's, whose last bit varies.

use moesmc_core::kernels::elementary::ln_inline;
pub use moesmc_core::kernels::elementary::{exp, ln, ln_normal_cdf};
use moesmc_core::special::HALF_LN_2PI;

/// The log-density at `x` of the normal law with this mean and standard deviation.
#[inline]
pub fn log_normal(x: f64, mean: f64, sd: f64) -> f64 {
    let z = (x - mean) / sd;
    -0.5 * z * z - ln_inline(sd) - HALF_LN_2PI
}
