//! A row's line and its observation's quadratic, by differences along the axes.

use super::fleet::Fleet;
use super::pack::{Grid, Pack, plus};

/// Points lie this many sds out, which makes three of them a Gauss-Hermite rule.
const REACH: f64 = 1.732_050_807_568_877_2;
/// They lie at least this share of their size apart, so that a state without noise has a slope.
const LEAST_STEP: f64 = 1e-7;

/// Where some coordinates matter.
#[derive(Clone, Default)]
pub(super) struct Place {
    pub mean: Vec<Pack>,
    pub sds: Vec<Pack>,
}

impl Place {
    /// That of so many standard normal values.
    pub fn standard(dim: usize) -> Self {
        Self { mean: vec![Pack::ZERO; dim], sds: vec![Pack::ONE; dim] }
    }

    fn steps(&self) -> Vec<Pack> {
        let step = |mean: f64, sd: f64| (REACH * sd).max(LEAST_STEP * (mean.abs() + LEAST_STEP));
        self.mean.iter().zip(&self.sds).map(|(mean, sd)| mean.zip(sd, step)).collect()
    }

    /// So many copies of the mean, but for a pair on either side along each axis, from point number
    /// `first` on.
    fn star(&self, steps: &[Pack], first: usize, count: usize) -> Grid {
        let mut points = Grid::repeating(&self.mean, count);
        for (d, (&mean, &step)) in self.mean.iter().zip(steps).enumerate() {
            points[[d, first + 2 * d]] = mean + step;
            points[[d, first + 2 * d + 1]] = mean - step;
        }
        points
    }
}

/// The new state as `value` + `by_state` (x − `centre`) + `by_noise` ε.
pub(super) struct Line {
    pub centre: Vec<Pack>,
    pub value: Vec<Pack>,
    pub by_state: Grid,
    pub by_noise: Grid,
}

impl Line {
    /// That of row `time`, where the last `state` and the `noise` matter.
    pub fn of(fleet: &mut Fleet, time: usize, state: &Place, noise: &Place) -> Self {
        let (state_steps, noise_steps) = (state.steps(), noise.steps());
        let first_noise = 1 + 2 * state_steps.len();
        let count = first_noise + 2 * noise_steps.len();
        let states = fleet.leave(state.star(&state_steps, 1, count));
        let (new, _) = fleet.advance(time, &states, &noise.star(&noise_steps, first_noise, count));
        let new = fleet.enter(new);
        let slopes = |first: usize, steps: &[Pack]| {
            let scales: Vec<Pack> = steps.iter().map(|it| it.map(|step| 0.5 / step)).collect();
            Grid::from_fn(new.height(), steps.len(), |d, k| {
                (new[[d, first + 2 * k]] - new[[d, first + 2 * k + 1]]) * scales[k]
            })
        };
        let (by_state, by_noise) = (slopes(1, &state_steps), slopes(first_noise, &noise_steps));
        let value = plus(&new.column(0), -1.0, &by_noise.apply(&noise.mean));
        Self { centre: state.mean.clone(), value, by_state, by_noise }
    }
}

/// A log-likelihood as `value` + `slope`ᵀδ − |`root` δ|²/2, for δ = x − `centre`.
pub(super) struct Quadratic {
    pub centre: Vec<Pack>,
    pub value: Pack,
    pub slope: Vec<Pack>,
    pub root: Grid,
}

impl Quadratic {
    /// That of row `time`, where its `state` matters.
    pub fn of(fleet: &mut Fleet, time: usize, state: &Place) -> Self {
        let (centre, dim) = (state.mean.clone(), state.mean.len());
        if fleet.is_missing(time) {
            let (slope, root) = (vec![Pack::ZERO; dim], Grid::zeros(0, dim));
            return Self { centre, value: Pack::ZERO, slope, root };
        }
        let steps = state.steps();
        let logs = fleet.score(time, &fleet.leave(state.star(&steps, 1, 1 + 2 * dim)));
        let (value, sides) = (logs[0], logs[1..].as_chunks::<2>().0);
        let fall = |[up, down]: &[Pack; 2]| value * 2.0 - *up - *down;
        let slope: Vec<Pack> = sides
            .iter()
            .zip(&steps)
            .map(|([up, down], &step)| (*up - *down) * 0.5 / step)
            .collect();

        // Only the states that the observation reads are moved in pairs.
        let read = || (0..dim).filter(|&d| !(slope[d].is_nil() && fall(&sides[d]).is_nil()));
        let pairs: Vec<[usize; 2]> =
            read().flat_map(|a| read().filter(move |&b| b > a).map(move |b| [a, b])).collect();
        let mut points = Grid::repeating(&centre, 2 * pairs.len());
        for (k, d) in pairs.iter().enumerate().flat_map(|(k, pair)| pair.map(|d| (k, d))) {
            (points[[d, 2 * k]], points[[d, 2 * k + 1]]) =
                (centre[d] + steps[d], centre[d] - steps[d]);
        }
        let mut curvature = Grid::zeros(dim, dim);
        read().for_each(|d| curvature[[d, d]] = fall(&sides[d]) / (steps[d] * steps[d]));
        if !pairs.is_empty() {
            let logs = fleet.score(time, &fleet.leave(points));
            for (&[a, b], both) in pairs.iter().zip(logs.as_chunks::<2>().0) {
                let cross = fall(both) - fall(&sides[a]) - fall(&sides[b]);
                curvature[[a, b]] = cross * 0.5 / (steps[a] * steps[b]);
            }
        }
        Self { centre, value, slope, root: curvature.root() }
    }

    /// Its value and its slope at a `point`.
    pub fn at(&self, point: &[Pack]) -> (Pack, Vec<Pack>) {
        let offset = plus(point, -1.0, &self.centre);
        let slope = plus(&self.slope, -1.0, &self.root.combine(&self.root.apply(&offset)));
        let rise = super::pack::dot(&offset, &plus(&slope, 1.0, &self.slope)) * 0.5;
        (self.value + rise, slope)
    }
}
