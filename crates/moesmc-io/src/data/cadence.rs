//! How a series of dates goes on: by months, by working days, or by a fixed time.

use super::dates::Moment;
use chrono::{Datelike, Months, NaiveDate, NaiveDateTime, TimeDelta};

/// The most working days in a row that are taken for holidays.
pub const MOST_HOLIDAYS: i64 = 4;
/// Dates follow a rule that allows for holidays if at least this share keep to it exactly.
const REGULAR_SHARE: f64 = 0.75;

/// Which day of its month a date is.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Day {
    /// Or the last, in a month that is shorter.
    Numbered(u32),
    Last,
    LastWorking,
    FirstWorking,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Cadence {
    Months(u32, Day),
    WorkingDays,
    /// By the local clock, on which a day is a day when the clocks change too.
    Fixed(TimeDelta),
}

fn is_working(date: NaiveDate) -> bool {
    date.weekday().num_days_from_monday() < 5
}

/// The working days from `a` to `b`, if both are such days at one time of day.
pub fn working_days(a: NaiveDateTime, b: NaiveDateTime) -> Option<i64> {
    let [from, to] = [a, b].map(|it| i64::from(it.weekday().num_days_from_monday()));
    let days = (b - a).num_days();
    let weekends = (days - (to - from)) / 7;
    (is_working(a.date()) && is_working(b.date()) && a.time() == b.time())
        .then_some(days - 2 * weekends)
}

/// The months from that of `a` to that of `b`.
pub fn months_apart(a: NaiveDateTime, b: NaiveDateTime) -> i32 {
    12 * (b.year() - a.year()) + b.month() as i32 - a.month() as i32
}

fn mostly(holds: impl ExactSizeIterator<Item = bool>) -> bool {
    let count = holds.len() as f64;
    holds.filter(|&it| it).count() as f64 >= REGULAR_SHARE * count
}

impl Day {
    /// That day in the month of `date`.
    fn in_month(self, date: NaiveDate) -> Option<NaiveDate> {
        let last = u32::from(date.num_days_in_month());
        let mut days = (1..=last).filter_map(|day| date.with_day(day));
        match self {
            Day::Numbered(day) => date.with_day(day.min(last)),
            Day::Last => date.with_day(last),
            Day::LastWorking => days.rfind(|&day| is_working(day)),
            Day::FirstWorking => days.find(|&day| is_working(day)),
        }
    }

    /// The one that all the `moments` fall on.
    pub fn of(moments: &[Moment]) -> Option<Self> {
        let dates = || moments.iter().map(|moment| moment.local.date());
        let is_on = |day: Day| dates().map(move |date| day.in_month(date) == Some(date));
        let is_near = |day: Day, date: NaiveDate| {
            let off = day.in_month(date).map(|own| (own - date).num_days().abs());
            is_working(date) && off.is_some_and(|days| days <= MOST_HOLIDAYS)
        };
        let exact = [Day::Last, Day::Numbered(dates().map(|date| date.day()).max()?)];
        exact.into_iter().find(|&day| is_on(day).all(|it| it)).or_else(|| {
            let fits = |&day: &Day| mostly(is_on(day)) && dates().all(|date| is_near(day, date));
            [Day::LastWorking, Day::FirstWorking].into_iter().find(fits)
        })
    }
}

