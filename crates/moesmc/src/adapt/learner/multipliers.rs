//! Which multipliers to learn, and whether to use them.

use super::Learner;
use crate::adapt::Adjustment;
use moesmc_core::experts::{Features, Mixture, Multiplier};
use moesmc_core::learning::learn_multiplier;
use moesmc_core::linalg::triangle;
use moesmc_engine::{Fault, Tilt};

/// The nats that multipliers must save to be worth a pass over the ancestors: during the fit,
/// where they only improve its draws, and at its end.
pub(super) const EARLY_MULTIPLIER_PRICE: f64 = 0.4;
pub(super) const MULTIPLIER_PRICE: f64 = 0.005;
/// What the gate's normaliser must save as a feature, for each expert that it sums over.
const GATE_FEATURE_PRICE: f64 = 0.001;

/// Beyond this many experts it could hardly repay that, and is not tried.
const GATE_FEATURE_UP_TO: usize = 12;

impl Learner<'_, '_> {
    /// Multipliers from the batch, with the nats that they save, if that is more than `price`.
    pub(super) fn learn_multipliers(
        &mut self,
        mixture: &Mixture,
        exponent: f64,
        price: f64,
    ) -> Option<(Multiplier, f64)> {
        let (regressors, early, sums) =
            (mixture.regressors(), price > MULTIPLIER_PRICE, self.batch.sums(exponent));
        let price = if self.multiplier.is_some() { MULTIPLIER_PRICE } else { price };
        let promising = self.multiplier.is_some() || sums.divergence(self.batch.draws()) > price;
        if self.settings.multipliers != Adjustment::Learned || regressors == 0 || !promising {
            return None;
        }
        let cross_terms = regressors <= 6 && (20 * triangle(regressors + 1)) as f64 <= sums.ess();
        let mut fit = |gate: &[f64]| {
            let features = Features {
                frame: mixture.regressor_frame.clone(),
                cross_terms,
                gate: gate.to_vec(),
            };
            let experts = (gate.len() / (regressors + 1)) as f64;
            self.work +=
                self.batch.draws() as f64 * (1.0 + 0.02 * triangle(features.count()) as f64);
            learn_multiplier(self.batch, exponent, features)
                .map(|(multiplier, gain)| (multiplier, gain - GATE_FEATURE_PRICE * experts))
        };
        let mut best = fit(&[]);
        if !early
            && (2..=GATE_FEATURE_UP_TO).contains(&mixture.experts.len())
            && self.settings.structure.logistic
        {
            best = fit(&mixture.gate)
                .filter(|gated| best.as_ref().is_none_or(|plain| gated.1 > plain.1))
                .or(best);
        }
        best.filter(|best| best.1 > price)
    }

    /// The nats that `learned` saves over the multipliers in use, as far as the batch shows it.
    pub(super) fn saving(&self, learned: &Option<(Multiplier, f64)>) -> f64 {
        learned.as_ref().filter(|_| self.multiplier.is_none()).map_or(0.0, |learned| learned.1)
    }

    pub(super) fn tilt(&mut self, learned: Option<(Multiplier, f64)>) -> Result<(), Fault> {
        if self.settings.multipliers != Adjustment::Learned {
            return Ok(());
        }
        self.multiplier = learned.map(|learned| learned.0);
        self.stage.tilt(self.multiplier.as_ref().map_or(Tilt::None, Tilt::Learned))
    }
}
