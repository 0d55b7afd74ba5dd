//! The models of many sets of parameters on one series, called as one.

use super::pack::{Grid, Pack, SETS};
use crate::adapt::noise::Noise;
use crate::adapt::noise::target::Source;
use crate::interface::block::with_strips;
use crate::interface::model::Model;
use crate::interface::shape::Shape;
use crate::interface::transition::Transition;
use crate::series::Series;
use crate::twin::scales::{Scale, Scales};
use moesmc_core::{BLOCK, Rng, Strip};
use moesmc_engine::target::guard;
use moesmc_engine::{Call, Parents, Proposer, Target};
use std::ops::Range;

/// The work of calling a model, whatever the number of points.
const CALL_WORK: f64 = 60.0;
/// The work of the algebra on one point, for each state.
const POINT_WORK: f64 = 1.0;

/// Where the sets' models come from.
pub(crate) enum Models<'a> {
    /// One that takes the sets in turn along its lanes. Its states end with these parameters, each
    /// of which has a value for every set.
    ByLane(&'a dyn Model, &'a [[f64; SETS]]),
    /// One for each of the first sets.
    Apart(Vec<&'a dyn Model>),
}

/// One model's steps, and the sets that it takes in turn along its lanes.
struct Ship<'a> {
    steps: Vec<Transition<'a>>,
    sets: Range<usize>,
}

pub(super) struct Fleet<'a> {
    ships: Vec<Ship<'a>>,
    scales: &'a Scales,
    /// A block of states, which ends with any parameters.
    block: Vec<Strip>,
    /// The source of any draws that no script reaches.
    rng: Rng,
    /// The counted work so far for each set.
    pub work: f64,
}

impl Ship<'_> {
    /// The runs of points that fill a block each, and their lanes.
    fn blocks(&self, count: usize) -> impl Iterator<Item = (Range<usize>, usize)> {
        let (sets, most) = (self.sets.len(), BLOCK / self.sets.len());
        let block = move |first: usize| first..count.min(first + most);
        (0..count).step_by(most).map(block).map(move |it| (it.clone(), it.len() * sets))
    }

    /// Copies its sets of some `points` into the lanes of `strips`.
    fn load(&self, from: &Grid, points: &Range<usize>, strips: &mut [Strip]) {
        for (d, strip) in strips.iter_mut().enumerate().take(from.height()) {
            let packs = &from.row(d)[points.clone()];
            if self.sets.len() == SETS {
                strip.as_chunks_mut().0.iter_mut().zip(packs).for_each(|(to, it)| *to = it.0);
            } else {
                strip.iter_mut().zip(packs).for_each(|(to, it)| *to = it.0[self.sets.start]);
            }
        }
    }

    fn store(&self, strip: &Strip, packs: &mut [Pack]) {
        if self.sets.len() == SETS {
            packs.iter_mut().zip(strip.as_chunks().0).for_each(|(to, it)| to.0 = *it);
        } else {
            packs.iter_mut().zip(strip.iter()).for_each(|(to, it)| to.0[self.sets.start] = *it);
        }
    }

    /// Whether its one set has failed. A model in Rust may not survive being given NaN.
    fn is_lost(&self, strips: &[Strip], len: usize) -> bool {
        self.sets.len() == 1 && strips.iter().flat_map(|it| &it[..len]).any(|it| !it.is_finite())
    }
}

