//! Whether the values of a state still come from many lineages.
//!
//! Ancestors are picked in order, so relatives lie side by side. While many lineages are alive, or
//! a state forgets its ancestors, distant stretches of the cloud look alike. When a few lineages
//! hold all of a state's spread, each stretch has values of its own. That shows in a fixed number
//! of particles, with no record of ancestors. A sorted cloud has lost that order, and shows
//! only the plainest case: that a state has few values left.

use crate::Cloud;
use std::borrow::Cow;

/// The cloud is cut into this many stretches, and this many particles of each are read.
const STRETCHES: usize = 8;
const MOST_READ: usize = 16;
/// With fewer particles in a stretch, chance alone sets the stretches apart.
const LEAST_READ: usize = 8;
/// A value counts as at most this many standard deviations out, so that a few wide draws hide
/// nothing.
const REACH: f64 = 2.0;
/// A spread below this share of the mean is rounding error.
const ROUNDING: f64 = 1e-13;

/// Values this close, in standard deviations, are one.
const ALIKE: f64 = 1e-4;

impl Cloud {
    /// The value of coordinate `d`, if all the particles have the same.
    pub fn constant(&self, d: usize) -> Option<f64> {
        let moments = self.summary.moments[d];
        (moments.variance.sqrt() <= ROUNDING * moments.mean.abs()).then_some(moments.mean)
    }

    /// About the chance that two particles have the same value of coordinate `d`, which is 1 over
    /// the number of values, and whether those are all whole. It is 0 for a constant, and for too
    /// few particles to tell.
    pub fn repeated_share(&self, d: usize) -> (f64, bool) {
        const READ: usize = STRETCHES * MOST_READ;
        let sd = self.summary.moments[d].variance.sqrt();
        if self.count() < READ || self.constant(d).is_some() {
            return (0.0, false);
        }
        let mut values: [f64; READ] =
            std::array::from_fn(|place| self.state(place * (self.count() / READ), d));
        values.sort_unstable_by(f64::total_cmp);
        let runs = values.chunk_by(|a, b| b - a < ALIKE * sd);
        let share = runs.map(|run| (run.len() as f64 / READ as f64).powi(2)).sum();
        (share, values.iter().all(|value| value.fract() == 0.0))
    }

    /// This many evenly spaced particles.
    fn spaced(&self, count: usize) -> impl Iterator<Item = usize> + use<> {
        const FRACTION_BITS: u32 = 24;
        let stride = ((self.count() as u64) << FRACTION_BITS) / count.max(1) as u64;
        (0..count as u64).map(move |place| ((place * stride) >> FRACTION_BITS) as usize)
    }

    /// The particles that [`Cloud::inherited_share`] reads, as a cloud that gives the same answers.
    /// Ranks that share a cloud must ask that one.
    pub fn lineages(&self) -> Cow<'_, Self> {
        let count = STRETCHES * MOST_READ.min(self.count() / STRETCHES);
        let indices = || self.spaced(count).map(|index| index as u32).collect::<Vec<u32>>();
        match self.ranks().are_many().then(|| self.fetch(&indices())) {
            Some(Ok(mut few)) => {
                few.summary = self.summary.clone();
                Cow::Owned(few)
            }
            _ => Cow::Borrowed(self),
        }
    }

    /// The share of coordinate `d`'s variance that lies between stretches of the cloud.
    ///
    /// It is about 0.05 for independent particles, 0.5 for ten lineages that each hold one value,
    /// and 1 for two. It is 0 for a constant, and for too few particles to tell.
    pub fn inherited_share(&self, d: usize) -> f64 {
        let read = MOST_READ.min(self.count() / STRETCHES);
        let moments = self.summary.moments[d];
        let sd = moments.variance.sqrt();
        if read < LEAST_READ || self.constant(d).is_some() {
            return 0.0;
        }
        let (mut indices, mut values) =
            (self.spaced(STRETCHES * read), [[0.0; STRETCHES]; MOST_READ]);
        for stretch in 0..STRETCHES {
            for (row, index) in values[..read].iter_mut().zip(&mut indices) {
                row[stretch] = self.state(index, d);
            }
        }
        let (mut sums, mut squares, scale) = ([0.0; STRETCHES], [0.0; STRETCHES], 1.0 / sd);
        for row in &values[..read] {
            for stretch in 0..STRETCHES {
                let z = ((row[stretch] - moments.mean) * scale).clamp(-REACH, REACH);
                sums[stretch] += z;
                squares[stretch] += z * z;
            }
        }
        let count = (STRETCHES * read) as f64;
        let centring = sums.iter().sum::<f64>().powi(2) / count;
        let between = sums.iter().map(|sum| sum * sum).sum::<f64>() / read as f64 - centring;
        let total = squares.iter().sum::<f64>() - centring;
        // Values that are all one leave only rounding error in both sums.
        if total > ROUNDING * count { between / total } else { 0.0 }
    }
}
