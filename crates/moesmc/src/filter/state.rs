//! The filter without its model, so that it is compiled once.

use super::choose::{Chooser, Chosen, Trial};
use super::foresight::{SCOUTED_ROWS, Scout};
use super::genealogy::Genealogy;
use super::ledger::{Effort, Ledger, Scale, Work};
use super::pace::Pace;
use super::room::Room;
use super::warning::impoverished_state;
use crate::adapt::audit::{Look, audit};
use crate::adapt::noise::{Noise, with_target};
use crate::adapt::{AdaptedProposal, WarmStart, Workspace};
use crate::error::FEWER_PARTICLES;
use crate::interface::{Shape, Transition};
use crate::sample::check_outcome;
use crate::{
    Choice, Context, Error, Model, Plan, Proposal, Resampling, Result, Sample, Settings, Step,
    memory,
};
use moesmc_core::hash::Hash;

use moesmc_engine::{
    Buffers, Cloud, Fault, Partition, Proposer, Sorter, Spread, Stage, Tilt, cost,
};
use std::borrow::Cow;
use std::sync::Arc;

/// A regression has missed a mode if its weights' χ² is this many times 1 more than it promised.
const BROKEN_PROMISE: f64 = 5.0;
/// The ledger holds a mixture to at most this many times that.
const MOST_SURPRISE: f64 = 2.0;
/// The divergence of stretched points, for each unit of the log of their weights' mean square.
const STRETCH_NATS: f64 = 0.69;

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
    pub keep_ancestors: bool,
    pub ancestors: Vec<u32>,
    /// The power of the likelihood. It is 1 but while a plan is being learned.
    pub power: f64,
    /// The counted work of this process's steps.
    pub work: Work,
    /// The first step at which a user's density is due to be checked again.
    next_audit: usize,
    pace: Pace,
    /// Where the next step draws to, so that a failure leaves `current` whole.
    next: Sample,
    buffers: Buffers,
    sorter: Sorter,
    workspace: Workspace,
}

/// What drawing a step's particles did, beside filling them in.
struct Drawn<'p> {
    chosen: Chosen<'p>,
    resampled: bool,
    log_normaliser: f64,
    adaptation_draws: usize,
    /// The χ² that the ancestors' multipliers added, and the relative ESS that the particles
    /// started from.
    selection: f64,
    starting_ess: f64,
    /// The mean square of the weights that the points had by themselves.
    stretch: f64,
    /// The relative ESS of the ancestors under multipliers, or 1 without any.
    ancestor_share: f64,
    /// The work of the whole step, but for what the learner counts itself.
    work: f64,
    /// The part of it that the particles took.
    particle_work: f64,
}

impl Drawn<'_> {
    fn counted(&self) -> Work {
        let Trial { work, survey_work, .. } = self.chosen.trial;
        let learning = self.work - cost::STEP - self.particle_work + work + survey_work;
        Work { particles: self.particle_work, learning }
    }
}

fn own_plan(proposal: &Proposal) -> Option<Arc<Plan>> {
    match proposal {
        Proposal::Planned(plan) => Some(Arc::new(plan.clone())),
        _ => None,
    }
}

impl State {
    pub fn new(model: &dyn Model, settings: &Settings) -> Result<Self> {
        Self::within(Room::new, model, settings)
    }

