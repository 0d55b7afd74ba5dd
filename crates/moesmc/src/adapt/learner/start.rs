//! From the prior kernel to a first mixture: the pilot, and tempering.

use super::multipliers::EARLY_MULTIPLIER_PRICE;
use super::{Learner, Quality};
use crate::adapt::Adaptation;
use crate::adapt::recentre::recentre;
use crate::adapt::search::{Candidate, Search, WarmStart};
use moesmc_core::experts::{Expert, Mixture};
use moesmc_core::learning::Training;
use moesmc_core::linalg::packed;
use moesmc_engine::{Fault, Proposer, Purpose};

/// Up to this dimension, half of the pilot comes from the prior widened by this factor. In more
/// dimensions a widened draw lands nowhere near the target.
const WIDE_PILOT: (usize, f64) = (3, 2.5);
pub(super) const MOST_ROUNDS: usize = 200;
/// Tempering stops after this many rounds in a row that raise neither its exponent nor the
/// estimated normaliser.
const PATIENCE: usize = 5;

impl Learner<'_, '_> {
    /// Fills the batch with the draws that the fit starts from.
    ///
    /// A mode that they miss is left to the defensive share, at a great cost in variance. So,
    /// unless the user fixed the sample sizes, they reach further than the prior does.
    pub(super) fn pilot(&mut self, prior_ess: f64) -> Result<Quality, Fault> {
        let explore = self.budget.is_free();
        let wide = if explore && self.stage.target().dim() <= WIDE_PILOT.0 {
            self.widened_prior()?
        } else {
            None
        };
        let proposer = wide.as_ref().map_or(Proposer::Prior, |wide| Proposer::Experts(wide, 0.5));
        self.stage.collect(proposer, self.budget.pilot(prior_ess), explore, self.batch)?;
        Ok(self.quality())
    }

    /// One expert fitted to the prior kernel, and then widened.
    fn widened_prior(&mut self) -> Result<Option<Mixture>, Fault> {
        self.stage.collect(Proposer::Prior, 128, false, self.batch)?;
        self.batch.equalise();
        let settings = Adaptation::new().experts(1);
        let fitted = Training::new(self.batch, 1.0, 128, 0.5).and_then(|training| {
            Search { training: &training, settings: &settings, key: self.stage.key(), effort: 0 }
                .best(None, false)
        });
        Ok(fitted.and_then(|Candidate { mixture, .. }| {
            let (expert, dim) = (&mixture.experts[0], mixture.dim());
            let wide = Expert::new(
                dim,
                expert.regression().to_vec(),
                expert.factor().iter().map(|x| WIDE_PILOT.1 * x).collect(),
            )?;
            Some(Mixture { experts: vec![wide], ..mixture })
        }))
    }

    /// A first mixture from the batch of prior draws. While their ESS is too small to fit from,
    /// it fits to w^γ and draws again from that fit, until γ reaches 1.
    pub(super) fn start(&mut self, warm: &WarmStart) -> Result<Option<Candidate>, Fault> {
        let (mut previous, mut found) = (warm.several.clone(), None);
        let (mut best_exponent, mut best_normaliser, mut stalled) = (0.0, f64::NEG_INFINITY, 0);
        for round in 0..MOST_ROUNDS {
            let exponent = self.batch.exponent_for(self.budget.least_ess(self.batch.draws()));
            let key = self.stage.key().to(Purpose::Start).at(round);
            let Some(training) =
                Training::new(self.batch, exponent, self.budget.training(), key.uniform())
            else {
                break;
            };
            let spare = warm.spare && round == 0;
            let Some(candidate) =
                self.search(&training, key, |search| search.best(previous.as_ref(), spare))?
            else {
                break;
            };
            let mut mixture = candidate.mixture.clone();
            found = Some(candidate);
            let learned = self.learn_multipliers(&mixture, exponent, EARLY_MULTIPLIER_PRICE);
            self.tilt(learned)?;
            if exponent == 1.0 || stalled == PATIENCE {
                break;
            }

            if mixture.experts.len() > 1 {
                self.budget.experts = self.budget.experts.max(mixture.experts.len());
                previous = Some(mixture.clone());
            } else if round == 0 && self.jump(&mixture, warm.single.as_ref())? {
                continue;
            } else if exponent < 0.2 {
                mixture = recentre(self.stage, mixture, self.batch)?;
            }
            let quality =
                self.collect(Proposer::Experts(&mixture, self.share), self.budget.round())?;
            let advanced =
                exponent > 1.05 * best_exponent || quality.log_normaliser > best_normaliser + 1.0;
            stalled = if advanced { 0 } else { stalled + 1 };
            (best_exponent, best_normaliser) =
                (exponent.max(best_exponent), quality.log_normaliser.max(best_normaliser));
        }
        Ok(found)
    }

    /// Tries to skip tempering with an earlier step's single expert, which keeps its slopes and
    /// covariance and is moved from where `tempered` sits. True if the batch now needs none.
    fn jump(&mut self, tempered: &Mixture, previous: Option<&Mixture>) -> Result<bool, Fault> {
        let Some(mut moved) =
            previous.filter(|previous| previous.regressors() == tempered.regressors()).cloned()
        else {
            return Ok(false);
        };
        // One line can pass through several modes, if their ancestors lie apart too. Its residual is
        // then a small part of the states' spread, and a jump would keep only one of them.
        if (0..tempered.dim()).any(|d| tempered.experts[0].factor()[packed(d, d)] < 0.5) {
            return Ok(false);
        }
        moved.regressor_frame.centre.clone_from(&tempered.regressor_frame.centre);
        moved.state_frame.centre.clone_from(&tempered.state_frame.centre);
        let moved = recentre(self.stage, moved, self.batch)?;
        let draws = self.budget.round();
        Ok(self.collect(Proposer::Experts(&moved, self.share), draws)?.ess
            >= 0.5 * self.budget.least_ess(draws))
    }
}
