//! The logistic gate: its gradient, its curvature and its Newton step.
//!
//! The objective is Σ w Σ_j ρ_j ln α_j. With x̄ = (1, u), its gradient is t_j = Σ w (ρ_j − α_j) x̄
//! and block (j, k) of its Hessian is Σ w α_j (α_k − 1{j = k}) x̄ x̄ᵀ. Since 1 − α_j = Σ_{k≠j} α_k,
//! the sums over pairs j ≠ k give every block, and the diagonal ones without cancellation.

use crate::experts::Mixture;
use crate::kernels::linear::{PRODUCTS_AT_ONCE, inner, products, transform, update, zip};
use crate::linalg::{Cholesky, dot, lower_entries, packed, triangle};
use crate::simd::widened;
use crate::strip::{Strip, padded, scratch_strips};

/// Above this many experts the curvature is summed over a thinned block, so that its cost grows
/// with the number of experts and not with its square. The gradient stays exact, and so does the
/// fixed point.
const EXACT_CURVATURE_UP_TO: usize = 8;

/// There, a gate below this also counts as closed.
const CLOSED: f64 = 2e-3;

/// Levenberg's damping, relative to each expert's own second moments.
const DAMPING: f64 = 2e-3;

/// The most that one step may raise a rival's logit against an expert's own, on that expert's
/// draws. Within that range the quadratic surrogate stays close to the objective.
const TRUST_RADIUS: f64 = 2.0;
/// A rival this far behind has no say, so it may rise to here freely.
const FAR_BEHIND: f64 = -5.0;
/// A rival's lead is judged this many standard deviations above its mean.
const LEAD_REACH: f64 = 2.0;
/// The most draws whose open gates fit in one mask.
const MASK_BITS: usize = u128::BITS as usize;

/// Sums for the gate's Newton step.
#[derive(Clone, Debug, PartialEq)]
pub struct GateSums {
    experts: usize,
    width: usize,
    /// t, one row per expert.
    pub gradient: Vec<f64>,
    /// Σ w α_j α_k x̄ x̄ᵀ for each pair j > k, as packed lower triangles.
    pub pairs: Vec<f64>,
    /// How many blocks the next one's curvature stands for. Among many, a few show it well enough.
    pub curvature_factor: f64,
}

crate::wire_struct!(GateSums { experts, width, gradient, pairs, curvature_factor });

#[derive(Debug, Default)]
pub(super) struct GateScratch {
    strip: Strip,
    features: Vec<Strip>,
    thinned: Vec<Strip>,
}

impl GateSums {
    pub(super) fn new(experts: usize, width: usize) -> Self {
        let pairs = vec![0.0; triangle(experts - 1) * triangle(width)];
        Self { experts, width, gradient: vec![0.0; experts * width], pairs, curvature_factor: 1.0 }
    }

    /// Adds a block with regressor strips x̄, `shares` w ρ_j, and the `open` experts' weights
    /// `gates`.
    ///
    /// Only the part of a share that the softmax accounts for, and not the even share, is the
    /// gate's to fit. So this overwrites the shares by that part, `weights` by their sum, and
    /// `gates` by α.
    pub(super) fn add_block(
        &mut self,
        mixture: &Mixture,
        regressors: &[Strip],
        (weights, shares): (&mut Strip, &mut [Strip]),
        (open, gates): (&[usize], &mut [Strip]),
        len: usize,
        scratch: &mut GateScratch,
    ) {
        let GateScratch { strip, features, thinned } = scratch;
        if mixture.even_share > 0.0 {
            let (floor, scale) = (mixture.gate_floor(open), 1.0 / (1.0 - mixture.even_share));
            weights[..padded(len)].fill(0.0);
            for (share, gate) in shares.iter_mut().zip(gates.iter_mut()) {
                widened(
                    #[inline(always)]
                    || remove_floor((floor, scale), share, gate, weights, len),
                );
            }
        }
        for ((&j, gate), share) in open.iter().zip(&*gates).zip(&*shares) {
            widened(
                #[inline(always)]
                || write_excess(share, weights, gate, len, strip),
            );
            products(
                strip,
                &regressors[0],
                regressors,
                len,
                &mut self.gradient[j * self.width..][..self.width],
            );
        }

        if self.curvature_factor == 0.0 {
            return;
        }
        transform(weights, len, |w| w * self.curvature_factor);
        let kept = padded(len * EXACT_CURVATURE_UP_TO / open.len() + 1);
        if open.len() <= EXACT_CURVATURE_UP_TO || kept >= len {
            return self.add_pairs(regressors, weights, (open, gates), len, features);
        }
        // Evenly spaced points of the cumulative weight, so that no heavy draw is left out.
        let thinned = scratch_strips(thinned, self.width + open.len());
        let spacing = inner(weights, &Strip::ONE, len) / kept as f64;
        let (mut lane, mut cumulative) = (0, weights[0]);
        for point in 0..kept {
            while cumulative < (point as f64 + 0.5) * spacing && lane + 1 < len {
                lane += 1;
                cumulative += weights[lane];
            }
            for (out, strip) in thinned.iter_mut().zip(regressors.iter().chain(gates.iter())) {
                out[point] = strip[lane];
            }
        }
        strip[..kept].fill(spacing);
        let (regressors, gates) = thinned.split_at(self.width);
        self.add_pairs(regressors, strip, (open, gates), kept, features);
    }

