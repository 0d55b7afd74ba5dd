//! Every vector kernel against its plain twin, and the same bits at each SIMD level.

use crate::support::assert_close;
use moesmc::ndarray_rand::rand::{RngCore, SeedableRng};
use moesmc_core::kernels::elementary::{exp, ln, ln_inline, ln_normal_cdf, normal_pair};
use moesmc_core::kernels::linear::{affine, first_invalid, gram};
use moesmc_core::kernels::scan::{cumulate, cumulate_logs, grid_counts, running_max};
use moesmc_core::kernels::weights::{Summary, WeightSums, defended_ratio};
use moesmc_core::linalg::{lower_entries, triangle};
use moesmc_core::simd::at_each_level;
use moesmc_core::{BLOCK, Rng, Strip};
use rand_xoshiro::{SplitMix64, Xoshiro256PlusPlus};
use std::fmt::Debug;

pub const LENGTHS: [usize; 6] = [1, 7, 16, 17, 100, 256];

/// The result of `work`, which must be the same at every level.
#[track_caller]
pub fn at_every_level<T: Debug>(work: impl FnMut() -> T) -> T {
    let mut results = at_each_level(work);
    let (_, widest) = results.pop().unwrap();
    // Debug text tells every two doubles apart, but for the payloads of NaN.
    let expected = format!("{widest:?}");
    results
        .iter()
        .for_each(|(level, result)| assert!(format!("{result:?}") == expected, "{level} differs"));
    widest
}

pub fn random_strips(count: usize, seed: u64) -> Vec<Strip> {
    let (mut rng, mut rows) = (Rng::new(seed), vec![Strip::ZERO; count]);
    rows.iter_mut().for_each(|row| rng.fill_normal(&mut row[..]));
    rows
}

pub fn applied(kernel: impl Fn(&mut [f64]), inputs: &[f64]) -> Vec<f64> {
    at_every_level(|| {
        let mut values = inputs.to_vec();
        kernel(&mut values);
        values
    })
}

#[track_caller]
pub fn assert_ulps(kernel: fn(&mut [f64]), twin: fn(f64) -> f64, inputs: &[f64], most: u64) {
    for (&x, y) in inputs.iter().zip(applied(kernel, inputs)) {
        assert!(
            (y.is_nan() && twin(x).is_nan()) || y.to_bits().abs_diff(twin(x).to_bits()) <= most,
            "at {x:e}: {y:e} and {:e}",
            twin(x)
        );
    }
}

pub const EDGES: [f64; 9] =
    [0.0, -0.0, 1.0, -1.0, f64::MAX, f64::MIN_POSITIVE, 5e-324, f64::INFINITY, f64::NEG_INFINITY];

#[test]
fn exp_is_within_one_ulp_through_underflow_and_overflow() {
    let mut rng = Rng::new(1);
    let mut inputs: Vec<f64> =
        (0..200_003).map(|k| (rng.uniform() - 0.5) * [1500.0, 40.0, 2.0, 1e-6][k % 4]).collect();
    inputs.extend(EDGES.into_iter().chain([f64::NAN, 709.78, 709.79, -745.13, -745.14, -708.4]));
    assert_ulps(exp, f64::exp, &inputs, 1);
}

#[test]
fn ln_is_within_two_ulps_from_subnormals_to_the_largest_double() {
    let mut rng = Rng::new(2);
    let mut draw = |k: usize| match k % 4 {
        0 => f64::from_bits(rng.next_u64() >> 1),
        1 => f64::from_bits(rng.next_u64() >> 12),
        2 => 1.0 + (rng.uniform() - 0.5) * 1e-5,
        _ => 2.0 * rng.uniform(),
    };
    let inputs: Vec<f64> = (0..200_003).map(&mut draw).chain(EDGES).collect();
    assert_ulps(ln, f64::ln, &inputs, 2);
    assert_ulps(|values| values.iter_mut().for_each(|x| *x = ln_inline(*x)), f64::ln, &inputs, 2);
}

