//! The TOML layer of a model file.

pub(crate) mod lines;
pub(crate) mod parameters;
pub(crate) mod priors;
mod sizes;
pub(crate) mod time;
pub(crate) mod values;

use crate::arrays::Arrays;
use crate::limits::MAX_BYTES;
use crate::problem::{Problem, Result, fail, suggest};
use lines::{Line, Reader};
use parameters::Panel;
use priors::WrittenPrior;
use std::collections::{HashMap, HashSet};
use time::Time;
use toml::de::DeTable;
use values::{Entry, Text, in_order};

const SECTIONS: [&str; 9] = [
    "parameters",
    "initial",
    "transition",
    "observation",
    "time",
    "sizes",
    "covariates",
    "priors",
    "panel",
];

/// A state is an angle if its transition is one call of these.
const ANGLE_CALLS: [&str; 2] = ["angle", "von_mises"];

/// A covariate that comes from a table with times of its own.
#[derive(Clone, Debug)]
pub struct Tabled {
    /// Its column in the table.
    pub name: String,
    /// Whether it is interpolated, and not held.
    pub is_linear: bool,
}

/// A model file, read but not yet compiled.
#[derive(Clone, Debug)]
pub struct Document {
    /// The parameters, with their defaults.
    pub parameters: Vec<(String, f64)>,
    /// Some parameters' priors.
    pub priors: Vec<WrittenPrior>,
    /// What belongs to each unit of a panel.
    pub panel: Panel,
    /// The names that have a line in both `[initial]` and `[transition]`.
    pub states: Vec<String>,
    /// Which of them are angles.
    pub angles: Vec<usize>,
    /// The `[time]` section.
    pub time: Option<Time>,
    /// The `[covariates]` section.
    pub tabled: Vec<Tabled>,
    pub(crate) arrays: Arrays,
    /// What each name means outside the section that gives it a line.
    pub(crate) roles: HashMap<String, Role>,
    pub(crate) initial: Vec<Line>,
    pub(crate) transition: Vec<Line>,
    pub(crate) observation: Vec<Line>,
}

/// What a name that the file defines is, with its place among its kind.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Role {
    Parameter(usize),
    Tabled(usize),
    State(usize),
    /// An intermediate value or an observation.
    Local,
}

/// Each name in `lines`, with its line.
fn names(lines: &[Line]) -> impl Iterator<Item = (&str, &Line)> {
    lines.iter().flat_map(|line| line.names().map(move |name| (name, line)))
}

/// The sections of a file, by name.
struct Sections<'a> {
    source: &'a str,
    entries: Vec<Entry<'a>>,
}

impl<'a> Sections<'a> {
    fn new(source: &'a str, root: &'a DeTable<'a>) -> Result<Self> {
        let entries = in_order(root);
        match entries.iter().find(|entry| !SECTIONS.contains(&entry.key)) {
            Some(Entry { key, offset, .. }) => {
                fail(*offset, format!("there is no section '{key}'; {}", suggest(key, SECTIONS)))
            }
            None => Ok(Self { source, entries }),
        }
    }

    fn find(&self, name: &str) -> Option<&Entry<'a>> {
        self.entries.iter().find(|entry| entry.key == name)
    }

    fn entries(&self, name: &str) -> Result<Vec<Entry<'a>>> {
        self.find(name).map_or(Ok(Vec::new()), Entry::section)
    }

    fn lines(&self, name: &str, arrays: &mut Arrays) -> Result<Vec<Line>> {
        Reader::new(self.source, name, arrays).lines(&self.entries(name)?)
    }

    fn required(&self, name: &str, arrays: &mut Arrays) -> Result<Vec<Line>> {
        let lines = self.lines(name, arrays)?;
        if lines.is_empty() {
            let end = self.source.trim_end().len();
            return fail(
                end,
                format!("the model has no [{name}] section, or an empty one; add it"),
            );
        }
        Ok(lines)
    }
}

impl Document {
    /// Reads the sections, and checks the names that they define.
    pub fn parse(source: &str) -> Result<Self> {
        if source.len() > MAX_BYTES {
            return fail(0, "a model file may have at most 1 MiB; write the model in Rust");
        }
        let root = DeTable::parse(source).map_err(|error| not_toml(source, &error))?;
        let sections = Sections::new(source, root.get_ref())?;
        let mut arrays = Arrays::new(&sections.entries("sizes")?)?;
        let parameters = sections.lines("parameters", &mut arrays)?;
        let tabled = sections.lines("covariates", &mut arrays)?;
        let mut document = Self {
            parameters: Vec::new(),
            priors: Vec::new(),
            panel: Panel::default(),
            states: Vec::new(),
            angles: Vec::new(),
            time: None,
            tabled: Vec::new(),
            roles: HashMap::new(),
            initial: sections.required("initial", &mut arrays)?,
            transition: sections.required("transition", &mut arrays)?,
            observation: sections.required("observation", &mut arrays)?,
            arrays,
        };

        let is_timed = sections.find("time").is_some();
        document.add_parameters(&parameters, is_timed)?;
        let [panel, values] = ["panel", "parameters"].map(|name| sections.entries(name));
        document.add_panel(source, [&panel?, &values?])?;
        document.add_tabled(&tabled, is_timed)?;
        document.add_states(is_timed)?;
        let time = |section| Time::read(source, section, &document.states, &document.arrays);
        document.time = sections.find("time").map(time).transpose()?;
        document.add_priors(&sections.lines("priors", &mut document.arrays.clone())?)?;
        Ok(document)
    }

