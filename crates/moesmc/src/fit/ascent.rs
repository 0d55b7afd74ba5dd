//! Climbing a smooth function: where to go from its gradients, and how far.

use crate::error::Result;
use crate::tuning::tuning;
use moesmc_core::linalg::{add_scaled, dot};

tuning! {
    /// The secants and the line search.
    const ASCENT;

    /// The secants that are remembered.
    most_secants: usize = 10,
    /// A line search makes at most this many trials, each within this factor of the last.
    most_trials: usize = 7,
    most_factor: f64 = 8.0,
    /// It ends once its parabola has the top within this factor.
    near_enough: f64 = 1.6,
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
        self.0.drain(..self.0.len().saturating_sub(ASCENT.most_secants));
    }

    /// The step for a `gradient`, where `guess` gives the step that the plain curvature would.
    pub fn solve(&self, guess: impl Fn(&[f64]) -> Vec<f64>, gradient: &[f64]) -> Vec<f64> {
        let (mut left, mut shares) = (gradient.to_vec(), Vec::new());
        for [step, fall] in self.0.iter().rev() {
            let share = dot(step, &left) / dot(step, fall);
            add_scaled(&mut left, -share, fall);
            shares.push(share);
        }
        let mut found = guess(&left);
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
    for _ in 0..ASCENT.most_trials {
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
            (0.5 * slope * length / bend).clamp(ASCENT.most_factor.recip(), ASCENT.most_factor);
        let next = (factor * length).min(longest).min(0.5 * too_long);
        if best.is_some() && (next / length).max(length / next) < ASCENT.near_enough {
            break;
        }
        length = next;
    }
    Ok(best)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn top_at(top: f64, longest: f64) -> Option<f64> {
        let gain = |length: f64| Ok(length - 0.5 * length * length / top);
        line_search(1.0, longest, gain).unwrap().map(|best| best.0)
    }

    #[test]
    fn a_line_search_finds_a_near_or_a_far_top_within_its_limit() {
        for top in [0.003, 1.0, 200.0] {
            assert!((top_at(top, 1e9).unwrap() / top).ln().abs() < ASCENT.near_enough.ln());
        }
        assert_eq!(top_at(200.0, 3.0), Some(3.0));
        assert_eq!(line_search(1.0, 9.0, |_| Ok(f64::NEG_INFINITY)).unwrap(), None);
    }

    #[test]
    fn a_secant_corrects_a_wrong_curvature_along_its_step() {
        let mut secants = Secants::default();
        secants.add(vec![1.0, 0.0], vec![10.0, 0.0]);
        assert_eq!(secants.solve(<[f64]>::to_vec, &[5.0, 3.0]), [0.5, 3.0]);
    }
}
