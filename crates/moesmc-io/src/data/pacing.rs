//! Whether the model's steps keep pace with the rows' times.

use super::spacing::{Irregularity, Spacing};
use moesmc::Timeline;
use moesmc::jobs::Message;
use moesmc::jobs::internal::{Row, message};

/// What is said of a row's time.
pub enum Remark {
    Doubt(Message),
    Note(Message),
}

/// The times of some series. Each kind of irregularity is told once.
#[derive(Clone)]
pub struct Pacing {
    /// The model's, whose time is a row's first covariate.
    timeline: Option<Timeline>,
    order_only: bool,
    takes_holidays: bool,
    /// Of each series, with the model's time at its last row.
    series: Vec<(Spacing, Option<f64>)>,
    told: Vec<Irregularity>,
}

impl Pacing {
    /// With `order_only`, the model is told of the gaps in some other way.
    pub fn new(timeline: Option<&Timeline>, order_only: bool, takes_holidays: bool) -> Self {
        let (timeline, series, told) = (timeline.cloned(), Vec::new(), Vec::new());
        Self { timeline, order_only, takes_holidays, series, told }
    }

    /// Goes on from a row at the model's time `now`.
    pub fn after(mut self, now: Option<f64>) -> Self {
        self.series = vec![(Spacing::new(self.order_only, self.takes_holidays), now)];
        self
    }

    /// Takes a row, whose time is written as `text`. `place` names it.
    pub fn add(&mut self, row: &Row, text: &str, place: impl Fn() -> String) -> Option<Remark> {
        let start = || (Spacing::new(self.order_only, self.takes_holidays), None);
        self.series.resize_with(self.series.len().max(row.series + 1), start);
        let (spacing, last) = &mut self.series[row.series];
        let (found, steps) = match self.timeline.as_ref().zip(row.covariates.first()) {
            None => (spacing.add(text, &row.covariates), None),
            Some((timeline, &now)) => {
                let before = last.replace(now);
                let from = before.or(timeline.start_time());
                let steps = from.and_then(|from| timeline.broken_steps(from, now));
                // The model takes no step between two rows at one time.
                let is_watched = timeline.ignores_gaps() && before != Some(now);
                let uneven = is_watched.then(|| spacing.add(text, &row.covariates[1..])).flatten();
                (steps.map(|_| Irregularity::Broken).or(uneven), steps)
            }
        };
        let found = found.filter(|found| !self.told.contains(found))?;
        self.told.push(found);
        Some(self.remark(found, place(), steps.unwrap_or_default()))
    }

    fn remark(&self, irregularity: Irregularity, place: String, steps: f64) -> Remark {
        Remark::Doubt(match irregularity {
            Irregularity::Holiday => {
                return Remark::Note(message!(
                    "the rows are working days without their holidays, as at {}, and each is one \
                     time step",
                    place
                ));
            }
            Irregularity::Backwards => message!(
                "the time goes backwards or starts again at {}, but the rows are run as one series \
                 in the file's order; sort them, or pass `by COLUMN` if a column names each series",
                place
            ),
            Irregularity::Uneven if self.timeline.is_some() => message!(
                "the rows' spacing changes at {}, but the model takes one step a row, since it \
                 never reads dt; give [time] the step that its transition stands for, like \
                 step = 1",
                place
            ),
            Irregularity::Uneven => message!(
                "the rows' spacing changes at {}, but each row is one time step; give a skipped \
                 time a row with NA, or give the model a [time] section with a step",
                place
            ),
            Irregularity::Broken => message!(
                "the gap before {} is {} steps, and is run as {}, since the model never reads dt; \
                 check the step and the unit in [time], or write the transition with dt",
                place,
                format!("{steps:.2}"),
                steps.ceil()
            ),
        })
    }
}
