//! The log-likelihood of a row.
//!
//! A law may have both *atoms*, which are values with a chance of their own, and a density between
//! them. At an atom only the chances count: beside them, a density is nothing.

use super::observed::{Observed, Recogniser};
use super::section::Output;
use crate::graph::{Graph, Id, Input, Variation};
use crate::operation::Operation;
use crate::parser::formula;
use crate::parser::joint::Gaussian;
use crate::problem::{Problem, Result};

/// What is asked of a law at a value.
#[derive(Clone, Copy, PartialEq)]
enum Measure {
    /// The log of its chance.
    Chance,
    /// The log of the density between the atoms.
    Density,
}

/// ln g, without the missing observations.
pub fn log_likelihood_of(
    graph: &mut Graph,
    outputs: &[Output],
    gaussians: &[(usize, Gaussian)],
) -> Result<Id> {
    let values: Vec<Id> =
        (0..outputs.len()).map(|index| graph.input(Input::Observed(index))).collect();
    let mut total = graph.constant(0.0);
    for (index, output) in outputs.iter().enumerate().filter(|it| !it.1.line.calls("mvnormal")) {
        let term = term(graph, output, index)?;
        total = formula(graph, "total + term", &[("total", total), ("term", term)])?;
        graph.check_size(output.line.offset)?;
    }
    for (first, gaussian) in gaussians {
        if !gaussian.arguments().all(|id| graph.is_known(id)) {
            return Err(no_likelihood(
                &outputs[*first],
                "an argument of its mvnormal is itself drawn; make that draw a state",
            ));
        }
        let term = gaussian.log_density(graph, &values[*first..][..gaussian.means.len()])?;
        total = graph.apply(Operation::Add, &[total, term]);
        graph.check_size(outputs[*first].line.offset)?;
    }
    Ok(total)
}

/// The part of that from the observation with this `index`, which is not of an `mvnormal`.
pub fn term(graph: &mut Graph, output: &Output, index: usize) -> Result<Id> {
    let value = graph.input(Input::Observed(index));
    let term = single(graph, output, value)?;
    let missing = graph.apply(Operation::IsMissing, &[value]);
    formula(graph, "if(missing, 0, term)", &[("missing", missing), ("term", term)])
}

fn no_likelihood(output: &Output, obstacle: &str) -> Problem {
    let message = format!("'{}' has no likelihood as it is written: {obstacle}", output.name);
    Problem { offset: output.line.expression.offset, message }
}

/// The term of one observation, at its value `x`.
fn single(graph: &mut Graph, output: &Output, x: Id) -> Result<Id> {
    if output.line.calls("log_likelihood") {
        return Ok(output.root);
    }
    if output.line.calls("angle") {
        return Err(no_likelihood(output, "it wraps a draw; write von_mises(mean, 1 / sd^2)"));
    }
    let law = Recogniser::new(graph)
        .law(output.root)
        .map_err(|obstacle| no_likelihood(output, &obstacle))?;
    if let Observed::Draw(draw) = &law {
        return draw.checked(graph, draw.distribution.log_density, x);
    }
    if !law.has_density() {
        return law.measure(graph, Measure::Chance, x);
    }
    let is_atom = law.is_atom(graph, x)?;
    if graph.variation(is_atom) > Variation::ByStep {
        return Err(no_likelihood(
            output,
            "it mixes a density with exact values that depend on the state; make those constants, \
             or give them some noise",
        ));
    }
    let chance = law.measure(graph, Measure::Chance, x)?;
    let density = law.measure(graph, Measure::Density, x)?;
    Ok(graph.apply(Operation::If, &[is_atom, chance, density]))
}

/// The log of `chance` e^a + (1 − `chance`) e^b. A part that has no chance may be NaN.
fn blend(graph: &mut Graph, chance: Id, is_drawn: bool, [a, b]: [Id; 2]) -> Result<Id> {
    const DRAWN: &str = "if(p >= 0 && p <= 1, _log_add(if(p > 0, log(p) + a, -_inf), if(p < 1, \
                         log1p(-p) + b, -_inf)), _nan)";
    formula(
        graph,
        if is_drawn { DRAWN } else { "if(p, a, b)" },
        &[("p", chance), ("a", a), ("b", b)],
    )
}

impl Observed {
    fn has_density(&self) -> bool {
        match self {
            Observed::Value(_) | Observed::Rounded { .. } => false,
            Observed::Draw(draw) => !draw.distribution.is_count(),
            Observed::Either { laws, .. } => laws.iter().any(Observed::has_density),
            Observed::Affine { inner, .. } | Observed::AtLeast { inner, .. } => inner.has_density(),
        }
    }

    /// The value of this law at which `shift` + `scale` times it is `x`.
    fn preimage(&self, graph: &mut Graph, shift: Id, scale: Id, x: Id) -> Result<Id> {
        let names = [("x", x), ("shift", shift), ("scale", scale)];
        let x = formula(graph, "(x - shift) / scale", &names)?;
        // 0.3 / 0.1 is not quite 3.
        const WHOLE_IF_NEAR: &str = "if(abs(x - round(x)) < 1e-9, round(x), x)";
        if self.has_density() { Ok(x) } else { formula(graph, WHOLE_IF_NEAR, &[("x", x)]) }
    }

