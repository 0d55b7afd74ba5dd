//! Plans: likelihoods and smoothing that look ahead.

use crate::support::{Autoregression, assert_close, build, column, scratch};
use moesmc::ndarray::{Array2, s};
use moesmc::{
    BackwardSmoother, Choice, Error, Filter, Model, Plan, Proposal, Replicates, Series, Settings,
};
use moesmc_tests::zoo::{Specimen, specimen};
use moesmc_tests::{
    assert_unbiased, exact, example, head, linear, model, model_file, on_threads, rmse, simulate,
    table,
};

const HARD: [&str; 4] =
    ["tracking_correlated", "tracking_singular", "tracking_velocity", "seasonal"];

/// With the first plan that passes its checks.
fn planned(model: &dyn Model, series: &Series, particles: usize) -> Settings {
    let settings = Settings::new().particles(particles);
    let mut plans =
        (0..3).map(|seed| Plan::learn(model, series, &settings.clone().seed(seed)).unwrap());
    let plan = plans.find(|plan| plan.planned_rows() > 0).unwrap();
    settings.proposal(Proposal::Planned(plan))
}

fn logs(model: &dyn Model, series: &Series, settings: &Settings, runs: usize) -> Vec<f64> {
    Replicates::run(model, series, settings, runs).unwrap().log_likelihoods().to_vec()
}

#[test]
fn models_that_defeat_a_filter_are_nearly_exact_also_in_exponentiated_states() {
    for name in HARD {
        let Specimen { model, series, exact } = specimen(name);
        let relative = model_file(&format!("tests/data/zoo/exponential/{name}"));
        for model in [model, relative] {
            let logs = logs(&model, &series, &planned(&model, &series, 1000), 12);
            assert!(rmse(&logs, exact) < 0.05, "{name}: {logs:?}");
        }
    }
}

#[test]
fn the_estimate_is_unbiased_with_counts_coins_sub_steps_and_mixtures() {
    for name in ["sir", "jumps", "diffusion", "accumulator", "leverage"] {
        let Specimen { model, series, exact } = specimen(name);
        assert_unbiased(&logs(&model, &series, &planned(&model, &series, 400), 100), exact, name);
    }
    for name in ["growth", "tobit"] {
        let (model, data) = (model(name, &[]), head(&example(name), 20));
        let (exact, series) = (exact::log_likelihood(name, &[], &data), data.into());
        assert_unbiased(&logs(&model, &series, &planned(&model, &series, 400), 100), exact, name);
    }
}

#[test]
fn a_plan_steers_through_missing_rows_and_each_series_of_a_panel() {
    let (model, nile) = (model("local-level", &[]), example("nile_missing"));
    let parts = [0..100, 15..45].map(|rows| nile.slice(s![rows, ..]).to_owned());
    let exact: f64 = parts.iter().map(|part| exact::log_likelihood("local-level", &[], part)).sum();
    let panel = Series::panel(&parts.map(Series::from)).unwrap();
    // The bootstrap filter's error is 0.3 here.
    assert!(rmse(&logs(&model, &panel, &planned(&model, &panel, 1000), 20), exact) < 0.01);
}

#[test]
fn a_rust_model_looks_ahead_along_a_series_of_several_stretches() {
    let model = Autoregression { multiplier_power: 1.0 };
    let data = simulate(&moesmc_tests::model("linear-gaussian", &[("dim", 1.0)]), 900, 1);
    let (exact, series) = (Autoregression::exact(&data), data.into());
    let run =
        |threads| on_threads(threads, || logs(&model, &series, &planned(&model, &series, 500), 4));
    let logs = run(1);
    assert!(rmse(&logs, exact) < 0.1, "{logs:?} {exact}");
    assert_eq!(logs, run(5));
}

#[test]
fn a_plan_is_unbiased_at_other_parameters_and_refused_for_another_dimension() {
    let data = head(&example("nile"), 40);
    let series = Series::from(data.clone());
    let settings = planned(&model("local-level", &[]), &series, 200);
    let other = [("state_var", 3000.0), ("obs_var", 12_000.0)];
    let exact = exact::log_likelihood("local-level", &other, &data);
    assert_unbiased(&logs(&model("local-level", &other), &series, &settings, 400), exact, "moved");
    let error = Filter::new(model("bessel", &[]), &settings).err().unwrap();
    assert!(error.to_string().contains("dimension 1, not 2"), "{error}");
}

