//! Gamma draws (Marsaglia and Tsang, 2000).

use super::lanes::{Attempt, Block, Lanes, Method, by_blocks};
use crate::Rng;
use crate::kernels::elementary::{exp, ln, ln_normal, ln_normal_cdf};
use crate::kernels::linear::{update, zip};
use crate::kernels::powers::ln_ratio;
use crate::simd::{fma, or_nan, splat};
use crate::strip::{padded, vectors};
use fearless_simd::prelude::*;

/// Fills `out` with gamma draws of rate 1, with the same bits on every CPU.
///
/// `shapes` has a value for every draw, or a single one for all. A draw is NaN unless its shape is
/// positive and finite. Under a shape far below 1, a draw may round to 0.
pub fn gamma(rng: &mut Rng, shapes: &[f64], out: &mut [f64]) {
    by_blocks(rng, &[shapes], out, |block, rng| draw(block, attempt_gamma, rng));
}

/// The logs of [`gamma`] draws, which do not underflow.
pub fn ln_of_gamma(rng: &mut Rng, shapes: &[f64], out: &mut [f64]) {
    by_blocks(rng, &[shapes], out, |block, rng| draw(block, attempt_log, rng));
}

fn draw(block: &mut Block, method: Method, rng: &mut Rng) {
    let mut valid = Lanes::default();
    vectorised!(|simd| {
        for v in 0..vectors(block.len) {
            let shape = block.arguments[0].load(simd, v);
            valid.set(v, (shape.simd_gt(0.0) & shape.simd_le(f64::MAX)).to_bitmask());
            block.draws.store(v, splat(simd, f64::NAN));
        }
    });
    block.draw(valid, method, rng);
}

fn attempt_gamma(attempt: &mut Attempt, rng: &mut Rng) {
    if attempt_raised(attempt, rng) {
        let Attempt { len, work: [lowerings, ..], draws, .. } = attempt;
        exp(&mut lowerings[..padded(*len)]);
        update(draws, lowerings, *len, |draw, factor| draw * factor);
    }
}

fn attempt_log(attempt: &mut Attempt, rng: &mut Rng) {
    let is_raised = attempt_raised(attempt, rng);
    let Attempt { len, work: [lowerings, ..], draws, .. } = attempt;
    ln(&mut draws[..padded(*len)]);
    if is_raised {
        update(draws, lowerings, *len, |log, lowering| log + lowering);
    }
}

/// Makes an attempt with each shape below 1 raised by 1, and says if there is such a shape. The log
/// of the factor U^(1/shape) that lowers a draw again is then left in the first strip of work.
///
/// The candidate is d (1 + t)³, with d = shape − ⅓ and t = z/3√d for a normal z. It is accepted if
/// the log of a uniform is below some bound, and what it is below by serves as ln U.
fn attempt_raised(attempt: &mut Attempt, rng: &mut Rng) -> bool {
    attempt.start_from_normals(rng);
    let is_split = split_script(attempt, rng);
    let is_smooth = rng.is_smooth();
    let Attempt { arguments: [shapes, _], len, work: [levels, sizes, lowerings], draws, .. } =
        attempt;
    rng.fill_fresh_uniform(&mut levels[..padded(*len)]);
    // Short loops and not one long one, so that the CPU can overlap their iterations.
    vectorised!(|simd| {
        let mut is_raised = false;
        for v in 0..vectors(*len) {
            let shape = shapes.load(simd, v);
            let d = shape.simd_lt(1.0).select(shape + 1.0, shape) - 1.0 / 3.0;
            is_raised |= shape.simd_lt(1.0).any_true();
            sizes.store(v, d);
            draws.store(v, draws.load(simd, v) / (d.sqrt() * 3.0));
        }
        for v in 0..vectors(*len) {
            levels.store(v, ln_normal(simd, levels.load(simd, v)));
        }
        for v in 0..vectors(*len) {
            let (d, t) = (sizes.load(simd, v), draws.load(simd, v));
            let root = t + 1.0;
            if is_smooth {
                // Unrejected, the candidate is Wilson and Hilferty's approximation.
                draws.store(v, d * (root * root * root).abs());
                continue;
            }
            // ½z² + d (1 − v + ln v) for v = (1 + t)³, with the terms that cancel taken together.
            let remainder = ln_ratio(simd, root, splat(simd, 1.0), t) - t;
            let excess = levels.load(simd, v) - d * fma(remainder, 3.0, t * t * (-t + 1.5));
            draws.store(v, or_nan(root.simd_gt(0.0) & excess.simd_le(0.0), d * root * root * root));
            levels.store(v, excess);
        }
        for v in (0..vectors(*len)).filter(|_| is_raised) {
            let (shape, excess) =
                (shapes.load(simd, v), if is_split { &*lowerings } else { &*levels }.load(simd, v));
            let is_lowered = shape.simd_lt(1.0) & excess.simd_le(0.0);
            levels.store(v, is_lowered.select(excess / shape, splat(simd, 0.0)));
        }
        is_raised
    })
}

/// Under a shape below 1, most of a draw's spread comes from its factor U^(1/shape). So the
/// scripted noise is turned with a fresh one into two independent normals, and the draw rises with
/// both. The second gives ln U, which is left in the last strip of work. Says whether there is such
/// a shape.
fn split_script(attempt: &mut Attempt, rng: &mut Rng) -> bool {
    /// The script's loadings on the candidate and on U, which suit any shape about equally.
    const ON_CANDIDATE: f64 = 0.6;
    const ON_FACTOR: f64 = 0.8;
    let Attempt { arguments: [shapes, _], len, work: [_, turned, lowerings], draws, .. } = attempt;
    if !attempt.is_served || shapes[..*len].iter().all(|&shape| shape >= 1.0) {
        return false;
    }
    rng.fill_fresh_normal(&mut lowerings[..padded(*len)]);
    zip(turned, draws, lowerings, *len, |own, fresh| ON_CANDIDATE * own + ON_FACTOR * fresh);
    update(lowerings, draws, *len, |fresh, own| ON_FACTOR * own - ON_CANDIDATE * fresh);
    ln_normal_cdf(&mut lowerings[..padded(*len)]);
    for lane in 0..padded(*len) {
        draws[lane] = if shapes[lane] < 1.0 { turned[lane] } else { draws[lane] };
    }
    true
}
