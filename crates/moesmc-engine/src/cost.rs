//! What work costs, by count.
//!
//! The unit is one particle of a bootstrap step in a model of two dimensions. The figures were
//! fitted once to the benchmarks. Choices read them in place of a clock, which keeps seeded results
//! the same on any machine.

use crate::{Proposer, Target};

/// Picking a particle's ancestor, and summing its weight.
const PARTICLE: f64 = 0.5;
/// Drawing and weighing one coordinate of a simple model.
const COORDINATE: f64 = 0.25;
/// A draw from a model's own guide, relative to one from its transition.
const GUIDE_FACTOR: f64 = 3.0;
/// What any mixture adds to a draw: the prior's density and the defended ratio.
const MIXTURE: f64 = 0.7;
const MIXTURE_COORDINATE: f64 = 0.15;
/// One coefficient of an expert, and the exponentials of each expert after the first.
const COEFFICIENT: f64 = 0.012;
const GATE: f64 = 0.2;
/// Where gates close, a draw costs as much as this many experts, and this share of them more.
const OPEN_GATES: f64 = 10.0;
const OPEN_SHARE: f64 = 0.15;

/// A draw with its statistics, relative to the draw alone.
pub(crate) const STATISTICS_FACTOR: f64 = 1.8;
/// Storing a draw in a batch.
pub(crate) const STORING: f64 = 0.5;
/// One expert's statistics at a stored draw.
pub(crate) const STORED_STATISTICS: f64 = 0.6;
/// Picking one particle by a search of the table.
pub(crate) const SEARCH: f64 = 3.0;
/// Sorting one particle.
pub const SORTING: f64 = 1.2;
/// Reading one value of a particle.
pub(crate) const READING: f64 = 0.2;
/// One operation on one value, in a vector kernel.
pub(crate) const OPERATION: f64 = 0.04;
/// Starting a pass, whatever its size.
pub(crate) const PASS: f64 = 80.0;
/// The same for a whole step.
pub const STEP: f64 = 120.0;
/// Work below this is quicker than waking a thread.
pub(crate) const WORTH_THREADS: f64 = 6000.0;
/// From this [`Target::cost`] up, the transition's mean is worth storing for every ancestor.
pub const WORTH_STORING_MEANS: f64 = 3.0;

/// The multiplier of one ancestor of dimension `dim`, with its entry in the table.
pub(crate) fn multiplier(dim: usize) -> f64 {
    const ENTRY: f64 = 0.3;
    const FEATURES: f64 = 0.05;
    ENTRY + FEATURES * dim as f64
}

/// One draw in a regression with this many terms, with its share of the appraisal.
pub fn regression(terms: usize) -> f64 {
    const DRAW: f64 = 2.0;
    const TERM: f64 = 0.04;
    const PRODUCT: f64 = 0.005;
    DRAW + terms as f64 * (TERM + PRODUCT * terms as f64)
}

/// One draw from the prior and its weight, for a target with this [`Target::cost`].
fn prior(dim: usize, cost: f64) -> f64 {
    PARTICLE + COORDINATE * dim as f64 * cost
}

impl Proposer<'_> {
    /// One draw and its weight.
    pub fn cost(&self, target: &dyn Target) -> f64 {
        let dim = target.dim() as f64;
        let prior = prior(target.dim(), target.cost());
        match self {
            Proposer::Prior => prior,
            Proposer::Guide => GUIDE_FACTOR * prior,
            Proposer::Experts(mixture, _) => {
                // Each coordinate has slopes, on average half a row of noise, and two constants.
                let coefficients = mixture.regressors() as f64 + 0.5 * dim + 2.0;
                let per_expert = COEFFICIENT * dim * coefficients;
                let experts = mixture.experts.len() as f64;
                let experts = if mixture.closes_gates() {
                    experts.min(OPEN_GATES + OPEN_SHARE * experts)
                } else {
                    experts
                };
                let shared = prior + MIXTURE + MIXTURE_COORDINATE * dim;
                shared + experts * per_expert + GATE * (experts - 1.0)
            }
        }
    }
}
