//! Sines, tangents and their inverses.

use super::elementary::{ROUNDER, polynomial, sine_and_cosine};
use crate::simd::{Vector, fma, or_nan, splat};
use fearless_simd::{Simd, prelude::*, u64x8};
use std::f64::consts::{FRAC_2_PI, FRAC_PI_2, FRAC_PI_4, SQRT_2};

/// π/2 as a sum of three doubles.
const QUARTER_TURN: [f64; 3] = [FRAC_PI_2, 6.123233995736766e-17, -1.4973849048591698e-33];
/// Larger angles need more digits of π, and are left to libm.
const LARGEST_ANGLE: f64 = 1e9;
/// (atan t − t)/t³ in t², for |t| ≤ tan(π/8): a Chebyshev fit, made in 50-digit arithmetic.
const ATAN: [f64; 11] = [
    -0.3333333333333333,
    0.19999999999995516,
    -0.14285714284665682,
    0.11111111015187018,
    -0.0909090457530649,
    0.07692183125376892,
    -0.06664510525508936,
    0.05858140904866328,
    -0.050854078345894844,
    0.03923044778479309,
    -0.019175404711104935,
];
const TAN_PI_8: f64 = SQRT_2 - 1.0;

/// sin x and cos x, from those of x less its whole quarter turns.
#[inline(always)]
fn turned<S: Simd>(simd: S, x: Vector<S>) -> (Vector<S>, Vector<S>) {
    let rounded = fma(x, FRAC_2_PI, ROUNDER);
    let (quarters, bits) = (rounded - ROUNDER, rounded.bitcast::<u64x8<S>>());
    let mut rest = or_nan(x.abs().simd_lt(LARGEST_ANGLE), x);
    for part in QUARTER_TURN {
        rest = fma(quarters, -part, rest);
    }
    let (sine, cosine) = sine_and_cosine(simd, rest);
    // An odd number of quarters swaps the two, and each half turn changes a sign.
    let even = (bits & 1).simd_eq(0);
    let sine_sign = (bits >> 1) << 63;
    let cosine_sign = ((bits + 1) >> 1) << 63;
    (
        (even.select(sine, cosine).bitcast::<u64x8<S>>() ^ sine_sign).bitcast(),
        (even.select(cosine, sine).bitcast::<u64x8<S>>() ^ cosine_sign).bitcast(),
    )
}

#[inline(always)]
fn sin_vector<S: Simd>(simd: S, x: Vector<S>) -> Vector<S> {
    x.simd_eq(0.0).select(x, turned(simd, x).0)
}

#[inline(always)]
fn cos_vector<S: Simd>(simd: S, x: Vector<S>) -> Vector<S> {
    turned(simd, x).1
}

#[inline(always)]
fn tan_vector<S: Simd>(simd: S, x: Vector<S>) -> Vector<S> {
    let (sine, cosine) = turned(simd, x);
    x.simd_eq(0.0).select(x, sine / cosine)
}

/// The angle of (x, y), as a multiple of π/4 plus or minus the arctangent of a small number.
#[inline(always)]
fn atan2_vector<S: Simd>(simd: S, y: Vector<S>, x: Vector<S>) -> Vector<S> {
    let is_steep = y.abs().simd_gt(x.abs());
    let (short, long) = (is_steep.select(x, y).abs(), is_steep.select(y, x).abs());
    let is_diagonal = short.simd_gt(long * TAN_PI_8);
    let t = is_diagonal.select(short - long, short) / is_diagonal.select(short + long, long);
    let square = t * t;
    let mut angle = fma(polynomial(simd, square, &ATAN), square * t, t);
    let mut eighths = is_diagonal.select(splat(simd, 1.0), splat(simd, 0.0));
    for (mirrored, mirror) in [(is_steep, 2.0), (x.simd_lt(0.0), 4.0)] {
        angle = mirrored.select(-angle, angle);
        eighths = mirrored.select(-eighths + mirror, eighths);
    }
    let total = fma(eighths, FRAC_PI_4, fma(eighths, 0.5 * QUARTER_TURN[1], angle));
    or_nan((short + long).simd_le(f64::MAX), total.copysign(y))
}

#[inline(always)]
fn atan_vector<S: Simd>(simd: S, x: Vector<S>) -> Vector<S> {
    atan2_vector(simd, x, splat(simd, 1.0))
}

/// √(1 − x²).
#[inline(always)]
fn other_side<S: Simd>(x: Vector<S>) -> Vector<S> {
    fma(-x, x, 1.0).sqrt()
}

#[inline(always)]
fn asin_vector<S: Simd>(simd: S, x: Vector<S>) -> Vector<S> {
    atan2_vector(simd, x, other_side(x))
}

#[inline(always)]
fn acos_vector<S: Simd>(simd: S, x: Vector<S>) -> Vector<S> {
    atan2_vector(simd, other_side(x), x)
}

/// Replaces each value by its sine, within 2 ulps, with the same bits on every CPU.
pub fn sin(values: &mut [f64]) {
    map_in_place!(values, sin_vector, libm::sin);
}

/// Replaces each value by its cosine, within 2 ulps, with the same bits on every CPU.
pub fn cos(values: &mut [f64]) {
    map_in_place!(values, cos_vector, libm::cos);
}

/// Replaces each value by its tangent, within 4 ulps, with the same bits on every CPU.
pub fn tan(values: &mut [f64]) {
    map_in_place!(values, tan_vector, libm::tan);
}

/// Replaces each value by its arcsine, within 4 ulps, with the same bits on every CPU.
pub fn asin(values: &mut [f64]) {
    map_in_place!(values, asin_vector);
}

/// Replaces each value by its arccosine, within 4 ulps, with the same bits on every CPU.
pub fn acos(values: &mut [f64]) {
    map_in_place!(values, acos_vector);
}

/// Replaces each value by its arctangent, within 4 ulps, with the same bits on every CPU.
pub fn atan(values: &mut [f64]) {
    map_in_place!(values, atan_vector, libm::atan);
}

/// Replaces each y by the angle of (x, y), within 4 ulps, with the same bits on every CPU. A
/// missing x gives NaN.
pub fn atan2(ys: &mut [f64], xs: &[f64]) {
    zip_in_place!(ys, xs, atan2_vector, libm::atan2);
}
