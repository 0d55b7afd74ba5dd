//! The filter without its model, so that it is compiled once.

mod accounts;
mod propose;

use super::chosen::Chosen;
use super::conduct::Conduct;
use super::foresight::{SCOUTED_ROWS, Scout};
use super::genealogy::Genealogy;
use super::identity::identity;
use super::ledger::{Ledger, Scale};
use super::plan::Plan;
use super::room::Room;
use super::settings::{Proposal, Settings};
use super::step::Step;
use super::watch::{Watch, frozen_state};
use crate::adapt::learner::Workspace;
use crate::adapt::proposal::AdaptedProposal;
use crate::adapt::warm::WarmStart;
use crate::error::{Error, FEWER_PARTICLES, Result};
use crate::interface::context::Context;
use crate::interface::model::Model;
use crate::interface::shape::Shape;
use crate::interface::transition::Transition;
use crate::memory;
use crate::ranks::{check_alike, together};
use crate::sample::{Sample, check_outcome};
use crate::work::Work;
use moesmc_core::hash::Hash;
use moesmc_engine::resample::Resampling;
use moesmc_engine::{Buffers, Partition, Proposer, Ranks, Sorter, cost};
use std::sync::Arc;

/// Everything that a filter carries from step to step.
#[derive(Clone, Debug)]
pub(crate) struct State {
    pub settings: Settings,
    conduct: Conduct,
    pub shape: Shape,
    pub time: usize,
    /// The time of the last row, for a model with a timeline.
    pub now: Option<f64>,
    pub log_likelihood: f64,
    /// The particles of the last step; unwritten before the first.
    pub current: Sample,
    pub warm: WarmStart,
    pub ledger: Ledger,
    pub watch: Watch,
    /// While the first rows last.
    pub scout: Option<Scout>,
    /// The last step's, unless that was the plan's.
    pub proposal: Option<AdaptedProposal>,
    pub was_planned: bool,
    /// The settings' plan, behind a count of its own, which no other thread writes to.
    plan: Option<Arc<Plan>>,
    /// Of every observation and covariate so far.
    pub data_hash: Hash,
    pub genealogy: Option<Genealogy>,
    /// Whether a step that resamples leaves its ancestors in `ancestors`.
    keep_ancestors: bool,
    pub ancestors: Vec<u32>,
    /// The counted work of this process's steps.
    pub work: Work,
    /// The first step at which a user's density is due to be checked again.
    next_audit: usize,
    /// Where the next step draws to, so that a failure leaves `current` whole.
    next: Sample,
    buffers: Buffers,
    sorter: Sorter,
    workspace: Workspace,
}

fn own_plan(proposal: &Proposal) -> Option<Arc<Plan>> {
    match proposal {
        Proposal::Planned(plan) => Some(Arc::new(plan.clone())),
        _ => None,
    }
}

impl State {
    /// Starts in the memory that `room` gives for a dimension and a number of particles.
    pub(super) fn within(
        room: fn(usize, usize, &Ranks) -> Result<Room>,
        model: &dyn Model,
        settings: &Settings,
        conduct: Conduct,
    ) -> Result<Self> {
        let ranks = &settings.ranks;
        check_alike(ranks, || Ok(identity(&model.describe(), model.dim(), settings)))?;
        let shape = Shape::of(model)?;
        settings.check(model)?;
        if ranks.are_many() && settings.sorts(model.dim()) {
            let reason = "need a sort, which ranks cannot share; give each rank whole replicates";
            return Err(Error::invalid("quasi-random draws", reason));
        }
        let bytes = memory::on_this_machine(ranks, settings.bytes(model));
        let room = memory::ensure(bytes, FEWER_PARTICLES)
            .and_then(|()| room(model.dim(), settings.particles, ranks));
        let tracked = settings.standard_errors
            && settings.resampling != Resampling::Residual
            && !settings.sorts(model.dim());
        let genealogy = tracked.then(|| Genealogy::new(settings.particles));
        let chooses = matches!(settings.proposal, Proposal::Auto | Proposal::Planned(_))
            && settings.planned(0).is_none();
        let trusts_density =
            conduct.trusts_planned_density && matches!(settings.proposal, Proposal::Planned(_));
        let Room { clouds: [current, next], buffers, sorter, workspace } = together(ranks, room)?;
        Ok(Self {
            settings: settings.clone(),
            conduct,
            shape,
            time: 0,
            now: None,
            log_likelihood: 0.0,
            current,
            warm: WarmStart::default(),
            ledger: Ledger::default(),
            watch: Watch::default(),
            scout: chooses.then(Scout::new),
            proposal: None,
            was_planned: false,
            plan: own_plan(&settings.proposal),
            data_hash: Hash::default(),
            keep_ancestors: conduct.keeps_ancestors || genealogy.is_some(),
            genealogy,
            ancestors: Vec::new(),
            work: Work::default(),
            next_audit: if trusts_density { usize::MAX } else { 0 },
            next,
            buffers,
            sorter,
            workspace,
        })
    }

