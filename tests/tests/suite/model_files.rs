//! Model files: their distributions, their expressions, and their mistakes.

use crate::kernels::at_every_level;
use crate::support::{assert_close, bootstrap, build, cases, column, experts, run};
use moesmc::{Context, Error, Filter, Model, ModelFile, Rng, Settings};
use moesmc_tests::{assert_mean, assert_unbiased, example, replicates};
use proptest::prelude::*;

fn source(initial: &str, transition: &str, observation: &str) -> String {
    format!(
        "[parameters]\nrho = \
         0.5\n[initial]\n{initial}\n[transition]\n{transition}\n[observation]\n{observation}\n"
    )
}

fn load(name: &str) -> Box<dyn Model> {
    moesmc_tests::model_file(&format!("examples/{name}"))
}

/// The value of `expression` at a previous state `x`, row 3 and a covariate `c` of 10.
fn evaluate(expression: &str, x: f64) -> moesmc::Result<f64> {
    let (model, mut out) =
        (build(&source("x = 'c'", &format!("x = '{expression}'"), "y = 'normal(x, 1)'"))?, [0.0]);
    model.sample_transition(Context::new(3, &[10.0]), &[x], &mut Rng::new(0), &mut out);
    Ok(out[0])
}

/// `densities.csv` is from SciPy.
#[test]
fn each_distribution_matches_independent_densities_and_moments() {
    for line in include_str!("../../data/densities.csv").lines().skip(1) {
        let cells: Vec<&str> = line.split(';').collect();
        let [value, log_density, mean, variance] =
            [1, 2, 3, 4].map(|k| cells[k].parse::<f64>().unwrap());
        // Once with constant arguments, and once with arguments that vary by particle.
        for law in [cells[0].to_owned(), cells[0].replace(')', " + x)").replace(',', " + x,")] {
            let model = build(&source("x = '0'", "x = 'x'", &format!("y = '{law}'"))).unwrap();
            let (at, mut rng) = (Context::new(0, &[]), Rng::new(1));
            assert_close(
                model.log_likelihood(at, &[0.0], &[value]),
                log_density,
                1e-11 * log_density.abs().clamp(1.0, 1e3),
            );
            let draws: Vec<f64> = (0..20_000)
                .map(|_| model.observer().unwrap().sample_observation(at, &[0.0], &mut rng)[0])
                .collect();
            assert_mean(&draws, mean, &law);
            assert_mean(
                &draws.iter().map(|x| (x - mean).powi(2)).collect::<Vec<_>>(),
                variance,
                &law,
            );
        }
    }
}

/// `extreme_densities.csv` is from mpmath, in 60 digits.
#[test]
fn densities_keep_their_digits_at_extreme_arguments() {
    for line in include_str!("../../data/extreme_densities.csv").lines().skip(1) {
        let cells: Vec<&str> = line.split(';').collect();
        let [value, expected] = [1, 2].map(|k| cells[k].parse::<f64>().unwrap());
        for law in [cells[0].to_owned(), cells[0].replace(')', " + x)").replace(',', " + x,")] {
            let model = build(&source("x = '0'", "x = 'x'", &format!("y = '{law}'"))).unwrap();
            let found = model.log_likelihood(Context::new(0, &[]), &[0.0], &[value]);
            // The rounding of an argument of 10¹⁵ itself moves the result by 10⁻⁸.
            assert!((found - expected).abs() < 1e-7 + 1e-14 * expected.abs(), "{line}: {found}");
        }
    }
}

#[test]
fn a_binomial_of_very_many_rare_trials_has_its_mean() {
    let model =
        build(&source("x = 'binomial(9e15, 1.5e-16)'", "x = 'x'", "y = 'normal(x, 1)'")).unwrap();
    let (filter, _) = run(&model, &column(&[f64::NAN]), &bootstrap(100_000));
    assert_mean(filter.particles().unwrap().states().as_slice().unwrap(), 1.35, "binomial");
}

