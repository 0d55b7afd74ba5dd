//! The draws of a fit, and their diagnostics.

use super::diagnostics::Halves;
use crate::sample::Sample;
use ndarray::{Array2, Array3, ArrayView2, Axis};

/// The tail ESS is the lesser of those of these two quantiles.
const TAILS: [f64; 2] = [0.05, 0.95];
/// Each half of a chain needs two draws.
const LEAST_DRAWS: usize = 4;

/// The draws after warm-up.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Posterior {
    /// The parameters' names, in the order of the priors.
    pub names: Vec<String>,
    /// Indexed by chain, draw and parameter. An interrupted fit has fewer draws, or none.
    pub draws: Array3<f64>,
    /// The estimated log-likelihood of each chain's draws.
    pub log_likelihoods: Array2<f64>,
    /// The share of iterations after warm-up that moved; 0 without draws.
    pub acceptance_rate: f64,
    /// The number of particles.
    pub particles: usize,
    /// Whether the likelihoods were estimated with [plans](crate::Plan).
    pub looks_ahead: bool,
    /// The variance of the estimated log-likelihood over the posterior, if the fit got
    /// as far as measuring it. Chains stick when it is above about 3.
    pub log_likelihood_variance: Option<f64>,
    /// How many proposals were rejected because the model refused their values or gave NaN.
    pub refused: usize,
    /// The model's message for one of those.
    pub refusal: Option<String>,
    /// How many runs after warm-up had adapted draws that took the model where it fails. Each can
    /// bias the posterior.
    pub strayed: usize,
    /// The log of the data's marginal likelihood under the priors, by importance sampling from the
    /// independent proposals. `None` if those were too few or too poor, or if a panel has
    /// very many units with their own parameters. Values that the model refuses count as a
    /// likelihood of zero.
    pub log_evidence: Option<f64>,
    /// Its standard error.
    pub log_evidence_standard_error: Option<f64>,
    /// If the posterior was found to have several modes, those, the greatest first.
    pub modes: Vec<Mode>,
    /// If [`Fit::paths`](super::Fit::paths) asked for them, each row's states given all the data,
    /// with the parameters' uncertainty. Particle i of every sample lies on path i.
    pub states: Vec<Sample>,
    /// If they were asked for, each row's observations as such paths would give them again.
    pub(crate) predictions: Vec<Sample>,
    pub(crate) obstacle: Option<Obstacle>,
}

/// Why a fit's chains could hardly jump.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Obstacle {
    /// The posterior could not be learned on a twin.
    NoSurvey,
    /// No mixture came near it.
    Shape,
}

/// One of several modes of a posterior.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Mode {
    /// Its share of the draws.
    pub mass: f64,
    /// Each parameter's mean within it.
    pub means: Vec<f64>,
    /// The log of its part of the evidence, if that is known.
    pub log_evidence: Option<f64>,
}

/// One parameter's posterior.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Marginal {
    /// The mean.
    pub mean: f64,
    /// The standard deviation.
    pub sd: f64,
    /// The bulk ESS: the effective number of draws, over all chains, for the posterior's centre.
    /// A few hundred is enough.
    pub ess: f64,
    /// The same for its 5% and 95% quantiles.
    pub tail_ess: f64,
    /// The rank-normalised split R̂, which nears 1 as the chains agree in place and in spread; +∞
    /// if no chain moved.
    pub r_hat: f64,
    sorted: Vec<f64>,
}

impl Marginal {
    /// The quantile at `probability`, which is clamped to [0, 1], by linear interpolation.
    pub fn quantile(&self, probability: f64) -> f64 {
        let place = probability.clamp(0.0, 1.0) * (self.sorted.len() - 1) as f64;
        let (below, above) = (self.sorted[place as usize], self.sorted[place.ceil() as usize]);
        below + place.fract() * (above - below)
    }

    /// From draws with one row per chain; `None` with fewer than four draws a chain.
    ///
    /// The diagnostics are those of Vehtari and others (2021), as in Stan and ArviZ.
    pub fn new(draws: ArrayView2<f64>) -> Option<Self> {
        let mean = draws.mean().filter(|mean| draws.ncols() >= LEAST_DRAWS && mean.is_finite())?;
        let mut sorted: Vec<f64> = draws.iter().copied().collect();
        sorted.sort_by(f64::total_cmp);
        let sd = draws.std(1.0);
        let mut marginal = Self { mean, sd, ess: 1.0, tail_ess: 1.0, r_hat: f64::INFINITY, sorted };
        if draws.rows().into_iter().any(|chain| chain.iter().any(|&x| x != chain[0])) {
            marginal.diagnose(&Halves::new(draws));
        }
        Some(marginal)
    }

    fn diagnose(&mut self, halves: &Halves) {
        let bulk = halves.ranked();
        let r_hat = bulk.r_hat().max(halves.folded().ranked().r_hat());
        if r_hat.is_finite() {
            let tails = TAILS.map(|probability| self.quantile(probability));
            let [low, high] = tails.map(|end| halves.map(|x| f64::from(x <= end)).ess());
            (self.r_hat, self.ess, self.tail_ess) = (r_hat, bulk.ess(), low.min(high));
        }
    }
}

impl Posterior {
    /// Each parameter's summary; `None` with fewer than four draws a chain.
    pub fn marginals(&self) -> Option<Vec<Marginal>> {
        self.draws.axis_iter(Axis(2)).map(Marginal::new).collect()
    }
}
