//! What a program is run on.

use crate::graph::Input;

/// What a program reads. The two functions give a coordinate of every particle.
#[derive(Clone, Copy)]
pub struct Inputs<'a> {
    /// The number of particles, at most 256.
    pub len: usize,
    /// The row's index.
    pub row: usize,
    /// The time of the state, which in a transition is the sub-step's start.
    pub time: f64,
    /// The sub-step's length.
    pub dt: f64,
    /// The row's covariates.
    pub covariates: &'a [f64],
    /// The values at this time of the covariates that have a table.
    pub tabled: &'a [f64],
    /// The row's observations.
    pub observed: &'a [f64],
    /// The previous states.
    pub previous: &'a dyn Fn(usize) -> &'a [f64],
    /// The new states.
    pub states: &'a dyn Fn(usize) -> &'a [f64],
}

/// The sub-steps of a gap, through which a transition is [repeated](super::Program::repeat).
pub trait SubSteps {
    /// Their number.
    fn count(&self) -> usize;

    /// The start and the length of one.
    fn part(&self, index: usize) -> (f64, f64);

    /// The states that are set to 0 before it.
    fn resets(&self, index: usize) -> &[usize];

    /// Replaces some rising times by the values of a covariate that has a table.
    fn look_up(&self, covariate: usize, times: &mut [f64]);
}

impl<'a> Inputs<'a> {
    /// An input that is the same for every particle; NaN for any other.
    pub(super) fn shared(&self, input: Input) -> f64 {
        match input {
            Input::Row => self.row as f64,
            Input::Time => self.time,
            Input::Dt => self.dt,
            Input::Covariate(index) => self.covariates[index],
            Input::Tabled(index) => self.tabled.get(index).copied().unwrap_or(f64::NAN),
            Input::Observed(index) => self.observed[index],
            Input::Previous(_) | Input::State(_) => f64::NAN,
        }
    }

    /// Writes such an input's values at some `parts` of a `gap`, or else at the one moment.
    pub(super) fn fill(
        &self,
        input: Input,
        gap: Option<&dyn SubSteps>,
        parts: &[(f64, f64)],
        out: &mut [f64],
    ) {
        let Some(gap) = gap.filter(|_| matches!(input, Input::Time | Input::Dt | Input::Tabled(_)))
        else {
            return out.fill(self.shared(input));
        };
        for (value, &(time, dt)) in out.iter_mut().zip(parts) {
            *value = if input == Input::Dt { dt } else { time };
        }
        if let Input::Tabled(covariate) = input {
            gap.look_up(covariate, out);
        }
    }

    /// The values of an input that differs between particles.
    pub(super) fn own(&self, input: Input) -> &'a [f64] {
        match input {
            Input::Previous(d) => (self.previous)(d),
            Input::State(d) => (self.states)(d),
            _ => &[],
        }
    }
}
