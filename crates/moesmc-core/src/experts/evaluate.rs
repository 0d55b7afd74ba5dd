//! Gates, draws and densities of a mixture, a block at a time.

use super::{Expert, Mixture};
use crate::kernels::elementary::{exp_weight, ln_normal};
use crate::kernels::linear::{accumulate, affine_pair, map, update};
use crate::linalg::triangle;
use crate::random::Rng;
use crate::row::{BLOCK, Row, pad_with_first, padded, scratch_rows, vectors};
use crate::simd::{fma, splat, widened};
use crate::special::HALF_LN_2PI;
use fearless_simd::{Simd, prelude::*};
use rand_core::RngCore;

/// Up to this many experts, all of them draw for every lane and a mask keeps one result. Beyond
/// it, looking up each lane's coefficients is faster.
const MASKED_UP_TO: usize = 4;

/// Runs a body with constants for the small shapes (regressors, dimension), whose loops then unroll.
macro_rules! shaped {
    ($shape:expr, |$name:pat_param| $body:expr) => {
        match $shape {
            (1, 1) => {
                let $name = (1, 1);
                $body
            }
            (2, 2) => {
                let $name = (2, 2);
                $body
            }
            $name => $body,
        }
    };
}

/// What a mixture computes for one block.
#[derive(Debug, Default)]
pub struct MixtureScratch {
    /// The weight of each expert, (1 − η) α_j + η/d.
    pub gates: Vec<Row>,
    /// ρ_j · `responsibility_total`.
    pub responsibilities: Vec<Row>,
    /// The sum of `responsibilities`.
    pub responsibility_total: Row,
    /// u_j = E\[U | x, x̃\]; not written for Gaussian experts.
    pub precisions: Vec<Row>,
    /// ln r(x, x̃), in the model's units.
    pub log_density: Row,
    noise: Vec<Row>,
    spare: Row,
}

/// With `top` their maximum, `rows`ⱼ ← `factors`ⱼ · exp(`rows`ⱼ − `top`), and `total` ← Σ `rows`ⱼ.
pub(super) fn softmax(
    rows: &mut [Row],
    factors: Option<&[Row]>,
    top: &mut Row,
    total: &mut Row,
    len: usize,
) {
    vectorised!(|simd| {
        for pair in 0..vectors(len) / 2 {
            // Starting finite keeps a lane of −∞ at zero shares, not NaN.
            let mut largest = [splat(simd, f64::MIN); 2];
            for row in rows.iter() {
                largest = [
                    largest[0].max(row.load(simd, 2 * pair)),
                    largest[1].max(row.load(simd, 2 * pair + 1)),
                ];
            }
            for k in 0..2 {
                top.store(2 * pair + k, largest[k]);
                total.store(2 * pair + k, splat(simd, f64::MIN_POSITIVE));
            }
        }
        for (j, row) in rows.iter_mut().enumerate() {
            for v in 0..vectors(len) {
                let mut value = exp_weight(simd, row.load(simd, v) - top.load(simd, v));
                if let Some(factors) = factors {
                    value *= factors[j].load(simd, v);
                }
                row.store(v, value);
                total.store(v, total.load(simd, v) + value);
            }
        }
    })
}

/// `logits`ⱼ ← βⱼ · (1, u).
pub(super) fn logits(gate: &[f64], regressors: &[Row], len: usize, logits: &mut [Row]) {
    vectorised!(|simd| shaped!((regressors.len(), regressors.len()), |(count, _)| {
        for (coefficients, row) in gate.chunks_exact(count + 1).zip(logits) {
            fill_affine(simd, coefficients, &regressors[..count], len, row);
        }
    }))
}

#[inline(always)]
fn fill_affine<S: Simd>(simd: S, coefficients: &[f64], rows: &[Row], len: usize, out: &mut Row) {
    for pair in 0..vectors(len) / 2 {
        let [a, b] = affine_pair(simd, coefficients, rows, pair);
        out.store(2 * pair, a);
        out.store(2 * pair + 1, b);
    }
}

