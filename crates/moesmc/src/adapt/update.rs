//! The general step: adapt a proposal to a weighted sample and a kernel, then draw from it.

use super::audit::{Look, audit};
use super::kernel::{Kernel, KernelTarget};
use super::ladder::{Ladder, Stakes, width};
use super::learner::regress::Ambition;
use super::learner::{Learner, Verdict, Workspace};
use super::noise::Noise;
use super::noise::coordinates::{Preference, Surveyed, noise_to_adapt};
use super::noise::target::with_target;
use super::proposal::AdaptedProposal;
use super::settings::{Adaptation, Adjustment};
use super::warm::{Lessons, WarmStart};
use crate::error::{Error, FEWER_PARTICLES, Result, require};
use crate::interface::context::Context;
use crate::interface::model::Model;
use crate::interface::shape::Shape;
use crate::interface::transition::Transition;
use crate::memory::{self, DOUBLE, INDEX};
use crate::sample::{DEFAULT_PARTICLES, Sample, check_count};
use moesmc_engine::resample::Resampling;
use moesmc_engine::{Buffers, Cloud, Fault, Key, Partition, Proposer, Stage, Target, Tilt};

/// The draws that estimate the prior kernel's ESS.
const PROBE_DRAWS: usize = 512;
/// About the cost of a particle with its share of the learning, which decides on threads.
const PARTICLE_COST: f64 = 4.0;

/// One update of a weighted sample {(Xᵢ, ωᵢ)} to the law proportional to Σ ωᵢ l(Xᵢ, ·).
///
/// Each call draws from fresh streams, so particles never reuse the draws of a fit, and the same
/// calls in the same order give the same bits.
///
/// ```
/// use moesmc::adapt::{Adaptation, Kernel, Update};
/// use moesmc::{Rng, Sample, math::log_normal};
///
/// /// Importance sampling of 3 · N(4, 0.1²), starting from N(0, 5²).
/// struct Peak;
///
/// impl Kernel for Peak {
///     fn dim(&self) -> usize {
///         1
///     }
///     fn sample_prior(&self, _: &[f64], rng: &mut Rng, x: &mut [f64]) {
///         x[0] = 5.0 * rng.normal();
///     }
///     fn log_prior(&self, _: &[f64], x: &[f64]) -> f64 {
///         log_normal(x[0], 0.0, 5.0)
///     }
///     fn log_kernel(&self, _: &[f64], x: &[f64]) -> f64 {
///         3f64.ln() + log_normal(x[0], 4.0, 0.1)
///     }
/// }
///
/// let origin = Sample::origin();
/// let mut update = Update::new(&origin, &Peak)?.particles(10_000);
/// let proposal = update.adapt(&Adaptation::new())?;
/// let moved = update.propagate(Some(&proposal))?;
/// assert!((moved.log_normaliser - 3f64.ln()).abs() < 0.01);
/// # Ok::<(), moesmc::Error>(())
/// ```
pub struct Update<'a> {
    ancestors: &'a Sample,
    problem: Problem<'a>,
    step: usize,
    has_multipliers: bool,
    /// Whether the density has yet to be checked against the sampler.
    needs_audit: bool,
    /// Whether the last fit used the model's own multipliers, so that particles do too.
    own_multipliers: bool,
    particles: usize,
    resampling: Resampling,
    seed: u64,
    calls: usize,
    buffers: Buffers,
    workspace: Workspace,
}

enum Problem<'a> {
    Kernel(KernelTarget<'a>),
    Model(Transition<'a>),
}

impl Problem<'_> {
    /// In the coordinates of the state.
    fn target(&self) -> &dyn Target {
        match self {
            Problem::Kernel(kernel) => kernel,
            Problem::Model(transition) => transition,
        }
    }

    /// The step of a model, if it has no density.
    fn simulated(&self) -> Option<&Transition<'_>> {
        match self {
            Problem::Model(transition) if !transition.has_density() => Some(transition),
            _ => None,
        }
    }
}

/// The particles of an [`Update`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Moved {
    /// The new weighted sample.
    pub sample: Sample,
    /// The index of each particle's ancestor.
    pub ancestors: Vec<usize>,
    /// The log of an unbiased estimate of Σ ωᵢ ∫ l(Xᵢ, x̃) dx̃ / Σ ωᵢ.
    pub log_normaliser: f64,
}

impl<'a> Update<'a> {
    /// The update of `ancestors` by `kernel`.
    pub fn new(ancestors: &'a Sample, kernel: &'a dyn Kernel) -> Result<Self> {
        require(kernel.dim() > 0, "the kernel's dimension", "at least 1", 0)?;
        Ok(Self::of(ancestors, Problem::Kernel(KernelTarget(kernel))))
    }

