//! The kernel of a general update.

use crate::interface::block::{Ancestors, Block, BlockMut, map_particles, score_particles};
use moesmc_core::Rng;
use moesmc_core::Strip;
use moesmc_engine::{Parents, Target};

/// An unnormalised kernel l(x, x̃) from ancestors x to new states x̃, whose dimensions may differ.
///
/// It comes with a *prior* kernel that can be sampled and is positive wherever l is. The fit
/// starts from the prior's draws, and keeps a share of them as a defence.
pub trait Kernel: Sync {
    /// The dimension of x̃, at least 1.
    fn dim(&self) -> usize;

    /// Draws x̃ from the prior kernel.
    fn sample_prior(&self, ancestor: &[f64], rng: &mut Rng, state: &mut [f64]);

    /// The normalised log-density of the prior kernel.
    fn log_prior(&self, ancestor: &[f64], state: &[f64]) -> f64;

    /// ln l(x, x̃).
    fn log_kernel(&self, ancestor: &[f64], state: &[f64]) -> f64;
}

/// A [`Kernel`] as the engine sees it.
pub(super) struct KernelTarget<'a>(pub &'a dyn Kernel);

fn score(
    parents: Parents,
    states: &[Strip],
    out: &mut Strip,
    score: impl Fn(&[f64], &[f64]) -> f64,
) {
    let blocks = [Ancestors(parents).states(), Block { strips: states, len: parents.len }];
    score_particles(blocks.map(|block| block.dim()), blocks, &mut out[..parents.len], score);
}

impl Target for KernelTarget<'_> {
    fn dim(&self) -> usize {
        self.0.dim()
    }

    fn sample_prior(&self, parents: Parents, rng: &mut Rng, out: &mut [Strip]) {
        let (dims, out) =
            ([parents.states.len(), out.len()], &mut BlockMut { strips: out, len: parents.len });
        map_particles(dims, Ancestors(parents).states(), out, |_, ancestor, state| {
            self.0.sample_prior(ancestor, rng, state)
        });
    }

    fn log_prior(&self, parents: Parents, states: &[Strip], out: &mut Strip) {
        score(parents, states, out, |ancestor, state| self.0.log_prior(ancestor, state));
    }

    fn log_potential(&self, parents: Parents, states: &[Strip], out: &mut Strip) {
        score(parents, states, out, |ancestor, state| match self.0.log_kernel(ancestor, state) {
            f64::NEG_INFINITY => f64::NEG_INFINITY,
            log => log - self.0.log_prior(ancestor, state),
        });
    }
}
