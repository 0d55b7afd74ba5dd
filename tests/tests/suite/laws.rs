//! Laws that are truncated, censored, floored or joint, against independent values.

use crate::kernels::at_every_level;
use crate::samplers::assert_cdf;
use crate::support::{assert_close, assert_refused, bootstrap, build, column, experts, run};
use moesmc::{Context, Model, Rng, Settings};
use moesmc_tests::{assert_mean, assert_unbiased, replicates};

const DRAWS: usize = 20_000;
const AT: Context = Context::new(0, &[]);

/// A model whose one state is 0, with these lines of `[observation]` from line 6 on.
fn observing(lines: &str) -> String {
    format!("[initial]\nx = 0\n[transition]\nx = 'x'\n[observation]\n{lines}")
}

fn log_likelihood(lines: &str, observed: &[f64]) -> f64 {
    build(&observing(lines)).unwrap().log_likelihood(AT, &[0.0], observed)
}

fn log_density(law: &str, value: f64) -> f64 {
    log_likelihood(&format!("y = '{law}'"), &[value])
}

/// The same law, with arguments that differ by particle.
fn varying(law: &str) -> String {
    law.replace(')', " + x)").replace(',', " + x,").replace("inf + x", "inf").replace(") + x", ")")
}

/// Each state of many particles that start from these `lines`.
fn draws(lines: &str, states: &[&str]) -> Vec<Vec<f64>> {
    let kept: String = states.iter().map(|name| format!("{name} = '{name}'\n")).collect();
    let text = format!(
        "[sizes]\nk = 3\n[initial]\nx = '0 * normal(0, 1)'\n{lines}\n[transition]\nx = \
         'x'\n{kept}[observation]\ny = 'normal(x, 1)'"
    );
    let (filter, _) = run(build(&text).unwrap(), &column(&[f64::NAN]), &bootstrap(DRAWS));
    let states = filter.particles().unwrap().states();
    states.columns().into_iter().skip(1).map(|values| values.to_vec()).collect()
}

/// The rows of a table of references, which are from mpmath in 60 digits.
fn references(table: &'static str) -> Vec<(&'static str, [f64; 3])> {
    let row = |line: &'static str| {
        let cells: Vec<&str> = line.split(';').collect();
        (cells[0], [1, 2, 3].map(|k| cells[k].parse().unwrap()))
    };
    table.lines().skip(1).map(row).collect()
}

#[test]
fn each_law_has_its_density_and_its_draws_fit() {
    let table = references(include_str!("../../data/laws.csv"));
    for rows in table.chunk_by(|a, b| a.0 == b.0) {
        for law in [rows[0].0.to_owned(), varying(rows[0].0)] {
            for &(_, [value, expected, _]) in rows {
                let found = log_density(&law, value);
                assert!((found - expected).abs() < 1e-9, "{law} at {value}: {found}");
            }
            let ends: Vec<f64> = rows.iter().map(|row| row.1[0]).collect();
            let below = |end: f64| rows.iter().find(|row| row.1[0] == end).unwrap().1[2];
            assert_cdf(&draws(&format!("v = '{law}'"), &["v"])[0], &ends, below, &law);
        }
    }
}

#[test]
fn a_censored_value_has_the_chance_of_its_tail() {
    for (law, [value, below, above]) in references(include_str!("../../data/tails.csv")) {
        let is_count = law.contains("poisson") || law.contains("binomial");
        let next = value + f64::from(is_count);
        for law in [law.to_owned(), varying(law)] {
            for (cut, cap, expected) in [("max", value, below), ("min", next, above)] {
                let found = log_density(&format!("{cut}({cap:e}, {law})"), cap);
                let tolerance = 2e-8 * expected.abs().max(1.0);
                assert!((found - expected).abs() < tolerance, "{cut}({cap}, {law}): {found}");
            }
        }
    }
    assert_eq!(log_density("min(9, gamma(2, 1))", 3.0), log_density("gamma(2, 1)", 3.0));
    assert_eq!(log_density("min(9, poisson(4))", 10.0), f64::NEG_INFINITY);
}

#[test]
fn the_chances_of_a_rounded_or_bounded_law_are_those_of_its_draws() {
    for law in [
        "floor(0.5 * poisson(4))",
        "round(0.5 * binomial(9, 0.5) - 2)",
        "ceil(-0.5 * negative_binomial(3, 20))",
        "floor(if(bernoulli(0.3), 1, normal(0, 1)))",
        "min(5, max(2, beta_binomial(8, 2, 2)))",
        "min(4, truncated(poisson(3), 1, 6))",
        "round(truncated(gamma(3, 1), 1.2, 5))",
        "floor(0.5 * max(2, poisson(2)))",
    ] {
        let model = build(&observing(&format!("y = '{law}'"))).unwrap();
        let chance = |k: i32| model.log_likelihood(AT, &[0.0], &[k.into()]).exp();
        assert_close((-30..=30).map(chance).sum(), 1.0, 1e-9);
        let ends: Vec<f64> = (-8..8).map(f64::from).collect();
        let below = |end: f64| (-30..=end as i32).map(chance).sum();
        assert_cdf(&draws(&format!("v = '{law}'"), &["v"])[0], &ends, below, law);
    }
}

