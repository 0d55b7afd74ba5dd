//! From near a maximum to its top: estimate the likelihood around a point, fit a quadratic, and
//! move to its highest point. The points spread as the curvature suggests, widely enough to stand
//! out from the noise.

use super::surface::{Design, Surface, gradient, highest, terms};
use crate::error::Result;
use crate::likelihood::estimator::Estimator;
use crate::likelihood::{Demand, Likelihood};
use crate::replicates::Replicates;
use moesmc_core::linalg::dot;
use moesmc_engine::Key;
use ndarray::Array2;

const MOST_ROUNDS: usize = 40;
/// A round has this many points for each term, and at least this many.
const POINTS_PER_TERM: usize = 5;
const LEAST_POINTS: usize = 32;
/// The points' variance, relative to that of the estimate, is this many times the noise's sd,
/// within these limits. Wider points feel more of the skew.
const SPREAD_PER_NOISE: f64 = 3.0;
const SPREADS: [f64; 2] = [0.2, 4.0];
/// Their variance changes by at most this factor in a round.
const MOST_CHANGE: f64 = 4.0;
/// A step is at most this many of their sds.
const LONGEST_STEP: f64 = 5.0;
/// Their sd is at most this share of a parameter's range.
const RANGE_SHARE: f64 = 0.2;
/// A step is halved, at most this often, while it loses this many nats and noise sds.
const MOST_HALVINGS: usize = 6;
const LOSS: f64 = 1.0;
const LOSS_SDS: f64 = 4.0;
/// A search has arrived when a step promises less than this and a few times what noise would, and
/// the points' volume changes by less than this log.
const ARRIVED_GAIN: f64 = 0.03;
const NOISE_GAINS: f64 = 3.0;
const ARRIVED_CHANGE: f64 = 0.9;
/// The halvings that find where the model starts to refuse a parameter.
const EDGE_HALVINGS: usize = 24;
/// The pairs of runs that measure the noise, and the runs that give a point's own likelihood.
const PAIRS: usize = 8;
const OWN_RUNS: usize = 24;
/// The estimator is chosen again after moving this many of the points' sds.
const STALE_AFTER: f64 = 2.0;
/// A surface is doubtful if an axis has less than this share of the curvature aimed at, or if more
/// than this share of what it explains is left beside the noise.
const WEAK_AXIS: f64 = 0.3;
const MISFIT: f64 = 0.15;
/// The least curvature that is reported, as a share of that aimed at.
const LEAST_CURVATURE: f64 = 1e-3;

/// How much work a round gets.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Care {
    /// The factor on its points.
    effort: usize,
    /// The variance of its log-likelihoods is about 0.5 over this, if that many particles can give
    /// it.
    strictness: f64,
    most_particles: usize,
}

impl Care {
    /// On the way up.
    pub const ROUGH: Self = Self { effort: 1, strictness: 4.0, most_particles: 1 << 10 };
    /// Along a profile.
    pub const FAIR: Self = Self { effort: 1, strictness: 15.0, most_particles: 1 << 12 };
    /// At the top.
    pub const FINE: Self = Self { effort: 8, strictness: 50.0, most_particles: 1 << 14 };
}

/// The values that one parameter may take.
#[derive(Clone, Copy)]
pub(super) struct Range {
    pub ends: [f64; 2],
    /// Its width, or a size that stands for it if an end is open.
    pub width: f64,
}

impl Range {
    /// A value beyond an end is mirrored in it.
    fn reflect(self, value: f64) -> f64 {
        let [low, high] = self.ends;
        let mirrored = if value < low { 2.0 * low - value } else { value.min(2.0 * high - value) };
        mirrored.clamp(low, high)
    }
}

/// A place in the search, and what is known of the likelihood there.
#[derive(Clone)]
pub(super) struct Peak {
    pub values: Vec<f64>,
    /// As given, and narrowed to what the model accepts.
    pub ranges: Vec<Range>,
    /// The precision of the points around it.
    pub precision: Array2<f64>,
    /// Minus the Hessian of the log-likelihood, where all the parameters were varied.
    pub information: Array2<f64>,
    pub log_likelihood: f64,
    pub has_arrived: bool,
    /// Whether a quadratic describes it poorly.
    pub is_doubtful: bool,
}

/// One search, over some of the parameters.
pub(super) struct Polish<'a> {
    likelihood: &'a dyn Likelihood,
    varied: &'a [usize],
    key: Key,
    pub peak: Peak,
    estimator: Estimator,
    care: Care,
    /// The sd of its log-likelihood.
    noise: f64,
    /// How far the points have moved or spread since it was chosen, in the points' sds.
    travelled: f64,
    rounds: usize,
}

