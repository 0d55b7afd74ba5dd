//! The parameters that each unit of a panel has for itself.

use super::parameters::Parameters;
use crate::message::error::{JobResult, fail};
use crate::message::text::Message;
use moesmc_lang::suggest;

/// What a parameter is called in one unit.
pub(super) fn name_in(unit: &str, parameter: &str) -> String {
    format!("{parameter}[{unit}]")
}

/// A value for one unit.
#[derive(Clone)]
struct Value {
    parameter: usize,
    unit: String,
    value: f64,
}

/// A model's parameters are counted by their *places*. Among a problem's *positions*, one that
/// belongs to each unit is there once for each.
#[derive(Clone, Default)]
pub(super) struct Units {
    /// Those of the data. There are none before it is given, or if it is one series.
    pub names: Vec<String>,
    /// The places of those that belong to each unit, rising.
    own: Vec<usize>,
    /// Those of them that have no value but the units' own.
    without_default: Vec<usize>,
    /// A file may have values for units that the data lack. Those that are set later may not.
    written: Vec<Value>,
    set: Vec<Value>,
}

impl Units {
    pub fn written(panel: &moesmc_lang::Panel) -> Self {
        let value =
            |(parameter, unit, value): (usize, String, f64)| Value { parameter, unit, value };
        let written: Vec<Value> = panel.values.iter().cloned().map(value).collect();
        let mut without_default: Vec<usize> = written.iter().map(|it| it.parameter).collect();
        without_default.dedup();
        Self { own: panel.parameters.clone(), without_default, written, ..Self::default() }
    }

    pub fn is_own(&self, place: usize) -> bool {
        self.own.binary_search(&place).is_ok()
    }

    pub fn first_own(&self) -> Option<usize> {
        self.own.first().copied()
    }

    pub fn make_own(&mut self, place: usize) {
        if let Err(before) = self.own.binary_search(&place) {
            self.own.insert(before, place);
        }
    }

    /// Gives a parameter its value in one unit, which makes it each unit's own.
    pub fn set(&mut self, parameter: usize, unit: &str, value: f64) {
        self.make_own(parameter);
        self.set.push(Value { parameter, unit: unit.into(), value });
    }

    /// Makes every unit take the model's value of a parameter.
    pub fn clear(&mut self, place: usize) {
        self.without_default.retain(|&other| other != place);
        for values in [&mut self.written, &mut self.set] {
            values.retain(|it| it.parameter != place);
        }
    }

    /// The number of the unit `name`.
    pub fn number(&self, name: &str) -> JobResult<usize> {
        match self.names.iter().position(|own| own == name) {
            Some(number) => Ok(number),
            None => {
                let choices = suggest(name, self.names.iter().map(String::as_str));
                fail!("the data has no unit '{}'; {}", name, choices)
            }
        }
    }

    /// The position of the parameter at `place`, in the unit with this number.
    pub fn position(&self, place: usize, unit: usize) -> usize {
        let (before, copies) = (self.own.partition_point(|&own| own < place), self.names.len());
        place + before * copies.saturating_sub(1) + if self.is_own(place) { unit } else { 0 }
    }

    /// Its positions in every unit.
    pub fn positions(&self, place: usize) -> impl Iterator<Item = usize> {
        let copies = if self.is_own(place) { self.names.len().max(1) } else { 1 };
        (self.position(place, 0)..).take(copies)
    }

    /// The problem's parameters, from the model's. One without a value is NaN.
    pub fn spread(&self, model: &Parameters) -> Parameters {
        if self.names.is_empty() {
            return model.clone();
        }
        let mut values = Vec::new();
        for (place, (name, value)) in model.iter().enumerate() {
            let value = if self.without_default.contains(&place) { f64::NAN } else { value };
            match self.is_own(place) {
                true => values.extend(self.names.iter().map(|unit| (name_in(unit, name), value))),
                false => values.push((name.to_owned(), value)),
            }
        }
        for Value { parameter, unit, value } in self.written.iter().chain(&self.set) {
            if let Some(number) = self.names.iter().position(|name| name == unit) {
                values[self.position(*parameter, number)].1 = *value;
            }
        }
        Parameters::new(model.owner(), values)
    }

    /// Fails unless every value that was set has its unit, and every unit of the `spread`
    /// parameters has its values.
    pub fn check(&self, spread: &Parameters) -> JobResult<()> {
        self.set.iter().try_for_each(|value| self.number(&value.unit).map(drop))?;
        let mut lacking = self.without_default.iter().flat_map(|&place| self.positions(place));
        match lacking.find(|&position| spread.value(position).is_nan()) {
            None => Ok(()),
            Some(position) => fail!(
                "{} has no value; add the unit to its line of [parameters], or pass {}",
                spread.name(position),
                Message::named("set", spread.name(position), 1)
            ),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_parameter_of_each_unit_is_there_once_for_each() {
        let model = Parameters::new("m", ["a", "b", "c"].map(|name| (name.into(), 1.0)).to_vec());
        let mut units = Units { names: vec!["x".into(), "y".into()], ..Units::default() };
        units.make_own(0);
        units.set(2, "y", 5.0);
        let spread = units.spread(&model);
        let expected = [("a[x]", 1.0), ("a[y]", 1.0), ("b", 1.0), ("c[x]", 1.0), ("c[y]", 5.0)];
        assert_eq!(spread.iter().collect::<Vec<_>>(), expected);
        assert_eq!([0, 1, 2].map(|place| units.position(place, 1)), [1, 2, 4]);
        units.set(2, "z", 5.0);
        assert!(units.check(&spread).unwrap_err().to_string().contains("no unit 'z'"));
    }
}
