//! How a likelihood is estimated.

use crate::filter::plan::Plan;
use crate::twin::sets::Likeness;
use moesmc_core::codec::{Decoder, Encoder};
use std::sync::Arc;

/// How a run gets its plan. Every estimate is unbiased, and one by a twin is as good far from the
/// chains as among them.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) enum Way {
    #[default]
    Unplanned,
    /// From its twin. If that is a chain, it gives the likelihood itself.
    Twinned,
    /// From an [`Anchor`], where no twin is any good, as on a kernel with two modes.
    Anchored,
    /// From twins that go [abreast](crate::twin::abreast).
    Abreast,
    /// From its twin's first pass, at half the cost or less. Only a vague start needs the others.
    Unsmoothed,
}

impl Way {
    /// In the order of their numbers.
    const ALL: [Self; 5] =
        [Self::Unplanned, Self::Twinned, Self::Anchored, Self::Abreast, Self::Unsmoothed];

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

/// A plan that a whole search has found at some values, and that runs near them share.
#[derive(Clone, Default)]
pub(crate) struct Anchor {
    pub values: Vec<f64>,
    pub plan: Option<Plan>,
}

#[derive(Clone, Default)]
pub(crate) struct Estimator {
    pub particles: usize,
    pub way: Way,
    pub twins: Twins,
    /// Empty unless the way is [`Way::Anchored`].
    pub anchor: Anchor,
}

impl Estimator {
    pub fn unplanned(particles: usize) -> Self {
        Self { particles, ..Self::default() }
    }

    pub fn by_way(way: Way, particles: usize, twins: &Twins) -> Self {
        Self { way, twins: twins.clone(), ..Self::unplanned(particles) }
    }

    pub fn looks_ahead(&self) -> bool {
        self.way != Way::Unplanned
    }

    /// Whether the values that it holds are of this `count`.
    pub fn has_parameters(&self, count: usize) -> bool {
        self.twins.reference.len() == count
            && (self.way != Way::Anchored || self.anchor.values.len() == count)
    }

    /// Writes all but its particles, and its likeness and plan, which are made again.
    pub fn write(&self, encoder: &mut Encoder) {
        encoder.count(self.way as usize);
        encoder.floats(&self.twins.reference);
        if self.way == Way::Anchored {
            encoder.floats(&self.anchor.values);
        }
    }

    /// Unless the format `has_anchor`, the twins' reference serves as that.
    pub fn read(decoder: &mut Decoder, particles: usize, has_anchor: bool) -> Option<Self> {
        let way = *Way::ALL.get(decoder.count()?)?;
        let twins = Twins { reference: decoder.floats()?, ..Twins::default() };
        let values = match way {
            Way::Anchored if has_anchor => decoder.floats()?,
            Way::Anchored => twins.reference.clone(),
            _ => Vec::new(),
        };
        Some(Self { particles, way, twins, anchor: Anchor { values, plan: None } })
    }

    /// Reads one whose runs shared the plans of several anchors: their points, units and scales, a
    /// preference, and any bound at which a run learned its own plan.
    pub fn read_with_many_anchors(decoder: &mut Decoder, particles: usize) -> Option<Self> {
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
