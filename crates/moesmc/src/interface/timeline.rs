//! Rows at any times, and the sub-steps between them.

use super::curve::Curve;
use crate::error::{Error, Result, require};
use moesmc_lang::SubSteps;

/// The most sub-steps between two rows.
const MOST_SUB_STEPS: f64 = 1e6;
/// A gap may exceed a whole number of steps by this share, which is rounding: 1 / (1/7) is 7.
const ROUNDING: f64 = 1e-9;
/// Large times are themselves rounded, by this share of their size. That counts for at most this
/// share of a step.
const TIME_ROUNDING: f64 = 4.0 * f64::EPSILON;
const MOST_TIME_ROUNDING: f64 = 0.01;
/// A gap of a few steps is a whole number of them if it is off by at most this share of one. Months
/// and years of any length are all nearer.
const FEW_STEPS: f64 = 6.0;
const NEARLY_WHOLE: f64 = 0.2;
/// Many are more likely sub-steps, and may be off only by about a day's change of the clocks.
const NEARLY_WHOLE_OF_MANY: f64 = 0.05;

/// The whole number that some `steps` are near, if there is one.
fn nearly_whole(steps: f64) -> Option<f64> {
    let whole = steps.round().max(1.0);
    let most = if whole <= FEW_STEPS { NEARLY_WHOLE } else { NEARLY_WHOLE_OF_MANY };
    ((steps - whole).abs() <= most).then_some(whole)
}

/// How a model moves through time, when its rows are not simply one step apart.
///
/// One of the covariates gives each row's time. The gap between two rows is cut into equal
/// sub-steps, and the model's transition describes one of them: it starts at
/// [`Context::now`](crate::Context::now), and lasts [`Context::dt`](crate::Context::dt).
///
/// ```
/// use moesmc::{Context, Description, Filter, Model, Rng, Settings, Timeline};
///
/// struct Brownian;
///
/// impl Model for Brownian {
///     fn dim(&self) -> usize {
///         1
///     }
///     fn sample_initial(&self, _: Context, _: &mut Rng, x: &mut [f64]) {
///         x[0] = 0.0;
///     }
///     fn sample_transition(&self, at: Context, previous: &[f64], rng: &mut Rng, x: &mut [f64]) {
///         x[0] = previous[0] + at.dt.sqrt() * rng.normal();
///     }
///     fn log_likelihood(&self, _: Context, x: &[f64], y: &[f64]) -> f64 {
///         moesmc::math::log_normal(y[0], x[0], 1.0)
///     }
///     fn describe(&self) -> Description {
///         let timeline = Timeline::new("day").start(0.0).step(0.25);
///         Description::new("brownian").covariates(["day"]).timeline(timeline)
///     }
/// }
///
/// // By day 3 the state has a variance of 3.
/// let step = Filter::new(Brownian, &Settings::new())?.step_with(&[1.0], &[3.0])?;
/// let exact = moesmc::math::log_normal(1.0, 0.0, 2.0);
/// assert!((step.log_likelihood_increment - exact).abs() < 0.05);
/// # Ok::<(), moesmc::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
#[must_use]
pub struct Timeline {
    column: String,
    start: Option<f64>,
    step: Option<f64>,
    has_whole_steps: bool,
    pub(super) reset: Vec<usize>,
    pub(super) reset_every: Option<f64>,
    pub(super) curves: Vec<(String, Curve)>,
}

// A checked timeline has no NaN.
impl Eq for Timeline {}

/// The time from one row to the next.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Gap {
    pub from: f64,
    pub to: f64,
    pub sub_steps: usize,
}

impl Gap {
    /// The start and the length of one of its sub-steps.
    pub fn part(self, index: usize) -> (f64, f64) {
        let (length, count) = (self.to - self.from, self.sub_steps as f64);
        (self.from + length * index as f64 / count, length / count)
    }
}

/// A gap of a timeline.
pub(super) struct Timed<'a>(pub &'a Timeline, pub Gap);

impl SubSteps for Timed<'_> {
    fn count(&self) -> usize {
        self.1.sub_steps
    }

    fn part(&self, index: usize) -> (f64, f64) {
        self.1.part(index)
    }

    fn resets(&self, index: usize) -> &[usize] {
        let starts_period = |period: f64| {
            let (now, dt) = self.part(index);
            ((now - dt / 2.0) / period).ceil() * period < now + dt / 2.0
        };
        if self.0.reset_every.map_or(index == 0, starts_period) { &self.0.reset } else { &[] }
    }

    fn look_up(&self, covariate: usize, times: &mut [f64]) {
        self.0.curves[covariate].1.at_each(times);
    }
}

impl Timeline {
    /// The rows' times are the covariate named `column`.
    pub fn new(column: impl Into<String>) -> Self {
        Self {
            column: column.into(),
            start: None,
            step: None,
            has_whole_steps: false,
            reset: Vec::new(),
            reset_every: None,
            curves: Vec::new(),
        }
    }

    /// When the initial law holds. By default, at the first row.
    pub fn start(self, time: f64) -> Self {
        Self { start: Some(time), ..self }
    }