    /// One step of a model's filter. At time 0 the ancestors are [`Sample::origin`]. Later, a
    /// model with a timeline needs their time in `at.now`.
    pub fn of_model(
        ancestors: &'a Sample,
        model: &'a dyn Model,
        at: Context<'a>,
        observation: &'a [f64],
    ) -> Result<Self> {
        let transition = Shape::of(model)?.transition(
            model,
            at,
            (at.time > 0).then_some(at.now),
            observation,
        )?;
        let dim = if transition.is_first() { 0 } else { model.dim() };
        require(
            ancestors.dim() == dim,
            "the ancestors' dimension",
            &format!("{dim} at time {}", at.time),
            ancestors.dim(),
        )?;
        Ok(Self {
            step: at.time,
            has_multipliers: model.multipliers().is_some(),
            needs_audit: transition.needs_audit(),
            ..Self::of(ancestors, Problem::Model(transition))
        })
    }

    fn of(ancestors: &'a Sample, problem: Problem<'a>) -> Self {
        Self {
            ancestors,
            problem,
            step: 0,
            has_multipliers: false,
            needs_audit: true,
            own_multipliers: false,
            particles: if ancestors.dim() == 0 { DEFAULT_PARTICLES } else { ancestors.count() },
            resampling: Resampling::default(),
            seed: 0,
            calls: 0,
            buffers: Buffers::default(),
            workspace: Workspace::default(),
        }
    }

    /// The number of particles to draw, which also sizes the fit. By default it is the number of
    /// ancestors, or 10,000 if they have dimension 0.
    #[must_use]
    pub fn particles(self, particles: usize) -> Self {
        Self { particles, ..self }
    }

    /// How the particles' ancestors are picked.
    #[must_use]
    pub fn resampling(self, resampling: Resampling) -> Self {
        Self { resampling, ..self }
    }

    /// The seed, 0 by default.
    #[must_use]
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// Fits a proposal. It fails with [`Error::Impossible`] if no draw has positive weight.
    pub fn adapt(&mut self, settings: &Adaptation) -> Result<AdaptedProposal> {
        self.adapt_watching(settings, |_, _| ())
    }

    /// [`Update::adapt`], showing `watch` the start as iteration 0 and then each iteration's fit.
    pub fn adapt_watching(
        &mut self,
        settings: &Adaptation,
        mut watch: impl FnMut(usize, &AdaptedProposal) + Send,
    ) -> Result<AdaptedProposal> {
        self.accept(settings)?;
        let (particles, noise) = (self.particles, self.survey()?);
        let ladder = Ladder::of_update(settings);
        let mut watch = |iteration: usize, proposal: &AdaptedProposal| {
            watch(iteration, &proposal.clone().in_noise(noise.clone()))
        };
        let learned = self.run(None, noise.as_ref(), |mut stage, workspace| {
            let (prior_ess, width) = (stage.probe(PROBE_DRAWS)?, width(&stage));
            let mut learner = Learner::new(&mut stage, settings, workspace, particles);
            let regress = || learner.regress(Lessons::default(), Ambition::Any);
            let regressed = ladder.may_regress().then(regress).transpose()?;
            if let Some((proposal, left)) = regressed.and_then(|regressed| regressed.found)
                && !ladder.goes_on_to_em(Some(left), width, Stakes::ALWAYS)
            {
                watch(0, &proposal);
                return Ok(proposal);
            }
            match learner.learn(prior_ess, &WarmStart::default(), Some(&mut watch))? {
                Verdict::Sound(proposal, _) | Verdict::NoBetter(proposal) => Ok(proposal),
                Verdict::Failed => Err(Fault::NoAncestor),
            }
        })?;
        Ok(learned.in_noise(noise))
    }

    /// The coordinates to adapt in, if they are not the state's.
    fn survey(&self) -> Result<Option<Noise>> {
        let Problem::Model(step) = &self.problem else { return Ok(None) };
        let key = Key::new(self.seed, 0).at(self.step);
        let survey = || Ok(Surveyed::new(step, Noise::survey(step, &self.ancestors.0, None, key)?));
        let noise = noise_to_adapt(step, Preference::State, survey)
            .map_err(|fault| Error::from_fault(fault, self.step))?;
        if noise.as_ref().is_some_and(|noise| noise.dim() == 0) {
            let ability = "a density, or noise to draw";
            return Err(Error::Unsupported { job: "adapting", ability });
        }
        Ok(noise)
    }

