//! Which multipliers to learn, and whether to use them.

use super::Learner;
use crate::adapt::settings::Adjustment;
use crate::tuning::tuning;
use moesmc_core::experts::{Features, Mixture, Multiplier};
use moesmc_core::learning::learn_multiplier;
use moesmc_core::linalg::triangle;
use moesmc_engine::partition::Pool;
use moesmc_engine::{Fault, Tilt};

tuning! {
    /// They are worth 1.8×. Learning them while tempering is worth 110× on growth at N = 1000.
    const MULTIPLIERS;

    /// The nats that multipliers must save to be worth a pass over the ancestors: while tempering,
    /// where they only improve its draws, and at the end.
    early_price: f64 = 0.4,
    price: f64 = 0.005,
    /// Products of two regressors are features up to this many regressors, given this ESS for each.
    cross_terms_up_to: usize = 6,
    ess_per_feature: usize = 20,
    /// The work of the Newton steps at one draw, for each entry of their Hessian.
    hessian_work: f64 = 0.02,
}

/// When multipliers are learned.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Timing {
    Tempering,
    Last,
}

/// Multipliers, and the nats that they save.
pub(super) struct Learned {
    pub multiplier: Multiplier,
    saving: f64,
}

impl Learner<'_, '_> {
    /// Multipliers from the batch under the weights w^`exponent`, if they save more than they cost.
    pub(super) fn learn_multipliers(
        &mut self,
        mixture: &Mixture,
        exponent: f64,
        timing: Timing,
    ) -> Option<Learned> {
        let (regressors, sums) = (mixture.regressors(), self.batch.sums(exponent));
        let in_use = self.multiplier.is_some();
        let price = if timing == Timing::Tempering && !in_use {
            MULTIPLIERS.early_price
        } else {
            MULTIPLIERS.price
        };
        let promising = in_use || sums.divergence(self.batch.draws()) > price;
        if self.settings.multipliers != Adjustment::Learned || regressors == 0 || !promising {
            return None;
        }
        let needed_ess = (MULTIPLIERS.ess_per_feature * triangle(regressors + 1)) as f64;
        let cross_terms = regressors <= MULTIPLIERS.cross_terms_up_to && needed_ess <= sums.ess();
        let features =
            Features { frame: mixture.regressor_frame.clone(), cross_terms, gate: vec![] };
        let work_per_draw = 1.0 + MULTIPLIERS.hessian_work * triangle(features.count()) as f64;
        self.work += self.batch.draws() as f64 * work_per_draw;
        let (multiplier, saving) = learn_multiplier(self.batch, exponent, features, Pool)?;
        (saving > price).then_some(Learned { multiplier, saving })
    }

    /// The nats that `learned` saves over the multipliers in use, as far as the batch shows it.
    pub(super) fn saving(&self, learned: &Option<Learned>) -> f64 {
        learned.as_ref().filter(|_| self.multiplier.is_none()).map_or(0.0, |learned| learned.saving)
    }

    /// Picks the ancestors of later draws by `multiplier`, if multipliers are the learner's to
    /// choose.
    pub(super) fn tilt(&mut self, multiplier: Option<Multiplier>) -> Result<(), Fault> {
        if self.settings.multipliers != Adjustment::Learned {
            return Ok(());
        }
        self.multiplier = multiplier;
        self.stage.tilt(self.multiplier.as_ref().map_or(Tilt::None, Tilt::Learned))
    }
}
