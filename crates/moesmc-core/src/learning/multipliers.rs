//! Learning the adjustment multipliers.
//!
//! With ln a = γ·φ, the part of the divergence that depends on a is least where
//! E_target\[γ·φ(X)\] − ln Σ ω exp(γ·φ(X)) is greatest, and that is concave in γ. Both terms are
//! estimated from the same draws, so the noise of picking ancestors cancels between them.

use super::batch::{Batch, BatchBlock};
use super::threads::{EXPONENTIAL, Threads};
use crate::experts::{Features, Multiplier, Term};
use crate::kernels::elementary::exp;
use crate::kernels::linear::{affine, gram, inner, map, products, update};
use crate::kernels::weights::WeightSums;
use crate::linalg::{Cholesky, blend, dot, packed, triangle};
use crate::strip::Strip;

/// The share of the particles that the floor may spend on ancestors that seem not to need them.
const FLOOR_BUDGET: f64 = 0.015;
/// Floors on a, relative to its mean. The last is always within the budget.
const FLOORS: [f64; 5] = [0.7, 0.35, 0.12, 0.04, FLOOR_BUDGET];
/// How far ln a may rise above its largest value on the draws.
const HEADROOM: f64 = 1.0;
/// The most Newton steps. Each is a pass over the draws.
const NEWTON_STEPS: usize = 12;
/// The shares of a Newton step that are tried, until one gains.
const STEP_LENGTHS: [f64; 5] = [1.0, 0.3, 0.1, 0.02, 0.002];
/// The ridge that is left when the weights are equal, for features that are constant.
const LEAST_RIDGE: f64 = 1e-6;
/// A Newton step that promises fewer nats than this is not taken.
const TOLERANCE: f64 = 2e-4;

struct Draws<'a, T> {
    /// (1, φ) for each block.
    features: Vec<Vec<Strip>>,
    batch: &'a Batch,
    threads: T,
}

impl<T: Threads> Draws<'_, T> {
    /// The sums of the weights that `log_weights` writes for each block, and the weighted means
    /// of the `size` entries that `add` sums.
    fn average(
        &self,
        size: usize,
        log_weights: impl Fn(&BatchBlock, &[Strip], &mut Strip) + Sync,
        add: impl Fn(&Strip, &[Strip], usize, &mut [f64]) + Sync,
    ) -> (WeightSums, Vec<f64>) {
        let of_blocks =
            self.batch.map_blocks(self.threads, 2 * EXPONENTIAL + size, |index, block| {
                let (mut logs, mut weights, mut partial) =
                    (Strip::ZERO, Strip::ZERO, vec![0.0; size]);
                log_weights(&block, &self.features[index], &mut logs);
                logs.pad(block.len, f64::NEG_INFINITY);
                let sums = WeightSums::of(&logs, block.len, &mut weights);
                add(&weights, &self.features[index], block.len, &mut partial);
                (sums, partial)
            });
        let (mut sums, mut totals) = (WeightSums::EMPTY, vec![0.0; size]);
        for (own, partial) in &of_blocks {
            let (keep, factor) = sums.merge(own);
            blend(&mut totals, keep, partial, factor);
        }
        totals.iter_mut().for_each(|total| *total /= sums.sum);
        (sums, totals)
    }

    /// ln Σ exp(γ·φ)/a_old, and the second moments of (1, φ) under those weights.
    fn tilted(&self, coefficients: &[f64]) -> (f64, Vec<f64>) {
        let tilt = |block: &BatchBlock, features: &[Strip], logs: &mut Strip| {
            affine(0.0, coefficients, &features[1..], block.len, logs);
            update(logs, block.log_multipliers, block.len, |tilt, old| tilt - old);
        };
        let (sums, moments) = self.average(triangle(coefficients.len() + 1), tilt, gram);
        (sums.log_total(), moments)
    }

    /// The highest floor that the budget allows. It bounds the weight of a rare ancestor that the
    /// draws never showed, and about which the fit is only an extrapolation.
    fn floor(&self, intercept: f64, coefficients: &[f64]) -> f64 {
        let untilted = |block: &BatchBlock, _: &[Strip], logs: &mut Strip| {
            map(logs, block.log_multipliers, block.len, |old| -old)
        };
        let add_costs = |weights: &Strip, features: &[Strip], len: usize, costs: &mut [f64]| {
            let (mut multipliers, mut shortfall) = (Strip::ZERO, Strip::ZERO);
            affine(intercept, coefficients, &features[1..], len, &mut multipliers);
            exp(&mut multipliers[..len]);
            for (cost, floor) in costs.iter_mut().zip(FLOORS) {
                map(&mut shortfall, &multipliers, len, |a| (floor - a).clamp(0.0, 1.0));
                *cost = inner(weights, &shortfall, len);
            }
        };
        let costs = self.average(FLOORS.len(), untilted, add_costs).1;
        FLOORS
            .into_iter()
            .zip(costs)
            .find(|&(_, cost)| cost <= FLOOR_BUDGET)
            .map_or(FLOOR_BUDGET, |(floor, _)| floor)
    }

    fn largest(&self, coefficients: &[f64]) -> f64 {
        let tilt = |block: &BatchBlock, features: &[Strip], logs: &mut Strip| {
            affine(0.0, coefficients, &features[1..], block.len, logs);
        };
        self.average(0, tilt, |_, _, _, _| ()).0.top
    }
}

