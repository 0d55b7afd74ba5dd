//! Time by count of operations, which no clock can disturb.

use std::sync::atomic::{AtomicU64, Ordering};

/// Counted work: that which grows with N, and that which hardly does.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Work {
    pub particles: f64,
    pub learning: f64,
}

moesmc_core::wire_struct!(Work { particles, learning });

impl std::ops::Add for Work {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            particles: self.particles + other.particles,
            learning: self.learning + other.learning,
        }
    }
}

/// A total of counted work. It keeps whole numbers, which add alike in any order.
#[derive(Debug, Default)]
pub struct Meter(AtomicU64);

impl Meter {
    pub(crate) fn add(&self, work: f64) {
        self.0.fetch_add(work as u64, Ordering::Relaxed);
    }

    /// In particles of a small bootstrap step.
    pub fn total(&self) -> f64 {
        self.0.load(Ordering::Relaxed) as f64
    }
}
