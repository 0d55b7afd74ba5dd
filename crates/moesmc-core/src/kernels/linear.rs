//! Affine maps and weighted sums of products over strips.

use crate::linalg::triangle;
use crate::simd::{Vector, fma, splat, widened};
use crate::strip::{Strip, padded, vectors};
use fearless_simd::{Simd, prelude::*};

/// The most sums that [`products`] keeps in registers at once.
pub(crate) const PRODUCTS_AT_ONCE: usize = 6;

/// `start` + Σ cₖ stripₖ on vectors 2·`pair` and 2·`pair` + 1.
#[inline(always)]
pub(crate) fn accumulate<S: Simd>(
    simd: S,
    start: [Vector<S>; 2],
    coefficients: &[f64],
    strips: &[Strip],
    pair: usize,
) -> [Vector<S>; 2] {
    let [mut a, mut b] = start;
    for (&coefficient, strip) in coefficients.iter().zip(strips) {
        a = fma(strip.load(simd, 2 * pair), coefficient, a);
        b = fma(strip.load(simd, 2 * pair + 1), coefficient, b);
    }
    [a, b]
}

/// c₀ + Σ cₖ₊₁ stripₖ on a pair of vectors.
#[inline(always)]
pub(crate) fn affine_pair<S: Simd>(
    simd: S,
    coefficients: &[f64],
    strips: &[Strip],
    pair: usize,
) -> [Vector<S>; 2] {
    accumulate(simd, [splat(simd, coefficients[0]); 2], &coefficients[1..], strips, pair)
}

/// `out` ← `constant` + Σ cₖ stripₖ.
pub fn affine(constant: f64, coefficients: &[f64], strips: &[Strip], len: usize, out: &mut Strip) {
    vectorised!(|simd| {
        for pair in 0..vectors(len) / 2 {
            let [a, b] = accumulate(simd, [splat(simd, constant); 2], coefficients, strips, pair);
            out.store(2 * pair, a);
            out.store(2 * pair + 1, b);
        }
    })
}

/// `out`ᵢ ← f(aᵢ) over the padded lanes, in a loop that the compiler vectorises.
#[inline(always)]
pub fn map(out: &mut Strip, a: &Strip, len: usize, f: impl Fn(f64) -> f64) {
    update(out, a, len, |_, a| f(a));
}

/// `out`ᵢ ← f(`out`ᵢ, aᵢ) over the padded lanes.
#[inline(always)]
pub fn update(out: &mut Strip, a: &Strip, len: usize, f: impl Fn(f64, f64) -> f64) {
    widened(
        #[inline(always)]
        || update_lanes(out, a, len, &f),
    );
}

/// `values`ᵢ ← f(`values`ᵢ) over the padded lanes.
#[inline(always)]
pub fn transform(values: &mut Strip, len: usize, f: impl Fn(f64) -> f64) {
    widened(
        #[inline(always)]
        || values[..padded(len)].iter_mut().for_each(|value| *value = f(*value)),
    );
}

/// Separate arguments tell the compiler that the strips do not overlap.
#[inline(always)]
fn update_lanes(out: &mut Strip, a: &Strip, len: usize, f: &impl Fn(f64, f64) -> f64) {
    for i in 0..padded(len) {
        out[i] = f(out[i], a[i]);
    }
}

/// `out`ᵢ ← f(aᵢ, bᵢ) over the padded lanes.
#[inline(always)]
pub fn zip(out: &mut Strip, a: &Strip, b: &Strip, len: usize, f: impl Fn(f64, f64) -> f64) {
    widened(
        #[inline(always)]
        || {
            for i in 0..padded(len) {
                out[i] = f(a[i], b[i]);
            }
        },
    );
}

#[inline(always)]
fn products_of<S: Simd, const K: usize>(
    simd: S,
    a: &Strip,
    b: &Strip,
    strips: &[Strip],
    len: usize,
    sums: &mut [f64],
) {
    let strips = &strips[..K];
    let mut partial = [splat(simd, 0.0); K];
    for v in 0..vectors(len) {
        let weight = a.load(simd, v) * b.load(simd, v);
        for k in 0..K {
            partial[k] = fma(weight, strips[k].load(simd, v), partial[k]);
        }
    }
    for k in 0..K {
        sums[k] += partial[k].reduce_sum();
    }
}

