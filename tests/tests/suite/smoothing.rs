//! The smoothers against Kalman's.

use crate::support::{Still, assert_close, bootstrap, experts};
use moesmc::ndarray::Array1;
use moesmc::{BackwardSmoother, Error, FixedLagSmoother, Settings};
use moesmc_tests::{example, head, model, on_threads, table};

/// The paths of the first `rows` rows of nile_missing.csv, one array for each time step.
fn paths(settings: &Settings, rows: usize) -> Vec<Array1<f64>> {
    let mut smoother = BackwardSmoother::new(model("local-level", &[]), settings, rows).unwrap();
    head(&example("nile_missing"), rows)
        .iter()
        .for_each(|&y| _ = smoother.step(&[y], &[]).unwrap());
    let mut paths: Vec<_> =
        smoother.backward().map(|drawn| drawn.unwrap().1.states().column(0).to_owned()).collect();
    paths.reverse();
    paths
}

#[test]
fn backward_sampling_matches_kalmans_smoother_at_every_row() {
    let kalman = table("tests/data/nile_missing_kalman.csv");
    for settings in [bootstrap(20_000), experts(20_000), Settings::new().particles(20_000).seed(1)]
    {
        let paths = paths(&settings, 100);
        for (time, exact) in kalman.outer_iter().enumerate() {
            assert_close(paths[time].mean().unwrap(), exact[2], 0.15 * exact[3].sqrt());
            assert_close(paths[time].var(0.0) / exact[3], 1.0, 0.15);
        }
        // Paths are joint draws: Cov(X_k, X_{k+1}) = P_k / (P_k + Q) · Var(X_{k+1}), with P
        // filtered.
        for time in [5, 30, 90] {
            let covariance =
                (&paths[time] - paths[time].mean().unwrap()).dot(&paths[time + 1]) / 20_000.0;
            assert_close(
                covariance
                    / (kalman[[time, 1]] / (kalman[[time, 1]] + 1469.1) * kalman[[time + 1, 3]]),
                1.0,
                0.15,
            );
        }
    }
}

#[test]
fn backward_sampling_keeps_more_distinct_states_than_the_genealogy() {
    let mut first = paths(&bootstrap(2000), 100)[0].to_vec();
    first.sort_by(f64::total_cmp);
    first.dedup();
    assert!(first.len() > 400, "{}", first.len());
}

fn lagged(settings: &Settings, lag: usize) -> Vec<f64> {
    let (mut smoother, mut means) =
        (FixedLagSmoother::new(model("local-level", &[]), settings, lag).unwrap(), Vec::new());
    for (time, &y) in example("nile_missing").iter().enumerate() {
        smoother.step(&[y], &[]).unwrap();
        means.extend(
            time.checked_sub(lag).map(|earlier| smoother.smoothed(earlier).unwrap().mean()[0]),
        );
    }
    assert!(smoother.smoothed(98 - lag).is_err() && smoother.smoothed(100).is_err());
    means.extend((100 - lag..100).map(|time| smoother.smoothed(time).unwrap().mean()[0]));
    means
}

#[test]
fn a_long_fixed_lag_matches_the_smoother_and_none_matches_the_filter() {
    let kalman = table("tests/data/nile_missing_kalman.csv");
    for (lag, column) in [(35, 2), (0, 0)] {
        for (mean, exact) in lagged(&bootstrap(20_000), lag).into_iter().zip(kalman.outer_iter()) {
            assert_close(mean, exact[column], 0.15 * exact[column + 1].sqrt());
        }
    }
}

#[test]
fn smoothers_give_the_same_bits_on_any_threads() {
    let results = [1, 3, 8].map(|threads| {
        on_threads(threads, || (paths(&experts(9001), 10), lagged(&bootstrap(20_001), 3)))
    });
    assert!(results.iter().all(|result| *result == results[0]));
}

#[test]
fn what_cannot_be_smoothed_is_refused_up_front_with_the_remedy() {
    let error = BackwardSmoother::new(model("local-level", &[]), &bootstrap(1_000_000), 10_000_000)
        .err()
        .unwrap();
    assert!(matches!(error, Error::OutOfMemory { .. }) && error.to_string().contains("fixed-lag"));
}

#[test]
fn paths_without_a_density_are_ancestries_and_count_their_distinct_states() {
    let mut smoother =
        BackwardSmoother::new(Still(|_, x: f64, _| -50.0 * x), &bootstrap(500), 9).unwrap();
    (0..9).for_each(|_| _ = smoother.step(&[0.0], &[]).unwrap());
    let (_, first, distinct) = smoother.backward_counted().last().unwrap().unwrap();
    let mut values = first.states().column(0).to_vec();
    values.sort_by(f64::total_cmp);
    values.dedup();
    assert!(distinct == values.len() && distinct < 20, "{distinct}");
}
