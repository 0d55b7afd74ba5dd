//! A row's log-likelihood at points that differ from a base in a few states.

use super::scales::Scales;
use crate::interface::transition::Transition;
use moesmc_core::kernels::elementary::{exp, ln};
use moesmc_core::strip::scratch_strips;
use moesmc_core::{BLOCK, Strip};
use moesmc_engine::target::guard;
use moesmc_engine::{Call, Parents, Target};

/// A state's new value in the point of some number.
#[derive(Clone, Copy)]
pub(super) struct Change {
    pub point: usize,
    pub state: usize,
    pub value: f64,
}

pub(super) struct Reader<'a> {
    step: &'a Transition<'a>,
    scales: &'a Scales,
    /// Every lane holds the base, but during a call.
    strips: &'a mut [Strip],
    /// How many of them have been filled.
    filled: usize,
    base: Vec<f64>,
}

impl<'a> Reader<'a> {
    pub fn new(
        (step, scales): (&'a Transition<'a>, &'a Scales),
        coordinates: &[f64],
        buffer: &'a mut Vec<Strip>,
    ) -> Self {
        let (strips, base) = (scratch_strips(buffer, coordinates.len()), coordinates.to_vec());
        let mut reader = Self { step, scales, strips, filled: 0, base };
        coordinates.iter().enumerate().for_each(|(d, &coordinate)| reader.settle(d, coordinate));
        reader
    }

    /// The value of state `d` that is nearest to this `coordinate`.
    pub fn nearest(&self, d: usize, coordinate: f64) -> f64 {
        let value = self.scales.state(d, coordinate);
        if self.scales.whole[d] { value.round() } else { value }
    }

    /// Moves the base in state `d`.
    pub fn settle(&mut self, d: usize, coordinate: f64) {
        self.base[d] = self.nearest(d, coordinate);
        self.strips[d][..self.filled].fill(self.base[d]);
    }

    /// At `count` points with these `changes`. Where the model gives NaN it is −∞, and if the
    /// model panics there is none.
    pub fn changed(&mut self, count: usize, changes: &[Change]) -> Option<Vec<f64>> {
        let (mut logs, mut out) = (Vec::with_capacity(count), Strip::ZERO);
        let (filled, needed) = (self.filled, moesmc_core::strip::padded(count).max(self.filled));
        self.strips
            .iter_mut()
            .zip(&self.base)
            .for_each(|(it, &base)| it[filled..needed].fill(base));
        self.filled = needed;
        for first in (0..count).step_by(BLOCK) {
            let len = BLOCK.min(count - first);
            let own = || changes.iter().filter(|it| (first..first + len).contains(&it.point));
            own().for_each(|it| self.strips[it.state][it.point - first] = it.value);
            let parents = Parents { states: &[], means: None, len };
            let scored = guard(Call::LogPotential, || {
                self.step.log_potential(parents, self.strips, &mut out)
            });
            own().for_each(|it| self.strips[it.state][it.point - first] = self.base[it.state]);
            scored.ok()?;
            let valid = |&log: &f64| if log < f64::INFINITY { log } else { f64::NEG_INFINITY };
            logs.extend(out[..len].iter().map(valid));
        }
        Some(logs)
    }

    /// At `count` points, where the `states` of a group have the `coordinate` of each point and
    /// member. Between whole numbers the likelihood is interpolated, so that it has no steps.
    pub fn of_group(
        &mut self,
        states: &[usize],
        count: usize,
        coordinate: impl Fn(usize, usize) -> f64,
    ) -> Option<Vec<f64>> {
        let values_of = |(member, &state): (usize, &usize)| {
            let mut values: Vec<f64> = (0..count).map(|point| coordinate(point, member)).collect();
            self.scales.leave_one(state, &mut values);
            values
        };
        let exact: Vec<Vec<f64>> = states.iter().enumerate().map(values_of).collect();
        let mut changes = Vec::with_capacity(states.len() * count);
        for (&state, values) in states.iter().zip(&exact) {
            let down = |value: f64| if self.scales.whole[state] { value.floor() } else { value };
            let change = |(point, &value)| Change { point, state, value: down(value) };
            changes.extend(values.iter().enumerate().map(change));
        }
        let floors = self.changed(count, &changes)?;
        let mut logs = floors.clone();
        for member in (0..states.len()).filter(|&member| self.scales.whole[states[member]]) {
            let (own, mut raised) = (member * count..(member + 1) * count, changes.clone());
            raised[own.clone()].iter_mut().for_each(|change| change.value += 1.0);
            let ceilings = self.changed(count, &raised)?;
            let fraction = |point: usize| exact[member][point] - changes[own.start + point].value;
            let between = interpolated(&floors, &ceilings, fraction);
            for ((log, low), between) in logs.iter_mut().zip(&floors).zip(between) {
                *log = if low.is_finite() { *log + (between - low) } else { log.max(between) };
            }
        }
        Some(logs)
    }
}

/// ln((1 − f) exp(low) + f exp(high)) at each point, where f is its `fraction`.
fn interpolated(lows: &[f64], highs: &[f64], fraction: impl Fn(usize) -> f64) -> Vec<f64> {
    let ends = || lows.iter().zip(highs);
    // Each is first the smaller term over the larger, and then the sum over the larger.
    let mut values: Vec<f64> = ends().map(|(low, high)| -(low - high).abs()).collect();
    exp(&mut values);
    for (point, (value, (low, high))) in values.iter_mut().zip(ends()).enumerate() {
        let of_larger = if high > low { fraction(point) } else { 1.0 - fraction(point) };
        *value = of_larger + (1.0 - of_larger) * *value;
    }
    ln(&mut values);
    for (value, (&low, &high)) in values.iter_mut().zip(ends()) {
        // The smaller also stands in where the ratio has underflowed, or both are impossible.
        *value = (*value + low.max(high)).max(low.min(high));
    }
    values
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn likelihoods_are_interpolated_even_beside_impossible_values() {
        const NEVER: f64 = f64::NEG_INFINITY;
        let (lows, highs) = ([0.0, NEVER, 1.0, NEVER, -900.0], [-1.0, 2.0, NEVER, NEVER, 0.0]);
        let found = interpolated(&lows, &highs, |point| if point < 4 { 0.25 } else { 0.0 });
        let sums = [0.75 + 0.25 * libm::exp(-1.0), 0.25 * libm::exp(2.0), 0.75 * libm::exp(1.0)];
        assert!(found.iter().zip(sums).all(|(log, sum)| (log - libm::log(sum)).abs() < 1e-14));
        assert_eq!(found[3..], [NEVER, -900.0]);
    }
}
