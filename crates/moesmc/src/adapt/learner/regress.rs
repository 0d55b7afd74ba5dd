//! The cheap way to learn: regress the log-kernel on a quadratic, and draw again from the result
//! until the draws cover the target.

use super::{Learner, Scratch};
use crate::adapt::{AdaptedProposal, Adjustment};
use moesmc_core::experts::Mixture;
use moesmc_core::learning::{Appraisal, Batch, Coupling, Regression, Surface, appraise, bounded_multiplier};
use moesmc_engine::{Collecting, Fault, Proposer, cost, regression_sums};

/// The most terms. A regression's time grows as their cube.
const MOST_TERMS: usize = 900;
/// The diagonal terms are tried first if the full ones are more than this.
const DIAGONAL_ABOVE: usize = 60;
/// The most rounds of drawing and regressing.
const MOST_ROUNDS: usize = 6;
/// The weights are tempered to keep this share of the draws as ESS, and this much for each term.
const KEPT_SHARE: f64 = 0.3;
const KEPT_PER_TERM: f64 = 2.0;
/// Draws cover the target when their own ESS is at least this share of that.
const COVERING: f64 = 0.6;
/// With a variance about the quadratic below this, the kernel is that quadratic, however far off
/// its mass lies.
const EXACT: f64 = 1e-4;
/// If a quadratic leaves this share of the variance of uneven log-weights, more rounds will not help.
const HOPELESS_SHARE: f64 = 0.45;
/// A proposal whose weights have at most this variance is not worth bettering.
const GOOD: f64 = 0.07;
/// Multipliers with a smaller variance than this are not worth a pass over the ancestors. With a
/// larger one than the second, they also pick the ancestors of the next round.
const IDLE_MULTIPLIER: f64 = 0.01;
const SHARP_MULTIPLIER: f64 = 1.0;
/// The least multiplier, relative to their mean. It spends that share of the particles.
const FLOOR: f64 = 0.01;
/// The work of a round whatever its draws, and of solving for it, per cubed term.
const ROUND_WORK: f64 = 500.0;
const SOLVING_WORK: f64 = 0.015;

/// What regressing came to.
pub(crate) struct Regressed {
    /// The proposal, and about the relative variance of its weights.
    pub found: Option<(AdaptedProposal, f64)>,
    /// The relative variance of the prior's weights, as far as the first draws show it.
    pub prior_variance: f64,
    pub coupling: Coupling,
}

impl Regressed {
    pub fn variance(&self) -> f64 {
        self.found.as_ref().map_or(f64::INFINITY, |found| found.1)
    }

    /// Whether EM could hardly do better.
    pub fn is_good(&self) -> bool {
        self.variance() <= GOOD
    }
}

/// One round's proposal.
struct Round {
    proposal: AdaptedProposal,
    multiplier_variance: f64,
    is_exact: bool,
    is_hopeless: bool,
    /// Whether its draws covered the target, so that they can judge it.
    is_covered: bool,
}

impl Scratch {
    fn appraise(&mut self, batch: Option<&Batch>, proposal: &AdaptedProposal) -> Appraisal {
        let Self { pilot, strips, evaluated } = self;
        appraise(batch.unwrap_or(pilot), (&proposal.mixture, proposal.share), proposal.multiplier.as_ref(), (strips, evaluated))
    }
}

impl Learner<'_, '_> {
    /// Learns one Gaussian expert and its multipliers, with the terms that served `last` time first.
    pub fn regress(&mut self, last: Coupling) -> Result<Regressed, Fault> {
        let (regressors, dim) = (self.stage.regressors(), self.stage.target().dim());
        let [diagonal, full] = [Coupling::Diagonal, Coupling::Full].map(|it| it.terms(regressors, dim));
        let (is_paired, has_full) = (regressors == dim || regressors == 0, full <= MOST_TERMS);
        let prefers_diagonal = is_paired && full > DIAGONAL_ABOVE && last == Coupling::Diagonal;
        let mut best = Regressed { found: None, prior_variance: f64::NAN, coupling: last };
        if diagonal <= MOST_TERMS && (prefers_diagonal || !has_full) {
            best = self.regress_on(Coupling::Diagonal)?;
        }
        if has_full && !best.is_good() {
            let other = self.regress_on(Coupling::Full)?;
            best = if other.variance() <= best.variance() { other } else { best };
        }
        Ok(best)
    }

