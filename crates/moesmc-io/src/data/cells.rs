//! Splitting a line into cells, and reading a cell as a number.

use super::dates;
use crate::format::DateOrder as Order;
use crate::format::{Decimal, Delimiter};

const MISSING: [&str; 9] = ["", "na", "n/a", "#n/a", "<na>", "nan", "null", "none", "."];

pub fn is_padding(c: char) -> bool {
    c.is_whitespace() || matches!(c, '\u{200b}' | '\u{200e}' | '\u{200f}' | '\u{feff}')
}

/// The cells of a line, without their quotes and padding.
pub fn split(line: &str, delimiter: Delimiter) -> Vec<String> {
    let separates = |c: char| match delimiter {
        Delimiter::Tab => c == '\t',
        Delimiter::Semicolon => c == ';',
        Delimiter::Bar => c == '|',
        Delimiter::Comma => c == ',',
        Delimiter::Space => c == ' ' || c == '\t',
        Delimiter::None => false,
    };
    let tidy = |cell: &str| cell.trim_matches(is_padding).to_owned();
    if delimiter != Delimiter::Space && !line.contains('"') {
        return line.split(separates).map(tidy).collect();
    }
    let line = if delimiter == Delimiter::Space { line.trim() } else { line };
    let (mut cells, mut cell, mut quoted, mut in_gap) = (Vec::new(), String::new(), false, false);
    let mut chars = line.chars().peekable();
    while let Some(c) = chars.next() {
        let ends_cell = !quoted && separates(c);
        match c {
            _ if ends_cell && in_gap && delimiter == Delimiter::Space => {}
            _ if ends_cell => cells.push(std::mem::take(&mut cell)),
            '"' if quoted && chars.next_if_eq(&'"').is_some() => cell.push('"'),
            '"' if quoted || cell.trim().is_empty() => quoted = !quoted,
            _ => cell.push(c),
        }
        in_gap = ends_cell;
    }
    cells.push(cell);
    cells.iter().map(|cell| tidy(cell)).collect()
}

/// The finite number that `cell` spells with this decimal mark, allowing groups of thousands.
pub fn number(cell: &str, decimal: Decimal) -> Option<f64> {
    let (mark, other) = if decimal == Decimal::Point { ('.', ',') } else { (',', '.') };
    let is_plain = cell.bytes().all(|byte| byte.is_ascii_digit() || byte == b'-' || byte == b'.');
    if is_plain && decimal == Decimal::Point {
        return cell.parse().ok().filter(|value: &f64| value.is_finite());
    }
    let cell = cell.replace('\u{2212}', "-");
    let (whole, rest) = cell.split_at(cell.find([mark, 'e', 'E']).unwrap_or(cell.len()));
    let groups: Vec<&str> = whole.split([other, ' ', '\u{a0}', '\u{202f}', '\'', '’']).collect();
    let first = groups[0].trim_start_matches(['+', '-']);
    let grouped = groups.len() == 1
        || ((1..=3).contains(&first.len())
            && !first.starts_with('0')
            && groups[1..].iter().all(|group| group.len() == 3));
    let value: f64 = (groups.concat() + &rest.replace(mark, ".")).parse().ok()?;
    (grouped && !rest.contains(other) && value.is_finite()).then_some(value)
}

/// The number that `cell` spells with either mark.
pub fn any_number(cell: &str) -> Option<f64> {
    number(cell, Decimal::Point).or_else(|| number(cell, Decimal::Comma))
}

/// The decimal mark that `cell` proves, by being a number with that one alone.
pub fn proves(cell: &str) -> Option<Decimal> {
    match (number(cell, Decimal::Point), number(cell, Decimal::Comma)) {
        (Some(_), None) => Some(Decimal::Point),
        (None, Some(_)) => Some(Decimal::Comma),
        _ => None,
    }
}

/// What a cell looks like.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Missing,
    Number,
    /// A date, a time or a period, such as 2012-01-31 or 1959Q2.
    Date,
    Text,
}

pub fn is_missing(cell: &str, others: &[String]) -> bool {
    MISSING.iter().any(|token| cell.eq_ignore_ascii_case(token))
        || others.iter().any(|token| token == cell)
}

pub fn kind(cell: &str, missing: &[String]) -> Kind {
    if is_missing(cell, missing) {
        Kind::Missing
    } else if any_number(cell).is_some() {
        Kind::Number
    } else if is_date(cell) || looks_like_time(cell) || dates::duration(cell).is_some() {
        Kind::Date
    } else {
        Kind::Text
    }
}

/// Whether `cell` is a date that can be placed in time.
pub fn is_date(cell: &str) -> bool {
    [Order::DayFirst, Order::MonthFirst].iter().any(|&order| dates::parse(cell, order).is_some())
}

/// Whether `cell` has only the characters of a time, as 10:00 and 2011/12 have.
fn looks_like_time(cell: &str) -> bool {
    cell.starts_with(|c: char| c.is_ascii_digit())
        && cell.chars().all(|c| c.is_ascii_digit() || "-/:.+ TZQMW".contains(c))
        && (!cell.contains(' ') || cell.contains(':'))
}

/// A name without the differences that retyping it makes: letter case, and what parts its words.
pub fn loosely(name: &str) -> String {
    let words = name.split(|c: char| c.is_whitespace() || "_-.".contains(c));
    words.filter(|word| !word.is_empty()).collect::<Vec<_>>().join("_").to_lowercase()
}
