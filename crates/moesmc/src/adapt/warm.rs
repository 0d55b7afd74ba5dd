//! What the learning of one proposal hands to the next.

use super::noise::Noise;
use moesmc_core::experts::Mixture;
use moesmc_core::learning::Coupling;

/// What regressions have shown of a model.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Lessons {
    /// The terms that served last.
    pub coupling: Coupling,
    /// Whether a kernel has been nothing like a quadratic, or a filter's EM has given it several
    /// experts. It may then have several modes, and further rounds would close in on one.
    pub is_rugged: bool,
    /// Whether the last kernel was a quadratic at every draw.
    pub was_exact: bool,
}

impl Lessons {
    pub fn absorb(&mut self, later: Option<Self>) {
        if let Some(later) = later {
            *self = Self { is_rugged: self.is_rugged || later.is_rugged, ..later };
        }
    }
}

/// What earlier steps have found, which later fits start from.
#[derive(Clone, Debug, Default)]
pub(crate) struct WarmStart {
    /// The last mixture of several experts.
    pub several: Option<Mixture>,
    pub lessons: Lessons,
    /// The coordinates of the last step that adapted its noise.
    pub noise: Option<Noise>,
}

impl WarmStart {
    pub fn remember(&mut self, mixture: &Mixture) {
        // The first step has no regressors, so no later one could use its fit.
        if mixture.experts.len() > 1 && mixture.regressors() > 0 {
            self.several = Some(mixture.clone());
        }
    }
}
