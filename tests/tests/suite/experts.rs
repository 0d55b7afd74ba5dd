//! The mixture's kernels against plain formulas, and the gate against finite differences.

use crate::kernels::{at_every_level, random_strips};
use crate::support::assert_close;
use moesmc::adapt::{Family, Gaussian, StudentT};
use moesmc_core::experts::{Features, Frame, Mixture, MixtureScratch, Multiplier};
use moesmc_core::learning::{Averages, Statistics, StatisticsScratch, Structure};
use moesmc_core::linalg::{dot, lower_entries, packed, triangle};
use moesmc_core::{BLOCK, Rng, Strip};
use moesmc_tests::assert_mean;
use std::sync::Arc;

fn random_mixture(
    regressors: usize,
    dim: usize,
    experts: usize,
    family: Arc<dyn Family>,
    even_share: f64,
) -> Mixture {
    let mut rng = Rng::new(experts as u64);
    let mut normals = |count: usize| (0..count).map(|_| 0.6 * rng.normal()).collect::<Vec<f64>>();
    let mut expert = |_| {
        let factor = lower_entries(dim)
            .zip(normals(triangle(dim)))
            .map(|((a, b), x)| if a == b { x.exp() } else { x })
            .collect();
        (normals(dim * (regressors + 1)), factor)
    };
    let parameters = (0..experts).map(&mut expert).collect();
    let frames =
        [regressors, dim].map(|dim| Frame { centre: vec![1.0; dim], scale: vec![2.0; dim] });
    Mixture::checked(frames, family, parameters, normals(experts * (regressors + 1)), even_share)
        .unwrap()
}

fn joint_rows(mixture: &Mixture) -> Vec<Strip> {
    [vec![Strip::ONE], random_strips(mixture.regressors() + mixture.dim(), 1)].concat()
}

fn lane(rows: &[Strip], i: usize) -> Vec<f64> {
    rows.iter().map(|row| row[i]).collect()
}

fn softmax(gate: &[f64], z: &[f64], width: usize) -> Vec<f64> {
    let odds: Vec<f64> = gate.chunks(width).map(|row| dot(row, z).exp()).collect();
    odds.iter().map(|odd| odd / odds.iter().sum::<f64>()).collect()
}

fn gates(mixture: &Mixture, z: &[f64]) -> Vec<f64> {
    let share = mixture.even_share;
    softmax(&mixture.gate, z, mixture.regressors() + 1)
        .iter()
        .map(|alpha| (1.0 - share) * alpha + share / mixture.experts.len() as f64)
        .collect()
}

/// For each expert, its gate times its density, and its expected precision.
fn terms(mixture: &Mixture, z: &[f64]) -> Vec<(f64, f64)> {
    let (width, dim) = (mixture.regressors() + 1, mixture.dim());
    let term = |(expert, gate): (&moesmc_core::experts::Expert, f64)| {
        let (mut noise, mut volume) = (Vec::new(), 1.0);
        for d in 0..dim {
            let (residual, row) = (
                z[width + d] - dot(&expert.regression()[d * width..][..width], z),
                &expert.factor()[triangle(d)..],
            );
            noise.push((residual - dot(row, &noise)) / row[d]);
            volume *= 2.0 * row[d];
        }
        let distance = dot(&noise, &noise);
        (
            gate * mixture.family.log_density(dim, distance).exp() / volume,
            mixture.family.expected_precision(dim, distance),
        )
    };
    mixture.experts.iter().zip(gates(mixture, z)).map(term).collect()
}

fn statistics(
    mixture: &Mixture,
    joint: &[Strip],
    log_weights: &Strip,
    len: usize,
) -> (Strip, Statistics) {
    let (mut scratch, mut statistics) = (MixtureScratch::default(), Statistics::new(mixture, true));
    mixture.open_gates(joint, len, &mut scratch);
    mixture.evaluate(joint, len, &mut scratch);
    statistics.add_block(
        mixture,
        joint,
        log_weights,
        len,
        &mut scratch,
        &mut StatisticsScratch::default(),
    );
    (scratch.log_density, statistics)
}

fn mixtures() -> impl Iterator<Item = Mixture> {
    let families: [Arc<dyn Family>; 2] =
        [Arc::new(Gaussian), Arc::new(StudentT::new(9.0).unwrap())];
    let shapes = [(0, 1, 2), (1, 1, 1), (1, 1, 3), (2, 2, 4), (2, 2, 12), (3, 5, 2), (4, 3, 6)];
    families.into_iter().flat_map(move |family| {
        shapes.map(|(regressors, dim, experts)| {
            random_mixture(regressors, dim, experts, family.clone(), 0.1)
        })
    })
}

