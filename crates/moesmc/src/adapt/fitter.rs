//! One fit of a proposal: start, temper, iterate, learn the multipliers, check.

use super::AdaptedProposal;
use super::budget::Budget;
use super::recentre::recentre;
use super::search::{Candidate, MOST_EXPERTS, Search, WarmStart};
use super::settings::{Adaptation, Adjustment, StepSize};
use moesmc_core::experts::{Expert, Features, Mixture, Multiplier};
use moesmc_core::fitting::{Averages, Batch, Statistics, Training, fit_multiplier};
use moesmc_core::linalg::triangle;
use moesmc_engine::target::guard;
use moesmc_engine::{Call, Fault, Key, Proposer, Purpose, Stage, Tilt};

/// Up to this dimension, half of the pilot comes from the prior widened by this factor. In more
/// dimensions a widened draw lands nowhere near the target.
const WIDE_PILOT: (usize, f64) = (3, 2.5);
const MOST_ROUNDS: usize = 200;
/// Tempering stops after this many rounds in a row that raise neither its exponent nor the
/// estimated normaliser.
const PATIENCE: usize = 5;
/// How often a step may refit with more experts.
const MOST_GROWTHS: usize = 4;
/// More experts are tried while the divergence left is above this.
const GROW_ABOVE: f64 = 0.09;
/// What an automatic step size keeps of the earlier iterations' ESS.
const MEMORY: f64 = 0.4;
const MOST_ITERATIONS: usize = 12;
/// The nats that multipliers must save to be worth a pass over the ancestors: during the fit,
/// where they only improve its draws, and at its end.
const EARLY_MULTIPLIER_PRICE: f64 = 0.4;
const MULTIPLIER_PRICE: f64 = 0.005;
/// What the gate's normaliser must save as a feature, for each expert that it sums over.
const GATE_FEATURE_PRICE: f64 = 0.001;

