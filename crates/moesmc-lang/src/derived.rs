//! The functions that are formulas in the language itself.
//!
//! Names that start with an underscore exist only in our own formulas.

/// Name, parameters and body.
pub static DERIVED: &[(&str, &[&str], &str)] = &[
    ("logistic", &["a"], "1 / (1 + exp(-a))"),
    ("logit", &["a"], "log(a / (1 - a))"),
    ("log10", &["a"], "log(a) / log(10)"),
    ("sign", &["a"], "(a > 0) - (a < 0)"),
    ("sinh", &["a"], "(expm1(a) - expm1(-a)) / 2"),
    ("cosh", &["a"], "(exp(a) + exp(-a)) / 2"),
    ("normal_cdf", &["a"], "exp(_log_cdf(a))"),
    ("hypot", &["a", "b"], "sqrt(a^2 + b^2)"),
    ("mod", &["a", "b"], "a - b * floor(a / b)"),
    ("angle", &["a"], "a - 2 * pi * round(a * (0.5 / pi))"),
    ("clamp", &["a", "low", "high"], "min(max(a, low), high)"),
    (
        "_log_normal",
        &["x", "mean", "sd"],
        "-0.5 * log(2 * pi) - log(sd) - 0.5 * ((x - mean) * (1 / sd))^2",
    ),
    ("_log_add", &["a", "b"], "if(a == b, a + log(2), max(a, b) + log1p(exp(-abs(a - b))))"),
    // ln(Φ(b) − Φ(a)), from the tail in which both keep their digits.
    ("_log_between", &["a", "b"], "if(a < b, _log_lower(min(a, -b), min(b, -a)), -_inf)"),
    (
        "_log_lower",
        &["a", "b"],
        "if(b - a < 1e-6, log(b - a) + _log_normal((a + b) / 2, 0, 1),
            if(_log_cdf(b) == -_inf, -_inf, _log_cdf(b) + log(-expm1(_log_cdf(a) - _log_cdf(b)))))",
    ),
    ("_softplus", &["a"], "max(a, 0) + log1p(exp(-abs(a)))"),
    // The log-odds of a value below s, t or the cumulative hazard h, under some standard laws.
    ("_normal_odds", &["s"], "_log_cdf(s) - _log_cdf(-s)"),
    ("_hazard_odds", &["h"], "h + log(-expm1(-h))"),
    ("_log_gamma_odds", &["t", "shape"], "_beta_odds(t - log(_vast), shape, _vast)"),
    ("_gamma_quantile", &["odds", "shape"], "exp(_beta_quantile(odds, shape, _vast) + log(_vast))"),
    // For a symmetric law: from the log-odds of a smaller size to those of a lower value, and back.
    ("_unfolded", &["odds"], "_softplus(odds + log(2))"),
    ("_folded", &["odds"], "_hazard_odds(abs(odds)) - log(2)"),
    // The log of the chance between two values, from their log-odds.
    (
        "_log_odds_between",
        &["a", "b"],
        "if(a < b, log(-expm1(a - b)) - _softplus(a) - _softplus(-b), -_inf)",
    ),
    ("_laplace", &["u"], "sign(0.5 - u) * log(2 * min(u, 1 - u))"),
    ("_is_count", &["x"], "x >= 0 && x == floor(x)"),
    // The Poisson and the binomial log-probability, for counts that need not be whole.
    ("_log_poisson", &["k", "rate"], "-_excess(k) - _deviance(k, rate)"),
    (
        "_log_split",
        &["a", "b", "p", "q"],
        "_excess(a + b) + _log_poisson(a, (a + b) * p) + _log_poisson(b, (a + b) * q)",
    ),
    // ln(1 / B(a, b)), less the terms that grow with a and b.
    (
        "_log_beta_peak",
        &["a", "b"],
        "_excess(a + b) - _excess(a) - _excess(b) + log(a) + log(b / (a + b))",
    ),
    // By Bayes's rule at the posterior's mean p, which keeps its digits at any size.
    (
        "_log_beta_binomial",
        &["k", "rest", "a", "b", "p", "q"],
        "_log_split(k, rest, p, q) + _log_beta_peak(a, b) - _log_beta_peak(a + k, b + rest)
            - _deviance(a, (a + b) * p) - _deviance(b, (a + b) * q)",
    ),
];
