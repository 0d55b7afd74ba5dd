//! A checkpoint in memory, with which a front end takes back a step that was interrupted.

use super::envelope::FILTER;
use super::{header, read_header};
use crate::filter::Filter;
use crate::sample::Sample;

/// A filter as it was.
pub struct Bookmark {
    header: Vec<u8>,
    particles: Sample,
}

#[doc(hidden)]
impl<M> Filter<M> {
    /// It takes over the memory of one that is `spent`.
    pub fn bookmark(&self, spent: Option<Bookmark>) -> Bookmark {
        let current = &self.state.current;
        let particles = spent.map_or_else(
            || current.clone(),
            |spent| {
                let mut particles = spent.particles;
                particles.0.states.clone_from(&current.0.states);
                particles.0.log_weights.clone_from(&current.0.log_weights);
                particles.0.summary = current.0.summary.clone();
                particles
            },
        );
        Bookmark { header: header::write(&self.state, &[]), particles }
    }

    /// Goes back to one of its own bookmarks.
    pub fn go_back(&mut self, Bookmark { header, particles }: Bookmark) {
        let read = read_header(&mut self.state, FILTER.version, &header);
        debug_assert!(read.is_ok(), "a filter reads its own header");
        self.state.current = particles;
    }

    /// The time of the last row, for a model with a timeline.
    pub fn last_time(&self) -> Option<f64> {
        self.state.now
    }
}
