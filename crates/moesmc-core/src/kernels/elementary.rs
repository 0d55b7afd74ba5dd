//! exp, ln, the normal distribution function and the Box-Muller transform.
//!
//! The coefficients are Chebyshev fits, made in 50-digit arithmetic on the ranges stated.

use crate::simd::{Vector, fma, is_positive_normal, splat};
use fearless_simd::{Simd, i64x8, prelude::*, u64x8};
use std::f64::consts::{FRAC_1_SQRT_2, FRAC_PI_2, LN_2, LOG2_E};

/// ln 2 − `LN_2`.
pub(super) const LN_2_TAIL: f64 = 2.319_046_813_846_299_6e-17;
/// Adding 1.5 · 2⁵² rounds to an integer, and leaves it in the low bits.
pub(crate) const ROUNDER: f64 = 6_755_399_441_055_744.0;
pub(super) const ONE_BITS: u64 = 0x3ff0_0000_0000_0000;
pub(super) const MANTISSA_BITS: u64 = (1 << 52) - 1;

/// A weight this far in logs below its block's largest counts as zero in sums.
///
/// It is 10⁻¹⁰⁰, so products of three such weights never reach the slow subnormal range.
pub const NEGLIGIBLE: f64 = -230.0;

/// (eʳ − 1 − r)/r² for |r| ≤ ½ ln 2.
pub(super) const EXP: [f64; 10] = [
    0.5000000000000001,
    0.16666666666666669,
    0.04166666666662413,
    0.008333333333330062,
    0.0013888888917213717,
    0.00019841269863053618,
    2.4801521295954376e-05,
    2.7557268459997064e-06,
    2.7620088445409746e-07,
    2.510038549551032e-08,
];
/// eʳ on the same range, to 5·10⁻¹⁴.
const EXP_WEIGHT: [f64; 10] = [
    1.0,
    1.0,
    0.49999999999797773,
    0.1666666666664829,
    0.0416666668910917,
    0.008333333353729397,
    0.001388882165071769,
    0.00019841208732536384,
    2.4876178959085513e-05,
    2.762511557828763e-06,
];
/// eʳ on the same range, to 10⁻¹⁰.
const EXP_ROUGH: [f64; 8] = [
    0.9999999999595294,
    0.9999999999955055,
    0.5000000107793876,
    0.1666666678638044,
    0.041666218139710595,
    0.008333283518768105,
    0.0013948590286863383,
    0.00019907582591325134,
];
/// eʳ on the same range, to 0.4%.
const EXP_COARSE: [f64; 3] = [1.0, 1.0151, 0.5037];
/// (2 atanh s − 2s)/s³ in s², for |s| ≤ 3 − 2√2.
const LN: [f64; 7] = [
    0.666666666666667,
    0.3999999999989889,
    0.28571428626253836,
    0.22222211089379496,
    0.1818289243253687,
    0.15331611722055008,
    0.14617807153417325,
];
/// (sin θ − θ)/θ³ in θ², for |θ| ≤ π/4.
const SIN: [f64; 6] = [
    -0.16666666666666666,
    0.008333333333330948,
    -0.00019841269836758574,
    2.755731610255244e-06,
    -2.5051131845003624e-08,
    1.5918129294866608e-10,
];
/// (cos θ − 1)/θ² in θ², for |θ| ≤ π/4.
const COS: [f64; 7] = [
    -0.5,
    0.04166666666666664,
    -0.0013888888888880775,
    2.480158729369346e-05,
    -2.7557315566341895e-07,
    2.0875886738047052e-09,
    -1.1367998654022494e-11,
];
/// exp(x²) erfc(x) / 2t in 2t − 1, where t = 4/(4 + x), for x ≥ 0.
const NORMAL_TAIL: [f64; 24] = [
    0.13699945762506138,
    0.12206859113511025,
    0.09665108778315382,
    0.06760672891415449,
    0.04135644848479053,
    0.02175136715498689,
    0.00954768936294755,
    0.003296256667643295,
    0.000764006963678126,
    3.511985702202079e-05,
    -5.688162206065747e-05,
    -2.210159447808379e-05,
    -4.542737269667871e-07,
    2.357577983701382e-06,
    5.865447297602884e-07,
    -1.7793627393013762e-07,
    -1.0545255032419614e-07,
    9.29269035688128e-09,
    1.5313202568865935e-08,
    3.9776523846186586e-11,
    -1.9081925958595472e-09,
    -9.028030746236792e-11,
    1.5070157578718332e-10,
    9.930023106888547e-12,
];

