//! Von Mises draws, by rejection.
//!
//! The density is proportional to exp(−2κ sin²(θ/2)). On the circle sin(θ/2) ≥ θ/π, so
//! exp(−2κ θ²/π²) is a hat, under which about two draws in three are accepted.

use super::lanes::{Attempt, Lanes, by_blocks};
use crate::Rng;
use crate::kernels::{elementary, trigonometry};
use crate::simd::splat;
use crate::strip::{padded, vectors};
use fearless_simd::prelude::*;
use std::f64::consts::PI;

/// Below this concentration, a flat hat fits better.
const FLAT_BELOW: f64 = 0.4;

/// Fills `out` with von Mises draws about 0, from −π to π, with the same bits on every CPU.
///
/// `concentrations` has a value for every draw, or a single one for all. A draw is NaN unless its
/// concentration is finite and not negative.
pub fn von_mises(rng: &mut Rng, concentrations: &[f64], out: &mut [f64]) {
    by_blocks(rng, &[concentrations], out, |block, rng| {
        let [mut flat, mut peaked] = [Lanes::default(); 2];
        vectorised!(|simd| {
            for v in 0..vectors(block.len) {
                let kappa = block.arguments[0].load(simd, v);
                flat.set(v, (kappa.simd_ge(0.0) & kappa.simd_lt(FLAT_BELOW)).to_bitmask());
                peaked.set(v, (kappa.simd_ge(FLAT_BELOW) & kappa.simd_le(f64::MAX)).to_bitmask());
                block.draws.store(v, splat(simd, f64::NAN));
            }
        });
        block.draw(flat, under_flat_hat, rng);
        block.draw(peaked, under_normal_hat, rng);
    });
}

fn under_flat_hat(attempt: &mut Attempt, rng: &mut Rng) {
    let Attempt { len, work: [log_hats, ..], draws, .. } = attempt;
    rng.fill_fresh_uniform(&mut draws[..padded(*len)]);
    for lane in 0..padded(*len) {
        (draws[lane], log_hats[lane]) = (PI * (2.0 * draws[lane] - 1.0), 0.0);
    }
    accept(attempt, rng);
}

fn under_normal_hat(attempt: &mut Attempt, rng: &mut Rng) {
    attempt.start_from_normals(rng);
    let Attempt { arguments: [concentrations, _], len, work: [log_hats, ..], draws, .. } = attempt;
    for lane in 0..padded(*len) {
        let z = draws[lane];
        (draws[lane], log_hats[lane]) = (0.5 * PI * z / concentrations[lane].sqrt(), -0.5 * z * z);
    }
    accept(attempt, rng);
}

/// Keeps each candidate with the chance of its density over its hat.
fn accept(attempt: &mut Attempt, rng: &mut Rng) {
    let Attempt {
        arguments: [concentrations, _], len, work: [log_hats, sines, levels], draws, ..
    } = attempt;
    let len = padded(*len);
    rng.fill_fresh_uniform(&mut levels[..len]);
    elementary::ln(&mut levels[..len]);
    (0..len).for_each(|lane| sines[lane] = 0.5 * draws[lane]);
    trigonometry::sin(&mut sines[..len]);
    for lane in 0..len {
        let log_density = -2.0 * (concentrations[lane] * sines[lane] * sines[lane]);
        let is_accepted = draws[lane].abs() <= PI && levels[lane] + log_hats[lane] <= log_density;
        draws[lane] = if is_accepted { draws[lane] } else { f64::NAN };
    }
}
