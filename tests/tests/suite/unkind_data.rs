//! The default filter on data that are unkind to it.

use crate::support::{assert_close, bootstrap, column, experts, run};
use moesmc::ndarray::Array2;
use moesmc::{Choice, ModelFile, Settings};
use moesmc_tests::{assert_unbiased, exact, example, head, model, replicates, rmse, simulate};

#[track_caller]
fn assert_accurate(name: &str, parameters: &[(&str, f64)], data: &Array2<f64>, limit: f64) {
    assert_accurate_over(24, name, parameters, data, limit);
}

#[track_caller]
fn assert_accurate_over(
    runs: u64,
    name: &str,
    parameters: &[(&str, f64)],
    data: &Array2<f64>,
    limit: f64,
) {
    let (logs, exact) = (
        replicates(&*model(name, parameters), data, &Settings::new(), runs),
        exact::log_likelihood(name, parameters, data),
    );
    assert!(rmse(&logs, exact) < limit, "{name} {parameters:?}: {logs:?} for {exact}");
    assert_unbiased(&logs, exact, name);
}

#[test]
fn an_observation_hundreds_of_standard_deviations_out() {
    let level = [("init_mean", 0.0), ("init_var", 1.0), ("state_var", 1.0), ("obs_var", 1e-6)];
    for jump in [12.0, 300.0] {
        assert_accurate("local-level", &level, &column(&[0.1, 0.5, jump, jump + 1.0, 0.0]), 0.05);
    }
    assert_accurate(
        "local-level",
        &[("init_mean", 0.0), ("init_var", 1.0), ("obs_var", 1.0)],
        &column(&[80.0]),
        0.05,
    );
    // About one run in a thousand has a weight that lifts it by a nat, so the RMSE needs more runs.
    assert_accurate_over(128, "bessel", &[], &column(&[1.0, 1.5, 9.0, 8.5]), 0.2);
}

#[test]
fn a_very_sharp_sensor() {
    let level = [("init_mean", 0.0), ("init_var", 1.0), ("state_var", 1.0), ("obs_var", 1e-14)];
    assert_accurate("local-level", &level, &simulate(&*model("local-level", &level), 10, 1), 0.05);
    let growth = [("obs_var", 1e-4)];
    assert_accurate("growth", &growth, &simulate(&*model("growth", &growth), 10, 2), 0.1);
}

/// Each of two far clusters of ancestors has its own narrow mode. A regression that tempers towards
/// them closes in on one in a third of the runs, and then seems sound.
#[test]
fn two_clusters_of_ancestors_both_keep_their_mass() {
    let text = "[initial]\nx = 'normal(0, 2)'\n[transition]\n\
                x = 'normal(0.5 * x + 25 * x / (1 + x * x), 3.3)'\n\
                [observation]\ny = 'normal(x * x / 20, 0.01)'";
    let model = ModelFile::parse("mirrored", text).unwrap().build(&[]).unwrap();
    for seed in 0..20 {
        let settings = Settings::new().particles(2048).seed(seed);
        let (filter, _) = run(&*model, &column(&[0.053, 11.114]), &settings);
        // By symmetry the mean is 0. The modes are at ±14.9, and the ESS is above 1000.
        assert_close(filter.particles().unwrap().mean()[0], 0.0, 4.5 * 14.9 / 1000f64.sqrt());
    }
}

#[test]
fn a_very_vague_start() {
    assert_accurate("local-level", &[("init_var", 1e22)], &head(&example("nile"), 5), 0.1);
}

#[test]
fn a_mode_that_appears_late() {
    // The state stays clear of zero, and then crosses it unseen, so that its mirror image matters.
    let text = "[initial]\nx = 'normal(6, 0.5)'\n[transition]\nx = 'normal(if(t == 4, 0.4, x), \
                1)'\n[observation]\ny = 'normal(if(t < 6, abs(x), x), 0.02)'";
    let (model, data) = (
        ModelFile::parse("late", text).unwrap().build(&[]).unwrap(),
        column(&[6.2, 5.5, 6.1, 5.0, 2.0, 3.1, -3.5]),
    );
    let transition = |time, from, x| exact::normal(x, if time == 4 { 0.4 } else { from }, 1.0);
    let likelihood = |x: f64, y: f64| exact::normal(y, if y > 0.0 { x.abs() } else { x }, 4e-4);
    let exact = exact::on_grid(
        &data,
        (-10.0..10.0, 4000),
        |x| exact::normal(x, 6.0, 0.25),
        transition,
        likelihood,
    );
    let logs = replicates(&*model, &data, &Settings::new(), 24);
    assert!(rmse(&logs, exact) < 0.1, "{logs:?} for {exact}");
    assert_unbiased(&logs, exact, "late mode");
}

#[test]
fn a_bounded_state_is_never_shown_to_the_model_out_of_bounds() {
    // Below zero the likelihood and the next transition would both be NaN.
    let text = "[initial]\nx = 'exponential(1)'\n[transition]\nx = 'exponential(1 / \
                sqrt(x))'\n[observation]\ny = 'normal(sqrt(x), 0.1)'";
    let (model, data) = (
        ModelFile::parse("bounded", text).unwrap().build(&[]).unwrap(),
        column(&[0.9, 0.1, 0.5, -0.05, 0.3]),
    );
    // In r = √x, whose density is 2r times that of x.
    let transition = |_, from: f64, r: f64| 2.0 * r / from * (-r * r / from).exp();
    let exact = exact::on_grid(
        &data,
        (0.0..2.5, 2500),
        |r| transition(0, 1.0, r),
        transition,
        |r, y| exact::normal(y, r, 0.01),
    );
    for threshold in [0.0, 0.8] {
        let settings = experts(4000).resample_below(threshold);
        assert_unbiased(&replicates(&*model, &data, &settings, 40), exact, "bounded");
        assert!(
            run(&model, &data, &settings).0.particles().unwrap().states().iter().all(|&x| x >= 0.0)
        );
    }
}

#[test]
fn a_small_number_of_particles() {
    let (tobit, data) = (model("tobit", &[]), head(&example("tobit"), 3));
    for particles in [1, 2, 17] {
        assert_unbiased(
            &replicates(&*tobit, &data, &experts(particles), 1500),
            exact::log_likelihood("tobit", &[], &data),
            "small N",
        );
    }
}

#[test]
fn a_fit_that_finds_nothing_falls_back_and_says_so() {
    let text = "[initial]\nx = 'uniform(0, 1)'\n[transition]\nx = 'uniform(0, \
                1)'\n[observation]\ny = 'uniform(x, x + 2e-5)'";
    let model = ModelFile::parse("needle", text).unwrap().build(&[]).unwrap();
    let settings = experts(1_000_000).adaptation(moesmc::adapt::Adaptation::new().draws(20, 20));
    let (filter, outcome) = run(&model, &column(&[0.5]), &settings);
    assert_eq!(outcome.steps[0].choice, Choice::FitFailed);
    assert_eq!(filter.digest(), run(&model, &column(&[0.5]), &bootstrap(1_000_000)).0.digest());
    assert_close(outcome.log_likelihood, 0.0, 4.5 / 20f64.sqrt());
}

/// At row 9 a fifth of the mass is in a mode that one regression line also passes through, and at
/// row 10 nearly all of it descends from that mode.
#[test]
fn a_mode_is_not_lost_when_one_line_passes_through_both() {
    let data = head(&example("growth"), 11);
    let logs = replicates(&*model("growth", &[]), &data, &experts(3000), 300);
    assert!(rmse(&logs, exact::log_likelihood("growth", &[], &data)) < 0.15);
}