    fn add_pairs(
        &mut self,
        regressors: &[Strip],
        weights: &Strip,
        (open, gates): (&[usize], &[Strip]),
        len: usize,
        features: &mut Vec<Strip>,
    ) {
        let size = triangle(self.width);
        // Of many experts, most pairs are never open on the same draw, and add nothing.
        let mask_of = |gate: &Strip| {
            gate[..len.min(MASK_BITS)]
                .iter()
                .rev()
                .fold(0u128, |bits, &gate| bits << 1 | u128::from(gate > CLOSED))
        };
        let sparse = open.len() > EXACT_CURVATURE_UP_TO && len <= MASK_BITS;
        let masks: Vec<u128> =
            if sparse { gates.iter().map(mask_of).collect() } else { Vec::new() };
        let mut entries = lower_entries(self.width);
        for first in (0..size).step_by(PRODUCTS_AT_ONCE) {
            let features = scratch_strips(features, PRODUCTS_AT_ONCE.min(size - first));
            for (feature, (a, b)) in features.iter_mut().zip(&mut entries) {
                zip(feature, &regressors[a], &regressors[b], len, |a, b| a * b);
                update(feature, weights, len, |product, w| product * w);
            }
            for (j, k) in lower_entries(open.len() - 1) {
                if !sparse || masks[j + 1] & masks[k] != 0 {
                    let sums = &mut self.pairs[packed(open[j + 1] - 1, open[k]) * size..][..size];
                    products(&gates[j + 1], &gates[k], features, len, &mut sums[first..]);
                }
            }
        }
    }

    /// Σ w α_j α_k x̄ x̄ᵀ for j ≠ k.
    fn pair(&self, j: usize, k: usize) -> &[f64] {
        let size = triangle(self.width);
        &self.pairs[packed(j.max(k) - 1, j.min(k)) * size..][..size]
    }

    /// V, the negated Hessian, as a packed triangle with rows and columns ordered as the gate is.
    pub fn curvature(&self) -> Vec<f64> {
        let width = self.width;
        let mut curvature = vec![0.0; triangle(self.experts * width)];
        for (j, k) in lower_entries(self.experts - 1).map(|(j, k)| (j + 1, k)) {
            let pair = self.pair(j, k);
            if pair[0] == 0.0 {
                continue;
            }
            for ((a, b), &sum) in lower_entries(width).zip(pair) {
                curvature[packed(j * width + a, j * width + b)] += sum;
                curvature[packed(k * width + a, k * width + b)] += sum;
                curvature[packed(j * width + a, k * width + b)] = -sum;
                curvature[packed(j * width + b, k * width + a)] = -sum;
            }
        }
        curvature
    }

    /// V β.
    fn times(&self, gate: &[f64]) -> Vec<f64> {
        let width = self.width;
        let mut product = vec![0.0; gate.len()];
        for (j, k) in lower_entries(self.experts - 1).map(|(j, k)| (j + 1, k)) {
            let pair = self.pair(j, k);
            if pair[0] == 0.0 {
                continue;
            }
            for a in 0..width {
                let pull: f64 = (0..width)
                    .map(|b| pair[packed(a, b)] * (gate[j * width + b] - gate[k * width + b]))
                    .sum();
                product[j * width + a] += pull;
                product[k * width + a] -= pull;
            }
        }
        product
    }

