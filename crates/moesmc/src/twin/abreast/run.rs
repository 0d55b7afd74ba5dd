//! A few particles for each set, which follow its plan through the model itself. Their weights
//! make the likelihood unbiased, whatever the plan.

use super::fleet::Fleet;
use super::pack::{Grid, Pack, SETS, dot};
use super::steer::Steering;
use crate::sample::systematic_picks as picks;
use moesmc_core::Rng;

/// The relative ESS below which a set's particles are resampled.
const RESAMPLE_BELOW: f64 = 0.5;
/// The work of a particle's weight, and of its algebra for each squared state.
const WEIGHT_WORK: f64 = 2.0;
const SQUARE_WORK: f64 = 0.2;

/// Random numbers, with a stream for each set.
struct Streams {
    rngs: Vec<Rng>,
    /// Those that have been drawn ahead.
    normals: Vec<Pack>,
    uniforms: Vec<Pack>,
}

/// The next of the numbers that were `drawn` ahead, of which each stream can `fill` in more.
fn next(drawn: &mut Vec<Pack>, rngs: &mut [Rng], fill: fn(&mut Rng, &mut [f64])) -> Pack {
    const AHEAD: usize = 64;
    if drawn.is_empty() {
        let mut own = [0.0; AHEAD];
        drawn.resize(AHEAD, Pack::ZERO);
        for (set, rng) in rngs.iter_mut().enumerate() {
            fill(rng, &mut own);
            drawn.iter_mut().zip(own).for_each(|(pack, value)| pack.0[set] = value);
        }
    }
    drawn.pop().unwrap_or(Pack::ZERO)
}

impl Streams {
    fn uniform(&mut self) -> Pack {
        next(&mut self.uniforms, &mut self.rngs, Rng::fill_uniform)
    }

    /// So many points, in mirrored pairs. What a plan misses is mostly a skew, which those cancel.
    fn points(&mut self, dim: usize, count: usize) -> Grid {
        let mut points = Grid::zeros(dim, count);
        for d in 0..dim {
            for pair in points.row_mut(d).chunks_mut(2) {
                let drawn = next(&mut self.normals, &mut self.rngs, Rng::fill_normal);
                pair.iter_mut().zip([drawn, drawn * -1.0]).for_each(|(to, value)| *to = value);
            }
        }
        points
    }
}

/// The particles of every set.
pub(super) struct Swarm {
    streams: Streams,
    states: Grid,
    /// The mean of the weights is the likelihood so far.
    log_weights: Vec<Pack>,
    /// How often the model gave NaN for a particle, which then has no weight.
    pub failures: Pack,
    /// If paths are wanted, each row's states, and the resamplings before it.
    history: Option<Vec<(Grid, Vec<Resampled>)>>,
}

/// A set, and the ancestors of its particles.
type Resampled = (usize, Vec<usize>);

/// The offsets of some `coordinates` from the centre of a `steering`, and its look-ahead there.
fn look_ahead(steering: &Steering, coordinates: &Grid) -> (Grid, Vec<Pack>) {
    let (dim, count) = (coordinates.height(), coordinates.width());
    let offsets = Grid::from_fn(dim, count, |d, k| coordinates[[d, k]] - steering.centre[d]);
    let slopes =
        Grid::repeating(&steering.slope, count).plus_product(-0.5, &steering.curvature, &offsets);
    let mut logs = vec![Pack::ZERO; count];
    add_products(&mut logs, 1.0, &offsets, &slopes);
    (offsets, logs)
}

/// Adds to each of the `sums` a multiple of the inner product of its points in `a` and `b`.
fn add_products(sums: &mut [Pack], scale: f64, a: &Grid, b: &Grid) {
    for d in 0..a.height() {
        for ((sum, a), b) in sums.iter_mut().zip(a.row(d)).zip(b.row(d)) {
            sum.add_product(&(*a * scale), b);
        }
    }
}

impl Swarm {
    /// With a stream for each of the first sets.
    pub fn new(particles: usize, rngs: Vec<Rng>, keeps_paths: bool) -> Self {
        Self {
            streams: Streams { rngs, normals: Vec::new(), uniforms: Vec::new() },
            states: Grid::zeros(0, particles),
            log_weights: vec![Pack::ZERO; particles],
            failures: Pack::ZERO,
            history: keeps_paths.then(Vec::new),
        }
    }

