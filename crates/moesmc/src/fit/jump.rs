//! Proposing parameters independently, from a Student mixture that imitates the posterior.

use super::chain::Point;
use crate::adapt::search::imitate;
use crate::adapt::settings::{Adaptation, Gates};
use crate::adapt::student::StudentT;
use crate::prior::joint::Priors;
use moesmc_core::Rng;
use moesmc_core::Strip;
use moesmc_core::experts::{Mixture, MixtureScratch};
use moesmc_core::learning::Batch;
use moesmc_core::special::ln_add;
use moesmc_engine::Key;

/// Fewer degrees of freedom reach further into the tails, and waste more draws there.
const DEGREES_OF_FREEDOM: f64 = 8.0;
/// A history shows little of the tails, where a chain would then stick. So this share is spread
/// out, by a factor of 1 plus this over the root of the dimension.
const WIDE_SHARE: f64 = 0.1;
const WIDENING: f64 = 1.5;
/// This share is drawn from the prior, which bounds the weights by the likelihood's estimates.
const PRIOR_SHARE: f64 = 0.02;
/// A mixture needs this many effective draws for each parameter of the model, and for one more.
const LEAST_PER_COORDINATE: f64 = 4.0;

/// The proposal of a *jump*.
#[derive(Clone)]
pub(super) struct Jumper(pub Mixture);

/// How its mixture is learned.
pub(super) fn adaptation() -> Adaptation {
    StudentT::new(DEGREES_OF_FREEDOM)
        .into_iter()
        .fold(Adaptation::new().gates(Gates::Constant), Adaptation::family)
}

impl Jumper {
    /// From the positions of each chain's `histories`. It also returns how many draws those are
    /// worth for each parameter of one expert.
    pub fn learn<'a>(
        histories: impl Iterator<Item = &'a [Vec<f64>]>,
        key: Key,
    ) -> Option<(Self, f64)> {
        // A chain that stays put has one heavy draw, and not many.
        let stays = histories.flat_map(|history| history.chunk_by(|a, b| a == b));
        let points: Vec<(&[f64], f64)> =
            stays.map(|stay| (&stay[0][..], libm::log(stay.len() as f64))).collect();
        let dim = points.first()?.0.len();
        let (mixture, worth) = imitate(&Batch::of_points(dim, &points), &adaptation(), key)?;
        let each = worth / Mixture::parameters_per_expert(0, dim) as f64;
        (worth >= LEAST_PER_COORDINATE * (dim + 1) as f64).then_some((Self(mixture), each))
    }

    /// The mixture's strips for one draw, with its gates open.
    fn prepare(&self) -> (Vec<Strip>, Box<MixtureScratch>) {
        let (joint, mut scratch) =
            (vec![Strip::ONE; 1 + self.0.dim()], Box::<MixtureScratch>::default());
        self.0.open_gates(&joint, 1, &mut scratch);
        (joint, scratch)
    }

    fn widening(&self) -> f64 {
        1.0 + WIDENING / (self.0.dim() as f64).sqrt()
    }

    pub fn propose(&self, priors: &Priors, rng: &mut Rng) -> Vec<f64> {
        let pick = rng.uniform();
        if pick < PRIOR_SHARE {
            return priors.draw(rng);
        }
        let ((mut joint, mut scratch), frame) = (self.prepare(), &self.0.state_frame);
        self.0.sample(&mut joint, 1, rng, &mut scratch);
        let stretch = if pick < PRIOR_SHARE + WIDE_SHARE { self.widening() } else { 1.0 };
        (0..frame.dim())
            .map(|d| frame.centre[d] + stretch * frame.scale[d] * joint[d + 1][0])
            .collect()
    }

    /// Of the mixture, stretched about its centre.
    fn log_density(&self, position: &[f64], stretch: f64) -> f64 {
        let ((mut joint, mut scratch), frame) = (self.prepare(), &self.0.state_frame);
        for (d, z) in position.iter().enumerate() {
            joint[d + 1][0] = (z - frame.centre[d]) / (stretch * frame.scale[d]);
        }
        self.0.evaluate(&joint, 1, &mut scratch);
        scratch.log_density[0] - position.len() as f64 * libm::log(stretch)
    }

    /// The log of the point's estimated posterior over its chance of being proposed.
    pub fn log_weight(&self, point: &Point) -> f64 {
        if !point.log_posterior().is_finite() {
            return f64::NEG_INFINITY;
        }
        let plain = libm::log1p(-PRIOR_SHARE - WIDE_SHARE) + self.log_density(&point.position, 1.0);
        let wide = libm::log(WIDE_SHARE) + self.log_density(&point.position, self.widening());
        point.log_posterior()
            - ln_add(ln_add(plain, wide), libm::log(PRIOR_SHARE) + point.log_prior)
    }
}
