//! A prior at some values of the parameters that it reads, and the map that frees it of its bounds.

use super::Prior;
use moesmc_core::Rng;

/// A first step is this share of the interquartile range of this many draws from the prior.
const FIRST_STEP_SHARE: f64 = 0.2;
const FIRST_STEP_DRAWS: usize = 32;
/// On a log or logit scale it is at most this, however vague the prior.
const MOST_BOUNDED_STEP: f64 = 0.5;

pub(crate) struct Conditional<'a> {
    prior: &'a Prior,
    given: Vec<f64>,
    support: [f64; 2],
}

impl<'a> Conditional<'a> {
    pub(super) fn new(prior: &'a Prior, given: Vec<f64>) -> Self {
        Self { prior, support: prior.law.support(&given), given }
    }

    pub fn has_two_ends(&self) -> bool {
        self.support.iter().all(|end| end.is_finite())
    }

    /// The value at the unbounded coordinate `z`, and the prior's log-density of `z`.
    pub(super) fn at(&self, z: f64) -> (f64, f64) {
        let [low, high] = self.support;
        let (value, log_jacobian) = match self.support.map(f64::is_finite) {
            [true, true] => {
                let log_slope = -z.abs() - 2.0 * libm::log1p(libm::exp(-z.abs()));
                (low + (high - low) / (1.0 + libm::exp(-z)), libm::log(high - low) + log_slope)
            }
            [true, false] => (low + libm::exp(z), z),
            [false, true] => (high - libm::exp(z), z),
            [false, false] => (z, 0.0),
        };
        if low < value && value < high {
            (value, self.prior.law.log_density(&self.given, value) + log_jacobian)
        } else {
            (value, f64::NEG_INFINITY)
        }
    }

    /// The prior's density of a `value`.
    pub(super) fn density(&self, value: f64) -> f64 {
        let is_inside = self.support[0] < value && value < self.support[1];
        if is_inside { libm::exp(self.prior.law.log_density(&self.given, value)) } else { 0.0 }
    }

    /// The unbounded coordinate of `value`; not finite outside the support.
    fn coordinate(&self, value: f64) -> f64 {
        let [low, high] = self.support;
        match self.support.map(f64::is_finite) {
            [true, true] => libm::log(value - low) - libm::log(high - value),
            [true, false] => libm::log(value - low),
            [false, true] => libm::log(high - value),
            [false, false] => value,
        }
    }

    /// The unbounded coordinate of its own start, if it has one inside the support.
    pub fn own_coordinate(&self) -> Option<f64> {
        self.prior.start.map(|value| self.coordinate(value)).filter(|z| z.is_finite())
    }

    pub fn draw_coordinate(&self, rng: &mut Rng) -> f64 {
        self.coordinate(self.prior.law.sample(&self.given, rng))
    }

    /// A typical value of the unbounded coordinate, and a first step size for it.
    pub(super) fn centre_and_step(&self, rng: &mut Rng) -> (f64, f64) {
        let mut draws: Vec<f64> =
            (0..FIRST_STEP_DRAWS).map(|_| self.draw_coordinate(rng)).collect();
        draws.sort_by(f64::total_cmp);
        let quarter = FIRST_STEP_DRAWS / 4;
        let step = FIRST_STEP_SHARE * (draws[3 * quarter - 1] - draws[quarter]);
        let is_bounded = self.support.iter().any(|end| end.is_finite());
        let most = if is_bounded { MOST_BOUNDED_STEP } else { f64::MAX };
        (draws[2 * quarter], if step > 0.0 { step.min(most) } else { MOST_BOUNDED_STEP })
    }
}
