//! Whether a sweep may better a twin's plan.

use super::trial::{Problem, Trial};
use crate::adapt::ladder::WIDEST_EM_IN_A_PLAN;
use crate::adapt::noise::Noise;
use crate::error::Result;
use crate::filter::plan::Rows;

/// A twin that leaves less χ² than this at most rows is as good there as a regression. Otherwise
/// one may follow a curved transition better, on a kernel up to this width.
const CLOSE: f64 = 0.03;
const WIDEST_AFTER_A_TWIN: usize = 8;

/// For a twin that left these `variances` on a kernel of this `width`, and `is_right` unless the
/// pilot has found more mass.
pub(super) fn is_worth_sweeping(variances: &[f64], width: Option<usize>, is_right: bool) -> bool {
    let widest = if is_right { WIDEST_AFTER_A_TWIN } else { WIDEST_EM_IN_A_PLAN };
    let close = variances.iter().filter(|&&variance| variance < CLOSE).count();
    width.is_none_or(|width| width <= widest) && (!is_right || 2 * close < variances.len())
}

/// The width of the kernel at the middle row of a twin's `trial`, unless a sweep can use something
/// that the twin could not: coins, or the density of draws that it missed or followed wrongly.
pub(super) fn width_as_seen(
    problem: &Problem,
    trial: &Trial,
    is_right: bool,
) -> Result<Option<usize>> {
    let time = problem.len() / 2;
    let (step, ancestors) = (problem.transition(time)?, &trial.ancestors[time]);
    let is_seen =
        |noise: &Noise| noise.coins == 0 && (!step.has_density() || (is_right && noise.dim() > 0));
    let noise = Noise::survey(&step, ancestors, None, problem.key(0)).ok().filter(is_seen);
    Ok(noise.map(|noise| ancestors.dim() + noise.patterns(&step)))
}

/// Whether these `rows` are a twin's, for so many noises that a regression would only spoil them.
pub(super) fn stands(problem: &Problem, rows: &Rows) -> Result<bool> {
    let time = problem.len() / 2;
    let (step, noise) =
        (problem.transition(time)?, rows[time].as_ref().and_then(|it| it.noise.as_ref()));
    let is_wide = |noise: &Noise| problem.model.dim() + noise.patterns(&step) > WIDEST_AFTER_A_TWIN;
    Ok(noise.is_some_and(|noise| noise.directions.is_some() && is_wide(noise)))
}

#[cfg(test)]
mod tests {
    use super::*;

    const NARROW: Option<usize> = Some(4);

    #[test]
    fn a_twin_that_is_close_at_most_rows_stands() {
        assert!(!is_worth_sweeping(&[0.01, 0.01, 2.0], NARROW, true));
    }

    #[test]
    fn a_rough_or_wrong_twin_is_swept_unless_its_kernel_is_wide() {
        assert!(is_worth_sweeping(&[0.2; 3], NARROW, true));
        assert!(is_worth_sweeping(&[0.0; 3], NARROW, false));
        assert!(is_worth_sweeping(&[2.0; 3], None, true));
        assert!(!is_worth_sweeping(&[2.0; 3], Some(40), false));
    }
}
