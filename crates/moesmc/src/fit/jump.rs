//! Proposing parameters independently, from Student mixtures that imitate the posterior.

use super::imitation::Imitation;
use super::point::Point;
use super::problem::Problem;
use crate::tuning::tuning;
use moesmc_core::Rng;
use moesmc_core::special::ln_add;

tuning! {
    /// The defences against a poor imitation.
    const JUMP;

    /// This share is drawn from the prior, which bounds the weights by the likelihood's estimates.
    prior_share: f64 = 0.02,
    /// This share is spread evenly over the modes, whose masses may have been misjudged.
    even_share: f64 = 0.1,
}

/// The proposal of a *jump*. It has some mixture.
#[derive(Clone)]
pub(super) struct Jumper {
    /// One for each mode that a survey has found, with its share among those.
    pub modes: Vec<(f64, Imitation)>,
    /// One for all that the chains have seen. Beside any modes it makes half of the jumps.
    pub history: Option<Imitation>,
}

impl Jumper {
    /// From at least one of the `modes`, each with the log of its mass up to a constant.
    pub fn of_modes(modes: Vec<(f64, Imitation)>) -> Self {
        let top = modes.iter().map(|mode| mode.0).fold(f64::MIN, f64::max);
        let total: f64 = modes.iter().map(|mode| libm::exp(mode.0 - top)).sum();
        let even = JUMP.even_share / modes.len() as f64;
        let share = |log: f64| match total {
            0.0 => even / JUMP.even_share,
            _ => even + (1.0 - JUMP.even_share) * libm::exp(log - top) / total,
        };
        Self { modes: modes.into_iter().map(|it| (share(it.0), it.1)).collect(), history: None }
    }

    /// The same with [wider](Imitation::exploring) modes.
    pub fn exploring(&self) -> Self {
        let modes = self.modes.iter().map(|(share, mode)| (*share, mode.exploring())).collect();
        Self { modes, history: self.history.clone() }
    }

    /// Each mixture, with its share.
    fn parts(&self) -> impl Iterator<Item = (f64, &Imitation)> {
        let each = if self.history.is_some() && !self.modes.is_empty() { 0.5 } else { 1.0 };
        let modes = self.modes.iter().map(move |(share, mixture)| (each * share, mixture));
        modes.chain(self.history.iter().map(move |mixture| (each, mixture)))
    }

    /// A draw from its mixtures.
    pub fn draw(&self, rng: &mut Rng) -> Vec<f64> {
        let (mut left, mut picked) = (rng.uniform(), None);
        for (share, mixture) in self.parts() {
            picked = if left >= 0.0 { Some(mixture) } else { picked };
            left -= share;
        }
        picked.map_or(Vec::new(), |mixture| mixture.draw(rng))
    }

    /// The log-densities of such draws at some `positions`.
    pub fn log_densities(&self, positions: &[&[f64]]) -> Vec<f64> {
        let mut logs = vec![f64::NEG_INFINITY; positions.len()];
        for (share, mixture) in self.parts() {
            let (own, shift) = (mixture.log_densities(positions), libm::log(share));
            logs.iter_mut().zip(own).for_each(|(log, own)| *log = ln_add(*log, own + shift));
        }
        logs
    }

    /// The number of the mode that would most often draw each of some `positions`.
    pub fn modes_of(&self, positions: &[&[f64]]) -> Vec<usize> {
        let mut best = vec![(0, f64::NEG_INFINITY); positions.len()];
        for (index, (share, mixture)) in self.modes.iter().enumerate() {
            let logs =
                mixture.log_densities(positions).into_iter().map(|it| it + libm::log(*share));
            for (best, log) in best.iter_mut().zip(logs).filter(|(best, log)| *log > best.1) {
                *best = (index, log);
            }
        }
        best.into_iter().map(|it| it.0).collect()
    }

    pub fn propose(&self, problem: &Problem, rng: &mut Rng) -> Vec<f64> {
        if rng.uniform() < JUMP.prior_share { problem.draw_from_prior(rng) } else { self.draw(rng) }
    }

    /// The log of each point's estimated posterior over its chance of being proposed.
    pub fn log_weights(&self, points: &[&Point]) -> Vec<f64> {
        let positions: Vec<&[f64]> = points.iter().map(|point| &point.position[..]).collect();
        let log_weight = |(point, learned): (&&Point, f64)| match point.log_posterior() {
            log if log.is_finite() => {
                let from_prior = libm::log(JUMP.prior_share) + point.log_prior;
                log - ln_add(libm::log1p(-JUMP.prior_share) + learned, from_prior)
            }
            _ => f64::NEG_INFINITY,
        };
        points.iter().zip(self.log_densities(&positions)).map(log_weight).collect()
    }
}