    /// The place of `name` among the parameters.
    pub fn parameter(&self, name: &str) -> Option<usize> {
        match self.roles.get(name)? {
            Role::Parameter(index) => Some(*index),
            _ => None,
        }
    }

    /// Fails if `name` already means something else.
    fn check_name(&self, name: &str, line: &Line, is_timed: bool) -> Result<()> {
        let meaning = match (name, self.roles.get(name)) {
            ("t", _) => "the row's index",
            ("dt", _) if is_timed => "the length of a sub-step",
            ("time", _) if is_timed => "the time",
            (_, Some(Role::Parameter(_))) => "already a parameter",
            (_, Some(Role::Tabled(_))) => "already in [covariates]",
            _ if self.arrays.sizes.contains_key(self.arrays.stem(name)) => "already an index",
            _ if self.arrays.extents.contains_key(name) => "already an array",
            _ => return Ok(()),
        };
        fail(line.offset, format!("'{name}' is {meaning}; choose another name"))
    }

    fn add_tabled(&mut self, lines: &[Line], is_timed: bool) -> Result<()> {
        for (name, line) in names(lines) {
            self.check_name(name, line, is_timed)?;
            if !is_timed {
                return fail(
                    line.offset,
                    "a covariate with times of its own needs a [time] section; add one",
                );
            }
            let Text { text, offset } = &line.expression;
            if !["held", "linear"].contains(&text.as_str()) {
                return fail(*offset, "say how it goes between its times: \"held\" or \"linear\"");
            }
            self.roles.insert(name.into(), Role::Tabled(self.tabled.len()));
            self.tabled.push(Tabled { name: name.into(), is_linear: text == "linear" });
        }
        Ok(())
    }

    fn add_states(&mut self, is_timed: bool) -> Result<()> {
        let sections = [&self.initial, &self.transition, &self.observation];
        for (name, line) in sections.into_iter().flat_map(|lines| names(lines)) {
            self.check_name(name, line, is_timed)?;
            self.roles.insert(name.into(), Role::Local);
        }
        self.states = self.find_states();
        if self.states.is_empty() {
            return fail(
                self.transition[0].offset,
                "no name is in both [initial] and [transition], so there is no state; give each \
                 state a line in both",
            );
        }
        let is_angle = |line: &Line| ANGLE_CALLS.iter().any(|call| line.calls(call));
        let angles: HashSet<&str> =
            self.transition.iter().filter(|line| is_angle(line)).flat_map(Line::names).collect();
        for (d, name) in self.states.iter().enumerate() {
            self.roles.insert(name.clone(), Role::State(d));
            self.angles.extend(angles.contains(name.as_str()).then_some(d));
        }
        Ok(())
    }

    /// In the order of `[initial]`, with each array's elements together and in their own order.
    fn find_states(&self) -> Vec<String> {
        let moved: HashSet<&str> = self.transition.iter().flat_map(Line::names).collect();
        let (mut states, mut places) = (Vec::new(), HashMap::new());
        for name in self.initial.iter().flat_map(Line::names).filter(|name| moved.contains(name)) {
            let place = *places.entry(self.arrays.stem(name)).or_insert(states.len());
            states.push((place, self.arrays.elements.get(name).map(|(_, at)| at), name));
        }
        states.sort_unstable();
        states.into_iter().map(|(.., name)| name.to_owned()).collect()
    }

    /// The text of the model without its parameters, priors, comments or spacing. Checkpoints store
    /// its hash, so a section adds to it only when the file has that section.
    pub fn equations(&self) -> String {
        let line = |line: &Line| {
            let text: String = line.expression.text.split_whitespace().collect();
            format!("{}={text};", line.key)
        };
        let sections = [&self.initial, &self.transition, &self.observation];
        let sections = sections.iter().map(|lines| lines.iter().map(line).collect::<String>());
        let sizes = self.arrays.sizes.iter().map(|(index, size)| format!("{index}<={size}"));
        let tabled = self.tabled.iter().map(|it| format!("{}~{}", it.name, it.is_linear));
        let parts = sections.chain(sizes).chain(self.time.iter().map(Time::summary)).chain(tabled);
        parts.collect::<Vec<String>>().join("|")
    }
}

fn not_toml(source: &str, error: &toml::de::Error) -> Problem {
    let offset = error.span().map_or(0, |span| span.start);
    let line_start =
        source.get(..offset).and_then(|before| before.rfind('\n')).map_or(0, |end| end + 1);
    let key = source[line_start..].split(['=', '\n']).next().unwrap_or_default().trim();
    let remedy = if key.starts_with(char::is_alphabetic) && key.contains(['[', ',']) {
        format!("put the name in quotes, as in \"{key}\" = ...")
    } else {
        "a line must be [section], name = number or name = \"expression\"".into()
    };
    Problem { offset, message: format!("{}; {remedy}", error.message().trim()) }
}
