//! The filter without its model, so that it is compiled once.

use super::choose::Chooser;
use super::genealogy::Genealogy;
use super::ledger::Ledger;
use crate::adapt::{AdaptedProposal, WarmStart};
use crate::error::FEWER_PARTICLES;
use crate::interface::{Shape, Transition};
use crate::sample::check_outcome;
use crate::{Context, Error, Model, Resampling, Result, Sample, Settings, Step, memory};
use moesmc_core::hash::Hash;
use moesmc_core::learning::Batch;
use moesmc_engine::{Buffers, Cloud, Key, Partition, Proposer, Stage, Tilt};

/// Everything that a filter carries from step to step.
#[derive(Clone, Debug)]
pub(crate) struct State {
    pub settings: Settings,
    pub shape: Shape,
    pub time: usize,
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
    /// Where the next step draws to, so that a failure leaves `current` whole.
    next: Sample,
    buffers: Buffers,
    batch: Batch,
}

fn prior_cost(model: &dyn Model) -> f64 {
    Proposer::Prior.cost(&Transition { model, at: Context::new(0, &[]), observation: &[] })
}

/// Adds a step's data to a hash.
pub(crate) fn hash_row(hash: Hash, observation: &[f64], covariates: &[f64]) -> Hash {
    hash.word(observation.len() as u64).floats(observation).floats(covariates)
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
            log_likelihood: 0.0,
            current: cloud()?,
            warm: WarmStart::default(),
            ledger: Ledger::new(settings.particles, prior_cost(model)),
            proposal: None,
            data_hash: Hash::default(),
            keep_ancestors: genealogy.is_some(),
            genealogy,
            ancestors: Vec::new(),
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
        let transition =
            self.shape.transition(model, Context::new(self.time, covariates), observation)?;
        let step = Partition::new(self.settings.particles, prior_cost(model))
            .enter(|| self.advance(transition));
        step.map_err(|error| self.shape.explain(transition.at, error))
    }

    fn advance(&mut self, transition: Transition) -> Result<Step> {
        let (time, settings, mut ledger) = (self.time, &self.settings, self.ledger);
        let fail = |fault| Error::from_fault(fault, time);
        let origin = transition.is_first().then(Cloud::origin);
        let key = Key::new(settings.seed, settings.replicate).at(time);
        let mut stage = Stage::new(
            &transition,
            origin.as_ref().unwrap_or(&self.current.0),
            &mut self.buffers,
            key,
        );

        let chooser =
            Chooser { settings, warm: &self.warm, ledger: &mut ledger, batch: &mut self.batch };
        let chosen = chooser.choose(&mut stage, &transition).map_err(fail)?;
        let threshold =
            settings.resample_below.unwrap_or(if chosen.adapted.is_some() { 0.95 } else { 0.5 });
        let resampled =
            !transition.is_first() && (threshold >= 1.0 || stage.selection_ess() < threshold);
        let scheme = if transition.is_first() {
            Some(Default::default())
        } else {
            resampled.then_some(settings.resampling)
        };
        if resampled && chosen.may_spare(settings) {
            stage.tilt(Tilt::Sparing).map_err(fail)?;
        }
        let adaptation_draws = stage.draws();
        let ancestors = (resampled && self.keep_ancestors).then_some(&mut self.ancestors);
        let increment = stage
            .propagate(chosen.proposer(), scheme, &mut self.next.0, ancestors)
            .map_err(fail)?;
        check_outcome(&self.next.0, time)?;

        // Nothing below can fail.
        std::mem::swap(&mut self.current, &mut self.next);
        let (sample, count) = (&self.current, settings.particles as f64);
        let step = Step {
            time,
            log_likelihood_increment: if transition.is_missing() { 0.0 } else { increment },
            ess: sample.ess(),
            relative_ess: sample.ess() / count,
            entropy: sample.entropy(),
            coefficient_of_variation: sample.coefficient_of_variation(),
            resampled,
            choice: chosen.choice,
            experts: chosen.adapted.as_ref().map_or(0, |adapted| adapted.mixture.experts.len()),
            learned_multipliers: chosen
                .adapted
                .as_ref()
                .is_some_and(AdaptedProposal::has_multipliers),
            adaptation_draws,
            iterations: chosen.iterations,
        };
        if let Some(work) = chosen.learning_work {
            let cost = chosen.proposer().cost(&transition) + work / count;
            ledger.record(step.relative_ess, cost / Proposer::Prior.cost(&transition));
            chosen.adapted.iter().for_each(|adapted| {
                self.warm.remember(&adapted.mixture, libm::log(count) - step.entropy)
            });
        }
        if let (Some(genealogy), true) = (&mut self.genealogy, resampled) {
            genealogy.resample(time, self.buffers.table(), &self.ancestors);
        }
        self.data_hash = hash_row(self.data_hash, transition.observation, transition.at.covariates);
        self.time += 1;
        self.log_likelihood += step.log_likelihood_increment;
        (self.ledger, self.proposal) = (ledger, chosen.adapted);
        Ok(step)
    }
}
