//! Calls of functions and distributions.

use super::arrays::elements;
use super::joint::{JOINT_DRAWS, categorical};
use super::{Mode, Reading, Scope, formula};
use crate::derived::DERIVED;
use crate::distribution::{DISTRIBUTIONS, Distribution};
use crate::graph::{Draw, Graph, Id};
use crate::lexer::Token;
use crate::operation::Operation::{self, *};
use crate::problem::{Problem, Result, fail, suggest};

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
    ("_normal_quantile", NormalQuantile, 1),
    ("_beta_odds", BetaOdds, 3),
    ("_beta_quantile", BetaQuantile, 3),
    ("_count_quantile", CountQuantile, 4),
    ("_beta_binomial_odds", BetaBinomialOdds, 4),
    ("_beta_binomial_quantile", BetaBinomialQuantile, 4),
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
const SPECIAL: [&str; 9] = [
    "sum",
    "size",
    "categorical",
    "truncated",
    "floored",
    "log_density",
    "log_likelihood",
    "gamma_noise",
    "periodic_spline",
];

/// Below this size, gamma noise is less than the rounding of its mean.
const NO_NOISE: &str = "sigma < 1e-100";

/// An argument of a call that takes whole arrays too.
#[derive(Clone, Copy)]
pub enum Argument<'a> {
    Value(Id),
    /// An array's name, and its offset.
    Array(&'a str, usize),
}

