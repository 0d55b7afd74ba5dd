//! Random streams keyed by the work that they serve.

use moesmc_core::Rng;
use moesmc_core::hash::Hash;

/// What a stream is for. The numbers are part of every seeded result.
#[derive(Clone, Copy, Debug)]
pub enum Purpose {
    /// Drawing the particles of a step.
    Propagate = 1,
    /// Picking their ancestors.
    Resample = 2,
    /// Draws that a proposal is fitted to.
    Adapt = 3,
    /// Starts of a fit.
    Start = 4,
    /// Simulating a series.
    Simulate = 5,
    /// Backward sampling.
    Smooth = 6,
    /// A Markov chain over parameters.
    Chain = 7,
    /// Checking a density against its sampler.
    Audit = 8,
    /// A later series of a panel.
    Panel = 9,
    /// The small filter that judges the first rows.
    Scout = 10,
    /// Counting the noise that a model draws.
    Survey = 11,
    /// The runs and draws that a plan is learned from.
    Plan = 12,
    /// Simulating beyond the data.
    Forecast = 13,
    /// Searching for the maximum likelihood.
    Maximise = 14,
    /// Shifting quasi-random points.
    Shift = 15,
    /// Draws that only judge a step, and change none of its results.
    Watch = 16,
}

/// A path (seed, replicate, time step, purpose, iteration, span) to one stream.
#[derive(Clone, Copy, Debug)]
pub struct Key(Hash);

impl Key {
    /// The root of one run.
    pub fn new(seed: u64, replicate: u64) -> Self {
        Self(Hash::default().word(seed).word(replicate))
    }

    /// Extends the path by a time step, an iteration or a span.
    #[must_use]
    pub fn at(self, index: usize) -> Self {
        Self(self.0.word(index as u64))
    }

    /// Extends the path by a purpose.
    #[must_use]
    pub fn to(self, purpose: Purpose) -> Self {
        self.at(purpose as usize)
    }

    /// The stream at the end of the path.
    pub fn stream(self) -> Rng {
        Rng::new(self.0.0)
    }

    /// A number that stands for the path, such as to name a replicate by.
    pub fn word(self) -> u64 {
        self.0.0
    }

    /// One uniform draw from [0, 1), without the cost of a stream.
    pub fn uniform(self) -> f64 {
        (self.0.word(u64::MAX).0 >> 11) as f64 * (f64::EPSILON / 2.0)
    }
}
