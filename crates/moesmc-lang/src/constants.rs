//! A model's constants, and how they follow from its parameters.
//!
//! A program's constants are its inputs, and are worked out from the parameters once for a model.
//! The compiler sees of one only which others it equals, whether it is one of a few telling values,
//! and whether it is finite. While those stay the same, other parameters need no other code.

use crate::operation::{ARITY, Operation};
use std::collections::HashMap;

/// The values that the compiler may compare a constant with. Code that reads any more of one must
/// [fix](Constants::literal) it.
const TELLING: [f64; 7] = [0.0, -0.0, 0.5, 1.0, 2.0, 3.0, 4.0];

/// A constant's place among them all. Equal ones share it.
pub type Number = u32;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Origin {
    Parameter(usize),
    Folded(Operation, [Number; ARITY]),
}

#[derive(Clone, Debug, Default)]
pub struct Constants {
    values: Vec<f64>,
    /// Whether the programs hold only while it has this very value.
    is_fixed: Vec<bool>,
    by_bits: HashMap<u64, Number>,
    /// Each way in which one came from the parameters, with arguments before their results.
    origins: Vec<(Origin, Number)>,
    by_origin: HashMap<Origin, Number>,
}

fn fold(operation: Operation, arguments: [Number; ARITY], values: &[f64]) -> f64 {
    operation.fold(arguments.map(|number| values[number as usize]))
}

impl Constants {
    pub fn new() -> Self {
        let mut constants = Self::default();
        TELLING.into_iter().for_each(|value| _ = constants.literal(value));
        constants
    }

    pub fn value(&self, number: Number) -> f64 {
        self.values[number as usize]
    }

    pub fn values(&self) -> &[f64] {
        &self.values
    }

    /// A constant that is fixed at `value`.
    pub fn literal(&mut self, value: f64) -> Number {
        let number = self.number_of(value);
        self.is_fixed[number as usize] = true;
        number
    }

    pub fn parameter(&mut self, index: usize, value: f64) -> Number {
        self.derived(Origin::Parameter(index), |_| value)
    }

    /// The result of `operation`.
    pub fn folded(&mut self, operation: Operation, arguments: [Number; ARITY]) -> Number {
        let value = |values: &[f64]| fold(operation, arguments, values);
        if arguments.iter().all(|&number| self.is_fixed[number as usize]) {
            self.literal(value(&self.values))
        } else {
            self.derived(Origin::Folded(operation, arguments), value)
        }
    }

    fn derived(&mut self, origin: Origin, value: impl FnOnce(&[f64]) -> f64) -> Number {
        if let Some(&number) = self.by_origin.get(&origin) {
            return number;
        }
        let number = self.number_of(value(&self.values));
        self.origins.push((origin, number));
        self.by_origin.insert(origin, number);
        number
    }

    fn number_of(&mut self, value: f64) -> Number {
        *self.by_bits.entry(value.to_bits()).or_insert_with(|| {
            self.values.push(value);
            self.is_fixed.push(!value.is_finite());
            (self.values.len() - 1) as Number
        })
    }

    /// Every constant at other `parameters`, unless the compiler could tell the difference.
    pub fn at(&self, parameters: &[f64]) -> Option<Vec<f64>> {
        let (mut values, mut is_set) = (self.values.clone(), self.is_fixed.clone());
        for &(origin, number) in &self.origins {
            let value = match origin {
                Origin::Parameter(index) => parameters[index],
                Origin::Folded(operation, arguments) => fold(operation, arguments, &values),
            };
            let own = &mut values[number as usize];
            let was_set = std::mem::replace(&mut is_set[number as usize], true);
            let is_alike =
                if was_set { own.to_bits() == value.to_bits() } else { value.is_finite() };
            *own = is_alike.then_some(value)?;
        }
        are_distinct(&values).then_some(values)
    }
}

fn are_distinct(values: &[f64]) -> bool {
    let mut bits: Vec<u64> = values.iter().map(|value| value.to_bits()).collect();
    bits.sort_unstable();
    bits.windows(2).all(|pair| pair[0] != pair[1])
}
