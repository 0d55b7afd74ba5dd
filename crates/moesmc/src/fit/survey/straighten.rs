//! Learning a [`Chart`] from the posterior at some points.
//!
//! Each point tells the height of the posterior there, with little noise or none. That is far more
//! than its weight tells EM. The chart is the one under which those heights are nearest to a
//! standard normal law's: ln π(z) − ln |∂y/∂z| ≈ c − ½ |y|².

use crate::fit::ascent::{Secants, line_search};
use crate::fit::chart::{Chart, Whitening, may_use, term_count, terms};
use crate::tuning::tuning;
use moesmc_core::linalg::{Matrix, add_scaled, dot, triangle};

tuning! {
    /// On the measles model, a chart raises the relative ESS on the twin from 0.05 to 0.37.
    const STRAIGHTEN;

    /// It takes at most so many of the heaviest points, and needs this many for each coefficient
    /// that is no product's.
    most_points: usize = 4096,
    points_per_coefficient: usize = 2,
    /// A product's squared coefficient costs as much as this many points that are a nat off.
    bending_cost: f64 = 100.0,
    /// The climb ends after this many steps, or at one that gains less than this.
    most_steps: usize = 150,
    least_gain: f64 = 2e-5,
}

/// A position, the log of the posterior there, and how much that matters.
pub(super) struct Sighting<'a> {
    pub position: &'a [f64],
    pub level: f64,
    pub weight: f64,
}

/// The chart for some `sightings`, if they are enough.
pub(super) fn straighten(mut sightings: Vec<Sighting>, are_logits: &[bool]) -> Option<Chart> {
    sightings.sort_by(|a, b| b.weight.total_cmp(&a.weight));
    sightings.truncate(STRAIGHTEN.most_points);
    let dim = are_logits.len();
    (sightings.len() >= STRAIGHTEN.points_per_coefficient * triangle(dim + 1)).then_some(())?;
    let total: f64 = sightings.iter().map(|it| it.weight).sum();
    let shares: Vec<f64> = sightings.iter().map(|it| it.weight / total).collect();
    let positions: Vec<&[f64]> = sightings.iter().map(|it| it.position).collect();
    let whitening = Whitening::of(&positions, &shares, are_logits)?;

    let (mut by_point, mut levels) = (Matrix::zeros(0, term_count(dim)), Vec::new());
    for Sighting { position, level, .. } in sightings {
        let (white, log_jacobian) = whitening.enter(position);
        by_point.push(&terms(&white));
        levels.push(level - log_jacobian);
    }
    let fitting = Fitting { dim, terms: by_point.transposed(), levels, shares };
    Chart::new(whitening, fitting.climb())
}

/// The search for a chart's coefficients. Its *unknowns* are those, row by row, and then c.
struct Fitting {
    dim: usize,
    /// A column for each point.
    terms: Matrix,
    /// The log of the posterior of each point's u.
    levels: Vec<f64>,
    shares: Vec<f64>,
}

/// Some unknowns, and the y that they give, in a column for each point.
#[derive(Clone)]
struct Guess {
    unknowns: Vec<f64>,
    straight: Matrix,
}

impl Guess {
    fn moved(&self, length: f64, way: &Self) -> Self {
        let mut unknowns = self.unknowns.clone();
        add_scaled(&mut unknowns, length, &way.unknowns);
        Self { unknowns, straight: self.straight.clone().plus(length, &way.straight) }
    }
}

/// Half the square of a small `miss`, plus 1. A large one counts by its size, so that a cliff in
/// the posterior does not bend the whole chart.
fn loss(miss: f64) -> f64 {
    (1.0 + miss * miss).sqrt()
}

impl Fitting {
    fn coefficients(&self, unknowns: &[f64]) -> Matrix {
        let width = self.terms.height();
        Matrix::from_fn(self.dim, width, |axis, term| unknowns[axis * width + term])
    }

    fn guess(&self, unknowns: Vec<f64>) -> Guess {
        Guess { straight: self.coefficients(&unknowns).times(&self.terms), unknowns }
    }

    /// y = u, with the c that suits that.
    fn start(&self) -> Guess {
        let plain = Matrix::from_fn(self.dim, self.terms.height(), |j, k| f64::from(k == 1 + j));
        let mut start = self.guess([plain.values(), &[0.0]].concat());
        start.unknowns[plain.values().len()] = dot(&self.shares, &self.misses(&start));
        start
    }

