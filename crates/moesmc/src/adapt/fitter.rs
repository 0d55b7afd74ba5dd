//! One fit of a proposal: start, temper, iterate, learn the multipliers, check.

use super::AdaptedProposal;
use super::budget::Budget;
use super::recentre::recentre;
use super::search::{Candidate, Search, WarmStart};
use super::settings::{Adaptation, Adjustment, StepSize};
use moesmc_core::experts::{Features, Mixture, Multiplier};
use moesmc_core::fitting::{Averages, Batch, Statistics, Training, fit_multiplier};
use moesmc_core::linalg::triangle;
use moesmc_engine::target::guard;
use moesmc_engine::{Call, Fault, Proposer, Purpose, Stage, Tilt};

const DEFENSIVE_SHARE: f64 = 0.02;
const MOST_ROUNDS: usize = 200;
/// Tempering stops after this many rounds in a row that raise neither its exponent nor the
/// estimated normaliser.
const PATIENCE: usize = 5;
const MOST_ITERATIONS: usize = 12;
/// The nats that multipliers must save to be worth a pass over the ancestors: during the fit,
/// where they only improve its draws, and at its end.
const EARLY_MULTIPLIER_PRICE: f64 = 0.4;
const MULTIPLIER_PRICE: f64 = 0.005;
/// What the gate's normaliser must save as a feature, for each expert that it sums over.
const GATE_FEATURE_PRICE: f64 = 0.001;

/// How a fit ended.
pub(crate) enum Verdict {
    /// A proposal that beat the prior kernel on fresh draws.
    Sound(AdaptedProposal),
    /// One that did not.
    NoBetter(AdaptedProposal),
    /// No mixture could be fitted.
    Failed,
}

/// What a batch says about the proposal that it came from.
#[derive(Clone, Copy)]
struct Quality {
    ess: f64,
    relative_ess: f64,
    log_normaliser: f64,
}

/// The state of one fit. It leaves the stage tilted by the multipliers that it chose.
pub(crate) struct Fitter<'a, 's> {
    stage: &'a mut Stage<'s>,
    settings: &'a Adaptation,
    batch: &'a mut Batch,
    budget: Budget,
    share: f64,
    multiplier: Option<Multiplier>,
    /// The time spent on training sets, in the units of [`Stage::work`].
    pub work: f64,
    /// EM iterations so far.
    pub iterations: usize,
}

type Watcher<'w> = Option<&'w mut (dyn FnMut(usize, &AdaptedProposal) + Send)>;

impl<'a, 's> Fitter<'a, 's> {
    /// Prepares a fit whose proposal will draw `particles` particles.
    pub fn new(
        stage: &'a mut Stage<'s>,
        settings: &'a Adaptation,
        batch: &'a mut Batch,
        particles: usize,
    ) -> Self {
        let budget = Budget::new(
            settings,
            particles,
            stage.regressors(),
            stage.target().dim(),
            settings.experts.unwrap_or(2),
        );
        let share = settings.defensive_share.unwrap_or(DEFENSIVE_SHARE);
        Self { stage, settings, batch, budget, share, multiplier: None, work: 0.0, iterations: 0 }
    }

    /// Fits from scratch. `prior_ess` is the relative ESS expected of the prior kernel.
    pub fn fit(
        &mut self,
        prior_ess: f64,
        warm: &WarmStart,
        time: usize,
        mut watcher: Watcher,
    ) -> Result<Verdict, Fault> {
        self.stage.store_means()?;
        if let (None, Some(previous)) = (self.settings.experts, &warm.several) {
            self.budget.experts = previous.experts.len();
        }
        let prior = self.collect(Proposer::Prior, self.budget.pilot(prior_ess))?;
        let Some(Candidate { mixture, averages, .. }) = self.start(warm, time)? else {
            return Ok(Verdict::Failed);
        };
        self.budget.experts = mixture.experts.len();
        self.show(&mixture, &mut watcher);
        let mixture = self.iterate(mixture, Some(averages), &mut watcher)?;

        let adapted = self.collect(Proposer::Experts(&mixture, self.share), self.budget.check())?;
        let gain = self.learn_multipliers(&mixture, 1.0, MULTIPLIER_PRICE)?;
        // With enough ESS the pilot is a witness: the fit must do better, and find as much mass.
        let worse = adapted.relative_ess * libm::exp(gain) < 0.9 * prior.relative_ess;
        let noise = (1.0 / prior.ess + 1.0 / adapted.ess).sqrt();
        let lost_mass = adapted.log_normaliser < prior.log_normaliser - 5.0 * noise - 0.05;
        let proposal = self.proposal(mixture);
        Ok(if adapted.ess == 0.0 || (prior.ess >= 20.0 && (worse || lost_mass)) {
            Verdict::NoBetter(proposal)
        } else {
            Verdict::Sound(proposal)
        })
    }

    /// Runs more iterations from `proposal`, whose multipliers and defensive share stay.
    pub fn resume(
        &mut self,
        proposal: &AdaptedProposal,
        mut watcher: Watcher,
    ) -> Result<AdaptedProposal, Fault> {
        (self.share, self.budget.experts) = (proposal.share, proposal.mixture.experts.len());
        self.multiplier.clone_from(&proposal.multiplier);
        let mixture = self.iterate(proposal.mixture.clone(), None, &mut watcher)?;
        Ok(self.proposal(mixture))
    }

    fn proposal(&self, mixture: Mixture) -> AdaptedProposal {
        AdaptedProposal {
            mixture,
            share: self.share,
            multiplier: self.multiplier.clone(),
            on_means: self.stage.target().has_means(),
        }
    }

    fn show(&self, mixture: &Mixture, watcher: &mut Watcher) {
        if let Some(watcher) = watcher {
            watcher(self.iterations, &self.proposal(mixture.clone()));
        }
    }

