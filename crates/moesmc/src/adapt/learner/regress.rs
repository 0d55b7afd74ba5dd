//! The cheap way to learn: regress the log-kernel on a quadratic, and draw again from the result
//! until the draws cover the target.

use super::bounds::loosen;
use super::{Learner, Scratch};
use crate::adapt::proposal::AdaptedProposal;
use crate::adapt::settings::Adjustment;
use crate::adapt::warm::Lessons;
use crate::tuning::tuning;
use moesmc_core::experts::Mixture;
use moesmc_core::learning::{
    Appraisal, Batch, Coupling, Joined, Regression, Surface, appraise, bounded_multiplier, join,
};
use moesmc_engine::{Collecting, Fault, Proposer, cost, regression_sums};

tuning! {
    /// It is worth 6.2×. Of its parts, diagonal terms are worth 2.1×, giving up on a rugged kernel
    /// 2×, the defence 1.08× and dropping idle multipliers 1.06×. Without sharp multipliers in its
    /// rounds, a very sharp sensor on growth loses some runs by 20 nats.
    const REGRESSION;

    /// The most terms. A regression's time grows as their cube.
    most_terms: usize = 900,
    /// The diagonal terms are tried first if the full ones are more than this.
    diagonal_above: usize = 60,
    /// The most rounds of drawing and regressing.
    most_rounds: usize = 6,
    /// The weights are tempered to keep this share of the draws as ESS, and this much for each
    /// term.
    kept_share: f64 = 0.3,
    kept_per_term: f64 = 2.5,
    /// A regression needs this much for each term.
    least_per_term: f64 = 1.3,
    /// Draws cover the target when their own ESS is at least this share of that.
    covering: f64 = 0.8,
    /// With a variance about the quadratic below this, the kernel is that quadratic, however far
    /// off its mass lies.
    exact: f64 = 1e-4,

    /// The ridge leaves a quadratic wrong by about 10⁻⁹ of the log-weights' spread. Above this
    /// variance that would show in the multiplier, so another round is drawn nearer the mass.
    most_exact_spread: f64 = 1e14,
    /// Above this share of their variance, rounding and the ridge cannot explain the residual.
    bent: f64 = 1e-8,
    /// The power of the weights that makes them even, and the share of the draws that must have
    /// any.
    even: f64 = 1e-100,
    nearly_all: f64 = 0.99,
    /// If a quadratic leaves this share of the variance of uneven log-weights, more rounds will not
    /// help.
    hopeless_share: f64 = 0.3,

    /// Multipliers with a smaller variance than this are not worth a pass over the ancestors. With
    /// a larger one than the second, they also pick the ancestors of the next round.
    idle_multiplier: f64 = 0.01,
    sharp_multiplier: f64 = 1.0,
    /// A proposal that is not exact leaves more to the prior's draws and to ancestors that it
    /// undervalues: this share for each unit of its variance, and at least the second if the
    /// prior's draws did not cover the target.
    share_per_variance: f64 = 0.3,
    share_uncovered: f64 = 0.05,
    most_share: f64 = 0.3,
    /// The least multiplier, relative to their mean, for each unit of that share.
    floor_per_share: f64 = 0.5,
    /// The share of draws whose outcome is picked evenly: in a round, where each outcome needs
    /// draws of its own, and at the end, where the gate is only a line.
    round_even_share: f64 = 0.7,
    even_share: f64 = 0.04,
    /// The work of a round whatever its draws, and of solving for it, per cubed term.
    round_work: f64 = 1000.0,
    solving_work: f64 = 0.015,
}

/// A variance about the quadratic is rounding below this share of the log-weights' own.
const ROUNDING: f64 = 1e-13;
/// A proposal whose weights have at most this variance is not worth bettering.
pub(crate) const GOOD: f64 = 0.07;

const PILOT: Collecting = Collecting { explores: true, has_priors: true };
const ROUND: Collecting = Collecting { explores: false, has_priors: true };

/// What regressing came to.
pub(crate) struct Regressed {
    /// The proposal, and about the relative variance of its weights.
    pub found: Option<(AdaptedProposal, f64)>,
    /// The relative variance of the prior's weights, as far as the first draws show it.
    pub prior_variance: f64,
    pub lessons: Lessons,
}

impl Regressed {
    pub fn variance(&self) -> f64 {
        self.found.as_ref().map_or(f64::INFINITY, |found| found.1)
    }

