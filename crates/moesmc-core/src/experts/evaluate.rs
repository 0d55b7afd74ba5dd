//! The densities of a mixture, a block at a time.

use super::{Expert, Mixture};
use crate::kernels::elementary::{exp_rough, exp_weight, ln_normal};
use crate::kernels::linear::{affine_pair, map, transform};
use crate::linalg::triangle;
use crate::simd::{fma, splat};
use crate::special::HALF_LN_2PI;
use crate::strip::{Strip, padded, scratch_strips, vectors};
use fearless_simd::{Simd, prelude::*};

/// Up to this dimension, no prior in doubles is 10⁹⁰ times as wide as an expert.
const FEW_DIMENSIONS: usize = 4;

/// What a mixture computes for one block.
#[derive(Debug, Default)]
pub struct MixtureScratch {
    /// The experts whose gates are open, in ascending order. The lists below have a strip for each.
    pub open: Vec<usize>,
    /// The weight of each expert, (1 − η) α_j + η/d.
    pub gates: Vec<Strip>,
    /// ρ_j · `responsibility_total`.
    pub responsibilities: Vec<Strip>,
    /// The sum of `responsibilities`.
    pub responsibility_total: Strip,
    /// u_j = E\[U | x, x̃\]; not written for Gaussian experts.
    pub precisions: Vec<Strip>,
    /// ln r(x, x̃), in the model's units.
    pub log_density: Strip,
    pub(super) noise: Vec<Strip>,
    pub(super) spare: Strip,
    /// The open experts' regressions and factors, end to end.
    pub(super) table: Vec<f64>,
}

/// The terms of a softmax.
#[derive(Clone, Copy)]
pub(super) enum Terms<'a> {
    /// Exponentials.
    Plain,
    /// Exponentials to 10⁻¹⁰, for gates: any are exact if drawing and weighing use the same ones.
    Rough,

    /// Exponentials, each times its strip of these.
    Scaled(&'a [Strip]),
}

/// With `top` their maximum, `strips`ⱼ ← exp(`strips`ⱼ − `top`), and `total` ← Σ `strips`ⱼ.
pub(super) fn softmax(
    strips: &mut [Strip],
    terms: Terms,
    top: &mut Strip,
    total: &mut Strip,
    len: usize,
) {
    vectorised!(|simd| {
        for v in 0..vectors(len) {
            // Starting finite keeps a lane of −∞ at zero shares, not NaN.
            top.store(v, splat(simd, f64::MIN));
            total.store(v, splat(simd, f64::MIN_POSITIVE));
        }
        // Two strips at a time: a walk across all of them would hit one set of the cache.
        for pair in strips.chunks(2) {
            let (a, b) = (&pair[0], &pair[pair.len() - 1]);
            for v in 0..vectors(len) {
                top.store(v, top.load(simd, v).max(a.load(simd, v).max(b.load(simd, v))));
            }
        }
        for (j, strip) in strips.iter_mut().enumerate() {
            // A loop for each kind, since the compiler would test it at every vector.
            match terms {
                Terms::Plain => add_terms!(simd, len, strip, total, |v| exp_weight(
                    simd,
                    strip.load(simd, v) - top.load(simd, v)
                )),
                Terms::Rough => add_terms!(simd, len, strip, total, |v| exp_rough(
                    simd,
                    strip.load(simd, v) - top.load(simd, v)
                )),
                Terms::Scaled(factors) => {
                    let factors = &factors[j];
                    add_terms!(simd, len, strip, total, |v| {
                        exp_weight(simd, strip.load(simd, v) - top.load(simd, v))
                            * factors.load(simd, v)
                    })
                }
            }
        }
    })
}

/// `logits`ⱼ ← βⱼ · (1, u).
pub(super) fn logits(gate: &[f64], regressors: &[Strip], len: usize, logits: &mut [Strip]) {
    vectorised!(|simd| {
        shaped!(regressors, regressors.len(), |regressors, _| {
            for (coefficients, strip) in gate.chunks_exact(regressors.len() + 1).zip(logits) {
                fill_affine(simd, coefficients, regressors, len, strip);
            }
        })
    })
}

#[inline(always)]
fn fill_affine<S: Simd>(
    simd: S,
    coefficients: &[f64],
    strips: &[Strip],
    len: usize,
    out: &mut Strip,
) {
    for pair in 0..vectors(len) / 2 {
        let [a, b] = affine_pair(simd, coefficients, strips, pair);
        out.store(2 * pair, a);
        out.store(2 * pair + 1, b);
    }
}