#[test]
fn a_stray_defensive_draw_does_not_take_over_a_nearly_gaussian_plan() {
    let text = include_str!("../../data/zoo/seasonal.toml");
    let model =
        build(&text.replace("normal(level + s1, r)", "poisson(20 * exp((level + s1) / 2))"))
            .unwrap();
    let series = Series::from(simulate(&model, 30, 3));
    let run = Filter::new(&model, &planned(&model, &series, 10_000)).unwrap().run(&series).unwrap();
    assert!(run.steps.iter().all(|step| step.choice == Choice::Planned && step.relative_ess > 0.3));
}

#[test]
fn rows_past_a_plan_are_filtered_as_usual() {
    let (model, data) = (model("local-level", &[]), head(&example("nile"), 20));
    let settings = planned(&model, &head(&data, 10).into(), 300);
    let exact = exact::log_likelihood("local-level", &[], &data);
    assert_unbiased(&logs(&model, &data.into(), &settings, 200), exact, "longer");
}

#[test]
fn a_planned_run_resumes_only_with_its_own_plan() {
    let (model, series) =
        (model("local-level", &[]), Series::from(column(&[1120.0, 1160.0, 963.0])));
    let (settings, (_folder, path)) = (planned(&model, &series, 500), scratch("run.ckpt"));
    let mut filter = Filter::new(&model, &settings).unwrap();
    filter.step(&[1120.0]).unwrap();
    filter.save(&path, &[]).unwrap();
    let mut resumed = Filter::resume(&model, &settings, &path).unwrap().0;
    assert_eq!(resumed.step(&[1160.0]).unwrap(), filter.step(&[1160.0]).unwrap());
    let other = planned(&model, &Series::from(vec![900.0, 800.0, 700.0]), 500);
    assert!(matches!(Filter::resume(&model, &other, &path), Err(Error::Checkpoint { .. })));
}

#[test]
fn a_planned_run_of_0_2_0_resumes_with_a_plan_of_today() {
    let (model, series) = (model("local-level", &[]), Series::from(vec![1120.0, 1160.0, 963.0]));
    let path = format!("{}/release_0_2_0/planned.ckpt", crate::problems::DATA);
    let mut filter = Filter::resume(&model, &planned(&model, &series, 200), &path).unwrap().0;
    assert_eq!(filter.digest(), 0xe9cf_dba2_48de_4c7b);
    [1160.0, 963.0].iter().for_each(|&y| _ = filter.step(&[y]).unwrap());
    assert_close(filter.log_likelihood(), -19.483, 0.02);
    let unplanned = Settings::new().particles(200);
    assert!(matches!(Filter::resume(&model, &unplanned, &path), Err(Error::Checkpoint { .. })));
}

#[test]
fn smoothed_means_and_spreads_are_right_at_every_row_without_a_density() {
    let solvers = [linear::tracking_velocity as fn(&Array2<f64>) -> _, linear::seasonal];
    for (name, solve) in ["tracking_velocity", "seasonal"].into_iter().zip(solvers) {
        let Specimen { model, series, exact: log_likelihood } = specimen(name);
        let exact = solve(&table(&format!("tests/data/zoo/{name}.csv")));
        assert_close(exact.log_likelihood, log_likelihood, 1e-4);
        let settings = planned(&model, &series, 10_000);
        let mut smoother = BackwardSmoother::new(&model, &settings, series.len()).unwrap();
        series.rows().for_each(|(y, _)| _ = smoother.step(y, &[]).unwrap());
        for (row, sample, distinct) in smoother.backward_counted().map(Result::unwrap) {
            let sds = exact.sds.row(row);
            let mean_errors = (sample.mean() - exact.means.row(row)) / sds;
            let sd_errors = sample.states().std_axis(moesmc::ndarray::Axis(0), 0.0) / sds - 1.0;
            // 3,000 paths give errors of 0.02 sd.
            let is_right = mean_errors.iter().chain(&sd_errors).all(|error| error.abs() < 0.1);
            assert!(is_right && distinct > 3000, "{name}, row {row}: {mean_errors} {sd_errors}");
        }
    }
}
