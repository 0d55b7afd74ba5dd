//! Where in a series a model is.

/// The time step that a model is being asked about.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Context<'a> {
    /// k, from 0. The first observation is of X₀, and the transition at k leads to X_k.
    pub time: usize,
    /// The covariates of step k. A missing one is NaN.
    pub covariates: &'a [f64],
    /// With a [`Timeline`](crate::Timeline), the time of the state, which in a transition is the
    /// sub-step's start. Without one, NaN.
    pub now: f64,
    /// With a [`Timeline`](crate::Timeline), the length of the sub-step in a transition, and
    /// elsewhere that of the gap before the row. Without one, NaN.
    pub dt: f64,
}

impl<'a> Context<'a> {
    /// Step `time`, with its covariates.
    pub const fn new(time: usize, covariates: &'a [f64]) -> Self {
        Self { time, covariates, now: f64::NAN, dt: f64::NAN }
    }
}
