//! Binomial and Poisson draws: by inversion for a small mean, and otherwise by transformed
//! rejection (Hörmann, 1993: BTRS and PTRS).
//!
//! The rejection methods have no squeeze, since a vector must make the full test for some lane
//! anyway. That test is written in logs of ratios, which keep their digits at any count.

use super::lanes::{Attempt, Block, Lanes, by_blocks};
use super::quantiles::{Count, from_noise};
use crate::Rng;
use crate::kernels::elementary::{exp_any, normal_cdf};
use crate::kernels::factorials::stirling_error;
use crate::kernels::linear::update;
use crate::kernels::powers::{ln_1p_vector, ln_ratio};
use crate::simd::{LANES, Vector, fma, or_nan, splat};
use crate::strip::{Strip, padded, vectors};
use fearless_simd::{Simd, i64x8, prelude::*};
use std::f64::consts::TAU;

/// Counts beyond this are not exact in a double.
pub const LARGEST_COUNT: f64 = 9e15;
/// Below this mean, adding up probabilities is the quicker method. Above it, a count too small for
/// Stirling's series practically never comes.
const INVERT_BELOW: f64 = 36.0;
/// The most terms that are added. The mass beyond them is below 10⁻³⁰.
const MOST_TERMS: usize = 128;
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

/// Fills `out` with binomial draws, with the same bits on every CPU.
///
/// `trials` and `probabilities` each have a value for every draw, or a single one for all. A draw
/// is NaN unless its trials are a whole number from 0 to 9·10¹⁵, and its probability is in \[0,
/// 1\].
pub fn binomial(rng: &mut Rng, trials: &[f64], probabilities: &[f64], out: &mut [f64]) {
    by_blocks(rng, &[trials, probabilities], out, |block, rng| {
        let [mut small, mut large] = [Lanes::default(); 2];
        let [trials, probabilities] = &block.arguments;
        vectorised!(|simd| {
            for v in 0..vectors(block.len) {
                let (n, p) = (trials.load(simd, v), probabilities.load(simd, v));
                let is_count = n.simd_ge(0.0) & n.simd_le(LARGEST_COUNT) & n.floor().simd_eq(n);
                let valid = is_count & p.simd_ge(0.0) & p.simd_le(1.0);
                let is_small = (n * rarer(p)).simd_lt(INVERT_BELOW);
                small.set(v, (valid & is_small).to_bitmask());
                large.set(v, (valid & !is_small).to_bitmask());
                block.draws.store(v, splat(simd, f64::NAN));
            }
        });
        if !block.is_served {
            block.draw(small, invert_binomial, rng);
            return block.draw(large, reject_binomial, rng);
        }
        from_noise(block, large, Count::Binomial, rng);
        // Inversion counts the rarer outcome, and successes must rise with the noise.
        let Block { noise, arguments: [_, probabilities], len, .. } = block;
        update(noise, probabilities, *len, |noise, p| if p > 0.5 { -noise } else { noise });
        block.draw(small, invert_binomial, rng);
    });
}

/// Fills `out` with Poisson draws, with the same bits on every CPU.
///
/// `rates` has a value for every draw, or a single one for all. A draw is NaN unless its rate is
/// from 0 to 9·10¹⁵.
pub fn poisson(rng: &mut Rng, rates: &[f64], out: &mut [f64]) {
    by_blocks(rng, &[rates], out, |block, rng| {
        let [mut small, mut large] = [Lanes::default(); 2];
        vectorised!(|simd| {
            for v in 0..vectors(block.len) {
                let rate = block.arguments[0].load(simd, v);
                small.set(v, (rate.simd_ge(0.0) & rate.simd_lt(INVERT_BELOW)).to_bitmask());
                large.set(
                    v,
                    (rate.simd_ge(INVERT_BELOW) & rate.simd_le(LARGEST_COUNT)).to_bitmask(),
                );
                block.draws.store(v, splat(simd, f64::NAN));
            }
        });
        block.draw(small, invert_poisson, rng);
        if block.is_served {
            from_noise(block, large, Count::Poisson, rng);
        } else {
            block.draw(large, reject_poisson, rng);
        }
    });
}