/// Uniforms on [0, 1) that, in a full block, take one of its 256 cells each, in a random order.
///
/// Each is uniform on its own, so nothing is biased. Together they give every expert close to its
/// expected number of draws, which steadies the mass of separate modes.
fn stratified_uniforms(rng: &mut Rng, len: usize, out: &mut Row) {
    let (stride, start, within) = (rng.next_u32() | 1, rng.next_u32(), rng.uniform());
    widened(
        #[inline(always)]
        || {
            for (lane, out) in (0u32..).zip(&mut out[..padded(len)]) {
                let cell = lane.wrapping_mul(stride).wrapping_add(start) % BLOCK as u32;
                *out = (f64::from(cell as i32) + within) / BLOCK as f64;
            }
        },
    );
}

/// Replaces each uniform by the expert that it picks. `gates` leaves out the last expert's.
fn pick_experts(gates: &[Row], len: usize, labels: &mut Row) {
    vectorised!(|simd| {
        for pair in 0..vectors(len) / 2 {
            let mut left = [labels.load(simd, 2 * pair), labels.load(simd, 2 * pair + 1)];
            let mut passed = [splat(simd, 0.0); 2];
            for gate in gates {
                for k in 0..2 {
                    left[k] -= gate.load(simd, 2 * pair + k);
                    passed[k] += left[k].simd_ge(0.0).select(splat(simd, 1.0), splat(simd, 0.0));
                }
            }
            labels.store(2 * pair, passed[0]);
            labels.store(2 * pair + 1, passed[1]);
        }
    })
}

/// Draws each lane from the expert that it is labelled with, at a cost free of their number.
#[inline(always)]
fn draw_lane_by_lane(
    experts: &[Expert],
    labels: &Row,
    regressors: &[Row],
    noise: &[Row],
    len: usize,
    states: &mut [Row],
) {
    let (width, dim) = (regressors.len() + 1, noise.len());
    for lane in 0..len.min(BLOCK) {
        let expert = &experts[labels[lane] as i32 as usize];
        let (regression, factor) =
            (&expert.regression()[..dim * width], &expert.factor()[..triangle(dim)]);
        for d in 0..dim {
            let (mut mean, mut spread) =
                (regression[d * width], factor[triangle(d)] * noise[0][lane]);
            for k in 1..width {
                mean += regression[d * width + k] * regressors[k - 1][lane];
            }
            for e in 1..d + 1 {
                spread += factor[triangle(d) + e] * noise[e][lane];
            }
            states[d][lane] = mean + spread;
        }
    }
}

/// Writes an expert's draw to each lane whose label, in `chosen.0`, is `chosen.1`.
#[inline(always)]
fn draw_expert<S: Simd>(
    simd: S,
    expert: &Expert,
    regressors: &[Row],
    noise: &[Row],
    chosen: (&Row, f64),
    len: usize,
    states: &mut [Row],
) {
    let (width, dim) = (regressors.len() + 1, noise.len());
    for (d, state) in states[..dim].iter_mut().enumerate() {
        let (regression, factor) =
            (&expert.regression()[d * width..][..width], &expert.factor()[triangle(d)..][..=d]);
        match d {
            0 => draw_coordinate(
                simd,
                (regression, regressors),
                (&factor[..1], &noise[..1]),
                chosen,
                len,
                state,
            ),
            1 => draw_coordinate(
                simd,
                (regression, regressors),
                (&factor[..2], &noise[..2]),
                chosen,
                len,
                state,
            ),
            _ => {
                draw_coordinate(simd, (regression, regressors), (factor, noise), chosen, len, state)
            }
        }
    }
}

#[inline(always)]
fn draw_coordinate<S: Simd>(
    simd: S,
    mean: (&[f64], &[Row]),
    spread: (&[f64], &[Row]),
    chosen: (&Row, f64),
    len: usize,
    state: &mut Row,
) {
    for pair in 0..vectors(len) / 2 {
        let draws =
            accumulate(simd, affine_pair(simd, mean.0, mean.1, pair), spread.0, spread.1, pair);
        for k in 0..2 {
            let open = chosen.0.load(simd, 2 * pair + k).simd_eq(chosen.1);
            state.store(2 * pair + k, open.select(draws[k], state.load(simd, 2 * pair + k)));
        }
    }
}

