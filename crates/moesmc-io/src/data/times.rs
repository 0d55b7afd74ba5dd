//! Reading a column of times: numbers as they are, dates, or lengths of time.

use super::calendar::{Calendar, Written, unambiguous};
use super::cells::any_number;
use super::dates::{self, Moment};
use crate::format::DateOrder as Order;
use chrono::{Datelike, NaiveDate, TimeDelta};
use moesmc::jobs::Message;
use moesmc::jobs::internal::message;

/// The digits of a date such as 20240131, and the years for which such a number is taken as one.
const COMPACT_DIGITS: usize = 8;
const COMPACT_YEARS: std::ops::Range<i32> = 1600..2200;
/// A spreadsheet counts days from this date. These are its numbers for about 1927 to 2064.
const SERIAL_ORIGIN: Option<NaiveDate> = NaiveDate::from_ymd_opt(1899, 12, 30);
const SERIALS: std::ops::Range<f64> = 10_000.0..60_000.0;

/// One table's column of times.
#[derive(Clone)]
pub struct TimeColumn {
    pub calendar: Calendar,
    /// Whether they are dates such as 20240131.
    pub is_compact: bool,
}

/// Whether all the `cells` are such dates.
pub fn are_compact(cells: &[&str]) -> bool {
    let is_compact = |cell: &&str| {
        let date = dates::compact(cell).filter(|_| cell.len() == COMPACT_DIGITS);
        date.is_some_and(|date| COMPACT_YEARS.contains(&date.local.year()))
    };
    !cells.is_empty() && cells.iter().all(is_compact)
}

/// Says how the `cells` are read, if they all may be a spreadsheet's numbers for dates.
pub fn serial_note(cells: &[&str]) -> Option<Message> {
    let serial = |cell: &&str| any_number(cell).filter(|value| SERIALS.contains(value));
    let first = *cells.iter().map(serial).collect::<Option<Vec<f64>>>()?.first()?;
    Some(message!(
        "times such as {} are read as plain numbers, which the model sees as its time; if that is \
         a spreadsheet's serial for {}, save the column as dates",
        cells[0],
        (SERIAL_ORIGIN? + TimeDelta::days(first as i64)).to_string()
    ))
}

impl TimeColumn {
    /// Judges the column by its first `cells`, unless their `order` is given.
    pub fn new(mut calendar: Calendar, order: Option<Order>, cells: &[&str]) -> Self {
        calendar.order = order.or_else(|| infer_order(cells));
        Self { calendar, is_compact: are_compact(cells) }
    }

    /// The time in `cell`, `None` if it is a plain number, or what is wrong with it.
    pub fn read(&mut self, cell: &str) -> Result<Option<f64>, Message> {
        let (calendar, length) = (&mut self.calendar, dates::duration(cell));
        let moment = match calendar.order {
            _ if self.is_compact => dates::compact(cell),
            Some(order) => dates::parse(cell, order),
            None => unambiguous(cell),
        };
        let own = if any_number(cell).is_some() && !self.is_compact {
            Written::Numbers
        } else if length.is_some() {
            Written::Durations
        } else if moment.is_some() {
            Written::Dates
        } else if calendar.order.is_none() && dates::parse(cell, Order::DayFirst).is_some() {
            return Err(message!(
                "may have the day or the month first; pass `dates day-first` or `dates month-first`"
            ));
        } else {
            return Err(not_a_time());
        };
        match (own, *calendar.written.get_or_insert(own)) {
            (own, others) if own != others => Err(message!(
                "is a {}, but {} are {}s; write them all alike",
                own.noun(),
                if others == Written::Dates {
                    "the model's start or the other times"
                } else {
                    "the other times"
                },
                others.noun()
            )),
            (Written::Numbers, _) => Ok(None),
            (Written::Durations, _) => Ok(length.map(|length| calendar.count_length(length))),
            (Written::Dates, _) => {
                moment.and_then(|it| calendar.count(it)).map(Some).ok_or_else(not_a_time)
            }
        }
    }
}

impl Written {
    fn noun(self) -> &'static str {
        match self {
            Written::Numbers => "number",
            Written::Dates => "date",
            Written::Durations => "duration",
        }
    }
}

fn not_a_time() -> Message {
    message!("is not a number or a date; every row needs a time, like 3.5 or 2024-01-31")
}

/// The one order in which every cell is a date, or else the one in which they rise.
fn infer_order(cells: &[&str]) -> Option<Order> {
    let read =
        |order| cells.iter().map(|cell| dates::parse(cell, order)).collect::<Option<Vec<_>>>();
    let rises =
        |moments: Vec<Moment>| moments.is_sorted_by(|a, b| b.since(*a) >= TimeDelta::zero());
    let has_dots =
        |cell: &&str| cell.split(' ').next().is_some_and(|date| date.matches('.').count() == 2);
    let (by_day, by_month) = match (read(Order::DayFirst), read(Order::MonthFirst)) {
        // Nobody writes 01.31.2024.
        (Some(_), Some(_)) if cells.iter().any(has_dots) => (true, false),
        (Some(a), Some(b)) => (rises(a), rises(b)),
        (a, b) => (a.is_some(), b.is_some()),
    };
    (by_day != by_month).then_some(if by_day { Order::DayFirst } else { Order::MonthFirst })
}
