//! Gates, draws and densities of a mixture, a block at a time.

use super::Mixture;
use crate::kernels::elementary::{exp_weight, ln_normal};
use crate::kernels::linear::{accumulate, affine_pair, map, update};
use crate::linalg::triangle;
use crate::random::Rng;
use crate::row::{Row, pad_with_first, padded, scratch_rows, vectors};
use crate::simd::{fma, splat};
use crate::special::HALF_LN_2PI;
use fearless_simd::prelude::*;

/// What a mixture computes for one block. Shares are left unnormalised, beside their totals.
#[derive(Debug, Default)]
pub struct MixtureScratch {
    /// α_j · `gate_total`.
    pub gates: Vec<Row>,
    /// The sum of `gates`.
    pub gate_total: Row,
    /// ρ_j · `responsibility_total`.
    pub responsibilities: Vec<Row>,
    /// The sum of `responsibilities`.
    pub responsibility_total: Row,
    /// u_j = E\[U | x, x̃\]; not written for Gaussian experts.
    pub precisions: Vec<Row>,
    /// ln r(x, x̃), in the model's units.
    pub log_density: Row,
    logits: Vec<Row>,
    top_logit: Row,
    noise: Vec<Row>,
    thresholds: Row,
}

/// `shares`ⱼ ← exp(`logs`ⱼ − `top`), where `top` is their maximum, and `total` ← Σ `shares`ⱼ.
///
/// Without `logs`, `shares` holds them on entry.
pub fn softmax(
    logs: Option<&[Row]>,
    shares: &mut [Row],
    top: &mut Row,
    total: &mut Row,
    len: usize,
) {
    vectorised!(|simd| {
        for v in 0..vectors(len) {
            // Starting finite keeps a lane of −∞ at zero shares, not NaN.
            let mut largest = splat(simd, f64::MIN);
            for row in logs.unwrap_or(shares) {
                let x = row.load(simd, v);
                largest = x.simd_gt(largest).select(x, largest);
            }
            top.store(v, largest);
            total.store(v, splat(simd, f64::MIN_POSITIVE));
        }
        for j in 0..shares.len() {
            for v in 0..vectors(len) {
                let log = logs.unwrap_or(shares)[j].load(simd, v);
                let share = exp_weight(simd, log - top.load(simd, v));
                shares[j].store(v, share);
                total.store(v, total.load(simd, v) + share);
            }
        }
    })
}

/// `logits`ⱼ ← βⱼ · (1, u).
pub(super) fn logits(gate: &[f64], regressors: &[Row], len: usize, logits: &mut [Row]) {
    vectorised!(|simd| {
        for (coefficients, row) in gate.chunks_exact(regressors.len() + 1).zip(logits) {
            for pair in 0..vectors(len) / 2 {
                let [a, b] = affine_pair(simd, coefficients, regressors, pair);
                row.store(2 * pair, a);
                row.store(2 * pair + 1, b);
            }
        }
    })
}

/// `out` ← `out` + ln `total`, for a total from [`softmax`].
pub(super) fn add_log(out: &mut Row, total: &Row, len: usize) {
    vectorised!(|simd| {
        for v in 0..vectors(len) {
            out.store(v, out.load(simd, v) + ln_normal(simd, total.load(simd, v)));
        }
    })
}

impl Mixture {
    /// Evaluates the gates at the regressors of `joint`. The other kernels need them first.
    pub fn open_gates(&self, joint: &[Row], len: usize, scratch: &mut MixtureScratch) {
        let count = self.experts.len();
        if count > 1 {
            let rows = scratch_rows(&mut scratch.logits, count);
            logits(&self.gate, &joint[1..=self.regressors()], len, rows);
            let gates = scratch_rows(&mut scratch.gates, count);
            softmax(Some(rows), gates, &mut scratch.top_logit, &mut scratch.gate_total, len);
        }
    }

