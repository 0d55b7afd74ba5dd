//! The trait that every model has.

use super::abilities::{
    Crossing, Density, Guide, Internal, Lines, Multipliers, Observer, TransitionMean,
};
use super::block::{Ancestors, Block, BlockMut, NOTHING, map_particles, score_particles};
use super::context::Context;
use super::description::Description;
use moesmc_core::Rng;

/// A state-space model, written for one particle at a time.
///
/// These four methods are enough to filter and to adapt. Further abilities are traits of their
/// own, which a model offers by returning `Some(self)`. The `_block` methods
/// are an optional fast lane, and must follow the same law as their plain twins.
///
/// ```
/// use moesmc::{Context, Filter, Model, Rng, Settings};
///
/// struct Walk;
///
/// impl Model for Walk {
///     fn dim(&self) -> usize {
///         1
///     }
///     fn sample_initial(&self, _: Context, rng: &mut Rng, x: &mut [f64]) {
///         x[0] = rng.normal();
///     }
///     fn sample_transition(&self, _: Context, previous: &[f64], rng: &mut Rng, x: &mut [f64]) {
///         x[0] = previous[0] + 0.5 * rng.normal();
///     }
///     fn log_likelihood(&self, _: Context, x: &[f64], y: &[f64]) -> f64 {
///         moesmc::math::log_normal(y[0], x[0], 1.0)
///     }
/// }
///
/// let mut filter = Filter::new(Walk, &Settings::new())?;
/// filter.step(&[1.0])?;
/// assert!((filter.particles().unwrap().mean()[0] - 0.5).abs() < 0.05);
/// # Ok::<(), moesmc::Error>(())
/// ```
pub trait Model: Send + Sync {
    /// The dimension of the state, at least 1.
    fn dim(&self) -> usize;

    /// Draws X₀, writing every coordinate of `state`.
    fn sample_initial(&self, at: Context, rng: &mut Rng, state: &mut [f64]);

    /// Draws X_k given X_{k−1} = `previous`, writing every coordinate of `state`. With a
    /// [`Timeline`](crate::Timeline), it draws one sub-step.
    fn sample_transition(&self, at: Context, previous: &[f64], rng: &mut Rng, state: &mut [f64]);

    /// ln g(y_k | X_k = `state`); −∞ where the observation is impossible.
    ///
    /// Missing values of `observation` are NaN, and the model leaves them out. It is not called
    /// when all are missing, nor at a state that the transition cannot reach.
    fn log_likelihood(&self, at: Context, state: &[f64], observation: &[f64]) -> f64;

    /// The densities of the initial law and the transition.
    fn density(&self) -> Option<&dyn Density> {
        None
    }

    /// The transition's mean, which experts then regress on.
    fn transition_mean(&self) -> Option<&dyn TransitionMean> {
        None
    }

    /// The model's own proposal.
    fn guide(&self) -> Option<&dyn Guide> {
        None
    }

    /// The model's own adjustment multipliers.
    fn multipliers(&self) -> Option<&dyn Multipliers> {
        None
    }

    /// A sampler of observations.
    fn observer(&self) -> Option<&dyn Observer> {
        None
    }

    /// The model's names and identity.
    fn describe(&self) -> Description {
        Description::default()
    }

    /// The time that one particle takes, relative to a vectorised Gaussian model of the same
    /// dimension. The dearer the model, the less adapting adds, and the sooner it is chosen.
    fn cost(&self) -> f64 {
        1.0
    }

    /// Whether the block-wise samplers make each draw by one call that fills a slice with a value
    /// for each particle, in order, as `rng.fill_normal(states.coordinate_mut(0))` does.
    ///
    /// A model that adapts in its noise then keeps its fast lane. Otherwise it is called one
    /// particle at a time at those steps. A false promise biases the results.
    fn draws_by_lane(&self) -> bool {
        false
    }

    /// Its own way through a gap.
    #[doc(hidden)]
    fn crossing(&self, _: Internal) -> Option<&dyn Crossing> {
        None
    }

    /// The lines of the file that it was built from.
    #[doc(hidden)]
    fn lines(&self, _: Internal) -> Option<Box<dyn Lines + '_>> {
        None
    }

    /// The model of each unit of a panel, if it only stands for those.
    #[doc(hidden)]
    fn units(&self, _: Internal) -> Option<&[Box<dyn Model>]> {
        None
    }

    /// [`Model::sample_initial`] for a block.
    fn sample_initial_block(&self, at: Context, rng: &mut Rng, states: &mut BlockMut) {
        map_particles([0, self.dim()], NOTHING, states, |_, _, state| {
            self.sample_initial(at, rng, state)
        });
    }

    /// [`Model::sample_transition`] for a block.
    fn sample_transition_block(
        &self,
        at: Context,
        ancestors: Ancestors,
        rng: &mut Rng,
        states: &mut BlockMut,
    ) {
        map_particles([self.dim(); 2], ancestors.states(), states, |_, previous, state| {
            self.sample_transition(at, previous, rng, state)
        });
    }

    /// [`Model::log_likelihood`] for a block.
    fn log_likelihood_block(
        &self,
        at: Context,
        states: Block,
        observation: &[f64],
        out: &mut [f64],
    ) {
        score_particles([0, self.dim()], [NOTHING, states], out, |_, state| {
            self.log_likelihood(at, state, observation)
        });
    }
}

/// Implements [`Model`] for a pointer to one.
macro_rules! through_pointer {
    ($Pointer:ty) => {
        impl<M: Model + ?Sized> Model for $Pointer {
            forward! {
                dim() -> usize;
                sample_initial(at: Context, rng: &mut Rng, state: &mut [f64]);
                sample_transition(at: Context, previous: &[f64], rng: &mut Rng, state: &mut [f64]);
                log_likelihood(at: Context, state: &[f64], observation: &[f64]) -> f64;
                density() -> Option<&dyn Density>;
                transition_mean() -> Option<&dyn TransitionMean>;
                guide() -> Option<&dyn Guide>;
                multipliers() -> Option<&dyn Multipliers>;
                observer() -> Option<&dyn Observer>;
                describe() -> Description;
                cost() -> f64;
                draws_by_lane() -> bool;
                crossing(internal: Internal) -> Option<&dyn Crossing>;
                lines(internal: Internal) -> Option<Box<dyn Lines + '_>>;
                units(internal: Internal) -> Option<&[Box<dyn Model>]>;
                sample_initial_block(at: Context, rng: &mut Rng, states: &mut BlockMut);
                sample_transition_block(
                    at: Context, ancestors: Ancestors, rng: &mut Rng, states: &mut BlockMut
                );
                log_likelihood_block(at: Context, states: Block, observed: &[f64], out: &mut [f64]);
            }
        }
    };
}

/// Implements each method by calling the one that is pointed to.
macro_rules! forward {
    ($($name:ident($($argument:ident: $Kind:ty),*) $(-> $Result:ty)?;)*) => {$(
        fn $name(&self, $($argument: $Kind),*) $(-> $Result)? {
            (**self).$name($($argument),*)
        }
    )*};
}

through_pointer!(&M);
through_pointer!(Box<M>);
through_pointer!(std::sync::Arc<M>);
