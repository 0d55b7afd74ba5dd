//! The distributions and the derived functions, as formulas in the language itself.
//!
//! In a formula, `x` is the value. Names that start with an underscore exist only here.

/// A distribution.
#[derive(Debug)]
pub struct Distribution {
    pub name: &'static str,
    pub parameters: &'static [&'static str],
    /// What the parameters must satisfy. Otherwise draws and densities are NaN.
    pub rule: &'static str,
    pub sample: &'static str,
    pub log_density: &'static str,
    /// The mean, or a centre where there may be none. Empty without a Lebesgue density.
    pub mean: &'static str,
    /// The ends of the support.
    pub support: [&'static str; 2],
    /// Whether `x` has a chance of its own.
    pub atoms: &'static str,
    /// The standard normal value with the same chance below it as `x`. Empty if it has no formula.
    pub score: &'static str,
}

impl Distribution {
    /// Whether it has a density with respect to Lebesgue measure.
    pub fn is_continuous(&self) -> bool {
        !self.mean.is_empty()
    }

    /// Whether all its values are whole numbers.
    pub fn is_count(&self) -> bool {
        self.atoms == COUNTS
    }

    /// Whether it is one call of a sampler that gives NaN where the rule is broken.
    pub fn checks_itself(&self) -> bool {
        ["_bernoulli(p)", "_poisson(rate)", "_binomial(n, p)"].contains(&self.sample)
    }

    /// Whether it has a score. Its second parameter is then a standard deviation.
    pub fn has_score(&self) -> bool {
        !self.score.is_empty()
    }
}

const COUNTS: &str = "_is_count(x)";
const NO_ATOMS: &str = "0";
const REAL: [&str; 2] = ["-_inf", "_inf"];
const POSITIVE: [&str; 2] = ["0", "_inf"];

