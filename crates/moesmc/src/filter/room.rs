//! A filter's memory, which a thread keeps from one small run to the next.

use crate::adapt::learner::Workspace;
use crate::error::{Error, Result};
use crate::sample::Sample;
use moesmc_engine::{Buffers, Cloud, Ranks, Sorter};
use std::cell::Cell;

/// The most values in a cloud that is kept. Beside a larger run, allocating costs nothing.
const MOST_KEPT: usize = 1 << 14;

/// No result depends on what an earlier run left in it.
pub(super) struct Room {
    pub clouds: [Sample; 2],
    pub buffers: Buffers,
    pub sorter: Sorter,
    pub workspace: Workspace,
}

thread_local! {
    static KEPT: Cell<Option<Room>> = const { Cell::new(None) };
}

impl Room {
    pub fn new(dim: usize, particles: usize, ranks: &Ranks) -> Result<Self> {
        let cloud = || Cloud::shared(dim, particles, ranks).map(Sample).map_err(Error::memory);
        let clouds = [cloud()?, cloud()?];
        Ok(Self {
            clouds,
            buffers: Buffers::default(),
            sorter: Sorter::default(),
            workspace: Workspace::default(),
        })
    }

    /// The one that this thread kept, if it has this shape.
    pub fn reused(dim: usize, particles: usize, ranks: &Ranks) -> Result<Self> {
        let fits = |kept: &Self| (kept.clouds[0].dim(), kept.clouds[0].count()) == (dim, particles);
        KEPT.take()
            .filter(|kept| fits(kept) && !ranks.are_many())
            .map_or_else(|| Self::new(dim, particles, ranks), Ok)
    }

    pub fn keep(self) {
        let cloud = &self.clouds[0].0;
        if cloud.dim() * cloud.count() <= MOST_KEPT && !cloud.ranks().are_many() {
            KEPT.set(Some(self));
        }
    }
}
