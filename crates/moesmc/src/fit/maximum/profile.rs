//! Profile likelihoods, and what they say of each estimate.

use super::polish::{Peak, Polish};
use super::surface::factor;
use super::{Parameter, Profile};
use crate::Result;
use crate::fit::likelihood::Likelihood;
use moesmc_core::linalg::dot;
use moesmc_engine::Key;

/// The root of twice the fall of a profile at the ends of its 95% interval, and where it is left.
const INTERVAL_ROOT: f64 = 1.959964;
const LAST_ROOT: f64 = 2.3;
/// Its points lie about this far apart in that root. There are at most this many on each side, and
/// each gap is within this factor of the last.
const ROOT_STEP: f64 = 0.45;
const MOST_POINTS: usize = 14;
const GAP_FACTOR: f64 = 2.0;
/// A parameter is flat if its profile falls by less than this at this many standard errors, where a
/// quadratic falls by 2.
const FLAT_FALL: f64 = 0.4;
const PROBED_ERRORS: f64 = 2.0;
/// An estimate is on a bound within this many standard errors of it, which costs 0.02 nats.
const ON_BOUND: f64 = 0.2;
/// A profile keeps this share of a standard error from an end, where the model may be invalid.
const MARGIN: f64 = 1e-3;

/// The surroundings of the maximum.
pub(super) struct Slopes<'a> {
    pub likelihood: &'a Likelihood<'a>,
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
        let near = ON_BOUND
            * self
                .standard_error(index, |_| true)
                .min(self.top.precision[[index, index]].sqrt().recip() * PROBED_ERRORS);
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
        let is_accepted = |peak: &Peak| self.likelihood.models.build(&peak.values).is_ok();
        let Some(start) = [followed, held].into_iter().find(is_accepted) else { return Ok(None) };
        let key = self.key.at(index).at(value.to_bits() as usize);
        let peak = Polish::new(self.likelihood, &others, start, key).arrive()?.peak;
        Ok(peak.log_likelihood.is_finite().then_some(peak))
    }

    /// Whether the others can make up for a large change in parameter `index`. Curvature alone
    /// cannot show that on a bent ridge.
    fn is_flat(&self, index: usize) -> Result<bool> {
        let (own, scale) = (self.top.values[index], self.scale(index));
        let mut probes =
            [-1.0, 1.0].map(|side| self.within(index, own + side * PROBED_ERRORS * scale));
        probes.sort_by(|a, b| (b - own).abs().total_cmp(&(a - own).abs()));
        // Of two sides that an end cuts short, the longer still counts.
        let count =
            if (probes[1] - own).abs() > (PROBED_ERRORS - ROOT_STEP) * scale { 2 } else { 1 };
        for &value in &probes[..count] {
            let peak = self.highest_at(index, value, self.top)?;
            if peak.is_some_and(|peak| self.top.log_likelihood - peak.log_likelihood < FLAT_FALL) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// What can be said of parameter `index`. Only with `probing` can it be found flat.
    pub fn parameter(&self, index: usize, name: &str, probing: bool) -> Result<Parameter> {
        let is_flat = probing && self.top.is_doubtful && self.is_flat(index)?;
        let bound = self.bound(index).filter(|_| !is_flat);
        let error = self.standard_error(index, |d| self.bound(d).is_some());
        Ok(Parameter {
            name: name.to_owned(),
            estimate: self.top.values[index],
            standard_error: (!is_flat && bound.is_none() && error.is_finite()).then_some(error),
            bound,
            is_flat,
        })
    }

    pub fn profile(&self, index: usize, name: &str) -> Result<Profile> {
        let (below, above) = rayon::join(|| self.side(index, -1.0), || self.side(index, 1.0));
        let (below, above) = (below?, above?);
        let interval = [&below, &above].map(|side| self.crossing(side));
        let points = below.into_iter().rev().chain(above.into_iter().skip(1)).collect();
        Ok(Profile { name: name.to_owned(), points, interval })
    }

    /// The root of twice the fall from the top, which is a line where the profile is a quadratic.
    fn root(&self, log_likelihood: f64) -> f64 {
        (2.0 * (self.top.log_likelihood - log_likelihood)).max(0.0).sqrt()
    }

    /// The profile's points from the top outwards, in the `direction` ±1.
    fn side(&self, index: usize, direction: f64) -> Result<Vec<(f64, f64)>> {
        let (mut last, mut gap) = (self.top.clone(), ROOT_STEP * self.scale(index));
        let mut points = vec![(last.values[index], last.log_likelihood)];
        for _ in 0..MOST_POINTS {
            let value = self.within(index, last.values[index] + direction * gap);
            if value == last.values[index] || self.root(last.log_likelihood) > LAST_ROOT {
                break;
            }
            let next = self.highest_at(index, value, &last)?;
            let rise = next.as_ref().map_or(f64::INFINITY, |next| {
                self.root(next.log_likelihood) - self.root(last.log_likelihood)
            });
            gap *= (ROOT_STEP / rise.max(0.0)).clamp(1.0 / GAP_FACTOR, GAP_FACTOR);
            // A long fall would leave the interval's end to a guess.
            if let Some(next) = next.filter(|_| rise < INTERVAL_ROOT) {
                points.push((value, next.log_likelihood));
                last = next;
            }
        }
        Ok(points)
    }

    /// Where one `side` leaves the interval.
    fn crossing(&self, side: &[(f64, f64)]) -> Option<f64> {
        let pair = side.windows(2).find(|pair| self.root(pair[1].1) >= INTERVAL_ROOT)?;
        let (near, far) = (self.root(pair[0].1), self.root(pair[1].1));
        Some(pair[0].0 + (pair[1].0 - pair[0].0) * (INTERVAL_ROOT - near) / (far - near))
    }
}
