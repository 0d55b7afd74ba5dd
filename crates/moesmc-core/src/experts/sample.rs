//! Draws from a mixture, a block at a time.

use super::{Expert, Mixture, MixtureScratch};
use crate::kernels::linear::{accumulate, affine_pair, update};

use crate::kernels::scan::TO_INTEGER;
use crate::linalg::triangle;
use crate::random::Rng;
use crate::simd::{splat, widened};
use crate::strip::{BLOCK, Strip, pad_with_first, padded, scratch_strips, vectors};
use fearless_simd::{Simd, prelude::*};
use rand_core::RngCore;

/// Up to this many experts, all of them draw for every lane and a mask keeps one result. Beyond
/// it, looking up each lane's coefficients is faster.
const MASKED_UP_TO: usize = 4;

impl Mixture {
    /// Draws the state strips of `joint` given its regressor strips.
    pub fn sample(
        &self,
        joint: &mut [Strip],
        len: usize,
        rng: &mut Rng,
        scratch: &mut MixtureScratch,
    ) {
        for strip in scratch_strips(&mut scratch.noise, self.dim()) {
            rng.fill_normal(&mut strip[..padded(len)]);
        }
        self.spread_noise(len, rng, scratch);
        if scratch.open.len() > 1 {
            stratified_uniforms(rng, len, &mut scratch.spare);
            pick_experts(&scratch.gates[..scratch.open.len() - 1], len, &mut scratch.spare);
        }
        self.draw_labelled(joint, len, scratch);
    }

    /// Picks each lane's expert by its uniform, which it replaces by its place within that expert's
    /// share. That is uniform too, so quasi-random points spend no dimension on the choice.
    pub fn pick_by(&self, uniforms: &mut Strip, len: usize, scratch: &mut MixtureScratch) {
        if scratch.open.len() > 1 {
            pick_and_rescale(
                &scratch.gates[..scratch.open.len()],
                len,
                uniforms,
                &mut scratch.spare,
            );
        }
    }

    /// Draws from the experts that were [picked](Self::pick_by), with these standard `normals`.
    pub fn sample_from(
        &self,
        normals: &[Strip],
        joint: &mut [Strip],
        len: usize,
        rng: &mut Rng,
        scratch: &mut MixtureScratch,
    ) {
        scratch_strips(&mut scratch.noise, self.dim()).copy_from_slice(normals);
        self.spread_noise(len, rng, scratch);
        self.draw_labelled(joint, len, scratch);
    }

    /// Turns normal noise into the family's.
    fn spread_noise(&self, len: usize, rng: &mut Rng, scratch: &mut MixtureScratch) {
        let (spare, noise) = (&mut scratch.log_density, &mut scratch.noise[..self.dim()]);
        if !self.family.is_gaussian() {
            spare[..len].fill_with(|| self.family.sample_precision(rng));
            spare.pad(len, 1.0);
            for strip in noise.iter_mut() {
                update(strip, spare, len, |z, precision| z / precision.sqrt());
            }
        }
    }

    /// Draws each lane from its noise and its label, which is a place among the open experts.
    fn draw_labelled(&self, joint: &mut [Strip], len: usize, scratch: &mut MixtureScratch) {
        let (regressors, states) = joint[1..].split_at_mut(self.regressors());
        let MixtureScratch { open, noise, spare: labels, table, .. } = scratch;
        if open.len() > MASKED_UP_TO {
            table.clear();
            for expert in open.iter().map(|&j| &self.experts[j]) {
                table.extend_from_slice(expert.regression());
                table.extend_from_slice(expert.factor());
            }
            widened(
                #[inline(always)]
                || {
                    shaped!(regressors, states.len(), |regressors, dim| {
                        draw_lane_by_lane(
                            table,
                            labels,
                            regressors,
                            &noise[..dim],
                            len,
                            &mut states[..dim],
                        )
                    })
                },
            );
        } else {
            for (j, expert) in open.iter().map(|&j| &self.experts[j]).enumerate() {
                // The first expert draws for every lane, and the others replace their own.
                let mask =
                    Mask { labels: if j > 0 { labels } else { &Strip::ZERO }, own: j as f64 };
                vectorised!(|simd| {
                    shaped!(regressors, states.len(), |regressors, dim| {
                        draw_expert(simd, expert, regressors, &noise[..dim], mask, len, states)
                    })
                });
            }
        }
        pad_with_first(states, len);
    }
}

