//! A Student mixture that imitates the posterior, or one of its modes.

use super::chart::Chart;
use super::hill::Hill;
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
    const IMITATION;

    /// Fewer degrees of freedom reach further into the tails, and waste more draws there. A normal
    /// law's radius is ever more certain as the dimension grows, so there is one for each
    /// coordinate, and at least this many.
    least_degrees: usize = 8,
    /// Draws show little of the tails, where a chain would then stick. So this share is spread out,
    /// by a factor of 1 plus this over the root of the dimension.
    wide_share: f64 = 0.1,
    widening: f64 = 1.5,
    /// A mixture needs this many effective draws for each parameter of the model, and for one more.
    least_per_coordinate: f64 = 4.0,
}

#[derive(Clone)]
pub(super) struct Imitation {
    /// The coordinates of the mixture, unless those are the position's.
    pub chart: Option<Chart>,
    pub mixture: Mixture,
}

/// How a mixture of this dimension is learned.
pub(super) fn adaptation(dim: usize) -> Adaptation {
    StudentT::new(dim.max(IMITATION.least_degrees) as f64)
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
pub(super) fn mixture_for(points: &[(&[f64], f64)], key: Key) -> Option<(Mixture, f64)> {
    let dim = points.first()?.0.len();
    let learned = imitate(&Batch::of_points(dim, points), &adaptation(dim), key);
    learned.filter(|(_, worth)| *worth >= IMITATION.least_per_coordinate * (dim + 1) as f64)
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
    let (mixture, worth) = mixture_for(&points, key)?;
    let each = worth / Mixture::parameters_per_expert(0, mixture.dim()) as f64;
    Some((mixture, each))
}

fn widening(mixture: &Mixture) -> f64 {
    1.0 + IMITATION.widening / (mixture.dim() as f64).sqrt()
}

fn draw(mixture: &Mixture, rng: &mut Rng) -> Vec<f64> {
    let (mut joint, mut scratch) =
        (vec![Strip::ONE; 1 + mixture.dim()], Box::<MixtureScratch>::default());
    mixture.open_gates(&joint, 1, &mut scratch);
    mixture.sample(&mut joint, 1, rng, &mut scratch);
    let stretch = if rng.uniform() < IMITATION.wide_share { widening(mixture) } else { 1.0 };
    let Frame { centre, scale } = &mixture.state_frame;
    (0..mixture.dim()).map(|d| centre[d] + stretch * scale[d] * joint[d + 1][0]).collect()
}

/// The log-densities at some `positions` of a `mixture`, with its wide share.
fn log_densities(mixture: &Mixture, positions: &[&[f64]]) -> Vec<f64> {
    let (dim, Frame { centre, scale }) = (mixture.dim(), &mixture.state_frame);
    let (mut joint, mut scratch) = (vec![Strip::ONE; 1 + dim], Box::<MixtureScratch>::default());
    let mut logs = vec![f64::NEG_INFINITY; positions.len()];
    for (share, stretch) in
        [(1.0 - IMITATION.wide_share, 1.0), (IMITATION.wide_share, widening(mixture))]
    {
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

impl Imitation {
    pub fn plain(mixture: Mixture) -> Self {
        Self { chart: None, mixture }
    }

    /// One standard expert in a `chart`.
    pub fn standard(chart: Chart) -> Option<Self> {
        let dim = chart.whitening.hill.dim();
        let mixture = expert_on(&Hill::upright(vec![0.0; dim], &vec![1.0; dim]))?;
        Some(Self { chart: Some(chart), mixture })
    }

    /// The same but wider, so that its draws show where this one is too thin.
    pub fn exploring(&self) -> Self {
        let (mut wider, factor) = (self.clone(), widening(&self.mixture).sqrt());
        wider.mixture.state_frame.scale.iter_mut().for_each(|scale| *scale *= factor);
        wider
    }

    /// A `position` in the mixture's coordinates.
    pub fn enter(&self, position: &[f64]) -> Vec<f64> {
        self.chart.as_ref().map_or_else(|| position.to_vec(), |chart| chart.enter(position).0)
    }

    pub fn draw(&self, rng: &mut Rng) -> Vec<f64> {
        let drawn = draw(&self.mixture, rng);
        match &self.chart {
            None => drawn,
            Some(chart) => chart.leave(&drawn),
        }
    }

    /// Those of its draws, at some `positions`.
    pub fn log_densities(&self, positions: &[&[f64]]) -> Vec<f64> {
        let Some(chart) = &self.chart else { return log_densities(&self.mixture, positions) };
        let (entered, log_jacobians): (Vec<Vec<f64>>, Vec<f64>) =
            positions.iter().map(|position| chart.enter(position)).unzip();
        let entered: Vec<&[f64]> = entered.iter().map(Vec::as_slice).collect();
        let logs = log_densities(&self.mixture, &entered);
        logs.iter().zip(log_jacobians).map(|(log, log_jacobian)| log + log_jacobian).collect()
    }
}
