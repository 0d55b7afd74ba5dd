//! A model's column of times: numbers as they are, or dates counted from an origin.

use super::cells::any_number;
use super::dates;
use super::later::later_labels;
use crate::format::DateOrder as Order;
use chrono::{Datelike, Months, NaiveDateTime, NaiveTime, TimeDelta};
use moesmc::ModelFile;
use moesmc::jobs::internal::{Labeller, Numbers, fail, message};
use moesmc::jobs::{JobResult, Message, Problem};
use std::any::Any;

const DAY_SECONDS: f64 = 86_400.0;
/// The digits of a date such as 20240131, and the years for which such a number is taken as one.
const COMPACT_DIGITS: usize = 8;
const COMPACT_YEARS: std::ops::Range<i32> = 1600..2200;

#[derive(Clone, Copy, Debug)]
enum Unit {
    Seconds(f64),
    /// By the calendar, so that monthly dates are 1 apart.
    Months,
}

/// How a model's times are written.
#[derive(Clone, Copy, Debug)]
pub struct Calendar {
    unit: Unit,
    /// The moment, in UTC, that is time 0.
    origin: Option<NaiveDateTime>,
    /// Whether the times are dates, once something has shown it.
    is_dated: Option<bool>,
}

/// One file's column of times.
#[derive(Clone)]
pub struct TimeColumn {
    pub calendar: Calendar,
    /// Once it is given, or the first rows have shown it.
    order: Option<Order>,
    is_compact: bool,
}

fn utc(text: &str, order: Order) -> Option<NaiveDateTime> {
    dates::parse(text, order).map(|moment| moment.local - moment.offset)
}