#[test]
fn truncated_draws_have_the_same_bits_at_every_level() {
    let laws = ["normal(x, 1)", "gamma(2 + x, 1)", "poisson(3 + x)", "student_t(3, x, 1)"];
    let lines = laws.map(|law| format!("truncated({law}, 9, inf)")).join(" + ");
    let text = observing("y = 'normal(x, 1)'").replace("x = 0", "x = 'uniform(0, 1)'");
    let model = build(&text.replace("'x'", &format!("'{lines}'"))).unwrap();
    at_every_level(|| run(&model, &column(&[38.0, 39.0]), &bootstrap(50)).0.digest());
}

#[test]
fn each_new_law_adapts_to_the_likelihood_of_its_sampler() {
    for (law, observed) in [
        ("half_normal(x)", 5.0),
        ("laplace(x, 1)", 5.0),
        ("weibull(2, x)", 4.0),
        ("inverse_gamma(4, x)", 2.0),
        ("gamma_noise(0.5, x)", 4.0),
        ("truncated(normal(x, 1), 2.5, inf)", 4.5),
        ("truncated(gamma(x, 1), 1, 9)", 6.0),
        ("truncated(poisson(x), 1, inf)", 6.0),
        ("beta_binomial(10, x, 3)", 9.0),
    ] {
        let text = format!(
            "[initial]\nx = 2\n[transition]\nx = '{law}'\n[observation]\ny = 'normal(x, 0.3)'"
        );
        let (model, data) = (build(&text).unwrap(), column(&[f64::NAN, observed]));
        let [plain, adapted] =
            [bootstrap(2000), experts(2000)].map(|it| replicates(&*model, &data, &it, 30));
        let gaps: Vec<f64> = plain.iter().zip(adapted).map(|(a, b)| a.exp() - b.exp()).collect();
        assert_mean(&gaps, 0.0, law);
        // One heavy weight can spoil a run, so this is the middle one of several.
        let [plain, adapted] = [bootstrap(2000), experts(2000)].map(|settings| {
            let ess = |seed| run(&model, &data, &settings.clone().seed(seed)).1.steps[1].ess;
            moesmc_tests::median((0..7).map(ess).collect())
        });
        assert!(adapted > 3.0 * plain, "{law}: {adapted} beside {plain}");
    }
}

/// The values are from SciPy.
#[test]
fn shares_have_their_densities_with_any_values_missing() {
    let nan = f64::NAN;
    let counts = |observed: [f64; 3]| {
        log_likelihood("'a, b, c' = 'multinomial(10, 2, 3, 5 + x)'", &observed)
    };
    assert_close(counts([1.0, 4.0, 5.0]), -2.7521980325920, 1e-12);
    assert_close(counts([1.0, nan, 5.0]), -2.7521980325920, 1e-12);
    assert_close(counts([nan, 4.0, nan]), -1.6088333502187, 1e-12);
    assert_eq!([counts([1.0, 4.0, 4.0]), counts([7.0, 4.0, nan])], [f64::NEG_INFINITY; 2]);
    assert_eq!(log_likelihood("'a, b' = 'multinomial(0, x, x)'", &[0.0, 0.0]), 0.0);

    let shares =
        |observed: [f64; 3]| log_likelihood("'a, b, c' = 'dirichlet(2, 3 + x, 0.5)'", &observed);
    assert_close(shares([0.2, 0.7, 0.1]), 1.5208065903195, 1e-12);
    assert_close(shares([0.198, 0.693, 0.099]), 1.5208065903195, 1e-12);
    assert_close(shares([nan, 0.7, nan]), 0.4606748222195, 1e-12);
    assert_eq!([shares([20.0, 70.0, 10.0]), shares([0.5, 0.7, nan])], [f64::NEG_INFINITY; 2]);
}