    /// Whether EM could hardly do better.
    fn is_good(&self) -> bool {
        self.variance() <= GOOD
    }
}

/// Which kernels are worth regressing.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Ambition {
    /// Only a quadratic at every draw, which takes one round.
    Exact,
    Any,
}

/// How a round weighs its draws.
#[derive(Clone, Copy, PartialEq)]
enum Weighing {
    /// By their weights, tempered as far as they must be.
    ByMass,
    Even,
}

/// One round's proposal.
pub(super) struct Round {
    /// The variance of the log-kernel about the quadratic.
    pub residual: f64,
    pub proposal: AdaptedProposal,
    multiplier_variance: f64,
    /// Whether the kernel is the quadratic where the weight is, and whether at every draw.
    seems_exact: bool,
    pub is_exact: bool,
    /// Whether it is clearly no quadratic, and whether none will come near it.
    is_bent: bool,
    is_hopeless: bool,
    /// Whether its draws covered the target, so that they can judge it.
    is_covered: bool,
}

impl Scratch {
    fn appraise(&mut self, batch: Option<&Batch>, proposal: &AdaptedProposal) -> Appraisal {
        let Self { pilot, strips, evaluated, .. } = self;
        appraise(
            batch.unwrap_or(pilot),
            (&proposal.mixture, proposal.share),
            proposal.multiplier.as_ref(),
            (strips, evaluated),
        )
    }
}

impl Learner<'_, '_> {
    /// Learns a Gaussian expert for each outcome of the coins, and the multipliers.
    pub fn regress(&mut self, lessons: Lessons, ambition: Ambition) -> Result<Regressed, Fault> {
        let mut best = Regressed { found: None, prior_variance: f64::NAN, lessons };
        for coupling in self.couplings(lessons.coupling) {
            if !best.is_good() {
                let other = self.regress_on(Lessons { coupling, ..lessons }, ambition)?;
                best = if other.variance() <= best.variance() { other } else { best };
            }
        }
        Ok(best)
    }

    /// The terms to try, in order, given those that served `last`.
    pub(super) fn couplings(&self, last: Coupling) -> impl Iterator<Item = Coupling> + use<> {
        let (regressors, dim) = (self.stage.regressors(), self.stage.target().dim());
        let [diagonal, full] =
            [Coupling::Diagonal, Coupling::Full].map(|it| it.terms(regressors, dim));
        let (is_paired, has_full) =
            (regressors == dim || regressors == 0, full <= REGRESSION.most_terms);
        let prefers_diagonal =
            is_paired && full > REGRESSION.diagonal_above && last == Coupling::Diagonal;
        let has_diagonal = diagonal <= REGRESSION.most_terms && (prefers_diagonal || !has_full);
        has_diagonal
            .then_some(Coupling::Diagonal)
            .into_iter()
            .chain(has_full.then_some(Coupling::Full))
    }

    fn regress_on(&mut self, lessons: Lessons, ambition: Ambition) -> Result<Regressed, Fault> {
        let coupling = lessons.coupling;
        let terms = coupling.terms(self.stage.regressors(), self.stage.target().dim());
        let draws = self.budget.regression(terms, self.outcomes());
        self.tilt(None)?;
        self.draw_round(None, draws)?;
        let prior_variance = draws as f64 / self.batch.sums(1.0).ess().max(1.0) - 1.0;
        let mut regressed = Regressed { found: None, prior_variance, lessons };
        let mut has_bent = false;
        for index in 0..REGRESSION.most_rounds {
            let tries_exact = index == 0 && (lessons.was_exact || ambition == Ambition::Exact);
            let Some(round) = self.best_round(coupling, tries_exact, ambition) else { break };

            // Where a likelihood has a floor, stray draws see only the prior's quadratic.
            let is_exact = round.is_exact && !has_bent;
            has_bent |= round.is_bent;
            regressed.lessons.was_exact = is_exact;
            // A look-ahead is flat beyond its bounds, so draws that have strayed there seem exact.
            if round.is_exact && index > 0 && self.looks_ahead {
                break;
            }
            if is_exact {
                // The gate of several outcomes is still only a line.
                let is_judged = round.is_covered && round.proposal.mixture.experts.len() > 1;
                let variance =
                    if is_judged { self.judge(&round.proposal, index > 0, 0) } else { self.share };
                regressed.found = Some((self.defended(round.proposal, variance, false), variance));
                break;
            }
            regressed.lessons.is_rugged |= round.is_hopeless;
            if round.is_covered {
                let (variance, is_second) =
                    (self.judge(&round.proposal, index > 0, terms), regressed.found.is_some());
                if variance < regressed.variance() {
                    regressed.found = Some((
                        self.defended(round.proposal.clone(), variance, index > 0),
                        variance,
                    ));
                }
                if variance <= GOOD || is_second || index == 0 {
                    break;
                }
            } else if regressed.lessons.is_rugged {
                break;
            }
            if index == 0 {
                std::mem::swap(self.batch, &mut self.scratch.pilot);
            }
            if round.multiplier_variance > REGRESSION.sharp_multiplier {
                self.tilt(round.proposal.multiplier.clone())?;
            }
            self.draw_round(Some(round.proposal.mixture), draws)?;
        }
        Ok(regressed)
    }

