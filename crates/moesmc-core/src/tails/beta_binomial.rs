//! The beta-binomial law, whose distribution function is a sum over all its values.

use super::counts::search;
use super::{by_lanes, each};

/// With more trials than this, the sum is not made and the result is NaN.
const MOST_TRIALS: f64 = 1e5;
/// A sum is scaled down when it passes this.
const VAST: f64 = 1e100;

/// ln(r₁ + r₁r₂ + r₁r₂r₃ + …).
fn log_sum(ratios: impl Iterator<Item = f64>) -> f64 {
    let (mut term, mut sum, mut log_scale) = (1.0, 0.0, 0.0);
    for ratio in ratios {
        term *= ratio;
        sum += term;
        if sum > VAST {
            log_scale += libm::log(sum);
            (term, sum) = (term / sum, 1.0);
        }
    }
    log_scale + libm::log(sum)
}

fn odds(count: f64, [trials, a, b]: [f64; 3]) -> f64 {
    if !(trials <= MOST_TRIALS && (0.0..=trials).contains(&count)) {
        return f64::NAN;
    }
    // The chance of k + 1 over that of k.
    let rise = |k: usize| {
        let (k, left) = (k as f64, trials - k as f64);
        left / (k + 1.0) * ((k + a) / (left - 1.0 + b))
    };
    let falls = (0..count as usize).rev().map(|k| 1.0 / rise(k));
    log_sum([1.0].into_iter().chain(falls)) - log_sum((count as usize..trials as usize).map(rise))
}

/// Replaces each count by the log-odds of at most so many, given the trials and the two shapes.
pub fn beta_binomial_odds(values: &mut [f64], arguments: [&[f64]; 3]) {
    by_lanes(values, arguments, |counts, law| each(|k| odds(counts[k], law.map(|it| it[k]))));
}

/// The inverse of [`beta_binomial_odds`].
pub fn beta_binomial_quantile(values: &mut [f64], arguments: [&[f64]; 3]) {
    by_lanes(values, arguments, |wanted, law @ [trials, a, b]| {
        let means = each(|k| trials[k] * a[k] / (a[k] + b[k]));
        search(&wanted, [means, trials], |counts| each(|k| odds(counts[k], law.map(|it| it[k]))))
    });
}
