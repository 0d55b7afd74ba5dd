//! One time step of a model, as the engine sees it.

use super::abilities::Internal;
use super::block::{
    Ancestors, Block, BlockMut, NOTHING, map_particles, score_particles, with_strips,
};
use super::context::Context;
use super::model::Model;
use super::shape::Shape;
use super::timeline::{Gap, Timed};
use crate::error::{Error, Result};
use moesmc_core::Rng;
use moesmc_core::Strip;
use moesmc_core::random::script_of;
use moesmc_engine::{Parents, Target};
use moesmc_lang::SubSteps;

/// The kernel l(x, x̃) = q(x, x̃) g(x̃, y), with the initial law for q at the first step.
#[derive(Clone)]
pub(crate) struct Transition<'a> {
    pub model: &'a dyn Model,
    pub shape: Shape,
    pub at: Context<'a>,
    /// The time since the last row, for a model with a timeline.
    pub gap: Option<Gap>,
    pub observation: &'a [f64],
}

impl Shape {
    /// The move to the row `at` from one at the time `last`, with nothing observed.
    pub fn unobserved<'a>(
        &self,
        model: &'a dyn Model,
        at: Context<'a>,
        last: Option<f64>,
    ) -> Result<Transition<'a>> {
        check_count(at.time, "covariate", self.description.covariate_names(), at.covariates)?;
        self.find_covariate(at, f64::is_infinite, "is infinite").map_or(Ok(()), Err)?;
        let timed = self.description.timing().zip(self.time_of(at.covariates));
        let gap = timed.map(|(timeline, time)| timeline.gap(last, time)).transpose();
        let gap = gap.map_err(|error| Error::Data { step: at.time, reason: error.to_string() })?;
        Ok(Transition { model, shape: self.clone(), at, gap, observation: &[] })
    }

    /// The steps through some `rows` of observations and covariates, from the first.
    pub fn transitions<'a>(
        &self,
        model: &'a dyn Model,
        rows: impl Iterator<Item = (&'a [f64], &'a [f64])>,
    ) -> Result<Vec<Transition<'a>>> {
        let mut last = None;
        let step = |(time, (observation, covariates))| {
            let before = std::mem::replace(&mut last, self.time_of(covariates));
            self.transition(model, Context::new(time, covariates), before, observation)
        };
        rows.enumerate().map(step).collect()
    }

    /// The move to the row `at` with its observation, if the data suit the model.
    pub fn transition<'a>(
        &self,
        model: &'a dyn Model,
        at: Context<'a>,
        last: Option<f64>,
        observation: &'a [f64],
    ) -> Result<Transition<'a>> {
        let (transition, names) =
            (self.unobserved(model, at, last)?, self.description.observation_names());
        check_count(at.time, "observation", names, observation)?;
        let is_stranded = |&&(own, other): &&(usize, usize)| {
            observation[other].is_nan() && !observation[own].is_nan()
        };
        let reason = if observation.is_empty() {
            "the observation has no values; give NaN for a missing one".into()
        } else if observation.iter().any(|value| value.is_infinite()) {
            "the observation is infinite".into()
        } else if let Some(&(own, other)) = self.description.given.iter().find(is_stranded) {
            let (own, other) = (&names[own], &names[other]);
            format!(
                "'{own}' is written given '{other}', which is missing; leave '{own}' out too, or \
                 write them as one mvnormal"
            )
        } else {
            return Ok(Transition { observation, ..transition });
        };
        Err(Error::Data { step: at.time, reason })
    }
}

fn check_count(step: usize, kind: &str, names: &[String], values: &[f64]) -> Result<()> {
    if names.is_empty() || names.len() == values.len() {
        return Ok(());
    }
    let reason = format!(
        "the model takes {} {kind} values ({}) and was given {}",
        names.len(),
        names.join(", "),
        values.len()
    );
    Err(Error::Data { step, reason })
}

