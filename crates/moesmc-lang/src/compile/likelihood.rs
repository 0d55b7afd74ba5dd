//! The log-likelihood of a row.

use super::section::Output;
use crate::graph::{Graph, Id, Input, Variation};
use crate::operation::Operation;
use crate::parser::formula;
use crate::parser::joint::Joint;
use crate::parser::laws::{Observed, Recogniser};
use crate::problem::{Problem, Result};

/// ln g, without the missing observations.
pub fn log_likelihood_of(
    graph: &mut Graph,
    outputs: &[Output],
    joints: &[(usize, Joint)],
) -> Result<Id> {
    let values: Vec<Id> =
        (0..outputs.len()).map(|index| graph.input(Input::Observed(index))).collect();
    let mut total = graph.constant(0.0);
    for (index, output) in outputs.iter().enumerate().filter(|it| !it.1.line.is_joint()) {
        let term = term(graph, output, index)?;
        total = formula(graph, "total + term", &[("total", total), ("term", term)])?;
        graph.check_size(output.line.offset)?;
    }
    for (first, joint) in joints {
        if !joint.arguments().into_iter().all(|id| graph.is_known(id)) {
            let call = outputs[*first].line.call.as_deref().unwrap_or_default();
            let obstacle =
                format!("an argument of its {call} is itself drawn; make that draw a state");
            return Err(no_likelihood(&outputs[*first], &obstacle));
        }
        let term = joint.log_density(graph, &values[*first..][..joint.dim()])?;
        total = graph.apply(Operation::Add, &[total, term]);
        graph.check_size(outputs[*first].line.offset)?;
    }
    Ok(total)
}

/// The part of that from the observation with this `index`, which is not of a joint draw.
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
    if law.has_density() && !matches!(law, Observed::Draw(_)) {
        let is_atom = law.is_atom(graph, x)?;
        if graph.variation(is_atom) > Variation::ByStep {
            return Err(no_likelihood(
                output,
                "it mixes a density with exact values that depend on the state; make those \
                 constants, or give them some noise",
            ));
        }
    }
    law.log_density(graph, x)
}
