//! The maximum likelihood against exact ones.

use crate::support::{Still, assert_close, column};
use moesmc::fit::{Free, Maximise, Maximum, Stage};
use moesmc::{Error, Series, Settings, models};
use moesmc_tests::{exact, example, on_threads, zoo};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

/// Maximises a known log-likelihood, which refuses the values at which it is NaN.
fn maximise(
    search: Maximise,
    free: &[Free],
    log: impl Fn(&[f64]) -> f64 + Sync,
) -> moesmc::Result<Maximum> {
    let build = |values: &[f64]| match log(values) {
        log if log.is_nan() => Err(Error::invalid("a value", "is refused")),
        log => Ok(Still(move |_, _, _| log)),
    };
    search.particles(1).run(build, free, &column(&[0.0]).into())
}

/// The maximum is that of a Kalman filter in logs.
#[test]
fn the_gompertz_maximum_is_found_from_poor_starts() {
    let (file, series) = (zoo::file("gompertz"), zoo::specimen("gompertz").series);
    let free = [("r", 0.9), ("sigma", 0.9), ("tau", 0.6)]
        .map(|(name, start)| Free::new(name, start).within(0.0, 1.0));
    let build = |values: &[f64]| {
        file.build(&free.iter().map(Free::name).zip(values.iter().copied()).collect::<Vec<_>>())
    };
    let maximum = Maximise::new().starts(3).run(build, &free, &series).unwrap();
    assert_close(maximum.log_likelihood, 63.73415, 0.03);
    for (parameter, exact) in maximum.parameters.iter().zip([0.06253, 0.08685, 0.10286]) {
        assert_close(parameter.estimate, exact, 0.25 * parameter.standard_error.unwrap());
    }
    assert!(maximum.has_converged && maximum.is_complete);
}

#[test]
fn the_niles_standard_error_and_profile_interval_match_kalmans() {
    let data = example("nile");
    let log = |obs_var: f64, state_var: f64| {
        exact::log_likelihood(
            "local-level",
            &[("obs_var", obs_var), ("state_var", state_var)],
            &data,
        )
    };
    let profile =
        |obs_var: f64| (1..400).map(|k| log(obs_var, 20.0 * f64::from(k))).fold(f64::MIN, f64::max);
    let free = [Free::new("obs_var", 2000.0), Free::new("state_var", 1e4)];
    let build = |values: &[f64]| {
        models::build("local-level", &[("obs_var", values[0]), ("state_var", values[1])])
    };
    let maximum = Maximise::new()
        .starts(2)
        .profile("obs_var")
        .run(build, &free, &Series::new(data.view()))
        .unwrap();

    let top = profile(15_100.0);
    assert_close(maximum.log_likelihood, top, 0.03);
    let curvature = (2.0 * top - profile(14_100.0) - profile(16_100.0)) / 1e6;
    assert_close(maximum.parameters[0].standard_error.unwrap() * curvature.sqrt(), 1.0, 0.2);
    for end in maximum.profiles[0].interval {
        assert_close(top - profile(end.unwrap()), 1.92, 0.25);
    }
}

#[test]
fn a_quadratic_gives_its_top_and_its_errors_with_the_same_bits_on_any_threads() {
    // Sds of 1000 and 0.001, with a correlation of 0.9.
    let log = |values: &[f64]| {
        let (a, b) = ((values[0] + 5000.0) / 1e3, (values[1] - 0.02) / 1e-3);
        -0.5 * (a * a - 1.8 * a * b + b * b) / 0.19
    };
    let free = [Free::new("a", 300.0), Free::new("b", 1.0).within(f64::NEG_INFINITY, 2.0)];
    let [one, three] = [1, 3].map(|threads| {
        on_threads(threads, || maximise(Maximise::new().profile("a"), &free, log).unwrap())
    });
    assert_eq!(one, three);
    for (parameter, (top, sd)) in one.parameters.iter().zip([(-5000.0, 1e3), (0.02, 1e-3)]) {
        assert_close(parameter.estimate, top, 1e-3 * sd);
        assert_close(parameter.standard_error.unwrap(), sd, 1e-3 * sd);
    }
    assert_close(one.profiles[0].interval[1].unwrap(), -3040.0, 2.0);
}

