//! Where to go from a gradient and a curvature, and how far.

use super::curvature::{Curvature, Frame};
use crate::error::Result;
use crate::tuning::tuning;
use moesmc_core::linalg::{add_scaled, dot};

tuning! {
    /// The damping, the secants and the line search.
    const STEP;

    /// No coordinate moves by more than this many of its units in one step.
    longest: f64 = 2.0,

    /// The damping of a coordinate that would move too far is raised by this factor, at most so
    /// often.
    firmer: f64 = 4.0,
    most_raises: usize = 30,
    /// The secants that are remembered.
    most_secants: usize = 10,
    /// A line search makes at most this many trials, each within this factor of the last.
    most_trials: usize = 7,
    most_factor: f64 = 8.0,
    /// It ends once its parabola has the top within this factor.
    near_enough: f64 = 1.6,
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

/// The last few steps, each with the fall of the gradient over it. They correct a curvature that is
/// only like the Hessian, by the limited-memory update of Broyden, Fletcher, Goldfarb and Shanno.
#[derive(Clone, Debug, Default)]
pub(super) struct Secants(pub Vec<[Vec<f64>; 2]>);

impl Secants {
    pub fn add(&mut self, step: Vec<f64>, fall: Vec<f64>) {
        if dot(&step, &fall) > 0.0 {
            self.0.push([step, fall]);
        }
        self.0.drain(..self.0.len().saturating_sub(STEP.most_secants));
    }

    pub fn solve(&self, frame: &Frame, gradient: &[f64]) -> Vec<f64> {
        let (mut left, mut shares) = (gradient.to_vec(), Vec::new());
        for [step, fall] in self.0.iter().rev() {
            let share = dot(step, &left) / dot(step, fall);
            add_scaled(&mut left, -share, fall);
            shares.push(share);
        }
        let mut found = frame.solve(&left);
        for ([step, fall], share) in self.0.iter().zip(shares.into_iter().rev()) {
            let excess = dot(fall, &found) / dot(step, fall);
            add_scaled(&mut found, share - excess, step);
        }
        found
    }
}

/// The best length of a step, up to the `longest`, and what it gains. `None` if none gains. The
/// height starts to rise with this `slope`, and `gain_at` gives the rise at a length.
pub(super) fn line_search(
    slope: f64,
    longest: f64,
    mut gain_at: impl FnMut(f64) -> Result<f64>,
) -> Result<Option<(f64, f64)>> {
    let (mut length, mut best) = (longest.min(1.0), None::<(f64, f64)>);
    let mut too_long = f64::INFINITY;
    for _ in 0..STEP.most_trials {
        let gain = gain_at(length)?;
        if gain > best.map_or(0.0, |best| best.1) {
            best = Some((length, gain));
        } else if best.is_some() {
            break;
        } else {
            too_long = length;
        }
        // The top of the parabola with that slope through this gain, over this length.
        let bend = (slope * length - gain).max(0.0);
        let factor =
            (0.5 * slope * length / bend).clamp(STEP.most_factor.recip(), STEP.most_factor);
        let next = (factor * length).min(longest).min(0.5 * too_long);
        if best.is_some() && (next / length).max(length / next) < STEP.near_enough {
            break;
        }
        length = next;
    }
    Ok(best)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fit::maximum::layout::Layout;

    fn top_at(top: f64, longest: f64) -> Option<f64> {
        let gain = |length: f64| Ok(length - 0.5 * length * length / top);
        line_search(1.0, longest, gain).unwrap().map(|best| best.0)
    }

    #[test]
    fn a_line_search_finds_a_near_or_a_far_top_within_its_limit() {
        for top in [0.003, 1.0, 200.0] {
            assert!((top_at(top, 1e9).unwrap() / top).ln().abs() < STEP.near_enough.ln());
        }
        assert_eq!(top_at(200.0, 3.0), Some(3.0));
        assert_eq!(line_search(1.0, 9.0, |_| Ok(f64::NEG_INFINITY)).unwrap(), None);
    }

    #[test]
    fn a_secant_corrects_a_wrong_curvature_along_its_step() {
        let (frame, mut secants) =
            (Frame::upright(&Layout::new(&[None; 2], 1), &[1.0; 2]), Secants::default());
        secants.add(vec![1.0, 0.0], vec![10.0, 0.0]);
        assert_eq!(secants.solve(&frame, &[5.0, 3.0]), [0.5, 3.0]);
    }
}
