//! Indices, subscripts and sums.

use super::{Reading, Scope, formula};
use crate::arrays::{element_name, subscripts};
use crate::graph::{Graph, Id};
use crate::lexer::Token;
use crate::limits::{MAX_RANK, MAX_VALUES};
use crate::operation::Operation::{Add, Equal, If};
use crate::problem::{Result, fail, suggest};

/// Every element of the array `name`, the last subscript changing fastest.
pub fn elements(
    graph: &mut Graph,
    scope: &mut dyn Scope,
    name: &str,
    offset: usize,
) -> Result<Vec<Id>> {
    let names = scope.arrays().map_or(Vec::new(), |arrays| arrays.spread(name));
    graph.terms += names.len();
    names.iter().map(|name| scope.value(graph, name, offset)).collect()
}

impl<'a> Reading<'a, '_> {
    pub(super) fn extents(&self, array: &str) -> Option<&[usize]> {
        self.scope.arrays()?.extents.get(array).map(Vec::as_slice)
    }

    fn size_of(&self, index: &str) -> Option<usize> {
        self.scope.arrays()?.sizes.get(index).copied()
    }

    /// A name without brackets.
    pub(super) fn name(&mut self, name: &str, offset: usize) -> Result<Id> {
        if let Some(&(_, value)) = self.bound.iter().rfind(|bound| bound.0 == name) {
            return Ok(self.graph.constant(value as f64));
        }
        if self.size_of(name).is_some() {
            return fail(
                offset,
                format!(
                    "the index '{name}' has no value here; put it in the line's name, as in \
                     \"x[{name}]\", or add over it with sum({name}, ...)"
                ),
            );
        }
        if self.extents(name).is_some() {
            return fail(offset, format!("'{name}' is an array; pick an element, as in {name}[1]"));
        }
        self.scope.value(self.graph, name, offset)
    }

    /// The name of an index, and its size.
    fn index(&mut self, usage: &str) -> Result<(&'a str, usize)> {
        let (token, offset) = self.peek();
        let name = if let Token::Name(name) = token { name } else { "" };
        let Some(size) = self.size_of(name) else {
            let known = self.scope.arrays().into_iter().flat_map(|arrays| arrays.sizes.keys());
            let choices = suggest(name, known.map(String::as_str));
            return fail(offset, format!("expected an index of [sizes], as in {usage}; {choices}"));
        };
        self.next += 1;
        Ok((name, size))
    }

    pub(super) fn size(&mut self) -> Result<Id> {
        let (_, size) = self.index("size(i)")?;
        self.close(")").map(|()| self.graph.constant(size as f64))
    }

    /// Reads the term again for each value of the index.
    pub(super) fn sum(&mut self) -> Result<Id> {
        const USAGE: &str = "sum(i, x[i])";
        let (offset, (index, size)) = (self.peek().1, self.index(USAGE)?);
        if self.bound.iter().any(|bound| bound.0 == index) {
            return fail(
                offset,
                format!(
                    "'{index}' already has a value here; add over another index, such as j = \
                     \"{index}\" in [sizes]"
                ),
            );
        }
        if !self.take(",") {
            return fail(self.peek().1, format!("expected ',' and what to add, as in {USAGE}"));
        }
        let (start, mut total) = (self.next, self.graph.constant(0.0));
        for value in 1..=size {
            self.next = start;
            self.bound.push((index, value));
            let term = self.expression(0)?;
            self.bound.pop();
            total = self.graph.apply(Add, &[total, term]);
        }
        self.close(")").map(|()| total)
    }

    /// The element whose array's name and '[' have been read. An array that the file does not
    /// define is a row of data columns.
    pub(super) fn element(&mut self, array: &str, offset: usize) -> Result<Id> {
        let extents = self.extents(array).map(<[usize]>::to_vec);
        let extent = |d: usize| extents.as_ref().and_then(|extents| extents.get(d).copied());
        let at =
            self.list("]", |reading, before| reading.subscript(array, extent(before.len())))?;
        let rank = extents.as_ref().map_or(at.len().clamp(1, MAX_RANK), Vec::len);
        if at.len() != rank {
            return fail(offset, format!("'{array}' takes {rank} subscripts, not {}", at.len()));
        }
        let is_fixed = at.iter().all(|&id| self.graph.value(id).is_some());
        if extents.is_none() && !is_fixed {
            return fail(
                offset,
                format!(
                    "'{array}' is not an array of this file, so its subscripts must be fixed; \
                     give each index its size in [sizes], like i = 3"
                ),
            );
        }

        let mut ranges = Vec::new();
        for (d, &id) in at.iter().enumerate() {
            let last = extent(d).unwrap_or(MAX_VALUES);
            match self.graph.fixed_value(id) {
                None => ranges.push(1..=last),
                Some(k) if k.fract() == 0.0 && (1.0..=last as f64).contains(&k) => {
                    ranges.push(k as usize..=k as usize)
                }
                Some(_) if self.is_dead => return Ok(self.graph.constant(f64::NAN)),
                Some(k) => return fail(offset, out_of_range(array, k, last)),
            }
        }
        self.select(array, &at, &ranges, offset)
    }

    /// The element at the subscripts `at`, which lie in `ranges`; NaN where they do not.
    fn select(
        &mut self,
        array: &str,
        at: &[Id],
        ranges: &[std::ops::RangeInclusive<usize>],
        offset: usize,
    ) -> Result<Id> {
        let counts: Vec<usize> =
            ranges.iter().map(|range| range.end() - range.start() + 1).collect();
        let mut chosen = self.graph.constant(f64::NAN);
        for place in subscripts(&counts) {
            let place: Vec<usize> =
                place.iter().zip(ranges).map(|(k, range)| range.start() + k - 1).collect();
            let mut value = self.scope.value(self.graph, &element_name(array, &place), offset)?;
            for (&subscript, &k) in at.iter().zip(&place) {
                let k = self.graph.constant(k as f64);
                let matches = self.graph.apply(Equal, &[subscript, k]);
                value = self.graph.apply(If, &[matches, value, chosen]);
            }
            self.graph.terms += at.len();
            chosen = value;
        }
        Ok(chosen)
    }

    fn subscript(&mut self, array: &str, extent: Option<usize>) -> Result<Id> {
        let ((Token::Name("wrap"), offset), Token::Symbol("(")) = (self.peek(), self.ahead(1).0)
        else {
            return self.expression(0);
        };
        let Some(extent) = extent else {
            return fail(
                offset,
                format!("'{array}' has no known end to wrap at; write mod(i - 1, size(i)) + 1"),
            );
        };
        self.next += 2;
        let names = [("k", self.expression(0)?), ("last", self.graph.constant(extent as f64))];
        self.close(")")?;
        formula(self.graph, "mod(k - 1, last) + 1", &names)
    }
}

fn out_of_range(array: &str, subscript: f64, last: usize) -> String {
    format!(
        "'{array}' has no element {subscript}, only 1 to {last}; on a ring write {array}[wrap(i + \
         1)], and otherwise give the end a line of its own"
    )
}
