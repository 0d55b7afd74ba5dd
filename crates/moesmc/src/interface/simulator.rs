//! Drawing a series from a model.

use super::context::Context;
use super::model::Model;
use super::shape::Shape;
use crate::error::{Error, Result};
use moesmc_core::Rng;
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
    /// The time of the last row, for a model with a timeline.
    now: Option<f64>,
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
            now: None,
            state: Vec::new(),
        })
    }

    /// Draws the next state and its observation.
    pub fn step(&mut self, covariates: &[f64]) -> Result<(Vec<f64>, Vec<f64>)> {
        let (at, model, rng) = (Context::new(self.time, covariates), &self.model, &mut self.rng);
        let transition = self.shape.unobserved(model, at, self.now)?;
        let observer = model.observer().ok_or(NO_OBSERVER)?;
        let checked = |draw: &mut dyn FnMut() -> Vec<f64>| {
            let finite = |values: Vec<f64>| match values.iter().find(|value| !value.is_finite()) {
                Some(&value) => Err(Fault::Value(Call::SamplePrior, 0, value)),
                None => Ok(values),
            };
            guard(Call::SamplePrior, draw)
                .and_then(finite)
                .map_err(|fault| self.shape.explain(at, Error::from_fault(fault, at.time)))
        };
        let state = checked(&mut || {
            let draw = |at: Context, previous: Option<&[f64]>, state: &mut [f64]| match previous {
                Some(previous) => model.sample_transition(at, previous, rng, state),
                None => model.sample_initial(at, rng, state),
            };
            let [mut now, mut next] = [(); 2].map(|()| vec![0.0; model.dim()]);
            transition.cross((&self.state, 0.0), [&mut now, &mut next], draw).to_vec()
        })?;
        let observation = checked(&mut || {
            transition.observing(|at| observer.sample_observation(at, &state, rng))
        })?;
        (self.time, self.now) = (self.time + 1, self.shape.time_of(covariates));
        self.state.clone_from(&state);
        Ok((state, observation))
    }

    /// Goes back to before step 0, to draw another series that is independent of the last.
    pub fn restart(&mut self) {
        (self.time, self.now) = (0, None);
    }

    /// The same, for a series of another `model`.
    pub(crate) fn restart_with(&mut self, model: M) -> Result<()> {
        (self.shape, self.model) = (Shape::of(&model)?, model);
        self.restart();
        Ok(())
    }
}