    fn regress_on(&mut self, coupling: Coupling) -> Result<Regressed, Fault> {
        let terms = coupling.terms(self.stage.regressors(), self.stage.target().dim());
        let draws = self.budget.regression(terms);
        self.tilt(None)?;
        self.stage.collect(Proposer::Prior, draws, Collecting::WithPriors, self.batch)?;
        let prior_variance = draws as f64 / self.batch.sums(1.0).ess().max(1.0) - 1.0;
        let mut regressed = Regressed { found: None, prior_variance, coupling };
        for index in 0..MOST_ROUNDS {
            let Some(round) = self.round(coupling, terms).filter(|round| !round.is_hopeless) else { break };
            if round.is_exact || round.is_covered {
                let variance = self.judge(&round.proposal, index > 0, terms);
                let is_last = round.is_exact || variance <= GOOD || regressed.found.is_some();
                if variance < regressed.variance() {
                    regressed.found = Some((round.proposal.clone(), variance));
                }
                if is_last {
                    break;
                }
            }
            if index == 0 {
                std::mem::swap(self.batch, &mut self.scratch.pilot);
            }
            if round.multiplier_variance > SHARP_MULTIPLIER {
                self.tilt(round.proposal.multiplier.clone())?;
            }
            self.stage.collect(round.proposal.proposer(), draws, Collecting::WithPriors, self.batch)?;
        }
        Ok(regressed)
    }

    /// Regresses on the batch.
    fn round(&mut self, coupling: Coupling, terms: usize) -> Option<Round> {
        let draws = self.batch.draws() as f64;
        self.work += ROUND_WORK + draws * cost::regression(terms) + SOLVING_WORK * (terms as f64).powi(3);
        let kept = (KEPT_SHARE * draws).max(KEPT_PER_TERM * terms as f64);
        let is_covered = self.batch.sums(1.0).ess() >= COVERING * kept;
        let exponent = if is_covered { 1.0 } else { self.batch.exponent_for(kept) };
        let regression = Regression::new(self.batch, exponent, coupling, &mut self.scratch.strips)?;
        let Surface { frames: [regressor_frame, state_frame], expert, integral, residual, spread } =
            regression.solve(&regression_sums(&regression))?;

        let is_exact = residual < EXACT && integral.is_some();
        let has_multipliers = self.settings.multipliers == Adjustment::Learned && regressor_frame.dim() > 0;
        let bounded = |integral| bounded_multiplier(self.batch, integral, FLOOR, is_exact, &mut self.scratch.strips);
        let multiplier = integral.filter(|_| has_multipliers).and_then(bounded);
        let multiplier_variance = multiplier.as_ref().map_or(0.0, |multiplier| multiplier.1);
        let mixture = Mixture {
            gate: vec![0.0; regressor_frame.dim() + 1],
            regressor_frame,
            state_frame,
            family: self.settings.family.clone(),
            experts: vec![expert],
            even_share: 0.0,
        };
        let multiplier = multiplier.filter(|it| it.1 > IDLE_MULTIPLIER).map(|it| it.0);
        let proposal = AdaptedProposal { multiplier, ..self.proposal(mixture) };
        let is_hopeless = !is_covered && residual > HOPELESS_SHARE * spread;
        Some(Round { proposal, multiplier_variance, is_exact, is_hopeless, is_covered })
    }

    /// The variance of the weights that `proposal` would give. If the batch is not the pilot, it
    /// adds that from any mode which only the pilot saw.
    fn judge(&mut self, proposal: &AdaptedProposal, has_pilot: bool, terms: usize) -> f64 {
        let (quality, variance) = (self.quality(), self.scratch.appraise(Some(self.batch), proposal).variance);
        // A fit flatters the draws that it was made on.
        let flattery = (2.0 * terms as f64 / quality.ess).min(1.0);
        let missed = has_pilot.then(|| self.scratch.appraise(None, proposal).log_missed);
        variance * (1.0 + flattery) + missed.map_or(0.0, |log| libm::exp(log - 2.0 * quality.log_normaliser))
    }
}