/// The lanes whose label is `own`.
#[derive(Clone, Copy)]
struct Mask<'a> {
    labels: &'a Strip,
    own: f64,
}

/// Σ `coefficients` · `strips`.
#[derive(Clone, Copy)]
struct Combination<'a> {
    coefficients: &'a [f64],
    strips: &'a [Strip],
}

/// Uniforms on [0, 1) that, in a full block, take one of its 256 cells each, in a random order.
///
/// Each is uniform on its own, so nothing is biased. Together they give every expert close to its
/// expected number of draws, which steadies the mass of separate modes.
fn stratified_uniforms(rng: &mut Rng, len: usize, out: &mut Strip) {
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
fn pick_experts(gates: &[Strip], len: usize, labels: &mut Strip) {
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

/// Writes the expert that each uniform picks, and replaces it by its place within that one's gate.
fn pick_and_rescale(gates: &[Strip], len: usize, uniforms: &mut Strip, labels: &mut Strip) {
    vectorised!(|simd| {
        for v in 0..vectors(len) {
            let mut left = uniforms.load(simd, v);
            let (mut label, mut within, mut width) = (splat(simd, 0.0), left, splat(simd, 1.0));
            for (j, gate) in gates.iter().enumerate() {
                let (gate, is_reached) = (gate.load(simd, v), left.simd_ge(0.0));
                label = is_reached.select(splat(simd, j as f64), label);
                (within, width) = (is_reached.select(left, within), is_reached.select(gate, width));
                left -= gate;
            }
            labels.store(v, label);
            uniforms.store(v, within / width);
        }
    })
}

/// Draws each lane from the expert that it is labelled with, at a cost free of their number.
#[inline(always)]
fn draw_lane_by_lane(
    table: &[f64],
    labels: &Strip,
    regressors: &[Strip],
    noise: &[Strip],
    len: usize,
    states: &mut [Strip],
) {
    let (width, dim) = (regressors.len() + 1, noise.len());
    let size = dim * width + triangle(dim);
    for lane in 0..len.min(BLOCK) {
        let label = (labels[lane] + TO_INTEGER).to_bits() as u32 as usize;
        let (regression, factor) = table[label * size..][..size].split_at(dim * width);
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

/// Writes an expert's draw to the lanes of `mask`.
#[inline(always)]
fn draw_expert<S: Simd>(
    simd: S,
    expert: &Expert,
    regressors: &[Strip],
    noise: &[Strip],
    mask: Mask,
    len: usize,
    states: &mut [Strip],
) {
    let (width, dim) = (regressors.len() + 1, noise.len());
    for (d, state) in states[..dim].iter_mut().enumerate() {
        let coefficients = &expert.regression()[d * width..][..width];
        let mean = Combination { coefficients, strips: regressors };
        let factor = &expert.factor()[triangle(d)..];
        let spread =
            |terms: usize| Combination { coefficients: &factor[..terms], strips: &noise[..terms] };
        // Constant numbers of terms let the first two sums unroll.
        match d {
            0 => draw_coordinate(simd, mean, spread(1), mask, len, state),
            1 => draw_coordinate(simd, mean, spread(2), mask, len, state),
            _ => draw_coordinate(simd, mean, spread(d + 1), mask, len, state),
        }
    }
}

#[inline(always)]
fn draw_coordinate<S: Simd>(
    simd: S,
    mean: Combination,
    spread: Combination,
    mask: Mask,
    len: usize,
    state: &mut Strip,
) {
    for pair in 0..vectors(len) / 2 {
        let means = affine_pair(simd, mean.coefficients, mean.strips, pair);
        let draws = accumulate(simd, means, spread.coefficients, spread.strips, pair);
        for k in 0..2 {
            let open = mask.labels.load(simd, 2 * pair + k).simd_eq(mask.own);
            state.store(2 * pair + k, open.select(draws[k], state.load(simd, 2 * pair + k)));
        }
    }
}