impl Cadence {
    /// That of at least two `moments`, if they have one.
    pub fn of(moments: &[Moment]) -> Option<Self> {
        let pairs = || moments.windows(2).map(|pair| (pair[0], pair[1]));
        let (before, last) =
            pairs().next_back().filter(|(a, b)| b.since(*a) > TimeDelta::zero())?;
        let months = months_apart(before.local, last.local);
        let is_monthly = |(a, b): (Moment, Moment)| {
            months_apart(a.local, b.local) == months && a.local.time() == b.local.time()
        };
        if let Some(day) = Day::of(moments).filter(|_| months > 0 && pairs().all(is_monthly)) {
            return Some(Self::Months(months as u32, day));
        }
        let (elapsed, by_clock) = (last.since(before), last.local - before.local);
        if pairs().all(|(a, b)| b.local - a.local == by_clock) && by_clock > TimeDelta::zero() {
            return Some(Self::Fixed(by_clock));
        }
        if pairs().all(|(a, b)| b.since(a) == elapsed) {
            return Some(Self::Fixed(elapsed));
        }
        let gaps: Vec<i64> =
            pairs().map(|(a, b)| working_days(a.local, b.local)).collect::<Option<_>>()?;
        let skips_a_weekend = pairs().zip(&gaps).any(|((a, b), &gap)| b.since(a).num_days() > gap);
        let is_daily = mostly(gaps.iter().map(|&gap| gap == 1)) && gaps.iter().all(|&gap| gap > 0);
        (skips_a_weekend && is_daily).then_some(Self::WorkingDays)
    }

    /// The moment that is this many `steps` after `last`, on the same clock.
    pub fn after(self, last: Moment, steps: usize) -> Option<Moment> {
        let (date, time) = (last.local.date(), last.local.time());
        let local = match self {
            Self::Months(months, day) => {
                let months = Months::new(months.checked_mul(steps.try_into().ok()?)?);
                day.in_month(date.checked_add_months(months)?)?.and_time(time)
            }
            Self::WorkingDays => {
                let weekends = (date.weekday().num_days_from_monday() as usize + steps) / 5;
                last.local
                    .checked_add_signed(TimeDelta::try_days((steps + 2 * weekends) as i64)?)?
            }
            Self::Fixed(gap) => {
                last.local.checked_add_signed(gap.checked_mul(steps.try_into().ok()?)?)?
            }
        };
        Some(Moment { local, ..last })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::data::dates::parse;
    use crate::format::DateOrder;

    /// The next two of the dates between the bars.
    fn next(dates: &str) -> Option<String> {
        let read = |text| parse(text, DateOrder::DayFirst).unwrap();
        let moments: Vec<Moment> = dates.split('|').map(read).collect();
        let (cadence, last) = (Cadence::of(&moments)?, *moments.last()?);
        Some([1, 2].map(|steps| cadence.after(last, steps).unwrap().text()).join("|"))
    }

    #[test]
    fn the_calendar_goes_on() {
        for (dates, later) in [
            ("2022-12-31|2023-01-31|2023-02-28", "2023-03-31|2023-04-30"),
            ("2022-12-30|2023-01-30|2023-02-28", "2023-03-30|2023-04-30"),
            ("2023-03-31|2023-06-30|2023-09-30", "2023-12-31|2024-03-31"),
            ("2022-01-01|2023-01-01|2024-01-01", "2025-01-01|2026-01-01"),
            ("2024-01-31|2024-02-29|2024-03-28|2024-04-30|2024-05-31", "2024-06-28|2024-07-31"),
            ("2024-05-01|2024-06-03|2024-07-01|2024-08-01", "2024-09-02|2024-10-01"),
            ("2024-01-04|2024-01-05|2024-01-08|2024-01-09|2024-01-11", "2024-01-12|2024-01-15"),
            ("2024-01-01|2024-01-08", "2024-01-15|2024-01-22"),
            (
                "2024-03-30 00:00+01:00|2024-03-31 00:00+01:00|2024-04-01 00:00+02:00",
                "2024-04-02 00:00:00+02:00|2024-04-03 00:00:00+02:00",
            ),
            (
                "2024-03-31 00:00+01:00|2024-03-31 01:00+01:00|2024-03-31 03:00+02:00",
                "2024-03-31 04:00:00+02:00|2024-03-31 05:00:00+02:00",
            ),
        ] {
            assert_eq!(next(dates).as_deref(), Some(later), "{dates}");
        }
        assert_eq!((next("2024-01-01|2024-01-02|2024-01-06"), next("2024-01-01")), (None, None));
    }
}