/// The probability of the rarer outcome, which is the one that is counted.
#[inline(always)]
fn rarer<S: Simd>(p: Vector<S>) -> Vector<S> {
    p.simd_gt(0.5).select(-p + 1.0, p)
}

/// The successes, from the count of the rarer outcome; NaN if that is not from 0 to n.
#[inline(always)]
fn successes<S: Simd>(count: Vector<S>, n: Vector<S>, p: Vector<S>) -> Vector<S> {
    or_nan(count.simd_ge(0.0) & count.simd_le(n), p.simd_gt(0.5).select(n - count, count))
}

fn invert_binomial(attempt: &mut Attempt, rng: &mut Rng) {
    let Attempt { arguments: [trials, probabilities], len, work, draws, is_served } = attempt;
    vectorised!(|simd| {
        for v in 0..vectors(*len) {
            let (n, p) = (trials.load(simd, v), rarer(probabilities.load(simd, v)));
            let odds = p / (-p + 1.0);
            work[0].store(v, n * ln_1p_vector(simd, -p));
            work[1].store(v, (n + 1.0) * odds);
            work[2].store(v, odds);
        }
    });
    fill_levels(&mut draws[..padded(*len)], *is_served, rng);
    invert(work, *len, draws);
    vectorised!(|simd| {
        for v in 0..vectors(*len) {
            let (n, p) = (trials.load(simd, v), probabilities.load(simd, v));
            draws.store(v, successes(draws.load(simd, v), n, p));
        }
    });
}

fn invert_poisson(attempt: &mut Attempt, rng: &mut Rng) {
    let Attempt { arguments: [rates, _], len, work, draws, is_served } = attempt;
    for lane in 0..padded(*len) {
        (work[0][lane], work[1][lane], work[2][lane]) = (-rates[lane], rates[lane], 0.0);
    }
    fill_levels(&mut draws[..padded(*len)], *is_served, rng);
    invert(work, *len, draws);
}

/// Uniforms to invert: from the noise in `levels` if that was served, and otherwise fresh.
fn fill_levels(levels: &mut [f64], is_served: bool, rng: &mut Rng) {
    if is_served { normal_cdf(levels) } else { rng.fill_fresh_uniform(levels) }
}

/// Replaces each uniform by the least k whose cumulative probability passes it, for the law with
/// ln f(0) = `law[0]` and f(k) = f(k − 1) (`law[1]`/k − `law[2]`).
///
/// It is NaN if rounding leaves the uniform above the total.
fn invert(law: &mut [Strip; 3], len: usize, draws: &mut Strip) {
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
            draws.store(2 * pair, first.draws(simd));
            draws.store(2 * pair + 1, second.draws(simd));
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
    fn draws(&self, simd: S) -> Vector<S> {
        let counts: [f64; LANES] = (*self.count).map(|count| f64::from(count as i32));
        or_nan(self.left.simd_lt(0.0), Vector::load_array_ref(simd, &counts))
    }
}

/// Hörmann's hat: k = ⌊(2a/(½ − |u|) + b) u + c⌋ for u uniform on (−½, ½).
#[derive(Clone, Copy)]
struct Hat<S: Simd> {
    a: Vector<S>,
    b: Vector<S>,
    c: Vector<S>,
    /// The hat's area over the probability that the law is measured against, as a fraction.
    area: Vector<S>,
    per: Vector<S>,
}

impl<S: Simd> Hat<S> {
    /// The candidate for one uniform, and the log of the height under the hat for another.
    #[inline(always)]
    fn propose(self, simd: S, across: Vector<S>, up: Vector<S>) -> (Vector<S>, Vector<S>) {
        let u = across - 0.5;
        let edge = -u.abs() + 0.5;
        let candidate = fma(self.a * 2.0 / edge + self.b, u, self.c).floor();
        let (above, below) =
            (up * self.area * edge * edge, self.per * fma(self.b, edge * edge, self.a));
        (candidate, ln_ratio(simd, above, below, above - below))
    }
}

/// The errors of Stirling's formula at x and at y, added.
#[inline(always)]
fn stirling_errors<S: Simd>(simd: S, x: Vector<S>, y: Vector<S>) -> Vector<S> {
    let inverse = splat(simd, 1.0) / (x * y);
    stirling_error(simd, y * inverse) + stirling_error(simd, x * inverse)
}

