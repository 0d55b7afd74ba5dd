//! Affine maps and weighted sums of products over rows.

use crate::linalg::triangle;
use crate::row::{Row, padded, vectors};
use crate::simd::{Vector, fma, splat, widened};
use fearless_simd::{Simd, prelude::*};

/// The most sums that [`products`] keeps in registers at once.
pub(crate) const PRODUCTS_AT_ONCE: usize = 6;

/// `start` + Σ cₖ rowₖ on vectors 2·`pair` and 2·`pair` + 1.
#[inline(always)]
pub(crate) fn accumulate<S: Simd>(
    simd: S,
    start: [Vector<S>; 2],
    coefficients: &[f64],
    rows: &[Row],
    pair: usize,
) -> [Vector<S>; 2] {
    let [mut a, mut b] = start;
    for (&coefficient, row) in coefficients.iter().zip(rows) {
        a = fma(row.load(simd, 2 * pair), coefficient, a);
        b = fma(row.load(simd, 2 * pair + 1), coefficient, b);
    }
    [a, b]
}

/// c₀ + Σ cₖ₊₁ rowₖ on a pair of vectors.
#[inline(always)]
pub(crate) fn affine_pair<S: Simd>(
    simd: S,
    coefficients: &[f64],
    rows: &[Row],
    pair: usize,
) -> [Vector<S>; 2] {
    accumulate(simd, [splat(simd, coefficients[0]); 2], &coefficients[1..], rows, pair)
}

/// `out` ← `constant` + Σ cₖ rowₖ.
pub fn affine(constant: f64, coefficients: &[f64], rows: &[Row], len: usize, out: &mut Row) {
    vectorised!(|simd| {
        for pair in 0..vectors(len) / 2 {
            let [a, b] = accumulate(simd, [splat(simd, constant); 2], coefficients, rows, pair);
            out.store(2 * pair, a);
            out.store(2 * pair + 1, b);
        }
    })
}

/// `out`ᵢ ← f(aᵢ) over the padded lanes, in a loop that the compiler vectorises.
#[inline(always)]
pub fn map(out: &mut Row, a: &Row, len: usize, f: impl Fn(f64) -> f64) {
    update(out, a, len, |_, a| f(a));
}

/// `out`ᵢ ← f(`out`ᵢ, aᵢ) over the padded lanes.
#[inline(always)]
pub fn update(out: &mut Row, a: &Row, len: usize, f: impl Fn(f64, f64) -> f64) {
    widened(
        #[inline(always)]
        || update_lanes(out, a, len, &f),
    );
}

/// Separate arguments tell the compiler that the rows do not overlap.
#[inline(always)]
fn update_lanes(out: &mut Row, a: &Row, len: usize, f: &impl Fn(f64, f64) -> f64) {
    for i in 0..padded(len) {
        out[i] = f(out[i], a[i]);
    }
}

/// `out`ᵢ ← f(aᵢ, bᵢ) over the padded lanes.
#[inline(always)]
pub fn zip(out: &mut Row, a: &Row, b: &Row, len: usize, f: impl Fn(f64, f64) -> f64) {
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
    a: &Row,
    b: &Row,
    rows: &[Row],
    len: usize,
    sums: &mut [f64],
) {
    let rows = &rows[..K];
    let mut partial = [splat(simd, 0.0); K];
    for v in 0..vectors(len) {
        let weight = a.load(simd, v) * b.load(simd, v);
        for k in 0..K {
            partial[k] = fma(weight, rows[k].load(simd, v), partial[k]);
        }
    }
    for k in 0..K {
        sums[k] += partial[k].reduce_sum();
    }
}

/// `sums`ₖ += Σᵢ aᵢ bᵢ rowₖᵢ.
pub fn products(a: &Row, b: &Row, rows: &[Row], len: usize, sums: &mut [f64]) {
    vectorised!(|simd| {
        for (rows, sums) in rows.chunks(PRODUCTS_AT_ONCE).zip(sums.chunks_mut(PRODUCTS_AT_ONCE)) {
            match rows.len() {
                1 => products_of::<_, 1>(simd, a, b, rows, len, sums),
                2 => products_of::<_, 2>(simd, a, b, rows, len, sums),
                3 => products_of::<_, 3>(simd, a, b, rows, len, sums),
                4 => products_of::<_, 4>(simd, a, b, rows, len, sums),
                5 => products_of::<_, 5>(simd, a, b, rows, len, sums),
                _ => products_of::<_, PRODUCTS_AT_ONCE>(simd, a, b, rows, len, sums),
            }
        }
    })
}

/// `sums` += Σᵢ wᵢ zᵢ zᵢᵀ, as a packed lower triangle.
pub fn gram(weights: &Row, rows: &[Row], len: usize, sums: &mut [f64]) {
    for (a, row) in rows.iter().enumerate() {
        products(weights, row, &rows[..=a], len, &mut sums[triangle(a)..]);
    }
}

/// Σᵢ aᵢ bᵢ.
pub fn inner(a: &Row, b: &Row, len: usize) -> f64 {
    let mut sum = [0.0];
    products(a, b, &[Row::ONE], len, &mut sum);
    sum[0]
}

/// The first of `len` values that is NaN or +∞, or that is −∞ unless `lowest` is too.
pub fn first_invalid(row: &Row, len: usize, lowest: f64) -> Option<usize> {
    // A sum is NaN or infinite if any term is. If it only overflowed, the search below finds nothing.
    let sum = vectorised!(|simd| {
        let [mut a, mut b] = [splat(simd, 0.0); 2];
        for pair in 0..vectors(len) / 2 {
            (a, b) = (b, a + (row.load(simd, 2 * pair) + row.load(simd, 2 * pair + 1)));
        }
        (a + b).reduce_sum()
    });
    let all_valid = (lowest..=f64::MAX).contains(&sum);
    if all_valid { None } else { row[..len].iter().position(|x| !(lowest..=f64::MAX).contains(x)) }
}
