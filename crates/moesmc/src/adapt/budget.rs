//! How many draws each part of learning a proposal gets.

use super::settings::{Adaptation, Draws};
use crate::tuning::tuning;
use moesmc_core::BLOCK;
use moesmc_core::experts::Mixture;
use moesmc_core::strip::GROUP;

/// A number of draws that follows some figure, between bounds.
struct Size {
    /// The figure is divided by this.
    divisor: f64,
    least: f64,
    most: f64,
}

impl Size {
    fn of(&self, figure: f64) -> f64 {
        (figure / self.divisor).clamp(self.least, self.most)
    }
}

tuning! {
    /// The sample sizes of learning.
    const DRAWS;

    /// The most draws that are stored at once, unless the user asks for more.
    most_stored: f64 = 32_768.0,

    /// The iterations that a share of N is spread over unless the user sets them, and the number of
    /// iterations that the start counts as.
    shared_iterations: usize = 6,
    start_iterations: usize = 3,

    /// K parameters get this many times √(K N) draws in all. More lowers the weights' variance, and
    /// takes time from the particles.
    total_factor: f64 = 2.0,
    /// The fewest draws for each parameter, however small N is.
    least_per_parameter: f64 = 20.0,

    /// A start needs this ESS for each coordinate and each expert, and this for each parameter.
    /// Less saves rounds of tempering, and gives a poorer start.
    ess_per_part: f64 = 8.0,
    ess_per_parameter: f64 = 1.5,

    /// A start from fewer effective draws than this too often misses a mode of real mass.
    least_ess: f64 = 128.0,
    /// Tempering asks for at most this share of the draws as ESS, so that each round moves.
    most_ess_share: f64 = 0.25,

    /// The training set, from the total. Each candidate passes over it several times.
    training: Size = Size { divisor: 12.0, least: 256.0, most: 4096.0 },
    training_per_expert: f64 = 64.0,
    training_per_parameter: f64 = 4.0,
    /// The pilot takes at most one draw for this many particles, or else a block for each expert.
    particles_per_pilot: f64 = 6.0,
    least_pilot_blocks: usize = 12,
    /// The training set of a larger mixture, from its number of parameters, and the most draws for
    /// it.
    growth: Size = Size { divisor: 0.125, least: 512.0, most: 8192.0 },
    most_growth_draws: f64 = 16_384.0,

    /// The iterations that the total is sized for, and the fewest draws of one for each parameter.
    expected_iterations: f64 = 4.0,
    iteration_per_parameter: f64 = 2.0,
    /// The check, from the total.
    check: Size = Size { divisor: 6.0, least: 512.0, most: 8192.0 },
    /// A regression's draws: from N, and at least this many for each term.
    regression: Size = Size { divisor: 24.0, least: 64.0, most: 4096.0 },
    regression_per_term: usize = 5,

    /// The divergence that even a perfect mixture keeps, through its defensive share and its check.
    least_noise: f64 = 0.03,
}

/// The most draws that are stored when the user gives a share of N.
const MOST_STORED_OF_SHARE: usize = 16 * DRAWS.most_stored as usize;

/// The ESS that a mixture needs for each parameter. Less overfits, and more holds back growth.
pub(super) const ESS_PER_EXPERT_PARAMETER: usize = 3;

/// A round of tempering, from the ESS that it must reach.
const ROUND: Size = Size { divisor: DRAWS.most_ess_share, least: 1024.0, most: DRAWS.most_stored };

