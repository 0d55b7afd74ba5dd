//! What is searched over.

/// A parameter to maximise over.
#[derive(Clone, Debug)]
#[must_use]
pub struct Free {
    pub(super) name: String,
    pub(super) start: f64,
    pub(super) bounds: [f64; 2],
    /// The one series of a panel that it belongs to, if that is known.
    pub(crate) unit: Option<usize>,
}

impl Free {
    /// Without bounds. One search begins at `start`, and the others at random, up to some twenty
    /// times larger or smaller.
    pub fn new(name: impl Into<String>, start: f64) -> Self {
        Self { name: name.into(), start, bounds: [f64::NEG_INFINITY, f64::INFINITY], unit: None }
    }

    /// Keeps it from `low` to `high`, either of which may be infinite. The other searches then
    /// begin anywhere between them.
    pub fn within(self, low: f64, high: f64) -> Self {
        Self { bounds: [low, high], ..self }
    }

    /// The parameter's name.
    pub fn name(&self) -> &str {
        &self.name
    }
}
