//! Learning the jumps from their own weighted draws, by the paper's update.
//!
//! All the rounds' draws are pooled, and weighed against the mixture of all the rounds' proposals
//! (Cornuet, Marin, Mira and Robert).

use crate::fit::jump::{Jumper, imitation, log_densities};
use crate::sample::systematic_picks;
use moesmc_core::experts::Mixture;
use moesmc_core::learning::Batch;
use moesmc_core::linalg::dot;
use moesmc_core::special::ln_add;
use moesmc_engine::Key;

/// Weights are tempered until they are worth this many draws for each parameter of an expert, or
/// this share of their number.
const WORTH_PER_PARAMETER: f64 = 5.0;
const MOST_WORTH_SHARE: f64 = 0.3;

#[derive(Default)]
pub(super) struct Pool {
    positions: Vec<Vec<f64>>,
    /// The log of the posterior at each, and of the sum of each round's density times its size.
    levels: Vec<f64>,
    log_densities: Vec<f64>,
    /// Each round's proposal, and the log of its size.
    rounds: Vec<(Jumper, f64)>,
}

fn slices(positions: &[Vec<f64>]) -> Vec<&[f64]> {
    positions.iter().map(Vec::as_slice).collect()
}

/// Weights with a mean of 1 from their `logs`, unless they are all 0.
fn weights(logs: impl Iterator<Item = f64> + Clone) -> Vec<f64> {
    let top = logs.clone().fold(f64::MIN, f64::max);
    let weights: Vec<f64> = logs.map(|log| libm::exp(log - top)).collect();
    let mean = weights.iter().sum::<f64>() / weights.len() as f64;
    weights.iter().map(|weight| weight / mean.max(f64::MIN_POSITIVE)).collect()
}

impl Pool {
    /// Takes in some draws of a `jumper` with their `levels`, and returns their relative ESS.
    pub fn add(&mut self, jumper: &Jumper, positions: Vec<Vec<f64>>, levels: Vec<f64>) -> f64 {
        let (own, log_size) =
            (jumper.log_densities(&slices(&positions)), libm::log(levels.len() as f64));
        let weights = weights(levels.iter().zip(&own).map(|(level, own)| level - own));
        let squares: f64 = weights.iter().map(|weight| weight * weight).sum();

        let add = |sums: &mut [f64], (jumper, log_size): &(Jumper, f64), at: &[Vec<f64>]| {
            let logs = jumper.log_densities(&slices(at));
            sums.iter_mut().zip(logs).for_each(|(sum, log)| *sum = ln_add(*sum, log + log_size));
        };
        let mut sums: Vec<f64> = own.iter().map(|log| log + log_size).collect();
        self.rounds.iter().for_each(|round| add(&mut sums, round, &positions));
        let round = (jumper.clone(), log_size);
        add(&mut self.log_densities, &round, &self.positions);
        self.rounds.push(round);
        self.positions.extend(positions);
        self.levels.extend(levels);
        self.log_densities.extend(sums);
        if squares > 0.0 { weights.len() as f64 / squares } else { 0.0 }
    }

    /// The highest of its levels.
    pub fn top(&self) -> f64 {
        self.levels.iter().copied().fold(f64::NEG_INFINITY, f64::max)
    }

    fn log_weights(&self) -> impl Iterator<Item = f64> + Clone {
        self.levels.iter().zip(&self.log_densities).map(|(level, density)| level - density)
    }

    /// The `jumper` with each mode's mass, and with a new mixture for each where that is better.
    pub fn refit(&self, jumper: &Jumper, key: Key) -> Jumper {
        let positions = slices(&self.positions);
        let mut members = vec![Vec::new(); jumper.modes.len()];
        let points = positions.iter().copied().zip(self.log_weights());
        for (point, mode) in points.zip(jumper.modes_of(&positions)).filter(|it| it.0.1.is_finite())
        {
            members[mode].push(point);
        }
        let refit =
            |(index, (points, (_, old))): (usize, (Vec<(&[f64], f64)>, &(f64, Mixture)))| {
                let log_mass = points.iter().map(|it| it.1).fold(f64::NEG_INFINITY, ln_add);
                (log_mass, better(old, points, key.at(index)).unwrap_or_else(|| old.clone()))
            };
        Jumper::of_modes(members.into_iter().zip(&jumper.modes).enumerate().map(refit).collect())
    }

    /// So many draws from the posterior that the pool shows, in a random order. There are none if
    /// that is 0 at all its points.
    pub fn resample(&self, count: usize, key: Key) -> Vec<Vec<f64>> {
        if !self.levels.iter().any(|level| level.is_finite()) {
            return Vec::new();
        }
        let picks = systematic_picks(weights(self.log_weights()).into_iter(), key.uniform());
        let pick = |draw: usize| picks[(key.at(draw).word() % picks.len() as u64) as usize];
        (0..count).map(|draw| self.positions[pick(draw)].clone()).collect()
    }
}

/// A mixture for some weighted `points`, if it beats the `old` by more than it has overfitted them.
fn better(old: &Mixture, mut points: Vec<(&[f64], f64)>, key: Key) -> Option<Mixture> {
    (!points.is_empty()).then_some(())?;
    let parameters = Mixture::parameters_per_expert(0, old.dim()) as f64;
    let wanted = (WORTH_PER_PARAMETER * parameters).min(MOST_WORTH_SHARE * points.len() as f64);
    let exponent = Batch::of_points(old.dim(), &points).exponent_for(wanted);
    points.iter_mut().for_each(|point| point.1 *= exponent);
    let (new, worth) = imitation(&points, key)?;

    let (positions, weights): (Vec<&[f64]>, _) =
        (points.iter().map(|it| it.0).collect(), weights(points.iter().map(|it| it.1)));
    let score = |mixture: &Mixture| {
        dot(&log_densities(mixture, &positions), &weights) / points.len() as f64
    };
    (score(&new) - new.experts.len() as f64 * parameters / worth > score(old)).then_some(new)
}
