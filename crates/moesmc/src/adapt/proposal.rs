//! A fitted proposal, to inspect and to use again.

use super::noise::Noise;
use crate::error::{Error, Result, require};
use crate::interface::transition::Transition;
use moesmc_core::Strip;
use moesmc_core::experts::{Mixture, MixtureScratch, Multiplier};
use moesmc_core::linalg::{dot, triangle};
use moesmc_engine::{Fault, Proposer, Stage, Target, Tilt};
use ndarray::{Array1, Array2};

/// A mixture of experts r(x, x̃) = Σ_j α_j(x) ρ_j(x, x̃), with its defensive share and any
/// learned multipliers.
///
/// Its methods take the *regressor* x: the model's transition mean at the ancestor if
/// [`regresses_on_mean`](Self::regresses_on_mean), and the ancestor itself otherwise. If it
/// [adapts the noise](Self::adapts_noise), x̃ is that noise, and a positive regressor may be in
/// logs.
///
/// With the `serde` feature it can be saved, in a versioned format, and used again through
/// [`Proposal::Fixed`](crate::Proposal::Fixed) or [`Update::propagate`](super::Update::propagate).
#[derive(Clone, Debug)]
pub struct AdaptedProposal {
    pub(crate) mixture: Mixture,
    pub(crate) share: f64,
    pub(crate) multiplier: Option<Multiplier>,
    pub(crate) on_means: bool,
    /// Its coordinates, unless they are the state's.
    pub(crate) noise: Option<Noise>,
}

/// One expert and its gate, in the model's units: x̃ = `intercept` + `slopes` · x + noise.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Expert {
    /// The mean of x̃ at x = 0.
    pub intercept: Array1<f64>,
    /// One row per coordinate of x̃, and one column per regressor.
    pub slopes: Array2<f64>,
    /// Σ: the covariance of a Gaussian expert, and the scale matrix of any other.
    pub covariance: Array2<f64>,
    /// The gate's logit at x = 0. The gates are the softmax of all experts' logits.
    pub gate_intercept: f64,
    /// The logit's slope in each regressor.
    pub gate_slopes: Array1<f64>,
}

/// A vector as a block of one particle.
fn as_strips(name: &str, values: &[f64], dim: usize) -> Result<Vec<Strip>> {
    require(
        values.len() == dim,
        &format!("the {name}'s dimension"),
        &dim.to_string(),
        values.len(),
    )?;
    values.iter().try_for_each(|value| {
        require(value.is_finite(), &format!("the {name}"), "finite", value)
    })?;
    Ok(values.iter().map(|&value| Strip([value; moesmc_core::BLOCK])).collect())
}

impl AdaptedProposal {
    /// The experts.
    pub fn experts(&self) -> Vec<Expert> {
        let Mixture { regressor_frame: from, state_frame: to, experts, gate, .. } = &self.mixture;
        let (regressors, dim) = (from.dim(), to.dim());
        // An affine function of the standardised regressors, in the model's units.
        let unscale = |row: &[f64]| {
            let slopes: Vec<f64> =
                row[1..].iter().zip(&from.scale).map(|(slope, scale)| slope / scale).collect();
            (row[0] - dot(&slopes, &from.centre), slopes)
        };
        let describe = |(expert, gate): (&moesmc_core::experts::Expert, &[f64])| {
            let rows: Vec<_> =
                expert.regression().chunks_exact(regressors + 1).map(unscale).collect();
            let factor = |d: usize| &expert.factor()[triangle(d)..][..=d];
            let (gate_intercept, gate_slopes) = unscale(gate);
            Expert {
                intercept: (0..dim).map(|d| to.centre[d] + to.scale[d] * rows[d].0).collect(),
                slopes: Array2::from_shape_fn((dim, regressors), |(d, k)| {
                    to.scale[d] * rows[d].1[k]
                }),
                covariance: Array2::from_shape_fn((dim, dim), |(a, b)| {
                    to.scale[a] * to.scale[b] * dot(factor(a), factor(b))
                }),
                gate_intercept,
                gate_slopes: gate_slopes.into(),
            }
        };
        experts.iter().zip(gate.chunks_exact(regressors + 1)).map(describe).collect()
    }

