//! A chain's random walk, which learns its shape and scale in warm-up.

use crate::likelihood::points::mean;
use crate::tuning::tuning;
use moesmc_core::Rng;
use moesmc_core::linalg::{Cholesky, dot, lower_entries, triangle};

tuning! {
    /// It is the defence after a survey, and all the learning without one.
    const WALK;

    /// The acceptance rate that warm-up aims at. A noisy likelihood lowers the best one below 0.44.
    target_acceptance: f64 = 0.22,
    /// The scale's log moves by gain / √(iterations + delay) times the error in acceptance. Before
    /// the walk has a shape the gain is high, and stops falling, since the first scale may be far
    /// off.
    gain: f64 = 2.0,
    unshaped_gain: f64 = 6.0,
    unshaped_iterations: usize = 100,
    gain_delay: f64 = 25.0,
    /// Iterations between estimates of the posterior's covariance.
    window: usize = 50,
    /// An estimate needs this many moves, and this many more for each parameter.
    least_moves: usize = 8,
    moves_per_parameter: usize = 3,
    /// A short history overstates correlations. They shrink as if each parameter added this many
    /// uncorrelated points.
    shrinkage_points: f64 = 5.0,

    /// Once shaped, the scale stays within these factors of the best. A lucky estimate can hold a
    /// chain for long, which says nothing about the scale.
    least_scale: f64 = 0.4,
    most_scale: f64 = 1.5,
}

/// The best scale on a normal target in one dimension (Roberts, Gelman and Gilks).
const BEST_SCALE: f64 = 2.38;

/// Steps of `scale` · L ε.
#[derive(Clone)]
pub(super) struct Walk {
    /// Each coordinate's step before anything is learned.
    pub first_steps: Vec<f64>,
    /// L, as a packed lower triangle.
    pub factor: Vec<f64>,
    pub scale: f64,
    /// Whether L comes from the history.
    pub shaped: bool,
    /// The positions of the warm-up.
    pub visited: Vec<Vec<f64>>,
}

impl Walk {
    pub fn new(first_steps: Vec<f64>) -> Self {
        let diagonal = |(a, b): (usize, usize)| if a == b { first_steps[a] } else { 0.0 };
        let factor = lower_entries(first_steps.len()).map(diagonal).collect();
        Self { first_steps, factor, scale: 1.0, shaped: false, visited: Vec::new() }
    }

    /// Forgets what it has learned. With far too few particles a chain sticks, and its steps
    /// shrink to nothing.
    pub fn restart(&mut self) {
        *self = Self::new(std::mem::take(&mut self.first_steps));
    }

    /// Begins again, as if it had `visited` these positions.
    pub fn take_history(&mut self, visited: Vec<Vec<f64>>) {
        self.restart();
        self.visited = visited;
        if let Some(factor) = (!self.visited.is_empty()).then(|| self.recent_factor()).flatten() {
            (self.factor, self.scale, self.shaped) = (factor, self.best_scale(), true);
        }
    }

    fn best_scale(&self) -> f64 {
        BEST_SCALE / (self.first_steps.len() as f64).sqrt()
    }

    pub fn propose(&self, position: &[f64], rng: &mut Rng) -> Vec<f64> {
        let noise: Vec<f64> = position.iter().map(|_| rng.normal()).collect();
        let step = |d: usize| self.scale * dot(&self.factor[triangle(d)..][..=d], &noise);
        position.iter().enumerate().map(|(d, z)| z + step(d)).collect()
    }

    /// Takes in an iteration that ended at `position`, and its own move's `chance` if it made one.
    pub fn adapt(&mut self, position: &[f64], chance: Option<f64>) {
        self.visited.push(position.to_vec());
        let count = self.visited.len();
        let (gain, age) = if self.shaped {
            (WALK.gain, count)
        } else {
            (WALK.unshaped_gain, count.min(WALK.unshaped_iterations))
        };
        let step = gain / (age as f64 + WALK.gain_delay).sqrt();
        self.scale *=
            chance.map_or(1.0, |chance| libm::exp(step * (chance - WALK.target_acceptance)));

        let best = self.best_scale();
        if count.is_multiple_of(WALK.window)
            && let Some(factor) = self.recent_factor()
        {
            if !self.shaped {
                self.scale = best;
            }
            (self.factor, self.shaped) = (factor, true);
        }
        if self.shaped {
            self.scale = self.scale.clamp(WALK.least_scale * best, WALK.most_scale * best);
        }
    }

    /// The later half of the history.
    pub fn recent(&self) -> &[Vec<f64>] {
        &self.visited[self.visited.len() / 2..]
    }

    /// The factor of the recent covariance, if the chain has moved enough to show it.
    fn recent_factor(&self) -> Option<Vec<f64>> {
        let (recent, mean) = (self.recent(), mean(self.recent()));
        let (size, dim) = (recent.len() as f64, mean.len());
        let moves = recent.windows(2).filter(|pair| pair[0] != pair[1]).count();
        if moves < WALK.least_moves + WALK.moves_per_parameter * dim {
            return None;
        }
        let factor = Cholesky::new(dim, |a, b| {
            let shrink =
                if a == b { 1.0 } else { size / (size + WALK.shrinkage_points * dim as f64) };
            let sum: f64 = recent.iter().map(|z| (z[a] - mean[a]) * (z[b] - mean[b])).sum();
            shrink * sum / size
        })?;
        Some(lower_entries(dim).map(|(a, b)| factor.at(a, b)).collect())
    }
}