    /// h = V β + t, the linear term of the quadratic surrogate hᵀβ − ½ βᵀVβ taken at `gate`.
    ///
    /// Averaging h, unlike averaging t, does not apply an old gradient again at each iteration.
    pub(super) fn surrogate(&self, gate: &[f64]) -> Vec<f64> {
        self.times(gate).iter().zip(&self.gradient).map(|(pull, t)| pull + t).collect()
    }

    /// A damped step from `gate` towards the maximum of the surrogate with linear term `linear`.
    ///
    /// `moments(j)` starts with expert j's packed Σ w ρ_j x̄ x̄ᵀ. The ridge pulls towards `gate`,
    /// and so also fixes the shift that all logits share.
    pub(super) fn newton_step<'a>(
        &self,
        linear: &[f64],
        gate: &[f64],
        ridge: f64,
        moments: impl Fn(usize) -> &'a [f64],
    ) -> Option<Vec<f64>> {
        let width = self.width;
        let mut damped = self.curvature();
        for j in 0..self.experts {
            for ((a, b), moment) in lower_entries(width).zip(moments(j)) {
                damped[packed(j * width + a, j * width + b)] +=
                    DAMPING * moment + if a == b { ridge } else { 0.0 };
            }
        }
        let system = Cholesky::new(gate.len(), |row, column| damped[packed(row, column)])?;
        let pull = self.times(gate);
        let slope: Vec<f64> = (0..gate.len()).map(|i| linear[i] - pull[i]).collect();
        let step = system.solve(&slope);

        let length = trusted_length(gate, &step, width, moments);
        let moved: Vec<f64> =
            gate.iter().zip(&step).map(|(beta, step)| beta + length * step).collect();
        dot(&moved, &moved).is_finite().then_some(moved)
    }
}

/// Takes the even share's part out of an expert's `share` and `gate`, and adds what is left to
/// `total`.
#[inline(always)]
fn remove_floor(
    (floor, scale): (f64, f64),
    share: &mut Strip,
    gate: &mut Strip,
    total: &mut Strip,
    len: usize,
) {
    for lane in 0..padded(len) {
        share[lane] *= 1.0 - floor / gate[lane];
        total[lane] += share[lane];
        gate[lane] = (gate[lane] - floor) * scale;
    }
}

/// `out` ← w ρ_j − w α_j.
#[inline(always)]
fn write_excess(share: &Strip, weights: &Strip, gate: &Strip, len: usize, out: &mut Strip) {
    for lane in 0..padded(len) {
        out[lane] = share[lane] - weights[lane] * gate[lane];
    }
}

/// The share of `step`, up to 1, that raises no rival's lead by more than the trust radius.
fn trusted_length<'a>(
    gate: &[f64],
    step: &[f64],
    width: usize,
    moments: impl Fn(usize) -> &'a [f64],
) -> f64 {
    let mut gap = vec![0.0; width];
    // Rival k's lead over expert j, far out on j's draws, after this length of the step.
    let mut lead = |j: usize, k: usize, length: f64| {
        let moved = |i: usize| gate[i] + length * step[i];
        for a in 0..width {
            gap[a] = moved(k * width + a) - moved(j * width + a);
        }
        upper_reach(&gap, moments(j))
    };
    let mut length: f64 = 1.0;
    let pairs = lower_entries(gate.len() / width - 1).flat_map(|(j, k)| [(j + 1, k), (k, j + 1)]);
    for (j, k) in pairs {
        let after = if moments(j)[0] > 0.0 { lead(j, k, 1.0) } else { FAR_BEHIND };
        if after > FAR_BEHIND + TRUST_RADIUS {
            let before = lead(j, k, 0.0);
            let allowed = before.max(FAR_BEHIND) + TRUST_RADIUS;
            // A lead is convex in the length, so a shorter step raises it at most in proportion.
            if after > allowed {
                length = length.min((allowed - before) / (after - before));
            }
        }
    }
    length
}

/// The mean of `line` · x̄ plus [`LEAD_REACH`] standard deviations, from the sums Σ w x̄ x̄ᵀ.
fn upper_reach(line: &[f64], sums: &[f64]) -> f64 {
    let width = line.len();
    let times_line = |a: usize| (0..width).map(|b| sums[packed(a, b)] * line[b]).sum::<f64>();
    let per_mass = 1.0 / sums[0];
    let mean = times_line(0) * per_mass;
    let square = (0..width).map(|a| line[a] * times_line(a)).sum::<f64>() * per_mass;
    mean + LEAD_REACH * (square - mean * mean).max(0.0).sqrt()
}
