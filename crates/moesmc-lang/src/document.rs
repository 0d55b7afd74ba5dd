//! The TOML layer of a model file.

use crate::problem::{Problem, Result, fail, suggest};
use toml::Spanned;
use toml::de::{DeTable, DeValue};

/// The largest model file.
pub const MAX_BYTES: usize = 1 << 20;
/// The most lines in a section.
const MAX_LINES: usize = 1000;
pub(crate) const SECTIONS: [&str; 4] = ["parameters", "initial", "transition", "observation"];

/// `name = "text"`, with the offsets of both.
#[derive(Clone, Debug)]
pub(crate) struct Line {
    pub name: String,
    pub offset: usize,
    pub text: String,
    pub text_offset: usize,
}

/// A model file, read but not yet compiled.
#[derive(Clone, Debug)]
pub struct Document {
    /// The parameters, with their defaults.
    pub parameters: Vec<(String, f64)>,
    /// The names that have a line in both `[initial]` and `[transition]`.
    pub states: Vec<String>,
    pub(crate) initial: Vec<Line>,
    pub(crate) transition: Vec<Line>,
    pub(crate) observation: Vec<Line>,
}

fn number(value: &DeValue) -> Option<f64> {
    match value {
        DeValue::Integer(integer) => {
            i128::from_str_radix(integer.as_str(), integer.radix()).ok().map(|whole| whole as f64)
        }
        DeValue::Float(float) => {
            float.as_str().parse().ok().filter(|value: &f64| value.is_finite())
        }
        _ => None,
    }
}

/// A section's lines in the file's order. A number stands for the expression that spells it.
fn lines(source: &str, section: &str, value: &Spanned<DeValue>) -> Result<Vec<Line>> {
    let DeValue::Table(table) = value.get_ref() else {
        return fail(
            value.span().start,
            format!("{section} must be a section; write [{section}] on a line of its own"),
        );
    };
    if table.len() > MAX_LINES {
        return fail(
            value.span().start,
            format!("[{section}] has more than {MAX_LINES} lines; write the model in Rust"),
        );
    }
    let mut lines = Vec::new();
    for (name, value) in table {
        let start = value.span().start;
        let (text, skipped) = match (value.get_ref(), number(value.get_ref())) {
            (_, Some(number)) => (format!("{number:e}"), 0),
            _ if section == "parameters" => {
                return fail(start, "a parameter must be a finite number without quotes, like 0.9");
            }
            (DeValue::String(text), _) => {
                (text.to_string(), source[value.span()].find(&**text).unwrap_or(1))
            }
            _ => {
                return fail(
                    start,
                    "expected an expression in quotes, like \"normal(0, 1)\"; quote a name that \
                     has a dot in it",
                );
            }
        };
        lines.push(Line {
            name: name.get_ref().to_string(),
            offset: name.span().start,
            text,
            text_offset: start + skipped,
        });
    }
    lines.sort_by_key(|line| line.offset);
    Ok(lines)
}

impl Document {
    /// Reads the sections, and checks the names that they define.
    pub fn parse(source: &str) -> Result<Self> {
        if source.len() > MAX_BYTES {
            return fail(0, "a model file may have at most 1 MiB; write the model in Rust");
        }
        let root = DeTable::parse(source).map_err(|error| Problem {
            offset: error.span().map_or(0, |span| span.start),
            message: format!(
                "{}; a line must be [section], name = number or name = \"expression\"",
                error.message().trim()
            ),
        })?;
        let mut sections: [Vec<Line>; 4] = Default::default();
        for (name, value) in root.get_ref() {
            let Some(index) = SECTIONS.iter().position(|section| section == name.get_ref()) else {
                return fail(
                    name.span().start,
                    format!(
                        "there is no section '{}'; {}",
                        name.get_ref(),
                        suggest(name.get_ref(), SECTIONS)
                    ),
                );
            };
            sections[index] = lines(source, SECTIONS[index], value)?;
        }
        if let Some(index) = (1..4).find(|&index| sections[index].is_empty()) {
            return fail(
                source.trim_end().len(),
                format!("the model has no [{}] section, or an empty one; add it", SECTIONS[index]),
            );
        }
        let [parameters, initial, transition, observation] = sections;
        let has = |lines: &[Line], line: &Line| lines.iter().any(|other| other.name == line.name);
        if let Some(line) = parameters
            .iter()
            .chain(&initial)
            .chain(&transition)
            .chain(&observation)
            .find(|line| line.name == "t")
        {
            return fail(line.offset, "'t' is the row's index; choose another name");
        }
        if let Some(line) = initial
            .iter()
            .chain(&transition)
            .chain(&observation)
            .find(|line| has(&parameters, line))
        {
            return fail(
                line.offset,
                format!("'{}' is already a parameter; choose another name", line.name),
            );
        }
        let states: Vec<String> = initial
            .iter()
            .filter(|line| has(&transition, line))
            .map(|line| line.name.clone())
            .collect();
        if states.is_empty() {
            return fail(
                transition[0].offset,
                "no name is in both [initial] and [transition], so there is no state; give each \
                 state a line in both",
            );
        }
        let parameters = parameters
            .into_iter()
            .map(|line| (line.name, line.text.parse().unwrap_or(f64::NAN)))
            .collect();
        Ok(Self { parameters, states, initial, transition, observation })
    }

    /// The text of the model without its parameters, comments or spacing.
    pub fn equations(&self) -> String {
        let line = |line: &Line| {
            format!("{}={};", line.name, line.text.split_whitespace().collect::<String>())
        };
        [&self.initial, &self.transition, &self.observation]
            .map(|lines| lines.iter().map(line).collect::<String>())
            .join("|")
    }
}
