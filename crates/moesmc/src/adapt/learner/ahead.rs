//! What differs when the target sees the later observations too. Its weights can then be nearly
//! even, so the defences that a filter keeps would be most of their variance.

use super::Learner;
use super::bounds::NO_FLOOR;
use super::regress::Ambition;
use crate::adapt::proposal::AdaptedProposal;
use crate::adapt::warm::Lessons;
use moesmc_engine::Fault;

/// The least defensive share.
pub(crate) const LEAST_SHARE: f64 = 0.002;
/// Below this residual a multiplier has no floor. A stray particle can have nearly all of the
/// filter's weight, and a floor would then hand it most of the offspring.
const NEEDS_NO_FLOOR: f64 = 0.05;

impl Learner<'_, '_> {
    /// The same learner, for a row of a plan.
    pub fn looking_ahead(self) -> Self {
        Self {
            looks_ahead: true,
            share: self.settings.defensive_share.unwrap_or(LEAST_SHARE),
            ..self
        }
    }

    /// Regresses once, on draws from `earlier` or else from the prior. Only a run of the whole plan
    /// can judge the result.
    pub fn revise(
        &mut self,
        earlier: Option<&AdaptedProposal>,
        lessons: Lessons,
    ) -> Result<Option<(AdaptedProposal, Lessons)>, Fault> {
        let Some(coupling) = self.couplings(lessons.coupling).next() else { return Ok(None) };
        let terms = coupling.terms(self.stage.regressors(), self.stage.target().dim());
        self.tilt(earlier.and_then(|earlier| earlier.multiplier.clone()))?;
        let draws = self.budget.regression(terms, self.outcomes());
        self.draw_round(earlier.map(|earlier| earlier.mixture.clone()), draws)?;
        let Some(round) = self.best_round(coupling, lessons.was_exact, Ambition::Any) else {
            return Ok(None);
        };
        let (residual, lessons) =
            (round.residual, Lessons { coupling, was_exact: round.is_exact, ..lessons });
        let mut proposal = self.defended(round.proposal, residual, false);
        if residual < NEEDS_NO_FLOOR {
            proposal.multiplier.iter_mut().for_each(|multiplier| multiplier.floor = NO_FLOOR);
        }
        Ok(Some((proposal, lessons)))
    }
}