    /// The longest sub-step. By default, the whole gap.
    pub fn step(self, length: f64) -> Self {
        Self { step: Some(length), ..self }
    }

    /// For a model that never reads `dt`, and so cannot take part of a step. A gap that is
    /// near a whole number of steps then has that many, so that a leap year is still one year.
    pub fn whole_steps(self) -> Self {
        Self { has_whole_steps: true, ..self }
    }

    /// The coordinates that are set to 0 at the start of each gap, to add up something since the
    /// last row.
    pub fn reset(self, states: impl IntoIterator<Item = usize>) -> Self {
        Self { reset: states.into_iter().collect(), ..self }
    }

    /// Makes those resets at the sub-step that starts nearest to each multiple of `period`, and not
    /// at each gap. A row then sees the total of its own period, whichever rows there are.
    pub fn reset_every(self, period: f64) -> Self {
        Self { reset_every: Some(period), ..self }
    }

    /// Adds a covariate with times of its own. Its value at the model's present time follows the
    /// row's covariates in [`Context::covariates`](crate::Context::covariates).
    pub fn curve(mut self, name: impl Into<String>, curve: Curve) -> Self {
        self.curves.push((name.into(), curve));
        self
    }

    /// The name of the covariate with the rows' times.
    pub fn column(&self) -> &str {
        &self.column
    }

    /// What [`Timeline::start`] gave.
    pub fn start_time(&self) -> Option<f64> {
        self.start
    }

    /// The number of sub-steps between two times: ⌈gap / step⌉, allowing for rounding, or the
    /// number of [whole steps](Self::whole_steps). It fails if the time goes backwards, or
    /// they are more than a million.
    pub fn sub_steps(&self, from: f64, to: f64) -> Result<usize> {
        let (name, gap) = (format_args!("the time in '{}'", self.column), to - from);
        let refuse = |reason: String| Err(Error::invalid(name.to_string(), reason));
        if !gap.is_finite() {
            return refuse("is missing, or too large; every row needs one".into());
        }
        if gap < 0.0 {
            return refuse(format!("goes backwards, from {from} to {to}"));
        }
        let Some(step) = self.step.filter(|_| gap > 0.0) else { return Ok(usize::from(gap > 0.0)) };
        let slack = (TIME_ROUNDING * from.abs().max(to.abs()) / step).min(MOST_TIME_ROUNDING);
        let at_most_a_step = (gap / step * (1.0 - ROUNDING) - slack).ceil();
        let whole = nearly_whole(gap / step).filter(|_| self.has_whole_steps);
        match whole.unwrap_or(at_most_a_step).max(1.0) {
            count @ ..=MOST_SUB_STEPS => Ok(count as usize),
            _ => refuse(format!(
                "goes from {from} to {to}, which takes more than a million sub-steps of {step}; \
                 check the times and their unit, or lengthen the step"
            )),
        }
    }

    /// The steps between two times, if the model takes whole ones and they are far from that.
    #[doc(hidden)]
    pub fn broken_steps(&self, from: f64, to: f64) -> Option<f64> {
        let steps = (to - from) / self.step.filter(|_| self.has_whole_steps && to > from)?;
        nearly_whole(steps).is_none().then_some(steps)
    }

    /// Whether the model makes the same move over a gap of any length.
    #[doc(hidden)]
    pub fn ignores_gaps(&self) -> bool {
        self.has_whole_steps && self.step.is_none()
    }

    /// The gap that ends at `to`, after a row at the time `last` if there has been one.
    pub(super) fn gap(&self, last: Option<f64>, to: f64) -> Result<Gap> {
        let from = last.or(self.start).unwrap_or(to);
        if last.is_none() && to < from {
            let reason = format!(
                "is at {from}, after the first row at {to}; move it, or drop the earlier rows"
            );
            return Err(Error::invalid("the model's start", reason));
        }
        let sub_steps = self.sub_steps(from, to)?;
        self.curves.iter().try_for_each(|(name, curve)| curve.check_covers(name, from, to))?;
        Ok(Gap { from, to, sub_steps })
    }

    /// Checks it against a model, and returns the place of the times among its `covariates`.
    pub(super) fn check(&self, dim: usize, covariates: &[String]) -> Result<usize> {
        if let Some(start) = self.start {
            require(start.is_finite(), "the start", "finite", start)?;
        }
        if let Some(step) = self.step {
            require(step > 0.0 && step.is_finite(), "the step", "positive and finite", step)?;
        }
        if let Some(period) = self.reset_every {
            let holds = period > 0.0 && period.is_finite();
            require(holds, "the period of the resets", "positive and finite", period)?;
        }
        if let Some(d) = self.reset.iter().find(|&&d| d >= dim) {
            return Err(Error::invalid(
                "a state to reset",
                format!("must be below {dim}, not {d}"),
            ));
        }
        if let Some((name, _)) = self.curves.iter().find(|(_, curve)| curve.is_empty()) {
            return Err(Error::invalid(
                format!("the covariate '{name}'"),
                "has not been given its table",
            ));
        }
        covariates.iter().position(|name| *name == self.column).ok_or_else(|| {
            Error::invalid(
                format!("the time, '{}',", self.column),
                "must be one of the model's named covariates",
            )
        })
    }
}
