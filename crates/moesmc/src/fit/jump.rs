//! Proposing parameters independently, from Student mixtures that imitate the posterior.

use super::hill::Hill;
use super::point::Point;
use super::problem::Problem;
use crate::adapt::search::imitate;
use crate::adapt::settings::{Adaptation, Gates};
use crate::adapt::student::StudentT;
use crate::tuning::tuning;
use moesmc_core::experts::{Frame, Mixture, MixtureScratch};
use moesmc_core::learning::Batch;
use moesmc_core::linalg::{Cholesky, lower_entries};
use moesmc_core::special::ln_add;
use moesmc_core::{BLOCK, Rng, Strip};
use moesmc_engine::Key;

tuning! {
    /// The wide share is worth 1.05×, and 1.5× on a hierarchy. Exploring is worth 1.4× on gompertz.
    const JUMP;

    /// Fewer degrees of freedom reach further into the tails, and waste more draws there. A normal
    /// law's radius is ever more certain as the dimension grows, so there is one for each
    /// coordinate, and at least this many.
    least_degrees: usize = 8,
    /// Draws show little of the tails, where a chain would then stick. So this share is spread out,
    /// by a factor of 1 plus this over the root of the dimension.
    wide_share: f64 = 0.1,
    widening: f64 = 1.5,
    /// This share is drawn from the prior, which bounds the weights by the likelihood's estimates.
    prior_share: f64 = 0.02,
    /// This share is spread evenly over the modes, whose masses may have been misjudged.
    even_share: f64 = 0.1,
    /// A mixture needs this many effective draws for each parameter of the model, and for one more.
    least_per_coordinate: f64 = 4.0,
}

/// The proposal of a *jump*. It has some mixture.
#[derive(Clone)]
pub(super) struct Jumper {
    /// One for each mode that a survey has found, with its share among those.
    pub modes: Vec<(f64, Mixture)>,
    /// One for all that the chains have seen. Beside any modes it makes half of the jumps.
    pub history: Option<Mixture>,
}

/// How a mixture of this dimension is learned.
pub(super) fn adaptation(dim: usize) -> Adaptation {
    StudentT::new(dim.max(JUMP.least_degrees) as f64)
        .into_iter()
        .fold(Adaptation::new().gates(Gates::Constant), Adaptation::family)
}

/// One expert in the shape of a `hill`.
pub(super) fn expert_on(hill: &Hill) -> Option<Mixture> {
    let (dim, covariance) = (hill.dim(), hill.covariance());
    let sds: Vec<f64> = (0..dim).map(|d| covariance[(d, d)].sqrt()).collect();
    let root = Cholesky::new(dim, |a, b| covariance[(a, b)] / (sds[a] * sds[b]))?;
    let expert = (vec![0.0; dim], lower_entries(dim).map(|(a, b)| root.at(a, b)).collect());
    let frames = [Frame::default(), Frame::checked(hill.centre.clone(), sds)?];
    Mixture::checked(frames, adaptation(dim).family, vec![expert], vec![0.0], 0.0)
}

/// A mixture for some `points` with their log-weights, if they are worth enough draws, and that
/// worth.
pub(super) fn imitation(points: &[(&[f64], f64)], key: Key) -> Option<(Mixture, f64)> {
    let dim = points.first()?.0.len();
    let learned = imitate(&Batch::of_points(dim, points), &adaptation(dim), key);
    learned.filter(|(_, worth)| *worth >= JUMP.least_per_coordinate * (dim + 1) as f64)
}

/// A mixture for the positions of each chain's `histories`, and how many draws those are worth for
/// each parameter of one expert.
pub(super) fn of_histories<'a>(
    histories: impl Iterator<Item = &'a [Vec<f64>]>,
    key: Key,
) -> Option<(Mixture, f64)> {
    // A chain that stays put has one heavy draw, and not many.
    let stays = histories.flat_map(|history| history.chunk_by(|a, b| a == b));
    let points: Vec<(&[f64], f64)> =
        stays.map(|stay| (&stay[0][..], libm::log(stay.len() as f64))).collect();
    let (mixture, worth) = imitation(&points, key)?;
    let each = worth / Mixture::parameters_per_expert(0, mixture.dim()) as f64;
    Some((mixture, each))
}

