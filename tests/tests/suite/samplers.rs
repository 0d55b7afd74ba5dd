//! The vector samplers against their exact laws, on both sides of every switch of method.

use crate::kernels::at_every_level;
use moesmc::{Rng, math};
use rayon::prelude::*;

const DRAWS: usize = 400_000;

/// Asserts by Pearson's χ² that `draws` fall in cells as their `chances` say. Cell k ends at
/// `ends`ₖ, and a further cell has the rest. Thin cells are joined.
#[track_caller]
fn assert_fit(draws: &[f64], ends: &[f64], chances: &[f64], what: &str) {
    let mut counts = vec![0.0; ends.len() + 1];
    for &draw in draws {
        assert!(draw.is_finite(), "{what}");
        counts[ends.partition_point(|&end| end < draw)] += 1.0;
    }
    let rest = 1.0 - chances.iter().sum::<f64>();
    let mut cells: Vec<(f64, f64)> = vec![(0.0, 0.0)];
    for (count, chance) in counts.iter().zip(chances.iter().chain([&rest])) {
        let last = cells.last_mut().unwrap();
        *last = (last.0 + count, last.1 + chance * draws.len() as f64);
        if last.1 >= 30.0 {
            cells.push((0.0, 0.0));
        }
    }
    let thin = cells.pop().unwrap();
    let last = cells.last_mut().unwrap();
    *last = (last.0 + thin.0, last.1 + thin.1);
    let statistic: f64 = cells.iter().map(|(seen, due)| (seen - due).powi(2) / due).sum();
    // Wilson and Hilferty's cube root is nearly normal.
    let freedom = (cells.len() - 1).max(1) as f64;
    let z = ((statistic / freedom).cbrt() - 1.0 + 2.0 / (9.0 * freedom))
        / (2.0 / (9.0 * freedom)).sqrt();
    assert!(z < 4.5, "{what}: χ² = {statistic} on {freedom}");
}

/// Holds counts to the law in which each has `ratio(k)` times the chance of the one before. Where
/// the spread is so wide that the law is normal to 10⁻⁴, it holds them to that.
#[track_caller]
fn assert_counts(draws: &[f64], mean: f64, sd: f64, ratio: impl Fn(f64) -> f64, what: &str) {
    assert!(draws.iter().all(|draw| draw.fract() == 0.0 && *draw >= 0.0), "{what}");
    if sd > 1e4 {
        let odd: Vec<f64> = draws.iter().map(|draw| draw % 2.0).collect();
        assert_fit(&odd, &[0.0], &[0.5], what);
        return assert_normal(draws, mean, sd, what);
    }
    let first = (mean - 9.0 * sd - 9.0).max(0.0).floor();
    let ends: Vec<f64> = (0..(18.0 * sd) as usize + 30).map(|k| first + k as f64).collect();
    let mut chances = vec![1.0];
    ends[1..].iter().for_each(|&k| chances.push(chances.last().unwrap() * ratio(k).max(0.0)));
    let total: f64 = chances.iter().sum();
    assert_fit(
        draws,
        &ends,
        &chances.iter().map(|chance| chance / total).collect::<Vec<_>>(),
        what,
    );
}

#[track_caller]
fn assert_normal(draws: &[f64], mean: f64, sd: f64, what: &str) {
    let scores: Vec<f64> = draws.iter().map(|draw| (draw - mean) / sd).collect();
    let ends: Vec<f64> = (-40..=40).map(|k| f64::from(k) / 10.0).collect();
    assert_cdf(&scores, &ends, |z| 0.5 * libm::erfc(-z / 2f64.sqrt()), what);
}

#[track_caller]
pub fn assert_cdf(draws: &[f64], ends: &[f64], cdf: impl Fn(f64) -> f64, what: &str) {
    let before = |k: usize| if k == 0 { 0.0 } else { cdf(ends[k - 1]) };
    let chances: Vec<f64> = (0..ends.len()).map(|k| cdf(ends[k]) - before(k)).collect();
    assert_fit(draws, ends, &chances, what);
}

/// The draws for each of `cases`: alone, and with its lanes among those of all the others.
fn alone_and_mixed(
    cases: &[[f64; 2]],
    sample: impl Fn(&mut Rng, &[f64], &[f64], &mut [f64]) + Sync,
    check: impl Fn([f64; 2], &[f64]) + Sync,
) {
    let each = DRAWS / 10;
    let [a, b] = [0, 1].map(|k| {
        cases.iter().cycle().take(each * cases.len()).map(|case| case[k]).collect::<Vec<_>>()
    });
    let mut mixed = vec![0.0; a.len()];
    sample(&mut Rng::new(0), &a, &b, &mut mixed);
    cases.par_iter().enumerate().for_each(|(index, &[a, b])| {
        let mut alone = vec![0.0; DRAWS];
        sample(&mut Rng::new(1 + index as u64), &[a], &[b], &mut alone);
        check([a, b], &alone);
        check([a, b], &mixed.iter().copied().skip(index).step_by(cases.len()).collect::<Vec<_>>());
    });
}

