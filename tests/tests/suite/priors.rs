//! Priors that are truncated, that differ by element, or that read other parameters.

use crate::support::assert_refused;
use moesmc::fit::Marginal;
use moesmc::jobs::{FitOptions, FitResult, Problem, fit};
use moesmc::{ModelFile, Series};

/// A model whose likelihood is that of its first observation alone, whatever the particles do.
fn text(parameters: &str, priors: &str, observation: &str) -> String {
    format!(
        "[sizes]\nk = 3\n[parameters]\n{parameters}\n[priors]\n{priors}\n[initial]\nx = \
         0\n[transition]\nx = 'x'\n[observation]\n{observation}"
    )
}

fn problem(text: &str, observed: &[f64]) -> Problem {
    let row = moesmc::ndarray::Array2::from_shape_vec((1, observed.len()), observed.to_vec());
    Problem::from(ModelFile::parse("test.toml", text).unwrap()).data(Series::from(row.unwrap()))
}

fn fitted(problem: &Problem) -> FitResult {
    let mut options = FitOptions::default();
    (options.particles, options.iterations) = (Some(2), 3000);
    fit(problem, &options, &()).unwrap()
}

#[track_caller]
fn assert_moments(marginal: &Marginal, mean: f64, sd: f64) {
    let error = sd / marginal.ess.sqrt();
    assert!(marginal.ess > 300.0 && (marginal.mean - mean).abs() < 4.5 * error, "{marginal:?}");
    // The error of an sd is up to twice that of a mean, for laws as skewed as these.
    assert!((marginal.sd - sd).abs() < 9.0 * error, "{} beside {sd}", marginal.sd);
}

#[test]
fn without_data_each_prior_is_its_own_posterior() {
    let half = (2.0 / std::f64::consts::PI).sqrt();
    for (law, mean, sd) in [
        ("truncated(normal(0, 1), -inf, 0)", -half, (1.0 - half * half).sqrt()),
        ("half_normal(1)", half, (1.0 - half * half).sqrt()),
        ("3 - 2 * gamma(4, 2)", -1.0, 2.0),
        ("truncated(exponential(1), 800, inf)", 801.0, 1.0),
        ("if(bernoulli(0.5), normal(0, 1), laplace(1, 1))", 0.5, 1.75f64.sqrt()),
        ("uniform(0, top)", 2.0, 4.0 / 12f64.sqrt()),
    ] {
        let text = text("a = 1\ntop = 4", &format!("a = '{law}'"), "y = 'normal(x, 1)'");
        let result = fitted(&problem(&text, &[f64::NAN]));
        assert_moments(&result.marginals[0], mean, sd);
        let posterior = result.posterior;
        assert!(
            posterior.log_evidence.unwrap().abs()
                < 5.0 * posterior.log_evidence_standard_error.unwrap()
        );
    }
}

#[test]
fn a_hierarchy_has_its_exact_posterior_and_evidence() {
    let (parameters, observed) = ("a = [0, 0, 0]\nmu = 0\ntau = 5", "'y[k]' = 'normal(a[k], 1)'");
    let in_file = text(parameters, "mu = 'normal(0, 2)'\n'a[k]' = 'normal(mu + k, tau)'", observed);
    let by_calls = problem(&text(parameters, "", observed), &[2.0, 2.0, 8.0])
        .prior("a[k]", "normal(mu + k, tau)")
        .and_then(|problem| problem.prior("mu", "normal(0, 2)"));
    for problem in [problem(&in_file, &[2.0, 2.0, 8.0]), by_calls.unwrap()] {
        let result = fitted(&problem.set("tau", 1.0).unwrap());
        // Less their shifts the data are 1, 0 and 5, each with a variance of 2 about mu.
        let (variance, mean) = (1.0 / (0.25 + 1.5f64), 3.0 / 1.75);
        assert_moments(&result.marginals[3], mean, variance.sqrt());
        assert_moments(
            &result.marginals[2],
            (8.0 + 3.0 + mean) / 2.0,
            (0.5 + variance / 4.0).sqrt(),
        );
        let quadratic = 26.0 / 2.0 - mean * mean / variance;
        let exact =
            -0.5 * (quadratic + (std::f64::consts::TAU.powi(3) * 8.0 * 4.0 / variance).ln());
        let posterior = result.posterior;
        let error = posterior.log_evidence_standard_error.unwrap();
        assert!((posterior.log_evidence.unwrap() - exact).abs() < 5.0 * error);
    }
}

#[test]
fn a_dirichlet_prior_is_updated_by_counts() {
    let observed = "'y[k]' = 'multinomial(10, p[k])'";
    for prior in [
        "p = 'dirichlet(1, 2, 3)'",
        "'p[k]' = 'dirichlet(k)'",
        "'p_1, p_2, p_3' = 'dirichlet(1, 2, 3)'",
    ] {
        let result =
            fitted(&problem(&text("p = [0.3, 0.3, 0.4]", prior, observed), &[6.0, 0.0, 4.0]));
        for (marginal, mean) in result.marginals.iter().zip([7.0 / 16.0, 2.0 / 16.0, 7.0 / 16.0]) {
            assert_moments(marginal, mean, (mean * (1.0 - mean) / 17.0).sqrt());
        }
    }
    let problem =
        problem(&text("p = [0.3, 0.3, 0.4]", "p = 'dirichlet(1)'", observed), &[6.0, 0.0, 4.0]);
    let error = fit(&problem.prior("p[2]", "beta(1, 1)").unwrap(), &FitOptions::default(), &());
    assert!(error.unwrap_err().to_string().contains("'p_2' must then have too"));
}

#[test]
fn a_narrower_prior_overrules_a_wider_one() {
    let priors = "b = ['normal(0, 1)', 'normal(0, 2)', 'normal(0, 3)']";
    let problem = problem(&text("b = [0, 0, 0]", priors, "y = 'normal(x, 1)'"), &[0.0]);
    let texts = |problem: Problem| {
        let mut texts: Vec<String> =
            problem.priors().unwrap().iter().map(|it| it.to_string()).collect();
        texts.sort();
        texts.join(" ")
    };
    assert_eq!(texts(problem.clone()), "b_1=normal(0, 1) b_2=normal(0, 2) b_3=normal(0, 3)");
    let changed = problem.prior("b[2]", "half_normal(1)").unwrap().prior("b", "laplace(0, 1)");
    assert_eq!(texts(changed.unwrap()), "b_1=laplace(0, 1) b_2=half_normal(1) b_3=laplace(0, 1)");
}

#[test]
fn a_bad_prior_is_named_at_its_place() {
    for (priors, line, advice) in [
        ("a = 'normal(bb, 1)'", 7, "7:13: 'bb' is not a parameter; did you mean 'b'?"),
        ("a = 'normal(b, 1)'\nb = 'normal(a, 1)'", 8, "the prior of 'b' reads 'a', and so itself"),
        ("a = 'normal(a, 1)'", 7, "and so itself"),
        ("a = 'poisson(1)'", 7, "continuous"),
        ("a = 'max(0, normal(0, 1))'", 7, "truncated("),
        ("a = 'normal(normal(0, 1), 1)'", 7, "write one distribution"),
        ("a = 'normal(b, -1)'", 7, "sd = -1"),
        ("'a, b' = 'dirichlet(1, 0)'", 7, "weights above 0"),
    ] {
        assert_refused(&text("a = 1\nb = 1", priors, "y = 'normal(x, 1)'"), line, advice);
    }
}