#[test]
fn shares_are_drawn_with_their_marginal_laws() {
    let assert_marginal = |values: &[f64], law: &str, ends: &[f64]| {
        assert_cdf(values, ends, |end| log_density(&format!("max({end}, {law})"), end).exp(), law);
    };
    for line in ["'v[k]' = 'multinomial(12, k)'", "w = [1, 2, 3]\n'v[k]' = 'multinomial(12, w)'"] {
        let counts = draws(line, &["v_1", "v_2", "v_3"]);
        assert!((0..DRAWS).all(|k| counts.iter().map(|own| own[k]).sum::<f64>() == 12.0));
        assert_marginal(&counts[1], "binomial(12, 1 / 3)", &[1.0, 2.0, 3.0, 4.0, 5.0, 7.0]);
        assert_marginal(&counts[2], "binomial(12, 1 / 2)", &[3.0, 4.0, 5.0, 6.0, 7.0, 9.0]);
    }
    let shares = draws("'a, b, c' = 'dirichlet(0.3, 2, 4 + x)'", &["a", "b", "c"]);
    assert!((0..DRAWS).all(|k| (shares.iter().map(|own| own[k]).sum::<f64>() - 1.0).abs() < 1e-12));
    assert_marginal(&shares[0], "beta(0.3, 6)", &[1e-6, 1e-3, 0.02, 0.1, 0.3]);
    assert_marginal(&shares[2], "beta(4, 2.3)", &[0.3, 0.5, 0.6, 0.7, 0.9]);
}

#[test]
fn a_floor_is_added_to_the_likelihood_and_not_to_the_draws() {
    let plain = log_density("poisson(3 + x)", 20.0);
    assert_close(
        log_density("floored(poisson(3 + x), 1e-9)", 20.0),
        (plain.exp() + 1e-9).ln(),
        1e-12,
    );
    assert_close(log_density("floored(gamma(2, 1), 1e-18)", -1.0), 1e-18f64.ln(), 1e-12);
    assert_close(log_density("floored(x, 1e-18)", 1.0), 1e-18f64.ln(), 1e-12);
    let drawn = |law: &str| {
        let model = build(&observing(&format!("y = '{law}'"))).unwrap();
        model.observer().unwrap().sample_observation(AT, &[0.0], &mut Rng::new(1))
    };
    assert_eq!(drawn("floored(normal(x, 1), 0.5)"), drawn("normal(x, 1)"));
}

#[test]
fn a_log_density_is_a_value_like_any_other() {
    for law in ["weibull(2, 3)", "if(bernoulli(0.2), 1, 2 * gamma(2 + x, 1))", "min(1, poisson(2))"]
    {
        let written = format!("y = 'log_likelihood(log_density({law}, y))'");
        assert_eq!(log_likelihood(&written, &[1.0]), log_density(law, 1.0));
    }
    // Its arguments may be drawn, on an earlier line.
    let both = draws("a = 'normal(0, 1)'\nb = 'log_density(normal(a + 1, 2), 3)'", &["a", "b"]);
    assert_close(both[1][7], moesmc::math::log_normal(3.0, both[0][7] + 1.0, 2.0), 1e-12);
}

#[test]
fn gamma_noise_without_noise_is_its_mean() {
    for sigma in ["0", "x", "1e-150", "1e-90 + x"] {
        let values = &draws(&format!("v = 'gamma_noise({sigma}, 0.25)'"), &["v"])[0];
        assert!(values.iter().all(|value| (value - 0.25).abs() < 1e-15), "{sigma}");
    }
    assert!(draws_fail("gamma_noise(x - 1, 1)"));
}

fn draws_fail(law: &str) -> bool {
    let model = build(&observing(&format!("y = '{law}'"))).unwrap();
    model.observer().unwrap().sample_observation(AT, &[0.0], &mut Rng::new(1))[0].is_nan()
}

#[test]
fn a_periodic_spline_has_the_cubic_basis() {
    let spline = |phase: f64, coefficients: &str| {
        let line = format!("b = [{coefficients}]\ny = 'log_likelihood(periodic_spline(y, b))'");
        log_likelihood(&line, &[phase])
    };
    for (phase, sixths) in [(0.2, 4.0), (0.0, 1.0), (-1.6, 1.0), (7.3, 23.0 / 8.0), (0.9, 0.125)] {
        assert_close(spline(phase, "0, 6, 0, 0, 0"), sixths, 1e-12);
    }
    for ones in ["1, 1", "1, 1, 1", "1, 1, 1, 1"] {
        assert_close(spline(0.37, ones), 1.0, 1e-14);
    }
}