    /// Starts in the memory that `room` gives for a dimension and a number of particles.
    pub(super) fn within(
        room: fn(usize, usize) -> Result<Room>,
        model: &dyn Model,
        settings: &Settings,
    ) -> Result<Self> {
        let shape = Shape::of(model)?;
        settings.check(model)?;
        memory::ensure(settings.bytes(model), FEWER_PARTICLES)?;
        let tracked = settings.standard_errors
            && settings.resampling != Resampling::Residual
            && !settings.sorts(model.dim());
        let genealogy = tracked.then(|| Genealogy::new(settings.particles));
        let chooses = matches!(settings.proposal, Proposal::Auto | Proposal::Planned(_))
            && settings.planned(0).is_none();
        let trusts_density =
            settings.is_routine && matches!(settings.proposal, Proposal::Planned(_));
        let Room { clouds: [current, next], buffers, sorter, workspace } =
            room(model.dim(), settings.particles)?;
        Ok(Self {
            settings: settings.clone(),
            shape,
            time: 0,
            now: None,
            log_likelihood: 0.0,
            current,
            warm: WarmStart::default(),
            ledger: Ledger::default(),
            scout: chooses.then(Scout::new),
            power: 1.0,
            proposal: None,
            was_planned: false,
            plan: own_plan(&settings.proposal),
            data_hash: Hash::default(),
            keep_ancestors: genealogy.is_some(),
            genealogy,
            ancestors: Vec::new(),
            work: Work::default(),
            pace: Pace::default(),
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
        if self.settings.is_stopped() {
            return Err(Error::Stopped { step: self.time });
        }
        let at = Context::new(self.time, covariates);
        let transition = Transition {
            power: self.power,
            ..self.shape.transition(model, at, self.now, observation)?
        };
        let step = Partition::new(self.settings.particles, Proposer::Prior.cost(&transition))
            .enter(|| self.advance(transition));
        step.map_err(|error| self.shape.explain(at, error))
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
        std::mem::swap(&mut self.current, &mut self.next);
        self.sort(drawn.resampled);
        let step = self.describe(&transition, &drawn);
        self.keep_accounts(&transition, &drawn, &step, seen);
        self.work = self.work + drawn.counted();
        self.keep_proposal(drawn, &step);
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

    /// Draws the particles into `next`. Adapted noise can take a model where its own draws would
    /// hardly go, so a fault there is reported only if those have one too.
    fn draw<'p>(
        &mut self,
        transition: &Transition,
        seen: Option<f64>,
        planned: Option<Chosen<'p>>,
    ) -> Result<Drawn<'p>, Fault> {
        let may_stray = !transition.has_density()
            && !matches!(self.settings.proposal, Proposal::Bootstrap | Proposal::Own);
        match self.draw_with(transition, seen, planned) {
            Err(Fault::Value(..) | Fault::Panic(..)) if may_stray => {
                self.draw_with(transition, seen, Some(Chosen::plain(Choice::FitFailed)))
            }
            outcome => outcome,
        }
    }

    /// Chooses the proposal unless it is `given`, picks the ancestors, and draws and weighs.
    fn draw_with<'p>(
        &mut self,
        transition: &Transition,
        seen: Option<f64>,
        given: Option<Chosen<'p>>,
    ) -> Result<Drawn<'p>, Fault> {
        let (settings, scale) = (&self.settings, self.scale(transition));
        let (sorts, sorting_cost) = (self.sorts(), self.sorting_cost());
        let origin = transition.is_first().then(Cloud::origin);
        let (ancestors, key) =
            (origin.as_ref().unwrap_or(&self.current.0), settings.key().at(self.time));
        let mut stage = Stage::new(transition, ancestors, &mut self.buffers, key);
        let (warm, ledger, workspace) = (&self.warm, self.ledger, &mut self.workspace);
        let trial = Trial { bootstrap: seen, ..Trial::default() };
        let chooser = Chooser { settings, transition, warm, ledger, scale, workspace, trial };
        let mut chosen = match given {
            Some(given) => given,
            None => chooser.choose(&mut stage)?,
        };

        let noise = match chosen.proposer() {
            Proposer::Prior if sorts => {
                Noise::of_prior(transition, ancestors, key)?.map(Cow::Owned)
            }
            _ => chosen.noise(),
        };
        let weighs_by_density = !matches!(chosen.proposer(), Proposer::Prior) && noise.is_none();
        if weighs_by_density && self.time >= self.next_audit && transition.needs_audit() {
            audit(transition, ancestors, key, Look::QUICK)?;
            // Ever more rarely, so that the cost vanishes on a long series.
            self.next_audit = 2 * self.time + 1;
        }

