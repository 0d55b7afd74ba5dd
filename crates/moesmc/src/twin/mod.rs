//! The twin of a model: its linear-Gaussian likeness along the data.
//!
//! It carries a normal law for the state. At each row it sends fixed points through the model's own
//! simulator, regresses the new state on the old one and on the noise, and takes in the observation
//! by quadrature. Its numbers only ever steer particles and searches, and are never a result.

pub(crate) mod abreast;
pub(crate) mod chain;
mod design;
mod gaussian;
mod groups;
mod linear;
mod observe;
pub(crate) mod online;
mod proposal;
mod quadratic;
mod quadrature;
mod reader;
mod regress;
mod row;
mod scales;
pub(crate) mod series;
pub(crate) mod sets;

use crate::adapt::noise::MOST_SCRIPTED;
use crate::interface::transition::Transition;
use crate::memory::DOUBLE;

/// A row's algebra takes time as the cube of the states.
const MOST_STATES: usize = 256;

/// Whether the model of this `step` is worth a try. No normal law goes round a circle.
fn may_have_twin(step: &Transition) -> bool {
    step.model.dim() <= MOST_STATES && step.shape.angles().is_empty()
}

/// About the most memory that the twin of these `steps` and its proposals take.
pub(crate) fn bytes(steps: &[Transition]) -> f64 {
    /// A row holds so many matrices of states by states, of states by noises, and other numbers.
    const SQUARES: f64 = 16.0;
    const OBLONGS: f64 = 4.0;
    const OTHERS: f64 = 400.0;
    let numbers = |step: &Transition| {
        let states = step.model.dim();
        let noises = states.saturating_mul(step.sub_steps()).min(MOST_SCRIPTED);
        states as f64 * (SQUARES * states as f64 + OBLONGS * noises as f64) + OTHERS
    };
    DOUBLE * steps.iter().filter(|step| may_have_twin(step)).map(numbers).sum::<f64>()
}