    /// Runs more EM iterations from `proposal`, the first with step size 1. Its family, number
    /// of experts, defensive share and multipliers stay as they are.
    pub fn refine(
        &mut self,
        proposal: &AdaptedProposal,
        settings: &Adaptation,
    ) -> Result<AdaptedProposal> {
        self.accept(settings)?;
        let particles = self.particles;
        let refined =
            self.run(Some(proposal), proposal.noise.as_ref(), |mut stage, workspace| {
                Learner::new(&mut stage, settings, workspace, particles).resume(proposal, None)
            })?;
        Ok(refined.in_noise(proposal.noise.clone()))
    }

    /// Draws the particles from `proposal`, or from the prior kernel without one: the paper's
    /// Algorithm 3.
    pub fn propagate(&mut self, proposal: Option<&AdaptedProposal>) -> Result<Moved> {
        check_count("the number of particles", self.particles)?;
        let (dim, scheme, mut ancestors) =
            (self.problem.target().dim(), self.resampling, Vec::new());
        // A state, a log-weight, and an ancestor in each of two widths.
        let each = DOUBLE * (dim + 2) as f64 + INDEX;
        memory::ensure(self.particles as f64 * each, FEWER_PARTICLES)?;
        let mut cloud = Cloud::new(dim, self.particles).map_err(Error::memory)?;
        let proposer = proposal.map_or(Proposer::Prior, AdaptedProposal::proposer);
        let log_normaliser =
            self.run(proposal, proposal.and_then(|it| it.noise.as_ref()), |stage, _| {
                stage.with_every_gate().propagate(
                    proposer,
                    Some(scheme),
                    &mut cloud,
                    Some(&mut ancestors),
                )
            })?;
        crate::sample::check_outcome(&cloud, self.step)?;
        Ok(Moved {
            sample: Sample(cloud),
            ancestors: ancestors.into_iter().map(|index| index as usize).collect(),
            log_normaliser,
        })
    }

    fn accept(&mut self, settings: &Adaptation) -> Result<()> {
        settings.check()?;
        check_count("the number of particles", self.particles)?;
        let own = settings.multipliers == Adjustment::Own;
        if own && !self.has_multipliers {
            return Err(Error::NO_MULTIPLIERS);
        }
        self.own_multipliers = own && self.ancestors.dim() > 0;
        if self.problem.simulated().is_some() { Ok(()) } else { self.accept_density() }
    }

    /// Fails unless draws can be weighed by the prior's density.
    fn accept_density(&mut self) -> Result<()> {
        if self.problem.simulated().is_some() {
            return Err(Error::NO_DENSITY);
        }
        if self.needs_audit {
            let key = Key::new(self.seed, 0).at(self.step);
            audit(self.problem.target(), &self.ancestors.0, key, Look::QUICK)
                .map_err(|fault| Error::from_fault(fault, self.step))?;
            self.needs_audit = false;
        }
        Ok(())
    }

    /// Runs `work` on a fresh stage, in the coordinates of `noise` and tilted as `proposal` asks.
    fn run<T: Send>(
        &mut self,
        proposal: Option<&AdaptedProposal>,
        noise: Option<&Noise>,
        work: impl FnOnce(Stage, &mut Workspace) -> Result<T, Fault> + Send,
    ) -> Result<T> {
        if proposal.is_some() && noise.is_none() {
            self.accept_density()?;
        }
        if let Some(proposal) = proposal {
            let target = self.problem.target();
            proposal.check_shape(self.ancestors.dim(), target.dim(), target.has_means())?;
        }
        let key = Key::new(self.seed, 0).at(self.step).at(self.calls);
        let (ancestors, particles, own) = (self.ancestors, self.particles, self.own_multipliers);
        let (buffers, workspace) = (&mut self.buffers, &mut self.workspace);
        let on_target = |target: &dyn Target| {
            let mut stage = Stage::new(target, &ancestors.0, buffers, key);
            Partition::new(particles, PARTICLE_COST).enter(move || {
                stage.tilt(if own { Tilt::Own } else { Tilt::None })?;
                proposal.map_or(Ok(()), |proposal| proposal.tilt(&mut stage))?;
                work(stage, workspace)
            })
        };
        let result = match (&self.problem, noise) {
            (Problem::Model(transition), _) => with_target(transition, noise, on_target),
            (Problem::Kernel(kernel), None) => on_target(kernel),
            _ => {
                return Err(Error::invalid(
                    "the proposal",
                    "is for a model's noise, and not for a kernel",
                ));
            }
        };
        self.calls += 1;
        result.map_err(|fault| Error::from_fault(fault, self.step))
    }
}

impl std::fmt::Debug for Update<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Update")
            .field("ancestors", self.ancestors)
            .field("particles", &self.particles)
            .finish_non_exhaustive()
    }
}
