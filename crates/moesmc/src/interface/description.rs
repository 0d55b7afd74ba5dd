//! What a model says about itself.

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
    identity: String,
    states: Vec<String>,
    observations: Vec<String>,
    covariates: Vec<String>,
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
