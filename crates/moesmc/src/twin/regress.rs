//! Sending fixed points through a row's transition, and regressing the new state on them.

use super::design::Design;
use super::gaussian::{Law, difference};
use super::linear::{Linear, Steering};
use super::scales::{Scale, Scales};
use crate::adapt::noise::target::Source;
use crate::interface::transition::Transition;
use crate::tuning::tuning;
use moesmc_core::linalg::Matrix;
use moesmc_core::strip::scratch_strips;
use moesmc_core::{BLOCK, Rng, Strip};
use moesmc_engine::{Parents, Target};
use std::cell::Cell;
use std::ops::Range;

tuning! {
    /// How the points are placed.
    const POINTS;

    /// The points leave the states' own surface by this share of each sd, so that a slope is known
    /// in every direction.
    widening: f64 = 1e-3,
    /// Where the model fails at some point, all are drawn in by half, up to this many times.
    most_halvings: usize = 10,

    /// A state's response to the noise is no new direction within this share of its length.
    same_direction: f64 = 1e-7,
}

/// A residual is rounding error below these shares of a state's spread and of its mean.
const ROUNDING_OF_SPREAD: f64 = 1e-9;
const ROUNDING_OF_MEAN: f64 = 1e-14;

/// What regressing needs from row to row, and the points that it has run.
#[derive(Default)]
pub(super) struct Regression {
    design: Design,
    strips: Vec<Strip>,
    pub points_run: usize,
    /// Whether it takes only the points that a linear row needs.
    pub expects_line: bool,
}

thread_local! {
    /// Its points and its memory are dear to make again.
    static SPARE: Cell<Regression> = Cell::default();
}

/// Where the points of a row lie.
pub(super) struct Placing<'a> {
    pub law: &'a Law,
    /// Without it, the noise is the model's own.
    pub steering: Option<&'a Steering>,
}

/// Points on either side of a `centre`, which has the coordinates and then the noises. Each column
/// of `inputs` and `noises` is the offset of one pair.
struct Pairs {
    centre: Vec<f64>,
    inputs: Matrix,
    noises: Matrix,
}

/// A row's response to white points: its mean, a row of slopes for each of their coordinates, and
/// a root of the covariance that is left.
struct Response {
    mean: Vec<f64>,
    slopes: Matrix,
    residual: Matrix,
}

impl Regression {
    /// This thread's last one.
    pub fn reused() -> Self {
        Self { points_run: 0, expects_line: false, ..SPARE.take() }
    }

    /// Leaves it for this thread's next twin.
    pub fn keep(self) {
        SPARE.set(self);
    }

    /// The line that is nearest to a `step` where it is placed. `None` if the model fails there.
    pub fn run(&mut self, step: &Transition, scales: &Scales, at: Placing) -> Option<Linear> {
        let (live, noises) = (at.law.live(), scales.noise(step).dim());
        let root = at.law.root_of(&live, POINTS.widening);
        let white = self.design.points(live.len() + noises, step.at.time, self.expects_line);
        let (pairs, mut reach) = (at.pairs(&live, &root, &white), 1.0);
        for _ in 0..=POINTS.most_halvings {
            if let Some(outputs) = self.simulate(step, scales, &pairs, reach) {
                return Some(at.line(&live, &root, Response::of(&outputs, &white, reach)));
            }
            reach *= 0.5;
        }
        None
    }

    /// The new coordinates at the first point of each of the `pairs` and then at the second, with
    /// their offsets times `reach`, if they are all finite.
    fn simulate(
        &mut self,
        step: &Transition,
        scales: &Scales,
        pairs: &Pairs,
        reach: f64,
    ) -> Option<Matrix> {
        let (count, given) = (pairs.inputs.width(), pairs.centre.len());
        let (given, new) = scratch_strips(&mut self.strips, given + step.dim()).split_at_mut(given);
        let (noise, mut outputs) = (scales.noise(step), Matrix::zeros(step.dim(), 2 * count));
        // Whatever the script does not reach is drawn alike at any parameters.
        let mut rng = Rng::new(step.at.time as u64);
        self.points_run += 2 * count;
        for first in (0..count).step_by(BLOCK / 2) {
            let half = (BLOCK / 2).min(count - first);
            let len = 2 * half;
            pairs.write(first..first + half, reach, given);
            let (states, scripted) = given.split_at_mut(pairs.inputs.height());
            scales.leave(states, len);
            let parents = Parents { states, means: None, len };
            noise
                .simulate(
                    (step, parents),
                    Source::Smooth(scripted),
                    &mut rng,
                    (new, &mut Strip::default()),
                )
                .ok()?;
            new.iter().flat_map(|strip| &strip[..len]).all(|it| it.is_finite()).then_some(())?;
            scales.enter(new, len);
            for (d, strip) in new.iter().enumerate() {
                outputs.row_mut(d)[first..][..half].copy_from_slice(&strip[..half]);
                outputs.row_mut(d)[count + first..][..half].copy_from_slice(&strip[half..len]);
            }
        }
        for d in (0..step.dim()).filter(|&d| scales.kinds[d] == Scale::Label) {
            let values = outputs.row_mut(d);
            let median = *values.select_nth_unstable_by(count, f64::total_cmp).1;
            values.fill(median);
        }
        Some(outputs)
    }
}

