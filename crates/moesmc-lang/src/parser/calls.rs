//! Calls of functions and distributions.

use super::arrays::elements;
use super::joint::{JOINT_DRAWS, categorical};
use super::{Mode, Reading, formula};
use crate::distribution::{DERIVED, DISTRIBUTIONS, Distribution};
use crate::graph::{Draw, Id};
use crate::lexer::Token;
use crate::operation::Operation::{self, *};
use crate::problem::{Result, fail, suggest};

/// Name, operation and number of arguments.
static FUNCTIONS: &[(&str, Operation, usize)] = &[
    ("abs", Abs, 1),
    ("sqrt", Sqrt, 1),
    ("exp", Exp, 1),
    ("log", Log, 1),
    ("log1p", Log1p, 1),
    ("expm1", Expm1, 1),
    ("sin", Sin, 1),
    ("cos", Cos, 1),
    ("tan", Tan, 1),
    ("asin", Asin, 1),
    ("acos", Acos, 1),
    ("atan", Atan, 1),
    ("tanh", Tanh, 1),
    ("floor", Floor, 1),
    ("ceil", Ceil, 1),
    ("round", Round, 1),
    ("lgamma", LogGamma, 1),
    ("pow", Power, 2),
    ("atan2", Atan2, 2),
    ("fmod", Remainder, 2),
    ("min", Min, 2),
    ("max", Max, 2),
    ("if", If, 3),
    ("_log_cdf", LogNormalCdf, 1),
    ("_log_bessel", LogBessel, 1),
    ("_von_mises", DrawVonMises, 1),
    ("_excess", Excess, 1),
    ("_deviance", Deviance, 2),
    ("_gamma", DrawGamma, 1),
    ("_normal", DrawNormal, 0),
    ("_uniform", DrawUniform, 0),
    ("_log_gamma", DrawLogGamma, 1),
    ("_bernoulli", DrawBernoulli, 1),
    ("_poisson", DrawPoisson, 1),
    ("_binomial", DrawBinomial, 2),
];

/// The calls that are not in a table, since they take more than numbers.
const SPECIAL: [&str; 4] = ["sum", "size", "categorical", "log_likelihood"];

/// An argument of a call that takes whole arrays too.
#[derive(Clone, Copy)]
pub enum Argument<'a> {
    Value(Id),
    /// An array's name, and its offset.
    Array(&'a str, usize),
}

/// Fails unless a call has an argument for each of its `parameters`.
fn expect(name: &str, parameters: &[&str], given: usize, offset: usize) -> Result<()> {
    if given == parameters.len() {
        return Ok(());
    }
    let (count, usage) = (parameters.len(), parameters.join(", "));
    fail(offset, format!("{name} takes {count} arguments, not {given}; write {name}({usage})"))
}