#[test]
fn binomial_draws_fit_their_law() {
    let trials = [1.0, 5.0, 71.0, 72.0, 73.0, 200.0, 1e4, 3e9, 1e13, 9e15];
    let mut cases: Vec<[f64; 2]> =
        trials.iter().flat_map(|&n| [0.01, 0.3, 0.5, 0.500001, 0.93].map(|p| [n, p])).collect();
    for mean in [1e-3, 1.35, 10.0, 35.99, 36.01, 120.0] {
        cases.extend([300.0, 1e6, 9e15].map(|n| [n, mean / n]));
        cases.push([1e6, 1.0 - mean / 1e6]);
    }
    alone_and_mixed(&cases, math::binomial, |[n, p], draws| {
        assert!(draws.iter().all(|&draw| draw <= n));
        let ratio = |k: f64| (n - k + 1.0) / k * p / (1.0 - p);
        assert_counts(
            draws,
            n * p,
            (n * p * (1.0 - p)).sqrt(),
            ratio,
            &format!("binomial({n}, {p})"),
        );
    });
}

#[test]
fn poisson_draws_fit_their_law() {
    let rates = [1e-4, 0.3, 1.0, 9.0, 35.99, 36.0, 50.0, 777.7, 1e6, 1e10, 3e15, 8.9e15];
    let sample =
        |rng: &mut Rng, rates: &[f64], _: &[f64], out: &mut [f64]| math::poisson(rng, rates, out);
    alone_and_mixed(&rates.map(|rate| [rate, 0.0]), sample, |[rate, _], draws| {
        assert_counts(draws, rate, rate.sqrt(), |k| rate / k, &format!("poisson({rate})"));
    });
}

/// The gamma distribution function at e^`log`, by its power series.
fn gamma_cdf(shape: f64, log: f64) -> f64 {
    let (mut term, mut sum, mut k) = (1.0, 1.0, 1.0);
    while term > 1e-17 * sum {
        term *= log.exp() / (shape + k);
        (sum, k) = (sum + term, k + 1.0);
    }
    sum * (shape * log - log.exp() - libm::lgamma(shape + 1.0)).exp()
}

#[test]
fn gamma_draws_and_their_logs_fit_their_law() {
    let shapes = [1e-5, 0.03, 0.5, 0.999, 1.0, 1.001, 2.5, 40.0, 1e4, 1e10, 1e18];
    let check = |[shape, _]: [f64; 2], logs: &[f64]| {
        let what = format!("gamma({shape})");
        if shape > 1e9 {
            return assert_normal(logs, shape.ln(), 1.0 / shape.sqrt(), &what);
        }
        let (high, width) =
            ((shape + 5.0 * shape.sqrt() + 3.0).ln(), 9.0 / shape + 9.0 / shape.sqrt());
        let ends: Vec<f64> =
            (0..200).map(|k| high - width * (1.0 - f64::from(k) / 200.0).powi(2)).collect();
        assert_cdf(logs, &ends, |log| gamma_cdf(shape, log), &what);
    };
    let cases = shapes.map(|shape| [shape, 0.0]);
    alone_and_mixed(
        &cases,
        |rng, shapes, _, out| moesmc_core::samplers::ln_of_gamma(rng, shapes, out),
        check,
    );
    // Under the first shape, nearly every draw rounds to zero.
    let logs_of_draws = |rng: &mut Rng, shapes: &[f64], _: &[f64], out: &mut [f64]| {
        math::gamma(rng, shapes, out);
        out.iter_mut().for_each(|draw| *draw = draw.max(f64::MIN_POSITIVE).ln());
    };
    alone_and_mixed(&cases[1..], logs_of_draws, check);
}

#[test]
fn sure_and_impossible_arguments_give_their_value_or_nan() {
    let (mut rng, mut out) = (Rng::new(1), [0.0; 10]);
    let trials = [0.0, 9e15, 9e15, 7.0, -1.0, 2.5, 1e16, 3.0, f64::NAN];
    math::binomial(
        &mut rng,
        &trials,
        &[0.3, 0.0, 1.0, 1.0, 0.5, 0.5, 0.5, 1.1, 0.5, 0.5],
        &mut out,
    );
    assert!(out[..4] == [0.0, 0.0, 9e15, 7.0] && out[4..].iter().all(|draw| draw.is_nan()));
    math::poisson(&mut rng, &[0.0, 1e-300, -1.0, 1e16, f64::INFINITY, f64::NAN], &mut out);
    assert!(out[..2] == [0.0; 2] && out[2..].iter().all(|draw| draw.is_nan()));
    math::gamma(&mut rng, &[1e-300, 1e300, 0.0, -1.0, f64::INFINITY, f64::NAN], &mut out);
    assert!(out[..2] == [0.0, 1e300] && out[2..].iter().all(|draw| draw.is_nan()));
}

