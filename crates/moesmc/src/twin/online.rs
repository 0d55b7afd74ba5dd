//! The twin of one row, about a filter's particles. It remembers nothing, so a run that is resumed
//! goes on alike.

use super::gaussian::Law;
use super::proposal::Kernel;
use super::regress::Regression;
use super::row::Maker;
use super::scales::{PATHS, Scales};
use crate::adapt::proposal::AdaptedProposal;
use crate::interface::transition::Transition;
use moesmc_core::linalg::Matrix;
use moesmc_core::{BLOCK, Strip};
use moesmc_engine::{Cloud, Fault, Proposer};

/// The ancestors that the law is taken from, and a stride that visits them all.
const KEPT: usize = BLOCK / 2;
const STRIDE: usize = 131;
/// The work of finding the scales, in runs of the step.
const SURVEY_RUNS: f64 = 4.0 * PATHS as f64;

/// When a twin is wanted.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Use {
    Always,
    /// Only if it takes the log of some state.
    OnlyInLogs,
}

/// What the twin makes of a row.
#[derive(Default)]
pub(crate) struct Offer {
    /// An expert with its multiplier, and about the χ² by which the observation is not Gaussian.
    pub found: Option<(AdaptedProposal, f64)>,
    pub work: f64,
}

/// For a `step` from these `ancestors`.
pub(crate) fn offer(step: &Transition, ancestors: &Cloud, wanted: Use) -> Result<Offer, Fault> {
    if !super::may_have_twin(step) {
        return Ok(Offer::default());
    }
    let mut states = if step.is_first() { Vec::new() } else { heavier_half(ancestors)? };
    let scales = Scales::survey(states.clone(), std::slice::from_ref(step))
        .filter(|scales| wanted == Use::Always || !scales.is_plain);
    let survey_work = SURVEY_RUNS * Proposer::Prior.cost(step);
    let Some(mut maker) = scales.and_then(|it| Maker::new(it, Regression::reused())) else {
        return Ok(Offer { found: None, work: survey_work });
    };
    maker.scales.enter(&mut states, KEPT);
    let law = law_of(&states);
    let found = maker.first(step, &law).and_then(|row| {
        let (linear, ahead) = (&row.linear, &row.observed.factor);
        let centre = &law.clone().times(&linear.steer(ahead).1).mean;
        let kernel = Kernel { step, scales: &maker.scales, linear, ahead, centre, ancestors: &law };
        Some((kernel.proposal()?, row.observed.misfit))
    });
    maker.regression.keep();
    Ok(Offer { found, work: survey_work + maker.work })
}

/// Of a block of the `ancestors`. Their own weights could leave too few to show every direction.
fn heavier_half(ancestors: &Cloud) -> Result<Vec<Strip>, Fault> {
    let block = ancestors.thinned(BLOCK)?;
    let mut order: Vec<usize> = (0..block.count()).collect();
    order.sort_by(|&a, &b| block.log_weight(b).total_cmp(&block.log_weight(a)));
    order.truncate(block.count().div_ceil(2));
    // Relatives lie side by side, and a survey pairs the first few.
    let strip =
        |d: usize| Strip(std::array::from_fn(|k| block.state(order[STRIDE * k % order.len()], d)));
    Ok((0..block.dim()).map(strip).collect())
}

/// The normal law with the moments of the kept `coordinates`.
fn law_of(coordinates: &[Strip]) -> Law {
    let average = |strip: &Strip| {
        strip[0] + strip[..KEPT].iter().map(|it| it - strip[0]).sum::<f64>() / KEPT as f64
    };
    let mean: Vec<f64> = coordinates.iter().map(average).collect();
    let deviation = |k: usize, d: usize| (coordinates[d][k] - mean[d]) / (KEPT as f64).sqrt();
    Law { root: Matrix::from_fn(KEPT, mean.len(), deviation).triangular(), mean }
}