    /// The [name](super::Family::name) of the experts' family.
    pub fn family_name(&self) -> String {
        self.mixture.family.name()
    }

    /// The share ε of draws that come from the prior kernel and not from the experts.
    pub fn defensive_share(&self) -> f64 {
        self.share
    }

    /// Whether the regressor is the model's transition mean.
    pub fn regresses_on_mean(&self) -> bool {
        self.on_means
    }

    /// Whether it proposes the noise of the model's draws, and not the state.
    pub fn adapts_noise(&self) -> bool {
        self.noise.is_some()
    }

    /// Whether it has learned multipliers.
    pub fn has_multipliers(&self) -> bool {
        self.multiplier.is_some()
    }

    /// ln r(`regressor`, `state`) of the experts alone, without the defensive share.
    pub fn log_density(&self, regressor: &[f64], state: &[f64]) -> Result<f64> {
        let (mixture, mut scratch) = (&self.mixture, MixtureScratch::default());
        let mut joint = vec![Strip::ONE; 1 + mixture.regressors() + mixture.dim()];
        mixture.regressor_frame.standardise(
            &as_strips("regressor", regressor, mixture.regressors())?,
            1,
            &mut joint[1..],
        );
        mixture.state_frame.standardise(
            &as_strips("state", state, mixture.dim())?,
            1,
            &mut joint[1 + regressor.len()..],
        );
        mixture.open_gates(&joint, 1, &mut scratch);
        mixture.evaluate(&joint, 1, &mut scratch);
        Ok(scratch.log_density[0])
    }

    /// ln a(`regressor`), which is 0 without learned multipliers.
    pub fn log_multiplier(&self, regressor: &[f64]) -> Result<f64> {
        let (strips, mut out) =
            (as_strips("regressor", regressor, self.mixture.regressors())?, Strip::ZERO);
        if let Some(multiplier) = &self.multiplier {
            multiplier.evaluate(&strips, 1, &mut Vec::new(), &mut out);
        }
        Ok(out[0])
    }

    /// The same, learned in the coordinates of `noise` if there is any.
    pub(crate) fn in_noise(self, noise: Option<Noise>) -> Self {
        Self {
            on_means: noise.as_ref().map_or(self.on_means, |noise| noise.centred),
            noise,
            ..self
        }
    }

    pub(crate) fn proposer(&self) -> Proposer<'_> {
        Proposer::Experts(&self.mixture, self.share)
    }

    /// Fails unless the proposal was fitted to a problem of this shape.
    pub(crate) fn check_shape(&self, regressors: usize, dim: usize, on_means: bool) -> Result<()> {
        let describe = |(regressors, dim, on_means)| {
            format!(
                "{} of dimension {regressors} to states of dimension {dim}",
                if on_means { "transition means" } else { "ancestors" }
            )
        };
        // A proposal in noise brings its own coordinates.
        let (dim, on_means) =
            if self.adapts_noise() { (self.mixture.dim(), self.on_means) } else { (dim, on_means) };
        let (own, wanted) = (
            (self.mixture.regressors(), self.mixture.dim(), self.on_means),
            (regressors, dim, on_means),
        );
        if own == wanted {
            Ok(())
        } else {
            Err(Error::invalid(
                "the proposal",
                format!("maps {}, but this step maps {}", describe(own), describe(wanted)),
            ))
        }
    }

    /// Whether it can propose for `transition`.
    pub(crate) fn suits(&self, transition: &Transition) -> bool {
        let is_first = self.mixture.regressors() == 0;
        is_first == transition.is_first()
            && (self.adapts_noise()
                || (transition.has_density() && transition.has_means() == self.on_means))
    }

    /// Tilts `stage` by the learned multipliers, if there are any.
    pub(crate) fn tilt(&self, stage: &mut Stage) -> Result<(), Fault> {
        stage.store_means()?;
        self.multiplier.as_ref().map_or(Ok(()), |multiplier| stage.tilt(Tilt::Learned(multiplier)))
    }
}
