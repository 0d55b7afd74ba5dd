//! Indices, and the names and shapes of arrays. An element is a value like any other, and `x[2]` is
//! named `x_2`.

use std::collections::{BTreeMap, HashMap};

/// What a file says of its arrays.
#[derive(Clone, Debug, Default)]
pub(crate) struct Arrays {
    /// Each index runs from 1 to its size.
    pub sizes: BTreeMap<String, usize>,
    /// The size of each dimension of each array.
    pub extents: HashMap<String, Vec<usize>>,
    /// The array and the subscripts of each element.
    pub elements: HashMap<String, (String, Vec<usize>)>,
}

/// The name of an array's element.
pub(crate) fn element_name(array: &str, at: &[usize]) -> String {
    at.iter().fold(array.to_owned(), |name, k| format!("{name}_{k}"))
}

/// Every choice of subscripts up to `extents`, the last changing fastest.
pub(crate) fn subscripts(extents: &[usize]) -> impl Iterator<Item = Vec<usize>> + use<> {
    let (extents, first) = (extents.to_vec(), vec![1; extents.len()]);
    std::iter::successors(Some(first), move |at| {
        let turning = (0..at.len()).rfind(|&d| at[d] < extents[d])?;
        let mut next = at.clone();
        next[turning] += 1;
        next[turning + 1..].fill(1);
        Some(next)
    })
}

impl Arrays {
    /// The array that `name` is an element of, or else `name` itself.
    pub fn stem<'a>(&'a self, name: &'a str) -> &'a str {
        self.elements.get(name).map_or(name, |(array, _)| array)
    }

    /// The elements of the array `name`, or else `name` itself.
    pub fn spread(&self, name: &str) -> Vec<String> {
        let extents = self.extents.get(name).map_or(&[][..], Vec::as_slice);
        subscripts(extents).map(|at| element_name(name, &at)).collect()
    }
}
