//! The filter without its model, so that it is compiled once.

use super::choose::{Chooser, Chosen};
use super::genealogy::Genealogy;
use super::ledger::Ledger;
use super::warning::impoverished_state;
use crate::adapt::audit::{Look, audit};
use crate::adapt::{AdaptedProposal, WarmStart};
use crate::error::FEWER_PARTICLES;
use crate::interface::{Shape, Transition};
use crate::sample::check_outcome;
use crate::{Context, Error, Model, Resampling, Result, Sample, Settings, Step, memory};
use moesmc_core::hash::Hash;
use moesmc_core::learning::Batch;
use moesmc_engine::{Buffers, Cloud, Fault, Partition, Proposer, Stage, Tilt, cost};

/// Everything that a filter carries from step to step.
#[derive(Clone, Debug)]
pub(crate) struct State {
    pub settings: Settings,
    pub shape: Shape,
    pub time: usize,
    /// The time of the last row, for a model with a timeline.
    pub now: Option<f64>,
    pub log_likelihood: f64,
    /// The particles of the last step; unwritten before the first.
    pub current: Sample,
    pub warm: WarmStart,
    pub ledger: Ledger,
    pub proposal: Option<AdaptedProposal>,
    /// Of every observation and covariate so far.
    pub data_hash: Hash,
    pub genealogy: Option<Genealogy>,
    /// Whether a step that resamples leaves its ancestors in `ancestors`.
    pub keep_ancestors: bool,
    pub ancestors: Vec<u32>,
    /// The first step at which a user's density is due to be checked again.
    next_audit: usize,
    /// Where the next step draws to, so that a failure leaves `current` whole.
    next: Sample,
    buffers: Buffers,
    batch: Batch,
}

/// What drawing a step's particles did, beside filling them in.
struct Drawn {
    chosen: Chosen,
    resampled: bool,
    log_normaliser: f64,
    adaptation_draws: usize,
    /// The ledger, with this step's decision in it.
    ledger: Ledger,
}

impl State {
    pub fn new(model: &dyn Model, settings: &Settings) -> Result<Self> {
        let shape = Shape::of(model)?;
        settings.check(model)?;
        memory::ensure(settings.bytes(model), FEWER_PARTICLES)?;
        let tracked = settings.standard_errors && settings.resampling != Resampling::Residual;
        let genealogy = tracked.then(|| Genealogy::new(settings.particles));
        let cloud =
            || Cloud::new(model.dim(), settings.particles).map(Sample).map_err(Error::memory);
        Ok(Self {
            settings: settings.clone(),
            shape,
            time: 0,
            now: None,
            log_likelihood: 0.0,
            current: cloud()?,
            warm: WarmStart::default(),
            ledger: Ledger::new(settings.particles, cost::prior(model.dim(), model.cost())),
            proposal: None,
            data_hash: Hash::default(),
            keep_ancestors: genealogy.is_some(),
            genealogy,
            ancestors: Vec::new(),
            next_audit: 0,
            next: cloud()?,
            buffers: Buffers::default(),
            batch: Batch::default(),
        })
    }

    pub fn step(
        &mut self,
        model: &dyn Model,
        observation: &[f64],
        covariates: &[f64],
    ) -> Result<Step> {
        if self.settings.is_stopped() {
            return Err(Error::Stopped { step: self.time });
        }
        let at = Context::new(self.time, covariates);
        let transition = self.shape.transition(model, at, self.now, observation)?;
        let step = Partition::new(self.settings.particles, Proposer::Prior.cost(&transition))
            .enter(|| self.advance(transition));
        step.map_err(|error| self.shape.explain(at, error))
    }

    /// One step. Until its particles have passed their checks, it changes only scratch memory.
    fn advance(&mut self, transition: Transition) -> Result<Step> {
        let drawn = self.draw(&transition).map_err(|fault| Error::from_fault(fault, self.time))?;
        check_outcome(&self.next.0, self.time)?;
        self.next.0.centre_angles(self.shape.angles());

        std::mem::swap(&mut self.current, &mut self.next);
        let step = self.describe(&transition, &drawn);
        self.learn_from(&transition, drawn, &step);
        self.follow_genealogy(&step);
        self.count(&transition, &step);
        Ok(step)
    }

