//! Taking up a proposal that was learned elsewhere.

use super::Learner;
use crate::adapt::proposal::AdaptedProposal;
use crate::adapt::settings::Adjustment;
use moesmc_core::BLOCK;
use moesmc_engine::{Fault, Proposer};

/// Draws with a lower ESS than this say nothing of a proposal but that it is poor.
const TELLING_ESS: f64 = 8.0;
/// With this one they have missed the heaviest weights, and show only half of the χ².
const FLATTERING_ESS: f64 = 32.0;

impl Learner<'_, '_> {
    /// Tries a `proposal` on fresh draws, and gives it the defence that they call for. It comes
    /// back with their χ², and that of any `misfit` which so few would not show.
    pub fn adopt(
        &mut self,
        mut proposal: AdaptedProposal,
        misfit: f64,
    ) -> Result<Option<(AdaptedProposal, f64)>, Fault> {
        proposal.share = self.share;
        proposal.multiplier.take_if(|_| self.settings.multipliers != Adjustment::Learned);
        self.tilt(proposal.multiplier.clone())?;
        let ess = self.collect(Proposer::Experts(&proposal.mixture, self.share), BLOCK)?.ess;
        // A floor is relative to the multipliers' mean.
        let log_mean = self.stage.log_mean_multiplier();
        proposal.multiplier.iter_mut().for_each(|it| it.terms[0].coefficients[0] -= log_mean);
        let variance = (BLOCK as f64 / ess - 1.0) * (1.0 + FLATTERING_ESS / ess) + misfit;
        let is_telling = ess >= TELLING_ESS && log_mean.is_finite();
        Ok(is_telling.then(|| (self.defended(proposal, variance, false), variance)))
    }
}
