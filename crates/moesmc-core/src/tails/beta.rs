//! The beta law, whose value x is held as its log-odds t too.
//!
//! It serves the gamma law, as a second shape that is vast, and so Student's and the counts' laws.

use super::{Lanes, WIDTH, by_lanes, each, log_chances, rough_score, through};
use crate::kernels::elementary::{exp, ln, ln_normal_cdf};
use crate::kernels::factorials::excess;
use crate::kernels::powers::{exp_m1, ln_1p};
use crate::simd::widened;

/// From this size ab/(a + b) up, a corrected normal score is within 10⁻⁹, and replaces the
/// fraction.
const LARGE: f64 = 1e6;
/// That correction is its limit within this share of the size from the mean, where it would cancel.
const CENTRAL: f64 = 1.6e-5;
/// Far more than the fraction needs below that size, and than Newton's method needs at all.
const MOST_TERMS: usize = 10_000;
const MOST_STEPS: usize = 200;
/// The next step of Newton's method would change the log of a tail by about the square of this.
const SETTLED: f64 = 1e-8;

/// The logs of the chances below and above a value, and of the density of its log-odds.
struct Tails {
    below: Lanes,
    above: Lanes,
    density: Lanes,
}

/// Laws with these shapes.
pub(super) struct Beta {
    a: Lanes,
    b: Lanes,
    /// ab/(a + b), which is NaN unless both are positive and finite.
    sizes: Lanes,
    /// ln(a/b), and the log-density of t there.
    modes: Lanes,
    peaks: Lanes,
}

impl Beta {
    pub fn new(a: Lanes, b: Lanes) -> Self {
        let is_valid = |k: usize| a[k] > 0.0 && b[k] > 0.0 && a[k] + b[k] < f64::INFINITY;
        let size = |k: usize| a[k].min(b[k]) * (a[k].max(b[k]) / (a[k] + b[k]));
        let sizes = each(|k| if is_valid(k) { size(k) } else { f64::NAN });
        let [of_a, of_b, of_both] =
            [a, b, each(|k| a[k] + b[k])].map(|shapes| through(excess, |k| shapes[k]));
        let [log_a, log_b, log_sizes] = [a, b, sizes].map(|values| through(ln, |k| values[k]));
        let peaks = each(|k| of_both[k] - of_a[k] - of_b[k] + log_sizes[k]);
        Self { a, b, sizes, modes: each(|k| log_a[k] - log_b[k]), peaks }
    }

    /// The log-odds of a value below `t`.
    pub fn odds(&self, t: &Lanes) -> Lanes {
        let Tails { below, above, .. } = self.tails(t);
        let is_end = |k: usize| t[k].is_infinite() && !self.sizes[k].is_nan();
        each(|k| if is_end(k) { t[k] } else { below[k] - above[k] })
    }

    fn tails(&self, t: &Lanes) -> Tails {
        let (Self { a, b, sizes, .. }, logs) = (self, log_chances(t));
        let [x, y] = logs.map(|logs| through(exp, |k| logs[k]));
        // How far the value is below the mean, times a + b.
        let gaps = each(|k| a[k] * y[k] - b[k] * x[k]);
        let falls = self.falls(&logs, &gaps);
        let density = each(|k| self.peaks[k] - falls[k]);

        // The fraction converges on the side of the smaller tail.
        let is_above = |k: usize| x[k] * (b[k] + 1.0) > y[k] * (a[k] + 1.0);
        let turned =
            |own: &Lanes, other: &Lanes| each(|k| if is_above(k) { other[k] } else { own[k] });
        let is_wanted = std::array::from_fn(|k| sizes[k] < LARGE && t[k].is_finite());
        let sides =
            [turned(a, b), turned(b, a), turned(&x, &y), turned(&gaps, &gaps.map(|it| -it))];
        let fractions = widened(
            #[inline(always)]
            || fraction(&sides, is_wanted),
        );
        let divisors = through(ln, |k| fractions[k]);
        let near =
            each(|k| (density[k] - divisors[k]).clamp(f64::NEG_INFINITY, -f64::MIN_POSITIVE));
        let shortfalls = through(exp_m1, |k| near[k]);
        let far = through(ln, |k| -shortfalls[k]);
        let mut tails = Tails { below: turned(&near, &far), above: turned(&far, &near), density };

        if sizes.iter().any(|&size| size >= LARGE) {
            let scores = self.scores(&gaps, &falls);
            for (logs, sign) in [(&mut tails.below, 1.0), (&mut tails.above, -1.0)] {
                let normal = through(ln_normal_cdf, |k| sign * scores[k]);
                *logs = each(|k| if sizes[k] >= LARGE { normal[k] } else { logs[k] });
            }
        }
        tails
    }

    /// How far the log-density of t is below its peak: −a ln(x/μ) − b ln((1 − x)/(1 − μ)).
    fn falls(&self, logs: &[Lanes; 2], gaps: &Lanes) -> Lanes {
        let at_mean = log_chances(&self.modes);
        let [of_a, of_b] = [(0, &self.a, -1.0), (1, &self.b, 1.0)].map(|(side, shapes, sign)| {
            let shares = each(|k| sign * gaps[k] / shapes[k]);
            let close = through(ln_1p, |k| shares[k]);
            let distant = |k: usize| logs[side][k] - at_mean[side][k];
            each(|k| shapes[k] * if shares[k].abs() < 0.5 { close[k] } else { distant(k) })
        });
        each(|k| -of_a[k] - of_b[k])
    }

