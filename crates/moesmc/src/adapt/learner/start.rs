//! From the prior kernel to a first mixture: the pilot, and tempering.

use super::Learner;
use super::multipliers::Timing;
use crate::adapt::budget::Budget;
use crate::adapt::recentre::recentre;
use crate::adapt::search::{Candidate, imitate_prior};
use crate::adapt::warm::WarmStart;
use crate::tuning::tuning;
use moesmc_core::experts::{Expert, Mixture};
use moesmc_engine::{Collecting, Fault, Proposer, Purpose};

tuning! {
    /// The wide pilot is worth 1.1×, and 5× on growth at N = 100,000. Without room for experts, a
    /// ring far from the ancestors loses a tenth of its mass.
    const START;

    /// Up to this dimension, some of the pilot comes from a widened prior. In more dimensions a
    /// widened draw lands nowhere near the target.
    widen_up_to: usize = 3,
    /// How much wider it is. More reaches further modes, and puts fewer draws on each.
    widening: f64 = 2.5,
    /// The share of the pilot that still comes from the prior itself.
    prior_share: f64 = 0.5,
    /// The draws that the prior's shape is taken from.
    shape_draws: usize = 128,

    /// Tempering stops after this many rounds in a row that neither raise its exponent by this
    /// factor nor the estimated normaliser by this many nats.
    patience: usize = 5,
    exponent_progress: f64 = 1.05,
    normaliser_progress: f64 = 1.0,
    /// Too few experts lose parts of a curved target on the way to it. So until a step has shown
    /// how many are needed, tempering keeps the ESS for this many.
    room_for_experts: usize = 16,
    /// Below this exponent the target is far enough for a single expert to be moved towards it.
    recentre_below: f64 = 0.2,
}

/// The most rounds of tempering.
pub(super) const MOST_ROUNDS: usize = 200;

impl Learner<'_, '_> {
    /// Fills the batch with the draws that the fit starts from.
    ///
    /// A mode that they miss is left to the defensive share, at a great cost in variance. So,
    /// unless the user fixed the sample sizes, they reach further than the prior does.
    pub(super) fn pilot(&mut self, prior_ess: f64) -> Result<(), Fault> {
        let explore = self.budget.is_free();
        let wide = if explore
            && self.stage.target().dim() <= START.widen_up_to
            && self.stage.target().coins() == 0
        {
            self.widened_prior()?
        } else {
            None
        };
        let proposer = wide
            .as_ref()
            .map_or(Proposer::Prior, |wide| Proposer::Experts(wide, START.prior_share));
        let purpose = Collecting { explores: explore, has_priors: false };
        self.stage.collect(proposer, self.budget.pilot(prior_ess), purpose, self.batch)
    }

    /// One expert fitted to the prior kernel, and then widened.
    fn widened_prior(&mut self) -> Result<Option<Mixture>, Fault> {
        let Some(mixture) = imitate_prior(self.stage, START.shape_draws, self.batch)? else {
            return Ok(None);
        };
        let expert = &mixture.experts[0];
        let factor = expert.factor().iter().map(|x| START.widening * x).collect();
        let wide = Expert::new(mixture.dim(), expert.regression().to_vec(), factor);
        Ok(wide.map(|wide| Mixture { experts: vec![wide], ..mixture }))
    }

    /// A first mixture from the batch of prior draws. While their ESS is too small to fit from,
    /// it fits to w^γ and draws again from that fit, until γ reaches 1.
    pub(super) fn start(&mut self, warm: &WarmStart) -> Result<Option<Candidate>, Fault> {
        let (mut previous, mut found) = (warm.several.clone(), None);
        let (mut best_exponent, mut best_normaliser, mut stalled) = (0.0, f64::NEG_INFINITY, 0);
        for round in 0..MOST_ROUNDS {
            let exponent = self.batch.exponent_for(self.budget.least_ess(self.batch.draws()));
            let key = self.stage.key().to(Purpose::Start).at(round);
            let Budget { experts, room, .. } = self.budget;
            let size = self.budget.training().max(self.budget.ess_for(room) as usize);
            let Some(training) = self.training(exponent, size, experts.max(room), key) else {
                break;
            };

            let Some(candidate) = self.search(&training, key, |search| {
                search.best(previous.as_ref(), warm.several.is_some())
            })?
            else {
                break;
            };
            let mut mixture = candidate.mixture.clone();
            found = Some(candidate);
            let learned = self.learn_multipliers(&mixture, exponent, Timing::Tempering);
            self.tilt(learned.map(|learned| learned.multiplier))?;
            if exponent == 1.0 || stalled == START.patience {
                break;
            }
            let may_curve =
                (2..=START.widen_up_to).contains(&mixture.dim()) && self.budget.is_free();
            if may_curve && warm.several.is_none() {
                self.budget.room = START.room_for_experts;
            }

            if mixture.experts.len() > 1 {
                self.budget.experts = self.budget.experts.max(mixture.experts.len());
                previous = Some(mixture.clone());
            } else if exponent < START.recentre_below {
                mixture = recentre(self.stage, mixture, self.batch)?;
            }
            let quality =
                self.collect(Proposer::Experts(&mixture, self.share), self.budget.round())?;
            let advanced = exponent > START.exponent_progress * best_exponent
                || quality.log_normaliser > best_normaliser + START.normaliser_progress;
            stalled = if advanced { 0 } else { stalled + 1 };
            (best_exponent, best_normaliser) =
                (exponent.max(best_exponent), quality.log_normaliser.max(best_normaliser));
        }
        Ok(found)
    }
}