    /// How far each point's level is above c − ½ |y|².
    fn misses(&self, guess: &Guess) -> Vec<f64> {
        let top = guess.unknowns[guess.unknowns.len() - 1];
        let mut misses: Vec<f64> = self.levels.iter().map(|level| level - top).collect();
        for row in guess.straight.rows() {
            misses.iter_mut().zip(row).for_each(|(miss, y)| *miss += 0.5 * y * y);
        }
        misses
    }

    /// The cost of the square of a `term`'s coefficient.
    fn cost(&self, term: usize) -> f64 {
        if term > self.dim { STRAIGHTEN.bending_cost / self.levels.len() as f64 } else { 0.0 }
    }

    /// Minus the mean loss, and the costs.
    fn height(&self, guess: &Guess) -> f64 {
        let losses: Vec<f64> = self.misses(guess).into_iter().map(loss).collect();
        let rows = guess.unknowns.chunks_exact(self.terms.height());
        let costs =
            rows.flat_map(|row| row.iter().enumerate().map(|(k, it)| self.cost(k) * it * it));
        -dot(&self.shares, &losses) - costs.sum::<f64>()
    }

    fn gradient(&self, guess: &Guess) -> Vec<f64> {
        let misses = self.misses(guess).into_iter().zip(&self.shares);
        let pulls: Vec<f64> = misses.map(|(miss, share)| share * miss / loss(miss)).collect();
        let mut pulled = guess.straight.clone();
        for axis in 0..self.dim {
            pulled.row_mut(axis).iter_mut().zip(&pulls).for_each(|(y, pull)| *y *= pull);
        }
        let (sums, own) =
            (pulled.times_transposed(&self.terms), self.coefficients(&guess.unknowns));
        let slopes = Matrix::from_fn(self.dim, own.width(), |axis, term| {
            let slope = -sums[(axis, term)] - 2.0 * self.cost(term) * own[(axis, term)];
            if may_use(axis, term, self.dim) { slope } else { 0.0 }
        });
        [slopes.values(), &[pulls.iter().sum()]].concat()
    }

    /// The best coefficients that it reaches.
    fn climb(&self) -> Matrix {
        let (mut guess, mut secants) = (self.start(), Secants::default());
        let mut gradient = self.gradient(&guess);
        for _ in 0..STRAIGHTEN.most_steps {
            let way = self.guess(secants.solve(<[f64]>::to_vec, &gradient));
            let (height, slope) = (self.height(&guess), dot(&way.unknowns, &gradient));
            let gain_at = |length: f64| Ok(self.height(&guess.moved(length, &way)) - height);
            let Ok(Some((length, gain))) = line_search(slope, f64::INFINITY, gain_at) else {
                break;
            };
            guess = guess.moved(length, &way);
            if gain < STRAIGHTEN.least_gain {
                break;
            }
            let mut fall = std::mem::replace(&mut gradient, self.gradient(&guess));
            add_scaled(&mut fall, -1.0, &gradient);
            secants.add(way.unknowns.iter().map(|it| length * it).collect(), fall);
        }
        self.coefficients(&guess.unknowns)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use moesmc_core::Rng;

    #[test]
    fn a_curved_ridge_becomes_a_standard_normal_law() {
        // Along the diagonal it is a standard normal, and across it has an sd of 0.1 about a bow.
        let point = |along: f64, off: f64| {
            let across = 0.1 * (off + 0.5 * (along * along - 1.0));
            ([along + across, along - across], -0.5 * (along * along + off * off))
        };
        let mut rng = Rng::new(1);
        let points: Vec<_> = (0..4000).map(|_| point(rng.normal(), rng.normal())).collect();
        let sightings =
            points.iter().map(|it| Sighting { position: &it.0, level: it.1, weight: 1.0 });
        let chart = straighten(sightings.collect(), &[false; 2]).unwrap();
        for (position, level) in
            [point(0.0, 0.0), point(1.0, 1.0), point(-2.0, -1.0), point(3.0, 0.0)]
        {
            let (straight, log_jacobian) = chart.enter(&position);
            let error = log_jacobian - 0.5 * dot(&straight, &straight) - (level - libm::log(0.2));
            assert!(error.abs() < 0.3, "{error} at {position:?}");
        }
    }
}