    /// Chooses the proposal, picks the ancestors, and draws and weighs the particles into `next`.
    fn draw(&mut self, transition: &Transition) -> Result<Drawn, Fault> {
        let (settings, mut ledger) = (&self.settings, self.ledger);
        let origin = transition.is_first().then(Cloud::origin);
        let ancestors = origin.as_ref().unwrap_or(&self.current.0);
        let key = settings.key().at(self.time);
        let mut stage = Stage::new(transition, ancestors, &mut self.buffers, key);

        let chooser =
            Chooser { settings, warm: &self.warm, ledger: &mut ledger, batch: &mut self.batch };
        let chosen = chooser.choose(&mut stage, transition)?;
        let weighs_by_density = !matches!(chosen.proposer(), Proposer::Prior);
        if weighs_by_density && self.time >= self.next_audit && transition.needs_audit() {
            audit(transition, ancestors, key, Look::QUICK)?;
            // Ever more rarely, so that the cost vanishes on a long series.
            self.next_audit = 2 * self.time + 1;
        }
        let resampled = !transition.is_first() && chosen.resamples(settings, stage.selection_ess());
        if resampled && chosen.may_spare(settings) {
            stage.tilt(Tilt::Sparing)?;
        }

        let scheme = match (transition.is_first(), resampled) {
            // Every particle descends from the origin, under any scheme.
            (true, _) => Some(Resampling::Systematic),
            (false, true) => Some(settings.resampling),
            (false, false) => None,
        };
        let record = (resampled && self.keep_ancestors).then_some(&mut self.ancestors);
        let adaptation_draws = stage.draws();
        let log_normaliser =
            stage.propagate(chosen.proposer(), scheme, &mut self.next.0, record)?;
        Ok(Drawn { chosen, resampled, log_normaliser, adaptation_draws, ledger })
    }

    /// The diagnostics of the particles just drawn.
    fn describe(&self, transition: &Transition, drawn: &Drawn) -> Step {
        let (sample, adapted) = (&self.current, drawn.chosen.adapted.as_ref());
        let increment = if transition.is_missing() { 0.0 } else { drawn.log_normaliser };
        Step {
            time: self.time,
            log_likelihood_increment: increment,
            ess: sample.ess(),
            relative_ess: sample.ess() / sample.count() as f64,
            entropy: sample.entropy(),
            coefficient_of_variation: sample.coefficient_of_variation(),
            resampled: drawn.resampled,
            choice: drawn.chosen.choice,
            experts: adapted.map_or(0, |adapted| adapted.mixture.experts.len()),
            learned_multipliers: adapted.is_some_and(AdaptedProposal::has_multipliers),
            adaptation_draws: drawn.adaptation_draws,
            iterations: drawn.chosen.iterations,
            impoverished: drawn.resampled.then(|| impoverished_state(&sample.0)).flatten(),
        }
    }

    /// Keeps what later steps choose and start their proposals by.
    fn learn_from(&mut self, transition: &Transition, drawn: Drawn, step: &Step) {
        let (chosen, count) = (drawn.chosen, self.settings.particles as f64);
        self.ledger = drawn.ledger;
        if let Some(work) = chosen.learning_work {
            let cost = chosen.proposer().cost(transition) + work / count;
            self.ledger.record(step.relative_ess, cost / Proposer::Prior.cost(transition));
            if let Some(adapted) = &chosen.adapted {
                let divergence = libm::log(count) - step.entropy;
                self.warm.remember(&adapted.mixture, divergence);
            }
        }
        self.proposal = chosen.adapted;
    }

    fn follow_genealogy(&mut self, step: &Step) {
        if let (Some(genealogy), true) = (&mut self.genealogy, step.resampled) {
            genealogy.resample(step.time, self.buffers.table(), &self.ancestors);
        }
    }

    /// Adds the row to the totals.
    fn count(&mut self, transition: &Transition, step: &Step) {
        let covariates = transition.at.covariates;
        self.data_hash = self.shape.hash_row(self.data_hash, transition.observation, covariates);
        self.now = self.shape.time_of(covariates);
        self.log_likelihood += step.log_likelihood_increment;
        self.time += 1;
    }
}