impl Transition<'_> {
    pub fn is_first(&self) -> bool {
        self.at.time == 0
    }

    pub fn is_missing(&self) -> bool {
        self.observation.iter().all(|value| value.is_nan())
    }

    /// Whether the density was written apart from the sampler, and so may not match it.
    pub fn needs_audit(&self) -> bool {
        self.model.density().is_some_and(|density| !density.is_derived(Internal))
    }

    pub fn has_density(&self) -> bool {
        let density =
            self.model.density().filter(|_| self.is_one_draw() && self.shape.angles().is_empty());
        density.is_some_and(|density| !self.is_first() || density.covers_initial())
    }

    /// Whether the prior is one call of a sampler of the model's, on the ancestor as it stands.
    fn is_one_draw(&self) -> bool {
        self.gap.is_none_or(|gap| match self.is_first() {
            true => gap.sub_steps == 0,
            false => gap.sub_steps == 1 && self.shape.reset().is_empty(),
        })
    }

    /// Runs `work` in the context of the whole move from the last row.
    fn moving<T>(&self, work: impl FnOnce(Context) -> T) -> T {
        match self.gap {
            Some(gap) => self.shape.during(self.at, (gap.from, gap.to - gap.from), work),
            None => work(self.at),
        }
    }

    /// Runs `work` in the context of the row's own time.
    pub fn observing<T>(&self, work: impl FnOnce(Context) -> T) -> T {
        match self.gap {
            Some(gap) => self.shape.during(self.at, (gap.to, gap.to - gap.from), work),
            None => work(self.at),
        }
    }

    /// The number of times that the model's transition is applied.
    pub fn sub_steps(&self) -> usize {
        self.gap.map_or(usize::from(!self.is_first()), |gap| gap.sub_steps)
    }

    /// Draws a block's states. If `rng` follows a script, then `prepare` is told before each move
    /// whether that is the initial draw.
    pub fn sample(
        &self,
        parents: Parents,
        rng: &mut Rng,
        out: &mut [Strip],
        prepare: &mut dyn FnMut(bool, &mut Rng),
    ) {
        let len = parents.len;
        let mut begin = |is_initial: bool, rng: &mut Rng| {
            prepare(is_initial, rng);
            script_of(rng).iter_mut().for_each(|script| script.begin_block(len));
        };
        let mut draw = |at: Context, previous: Option<&[Strip]>, strips: &mut [Strip]| {
            let ancestors = previous.map(|states| Ancestors(Parents { states, ..parents }));
            begin(previous.is_none(), rng);
            self.move_block(at, ancestors, rng, &mut BlockMut { strips, len })
        };
        if self.is_one_draw() {
            return self.moving(|at| draw(at, (!self.is_first()).then_some(parents.states), out));
        }
        let crossing = self.model.crossing(Internal).filter(|_| self.sub_steps() > 0);
        let Some((crossing, gap)) = crossing.zip(self.timed()) else {
            return with_strips(out.len(), |spare| {
                // The buffers change places at each sub-step, and the last must land in `out`.
                let is_even = self.sub_steps().is_multiple_of(2);
                let buffers = if is_even { [out, spare] } else { [spare, out] };
                self.cross((parents.states, Strip::ZERO), buffers, draw);
            });
        };
        with_strips(out.len(), |initial| {
            if self.is_first() {
                begin(true, rng);
                let states = &mut BlockMut { strips: initial, len };
                self.moving(|at| self.move_block(at, None, rng, states));
            }
            let start =
                Block { strips: if self.is_first() { initial } else { parents.states }, len };
            let at = Context { now: gap.1.from, dt: gap.1.to - gap.1.from, ..self.at };
            let prepare = &mut |rng: &mut Rng| begin(false, rng);
            crossing.cross(at, &gap, start, (rng, prepare), &mut BlockMut { strips: out, len });
        });
    }

    fn timed(&self) -> Option<Timed<'_>> {
        Some(Timed(self.shape.description.timing()?, self.gap?))
    }

    /// One move. While `rng` follows a script, each particle must get its own lane's noise, so the
    /// model is then called a particle at a time unless it promises that.
    fn move_block(
        &self,
        at: Context,
        previous: Option<Ancestors>,
        rng: &mut Rng,
        out: &mut BlockMut,
    ) {
        if script_of(rng).is_none() || self.model.draws_by_lane() {
            return match previous {
                Some(ancestors) => self.model.sample_transition_block(at, ancestors, rng, out),
                None => self.model.sample_initial_block(at, rng, out),
            };
        }
        let from = previous.map_or(NOTHING, |ancestors| ancestors.states());
        map_particles([from.dim(), out.dim()], from, out, |lane, ancestor, state| {
            script_of(rng).iter_mut().for_each(|script| script.begin_lane(lane));
            match previous {
                Some(_) => self.model.sample_transition(at, ancestor, rng, state),
                None => self.model.sample_initial(at, rng, state),
            }
        });
    }

    /// Takes states through the row's gap, a block or a particle at a time. `draw` makes one
    /// move, or the initial draw if it is given no states. It returns the buffer that it ends in.
    pub fn cross<'b, T: Copy>(
        &self,
        (previous, zero): (&[T], T),
        [mut now, mut next]: [&'b mut [T]; 2],
        mut draw: impl FnMut(Context, Option<&[T]>, &mut [T]),
    ) -> &'b mut [T] {
        if self.is_one_draw() {
            self.moving(|at| draw(at, (!self.is_first()).then_some(previous), now));
            return now;
        }
        match self.is_first() {
            true => self.moving(|at| draw(at, None, now)),
            false => now.copy_from_slice(previous),
        }
        let Some(gap) = self.timed() else { return now };
        if gap.count() == 0 && gap.0.reset_every.is_none() {
            self.shape.reset().iter().for_each(|&d| now[d] = zero);
        }
        for index in 0..gap.count() {
            gap.resets(index).iter().for_each(|&d| now[d] = zero);
            self.shape.during(self.at, gap.part(index), |at| draw(at, Some(now), next));
            std::mem::swap(&mut now, &mut next);
        }
        now
    }
}