#[test]
fn flat_directions_and_bounds_are_named_and_get_no_standard_error() {
    // Only the product of a and b matters, c is unused, d meets its bound and e the model's own.
    let log = |v: &[f64]| {
        let edge = if v[4] <= 0.0 { f64::NAN } else { -3.0 * v[4] };
        -50.0 * (v[0] * v[1] - 2.0).powi(2) - (v[3] - 3.0).powi(2) + edge
            - 2.0 * (v[5] - 1.0).powi(2)
    };
    let within = |name: &str| Free::new(name, 0.5).within(0.1, 10.0);
    let free = [
        within("a"),
        within("b"),
        within("c"),
        Free::new("d", 0.5).within(0.0, 1.0),
        Free::new("e", 1.0),
        within("f"),
    ];
    let maximum = maximise(Maximise::new(), &free, log).unwrap();
    let found = &maximum.parameters;
    assert_eq!(
        found.iter().map(|it| it.is_flat).collect::<Vec<_>>(),
        [true, true, true, false, false, false],
        "{found:?}"
    );
    assert!(found[..5].iter().all(|it| it.standard_error.is_none()));
    assert!(found[3].bound == Some(1.0) && found[4].bound.unwrap().abs() < 1e-4);
    assert_close(found[5].standard_error.unwrap(), 0.5, 0.1);
    assert_close(maximum.log_likelihood, -4.0, 0.1);
}

#[test]
fn a_search_that_stalls_on_a_plateau_is_led_off_it_by_a_profile() {
    let log = |v: &[f64]| 8.0 * (-0.5 * (v[0].ln() - 9.0).powi(2)).exp();
    let free = [Free::new("a", 1.0).within(0.0, f64::INFINITY)];
    let maximum = maximise(Maximise::new().starts(1), &free, log).unwrap();
    assert_close(maximum.log_likelihood, 8.0, 0.01);
}

#[test]
fn the_higher_of_two_maxima_wins_though_it_is_narrower() {
    let log =
        |v: &[f64]| f64::max(-0.5 * (v[0] - 20.0).powi(2), 1.0 - 50.0 * (v[0] - 80.0).powi(2));
    let maximum =
        maximise(Maximise::new().starts(40), &[Free::new("a", 20.0).within(0.0, 100.0)], log)
            .unwrap();
    assert_close(maximum.parameters[0].estimate, 80.0, 0.01);
    assert!(maximum.other_maxima.len() == 1 && maximum.other_maxima[0].abs() < 0.01);
}

#[test]
fn a_stopped_search_keeps_its_maximum_and_bad_settings_are_refused() {
    let (flag, free) = (Arc::new(AtomicBool::new(false)), [Free::new("a", 1.0)]);
    let search =
        Maximise::new().particles(1).profile("a").filter(Settings::new().stop_when(flag.clone()));
    let build = |values: &[f64]| {
        let log = -(values[0] - 3.0).powi(2);
        Ok(Still(move |_, _, _| log))
    };
    let stop = |stage: Stage| flag.store(stage == Stage::Profiling, Ordering::Relaxed);
    let stopped = search.run_watching(build, &free, &column(&[0.0]).into(), stop).unwrap();
    assert!(!stopped.is_complete && stopped.profiles.is_empty());
    assert_close(stopped.parameters[0].estimate, 3.0, 1e-3);

    let refusal =
        |search: Maximise, free: &[Free]| maximise(search, free, |_| 0.0).unwrap_err().to_string();
    assert!(refusal(Maximise::new().profile("b"), &free).contains("b is not free"));
    assert!(refusal(Maximise::new(), &[free[0].clone(), free[0].clone()]).contains("twice"));
    assert!(
        refusal(Maximise::new(), &[free[0].clone().within(1.0, f64::NAN)]).contains("bounds of a")
    );
}
