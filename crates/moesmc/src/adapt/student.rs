//! Student-t experts.

use crate::error::{Result, require};
use moesmc_core::Rng;
use moesmc_core::experts::Family;
use moesmc_core::random::gamma_draw;
use std::f64::consts::PI;

/// Student-t experts, whose heavy tails bound the weights at some cost in fit.
///
/// The precision U is gamma, with shape and rate both ν/2.
#[derive(Clone, Copy, Debug)]
pub struct StudentT {
    degrees: f64,
}

impl StudentT {
    /// With ν degrees of freedom, from 1 to 10⁶.
    pub fn new(degrees_of_freedom: f64) -> Result<Self> {
        require(
            (1.0..=1e6).contains(&degrees_of_freedom),
            "the degrees of freedom",
            "from 1 to 1e6",
            degrees_of_freedom,
        )?;
        Ok(Self { degrees: degrees_of_freedom })
    }
}

impl Family for StudentT {
    fn name(&self) -> String {
        format!("student-t({})", self.degrees)
    }

    fn sample_precision(&self, rng: &mut Rng) -> f64 {
        gamma_draw(rng, 0.5 * self.degrees) / (0.5 * self.degrees)
    }

    fn log_density(&self, dim: usize, squared_distance: f64) -> f64 {
        let mut value = [squared_distance];
        self.log_densities(dim, &mut value);
        value[0]
    }

    fn expected_precision(&self, dim: usize, squared_distance: f64) -> f64 {
        (self.degrees + dim as f64) / (self.degrees + squared_distance)
    }

    fn log_densities(&self, dim: usize, values: &mut [f64]) {
        let (nu, half_dim) = (self.degrees, 0.5 * dim as f64);
        let power = 0.5 * nu + half_dim;
        let constant = libm::lgamma(power) - libm::lgamma(0.5 * nu) - half_dim * libm::log(nu * PI);
        values.iter_mut().for_each(|value| *value = 1.0 + *value / nu);
        crate::math::ln(values);
        values.iter_mut().for_each(|value| *value = constant - power * *value);
    }
}