    /// Moves through row `time`.
    pub fn advance(&mut self, fleet: &mut Fleet, time: usize, steering: &Steering) {
        let count = self.log_weights.len();
        let (mut offsets, ahead) = look_ahead(steering, &fleet.enter(self.states.clone()));
        let resampled = self.resample(&ahead, &mut offsets);
        let standard = self.streams.points(steering.shift.len(), count);
        let noise = Grid::repeating(&steering.shift, count)
            .plus_product(1.0, &steering.gain, &offsets)
            .plus_product(1.0, &steering.root, &standard);
        let (states, mut logs) = fleet.advance(time, &self.states, &noise);
        add_products(&mut logs, 0.5, &standard, &standard);
        add_products(&mut logs, -0.5, &noise, &noise);
        // This term is 0, unless a state is not finite.
        add_products(&mut logs, 0.0, &states, &states);
        let scores = fleet.score(time, &states);
        for ((log_weight, log), score) in self.log_weights.iter_mut().zip(logs).zip(scores) {
            let change = log + score + steering.log_determinant;
            self.failures =
                self.failures + change.map(|it| if it < f64::INFINITY { 0.0 } else { 1.0 });
            *log_weight = (*log_weight + change).map(or_impossible);
        }
        self.history.iter_mut().for_each(|it| it.push((states.clone(), resampled.clone())));
        self.states = states;
        fleet.work += count as f64 * (WEIGHT_WORK + SQUARE_WORK * (fleet.dim() as f64).powi(2));
    }

    /// Resamples the sets that need it, by their weights times what lies `ahead`. The `offsets` go
    /// with the states.
    fn resample(&mut self, ahead: &[Pack], offsets: &mut Grid) -> Vec<Resampled> {
        let logs = self.log_weights.iter().zip(ahead).map(|(&a, &b)| (a + b).map(or_impossible));
        let (weights, log_mean) = scaled(logs.collect());
        let squares = dot(&weights, &weights);
        let least = weights.iter().fold(Pack::ONE, |least, it| least.zip(it, f64::min));
        let (count, uniform) = (weights.len(), self.streams.uniform());
        // A particle that has failed must not move on.
        let is_due = |&set: &usize| {
            log_mean.0[set].is_finite()
                && (RESAMPLE_BELOW * squares.0[set] > count as f64 || least.0[set] == 0.0)
        };
        let resample = |set: usize| {
            let picks = picks(weights.iter().map(|it| it.0[set]), uniform.0[set]);
            for grid in [&mut self.states, &mut *offsets] {
                (0..grid.height()).for_each(|d| gather(grid.row_mut(d), set, &picks));
            }
            for (log_weight, &pick) in self.log_weights.iter_mut().zip(&picks) {
                log_weight.0[set] = log_mean.0[set] - ahead[pick].0[set];
            }
            (set, picks)
        };
        (0..SETS).filter(is_due).map(resample).collect()
    }

    /// Each set's log-likelihood so far.
    pub fn log_likelihoods(&self) -> Pack {
        scaled(self.log_weights.clone()).1.map(or_impossible)
    }

    /// The states of a `set`, row after row, along the particle that a `uniform` number picks.
    pub fn path(&self, set: usize, uniform: f64) -> Vec<f64> {
        let weights = scaled(self.log_weights.clone()).0;
        let all =
            picks(weights.iter().map(|it| it.0[set]), (uniform * weights.len() as f64).fract());
        let mut particle = all[(uniform * all.len() as f64) as usize % all.len()];
        let mut path = Vec::new();
        for (states, resampled) in self.history.iter().flatten().rev() {
            path.extend((0..states.height()).rev().map(|d| states[[d, particle]].0[set]));
            particle =
                resampled.iter().find(|it| it.0 == set).map_or(particle, |it| it.1[particle]);
        }
        path.reverse();
        path
    }
}

/// NaN and +∞ are taken for −∞.
fn or_impossible(log: f64) -> f64 {
    if log < f64::INFINITY { log } else { -f64::INFINITY }
}

/// Weights with a mean of 1 from their `logs`, and the log of the mean that they had.
fn scaled(mut logs: Vec<Pack>) -> (Vec<Pack>, Pack) {
    let top = logs.iter().fold(Pack::all(f64::MIN), |top, it| top.zip(it, f64::max));
    logs.iter_mut().for_each(|it| *it = (*it - top).exp());
    let mean = logs.iter().fold(Pack::ZERO, |sum, it| sum + *it) * (1.0 / logs.len() as f64);
    let scale = Pack::ONE / mean;
    logs.iter_mut().for_each(|it| *it = *it * scale);
    (logs, top + mean.ln())
}

/// Gives each particle of a `set` the value of its pick.
fn gather(values: &mut [Pack], set: usize, picks: &[usize]) {
    let picked: Vec<f64> = picks.iter().map(|&pick| values[pick].0[set]).collect();
    values.iter_mut().zip(picked).for_each(|(to, value)| to.0[set] = value);
}
