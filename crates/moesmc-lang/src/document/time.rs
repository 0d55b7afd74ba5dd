//! The `[time]` section.

use super::values::{Entry, Text, Value, expression, flatten, string};
use crate::arrays::Arrays;
use crate::problem::{Problem, Result, fail, suggest};
use toml::de::DeValue;

const KEYS: [&str; 6] = ["column", "start", "step", "reset", "reset_every", "unit"];
const UNITS: [&str; 7] = ["seconds", "minutes", "hours", "days", "weeks", "months", "years"];

/// How a model moves through time.
#[derive(Clone, Debug)]
pub struct Time {
    /// The data column of the rows' times.
    pub column: String,
    pub(crate) column_offset: usize,
    /// What dates are counted in, such as `days`.
    pub unit: &'static str,
    /// The start, if it is a date. It is then time 0.
    pub start_date: Option<String>,
    /// The start, if it is a number.
    pub(crate) start: Option<Text>,
    pub(crate) step: Option<Text>,
    /// The states that are set to 0 at the start of each gap.
    pub reset: Vec<usize>,
    /// The period of those resets, if they do not follow the rows.
    pub(crate) reset_every: Option<Text>,
}

/// The text of a date, with or without quotes. As arithmetic, 2024-01-31 would be a silent 1992.
fn date<'a>(source: &'a str, value: &'a Value) -> Option<&'a str> {
    let text = match value.get_ref() {
        DeValue::Datetime(_) => return Some(&source[value.span()]),
        _ => string(value)?.trim(),
    };
    let after_number = text.trim_start_matches(|c: char| c.is_ascii_digit());
    let digits = text.len() - after_number.len();
    let has_year_first = digits == 4 && after_number.starts_with('-');
    let has_three_parts = ['/', '-'].iter().any(|&mark| text.matches(mark).count() == 2);
    (has_year_first || (digits > 0 && has_three_parts && !text.contains(' '))).then_some(text)
}

fn unit(entry: &Entry) -> Result<&'static str> {
    let text = string(entry.value).unwrap_or_default();
    let known =
        UNITS.into_iter().find(|unit| *unit == text || unit.strip_suffix('s') == Some(text));
    known.ok_or_else(|| Problem {
        offset: entry.value_offset(),
        message: format!("'{text}' is not a unit of time; {}", suggest(text, UNITS)),
    })
}

fn reset(entry: &Entry, states: &[String], arrays: &Arrays) -> Result<Vec<usize>> {
    if entry.value.get_ref().as_array().is_some_and(|list| list.is_empty()) {
        return Ok(Vec::new());
    }
    let mut is_reset = vec![false; states.len()];
    for (_, value) in flatten(entry.value)? {
        let name = string(value).unwrap_or_default();
        let is_named = |&d: &usize| states[d] == name || arrays.stem(&states[d]) == name;
        let named: Vec<usize> = (0..states.len()).filter(is_named).collect();
        if named.is_empty() {
            let choices = suggest(name, states.iter().map(String::as_str));
            return fail(
                value.span().start,
                format!("reset takes the names of states, in quotes; {choices}"),
            );
        }
        named.into_iter().for_each(|d| is_reset[d] = true);
    }
    Ok((0..states.len()).filter(|&d| is_reset[d]).collect())
}

impl Time {
    pub(super) fn read(
        source: &str,
        section: &Entry,
        states: &[String],
        arrays: &Arrays,
    ) -> Result<Self> {
        let entries = section.section()?;
        if let Some(Entry { key, offset, .. }) = entries.iter().find(|it| !KEYS.contains(&it.key)) {
            return fail(*offset, format!("[time] has no setting '{key}'; {}", suggest(key, KEYS)));
        }
        let find = |key: &str| entries.iter().find(|entry| entry.key == key);
        let text = |entry: &Entry| expression(source, entry.value);
        let column_offset = find("column").map_or(section.offset, Entry::value_offset);
        let Some(column) = find("column").and_then(|entry| string(entry.value)) else {
            return fail(
                column_offset,
                "[time] must name the data's column of times, like column = \"day\"",
            );
        };
        if let (Some(period), None) = (find("reset_every"), find("reset").and(find("step"))) {
            return fail(period.offset, "reset_every needs the states to reset, and a step");
        }
        let start_date = find("start").and_then(|entry| date(source, entry.value));
        Ok(Self {
            column: column.to_owned(),
            column_offset,
            unit: find("unit").map_or(Ok("days"), unit)?,
            start_date: start_date.map(str::to_owned),
            start: find("start").filter(|_| start_date.is_none()).map(text).transpose()?,
            step: find("step").map(text).transpose()?,
            reset: find("reset").map_or(Ok(Vec::new()), |entry| reset(entry, states, arrays))?,
            reset_every: find("reset_every").map(text).transpose()?,
        })
    }

    /// Its settings on one line.
    pub(super) fn summary(&self) -> String {
        let [start, step] =
            [&self.start, &self.step].map(|it| it.as_ref().map_or("", |it| &it.text));
        let date = self.start_date.as_deref().unwrap_or_default();
        let reset: Vec<String> = self.reset.iter().map(usize::to_string).collect();
        let period = self.reset_every.as_ref().map_or(String::new(), |it| format!(";{}", it.text));
        [&self.column, self.unit, date, start, step, &reset.join(",")].join(";") + &period
    }
}
