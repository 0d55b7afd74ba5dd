//! A row's log-likelihood at points that differ from a base in a few states.

use super::scales::Scales;
use crate::interface::transition::Transition;
use moesmc_core::special::ln_add;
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
        let (mut changes, mut fractions) = (Vec::new(), Vec::new());
        for (member, &state) in states.iter().enumerate() {
            for point in 0..count {
                let exact = self.scales.state(state, coordinate(point, member));
                let value = if self.scales.whole[state] { exact.floor() } else { exact };
                changes.push(Change { point, state, value });
                fractions.push(exact - value);
            }
        }
        let floors = self.changed(count, &changes)?;
        let mut logs = floors.clone();
        for member in (0..states.len()).filter(|&member| self.scales.whole[states[member]]) {
            let (own, mut raised) = (member * count..(member + 1) * count, changes.clone());
            raised[own.clone()].iter_mut().for_each(|change| change.value += 1.0);
            let ceilings = self.changed(count, &raised)?;
            for (point, &fraction) in fractions[own].iter().enumerate() {
                let (low, high) = (floors[point], ceilings[point]);
                let between = ln_add(low + libm::log1p(-fraction), high + libm::log(fraction));
                let log = &mut logs[point];
                *log = if low.is_finite() { *log + (between - low) } else { log.max(between) };
            }
        }
        Some(logs)
    }
}
