//! The first plan that is tried, which is the twin's.

use super::ahead::Serves;
use super::trial::{CHECK_PARTICLES, Problem, Trial};
use crate::adapt::learner::ahead::LEAST_SHARE;
use crate::error::{Error, Result};
use crate::filter::plan::Rows;
use crate::interface::transition::Transition;
use crate::memory;
use crate::tuning::tuning;
use crate::twin::{self, chain::Chain, series::Twin};
use std::sync::Arc;

tuning! {
    /// The twin's plan is worth 180×.
    const TWINNED;

    /// The defensive share is this part of the χ² that a typical row leaves, up to a bound. A
    /// twin's tails are thin, and where it is not exact they give a few very heavy weights.
    share_per_variance: f64 = 0.06,
    most_share: f64 = 0.08,
    /// It is this where no trial has measured that.
    untried_share: f64 = 0.02,

    /// An observation that moves the state by more sds than this may be likelier under an event so
    /// rare that no point and no particle has had it.
    most_surprise: f64 = 5.0,
}

/// A trial with less χ² than this in all has only rounding error.
const ROUNDING: f64 = 1e-7;
/// No search has a pass of this number.
const PASS: usize = usize::MAX - 1;

/// What a model's twin has come to.
pub(super) enum Twinned {
    /// A plan whose runs have no error but rounding, and that of any defence.
    Exact(Rows),
    Tried(Tried),
    /// The model has none, its plan fails, or the settings ask for EM.
    Nothing,
}

/// A twin's plan, and its trial.
pub(super) struct Tried {
    pub rows: Rows,
    pub trial: Trial,
}

/// A twin takes one thread. So once it is known not to be exact, any other does `meanwhile`.
pub(super) fn learn(problem: &Problem, meanwhile: impl FnOnce() + Send) -> Result<Twinned> {
    let (settings, steps) = (&problem.settings, problem.transitions()?);
    if !settings.adaptation.allows_regression() {
        return Ok(Twinned::Nothing);
    }
    let twinned = match Chain::follow(&steps, &|| settings.is_stopped()) {
        Some(chain) => {
            problem.count_work(chain.work);
            Twinned::Exact(chain.proposals(share_when_exact(problem)).into())
        }
        None => gaussian(problem, &steps, meanwhile)?,
    };
    if settings.is_stopped() { Err(Error::Stopped { step: 0 }) } else { Ok(twinned) }
}

/// The twin's plan for some `steps` without any trial, and its counted work. It has no rows if
/// there is no twin.
pub(super) fn untried(
    steps: &[Transition],
    is_smoothed: bool,
    is_stopped: &(dyn Fn() -> bool + Sync),
) -> (Rows, f64) {
    if let Some(chain) = Chain::follow(steps, is_stopped) {
        return (chain.proposals(0.0).into(), chain.work);
    }
    let Some(mut twin) = Twin::filter(steps, is_stopped) else { return (Rows::default(), 0.0) };
    if is_smoothed {
        twin.settle();
    }
    let share = if twin.is_exact() { LEAST_SHARE } else { TWINNED.untried_share };
    (with_share(twin.proposals().into(), share), twin.work())
}

fn share_when_exact(problem: &Problem) -> f64 {
    let own = if problem.serves == Serves::OwnParameters { 0.0 } else { LEAST_SHARE };
    problem.settings.adaptation.defensive_share.unwrap_or(own)
}

fn gaussian(
    problem: &Problem,
    steps: &[Transition],
    meanwhile: impl FnOnce() + Send,
) -> Result<Twinned> {
    memory::ensure(twin::bytes(steps), "use a shorter series, or a filter without a plan")?;
    let is_stopped = || problem.settings.is_stopped();
    let Some(twin) = Twin::filter(steps, &is_stopped) else { return Ok(Twinned::Nothing) };
    rayon::in_place_scope(|scope| {
        if !twin.is_exact() {
            scope.spawn(|_| meanwhile());
        }
        settle_and_try(problem, twin)
    })
}

fn settle_and_try(problem: &Problem, mut twin: Twin) -> Result<Twinned> {
    twin.settle();
    problem.count_work(twin.work());
    let seems_exact = twin.is_exact() && twin.surprise() < TWINNED.most_surprise;
    let rows = twin.proposals().into();
    drop(twin);

    let rows = with_share(rows, if seems_exact { 0.0 } else { LEAST_SHARE });
    let Some(trial) = problem.check(&rows, CHECK_PARTICLES, PASS)? else {
        return Ok(Twinned::Nothing);
    };
    if seems_exact && trial.score.variance < ROUNDING {
        return Ok(Twinned::Exact(with_share(rows, share_when_exact(problem))));
    }
    let share = (TWINNED.share_per_variance * trial.typical_variance())
        .clamp(LEAST_SHARE, TWINNED.most_share);
    let share = problem.settings.adaptation.defensive_share.unwrap_or(share);
    Ok(Twinned::Tried(Tried { rows: with_share(rows, share), trial }))
}

fn with_share(mut rows: Rows, share: f64) -> Rows {
    Arc::make_mut(&mut rows).iter_mut().flatten().for_each(|row| row.share = share);
    rows
}
