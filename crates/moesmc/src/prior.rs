//! Priors, and the maps that free a bounded parameter.

use crate::error::{Error, Result};
use moesmc_core::Rng;
use moesmc_lang::Law;

/// A first step is this share of the interquartile range of this many draws from the prior.
const FIRST_STEP_SHARE: f64 = 0.2;
const FIRST_STEP_DRAWS: usize = 32;
/// On a log or logit scale it is at most this, however vague the prior.
const MOST_BOUNDED_STEP: f64 = 0.5;

/// A named parameter and its prior.
#[derive(Clone, Debug)]
pub struct Prior {
    pub(crate) name: String,
    law: Law,
    text: String,
    start: Option<f64>,
}

impl std::fmt::Display for Prior {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}={}", self.name, self.text)
    }
}

impl Prior {
    /// From a continuous distribution as a model file writes it, such as `gamma(2, 0.5)`.
    pub fn new(name: impl Into<String>, distribution: &str) -> Result<Self> {
        let name = name.into();
        let refuse = |reason: &str| {
            Error::invalid(
                format!("the prior of {name},"),
                format!("'{distribution}', cannot be used: {reason}"),
            )
        };
        let law = Law::parse_prior(distribution).map_err(|problem| refuse(&problem.message))?;
        Ok(Self { name, law, text: distribution.trim().to_owned(), start: None })
    }

    /// A value to try as a start, beside draws from the prior. It helps when the prior is vague.
    #[must_use]
    pub fn start(self, value: f64) -> Self {
        Self { start: Some(value), ..self }
    }

    /// The parameter's name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The value at the unbounded coordinate `z`, and the prior's log-density of `z`.
    pub(crate) fn at(&self, z: f64) -> (f64, f64) {
        let [low, high] = self.law.support;
        let (value, log_jacobian) = match (low.is_finite(), high.is_finite()) {
            (true, true) => {
                let log_slope = -z.abs() - 2.0 * libm::log1p(libm::exp(-z.abs()));
                (low + (high - low) / (1.0 + libm::exp(-z)), libm::log(high - low) + log_slope)
            }
            (true, false) => (low + libm::exp(z), z),
            _ => (z, 0.0),
        };
        (
            value,
            if low < value && value < high {
                self.law.log_density(value) + log_jacobian
            } else {
                f64::NEG_INFINITY
            },
        )
    }

    /// The unbounded coordinate of `value`; not finite outside the support.
    pub(crate) fn coordinate(&self, value: f64) -> f64 {
        let [low, high] = self.law.support;
        match (low.is_finite(), high.is_finite()) {
            (true, true) => libm::log(value - low) - libm::log(high - value),
            (true, false) => libm::log(value - low),
            _ => value,
        }
    }

    /// The unbounded coordinate of its own start, if it has one inside the support.
    pub(crate) fn own_coordinate(&self) -> Option<f64> {
        self.start.map(|value| self.coordinate(value)).filter(|z| z.is_finite())
    }

    pub(crate) fn draw_coordinate(&self, rng: &mut Rng) -> f64 {
        self.coordinate(self.law.sample(rng))
    }

    /// A first step size for the unbounded coordinate.
    pub(crate) fn first_step(&self, rng: &mut Rng) -> f64 {
        let mut draws: Vec<f64> =
            (0..FIRST_STEP_DRAWS).map(|_| self.draw_coordinate(rng)).collect();
        draws.sort_by(f64::total_cmp);
        let quarter = FIRST_STEP_DRAWS / 4;
        let step = FIRST_STEP_SHARE * (draws[3 * quarter - 1] - draws[quarter]);
        let most = if self.law.support[0].is_finite() { MOST_BOUNDED_STEP } else { f64::MAX };
        if step > 0.0 { step.min(most) } else { MOST_BOUNDED_STEP }
    }
}