/// `out` ← `constant` + `slope` · δ, where δ is the squared length of the whitened residual.
#[inline(always)]
fn distances<S: Simd>(
    simd: S,
    whitening: &[f64],
    (values, dim): (&[Strip], usize),
    (constant, slope): (f64, f64),
    len: usize,
    out: &mut Strip,
) {
    let width = values.len() - dim + 1;
    let whitening = &whitening[..dim * width + triangle(dim)];
    for pair in 0..vectors(len) / 2 {
        let mut sums = [splat(simd, 0.0); 2];
        for d in 0..dim {
            let [a, b] = affine_pair(
                simd,
                &whitening[d * width + triangle(d)..][..width + d + 1],
                values,
                pair,
            );
            sums = if d == 0 { [a * a, b * b] } else { [fma(a, a, sums[0]), fma(b, b, sums[1])] };
        }
        for k in 0..2 {
            out.store(2 * pair + k, fma(sums[k], slope, constant));
        }
    }
}

/// `out` ← `out` + ln `total`, for a total from [`softmax`].
pub(super) fn add_log(out: &mut Strip, total: &Strip, len: usize) {
    vectorised!(|simd| {
        for v in 0..vectors(len) {
            out.store(v, out.load(simd, v) + ln_normal(simd, total.load(simd, v)));
        }
    })
}

impl Mixture {
    /// Evaluates the density, the responsibilities and the expected precisions at `joint`.
    pub fn evaluate(&self, joint: &[Strip], len: usize, scratch: &mut MixtureScratch) {
        self.log_terms(joint, len, scratch);
        let count = scratch.open.len();
        let MixtureScratch { gates, responsibilities, responsibility_total, log_density, .. } =
            scratch;
        if count == 1 {
            map(log_density, &responsibilities[0], len, |log| {
                if log > f64::MIN { log } else { f64::MIN }
            });
            return;
        }
        softmax(
            &mut responsibilities[..count],
            Terms::Scaled(gates),
            log_density,
            responsibility_total,
            len,
        );
        add_log(log_density, responsibility_total, len);
    }

    /// [`Mixture::evaluate`] for draws of the mixture and of its prior, in less time.
    ///
    /// Terms are taken relative to the highest peak, and not to the largest at each draw, which
    /// saves two passes. Each is right to 10⁻¹⁰, and at least 10⁻¹⁰⁰ of that peak. In a few
    /// dimensions, that is nothing beside the density of the law that made the draw.
    pub fn evaluate_draws(&self, joint: &[Strip], len: usize, scratch: &mut MixtureScratch) {
        let MixtureScratch {
            open,
            gates,
            responsibilities,
            responsibility_total: total,
            log_density,
            ..
        } = scratch;
        if !self.is_large()
            || open.len() == 1
            || self.dim() > FEW_DIMENSIONS
            || !self.family.is_gaussian()
        {
            return self.evaluate(joint, len, scratch);
        }
        let experts = || open.iter().map(|&j| &self.experts[j]);
        let narrowest = experts().map(Expert::log_determinant).fold(f64::MAX, f64::min);
        total[..padded(len)].fill(f64::MIN_POSITIVE);
        for ((expert, gate), term) in
            experts().zip(&*gates).zip(scratch_strips(responsibilities, open.len()))
        {
            let form = (narrowest - expert.log_determinant(), -0.5);
            vectorised!(|simd| {
                shaped!(joint[1..=self.regressors()], self.dim(), |regressors, dim| {
                    let values = &joint[1..][..regressors.len() + dim];
                    distances(simd, expert.whitening(), (values, dim), form, len, term)
                });
                add_terms!(simd, len, term, total, |v| exp_rough(simd, term.load(simd, v))
                    * gate.load(simd, v));
            });
        }
        let log_peak = -narrowest - self.state_frame.log_volume() - self.dim() as f64 * HALF_LN_2PI;
        log_density[..padded(len)].fill(log_peak);
        add_log(log_density, total, len);
    }

    /// Writes each open expert's log-density to its responsibility strip.
    fn log_terms(&self, joint: &[Strip], len: usize, scratch: &mut MixtureScratch) {
        let (count, dim) = (scratch.open.len(), self.dim());
        let terms = scratch_strips(&mut scratch.responsibilities, count);
        let (gaussian, log_volume) = (self.family.is_gaussian(), self.state_frame.log_volume());
        let experts = scratch.open.iter().map(|&j| &self.experts[j]);
        for (j, (expert, term)) in experts.zip(terms).enumerate() {
            let constant = -expert.log_determinant() - log_volume;
            let form =
                if gaussian { (constant - dim as f64 * HALF_LN_2PI, -0.5) } else { (0.0, 1.0) };
            vectorised!(|simd| {
                shaped!(joint[1..=self.regressors()], dim, |regressors, dim| {
                    let values = &joint[1..][..regressors.len() + dim];
                    distances(simd, expert.whitening(), (values, dim), form, len, term)
                })
            });
            if !gaussian {
                let precisions = &mut scratch_strips(&mut scratch.precisions, count)[j];
                for (precision, &distance) in precisions.iter_mut().zip(&term[..len]) {
                    *precision = self.family.expected_precision(dim, distance);
                }
                precisions.pad(len, 0.0);
                self.family.log_densities(dim, &mut term[..len]);
                term.pad(len, 0.0);
                transform(term, len, |log| log + constant);
            }
        }
    }
}