/// `sums`ₖ += Σᵢ aᵢ bᵢ stripₖᵢ.
pub fn products(a: &Strip, b: &Strip, strips: &[Strip], len: usize, sums: &mut [f64]) {
    vectorised!(|simd| {
        for (strips, sums) in strips.chunks(PRODUCTS_AT_ONCE).zip(sums.chunks_mut(PRODUCTS_AT_ONCE))
        {
            match strips.len() {
                1 => products_of::<_, 1>(simd, a, b, strips, len, sums),
                2 => products_of::<_, 2>(simd, a, b, strips, len, sums),
                3 => products_of::<_, 3>(simd, a, b, strips, len, sums),
                4 => products_of::<_, 4>(simd, a, b, strips, len, sums),
                5 => products_of::<_, 5>(simd, a, b, strips, len, sums),
                _ => products_of::<_, PRODUCTS_AT_ONCE>(simd, a, b, strips, len, sums),
            }
        }
    })
}

/// `sums` += Σᵢ wᵢ zᵢ zᵢᵀ, as a packed lower triangle.
pub fn gram(weights: &Strip, strips: &[Strip], len: usize, sums: &mut [f64]) {
    for (a, strip) in strips.iter().enumerate() {
        products(weights, strip, &strips[..=a], len, &mut sums[triangle(a)..]);
    }
}

/// [`gram`] for `joint` strips, of which the first is all ones. It returns Σᵢ wᵢ².
///
/// The first three rows take one pass, since so short a row alone would wait on its own sums.
pub fn joint_gram(weights: &Strip, joint: &[Strip], len: usize, sums: &mut [f64]) -> f64 {
    let [_, first, second, ..] = joint else {
        gram(weights, joint, len, sums);
        return inner(weights, weights, len);
    };
    let squares = vectorised!(|simd| {
        let (mut partial, mut squares) = ([splat(simd, 0.0); triangle(3)], splat(simd, 0.0));
        for v in 0..vectors(len) {
            let (w, a, b) = (weights.load(simd, v), first.load(simd, v), second.load(simd, v));
            let ([s, sa, saa, sb, sab, sbb], wa, wb) = (partial, w * a, w * b);
            partial = [s + w, sa + wa, fma(wa, a, saa), sb + wb, fma(wb, a, sab), fma(wb, b, sbb)];
            squares = fma(w, w, squares);
        }
        for (sum, partial) in sums.iter_mut().zip(partial) {
            *sum += partial.reduce_sum();
        }
        squares.reduce_sum()
    });
    for (a, strip) in joint.iter().enumerate().skip(3) {
        products(weights, strip, &joint[..=a], len, &mut sums[triangle(a)..]);
    }
    squares
}

/// Σᵢ aᵢ bᵢ.
pub fn inner(a: &Strip, b: &Strip, len: usize) -> f64 {
    let mut sum = [0.0];
    products(a, b, &[Strip::ONE], len, &mut sum);
    sum[0]
}

/// The first of `len` values that is NaN or +∞, or that is −∞ unless `lowest` is too.
pub fn first_invalid(strip: &Strip, len: usize, lowest: f64) -> Option<usize> {
    // A sum is NaN or infinite if any term is. If it only overflowed, the search below finds
    // nothing.
    let sum = vectorised!(|simd| {
        let [mut a, mut b] = [splat(simd, 0.0); 2];
        for pair in 0..vectors(len) / 2 {
            (a, b) = (b, a + (strip.load(simd, 2 * pair) + strip.load(simd, 2 * pair + 1)));
        }
        (a + b).reduce_sum()
    });
    let all_valid = (lowest..=f64::MAX).contains(&sum);
    if all_valid {
        None
    } else {
        strip[..len].iter().position(|x| !(lowest..=f64::MAX).contains(x))
    }
}
