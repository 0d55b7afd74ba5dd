//! The dates of the rows that would follow the data.

use super::dates;
use crate::format::DateOrder as Order;
use chrono::{Datelike, Months, NaiveDateTime, NaiveTime};

/// `count` more labels, if the `last` are evenly spaced dates.
pub fn later_labels(last: &[&str], count: usize) -> Option<Vec<String>> {
    let read = |parse: &dyn Fn(&str) -> Option<NaiveDateTime>| {
        last.iter().map(|text| parse(text)).collect::<Option<Vec<_>>>()
    };
    let compact = read(&|text| dates::compact(text).map(|it| it.local));
    let written = [Order::DayFirst, Order::MonthFirst]
        .map(|order| read(&|text| dates::parse(text, order).map(|it| it.local)));
    [compact].into_iter().chain(written).flatten().find_map(|moments| later_dates(&moments, count))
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
