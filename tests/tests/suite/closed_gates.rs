//! Many experts, of which a block of neighbours opens only a few.

use crate::kernels::at_every_level;
use crate::support::{assert_close, column, experts, run};
use moesmc::adapt::{Adaptation, Gaussian};
use moesmc::{Replicates, Resampling, Rng};
use moesmc_core::experts::{Frame, Mixture, MixtureScratch};
use moesmc_core::{BLOCK, Strip};
use moesmc_tests::{assert_mean, assert_unbiased, exact, model, on_threads};
use std::sync::Arc;

const EXPERTS: usize = 40;

/// Experts side by side along a line, each with its gate open around its own place.
fn chain() -> Mixture {
    let places = || (0..EXPERTS).map(|j| 0.1 * j as f64 - 2.0);
    let experts = places().map(|place| (vec![0.5 * place, 0.5], vec![0.05])).collect();
    let gate = places().flat_map(|place| [-50.0 * place * place, 100.0 * place]).collect();
    let frame = || Frame { centre: vec![0.0], scale: vec![1.0] };
    Mixture::checked([frame(), frame()], Arc::new(Gaussian), experts, gate, 0.01).unwrap()
}

/// Joint strips of ancestors in two groups, as where a curve jumps.
fn two_groups() -> Vec<Strip> {
    let ancestor = |lane: usize| 0.0005 * lane as f64 + if lane < 100 { -1.5 } else { 1.0 };
    vec![Strip::ONE, Strip(std::array::from_fn(ancestor)), Strip::ZERO]
}

#[test]
fn only_the_near_gates_open_and_the_density_hardly_changes() {
    let (mixture, mut joint) = (chain(), two_groups());
    let (mut near, mut all) = (MixtureScratch::default(), MixtureScratch::default());
    mixture.open_near_gates(&joint, BLOCK, &mut near);
    assert!((10..=20).contains(&near.open.len()), "{:?}", near.open);
    joint[2] = joint[1];
    mixture.evaluate_draws(&joint, BLOCK, &mut near);
    mixture.open_gates(&joint, BLOCK, &mut all);
    mixture.evaluate(&joint, BLOCK, &mut all);
    (0..BLOCK).for_each(|lane| assert_close(near.log_density[lane], all.log_density[lane], 0.01));
}

#[test]
fn draws_are_weighed_by_the_gates_that_made_them() {
    // Any density over the proposal's has a mean of 1.
    let mixture = chain();
    let mean_ratio = |seed: u64| {
        let (mut joint, mut scratch) = (two_groups(), MixtureScratch::default());
        mixture.open_near_gates(&joint, BLOCK, &mut scratch);
        mixture.sample(&mut joint, BLOCK, &mut Rng::new(seed), &mut scratch);
        mixture.evaluate_draws(&joint, BLOCK, &mut scratch);
        let ratio = |lane: usize| {
            exact::normal(joint[2][lane], joint[1][lane], 0.004) / scratch.log_density[lane].exp()
        };
        (0..BLOCK).map(ratio).sum::<f64>() / BLOCK as f64
    };
    at_every_level(|| mean_ratio(0));
    assert_mean(&(0..2000).map(mean_ratio).collect::<Vec<f64>>(), 1.0, "the mean ratio");
}

#[test]
fn a_large_ring_keeps_its_likelihood_its_bits_and_its_error_bars() {
    let (bessel, data) = (model("bessel", &[]), column(&[1.0, 2.5, 4.0, 5.5, 6.5]));
    let exact = exact::log_likelihood("bessel", &[], &data);
    let many = experts(9001).adaptation(Adaptation::new().experts(24).starts(1));
    for settings in
        [many.clone(), many.clone().resampling(Resampling::Stratified), many.clone().quasi(true)]
    {
        let runs = Replicates::run(&bessel, &data.clone().into(), &settings, 16).unwrap();
        assert_unbiased(runs.log_likelihoods(), exact, "a large ring");
    }
    let filter = run(&bessel, &data, &many.clone().standard_errors(true)).0;
    assert_close(
        filter.log_likelihood(),
        exact,
        4.0 * filter.standard_errors().log_likelihood.unwrap(),
    );
    assert_eq!(on_threads(3, || run(&bessel, &data, &many).0.digest()), filter.digest());
}