/// Σ cₖ xᵏ, as two chains in x² that run side by side.
#[inline(always)]
pub(crate) fn polynomial<S: Simd, const N: usize>(
    simd: S,
    x: Vector<S>,
    c: &[f64; N],
) -> Vector<S> {
    let square = x * x;
    let (mut upper, mut lower) = (splat(simd, c[N - 1]), splat(simd, c[N - 2]));
    let mut k = N - 2;
    while k >= 2 {
        upper = fma(upper, square, c[k - 1]);
        lower = fma(lower, square, c[k - 2]);
        k -= 2;
    }
    if k == 1 { fma(lower, x, fma(upper, square, c[0])) } else { fma(upper, x, lower) }
}

/// Splits eˣ = 2ᵏ eʳ into eʳ and the bits of k + `ROUNDER`.
#[inline(always)]
fn exp_reduced<S: Simd>(simd: S, x: Vector<S>) -> (Vector<S>, u64x8<S>) {
    let rounded = fma(x, LOG2_E, ROUNDER);
    let k = rounded - ROUNDER;
    let r = fma(k, -LN_2_TAIL, fma(k, -LN_2, x));
    (fma(polynomial(simd, r, &EXP), r * r, r) + 1.0, rounded.bitcast())
}

/// eˣ for x < 700, and 0 when x is below [`NEGLIGIBLE`] or NaN.
///
/// Its relative error is below 10⁻¹³, which a log-weight of a few hundred has already from its own
/// rounding. That shortens the chain of dependent operations, which is what bounds the speed.
#[inline(always)]
pub(crate) fn exp_weight<S: Simd>(simd: S, x: Vector<S>) -> Vector<S> {
    x.simd_ge(NEGLIGIBLE).select(exp_with(simd, x, &EXP_WEIGHT), splat(simd, 0.0))
}

/// eˣ to 10⁻¹⁰ for x ≤ 0, and no less than at [`NEGLIGIBLE`].
#[inline(always)]
pub(crate) fn exp_rough<S: Simd>(simd: S, x: Vector<S>) -> Vector<S> {
    exp_with(simd, x.max(NEGLIGIBLE), &EXP_ROUGH)
}

/// eˣ to 0.4% for x ≤ 0, and no less than at [`NEGLIGIBLE`].
#[inline(always)]
pub(crate) fn exp_coarse<S: Simd>(simd: S, x: Vector<S>) -> Vector<S> {
    exp_with(simd, x.max(NEGLIGIBLE), &EXP_COARSE)
}

#[inline(always)]
fn exp_with<S: Simd, const N: usize>(simd: S, x: Vector<S>, coefficients: &[f64; N]) -> Vector<S> {
    let rounded = fma(x, LOG2_E, ROUNDER);
    let reduced = polynomial(simd, fma(rounded - ROUNDER, -LN_2, x), coefficients);
    (reduced.bitcast::<u64x8<S>>() + (rounded.bitcast::<u64x8<S>>() << 52)).bitcast()
}