impl Target for Transition<'_> {
    fn dim(&self) -> usize {
        self.model.dim()
    }

    fn cost(&self) -> f64 {
        self.model.cost() * self.sub_steps().max(1) as f64
    }

    fn has_means(&self) -> bool {
        !self.is_first() && self.is_one_draw() && self.model.transition_mean().is_some()
    }

    fn means(&self, parents: Parents, out: &mut [Strip]) {
        if let Some(mean) = self.model.transition_mean() {
            let means = &mut BlockMut { strips: out, len: parents.len };
            self.moving(|at| mean.mean_block(at, Ancestors(parents).states(), means));
        }
    }

    fn sample_prior(&self, parents: Parents, rng: &mut Rng, out: &mut [Strip]) {
        self.sample(parents, rng, out, &mut |_, _| {});
    }

    fn sample_prior_from(
        &self,
        parents: Parents,
        normals: &[Strip],
        rng: &mut Rng,
        out: &mut [Strip],
        log_factors: &mut Strip,
    ) {
        match self.is_one_draw() {
            true => self.sample_from(parents, normals, rng, out, log_factors),
            false => self.sample_prior(parents, rng, out),
        }
    }

    fn log_prior(&self, parents: Parents, states: &[Strip], out: &mut Strip) {
        let (states, out) = (Block { strips: states, len: parents.len }, &mut out[..parents.len]);
        self.moving(|at| match self.model.density() {
            Some(density) if self.is_first() => density.log_initial_block(at, states, out),
            Some(density) => density.log_transition_block(at, Ancestors(parents), states, out),
            None => out.fill(f64::NAN),
        });
    }

    fn log_potential(&self, parents: Parents, states: &[Strip], out: &mut Strip) {
        let out = &mut out[..parents.len];
        if self.is_missing() {
            out.fill(0.0);
        } else {
            let states = Block { strips: states, len: parents.len };
            self.observing(|at| self.model.log_likelihood_block(at, states, self.observation, out));
        }
    }

    fn sample_guide(
        &self,
        parents: Parents,
        rng: &mut Rng,
        out: &mut [Strip],
        log_density: &mut Strip,
    ) {
        let Some(guide) = self.model.guide() else { return };
        let (previous, dim) = (Ancestors(parents).states(), out.len());
        let out = &mut BlockMut { strips: out, len: parents.len };
        self.moving(|at| {
            map_particles([previous.dim(), dim], previous, out, |lane, previous, state| {
                let previous = (!self.is_first()).then_some(previous);
                log_density[lane] = guide.propose(at, previous, self.observation, rng, state);
            })
        });
    }

    fn log_multipliers(&self, parents: Parents, out: &mut Strip) {
        let Some(multipliers) = self.model.multipliers() else { return };
        let previous = Ancestors(parents).states();
        let out = &mut out[..parents.len];
        self.moving(|at| {
            score_particles([0, previous.dim()], [NOTHING, previous], out, |_, previous| {
                multipliers.log_multiplier(at, previous, self.observation)
            })
        });
    }
}