    /// Draws the state rows of `joint` given its regressor rows.
    ///
    /// Every expert maps every lane and a mask keeps one result, which beats gathering each
    /// lane's coefficients and costs no more than the density does.
    pub fn sample(
        &self,
        joint: &mut [Row],
        len: usize,
        rng: &mut Rng,
        scratch: &mut MixtureScratch,
    ) {
        let (regressors, states) = joint[1..].split_at_mut(self.regressors());
        let noise = scratch_rows(&mut scratch.noise, states.len());
        for row in noise.iter_mut() {
            rng.fill_normal(&mut row[..padded(len)]);
        }
        let thresholds = &mut scratch.thresholds;
        if !self.family.is_gaussian() {
            thresholds[..len].fill_with(|| self.family.sample_precision(rng));
            thresholds.pad(len, 1.0);
            for row in noise.iter_mut() {
                update(row, thresholds, len, |z, precision| z / precision.sqrt());
            }
        }
        if self.experts.len() > 1 {
            rng.fill_uniform(&mut thresholds[..padded(len)]);
            update(thresholds, &scratch.gate_total, len, |u, total| u * total);
        }
        let width = regressors.len() + 1;
        vectorised!(|simd| {
            for (j, expert) in self.experts.iter().enumerate() {
                if j > 0 {
                    for v in 0..vectors(len) {
                        thresholds.store(
                            v,
                            thresholds.load(simd, v) - scratch.gates[j - 1].load(simd, v),
                        );
                    }
                }
                for (d, state) in states.iter_mut().enumerate() {
                    let regression = &expert.regression()[d * width..][..width];
                    let factor = &expert.factor()[triangle(d)..][..=d];
                    for pair in 0..vectors(len) / 2 {
                        let mean = affine_pair(simd, regression, regressors, pair);
                        let draws = accumulate(simd, mean, factor, noise, pair);
                        for (v, mut draw) in (2 * pair..).zip(draws) {
                            if j > 0 {
                                draw = thresholds
                                    .load(simd, v)
                                    .simd_ge(0.0)
                                    .select(draw, state.load(simd, v));
                            }
                            state.store(v, draw);
                        }
                    }
                }
            }
        });
        pad_with_first(states, len);
    }

    /// Evaluates the density, the responsibilities and the expected precisions at `joint`.
    pub fn evaluate(&self, joint: &[Row], len: usize, scratch: &mut MixtureScratch) {
        self.log_terms(joint, len, scratch);
        let count = self.experts.len();
        let MixtureScratch { responsibilities, responsibility_total, log_density, .. } = scratch;
        if count == 1 {
            map(log_density, &responsibilities[0], len, |log| {
                if log > f64::MIN { log } else { f64::MIN }
            });
            return;
        }
        softmax(None, &mut responsibilities[..count], log_density, responsibility_total, len);
        vectorised!(|simd| {
            for v in 0..vectors(len) {
                let ratio = responsibility_total.load(simd, v) / scratch.gate_total.load(simd, v);
                let top = log_density.load(simd, v) - scratch.top_logit.load(simd, v);
                log_density.store(v, top + ln_normal(simd, ratio.max(f64::MIN_POSITIVE)));
            }
        })
    }

    /// Writes logit_j + ln ρ_j(x, x̃) to the responsibility rows.
    fn log_terms(&self, joint: &[Row], len: usize, scratch: &mut MixtureScratch) {
        let (count, dim, width) = (self.experts.len(), self.dim(), self.regressors() + 1);
        let terms = scratch_rows(&mut scratch.responsibilities, count);
        let (gaussian, log_volume) = (self.family.is_gaussian(), self.state_frame.log_volume());
        for (j, (expert, term)) in self.experts.iter().zip(terms).enumerate() {
            let logit = if count > 1 { &scratch.logits[j] } else { &Row::ZERO };
            let constant = -expert.log_determinant() - log_volume;
            let gaussian_constant = constant - dim as f64 * HALF_LN_2PI;
            vectorised!(|simd| {
                for pair in 0..vectors(len) / 2 {
                    let mut distances = [splat(simd, 0.0); 2];
                    let mut rest = expert.whitening();
                    for d in 0..dim {
                        let coefficients;
                        (coefficients, rest) = rest.split_at(width + d + 1);
                        let [a, b] = affine_pair(simd, coefficients, &joint[1..], pair);
                        distances = [fma(a, a, distances[0]), fma(b, b, distances[1])];
                    }
                    for (v, distance) in (2 * pair..).zip(distances) {
                        let log = fma(distance, -0.5, logit.load(simd, v) + gaussian_constant);
                        term.store(v, if gaussian { log } else { distance });
                    }
                }
            });
            if !gaussian {
                let precisions = &mut scratch_rows(&mut scratch.precisions, count)[j];
                for (precision, &distance) in precisions.iter_mut().zip(&term[..len]) {
                    *precision = self.family.expected_precision(dim, distance);
                }
                precisions.pad(len, 0.0);
                self.family.log_densities(dim, &mut term[..len]);
                term.pad(len, 0.0);
                update(term, logit, len, |log, logit| log + logit + constant);
            }
        }
    }
}
