//! How many draws each part of a fit gets.

use super::settings::{Adaptation, Draws};
use moesmc_core::BLOCK;
use moesmc_core::experts::Mixture;

/// The most draws that are stored at once, unless the user asks for more.
const MOST_STORED: f64 = 32_768.0;
/// The fewest draws of a fit for each of its parameters, however small N is.
const LEAST_PER_PARAMETER: f64 = 20.0;
/// A fit to fewer effective draws than this too often misses a mode of real mass.
const LEAST_ESS: f64 = 128.0;
/// The number of iterations that a share of N is spread over, unless the user sets it.
const SHARED_ITERATIONS: usize = 6;

/// Sample sizes for one update.
#[derive(Clone, Copy, Debug)]
pub(super) struct Budget {
    draws: Draws,
    iterations: Option<usize>,
    particles: f64,
    /// The free parameters of one expert.
    parameters: f64,
    /// The width of a joint strip.
    width: f64,
    /// The number of experts expected.
    pub experts: usize,
}

fn whole_blocks(draws: f64) -> usize {
    (draws as usize).next_multiple_of(BLOCK)
}

impl Budget {
    pub fn new(
        settings: &Adaptation,
        particles: usize,
        regressors: usize,
        dim: usize,
        experts: usize,
    ) -> Self {
        let (mut draws, mut iterations) = (settings.draws, settings.iterations);
        if let Draws::Share(share) = draws {
            let parts = *iterations.get_or_insert(SHARED_ITERATIONS) + 3;
            let each = ((share * particles as f64) as usize / parts).max(1);
            draws = Draws::Fixed { first: (3 * each).min(16 * MOST_STORED as usize), each };
        }
        let parameters = Mixture::parameters_per_expert(regressors, dim) as f64;
        Self {
            draws,
            iterations,
            particles: particles as f64,
            parameters,
            width: (regressors + dim + 1) as f64,
            experts,
        }
    }

    /// The draws that a whole fit is worth.
    ///
    /// K parameters fitted to n draws add about K/n to the weights' variance, and n draws add
    /// about n/N to the time. The product of variance and time is least near n ∝ √(K N).
    fn total(&self) -> f64 {
        let parameters = self.parameters * self.experts as f64;
        (2.0 * (parameters * self.particles).sqrt()).max(LEAST_PER_PARAMETER * parameters)
    }

    /// Whether the sample sizes are left to the engine.
    pub fn is_free(&self) -> bool {
        self.draws == Draws::Auto
    }

    /// The ESS below which weights are tempered before a fit.
    pub fn least_ess(&self, draws: usize) -> f64 {
        self.needed_ess().min(0.25 * draws as f64)
    }

    fn needed_ess(&self) -> f64 {
        let least = if self.is_free() { LEAST_ESS } else { 0.0 };
        (8.0 * self.width).max(1.5 * self.parameters).max(8.0 * self.experts as f64).max(least)
    }

    /// The draws that candidate mixtures are compared on.
    pub fn training(&self) -> usize {
        match self.draws {
            Draws::Fixed { first, .. } => first.min(MOST_STORED as usize),
            _ => (self.total() / 12.0)
                .clamp(256.0, 4096.0)
                .max(64.0 * self.experts as f64)
                .max(4.0 * self.parameters) as usize,
        }
    }

    /// The draws from the prior that a fit starts from, if they have this relative ESS.
    pub fn pilot(&self, relative_ess: f64) -> usize {
        if let Draws::Fixed { first, .. } = self.draws {
            return first;
        }
        let most = (self.particles / 6.0)
            .max(256.0 * self.experts.max(12) as f64)
            .min(MOST_STORED)
            .max(self.round() as f64);
        whole_blocks((self.training() as f64 / relative_ess).min(most))
    }

    /// The size of a training set for a larger mixture, and the draws that it takes at this
    /// relative ESS.
    pub fn growth(&self, experts: usize, relative_ess: f64) -> (usize, usize) {
        let size = (8.0 * self.parameters * experts as f64).clamp(512.0, 8192.0);
        let draws =
            if self.is_free() { whole_blocks((size / relative_ess).min(16_384.0)) } else { 0 };
        (size as usize, draws)
    }

    /// The draws of a round of tempering.
    pub fn round(&self) -> usize {
        match self.draws {
            Draws::Fixed { first, .. } => first,
            _ => whole_blocks((4.0 * self.needed_ess()).clamp(1024.0, MOST_STORED)),
        }
    }

    /// The draws of an EM iteration.
    pub fn iteration(&self) -> usize {
        match self.draws {
            Draws::Fixed { each, .. } => each,
            _ => whole_blocks((self.total() / 4.0).max(2.0 * self.parameters).max(1.0)),
        }
    }

    /// The divergence that a fit may owe to its few draws, and not to its few experts.
    pub fn noise(&self) -> f64 {
        0.03 + 0.5 * self.parameters * self.experts as f64 / self.iteration() as f64
    }

    /// The number of iterations, if it is not left to the draws.
    pub fn iterations(&self) -> Option<usize> {
        self.iterations
    }

    /// The fresh draws that check the fit, and that multipliers are learned from.
    pub fn check(&self) -> usize {
        match self.draws {
            Draws::Fixed { first, .. } => first,
            _ => whole_blocks((self.total() / 6.0).clamp(512.0, 8192.0)),
        }
    }
}
