//! What a model says about itself.

use super::timeline::Timeline;

/// A model's names and identity. All of it is optional.
///
/// Where observations or covariates are named, the filter checks that each step has that many.
///
/// ```
/// let description = moesmc::Description::new("range, noise 0.1");
/// let description = description.states(["x", "y"]).observations(["r"]);
/// assert_eq!(description.observation_names(), ["r"]);
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Description {
    pub(super) identity: String,
    states: Vec<String>,
    observations: Vec<String>,
    covariates: Vec<String>,
    timeline: Option<Timeline>,
    pub(crate) angles: Vec<usize>,
    /// Pairs of observations, of which the first has no likelihood without the second.
    pub(super) given: Vec<(usize, usize)>,
}

fn owned(names: impl IntoIterator<Item = impl Into<String>>) -> Vec<String> {
    names.into_iter().map(Into::into).collect()
}

impl Description {
    /// Starts from text that changes whenever the model or a parameter does. A checkpoint is
    /// refused by a model with another identity.
    pub fn new(identity: impl Into<String>) -> Self {
        Self { identity: identity.into(), ..Self::default() }
    }

    /// Names the coordinates of the state.
    #[must_use]
    pub fn states(self, names: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { states: owned(names), ..self }
    }

    /// Names the values of an observation.
    #[must_use]
    pub fn observations(self, names: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { observations: owned(names), ..self }
    }

    /// Names the covariates.
    #[must_use]
    pub fn covariates(self, names: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { covariates: owned(names), ..self }
    }

    /// Lets the rows come at any times, with sub-steps between them.
    #[must_use]
    pub fn timeline(self, timeline: Timeline) -> Self {
        Self { timeline: Some(timeline), ..self }
    }

    /// Marks coordinates as angles in radians. The model must treat all turns of one alike.
    ///
    /// The filter keeps each in the turn that is centred on its circular mean, so that no mean,
    /// spread, quantile or proposal sees the cut at ±π.
    #[must_use]
    pub fn angles(self, states: impl IntoIterator<Item = usize>) -> Self {
        Self { angles: states.into_iter().collect(), ..self }
    }

    /// What [`Description::timeline`] gave.
    pub fn timing(&self) -> Option<&Timeline> {
        self.timeline.as_ref()
    }

    /// The text given to [`Description::new`].
    pub fn identity(&self) -> &str {
        &self.identity
    }

    /// The names of the state's coordinates.
    pub fn state_names(&self) -> &[String] {
        &self.states
    }

    /// The names of an observation's values.
    pub fn observation_names(&self) -> &[String] {
        &self.observations
    }

    /// The names of the covariates.
    pub fn covariate_names(&self) -> &[String] {
        &self.covariates
    }
}