/// Fails unless a call has an argument for each of its `parameters`.
pub(super) fn expect(name: &str, parameters: &[&str], given: usize, offset: usize) -> Result<()> {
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
            "truncated" => self.truncated(offset),
            "log_density" => self.log_density(offset),
            "periodic_spline" => self.periodic_spline(offset),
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
                match name {
                    "floored" => self.floored(&arguments, offset),
                    "gamma_noise" => self.gamma_noise(&arguments, offset),
                    _ => self.apply(name, arguments, offset),
                }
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
            expect(name, &["a", "b", "c", "d"][..count], arguments.len(), offset)?;
            return Ok(self.graph.apply(operation, &arguments));
        }
        if let Some(&(_, parameters, body)) = DERIVED.iter().find(|row| is_it(row.0)) {
            expect(name, parameters, arguments.len(), offset)?;
            let names: Vec<(&str, Id)> = parameters.iter().copied().zip(arguments).collect();
            return formula(self.graph, body, &names);
        }
        if let Some(distribution) = DISTRIBUTIONS.iter().find(|known| known.name == name) {
            expect(name, distribution.parameters, arguments.len(), offset)?;
            return self.draw(Draw { distribution, arguments, bounds: None }, offset);
        }
        let distributions = DISTRIBUTIONS.iter().map(|known| known.name).chain(JOINT_DRAWS);
        let functions = FUNCTIONS.iter().map(|row| row.0).chain(DERIVED.iter().map(|row| row.0));
        let known = distributions.chain(SPECIAL).chain(functions).filter(|known| is_visible(known));
        fail(
            offset,
            format!("there is no function or distribution '{name}'; {}", suggest(name, known)),
        )
    }

    /// The mistake in a call, if constants alone show that its named `arguments` are not finite, or
    /// break one of the `clauses` of its `rule`.
    fn mistake<'c>(
        &mut self,
        (name, offset): (&str, usize),
        (rule, clauses): (&str, impl IntoIterator<Item = &'c str>),
        arguments: &[(&str, Id)],
    ) -> Result<Option<Problem>> {
        let values = arguments.iter().filter_map(|&(name, id)| Some((name, self.graph.value(id)?)));
        let known: Vec<(&str, f64)> = values.collect();
        let mut is_broken = known.iter().any(|(_, value)| !value.is_finite());
        for clause in clauses {
            let holds = formula(self.graph, clause, arguments)?;
            is_broken |= self.graph.value(holds).is_some_and(|holds| holds != 1.0);
        }
        Ok(is_broken.then(|| {
            let values: Vec<_> = known.iter().map(|(name, it)| format!("{name} = {it}")).collect();
            let message = format!(
                "{name} needs finite arguments with {rule}, but has {}; check the parameters",
                values.join(", ")
            );
            Problem { offset, message }
        }))
    }

    /// Fails on a constant argument of a `call` that breaks any part of its `rule`.
    pub(super) fn check(
        &mut self,
        call: (&str, usize),
        rule: &str,
        arguments: &[(&str, Id)],
    ) -> Result<()> {
        let mistake = self.mistake(call, (rule, rule.split("&&")), arguments)?;
        mistake.filter(|_| self.is_strict()).map_or(Ok(()), Err)
    }

    fn draw(&mut self, draw: Draw, offset: usize) -> Result<Id> {
        let Distribution { name, parameters, rule, .. } = *draw.distribution;
        let named: Vec<_> = parameters.iter().copied().zip(draw.arguments.clone()).collect();
        match self.mistake((name, offset), (rule, [rule]), &named)? {
            Some(mistake) if self.is_strict() => Err(mistake),
            Some(_) => self.sample(draw, true),
            None => {
                let id = self.sample(draw, false)?;
                let partial = self.check((name, offset), rule, &named).err();
                self.graph.mistakes.extend(partial.map(|mistake| (id, mistake)));
                Ok(id)
            }
        }
    }

    /// Draws, and notes the call that the value came from.
    pub(super) fn sample(&mut self, draw: Draw, is_broken: bool) -> Result<Id> {
        let mut id = if is_broken {
            // It stays random, so that a draft's structure does not hang on the defaults.
            let (noise, nan) = (self.graph.apply(DrawNormal, &[]), self.graph.constant(f64::NAN));
            self.graph.apply(Multiply, &[noise, nan])
        } else {
            draw.sample(self.graph)?
        };
        if self.scope.spread_may_vanish() && draw.distribution.has_score() && draw.bounds.is_none()
        {
            let centre = draw.centre(self.graph)?;
            let names = [("sd", draw.arguments[1]), ("centre", centre), ("draw", id)];
            id = formula(self.graph, "if(sd == 0, centre, draw)", &names)?;
        }
        if !self.graph.is_known(id) {
            self.graph.draws.insert(id, draw);
        }
        Ok(id)
    }

    /// The gain over `dt` of a gamma process whose mean rate is 1.
    fn gamma_noise(&mut self, arguments: &[Id], offset: usize) -> Result<Id> {
        const NAME: &str = "gamma_noise";
        expect(NAME, &["sigma", "dt"], arguments.len(), offset)?;
        let names = [("sigma", arguments[0]), ("dt", arguments[1])];
        self.check((NAME, offset), "sigma >= 0 && dt > 0", &names)?;
        let noisy = "gamma(dt / sigma^2, sign(sigma) / sigma^2)";
        // An observation's law cannot turn into an exact value with the state.
        let is_always_noisy = self.scope.observes() && self.graph.value(arguments[0]).is_none();
        let either = format!("if(sigma >= 0 && {NO_NOISE}, dt, {noisy})");
        formula(self.graph, if is_always_noisy { noisy } else { &either }, &names)
    }

    /// The arguments up to the closing bracket, where an array's name gives all its elements.
    pub(super) fn spread_arguments(&mut self, offset: usize) -> Result<Vec<Id>> {
        let arguments = self.list(")", |reading, _| reading.argument())?;
        spread(self.graph, self.scope, &arguments, offset)
    }

    fn categorical(&mut self, offset: usize) -> Result<Id> {
        let (weights, is_strict) = (self.spread_arguments(offset)?, self.is_strict());
        categorical(self.graph, &weights, is_strict, offset)
    }
}

/// The values of the `arguments` of the call at `offset`, with each array's elements.
pub fn spread(
    graph: &mut Graph,
    scope: &mut dyn Scope,
    arguments: &[Argument],
    offset: usize,
) -> Result<Vec<Id>> {
    let mut values = Vec::new();
    for &argument in arguments {
        match argument {
            Argument::Value(id) => values.push(id),
            Argument::Array(name, offset) => values.extend(elements(graph, scope, name, offset)?),
        }
        graph.check_size(offset)?;
    }
    Ok(values)
}
