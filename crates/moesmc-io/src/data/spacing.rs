//! Whether the rows' times rise evenly, as a model that takes one step a row assumes.
//!
//! A text can be read in several ways, and time can be counted in several units. The rows are even
//! as long as they are so on any one scale.

use super::cadence::{Cadence, MOST_HOLIDAYS, months_apart, working_days};
use super::cells::any_number;
use super::dates::{self, Moment};
use crate::format::DateOrder as Order;
use chrono::NaiveDateTime;

/// Gaps between numbers that differ by less than this share are the same. Fractions of a year or
/// of a second are often rounded.
const ROUNDING: f64 = 0.15;
/// The mean days in a month, and how far a monthly date may stray, as the last working day does.
const MONTH_DAYS: f64 = 365.25 / 12.0;
const STRAY_DAYS: f64 = 6.5;
const DAY_SECONDS: f64 = 86_400.0;

#[derive(Clone, Copy, PartialEq)]
enum Reading {
    Number,
    Date(Order),
    CompactDate,
}

#[derive(Clone, Copy, PartialEq)]
enum Unit {
    Elapsed,
    /// By the local clock, on which a day is a day when the clocks change too.
    Local,
    WorkingDays,
    Months,
}

#[derive(Clone, Copy)]
enum Time {
    Number(f64),
    Moment(Moment),
}

/// One way to measure the times, and how they have gone on it.
#[derive(Clone)]
struct Scale {
    reading: Reading,
    unit: Unit,
    last: Option<Time>,
    gap: Option<f64>,
    rising: bool,
    even: bool,
    /// Whether it may skip a few working days, and whether the last row did.
    takes_holidays: bool,
    had_holiday: bool,
}

fn days(from: NaiveDateTime, to: NaiveDateTime) -> f64 {
    (to - from).as_seconds_f64() / DAY_SECONDS
}

impl Unit {
    /// The time from `a` to `b`, if it is whole in this unit.
    fn between(self, a: Moment, b: Moment) -> Option<f64> {
        let apart = days(a.local, b.local);
        match self {
            Unit::Elapsed => Some(b.since(a).as_seconds_f64() / DAY_SECONDS),
            Unit::Local => Some(apart),
            Unit::WorkingDays => working_days(a.local, b.local).map(|days| days as f64),
            Unit::Months => {
                let months = f64::from(months_apart(a.local, b.local));
                (months > 0.0 && (apart - months * MONTH_DAYS).abs() < STRAY_DAYS).then_some(months)
            }
        }
    }
}

impl Scale {
    fn read(&self, text: &str) -> Option<Time> {
        match self.reading {
            Reading::Number => {
                let length = || dates::duration(text).map(|it| it.as_seconds_f64());
                any_number(text).or_else(length).map(Time::Number)
            }
            _ if any_number(text).is_some() != (self.reading == Reading::CompactDate) => None,
            Reading::Date(order) => dates::parse(text, order).map(Time::Moment),
            Reading::CompactDate => dates::compact(text).map(Time::Moment),
        }
    }

    /// Moves on to `now`, and returns the time since the last row.
    fn advance(&mut self, now: Time) -> Option<f64> {
        let (elapsed, gap, tolerance) = match (self.last.replace(now)?, now) {
            (Time::Number(a), Time::Number(b)) => {
                let rounded =
                    (b - a).fract() != 0.0 || self.gap.is_some_and(|gap| gap.fract() != 0.0);
                (b - a, Some(b - a), if rounded { ROUNDING } else { 0.0 })
            }
            (Time::Moment(a), Time::Moment(b)) => {
                let elapsed = Unit::Elapsed.between(a, b)?;
                let tolerance = if elapsed < 1.0 { ROUNDING } else { 0.0 };
                (elapsed, self.unit.between(a, b), tolerance)
            }
            _ => return None,
        };
        self.rising &= elapsed >= 0.0;
        let is_holiday = |days: &f64| (2.0..=(1 + MOST_HOLIDAYS) as f64).contains(days);
        self.had_holiday = self.takes_holidays && gap.as_ref().is_some_and(is_holiday);
        let gap = if self.had_holiday { Some(1.0) } else { gap };
        let usual = self.gap.or(gap);
        self.even &= gap
            .zip(usual)
            .is_some_and(|(gap, usual)| (gap - usual).abs() <= tolerance * usual.abs());
        self.gap = usual;
        Some(elapsed)
    }
}

