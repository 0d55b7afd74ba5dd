//! State or noise? A step without a density can only be adapted in its noise. One with a density
//! has the choice.

use super::Noise;
use crate::interface::transition::Transition;
use moesmc_engine::{Fault, Target};

/// What a step that has a density is adapted in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Preference {
    /// Its state, which suits curved targets and needs no survey.
    State,
    /// Its state if that is a mean plus noise, where it is the cheaper. A look-ahead is far from
    /// quadratic in a skewed state.
    PlainState,
}

/// A step's noise, and what that shows of its state.
#[derive(Clone)]
pub(crate) struct Surveyed {
    pub noise: Noise,
    /// Whether the state is a mean plus noise and is not skewed, or has no noise at all.
    is_state_plain: bool,
}

impl Surveyed {
    pub fn new(step: &Transition, noise: Noise) -> Self {
        let is_additive = step.has_means() || !step.model.draws_by_lane();
        let is_state_plain = noise.dim() == 0 || (is_additive && !noise.logged.contains(&true));
        Self { noise, is_state_plain }
    }
}

/// The noise that `step` is adapted in, or `None` for its state. It is surveyed only if need be.
pub(crate) fn noise_to_adapt(
    step: &Transition,
    preference: Preference,
    survey: impl FnOnce() -> Result<Surveyed, Fault>,
) -> Result<Option<Noise>, Fault> {
    if preference == Preference::State && step.has_density() {
        return Ok(None);
    }
    let surveyed = survey()?;
    let is_in_state = step.has_density() && surveyed.is_state_plain;
    Ok((!is_in_state).then_some(surveyed.noise))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::interface::context::Context;
    use crate::interface::file::ModelFile;
    use crate::interface::shape::Shape;
    use crate::sample::Sample;
    use moesmc_engine::Key;

    /// Whether a step of a model with this `transition` is adapted in its noise.
    fn is_in_noise(transition: &str, preference: Preference) -> bool {
        let text = format!(
            "initial.x = 'lognormal(0, 1)'\ntransition.x = '{transition}'\n\
             observation.y = 'normal(x, 1)'"
        );
        let model = ModelFile::parse("model", &text).unwrap().build(&[]).unwrap();
        let shape = Shape::of(&model).unwrap();
        let step = shape.transition(&model, Context::new(1, &[]), None, &[1.0]).unwrap();
        let skewed = |index: usize, _| libm::exp(index as f64 / 40.0);
        let ancestors = Sample::from_fn(1, 256, skewed, |_| 0.0).unwrap().0;
        let survey = || {
            let noise = Noise::survey(&step, &ancestors, None, Key::new(1, 0))?;
            Ok(Surveyed::new(&step, noise))
        };
        noise_to_adapt(&step, preference, survey).unwrap().is_some()
    }

    const BOTH: [Preference; 2] = [Preference::State, Preference::PlainState];

    #[test]
    fn a_step_without_a_density_has_no_choice() {
        assert_eq!(BOTH.map(|it| is_in_noise("abs(normal(x, 1))", it)), [true; 2]);
    }

    #[test]
    fn a_mean_plus_noise_keeps_its_state() {
        assert_eq!(BOTH.map(|it| is_in_noise("normal(x - 9, 1)", it)), [false; 2]);
    }

    #[test]
    fn a_skewed_state_serves_only_those_who_prefer_any_state() {
        assert_eq!(BOTH.map(|it| is_in_noise("lognormal(log(x), 1)", it)), [false, true]);
    }
}