    pub(super) fn into_room(self) -> Room {
        Room {
            clouds: [self.current, self.next],
            buffers: self.buffers,
            sorter: self.sorter,
            workspace: self.workspace,
        }
    }

    pub fn set_proposal(&mut self, proposal: Proposal) {
        self.proposal = self.last_proposal().cloned();
        (self.plan, self.settings.proposal, self.was_planned) =
            (own_plan(&proposal), proposal, false);
    }

    pub fn last_proposal(&self) -> Option<&AdaptedProposal> {
        if self.was_planned { self.settings.planned(self.time - 1) } else { self.proposal.as_ref() }
    }

    pub fn step(
        &mut self,
        model: &dyn Model,
        observation: &[f64],
        covariates: &[f64],
    ) -> Result<Step> {
        self.check_going_on(observation, covariates)?;
        let at = Context::new(self.time, covariates);
        let transition = self.shape.transition(model, at, self.now, observation)?;
        let step = Partition::new(self.settings.particles, Proposer::Prior.cost(&transition))
            .enter(|| self.advance(transition.clone()));
        step.map_err(|error| match self.shape.explain(at, error) {
            error if self.conduct.is_watched => transition.diagnose(error, &self.current.0),
            error => error,
        })
    }

    /// Fails if any rank has been asked to stop, or has another row.
    fn check_going_on(&self, observation: &[f64], covariates: &[f64]) -> Result<()> {
        let (ranks, step, mut is_stopped) =
            (&self.settings.ranks, self.time, self.settings.is_stopped_here());
        if ranks.are_many() {
            let row = self.shape.hash_row(self.data_hash, observation, covariates);
            let all = ranks.gather("rows", (is_stopped, row));
            if let Some(rank) = all.iter().position(|other| other.1 != all[0].1) {
                return Err(Error::Ranks {
                    reason: format!("at step {step}, rank {rank} has other data than rank 0"),
                });
            }
            is_stopped = all.iter().any(|other| other.0);
        }
        if is_stopped { Err(Error::Stopped { step }) } else { Ok(()) }
    }

    /// One step. Until its particles have passed their checks, it changes only scratch memory.
    fn advance(&mut self, transition: Transition) -> Result<Step> {
        if self.sorts() {
            self.sorter
                .reserve(self.settings.particles, self.keep_ancestors)
                .map_err(Error::memory)?;
        }
        let scouted = self.scout_ahead(&transition);
        let seen = scouted.as_ref().map(|scouted| scouted.1);
        let plan = self.plan.clone();
        let row = plan.as_ref().and_then(|plan| plan.row(self.settings.part, self.time));
        let planned = row.filter(|row| row.suits(&transition)).map(Chosen::planned);
        let drawn = self
            .draw(&transition, seen, planned)
            .map_err(|fault| Error::from_fault(fault, self.time))?;
        check_outcome(&self.next.0, self.time)?;
        self.next.0.centre_angles(self.shape.angles());
        let frozen = drawn.resampled.then(|| frozen_state(&self.current.0, &self.next.0)).flatten();
        std::mem::swap(&mut self.current, &mut self.next);
        self.sort(drawn.resampled);
        let step = self.watch(&transition, self.describe(&transition, &drawn), frozen);
        self.keep_accounts(&transition, &drawn, &step, seen);
        let work = drawn.counted();
        self.work = self.work + work;
        self.settings.count_work(cost::STEP + work.particles + work.learning);
        self.keep_proposal(drawn);
        self.scout = scouted.map(|scouted| scouted.0).filter(|_| self.time + 1 < SCOUTED_ROWS);
        self.follow_genealogy(&step);
        self.count(&transition, &step);
        Ok(step)
    }

    pub fn sorts(&self) -> bool {
        self.settings.sorts(self.current.dim())
    }

    fn sorting_cost(&self) -> f64 {
        if self.sorts() { cost::SORTING } else { 0.0 }
    }

    /// Puts the new particles in order for the next step's quasi-random points, if it has any.
    fn sort(&mut self, resampled: bool) {
        if self.sorts() {
            let ancestors = (resampled && self.keep_ancestors).then_some(&mut self.ancestors[..]);
            self.sorter.sort(&mut self.current.0, &mut self.next.0, ancestors);
        }
    }

    /// The scout after this row, and the bootstrap's χ² that it saw.
    fn scout_ahead(&mut self, transition: &Transition) -> Option<(Scout, f64)> {
        self.scout.as_ref()?.step(transition, self.time, self.settings.particles, &mut self.buffers)
    }

    fn scale(&self, transition: &Transition) -> Scale {
        let particles = self.settings.particles;
        let work = cost::STEP
            + particles as f64 * (Proposer::Prior.cost(transition) + self.sorting_cost());
        let (dim, sub_steps) = (self.current.dim(), transition.sub_steps());
        Scale { particles, dim, sub_steps, work }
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
