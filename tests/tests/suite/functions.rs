//! The vector functions of `moesmc::math` against libm's, at every SIMD level.

use crate::kernels::{EDGES, applied, assert_ulps};
use crate::support::assert_close;
use moesmc::{Rng, math};

/// Numbers of either sign, spread evenly in their logs from e^`low` to e^`high`, and the edges.
fn spread(low: f64, high: f64, seed: u64) -> Vec<f64> {
    let mut rng = Rng::new(seed);
    let draw = |_| (low + (high - low) * rng.uniform()).exp().copysign(rng.normal());
    (0..20_001).map(draw).chain(EDGES).chain([f64::NAN]).collect()
}

fn near_and_far() -> Vec<f64> {
    [spread(-4.0, 4.0, 1), spread(-745.0, 709.0, 2), spread(0.0, 25.0, 3)].concat()
}

#[test]
fn exponentials_and_logs_near_zero_keep_their_digits() {
    assert_ulps(math::exp_m1, libm::expm1, &near_and_far(), 2);
    assert_ulps(math::ln_1p, libm::log1p, &near_and_far(), 2);
    assert_ulps(math::tanh, libm::tanh, &near_and_far(), 4);
}

#[test]
fn trigonometry_holds_at_any_angle() {
    let quarters = (1..2000).map(|k| f64::from(k) * std::f64::consts::FRAC_PI_2);
    let angles: Vec<f64> = near_and_far().into_iter().chain(quarters).collect();
    assert_ulps(math::sin, libm::sin, &angles, 2);
    assert_ulps(math::cos, libm::cos, &angles, 2);
    assert_ulps(math::tan, libm::tan, &angles, 4);
    assert_ulps(math::atan, libm::atan, &angles, 4);
    let near_one = spread(-36.0, 0.0, 4).into_iter().map(|x| 1f64.copysign(x) - x);
    let sines: Vec<f64> = angles.into_iter().chain(near_one).collect();
    assert_ulps(math::asin, libm::asin, &sines, 4);
    assert_ulps(math::acos, libm::acos, &sines, 4);
}

/// Holds a function of two arguments to its twin, on random pairs and on every pair of edges.
#[track_caller]
fn assert_pairs(
    kernel: fn(&mut [f64], &[f64]),
    twin: fn(f64, f64) -> f64,
    random: [Vec<f64>; 2],
    most_ulps: fn(f64) -> f64,
) {
    let edges = EDGES.iter().flat_map(|&a| EDGES.map(|b| (a, b)));
    let [first, second] = random;
    let (a, b): (Vec<f64>, Vec<f64>) = first.into_iter().zip(second).chain(edges).unzip();
    for (index, found) in applied(|values| kernel(values, &b), &a).into_iter().enumerate() {
        let (a, b) = (a[index], b[index]);
        let ulps = found.to_bits().abs_diff(twin(a, b).to_bits()) as f64;
        assert!(
            (found.is_nan() && twin(a, b).is_nan()) || ulps <= most_ulps(b),
            "{a:e}, {b:e}: {ulps}"
        );
    }
}

#[test]
fn angles_and_powers_hold_for_any_pair() {
    for (low, high) in [(-3.0, 3.0), (-700.0, 700.0)] {
        assert_pairs(math::atan2, libm::atan2, [5, 6].map(|seed| spread(low, high, seed)), |_| 4.0);
        let pairs = [spread(low, high, 7), spread(-5.0, 8.0, 8)];
        assert_pairs(math::pow, libm::pow, pairs, |y| 2.0 + 0.1 * (y.abs() - 20.0).clamp(0.0, 1e4));
    }
    let mut whole = [2.0, 10.0, -3.0, 0.0, 1.0, 5.0];
    math::pow(&mut whole, &[52.0, 15.0, 3.0, 0.97, f64::NAN]);
    assert_eq!(
        format!("{whole:?}"),
        "[4503599627370496.0, 1000000000000000.0, -27.0, 0.0, NaN, NaN]"
    );
}

#[test]
fn ln_gamma_holds_on_both_sides_of_its_shift() {
    let inputs: Vec<f64> = near_and_far().into_iter().chain((1..30).map(f64::from)).collect();
    for (&x, found) in
        inputs.iter().zip(applied(math::ln_gamma, &inputs)).filter(|it| !it.0.is_nan())
    {
        assert_close(found, libm::lgamma(x), 1e-14 * libm::lgamma(x).abs().clamp(1.0, f64::MAX));
    }
    assert_eq!(applied(math::ln_gamma, &[1.0, 2.0]), [0.0; 2]);
}

#[test]
fn the_normal_quantile_inverts_the_distribution_function() {
    for z in (-370..=0).map(|tenths| f64::from(tenths) / 10.0) {
        let p = 0.5 * libm::erfc(-z / 2f64.sqrt());
        assert_close(moesmc_core::special::normal_quantile(p), z, 1e-13);
    }
}
