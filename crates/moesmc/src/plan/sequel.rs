//! What follows a twin's trial: which filter it is compared with, and whether sweeps may better it.

use super::trial::{Problem, Trial};
use super::twinned::Tried;
use crate::adapt::ladder::{Ladder, WIDEST_EM_IN_A_PLAN};
use crate::adapt::noise::Noise;
use crate::error::Result;
use crate::filter::plan::Rows;
use crate::filter::settings::Proposal;

/// A twin that leaves less χ² than this at most rows is as good there as a regression. Otherwise
/// one may follow a curved transition better, on a kernel up to this width.
const CLOSE: f64 = 0.03;
const WIDEST_AFTER_A_TWIN: usize = 8;

/// Whether one Gaussian serves a row at which a trial saw this χ².
pub(super) fn is_served(variance: f64) -> bool {
    Ladder::of_plan(&Default::default()).is_final(variance)
}

/// The filter to compare with. Learning from row to row cannot beat a twin that serves a typical
/// row, or one on a kernel too wide for EM, but the bootstrap may find mass that it has missed.
pub(super) fn rival_of(problem: &Problem, twinned: &Option<Tried>) -> Result<Proposal> {
    let Some(Tried { trial, .. }) = twinned else { return Ok(Proposal::Auto) };
    let is_wide = width_as_seen(problem, trial, true)?.is_some_and(|it| it > WIDEST_EM_IN_A_PLAN);
    let is_unbeatable = is_wide || is_served(trial.typical_variance());
    Ok(if is_unbeatable { Proposal::Bootstrap } else { Proposal::Auto })
}

/// What is to be done after a twin's trial.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Sequel {
    Nothing,
    /// Its few poor rows are learned again.
    Mend,
    /// All are.
    Explore,
}

impl Sequel {
    /// For a twin that left these `variances` on a kernel of this `width`, and `is_right` unless
    /// the pilot has found more mass.
    pub fn of(variances: &[f64], width: Option<usize>, is_right: bool) -> Self {
        let widest = if is_right { WIDEST_AFTER_A_TWIN } else { WIDEST_EM_IN_A_PLAN };
        let close = variances.iter().filter(|&&variance| variance < CLOSE).count();
        if width.is_some_and(|width| width > widest) {
            Self::Nothing
        } else if !is_right || 2 * close < variances.len() {
            Self::Explore
        } else if variances.iter().all(|&variance| is_served(variance)) {
            Self::Nothing
        } else {
            Self::Mend
        }
    }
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
    fn a_close_twin_stands_but_for_its_poor_rows() {
        assert_eq!(Sequel::of(&[0.01, 0.01, 0.2], NARROW, true), Sequel::Nothing);
        assert_eq!(Sequel::of(&[0.01, 0.01, 2.0], NARROW, true), Sequel::Mend);
    }

    #[test]
    fn a_rough_or_wrong_twin_is_explored_unless_its_kernel_is_wide() {
        assert_eq!(Sequel::of(&[0.2; 3], NARROW, true), Sequel::Explore);
        assert_eq!(Sequel::of(&[0.0; 3], NARROW, false), Sequel::Explore);
        assert_eq!(Sequel::of(&[2.0; 3], None, true), Sequel::Explore);
        assert_eq!(Sequel::of(&[2.0; 3], Some(40), false), Sequel::Nothing);
    }
}