fn widening(mixture: &Mixture) -> f64 {
    1.0 + JUMP.widening / (mixture.dim() as f64).sqrt()
}

fn draw(mixture: &Mixture, rng: &mut Rng) -> Vec<f64> {
    let (mut joint, mut scratch) =
        (vec![Strip::ONE; 1 + mixture.dim()], Box::<MixtureScratch>::default());
    mixture.open_gates(&joint, 1, &mut scratch);
    mixture.sample(&mut joint, 1, rng, &mut scratch);
    let stretch = if rng.uniform() < JUMP.wide_share { widening(mixture) } else { 1.0 };
    let Frame { centre, scale } = &mixture.state_frame;
    (0..mixture.dim()).map(|d| centre[d] + stretch * scale[d] * joint[d + 1][0]).collect()
}

/// The log-densities at some `positions` of a `mixture`, with its wide share.
pub(super) fn log_densities(mixture: &Mixture, positions: &[&[f64]]) -> Vec<f64> {
    let (dim, Frame { centre, scale }) = (mixture.dim(), &mixture.state_frame);
    let (mut joint, mut scratch) = (vec![Strip::ONE; 1 + dim], Box::<MixtureScratch>::default());
    let mut logs = vec![f64::NEG_INFINITY; positions.len()];
    for (share, stretch) in [(1.0 - JUMP.wide_share, 1.0), (JUMP.wide_share, widening(mixture))] {
        let shift = libm::log(share) - dim as f64 * libm::log(stretch);
        for (block, logs) in positions.chunks(BLOCK).zip(logs.chunks_mut(BLOCK)) {
            for (d, strip) in joint[1..].iter_mut().enumerate() {
                let standard = |position: &[f64]| (position[d] - centre[d]) / (stretch * scale[d]);
                strip.iter_mut().zip(block).for_each(|(to, it)| *to = standard(it));
            }
            mixture.open_gates(&joint, block.len(), &mut scratch);
            mixture.evaluate(&joint, block.len(), &mut scratch);
            for (log, own) in logs.iter_mut().zip(scratch.log_density.iter()) {
                *log = ln_add(*log, own + shift);
            }
        }
    }
    logs
}

impl Jumper {
    /// From at least one of the `modes`, each with the log of its mass up to a constant.
    pub fn of_modes(modes: Vec<(f64, Mixture)>) -> Self {
        let top = modes.iter().map(|mode| mode.0).fold(f64::MIN, f64::max);
        let total: f64 = modes.iter().map(|mode| libm::exp(mode.0 - top)).sum();
        let even = JUMP.even_share / modes.len() as f64;
        let share = |log: f64| match total {
            0.0 => even / JUMP.even_share,
            _ => even + (1.0 - JUMP.even_share) * libm::exp(log - top) / total,
        };
        Self { modes: modes.into_iter().map(|it| (share(it.0), it.1)).collect(), history: None }
    }

    /// The same with wider modes, whose draws show where this one is too thin.
    pub fn exploring(&self) -> Self {
        let mut wider = self.clone();
        for (_, mixture) in &mut wider.modes {
            let factor = widening(mixture).sqrt();
            mixture.state_frame.scale.iter_mut().for_each(|scale| *scale *= factor);
        }
        wider
    }

    /// Each mixture, with its share.
    fn parts(&self) -> impl Iterator<Item = (f64, &Mixture)> {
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
        picked.map_or(Vec::new(), |mixture| draw(mixture, rng))
    }

    /// The log-densities of such draws at some `positions`.
    pub fn log_densities(&self, positions: &[&[f64]]) -> Vec<f64> {
        let mut logs = vec![f64::NEG_INFINITY; positions.len()];
        for (share, mixture) in self.parts() {
            let (own, shift) = (log_densities(mixture, positions), libm::log(share));
            logs.iter_mut().zip(own).for_each(|(log, own)| *log = ln_add(*log, own + shift));
        }
        logs
    }

    /// The number of the mode that would most often draw each of some `positions`.
    pub fn modes_of(&self, positions: &[&[f64]]) -> Vec<usize> {
        let mut best = vec![(0, f64::NEG_INFINITY); positions.len()];
        for (index, (share, mixture)) in self.modes.iter().enumerate() {
            let logs =
                log_densities(mixture, positions).into_iter().map(|it| it + libm::log(*share));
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
