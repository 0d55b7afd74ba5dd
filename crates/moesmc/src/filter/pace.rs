//! How often a fit's planned runs look at their multipliers. Those serve only to resample, which a
//! good plan seldom needs, and they are a fifth of a small step.

/// The most rows that go by without a look.
const MOST_SKIPPED: f64 = 7.0;
/// Only this share is skipped of the rows that the weights should take to reach a χ² of 1.
const SKIPPED_SHARE: f64 = 0.25;

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Pace {
    /// The step that last resampled.
    even_at: usize,
    next_look: usize,
}

impl Pace {
    pub fn skips(self, time: usize) -> bool {
        time < self.next_look
    }

    /// After a step that saw this relative `ess` of its ancestors.
    pub fn after(self, time: usize, ess: f64, resampled: bool) -> Self {
        if resampled {
            return Self { even_at: time, next_look: 0 };
        }
        let (variance, rows) = (1.0 / ess - 1.0, (time - self.even_at) as f64);
        let left = rows * (1.0 - variance) / variance.max(f64::EPSILON);
        Self {
            next_look: time + 1 + (SKIPPED_SHARE * left).min(MOST_SKIPPED).min(rows) as usize,
            ..self
        }
    }
}