/// For k of n with probability p: (k + ½) ln(p (n − k + 1) / q (k + 1)), less Stirling's errors.
#[inline(always)]
fn binomial_part<S: Simd>(simd: S, k: Vector<S>, n: Vector<S>, p: Vector<S>) -> Vector<S> {
    let (ones, others) = (k + 1.0, n - k + 1.0);
    let log = ln_ratio(simd, p * others, fma(-p, ones, ones), fma(p, n + 2.0, -ones));
    fma(k + 0.5, log, -stirling_errors(simd, ones, others))
}

fn reject_binomial(attempt: &mut Attempt, rng: &mut Rng) {
    let Attempt { arguments: [trials, probabilities], len, work: [levels, ..], draws, .. } =
        attempt;
    let count = len.div_ceil(LANES);
    rng.fill_fresh_uniform(&mut draws[..count * LANES]);
    rng.fill_fresh_uniform(&mut levels[..count * LANES]);
    // Short loops and not one long one, so that the CPU can overlap their iterations.
    vectorised!(|simd| {
        for v in 0..count {
            let (n, p) = (trials.load(simd, v), rarer(probabilities.load(simd, v)));
            let sd = (n * p * (-p + 1.0)).sqrt();
            let b = fma(sd, 2.53, 1.15);
            let a = fma(b, 0.0248, fma(p, 0.01, -0.0873));
            let hat = Hat { a, b, c: fma(n, p, 0.5), area: fma(b, 2.83, 5.1) * sd, per: b };
            let (k, level) = hat.propose(simd, draws.load(simd, v), levels.load(simd, v));
            draws.store(v, k);
            levels.store(v, level);
        }
        // With the mode m, ln f(k)/f(m) = part(k) − part(m) + (n + 1) ln((n − m + 1)/(n − k + 1)).
        for v in 0..count {
            let (n, p) = (trials.load(simd, v), rarer(probabilities.load(simd, v)));
            let (k, mode) = (draws.load(simd, v), ((n + 1.0) * p).floor());
            let log = ln_ratio(simd, n - mode + 1.0, n - k + 1.0, k - mode);
            let level = levels.load(simd, v) + binomial_part(simd, mode, n, p);
            levels.store(v, fma(-(n + 1.0), log, level));
        }
        for v in 0..count {
            let (n, p, k) =
                (trials.load(simd, v), probabilities.load(simd, v), draws.load(simd, v));
            let accepted = levels.load(simd, v).simd_le(binomial_part(simd, k, n, rarer(p)));
            draws.store(v, or_nan(accepted, successes(k, n, p)));
        }
    });
}

fn reject_poisson(attempt: &mut Attempt, rng: &mut Rng) {
    let Attempt { arguments: [rates, _], len, work: [levels, ..], draws, .. } = attempt;
    let count = len.div_ceil(LANES);
    rng.fill_fresh_uniform(&mut draws[..count * LANES]);
    rng.fill_fresh_uniform(&mut levels[..count * LANES]);
    vectorised!(|simd| {
        for v in 0..count {
            let rate = rates.load(simd, v);
            let sd = rate.sqrt();
            let b = fma(sd, 2.53, 0.931);
            let (a, per) = (fma(b, 0.02483, -0.059), b - 3.4);
            let area = fma(per, 1.1239, 1.1328) * sd * TAU.sqrt();
            let hat = Hat { a, b, c: rate + 0.43, area, per };
            let (k, level) = hat.propose(simd, draws.load(simd, v), levels.load(simd, v));
            draws.store(v, k);
            levels.store(v, level);
        }
        // ln(f(k) √(2πλ)) = (k + ½) ln(λ/(k + 1)) + k + 1 − λ − δ(k + 1).
        for v in 0..count {
            let (rate, k) = (rates.load(simd, v), draws.load(simd, v));
            let gap = rate - (k + 1.0);
            let error = stirling_error(simd, splat(simd, 1.0) / (k + 1.0));
            let log = fma(k + 0.5, ln_ratio(simd, rate, k + 1.0, gap), -gap) - error;
            draws.store(v, or_nan(k.simd_ge(0.0) & levels.load(simd, v).simd_le(log), k));
        }
    });
}
