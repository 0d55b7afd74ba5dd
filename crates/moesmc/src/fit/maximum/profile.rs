//! Profile likelihoods, and the flat directions that they show.

use super::ladder::Verdict;
use super::on_twin::Place;
use super::outcome::Profile;
use super::step::longest;
use super::summit::{Manner, Summit};
use super::terrain::{Position, Terrain};
use crate::error::Result;
use crate::tuning::tuning;
use moesmc_engine::Key;

tuning! {
    /// How a profile is traced.
    const PROFILE;

    /// The root of twice the fall of a profile at the ends of its 95% interval, and where it is
    /// left.
    interval_root: f64 = 1.959964,
    last_root: f64 = 2.3,
    /// Its points lie about this far apart in that root. There are at most this many on each side,
    /// and each gap is within this factor of the last.
    root_step: f64 = 0.45,
    most_points: usize = 14,
    gap_factor: f64 = 2.5,
    /// A profile is level while that root is below this. It lies on a flat direction if it stays so
    /// up to a bound or its last point, and for this many standard errors of the parameter alone.
    level_root: f64 = 0.6,
    flat_errors: f64 = 4.0,
    /// A profile keeps this share of its first gap from an end, where the model may be invalid.
    margin: f64 = 2e-3,
    /// A parameter has met or left its bound once its log or logit has gone this far.
    to_bound: f64 = 4.0,
}

/// The highest place with one parameter at a value.
#[derive(Clone)]
pub(super) struct Point {
    value: f64,
    pub position: Position,
    pub height: f64,
}

/// A profile's points below the top and above it, each from the top outwards.
pub(super) type Sides = [Vec<Point>; 2];

/// The surroundings of the maximum.
pub(super) struct Tracer<'a> {
    pub terrain: &'a Terrain<'a>,
    pub summit: &'a Summit,
    /// The log-likelihood there.
    pub height: f64,
    pub key: Key,
}

