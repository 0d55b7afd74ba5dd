//! One chain of particle marginal Metropolis-Hastings.

use super::point::Point;
use super::problem::Problem;
use super::walk::Walk;
use crate::error::{Error, Result};
use crate::likelihood::estimator::Estimator;
use crate::prior::joint::Placed;
use moesmc_core::Rng;

/// The draws from the prior that a chain picks its start among, and the most that it tries.
const COMPARED_STARTS: usize = 16;
const MOST_STARTS: usize = 512;
/// A prior's own start is moved by at most this share of itself, so that chains differ.
const START_JITTER: f64 = 0.1;

#[derive(Clone)]
pub(super) struct Chain {
    pub current: Point,
    pub walk: Walk,
    /// Its log-posterior at each iteration since the last review of the warm-up.
    pub levels: Vec<f64>,
    /// The points after warm-up, each with whether it was a move.
    pub draws: Vec<(Point, bool)>,
}

impl Chain {
    /// Starts at the best of a few draws from the prior. The priors' own start is among the first
    /// of those only if it `favours` that, which might otherwise put every chain in one mode.
    pub fn start(
        problem: &Problem,
        estimator: &Estimator,
        favours: bool,
        mut rng: Rng,
    ) -> Result<Self> {
        let (steps, mut reason) = (problem.priors.typical(&mut rng).1, None);
        for round in 0..MOST_STARTS / COMPARED_STARTS {
            let draw = |attempt: usize| {
                // Draws from a vague prior may all fail.
                let from_own = attempt == 0 && (favours || round > 0);
                let Placed { position, .. } =
                    problem.priors.place(|k, prior| match prior.own_coordinate() {
                        Some(z) if from_own => {
                            z + steps[k].min(START_JITTER * z.abs().max(1.0)) * rng.normal()
                        }
                        _ => prior.draw_coordinate(&mut rng),
                    });
                problem.point(position, problem.draw_replicates(&mut rng))
            };
            let points = (0..COMPARED_STARTS).map(draw).collect();
            let (points, troubles): (Vec<_>, Vec<_>) =
                problem.estimate(estimator, points, |_| false)?.into_iter().unzip();
            reason = reason.or(troubles.into_iter().find_map(|it| it.refusal));
            let possible = points.into_iter().filter(|it| it.log_posterior().is_finite());
            if let Some(current) = possible.max_by(Point::by_posterior) {
                let (levels, draws) = (Vec::new(), Vec::new());
                return Ok(Self { current, walk: Walk::new(steps), levels, draws });
            }
        }
        let cause = reason.unwrap_or("the data were impossible".into());
        Err(Error::invalid(
            "the priors",
            format!(
                "gave no start in {MOST_STARTS} draws ({cause}); narrow them to where the model \
                 works"
            ),
        ))
    }

    /// Its positions in the later half of the warm-up, and its present one.
    pub fn recent(&self) -> impl Iterator<Item = &Vec<f64>> {
        self.walk.recent().iter().chain([&self.current.position])
    }

    /// How far its log-posterior rose between the two halves of its levels.
    pub fn climb(&self) -> f64 {
        let half = self.levels.len() / 2;
        let (earlier, later) = (&self.levels[..half], &self.levels[self.levels.len() - half..]);
        later.iter().zip(earlier).map(|(later, earlier)| later - earlier).sum::<f64>()
            / half.max(1) as f64
    }
}