/// Fits a multiplier to `batch` under the weights w^`exponent`.
///
/// Also returns the nats that it saves over a ≡ 1, less what fitting noise would seem to save.
pub fn learn_multiplier(
    batch: &Batch,
    exponent: f64,
    features: Features,
    threads: impl Threads,
) -> Option<(Multiplier, f64)> {
    let count = features.count();
    let of_blocks = batch.map_blocks(threads, EXPONENTIAL * count, |_, block| {
        features.evaluate(&block.values[..batch.regressors()], block.len, &mut Vec::new()).to_vec()
    });
    let draws = Draws { features: of_blocks, batch, threads };
    let (weights, target) = draws.average(
        count,
        |block, _, logs| block.tempered(exponent, logs),
        |weights, features, len, sums| products(weights, &features[0], &features[1..], len, sums),
    );
    // Equal weights give an exact fit, so the noise is that of the weights' spread alone.
    let noise = (1.0 / weights.ess() - 1.0 / batch.draws() as f64).max(0.0);
    let ridge = noise + LEAST_RIDGE;

    let mut coefficients = vec![0.0; count];
    let (log_baseline, mut moments) = draws.tilted(&coefficients);
    let (mut log_total, mut gain) = (log_baseline, 0.0);
    for _ in 0..NEWTON_STEPS {
        let mean = |a: usize| moments[triangle(a + 1)];
        let slope: Vec<f64> =
            (0..count).map(|a| target[a] - mean(a) - ridge * coefficients[a]).collect();
        let curvature = |a, b| {
            moments[packed(a + 1, b + 1)] - mean(a) * mean(b) + if a == b { ridge } else { 0.0 }
        };
        let Some(step) = Cholesky::new(count, curvature).map(|system| system.solve(&slope)) else {
            break;
        };
        if 0.5 * dot(&step, &slope) < TOLERANCE {
            break;
        }
        let better = STEP_LENGTHS.into_iter().find_map(|length| {
            let trial: Vec<f64> =
                coefficients.iter().zip(&step).map(|(c, step)| c + length * step).collect();
            let (log_total, moments) = draws.tilted(&trial);
            let value = dot(&trial, &target)
                - (log_total - log_baseline)
                - 0.5 * ridge * dot(&trial, &trial);
            (value > gain && value.is_finite()).then_some((trial, log_total, moments, value))
        });
        let Some(better) = better else { break };
        (coefficients, log_total, moments, gain) = better;
    }

    // The intercept makes the mean of a under the ancestors' own weights 1.
    let intercept = log_baseline - log_total;
    let cap = intercept + draws.largest(&coefficients) + HEADROOM;
    let floor = libm::log(draws.floor(intercept, &coefficients));
    coefficients.insert(0, intercept);
    let multiplier = Multiplier { terms: vec![Term { features, coefficients }], floor, cap };
    (cap.is_finite() && weights.sum > 0.0).then_some((multiplier, gain - count as f64 * noise))
}