    /// Barndorff-Nielsen's r + ln(q/r)/r, for the signed root r of twice the fall and the plain
    /// score q.
    fn scores(&self, gaps: &Lanes, falls: &Lanes) -> Lanes {
        let Self { a, b, sizes, .. } = self;
        let roots = each(|k| (2.0 * falls[k]).abs().sqrt().copysign(-gaps[k]));
        let logs = through(ln, |k| -gaps[k] / sizes[k].sqrt() / roots[k]);
        let limit = |k: usize| (b[k] - a[k]) / (a[k] + b[k]) / (3.0 * sizes[k].sqrt());
        let is_central = |k: usize| gaps[k].abs() < CENTRAL * sizes[k];
        each(|k| roots[k] + if is_central(k) { limit(k) } else { logs[k] / roots[k] })
    }

    /// The t with these `odds`. The log of each tail is concave in t, so Newton's method converges
    /// from anywhere. A step at most doubles the distance from the mode, lest it overshoot far.
    fn quantile(&self, odds: &Lanes) -> Lanes {
        let [below, above] = log_chances(odds);
        let start = |k: usize| (rough_score(odds[k]) / self.sizes[k].sqrt()).clamp(-1.0, 1.0);
        let mut t = each(|k| if odds[k].is_finite() { self.modes[k] + start(k) } else { odds[k] });
        let mut is_open = t.map(f64::is_finite);
        for _ in 0..MOST_STEPS {
            if !is_open.contains(&true) {
                break;
            }
            let tails = self.tails(&t);
            let own = each(|k| if odds[k] > 0.0 { tails.above[k] } else { tails.below[k] });
            let inverse_slopes = through(exp, |k| own[k] - tails.density[k]);
            for k in 0..WIDTH {
                if is_open[k] {
                    let excess = if odds[k] > 0.0 { above[k] - own[k] } else { own[k] - below[k] };
                    let (most, before) = (1.0 + (t[k] - self.modes[k]).abs(), t[k]);
                    t[k] -= (excess * inverse_slopes[k]).clamp(-most, most);
                    let has_moved = (t[k] - before).abs() > 4.0 * f64::EPSILON * before.abs();
                    is_open[k] = excess.abs() > SETTLED && has_moved && t[k].is_finite();
                }
            }
        }
        t
    }
}

/// What divides xᵃ(1 − x)ᵇ/B(a, b) to give the lower tail: the continued fraction of DiDonato and
/// Morris, which takes the gap a − (a + b)x as it is and so does not cancel, by Lentz's method.
#[inline(always)]
fn fraction(sides @ [a, _, _, gaps]: &[Lanes; 4], mut is_open: [bool; WIDTH]) -> Lanes {
    // The leading term may be 0, so the method starts after it.
    let mut values = each(|k| term(sides, 1.0, k).1);
    let (mut ups, mut downs) = (values, [0.0; WIDTH]);
    for m in 2..MOST_TERMS {
        if !is_open.contains(&true) {
            break;
        }
        for k in 0..WIDTH {
            let (above, below) = term(sides, m as f64, k);
            ups[k] = below + above / ups[k];
            downs[k] = 1.0 / (below + above * downs[k]);
            let factor = if is_open[k] { ups[k] * downs[k] } else { 1.0 };
            values[k] *= factor;
            is_open[k] = (factor - 1.0).abs() > 4.0 * f64::EPSILON;
        }
    }
    each(|k| a[k] / (a[k] + 1.0) * (gaps[k] + 1.0) + term(sides, 1.0, k).0 / values[k])
}

/// The numerator and the denominator of its term number `m`, in lane `k`.
#[inline(always)]
fn term([a, b, x, gaps]: &[Lanes; 4], m: f64, k: usize) -> (f64, f64) {
    let (a, b, x) = (a[k], b[k], x[k]);
    let inverse = 1.0 / (a + (2.0 * m - 1.0));
    let shared = m * ((b - m) * x);
    let above = shared * ((a + (m - 1.0)) * inverse) * ((a + b + (m - 1.0)) * x * inverse);
    let rest = (a + m) / (a + (2.0 * m + 1.0)) * (gaps[k] + 1.0 + m * (2.0 - x));
    (above, m + shared * inverse + rest)
}

/// Replaces the log-odds of each value by those of a lower one, under the beta law with the shapes
/// `a` and `b`. Each of those has a value for every one, or a single one for all.
pub fn beta_odds(values: &mut [f64], shapes: [&[f64]; 2]) {
    by_lanes(values, shapes, |t, [a, b]| Beta::new(a, b).odds(&t));
}

/// The inverse of [`beta_odds`].
pub fn beta_quantile(values: &mut [f64], shapes: [&[f64]; 2]) {
    by_lanes(values, shapes, |odds, [a, b]| Beta::new(a, b).quantile(&odds));
}
