//! The one rule by which dates become a model's times, and times become dates.

use super::cadence::{Cadence, Day, months_apart};
use super::dates::{self, Moment};
use crate::format::DateOrder as Order;
use chrono::{Datelike, Months, NaiveDateTime, TimeDelta};
use moesmc::ModelFile;
use moesmc::jobs::internal::{Labeller, Numbers, Onward, fail};
use moesmc::jobs::{JobResult, Problem};
use std::any::Any;

const DAY_SECONDS: f64 = 86_400.0;
const YEAR_SECONDS: f64 = 365.25 * DAY_SECONDS;

#[derive(Clone, Copy, Debug)]
enum Unit {
    Seconds(f64),
    /// By the calendar, so that monthly dates are 1 apart.
    Months,
}

/// What a model's times are written as.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Written {
    Numbers,
    Dates,
    Durations,
}

#[derive(Clone, Copy, Debug)]
pub struct Calendar {
    unit: Unit,
    /// The moment that is time 0.
    origin: Option<Moment>,
    /// Once something has shown it.
    pub(super) written: Option<Written>,
    /// That of the rows' labels, once it is given or the first rows have shown it.
    pub(super) order: Option<Order>,
}

/// The moment that `text` spells in either order, unless those differ.
pub(super) fn unambiguous(text: &str) -> Option<Moment> {
    match (dates::parse(text, Order::DayFirst), dates::parse(text, Order::MonthFirst)) {
        (Some(a), Some(b)) => (a == b).then_some(a),
        (a, b) => a.or(b),
    }
}

/// `origin` and a whole number of months.
fn months_after(origin: NaiveDateTime, months: i32) -> Option<NaiveDateTime> {
    let shift = Months::new(months.unsigned_abs());
    if months < 0 { origin.checked_sub_months(shift) } else { origin.checked_add_months(shift) }
}

/// Whole months, and the share of the next that has passed. From one month's last day to
/// another's is whole.
fn months_between(origin: NaiveDateTime, moment: NaiveDateTime) -> Option<f64> {
    let ends_month = |it: NaiveDateTime| it.day() == u32::from(it.num_days_in_month());
    let mut whole = months_apart(origin, moment);
    if ends_month(origin) && ends_month(moment) && origin.time() == moment.time() {
        return Some(whole.into());
    }
    whole -= i32::from(months_after(origin, whole)? > moment);
    let (from, to) = (months_after(origin, whole)?, months_after(origin, whole + 1)?);
    Some(f64::from(whole) + (moment - from).as_seconds_f64() / (to - from).as_seconds_f64())
}

fn lasting(seconds: f64) -> TimeDelta {
    TimeDelta::microseconds((1e6 * seconds).round() as i64)
}

impl Unit {
    fn seconds(self) -> f64 {
        match self {
            Unit::Seconds(seconds) => seconds,
            Unit::Months => YEAR_SECONDS / 12.0,
        }
    }

    /// Rows that are this `many` apart, and follow these `moments`.
    fn cadence(self, many: f64, moments: &[Moment]) -> Option<Cadence> {
        let months = match self {
            Unit::Months => many,
            Unit::Seconds(YEAR_SECONDS) => 12.0 * many,
            Unit::Seconds(seconds) => return Some(Cadence::Fixed(lasting(many * seconds))),
        };
        let day = Day::of(moments).unwrap_or(Day::Numbered(moments.last()?.local.day()));
        (months.fract() == 0.0).then_some(Cadence::Months(months as u32, day))
    }
}

impl Calendar {
    pub fn of(file: Option<&ModelFile>) -> JobResult<Self> {
        let unit = match file.map_or("days", ModelFile::time_unit) {
            "seconds" => Unit::Seconds(1.0),
            "minutes" => Unit::Seconds(60.0),
            "hours" => Unit::Seconds(3600.0),
            "weeks" => Unit::Seconds(7.0 * DAY_SECONDS),
            "months" => Unit::Months,
            "years" => Unit::Seconds(YEAR_SECONDS),
            _ => Unit::Seconds(DAY_SECONDS),
        };
        let open = Self { unit, origin: None, written: None, order: None };
        let Some(start) = file.and_then(ModelFile::start_date) else { return Ok(open) };
        match unambiguous(start) {
            None => {
                fail!(
                    "the start in [time], '{}', is not a clear date; write it like 2024-01-31",
                    start
                )
            }
            origin => Ok(Self { origin, written: Some(Written::Dates), ..open }),
        }
    }

    /// The one that a problem was given with its data.
    pub fn given_to(problem: &Problem) -> Option<Self> {
        (problem.labeller() as &dyn Any).downcast_ref().copied()
    }

