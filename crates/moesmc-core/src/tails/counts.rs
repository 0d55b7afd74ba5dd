//! The quantiles of counts, by a search of their distribution function.

use super::beta::Beta;
use super::{Lanes, WIDTH, by_lanes, each, rough_score, through};
use crate::kernels::elementary::exp;

/// Strides can double, and then halve, across the whole range of a double.
const MOST_PROBES: usize = 2200;

/// The least count up to `tops` at which the distribution function, whose log-odds `odds_at` gives,
/// reaches the `wanted` ones. Strides double away from the `guesses`, and the bracket is then
/// halved.
pub(super) fn search(
    wanted: &Lanes,
    [guesses, tops]: [Lanes; 2],
    odds_at: impl Fn(&Lanes) -> Lanes,
) -> Lanes {
    let (mut short, mut enough, mut stride) = ([-1.0; WIDTH], tops, 1.0);
    let mut probes = each(|k| guesses[k].round().min(tops[k] - 1.0).max(0.0));
    for _ in 0..MOST_PROBES {
        let is_open: [bool; WIDTH] =
            std::array::from_fn(|k| short[k] < probes[k] && probes[k] < enough[k]);
        if !is_open.contains(&true) {
            break;
        }
        let reached = odds_at(&probes);
        for k in (0..WIDTH).filter(|&k| is_open[k]) {
            let own_stride = stride * (probes[k] * f64::EPSILON).ceil().max(1.0);
            let surplus = if reached[k] == wanted[k] { 0.0 } else { reached[k] - wanted[k] };
            let onward = if surplus < 0.0 {
                short[k] = probes[k];
                probes[k] + own_stride
            } else {
                enough[k] = if surplus.is_nan() { f64::NAN } else { probes[k] };
                probes[k] - own_stride
            };
            let is_inside = short[k] < onward && onward < enough[k];
            probes[k] = if is_inside { onward } else { (0.5 * (short[k] + enough[k])).floor() };
        }
        stride *= 2.0;
    }
    enough
}

/// Replaces log-odds by the count that has them, where a count is above k if a beta value with the
/// shapes k + 1 and `size` − `slope` k has log-odds below `t`.
///
/// With a slope of 1 that is the binomial law of `size` trials, and with 0 the negative binomial.
pub fn count_quantile(values: &mut [f64], t_size_slope: [&[f64]; 3]) {
    by_lanes(values, t_size_slope, |wanted, [t, sizes, slopes]| {
        let ratios = through(exp, |k| t[k]);
        let guess = |k: usize| {
            let (ratio, is_binomial) = (ratios[k], slopes[k] != 0.0);
            let mean = sizes[k] * if is_binomial { 1.0 / (1.0 + 1.0 / ratio) } else { ratio };
            let variance = if is_binomial { mean / (1.0 + ratio) } else { mean * (1.0 + ratio) };
            (mean + variance.sqrt() * rough_score(wanted[k])).min(f64::MAX)
        };
        let tops = each(|k| if slopes[k] == 0.0 { f64::INFINITY } else { sizes[k] });
        search(&wanted, [each(guess), tops], |counts| {
            let (a, b) =
                (counts.map(|count| count + 1.0), each(|k| sizes[k] - slopes[k] * counts[k]));
            Beta::new(a, b).odds(&t).map(|odds| -odds)
        })
    });
}
