//! What a model may offer beyond simulation.

use super::block::{Ancestors, Block, BlockMut, NOTHING, map_particles, score_particles};
use super::context::Context;
use crate::error::Error;
use moesmc_core::Rng;

/// An argument that only this crate can name, which keeps a trait's method to it.
#[derive(Clone, Copy, Debug)]
pub struct Internal;

/// The normalised log-densities of the laws that a [`Model`](crate::Model) samples from, with
/// respect to Lebesgue measure. A [`Guide`] and backward smoothing need them. With them, experts
/// propose the state, and not the noise behind it.
///
/// They may be asked about any finite state, and give −∞ outside the support. A density that
/// is not the sampler's biases the results: test yours with
/// [`check_density`](crate::check_density).
pub trait Density: Sync {
    /// The log-density of X₀.
    fn log_initial(&self, at: Context, state: &[f64]) -> f64;

    /// The log-density of X_k given X_{k−1} = `previous`.
    fn log_transition(&self, at: Context, previous: &[f64], state: &[f64]) -> f64;

    /// False if X₀ has no density, as when it is known. `log_initial` is then never called.
    fn covers_initial(&self) -> bool {
        true
    }

    /// Whether this crate derived it from the sampler's own description, so that it needs no audit.
    #[doc(hidden)]
    fn is_derived(&self, _: Internal) -> bool {
        false
    }

    /// [`Density::log_initial`] for a block.
    fn log_initial_block(&self, at: Context, states: Block, out: &mut [f64]) {
        score_particles([0, states.dim()], [NOTHING, states], out, |_, state| {
            self.log_initial(at, state)
        });
    }

    /// [`Density::log_transition`] for a block.
    fn log_transition_block(
        &self,
        at: Context,
        ancestors: Ancestors,
        states: Block,
        out: &mut [f64],
    ) {
        score_particles([states.dim(); 2], [ancestors.states(), states], out, |previous, state| {
            self.log_transition(at, previous, state)
        });
    }
}

/// Where the transition is centred. Experts and learned multipliers use it in place of the
/// previous state, which takes the dynamics' nonlinearity out of their fit.
///
/// An approximate mean costs efficiency, never correctness.
pub trait TransitionMean: Sync {
    /// Writes E\[X_k | X_{k−1} = `previous`\].
    fn mean(&self, at: Context, previous: &[f64], mean: &mut [f64]);

    /// [`TransitionMean::mean`] for a block.
    fn mean_block(&self, at: Context, previous: Block, means: &mut BlockMut) {
        map_particles([previous.dim(); 2], previous, means, |_, previous, mean| {
            self.mean(at, previous, mean)
        });
    }
}

/// A model's own proposal kernel r, for [`Proposal::Own`](crate::Proposal::Own).
pub trait Guide: Sync {
    /// Draws a state, and returns the normalised log-density of that draw. `previous` is `None`
    /// at the first step. The proposal must reach every state that has positive weight.
    fn propose(
        &self,
        at: Context,
        previous: Option<&[f64]>,
        observation: &[f64],
        rng: &mut Rng,
        state: &mut [f64],
    ) -> f64;
}

/// A model's own adjustment multipliers a, by which the auxiliary filter favours ancestors.
pub trait Multipliers: Sync {
    /// ln a(`previous`). The best is ln p(y_k | X_{k−1} = `previous`), and it may be −∞ only
    /// where that is.
    fn log_multiplier(&self, at: Context, previous: &[f64], observation: &[f64]) -> f64;
}

/// A sampler of observations, for [`Simulator`](crate::Simulator).
pub trait Observer: Sync {
    /// Draws Y_k given X_k = `state`.
    fn sample_observation(&self, at: Context, state: &[f64], rng: &mut Rng) -> Vec<f64>;
}

/// A model file, which takes a block through all the sub-steps of a gap in one call.
pub trait Crossing {
    /// `at` has the whole `gap`'s start and length. `prepare` is called before each sub-step.
    fn cross(
        &self,
        at: Context,
        gap: &dyn moesmc_lang::SubSteps,
        previous: Block,
        noise: (&mut Rng, &mut dyn FnMut(&mut Rng)),
        states: &mut BlockMut,
    );
}

/// A model file, compiled to explain a failed step. A move or a score that is not a number returns
/// the first line that is none either.
pub trait Lines {
    /// What each observation's law can give at all, where that is known.
    fn ranges(&self) -> &[Option<moesmc_lang::Range>];

    /// Makes one move from `previous`, or else the initial draw.
    fn draw(
        &self,
        at: Context,
        previous: Option<&[f64]>,
        rng: &mut Rng,
        state: &mut [f64],
    ) -> Option<Error>;

    /// Scores an observation.
    fn observe(&self, at: Context, state: &[f64], observed: &[f64]) -> Option<Error>;
}
