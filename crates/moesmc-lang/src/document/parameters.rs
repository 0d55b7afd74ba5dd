//! The `[parameters]` section, and the `[panel]` section that gives some of them to each unit.

use super::lines::Line;
use super::values::{Entry, Text, expression, flatten, in_order, string};
use super::{Document, Role};
use crate::arrays::{Arrays, element_name};
use crate::graph::Graph;
use crate::parser::{Mode, Parser, WithArrays};
use crate::problem::{Result, fail, suggest};

const KEYS: [&str; 2] = ["column", "parameters"];

/// What a file says of the units of a panel.
#[derive(Clone, Debug, Default)]
pub struct Panel {
    /// The data column that names each row's unit.
    pub column: Option<String>,
    /// The parameters that each unit has for itself, by their places.
    pub parameters: Vec<usize>,
    /// Those of them that are written unit by unit: the place, the unit and the value.
    pub values: Vec<(usize, String, f64)>,
}

/// The value of an expression of numbers, such as `1 / 7`.
pub fn constant(text: &str) -> Result<f64> {
    value_of(&Text { text: text.into(), offset: 0 }, &Arrays::default(), &[])
}

fn value_of(Text { text, offset }: &Text, arrays: &Arrays, bound: &[(&str, usize)]) -> Result<f64> {
    // Most are plain numbers, of which a file may have thousands.
    if let Some(value) = text.parse().ok().filter(|value: &f64| value.is_finite()) {
        return Ok(value);
    }
    let only_pi = |graph: &mut Graph, name: &str, offset: usize| match name {
        "pi" => Ok(graph.constant(std::f64::consts::PI)),
        _ => fail(
            offset,
            format!(
                "'{name}' is not a number; write one like 0.9 or \"1 / 7\", and give a value that \
                 follows from parameters a line in each section that uses it"
            ),
        ),
    };
    let (mut graph, parser) = (Graph::new(), Parser::new(text, *offset, Mode::Final)?);
    let root = parser.value(&mut graph, &mut WithArrays(arrays, only_pi), bound)?;
    match graph.value(root) {
        Some(value) if value.is_finite() => Ok(value),
        Some(value) => fail(*offset, format!("a parameter must be finite, and this is {value}")),
        None => fail(*offset, "a parameter must be a number, like 0.9; give its law in [priors]"),
    }
}

impl Document {
    pub(super) fn add_parameters(&mut self, lines: &[Line], is_timed: bool) -> Result<()> {
        for line in lines {
            for (case, name) in line.cases.iter().zip(line.names()) {
                self.check_name(name, line, is_timed)?;
                self.roles.insert(name.into(), Role::Parameter(self.parameters.len()));
                let value = value_of(&line.expression, &self.arrays, &line.bound(case))?;
                self.parameters.push((name.into(), value));
            }
        }
        Ok(())
    }

    /// From the entries of `[panel]`, and those of `[parameters]` that are tables.
    pub(super) fn add_panel(
        &mut self,
        source: &str,
        [settings, parameters]: [&[Entry]; 2],
    ) -> Result<()> {
        for entry @ Entry { key, offset, value } in settings {
            match (*key, string(value)) {
                ("column", Some(column)) => self.panel.column = Some(column.into()),
                ("column", None) => {
                    return fail(entry.value_offset(), "name the column, like column = \"town\"");
                }
                ("parameters", _) => self.add_own(entry)?,
                _ => {
                    let choices = suggest(key, KEYS);
                    return fail(*offset, format!("[panel] has no setting '{key}'; {choices}"));
                }
            }
        }
        parameters.iter().try_for_each(|entry| self.add_unit_values(source, entry))?;
        self.panel.parameters.sort_unstable();
        self.panel.parameters.dedup();
        Ok(())
    }

    fn add_own(&mut self, entry: &Entry) -> Result<()> {
        if entry.value.get_ref().as_array().is_some_and(|list| list.is_empty()) {
            return Ok(());
        }
        for (_, value) in flatten(entry.value)? {
            let offset = value.span().start;
            let Some(written) = string(value) else {
                return fail(offset, "name the parameters in quotes, like parameters = [\"a\"]");
            };
            // Elements that are written one by one make an array too.
            let numbered = (1..).map(|k| element_name(written, &[k]));
            let numbered: Vec<_> = numbered.map_while(|name| self.parameter(&name)).collect();
            if self.parameter(written).is_none() && !numbered.is_empty() {
                self.panel.parameters.extend(numbered);
                continue;
            }
            for name in self.arrays.spread(written) {
                self.panel.parameters.push(self.parameter_at(&name, offset)?);
            }
        }
        Ok(())
    }

    fn add_unit_values(&mut self, source: &str, entry: &Entry) -> Result<()> {
        for (place, value) in flatten(entry.value)? {
            let Some(table) = value.get_ref().as_table() else { continue };
            let Some(index) = self.parameter(&element_name(entry.key, &place)) else {
                return fail(
                    entry.offset,
                    "write an array's values for each unit as a list of tables",
                );
            };
            self.panel.parameters.push(index);
            for unit in in_order(table) {
                let value = value_of(&expression(source, unit.value)?, &self.arrays, &[])?;
                self.panel.values.push((index, unit.key.into(), value));
            }
        }
        Ok(())
    }
}