    /// Fills the batch from `mixture`, or with a pilot from the prior.
    pub(super) fn draw_round(
        &mut self,
        mixture: Option<Mixture>,
        draws: usize,
    ) -> Result<(), Fault> {
        let Some(mixture) = mixture else {
            return self.stage.collect(Proposer::Prior, draws, PILOT, self.batch);
        };
        let spread = Mixture { even_share: REGRESSION.round_even_share, ..mixture };
        self.stage.collect(Proposer::Experts(&spread, self.share), draws, ROUND, self.batch)
    }

    /// An exact round on the batch if there is one, and otherwise one that follows the weights.
    pub(super) fn best_round(
        &mut self,
        coupling: Coupling,
        tries_exact: bool,
        ambition: Ambition,
    ) -> Option<Round> {
        let terms = coupling.terms(self.stage.regressors(), self.stage.target().dim());
        let exact = |own: &mut Self| {
            own.round(coupling, terms, Weighing::Even).filter(|round| round.is_exact)
        };
        let found = tries_exact.then(|| exact(self)).flatten();
        if found.is_some() || ambition == Ambition::Exact {
            return found;
        }
        let round = self.round(coupling, terms, Weighing::ByMass)?;
        // A quadratic that fits only where the weight is may be wild elsewhere.
        Some((round.seems_exact && !tries_exact).then(|| exact(self)).flatten().unwrap_or(round))
    }

    pub(super) fn outcomes(&self) -> usize {
        1 << self.stage.target().coins()
    }

    /// Regresses on the draws of one outcome of the coins. Also says whether they cover its target.
    fn surface(
        &mut self,
        outcome: usize,
        coupling: Coupling,
        terms: usize,
        weighing: Weighing,
    ) -> Option<(Surface, bool)> {
        let (coins, draws) = (self.stage.target().coins(), self.batch.draws() as f64);
        self.work += REGRESSION.round_work
            + draws * cost::regression(terms)
            + REGRESSION.solving_work * (terms as f64).powi(3);
        let kept = (REGRESSION.kept_share * draws / self.outcomes() as f64)
            .max(REGRESSION.kept_per_term * terms as f64);
        let Scratch { outcome: part, strips, .. } = self.scratch;
        let batch = if coins == 0 {
            &*self.batch
        } else {
            part.keep_outcome(self.batch, coins, outcome);
            &*part
        };
        let is_covered = batch.sums(1.0).ess() >= REGRESSION.covering * kept;
        let exponent = match weighing {
            Weighing::Even
                if coins == 0
                    && batch.sums(REGRESSION.even).ess() < REGRESSION.nearly_all * draws =>
            {
                return None;
            }
            Weighing::Even => REGRESSION.even,
            Weighing::ByMass if is_covered => 1.0,
            Weighing::ByMass => batch.exponent_for(kept),
        };
        // With few draws beyond its terms, any surface would seem exact.
        let has_draws =
            is_covered || batch.sums(exponent).ess() >= REGRESSION.least_per_term * terms as f64;
        let regression =
            Regression::new(batch, exponent, coupling, strips).filter(|_| has_draws)?;
        Some((regression.solve(&regression_sums(&regression))?, is_covered))
    }