#[test]
fn each_continuous_transition_has_the_mean_and_density_of_its_draws() {
    for (law, mean) in [
        ("normal(x, 2)", 2.0),
        ("x + normal(1, 2)", 3.0),
        ("student_t(5, x, 1)", 2.0),
        ("lognormal(0, x / 4)", 0.125f64.exp()),
        ("gamma(x, 4)", 0.5),
        ("beta(x, 6)", 0.25),
        ("uniform(x, 5)", 3.5),
        ("exponential(x)", 0.5),
    ] {
        let (model, mut out) = (
            build(&source("x = '2'", &format!("x = '{law}'"), "y = 'normal(x, 0.5)'")).unwrap(),
            [0.0],
        );
        model.transition_mean().unwrap().mean(Context::new(1, &[]), &[2.0], &mut out);
        assert_close(out[0], mean, 1e-14);
        // The bootstrap filter uses only the sampler, and experts rest on the density.
        let data = column(&[f64::NAN, 1.2 * mean]);
        let [sampled, weighed] = [bootstrap(4000), experts(4000)]
            .map(|settings| replicates(&*model, &data, &settings, 30));
        assert_mean(
            &sampled.iter().zip(weighed).map(|(a, b)| a.exp() - b.exp()).collect::<Vec<_>>(),
            0.0,
            law,
        );
    }
}

#[test]
fn files_give_the_exact_likelihoods() {
    for (file, data, exact) in [
        ("rain", "seattle_rain", -759.889113),
        ("bessel", "bessel", -66.916103),
        ("growth", "growth", -112.641272),
        ("volatility", "volatility", -142.221593),
    ] {
        // The bootstrap filter's estimates on growth.csv are skewed, so their mean needs many runs.
        for (settings, count) in
            [(bootstrap(40_000), if file == "growth" { 256 } else { 32 }), (experts(5000), 16)]
        {
            assert_unbiased(
                &replicates(&*load(file), &example(data), &settings, count),
                exact,
                file,
            );
        }
    }
}

#[test]
fn files_give_the_same_bits_at_each_simd_level() {
    for (file, data) in [("rain", "seattle_rain"), ("sir", "sir")] {
        at_every_level(|| {
            run(load(file), &moesmc_tests::head(&example(data), 6), &bootstrap(500)).0.digest()
        });
    }
}

#[test]
fn random_intermediates_are_shared_and_leave_no_density() {
    let model = load("sir");
    let filter =
        run(&model, &moesmc_tests::head(&example("sir"), 20), &Settings::new().particles(500)).0;
    assert!(model.density().is_none());
    assert!(
        filter
            .particles()
            .unwrap()
            .states()
            .outer_iter()
            .all(|x| x.iter().all(|count| count.fract() == 0.0) && x[0] + x[1] <= 10_000.0)
    );
    let reason = |transition: &str| {
        ModelFile::parse("", &source("a = '0'\nb = '0'", transition, "y = 'normal(a, 1)'"))
            .unwrap()
            .why_no_density()
            .map(str::to_owned)
    };
    assert_eq!(reason("a = 'normal(b, 1)'\nb = 'normal(b, 1)'"), None);
    assert!(
        reason("z = 'normal(0, 1)'\na = 'a + z'\nb = 'b + z'")
            .unwrap()
            .contains("shares its noise")
    );
    assert!(reason("a = 'normal(a, 1)'\nb = 'a'").unwrap().contains("'b' is deterministic"));
    assert!(reason("a = 'poisson(3)'\nb = 'normal(b, 1)'").unwrap().contains("discrete"));
    assert!(
        reason("a = 'normal(normal(a, 1), 1)'\nb = 'normal(b, 1)'")
            .unwrap()
            .contains("not a single distribution")
    );
}

#[test]
fn an_initial_state_may_depend_on_an_earlier_one_and_part_of_a_row_may_be_missing() {
    let text = source(
        "b = 'normal(0, 3)'\na = 'normal(b, 4)'",
        "a = 'normal(a, 1)'\nb = 'normal(b, 1)'",
        "y = 'normal(a, 0.1)'\nz = 'poisson(exp(b))'",
    );
    let data = moesmc::ndarray::array![[2.0, f64::NAN]];
    for settings in [bootstrap(20_000), experts(5000)] {
        assert_unbiased(
            &replicates(&*build(&text).unwrap(), &data, &settings, 30),
            moesmc::math::log_normal(2.0, 0.0, 25.01f64.sqrt()),
            "chained",
        );
    }
}

