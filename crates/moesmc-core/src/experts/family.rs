//! The law of one expert.

use crate::random::Rng;
use crate::special::HALF_LN_2PI;
use std::fmt::Debug;

/// A scale mixture of normals: an expert draws x̃ = μ(x) + Σ^½ Z / √U, with Z standard normal.
///
/// The methods take the squared distance δ = (x̃ − μ)ᵀ Σ⁻¹ (x̃ − μ) and the dimension of x̃.
pub trait Family: Debug + Send + Sync {
    /// A name that tells this family, with its parameters, from any other. It is stored with
    /// saved proposals and checkpoints.
    fn name(&self) -> String;

    /// Draws the precision U > 0.
    fn sample_precision(&self, rng: &mut Rng) -> f64;

    /// The normalised log-density of Z / √U at a point whose squared length is δ.
    fn log_density(&self, dim: usize, squared_distance: f64) -> f64;

    /// u = E\[U | δ\], the weight of a draw in the M-step.
    fn expected_precision(&self, dim: usize, squared_distance: f64) -> f64;

    /// Replaces each δ by its log-density. Override it to share work between draws.
    fn log_densities(&self, dim: usize, squared_distances: &mut [f64]) {
        for value in squared_distances {
            *value = self.log_density(dim, *value);
        }
    }

    /// Whether U is always 1, which lets the engine skip every other method.
    fn is_gaussian(&self) -> bool {
        false
    }
}

/// Gaussian experts: U ≡ 1.
#[derive(Clone, Copy, Debug, Default)]
pub struct Gaussian;

impl Family for Gaussian {
    fn name(&self) -> String {
        "gaussian".into()
    }

    fn sample_precision(&self, _: &mut Rng) -> f64 {
        1.0
    }

    fn log_density(&self, dim: usize, squared_distance: f64) -> f64 {
        -(dim as f64) * HALF_LN_2PI - 0.5 * squared_distance
    }

    fn expected_precision(&self, _: usize, _: f64) -> f64 {
        1.0
    }

    fn is_gaussian(&self) -> bool {
        true
    }
}
