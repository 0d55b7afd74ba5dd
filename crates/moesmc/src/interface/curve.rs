//! A covariate with times of its own.

use crate::error::{Error, Result, require};
use moesmc_core::hash::Hash;
use std::sync::Arc;

/// A time this share of its size before one of the table's is that one, but for rounding.
const ROUNDING: f64 = 8.0 * f64::EPSILON;

#[derive(Clone, Copy, Debug, PartialEq)]
struct Point {
    time: f64,
    value: f64,
    /// Of this point and all before it.
    hash: u64,
}

/// A covariate that is known at some times, for a [`Timeline`](crate::Timeline).
///
/// ```
/// let births = moesmc::Curve::linear(&[(1950.0, 100.0), (1952.0, 120.0)])?;
/// assert_eq!(births.at(1951.0), Some(110.0));
/// # Ok::<(), moesmc::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct Curve {
    points: Arc<[Point]>,
    is_linear: bool,
    /// The mean number of points in a unit of time.
    density: f64,
}

impl Curve {
    /// Each value holds from its time until the next, and the last for good. The times must rise.
    /// A point whose value is NaN is left out.
    pub fn held(points: &[(f64, f64)]) -> Result<Self> {
        Self::new(points, false)
    }

    /// Straight lines join the points, as [`Curve::held`] takes them. It ends at the last.
    pub fn linear(points: &[(f64, f64)]) -> Result<Self> {
        Self::new(points, true)
    }

    fn new(given: &[(f64, f64)], is_linear: bool) -> Result<Self> {
        let (mut points, mut hash) = (Vec::<Point>::new(), Hash::default());
        for &(time, value) in given.iter().filter(|point| !point.1.is_nan()) {
            require(time.is_finite(), "a covariate's time", "finite", time)?;
            require(value.is_finite(), "a covariate's value", "finite", value)?;
            if let Some(last) = points.last().filter(|last| last.time >= time) {
                let reason = format!("must rise, but {time} follows {}", last.time);
                return Err(Error::invalid("a covariate's times", reason));
            }
            hash = hash.floats(&[time, value]);
            points.push(Point { time, value, hash: hash.0 });
        }
        require(!points.is_empty(), "the number of a covariate's values", "at least 1", 0)?;
        let length = points[points.len() - 1].time - points[0].time;
        let density = if length > 0.0 { (points.len() - 1) as f64 / length } else { 0.0 };
        Ok(Self { points: points.into(), is_linear, density })
    }

    /// One that stands for a table yet to be given.
    pub(super) fn empty() -> Self {
        Self { points: Arc::new([]), is_linear: false, density: 0.0 }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.points.is_empty()
    }

    /// The place of the last point at or before `time`.
    fn last_by(&self, time: f64) -> Option<usize> {
        let reach = time + ROUNDING * time.abs();
        // Most tables are even, and then need no search.
        let guess = ((reach - self.points.first()?.time) * self.density) as usize;
        match self.points.get(guess..) {
            Some([own, next, ..]) if own.time <= reach && reach < next.time => Some(guess),
            _ => self.points.partition_point(|point| point.time <= reach).checked_sub(1),
        }
    }

    /// Its value at `time`, if it reaches that far.
    pub fn at(&self, time: f64) -> Option<f64> {
        self.after(self.last_by(time)?, time)
    }

    /// Replaces some rising times by its values there, or by NaN.
    pub(super) fn at_each(&self, times: &mut [f64]) {
        let mut place = None::<usize>;
        for time in times {
            let reach = *time + ROUNDING * time.abs();
            let is_last =
                |&place: &usize| self.points.get(place + 1).is_none_or(|it| it.time > reach);
            let near = place.and_then(|place| (place..place + 2).find(is_last));
            place = near.or_else(|| self.last_by(*time));
            *time = place.and_then(|place| self.after(place, *time)).unwrap_or(f64::NAN);
        }
    }

    /// Its value at a `time` whose last point is at this `place`.
    fn after(&self, place: usize, time: f64) -> Option<f64> {
        let before = self.points[place];
        if !self.is_linear || time - before.time <= ROUNDING * time.abs() {
            return Some(before.value);
        }
        let after = self.points.get(place + 1)?;
        let share = (time - before.time) / (after.time - before.time);
        Some(before.value + share * (after.value - before.value))
    }

    pub(super) fn check_covers(&self, name: &str, from: f64, to: f64) -> Result<()> {
        let (first, last) = (self.points[0].time, self.points[self.points.len() - 1].time);
        let is_outside = |time: &f64| !(first..=last).contains(time) && self.at(*time).is_none();
        let Some(time) = [from, to].into_iter().find(is_outside) else { return Ok(()) };
        Err(Error::invalid(
            format!("the covariate '{name}'"),
            format!(
                "is needed at time {time}, and its table runs from {first} to {last}; extend the \
                 table"
            ),
        ))
    }

    /// Adds to `hash` all that decides its values up to `time`, and nothing later.
    pub(super) fn hash_until(&self, time: f64, hash: Hash) -> Hash {
        let points = self.last_by(time).map_or(0, |place| self.points[place].hash);
        hash.word(points).floats(&[self.at(time).unwrap_or(f64::NAN)])
    }
}
