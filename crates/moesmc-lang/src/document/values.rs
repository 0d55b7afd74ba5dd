//! TOML values as the sections need them.

use crate::limits::{MAX_LINES, MAX_RANK};
use crate::problem::{Result, fail};
use toml::Spanned;
use toml::de::{DeTable, DeValue};

pub(super) type Value<'a> = Spanned<DeValue<'a>>;

/// `key = value`, with the key's offset.
pub(super) struct Entry<'a> {
    pub key: &'a str,
    pub offset: usize,
    pub value: &'a Value<'a>,
}

/// An expression, and where it starts in the file.
#[derive(Clone, Debug)]
pub(crate) struct Text {
    pub text: String,
    pub offset: usize,
}

/// A table's entries in the file's order.
pub(super) fn in_order<'a>(table: &'a DeTable<'a>) -> Vec<Entry<'a>> {
    let entry = |(key, value): (&'a Spanned<std::borrow::Cow<str>>, _)| Entry {
        key: key.get_ref(),
        offset: key.span().start,
        value,
    };
    let mut entries: Vec<Entry> = table.iter().map(entry).collect();
    entries.sort_by_key(|entry| entry.offset);
    entries
}

impl<'a> Entry<'a> {
    pub fn value_offset(&self) -> usize {
        self.value.span().start
    }

    /// Its own entries, if it is a section.
    pub fn section(&self) -> Result<Vec<Entry<'a>>> {
        let (name, offset) = (self.key, self.value_offset());
        match self.value.get_ref() {
            DeValue::Table(table) if table.len() <= MAX_LINES => Ok(in_order(table)),
            DeValue::Table(_) => {
                fail(offset, format!("[{name}] has more than {MAX_LINES} lines; use arrays"))
            }
            _ => fail(
                offset,
                format!("{name} must be a section; write [{name}] on a line of its own"),
            ),
        }
    }
}

pub(super) fn number(value: &Value) -> Option<f64> {
    match value.get_ref() {
        DeValue::Integer(integer) => {
            i128::from_str_radix(integer.as_str(), integer.radix()).ok().map(|whole| whole as f64)
        }
        DeValue::Float(float) => {
            float.as_str().parse().ok().filter(|value: &f64| value.is_finite())
        }
        _ => None,
    }
}

pub(super) fn string<'a>(value: &'a Value) -> Option<&'a str> {
    value.get_ref().as_str()
}

/// The expression in `value`. A number stands for the expression that spells it.
pub(super) fn expression(source: &str, value: &Value) -> Result<Text> {
    let start = value.span().start;
    match (number(value), string(value)) {
        (Some(number), _) => Ok(Text { text: format!("{number:e}"), offset: start }),
        (_, Some(text)) => {
            let quotes = source[value.span()].find(text).unwrap_or(1);
            Ok(Text { text: text.to_owned(), offset: start + quotes })
        }
        _ => fail(
            start,
            "expected an expression in quotes, like \"normal(0, 1)\"; quote a name that has a dot \
             in it",
        ),
    }
}

/// The values in nested lists, each with its subscripts from 1. Anything else is one value with no
/// subscripts.
pub(super) fn flatten<'a>(value: &'a Value<'a>) -> Result<Vec<(Vec<usize>, &'a Value<'a>)>> {
    let len = |value: &Value| value.get_ref().as_array().map(|list| list.len());
    let mut level = vec![(Vec::new(), value)];
    loop {
        let (rank, width) = (level[0].0.len(), len(level[0].1));
        let is_odd = |entry: &&(_, &Value)| len(entry.1) != width || width == Some(0);
        if let Some((_, odd)) = level.iter().find(is_odd) {
            return fail(
                odd.span().start,
                "give every row of an array the same number of values, and at least one",
            );
        }
        if width.is_none() {
            return Ok(level);
        }
        if rank == MAX_RANK {
            return fail(value.span().start, format!("an array has at most {MAX_RANK} indices"));
        }
        let mut deeper = Vec::new();
        for (at, list) in level {
            let items = list.get_ref().as_array().into_iter().flat_map(|list| list.iter());
            deeper.extend((1..).zip(items).map(|(k, item)| ([&at[..], &[k]].concat(), item)));
        }
        level = deeper;
    }
}