#[test]
fn the_normal_distribution_function_matches_forty_digit_values_and_erfc() {
    let known = [
        (-1e4, -50000010.12927891f64),
        (-40.0, -804.6084420137538),
        (-8.5, -39.19739642821767),
        (-3.0, -6.607726221510349),
        (-0.7, -1.4189677615315315),
        (0.0, -std::f64::consts::LN_2),
        (0.4, -0.42247637022777607),
        (2.0, -0.02301290932896349),
        (6.0, -9.865876455243758e-10),
    ];
    for ((_, expected), value) in
        known.iter().zip(applied(ln_normal_cdf, &known.map(|pair| pair.0)))
    {
        assert_close(value, *expected, 1e-15 * expected.abs().max(1.0));
    }
    let inputs: Vec<f64> = (-3000..1000).map(|k| f64::from(k) / 100.0).collect();
    for (z, value) in inputs.iter().zip(applied(ln_normal_cdf, &inputs)) {
        assert_close(
            value,
            (0.5 * libm::erfc(-z / 2f64.sqrt())).ln(),
            2e-15 * value.abs().max(1.0),
        );
    }
    assert_eq!(
        format!("{:?}", applied(ln_normal_cdf, &[f64::NEG_INFINITY, f64::INFINITY, f64::NAN])),
        "[-inf, 0.0, NaN]"
    );
}

#[test]
fn each_lane_is_the_reference_xoshiro() {
    let words = at_every_level(|| {
        let mut rng = Rng::new(77);
        (0..800).map(|_| rng.next_u64()).collect::<Vec<u64>>()
    });
    let mut seeder = SplitMix64::seed_from_u64(77);
    let mut lanes: Vec<Xoshiro256PlusPlus> =
        (0..8).map(|_| Xoshiro256PlusPlus::from_rng(&mut seeder)).collect();
    assert_eq!(words, (0..800).map(|k| lanes[k % 8].next_u64()).collect::<Vec<u64>>());
}

#[test]
fn uniforms_in_bulk_are_those_drawn_one_at_a_time() {
    let bulk = at_every_level(|| {
        let mut values = vec![0.0; 131];
        Rng::new(3).fill_uniform(&mut values);
        values
    });
    let mut rng = Rng::new(3);
    assert_eq!(bulk, (0..131).map(|_| rng.uniform()).collect::<Vec<f64>>());
}

#[test]
fn normals_are_box_muller_to_four_ulps_of_the_radius_and_reach_past_eight_sd() {
    let unit = |word: u64| ((word >> 12) as f64 + 0.5) * f64::EPSILON;
    let mut rng = Rng::new(4);
    let words: Vec<(u64, u64)> = (0..20_000)
        .map(|k| (rng.next_u64() >> (k % 64), rng.next_u64()))
        .chain([(u64::MAX, 0), (0, u64::MAX)])
        .collect();
    let pairs = at_every_level(|| {
        words.iter().map(|&(radial, angular)| normal_pair(radial, angular)).collect::<Vec<_>>()
    });
    for (&(radial, angular), pair) in words.iter().zip(pairs) {
        let (radius, (sine, cosine)) = (
            (-2.0 * unit(radial).ln()).sqrt(),
            ((unit(angular) - 0.5) * std::f64::consts::FRAC_PI_2).sin_cos(),
        );
        let cosine = if angular & 1 == 1 { -cosine } else { cosine };
        let expected = if angular & 2 == 0 { (sine, cosine) } else { (cosine, sine) };
        assert_close(pair.0, radius * expected.0, 4.0 * f64::EPSILON * radius);
        assert_close(pair.1, radius * expected.1, 4.0 * f64::EPSILON * radius);
    }
    assert_close(normal_pair(0, 1 << 63).1, 8.5717, 1e-4);
}

