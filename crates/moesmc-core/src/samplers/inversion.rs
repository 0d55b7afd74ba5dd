//! Counts of a small variance, by adding up their probabilities until they pass a uniform.

use super::expansion::LEAST_VARIANCE;
use super::lanes::{Attempt, Block, Lanes};
use crate::Rng;
use crate::kernels::elementary::{ROUNDER, exp_any};
use crate::kernels::powers::ln_ratio;
use crate::simd::{Vector, fma, or_nan, splat};
use crate::strip::{Strip, padded, vectors};
use fearless_simd::{Simd, i64x8, prelude::*};

/// A smaller chance gives the same law, to rounding.
const LEAST_CHANCE: f64 = 1e-30;
/// The most terms that are added. The mass beyond them is below 10⁻³⁰.
const MOST_TERMS: usize = 96;
/// The terms between looks at whether every lane is done.
const TERMS_AT_ONCE: usize = 4;
/// 1/k for each term.
static INVERSES: [f64; MOST_TERMS] = {
    let (mut inverses, mut k) = ([0.0; MOST_TERMS], 0);
    while k < MOST_TERMS {
        inverses[k] = 1.0 / (k + 1) as f64;
        k += 1;
    }
    inverses
};

/// Draws a block's counts of small variance from the uniforms in its noise.
pub(super) fn invert(block: &mut Block, rng: &mut Rng) {
    let Block { arguments: [means, chances], len, noise, draws, .. } = block;
    let mut open = Lanes::default();
    vectorised!(|simd| {
        for v in 0..vectors(*len) {
            // A count is 0 with a chance of at least 1 − mean. In an epidemic that settles most.
            let (mean, q) = (means.load(simd, v), -chances.load(simd, v) + 1.0);
            let is_small = mean.simd_ge(0.0) & (mean * q).simd_lt(LEAST_VARIANCE);
            let is_zero = (noise.load(simd, v) + mean).simd_lt(1.0);
            draws.store(v, is_small.select(splat(simd, 0.0), draws.load(simd, v)));
            open.set(v, (is_small & !is_zero).to_bitmask());
        }
    });
    block.is_served = true;
    block.draw(open, attempt, rng);
}

fn attempt(attempt: &mut Attempt, rng: &mut Rng) {
    let Attempt { arguments: [means, chances], len, work, draws, is_served } = attempt;
    if !*is_served {
        rng.fill_fresh_uniform(&mut draws[..padded(*len)]);
    }
    vectorised!(|simd| {
        for v in 0..vectors(*len) {
            let (mean, p) = (means.load(simd, v), chances.load(simd, v).max(LEAST_CHANCE));
            let (q, one) = (-p + 1.0, splat(simd, 1.0));
            let per_both = one / (p * q);
            work[0].store(v, mean * (ln_ratio(simd, q, one, -p) * (q * per_both)));
            work[1].store(v, (mean + p) * (p * per_both));
            work[2].store(v, p * (p * per_both));
        }
    });
    search(work, *len, draws);
    // Rounding can leave a trace of mass beyond the number of trials.
    vectorised!(|simd| {
        for v in 0..vectors(*len) {
            let (count, p) = (draws.load(simd, v), chances.load(simd, v));
            draws.store(v, or_nan(((count - 0.5) * p).simd_le(means.load(simd, v)), count));
        }
    });
}

/// Replaces each uniform by the least k whose cumulative probability passes it, for the law with
/// ln f(0) = `law[0]` and f(k) = f(k − 1) (`law[1]`/k − `law[2]`).
///
/// It is NaN if rounding leaves the uniform above the total.
fn search(law: &mut [Strip; 3], len: usize, draws: &mut Strip) {
    vectorised!(|simd| {
        for v in 0..vectors(len) {
            law[0].store(v, exp_any(simd, law[0].load(simd, v)));
        }
        // Two vectors at a time, since each term waits for the last.
        for pair in 0..vectors(len) / 2 {
            let mut first = Search::new(simd, law, draws, 2 * pair);
            let mut second = Search::new(simd, law, draws, 2 * pair + 1);
            for inverses in INVERSES.as_chunks::<TERMS_AT_ONCE>().0 {
                for &inverse in inverses {
                    first.add_term(inverse);
                    second.add_term(inverse);
                }
                if (first.left.simd_lt(0.0) & second.left.simd_lt(0.0)).all_true() {
                    break;
                }
            }
            draws.store(2 * pair, first.draws());
            draws.store(2 * pair + 1, second.draws());
        }
    });
}

/// An inversion in progress.
struct Search<S: Simd> {
    /// The uniform, less the terms so far.
    left: Vector<S>,
    /// The next term.
    mass: Vector<S>,
    numerator: Vector<S>,
    offset: Vector<S>,
    /// The number of terms that left some of the uniform.
    count: i64x8<S>,
}

impl<S: Simd> Search<S> {
    #[inline(always)]
    fn new(simd: S, law: &[Strip; 3], uniforms: &Strip, v: usize) -> Self {
        Self {
            left: uniforms.load(simd, v),
            mass: law[0].load(simd, v),
            numerator: law[1].load(simd, v),
            offset: -law[2].load(simd, v),
            count: i64x8::splat(simd, 0),
        }
    }

    #[inline(always)]
    fn add_term(&mut self, inverse: f64) {
        self.left -= self.mass;
        // A true lane of a mask is −1.
        self.count -= self.left.simd_ge(0.0).to_vector();
        self.mass *= fma(self.numerator, inverse, self.offset);
    }

    #[inline(always)]
    fn draws(&self) -> Vector<S> {
        let counts = (self.count + ROUNDER.to_bits() as i64).bitcast::<Vector<S>>() - ROUNDER;
        or_nan(self.left.simd_lt(0.0), counts)
    }
}
