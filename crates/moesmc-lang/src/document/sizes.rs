//! Reading the `[sizes]` section, and noting the arrays that a file's lines make.

use super::values::{Entry, number, string};
use crate::arrays::{Arrays, element_name};
use crate::limits::{MAX_ARRAY_NAME, MAX_RANK, MAX_VALUES};
use crate::problem::{Result, fail};

impl Arrays {
    /// From the `[sizes]` section.
    pub(super) fn new(entries: &[Entry]) -> Result<Self> {
        let mut arrays = Self::default();
        for entry in entries {
            let is_size =
                |size: &f64| size.fract() == 0.0 && (1.0..=MAX_VALUES as f64).contains(size);
            let given = number(entry.value).filter(is_size).map(|size| size as usize);
            let borrowed = || arrays.sizes.get(string(entry.value)?).copied();
            let Some(size) = given.or_else(borrowed) else {
                return fail(
                    entry.value_offset(),
                    format!(
                        "a size must be a whole number from 1 to {MAX_VALUES}, or an earlier \
                         index in quotes"
                    ),
                );
            };
            arrays.sizes.insert(entry.key.to_owned(), size);
        }
        Ok(arrays)
    }

    /// Notes an element, and returns its name.
    pub(super) fn add(&mut self, array: &str, at: &[usize], offset: usize) -> Result<String> {
        let name = element_name(array, at);
        if at.is_empty() {
            return Ok(name);
        }
        if at.len() > MAX_RANK || array.len() > MAX_ARRAY_NAME {
            return fail(
                offset,
                format!(
                    "an array has at most {MAX_RANK} indices, and a name of {MAX_ARRAY_NAME} \
                     letters"
                ),
            );
        }
        let extents = self.extents.entry(array.to_owned()).or_insert_with(|| at.to_vec());
        if extents.len() != at.len() {
            let rank = extents.len();
            return fail(
                offset,
                format!("'{array}' has {rank} indices on another line; give it the same here"),
            );
        }
        extents.iter_mut().zip(at).for_each(|(extent, &k)| *extent = k.max(*extent));
        if extents.iter().map(|&extent| extent as f64).product::<f64>() > MAX_VALUES as f64 {
            return fail(
                offset,
                format!("'{array}' has more than {MAX_VALUES} elements; write the model in Rust"),
            );
        }
        self.elements.insert(name.clone(), (array.to_owned(), at.to_vec()));
        Ok(name)
    }
}
