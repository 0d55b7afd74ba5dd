//! Gamma draws (Marsaglia and Tsang, 2000).

use super::lanes::{Attempt, Block, Lanes, by_blocks};
use crate::Rng;
use crate::kernels::elementary::{exp_any, ln_normal};
use crate::kernels::powers::ln_ratio;
use crate::simd::{Vector, fma, or_nan, splat};
use crate::strip::{padded, vectors};
use fearless_simd::{Simd, prelude::*};

/// Fills `out` with gamma draws of rate 1, with the same bits on every CPU.
///
/// `shapes` has a value for every draw, or a single one for all. A draw is NaN unless its shape is
/// positive and finite. Under a shape far below 1, a draw may round to 0.
pub fn gamma(rng: &mut Rng, shapes: &[f64], out: &mut [f64]) {
    by_blocks(rng, &[shapes], out, |block, rng| {
        if draw_raised(block, rng) {
            vectorised!(|simd| {
                for v in 0..vectors(block.len) {
                    let factor = exp_any(simd, log_lowering(simd, block, v));
                    block.draws.store(v, block.draws.load(simd, v) * factor);
                }
            });
        }
    });
}

/// The logs of [`gamma`] draws, which do not underflow.
pub fn ln_of_gamma(rng: &mut Rng, shapes: &[f64], out: &mut [f64]) {
    by_blocks(rng, &[shapes], out, |block, rng| {
        let raised = draw_raised(block, rng);
        vectorised!(|simd| {
            for v in 0..vectors(block.len) {
                let draw = block.draws.load(simd, v);
                let mut log = or_nan(draw.simd_gt(0.0), ln_normal(simd, draw));
                if raised {
                    log += log_lowering(simd, block, v);
                }
                block.draws.store(v, log);
            }
        });
    });
}

/// Draws with each shape below 1 raised by 1. If there is such a shape, it leaves uniforms in the
/// second argument, and says so.
fn draw_raised(block: &mut Block, rng: &mut Rng) -> bool {
    let (mut valid, mut raised) = (Lanes::default(), false);
    vectorised!(|simd| {
        for v in 0..vectors(block.len) {
            let shape = block.arguments[0].load(simd, v);
            valid.set(v, (shape.simd_gt(0.0) & shape.simd_le(f64::MAX)).to_bitmask());
            raised |= shape.simd_lt(1.0).any_true();
            block.draws.store(v, splat(simd, f64::NAN));
        }
    });
    block.draw(valid, reject_gamma, rng);
    if raised {
        rng.fill_fresh_uniform(&mut block.arguments[1][..padded(block.len)]);
    }
    raised
}

/// ln U^(1/shape), the factor that takes a draw back to its shape below 1; 0 for other shapes.
#[inline(always)]
fn log_lowering<S: Simd>(simd: S, block: &Block, v: usize) -> Vector<S> {
    let (shape, uniform) = (block.arguments[0].load(simd, v), block.arguments[1].load(simd, v));
    shape.simd_lt(1.0).select(ln_normal(simd, uniform) / shape, splat(simd, 0.0))
}

/// The candidate is d (1 + t)³, with d = shape − ⅓ and t = z/3√d for a normal z.
fn reject_gamma(attempt: &mut Attempt, rng: &mut Rng) {
    attempt.start_from_normals(rng);
    let Attempt { arguments: [shapes, _], len, work: [uniforms, ..], draws, .. } = attempt;
    rng.fill_fresh_uniform(&mut uniforms[..padded(*len)]);
    vectorised!(|simd| {
        for v in 0..vectors(*len) {
            let (shape, z) = (shapes.load(simd, v), draws.load(simd, v));
            let d = shape.simd_lt(1.0).select(shape + 1.0, shape) - 1.0 / 3.0;
            let t = z / (d.sqrt() * 3.0);
            let root = t + 1.0;
            // ½z² + d (1 − v + ln v) for v = (1 + t)³, with the terms that cancel taken together.
            let remainder = ln_ratio(simd, root, splat(simd, 1.0), t) - t;
            let bound = d * fma(remainder, 3.0, t * t * (-t + 1.5));
            let accepted =
                root.simd_gt(0.0) & ln_normal(simd, uniforms.load(simd, v)).simd_le(bound);
            draws.store(v, or_nan(accepted, d * root * root * root));
        }
    });
}
