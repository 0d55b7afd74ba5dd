//! The bounds of a multiplier that looks ahead.

use moesmc_core::experts::Multiplier;

/// A multiplier's peak lies above its largest draw: by about this for each regressor, and by this
/// many standard deviations of the log-weights if those are still uneven.
const HEADROOM_PER_REGRESSOR: f64 = 0.5;
const HEADROOM_PER_SPREAD: f64 = 3.0;
/// The floor of a multiplier that needs none.
pub(crate) const NO_FLOOR: f64 = -1e12;

/// Widens the bounds of a multiplier that was regressed on log-weights with the variance `spread`.
pub(super) fn loosen(multiplier: &mut Multiplier, is_exact: bool, spread: f64) {
    let regressors = multiplier.terms[0].features.frame.dim() as f64;
    // Rounding can leave the variance of even weights just below 0.
    let sd = spread.max(0.0).sqrt();
    multiplier.cap += HEADROOM_PER_REGRESSOR * regressors + HEADROOM_PER_SPREAD * sd;
    if is_exact {
        multiplier.floor = NO_FLOOR;
    }
}
