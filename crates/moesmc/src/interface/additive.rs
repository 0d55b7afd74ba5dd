//! Models whose transition is a mean plus Gaussian noise.

use super::abilities::{Density, Guide, Internal, Multipliers, Observer, TransitionMean};
use super::block::{
    Ancestors, Block, BlockMut, NOTHING, map_particles, score_particles, with_particles,
    with_strips,
};
use super::context::Context;
use super::description::Description;
use super::model::Model;
use super::normal::Normal;
use crate::error::{Result, require};
use moesmc_core::Rng;
use moesmc_core::kernels::linear::transform;
use moesmc_core::simd::widened;

/// The parts of an [`AdditiveGaussian`] model that are not Gaussian noise.
///
/// Block-wise methods marked `#[inline(always)]` are also compiled for AVX2, and run so where the
/// CPU has it. That changes no bits.
pub trait Dynamics: Send + Sync {
    /// Writes the value that the noise is added to, given X_{k−1} = `previous`.
    fn mean(&self, at: Context, previous: &[f64], mean: &mut [f64]);

    /// As [`Model::log_likelihood`].
    fn log_likelihood(&self, at: Context, state: &[f64], observation: &[f64]) -> f64;

    /// As [`Model::guide`].
    fn guide(&self) -> Option<&dyn Guide> {
        None
    }

    /// As [`Model::multipliers`].
    fn multipliers(&self) -> Option<&dyn Multipliers> {
        None
    }

    /// As [`Model::observer`].
    fn observer(&self) -> Option<&dyn Observer> {
        None
    }

    /// As [`Model::describe`]. The identity should cover the two normal laws too.
    fn describe(&self) -> Description {
        Description::default()
    }

    /// As [`Model::cost`]. From 3 up, the mean is computed once per ancestor and stored.
    fn cost(&self) -> f64 {
        1.0
    }

    /// [`Dynamics::mean`] for a block.
    fn mean_block(&self, at: Context, previous: Block, means: &mut BlockMut) {
        let mean = |_, previous: &[f64], mean: &mut [f64]| self.mean(at, previous, mean);
        // Constant small dimensions let the copies unroll.
        match previous.dim() {
            1 => map_particles([1; 2], previous, means, mean),
            2 => map_particles([2; 2], previous, means, mean),
            dim => map_particles([dim; 2], previous, means, mean),
        }
    }

    /// [`Dynamics::log_likelihood`] for a block.
    fn log_likelihood_block(
        &self,
        at: Context,
        states: Block,
        observation: &[f64],
        out: &mut [f64],
    ) {
        let score = |_: &[f64], state: &[f64]| self.log_likelihood(at, state, observation);
        match states.dim() {
            1 => score_particles([0, 1], [NOTHING, states], out, score),
            2 => score_particles([0, 2], [NOTHING, states], out, score),
            dim => score_particles([0, dim], [NOTHING, states], out, score),
        }
    }
}

/// The model X₀ ~ `initial`, X_k = mean(X_{k−1}) + `noise`.
///
/// It derives vectorised samplers and densities, so adaptation works with nothing more. The
/// [crate's first example](crate) is one.
#[derive(Clone, Debug)]
pub struct AdditiveGaussian<D> {
    dynamics: D,
    initial: Normal,
    noise: Normal,
}

impl<D: Dynamics> AdditiveGaussian<D> {
    /// Joins the parts, whose two laws must have one dimension.
    pub fn new(dynamics: D, initial: Normal, noise: Normal) -> Result<Self> {
        require(
            noise.dim() == initial.dim(),
            "the noise's dimension",
            &format!("the initial law's, {}", initial.dim()),
            noise.dim(),
        )?;
        Ok(Self { dynamics, initial, noise })
    }
}

impl<D: Dynamics> Model for AdditiveGaussian<D> {
    fn dim(&self) -> usize {
        self.initial.dim()
    }

    fn sample_initial(&self, _: Context, rng: &mut Rng, state: &mut [f64]) {
        state.copy_from_slice(self.initial.mean());
        self.initial.perturb(rng, state);
    }

