//! The distributions, as formulas in the language itself.
//!
//! In a formula, `x` is the value. Names that start with an underscore exist only in formulas.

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
    /// The ends of the support, and whether it holds them.
    pub support: ([&'static str; 2], bool),
    /// Whether `x` has a chance of its own.
    pub atoms: &'static str,
    /// The standard normal value with the same chance below it as `x`. Empty if it has no formula.
    pub score: &'static str,
    /// ln F − ln(1 − F) for the chance F of at most `x`, within the support. Empty if there is
    /// none.
    pub log_odds: &'static str,
    /// The least value whose log-odds reach `x`.
    pub quantile: &'static str,
}

impl Distribution {
    /// Whether it has a density on the line.
    pub fn is_continuous(&self) -> bool {
        !self.mean.is_empty()
    }

    /// Whether all its values are whole numbers.
    pub fn is_count(&self) -> bool {
        self.atoms == COUNTS
    }

    /// Whether some value has a chance of its own.
    pub fn has_atoms(&self) -> bool {
        self.atoms != NO_ATOMS
    }

    /// Whether it has a distribution function, and so can be truncated, rounded or bounded.
    pub fn has_odds(&self) -> bool {
        !self.log_odds.is_empty()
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
const REAL: ([&str; 2], bool) = (["-_inf", "_inf"], false);
const POSITIVE: ([&str; 2], bool) = (["0", "_inf"], false);
const FROM_ZERO: ([&str; 2], bool) = (["0", "_inf"], true);

/// What a row of the table has unless it says otherwise.
const PLAIN: Distribution = Distribution {
    name: "",
    parameters: &[],
    rule: "",
    sample: "",
    log_density: "",
    mean: "",
    support: REAL,
    atoms: NO_ATOMS,
    score: "",
    log_odds: "",
    quantile: "",
};
const COUNT: Distribution = Distribution { support: FROM_ZERO, atoms: COUNTS, ..PLAIN };

/// Draws are held strictly inside an open support, where their own density is finite.
pub static DISTRIBUTIONS: &[Distribution] = &[
    Distribution {
        name: "normal",
        parameters: &["mean", "sd"],
        rule: "sd > 0",
        sample: "mean + sd * _normal()",
        log_density: "_log_normal(x, mean, sd)",
        mean: "mean",
        score: "(x - mean) / sd",
        log_odds: "_normal_odds((x - mean) / sd)",
        quantile: "mean + sd * _normal_quantile(x)",
        ..PLAIN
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
        log_odds: "sign(x - location)
            * _unfolded(_beta_odds(2 * log(abs(x - location) / scale) - log(df), 0.5, df / 2))",
        quantile: "location
            + sign(x) * scale * sqrt(df) * exp(_beta_quantile(_folded(x), 0.5, df / 2) / 2)",
        ..PLAIN
    },
    Distribution {
        name: "lognormal",
        parameters: &["meanlog", "sdlog"],
        rule: "sdlog > 0",
        sample: "max(exp(meanlog + sdlog * _normal()), _tiny)",
        log_density: "if(x > 0, _log_normal(log(x), meanlog, sdlog) - log(x), -_inf)",
        mean: "exp(meanlog + min(0.5 * sdlog^2, 50))",
        support: POSITIVE,
        score: "(log(max(x, 0)) - meanlog) / sdlog",
        log_odds: "_normal_odds((log(x) - meanlog) / sdlog)",
        quantile: "max(exp(meanlog + sdlog * _normal_quantile(x)), _tiny)",
        ..PLAIN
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
        log_odds: "_log_gamma_odds(log(rate * x), shape)",
        quantile: "max(_gamma_quantile(x, shape) / rate, _tiny)",
        ..PLAIN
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
        support: (["0", "1"], false),
        log_odds: "_beta_odds(logit(x), a, b)",
        quantile: "clamp(logistic(_beta_quantile(x, a, b)), _tiny, 1 - 2^-53)",
        ..PLAIN
    },
    Distribution {
        name: "uniform",
        parameters: &["low", "high"],
        rule: "low < high",
        sample: "min(low + (high - low) * _uniform(), high)",
        log_density: "if(x >= low && x <= high, -log(high - low), -_inf)",
        mean: "(low + high) / 2",
        support: (["low", "high"], true),
        log_odds: "log((x - low) / (high - x))",
        quantile: "low + (high - low) * logistic(x)",
        ..PLAIN
    },
    Distribution {
        name: "exponential",
        parameters: &["rate"],
        rule: "rate > 0",
        sample: "-log(_uniform()) / rate",
        log_density: "if(x >= 0, log(rate) - rate * x, -_inf)",
        mean: "1 / rate",
        support: FROM_ZERO,
        log_odds: "_hazard_odds(rate * x)",
        quantile: "_softplus(x) / rate",
        ..PLAIN
    },
    Distribution {
        name: "half_normal",
        parameters: &["sd"],
        rule: "sd > 0",
        sample: "sd * _normal_quantile(log1p(2 / (1 / _uniform() - 1)))",
        log_density: "if(x >= 0, log(2) + _log_normal(x, 0, sd), -_inf)",
        mean: "sd * sqrt(2 / pi)",
        support: FROM_ZERO,
        log_odds: "_folded(_normal_odds(x / sd))",
        quantile: "sd * _normal_quantile(_unfolded(x))",
        ..PLAIN
    },
    Distribution {
        name: "laplace",
        parameters: &["location", "scale"],
        rule: "scale > 0",
        sample: "location + scale * _laplace(_uniform())",
        log_density: "-log(2 * scale) - abs(x - location) / scale",
        mean: "location",
        log_odds: "sign(x - location) * _unfolded(_hazard_odds(abs(x - location) / scale))",
        quantile: "location + sign(x) * scale * _softplus(_folded(x))",
        ..PLAIN
    },
    Distribution {
        name: "weibull",
        parameters: &["shape", "scale"],
        rule: "shape > 0 && scale > 0",
        sample: "clamp(scale * (-log1p(-_uniform()))^(1 / shape), _tiny, _huge)",
        log_density: "if(x > 0,
            log(shape) - log(x) + shape * log(x / scale) - exp(shape * log(x / scale)), -_inf)",
        mean: "scale * exp(min(lgamma(1 + 1 / shape), 50))",
        support: POSITIVE,
        log_odds: "_hazard_odds(exp(shape * log(x / scale)))",
        quantile: "clamp(scale * _softplus(x)^(1 / shape), _tiny, _huge)",
        ..PLAIN
    },
    Distribution {
        name: "inverse_gamma",
        parameters: &["shape", "scale"],
        rule: "shape > 0 && scale > 0",
        sample: "clamp(scale / _gamma(shape), _tiny, _huge)",
        log_density: "if(x > 0, _log_poisson(shape, scale / x) + log(shape) - log(x), -_inf)",
        mean: "scale / shape",
        support: POSITIVE,
        log_odds: "-_log_gamma_odds(log(scale / x), shape)",
        quantile: "clamp(scale / _gamma_quantile(-x, shape), _tiny, _huge)",
        ..PLAIN
    },
    Distribution {
        name: "von_mises",
        parameters: &["mean", "concentration"],
        rule: "concentration >= 0",
        sample: "angle(mean + _von_mises(concentration))",
        log_density: "-2 * concentration * sin((x - mean) / 2)^2
            - (log(2 * pi) + _log_bessel(concentration))",
        support: (["-pi", "pi"], true),
        ..PLAIN
    },
    Distribution {
        name: "poisson",
        parameters: &["rate"],
        rule: "rate >= 0",
        sample: "_poisson(rate)",
        log_density: "if(_is_count(x), _log_poisson(x, rate), -_inf)",
        log_odds: "-_log_gamma_odds(log(rate), x + 1)",
        quantile: "_count_quantile(x, log(rate) - log(_vast), _vast, 0)",
        ..COUNT
    },
    Distribution {
        name: "binomial",
        parameters: &["n", "p"],
        rule: "n >= 0 && n == floor(n) && p >= 0 && p <= 1",
        sample: "_binomial(n, p)",
        log_density: "if(_is_count(x) && x <= n, _log_split(x, n - x, p, 1 - p), -_inf)",
        support: (["0", "n"], true),
        log_odds: "-_beta_odds(logit(p), x + 1, n - x)",
        quantile: "_count_quantile(x, logit(p), n, 1)",
        ..COUNT
    },
    Distribution {
        name: "negative_binomial",
        parameters: &["mean", "size"],
        rule: "mean >= 0 && size > 0",
        sample: "_poisson(mean / size * _gamma(size))",
        log_density: "if(_is_count(x),
            _log_split(x, size, mean / (mean + size), size / (mean + size)) - log1p(x / size),
            -_inf)",
        log_odds: "-_beta_odds(log(mean / size), x + 1, size)",
        quantile: "_count_quantile(x, log(mean / size), size, 0)",
        ..COUNT
    },
    Distribution {
        name: "beta_binomial",
        parameters: &["n", "a", "b"],
        rule: "n >= 0 && n == floor(n) && a > 0 && b > 0",
        sample: "_binomial(n, logistic(_log_gamma(a) - _log_gamma(b)))",
        log_density: "if(_is_count(x) && x <= n, _log_beta_binomial(x, n - x, a, b,
            (a + x) / (a + b + n), (b + (n - x)) / (a + b + n)), -_inf)",
        support: (["0", "n"], true),
        log_odds: "_beta_binomial_odds(x, n, a, b)",
        quantile: "_beta_binomial_quantile(x, n, a, b)",
        ..COUNT
    },
    Distribution {
        name: "bernoulli",
        parameters: &["p"],
        rule: "p >= 0 && p <= 1",
        sample: "_bernoulli(p)",
        log_density: "if(x == 1, log(p), if(x == 0, log(1 - p), -_inf))",
        support: (["0", "1"], true),
        log_odds: "-logit(p)",
        quantile: "x > -logit(p)",
        ..COUNT
    },
    Distribution {
        name: "censored_normal",
        parameters: &["mean", "sd", "lower"],
        rule: "sd > 0",
        sample: "max(mean + sd * _normal(), lower)",
        log_density: "if(x > lower, _log_normal(x, mean, sd),
            if(x == lower, _log_cdf((lower - mean) / sd), -_inf))",
        support: (["lower", "_inf"], true),
        atoms: "x == lower",
        ..PLAIN
    },
];
