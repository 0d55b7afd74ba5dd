//! The `[priors]` section, and priors that are given later.

use super::Document;
use super::lines::{Case, Line, Reader, groups, split_names};
use super::values::Text;
use crate::arrays::Arrays;
use crate::law::{Law, Subject};
use crate::order::{Circle, in_order_of_need};
use crate::problem::{Result, fail, suggest};
use std::sync::Arc;

/// A parameter's prior.
#[derive(Clone, Debug)]
pub struct WrittenPrior {
    /// The parameter's.
    pub name: String,
    /// As it was written.
    pub text: String,
    /// What that means for this parameter.
    pub law: Arc<Law>,
}

/// The priors of the names of a `line`.
fn priors_of(line: &Line, arrays: &Arrays) -> Result<Vec<WrittenPrior>> {
    let (Text { text, offset }, mut priors) = (&line.expression, Vec::new());
    let subjects = |case: &Case| {
        let bound = line.indices.iter().cloned().zip(case.at.clone()).collect::<Vec<_>>();
        let subject = |name: &String| Subject { name: name.clone(), bound: bound.clone() };
        case.names.iter().map(subject).collect::<Vec<_>>()
    };
    for group in groups(&line.cases) {
        let group: Vec<Subject> = group.iter().flat_map(subjects).collect();
        let laws = group.iter().zip(Law::parse((text, *offset), &group, arrays)?);
        priors.extend(laws.map(|(subject, law)| WrittenPrior {
            name: subject.name.clone(),
            text: text.trim().to_owned(),
            law: Arc::new(law),
        }));
    }
    Ok(priors)
}

/// The `line`, with each name in its place that a written one stands for.
fn spread(line: &Line, names_of: impl Fn(&str) -> Vec<String>) -> Line {
    let of_case = |case: &Case| {
        let names = case.names.iter().flat_map(|name| names_of(name));
        let with = |names: Vec<String>| Case { at: case.at.clone(), names };
        match case.names.len() {
            1 => names.map(|name| with(vec![name])).collect(),
            _ => vec![with(names.collect())],
        }
    };
    Line { cases: line.cases.iter().flat_map(of_case).collect(), ..line.clone() }
}

/// The priors that `text` gives to the parameters that `key` names, as a line of the `document`'s
/// would. `names_of` gives those that one name stands for. Offsets are within the text.
pub fn read_priors(
    document: Option<&Document>,
    (key, text): (&str, &str),
    names_of: impl Fn(&str) -> Vec<String>,
) -> Result<Vec<WrittenPrior>> {
    let arrays = document.map_or(Arrays::default(), |document| document.arrays.clone());
    let expression = Text { text: text.to_owned(), offset: 0 };
    let line = Reader::new("", "priors", &mut arrays.clone()).line((key, 0), &[], expression)?;
    if split_names(key).len() > 1 && !line.is_joint() {
        return fail(0, "only a dirichlet is the prior of several names; give each its own");
    }
    priors_of(&spread(&line, names_of), &arrays)
}

impl Document {
    /// Whether a `key` such as `x[i]` runs over one of its indices.
    pub fn has_index(&self, key: &str) -> bool {
        let inside = key.split_once('[').map_or("", |parts| parts.1);
        inside.split([',', ']']).any(|word| self.arrays.sizes.contains_key(word.trim()))
    }

    /// An array's prior is that of each element without one of its own.
    pub(super) fn add_priors(&mut self, lines: &[Line]) -> Result<()> {
        let mut priors = vec![None; self.parameters.len()];
        for line in lines {
            let is_of_array = line.names().any(|name| self.arrays.extents.contains_key(name));
            for prior in priors_of(&spread(line, |name| self.arrays.spread(name)), &self.arrays)? {
                let index = self.parameter_at(&prior.name, line.offset)?;
                for (name, offset) in &prior.law.reads {
                    self.parameter_at(name, *offset)?;
                }
                if !is_of_array || priors[index].is_none() {
                    priors[index] = Some(prior);
                }
            }
        }
        self.check_order(&priors)?;
        self.priors = priors.into_iter().flatten().collect();
        Ok(())
    }

    /// The place of the parameter `name`, which is written at `offset`.
    pub(super) fn parameter_at(&self, name: &str, offset: usize) -> Result<usize> {
        self.parameter(name).map_or_else(
            || {
                let choices = suggest(name, self.parameters.iter().map(|it| it.0.as_str()));
                fail(offset, format!("'{name}' is not a parameter; {choices}"))
            },
            Ok,
        )
    }

    /// Fails if the parameters' `priors` read each other in a circle.
    fn check_order(&self, priors: &[Option<WrittenPrior>]) -> Result<()> {
        let reads = |index: usize| priors[index].iter().flat_map(|prior| &prior.law.reads);
        let needs = |index| reads(index).filter_map(|read| self.parameter(&read.0)).collect();
        let Err(Circle { from, to }) = in_order_of_need(priors.len(), needs) else { return Ok(()) };
        let (name, other) = (&self.parameters[from].0, &self.parameters[to].0);
        let offset = reads(from).find(|read| read.0 == *other).map_or(0, |read| read.1);
        fail(offset, format!("the prior of '{name}' {}", Circle::words(other)))
    }
}
