//! One time step of a model, as the engine sees it.

use super::Internal;
use super::block::{NOTHING, map_particles, score_particles};
use crate::error::require;
use crate::{Ancestors, Block, BlockMut, Context, Description, Error, Model, Result, Rng};
use moesmc_core::Strip;
use moesmc_engine::{Parents, Target};

/// A model's description, once its dimension and cost are known to be usable.
#[derive(Clone, Debug)]
pub(crate) struct Shape(pub Description);

impl Shape {
    pub fn of(model: &dyn Model) -> Result<Self> {
        require(model.dim() > 0, "the model's dimension", "at least 1", 0)?;
        require(
            model.cost() > 0.0 && model.cost().is_finite(),
            "the model's cost",
            "positive and finite",
            model.cost(),
        )?;
        Ok(Self(model.describe()))
    }

    pub fn check_covariates(&self, at: Context) -> Result<()> {
        check_count(at.time, "covariate", self.0.covariate_names(), at.covariates)?;
        self.find_covariate(at, f64::is_infinite, "is infinite").map_or(Ok(()), Err)
    }

    fn find_covariate(
        &self,
        at: Context,
        is_wrong: fn(f64) -> bool,
        problem: &str,
    ) -> Option<Error> {
        let index = at.covariates.iter().position(|&value| is_wrong(value))?;
        let name =
            self.0.covariate_names().get(index).cloned().unwrap_or_else(|| index.to_string());
        Some(Error::Data { step: at.time, reason: format!("covariate {name} {problem}") })
    }

    /// Blames a NaN from the model on a missing covariate, if there is one. It is no error until
    /// it is used: the first row's time gap, for one, never is.
    pub fn explain(&self, at: Context, error: Error) -> Error {
        let missing = || self.find_covariate(at, f64::is_nan, "is missing, and the model gave NaN");
        matches!(error, Error::NotFinite { value, .. } if value.is_nan())
            .then(missing)
            .flatten()
            .unwrap_or(error)
    }

    /// The step at `at`, if its data suit the model.
    pub fn transition<'a>(
        &self,
        model: &'a dyn Model,
        at: Context<'a>,
        observation: &'a [f64],
    ) -> Result<Transition<'a>> {
        self.check_covariates(at)?;
        check_count(at.time, "observation", self.0.observation_names(), observation)?;
        let problem = match observation {
            [] => "the observation has no values; give NaN for a missing one",
            _ if observation.iter().any(|value| value.is_infinite()) => {
                "the observation is infinite"
            }
            _ => return Ok(Transition { model, at, observation }),
        };
        Err(Error::Data { step: at.time, reason: problem.into() })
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

/// The kernel l(x, x̃) = q(x, x̃) g(x̃, y), with the initial law for q at the first step.
#[derive(Clone, Copy)]
pub(crate) struct Transition<'a> {
    pub model: &'a dyn Model,
    pub at: Context<'a>,
    pub observation: &'a [f64],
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
        self.model.density().is_some_and(|density| !self.is_first() || density.covers_initial())
    }
}

impl Target for Transition<'_> {
    fn dim(&self) -> usize {
        self.model.dim()
    }

    fn cost(&self) -> f64 {
        self.model.cost()
    }

    fn has_means(&self) -> bool {
        !self.is_first() && self.model.transition_mean().is_some()
    }

    fn means(&self, parents: Parents, out: &mut [Strip]) {
        if let Some(mean) = self.model.transition_mean() {
            mean.mean_block(
                self.at,
                Ancestors(parents).states(),
                &mut BlockMut { strips: out, len: parents.len },
            );
        }
    }

    fn sample_prior(&self, parents: Parents, rng: &mut Rng, out: &mut [Strip]) {
        let states = &mut BlockMut { strips: out, len: parents.len };
        if self.is_first() {
            self.model.sample_initial_block(self.at, rng, states);
        } else {
            self.model.sample_transition_block(self.at, Ancestors(parents), rng, states);
        }
    }

    fn log_prior(&self, parents: Parents, states: &[Strip], out: &mut Strip) {
        let (states, out) = (Block { strips: states, len: parents.len }, &mut out[..parents.len]);
        match self.model.density() {
            Some(density) if self.is_first() => density.log_initial_block(self.at, states, out),
            Some(density) => density.log_transition_block(self.at, Ancestors(parents), states, out),
            None => out.fill(f64::NAN),
        }
    }

    fn log_potential(&self, parents: Parents, states: &[Strip], out: &mut Strip) {
        let out = &mut out[..parents.len];
        if self.is_missing() {
            out.fill(0.0);
        } else {
            self.model.log_likelihood_block(
                self.at,
                Block { strips: states, len: parents.len },
                self.observation,
                out,
            );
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
        map_particles(
            [previous.dim(), dim],
            previous,
            &mut BlockMut { strips: out, len: parents.len },
            |lane, previous, state| {
                log_density[lane] = guide.propose(
                    self.at,
                    (!self.is_first()).then_some(previous),
                    self.observation,
                    rng,
                    state,
                );
            },
        );
    }

    fn log_multipliers(&self, parents: Parents, out: &mut Strip) {
        let Some(multipliers) = self.model.multipliers() else { return };
        let previous = Ancestors(parents).states();
        score_particles(
            [0, previous.dim()],
            [NOTHING, previous],
            &mut out[..parents.len],
            |_, previous| multipliers.log_multiplier(self.at, previous, self.observation),
        );
    }
}
