//! Priors.

pub(crate) mod conditional;
pub(crate) mod joint;

use crate::error::{Error, Result};
use moesmc_lang::{Law, Problem, WrittenPrior, read_priors};
use std::sync::Arc;

/// A named parameter and its prior.
#[derive(Clone, Debug)]
pub struct Prior {
    pub(crate) name: String,
    law: Arc<Law>,
    text: String,
    start: Option<f64>,
    /// The parameters that it reads, each with the value that it has unless it has a prior too.
    reads: Vec<(String, Option<f64>)>,
    /// Under a `dirichlet`, all its parameters.
    shares: Vec<String>,
}

impl std::fmt::Display for Prior {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}={}", self.name, self.text)
    }
}

/// The error of a prior's `text` that cannot be read.
pub(crate) fn refusal(name: &str, text: &str, problem: &Problem) -> Error {
    let reason = format!("'{text}', cannot be used: {}", problem.message);
    Error::invalid(format!("the prior of {name},"), reason)
}

impl Prior {
    /// From a continuous distribution as a model file writes it, such as `gamma(2, 0.5)`. Its
    /// arguments may name other parameters of the same fit, as in `normal(mu, tau)`.
    pub fn new(name: impl Into<String>, distribution: &str) -> Result<Self> {
        let name = name.into();
        let read = read_priors(None, ("", distribution), |_| vec![name.clone()]);
        let written = read.map_err(|problem| refusal(&name, distribution, &problem))?;
        Ok(Self::written(&written[0]))
    }

    pub(crate) fn written(WrittenPrior { name, text, law }: &WrittenPrior) -> Self {
        let reads = law.reads.iter().map(|read| (read.0.clone(), None)).collect();
        let (name, text, shares) = (name.clone(), text.clone(), law.shares.clone());
        Self { name, law: law.clone(), text, start: None, reads, shares }
    }

    /// A value to try as a start, beside draws from the prior. It helps when the prior is vague.
    #[must_use]
    pub fn start(self, value: f64) -> Self {
        Self { start: Some(value), ..self }
    }

    /// The parameter's name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The same, with its start and all that it reads at the values that `value_of` gives them.
    pub(crate) fn at_values<E>(
        mut self,
        value_of: impl Fn(&str) -> std::result::Result<f64, E>,
    ) -> std::result::Result<Self, E> {
        for (name, value) in &mut self.reads {
            *value = Some(value_of(name)?);
        }
        Ok(Self { start: Some(value_of(&self.name)?), ..self })
    }

    /// Its own parameter's name, and those of all the others that it involves.
    pub(crate) fn names_mut(&mut self) -> impl Iterator<Item = &mut String> {
        let reads = self.reads.iter_mut().map(|read| &mut read.0);
        [&mut self.name].into_iter().chain(reads).chain(&mut self.shares)
    }
}
