//! The optimal kernel of each example, in closed form or by quadrature. No particles are used.

use super::weights::Weights;
use crate::arguments::values::Example;
use std::f64::consts::{PI, SQRT_2};

/// Grid points along each axis.
const POINTS: usize = 700;

/// The normal density, given a variance.
fn normal(x: f64, mean: f64, variance: f64) -> f64 {
    libm::exp(-0.5 * (x - mean).powi(2) / variance) / (2.0 * PI * variance).sqrt()
}

fn isotropic(x: [f64; 2], mean: [f64; 2], variance: f64) -> f64 {
    normal(x[0], mean[0], variance) * normal(x[1], mean[1], variance)
}

/// An even mixture of isotropic normal laws.
fn mixture(x: [f64; 2], means: &[[f64; 2]], variance: f64) -> f64 {
    means.iter().map(|&mean| isotropic(x, mean, variance)).sum::<f64>() / means.len() as f64
}

/// The exact laws of one example's update.
pub struct Exact {
    example: Example,
    /// For bessel, a* at distances 0, `RADIUS_STEP`, … from the origin.
    by_radius: Vec<f64>,
}

const RADIUS_STEP: f64 = 0.01;

impl Exact {
    pub fn new(example: Example) -> Self {
        // ∫ N(x̃; x, I) N(1; ‖x̃‖, 0.01) dx̃ in polar coordinates, over six sd either side of the
        // ring.
        let ring = |distance: f64| {
            let cells = (0..48).flat_map(|i| {
                (0..64).map(move |k| {
                    (0.4 + 0.025 * (f64::from(i) + 0.5), PI * (f64::from(k) + 0.5) / 64.0)
                })
            });
            let integrand = |(r, angle): (f64, f64)| {
                r * normal(1.0, r, 0.01)
                    * isotropic([r * libm::cos(angle), r * libm::sin(angle)], [distance, 0.0], 1.0)
            };
            cells.map(integrand).sum::<f64>() * 0.025 * 2.0 * PI / 64.0
        };
        let radii = if example == Example::Bessel { 1200 } else { 0 };
        Self { example, by_radius: (0..radii).map(|k| ring(f64::from(k) * RADIUS_STEP)).collect() }
    }

    /// a*(x) = p(y | X_k = x): the weight of any draw from the optimal kernel at `x`.
    pub fn best_multiplier(&self, x: [f64; 2]) -> f64 {
        match self.example {
            Example::Switching => {
                mixture([1.0, 0.0], &[[x[0] + 1.0, x[1] + 1.0], [x[0] + 1.0, x[1] - 1.0]], 0.2)
            }
            Example::Tobit => 0.5 * libm::erfc(0.8 * (x[0] + x[1]) / (SQRT_2 * 4.1f64.sqrt())),
            Example::Bessel => {
                let place = libm::hypot(x[0], x[1]) / RADIUS_STEP;
                self.by_radius
                    .get(place as usize..place as usize + 2)
                    .map_or(0.0, |ends| ends[0] + place.fract() * (ends[1] - ends[0]))
            }
        }
    }

    /// The weights of the optimal kernel with a ≡ 1, under the ancestors' exact law.
    pub fn optimal(&self) -> Weights {
        let law = |x| match self.example {
            Example::Switching => mixture(x, &[[0.0, 1.0], [0.0, -1.0]], 0.1),
            Example::Bessel => isotropic(x, [0.7; 2], 0.5),
            Example::Tobit => isotropic(x, [1.0; 2], 10.0),
        };
        self.on_grid(|x| self.best_multiplier(x), law)
    }

    /// The weights of the prior kernel: `likelihood` under the exact predictive law.
    pub fn prior(&self, likelihood: impl Fn([f64; 2]) -> f64) -> Weights {
        let law = |x| match self.example {
            Example::Switching => {
                mixture(x, &[[1.0, 2.0], [1.0, 0.0], [1.0, 0.0], [1.0, -2.0]], 0.2)
            }
            Example::Bessel => isotropic(x, [0.7; 2], 1.5),
            Example::Tobit => isotropic(x, [0.8; 2], 8.4),
        };
        self.on_grid(likelihood, law)
    }

    fn on_grid(&self, weight: impl Fn([f64; 2]) -> f64, law: impl Fn([f64; 2]) -> f64) -> Weights {
        let reach = match self.example {
            Example::Switching => 5.0,
            Example::Bessel => 7.5,
            Example::Tobit => 19.0,
        };
        let at = |index: usize| reach * ((2 * index + 1) as f64 / POINTS as f64 - 1.0);
        Weights::with_shares(
            (0..POINTS * POINTS)
                .map(|index| [at(index % POINTS), at(index / POINTS)])
                .map(|x| (weight(x), law(x)))
                .collect(),
        )
    }
}
