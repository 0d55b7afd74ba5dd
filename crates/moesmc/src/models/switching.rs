//! The paper's first example, whose transition is a mixture of two Gaussians.

use super::sensors::{Direct, Noise};
use super::{Columns, ColumnsMut, Sensor, each};
use crate::interface::abilities::{Density, Observer};
use crate::interface::block::{Ancestors, Block, BlockMut};
use crate::interface::context::Context;
use crate::interface::description::Description;
use crate::interface::model::Model;
use crate::math::{exp, ln};
use moesmc_core::Rng;

/// Each state is its predecessor plus (1, ±1) plus noise. The first is (0, ±1) plus noise.
pub struct Switching {
    pub initial: Noise,
    pub noise: Noise,
    pub sensor: Direct,
    pub description: Description,
}

impl Switching {
    fn draw(&self, previous: Option<impl Columns>, rng: &mut Rng, states: &mut impl ColumnsMut) {
        let (sd, drift) =
            if previous.is_some() { (self.noise.sd, 1.0) } else { (self.initial.sd, 0.0) };
        let mut coins = [0.0; Block::CAPACITY];
        rng.fill_uniform(&mut coins[..states.column_mut(0).len()]);
        for d in 0..2 {
            let out = states.column_mut(d);
            rng.fill_normal(out);
            each(out, &coins, |z, coin| {
                sd * z + if d == 0 { drift } else { 1f64.copysign(coin - 0.5) }
            });
            if let Some(previous) = previous {
                each(out, previous.column(d), |step, x| x + step);
            }
        }
    }

    fn log_density<C: Columns>(&self, previous: Option<C>, states: C, out: &mut [f64]) {
        let (noise, drift) =
            if previous.is_some() { (self.noise, 1.0) } else { (self.initial, 0.0) };
        let step = |d: usize, out: &mut [f64]| {
            out.copy_from_slice(states.column(d));
            if let Some(previous) = previous {
                each(out, previous.column(d), |new, old| new - old);
            }
        };
        let rise = &mut [0.0; Block::CAPACITY][..out.len()];
        step(1, rise);
        // The farther branch has exp(−2|rise|/variance) times the density of the nearer one.
        let slope = -2.0 / (noise.sd * noise.sd);
        each(out, rise, |_, rise| slope * rise.abs());
        exp(out);
        out.iter_mut().for_each(|ratio| *ratio = 0.5 * (1.0 + *ratio));
        ln(out);
        each(out, rise, |log, rise| log + noise.log_density(rise.abs() - 1.0));
        step(0, rise);
        each(out, rise, |log, run| log + noise.log_density(run - drift));
    }
}

impl Model for Switching {
    fn dim(&self) -> usize {
        2
    }

    fn sample_initial(&self, _: Context, rng: &mut Rng, mut state: &mut [f64]) {
        self.draw(None::<&[f64]>, rng, &mut state);
    }

    fn sample_transition(
        &self,
        _: Context,
        previous: &[f64],
        rng: &mut Rng,
        mut state: &mut [f64],
    ) {
        self.draw(Some(previous), rng, &mut state);
    }

    fn log_likelihood(&self, _: Context, state: &[f64], observation: &[f64]) -> f64 {
        self.sensor.log_likelihood_of_one(state, observation)
    }

    fn density(&self) -> Option<&dyn Density> {
        Some(self)
    }

    fn observer(&self) -> Option<&dyn Observer> {
        Some(self)
    }

    fn describe(&self) -> Description {
        self.description.clone()
    }

    fn sample_initial_block(&self, _: Context, rng: &mut Rng, states: &mut BlockMut) {
        self.draw(None::<Block>, rng, states);
    }

    fn sample_transition_block(
        &self,
        _: Context,
        ancestors: Ancestors,
        rng: &mut Rng,
        states: &mut BlockMut,
    ) {
        self.draw(Some(ancestors.states()), rng, states);
    }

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

impl Density for Switching {
    fn log_initial(&self, _: Context, state: &[f64]) -> f64 {
        let mut out = [0.0];
        self.log_density(None, state, &mut out);
        out[0]
    }

    fn log_transition(&self, _: Context, previous: &[f64], state: &[f64]) -> f64 {
        let mut out = [0.0];
        self.log_density(Some(previous), state, &mut out);
        out[0]
    }

    fn log_initial_block(&self, _: Context, states: Block, out: &mut [f64]) {
        self.log_density(None, states, out);
    }

    fn log_transition_block(
        &self,
        _: Context,
        ancestors: Ancestors,
        states: Block,
        out: &mut [f64],
    ) {
        self.log_density(Some(ancestors.states()), states, out);
    }
}

impl Observer for Switching {
    fn sample_observation(&self, _: Context, state: &[f64], rng: &mut Rng) -> Vec<f64> {
        self.sensor.sample(state, rng)
    }
}
