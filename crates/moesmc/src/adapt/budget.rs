//! How many draws each part of learning a proposal gets.

use super::settings::{Adaptation, Draws};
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

/// The most draws that are stored at once, unless the user asks for more.
const MOST_STORED: f64 = 32_768.0;
/// The same when the user gives a share of N.
const MOST_STORED_OF_SHARE: usize = 16 * MOST_STORED as usize;
/// The iterations that a share of N is spread over unless the user sets them, and the number of
/// iterations that the start counts as.
const SHARED_ITERATIONS: usize = 6;
const START_ITERATIONS: usize = 3;

/// K parameters get this many times √(K N) draws in all. More lowers the weights' variance, and
/// takes time from the particles.
const TOTAL_FACTOR: f64 = 2.0;
/// The fewest draws for each parameter, however small N is.
const LEAST_PER_PARAMETER: f64 = 20.0;

/// A start needs this ESS for each coordinate and each expert, and this for each parameter. Less
/// saves rounds of tempering, and gives a poorer start.
const ESS_PER_PART: f64 = 8.0;
const ESS_PER_PARAMETER: f64 = 1.5;
/// The ESS that a mixture needs for each parameter. Less overfits, and more holds back growth.
pub(super) const ESS_PER_EXPERT_PARAMETER: usize = 3;
/// A start from fewer effective draws than this too often misses a mode of real mass.
const LEAST_ESS: f64 = 128.0;
/// Tempering asks for at most this share of the draws as ESS, so that each round moves.
const MOST_ESS_SHARE: f64 = 0.25;

/// The training set, from the total. Each candidate passes over it several times.
const TRAINING: Size = Size { divisor: 12.0, least: 256.0, most: 4096.0 };
const TRAINING_PER_EXPERT: f64 = 64.0;
const TRAINING_PER_PARAMETER: f64 = 4.0;
/// The pilot takes at most one draw for this many particles, or else a block for each expert.
const PARTICLES_PER_PILOT: f64 = 6.0;
const LEAST_PILOT_BLOCKS: usize = 12;
/// The training set of a larger mixture, from its number of parameters, and the most draws for it.
const GROWTH: Size = Size { divisor: 0.125, least: 512.0, most: 8192.0 };
const MOST_GROWTH_DRAWS: f64 = 16_384.0;
/// A round of tempering, from the ESS that it must reach.
const ROUND: Size = Size { divisor: MOST_ESS_SHARE, least: 1024.0, most: MOST_STORED };
/// The iterations that the total is sized for, and the fewest draws of one for each parameter.
const EXPECTED_ITERATIONS: f64 = 4.0;
const ITERATION_PER_PARAMETER: f64 = 2.0;
/// The check, from the total.
const CHECK: Size = Size { divisor: 6.0, least: 512.0, most: 8192.0 };
/// A regression's draws: from N, and at least this many for each term.
const REGRESSION: Size = Size { divisor: 24.0, least: 64.0, most: 4096.0 };
const REGRESSION_PER_TERM: usize = 5;

/// The divergence that even a perfect mixture keeps, through its defensive share and its check.
const LEAST_NOISE: f64 = 0.03;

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
            let parts = *iterations.get_or_insert(SHARED_ITERATIONS) + START_ITERATIONS;
            let each = ((share * particles as f64) as usize / parts).max(1);
            let first = (START_ITERATIONS * each).min(MOST_STORED_OF_SHARE);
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
        (TOTAL_FACTOR * (parameters * self.particles).sqrt()).max(LEAST_PER_PARAMETER * parameters)
    }

    /// Whether the sample sizes are left to the engine.
    pub fn is_free(&self) -> bool {
        self.draws == Draws::Auto
    }

    /// The ESS below which the weights of `draws` draws are tempered.
    pub fn least_ess(&self, draws: usize) -> f64 {
        self.needed_ess().min(MOST_ESS_SHARE * draws as f64)
    }

    /// The ESS that this many experts need.
    pub fn ess_for(&self, experts: usize) -> f64 {
        (ESS_PER_EXPERT_PARAMETER * experts) as f64 * self.parameters
    }

    fn needed_ess(&self) -> f64 {
        let parts = self.width.max(self.experts as f64);

        let least = if self.is_free() { LEAST_ESS.max(self.ess_for(self.room)) } else { 0.0 };
        (ESS_PER_PART * parts).max(ESS_PER_PARAMETER * self.parameters).max(least)
    }

    /// The draws that candidate mixtures are compared on.
    pub fn training(&self) -> usize {
        if let Draws::Fixed { first, .. } = self.draws {
            return first.min(MOST_STORED as usize);
        }
        let by_experts = TRAINING_PER_EXPERT * self.experts as f64;
        let by_parameters = TRAINING_PER_PARAMETER * self.parameters;
        TRAINING.of(self.total()).max(by_experts).max(by_parameters) as usize
    }

    /// The draws from the prior that learning starts from, if they have this relative ESS.
    pub fn pilot(&self, relative_ess: f64) -> usize {
        if let Draws::Fixed { first, .. } = self.draws {
            return first;
        }
        let by_experts = (BLOCK * self.experts.max(LEAST_PILOT_BLOCKS)) as f64;
        let affordable = (self.particles / PARTICLES_PER_PILOT).max(by_experts).min(MOST_STORED);
        let wanted = self.training() as f64 / relative_ess;
        whole_blocks(wanted.min(affordable.max(self.round() as f64)))
    }

    /// The size of a training set for a larger mixture, and the draws that it takes at this
    /// relative ESS.
    pub fn growth(&self, experts: usize, relative_ess: f64) -> (usize, usize) {
        let size = GROWTH.of(self.parameters * experts as f64);
        let draws = whole_blocks((size / relative_ess).min(MOST_GROWTH_DRAWS));
        (size as usize, if self.is_free() { draws } else { 0 })
    }

    /// The draws of a round of regression on this many terms, for each of some outcomes.
    pub fn regression(&self, terms: usize, outcomes: usize) -> usize {
        (REGRESSION.of(self.particles) as usize)
            .max(REGRESSION_PER_TERM * terms * outcomes)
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
        let least = ITERATION_PER_PARAMETER * self.parameters;
        whole_blocks((self.total() / EXPECTED_ITERATIONS).max(least))
    }

    /// The divergence that a mixture may owe to its few draws, K/2n, and not to its few experts.
    pub fn noise(&self) -> f64 {
        LEAST_NOISE + 0.5 * self.parameters * self.experts as f64 / self.iteration() as f64
    }

    /// The number of iterations, if it is not left to the draws.
    pub fn iterations(&self) -> Option<usize> {
        self.iterations
    }

    /// The fresh draws that check the mixture, and that multipliers are learned from.
    pub fn check(&self) -> usize {
        match self.draws {
            Draws::Fixed { first, .. } => first,
            _ => whole_blocks(CHECK.of(self.total())),
        }
    }
}
