//! Checking that the chains are held in by the posterior, and not by their estimator.
//!
//! An estimator is chosen where the chains have been. Beyond that it may be so noisy that nearly
//! every estimate is far too low. The chains then never go there, and no diagnostic of theirs can
//! tell.

use super::chain::Chain;
use super::sampler::{Sampler, Use};
use crate::error::Result;
use crate::likelihood::estimator::Estimator;
use crate::likelihood::points::mean;

/// Edges lie this many times as far from the history's centre as its farthest points, and are tried
/// in turn for as long as they matter.
const BEYOND: [f64; 5] = [1.3, 2.0, 3.0, 5.0, 8.0];
/// The runs of the estimator at each.
const RUNS: usize = 3;
/// An edge is hidden if all of them fall this many nats short of a wary estimate.
const SHORTFALL: f64 = 2.0;
/// It matters within this many nats of the chains, and this many more for each parameter.
const MATTERS_WITHIN: f64 = 3.0;
const MATTERS_PER_PARAMETER: f64 = 0.5;

impl Sampler<'_> {
    /// The centre of the recent history, and its points with the least and the greatest of each
    /// coordinate.
    fn extremes(&self) -> (Vec<f64>, Vec<&Vec<f64>>) {
        let history: Vec<&Vec<f64>> = self.chains.iter().flat_map(Chain::recent).collect();
        let (centre, mut farthest) = (mean(&history), Vec::<&Vec<f64>>::new());
        for d in 0..centre.len() {
            farthest.extend(history.iter().min_by(|a, b| a[d].total_cmp(&b[d])));
            farthest.extend(history.iter().max_by(|a, b| a[d].total_cmp(&b[d])));
        }
        (centre, farthest)
    }

    /// Whether the estimator hides an edge that has much of the posterior's height.
    pub fn has_hidden_edge(&self, strictness: f64) -> Result<bool> {
        if self.estimator.is_wary() || !self.problem.likelihood.can_be_wary() {
            return Ok(false);
        }
        let wary = self.estimator.clone().wary(strictness);
        let level = self.chains.iter().map(|chain| chain.current.log_posterior()).sum::<f64>()
            / self.chains.len() as f64;
        let least =
            level - MATTERS_WITHIN - MATTERS_PER_PARAMETER * self.problem.priors.len() as f64;
        let (centre, extremes) = self.extremes();
        let is_hidden = |&(index, extreme): &(usize, &Vec<f64>)| {
            for (reach, factor) in BEYOND.into_iter().enumerate() {
                let edge: Vec<f64> = extreme
                    .iter()
                    .zip(&centre)
                    .map(|(z, centre)| centre + factor * (z - centre))
                    .collect();
                let key = self.key(Use::Edge).at(self.done).at(index).at(reach);
                let run = |estimator: &Estimator, run: usize| {
                    self.problem
                        .evaluate(estimator, edge.clone(), key.at(run).word())
                        .map(|it| it.0.log_posterior())
                };
                let truth = run(&wary, RUNS)?;
                if truth < least {
                    break;
                }
                let estimates =
                    (0..RUNS).map(|k| run(&self.estimator, k)).collect::<Result<Vec<f64>>>()?;
                if estimates.iter().all(|&estimate| estimate < truth - SHORTFALL) {
                    return Ok(true);
                }
            }
            Ok(false)
        };
        let extremes: Vec<(usize, &Vec<f64>)> = extremes.into_iter().enumerate().collect();
        Ok(self.problem.likelihood.run_all(&self.estimator, &extremes, is_hidden)?.contains(&true))
    }
}
