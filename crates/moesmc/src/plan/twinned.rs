//! The first plan that is tried, which is the twin's.

use super::trial::{CHECK_PARTICLES, Problem, Trial};
use crate::adapt::learner::ahead::LEAST_SHARE;
use crate::error::{Error, Result};
use crate::filter::plan::Rows;
use crate::memory;
use crate::twin::{self, series::Twin};

/// The defensive share is this part of the χ² that a typical row leaves, up to a bound. A twin's
/// tails are thin, and where it is not exact they give a few very heavy weights.
const SHARE_PER_VARIANCE: f64 = 0.04;
const MOST_SHARE: f64 = 0.08;
/// A trial with less χ² than this in all has only rounding error.
const ROUNDING: f64 = 1e-7;
/// An observation that moves the state by more sds than this may be likelier under an event so
/// rare that no point and no particle has had it.
const MOST_SURPRISE: f64 = 5.0;
/// No search has a pass of this number.
const PASS: usize = usize::MAX - 1;

/// The twin's plan, and its trial.
pub(super) struct Twinned {
    pub rows: Rows,
    pub trial: Trial,
    /// Whether the model is linear and Gaussian, as far as the twin and the trial can tell.
    pub is_exact: bool,
}

/// `None` if the model has no twin, its plan fails, or the settings ask for EM.
pub(super) fn learn(problem: &Problem) -> Result<Option<Twinned>> {
    let (settings, steps) = (&problem.settings, problem.transitions()?);
    if !settings.adaptation.allows_regression() {
        return Ok(None);
    }
    memory::ensure(twin::bytes(&steps), "use a shorter series, or a filter without a plan")?;
    let is_stopped = || settings.is_stopped();
    let Some(mut twin) = Twin::filter(&steps, &is_stopped) else {
        return if is_stopped() { Err(Error::Stopped { step: 0 }) } else { Ok(None) };
    };
    twin.settle();
    problem.count_work(twin.work());
    let seems_exact = twin.is_exact() && twin.surprise() < MOST_SURPRISE;
    let rows: Rows = twin.proposals(problem.wish.preference).into();
    drop(twin);

    let defended = |rows: Rows, share: f64| {
        with_share(rows, settings.adaptation.defensive_share.unwrap_or(share))
    };
    let rows = defended(rows, if seems_exact { 0.0 } else { LEAST_SHARE });
    let Some(trial) = problem.check(&rows, CHECK_PARTICLES, PASS)? else {
        return Ok(None);
    };
    let is_exact = seems_exact && trial.score.variance < ROUNDING;
    let typical = trial.score.variance / problem.len() as f64;
    let share = match is_exact && !problem.wish.serves_other_parameters {
        true => 0.0,
        false => (SHARE_PER_VARIANCE * typical).clamp(LEAST_SHARE, MOST_SHARE),
    };
    Ok(Some(Twinned { rows: defended(rows, share), trial, is_exact }))
}

fn with_share(mut rows: Rows, share: f64) -> Rows {
    std::sync::Arc::make_mut(&mut rows).iter_mut().flatten().for_each(|row| row.share = share);
    rows
}
