//! The weighted draws that the jumps are learned from.
//!
//! All the rounds' draws are pooled, and weighed against the mixture of all the rounds' proposals
//! (Cornuet, Marin, Mira and Robert).

use super::improve::{Draws, weights};
use crate::error::Result;
use crate::fit::imitation::Imitation;
use crate::fit::jump::Jumper;
use crate::sample::systematic_picks;
use crate::twin::abreast::SETS;
use moesmc_core::special::ln_add;
use moesmc_engine::Key;

/// The draws whose levels are asked for at once.
const AT_ONCE: usize = 256;

/// The log of the posterior at some draws, given the number of the first, and its counted work.
pub(super) type Levels<'a> = dyn FnMut(&[Vec<f64>], usize) -> Result<(Vec<f64>, f64)> + 'a;

pub(super) struct Pool {
    key: Key,
    positions: Vec<Vec<f64>>,
    /// The log of the posterior at each, and of the sum of each round's density times its size.
    levels: Vec<f64>,
    log_densities: Vec<f64>,
    /// Each round's proposal, and the log of its size.
    rounds: Vec<(Jumper, f64)>,
    /// The counted work of all its levels.
    pub work: f64,
}

fn slices(positions: &[Vec<f64>]) -> Vec<&[f64]> {
    positions.iter().map(Vec::as_slice).collect()
}

impl Pool {
    pub fn new(key: Key) -> Self {
        let (positions, levels, log_densities) = (Vec::new(), Vec::new(), Vec::new());
        Self { key, positions, levels, log_densities, rounds: Vec::new(), work: 0.0 }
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
        for some in positions.chunks(AT_ONCE) {
            let (logs, work) = levels(some, self.levels.len() + found.len())?;
            found.extend(logs);
            self.work += work;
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
    /// It tries charts too, if it is told which coordinates `are_logits`.
    pub fn refit(&self, jumper: &Jumper, are_logits: Option<&[bool]>) -> Jumper {
        let (modes, key) = (jumper.modes_of(&slices(&self.positions)), self.key().at(1));
        let log_weights: Vec<f64> = self.log_weights().collect();
        let refit = |(mode, (_, old)): (usize, &(f64, Imitation))| {
            let own =
                || (0..modes.len()).filter(|&k| modes[k] == mode && log_weights[k].is_finite());
            let draws = Draws {
                points: own().map(|k| (&self.positions[k][..], log_weights[k])).collect(),
                levels: own().map(|k| self.levels[k]).collect(),
            };
            let log_mass = own().map(|k| log_weights[k]).fold(f64::NEG_INFINITY, ln_add);
            (log_mass, draws.improve(old.clone(), are_logits, key.at(mode)))
        };
        Jumper::of_modes(jumper.modes.iter().enumerate().map(refit).collect())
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
