//! Forecasts against Kalman's, and their calibration.

use crate::support::assert_close;
use moesmc::ndarray::Array2;
use moesmc::{
    Calibration, Filter, Forecast, Miss, Model, ModelFile, Sample, Series, Settings, models,
};
use moesmc_tests::{example, model, on_threads, simulate};

const OBS_VAR: f64 = 15_099.0;
const STATE_VAR: f64 = 1469.1;
const PATHS: usize = 20_000;

/// The mean and variance of the Nile's last level.
fn last_level(state_var: f64) -> (f64, f64) {
    example("nile").iter().fold((1000.0, 1e5 - state_var), |(mean, variance), y| {
        let gain = (variance + state_var) / (variance + state_var + OBS_VAR);
        (mean + gain * (y - mean), gain * OBS_VAR)
    })
}

/// The filter's own error leaves the paths worth at least a third of their number.
#[track_caller]
fn assert_law(sample: &Sample, mean: f64, variance: f64) {
    let error = (3.0 / PATHS as f64).sqrt();
    assert_close(sample.mean()[0], mean, 4.0 * error * variance.sqrt());
    assert_close(sample.variance()[0] / variance, 1.0, 4.0 * error * 2f64.sqrt());
}

fn forecast(state_vars: &[f64]) -> Forecast {
    let build =
        |&state_var: &f64| models::build("local-level", &[("state_var", state_var)]).unwrap();
    let (models, future): (Vec<_>, _) =
        (state_vars.iter().map(build).collect(), Array2::zeros((10, 0)));
    Forecast::run(
        &models,
        &example("nile").into(),
        future.view(),
        &Settings::new().particles(PATHS),
    )
    .unwrap()
}

#[test]
fn forecasts_of_the_nile_match_kalmans_on_any_threads() {
    let [one, three] = [1, 3].map(|threads| on_threads(threads, || forecast(&[STATE_VAR])));
    assert!(one == three && one.warnings.is_empty());
    let (mean, variance) = last_level(STATE_VAR);
    for (ahead, row) in (1..).map(f64::from).zip(&one.rows) {
        assert_law(&row.states, mean, variance + ahead * STATE_VAR);
        assert_law(
            row.observations.as_ref().unwrap(),
            mean,
            variance + ahead * STATE_VAR + OBS_VAR,
        );
    }
    let moves = &one.rows[9].states.states() - &one.rows[8].states.states();
    assert_close(moves.var(0.0) / STATE_VAR, 1.0, 0.05);
}

#[test]
fn a_forecast_over_several_models_is_their_mixture() {
    let state_vars = [300.0, 1500.0, 4000.0, 9000.0];
    let laws = state_vars.map(|it| (last_level(it).0, last_level(it).1 + 10.0 * it));
    let mean = laws.iter().map(|law| law.0).sum::<f64>() / 4.0;
    let variance = laws.iter().map(|law| law.1 + (law.0 - mean).powi(2)).sum::<f64>() / 4.0;
    assert_law(&forecast(&state_vars).rows[9].states, mean, variance);
}

/// Of the one-step forecasts of `series` under `model`.
fn misses(model: &dyn Model, series: &Series) -> Vec<Miss> {
    let mut filter = Filter::new(model, &Settings::new().particles(1000)).unwrap();
    let rank = |(observation, _): (&[f64], &[f64])| {
        let next = filter.forecast(Array2::zeros((1, 0)).view(), 100).unwrap();
        let seed = filter.step(observation).unwrap().time as u64;
        next[0].ranks(observation, seed)[0]
    };
    Calibration::new(&series.rows().map(rank).collect::<Vec<f64>>()).unwrap().misses
}

#[test]
fn a_right_model_is_calibrated_even_in_small_counts_and_a_wrong_one_is_named() {
    let text = "[initial]\nx = 'normal(0, 1)'\n[transition]\nx = 'normal(0.8 * x, 0.6)'\n\
        [observation]\ny = 'poisson(exp(x - 1))'";
    let counts = ModelFile::parse("counts.toml", text).unwrap().build(&[]).unwrap();
    assert_eq!(misses(&*counts, &simulate(&*counts, 1000, 1).into()), []);

    let level = |parameters: &[(&str, f64)]| model("local-level", parameters);
    let series = simulate(&*level(&[]), 400, 1).into();
    assert_eq!(misses(&*level(&[]), &series), []);
    assert!(misses(&*level(&[("obs_var", 7000.0)]), &series).contains(&Miss::TooNarrow));
    assert!(
        misses(&*level(&[("obs_var", 5e4), ("state_var", 5e3)]), &series).contains(&Miss::TooWide)
    );
    assert!(misses(&*level(&[("state_var", 30.0)]), &series).contains(&Miss::Correlated));
}
