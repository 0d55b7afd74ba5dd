//! How a proposal is fitted.

use crate::error::{Result, require};
use moesmc_core::experts::{Family, Gaussian};
use moesmc_core::learning::Structure;
use std::sync::Arc;

/// The most experts in a mixture.
pub(crate) const MAX_EXPERTS: usize = 64;

/// The default ε. More bounds the weights more tightly, and wastes that share of the particles.
const DEFENSIVE_SHARE: f64 = 0.02;

const FREEST: Structure = Structure { logistic: true, pooled: false };

/// How experts are weighed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Gates {
    /// By a softmax of the ancestor: the paper's Algorithm 2.
    #[default]
    Logistic,
    /// By constants: the paper's Algorithm 1.
    Constant,
}

/// The step sizes λ_ℓ of online EM. The start counts as iteration 1, with λ = 1.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum StepSize {
    /// Each iteration counts by its ESS, and older ones are discounted.
    #[default]
    Auto,
    /// One value in (0, 1].
    Constant(f64),
    /// ℓ^−0.6.
    Decreasing,
}

/// The adjustment multipliers, which favour the ancestors that suit the next observation.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Adjustment {
    /// Fitted with the experts, and used where they help.
    #[default]
    Learned,
    /// a ≡ 1, as in the paper.
    None,
    /// The model's own [`Multipliers`](crate::Multipliers).
    Own,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Draws {
    Auto,
    Fixed { first: usize, each: usize },
    Share(f64),
}

/// Settings of the adaptation. Whatever is not set is chosen from the draws.
///
/// They are checked when they are used. Any setting but the multipliers and the defensive share
/// asks for the paper's EM at every adapted step, and never the cheaper regression.
///
/// ```
/// use moesmc::adapt::{Adaptation, Adjustment, StepSize};
///
/// // The paper's settings for its Bessel example.
/// let paper = Adaptation::new()
///     .experts(8)
///     .draws(1000, 200)
///     .iterations(30)
///     .step_size(StepSize::Constant(0.1))
///     .multipliers(Adjustment::None);
/// # let _ = paper;
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Adaptation {
    pub(crate) experts: Option<usize>,
    pub(crate) iterations: Option<usize>,
    pub(crate) draws: Draws,
    pub(crate) step_size: StepSize,
    pub(crate) structure: Structure,
    pub(crate) family: Arc<dyn Family>,
    pub(crate) defensive_share: Option<f64>,
    pub(crate) starts: Option<usize>,
    pub(crate) multipliers: Adjustment,
}

impl Default for Adaptation {
    fn default() -> Self {
        Self::new()
    }
}

impl Adaptation {
    /// Gaussian experts with logistic gates and learned multipliers.
    pub fn new() -> Self {
        Self {
            experts: None,
            iterations: None,
            draws: Draws::Auto,
            step_size: StepSize::Auto,
            structure: FREEST,
            family: Arc::new(Gaussian),
            defensive_share: None,
            starts: None,
            multipliers: Adjustment::Learned,
        }
    }

    /// The number of experts d, from 1 to 64. There are fewer only if the draws are fewer.
    pub fn experts(self, experts: usize) -> Self {
        Self { experts: Some(experts), ..self }
    }

    /// The number of EM iterations L after the start.
    pub fn iterations(self, iterations: usize) -> Self {
        Self { iterations: Some(iterations), ..self }
    }

    /// N₀ draws for the start (and for each round of tempering), and N_ℓ for each iteration.
    pub fn draws(self, first: usize, each: usize) -> Self {
        Self { draws: Draws::Fixed { first, each }, ..self }
    }

    /// Spreads `share` · N draws over the start and the iterations, the start taking three times
    /// as many as an iteration. All N particles are still drawn afterwards.
    pub fn draws_as_share(self, share: f64) -> Self {
        Self { draws: Draws::Share(share), ..self }
    }

    /// The step sizes.
    pub fn step_size(self, step_size: StepSize) -> Self {
        Self { step_size, ..self }
    }

    /// How experts are weighed.
    pub fn gates(mut self, gates: Gates) -> Self {
        self.structure.logistic = gates == Gates::Logistic;
        self
    }

    /// Whether all experts share one covariance.
    pub fn pooled_covariance(mut self, pooled: bool) -> Self {
        self.structure.pooled = pooled;
        self
    }

    /// The law of the experts.
    pub fn family(self, family: impl Family + 'static) -> Self {
        Self { family: Arc::new(family), ..self }
    }

    /// The share ε in [0, 1) of draws that come from the prior kernel.
    ///
    /// It is 0.02 by default, and bounds a weight by the likelihood over ε. A further ε/2 of the
    /// draws pick their expert evenly, whatever the gates say. At 0, a mode that the fit missed is
    /// lost without a sign.
    pub fn defensive_share(self, share: f64) -> Self {
        Self { defensive_share: Some(share), ..self }
    }

    /// How many random starts are compared for each number of experts that is tried.
    pub fn starts(self, starts: usize) -> Self {
        Self { starts: Some(starts), ..self }
    }

    /// The adjustment multipliers.
    pub fn multipliers(self, multipliers: Adjustment) -> Self {
        Self { multipliers, ..self }
    }

    /// Whether it leaves the learner free to use a regression in place of EM.
    pub(crate) fn allows_regression(&self) -> bool {
        let is_unset = (self.experts, self.iterations, self.starts) == (None, None, None);
        let is_default = (self.draws, self.step_size) == (Draws::Auto, StepSize::Auto);
        is_unset
            && is_default
            && self.structure == FREEST
            && self.family.is_gaussian()
            && self.multipliers != Adjustment::Own
    }

    /// The defensive share.
    pub(crate) fn share(&self) -> f64 {
        self.defensive_share.unwrap_or(DEFENSIVE_SHARE)
    }

    pub(crate) fn check(&self) -> Result<()> {
        let within = |value: Option<usize>, name, least, most: usize| {
            value.map_or(Ok(()), |value| {
                require(
                    (least..=most).contains(&value),
                    name,
                    &format!("from {least} to {most}"),
                    value,
                )
            })
        };
        within(self.experts, "the number of experts", 1, MAX_EXPERTS)?;
        within(self.starts, "the number of starts", 1, 1000)?;
        within(self.iterations, "the number of iterations", 0, 1_000_000)?;
        match self.draws {
            Draws::Auto => {}
            Draws::Fixed { first, each } => {
                within(Some(first), "the first number of draws", 1, 10_000_000)?;
                crate::sample::check_count("the number of draws per iteration", each)?;
            }
            Draws::Share(share) => require(
                share > 0.0 && share <= 1.0,
                "the share of draws",
                "above 0 and at most 1",
                share,
            )?,
        }
        if let StepSize::Constant(step) = self.step_size {
            require(step > 0.0 && step <= 1.0, "the step size", "above 0 and at most 1", step)?;
        }
        self.defensive_share.map_or(Ok(()), |share| {
            require(
                (0.0..1.0).contains(&share),
                "the defensive share",
                "at least 0 and below 1",
                share,
            )
        })
    }
}
