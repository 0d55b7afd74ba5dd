//! The parameters of a mixture of experts.

use super::{Family, Frame};
use crate::linalg::{invert_lower, packed, triangle};
use std::sync::Arc;

/// One linear regression v = B (1, u) + L ε, in standardised units.
#[derive(Clone, Debug, PartialEq)]
pub struct Expert {
    regression: Vec<f64>,
    factor: Vec<f64>,
    /// Row d holds the coefficients of ε_d on (1, u, v₀ … v_d); the rows are packed end to end.
    whitening: Vec<f64>,
    log_determinant: f64,
}

impl Expert {
    /// From B (`dim` rows, intercept first) and L (packed lower triangle). `None` unless both are
    /// finite and L can be inverted.
    pub fn new(dim: usize, regression: Vec<f64>, factor: Vec<f64>) -> Option<Self> {
        let width = regression.len() / dim;
        let inverse = invert_lower(dim, &factor);
        let mut whitening = Vec::with_capacity(dim * width + triangle(dim));
        for d in 0..dim {
            let row = &inverse[triangle(d)..triangle(d + 1)];
            whitening.extend(
                (0..width)
                    .map(|k| -(0..=d).map(|e| row[e] * regression[e * width + k]).sum::<f64>()),
            );
            whitening.extend(row);
        }
        let log_determinant: f64 = (0..dim).map(|d| libm::log(factor[packed(d, d)])).sum();
        let finite =
            log_determinant.is_finite() && whitening.iter().chain(&factor).all(|x| x.is_finite());
        finite.then_some(Self { regression, factor, whitening, log_determinant })
    }

    /// B, row by row, each with its intercept first.
    pub fn regression(&self) -> &[f64] {
        &self.regression
    }

    /// L, as a packed lower triangle.
    pub fn factor(&self) -> &[f64] {
        &self.factor
    }

    pub(super) fn whitening(&self) -> &[f64] {
        &self.whitening
    }

    /// ln det L.
    pub(crate) fn log_determinant(&self) -> f64 {
        self.log_determinant
    }
}

/// r(x, x̃) = Σ_j α_j(x) ρ_j(x, x̃), the paper's proposal kernel.
#[derive(Clone, Debug)]
pub struct Mixture {
    /// The units of the regressors: the ancestor, or the transition's mean there.
    pub regressor_frame: Frame,
    /// The units of the new state.
    pub state_frame: Frame,
    /// The law of every expert.
    pub family: Arc<dyn Family>,
    /// At least one.
    pub experts: Vec<Expert>,
    /// β: α = softmax(β (1, u)), one row per expert. Constant weights have zero slopes.
    pub gate: Vec<f64>,
    /// The share η of draws whose expert is picked evenly, so the weights are (1 − η) α + η/d.
    ///
    /// A mode of little mass then still gets particles, in case it matters at a later step.
    pub even_share: f64,
}

impl Mixture {
    /// A mixture from stored values, if they make one. Each expert is a regression and a factor.
    pub fn checked(
        frames: [Frame; 2],
        family: Arc<dyn Family>,
        experts: Vec<(Vec<f64>, Vec<f64>)>,
        gate: Vec<f64>,
        even_share: f64,
    ) -> Option<Self> {
        let [regressor_frame, state_frame] = frames;
        let (width, dim) = (regressor_frame.dim() + 1, state_frame.dim());
        let expert = |(regression, factor): (Vec<f64>, Vec<f64>)| {
            (dim > 0 && regression.len() == dim * width && factor.len() == triangle(dim))
                .then(|| Expert::new(dim, regression, factor))?
        };
        let experts: Vec<Expert> = experts.into_iter().map(expert).collect::<Option<_>>()?;
        let gated = !experts.is_empty()
            && gate.len() == experts.len() * width
            && gate.iter().all(|x| x.is_finite());
        (gated && (0.0..1.0).contains(&even_share)).then_some(Self {
            regressor_frame,
            state_frame,
            family,
            experts,
            gate,
            even_share,
        })
    }

    /// The number of regressors.
    pub fn regressors(&self) -> usize {
        self.regressor_frame.dim()
    }

    /// The dimension of the new state.
    pub fn dim(&self) -> usize {
        self.state_frame.dim()
    }

    /// The number of free parameters of one expert with its gate.
    pub fn parameters_per_expert(regressors: usize, dim: usize) -> usize {
        (dim + 1) * (regressors + 1) + triangle(dim)
    }
}
