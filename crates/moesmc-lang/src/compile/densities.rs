//! The joint density of the states, where they have one.

use super::section::Output;
use crate::graph::{Draw, Graph, Id, Input, Variation};
use crate::operation::Operation;
use crate::parser::laws::Recogniser;
use crate::problem::Result;
use crate::program::Program;
use std::collections::HashSet;

/// The laws of the states, or why they have no joint density.
pub fn continuous_laws(
    graph: &mut Graph,
    states: &[Output],
) -> std::result::Result<Vec<Draw>, String> {
    let (mut laws, mut sources) = (Vec::new(), HashSet::new());
    for Output { name, root, .. } in states {
        let reason = match Recogniser::new(graph).single(*root) {
            Some((_, source)) if !sources.insert(source) => "shares its noise with another state",
            Some((draw, _)) if draw.distribution.is_continuous() => {
                laws.push(draw);
                continue;
            }
            Some(_) => "is discrete, censored or an angle",
            None if graph.variation(*root) == Variation::Random => {
                "is not a single distribution with known arguments"
            }
            None => "is deterministic",
        };
        return Err(format!("'{name}' {reason}"));
    }
    Ok(laws)
}

/// The sum of the laws' log-densities at the new states.
pub fn log_density(graph: &mut Graph, laws: &[Draw]) -> Result<Program> {
    let mut total = graph.constant(0.0);
    for (d, law) in laws.iter().enumerate() {
        let state = graph.input(Input::State(d));
        let term = law.log_density(graph, state)?;
        total = graph.apply(Operation::Add, &[total, term]);
    }
    Ok(Program::new(graph, &[total]))
}

pub fn means(graph: &mut Graph, laws: &[Draw]) -> Result<Program> {
    let means = laws.iter().map(|law| law.centre(graph)).collect::<Result<Vec<Id>>>()?;
    Ok(Program::new(graph, &means))
}
