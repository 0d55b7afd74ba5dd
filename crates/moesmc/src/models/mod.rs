//! The built-in models, written against the public interface alone.
//!
//! ```
//! let model = moesmc::models::build("local-level", &[("obs_var", 3.4)])?;
//! assert_eq!(model.dim(), 1);
//! # Ok::<(), moesmc::Error>(())
//! ```

pub(crate) mod catalogue;
mod means;
mod sensors;
mod switching;

pub use catalogue::{Entry, build, catalogue};

use crate::interface::abilities::Observer;
use crate::interface::additive::Dynamics;
use crate::interface::block::{Block, BlockMut};
use crate::interface::context::Context;
use crate::interface::description::Description;
use moesmc_core::Rng;

/// The mean of a transition, for any number of particles of one layout.
trait Mean: Send + Sync {
    /// The time that a particle of this model takes, as in [`crate::Model::cost`].
    fn cost(&self) -> f64 {
        1.0
    }

    fn apply(&self, time: usize, previous: impl Columns, means: &mut impl ColumnsMut);
}

/// The law of an observation given the state.
trait Sensor: Send + Sync {
    fn log_likelihood(&self, states: impl Columns, observation: &[f64], out: &mut [f64]);

    fn sample(&self, state: &[f64], rng: &mut Rng) -> Vec<f64>;

    /// The log-likelihood of a single particle.
    fn log_likelihood_of_one(&self, state: &[f64], observation: &[f64]) -> f64 {
        let mut out = [0.0];
        self.log_likelihood(state, observation, &mut out);
        out[0]
    }
}

/// A block, or one particle seen as a block of one, so that each formula is written once.
trait Columns: Copy {
    fn dim(&self) -> usize;
    fn column(&self, d: usize) -> &[f64];
}

trait ColumnsMut {
    fn column_mut(&mut self, d: usize) -> &mut [f64];
}

impl Columns for Block<'_> {
    #[inline(always)]
    fn dim(&self) -> usize {
        Block::dim(self)
    }

    #[inline(always)]
    fn column(&self, d: usize) -> &[f64] {
        self.coordinate(d)
    }
}

impl Columns for &[f64] {
    fn dim(&self) -> usize {
        self.len()
    }

    fn column(&self, d: usize) -> &[f64] {
        &self[d..=d]
    }
}

impl ColumnsMut for BlockMut<'_> {
    #[inline(always)]
    fn column_mut(&mut self, d: usize) -> &mut [f64] {
        self.coordinate_mut(d)
    }
}

impl ColumnsMut for &mut [f64] {
    fn column_mut(&mut self, d: usize) -> &mut [f64] {
        &mut self[d..=d]
    }
}

/// `out`ᵢ ← f(`out`ᵢ, `values`ᵢ).
#[inline(always)]
fn each(out: &mut [f64], values: &[f64], f: impl Fn(f64, f64) -> f64) {
    for i in 0..out.len().min(values.len()) {
        out[i] = f(out[i], values[i]);
    }
}

/// The dynamics of a model made of a mean and a sensor.
struct Parts<M, S> {
    mean: M,
    sensor: S,
    description: Description,
}

impl<M: Mean, S: Sensor> Dynamics for Parts<M, S> {
    fn mean(&self, at: Context, previous: &[f64], mut mean: &mut [f64]) {
        self.mean.apply(at.time, previous, &mut mean);
    }

    fn log_likelihood(&self, _: Context, state: &[f64], observation: &[f64]) -> f64 {
        self.sensor.log_likelihood_of_one(state, observation)
    }

    fn observer(&self) -> Option<&dyn Observer> {
        Some(self)
    }

    fn describe(&self) -> Description {
        self.description.clone()
    }

    fn cost(&self) -> f64 {
        self.mean.cost()
    }

    #[inline(always)]
    fn mean_block(&self, at: Context, previous: Block, means: &mut BlockMut) {
        self.mean.apply(at.time, previous, means);
    }

    #[inline(always)]
    fn log_likelihood_block(
        &self,
        _: Context,
        states: Block,
        observation: &[f64],
        out: &mut [f64],
    ) {
        self.sensor.log_likelihood(states, observation, out);
    }
}

impl<M: Mean, S: Sensor> Observer for Parts<M, S> {
    fn sample_observation(&self, _: Context, state: &[f64], rng: &mut Rng) -> Vec<f64> {
        self.sensor.sample(state, rng)
    }
}