/// Sample sizes for one update.
#[derive(Clone, Copy, Debug)]
pub(super) struct Budget {
    draws: Draws,
    iterations: Option<usize>,
    particles: f64,
    /// The free parameters of one expert.
    parameters: f64,
    /// The number of joint strips.
    width: f64,
    /// The number of experts expected.
    pub experts: usize,
    /// The number that a start must be able to afford.
    pub room: usize,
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
            let parts = *iterations.get_or_insert(DRAWS.shared_iterations) + DRAWS.start_iterations;
            let each = ((share * particles as f64) as usize / parts).max(1);
            let first = (DRAWS.start_iterations * each).min(MOST_STORED_OF_SHARE);
            draws = Draws::Fixed { first, each };
        }
        Self {
            draws,
            iterations,
            particles: particles as f64,
            parameters: Mixture::parameters_per_expert(regressors, dim) as f64,
            width: (regressors + dim + 1) as f64,
            experts,
            room: 0,
        }
    }

    /// The draws that the whole proposal is worth.
    ///
    /// K parameters learned from n draws add about K/n to the weights' variance, and n draws add
    /// about n/N to the time. The product of variance and time is least near n ∝ √(K N).
    fn total(&self) -> f64 {
        let parameters = self.parameters * self.experts as f64;
        (DRAWS.total_factor * (parameters * self.particles).sqrt())
            .max(DRAWS.least_per_parameter * parameters)
    }

    /// Whether the sample sizes are left to the engine.
    pub fn is_free(&self) -> bool {
        self.draws == Draws::Auto
    }

    /// The ESS below which the weights of `draws` draws are tempered.
    pub fn least_ess(&self, draws: usize) -> f64 {
        self.needed_ess().min(DRAWS.most_ess_share * draws as f64)
    }

    /// The ESS that this many experts need.
    pub fn ess_for(&self, experts: usize) -> f64 {
        (ESS_PER_EXPERT_PARAMETER * experts) as f64 * self.parameters
    }

    fn needed_ess(&self) -> f64 {
        let parts = self.width.max(self.experts as f64);

        let least = if self.is_free() { DRAWS.least_ess.max(self.ess_for(self.room)) } else { 0.0 };
        (DRAWS.ess_per_part * parts).max(DRAWS.ess_per_parameter * self.parameters).max(least)
    }

    /// The draws that candidate mixtures are compared on.
    pub fn training(&self) -> usize {
        if let Draws::Fixed { first, .. } = self.draws {
            return first.min(DRAWS.most_stored as usize);
        }
        let by_experts = DRAWS.training_per_expert * self.experts as f64;
        let by_parameters = DRAWS.training_per_parameter * self.parameters;
        DRAWS.training.of(self.total()).max(by_experts).max(by_parameters) as usize
    }

    /// The draws from the prior that learning starts from, if they have this relative ESS.
    pub fn pilot(&self, relative_ess: f64) -> usize {
        if let Draws::Fixed { first, .. } = self.draws {
            return first;
        }
        let by_experts = (BLOCK * self.experts.max(DRAWS.least_pilot_blocks)) as f64;
        let affordable =
            (self.particles / DRAWS.particles_per_pilot).max(by_experts).min(DRAWS.most_stored);
        let wanted = self.training() as f64 / relative_ess;
        whole_blocks(wanted.min(affordable.max(self.round() as f64)))
    }

    /// The size of a training set for a larger mixture, and the draws that it takes at this
    /// relative ESS.
    pub fn growth(&self, experts: usize, relative_ess: f64) -> (usize, usize) {
        let size = DRAWS.growth.of(self.parameters * experts as f64);
        let draws = whole_blocks((size / relative_ess).min(DRAWS.most_growth_draws));
        (size as usize, if self.is_free() { draws } else { 0 })
    }

    /// The draws of a round of regression on this many terms, for each of some outcomes.
    pub fn regression(&self, terms: usize, outcomes: usize) -> usize {
        (DRAWS.regression.of(self.particles) as usize)
            .max(DRAWS.regression_per_term * terms * outcomes)
            .next_multiple_of(GROUP)
    }

    /// The draws of a round of tempering.
    pub fn round(&self) -> usize {
        match self.draws {
            Draws::Fixed { first, .. } => first,
            _ => whole_blocks(ROUND.of(self.needed_ess())),
        }
    }

    /// The draws of an EM iteration.
    pub fn iteration(&self) -> usize {
        if let Draws::Fixed { each, .. } = self.draws {
            return each;
        }
        let least = DRAWS.iteration_per_parameter * self.parameters;
        whole_blocks((self.total() / DRAWS.expected_iterations).max(least))
    }

    /// The divergence that a mixture may owe to its few draws, K/2n, and not to its few experts.
    pub fn noise(&self) -> f64 {
        DRAWS.least_noise + 0.5 * self.parameters * self.experts as f64 / self.iteration() as f64
    }

    /// The number of iterations, if it is not left to the draws.
    pub fn iterations(&self) -> Option<usize> {
        self.iterations
    }

    /// The fresh draws that check the mixture, and that multipliers are learned from.
    pub fn check(&self) -> usize {
        match self.draws {
            Draws::Fixed { first, .. } => first,
            _ => whole_blocks(DRAWS.check.of(self.total())),
        }
    }
}