impl<'a> Polish<'a> {
    pub fn new(likelihood: &'a dyn Likelihood, varied: &'a [usize], peak: Peak, key: Key) -> Self {
        let peak = Peak { has_arrived: false, log_likelihood: f64::NEG_INFINITY, ..peak };
        let estimator = Estimator::unplanned(1);
        Self {
            likelihood,
            varied,
            key,
            peak,
            estimator,
            care: Care::ROUGH,
            noise: 0.0,
            travelled: f64::INFINITY,
            rounds: 0,
        }
    }

    /// Goes on until it arrives, or `is_done` with its peak and the rounds so far.
    pub fn arrive(&mut self, care: Care, is_done: impl Fn(&Peak, usize) -> bool) -> Result<()> {
        let first = self.rounds;
        self.peak.has_arrived = self.varied.is_empty();
        while !self.peak.has_arrived
            && self.rounds - first < MOST_ROUNDS
            && !is_done(&self.peak, self.rounds - first)
        {
            self.round(care)?;
        }
        Ok(())
    }

    /// Replaces the quadratic's height by fresh runs, which cannot flatter it.
    pub fn appraise(&mut self) -> Result<()> {
        self.rounds += 1;
        self.tune(std::slice::from_ref(&self.peak.values.clone()), Care::FAIR, OWN_RUNS)?;
        let run = |&index: &usize| {
            let replicate = self.key.at(self.rounds).at(index).word();
            Ok(self
                .likelihood
                .estimate(&self.estimator, &self.peak.values, replicate)?
                .log_likelihood)
        };
        let logs =
            self.likelihood.run_all(&self.estimator, &(0..OWN_RUNS).collect::<Vec<_>>(), run)?;
        self.peak.log_likelihood = Replicates::new(logs)?.log_mean();
        Ok(())
    }

    fn round(&mut self, care: Care) -> Result<()> {
        self.rounds += 1;
        let count = care.effort * (POINTS_PER_TERM * terms(self.varied.len())).max(LEAST_POINTS);
        let Some(design) = Design::new(&self.peak.precision, self.varied) else { return Ok(()) };
        if self.travelled > STALE_AFTER || care != self.care {
            let points = (0..count).map(|index| self.point(&design, index));
            let mut cloud: Vec<Vec<f64>> =
                points.filter(|values| self.likelihood.accepts(values)).collect();
            cloud.push(self.peak.values.clone());
            self.tune(&cloud, care, 2 * count)?;
        }
        let points = self.survey(&design, count)?;
        match Surface::fit(self.varied.len(), &points, care == Care::FINE) {
            Some(surface) => self.climb(&design, &surface, points.len()),
            None => {
                self.peak.precision *= MOST_CHANGE;
                Ok(())
            }
        }
    }

    fn tune(&mut self, cloud: &[Vec<f64>], care: Care, runs: usize) -> Result<()> {
        let Care { effort, strictness, most_particles } = care;
        let key = self.key.at(self.rounds).at(usize::MAX);
        let pairs = PAIRS * effort.isqrt();
        let demand = Demand {
            cloud,
            least_plans: 1,
            probes: cloud,
            pairs,
            runs,
            strictness,
            most_particles,
            is_wary: false,
            key,
        };
        let (estimator, variance) = self.likelihood.tune(&demand)?;
        (self.estimator, self.care) = (estimator, care);
        (self.noise, self.travelled) = (variance.sqrt(), 0.0);
        Ok(())
    }

    /// The values after this `step` of the varied parameters.
    fn moved(&self, step: &[f64]) -> Vec<f64> {
        let mut values = self.peak.values.clone();
        for (&d, change) in self.varied.iter().zip(step) {
            values[d] = self.peak.ranges[d].reflect(values[d] + change);
        }
        values
    }

    /// The round's point number `index`. They come in opposite pairs, so that skew does not pass
    /// for curvature.
    fn point(&self, design: &Design, index: usize) -> Vec<f64> {
        let sign = if index.is_multiple_of(2) { 1.0 } else { -1.0 };
        let offset = design.draw(&mut self.key.at(self.rounds).at(index / 2).stream());
        self.moved(&offset.iter().map(|change| sign * change).collect::<Vec<_>>())
    }

    /// The round's possible points, in the `design`'s units, with their log-likelihoods.
    fn survey(&self, design: &Design, count: usize) -> Result<Vec<(Vec<f64>, f64)>> {
        self.likelihood.check_ranks_go_on()?;
        let estimate = |&index: &usize| {
            let (values, replicate) =
                (self.point(design, index), self.key.at(self.rounds).at(index).at(1).word());
            let estimate = self.likelihood.estimate(&self.estimator, &values, replicate)?;
            let offset: Vec<f64> =
                self.varied.iter().map(|&d| values[d] - self.peak.values[d]).collect();
            Ok((design.whiten(&offset), estimate.log_likelihood))
        };
        let mut points =
            self.likelihood.run_all(&self.estimator, &(0..count).collect::<Vec<_>>(), estimate)?;
        points.retain(|point| point.1.is_finite());
        Ok(points)
    }

