//! The resampling schemes, and their edges.

use crate::support::{assert_close, cases};
use moesmc::adapt::{Kernel, Update};
use moesmc::ndarray::{Array1, Array2};
use moesmc::{Resampling, Rng, Sample};
use moesmc_core::BLOCK;
use moesmc_engine::{Cloud, Table};
use moesmc_tests::{assert_mean, on_threads};
use proptest::prelude::*;
use std::collections::HashSet;
use std::sync::{Condvar, Mutex};

pub const SCHEMES: [Resampling; 4] =
    [Resampling::Systematic, Resampling::Stratified, Resampling::Residual, Resampling::Multinomial];

/// Copies the ancestor, after calling a hook.
struct Copying<F>(F);

impl<F: Fn() + Sync> Kernel for Copying<F> {
    fn dim(&self) -> usize {
        1
    }

    fn sample_prior(&self, ancestor: &[f64], _: &mut Rng, state: &mut [f64]) {
        self.0();
        state[0] = ancestor[0];
    }

    fn log_prior(&self, _: &[f64], _: &[f64]) -> f64 {
        0.0
    }

    fn log_kernel(&self, _: &[f64], _: &[f64]) -> f64 {
        0.0
    }
}

/// Particles whose state is their index.
fn indexed(weights: &[f64]) -> Sample {
    Sample::new(
        Array2::from_shape_fn((weights.len(), 1), |(i, _)| i as f64).view(),
        Array1::from(weights.to_vec()).ln().view(),
    )
    .unwrap()
}

fn offspring(weights: &[f64], scheme: Resampling, particles: usize, seed: u64) -> Vec<f64> {
    let sample = indexed(weights);
    let moved = Update::new(&sample, &Copying(|| ()))
        .unwrap()
        .particles(particles)
        .resampling(scheme)
        .seed(seed)
        .propagate(None)
        .unwrap();
    assert!(
        moved
            .sample
            .states()
            .iter()
            .zip(&moved.ancestors)
            .all(|(state, &ancestor)| *state == ancestor as f64)
    );
    let mut counts = vec![0.0; weights.len()];
    moved.ancestors.iter().for_each(|&ancestor| counts[ancestor] += 1.0);
    counts
}

fn table(weights: &[f64]) -> Table {
    let (mut cloud, mut table) = (Cloud::new(0, weights.len()).unwrap(), Table::default());
    weights
        .iter()
        .enumerate()
        .for_each(|(i, weight)| cloud.log_weights[i / BLOCK][i % BLOCK] = weight.ln());
    table.reserve(&cloud).unwrap();
    table.build(&cloud);
    table
}

#[test]
fn a_zero_weight_is_never_chosen_at_either_end_of_the_uniform() {
    let tenths = [0.1; 10];
    for weights in
        [[&tenths[..], &[0.0]].concat(), [&[0.0; 300], &tenths[..], &[0.0; 300]].concat()]
    {
        let (table, mut picked) = (table(&weights), Vec::new());
        for uniform in [0.0, 1.0 - f64::EPSILON / 2.0] {
            for n in [1, 10, 11, 1000] {
                table.systematic(uniform, n, 0..n, &mut picked);
                assert!(
                    picked.len() == n && picked.iter().all(|&index| weights[index as usize] > 0.0),
                    "{picked:?}"
                );
            }
            assert!(weights[table.locate(uniform, &mut 0) as usize] > 0.0);
        }
    }
}

#[test]
fn mean_offspring_is_n_times_the_weight_under_every_scheme() {
    for scheme in SCHEMES {
        for weights in [[0.55, 0.3, 0.15], [1.0 / 3.0; 3]] {
            let counts: Vec<Vec<f64>> =
                (0..4000).map(|seed| offspring(&weights, scheme, 3, seed)).collect();
            (0..3).for_each(|i| {
                assert_mean(
                    &counts.iter().map(|counts| counts[i]).collect::<Vec<_>>(),
                    3.0 * weights[i],
                    &format!("{scheme:?}"),
                )
            });
        }
    }
}

#[test]
fn equal_weights_give_one_offspring_each_unless_multinomial() {
    for scheme in &SCHEMES[..3] {
        for count in [3, 49, 1009] {
            assert_eq!(
                offspring(&vec![0.1; count], *scheme, count, 1),
                vec![1.0; count],
                "{scheme:?}"
            );
        }
    }
}

