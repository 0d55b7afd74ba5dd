//! What a name means at a line of a section.

use crate::arrays::Arrays;
use crate::document::{Document, Role};
use crate::graph::{Graph, Id, Input};
use crate::parser::{Parser, Scope, formula};
use crate::problem::{Result, fail};
use std::collections::{BTreeSet, HashMap, HashSet};

/// Why a section is being read. A section in which a line can use an earlier draw is read twice.
#[derive(Clone, Copy, PartialEq)]
pub enum Pass {
    /// A state's name is the value just drawn.
    InitialDraws,
    /// A state's name is the value whose density is wanted.
    InitialDensity,
    Transition,
    /// An observation's name is its observed value.
    ObservationDensity,
    /// An observation's name is the value just drawn.
    ObservationDraws,
}

impl Pass {
    pub fn observes(self) -> bool {
        matches!(self, Pass::ObservationDensity | Pass::ObservationDraws)
    }
}

/// The names that a file uses and does not define.
#[derive(Clone, Debug, Default)]
pub struct Outside {
    /// The data columns, each with the offset of its first use. The column of times is the first.
    pub covariates: Vec<(String, usize)>,
    numbers: HashMap<String, usize>,
    /// The built-in names, such as `t`.
    pub built_in: BTreeSet<String>,
    /// The intermediate values of `[observation]`, which a user might take for observed ones.
    pub unobserved: BTreeSet<String>,
}

impl Outside {
    /// The number of the covariate `name`.
    pub(super) fn covariate(&mut self, name: &str, offset: usize) -> usize {
        *self.numbers.entry(name.to_owned()).or_insert_with(|| {
            self.covariates.push((name.to_owned(), offset));
            self.covariates.len() - 1
        })
    }
}

/// What is known of the parameters.
#[derive(Clone, Copy)]
pub struct Parameters<'a> {
    pub values: &'a [f64],
    /// Those that differ by lane. They follow the states, as coordinates that never change.
    pub by_lane: &'a [usize],
}

/// The names that a line can use.
pub struct Names<'a, 'c> {
    pub document: &'a Document,
    pub pass: Pass,
    parameters: Parameters<'a>,
    outside: &'c mut Outside,
    /// The earlier lines, each with the observations that it rests on.
    earlier: HashMap<&'a str, (Id, Vec<usize>)>,
    /// The names and the arrays among those that have been used.
    used: HashSet<&'a str>,
    /// The observations that the present line rests on.
    given: BTreeSet<usize>,
    /// The number of that line, from 1, and of the last line that has each name in it.
    line: usize,
    mentions: HashMap<&'a str, usize>,
}

impl<'a, 'c> Names<'a, 'c> {
    pub fn new(
        document: &'a Document,
        parameters: Parameters<'a>,
        pass: Pass,
        outside: &'c mut Outside,
    ) -> Self {
        let (earlier, used, given, mentions) = Default::default();
        Self { document, pass, parameters, outside, earlier, used, given, line: 0, mentions }
    }

    /// Takes the section's expressions, before the first is read.
    pub fn note_mentions(&mut self, lines: &[Parser<'a>]) {
        for (number, line) in (1..).zip(lines) {
            self.mentions
                .extend(line.names().map(|name| (self.document.arrays.stem(name), number)));
        }
    }

    pub fn start_line(&mut self) {
        self.line += 1;
    }

    /// Whether a later line has `name` in it, or any of the array that it is an element of.
    pub fn is_mentioned_later(&self, name: &str) -> bool {
        self.mentions.get(self.document.arrays.stem(name)).is_some_and(|&last| last > self.line)
    }

    pub fn state(&self, name: &str) -> Option<usize> {
        match self.document.roles.get(name) {
            Some(&Role::State(d)) => Some(d),
            _ => None,
        }
    }

    pub fn define(&mut self, name: &'a str, value: Id, given: Vec<usize>) {
        self.earlier.insert(name, (value, given));
    }

    pub fn define_intermediate(&mut self, name: &'a str, value: Id, given: Vec<usize>) {
        self.outside.unobserved.extend(self.pass.observes().then(|| name.to_owned()));
        self.define(name, value, given);
    }

    pub fn is_used(&self, name: &str) -> bool {
        self.used.contains(self.document.arrays.stem(name))
    }

    pub fn take_given(&mut self) -> Vec<usize> {
        std::mem::take(&mut self.given).into_iter().collect()
    }

    /// The filter may hold an angle in any turn, which the model must not see.
    fn read_state(&self, graph: &mut Graph, d: usize) -> Result<Id> {
        let state =
            graph.input(if self.pass.observes() { Input::State(d) } else { Input::Previous(d) });
        let is_angle = self.document.angles.binary_search(&d).is_ok();
        if is_angle { formula(graph, "angle(a)", &[("a", state)]) } else { Ok(state) }
    }

    /// A name that the file does not define.
    fn outside(&mut self, graph: &mut Graph, name: &str, offset: usize) -> Result<Id> {
        let is_timed = self.document.time.is_some();
        let id = match name {
            "t" => graph.input(Input::Row),
            "pi" => graph.constant(std::f64::consts::PI),
            "time" if is_timed => graph.input(Input::Time),
            "dt" if is_timed && self.pass == Pass::Transition => graph.input(Input::Dt),
            "dt" if is_timed => {
                return fail(
                    offset,
                    "'dt' is the length of a sub-step, so only [transition] has it; add it up in \
                     a state that is reset",
                );
            }
            _ => return Ok(graph.input(Input::Covariate(self.outside.covariate(name, offset)))),
        };
        self.outside.built_in.insert(name.to_owned());
        Ok(id)
    }
}

impl Scope for Names<'_, '_> {
    fn value(&mut self, graph: &mut Graph, name: &str, offset: usize) -> Result<Id> {
        if let Some((&name, (id, given))) = self.earlier.get_key_value(name) {
            if self.state(name).is_none() {
                self.used.insert(self.document.arrays.stem(name));
            }
            graph.terms += given.len();
            self.given.extend(given);
            return Ok(*id);
        }
        let is_initial = matches!(self.pass, Pass::InitialDraws | Pass::InitialDensity);
        match self.document.roles.get(name) {
            Some(&Role::Parameter(index)) => {
                match self.parameters.by_lane.iter().position(|&it| it == index) {
                    Some(place) => self.read_state(graph, self.document.states.len() + place),
                    None => Ok(graph.parameter(index, self.parameters.values[index])),
                }
            }
            Some(&Role::Tabled(index)) => Ok(graph.input(Input::Tabled(index))),
            Some(&Role::State(d)) if !is_initial => self.read_state(graph, d),
            Some(_) => fail(
                offset,
                format!(
                    "'{name}' has no value here; a line can use the earlier lines of its section \
                     and the states, which need a line in both [initial] and [transition]"
                ),
            ),
            None => self.outside(graph, name, offset),
        }
    }

    fn arrays(&self) -> Option<&Arrays> {
        Some(&self.document.arrays)
    }

    fn spread_may_vanish(&self) -> bool {
        self.pass == Pass::ObservationDraws
    }

    fn observes(&self) -> bool {
        self.pass.observes()
    }

    fn defines(&self, name: &str) -> bool {
        self.document.roles.contains_key(name)
    }
}