    /// Moves towards the top of a `surface` that was fitted to this many `points`.
    fn climb(&mut self, design: &Design, surface: &Surface, points: usize) -> Result<()> {
        // More points can stand closer together.
        let spread = (SPREAD_PER_NOISE * self.noise).clamp(SPREADS[0], SPREADS[1])
            / (self.care.effort as f64).sqrt();
        let slope = design.slope(&surface.slope);
        let curvature = design.curvature(surface, |value| value.max(spread / MOST_CHANGE));
        let room: Vec<[f64; 2]> = self
            .varied
            .iter()
            .map(|&d| self.peak.ranges[d].ends.map(|end| end - self.peak.values[d]))
            .collect();
        let Some(mut step) = highest(&slope, &curvature, &room) else { return Ok(()) };
        let pull = gradient(&slope, &curvature, &step);
        let whole = design.whiten(&step);
        let (gain, length) = (surface.at(&whole) - surface.height, dot(&whole, &whole).sqrt());
        step.iter_mut().for_each(|change| *change *= (LONGEST_STEP / length).min(1.0));
        let is_whole = self.shorten(&mut step, surface.height)?;

        // The standard error that noise gives a curvature.
        let error = self.noise * (2.0 / points as f64).sqrt();
        let least = if is_whole { 1.0 / MOST_CHANGE } else { MOST_CHANGE };
        let precision =
            design.curvature(surface, |value| ((value - error) / spread).clamp(least, MOST_CHANGE));
        self.reshape(precision, &pull, spread);
        let change = Design::new(&self.peak.precision, self.varied)
            .map_or(f64::INFINITY, |next| next.log_determinant() - design.log_determinant());
        let dim = self.varied.len() as f64;
        let by_noise = dim * self.noise.powi(2).min(1.0) / (points as f64 * spread);
        let taken = design.whiten(&step);
        self.travelled += dot(&taken, &taken).sqrt() + change.abs() / dim;
        self.peak.values = self.moved(&step);
        self.peak.log_likelihood = surface.at(&taken);
        self.peak.has_arrived = is_whole
            && gain < ARRIVED_GAIN + NOISE_GAINS * by_noise
            && change.abs() < ARRIVED_CHANGE * dim.sqrt().max(1.0);
        self.peak.is_doubtful =
            surface.axes.iter().any(|axis| axis.0 - NOISE_GAINS * error < WEAK_AXIS * spread)
                || surface.residual - 2.0 * self.noise.powi(2)
                    > MISFIT * 0.5 * dim * spread * spread;
        if self.varied.len() == self.peak.values.len() {
            self.peak.information =
                design.curvature(surface, |value| value.max(LEAST_CURVATURE * spread));
        }
        Ok(())
    }

    /// Takes on a new `precision` of the varied parameters. One that `pull`s against an end stays
    /// as near to it as the likelihood does.
    fn reshape(&mut self, precision: Array2<f64>, pull: &[f64], spread: f64) {
        for ((a, b), &value) in precision.indexed_iter() {
            self.peak.precision[[self.varied[a], self.varied[b]]] = value;
        }
        for (k, &d) in self.varied.iter().enumerate() {
            let by_pull = (pull[k].powi(2) / spread).min(MOST_CHANGE * precision[[k, k]]);
            self.peak.precision[[d, d]] +=
                by_pull + (RANGE_SHARE * self.peak.ranges[d].width).powi(-2);
        }
    }

    /// Cuts `step` until the likelihood at its end is not far below `height`. Returns whether it
    /// could stand.
    fn shorten(&mut self, step: &mut [f64], height: f64) -> Result<bool> {
        for halving in 0..MOST_HALVINGS {
            if !self.likelihood.accepts(&self.moved(step)) {
                self.find_edges(step);
            }
            let replicate = self.key.at(self.rounds).at(halving).at(0).word();
            let estimate =
                self.likelihood.estimate(&self.estimator, &self.moved(step), replicate)?;
            if estimate.log_likelihood > height - LOSS - LOSS_SDS * self.noise {
                return Ok(halving == 0);
            }
            step.iter_mut().for_each(|change| *change *= 0.5);
        }
        step.fill(0.0);
        Ok(false)
    }

    /// Where one parameter's part of `step` is enough for the model to refuse it, ends its range
    /// there.
    fn find_edges(&mut self, step: &mut [f64]) {
        for (k, &d) in self.varied.iter().enumerate() {
            let is_accepted = |change: f64| {
                let mut values = self.peak.values.clone();
                values[d] += change;
                self.likelihood.accepts(&values)
            };
            let (mut inside, mut outside) = (0.0, step[k]);
            if is_accepted(outside) {
                continue;
            }
            for _ in 0..EDGE_HALVINGS {
                let middle = 0.5 * (inside + outside);
                *(if is_accepted(middle) { &mut inside } else { &mut outside }) = middle;
            }
            self.peak.ranges[d].ends[usize::from(step[k] > 0.0)] = self.peak.values[d] + inside;
            step[k] = inside;
        }
    }
}