impl Pairs {
    /// Fills a strip for each coordinate and noise with the first points of these `columns`, and
    /// then with the second.
    fn write(&self, columns: Range<usize>, reach: f64, strips: &mut [Strip]) {
        let offsets = self.inputs.rows().chain(self.noises.rows());
        for ((strip, centre), offsets) in strips.iter_mut().zip(&self.centre).zip(offsets) {
            let (firsts, seconds) = strip.split_at_mut(columns.len());
            for ((first, second), offset) in
                firsts.iter_mut().zip(seconds).zip(&offsets[columns.clone()])
            {
                (*first, *second) = (centre + reach * offset, centre - reach * offset);
            }
        }
    }
}

impl Response {
    /// From the `outputs` at the `white` points times `reach`, and at their opposites.
    fn of(outputs: &Matrix, white: &Matrix, reach: f64) -> Self {
        let (dim, pairs) = (outputs.height(), white.width());
        let of_pairs = |sign: f64| {
            let seconds = outputs.part(0..dim, pairs..2 * pairs);
            outputs.part(0..dim, 0..pairs).plus(sign, &seconds).scaled(0.5)
        };
        // A line takes the part that is odd in the points, and a constant the part that is even.
        let (odd, mut even) = (of_pairs(-1.0), of_pairs(1.0));
        let average =
            |row: &[f64]| row[0] + row.iter().map(|it| it - row[0]).sum::<f64>() / pairs as f64;
        let mean: Vec<f64> = even.rows().map(average).collect();
        (0..dim).for_each(|d| even.row_mut(d).iter_mut().for_each(|value| *value -= mean[d]));
        let slopes = white.times_transposed(&odd).scaled(1.0 / pairs as f64);
        let covariance = |rows: &Matrix| rows.times_transposed(rows).scaled(1.0 / pairs as f64);
        let left = odd.plus(-1.0, &slopes.transposed().times(white));
        let negligible = |d: usize| {
            let explained: f64 = slopes.rows().map(|row| row[d] * row[d]).sum();
            ROUNDING_OF_SPREAD.powi(2) * explained + (ROUNDING_OF_MEAN * mean[d]).powi(2)
        };
        let negligible: Vec<f64> = (0..dim).map(negligible).collect();
        let residual = covariance(&left).plus(1.0, &covariance(&even)).root(&negligible);
        Self { mean, slopes: slopes.scaled(1.0 / reach), residual: residual.scaled(1.0 / reach) }
    }
}

impl Placing<'_> {
    /// The pairs that the columns of `white` stand for. `root` is that of the `live` coordinates.
    fn pairs(&self, live: &[usize], root: &Matrix, white: &Matrix) -> Pairs {
        let (all, dim) = (0..white.width(), self.law.dim());
        let of_live = root.transposed().times(white);
        let mut inputs = Matrix::zeros(dim, white.width());
        live.iter()
            .zip(of_live.rows())
            .for_each(|(&d, row)| inputs.row_mut(d).copy_from_slice(row));
        let mut noises = white.part(live.len()..white.height(), all);
        let mut mean_noise = vec![0.0; noises.height()];
        if let Some(steering) = self.steering {
            let old = steering.along(&noises);
            let new = steering.spread.times(&old).plus(1.0, &steering.gain.times(&inputs));
            noises = steering.replace(noises, &old, new);
            mean_noise = steering.whole_mean_at(&self.law.mean);
        }
        Pairs { centre: [&self.law.mean[..], &mean_noise].concat(), inputs, noises }
    }

    /// Undoes the placing, so that a `response` to white points becomes one to u and the noise.
    fn line(&self, live: &[usize], root: &Matrix, response: Response) -> Linear {
        let Response { mean: mut to, slopes: white, residual } = response;
        let of_live = root.solve_upper(white.part(0..live.len(), 0..to.len()));
        let mut slopes = Matrix::zeros(self.law.dim(), to.len());
        live.iter()
            .zip(of_live.rows())
            .for_each(|(&d, row)| slopes.row_mut(d).copy_from_slice(row));
        let mut noise = white.part(live.len()..white.height(), 0..to.len());
        if let Some(steering) = self.steering {
            let old = steering.along(&noise);
            let parts = steering.narrowing.transposed().times(&old);
            to = difference(&to, &parts.combine(&steering.mean_at(&self.law.mean)));
            // The gain moved the noise along with each live coordinate.
            let through_noise = steering.gain.transposed().times(&parts);
            for &d in live {
                let own = difference(slopes.row(d), through_noise.row(d));
                slopes.row_mut(d).copy_from_slice(&own);
            }
            noise = steering.replace(noise, &old, parts);
        }
        let directions = directions_of(&noise);
        let noise = directions.as_ref().map_or_else(|| noise.clone(), |it| it.times(&noise));
        Linear { from: self.law.mean.clone(), to, slopes, directions, noise, residual }
    }
}

/// The directions in which the noise moves the state, if there are more noises than states.
fn directions_of(noise: &Matrix) -> Option<Matrix> {
    let basis = (noise.height() > noise.width())
        .then(|| noise.transposed().orthonormal(POINTS.same_direction))?;
    // A proposal needs a coordinate, even if the state ignores it.
    let first = || Matrix::from_fn(1, noise.height(), |_, k| f64::from(k == 0));
    Some(if basis.height() == 0 { first() } else { basis })
}