#[test]
fn draws_are_the_same_at_every_level_for_any_length() {
    let mut rng = Rng::new(3);
    let sizes: Vec<f64> = (0..700).map(|_| (12.0 * rng.uniform()).exp().floor()).collect();
    let chances: Vec<f64> = (0..700).map(|_| rng.uniform()).collect();
    let shapes: Vec<f64> = sizes.iter().zip(&chances).map(|(n, p)| n * p).collect();
    for len in [1, 7, 8, 17, 64, 255, 256, 700] {
        at_every_level(|| {
            let (mut rng, mut out) = (Rng::new(4), [(); 3].map(|()| vec![0.0; len]));
            math::binomial(&mut rng, &sizes, &chances, &mut out[0]);
            math::poisson(&mut rng, &shapes, &mut out[1]);
            math::gamma(&mut rng, &shapes, &mut out[2]);
            assert!(out.iter().flatten().all(|draw| draw.is_finite()));
            out
        });
    }
}

#[test]
fn von_mises_draws_have_their_law() {
    const CELLS: usize = 60;
    const POINTS: usize = 200;
    for kappa in [0.0, 0.01, 0.39, 0.41, 2.0, 50.0, 1e6, 1e20] {
        let reach = std::f64::consts::PI.min(9.0 / f64::sqrt(kappa));
        let at = |point: f64| reach * (2.0 * point / (CELLS * POINTS) as f64 - 1.0);
        let height =
            |point: usize| (-2.0 * kappa * (0.5 * at(point as f64 + 0.5)).sin().powi(2)).exp();
        let masses: Vec<f64> =
            (0..CELLS).map(|cell| (0..POINTS).map(|k| height(cell * POINTS + k)).sum()).collect();
        let chances: Vec<f64> =
            masses.iter().map(|mass| mass / masses.iter().sum::<f64>()).collect();
        let ends: Vec<f64> = (1..=CELLS).map(|cell| at((cell * POINTS) as f64)).collect();
        let mut draws = vec![0.0; DRAWS];
        math::von_mises(&mut Rng::new(5), &[kappa], &mut draws);
        assert_fit(&draws, &ends, &chances, &format!("von Mises {kappa}"));
    }
    let mut refused = [0.0; 3];
    math::von_mises(&mut Rng::new(5), &[-1.0, f64::INFINITY, f64::NAN], &mut refused);
    assert!(refused.iter().all(|draw| draw.is_nan()));
}

/// The counts that some scripted noise gives. With no trials, the law is Poisson's.
fn from_noise(trials: Option<f64>, parameter: f64, noise: &[f64]) -> Vec<f64> {
    let mut script = Box::<moesmc_core::script::Script>::default();
    script.normals.reset(1)[0][..noise.len()].copy_from_slice(noise);
    script.begin_block(noise.len());
    let (mut rng, mut out) = (Rng::new(0), vec![0.0; noise.len()]);
    *moesmc_core::random::script_of(&mut rng) = Some(script);
    match trials {
        Some(n) => math::binomial(&mut rng, &[n], &[parameter], &mut out),
        None => math::poisson(&mut rng, &[parameter], &mut out),
    }
    out
}

/// Noise just below and just above each step of the distribution function must give the counts on
/// either side of it, so no error of the series can hide between them.
#[test]
fn a_count_is_the_exact_quantile_of_its_noise() {
    const NUDGE: f64 = 1e-7;
    for variance in [0.3, 4.0, 8.9, 9.0, 9.7, 13.0, 25.0, 70.0, 400.0, 3000.0] {
        for p in [0.0, 0.001, 0.07, 0.3, 0.5, 0.6, 0.98] {
            let trials = (p > 0.0).then(|| f64::ceil(variance / (p * (1.0 - p))));
            let mean = trials.map_or(variance, |n| n * p);
            let log_mass = |k: f64| match trials {
                Some(n) => {
                    let ways =
                        libm::lgamma(n + 1.0) - libm::lgamma(k + 1.0) - libm::lgamma(n - k + 1.0);
                    ways + k * p.ln() + (n - k) * f64::ln_1p(-p)
                }
                None => k * mean.ln() - mean - libm::lgamma(k + 1.0),
            };
            let reach = 25.0 * (variance.sqrt() + 1.0);
            let (low, high) = (
                (mean - reach).max(0.0) as u32,
                (mean + reach).min(trials.unwrap_or(f64::MAX)) as u32,
            );
            let masses: Vec<f64> = (low..=high).map(|k| log_mass(k.into()).exp()).collect();
            // A uniform resolves less of the tails than a normal value does.
            let least = if variance < 9.0 { 1e-7 } else { 1e-20 };
            for step in 1..masses.len() {
                let [below, above] =
                    [&masses[..step], &masses[step..]].map(|it| it.iter().sum::<f64>());
                if below.min(above) > least {
                    let edge = moesmc_core::special::normal_quantile(below.min(above))
                        .copysign(below - above);
                    let (found, k) = (
                        from_noise(
                            trials,
                            trials.map_or(mean, |_| p),
                            &[edge - NUDGE, edge + NUDGE],
                        ),
                        f64::from(low) + step as f64,
                    );
                    assert_eq!(found, [k - 1.0, k], "{trials:?} {p} {mean} at {edge}");
                }
            }
        }
    }
}
