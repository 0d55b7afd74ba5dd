//! Saving a long job now and then.

use crate::error::Result;
use crate::ranks::together;
use moesmc_engine::Ranks;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

/// Every rank has the job's whole state, so the leader alone saves it, by its own clock. All the
/// ranks must make the same calls.
pub(crate) struct Saver<'a> {
    /// Where to save, and how often.
    checkpoint: Option<&'a (PathBuf, Duration)>,
    ranks: &'a Ranks,
    saved: Instant,
}

impl<'a> Saver<'a> {
    /// Saves at once, to find a bad path early. An earlier run's checkpoint is not given up yet.
    pub fn begin(
        checkpoint: Option<&'a (PathBuf, Duration)>,
        ranks: &'a Ranks,
        save: impl FnOnce(&Path) -> Result<()>,
    ) -> Result<Self> {
        let mut saver = Self { checkpoint, ranks, saved: Instant::now() };
        saver.save_if(checkpoint.is_some_and(|(path, _)| !path.is_file()), save)?;
        Ok(saver)
    }

    pub fn save_if_due(&mut self, save: impl FnOnce(&Path) -> Result<()>) -> Result<()> {
        self.save_if(self.checkpoint.is_some_and(|it| self.saved.elapsed() >= it.1), save)
    }

    pub fn finish(mut self, save: impl FnOnce(&Path) -> Result<()>) -> Result<()> {
        self.save_if(true, save)
    }

    fn save_if(&mut self, is_due: bool, save: impl FnOnce(&Path) -> Result<()>) -> Result<()> {
        let Some((path, _)) = self.checkpoint else { return Ok(()) };
        together(self.ranks, if is_due && self.ranks.is_leader() { save(path) } else { Ok(()) })?;
        if is_due {
            self.saved = Instant::now();
        }
        Ok(())
    }
}