/// What is wrong with a row's time.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Irregularity {
    Backwards,
    Uneven,
    /// Working days, of which a few are missing.
    Holiday,
    /// Far from a whole number of the model's steps.
    Broken,
}

/// The times so far.
#[derive(Clone)]
pub struct Spacing {
    scales: Vec<Scale>,
    /// The last gap, and the covariates that came with it.
    last: Option<(f64, Vec<f64>)>,
    /// Whether only their order counts: the model reads the gaps, or their change has been told.
    order_only: bool,
}

/// Whether the first `times` of a series are working days, but for holidays.
pub fn are_working_days(times: &[String]) -> bool {
    let written = |order| times.iter().map(|text| dates::parse(text, order)).collect();
    let compact = times.iter().map(|text| dates::compact(text)).collect();
    let readings: [Option<Vec<Moment>>; 3] =
        [written(Order::DayFirst), written(Order::MonthFirst), compact];
    readings.iter().flatten().any(|moments| Cadence::of(moments) == Some(Cadence::WorkingDays))
}

impl Spacing {
    pub fn new(order_only: bool, takes_holidays: bool) -> Self {
        let dated = [
            Reading::Date(Order::DayFirst),
            Reading::Date(Order::MonthFirst),
            Reading::CompactDate,
        ];
        let units = [Unit::Elapsed, Unit::Local, Unit::WorkingDays, Unit::Months];
        let pairs = dated.into_iter().flat_map(|reading| units.map(|unit| (reading, unit)));
        let scale = |(reading, unit)| Scale {
            reading,
            unit,
            last: None,
            gap: None,
            rising: true,
            even: true,
            takes_holidays: takes_holidays && unit == Unit::WorkingDays,
            had_holiday: false,
        };
        let scales = pairs.chain([(Reading::Number, Unit::Elapsed)]).map(scale).collect();
        Self { scales, last: None, order_only }
    }

    /// Takes the next row's time.
    pub fn add(&mut self, time: &str, covariates: &[f64]) -> Option<Irregularity> {
        let gap = self.advance(time)?;
        if !self.scales.iter().any(|scale| scale.rising) {
            self.scales.clear();
            return Some(Irregularity::Backwards);
        }
        let is_uneven = !self.order_only && !self.scales.iter().any(|scale| scale.even);
        let is_told = is_uneven && self.is_in(gap, covariates);
        self.order_only |= is_uneven;
        self.last = Some((gap, covariates.to_vec()));
        let mut even = self.scales.iter().filter(|scale| scale.even);
        let is_holiday = !self.order_only && even.all(|scale| scale.had_holiday);
        let uneven = (is_uneven && !is_told).then_some(Irregularity::Uneven);
        uneven.or(is_holiday.then_some(Irregularity::Holiday))
    }

    /// Moves every scale on, drops those that cannot read `text`, and returns a gap.
    fn advance(&mut self, text: &str) -> Option<f64> {
        let same_reading = self.scales.chunk_by(|a, b| a.reading == b.reading);
        let times: Vec<Option<Time>> = same_reading
            .flat_map(|scales| std::iter::repeat_n(scales[0].read(text), scales.len()))
            .collect();
        if times.iter().all(Option::is_none) {
            self.scales.iter_mut().for_each(|scale| scale.last = None);
            return None;
        }
        let (mut times, mut gap) = (times.into_iter(), None);
        self.scales.retain_mut(|scale| {
            let Some(now) = times.next().flatten() else { return false };
            let own = scale.advance(now);
            gap = gap.or(own);
            true
        });
        gap
    }

    /// Whether a covariate changed in proportion to the gap, and so tells the model of it.
    fn is_in(&self, gap: f64, covariates: &[f64]) -> bool {
        let Some((last_gap, last)) = &self.last else { return false };
        last.iter().zip(covariates).any(|(before, now)| {
            let (own, expected) = (now * last_gap, before * gap);
            before != now && (own - expected).abs() <= ROUNDING * expected.abs()
        })
    }
}
