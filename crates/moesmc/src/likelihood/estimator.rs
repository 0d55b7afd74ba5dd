//! How a likelihood is estimated.

use crate::twin::sets::Likeness;
use moesmc_core::codec::{Decoder, Encoder};
use std::sync::Arc;

/// How a run gets its plan. That depends on the run's own parameters alone, so every estimate is
/// unbiased, and as good far from the chains as among them.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) enum Way {
    #[default]
    Unplanned,
    /// From its twin. If that is a chain, it gives the likelihood itself.
    Twinned,
    /// From a whole search, which is dear.
    Learned,
    /// From twins that go [abreast](crate::twin::abreast).
    Abreast,
    /// From its twin's first pass, at half the cost or less. Only a vague start needs the others.
    Unsmoothed,
}

impl Way {
    /// In the order of their numbers.
    const ALL: [Self; 5] =
        [Self::Unplanned, Self::Twinned, Self::Learned, Self::Abreast, Self::Unsmoothed];

    pub fn is_abreast(self) -> bool {
        self == Self::Abreast
    }
}

/// What the twins of a fit share.
#[derive(Clone, Default)]
pub(crate) struct Twins {
    /// The values at which the likeness was taken.
    pub reference: Vec<f64>,
    pub likeness: Arc<Likeness>,
}

#[derive(Clone, Default)]
pub(crate) struct Estimator {
    pub particles: usize,
    pub way: Way,
    pub twins: Twins,
}

impl Estimator {
    pub fn unplanned(particles: usize) -> Self {
        Self { particles, ..Self::default() }
    }

    pub fn looks_ahead(&self) -> bool {
        self.way != Way::Unplanned
    }

    /// Writes all but its particles and its likeness, which is taken again.
    pub fn write(&self, encoder: &mut Encoder) {
        encoder.count(self.way as usize);
        encoder.floats(&self.twins.reference);
    }

    pub fn read(decoder: &mut Decoder, particles: usize) -> Option<Self> {
        let way = *Way::ALL.get(decoder.count()?)?;
        let twins = Twins { reference: decoder.floats()?, ..Twins::default() };
        Some(Self { particles, way, twins })
    }

    /// Reads one whose runs shared the plans of some *anchors*: their points, units and scales, a
    /// preference, and any bound at which a run learned its own plan.
    pub fn read_anchored(decoder: &mut Decoder, particles: usize) -> Option<Self> {
        let anchors = decoder.list(Decoder::floats)?;
        decoder.floats()?;
        decoder.list(Decoder::flag)?;
        decoder.flag()?;
        let is_wary = decoder.optional(Decoder::float)?.is_some();
        let way = if anchors.is_empty() && !is_wary { Way::Unplanned } else { Way::Twinned };
        Some(Self { way, ..Self::unplanned(particles) })
    }
}

/// An estimator, with the variance of its log-likelihood and the counted work of a run.
#[derive(Clone)]
pub(crate) struct Tuned {
    pub estimator: Estimator,
    pub variance: f64,
    pub work: f64,
    /// The part of that work which does not grow with N.
    pub fixed_work: f64,
}

impl Tuned {
    /// The variance and the work that are expected of it with another N.
    pub fn scaled(&self, particles: usize) -> (f64, f64) {
        let factor = particles as f64 / self.estimator.particles as f64;
        (self.variance / factor, self.fixed_work + factor * (self.work - self.fixed_work))
    }
}
