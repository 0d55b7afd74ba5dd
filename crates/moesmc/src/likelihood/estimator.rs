//! How a likelihood is estimated.

use super::anchors::Anchors;
use crate::filter::plan::Plan;
use moesmc_core::codec::{Decoder, Encoder};

/// A trial run is poor above this variance, over the strictness of its use.
const POOR_VARIANCE: f64 = 2.0;

/// How likelihoods are estimated. A run's plan depends on its parameters and on fresh numbers
/// alone, so every estimate is unbiased.
#[derive(Clone, Default)]
pub(crate) struct Estimator {
    pub particles: usize,
    pub anchors: Anchors,
    /// Whether the plans prefer the noise to the state. Under weak observations those follow a
    /// change in the noise's scale, and under sharp ones the others do.
    pub in_noise: bool,
    /// If it is *wary*, each run first tries the nearest plan, and learns its own if the trial's
    /// weights suggest a variance above this.
    pub wary_above: Option<f64>,
    /// One for each anchor; `None` where looking ahead gains nothing.
    pub plans: Vec<Option<Plan>>,
}

impl Estimator {
    pub fn unplanned(particles: usize) -> Self {
        Self { particles, ..Self::default() }
    }

    pub fn is_wary(&self) -> bool {
        self.wary_above.is_some()
    }

    /// The same, wary enough for a use of this `strictness`.
    pub fn wary(self, strictness: f64) -> Self {
        Self { wary_above: Some(POOR_VARIANCE / strictness), ..self }
    }

    pub fn looks_ahead(&self) -> bool {
        self.plans.iter().any(Option::is_some)
    }

    /// Writes all but its particles and its plans, which are learned again.
    pub fn write(&self, encoder: &mut Encoder) {
        encoder.list(&self.anchors.points, |encoder, point| encoder.floats(point));
        encoder.floats(&self.anchors.scales);
        encoder.list(self.anchors.logged.iter().map(|&it| it.into()), Encoder::word);
        encoder.word(self.in_noise.into());
        encoder.list(self.wary_above, Encoder::float);
    }

    /// Reads one that has this many `particles` and `parameters`.
    pub fn read(decoder: &mut Decoder, particles: usize, parameters: usize) -> Option<Self> {
        let points =
            decoder.list(|decoder| decoder.floats().filter(|it| it.len() == parameters))?;
        Some(Self {
            particles,
            anchors: Anchors {
                points,
                scales: decoder.floats()?,
                logged: decoder.list(Decoder::flag)?,
            },
            in_noise: decoder.flag()?,
            wary_above: decoder.optional(Decoder::float)?,
            plans: Vec::new(),
        })
    }
}
