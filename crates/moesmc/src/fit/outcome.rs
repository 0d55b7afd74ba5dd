//! What a sampler has found: its draws, the evidence, and paths of the states.

use super::chain::Point;
use super::posterior::Posterior;
use super::sampler::{Sampler, Use};
use crate::error::Result;
use crate::likelihood::PathRun;
use crate::likelihood::points::evenly;
use crate::replicates::Replicates;
use crate::sample::Sample;
use ndarray::{Array2, Array3};

/// The evidence is given only if its weights have this ESS, and this share of their number. With
/// less, the largest weights have yet to be drawn, and its error would flatter it.
const EVIDENCE_ESS: f64 = 100.0;
const EVIDENCE_SHARE: f64 = 0.02;

/// The log of the mean of the weights, and its standard error.
fn evidence(log_weights: &[f64]) -> Option<(f64, f64)> {
    let (weights, count) = (Replicates::new(log_weights.to_vec()).ok()?, log_weights.len() as f64);
    let error = weights.standard_error()?;
    let ess = count / (1.0 + count * error * error);
    (ess >= EVIDENCE_ESS.max(EVIDENCE_SHARE * count)).then(|| (weights.log_mean(), error))
}

impl Sampler<'_> {
    /// The draws so far, with up to this many `paths`.
    pub fn posterior(&self, paths: usize) -> Result<Posterior> {
        let (chains, priors) = (&self.chains, self.problem.priors);
        let kept = chains[0].draws.len();
        let point = |chain: usize, draw: usize| &chains[chain].draws[draw].0;
        let accepted =
            chains.iter().flat_map(|chain| &chain.draws).filter(|(_, moved)| *moved).count();
        let (log_evidence, log_evidence_standard_error) = evidence(&self.log_weights).unzip();
        Ok(Posterior {
            names: priors.names(),
            draws: Array3::from_shape_fn((chains.len(), kept, priors.len()), |(chain, draw, k)| {
                point(chain, draw).values[k]
            }),
            log_likelihoods: Array2::from_shape_fn((chains.len(), kept), |(chain, draw)| {
                point(chain, draw).log_likelihood
            }),
            acceptance_rate: accepted as f64 / (chains.len() * kept).max(1) as f64,
            particles: self.estimator.particles,
            looks_ahead: self.estimator.looks_ahead(),
            log_likelihood_variance: self.variance,
            refused: self.refused,
            refusal: self.refusal.clone(),
            strayed: self.strayed,
            log_evidence,
            log_evidence_standard_error,
            states: self.states(paths)?,
        })
    }

    /// Each row's states on up to `count` paths.
    fn states<'s>(&'s self, count: usize) -> Result<Vec<Sample>> {
        let points: Vec<&Point> =
            self.chains.iter().flat_map(|chain| &chain.draws).map(|draw| &draw.0).collect();
        if points.is_empty() {
            return Ok(Vec::new());
        }
        let run = |(index, point): (usize, &&'s Point)| PathRun {
            values: &point.values,
            replicate: point.replicate,
            key: self.key(Use::Path).at(index),
        };
        let mut runs: Vec<PathRun> = evenly(&points, count).enumerate().map(run).collect();
        // In a random order, so that any first few are a fair sample.
        runs.sort_by_key(|run| run.key.word());
        self.problem.likelihood.states(&self.estimator, &runs)
    }
}
