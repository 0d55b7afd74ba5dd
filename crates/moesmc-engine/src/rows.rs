//! Particles as rows of numbers, which is how they travel between ranks.

use crate::Cloud;
use crate::cloud::{OutOfMemory, gather};
use moesmc_core::strip::pad_with_first;
use moesmc_core::{BLOCK, Strip};
use std::ops::Range;

/// About the most numbers that go to the leader at once.
const MOST_SENT: usize = 1 << 20;

/// Appends the values at one `place` among blocks of `width` strips.
pub(crate) fn add_values(strips: &[Strip], width: usize, place: usize, row: &mut Vec<f64>) {
    row.extend(strips[place / BLOCK * width..][..width].iter().map(|strip| strip[place % BLOCK]));
}

/// Some `columns` of `rows` of this `width`, as blocks of strips.
pub(crate) fn to_strips(rows: &[f64], width: usize, columns: Range<usize>) -> Vec<Strip> {
    let of_block = |rows: &[f64]| {
        let mut strips = vec![Strip::ZERO; columns.len()];
        for (lane, row) in rows.chunks(width).enumerate() {
            strips
                .iter_mut()
                .zip(&row[columns.clone()])
                .for_each(|(strip, &value)| strip[lane] = value);
        }
        pad_with_first(&mut strips, rows.len() / width);
        strips
    };
    rows.chunks(BLOCK * width).flat_map(of_block).collect()
}

impl Cloud {
    /// Appends the state and the log-weight of particle `index`, which this rank holds.
    pub(crate) fn add_row(&self, index: usize, row: &mut Vec<f64>) {
        add_values(&self.states, self.dim(), self.place_of(index), row);
        row.push(self.log_weight(index));
    }

    /// The particles that start `rows` of this `width`, without a summary.
    pub(crate) fn of_rows(dim: usize, rows: &[f64], width: usize) -> Self {
        let (len, mut log_weights) = (rows.len() / width, to_strips(rows, width, dim..dim + 1));
        if let Some(last) = log_weights.last_mut() {
            last.pad((len - 1) % BLOCK + 1, f64::NEG_INFINITY);
        }
        Self::of_strips(dim, len, to_strips(rows, width, 0..dim), log_weights)
    }

    /// The particles at the ascending `indices`, on every rank and without a summary.
    pub(crate) fn fetch(&self, indices: &[u32]) -> Result<Self, OutOfMemory> {
        let dim = self.dim();
        if self.ranks().are_many() {
            let mut rows = Vec::new();
            let held = indices
                .iter()
                .map(|&index| index as usize)
                .filter(|index| self.own().contains(index));
            held.for_each(|index| self.add_row(index, &mut rows));
            return Ok(Self::of_rows(
                dim,
                &self.ranks().concatenate("some particles", rows),
                dim + 1,
            ));
        }
        let mut fetched = Self::new(dim, indices.len())?;
        self.copy_to(indices, &mut fetched.states, &mut fetched.log_weights);
        Ok(fetched)
    }

    /// Fills blocks of `states` and `log_weights` with the particles at these `places`.
    pub(crate) fn copy_to(&self, places: &[u32], states: &mut [Strip], log_weights: &mut [Strip]) {
        for (block, (places, log_weights)) in places.chunks(BLOCK).zip(log_weights).enumerate() {
            gather(&self.states, places, &mut states[block * self.dim()..][..self.dim()]);
            gather(&self.log_weights, places, std::slice::from_mut(log_weights));
            log_weights.pad(places.len(), f64::NEG_INFINITY);
        }
    }

    /// Shows the leader every block in order: its states, its log-weights and its length. The other
    /// ranks send theirs a few at a time, and are shown nothing.
    pub fn show_leader(&self, mut show: impl FnMut(&[Strip], &Strip, usize)) {
        let (ranks, dim) = (self.ranks(), self.dim());
        let mut show_own = |cloud: &Cloud| {
            for first in cloud.own().step_by(BLOCK) {
                show(
                    cloud.block(first),
                    cloud.block_weights(first),
                    BLOCK.min(cloud.own().end - first),
                );
            }
        };
        if ranks.is_leader() {
            show_own(self);
        }
        let piece = (MOST_SENT / (dim + 1) + 1).next_multiple_of(BLOCK);
        let start = self.tracts().share_of(0, ranks.count()).end;
        for first in (start..self.count()).step_by(piece) {
            let mut lists = vec![Vec::new(); ranks.count()];
            let held = self.own().start.max(first)..self.own().end.min(first + piece);
            held.for_each(|index| self.add_row(index, &mut lists[0]));
            show_own(&Self::of_rows(
                dim,
                &ranks.exchange("particles for the leader", lists),
                dim + 1,
            ));
        }
    }
}