/// `out` ← `constant` + `slope` · δ, where δ is the squared length of the whitened residual.
#[inline(always)]
fn distances<S: Simd>(
    simd: S,
    whitening: &[f64],
    (values, dim): (&[Row], usize),
    (constant, slope): (f64, f64),
    len: usize,
    out: &mut Row,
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
            let MixtureScratch { gates, log_density: top, responsibility_total: total, .. } =
                scratch;
            let gates = scratch_rows(gates, count);
            logits(&self.gate, &joint[1..=self.regressors()], len, gates);
            softmax(gates, None, top, total, len);
            let (share, floor) = (1.0 - self.even_share, self.gate_floor());
            map(top, total, len, |total| share / total);
            for gate in gates {
                update(gate, top, len, |gate, scale| gate * scale + floor);
            }
        }
    }

    /// Draws the state rows of `joint` given its regressor rows.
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
        let spare = &mut scratch.spare;
        if !self.family.is_gaussian() {
            spare[..len].fill_with(|| self.family.sample_precision(rng));
            spare.pad(len, 1.0);
            for row in noise.iter_mut() {
                update(row, spare, len, |z, precision| z / precision.sqrt());
            }
        }
        let (labels, experts) = (&mut scratch.spare, &self.experts);
        if experts.len() > 1 {
            stratified_uniforms(rng, len, labels);
            pick_experts(&scratch.gates[..experts.len() - 1], len, labels);
        }
        vectorised!(|simd| shaped!((regressors.len(), states.len()), |(count, dim)| {
            let (regressors, noise, states) =
                (&regressors[..count], &noise[..dim], &mut states[..dim]);
            if experts.len() > MASKED_UP_TO {
                return draw_lane_by_lane(experts, labels, regressors, noise, len, states);
            }
            for (j, expert) in experts.iter().enumerate() {
                let chosen = (if j > 0 { &*labels } else { &Row::ZERO }, j as f64);
                draw_expert(simd, expert, regressors, noise, chosen, len, states);
            }
        }));
        pad_with_first(states, len);
    }

    /// Evaluates the density, the responsibilities and the expected precisions at `joint`.
    pub fn evaluate(&self, joint: &[Row], len: usize, scratch: &mut MixtureScratch) {
        self.log_terms(joint, len, scratch);
        let count = self.experts.len();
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
            Some(gates),
            log_density,
            responsibility_total,
            len,
        );
        add_log(log_density, responsibility_total, len);
    }

    /// η/d, the least weight of an expert.
    pub fn gate_floor(&self) -> f64 {
        self.even_share / self.experts.len() as f64
    }

    /// Writes each expert's log-density to its responsibility row.
    fn log_terms(&self, joint: &[Row], len: usize, scratch: &mut MixtureScratch) {
        let (count, dim) = (self.experts.len(), self.dim());
        let terms = scratch_rows(&mut scratch.responsibilities, count);
        let (gaussian, log_volume) = (self.family.is_gaussian(), self.state_frame.log_volume());
        for (j, (expert, term)) in self.experts.iter().zip(terms).enumerate() {
            let constant = -expert.log_determinant() - log_volume;
            let form =
                if gaussian { (constant - dim as f64 * HALF_LN_2PI, -0.5) } else { (0.0, 1.0) };
            vectorised!(|simd| shaped!((self.regressors(), dim), |(count, dim)| {
                distances(
                    simd,
                    expert.whitening(),
                    (&joint[1..][..count + dim], dim),
                    form,
                    len,
                    term,
                )
            }));
            if !gaussian {
                let precisions = &mut scratch_rows(&mut scratch.precisions, count)[j];
                for (precision, &distance) in precisions.iter_mut().zip(&term[..len]) {
                    *precision = self.family.expected_precision(dim, distance);
                }
                precisions.pad(len, 0.0);
                self.family.log_densities(dim, &mut term[..len]);
                term.pad(len, 0.0);
                update(term, &Row::ZERO, len, |log, _| log + constant);
            }
        }
    }
}