impl<'a> Reading<'a, '_> {
    /// The call whose name and '(' have been read.
    pub(super) fn call(&mut self, name: &str, offset: usize) -> Result<Id> {
        match name {
            "sum" => self.sum(),
            "size" => self.size(),
            "categorical" => self.categorical(offset),
            "wrap" => fail(
                offset,
                "wrap goes around a whole subscript, as in x[wrap(i + 1)]; for an angle, write \
                 angle(a)",
            ),
            "log_likelihood" => {
                fail(offset, "log_likelihood(...) must be the whole of a line in [observation]")
            }
            _ if JOINT_DRAWS.contains(&name) => fail(
                offset,
                format!(
                    "{name} gives several values; give it a line of its own, and use that line's \
                     names here"
                ),
            ),
            _ => {
                let arguments =
                    self.list(")", |reading, before| reading.value_for(name, before))?;
                self.apply(name, arguments, offset)
            }
        }
    }

    /// The argument of `function` that follows those `before`.
    fn value_for(&mut self, function: &str, before: &[Id]) -> Result<Id> {
        let condition =
            before.first().filter(|_| function == "if").and_then(|&id| self.graph.value(id));
        let is_skipped = condition.is_some_and(|value| (value != 0.0) != (before.len() == 1));
        let was_dead = self.is_dead;
        self.is_dead |= is_skipped;
        let value = self.expression(0);
        self.is_dead = was_dead;
        value
    }

    pub(super) fn argument(&mut self) -> Result<Argument<'a>> {
        match (self.peek(), self.ahead(1).0) {
            ((Token::Name(name), offset), Token::Symbol("," | ")"))
                if self.extents(name).is_some() =>
            {
                self.next += 1;
                Ok(Argument::Array(name, offset))
            }
            _ => self.expression(0).map(Argument::Value),
        }
    }

    fn apply(&mut self, name: &str, arguments: Vec<Id>, offset: usize) -> Result<Id> {
        let mode = self.mode;
        let is_visible = |known: &str| mode == Mode::Formula || !known.starts_with('_');
        let is_it = |known: &str| known == name && is_visible(known);
        if let Some(&(_, operation, count)) = FUNCTIONS.iter().find(|row| is_it(row.0)) {
            expect(name, &["a", "b", "c"][..count], arguments.len(), offset)?;
            return Ok(self.graph.apply(operation, &arguments));
        }
        if let Some(&(_, parameters, body)) = DERIVED.iter().find(|row| is_it(row.0)) {
            expect(name, parameters, arguments.len(), offset)?;
            let names: Vec<(&str, Id)> = parameters.iter().copied().zip(arguments).collect();
            return formula(self.graph, body, &names);
        }
        if let Some(distribution) = DISTRIBUTIONS.iter().find(|known| known.name == name) {
            expect(name, distribution.parameters, arguments.len(), offset)?;
            return self.draw(Draw { distribution, arguments }, offset);
        }
        let distributions = DISTRIBUTIONS.iter().map(|known| known.name).chain(JOINT_DRAWS);
        let functions = FUNCTIONS.iter().map(|row| row.0).chain(DERIVED.iter().map(|row| row.0));
        let known = distributions.chain(SPECIAL).chain(functions).filter(|known| is_visible(known));
        fail(
            offset,
            format!("there is no function or distribution '{name}'; {}", suggest(name, known)),
        )
    }

    fn draw(&mut self, draw: Draw, offset: usize) -> Result<Id> {
        let Distribution { name, parameters, rule, sample, .. } = draw.distribution;
        let valid = draw.formula(self.graph, rule, 0)?;
        let values = draw.arguments.iter().map(|&id| self.graph.value(id));
        let known: Vec<(&&str, f64)> = parameters
            .iter()
            .zip(values)
            .filter_map(|(name, value)| Some((name, value?)))
            .collect();
        let is_broken = self.graph.value(valid).is_some_and(|valid| valid != 1.0)
            || known.iter().any(|(_, value)| !value.is_finite());
        if is_broken && self.mode == Mode::Final && !self.is_dead {
            let values: Vec<String> =
                known.iter().map(|(name, value)| format!("{name} = {value}")).collect();
            return fail(
                offset,
                format!(
                    "{name} needs finite arguments with {rule}, but has {}; check the parameters",
                    values.join(", ")
                ),
            );
        }
        // A draft keeps the draw random, so that its structure does not hang on the defaults.
        let mut id = if is_broken {
            self.graph.apply(DrawNormal, &[])
        } else if draw.distribution.checks_itself() {
            draw.formula(self.graph, sample, 0)?
        } else {
            draw.checked(self.graph, sample, 0)?
        };
        if self.scope.spread_may_vanish() && draw.distribution.has_score() {
            let centre = draw.formula(self.graph, draw.distribution.mean, 0)?;
            let names = [("sd", draw.arguments[1]), ("centre", centre), ("draw", id)];
            id = formula(self.graph, "if(sd == 0, centre, draw)", &names)?;
        }
        self.graph.draws.insert(id, draw);
        Ok(id)
    }

    fn categorical(&mut self, offset: usize) -> Result<Id> {
        let mut weights = Vec::new();
        for argument in self.list(")", |reading, _| reading.argument())? {
            match argument {
                Argument::Value(id) => weights.push(id),
                Argument::Array(name, offset) => {
                    weights.extend(elements(self.graph, self.scope, name, offset)?)
                }
            }
            self.graph.check_size(offset)?;
        }
        let is_final = self.mode == Mode::Final && !self.is_dead;
        categorical(self.graph, &weights, is_final, offset)
    }
}
