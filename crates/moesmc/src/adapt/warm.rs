//! What the learning of one proposal hands to the next.

use super::noise::Noise;
use moesmc_core::experts::Mixture;
use moesmc_core::learning::Coupling;

/// Fewer experts are tried after a step whose divergence was below this.
const SPARE_BELOW: f64 = 0.05;

/// What regressions have shown of a model.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Lessons {
    /// The terms that served last.
    pub coupling: Coupling,
    /// Whether a kernel has been nothing like a quadratic. It may then have several modes, and
    /// further rounds would close in on one.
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

/// The mixtures of earlier steps, which later fits start from.
#[derive(Clone, Debug, Default)]
pub(crate) struct WarmStart {
    /// The last one with a single expert.
    pub single: Option<Mixture>,
    /// The last one with several.
    pub several: Option<Mixture>,
    /// Whether that one came so close to its target that fewer experts might do.
    pub spare: bool,
    pub lessons: Lessons,
    /// The coordinates of the last step that adapted its noise.
    pub noise: Option<Noise>,
}

impl WarmStart {
    /// Keeps a mixture whose particles had this divergence from their target.
    pub fn remember(&mut self, mixture: &Mixture, divergence: f64) {
        if mixture.experts.len() > 1 {
            self.spare = divergence < SPARE_BELOW;
        }
        // The first step has no regressors, so no later one could use its fit.
        if mixture.regressors() > 0 {
            *(if mixture.experts.len() == 1 { &mut self.single } else { &mut self.several }) =
                Some(mixture.clone());
        }
    }
}
