//! Where a filter or a smoother sends each row, when a front end wants more than columns.

use super::columns::{Columns, Sheet};
use super::estimates::Estimates;
use super::tally::Tally;
use crate::message::error::JobResult;
use crate::problem::table::{Names, Row};
use crate::sample::Sample;
use std::path::Path;
use std::time::Duration;

/// The sheet of each row's estimates, with a plot of them and a note for checkpoints.
pub trait Outlet: Sheet {
    /// Whether it plots the series with this number.
    fn draws(&self, _series: usize) -> bool {
        false
    }

    /// How many more rows of a plotted series it wants forecast.
    fn forecasts_wanted(&self, _series: usize) -> usize {
        0
    }

    /// Takes the next row of a plotted series.
    fn draw(&mut self, _: &Row, _: &Estimates) {}

    /// The note for a checkpoint, once all that it refers to is safe on the disk.
    fn note(&mut self, _: &Tally) -> JobResult<Vec<u8>> {
        Ok(Vec::new())
    }

    /// Goes back to the state in such a note, before its sheet starts. `None` if it is another's.
    fn restore(&mut self, _note: &[u8]) -> Option<Tally> {
        None
    }

    /// Comes after a filter's last row and before any replicates, with the particles unless the
    /// data is a panel.
    fn finish(&mut self, _: Option<&Sample>) -> JobResult<()> {
        Ok(())
    }
}

impl Outlet for Columns {}

/// Gives `outlet` what it wants of a row.
pub(super) fn deliver(
    names: &Names,
    row: &Row,
    estimates: &Estimates,
    outlet: &mut dyn Outlet,
) -> JobResult<()> {
    if outlet.draws(row.series) {
        outlet.draw(row, estimates);
    }
    estimates.write(names, row, outlet)
}

/// How a filter outlives its process.
#[derive(Clone, Copy, Default)]
pub struct Survival<'a> {
    /// Where it is saved periodically, at its end, at a bad row and when it is stopped.
    pub checkpoint: Option<&'a Path>,
    /// That period.
    pub every: Duration,
    /// The checkpoint that it starts from.
    pub resume: Option<&'a Path>,
}