impl<'a> Fleet<'a> {
    /// On series number `part`. `None` unless every model suits the data and these `scales`.
    pub fn new(
        models: &Models<'a>,
        (series, part): (&'a Series, usize),
        scales: &'a Scales,
        rng: Rng,
    ) -> Option<Self> {
        let mut block = vec![Strip::ZERO; scales.kinds.len()];
        let each: Vec<(&dyn Model, Range<usize>)> = match models {
            Models::ByLane(model, parameters) => {
                let along = |values: &[f64; SETS]| Strip(std::array::from_fn(|k| values[k % SETS]));
                block.extend(parameters.iter().map(along));
                vec![(*model, 0..SETS)]
            }
            Models::Apart(models) => (0..).zip(models).map(|(k, &it)| (it, k..k + 1)).collect(),
        };
        let ship = |(model, sets): (&'a dyn Model, Range<usize>)| {
            (model.dim() == block.len()).then_some(())?;
            let steps = Shape::of(model).ok()?.transitions(model, series.rows_of(part)).ok()?;
            Some(Ship { steps, sets })
        };
        let ships: Vec<Ship> = each.into_iter().map(ship).collect::<Option<_>>()?;
        let first = &ships.first()?.steps;
        let is_in_step = |ship: &Ship| {
            ship.steps.iter().zip(first).all(|(own, it)| own.sub_steps() == it.sub_steps())
        };
        ships.iter().all(is_in_step).then_some(())?;
        Some(Self { ships, scales, block, rng, work: 0.0 })
    }

    pub fn rows(&self) -> usize {
        self.ships[0].steps.len()
    }

    pub fn dim(&self) -> usize {
        self.scales.kinds.len()
    }

    pub fn is_missing(&self, time: usize) -> bool {
        self.ships[0].steps[time].is_missing()
    }

    pub fn noise(&self, time: usize) -> Noise {
        self.scales.scripted(&self.ships[0].steps[time])
    }

    /// Counts a call on so many `points`, which is half of a step.
    fn count(&mut self, time: usize, points: usize) {
        let Ship { steps, sets } = &self.ships[0];
        let each = 0.5 * Proposer::Prior.cost(&steps[time]) + POINT_WORK * self.dim() as f64;
        self.work += CALL_WORK / sets.len() as f64 + points as f64 * each;
    }

    /// Where row `time` takes some `states` with this `noise`, and the log-factors of its draws.
    /// Both are NaN where the model fails.
    pub fn advance(&mut self, time: usize, states: &Grid, noise: &Grid) -> (Grid, Vec<Pack>) {
        let (count, layout) = (noise.width(), self.noise(time));
        self.count(time, count);
        let mut new = Grid::from_fn(self.dim(), count, |_, _| Pack::NAN);
        let mut log_factors = vec![Pack::NAN; count];
        let Self { ships, block, rng, .. } = self;
        with_strips(noise.height() + block.len() + 1, |strips| {
            let (drawn, rest) = strips.split_at_mut(noise.height());
            let [factors, out @ ..] = rest else { return };
            for ship in ships.iter() {
                for (points, len) in ship.blocks(count) {
                    ship.load(states, &points, block);
                    ship.load(noise, &points, drawn);
                    if ship.is_lost(&block[..states.height()], len) || ship.is_lost(drawn, len) {
                        continue;
                    }
                    let step = (&ship.steps[time], Parents { states: block, means: None, len });
                    if layout.simulate(step, Source::Drawn(drawn), rng, (out, factors)).is_ok() {
                        for (d, strip) in out.iter().enumerate().take(new.height()) {
                            ship.store(strip, &mut new.row_mut(d)[points.clone()]);
                        }
                        ship.store(factors, &mut log_factors[points]);
                    }
                }
            }
        });
        (new, log_factors)
    }

    /// The log-likelihoods of row `time` at some `states`; NaN where the model fails.
    pub fn score(&mut self, time: usize, states: &Grid) -> Vec<Pack> {
        self.count(time, states.width());
        let (mut logs, Self { ships, block, .. }) = (vec![Pack::NAN; states.width()], self);
        with_strips(1, |out| {
            for ship in ships.iter() {
                for (points, len) in ship.blocks(states.width()) {
                    ship.load(states, &points, block);
                    let parents = Parents { states: &[], means: None, len };
                    let score = || ship.steps[time].log_potential(parents, block, &mut out[0]);
                    if !ship.is_lost(block, len) && guard(Call::LogPotential, score).is_ok() {
                        ship.store(&out[0], &mut logs[points]);
                    }
                }
            }
        });
        logs
    }

    /// Turns states into the twin's coordinates.
    pub fn enter(&self, states: Grid) -> Grid {
        self.in_logs(states, |x, offset| x.map(|x| (x.abs() + offset).max(f64::MIN_POSITIVE)).ln())
    }

    /// Turns coordinates into states.
    pub fn leave(&self, coordinates: Grid) -> Grid {
        self.in_logs(coordinates, |u, offset| u.exp().map(|size| (size - offset).max(0.0)))
    }

    /// Changes those coordinates of some `points` that are held in logs, given their offsets.
    fn in_logs(&self, mut points: Grid, change: impl Fn(Pack, f64) -> Pack) -> Grid {
        for (d, kind) in self.scales.kinds.iter().enumerate().take(points.height()) {
            if let Scale::Log(offset) = *kind {
                // The second term keeps a NaN, which `max` drops.
                points.row_mut(d).iter_mut().for_each(|it| *it = change(*it, offset) + *it * 0.0);
            }
        }
        points
    }
}