/// Draws are held strictly inside an open support, where their own density is finite.
pub static DISTRIBUTIONS: [Distribution; 13] = [
    Distribution {
        name: "normal",
        parameters: &["mean", "sd"],
        rule: "sd > 0",
        sample: "mean + sd * _normal()",
        log_density: "_log_normal(x, mean, sd)",
        mean: "mean",
        support: REAL,
        atoms: NO_ATOMS,
        score: "(x - mean) / sd",
    },
    Distribution {
        name: "student_t",
        parameters: &["df", "location", "scale"],
        rule: "df > 0 && scale > 0",
        sample: "location + scale * _normal() * exp(0.5 * (log(df / 2) - _log_gamma(df / 2)))",
        log_density: "_excess((df + 1) / 2) - _excess(df / 2) + (df - 1) / 2 * log1p(1 / df)
            - 0.5 * (1 + log(2 * pi)) - log(scale)
            - (df + 1) / 2 * log1p(((x - location) / scale)^2 / df)",
        mean: "location",
        support: REAL,
        atoms: NO_ATOMS,
        score: "",
    },
    Distribution {
        name: "lognormal",
        parameters: &["meanlog", "sdlog"],
        rule: "sdlog > 0",
        sample: "max(exp(meanlog + sdlog * _normal()), _tiny)",
        log_density: "if(x > 0, _log_normal(log(x), meanlog, sdlog) - log(x), -_inf)",
        mean: "exp(meanlog + min(0.5 * sdlog^2, 50))",
        support: POSITIVE,
        atoms: NO_ATOMS,
        score: "(log(max(x, 0)) - meanlog) / sdlog",
    },
    Distribution {
        name: "gamma",
        parameters: &["shape", "rate"],
        rule: "shape > 0 && rate > 0",
        sample: "max(_gamma(shape) / rate, _tiny)",
        log_density: "if(x > 0, if(shape < _large,
            shape * log(rate) - lgamma(shape) + (shape - 1) * log(x) - rate * x,
            _log_poisson(shape, rate * x) + log(shape / x)), -_inf)",
        mean: "shape / rate",
        support: POSITIVE,
        atoms: NO_ATOMS,
        score: "",
    },
    Distribution {
        name: "beta",
        parameters: &["a", "b"],
        rule: "a > 0 && b > 0",
        sample: "clamp(logistic(_log_gamma(a) - _log_gamma(b)), _tiny, 1 - 2^-53)",
        log_density: "if(x > 0 && x < 1, if(a + b < _large,
            lgamma(a + b) - lgamma(a) - lgamma(b) + (a - 1) * log(x) + (b - 1) * log(1 - x),
            _log_split(a, b, x, 1 - x) + log(a * b / (a + b)) - log(x * (1 - x))), -_inf)",
        mean: "a / (a + b)",
        support: ["0", "1"],
        atoms: NO_ATOMS,
        score: "",
    },
    Distribution {
        name: "uniform",
        parameters: &["low", "high"],
        rule: "low < high",
        sample: "min(low + (high - low) * _uniform(), high)",
        log_density: "if(x >= low && x <= high, -log(high - low), -_inf)",
        mean: "(low + high) / 2",
        support: ["low", "high"],
        atoms: NO_ATOMS,
        score: "",
    },
    Distribution {
        name: "exponential",
        parameters: &["rate"],
        rule: "rate > 0",
        sample: "-log(_uniform()) / rate",
        log_density: "if(x >= 0, log(rate) - rate * x, -_inf)",
        mean: "1 / rate",
        support: POSITIVE,
        atoms: NO_ATOMS,
        score: "",
    },
    Distribution {
        name: "von_mises",
        parameters: &["mean", "concentration"],
        rule: "concentration >= 0",
        sample: "angle(mean + _von_mises(concentration))",
        log_density: "-2 * concentration * sin((x - mean) / 2)^2
            - (log(2 * pi) + _log_bessel(concentration))",
        mean: "",
        support: ["-pi", "pi"],
        atoms: NO_ATOMS,
        score: "",
    },
    Distribution {
        name: "poisson",
        parameters: &["rate"],
        rule: "rate >= 0",
        sample: "_poisson(rate)",
        log_density: "if(_is_count(x), _log_poisson(x, rate), -_inf)",
        mean: "",
        support: POSITIVE,
        atoms: COUNTS,
        score: "",
    },
    Distribution {
        name: "binomial",
        parameters: &["n", "p"],
        rule: "n >= 0 && n == floor(n) && p >= 0 && p <= 1",
        sample: "_binomial(n, p)",
        log_density: "if(_is_count(x) && x <= n, _log_split(x, n - x, p, 1 - p), -_inf)",
        mean: "",
        support: ["0", "n"],
        atoms: COUNTS,
        score: "",
    },
    Distribution {
        name: "negative_binomial",
        parameters: &["mean", "size"],
        rule: "mean >= 0 && size > 0",
        sample: "_poisson(mean / size * _gamma(size))",
        log_density: "if(_is_count(x),
            _log_split(x, size, mean / (mean + size), size / (mean + size)) - log1p(x / size),
            -_inf)",
        mean: "",
        support: POSITIVE,
        atoms: COUNTS,
        score: "",
    },
    Distribution {
        name: "bernoulli",
        parameters: &["p"],
        rule: "p >= 0 && p <= 1",
        sample: "_bernoulli(p)",
        log_density: "if(x == 1, log(p), if(x == 0, log(1 - p), -_inf))",
        mean: "",
        support: ["0", "1"],
        atoms: COUNTS,
        score: "",
    },
    Distribution {
        name: "censored_normal",
        parameters: &["mean", "sd", "lower"],
        rule: "sd > 0",
        sample: "max(mean + sd * _normal(), lower)",
        log_density: "if(x > lower, _log_normal(x, mean, sd),
            if(x == lower, _log_cdf((lower - mean) / sd), -_inf))",
        mean: "",
        support: ["lower", "_inf"],
        atoms: "x == lower",
        score: "",
    },
];

/// Functions defined by a formula: name, parameters, body.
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
    ("_is_count", &["x"], "x >= 0 && x == floor(x)"),
    // The Poisson and the binomial log-probability, for counts that need not be whole.
    ("_log_poisson", &["k", "rate"], "-_excess(k) - _deviance(k, rate)"),
    (
        "_log_split",
        &["a", "b", "p", "q"],
        "_excess(a + b) + _log_poisson(a, (a + b) * p) + _log_poisson(b, (a + b) * q)",
    ),
];