/// The moment that `text` spells in either order, unless those differ.
fn unambiguous(text: &str) -> Option<NaiveDateTime> {
    match (utc(text, Order::DayFirst), utc(text, Order::MonthFirst)) {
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
    let mut whole =
        12 * (moment.year() - origin.year()) + moment.month() as i32 - origin.month() as i32;
    if ends_month(origin) && ends_month(moment) && origin.time() == moment.time() {
        return Some(whole.into());
    }
    whole -= i32::from(months_after(origin, whole)? > moment);
    let (from, to) = (months_after(origin, whole)?, months_after(origin, whole + 1)?);
    Some(f64::from(whole) + (moment - from).as_seconds_f64() / (to - from).as_seconds_f64())
}

impl Calendar {
    pub fn of(file: Option<&ModelFile>) -> JobResult<Self> {
        let unit = match file.map_or("days", ModelFile::time_unit) {
            "seconds" => Unit::Seconds(1.0),
            "minutes" => Unit::Seconds(60.0),
            "hours" => Unit::Seconds(3600.0),
            "weeks" => Unit::Seconds(7.0 * DAY_SECONDS),
            "months" => Unit::Months,
            "years" => Unit::Seconds(365.25 * DAY_SECONDS),
            _ => Unit::Seconds(DAY_SECONDS),
        };
        let Some(start) = file.and_then(ModelFile::start_date) else {
            return Ok(Self { unit, origin: None, is_dated: None });
        };
        match unambiguous(start) {
            None => {
                fail!(
                    "the start in [time], '{}', is not a clear date; write it like 2024-01-31",
                    start
                )
            }
            origin => Ok(Self { unit, origin, is_dated: Some(true) }),
        }
    }

    /// The one that a problem was given with its data.
    pub fn given_to(problem: &Problem) -> Option<Self> {
        (problem.labeller() as &dyn Any).downcast_ref().copied()
    }

    /// For times that are numbers, unless the model starts at a date.
    pub fn or_numbers(self) -> Self {
        Self { is_dated: self.is_dated.or(Some(false)), ..self }
    }

    fn count(&mut self, moment: NaiveDateTime) -> Option<f64> {
        let origin = *self.origin.get_or_insert(moment);
        match self.unit {
            Unit::Seconds(seconds) => Some((moment - origin).as_seconds_f64() / seconds),
            Unit::Months => months_between(origin, moment),
        }
    }
}

impl Labeller for Calendar {
    fn later(&self, last: &[&str], count: usize) -> Option<Vec<String>> {
        later_labels(last, count).or_else(|| Numbers.later(last, count))
    }

    /// So that it reads back: as a date if the model starts at one.
    fn text(&self, time: f64) -> Option<String> {
        let Some(origin) = self.origin else { return Numbers.text(time) };
        let (from, seconds) = match self.unit {
            Unit::Seconds(seconds) => (origin, time * seconds),
            Unit::Months => {
                let whole = time.floor() as i32;
                let (from, to) =
                    (months_after(origin, whole)?, months_after(origin, whole.checked_add(1)?)?);
                (from, time.fract() * (to - from).as_seconds_f64())
            }
        };
        let moment =
            from.checked_add_signed(TimeDelta::microseconds((1e6 * seconds).round() as i64))?;
        Some(if moment.time() == NaiveTime::MIN {
            moment.date().to_string()
        } else {
            moment.to_string()
        })
    }
}

impl TimeColumn {
    /// Judges the column by its first `cells`, and adds to `notes` what it inferred.
    pub fn new(
        calendar: Calendar,
        order: Option<Order>,
        cells: &[&str],
        notes: &mut Vec<Message>,
    ) -> Self {
        let is_compact = |cell: &&str| {
            let date = dates::compact(cell).filter(|_| cell.len() == COMPACT_DIGITS);
            date.is_some_and(|date| COMPACT_YEARS.contains(&date.local.year()))
        };
        let is_compact = !cells.is_empty() && cells.iter().all(is_compact);
        notes.extend(is_compact.then(|| message!("times such as {} are read as dates", cells[0])));
        Self { calendar, order: order.or_else(|| infer_order(cells)), is_compact }
    }

    /// The time in `cell` if it is a date, `None` if it is a number, or what is wrong with it.
    pub fn date(&mut self, cell: &str) -> Result<Option<f64>, Message> {
        let is_number = any_number(cell).is_some() && !self.is_compact;
        let moment = match self.order {
            _ if is_number => None,
            _ if self.is_compact => dates::compact(cell).map(|moment| moment.local),
            Some(order) => utc(cell, order),
            None => unambiguous(cell),
        };
        match (moment, *self.calendar.is_dated.get_or_insert(!is_number)) {
            (None, false) if is_number => Ok(None),
            (None, true) if is_number => Err(message!(
                "is a number, but the model's start or the other \
                                              times are dates; write them all alike"
            )),
            (None, _) if self.order.is_none() && utc(cell, Order::DayFirst).is_some() => {
                Err(message!(
                    "may have the day or the month first; pass `dates day-first` or `dates \
                     month-first`"
                ))
            }
            (Some(_), false) => {
                Err(message!("is a date, but the other times are numbers; write them all alike"))
            }
            _ => match moment.and_then(|moment| self.calendar.count(moment)) {
                None => Err(message!(
                    "is not a number or a date; every row needs a time, like 3.5 or 2024-01-31"
                )),
                time => Ok(time),
            },
        }
    }
}

/// The one order in which every cell is a date, or else the one in which they rise.
fn infer_order(cells: &[&str]) -> Option<Order> {
    let read = |order: Order| cells.iter().map(|cell| utc(cell, order)).collect::<Option<Vec<_>>>();
    let has_dots =
        |cell: &&str| cell.split(' ').next().is_some_and(|date| date.matches('.').count() == 2);
    let (by_day, by_month) = match (read(Order::DayFirst), read(Order::MonthFirst)) {
        // Nobody writes 01.31.2024.
        (Some(_), Some(_)) if cells.iter().any(has_dots) => (true, false),
        (Some(a), Some(b)) => (a.is_sorted(), b.is_sorted()),
        (a, b) => (a.is_some(), b.is_some()),
    };
    (by_day != by_month).then_some(if by_day { Order::DayFirst } else { Order::MonthFirst })
}