#[test]
fn a_whole_numbered_state_is_observed_exactly() {
    let text = |observed: &str| {
        format!(
            "[initial]\nn = 'poisson(6)'\n[transition]\nn = 'binomial(n, 0.5) + \
             poisson(3)'\n[observation]\n{observed}"
        )
    };
    let poisson = |rate: f64, k: i32| log_density(&format!("poisson({rate})"), k.into()).exp();
    let stayed = |k: i32| log_density("binomial(4, 0.5)", k.into()).exp();
    let exact = poisson(6.0, 4) * (0..=4).map(|k| stayed(k) * poisson(3.0, 9 - k)).sum::<f64>();
    for (line, data) in
        [("y = 'n'", [4.0, 9.0]), ("n = 'n'", [4.0, 9.0]), ("y = '2 * n + 1'", [9.0, 19.0])]
    {
        let model = build(&text(line)).unwrap();
        let logs = replicates(&*model, &column(&data), &Settings::new().particles(2000), 30);
        assert_unbiased(&logs, exact.ln(), line);
    }
    assert_refused(&text("y = '0.3 * n'"), 6, "a whole number that follows");
    assert_refused(&text("y = 'n'").replace("poisson(3)", "gamma(3, 1)"), 6, "never used");
    // A line that a later one reads stays an intermediate value.
    let model = build(&text("m = 'n'\ny = 'poisson(m)'")).unwrap();
    assert_eq!(model.describe().observation_names(), ["y"]);
}

#[test]
fn a_parameter_may_be_an_expression_of_numbers() {
    let text = |lines: &str| {
        format!("[sizes]\nk = 2\n[parameters]\n{lines}\n{}", observing("y = 'normal(x, 1)'"))
    };
    let file = moesmc::ModelFile::parse("m", &text("a = '1 / 4'\n'w[k]' = 'k * pi'")).unwrap();
    let values: Vec<f64> = file.parameters().iter().map(|parameter| parameter.1).collect();
    assert_eq!(values, [0.25, std::f64::consts::PI, std::f64::consts::TAU]);
    assert_refused(&text("a = 1\nb = '2 * a'"), 5, "follows from parameters");
    assert_refused(&text("a = 'log(0)'"), 4, "must be finite");
    assert_refused(&text("a = 'normal(0, 1)'"), 4, "[priors]");
}

#[test]
fn a_bad_argument_is_named_at_its_place() {
    for (line, advice) in [
        ("y = 'half_normal(-1)'", "6:6: half_normal needs finite arguments with sd > 0"),
        ("y = 'x + weibull(0, x)'", "6:10: weibull needs"),
        ("y = 'laplace(x, 0)'", "scale = 0"),
        ("y = 'inverse_gamma(1)'", "inverse_gamma(shape, scale)"),
        ("y = 'beta_binomial(2.5, 1, x)'", "n = 2.5"),
        ("y = 'gamma_noise(-1, x)'", "sigma = -1"),
        ("y = 'truncated(normal(x, 1), 3, 2)'", "no chance from 3 to 2"),
        ("y = 'truncated(gamma(2, 1), -inf, 0)'", "no chance from -inf to 0"),
        ("y = 'truncated(poisson(x), 1.2, 1.8)'", "no chance"),
        ("y = 'truncated(2 * gamma(2, 1), 0, 1)'", "6:16: truncated takes one distribution"),
        ("y = 'truncated(von_mises(0, 1), 0, 1)'", "no distribution function"),
        ("y = 'truncated(normal(0, 1), 0)'", "truncated(LAW, low, high)"),
        ("y = 'max(0, von_mises(x, 1))'", "no distribution function"),
        ("y = 'floored(normal(x, 1), -1)'", "floor = -1"),
        ("y = 'round(floored(normal(x, 1), 1))'", "put floored around all of it"),
        ("y = 'normal(log_density(x, 1), 1)'", "6:25: this has no density"),
        ("y = 'normal(periodic_spline(x, 1), 1)'", "two or more coefficients"),
        ("'a, b' = 'multinomial(3, 1, -1)'", "multinomial needs"),
        ("'a, b' = 'multinomial(3, 1, 1, 1)'", "each of its 2 values"),
        ("'a, b' = 'dirichlet(1, 0)'", "weights above 0"),
        ("a = 'dirichlet(1)'", "two or more values"),
        ("'a, b' = 'dirichlet(1, gamma(1, 1))'", "itself drawn"),
    ] {
        assert_refused(&observing(line), 6, advice);
    }
    // A draw that may never be used is no mistake, unless all of its rule is settled.
    let spare = "[initial]\nx = 1\n[transition]\nwide = 'negative_binomial(x, 0)'\nx = 'if(t < 0, \
                 wide, poisson(x))'\n[observation]\ny = 'normal(x, 1)'";
    assert!(build(spare).is_ok());
    let moved = |law: &str| observing("y = 'normal(x, 1)'").replace("'x'", law);
    assert_refused(&moved("'floored(normal(x, 1), 1)'"), 4, "only [observation]");
    assert_refused(&moved("'truncated(normal(x, 1), 0, inf)'").replace('x', "inf"), 4, "rename");
    assert!(["truncated(normal(0, 1), 1, x)", "laplace(0, x)"].into_iter().all(draws_fail));
}