    /// For times that are numbers, unless the model starts at a date.
    pub fn or_numbers(self) -> Self {
        Self { written: self.written.or(Some(Written::Numbers)), ..self }
    }

    /// The same, with a start that names no zone taken to be in UTC.
    pub fn starting_in_utc(self) -> Self {
        let in_utc = |it: Moment| Moment { offset: it.offset.or(Some(TimeDelta::zero())), ..it };
        Self { origin: self.origin.map(in_utc), ..self }
    }

    /// The time of `moment`. The first is the origin, or else lends its zone to one without any.
    pub(super) fn count(&mut self, moment: Moment) -> Option<f64> {
        let origin = self.origin.get_or_insert(moment);
        origin.offset = origin.offset.or(moment.offset);
        let elapsed = moment.since(*origin);
        let Unit::Months = self.unit else { return Some(self.count_length(elapsed)) };
        // Whole months by the local clock stay whole when the clocks change.
        let by_clock = months_between(origin.local, moment.local).filter(|it| it.fract() == 0.0);
        by_clock.or_else(|| months_between(origin.local, origin.local.checked_add_signed(elapsed)?))
    }

    pub(super) fn count_length(&self, length: TimeDelta) -> f64 {
        length.as_seconds_f64() / self.unit.seconds()
    }

    /// The `labels` as dates, in each way that they can be read.
    fn readings(&self, labels: &[&str]) -> Vec<Vec<Moment>> {
        let orders = self.order.map_or(vec![Order::DayFirst, Order::MonthFirst], |it| vec![it]);
        let compact: Option<Vec<Moment>> = labels.iter().map(|text| dates::compact(text)).collect();
        let written = |order| labels.iter().map(|text| dates::parse(text, order)).collect();
        [compact].into_iter().chain(orders.into_iter().map(written)).flatten().collect()
    }

    /// Whether the dates after these `labels` depend on an order that nothing has shown.
    pub fn is_guessing(&self, labels: &[&str]) -> bool {
        let mut regular = self.readings(labels);
        regular.retain(|moments| Cadence::of(moments).is_some());
        regular.windows(2).any(|pair| pair[0] != pair[1])
    }

    fn onward_dates(&self, last: &[&str], every: Option<f64>) -> Option<Onward> {
        let readings = if last.is_empty() { vec![vec![self.origin?]] } else { self.readings(last) };
        let (cadence, from) = readings.iter().find_map(|moments| {
            let cadence =
                every.map_or_else(|| Cadence::of(moments), |it| self.unit.cadence(it, moments));
            cadence.zip(moments.last().copied())
        })?;
        Some(Box::new(move |ahead| cadence.after(from, ahead).map(Moment::text)))
    }

    fn onward_durations(&self, last: &[&str], every: Option<f64>) -> Option<Onward> {
        let lengths: Vec<TimeDelta> =
            last.iter().map(|it| dates::duration(it)).collect::<Option<_>>()?;
        let mut gaps = lengths.windows(2).map(|pair| pair[1] - pair[0]);
        let even =
            gaps.next().filter(|&first| first > TimeDelta::zero() && gaps.all(|it| it == first));
        let (gap, from) =
            (every.map(|it| lasting(it * self.unit.seconds())).or(even)?, *lengths.last()?);
        let later = move |ahead: usize| from.checked_add(&gap.checked_mul(ahead.try_into().ok()?)?);
        Some(Box::new(move |ahead| later(ahead).map(dates::duration_text)))
    }
}

impl Labeller for Calendar {
    /// So that it reads back as the other times do.
    fn text(&self, time: f64) -> Option<String> {
        if self.written == Some(Written::Durations) {
            return Some(dates::duration_text(lasting(time * self.unit.seconds())));
        }
        let Some(origin) = self.origin else { return Numbers.text(time) };
        let (from, seconds) = match self.unit {
            Unit::Seconds(seconds) => (origin.local, time * seconds),
            Unit::Months => {
                let whole = time.floor() as i32;
                let from = months_after(origin.local, whole)?;
                let to = months_after(origin.local, whole.checked_add(1)?)?;
                (from, time.fract() * (to - from).as_seconds_f64())
            }
        };
        Some(Moment { local: from.checked_add_signed(lasting(seconds))?, ..origin }.text())
    }

    fn onward(&self, last: &[&str], every: Option<f64>) -> Option<Onward> {
        let dated = self.onward_dates(last, every).or_else(|| self.onward_durations(last, every));
        dated.or_else(|| Numbers.onward(last, every))
    }

    fn time_of(&self, label: &str) -> Option<f64> {
        match self.written? {
            Written::Numbers => None,
            Written::Dates => self.clone().count(unambiguous(label)?),
            Written::Durations => dates::duration(label).map(|length| self.count_length(length)),
        }
    }
}
