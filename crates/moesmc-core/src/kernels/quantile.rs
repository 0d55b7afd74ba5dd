//! The inverse of the normal distribution function.
//!
//! With w = −ln 4u(1 − u), the ratio Φ⁻¹(u)/(2u − 1) is smooth in w near the centre and in √w in
//! the tails (Giles). The coefficients are our own Chebyshev fits, made in 40-digit arithmetic.

use super::elementary::{ln_normal, polynomial};
use crate::simd::{Vector, fma};
use fearless_simd::{Simd, prelude::*};

/// The w at which the tails start. They hold one draw in a thousand.
const TAILS_FROM: f64 = 6.25;
/// The middle and the half width of the range of √w in the tails.
const TAIL_MIDDLE: f64 = 4.25;
const TAIL_REACH: f64 = 1.75;
/// The least distance from 0 and from 1, as for a uniform draw.
const EDGE: f64 = f64::EPSILON / 2.0;

/// The ratio in the centre and in the tails, each with its range mapped to [−1, 1].
const CENTRE: [f64; 22] = [
    2.338620710026593,
    1.0613592459410597,
    -0.08332909352801021,
    -0.03196751615874024,
    0.02518482680746776,
    -0.005851046099389461,
    -0.0017984444602868724,
    0.0017429977288879344,
    -0.00037390904152095363,
    -0.00016530515851856636,
    0.00013204101216644993,
    -2.1255309877934553e-05,
    -1.59186445287315e-05,
    1.0091920480019182e-05,
    -9.710028471551783e-07,
    -1.5139881196655746e-06,
    7.697680005755421e-07,
    4.658821085673167e-09,
    -1.4723251242036234e-07,
    4.1167943057388236e-08,
    1.2185116279979637e-08,
    -6.128408648041057e-09,
];
const TAILS: [f64; 24] = [
    5.7872778660122925,
    2.499568710211433,
    0.003086940836642442,
    -0.004607411703053735,
    0.002814263987417035,
    -0.0014952856785530998,
    0.0008928489471524207,
    -0.0007249135346049587,
    0.0007223351990876191,
    -0.000698994799427234,
    0.0005682026096043516,
    -0.00034390091050160495,
    0.00010716078441104317,
    5.3630127250177816e-05,
    -0.00010391469858925693,
    8.090277920018603e-05,
    -3.907133193737463e-05,
    1.1950654054045666e-06,
    2.0474597308377002e-05,
    -1.580863223458559e-05,
    1.0674320404209192e-06,
    3.4368945230535306e-06,
    -1.045895018785819e-06,
    -4.5802723293438105e-08,
];

#[inline(always)]
fn quantile<S: Simd>(simd: S, u: Vector<S>) -> Vector<S> {
    let u = u.max(EDGE).min(1.0 - EDGE);
    let w = -ln_normal(simd, u * (-u + 1.0) * 4.0);
    let mut ratio = polynomial(simd, fma(w, 2.0 / TAILS_FROM, -1.0), &CENTRE);
    let is_tail = w.simd_gt(TAILS_FROM);
    if is_tail.any_true() {
        let place = (w.sqrt() - TAIL_MIDDLE) * (1.0 / TAIL_REACH);
        ratio = is_tail.select(polynomial(simd, place, &TAILS), ratio);
    }
    ratio * fma(u, 2.0, -1.0)
}

/// Replaces each u by Φ⁻¹(u), to 2·10⁻¹³ and with the same bits on every CPU. It is held within
/// 8.3.
pub fn normal_quantile(values: &mut [f64]) {
    map_in_place!(values, quantile);
}