#[inline(always)]
pub(crate) fn exp_any<S: Simd>(simd: S, x: Vector<S>) -> Vector<S> {
    if x.abs().simd_lt(700.0).all_true() {
        let (reduced, k) = exp_reduced(simd, x);
        return (reduced.bitcast::<u64x8<S>>() + (k << 52)).bitcast();
    }
    // 2ᵏ in two factors, so that the last product alone underflows or overflows.
    let (reduced, k) = exp_reduced(simd, x.max(-750.0).min(710.0));
    let k = k.bitcast::<i64x8<S>>() - ROUNDER.to_bits() as i64;
    let half = k >> 1;
    let first: Vector<S> = ((half + 1023) << 52).bitcast();
    let second: Vector<S> = ((k - half + 1023) << 52).bitcast();
    x.is_nan().select(x, reduced * first * second)
}

/// ln(x · 2^`shift`) for positive, finite, normal x.
#[inline(always)]
fn ln_scaled<S: Simd>(simd: S, x: Vector<S>, shift: Vector<S>) -> Vector<S> {
    // x = 2ᵏ (1 + f) with 1 + f in [√½, √2).
    let moved = x.bitcast::<u64x8<S>>() + (ONE_BITS - FRAC_1_SQRT_2.to_bits());
    let k = ((moved >> 52) | ROUNDER.to_bits()).bitcast::<Vector<S>>()
        - (splat(simd, ROUNDER + 1023.0) - shift);
    let f = ((moved & MANTISSA_BITS) + FRAC_1_SQRT_2.to_bits()).bitcast::<Vector<S>>() - 1.0;
    // ln(1 + f) = 2 atanh s with s = f/(2 + f), and 2s = f − s f.
    let s = f / (f + 2.0);
    let square = s * s;
    let correction = fma(s, fma(polynomial(simd, square, &LN), square, -f), k * LN_2_TAIL);
    fma(k, LN_2, f + correction)
}

/// ln x for positive, finite, normal x.
#[inline(always)]
pub(crate) fn ln_normal<S: Simd>(simd: S, x: Vector<S>) -> Vector<S> {
    ln_scaled(simd, x, splat(simd, 0.0))
}

#[inline(always)]
pub(crate) fn ln_any<S: Simd>(simd: S, x: Vector<S>) -> Vector<S> {
    if is_positive_normal(x).all_true() {
        return ln_normal(simd, x);
    }
    let subnormal = x.simd_lt(f64::MIN_POSITIVE);
    let shift = subnormal.select(splat(simd, -54.0), splat(simd, 0.0));
    let value = ln_scaled(simd, subnormal.select(x * (1u64 << 54) as f64, x), shift);
    let value = x.simd_eq(f64::INFINITY).select(x, value);
    let value = x.simd_eq(0.0).select(splat(simd, f64::NEG_INFINITY), value);
    x.simd_ge(0.0).select(value, splat(simd, f64::NAN))
}

/// The normal tail beyond |z|, over exp(−z²/2).
#[inline(always)]
fn scaled_tail<S: Simd>(simd: S, z: Vector<S>) -> Vector<S> {
    let t = splat(simd, 4.0) / fma(z.abs(), FRAC_1_SQRT_2, 4.0);
    t * polynomial(simd, fma(t, 2.0, -1.0), &NORMAL_TAIL)
}

#[inline(always)]
fn ln_normal_cdf_any<S: Simd>(simd: S, z: Vector<S>) -> Vector<S> {
    let scaled_tail = scaled_tail(simd, z);
    let (exponent, upper) = (z * z * -0.5, z.simd_gt(0.0));
    let value =
        upper.select(fma(-scaled_tail, exp_any(simd, exponent.max(NEGLIGIBLE)), 1.0), scaled_tail);
    ln_any(simd, value) + upper.select(splat(simd, 0.0), exponent)
}

#[inline(always)]
fn normal_cdf_inside<S: Simd>(simd: S, z: Vector<S>) -> Vector<S> {
    let tail = scaled_tail(simd, z) * exp_any(simd, (z * z * -0.5).max(NEGLIGIBLE));
    let value = z.simd_gt(0.0).select(-tail + 1.0, tail);
    value.max(f64::MIN_POSITIVE).min(1.0 - f64::EPSILON / 2.0)
}

