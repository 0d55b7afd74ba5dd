//! The lines of a section, each with the values that it defines.

use super::values::{Entry, Text, expression, flatten, in_order};
use crate::arrays::{Arrays, subscripts};
use crate::lexer::whole_call;
use crate::limits::MAX_VALUES;
use crate::parser::joint::JOINT_DRAWS;
use crate::problem::{Result, fail, suggest};
use std::collections::HashMap;

/// `key = "expression"`.
#[derive(Clone, Debug)]
pub(crate) struct Line {
    pub key: String,
    pub offset: usize,
    pub expression: Text,
    /// The function that the whole expression is one call of, if it is.
    pub call: Option<String>,
    /// The indices that the line runs over.
    pub indices: Vec<String>,
    pub cases: Vec<Case>,
}

/// A line at one value of each of its indices.
#[derive(Clone, Debug)]
pub(crate) struct Case {
    pub at: Vec<usize>,
    /// One, except for a joint draw.
    pub names: Vec<String>,
}

impl Line {
    /// The names of all its values.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.cases.iter().flat_map(|case| &case.names).map(String::as_str)
    }

    pub fn calls(&self, name: &str) -> bool {
        self.call.as_deref() == Some(name)
    }

    pub fn is_joint(&self) -> bool {
        JOINT_DRAWS.iter().any(|name| self.calls(name))
    }

    /// The value of each index in one of its cases.
    pub fn bound(&self, case: &Case) -> Vec<(&str, usize)> {
        self.indices.iter().map(String::as_str).zip(case.at.iter().copied()).collect()
    }
}

/// The `cases` of a line that shares out a whole, by draw. A case with several names is a draw.
/// Otherwise the elements that differ only in their last subscript are.
pub(crate) fn groups(cases: &[Case]) -> impl Iterator<Item = &[Case]> {
    fn row(case: &Case) -> Option<&str> {
        Some(case.names[0].rsplit_once('_').filter(|_| case.names.len() == 1)?.0)
    }
    cases.chunk_by(|a, b| row(a).is_some() && row(a) == row(b))
}

/// What stands between the brackets of a key.
#[derive(Clone, Copy)]
enum Subscript {
    Fixed(usize),
    /// The line's index of this number.
    Index(usize),
}

/// Reads one section.
pub(super) struct Reader<'a> {
    source: &'a str,
    section: &'a str,
    arrays: &'a mut Arrays,
    values: usize,
}

/// The parts of `key` between the commas that are outside brackets.
pub fn split_names(key: &str) -> Vec<&str> {
    let mut is_inside = false;
    let ends_name = |c: char| {
        is_inside = c == '[' || (is_inside && c != ']');
        c == ',' && !is_inside
    };
    key.split(ends_name).map(str::trim).collect()
}

impl<'a> Reader<'a> {
    pub fn new(source: &'a str, section: &'a str, arrays: &'a mut Arrays) -> Self {
        Self { source, section, arrays, values: 0 }
    }

    /// The section's lines in the file's order. Each value in a list is a line of its own.
    pub fn lines(mut self, entries: &[Entry]) -> Result<Vec<Line>> {
        let mut lines = Vec::new();
        for entry in entries {
            for (place, value) in flatten(entry.value)? {
                // A table gives each unit of a panel a value. The first stands for them here.
                let by_unit = value.get_ref().as_table().filter(|_| self.section == "parameters");
                let value =
                    by_unit.and_then(|it| Some(in_order(it).first()?.value)).unwrap_or(value);
                let key = (entry.key, entry.offset);
                lines.push(self.line(key, &place, expression(self.source, value)?)?);
            }
        }
        give_way(&mut lines)?;
        Ok(lines)
    }

    /// The line of the value at `place` in the lists of a `key`.
    pub fn line(
        &mut self,
        (key, offset): (&str, usize),
        place: &[usize],
        expression: Text,
    ) -> Result<Line> {
        let call = whole_call(&expression.text).map(str::to_owned);
        if !place.is_empty() && key.contains('[') {
            return fail(
                offset,
                "a list gives every element; write the array's name without brackets",
            );
        }
        let is_joint = call.as_deref().is_some_and(|call| JOINT_DRAWS.contains(&call));
        let (mut indices, mut targets) = (Vec::new(), Vec::new());
        for name in if is_joint { split_names(key) } else { vec![key] } {
            let (array, mut own) = self.target(name, offset, &mut indices)?;
            own.extend(place.iter().copied().map(Subscript::Fixed));
            targets.push((array, own));
        }

        let sizes: Vec<usize> = indices.iter().map(|index| self.arrays.sizes[index]).collect();
        let mut cases = Vec::new();
        for at in subscripts(&sizes) {
            let names = targets.iter().map(|(array, own)| self.element(array, own, &at, offset));
            cases.push(Case { names: names.collect::<Result<_>>()?, at });
        }
        Ok(Line { key: key.to_owned(), offset, expression, call, indices, cases })
    }

    /// Splits `x[i, 2]` into its array and its subscripts, and adds to the line's `indices`.
    ///
    /// In a file without sizes, brackets are letters of a name like any others.
    fn target<'k>(
        &self,
        name: &'k str,
        offset: usize,
        indices: &mut Vec<String>,
    ) -> Result<(&'k str, Vec<Subscript>)> {
        let sizes = &self.arrays.sizes;
        let parts = name.strip_suffix(']').and_then(|name| name.split_once('['));
        let Some((array, inside)) = parts.filter(|_| !sizes.is_empty()) else {
            return Ok((name, Vec::new()));
        };
        let subscript = |text: &str| match text.parse() {
            Ok(k @ 1..) => Ok(Subscript::Fixed(k)),
            _ if sizes.contains_key(text) => {
                let known = indices.iter().position(|index| index == text);
                indices.extend(known.is_none().then(|| text.to_owned()));
                Ok(Subscript::Index(known.unwrap_or(indices.len() - 1)))
            }
            _ => {
                let choices = suggest(text, sizes.keys().map(String::as_str));
                fail(
                    offset,
                    format!("'{text}' is not a number from 1 or an index of [sizes]; {choices}"),
                )
            }
        };
        Ok((array.trim(), inside.split(',').map(str::trim).map(subscript).collect::<Result<_>>()?))
    }

    fn element(
        &mut self,
        array: &str,
        own: &[Subscript],
        at: &[usize],
        offset: usize,
    ) -> Result<String> {
        self.values += 1;
        if self.values > MAX_VALUES {
            let section = self.section;
            return fail(
                offset,
                format!("[{section}] has more than {MAX_VALUES} values; write the model in Rust"),
            );
        }
        let value = |subscript: &Subscript| match *subscript {
            Subscript::Fixed(k) => k,
            Subscript::Index(index) => at[index],
        };
        self.arrays.add(array, &own.iter().map(value).collect::<Vec<_>>(), offset)
    }
}

/// Leaves each element to the line that names it with the fewest indices.
fn give_way(lines: &mut [Line]) -> Result<()> {
    let mut order: Vec<&mut Line> = lines.iter_mut().collect();
    order.sort_by_key(|line| line.indices.len());
    let mut owners: HashMap<String, usize> = HashMap::new();
    for line in order {
        let rank = line.indices.len();
        line.cases.retain(|case| match &case.names[..] {
            [name] => owners.get(name).is_none_or(|&owner| owner == rank),
            _ => true,
        });
        if let Some(name) = line.names().find(|&name| owners.insert(name.into(), rank).is_some()) {
            return fail(
                line.offset,
                format!("'{name}' is given twice in this section; remove one"),
            );
        }
    }
    Ok(())
}