#[test]
fn expressions_follow_the_usual_rules() {
    let x = 0.3f64;
    for (expression, expected) in [
        ("1 + 2 * 3 - 8 / 4 / 2", 6.0),
        ("-2^2 + 2^3^2 + 2**-1", 508.5),
        ("t * c + rho + `c`", 40.5),
        ("(x < 1) + (x <= 0.3) + (x > 1) + (x >= 1) + (x == 0.3) + (x != 0.3)", 3.0),
        ("if(x > 0 && !(x > 1) || t == 0, x, log(-x))", x),
        ("if(t == 3, 2 * x, exp(x)) + if(t == 4, exp(x), 3 * x)", 5.0 * x),
        (
            "abs(-x) + sqrt(x) + exp(x) + log(x) + log1p(x) + expm1(x) + log10(x)",
            x + x.sqrt() + x.exp() + x.ln() + x.ln_1p() + x.exp_m1() + x.log10(),
        ),
        (
            "sin(x) + 2 * cos(x) + 3 * tan(x) + 4 * asin(x) + 5 * acos(x) + 6 * atan(x)",
            x.sin()
                + 2.0 * x.cos()
                + 3.0 * x.tan()
                + 4.0 * x.asin()
                + 5.0 * x.acos()
                + 6.0 * x.atan(),
        ),
        (
            "sinh(x) + 2 * cosh(x) + 3 * tanh(x) + atan2(x, -1) + hypot(x, 1)",
            x.sinh() + 2.0 * x.cosh() + 3.0 * x.tanh() + x.atan2(-1.0) + x.hypot(1.0),
        ),
        (
            "floor(x) + ceil(x) + round(x + 2) + sign(-x) + mod(-x, 1) + min(x, 0) + max(x, 1) + \
             clamp(x, 2, 3)",
            5.7,
        ),
        (
            "logit(logistic(x)) + normal_cdf(x - x) + lgamma(x - x + 4) + pi",
            x + 0.5 + 6f64.ln() + std::f64::consts::PI,
        ),
        (
            "x^3 + x^4 + x^0.5 + pow(x, 2.5) + x^1",
            x.powi(3) + x.powi(4) + x.sqrt() + x.powf(2.5) + x,
        ),
    ] {
        assert_close(evaluate(expression, x).unwrap(), expected, 1e-12);
    }
}

#[test]
fn nan_is_never_swallowed() {
    for expression in [
        "log(x) > 0",
        "if(log(x), 1, 2)",
        "max(log(x), 0)",
        "min(0, log(x))",
        "log(x)^0",
        "!log(x)",
        "normal(0, x)",
        "poisson(x)",
        "binomial(x, 0.5)",
        "gamma(x, 1)",
    ] {
        assert!(evaluate(expression, -1.0).unwrap().is_nan(), "{expression}");
    }
    let model = build(&source("x = 'normal(0, 1)'", "x = 'x'", "y = 'normal(0, x)'")).unwrap();
    assert!(matches!(
        Filter::new(model, &Settings::new()).unwrap().step(&[1.0]),
        Err(Error::NotFinite { step: 0, .. })
    ));
}

#[test]
fn a_mistake_gets_its_line_its_column_and_a_suggestion() {
    let transition = |line: &str| source("x = 'normal(0, 1)'", line, "y = 'normal(x, 1)'");
    for (text, place, advice) in [
        (transition("x = 'nromal(x, 1)'"), (6, 6), "did you mean 'normal'?"),
        (transition("x = 'normal(x)'"), (6, 6), "write normal(mean, sd)"),
        (transition("x = 'normal(x, 1'"), (6, 17), "')'"),
        (transition("x = 'normal(2x, 1)'"), (6, 13), "'*'"),
        (transition("x = 'normal(x, sd = 1)'"), (6, 19), "by position"),
        (transition("x = 'normal(rhoo * x, 1)'"), (6, 13), "did you mean 'rho'?"),
        (transition("x = 'normal(x, rho - 1)'"), (6, 6), "sd = -0.5"),
        (transition("x = '0 < x < 1'"), (6, 12), "&&"),
        (transition("x = 'a'\na = '1'"), (6, 6), "earlier lines"),
        (transition("x = 'x'\nxx = 'x'"), (7, 1), "did you mean 'x'?"),
        (transition("x = 'x'\nrho = '1'"), (7, 1), "already a parameter"),
        (transition("x = normal(x, 1)"), (6, 13), "name = \"expression\""),
        (transition("x = '_normal()'"), (6, 6), "no function"),
        (
            transition(&format!("x = '{}x{}'", "(".repeat(5000), ")".repeat(5000))),
            (6, 70),
            "64 deep",
        ),
        (
            transition("x = 'x'").replace("[transition]", "[transitoin]"),
            (5, 2),
            "did you mean 'transition'?",
        ),
        (
            transition("x = 'x'").replace("y = 'normal(x, 1)'", "y = 'exp(normal(x, 1))'"),
            (8, 6),
            "write lognormal",
        ),
        (transition("x = 'x'").replace("y = ", "yy1 = "), (8, 1), "no column 'yy1'"),
        (transition("x = 'x'").replace("0.5", "'high'"), (2, 8), "not a number"),
        (transition("x = 'x'") + &"#".repeat(1 << 20), (1, 1), "1 MiB"),
    ] {
        let checked = ModelFile::parse("test.toml", &text)
            .and_then(|file| file.check_columns(&["y"]).and_then(|()| file.build(&[]).map(drop)));
        let message = checked.unwrap_err().to_string();
        assert!(
            message.starts_with(&format!("test.toml:{}:{}: ", place.0, place.1))
                && message.contains(advice),
            "{message}"
        );
    }
}

