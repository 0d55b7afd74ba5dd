//! Time by count of operations, which no clock can disturb.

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