/// Beyond this many experts it could hardly repay that, and is not tried.
const GATE_FEATURE_UP_TO: usize = 12;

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
    divergence: f64,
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
        let share = settings.share();
        Self { stage, settings, batch, budget, share, multiplier: None, work: 0.0, iterations: 0 }
    }

    /// Fits from scratch. `prior_ess` is the relative ESS expected of the prior kernel.
    pub fn fit(
        &mut self,
        prior_ess: f64,
        warm: &WarmStart,
        mut watcher: Watcher,
    ) -> Result<Verdict, Fault> {
        self.stage.store_means()?;
        if let (None, Some(previous)) = (self.settings.experts, &warm.several) {
            self.budget.experts = previous.experts.len();
        }
        let pilot = self.pilot(prior_ess)?;
        let Some(Candidate { mixture, averages, .. }) = self.start(warm)? else {
            return Ok(Verdict::Failed);
        };
        self.show(&mixture, &mut watcher);
        let (mut start, mut growths) = ((mixture, averages), 0);
        let (mixture, adapted, learned) = loop {
            let mixture = self.iterate(start.0, Some(start.1), &mut watcher)?;
            let adapted =
                self.collect(Proposer::Experts(&mixture, self.share), self.budget.check())?;
            let learned = self.fit_multipliers(&mixture, 1.0, MULTIPLIER_PRICE);
            let left = adapted.divergence - self.saving(&learned);
            let count = mixture.experts.len();
            let is_free = self.settings.experts.is_none() && self.settings.iterations.is_none();
            if !is_free
                || growths == MOST_GROWTHS
                || count >= MOST_EXPERTS
                || left <= GROW_ABOVE.max(self.budget.noise())
            {
                break (mixture, adapted, learned);
            }
            let experts =
                if left > 3.0 * GROW_ABOVE { 2 * count + 2 } else { count + count.div_ceil(2) };
            let Some(larger) = self.grow(&mixture, experts.min(MOST_EXPERTS), adapted, growths)?
            else {
                break (mixture, adapted, learned);
            };
            (start, growths) = ((larger.mixture, larger.averages), growths + 1);
        };
        let gain = self.saving(&learned);
        self.tilt(learned)?;
        if self.settings.defensive_share.is_none() && prior_ess > 0.0 {
            // A poorer fit leaves more of the target uncovered, where only the prior's draws land.
            self.share = (0.5 * (adapted.divergence - gain)).clamp(self.share, 0.2);
        }
        // The divergence, unlike the ESS, is not swayed by one heavy draw.
        let worse = libm::exp(gain - adapted.divergence) < 0.9 * prior_ess;
        let noise = (1.0 / pilot.ess + 1.0 / adapted.ess).sqrt();
        let lost_mass =
            pilot.ess >= 20.0 && adapted.log_normaliser < pilot.log_normaliser - 5.0 * noise - 0.05;
        let proposal = self.proposal(mixture);
        Ok(if adapted.ess == 0.0 || worse || lost_mass {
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
        self.share = proposal.share;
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
        self.stage.collect(proposer, draws, false, self.batch)?;
        Ok(self.quality())
    }

    fn quality(&self) -> Quality {
        let (sums, draws) = (self.batch.sums(1.0), self.batch.draws());
        let log_normaliser =
            sums.log_total() - libm::log(draws as f64) + self.stage.log_mean_multiplier();
        Quality { ess: sums.ess(), divergence: sums.divergence(draws), log_normaliser }
    }

    /// Fills the batch with the draws that the fit starts from.
    ///
    /// A mode that they miss is left to the defensive share, at a great cost in variance. So,
    /// unless the user fixed the sample sizes, they reach further than the prior does.
    fn pilot(&mut self, prior_ess: f64) -> Result<Quality, Fault> {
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
    fn start(&mut self, warm: &WarmStart) -> Result<Option<Candidate>, Fault> {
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
            let learned = self.fit_multipliers(&mixture, exponent, EARLY_MULTIPLIER_PRICE);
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

    /// Runs a search, and counts its cost.
    fn search(
        &mut self,
        training: &Training,
        key: Key,
        run: impl FnOnce(&mut Search) -> Option<Candidate>,
    ) -> Result<Option<Candidate>, Fault> {
        let mut search = Search { training, settings: self.settings, key, effort: 0 };
        let Some(mut candidate) = guard(Call::Family, || run(&mut search))? else {
            return Ok(None);
        };
        let cost = Proposer::Experts(&candidate.mixture, 0.0).cost(self.stage.target());
        self.work += search.effort as f64
            * (cost / candidate.mixture.experts.len() as f64 * training.ess + 300.0);
        candidate.averages.log_constant += self.stage.log_mean_multiplier();
        Ok(Some(candidate))
    }

    /// A mixture of `experts` experts from draws of `mixture`, if that is worth them. The batch
    /// holds such draws, of this `quality`.
    fn grow(
        &mut self,
        mixture: &Mixture,
        experts: usize,
        quality: Quality,
        attempt: usize,
    ) -> Result<Option<Candidate>, Fault> {
        let (size, draws) = self.budget.growth(experts, quality.ess / self.batch.draws() as f64);
        if draws > 2 * self.batch.draws() {
            self.collect(Proposer::Experts(mixture, self.share), draws)?;
        }
        let key = self.stage.key().to(Purpose::Start).at(MOST_ROUNDS + attempt);
        let Some(training) = Training::new(self.batch, 1.0, size, key.uniform()) else {
            return Ok(None);
        };
        self.search(&training.in_frames_of(mixture), key, |search| search.larger(mixture, experts))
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
        self.budget.experts = mixture.experts.len();
        let (structure, draws) = (self.settings.structure, self.budget.iteration());
        let (mut last_divergence, mut log_tilt) = (f64::INFINITY, 0.0);
        for _ in 0..self.budget.iterations().unwrap_or(MOST_ITERATIONS) {
            let statistics =
                self.stage.statistics(&mixture, self.share, structure.logistic, draws)?;
            self.iterations += 1;
            self.work += (300 * mixture.experts.len() + 2 * mixture.gate.len().pow(2)) as f64;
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
            StepSize::Auto => ess / (ess + MEMORY * averages.ess()),
            StepSize::Constant(step) => step,
            StepSize::Decreasing => libm::pow((self.iterations + 1) as f64, -0.6),
        };
        averages.update(statistics, mixture, step);
        averages
    }

    /// Multipliers from the batch, with the nats that they save, if that is more than `price`.
    fn fit_multipliers(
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
            fit_multiplier(self.batch, exponent, features)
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
    fn saving(&self, learned: &Option<(Multiplier, f64)>) -> f64 {
        learned.as_ref().filter(|_| self.multiplier.is_none()).map_or(0.0, |learned| learned.1)
    }

    fn tilt(&mut self, learned: Option<(Multiplier, f64)>) -> Result<(), Fault> {
        if self.settings.multipliers != Adjustment::Learned {
            return Ok(());
        }
        self.multiplier = learned.map(|learned| learned.0);
        self.stage.tilt(self.multiplier.as_ref().map_or(Tilt::None, Tilt::Learned))
    }
}