#[test]
fn parameters_can_be_set_even_where_their_defaults_are_out_of_range() {
    let file =
        ModelFile::parse("", &source("x = 'normal(0, rho - 1)'", "x = 'x'", "y = 'normal(x, 1)'"))
            .unwrap();
    assert!(file.build(&[]).is_err() && file.build(&[("rho", 2.0)]).is_ok());
    assert!(file.build(&[("roh", 2.0)]).err().unwrap().to_string().contains("did you mean 'rho'?"));
}

#[test]
fn a_very_long_sum_needs_no_deep_stack() {
    assert_eq!(evaluate(&vec!["x"; 100_000].join("+"), 1.0).unwrap(), 100_000.0);
    assert!(
        evaluate(&vec!["x"; 450_000].join("+"), 1.0)
            .unwrap_err()
            .to_string()
            .contains("operations")
    );
}

/// An expression in `x` with the least brackets that its meaning needs, its precedence, and its
/// value at 0.75.
fn expressions() -> impl Strategy<Value = (String, u8, f64)> {
    let leaf = prop_oneof![
        Just(("x".to_owned(), 9, 0.75)),
        Just(("t".to_owned(), 9, 3.0)),
        (2..9u8).prop_map(|n| (n.to_string(), 9, f64::from(n)))
    ];
    leaf.prop_recursive(6, 60, 3, |inner| {
        (inner.clone(), inner.clone(), inner, 0..8).prop_map(|(a, b, c, kind)| {
            let wrap = |part: &(String, u8, f64), least: u8| {
                if part.1 < least { format!("({})", part.0) } else { part.0.clone() }
            };
            let binary = |symbol: &str, level: u8, value: f64| {
                (format!("{} {symbol} {}", wrap(&a, level), wrap(&b, level + 1)), level, value)
            };
            match kind {
                0 => binary("+", 1, a.2 + b.2),
                1 => binary("-", 1, a.2 - b.2),
                2 => binary("*", 2, a.2 * b.2),
                3 => (format!("{} / (1 + abs({}))", wrap(&a, 2), b.0), 2, a.2 / (1.0 + b.2.abs())),
                4 => (format!("-{}", wrap(&a, 3)), 3, -a.2),
                5 => (format!("{}^2", wrap(&a, 9)), 4, a.2 * a.2),
                6 => (format!("max({}, {})", a.0, b.0), 9, a.2.max(b.2)),
                _ => (
                    format!("if({} < 3, {}, {})", a.0, b.0, c.0),
                    9,
                    if a.2 < 3.0 { b.2 } else { c.2 },
                ),
            }
        })
    })
}

const SCRAPS: &str = concat!(
    r"(normal\(|if\(|gamma\(|sum\(i,|categorical\(|mvnormal\(|wrap\(|v\[|\]|",
    r"[-+*/^(),<=!&|`]|x|t|i|v|rho|1e|[0-9.]| |é|\PC){0,14}"
);

proptest! {
    #![proptest_config(cases(1500))]

    #[test]
    fn an_expression_has_the_value_of_its_tree((text, _, value) in expressions()) {
        prop_assert_eq!(evaluate(&text, 0.75).unwrap(), value);
    }

    #[test]
    fn any_text_gives_a_model_or_an_error_inside_the_file(expression in SCRAPS) {
        let text = source("x = '1'", &format!("x = '{expression}'"), "y = 'normal(x, 1)'");
        let text = text.replace("rho = 0.5", "v = [1, 2]") + "[sizes]\ni = 2";
        match build(&text) {
            Ok(model) => prop_assert_eq!(model.dim(), 1),
            Err(Error::ModelFile { line, column, .. }) => {
                prop_assert!(line <= 9 && column <= expression.chars().count() + 20)
            }
            Err(other) => prop_assert!(false, "{other}"),
        }
    }
}
