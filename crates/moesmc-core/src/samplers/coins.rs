//! Bernoulli draws.

use super::lanes::load;
use crate::Rng;
use crate::kernels::elementary::ln;
use crate::script::Kind;
use crate::strip::{BLOCK, Strip};

/// Fills `out` with 1 at the given chances and otherwise 0, with the same bits on every CPU.
///
/// `probabilities` has a value for every draw, or a single one for all. A draw is NaN unless its
/// probability is in \[0, 1\].
pub fn bernoulli(rng: &mut Rng, probabilities: &[f64], out: &mut [f64]) {
    let mut chances = Strip::ZERO;
    for (first, out) in (0..).step_by(BLOCK).zip(out.chunks_mut(BLOCK)) {
        let chances = &mut chances[..out.len()];
        load(probabilities, first, chances);
        let served = rng.serve(Kind::Coin, out);
        let (scripted, fresh) = out.split_at_mut(served);
        rng.fill_fresh_uniform(fresh);
        for (draw, &p) in fresh.iter_mut().zip(&chances[served..]) {
            *draw = outcome(*draw < p, p);
        }
        // A script picks each side half of the time, so a side weighs twice its chance. One with no
        // chance is not shown to the model.
        for (draw, p) in scripted.iter_mut().zip(chances.iter_mut()) {
            let is_one = if *draw == 0.0 { *p > 0.5 } else { *draw > 0.0 };
            let chance = if is_one { *p } else { 1.0 - *p };
            *draw = outcome(is_one != (chance == 0.0), *p);
            *p = if draw.is_nan() { 1.0 } else { 2.0 * chance };
        }
        if served > 0 {
            ln(&mut chances[..served]);
            rng.weigh(&chances[..served]);
        }
    }
}

#[inline(always)]
fn outcome(is_one: bool, p: f64) -> f64 {
    if (0.0..=1.0).contains(&p) { f64::from(u8::from(is_one)) } else { f64::NAN }
}
