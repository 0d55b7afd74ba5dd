//! Mixtures, chains, angles, rounded reports and written likelihoods.

use crate::support::{assert_close, assert_refused, bootstrap, build};
use moesmc::math::log_normal;
use moesmc::{Context, Filter, FixedLagSmoother, Model, ModelFile, Rng, Simulator};
use moesmc_tests::assert_mean;
use std::f64::consts::{PI, TAU};

const AT: Context = Context::new(0, &[]);

fn source(lines: &str) -> String {
    format!("[initial]\nx = 'normal(0, 1)'\n[transition]\nx = 'x'\n[observation]\n{lines}")
}

fn observing(law: &str) -> Box<dyn Model> {
    build(&source(&format!("y = '{law}'"))).unwrap()
}

/// At a state of 2.
fn likelihood(model: &dyn Model, y: f64) -> f64 {
    model.log_likelihood(AT, &[2.0], &[y]).exp()
}

fn draws(model: &dyn Model) -> Vec<Vec<f64>> {
    let mut rng = Rng::new(3);
    (0..30_000)
        .map(|_| model.observer().unwrap().sample_observation(AT, &[2.0], &mut rng))
        .collect()
}

fn cdf(z: f64) -> f64 {
    0.5 * libm::erfc(-z / 2f64.sqrt())
}

#[test]
fn each_kind_of_law_has_its_likelihood() {
    let normal = |y: f64, mean: f64, sd: f64| log_normal(y, mean, sd).exp();
    let poisson = |k: f64| (k * 2f64.ln() - 2.0 - libm::lgamma(k + 1.0)).exp();
    for (law, y, expected) in [
        (
            "if(bernoulli(0.1), normal(x, 10), normal(x, 0.5))",
            3.0,
            0.1 * normal(3.0, 2.0, 10.0) + 0.9 * normal(3.0, 2.0, 0.5),
        ),
        ("if(bernoulli(0.25), 0, poisson(x))", 0.0, 0.25 + 0.75 * poisson(0.0)),
        ("if(bernoulli(0.25), 0, poisson(x))", 3.0, 0.75 * poisson(3.0)),
        // Beside an atom, a density counts for nothing.
        ("if(bernoulli(0.25), 0, normal(x, 1))", 0.0, 0.25),
        ("if(bernoulli(0.25), 0, normal(x, 1))", 1e-9, 0.75 * normal(1e-9, 2.0, 1.0)),
        (
            "if(bernoulli(0.2), -9, if(bernoulli(0.5), normal(x, 1), uniform(0, 4)))",
            1.0,
            0.4 * normal(1.0, 2.0, 1.0) + 0.1,
        ),
        ("if(bernoulli(x - 2), normal(0, -x), normal(x, 1))", 1.0, normal(1.0, 2.0, 1.0)),
        ("if(x > 1, normal(x, 1), 0)", 0.0, 0.0),
        ("max(0, round(normal(x, 3)))", 0.0, cdf(-0.5)),
        ("round(max(normal(x, 3), 0))", 0.0, cdf(-0.5)),
        ("max(0, round(normal(x, 3)))", 4.0, cdf(2.5 / 3.0) - cdf(0.5)),
        ("max(0, round(normal(x, 3)))", -1.0, 0.0),
        ("round(normal(x, 3))", -1.0, cdf(-2.5 / 3.0) - cdf(-3.5 / 3.0)),
        ("round(normal(x, 3))", 1.5, 0.0),
        ("round(normal(x, 1))", 22.0, cdf(-19.5) - cdf(-20.5)),
        ("round(normal(x, 1e12))", 5.0, normal(0.0, 0.0, 1e12)),
        ("max(0, round(normal(x - 2, x - 2)))", 0.0, 1.0),
        ("max(0, round(normal(x - 2, x - 2)))", 1.0, 0.0),
        ("max(0, normal(x, 3))", 0.0, cdf(-2.0 / 3.0)),
        ("min(5, normal(x, 3))", 4.0, normal(4.0, 2.0, 3.0)),
        ("x - 3 * normal(0, 1)", 4.0, normal(4.0, 2.0, 3.0)),
        ("0.1 * poisson(x)", 0.3, poisson(3.0)),
        ("categorical(1, x, 0, 5)", 2.0, 0.25),
        ("categorical(1, x, 0, 5)", 3.0, 0.0),
        ("log_likelihood(-abs(y - x) - log(2))", 5.0, 0.5 * (-3f64).exp()),
    ] {
        let found = likelihood(&observing(law), y);
        assert!(
            (found - expected).abs() <= 1e-9 * expected,
            "{law} at {y}: {found}, not {expected}"
        );
    }
}