#[test]
fn normals_fill_every_bin_out_to_five_sd_in_the_right_proportion() {
    const DRAWS: usize = 1 << 26;
    let (mut rng, mut block, mut counts, mut products) =
        (Rng::new(5), [0.0; 4096], [0u32; 22], 0.0);
    for _ in 0..DRAWS / block.len() {
        rng.fill_normal(&mut block);
        block.iter().for_each(|z| counts[((2.0 * z + 11.0) as usize).min(21)] += 1);
        // Lanes eight apart share a radius.
        products +=
            block.iter().zip(&block[8..]).map(|(a, b)| (a * a - 1.0) * (b * b - 1.0)).sum::<f64>();
    }
    let below = |bin: usize| {
        if bin == 0 {
            0.0
        } else if bin == 22 {
            1.0
        } else {
            0.5 * libm::erfc((5.5 - 0.5 * bin as f64) / 2f64.sqrt())
        }
    };
    for (bin, count) in counts.into_iter().enumerate() {
        let expected = DRAWS as f64 * (below(bin + 1) - below(bin));
        assert_close(count.into(), expected, 4.5 * expected.sqrt());
    }
    assert_close(products, 0.0, 4.5 * 2.0 * (DRAWS as f64).sqrt());
}

#[test]
fn affine_maps_and_sums_of_products_match_plain_loops() {
    let (rows, coefficients) = (random_strips(10, 6), [0.5, -2.0, 3.0]);
    for len in LENGTHS {
        let mut weights = rows[9];
        weights.pad(len, 0.0);
        let (mapped, sums) = at_every_level(|| {
            let (mut out, mut sums) = (Strip::ZERO, vec![0.0; triangle(9)]);
            affine(1.5, &coefficients, &rows, len, &mut out);
            gram(&weights, &rows[..9], len, &mut sums);
            (out, sums)
        });
        (0..len).for_each(|i| {
            assert_close(
                mapped[i],
                1.5 + (0..3).map(|k| coefficients[k] * rows[k][i]).sum::<f64>(),
                1e-14,
            )
        });
        for ((a, b), sum) in lower_entries(9).zip(sums) {
            assert_close(sum, (0..len).map(|i| weights[i] * rows[a][i] * rows[b][i]).sum(), 1e-12);
        }
    }
}

#[test]
fn the_first_invalid_value_is_found_and_padding_is_not() {
    let mut row = Strip::ONE;
    (row[3], row[40], row[90]) = (f64::NEG_INFINITY, f64::NAN, f64::INFINITY);
    let found = at_every_level(|| {
        [(256, f64::MIN), (256, f64::NEG_INFINITY), (39, f64::NEG_INFINITY)]
            .map(|(len, lowest)| first_invalid(&row, len, lowest))
    });
    assert_eq!(found, [Some(3), Some(40), None]);
}

#[test]
fn weight_sums_and_moments_match_plain_loops_across_blocks() {
    for len in LENGTHS {
        let mut rows = random_strips(4, 7);
        rows[0].iter_mut().for_each(|log| *log = 3.0 * *log - 700.0);
        rows[1].iter_mut().for_each(|log| *log = 30.0 * *log - 760.0);
        rows[..2].iter_mut().for_each(|row| row.pad(len, f64::NEG_INFINITY));
        let Summary { weights, moments } = at_every_level(|| {
            let mut summary = Summary::empty(1);
            (0..2).for_each(|k| {
                _ = summary.add_block(
                    &rows[k + 2..],
                    &rows[k],
                    len,
                    &mut Strip::default(),
                    &[&rows[0]],
                )
            });
            summary
        });
        let points: Vec<(f64, f64)> = (0..2 * len)
            .map(|i| ((rows[i / len][i % len] + 700.0).exp(), rows[2 + i / len][i % len]))
            .collect();
        let total: f64 = points.iter().map(|point| point.0).sum();
        let mean = |f: &dyn Fn(f64, f64) -> f64| {
            points.iter().map(|&(w, x)| w / total * f(w / total, x)).sum::<f64>()
        };
        assert_close(weights.log_total(), total.ln() - 700.0, 1e-12);
        assert_close(1.0 / weights.ess(), mean(&|w, _| w), 1e-12);
        assert_close(weights.entropy(), mean(&|w, _| -w.ln()), 1e-11);
        assert_close(moments[0].mean, mean(&|_, x| x), 1e-12);
        assert_close(moments[0].variance, mean(&|_, x| (x - moments[0].mean).powi(2)), 1e-12);
    }
}