/// The midpoint of one of 2⁵² equal cells of (0, 1), chosen by the top bits.
#[inline(always)]
pub(crate) fn open_unit<S: Simd>(bits: u64x8<S>) -> Vector<S> {
    ((bits >> 12) | ONE_BITS).bitcast::<Vector<S>>() - (1.0 - f64::EPSILON / 2.0)
}

/// The squared radius of a pair of standard normals, from a word.
#[inline(always)]
pub(crate) fn squared_radius<S: Simd>(simd: S, word: u64x8<S>) -> Vector<S> {
    ln_normal(simd, open_unit(word)) * -2.0
}

/// sin θ and cos θ for |θ| ≤ π/4.
#[inline(always)]
pub(super) fn sine_and_cosine<S: Simd>(simd: S, angle: Vector<S>) -> (Vector<S>, Vector<S>) {
    let square = angle * angle;
    let sine = fma(polynomial(simd, square, &SIN), square * angle, angle);
    (sine, fma(polynomial(simd, square, &COS), square, 1.0))
}

/// Two independent standard normals, from their squared radius and another word.
///
/// The angle lies in one quarter turn; two spare bits reflect it into the other three.
#[inline(always)]
pub(crate) fn box_muller<S: Simd>(
    simd: S,
    squared_radius: Vector<S>,
    angular: u64x8<S>,
) -> (Vector<S>, Vector<S>) {
    let radius = squared_radius.sqrt();
    let angle = (open_unit(angular) - 0.5) * FRAC_PI_2;
    let (sine, cosine) = sine_and_cosine(simd, angle);
    let cosine: Vector<S> = (cosine.bitcast::<u64x8<S>>() ^ (angular << 63)).bitcast();
    let swap = (angular & 2).simd_eq(0);
    (radius * swap.select(sine, cosine), radius * swap.select(cosine, sine))
}

/// Replaces each value by its exponential, within 1 ulp, with the same bits on every CPU.
pub fn exp(values: &mut [f64]) {
    map_in_place!(values, exp_any);
}

/// Replaces each value by its natural logarithm, within 2 ulps, with the same bits on every CPU.
pub fn ln(values: &mut [f64]) {
    map_in_place!(values, ln_any);
}

/// Replaces each z by ln Φ(z), the log of the standard normal distribution function, within
/// 10⁻¹⁵ · max(1, |ln Φ|) and with the same bits on every CPU.
pub fn ln_normal_cdf(values: &mut [f64]) {
    map_in_place!(values, ln_normal_cdf_any);
}

/// Replaces each z by Φ(z), held strictly between 0 and 1 as a uniform draw is.
pub fn normal_cdf(values: &mut [f64]) {
    map_in_place!(values, normal_cdf_inside);
}

/// ln x in plain arithmetic, which the compiler can fold when x is a constant.
#[inline(always)]
pub fn ln_inline(x: f64) -> f64 {
    if !(f64::MIN_POSITIVE..=f64::MAX).contains(&x) {
        return libm::log(x);
    }
    let moved = x.to_bits() + (ONE_BITS - FRAC_1_SQRT_2.to_bits());
    let f = f64::from_bits((moved & MANTISSA_BITS) + FRAC_1_SQRT_2.to_bits()) - 1.0;
    let (k, s) = (f64::from((moved >> 52) as i32 - 1023), f / (f + 2.0));
    let series = LN.iter().rev().fold(0.0, |sum, c| (sum + c) * (s * s));
    k * LN_2 + (f + s * (series - f))
}

/// The two normals that the sampler makes from a pair of words, for tests of its tails.
pub fn normal_pair(radial: u64, angular: u64) -> (f64, f64) {
    vectorised!(|simd| {
        let (a, b) = box_muller(
            simd,
            squared_radius(simd, u64x8::splat(simd, radial)),
            u64x8::splat(simd, angular),
        );
        (a[0], b[0])
    })
}
