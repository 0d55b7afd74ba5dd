//! Newton's step from a gradient and a curvature, damped so that it is never too long.

use super::curvature::{Curvature, Frame};
use crate::tuning::tuning;

tuning! {
    /// The damping.
    const STEP;

    /// No coordinate moves by more than this many of its units in one step.
    longest: f64 = 2.0,

    /// The damping of a coordinate that would move too far is raised by this factor, at most so
    /// often.
    firmer: f64 = 4.0,
    most_raises: usize = 30,
}

/// The least curvature in those units. Without it, rounding would move a flat parameter.
pub(super) const LEAST_CURVATURE: f64 = 1e-7;

/// The longest multiple of a `step` that is allowed, where the coordinates have these `units`.
pub(super) fn longest(step: &[f64], units: &[f64]) -> f64 {
    step.iter()
        .zip(units)
        .map(|(it, unit)| STEP.longest * unit / it.abs())
        .fold(f64::INFINITY, f64::min)
}

/// The frame whose Newton step for this `gradient` is not too long, with at least a `ridge`.
///
/// Each coordinate is damped by its own slope (after Coleman and Li). That is the curvature which
/// a log or a logit adds on the way to a bound, and it vanishes at any other top.
pub(super) fn damped(curvature: &Curvature, gradient: &[f64], units: &[f64], ridge: f64) -> Frame {
    let own =
        |(slope, unit): (&f64, &f64)| slope.abs() / (STEP.longest * unit) + ridge / (unit * unit);
    let mut damping: Vec<f64> = gradient.iter().zip(units).map(own).collect();
    let mut frame = curvature.frame(&damping);
    for _ in 0..STEP.most_raises {
        let step = frame.solve(gradient);
        if longest(&step, units) >= 1.0 {
            break;
        }
        for d in (0..step.len()).filter(|&d| step[d].abs() > STEP.longest * units[d]) {
            damping[d] *= STEP.firmer;
        }
        frame = curvature.frame(&damping);
    }
    frame
}
