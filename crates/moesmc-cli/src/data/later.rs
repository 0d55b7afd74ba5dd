//! The labels of the rows that would follow the data.

use super::dates::{self, Order};
use crate::output::number;
use chrono::{Datelike, Months, NaiveDateTime, NaiveTime};

/// The last rows, whose spacing is carried on.
const JUDGED_ROWS: usize = 24;
/// The digits that a sum of decimal fractions is rounded to.
const DIGITS: usize = 12;

/// The median of the last gaps between `times`, if it is positive.
pub fn usual_gap(times: &[f64]) -> Option<f64> {
    let mut gaps: Vec<f64> =
        times.windows(2).rev().take(JUDGED_ROWS).map(|pair| pair[1] - pair[0]).collect();
    gaps.sort_by(f64::total_cmp);
    gaps.get(gaps.len() / 2).copied().filter(|gap| *gap > 0.0)
}

/// `count` more labels, if the last are evenly spaced numbers or dates.
pub fn later_labels(labels: &[&str], count: usize) -> Option<Vec<String>> {
    let last = &labels[labels.len().saturating_sub(JUDGED_ROWS)..];
    let read = |parse: &dyn Fn(&str) -> Option<NaiveDateTime>| {
        last.iter().map(|text| parse(text)).collect::<Option<Vec<_>>>()
    };
    let compact = read(&|text| dates::compact(text).map(|it| it.local));
    let written = [Order::DayFirst, Order::MonthFirst]
        .map(|order| read(&|text| dates::parse(text, order).map(|it| it.local)));
    let dated = [compact]
        .into_iter()
        .chain(written)
        .flatten()
        .find_map(|moments| later_dates(&moments, count));
    dated.or_else(|| {
        later_numbers(
            &last.iter().map(|text| text.parse().ok()).collect::<Option<Vec<f64>>>()?,
            count,
        )
    })
}

fn later_numbers(values: &[f64], count: usize) -> Option<Vec<String>> {
    let (gap, last) = (usual_gap(values)?, values.last()?);
    let is_even = values.windows(2).all(|pair| ((pair[1] - pair[0]) / gap - 1.0).abs() < 1e-6);
    let label = |ahead: usize| {
        Some(number(format!("{:.DIGITS$e}", last + gap * ahead as f64).parse().ok()?))
    };
    is_even.then(|| (1..=count).map(label).collect())?
}

fn later_dates(moments: &[NaiveDateTime], count: usize) -> Option<Vec<String>> {
    let [.., before, last] = *moments else { return None };
    let month = |it: NaiveDateTime| 12 * it.year() + it.month() as i32;
    let (gap, months) = (last - before, u32::try_from(month(last) - month(before)).ok()?);
    let by_months = |from: NaiveDateTime, ahead: u32| {
        from.checked_add_months(Months::new(months.checked_mul(ahead)?))
    };
    let is_monthly =
        months > 0 && moments.windows(2).all(|pair| by_months(pair[0], 1) == Some(pair[1]));
    let is_even = last > before && moments.windows(2).all(|pair| pair[1] - pair[0] == gap);
    let label = |ahead: u32| {
        let moment = if is_monthly {
            by_months(last, ahead)?
        } else {
            last.checked_add_signed(gap.checked_mul(ahead as i32)?)?
        };
        let is_daily = [before, last].iter().all(|it| it.time() == NaiveTime::MIN);
        Some(if is_daily { moment.date().to_string() } else { moment.to_string() })
    };
    (is_monthly || is_even).then(|| (1..=count as u32).map(label).collect())?
}