impl Tracer<'_> {
    /// The profile of parameter `index`, to beyond its interval.
    pub fn trace(&self, index: usize) -> Result<Sides> {
        self.trace_to(index, PROFILE.last_root)
    }

    fn trace_to(&self, index: usize, last_root: f64) -> Result<Sides> {
        let side = |&direction: &f64| self.side(index, direction, last_root);
        let mut sides = self.terrain.side_by_side(&[-1.0, 1.0], side)?;
        Ok([sides.remove(0), sides.remove(0)])
    }

    pub fn profile(&self, name: &str, sides: &Sides) -> Profile {
        let all = sides[0].iter().rev().chain(&sides[1][1..]);
        let points = all.map(|point| (point.value, point.height)).collect();
        Profile { name: name.to_owned(), points, interval: sides.each_ref().map(|it| self.end(it)) }
    }

    /// The summit's verdicts once its suspects have been followed, and the points on their ways.
    pub fn check_suspects(&self) -> Result<(Vec<Verdict>, Vec<Point>)> {
        let Summit { place, suspects, verdicts, .. } = self.summit;
        let (mut verdicts, mut seen) = (verdicts.clone(), Vec::new());
        let bends = place.curvature.diagonal();
        for &index in suspects.iter().filter(|it| place.layout().shared.contains(it)) {
            if verdicts[index] == Verdict::Flat {
                continue;
            }
            let sides = self.trace_to(index, PROFILE.level_root)?;
            if sides.iter().flatten().all(|point| self.is_level(point)) {
                verdicts[index] = Verdict::Flat;
            }
            for end in sides.iter().filter_map(|side| self.level_end(side)) {
                let moved = (0..verdicts.len()).filter(|&d| self.has_moved_far(d, end, bends[d]));
                moved.for_each(|d| verdicts[d] = Verdict::Flat);
            }
            seen.extend(sides.concat());
        }
        Ok((verdicts, seen))
    }

    /// Whether parameter `d`, which has this `bend` by itself, is further from the top at a level
    /// `point` than any that the data settle would be.
    fn has_moved_far(&self, d: usize, point: &Point, bend: f64) -> bool {
        let Summit { place, verdicts, errors, suspects, .. } = self.summit;
        let (axis, from, to) = (&self.terrain.axes[d], place.position[d], point.position[d]);
        let alone =
            (axis.value(to) - axis.value(from)).abs() / axis.slope(from) * bend.abs().sqrt();
        match (verdicts[d], suspects.contains(&d)) {
            (Verdict::OnBound(_), is_suspect) => is_suspect && (to - from).abs() > PROFILE.to_bound,
            (_, true) => alone > PROFILE.flat_errors,
            (_, false) => {
                alone > PROFILE.flat_errors && errors[d] > 0.0 && (to - from).abs() > errors[d]
            }
        }
    }

    fn is_level(&self, point: &Point) -> bool {
        self.root(point) < PROFILE.level_root
    }

    /// The last point of a `side` that is level to its end, or until a parameter meets its bound.
    fn level_end<'s>(&self, side: &'s [Point]) -> Option<&'s Point> {
        let level = side.iter().take_while(|point| self.is_level(point)).count();
        side[..level].last().filter(|_| side.get(level).is_none_or(|next| self.meets_a_bound(next)))
    }

    /// Whether a `point` has one of the suspects at an end of its range that the top has not.
    fn meets_a_bound(&self, point: &Point) -> bool {
        self.summit.suspects.iter().any(|&d| {
            let (z, top) = (point.position[d], self.summit.place.position[d]);
            let towards = |end: usize| if end == 0 { top - z } else { z - top };
            self.summit.verdicts[d] == Verdict::Inside
                && self.terrain.axes[d]
                    .near_end(z)
                    .is_some_and(|end| towards(end) > PROFILE.to_bound)
        })
    }

    /// The root of twice the fall from the top, which is a line where the profile is a quadratic.
    fn root(&self, point: &Point) -> f64 {
        (2.0 * (self.height - point.height)).max(0.0).sqrt()
    }

    /// The value at which one `side` leaves the interval.
    fn end(&self, side: &[Point]) -> Option<f64> {
        let pair = side.windows(2).find(|pair| self.root(&pair[1]) >= PROFILE.interval_root)?;
        let [near, far] = [0, 1].map(|k| (pair[k].value, self.root(&pair[k])));
        Some(near.0 + (far.0 - near.0) * (PROFILE.interval_root - near.1) / (far.1 - near.1))
    }

    /// The first gap between the values of parameter `index`.
    fn first_gap(&self, index: usize, value: f64) -> f64 {
        let axis = &self.terrain.axes[index];
        let size = axis.size().max(value.abs());
        let widest = if axis.is_bounded() { size.min(axis.width()) } else { f64::INFINITY };
        PROFILE.root_step
            * self.summit.standard_error(self.terrain, index).unwrap_or(size).min(widest)
    }

    /// The highest points from the top outwards, in the `direction` ±1.
    fn side(&self, index: usize, direction: f64, last_root: f64) -> Result<Vec<Point>> {
        let (axis, top) = (&self.terrain.axes[index], &self.summit.place);
        let value = axis.value(top.position[index]);
        let mut points = vec![Point { value, position: top.position.clone(), height: self.height }];
        let (mut gap, mut manner) = (self.first_gap(index, value), self.summit.manner.clone());
        let margin = PROFILE.margin * gap;
        let range = [(axis.ends[0] + margin).min(value), (axis.ends[1] - margin).max(value)];
        for _ in 0..PROFILE.most_points {
            let last = &points[points.len() - 1];
            let value = (last.value + direction * gap).clamp(range[0], range[1]);
            if value == last.value || self.root(last) > last_root {
                break;
            }
            let next = self.highest_at((index, value), last, &mut manner)?;
            let rise = self.root(&next) - self.root(last);
            let factor = (PROFILE.root_step / rise.max(0.0))
                .clamp(PROFILE.gap_factor.powi(-2), PROFILE.gap_factor);
            gap = factor * (value - last.value).abs();
            // A long fall would leave the interval's end to a guess.
            points.extend((rise < PROFILE.interval_root).then_some(next));
        }
        Ok(points)
    }

    /// The highest point with parameter `index` at `value`, found from one nearby.
    fn highest_at(
        &self,
        (index, value): (usize, f64),
        from: &Point,
        manner: &mut Manner,
    ) -> Result<Point> {
        let (terrain, curvature) = (self.terrain, &self.summit.place.curvature);
        let mut held = from.position.clone();
        held[index] = terrain.axes[index].coordinate(value);
        // The others follow as they would on the quadratic at the top.
        let units = terrain.units(&from.position, curvature);
        let frame = curvature.frame(&units.iter().map(|it| it.powi(-2)).collect::<Vec<f64>>());
        let mut step = frame.solve(&Vec::from_iter((0..held.len()).map(|d| f64::from(d == index))));
        let length = (held[index] - from.position[index]) / std::mem::take(&mut step[index]);
        let most = longest(&step, &units);
        let followed = terrain.moved(&held, &step, length.clamp(-most, most));
        let position =
            if terrain.likelihood.accepts(&terrain.values(&followed)) { followed } else { held };

        let mut place = Place { position, curvature: curvature.without(|d| d == index) };
        let key = self.key.at(index).at(value.to_bits() as usize);
        manner.steer(terrain, &mut place)?;
        let height = manner.settle(terrain, &mut place, key)?;
        Ok(Point { value, position: place.position, height })
    }
}
