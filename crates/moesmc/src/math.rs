//! Functions and samplers for model authors, with the same bits on every CPU.
//!
//! The standard library's `exp` and `ln` call the platform's, whose last bit varies. These work on
//! slices, such as the coordinates of a [`Block`](crate::Block), and are vectorised.
//!
//! ```
//! use moesmc::{Rng, math};
//!
//! // Each of three groups recovers at its own rate.
//! let (ill, mut chances, mut recovered) = ([20.0, 300.0, 4e6], [-0.1, -0.2, -0.3], [0.0; 3]);
//! math::exp_m1(&mut chances);
//! math::binomial(&mut Rng::new(1), &ill, &chances.map(|chance| -chance), &mut recovered);
//! assert!((recovered[2] / 4e6 - 0.259).abs() < 0.002);
//! ```

use moesmc_core::kernels::elementary::ln_inline;
pub use moesmc_core::kernels::elementary::{exp, ln, ln_normal_cdf};
pub use moesmc_core::kernels::factorials::ln_gamma;
pub use moesmc_core::kernels::powers::{exp_m1, ln_1p, pow, tanh};
pub use moesmc_core::kernels::trigonometry::{acos, asin, atan, atan2, cos, sin, tan};
pub use moesmc_core::samplers::{bernoulli, binomial, gamma, poisson, von_mises};
use moesmc_core::special::HALF_LN_2PI;

/// The log-density at `x` of the normal law with this mean and standard deviation.
#[inline]
pub fn log_normal(x: f64, mean: f64, sd: f64) -> f64 {
    let z = (x - mean) / sd;
    -0.5 * z * z - ln_inline(sd) - HALF_LN_2PI
}