    fn collect(&mut self, proposer: Proposer, draws: usize) -> Result<Quality, Fault> {
        self.stage.collect(proposer, draws, self.batch)?;
        let sums = self.batch.sums(1.0);
        let log_normaliser =
            sums.log_total() - libm::log(draws as f64) + self.stage.log_mean_multiplier();
        Ok(Quality { ess: sums.ess(), relative_ess: sums.ess() / draws as f64, log_normaliser })
    }

    /// A first mixture from the batch of prior draws. While their ESS is too small to fit from,
    /// it fits to w^γ and draws again from that fit, until γ reaches 1.
    fn start(&mut self, warm: &WarmStart, time: usize) -> Result<Option<Candidate>, Fault> {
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
            let mut search =
                Search { training: &training, settings: self.settings, key, effort: 0 };
            let candidate = guard(Call::Family, || {
                search.best(previous.as_ref(), (time + round).is_multiple_of(2))
            })?;
            let Some(mut candidate) = candidate else { break };
            let per_expert = Proposer::Experts(&candidate.mixture, 0.0).cost(self.stage.target())
                / candidate.mixture.experts.len() as f64;
            self.work += search.effort as f64 * (per_expert * training.ess + 300.0);
            candidate.averages.log_constant += self.stage.log_mean_multiplier();
            let mut mixture = candidate.mixture.clone();
            found = Some(candidate);
            self.learn_multipliers(&mixture, exponent, EARLY_MULTIPLIER_PRICE)?;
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
        moved.regressor_frame.centre.clone_from(&tempered.regressor_frame.centre);
        moved.state_frame.centre.clone_from(&tempered.state_frame.centre);
        let moved = recentre(self.stage, moved, self.batch)?;
        let draws = self.budget.round();
        Ok(self.collect(Proposer::Experts(&moved, self.share), draws)?.ess
            >= 0.5 * self.budget.least_ess(draws))
    }

    /// Online EM: the paper's Algorithms 1 and 2.
    fn iterate(
        &mut self,
        mut mixture: Mixture,
        mut averages: Option<Averages>,
        watcher: &mut Watcher,
    ) -> Result<Mixture, Fault> {
        let (structure, draws) = (self.settings.structure, self.budget.iteration());
        let (mut last_divergence, mut log_tilt) = (f64::INFINITY, 0.0);
        for _ in 0..self.budget.iterations().unwrap_or(MOST_ITERATIONS) {
            let statistics =
                self.stage.statistics(&mixture, self.share, structure.logistic, draws)?;
            self.iterations += 1;
            if statistics.weights.sum > 0.0 {
                let averages = self.absorb(&mut averages, &statistics, &mixture, &mut log_tilt);
                mixture = averages.maximise(&mixture, structure).unwrap_or(mixture);
            }
            self.show(&mixture, watcher);
            let divergence = statistics.weights.divergence(draws);
            if self.budget.iterations().is_none()
                && divergence > last_divergence - 0.01 - 0.1 * divergence
            {
                break;
            }
            last_divergence = divergence;
        }
        Ok(mixture)
    }

    /// Takes an iteration's statistics into the running averages, with this iteration's step size.
    fn absorb<'v>(
        &self,
        averages: &'v mut Option<Averages>,
        statistics: &Statistics,
        mixture: &Mixture,
        log_tilt: &mut f64,
    ) -> &'v Averages {
        let ess = statistics.weights.ess();
        let Some(averages) = averages else {
            *log_tilt = self.stage.log_mean_multiplier();
            return averages.insert(Averages::new(
                statistics,
                mixture,
                statistics.log_mean_weight(),
                ess,
            ));
        };
        // The running constant is a mean weight, so it follows the scale of the multipliers.
        averages.log_constant +=
            std::mem::replace(log_tilt, self.stage.log_mean_multiplier()) - *log_tilt;
        let step = match self.settings.step_size {
            StepSize::Auto => ess / (ess + 0.5 * averages.ess()),
            StepSize::Constant(step) => step,
            StepSize::Decreasing => libm::pow((self.iterations + 1) as f64, -0.6),
        };
        averages.update(statistics, mixture, step);
        averages
    }

    /// Fits multipliers to the batch, and tilts the ancestors by them if they save more than
    /// `price` nats. Returns the nats saved over the tilt that the batch was drawn with.
    fn learn_multipliers(
        &mut self,
        mixture: &Mixture,
        exponent: f64,
        price: f64,
    ) -> Result<f64, Fault> {
        let regressors = mixture.regressors();
        if self.settings.multipliers != Adjustment::Learned || regressors == 0 {
            return Ok(0.0);
        }
        let (early, tilted) = (price > MULTIPLIER_PRICE, self.multiplier.is_some());
        let sums = self.batch.sums(exponent);
        if !tilted && sums.divergence(self.batch.draws()) < price {
            return Ok(0.0);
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
            fit_multiplier(self.batch, exponent, features)
                .map(|(multiplier, gain)| (multiplier, gain - GATE_FEATURE_PRICE * experts))
        };
        let mut best = fit(&[]);
        if !early && mixture.experts.len() > 1 && self.settings.structure.logistic {
            best = fit(&mixture.gate)
                .filter(|gated| best.as_ref().is_none_or(|plain| gated.1 > plain.1))
                .or(best);
        }
        let Some((multiplier, gain)) = best else { return Ok(0.0) };
        self.multiplier =
            (gain > if tilted { MULTIPLIER_PRICE } else { price }).then_some(multiplier);
        self.stage.tilt(self.multiplier.as_ref().map_or(Tilt::None, Tilt::Learned))?;
        Ok(if tilted || self.multiplier.is_none() { 0.0 } else { gain })
    }
}