    fn is_atom(&self, graph: &mut Graph, x: Id) -> Result<Id> {
        match self {
            Observed::Value(value) => formula(graph, "x == value", &[("x", x), ("value", *value)]),
            Observed::Draw(draw) => draw.formula(graph, draw.distribution.atoms, x),
            Observed::Either { chance, is_drawn, laws } => {
                let names = [
                    ("p", *chance),
                    ("a", laws[0].is_atom(graph, x)?),
                    ("b", laws[1].is_atom(graph, x)?),
                ];
                let is_settled = !is_drawn && graph.variation(*chance) <= Variation::ByStep;
                formula(graph, if is_settled { "if(p, a, b)" } else { "a || b" }, &names)
            }
            Observed::Affine { shift, scale, inner } => {
                let x = inner.preimage(graph, *shift, *scale, x)?;
                inner.is_atom(graph, x)
            }
            Observed::Rounded { .. } => formula(graph, "x == floor(x)", &[("x", x)]),
            Observed::AtLeast { bound, inner } => {
                let names = [("x", x), ("bound", *bound), ("inner", inner.is_atom(graph, x)?)];
                formula(graph, "x == bound || inner", &names)
            }
        }
    }

    fn measure(&self, graph: &mut Graph, measure: Measure, x: Id) -> Result<Id> {
        let (is_chance, nothing) = (measure == Measure::Chance, graph.constant(f64::NEG_INFINITY));
        match self {
            _ if !is_chance && !self.has_density() => Ok(nothing),
            Observed::Value(value) => {
                formula(graph, "if(x == value, 0, -_inf)", &[("x", x), ("value", *value)])
            }
            Observed::Draw(draw) => {
                let log = draw.checked(graph, draw.distribution.log_density, x)?;
                if !is_chance || draw.distribution.is_count() {
                    return Ok(log);
                }
                let is_atom = self.is_atom(graph, x)?;
                Ok(graph.apply(Operation::If, &[is_atom, log, nothing]))
            }
            Observed::Either { chance, is_drawn, laws } => {
                let parts =
                    [laws[0].measure(graph, measure, x)?, laws[1].measure(graph, measure, x)?];
                blend(graph, *chance, *is_drawn, parts)
            }
            Observed::Affine { shift, scale, inner } => {
                let x = inner.preimage(graph, *shift, *scale, x)?;
                let names = [("inner", inner.measure(graph, measure, x)?), ("scale", *scale)];
                formula(graph, if is_chance { "inner" } else { "inner - log(abs(scale))" }, &names)
            }
            Observed::Rounded { .. } => self.log_between(graph, x, x),
            Observed::AtLeast { bound, inner } => {
                let at_bound =
                    if is_chance { inner.log_between(graph, nothing, *bound)? } else { nothing };
                let above = inner.measure(graph, measure, x)?;
                let names = [("x", x), ("bound", *bound), ("above", above), ("at_bound", at_bound)];
                formula(graph, "if(x > bound, above, if(x == bound, at_bound, -_inf))", &names)
            }
        }
    }

    /// The log of the chance of a value from `low` to `high`.
    fn log_between(&self, graph: &mut Graph, low: Id, high: Id) -> Result<Id> {
        let mut with = |text: &str, own: &[(&str, Id)]| {
            formula(graph, text, &[own, &[("low", low), ("high", high)]].concat())
        };
        match self {
            Observed::Value(x) => with("if(low <= x && x <= high, 0, -_inf)", &[("x", *x)]),
            Observed::Draw(draw) => {
                let [a, b] =
                    [low, high].map(|end| draw.formula(graph, draw.distribution.score, end));
                let names = [("sd", draw.arguments[1]), ("a", a?), ("b", b?)];
                formula(graph, "if(sd >= 0, _log_between(a, b), _nan)", &names)
            }
            Observed::Either { chance, is_drawn, laws } => {
                let parts = [
                    laws[0].log_between(graph, low, high)?,
                    laws[1].log_between(graph, low, high)?,
                ];
                blend(graph, *chance, *is_drawn, parts)
            }
            Observed::Affine { shift, scale, inner } => {
                let names = [("shift", *shift), ("scale", *scale)];
                let from = with("(if(scale > 0, low, high) - shift) / scale", &names)?;
                let to = with("(if(scale > 0, high, low) - shift) / scale", &names)?;
                inner.log_between(graph, from, to)
            }
            Observed::Rounded { below, inner } => {
                let from = with(&format!("ceil(low) - {below}"), &[])?;
                let to = with(&format!("floor(high) - {below} + 1"), &[])?;
                let names =
                    [("low", low), ("high", high), ("inner", inner.log_between(graph, from, to)?)];
                formula(graph, "if(ceil(low) <= high, inner, -_inf)", &names)
            }
            Observed::AtLeast { bound, inner } => {
                let from = with("if(low <= bound, -_inf, low)", &[("bound", *bound)])?;
                let names = [
                    ("high", high),
                    ("bound", *bound),
                    ("inner", inner.log_between(graph, from, high)?),
                ];
                formula(graph, "if(high >= bound, inner, -_inf)", &names)
            }
        }
    }
}
