//! Dates, periods and times of day, as people write them.

use crate::format::DateOrder as Order;
use chrono::{Month, NaiveDate, NaiveDateTime, NaiveTime, TimeDelta, Weekday};

/// Two-digit years from this one up are in the 1900s, as in POSIX.
const CENTURY_PIVOT: u32 = 69;

/// A moment. A period stands for its start.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Moment {
    /// As the local clock shows it.
    pub local: NaiveDateTime,
    /// How far that clock is ahead of UTC, if the text says.
    pub offset: Option<TimeDelta>,
}

impl Moment {
    /// The time since `earlier`. A moment without a zone is in the other's.
    pub fn since(self, earlier: Self) -> TimeDelta {
        let shift = self.offset.zip(earlier.offset).map(|(own, other)| own - other);
        self.local - earlier.local - shift.unwrap_or_default()
    }

    /// So that it reads back.
    pub fn text(self) -> String {
        match self.offset.map(|offset| offset.num_minutes()) {
            None if self.local.time() == NaiveTime::MIN => self.local.date().to_string(),
            None => self.local.to_string(),
            Some(minutes) => {
                let (sign, minutes) = (if minutes < 0 { '-' } else { '+' }, minutes.abs());
                format!("{}{sign}{:02}:{:02}", self.local, minutes / 60, minutes % 60)
            }
        }
    }
}

/// A length of time as pandas writes it, such as `2 days 06:00:00`.
pub fn duration(text: &str) -> Option<TimeDelta> {
    let (days, clock) = text.split_once(" days").or_else(|| text.split_once(" day"))?;
    let time = match clock.trim_start_matches([',', ' ', '+']) {
        "" => NaiveTime::MIN,
        clock => NaiveTime::parse_from_str(clock, "%H:%M:%S%.f").ok()?,
    };
    TimeDelta::try_days(days.parse().ok()?)?.checked_add(&(time - NaiveTime::MIN))
}

/// The text of such a length.
pub fn duration_text(length: TimeDelta) -> String {
    let days = length.num_days() - i64::from(length < TimeDelta::days(length.num_days()));
    format!("{days} days {}", NaiveTime::MIN + (length - TimeDelta::days(days)))
}

#[derive(Clone, Copy, PartialEq)]
enum Part<'a> {
    /// Four digits.
    Year(i32),
    /// One or two.
    Small(u32),
    Month(u32),
    Word(&'a str),
}

/// The moment that `text` spells, such as 2012-01-31T10:00Z, 31 Jan 2012, 1959Q2 or 2012-W05.
pub fn parse(text: &str, order: Order) -> Option<Moment> {
    let Some(colon) = text.find(':') else {
        return Some(Moment { local: date(text, order)?.into(), offset: None });
    };
    let day = text[..colon].trim_end_matches(|c: char| c.is_ascii_digit());
    let (time, offset) = time_of_day(&text[day.len()..])?;
    let day = date(day.trim_end_matches(['T', ' ', ',']), order)?;
    Some(Moment { local: day.and_time(time), offset })
}

/// The date in a number such as 20120131 or 201201.
pub fn compact(text: &str) -> Option<Moment> {
    let (year, rest) = text.split_at_checked(4)?;
    let (month, day) = rest.split_at_checked(2)?;
    let day = if day.is_empty() { "01" } else { day };
    parse(&format!("{year}-{month}-{day}"), Order::DayFirst).filter(|_| day.len() == 2)
}

fn date(text: &str, order: Order) -> Option<NaiveDate> {
    use Part::{Month, Small, Word, Year};
    let parts = parts(text)?;
    // Numbers between spaces or commas are several cells, and not a date.
    if text.contains([' ', ',']) && !text.contains(char::is_alphabetic) {
        return None;
    }
    let year = |part: Part| match part {
        Year(year) => Some(year),
        Small(year) => Some(year as i32 + if year >= CENTURY_PIVOT { 1900 } else { 2000 }),
        _ => None,
    };
    let (year, month, day) = match parts[..] {
        [Year(year), Small(month) | Month(month), Small(day)] => (year, month, day),
        [Small(day), Month(month), last] | [Month(month), Small(day), last] => {
            (year(last)?, month, day)
        }
        [Small(day), Small(month), last] if order == Order::DayFirst => (year(last)?, month, day),
        [Small(month), Small(day), last] => (year(last)?, month, day),
        [Year(year), Small(month) | Month(month)]
        | [Small(month) | Month(month), Year(year)]
        | [Year(year), Word("M" | "m"), Small(month)] => (year, month, 1),
        [Year(year), Word("Q" | "q"), Small(quarter @ 1..=4)]
        | [Word("Q" | "q"), Small(quarter @ 1..=4), Year(year)] => (year, 3 * quarter - 2, 1),
        [Year(year), Word("W" | "w"), Small(week)] => {
            return NaiveDate::from_isoywd_opt(year, week, Weekday::Mon);
        }
        _ => return None,
    };
    NaiveDate::from_ymd_opt(year, month, day)
}

/// The numbers and words of a date, without any weekday or ordinal's ending.
fn parts(text: &str) -> Option<Vec<Part<'_>>> {
    let (mut parts, mut rest) = (Vec::new(), text);
    while let Some(first) = rest.chars().next() {
        let is_alike =
            if first.is_ascii_digit() { char::is_ascii_digit } else { char::is_ascii_alphabetic };
        let (run, after) = rest.split_at(rest.find(|c| !is_alike(&c)).unwrap_or(rest.len()));
        rest = after.trim_start_matches(['-', '/', '.', ',', ' ']);
        match (run.len(), first.is_ascii_digit()) {
            (1 | 2, true) => parts.push(Part::Small(run.parse().ok()?)),
            (4, true) => parts.push(Part::Year(run.parse().ok()?)),
            (0, _) | (_, true) => return None,
            _ if run.parse::<Weekday>().is_ok() || ["st", "nd", "rd", "th"].contains(&run) => {}
            _ => parts.push(month(run).map_or(Part::Word(run), Part::Month)),
        }
    }
    Some(parts)
}

fn month(name: &str) -> Option<u32> {
    let name = if name.eq_ignore_ascii_case("sept") { "sep" } else { name };
    name.parse::<Month>().ok().map(|month| month.number_from_month())
}

/// A time such as 10:00, 10:00:30.5+01:00 or 3:15 PM, and its offset.
fn time_of_day(text: &str) -> Option<(NaiveTime, Option<TimeDelta>)> {
    const FORMATS: [&str; 4] = ["%H:%M:%S%.f", "%H:%M", "%I:%M:%S%.f %p", "%I:%M %p"];
    let in_utc = ["Z", "UTC", "GMT"].iter().find_map(|zone| text.strip_suffix(zone));
    let text = in_utc.unwrap_or(text);
    let (clock, zone) = text.split_at(text.find(['+', '-']).unwrap_or(text.len()));
    let time =
        FORMATS.iter().find_map(|form| NaiveTime::parse_from_str(clock.trim(), form).ok())?;
    if zone.is_empty() {
        return Some((time, in_utc.map(|_| TimeDelta::zero())));
    }
    let digits = zone[1..].replace(':', "");
    let (hours, minutes) = digits.split_at_checked(2)?;
    let minutes: u8 = if minutes.is_empty() { 0 } else { minutes.parse().ok()? };
    let ahead = TimeDelta::hours(hours.parse().ok()?) + TimeDelta::minutes(minutes.into());
    Some((time, Some(if zone.starts_with('-') { -ahead } else { ahead })))
}