        with_target(transition, noise.as_deref(), |target| {
            let spread = if sorts {
                settings.spread(ancestors.dim(), target.dim(), chosen.experts())
            } else {
                Spread::Random
            };
            let mut stage = stage.aimed_at(target).spread(spread);
            let plain_ess = stage.selection_ess();
            let is_unwatched = chosen.choice == Choice::Planned && self.pace.skips(self.time);
            if !is_unwatched {
                chosen.tilt(&mut stage)?;
            }
            let selection_ess = stage.selection_ess();
            let resampled = !transition.is_first()
                && !is_unwatched
                && (sorts || chosen.resamples(settings, selection_ess));
            if settings.is_routine && settings.resample_below.is_none() && !is_unwatched {
                self.pace = self.pace.after(self.time, selection_ess, resampled);
            }
            if resampled && chosen.may_spare(settings) {
                stage.tilt(Tilt::Sparing)?;
            }
            // At the first step every particle descends from the origin, under any scheme.
            let scheme = transition
                .is_first()
                .then_some(Resampling::Systematic)
                .or(resampled.then_some(settings.resampling));
            let record = (resampled && self.keep_ancestors).then_some(&mut self.ancestors);
            let particle_work =
                settings.particles as f64 * (chosen.proposer().cost(target) + sorting_cost);
            Ok(Drawn {
                resampled,
                adaptation_draws: stage.draws(),
                selection: (plain_ess / selection_ess - 1.0).max(0.0),
                ancestor_share: if selection_ess == plain_ess && chosen.choice != Choice::Planned {
                    1.0
                } else {
                    selection_ess
                },
                starting_ess: if resampled { 1.0 } else { selection_ess },
                stretch: spread.mean_square(target.dim()),
                work: cost::STEP + stage.work() + particle_work,
                particle_work,
                log_normaliser: stage.propagate(
                    chosen.proposer(),
                    scheme,
                    &mut self.next.0,
                    record,
                )?,
                chosen,
            })
        })
    }

    /// The diagnostics of the particles just drawn.
    fn describe(&self, transition: &Transition, drawn: &Drawn) -> Step {
        let (sample, adapted) = (&self.current, drawn.chosen.adapted.as_deref());
        let increment = if transition.is_missing() && adapted.is_none() && !self.sorts() {
            0.0
        } else {
            drawn.log_normaliser
        };
        let ancestor_ess = drawn.ancestor_share * sample.count() as f64;
        let looks_ahead = drawn.chosen.choice == Choice::Planned
            && self.settings.planned(self.time + 1).is_some_and(AdaptedProposal::has_multipliers);
        let ess = if looks_ahead { ancestor_ess } else { sample.ess() };
        Step {
            time: self.time,
            log_likelihood_increment: increment,
            ess,
            relative_ess: ess / sample.count() as f64,
            entropy: sample.entropy(),
            coefficient_of_variation: sample.coefficient_of_variation(),
            resampled: drawn.resampled,
            ancestor_ess,
            choice: drawn.chosen.choice,
            experts: drawn.chosen.experts(),
            learned_multipliers: adapted.is_some_and(AdaptedProposal::has_multipliers),
            adaptation_draws: drawn.adaptation_draws,
            iterations: drawn.chosen.trial.iterations,
            impoverished: drawn
                .resampled
                .then(|| impoverished_state(&sample.0, self.sorts()))
                .flatten(),
        }
    }

    /// Enters the row in the ledger. `scouted` is the bootstrap's χ² as the scout saw it.
    fn keep_accounts(
        &mut self,
        transition: &Transition,
        drawn: &Drawn,
        step: &Step,
        scouted: Option<f64>,
    ) {
        if transition.is_missing()
            || matches!(step.choice, Choice::Bootstrap | Choice::Own | Choice::Planned)
        {
            return;
        }
        let (trial, scale, ledger) =
            (&drawn.chosen.trial, self.scale(transition), &mut self.ledger);
        let measured = (drawn.starting_ess / (drawn.stretch * step.relative_ess) - 1.0).max(0.0);
        // One heavy weight is this seed's bad luck, and says little of the rows to come.
        let promised = trial
            .results
            .last()
            .filter(|last| trial.used == Some(Effort::Mixture) && last.0 == Effort::Mixture);
        let measured =
            promised.map_or(measured, |last| measured.min(MOST_SURPRISE * (last.1 + 1.0)));
        let cost = (drawn.work + trial.work + trial.survey_work) / scale.work;
        let (bootstrap, variance) = match (trial.used, trial.bootstrap) {
            (Some(_), Some(bootstrap)) => (bootstrap, measured + drawn.selection),
            _ => (scouted.unwrap_or(measured), scouted.unwrap_or(measured)),
        };
        ledger.enter(bootstrap, scale);
        // Success with the initial law says little of how learning will go on the transition.
        if !transition.is_first() || trial.used.is_none() {
            for &(effort, promised) in &trial.results {
                let is_used = trial.used == Some(effort);
                let against = trial.bootstrap.unwrap_or(bootstrap);
                ledger.enter_result(effort, if is_used { measured } else { promised }, against);
                self.warm.lessons.is_rugged |= is_used
                    && effort == Effort::Regression
                    && measured > BROKEN_PROMISE * (promised + 1.0);
            }
            if let Some(&(last, _)) = trial
                .results
                .last()
                .filter(|last| trial.used.is_some() || last.0 == Effort::Mixture)
            {
                ledger.enter_use(
                    last,
                    cost - trial.survey_work / scale.work,
                    drawn.selection,
                    bootstrap,
                );
            }
        }
        ledger.is_adapting = trial.is_habit && (ledger.is_adapting || trial.used.is_some());
        ledger.spend(variance, cost, scale);
    }

    /// Keeps what later steps start their proposals from.
    fn keep_proposal(&mut self, drawn: Drawn, step: &Step) {
        let Chosen { adapted, trial, .. } = drawn.chosen;
        if let (Some(adapted), Some(Effort::Mixture)) = (&adapted, trial.used) {
            let divergence = libm::log(self.settings.particles as f64)
                - step.entropy
                - STRETCH_NATS * libm::log(drawn.stretch);
            self.warm.remember(&adapted.mixture, divergence);
        }
        if step.time > 0 {
            self.warm.lessons.absorb(trial.lessons);
            self.warm.noise = trial.noise.or(self.warm.noise.take());
        }
        self.was_planned = matches!(adapted, Some(Cow::Borrowed(_)));
        self.proposal = adapted.filter(|_| !self.was_planned).map(Cow::into_owned);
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