#[test]
fn densities_and_statistics_match_plain_formulas() {
    for (mixture, len) in mixtures().zip([5, 100, 256].into_iter().cycle()) {
        let (joint, mut log_weights) = (joint_rows(&mixture), random_strips(1, 2)[0]);
        log_weights.pad(len, f64::NEG_INFINITY);
        let (log_density, statistics) =
            at_every_level(|| statistics(&mixture, &joint, &log_weights, len));
        let (mut masses, mut products) =
            (vec![0.0; mixture.experts.len()], vec![0.0; statistics.products.len()]);
        for i in 0..len {
            let (z, terms) = (lane(&joint, i), terms(&mixture, &lane(&joint, i)));
            let density: f64 = terms.iter().map(|term| term.0).sum();
            assert_close(log_density[i], density.ln(), 1e-10 * density.ln().abs().max(1.0));
            for (j, (term, precision)) in terms.into_iter().enumerate() {
                let share = (log_weights[i] - statistics.weights.top).exp() * term / density;
                masses[j] += share;
                lower_entries(z.len()).for_each(|(a, b)| {
                    products[j * triangle(z.len()) + packed(a, b)] +=
                        share * precision * z[a] * z[b]
                });
            }
        }
        for (value, expected) in
            statistics.masses.iter().chain(&statistics.products).zip(masses.iter().chain(&products))
        {
            assert_close(*value, *expected, 1e-9);
        }
    }
}

#[test]
fn draws_have_the_mixtures_mean_and_second_moments() {
    for mixture in mixtures() {
        let (width, dim, mut joint) =
            (mixture.regressors() + 1, mixture.dim(), joint_rows(&mixture));
        joint[1..width].iter_mut().for_each(|row| *row = Strip([row[0]; BLOCK]));
        let draw = |seed: u64| {
            let (mut joint, mut scratch) = (joint.clone(), MixtureScratch::default());
            mixture.open_gates(&joint, BLOCK, &mut scratch);
            mixture.sample(&mut joint, BLOCK, &mut Rng::new(seed), &mut scratch);
            joint.split_off(width)
        };
        at_every_level(|| draw(0));
        let (blocks, z): (Vec<Vec<Strip>>, _) = ((0..200).map(draw).collect(), lane(&joint, 0));
        let inflation = if mixture.family.is_gaussian() { 1.0 } else { 9.0 / 7.0 };
        let expect = |f: &dyn Fn(&moesmc_core::experts::Expert) -> f64| {
            mixture
                .experts
                .iter()
                .zip(gates(&mixture, &z))
                .map(|(expert, gate)| gate * f(expert))
                .sum()
        };
        let mean = |expert: &moesmc_core::experts::Expert, d: usize| {
            dot(&expert.regression()[d * width..][..width], &z)
        };
        let observed = |f: &dyn Fn(&[Strip]) -> f64| {
            blocks.iter().map(|block| f(block) / BLOCK as f64).collect::<Vec<f64>>()
        };
        for (a, b) in lower_entries(dim) {
            assert_mean(
                &observed(&|block| block[a].iter().sum()),
                expect(&|expert| mean(expert, a)),
                "mean",
            );
            let covariance = |factor: &[f64]| {
                inflation * dot(&factor[triangle(a)..], &factor[triangle(b)..][..=b])
            };
            let second =
                expect(&|expert| mean(expert, a) * mean(expert, b) + covariance(expert.factor()));
            assert_mean(
                &observed(&|block| dot(&block[a][..], &block[b][..])),
                second,
                "second moment",
            );
        }
    }
}

