//! Learning the jumps from their own weighted draws, by the paper's update.
//!
//! All the rounds' draws are pooled, and weighed against the mixture of all the rounds' proposals
//! (Cornuet, Marin, Mira and Robert).

use crate::error::Result;
use crate::fit::jump::{Jumper, imitation, log_densities};
use crate::sample::systematic_picks;
use crate::tuning::tuning;
use crate::twin::abreast::SETS;
use moesmc_core::experts::Mixture;
use moesmc_core::learning::Batch;
use moesmc_core::linalg::{add_scaled, dot};
use moesmc_core::special::ln_add;
use moesmc_engine::Key;

tuning! {
    /// Moving a mixture before fitting it afresh is worth 1.4× on the regression of 40 parameters.
    const POOL;

    /// Weights are tempered until they are worth this many draws for each parameter of an expert,
    /// or this share of their number.
    worth_per_parameter: f64 = 5.0,
    most_worth_share: f64 = 0.3,
    /// The draws whose levels are asked for at once.
    at_once: usize = 256,
}

/// The log of the posterior at some draws, given the number of the first.
pub(super) type Levels<'a> = dyn FnMut(&[Vec<f64>], usize) -> Result<Vec<f64>> + 'a;

pub(super) struct Pool {
    key: Key,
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
    pub fn new(key: Key) -> Self {
        let (levels, log_densities) = (Vec::new(), Vec::new());
        Self { key, positions: Vec::new(), levels, log_densities, rounds: Vec::new() }
    }

    /// The streams of the next round.
    fn key(&self) -> Key {
        self.key.at(self.rounds.len())
    }

    /// Makes a round of about this `size` from a `jumper`, and returns its relative ESS.
    pub fn draw(&mut self, jumper: &Jumper, size: usize, levels: &mut Levels) -> Result<f64> {
        let draw = |draw: usize| jumper.draw(&mut self.key().at(0).at(draw).stream());
        let positions: Vec<Vec<f64>> = (0..size.next_multiple_of(SETS)).map(draw).collect();
        let mut found = Vec::new();
        for some in positions.chunks(POOL.at_once) {
            found.extend(levels(some, self.levels.len() + found.len())?);
        }
        Ok(self.add(jumper, positions, found))
    }

    fn add(&mut self, jumper: &Jumper, positions: Vec<Vec<f64>>, levels: Vec<f64>) -> f64 {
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
    pub fn refit(&self, jumper: &Jumper) -> Jumper {
        let (positions, key) = (slices(&self.positions), self.key().at(1));
        let mut members = vec![Vec::new(); jumper.modes.len()];
        let points = positions.iter().copied().zip(self.log_weights());
        for (point, mode) in points.zip(jumper.modes_of(&positions)).filter(|it| it.0.1.is_finite())
        {
            members[mode].push(point);
        }
        let refit = |(mode, points): (usize, &Vec<(&[f64], f64)>)| {
            let log_mass = points.iter().map(|it| it.1).fold(f64::NEG_INFINITY, ln_add);
            (log_mass, improved(&jumper.modes[mode].1, points, key.at(mode)))
        };
        Jumper::of_modes(members.iter().enumerate().map(refit).collect())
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

/// Some weighted draws of one mode.
type Points<'a> = [(&'a [f64], f64)];

/// The `old` mixture, moved to the mean of some `points` and then fitted to them afresh, as far as
/// each is an improvement. The move needs far fewer draws.
fn improved(old: &Mixture, points: &Points, key: Key) -> Mixture {
    let moved = |points: &Points| {
        let (mut moved, weights) = (old.clone(), weights(points.iter().map(|it| it.1)));
        let centre = &mut moved.state_frame.centre;
        centre.fill(0.0);
        for (point, weight) in points.iter().zip(&weights) {
            add_scaled(centre, weight / points.len() as f64, point.0);
        }
        Some((moved, old.dim()))
    };
    let parameters = Mixture::parameters_per_expert(0, old.dim());
    let fitted = |points: &Points| {
        let (new, _) = imitation(points, key)?;
        let count = new.experts.len() * parameters;
        Some((new, count))
    };
    better(better(old.clone(), points, old.dim(), moved), points, parameters, fitted)
}

/// The mixture that `fit` makes of some `points`, which are tempered for so many `parameters`, if
/// it beats the `old` by more than its own count of parameters flatters it.
fn better(
    old: Mixture,
    points: &Points,
    parameters: usize,
    fit: impl FnOnce(&Points) -> Option<(Mixture, usize)>,
) -> Mixture {
    if points.is_empty() {
        return old;
    }
    let count = points.len() as f64;
    let wanted = (POOL.worth_per_parameter * parameters as f64).min(POOL.most_worth_share * count);
    let exponent = Batch::of_points(old.dim(), points).exponent_for(wanted);
    let points: Vec<_> = points.iter().map(|&(point, log)| (point, exponent * log)).collect();

    let positions: Vec<&[f64]> = points.iter().map(|it| it.0).collect();
    let weights = weights(points.iter().map(|it| it.1));
    let score = |mixture: &Mixture| dot(&log_densities(mixture, &positions), &weights) / count;
    let worth = count * count / dot(&weights, &weights);
    match fit(&points) {
        Some((new, parameters)) if score(&new) - parameters as f64 / worth > score(&old) => new,
        _ => old,
    }
}