    fn sample_transition(&self, at: Context, previous: &[f64], rng: &mut Rng, state: &mut [f64]) {
        self.mean(at, previous, state);
        self.noise.perturb(rng, state);
    }

    fn log_likelihood(&self, at: Context, state: &[f64], observation: &[f64]) -> f64 {
        self.dynamics.log_likelihood(at, state, observation)
    }

    fn density(&self) -> Option<&dyn Density> {
        self.noise.has_density().then_some(self)
    }

    fn transition_mean(&self) -> Option<&dyn TransitionMean> {
        Some(self)
    }

    fn guide(&self) -> Option<&dyn Guide> {
        self.dynamics.guide()
    }

    fn multipliers(&self) -> Option<&dyn Multipliers> {
        self.dynamics.multipliers()
    }

    fn observer(&self) -> Option<&dyn Observer> {
        self.dynamics.observer()
    }

    fn describe(&self) -> Description {
        self.dynamics.describe()
    }

    fn cost(&self) -> f64 {
        self.dynamics.cost()
    }

    fn draws_by_lane(&self) -> bool {
        true
    }

    fn sample_initial_block(&self, _: Context, rng: &mut Rng, states: &mut BlockMut) {
        states
            .strips
            .iter_mut()
            .zip(self.initial.mean())
            .for_each(|(strip, &mean)| strip.fill(mean));
        self.initial.perturb_block(rng, states);
    }

    fn sample_transition_block(
        &self,
        at: Context,
        ancestors: Ancestors,
        rng: &mut Rng,
        states: &mut BlockMut,
    ) {
        match ancestors.means() {
            Some(means) => (0..means.dim())
                .for_each(|d| states.coordinate_mut(d).copy_from_slice(means.coordinate(d))),
            None => self.mean_block(at, ancestors.states(), states),
        }
        self.noise.perturb_block(rng, states);
    }

    fn log_likelihood_block(
        &self,
        at: Context,
        states: Block,
        observation: &[f64],
        out: &mut [f64],
    ) {
        widened(
            #[inline(always)]
            || self.dynamics.log_likelihood_block(at, states, observation, out),
        );
    }
}

impl<D: Dynamics> TransitionMean for AdditiveGaussian<D> {
    fn mean(&self, at: Context, previous: &[f64], mean: &mut [f64]) {
        self.dynamics.mean(at, previous, mean);
        mean.iter_mut().zip(self.noise.mean()).for_each(|(mean, drift)| *mean += drift);
    }

    fn mean_block(&self, at: Context, previous: Block, means: &mut BlockMut) {
        widened(
            #[inline(always)]
            || self.dynamics.mean_block(at, previous, means),
        );
        for (strip, &drift) in
            means.strips.iter_mut().zip(self.noise.mean()).filter(|(_, drift)| **drift != 0.0)
        {
            transform(strip, means.len, |mean| mean + drift);
        }
    }
}

impl<D: Dynamics> Density for AdditiveGaussian<D> {
    fn log_initial(&self, _: Context, state: &[f64]) -> f64 {
        self.initial.log_density(self.initial.mean(), state)
    }

    fn log_transition(&self, at: Context, previous: &[f64], state: &[f64]) -> f64 {
        with_particles([self.dim(), 0], |mean, _| {
            self.mean(at, previous, mean);
            self.noise.log_density(mean, state)
        })
    }

    fn is_derived(&self, _: Internal) -> bool {
        true
    }

    fn covers_initial(&self) -> bool {
        self.initial.has_density()
    }

    fn log_initial_block(&self, _: Context, states: Block, out: &mut [f64]) {
        self.initial.log_density_block(None, states, out);
    }

    fn log_transition_block(
        &self,
        at: Context,
        ancestors: Ancestors,
        states: Block,
        out: &mut [f64],
    ) {
        if let Some(means) = ancestors.means() {
            return self.noise.log_density_block(Some(means), states, out);
        }
        with_strips(self.dim(), |strips| {
            self.mean_block(at, ancestors.states(), &mut BlockMut { strips, len: states.len });
            self.noise.log_density_block(Some(Block { strips, len: states.len }), states, out);
        });
    }
}
