//! The Hilbert curve, and the sort of a cloud along it.

use crate::kernels::at_every_level;
use crate::support::cases;
use moesmc::Rng;
use moesmc_core::kernels::weights::Moments;
use moesmc_core::order::{Hilbert, Radix};
use moesmc_core::{BLOCK, Strip};
use moesmc_engine::{Cloud, Sorter};
use moesmc_tests::on_threads;
use proptest::prelude::*;

/// A cloud whose log-weights tell its particles apart.
fn cloud(dim: usize, count: usize, mut state: impl FnMut() -> f64) -> Cloud {
    let mut cloud = Cloud::new(dim, count).unwrap();
    for index in 0..count {
        cloud.log_weights[index / BLOCK][index % BLOCK] = -1e-7 * index as f64;
        (0..dim).for_each(|d| cloud.states[index / BLOCK * dim + d][index % BLOCK] = state());
    }
    cloud.summarise();
    cloud
}

/// The sorted cloud, and where each of its particles was.
fn sorted(cloud: &Cloud) -> (Cloud, Vec<u32>) {
    let (mut sorter, mut sorted) = (Sorter::default(), cloud.clone());
    let mut places: Vec<u32> = (0..cloud.count() as u32).collect();
    sorter.reserve(cloud.count(), true).unwrap();
    sorter.sort(&mut sorted, &mut cloud.clone(), Some(&mut places));
    (sorted, places)
}

#[test]
fn the_curve_steps_from_each_cell_to_one_beside_it() {
    const SIDE: usize = 4;
    // The middle of a cell, before the squeeze z/(2 + |z|).
    let value = |cell: usize| {
        let squeezed = (2 * cell + 1) as f64 / SIDE as f64 - 1.0;
        2.0 * squeezed / (1.0 - squeezed.abs())
    };
    for dim in 1..=4u32 {
        let (count, cell) =
            (SIDE.pow(dim), |index: u32, d: u32| index as usize / SIDE.pow(d) % SIDE);
        let block: Vec<Strip> = (0..dim)
            .map(|d| Strip(std::array::from_fn(|index| value(cell(index as u32, d)))))
            .collect();
        let curve =
            Hilbert::new(&vec![Moments { mean: 0.0, variance: 1.0 }; dim as usize], 16).unwrap();
        let order = at_every_level(|| {
            let mut radix = Radix::default();
            curve.add_keys(&block, count, &mut radix.keys);
            radix.order().to_vec()
        });
        for pair in order.windows(2) {
            let distance: usize =
                (0..dim).map(|d| cell(pair[0], d).abs_diff(cell(pair[1], d))).sum();
            assert_eq!(distance, 1, "in dimension {dim}");
        }
    }
}

#[test]
fn a_line_is_sorted_to_within_a_hair_and_alike_on_any_threads() {
    let mut rng = Rng::new(1);
    let two_modes =
        cloud(1, 100_003, || 0.1 * rng.normal() + if rng.bernoulli(0.3) { 1e3 } else { 990.0 });
    let (one, places) = on_threads(1, || sorted(&two_modes));
    assert_eq!(places, on_threads(3, || sorted(&two_modes)).1);
    assert!((1..one.count()).all(|index| one.state(index, 0) > one.state(index - 1, 0) - 1e-3));
}

#[test]
fn equal_states_keep_their_order_even_when_they_overfill_a_bucket() {
    let mut rng = Rng::new(2);
    let counts =
        cloud(1, 150_000, || if rng.bernoulli(0.9) { 3.0 } else { (6.0 * rng.uniform()).floor() });
    let mut expected: Vec<u32> = (0..150_000).collect();
    expected.sort_by_key(|&index| counts.state(index as usize, 0) as u32);
    assert!(sorted(&counts).1 == expected);
}

proptest! {
    #![proptest_config(cases(24))]

    #[test]
    fn a_sort_only_moves_particles(dim in 1..=8usize, count in 1..20_000usize, power in -99..99) {
        let mut rng = Rng::new(count as u64);
        let before = cloud(dim, count, || rng.normal().powi(5) * 10f64.powi(power));
        let (after, mut places) = sorted(&before);
        for (index, &place) in places.iter().enumerate() {
            prop_assert_eq!(after.log_weight(index), before.log_weight(place as usize));
            let is_same = |d: usize| after.state(index, d) == before.state(place as usize, d);
            prop_assert!((0..dim).all(is_same));
        }
        places.sort_unstable();
        prop_assert!(places.into_iter().eq(0..count as u32));
        let totals = [&before, &after].map(|cloud| cloud.summary.weights.log_total());
        prop_assert!((totals[0] - totals[1]).abs() < 1e-12);
    }
}