    /// Regresses on the batch.
    fn round(&mut self, coupling: Coupling, terms: usize, weighing: Weighing) -> Option<Round> {
        let parts: Vec<(Surface, bool)> = (0..self.outcomes())
            .filter_map(|outcome| self.surface(outcome, coupling, terms, weighing))
            .collect();
        let is_whole = |surface: &Surface| {
            surface.residual < REGRESSION.exact + ROUNDING * surface.spread
                && surface.spread < REGRESSION.most_exact_spread
                && surface.integral.is_some()
        };
        let seems_exact = parts.iter().all(|(surface, _)| is_whole(surface));
        let is_exact = seems_exact && weighing == Weighing::Even;
        let is_covered = parts.iter().all(|(_, is_covered)| *is_covered);
        let is_hopeless = parts.iter().any(|(surface, is_covered)| {
            !is_covered && surface.residual > REGRESSION.hopeless_share * surface.spread
        });
        let is_bent = parts
            .iter()
            .any(|(it, _)| it.residual > REGRESSION.exact + REGRESSION.bent * it.spread);
        let largest =
            |of: fn(&Surface) -> f64| parts.iter().map(|part| of(&part.0)).fold(0.0, f64::max);
        let residual = largest(|surface| surface.residual);
        // A rare outcome's weights are uneven however near the ancestors lie to the peak.
        let spread = parts.iter().map(|part| part.0.spread).fold(f64::INFINITY, f64::min);
        let surfaces = parts.into_iter().map(|part| part.0).collect();
        let Joined { frames: [regressor_frame, state_frame], experts, gate, integral } =
            join(self.batch, surfaces, &mut self.scratch.strips)?;

        let (is_single, floor) =
            (experts.len() == 1, REGRESSION.floor_per_share * self.share.max(f64::EPSILON));
        let has_multipliers =
            self.settings.multipliers == Adjustment::Learned && regressor_frame.dim() > 0;
        let bounded = |integral| {
            bounded_multiplier(self.batch, integral, floor, is_exact, &mut self.scratch.strips)
        };
        let multiplier = integral.filter(|_| has_multipliers).and_then(bounded);
        let multiplier_variance = multiplier.as_ref().map_or(0.0, |multiplier| multiplier.1);
        let (family, even_share) =
            (self.settings.family.clone(), if is_single { 0.0 } else { REGRESSION.even_share });
        let mixture = Mixture { regressor_frame, state_frame, family, experts, gate, even_share };
        let is_idle = |variance: f64| variance <= REGRESSION.idle_multiplier && !self.looks_ahead;
        let mut multiplier = multiplier.filter(|it| !is_idle(it.1)).map(|it| it.0);
        if self.looks_ahead {
            multiplier.iter_mut().for_each(|multiplier| loosen(multiplier, is_exact, spread));
        }
        let proposal = AdaptedProposal { multiplier, ..self.proposal(mixture) };
        Some(Round {
            residual,
            proposal,
            multiplier_variance,
            seems_exact,
            is_exact,
            is_bent,
            is_hopeless,
            is_covered,
        })
    }

    /// `proposal` with the defence that its `variance` calls for, unless the user has set that.
    pub(super) fn defended(
        &self,
        mut proposal: AdaptedProposal,
        variance: f64,
        is_far: bool,
    ) -> AdaptedProposal {
        if self.settings.defensive_share.is_none() && (is_far || variance > self.share) {
            let least = if is_far { REGRESSION.share_uncovered } else { self.share };
            proposal.share =
                (REGRESSION.share_per_variance * variance).clamp(least, REGRESSION.most_share);
            let floor = libm::log(REGRESSION.floor_per_share * proposal.share);
            proposal.multiplier.iter_mut().for_each(|multiplier| multiplier.floor = floor);
        }
        proposal
    }

    /// The variance of the weights that `proposal` would give. If the batch is not the pilot, it
    /// adds that from any mode which only the pilot saw.
    fn judge(&mut self, proposal: &AdaptedProposal, has_pilot: bool, terms: usize) -> f64 {
        let (quality, variance) =
            (self.quality(), self.scratch.appraise(Some(self.batch), proposal).variance);
        // A fit flatters the draws that it was made on.
        let flattery =
            (1.0 - terms as f64 / quality.ess).max(1.0 / REGRESSION.kept_per_term).powi(-2);
        let missed = has_pilot.then(|| self.scratch.appraise(None, proposal).log_missed);
        variance * flattery
            + missed.map_or(0.0, |log| libm::exp(log - 2.0 * quality.log_normaliser))
    }
}
