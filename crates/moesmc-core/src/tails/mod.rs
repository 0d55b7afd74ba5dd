//! Distribution functions and their inverses, with the same bits on every CPU.
//!
//! A chance F is always held as its *log-odds*, ln F − ln(1 − F), which keeps its digits far into
//! either tail. An argument out of range gives NaN.

mod beta;
mod beta_binomial;
mod counts;
mod normal;

pub use beta::{beta_odds, beta_quantile};
pub use beta_binomial::{beta_binomial_odds, beta_binomial_quantile};
pub use counts::count_quantile;
pub use normal::normal_quantile;

use crate::kernels::elementary::exp;
use crate::kernels::powers::ln_1p;

/// The values that are worked on side by side. An iteration goes on until all of them have settled,
/// and leaves alone those that have, so that no result depends on its neighbours.
const WIDTH: usize = 16;
type Lanes = [f64; WIDTH];

#[inline(always)]
fn each(value: impl FnMut(usize) -> f64) -> Lanes {
    std::array::from_fn(value)
}

/// A `kernel` of each lane's `value`.
#[inline(always)]
fn through(kernel: fn(&mut [f64]), value: impl FnMut(usize) -> f64) -> Lanes {
    let mut values = each(value);
    kernel(&mut values);
    values
}

/// The logs of the chances with these log-odds, and of their complements.
fn log_chances(odds: &Lanes) -> [Lanes; 2] {
    let ratios = through(exp, |k| -odds[k].abs());
    let excess = through(ln_1p, |k| ratios[k]);
    [1.0, -1.0].map(|sign| each(|k| (sign * odds[k]).min(0.0) - excess[k]))
}

/// Roughly the standard normal value whose chance has these log-odds, to start a search from.
fn rough_score(odds: f64) -> f64 {
    /// The slope of the normal's log-odds at 0.
    const SLOPE: f64 = 1.6;
    ((2.0 * odds.abs() + SLOPE * SLOPE).sqrt() - SLOPE).copysign(odds)
}

/// Replaces `values` by a function of them and of some `arguments`, each of which has a value for
/// every one or a single one for all.
fn by_lanes<const N: usize>(
    values: &mut [f64],
    arguments: [&[f64]; N],
    function: impl Fn(Lanes, [Lanes; N]) -> Lanes,
) {
    for (first, own) in (0..).step_by(WIDTH).zip(values.chunks_mut(WIDTH)) {
        let last = own.len() - 1;
        let load = |given: &[f64]| match given {
            &[shared] => [shared; WIDTH],
            _ => each(|k| given.get(first + k.min(last)).copied().unwrap_or(f64::NAN)),
        };
        let results = function(each(|k| own[k.min(last)]), arguments.map(load));
        own.copy_from_slice(&results[..=last]);
    }
}
