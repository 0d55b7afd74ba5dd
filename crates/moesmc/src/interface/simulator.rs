//! Drawing a series from a model.

use super::Shape;
use crate::{Context, Error, Model, Result, Rng};
use moesmc_engine::target::guard;
use moesmc_engine::{Call, Fault, Key, Purpose};

/// Draws a model's states and observations, one time step after another.
///
/// ```
/// let mut simulator = moesmc::Simulator::new(moesmc::models::build("bessel", &[])?, 1)?;
/// let (state, observation) = simulator.step(&[])?;
/// assert!((state[0].hypot(state[1]) - observation[0]).abs() < 0.5);
/// # Ok::<(), moesmc::Error>(())
/// ```
#[derive(Debug)]
pub struct Simulator<M> {
    model: M,
    shape: Shape,
    rng: Rng,
    time: usize,
    state: Vec<f64>,
}

const NO_OBSERVER: Error =
    Error::Unsupported { job: "simulating", ability: "an observation sampler" };

impl<M: Model> Simulator<M> {
    /// Starts before step 0. The model needs an [`Observer`](crate::Observer).
    pub fn new(model: M, seed: u64) -> Result<Self> {
        let shape = Shape::of(&model)?;
        model.observer().ok_or(NO_OBSERVER)?;
        Ok(Self {
            model,
            shape,
            rng: Key::new(seed, 0).to(Purpose::Simulate).stream(),
            time: 0,
            state: Vec::new(),
        })
    }

    /// Draws the next state and its observation.
    pub fn step(&mut self, covariates: &[f64]) -> Result<(Vec<f64>, Vec<f64>)> {
        let (at, model, rng) = (Context::new(self.time, covariates), &self.model, &mut self.rng);
        self.shape.check_covariates(at)?;
        let observer = model.observer().ok_or(NO_OBSERVER)?;
        let checked = |call, draw: &mut dyn FnMut() -> Vec<f64>| {
            let finite = |values: Vec<f64>| match values.iter().find(|value| !value.is_finite()) {
                Some(&value) => Err(Fault::Value(call, 0, value)),
                None => Ok(values),
            };
            guard(call, draw)
                .and_then(finite)
                .map_err(|fault| self.shape.explain(at, Error::from_fault(fault, at.time)))
        };
        let state = checked(Call::SamplePrior, &mut || {
            let mut state = vec![0.0; model.dim()];
            match at.time {
                0 => model.sample_initial(at, rng, &mut state),
                _ => model.sample_transition(at, &self.state, rng, &mut state),
            }
            state
        })?;
        let observation =
            checked(Call::SamplePrior, &mut || observer.sample_observation(at, &state, rng))?;
        self.time += 1;
        self.state.clone_from(&state);
        Ok((state, observation))
    }
}
