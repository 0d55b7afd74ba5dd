//! The normal quantile, at any distance.

use super::{by_lanes, each, log_chances, through};
use crate::kernels::elementary::{exp, ln, ln_normal_cdf};
use crate::kernels::quantile;
use crate::special::HALF_LN_2PI;

/// Below this log of a tail, the quantile is found from its asymptote by this many Newton steps.
const FAR: f64 = -30.0;
const STEPS: usize = 3;

/// Replaces log-odds by the standard normal value that has them.
pub fn normal_quantile(values: &mut [f64]) {
    by_lanes(values, [], |odds, []| {
        let [_, tails] = log_chances(&odds.map(f64::abs));
        let chances = through(exp, |k| tails[k]);
        let mut scores = through(quantile::normal_quantile, |k| chances[k]);
        if tails.iter().any(|&tail| tail < FAR) {
            let logs = through(ln, |k| -2.0 * tails[k]);
            let mut far = each(|k| (-2.0 * (tails[k] + HALF_LN_2PI) - logs[k]).sqrt());
            for _ in 0..STEPS {
                let reached = through(ln_normal_cdf, |k| -far[k]);
                let hazard = |z: f64| z + 1.0 / (z + 2.0 / (z + 3.0 / z));
                far = each(|k| far[k] + (reached[k] - tails[k]) / hazard(far[k]));
            }
            scores = each(|k| if tails[k] < FAR { far[k] } else { scores[k] });
        }
        each(|k| if odds[k].is_finite() { scores[k].copysign(odds[k]) } else { odds[k] })
    });
}
