//! Moving a single expert a long way in a few passes.
//!
//! Tempering moves a proposal by about one standard deviation a round, and only as far as its
//! draws reach. The slope of the log-weights shows the way however far the target is.

use crate::tuning::tuning;
use moesmc_core::experts::Mixture;
use moesmc_core::kernels::linear::gram;
use moesmc_core::learning::Batch;
use moesmc_core::linalg::{Cholesky, dot, packed, triangle};
use moesmc_core::{BLOCK, Strip};
use moesmc_engine::{Collecting, Fault, Proposer, Stage};

tuning! {
    /// Without them, a row that lies 300 sds out is not reached.
    const MOVES;

    /// The most moves. Each is one or two passes of draws.
    most_moves: usize = 6,
    /// Nearer than this to the top, in squared standard deviations, the weights can do the rest.
    near: f64 = 0.3,
    /// The draws of a regression for each of its coefficients, and the ridge on each draw.
    draws_per_coefficient: usize = 8,
    ridge: f64 = 1e-9,
    /// The secant takes the curvature to be at least this share of the expert's own, which bounds
    /// its step. The other bound keeps the step above zero.
    least_curvature: f64 = 0.1,
    least_length: f64 = 1e-12,
    /// A secant step this close to the Newton step is not worth another pass.
    same_length: f64 = 0.1,
}

/// The mean log-weight of a proposal, and its gradient in the centre, in the proposal's frame.
struct Slope {
    height: f64,
    gradient: Vec<f64>,
}

/// Regresses the log-weights of fresh draws on (1, u, v). `None` if one of them is −∞.
fn measure(
    stage: &mut Stage,
    mixture: &Mixture,
    batch: &mut Batch,
) -> Result<Option<Slope>, Fault> {
    let regressors = mixture.regressors();
    let width = 1 + regressors + mixture.dim();
    stage.collect(
        Proposer::Experts(mixture, 0.0),
        (MOVES.draws_per_coefficient * width).next_multiple_of(BLOCK),
        Collecting::PLAIN,
        batch,
    )?;
    let (mut strips, mut sums) = (vec![Strip::ONE; width + 1], vec![0.0; triangle(width + 1)]);
    for block in batch.blocks() {
        mixture.regressor_frame.standardise(
            &block.values[..regressors],
            block.len,
            &mut strips[1..],
        );
        mixture.state_frame.standardise(
            &block.values[regressors..],
            block.len,
            &mut strips[1 + regressors..],
        );
        strips[width] = *block.log_weights;
        gram(&Strip::ONE, &strips, block.len, &mut sums);
    }
    let ridge = |a: usize, b: usize| if a == b { MOVES.ridge * sums[0] } else { 0.0 };
    let Some(system) = Cholesky::new(width, |a, b| sums[packed(a, b)] + ridge(a, b)) else {
        return Ok(None);
    };
    let gradient = system.solve(&sums[triangle(width)..][..width]).split_off(1 + regressors);
    let height = sums[triangle(width)] / sums[0];
    Ok((height + dot(&gradient, &gradient)).is_finite().then_some(Slope { height, gradient }))
}

/// `mixture` with its centre moved up the mean log-weight, by Newton steps with its own
/// covariance and a secant along each. It never moves downhill.
pub(super) fn recentre(
    stage: &mut Stage,
    mut mixture: Mixture,
    batch: &mut Batch,
) -> Result<Mixture, Fault> {
    let (dim, factor) = (mixture.dim(), mixture.experts[0].factor().to_vec());
    let Some(mut here) = measure(stage, &mixture, batch)? else { return Ok(mixture) };
    for _ in 0..MOVES.most_moves {
        let whitened: Vec<f64> = (0..dim)
            .map(|e| (e..dim).map(|d| factor[packed(d, e)] * here.gradient[d]).sum())
            .collect();
        let rise = dot(&whitened, &whitened);
        if rise < MOVES.near {
            break;
        }
        let direction: Vec<f64> =
            (0..dim).map(|d| dot(&factor[triangle(d)..][..=d], &whitened)).collect();
        let mut try_length = |length: f64| {
            let mut moved = mixture.clone();
            let frame = &mut moved.state_frame;
            (0..dim).for_each(|d| frame.centre[d] += length * direction[d] * frame.scale[d]);
            Ok::<_, Fault>(measure(stage, &moved, batch)?.map(|slope| (moved, slope)))
        };
        let Some((mut moved, mut there)) = try_length(1.0)? else { break };
        let curvature = (rise - dot(&there.gradient, &direction)).max(MOVES.least_curvature * rise);
        let length = (rise / curvature).max(MOVES.least_length);
        if (length - 1.0).abs() > MOVES.same_length
            && let Some((secant, slope)) = try_length(length)?
            && slope.height > there.height
        {
            (moved, there) = (secant, slope);
        }
        if there.height <= here.height {
            break;
        }
        (mixture, here) = (moved, there);
    }
    Ok(mixture)
}