#[test]
fn multinomial_offspring_across_spans_have_the_binomial_mean_and_variance() {
    let weights: Vec<f64> = (0..3000).map(|i| if i < 1000 { 2.0 } else { 1.0 }).collect();
    let heavy: Vec<f64> = (0..1500)
        .map(|seed| offspring(&weights, Resampling::Multinomial, 3000, seed)[..1000].iter().sum())
        .collect();
    assert_mean(&heavy, 1500.0, "mean");
    assert_mean(
        &heavy.iter().map(|count| (count - 1500.0).powi(2)).collect::<Vec<_>>(),
        750.0,
        "variance",
    );
}

#[test]
fn weights_of_nine_to_one_give_ancestors_nine_to_one() {
    for scheme in SCHEMES {
        assert_close(offspring(&[0.9, 0.1], scheme, 100_000, 2)[0], 90_000.0, 4.5 * 9000f64.sqrt());
    }
}

#[test]
fn one_heavy_particle_still_shares_its_offspring_among_the_threads() {
    let mut weights = vec![0.0; 50_000];
    weights[31_000] = 1.0;
    for scheme in SCHEMES {
        // Each draw waits until four threads have come, which they can only if the work is shared.
        let (threads, arrived) = (Mutex::new(HashSet::new()), Condvar::new());
        let kernel = Copying(|| {
            let mut seen = threads.lock().unwrap();
            if seen.insert(std::thread::current().id()) {
                arrived.notify_all();
                drop(
                    arrived
                        .wait_timeout_while(seen, std::time::Duration::from_secs(20), |seen| {
                            seen.len() < 4
                        })
                        .unwrap(),
                );
            }
        });
        let moved = on_threads(4, || {
            Update::new(&indexed(&weights), &kernel)
                .unwrap()
                .resampling(scheme)
                .propagate(None)
                .unwrap()
        });
        assert!(moved.ancestors.iter().all(|&ancestor| ancestor == 31_000));
        assert_eq!(threads.lock().unwrap().len(), 4);
    }
}

fn uneven_weights() -> impl Strategy<Value = Vec<f64>> {
    let stretch = (prop_oneof![Just(0.0), 0.0..1.0, Just(1e-30), Just(300.0)], 1..300usize);
    prop::collection::vec(stretch, 1..12).prop_map(|stretches| {
        stretches
            .into_iter()
            .flat_map(|(weight, len)| vec![weight; len])
            .chain([0.5, 0.0])
            .collect()
    })
}

proptest! {
    #![proptest_config(cases(200))]

    #[test]
    fn offspring_stay_within_each_schemes_bounds(
        weights in uneven_weights(),
        particles in 1..4000usize,
        seed: u64,
    ) {
        let total: f64 = weights.iter().sum();
        let bounds = [(1.0, 1.0), (2.0, 2.0), (1.0, 4000.0), (4000.0, 4000.0)];
        for (scheme, (below, above)) in SCHEMES.into_iter().zip(bounds) {
            let counts = offspring(&weights, scheme, particles, seed);
            for (count, weight) in counts.into_iter().zip(&weights) {
                let expected = particles as f64 * weight / total;
                let within = count > expected - below - 1e-5 && count < expected + above + 1e-5;
                prop_assert!(within, "{scheme:?}: {count} for {expected}");
                prop_assert!(*weight > 0.0 || count == 0.0);
            }
        }
    }

    #[test]
    fn quantiles_are_those_of_a_full_sort(
        weights in uneven_weights(),
        probability in 0.0..1.0,
        seed: u64,
    ) {
        let mut rng = Rng::new(seed);
        let draw = |_| (4.0 * rng.normal() / rng.uniform()).round();
        let states = Array2::from_shape_fn((weights.len(), 1), draw);
        let sample = Sample::new(states.view(), Array1::from(weights).ln().view()).unwrap();
        let mass = |keep: &dyn Fn(f64) -> bool| {
            let kept = states.iter().zip(sample.weights()).filter(|pair| keep(*pair.0));
            kept.map(|pair| pair.1).sum::<f64>()
        };
        let probabilities = [0.0, probability, 1.0];
        for (p, &quantile) in probabilities.iter().zip(&sample.quantiles(&probabilities).unwrap()) {
            prop_assert!(mass(&|x| x <= quantile) >= p - 1e-9);
            prop_assert!(mass(&|x| x < quantile) <= p + 1e-9);
            prop_assert!(mass(&|x| x == quantile) > 0.0);
        }
    }
}