#[test]
fn whole_numbers_are_drawn_as_often_as_their_likelihood_says() {
    for law in [
        "if(bernoulli(0.3), 1, if(bernoulli(0.5), poisson(x), binomial(6, 0.5)))",
        "bernoulli(0.6) * poisson(x)",
        "x + poisson(1)",
        "clamp(round(normal(x, 3)), 0, 5)",
        "floor(2 * lognormal(0, x / 4))",
        "ceil(4 - lognormal(0, 0.5))",
        "round(if(bernoulli(0.2), 0, normal(x, 2)))",
        "max(0, round(normal(x, x - 2)))",
        "categorical(1, x, 0, 3, 1)",
    ] {
        let (model, values) = (observing(law), -30..40);
        let (draws, chances) =
            (draws(&model), values.clone().map(|y| likelihood(&model, y.into())));
        assert_close(chances.clone().sum(), 1.0, 1e-7);
        for (y, chance) in values.zip(chances) {
            let count = draws.iter().filter(|draw| draw[0] == f64::from(y)).count() as f64;
            let due = chance * draws.len() as f64;
            assert!(
                (count - due).abs() <= 4.5 * due.sqrt() + 2.0,
                "{law} at {y}: {count}, not {due}"
            );
        }
    }
}

#[test]
fn an_angle_has_one_likelihood_in_every_turn() {
    for kappa in [0.0, 0.5, 19.9, 20.1, 1e4] {
        let model = observing(&format!("von_mises(x, {kappa})"));
        let heights = (0..4000).map(|k| likelihood(&model, TAU * f64::from(k) / 4000.0));
        assert_close(heights.sum::<f64>() * TAU / 4000.0, 1.0, 1e-12);
        assert_close(likelihood(&model, 2.01 - 3.0 * TAU), likelihood(&model, 2.01), 1e-10);
        assert!(draws(&model).iter().all(|draw| draw[0].abs() <= PI));
    }
}

#[test]
fn a_chain_uses_the_observed_value_and_the_drawn_one() {
    let text = source(
        "a = 'normal(x, 1)'\nerror = 'a - x'\nb = 'normal(0.7 * error, 0.3)'\nc = 'normal(x, 1)'",
    );
    let model = build(&text).unwrap();
    let exact = log_normal(3.0, 2.0, 1.0) + log_normal(0.5, 0.7, 0.3);
    assert_close(model.log_likelihood(AT, &[2.0], &[3.0, 0.5, f64::NAN]), exact, 1e-12);
    assert_mean(
        &draws(&model).iter().map(|y| (y[0] - 2.0) * y[1]).collect::<Vec<_>>(),
        0.7,
        "covariance",
    );

    let mut filter = Filter::new(&model, &bootstrap(100)).unwrap();
    let message = filter.step(&[f64::NAN, 0.5, 1.0]).unwrap_err().to_string();
    assert!(message.contains("'b' is written given 'a', which is missing"), "{message}");
    filter.step(&[f64::NAN, f64::NAN, 1.0]).unwrap();
    filter.step(&[1.0, f64::NAN, 1.0]).unwrap();
}

#[test]
fn a_law_without_a_likelihood_gets_the_remedy_that_fits() {
    for (law, advice) in [
        ("normal(x, if(bernoulli(0.1), 10, 1))", "the sd of its normal is itself drawn"),
        ("poisson(gamma(x, 1))", "make that draw a state"),
        ("normal(x, 1) + normal(0, 1)", "combines two draws"),
        ("abs(normal(x, 1))", "function of a draw"),
        ("round(von_mises(x, 1))", "no distribution function"),
        ("if(uniform(0, 1) < 0.5, 0, normal(x, 1))", "if(bernoulli(p), A, B)"),
        ("if(bernoulli(0.5), x, normal(x, 1))", "depend on the state"),
        ("angle(normal(x, 1))", "von_mises"),
        ("log_likelihood(normal(x, 1))", "without draws"),
        ("1 + log_likelihood(y)", "whole of a line"),
        ("normal(y, 1)", "no value here"),
        ("categorical(0, 0)", "not all 0"),
    ] {
        assert_refused(&source(&format!("y = '{law}'")), 6, advice);
    }
    let written =
        ModelFile::parse("own.toml", &source("y = 'log_likelihood(-abs(y - x))'")).unwrap();
    assert!(
        written
            .check_simulation()
            .unwrap_err()
            .to_string()
            .starts_with("own.toml:6:6: 'y' cannot be simulated")
    );
    assert!(Simulator::new(written.build(&[]).unwrap(), 0).is_err());
}

#[test]
fn an_angle_is_summarised_across_the_cut_and_the_model_sees_one_turn() {
    let text = "[initial]\nh = 'normal(3.1, 0.2)'\nseen = 0\n[transition]\nh = 'angle(normal(h + \
                0.1, 0.15))'\nseen = 'h'\n[observation]\ny = 'von_mises(h, 1)'";
    let mut smoother = FixedLagSmoother::new(build(text).unwrap(), &bootstrap(40_000), 1).unwrap();
    (0..2).for_each(|_| _ = smoother.step(&[f64::NAN], &[]).unwrap());
    for (time, mean, sd) in [(0, 3.1, 0.2), (1, 3.2 - TAU, 0.25)] {
        // Five standard errors of the least precise, the quantile.
        let (sample, tolerance) = (smoother.smoothed(time).unwrap(), 5.0 * 2.2 * sd / 200.0);
        assert_close(sample.mean()[0], mean, tolerance);
        assert_close(sample.variance()[0].sqrt(), sd, tolerance);
        assert_close(sample.quantiles(&[0.05]).unwrap()[[0, 0]], mean - 1.645 * sd, tolerance);
        assert!(sample.states().column(1).iter().all(|seen| seen.abs() <= PI));
    }
}
