//! The relatives of exp and ln: expm1, log1p, tanh, powers, and the log of a ratio.

use super::elementary::{EXP, LN_2_TAIL, MANTISSA_BITS, ONE_BITS, ROUNDER};
use super::elementary::{exp_any, ln_normal, polynomial};
use crate::simd::{Vector, fma, is_positive_normal, or_nan, splat};
use fearless_simd::{Simd, prelude::*, u64x8};
use std::f64::consts::{FRAC_1_SQRT_2, LN_2, LOG2_E};

/// (2 atanh s − 2s)/s³ in s², for |s| ≤ 0.2: a Chebyshev fit, made in 50-digit arithmetic.
const ATANH: [f64; 9] = [
    0.6666666666666666,
    0.3999999999999991,
    0.28571428571491464,
    0.22222222206196152,
    0.1818182022475363,
    0.15384469388976346,
    0.13339441612336891,
    0.11616729330121381,
    0.12428337728705485,
];
/// Below minus this, eˣ − 1 rounds to −1. Above it, tanh(x/2) rounds to 1.
const SATURATED: f64 = 40.0;
/// Up to this size, eˣ is a normal number.
const NORMAL_EXPONENT: f64 = 700.0;
/// The exponent's bias in a double.
const BIAS: u64 = 1023;
/// [`ln_ratio`] takes arguments between this and its inverse, so that no step overflows.
pub(crate) const LEAST_OF_RATIO: f64 = 1e-150;

/// eˣ − 1 = 2ᵏ (eʳ − 1) + (2ᵏ − 1).
#[inline(always)]
fn exp_m1_vector<S: Simd>(simd: S, x: Vector<S>) -> Vector<S> {
    let bounded = x.simd_lt(-SATURATED).select(splat(simd, -SATURATED), x);
    let rounded = fma(bounded, LOG2_E, ROUNDER);
    let k = rounded - ROUNDER;
    let r = fma(k, -LN_2_TAIL, fma(k, -LN_2, bounded));
    let reduced = fma(polynomial(simd, r, &EXP), r * r, r);
    let scale: Vector<S> = ((rounded.bitcast::<u64x8<S>>() << 52) + ONE_BITS).bitcast();
    or_nan(x.simd_lt(NORMAL_EXPONENT), fma(scale, reduced, scale - 1.0).copysign(x))
}

/// ln(1 + x), as the log of the rounded sum plus what the rounding took from it.
#[inline(always)]
pub(crate) fn ln_1p_vector<S: Simd>(simd: S, x: Vector<S>) -> Vector<S> {
    let sum = x + 1.0;
    let value = ln_normal(simd, sum) + (x - (sum - 1.0)) / sum;
    or_nan(is_positive_normal(sum), value.copysign(x))
}

#[inline(always)]
fn tanh_vector<S: Simd>(simd: S, x: Vector<S>) -> Vector<S> {
    let twice = x.abs() * 2.0;
    let rise = exp_m1_vector(simd, twice.simd_gt(SATURATED).select(splat(simd, SATURATED), twice));
    (rise / (rise + 2.0)).copysign(x)
}

/// A biased exponent as a number, without its bias.
#[inline(always)]
fn unbiased<S: Simd>(exponent: u64x8<S>) -> Vector<S> {
    (exponent | ROUNDER.to_bits()).bitcast::<Vector<S>>() - (ROUNDER + BIAS as f64)
}

/// ln(a/b) in one division, given a − b. It keeps its digits however close a is to b.
#[inline(always)]
pub(crate) fn ln_ratio<S: Simd>(
    simd: S,
    a: Vector<S>,
    b: Vector<S>,
    difference: Vector<S>,
) -> Vector<S> {
    // The bits of a double are nearly its log, so theirs give k with a/b = 2ᵏ to within 1.5.
    let (a_bits, b_bits) = (a.bitcast::<u64x8<S>>(), b.bitcast::<u64x8<S>>());
    let exponent = (a_bits - b_bits + (ONE_BITS + (1 << 51))) >> 52;
    let scaled: Vector<S> = (b_bits + (exponent << 52) - ONE_BITS).bitcast();
    let k = unbiased(exponent);
    let s = k.simd_eq(0.0).select(difference, a - scaled) / (a + scaled);
    let square = s * s;
    fma(k, LN_2, s * fma(polynomial(simd, square, &ATANH), square, 2.0))
}

/// ln x for a positive, normal x, as a sum of two doubles.
#[inline(always)]
fn ln_extended<S: Simd>(simd: S, x: Vector<S>) -> (Vector<S>, Vector<S>) {
    // x = 2ᵏ (1 + f), and ln(1 + f) = 2 atanh s with s = f/(2 + f).
    let moved = x.bitcast::<u64x8<S>>() + (ONE_BITS - FRAC_1_SQRT_2.to_bits());
    let k = unbiased(moved >> 52);
    let f = ((moved & MANTISSA_BITS) + FRAC_1_SQRT_2.to_bits()).bitcast::<Vector<S>>() - 1.0;
    let inverse = splat(simd, 1.0) / (f + 2.0);
    let s = f * inverse;
    let s_tail = fma(-s, f, fma(s, -2.0, f)) * inverse;
    let square = s * s;
    let series = fma(polynomial(simd, square, &ATANH) * square, s, s_tail * fma(square, 2.0, 2.0));

    let whole = k * LN_2;
    let head = whole + s * 2.0;
    let tail = ((whole - head) + s * 2.0) + fma(k, LN_2_TAIL, fma(k, LN_2, -whole)) + series;
    let high = head + tail;
    (high, (head - high) + tail)
}

/// xʸ. Whole powers of whole numbers are left to libm, which makes them exact.
#[inline(always)]
fn power_vector<S: Simd>(simd: S, x: Vector<S>, y: Vector<S>) -> Vector<S> {
    let (log, log_tail) = ln_extended(simd, x);
    let exponent = y * log;
    let tail = fma(y, log_tail, fma(y, log, -exponent));
    let rough = exp_any(simd, exponent);
    let are_whole = x.floor().simd_eq(x) & y.floor().simd_eq(y);
    let known = is_positive_normal(x) & exponent.abs().simd_lt(NORMAL_EXPONENT) & !are_whole;
    let vanishes = x.to_bits().simd_eq(0) & y.simd_gt(0.0);
    vanishes.select(splat(simd, 0.0), or_nan(known, fma(rough, tail, rough)))
}

/// Replaces each x by eˣ − 1, within 2 ulps, with the same bits on every CPU.
pub fn exp_m1(values: &mut [f64]) {
    map_in_place!(values, exp_m1_vector, libm::expm1);
}

/// Replaces each x by ln(1 + x), within 2 ulps, with the same bits on every CPU.
pub fn ln_1p(values: &mut [f64]) {
    map_in_place!(values, ln_1p_vector, libm::log1p);
}

/// Replaces each value by its hyperbolic tangent, within 4 ulps, with the same bits on every CPU.
pub fn tanh(values: &mut [f64]) {
    map_in_place!(values, tanh_vector);
}

/// Raises each value to its exponent, with the same bits on every CPU. NaN in either gives NaN, and
/// so does a missing exponent.
///
/// It is within 2 ulps for an exponent up to 20 in size, and 0.1 ulps more for each further unit.
pub fn pow(values: &mut [f64], exponents: &[f64]) {
    let scalar = |x: f64, y: f64| if x.is_nan() || y.is_nan() { f64::NAN } else { libm::pow(x, y) };
    zip_in_place!(values, exponents, power_vector, scalar);
}
