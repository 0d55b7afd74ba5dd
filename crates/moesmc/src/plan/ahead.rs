//! Plan, then run: how any job that has the whole series gets the settings of its runs.

use crate::error::{Error, Result};
use crate::filter::plan::Plan;
use crate::filter::settings::{Proposal, Settings};
use crate::interface::model::Model;
use crate::series::Series;

/// More particles than this, over all the runs, make no further learning worth while.
const MOST_PLANNED_FOR: usize = 1_000_000;
/// The runs of an exact plan share their rounding errors, so their spread does not show those. They
/// are taken to be this share of the log-likelihood.
pub(crate) const ROUNDING: f64 = 1e-9;

/// Whether the user has left the proposal open, so that a job may look ahead.
pub(crate) fn may_plan(settings: &Settings) -> bool {
    matches!(settings.proposal, Proposal::Auto) && settings.adapt_at.is_none()
}

/// Whether the `planned` settings have an exact plan, which a job has learned from those `given`.
pub(crate) fn is_exact(given: &Settings, planned: &Settings) -> bool {
    may_plan(given)
        && given.adaptation.defensive_share.is_none()
        && matches!(&planned.proposal, Proposal::Planned(plan) if plan.is_exact())
}

/// What a job wants a plan for.
#[derive(Clone, Copy)]
pub(crate) struct LookAhead {
    /// The particles that it will serve in all, which say how much learning is worth.
    pub particles: usize,
    pub serves: Serves,
}

/// Where a plan will be run.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Serves {
    OwnParameters,
    /// There even an exact plan needs a defence.
    OtherParameters,
    /// The same, in runs that do no EM of their own.
    ThriftyRuns,
}

/// The settings of a job's runs.
pub(crate) struct Prepared {
    pub settings: Settings,
    /// Why they have no plan, if learning one failed.
    pub obstacle: Option<Error>,
}

impl LookAhead {
    pub fn for_particles(particles: usize) -> Self {
        Self { particles, serves: Serves::OwnParameters }
    }

    pub fn for_runs(runs: usize, particles_each: usize) -> Self {
        Self::for_particles(particles_each.saturating_mul(runs).min(MOST_PLANNED_FOR))
    }

    /// The `settings` with a plan, if they [may have one](may_plan) and one can be learned.
    ///
    /// A job can go without. Its runs meet any mistake in the model or the data themselves, and
    /// can name its row, but only learning looks for a wrong density.
    pub fn prepare(
        self,
        model: &dyn Model,
        series: &Series,
        settings: Settings,
    ) -> Result<Prepared> {
        if !may_plan(&settings) {
            return Ok(Prepared { settings, obstacle: None });
        }
        let sized = settings.clone().particles(self.particles);
        match Plan::learn_in(self.serves, model, series, &sized) {
            Ok(plan) => Ok(Prepared {
                settings: settings.proposal(Proposal::Planned(plan)),
                obstacle: None,
            }),
            Err(error @ (Error::Stopped { .. } | Error::WrongDensity { .. })) => Err(error),
            Err(error) => Ok(Prepared { settings, obstacle: Some(error) }),
        }
    }
}

impl Prepared {
    pub fn into_plan(self) -> Option<Plan> {
        match self.settings.proposal {
            Proposal::Planned(plan) => Some(plan),
            _ => None,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::models::catalogue::build;
    use std::sync::Arc;
    use std::sync::atomic::AtomicBool;

    fn prepare(observations: &[f64], settings: Settings) -> Result<Prepared> {
        let (model, series) = (build("local-level", &[])?, Series::from(observations.to_vec()));
        LookAhead::for_runs(1, 1000).prepare(&model, &series, settings)
    }

    const NILE: [f64; 3] = [1120.0, 1160.0, 963.0];

    #[test]
    fn only_an_open_proposal_gets_a_plan() {
        let plan = |settings| prepare(&NILE, settings).unwrap().into_plan();
        assert_eq!(plan(Settings::new()).unwrap().planned_rows(), 3);
        assert!(plan(Settings::new().proposal(Proposal::Experts)).is_none());
        assert!(plan(Settings::new().adapt_at([1])).is_none());
    }

    #[test]
    fn the_runs_keep_their_own_particles() {
        assert_eq!(prepare(&NILE, Settings::new().particles(77)).unwrap().settings.particles, 77);
        assert_eq!(LookAhead::for_runs(usize::MAX, 9).particles, MOST_PLANNED_FOR);
    }

    #[test]
    fn a_bad_row_is_left_for_the_runs_and_a_stop_is_not() {
        let unplanned = prepare(&[1120.0, f64::INFINITY], Settings::new()).unwrap();
        assert!(matches!(unplanned.obstacle, Some(Error::Data { step: 1, .. })));
        let stopped = Settings::new().stop_when(Arc::new(AtomicBool::new(true)));
        assert!(matches!(prepare(&NILE, stopped), Err(Error::Stopped { .. })));
    }
}