#[test]
fn the_gates_gradient_and_hessian_match_finite_differences() {
    for (regressors, experts) in [(1, 2), (2, 8), (4, 3)] {
        let mixture = random_mixture(regressors, 2, experts, Arc::new(Gaussian), 0.0);
        let (joint, log_weights) = (joint_rows(&mixture), random_strips(1, 3)[0]);
        let statistics = statistics(&mixture, &joint, &log_weights, BLOCK).1;
        // Σ w Σ_j ρ_j ln α_j, with the responsibilities held where they are.
        let objective = |moves: &[(usize, f64)]| {
            let mut gate = mixture.gate.clone();
            moves.iter().for_each(|&(index, step)| gate[index] += step);
            let one = |i: usize| {
                let (terms, alphas) = (
                    terms(&mixture, &lane(&joint, i)),
                    softmax(&gate, &lane(&joint, i), regressors + 1),
                );
                let mean =
                    terms.iter().zip(alphas).map(|(term, alpha)| term.0 * alpha.ln()).sum::<f64>()
                        / terms.iter().map(|term| term.0).sum::<f64>();
                (log_weights[i] - statistics.weights.top).exp() * mean
            };
            (0..BLOCK).map(one).sum::<f64>()
        };
        let (sums, h) = (statistics.gate.as_ref().unwrap(), 1e-4);
        for (a, b) in lower_entries(mixture.gate.len()) {
            let slope = |shift: f64| {
                (objective(&[(a, h), (b, shift)]) - objective(&[(a, -h), (b, shift)])) / (2.0 * h)
            };
            if b == 0 {
                assert_close(sums.gradient[a], slope(0.0), 1e-6);
            }
            assert_close(-sums.curvature()[packed(a, b)], (slope(h) - slope(-h)) / (2.0 * h), 1e-4);
        }
    }
}

#[test]
fn the_thinned_curvature_of_many_experts_is_close_to_the_exact_one() {
    let mixture = random_mixture(1, 1, 16, Arc::new(Gaussian), 0.0);
    let joint = joint_rows(&mixture);
    let sums = statistics(&mixture, &joint, &Strip::ZERO, BLOCK).1.gate.unwrap();
    for j in 0..16 {
        let exact: f64 = (0..BLOCK)
            .map(|i| gates(&mixture, &lane(&joint, i))[j])
            .map(|alpha| alpha * (1.0 - alpha))
            .sum();
        assert_close(sums.curvature()[packed(2 * j, 2 * j)], exact, 0.15 * exact);
    }
}

#[test]
fn the_running_constant_follows_the_papers_recursion() {
    let mixture = random_mixture(1, 1, 2, Arc::new(Gaussian), 0.0);
    let at = |log_weight: f64| {
        statistics(&mixture, &joint_rows(&mixture), &Strip([log_weight; BLOCK]), BLOCK).1
    };
    let mut averages = Averages::new(&at(2f64.ln()), &mixture, 2f64.ln(), 256.0);
    averages.update(&at(6f64.ln()), &mixture, 0.25);
    assert_close(averages.log_constant.exp(), 0.75 * 2.0 + 0.25 * 6.0, 1e-12);
    assert_close(averages.masses().iter().sum(), 0.75 + 0.25 * 6.0 / 3.0, 1e-12);
    assert!(averages.maximise(&mixture, Structure { logistic: true, pooled: false }).is_some());
}

#[test]
fn student_densities_match_an_independent_value() {
    // SciPy's multivariate_t with 4.5 degrees of freedom, at (1, −2, 0.5).
    assert_close(StudentT::new(4.5).unwrap().log_density(3, 5.25), -5.510729141113047, 1e-13);
}

#[test]
fn multipliers_match_their_formula() {
    let (rows, gate) = (random_strips(2, 4), vec![0.1, 1.0, -0.5, -0.3, 0.2, 0.9]);
    let features = Features {
        frame: Frame { centre: vec![1.0, 0.0], scale: vec![2.0, 1.0] },
        cross_terms: true,
        gate: gate.clone(),
    };
    let multiplier = Multiplier {
        terms: vec![moesmc_core::experts::Term {
            features,
            coefficients: vec![0.3, 1.0, -1.0, -0.5, 0.2, -0.1, 0.7],
        }],
        floor: -2.0,
        cap: 1.5,
    };
    let logs = at_every_level(|| {
        let mut out = Strip::ZERO;
        multiplier.evaluate(&rows, BLOCK, &mut Vec::new(), &mut out);
        out
    });
    for i in 0..BLOCK {
        let (a, b) = ((rows[0][i] - 1.0) / 2.0, rows[1][i]);
        let normaliser = gate.chunks(3).map(|row| dot(row, &[1.0, a, b]).exp()).sum::<f64>().ln();
        assert_close(
            logs[i],
            dot(&multiplier.terms[0].coefficients, &[1.0, a, b, a * a, a * b, b * b, normaliser])
                .clamp(-2.0, 1.5),
            1e-12,
        );
    }
}
