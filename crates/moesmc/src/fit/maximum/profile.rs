//! Profile likelihoods, and what they say of each estimate.

use super::outcome::{Parameter, Profile};
use super::polish::{Care, Peak, Polish};
use super::surface::factor;
use crate::error::Result;
use crate::likelihood::Likelihood;
use moesmc_core::linalg::dot;
use moesmc_engine::Key;

/// The root of twice the fall of a profile at the ends of its 95% interval; where it is left; and
/// where it is left if it is only a check.
const INTERVAL_ROOT: f64 = 1.959964;
pub(super) const LAST_ROOT: f64 = 2.3;
pub(super) const CHECKED_ROOT: f64 = 1.0;
/// The most rounds for each of its points.
const MOST_ROUNDS: usize = 6;
/// Its points lie about this far apart in that root. There are at most this many on each side, and
/// each gap is within this factor of the last.
const ROOT_STEP: f64 = 0.45;
const MOST_POINTS: usize = 14;
const GAP_FACTOR: f64 = 2.5;
/// A profile is level while that root is below this. It lies on a flat direction if it stays so up
/// to a bound or its last point, and for this many standard errors of the parameter alone.
const LEVEL_ROOT: f64 = 0.6;
const FLAT_ERRORS: f64 = 4.0;
/// An estimate is on a bound within this many standard errors of it, which costs 0.02 nats.
const ON_BOUND: f64 = 0.2;
/// A profile keeps this share of a standard error from an end, where the model may be invalid.
const MARGIN: f64 = 1e-3;

/// A profile's points below the top and above it, each from the top outwards.
pub(super) type Sides = [Vec<Peak>; 2];

/// The surroundings of the maximum.
pub(super) struct Slopes<'a> {
    pub likelihood: &'a dyn Likelihood,
    pub top: &'a Peak,
    pub key: Key,
}

