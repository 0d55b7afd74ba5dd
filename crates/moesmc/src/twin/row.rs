//! One row of a twin: its line, its observation's factor, and the law that they leave.

use super::gaussian::{Factor, Law};
use super::linear::{Linear, Steering};
use super::observe::{Observed, Observing};
use super::regress::{Placing, Regression};
use super::scales::{Scale, Scales};
use crate::interface::transition::Transition;
use moesmc_engine::{Proposer, Target};

/// A likelihood with less misfit than this is Gaussian, but for rounding.
const GAUSSIAN: f64 = 1e-8;
/// The work of a row beside its points: whatever its size, and for each cubed state.
const ROW_WORK: f64 = 2500.0;
const ALGEBRA_WORK: f64 = 1.0;

#[derive(Clone, Debug)]
pub(super) struct Row {
    pub linear: Linear,
    pub observed: Observed,
    /// The law of its state, given the rows so far.
    pub filtered: Law,
}

impl Row {
    /// Whether the model is linear and Gaussian at every point that was tried.
    pub fn is_exact(&self) -> bool {
        self.linear.residual.height() == 0 && self.observed.misfit < GAUSSIAN
    }

    /// Its observation's factor, times that of any later rows.
    pub fn with_ahead(&self, ahead: Option<&Factor>) -> Factor {
        ahead.into_iter().fold(self.observed.factor.clone(), Factor::times)
    }
}

/// Makes rows, in scales that stay fixed.
pub(super) struct Maker {
    pub scales: Scales,
    pub regression: Regression,
    observing: Observing,
    /// Its counted work so far.
    pub work: f64,
}

impl Maker {
    /// `None` if every state is a label.
    pub fn new(scales: Scales, regression: Regression) -> Option<Self> {
        scales.kinds.iter().any(|&kind| kind != Scale::Label).then_some(())?;
        Some(Self { scales, regression, observing: Observing::default(), work: 0.0 })
    }

    /// The same, taking short cuts for as long as the rows prove linear, and as their observations
    /// prove Gaussian. It sees less of the tails, so it cannot show that a twin is exact.
    pub fn hasty(mut self) -> Self {
        (self.regression.expects_line, self.observing.expects_quadratic) = (true, true);
        self
    }

    /// The row of a `step` from this `law`, knowing nothing of the later rows. It is made about the
    /// law, and then again about where its observation has shown the mass to be.
    pub fn first(&mut self, step: &Transition, law: &Law) -> Option<Row> {
        let row = self.placed(step, law, Placing { law, steering: None }, None);
        if self.regression.expects_line
            && row.as_ref().is_none_or(|it| it.linear.residual.height() > 0)
        {
            self.regression.expects_line = false;
            return self.first(step, law);
        }
        let row = row?;
        if row.linear.residual.height() == 0 || step.is_missing() {
            return Some(row);
        }
        let steered = row.linear.steer(&row.observed.factor);
        self.again(step, law, &steered, None).or(Some(row))
    }

    /// The row about where an earlier one was `steered`. The later rows' factor, if it lies
    /// `ahead`, says where the observation matters.
    pub fn again(
        &mut self,
        step: &Transition,
        law: &Law,
        steered: &(Steering, Factor),
        ahead: Option<&Factor>,
    ) -> Option<Row> {
        let at = Placing { law: &law.clone().times(&steered.1), steering: Some(&steered.0) };
        self.placed(step, law, at, ahead)
    }

    fn placed(
        &mut self,
        step: &Transition,
        law: &Law,
        at: Placing,
        ahead: Option<&Factor>,
    ) -> Option<Row> {
        let linear = self.regression.run(step, &self.scales, at);
        self.work += ROW_WORK
            + ALGEBRA_WORK * (step.dim() as f64).powi(3)
            + std::mem::take(&mut self.regression.points_run) as f64 * Proposer::Prior.cost(step);
        let linear = linear?;
        let predicted = linear.predict(law);
        let without_observation = ahead.into_iter().fold(predicted.clone(), Law::times);
        without_observation.is_finite().then_some(())?;
        let observed = self.observing.run(step, &self.scales, without_observation)?;
        let filtered = predicted.times(&observed.factor);
        filtered.is_finite().then_some(Row { linear, observed, filtered })
    }
}