#[test]
fn weights_are_within_1e_13_down_to_the_negligible() {
    let logs = Strip(std::array::from_fn(|i| -0.9173 * i as f64));
    let mut weights = Strip::ZERO;
    WeightSums::of(&logs, BLOCK, &mut weights);
    for (log, weight) in logs.iter().zip(weights.iter()) {
        assert_close(*weight, if *log < -230.0 { 0.0 } else { log.exp() }, 1e-13 * weight);
    }
}

#[test]
fn the_defended_ratio_matches_its_formula() {
    let mut rows = random_strips(2, 8);
    (rows[0][0], rows[1][1]) = (f64::NEG_INFINITY, -1e300);
    for share in [0.0, 0.03] {
        let ratios = at_every_level(|| {
            let mut ratios = rows[0];
            defended_ratio(&mut ratios, &rows[1], share, BLOCK);
            ratios
        });
        for i in (0..BLOCK).filter(|&i| i != 1 || share > 0.0) {
            assert_close(
                ratios[i],
                rows[0][i] - (share * rows[0][i].exp() + (1.0 - share) * rows[1][i].exp()).ln(),
                1e-12,
            );
        }
    }
}

#[test]
fn scans_match_plain_loops() {
    let mut weights = random_strips(1, 9)[0];
    weights.iter_mut().for_each(|weight| *weight = weight.max(0.0));

    for len in LENGTHS {
        let (sums, counts, maxima) = at_every_level(|| {
            let (mut sums, mut counts) = ([0; BLOCK], [0; BLOCK]);
            cumulate(&weights, 1e5, len, &mut sums);
            grid_counts(&sums, -7.700_001, 1e-5, 60, &mut counts);
            let mut maxima = weights.map(|weight| (1e3 * weight) as u32);
            running_max(&mut maxima);
            (sums, counts, maxima)
        });
        for i in 0..BLOCK {
            assert_eq!(
                sums[i],
                weights[..len.min(i + 1)]
                    .iter()
                    .map(|weight| (1e5 * weight).round() as u32)
                    .sum::<u32>()
            );
            assert_eq!(
                counts[i],
                (f64::from(sums[i]) * 1e-5 - 7.700_001).ceil().clamp(0.0, 60.0) as u32
            );
            assert_eq!(
                maxima[i],
                weights[..=i].iter().map(|weight| (1e3 * weight) as u32).max().unwrap()
            );
        }
    }
}

#[test]
fn cumulating_logs_rounds_each_weight_to_its_nearest_unit() {
    let mut logs = random_strips(1, 10)[0];
    logs.iter_mut().for_each(|log| *log = 4.0 * *log - 50.0);
    logs[9] = f64::NEG_INFINITY;
    let (shift, scale) = (logs.iter().map(|log| log.exp()).sum::<f64>().ln(), 2e9);
    let sums = at_every_level(|| {
        let mut sums = [0; BLOCK];
        cumulate_logs(&logs, shift, scale, BLOCK, &mut sums, &logs);
        sums
    });
    (1..BLOCK).for_each(|i| {
        assert_close(
            (sums[i] - sums[i - 1]).into(),
            scale * (logs[i] - shift).exp(),
            0.5 + 1e-10 * scale,
        )
    });
    assert_eq!(sums[9], sums[8]);
}
