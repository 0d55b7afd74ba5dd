//! Parameters by name.

use crate::error::{Error, Result};
use crate::message::error::{JobResult, fail};

/// A value for each of a problem's parameters. An array's element `x[2]` is named `x_2`.
#[derive(Clone, Debug, PartialEq)]
pub struct Parameters {
    /// The name of the models that they belong to.
    owner: String,
    values: Vec<(String, f64)>,
}

impl Parameters {
    pub(crate) fn new(owner: &str, values: Vec<(String, f64)>) -> Self {
        Self { owner: owner.to_owned(), values }
    }

    /// The value of the parameter `name`.
    pub fn get(&self, name: &str) -> Result<f64> {
        let found = self.iter().find(|parameter| parameter.0 == name);
        let unknown = || Error::invalid(format!("'{name}'"), self.is_not_one(name));
        found.map(|parameter| parameter.1).ok_or_else(unknown)
    }

    /// Each name and value, in the model's order.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = (&str, f64)> {
        self.values.iter().map(|(name, value)| (name.as_str(), *value))
    }

    fn is_not_one(&self, name: &str) -> String {
        let choices = moesmc_lang::suggest(name, self.iter().map(|parameter| parameter.0));
        format!("is not a parameter of {}; {choices}", self.owner)
    }

    pub(crate) fn owner(&self) -> &str {
        &self.owner
    }

    pub(crate) fn name(&self, position: usize) -> &str {
        &self.values[position].0
    }

    pub(crate) fn value(&self, position: usize) -> f64 {
        self.values[position].1
    }

    /// The same, with `values` at these `positions`.
    pub(crate) fn with(&self, positions: &[usize], values: &[f64]) -> Self {
        let mut changed = self.clone();
        for (&position, &value) in positions.iter().zip(values) {
            changed.values[position].1 = value;
        }
        changed
    }

    /// Where the parameter of just this `name` is.
    pub(crate) fn position(&self, name: &str) -> JobResult<usize> {
        let position = self.iter().position(|parameter| parameter.0 == name);
        position.map_or_else(|| fail!("'{}' {}", name, self.is_not_one(name)), Ok)
    }

    /// Where each of these is.
    pub(crate) fn of_names<'a>(
        &self,
        names: impl Iterator<Item = &'a str>,
    ) -> JobResult<Vec<usize>> {
        names.map(|name| self.position(name)).collect()
    }

    /// The parameters that `name` stands for: one, such as `rate[2]`, or all of an array.
    pub(crate) fn positions(&self, name: &str) -> JobResult<Vec<usize>> {
        let words: Vec<&str> =
            name.split(['[', ',', ']']).map(str::trim).filter(|word| !word.is_empty()).collect();
        let element = words.join("_");
        let is_within = |own: &str| {
            let subscripts = own.strip_prefix(&element).and_then(|rest| rest.strip_prefix('_'));
            subscripts.is_some_and(|rest| rest.split('_').all(|k| k.parse::<usize>().is_ok()))
        };
        let within: Vec<usize> =
            (0..self.values.len()).filter(|&k| is_within(self.name(k))).collect();
        match self.position(name).or_else(|error| self.position(&element).map_err(|_| error)) {
            Err(_) if !within.is_empty() => Ok(within),
            found => found.map(|position| vec![position]),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_stands_for_an_element_a_row_or_an_array() {
        let names = ["b_1_1", "b_1_2", "b_2_1", "b_max", "c"];
        let parameters = Parameters::new("m", names.map(|name| (name.into(), 0.0)).to_vec());
        let positions = |name| parameters.positions(name).unwrap();
        assert_eq!(positions("b"), [0, 1, 2]);
        assert_eq!(positions("b[1]"), [0, 1]);
        assert_eq!(positions("b[2, 1]"), [2]);
        assert_eq!(positions("b_max"), [3]);
        let unknown = parameters.positions("b_mx").unwrap_err().to_string();
        assert!(unknown.contains("not a parameter of m") && unknown.contains("b_max"), "{unknown}");
    }
}