impl Slopes<'_> {
    /// The standard error of parameter `index` by the curvature, with those that are `fixed` known.
    fn standard_error(&self, index: usize, is_fixed: impl Fn(usize) -> bool) -> f64 {
        let free: Vec<usize> =
            (0..self.top.values.len()).filter(|&d| d == index || !is_fixed(d)).collect();
        let unit: Vec<f64> = free.iter().map(|&d| f64::from(d == index)).collect();
        let variance = factor(&self.top.information, &free).map(|it| dot(&it.solve(&unit), &unit));
        variance.map_or(self.top.ranges[index].width, f64::sqrt)
    }

    /// The same, but no more than the parameter's range allows.
    fn scale(&self, index: usize) -> f64 {
        self.standard_error(index, |_| false).min(self.top.ranges[index].width)
    }

    /// The end of its range that parameter `index` is on, if any.
    fn bound(&self, index: usize) -> Option<f64> {
        let (value, range) = (self.top.values[index], self.top.ranges[index]);
        let near = ON_BOUND * self.standard_error(index, |_| true).min(ON_BOUND * range.width);
        range.ends.into_iter().find(|end| (value - end).abs() <= near)
    }

    /// `value`, brought within the range of parameter `index`.
    fn within(&self, index: usize, value: f64) -> f64 {
        let ([low, high], own) = (self.top.ranges[index].ends, self.top.values[index]);
        let margin = MARGIN * self.scale(index);
        value.clamp((low + margin).min(own), (high - margin).max(own))
    }

    /// The highest point with parameter `index` at `value`, found from a point nearby. `None` if
    /// the likelihood is zero there.
    fn highest_at(&self, index: usize, value: f64, from: &Peak) -> Result<Option<Peak>> {
        let others: Vec<usize> = (0..from.values.len()).filter(|&d| d != index).collect();
        let mut held = from.clone();
        held.values[index] = value;
        // The others follow as they would on the quadratic at the top.
        let (mut followed, information) = (held.clone(), &self.top.information);
        let pull: Vec<f64> = others
            .iter()
            .map(|&d| information[[d, index]] * (from.values[index] - value))
            .collect();
        for (&d, change) in
            others.iter().zip(factor(information, &others).map_or(Vec::new(), |it| it.solve(&pull)))
        {
            followed.values[d] = self.within(d, from.values[d] + change);
        }
        let is_accepted = |peak: &Peak| self.likelihood.accepts(&peak.values);
        let Some(start) = [followed, held].into_iter().find(is_accepted) else { return Ok(None) };
        let key = self.key.at(index).at(value.to_bits() as usize);
        let mut search = Polish::new(self.likelihood, &others, start, key);
        search.arrive(Care::FAIR, |_, rounds| rounds == MOST_ROUNDS)?;
        search.appraise()?;
        Ok(search.peak.log_likelihood.is_finite().then_some(search.peak))
    }

    /// The profile of parameter `index` on each side of the top, until its root is above
    /// `last_root`.
    pub fn trace(&self, index: usize, last_root: f64) -> Result<Sides> {
        let side = |direction: f64| self.side(index, direction, last_root);
        // Ranks share the runs of one side at a time.
        let (below, above) = match self.likelihood.ranks().are_many() {
            true => (side(-1.0), side(1.0)),
            false => rayon::join(|| side(-1.0), || side(1.0)),
        };
        Ok([below?, above?])
    }

    /// What can be said of parameter `index`. A curvature that is in doubt is overruled by the
    /// profiles that were `traced`, since it cannot follow a bent ridge.
    pub fn parameter(&self, index: usize, name: &str, traced: &[Option<Sides>]) -> Parameter {
        let estimate = self.top.values[index];
        let sides = traced[index].as_ref().filter(|_| self.top.is_doubtful);
        let is_far = |end: &Peak| {
            (end.values[index] - estimate).abs()
                > FLAT_ERRORS * self.standard_error(index, |_| true)
        };
        let mut ends = traced.iter().flatten().flatten().filter_map(|side| self.level_end(side));
        let is_flat = sides.is_some_and(|sides| {
            sides.iter().flatten().all(|peak| self.is_level(peak)) || ends.any(is_far)
        });
        let bound = self.bound(index).filter(|_| !is_flat);
        let widths: Vec<f64> = sides
            .into_iter()
            .flatten()
            .filter_map(|side| Some((self.crossing(index, side, 1.0)? - estimate).abs()))
            .collect();
        let error = match widths.len() {
            0 => self.standard_error(index, |d| self.bound(d).is_some()),
            count => widths.iter().sum::<f64>() / count as f64,
        };
        let standard_error = (!is_flat && bound.is_none() && error.is_finite()).then_some(error);
        Parameter { name: name.to_owned(), estimate, standard_error, bound, is_flat }
    }

    fn is_level(&self, peak: &Peak) -> bool {
        self.root(peak.log_likelihood) < LEVEL_ROOT
    }

    /// The last point of a `side` that is level to its end, or until a parameter meets its bound.
    fn level_end<'s>(&self, side: &'s [Peak]) -> Option<&'s Peak> {
        let level = side.iter().take_while(|peak| self.is_level(peak)).count();
        side[..level].last().filter(|_| side.get(level).is_none_or(|next| self.meets_a_bound(next)))
    }

    /// Whether `peak` has a parameter at an end of its range that the top has not.
    fn meets_a_bound(&self, peak: &Peak) -> bool {
        (0..peak.values.len())
            .any(|d| peak.ranges[d].ends.contains(&peak.values[d]) && self.bound(d).is_none())
    }

    pub fn profile(&self, index: usize, name: &str, sides: &Sides) -> Profile {
        let peaks = sides[0].iter().rev().chain(&sides[1][1..]);
        let points = peaks.map(|peak| (peak.values[index], peak.log_likelihood)).collect();
        let interval = [0, 1].map(|k| self.crossing(index, &sides[k], INTERVAL_ROOT));
        Profile { name: name.to_owned(), points, interval }
    }

    /// The root of twice the fall from the top, which is a line where the profile is a quadratic.
    fn root(&self, log_likelihood: f64) -> f64 {
        (2.0 * (self.top.log_likelihood - log_likelihood)).max(0.0).sqrt()
    }

    /// The highest points from the top outwards, in the `direction` ±1.
    fn side(&self, index: usize, direction: f64, last_root: f64) -> Result<Vec<Peak>> {
        let (mut peaks, mut gap) = (vec![self.top.clone()], ROOT_STEP * self.scale(index));
        for _ in 0..MOST_POINTS {
            let last = &peaks[peaks.len() - 1];
            let (value, root) = (
                self.within(index, last.values[index] + direction * gap),
                self.root(last.log_likelihood),
            );
            if value == last.values[index] || root > last_root {
                break;
            }
            gap = (value - last.values[index]).abs();
            let next = self.highest_at(index, value, last)?;
            let rise =
                next.as_ref().map_or(f64::INFINITY, |next| self.root(next.log_likelihood) - root);
            gap *= (ROOT_STEP / rise.max(0.0)).clamp(GAP_FACTOR.powi(-2), GAP_FACTOR);
            // A long fall would leave the interval's end to a guess.
            peaks.extend(next.filter(|_| rise < INTERVAL_ROOT));
        }
        Ok(peaks)
    }

    /// The value of parameter `index` at which one `side` reaches this `root`.
    fn crossing(&self, index: usize, side: &[Peak], root: f64) -> Option<f64> {
        let pair = side.windows(2).find(|pair| self.root(pair[1].log_likelihood) >= root)?;
        let [near, far] =
            [0, 1].map(|k| (pair[k].values[index], self.root(pair[k].log_likelihood)));
        Some(near.0 + (far.0 - near.0) * (root - near.1) / (far.1 - near.1))
    }
}
