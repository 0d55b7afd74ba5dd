//! Bettering the imitation of one mode, from its weighted draws.

use super::straighten::{Sighting, straighten};
use crate::fit::imitation::{Imitation, mixture_for};
use crate::tuning::tuning;
use moesmc_core::experts::Mixture;
use moesmc_core::learning::Batch;
use moesmc_core::linalg::{add_scaled, dot};
use moesmc_engine::Key;

tuning! {
    /// Moving a mixture before fitting it afresh is worth 1.4× on the regression of 40 parameters.
    const IMPROVE;

    /// Weights are tempered until they are worth this many draws for each parameter of an expert,
    /// or this share of their number.
    worth_per_parameter: f64 = 5.0,
    most_worth_share: f64 = 0.3,
}

/// Some points, each with the log of its weight.
type Points<'a> = [(&'a [f64], f64)];

/// The draws of one mode.
pub(super) struct Draws<'a> {
    pub points: Vec<(&'a [f64], f64)>,
    /// The log of the posterior at each.
    pub levels: Vec<f64>,
}

/// Weights with a mean of 1 from their `logs`, unless they are all 0.
pub(super) fn weights(logs: impl Iterator<Item = f64> + Clone) -> Vec<f64> {
    let top = logs.clone().fold(f64::MIN, f64::max);
    let weights: Vec<f64> = logs.map(|log| libm::exp(log - top)).collect();
    let mean = weights.iter().sum::<f64>() / weights.len() as f64;
    weights.iter().map(|weight| weight / mean.max(f64::MIN_POSITIVE)).collect()
}

/// The `mixture`, moved to the mean of some `points`.
fn moved(mut mixture: Mixture, points: &Points) -> Mixture {
    let centre = &mut mixture.state_frame.centre;
    centre.fill(0.0);
    for (point, weight) in points.iter().zip(weights(points.iter().map(|it| it.1))) {
        add_scaled(centre, weight / points.len() as f64, point.0);
    }
    mixture
}

/// The mean log-density of an `imitation` at some `points`, with these `weights`.
fn score(imitation: &Imitation, points: &Points, weights: &[f64]) -> f64 {
    let positions: Vec<&[f64]> = points.iter().map(|it| it.0).collect();
    dot(&imitation.log_densities(&positions), weights) / weights.iter().sum::<f64>()
}

/// An imitation, and the nats by which the draws that it was fitted to flatter its score.
type Fitted = (Imitation, f64);

impl Draws<'_> {
    /// The best of the `old` imitation and of three changes to it: a move, which needs few draws;
    /// the paper's update; and a new chart, if it is told which coordinates `are_logits`.
    pub fn improve(&self, old: Imitation, are_logits: Option<&[bool]>, key: Key) -> Imitation {
        if self.points.is_empty() {
            return old;
        }
        let dim = old.mixture.dim();
        let each = Mixture::parameters_per_expert(0, dim);
        let best =
            self.refit((old, 0.0), dim, |old, points| Some((moved(old.clone(), points), dim)));
        let (best, flattery) = self.refit(best, each, |_, points| {
            let (new, _) = mixture_for(points, key)?;
            let count = new.experts.len() * each;
            Some((new, count))
        });

        // A chart is learned for the posterior itself, so it is judged without tempering. No weight
        // counts for more than the root of their number (Ionides).
        let mut weights = weights(self.points.iter().map(|it| it.1));
        let most = (weights.len() as f64).sqrt();
        weights.iter_mut().for_each(|weight| *weight = weight.min(most));
        let score = |imitation: &Imitation| score(imitation, &self.points, &weights);
        let charted = are_logits.and_then(|are_logits| self.charted(are_logits));
        charted.filter(|new| score(new) > score(&best) - flattery).unwrap_or(best)
    }

    /// Their log-weights, tempered until they are worth this `many` draws.
    fn tempered(&self, many: f64) -> impl Iterator<Item = f64> + Clone {
        let wanted = many.min(IMPROVE.most_worth_share * self.points.len() as f64);
        let exponent = Batch::of_points(self.points[0].0.len(), &self.points).exponent_for(wanted);
        self.points.iter().map(move |point| exponent * point.1)
    }

    fn charted(&self, are_logits: &[bool]) -> Option<Imitation> {
        let points = self.points.iter().zip(&self.levels).zip(weights(self.tempered(f64::MAX)));
        let sightings =
            points.map(|((&(position, _), &level), weight)| Sighting { position, level, weight });
        Imitation::standard(straighten(sightings.collect(), are_logits)?)
    }

    /// The mixture that `fit` makes of the draws, which are tempered for so many `parameters`, if
    /// it beats the `old` by more than its own count of parameters flatters it.
    fn refit(
        &self,
        old: Fitted,
        parameters: usize,
        fit: impl FnOnce(&Mixture, &Points) -> Option<(Mixture, usize)>,
    ) -> Fitted {
        let logs = self.tempered(IMPROVE.worth_per_parameter * parameters as f64);
        let entered: Vec<Vec<f64>> = self.points.iter().map(|it| old.0.enter(it.0)).collect();
        let points: Vec<_> = entered.iter().map(Vec::as_slice).zip(logs.clone()).collect();
        let Some((mixture, count)) = fit(&old.0.mixture, &points) else { return old };
        let (new, weights) = (Imitation { chart: old.0.chart.clone(), mixture }, weights(logs));
        let flattery = count as f64 * dot(&weights, &weights) / (points.len() as f64).powi(2);
        let gain = score(&new, &self.points, &weights) - score(&old.0, &self.points, &weights);
        if gain > flattery { (new, flattery) } else { old }
    }
}
