//! Summaries of a cloud that take a parallel pass of their own.

use crate::Cloud;
use crate::sampler::Worker;
use moesmc_core::Strip;
use moesmc_core::kernels::elementary::exp;
use moesmc_core::kernels::linear::{gram, map};
use moesmc_core::linalg::{blend, triangle};
use moesmc_core::strip::scratch_strips;

/// The histogram that finds quantiles: its bins, and the standard deviations that they span.
const BINS: usize = 512;
const SPANNED_SDS: f64 = 12.0;

impl Cloud {
    /// The normalised weights of the block that starts at particle `first`.
    pub fn weights(&self, first: usize, len: usize) -> Strip {
        let (sums, mut weights) = (self.summary.weights, Strip::ZERO);
        let log_sum = libm::log(sums.sum);
        map(&mut weights, self.block_weights(first), len, |log| log - sums.top - log_sum);
        exp(&mut weights[..moesmc_core::strip::padded(len)]);
        weights
    }

    /// For each of the ascending `cuts`, the sums of W and of W (x − mean) over the particles
    /// before it.
    pub fn running_sums(&self, cuts: &[usize]) -> Vec<f64> {
        let width = self.dim() + 1;
        // The sums at the cuts passed so far, and then the total.
        let add = |sums: &mut Vec<f64>, first: usize, len: usize| {
            let (weights, strips) = (self.weights(first, len), self.block(first));
            let inside = &cuts[cuts.partition_point(|&cut| cut <= first)
                ..cuts.partition_point(|&cut| cut <= first + len)];
            let mut from = 0;
            for (index, to) in inside.iter().map(|cut| cut - first).chain([len]).enumerate() {
                let start = sums.len() - width;
                sums[start] += weights[from..to].iter().sum::<f64>();
                for ((sum, strip), moments) in
                    sums[start + 1..].iter_mut().zip(strips).zip(&self.summary.moments)
                {
                    *sum += (from..to)
                        .map(|lane| weights[lane] * (strip[lane] - moments.mean))
                        .sum::<f64>();
                }
                if index < inside.len() {
                    sums.extend_from_within(start..);
                }
                from = to;
            }
        };
        let merge = |mut left: Vec<f64>, right: Vec<f64>| {
            let total = left.split_off(left.len() - width);
            left.extend(right.iter().zip(total.iter().cycle()).map(|(right, left)| left + right));
            left
        };
        let mut sums = vec![0.0; width * cuts.partition_point(|&cut| cut == 0)];
        sums.extend(self.fold(|| vec![0.0; width], add, merge));
        sums.truncate(width * cuts.len());
        sums
    }

    /// The weighted covariance, as a packed lower triangle.
    pub fn covariance(&self) -> Vec<f64> {
        let add = |sums: &mut Vec<f64>, first, len| {
            Worker::with(|worker| {
                let centred = scratch_strips(&mut worker.strips, self.dim());
                for ((out, strip), moments) in
                    centred.iter_mut().zip(self.block(first)).zip(&self.summary.moments)
                {
                    map(out, strip, len, |x| x - moments.mean);
                }
                gram(&self.weights(first, len), centred, len, sums);
            })
        };
        self.fold(|| vec![0.0; triangle(self.dim())], add, added)
    }

    /// For each probability in [0, 1], the least value of coordinate `d` that has positive weight
    /// and at least that much weight at or below it.
    ///
    /// A histogram finds each quantile's bin, and only those bins are sorted.
    pub fn quantiles(&self, d: usize, probabilities: &[f64]) -> Vec<f64> {
        let moments = self.summary.moments[d];
        let mean = moments.mean;
        let density = BINS as f64 / (SPANNED_SDS * moments.variance.sqrt()).max(1e-300);
        let bin = |x: f64| (((x - mean) * density + 0.5 * BINS as f64) as usize).min(BINS - 1);
        let weighted = |first: usize, len: usize| {
            let values = self.block(first)[d][..len].iter().copied();
            values.zip(self.weights(first, len).0)
        };
        let add_masses = |masses: &mut Vec<f64>, first, len| {
            weighted(first, len).for_each(|(x, weight)| masses[bin(x)] += weight);
        };
        let masses = self.fold(|| vec![0.0; BINS], add_masses, added);
        let places: Vec<(usize, f64)> =
            probabilities.iter().map(|&p| reach(masses.iter().copied(), p)).collect();
        let mut wanted = [false; BINS];
        places.iter().for_each(|place| wanted[place.0] = true);
        let keep_wanted = |kept: &mut Vec<(f64, f64)>, first, len| {
            kept.extend(weighted(first, len).filter(|&(x, weight)| weight > 0.0 && wanted[bin(x)]));
        };
        let mut candidates = self.fold(Vec::new, keep_wanted, |mut left, right| {
            left.extend(right);
            left
        });
        candidates.sort_by(|a, b| a.0.total_cmp(&b.0));
        let quantile = |&(place, left): &(usize, f64)| {
            let inside = &candidates[candidates.partition_point(|c| bin(c.0) < place)
                ..candidates.partition_point(|c| bin(c.0) <= place)];
            inside[reach(inside.iter().map(|c| c.1), left).0].0
        };
        places.iter().map(quantile).collect()
    }
}

pub(crate) fn added(mut left: Vec<f64>, right: Vec<f64>) -> Vec<f64> {
    blend(&mut left, 1.0, &right, 1.0);
    left
}

/// The first positive mass at which the running sum reaches `wanted` (or the last positive one,
/// if rounding leaves it short), and how much of `wanted` was left before it.
fn reach(masses: impl Iterator<Item = f64>, mut wanted: f64) -> (usize, f64) {
    let mut place = (0, wanted);
    for (index, mass) in masses.enumerate().filter(|&(_, mass)| mass > 0.0) {
        place = (index, wanted);
        wanted -= mass;
        if wanted <= 0.0 {
            break;
        }
    }
    place
}
