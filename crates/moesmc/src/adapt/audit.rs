//! Catching a density that does not match its sampler, which would bias every adapted run.

use super::search::imitate_prior;
use crate::tuning::tuning;
use moesmc_core::BLOCK;
use moesmc_core::learning::Batch;
use moesmc_engine::stage::Discrepancy;
use moesmc_engine::{Buffers, Cloud, Fault, Key, Purpose, Stage, Target};

tuning! {
    /// It guards against a bias, and changes no result.
    const AUDIT;

    /// The draws that the reference kernel is learned from: this many, and more for each
    /// coordinate.
    reference_draws: usize = 1024,
    reference_draws_per_coordinate: usize = 64,
    /// A first look raises a suspicion at this many standard errors.
    suspicious: f64 = 3.5,
    /// The blocks of fresh draws that must then prove it.
    proof_blocks: usize = 1024,
}

/// ln(4/δ), where δ = 10⁻¹⁵ bounds the chance that a feature convicts a right density.
const LOG_ODDS: f64 = 36.0;
/// The range of a difference.
const RANGE: f64 = 4.0;

/// The blocks of draws in a first look.
#[derive(Clone, Copy)]
pub(crate) struct Look(usize);

impl Look {
    /// Beside a run, where it must cost little.
    pub const QUICK: Self = Self(8);
    /// In a user's test.
    pub const CLOSE: Self = Self(64);
}

/// Fails if the prior's density is provably not its sampler's. Its draws touch no result.
pub(crate) fn audit(
    target: &dyn Target,
    ancestors: &Cloud,
    key: Key,
    look: Look,
) -> Result<(), Fault> {
    let (ancestors, mut buffers) = (ancestors.thinned(moesmc_core::BLOCK)?, Buffers::default());
    if ancestors.summary.weights.sum == 0.0 {
        return Ok(());
    }
    let mut stage = Stage::new(target, &ancestors, &mut buffers, key.to(Purpose::Audit));
    let draws = AUDIT.reference_draws + AUDIT.reference_draws_per_coordinate * target.dim();
    let Some(reference) = imitate_prior(&mut stage, draws, &mut Batch::default())? else {
        return Ok(());
    };
    let suspected = stage.audit(&reference, look.0)?.iter().any(|one| is_suspicious(one, look));
    if suspected && stage.audit(&reference, AUDIT.proof_blocks)?.iter().any(is_proof) {
        return Err(Fault::WrongDensity);
    }
    Ok(())
}

fn variance(discrepancy: &Discrepancy) -> f64 {
    (discrepancy.square - discrepancy.mean * discrepancy.mean).max(0.0)
}

fn is_suspicious(discrepancy: &Discrepancy, look: Look) -> bool {
    let draws = (look.0 * BLOCK) as f64;
    discrepancy.mean.abs() > AUDIT.suspicious * (variance(discrepancy) / draws).sqrt()
}

/// By the empirical Bernstein bound (Maurer and Pontil), which holds for any law:
/// |mean| ≤ √(2 V L/n) + 7 R L/3n, for a variance V, a range R and L = ln(4/δ).
fn is_proof(discrepancy: &Discrepancy) -> bool {
    let per_draw = LOG_ODDS / (AUDIT.proof_blocks * BLOCK) as f64;
    let bound = (2.0 * variance(discrepancy) * per_draw).sqrt() + 7.0 / 3.0 * RANGE * per_draw;
    discrepancy.mean.abs() > bound
}
