//! The laws of the observations.

use super::{Columns, Sensor, each};
use crate::math::{exp, ln_normal_cdf, log_normal};
use moesmc_core::Rng;

/// Additive normal noise.
#[derive(Clone, Copy)]
pub struct Noise {
    pub sd: f64,
    half_precision: f64,
    log_peak: f64,
}

impl Noise {
    pub fn with_variance(variance: f64) -> Self {
        let sd = variance.sqrt();
        Self { sd, half_precision: 0.5 / variance, log_peak: log_normal(0.0, 0.0, sd) }
    }

    #[inline(always)]
    pub fn log_density(self, error: f64) -> f64 {
        self.log_peak - self.half_precision * error * error
    }

    fn add_to(self, value: f64, rng: &mut Rng) -> f64 {
        value + self.sd * rng.normal()
    }
}

/// Every coordinate, plus noise.
pub struct Direct(pub Noise);

impl Sensor for Direct {
    #[inline(always)]
    fn log_likelihood(&self, states: impl Columns, observation: &[f64], out: &mut [f64]) {
        let noise = self.0;
        out.fill(0.0);
        for (d, &y) in observation.iter().enumerate() {
            if !y.is_nan() {
                each(out, states.column(d), |sum, x| sum + noise.log_density(y - x));
            }
        }
    }

    fn sample(&self, state: &[f64], rng: &mut Rng) -> Vec<f64> {
        state.iter().map(|&x| self.0.add_to(x, rng)).collect()
    }
}

/// The distance from the origin of the plane, plus noise.
pub struct Range(pub Noise);

impl Sensor for Range {
    #[inline(always)]
    fn log_likelihood(&self, states: impl Columns, observation: &[f64], out: &mut [f64]) {
        let (noise, y) = (self.0, observation[0]);
        let (a, b) = (&states.column(0)[..out.len()], &states.column(1)[..out.len()]);
        for i in 0..out.len() {
            out[i] = noise.log_density(y - (a[i] * a[i] + b[i] * b[i]).sqrt());
        }
    }

    fn sample(&self, state: &[f64], rng: &mut Rng) -> Vec<f64> {
        vec![self.0.add_to(libm::hypot(state[0], state[1]), rng)]
    }
}

/// x₁ + x₂ plus noise, or 0 if that is negative.
pub struct CensoredSum(pub Noise);

impl Sensor for CensoredSum {
    #[inline(always)]
    fn log_likelihood(&self, states: impl Columns, observation: &[f64], out: &mut [f64]) {
        let (noise, y) = (self.0, observation[0]);
        out.copy_from_slice(states.column(0));
        if y > 0.0 {
            each(out, states.column(1), |a, b| noise.log_density(y - (a + b)));
        } else if y == 0.0 {
            let scale = -1.0 / noise.sd;
            each(out, states.column(1), |a, b| (a + b) * scale);
            ln_normal_cdf(out);
        } else {
            out.fill(f64::NEG_INFINITY);
        }
    }

    fn sample(&self, state: &[f64], rng: &mut Rng) -> Vec<f64> {
        vec![self.0.add_to(state[0] + state[1], rng).max(0.0)]
    }
}

/// x²/20, plus noise.
pub struct Square(pub Noise);

impl Sensor for Square {
    #[inline(always)]
    fn log_likelihood(&self, states: impl Columns, observation: &[f64], out: &mut [f64]) {
        let (noise, y) = (self.0, observation[0]);
        each(out, states.column(0), |_, x| noise.log_density(y - 0.05 * x * x));
    }

    fn sample(&self, state: &[f64], rng: &mut Rng) -> Vec<f64> {
        vec![self.0.add_to(0.05 * state[0] * state[0], rng)]
    }
}

/// Zero-mean noise of variance eˣ.
pub struct Volatility;

impl Sensor for Volatility {
    #[inline(always)]
    fn log_likelihood(&self, states: impl Columns, observation: &[f64], out: &mut [f64]) {
        // y² e⁻ˣ as one exponential, so that y = 0 never meets an overflow.
        let (log_square, log_peak) =
            (2.0 * libm::log(observation[0].abs()), log_normal(0.0, 0.0, 1.0));
        each(out, states.column(0), |_, x| log_square - x);
        exp(out);
        each(out, states.column(0), |ratio, x| log_peak - 0.5 * (x + ratio));
    }

    fn sample(&self, state: &[f64], rng: &mut Rng) -> Vec<f64> {
        vec![libm::exp(0.5 * state[0]) * rng.normal()]
    }
}
