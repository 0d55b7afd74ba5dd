//! The joint density of the states, where they have one.

use super::section::Output;
use crate::graph::{Draw, Graph, Id, Input, Node, Variation};
use crate::operation::Operation;
use crate::problem::Result;
use crate::program::Program;
use std::collections::HashSet;

/// The law of `root`, and the draw that it rests on, if it is one distribution with known
/// arguments. A known value plus a normal draw counts as one.
pub fn single_law(graph: &mut Graph, root: Id) -> Option<(Draw, Id)> {
    let plain = |graph: &Graph, id: Id| {
        let is_plain = |draw: &&Draw| draw.arguments.iter().all(|&id| graph.is_known(id));
        graph.draws.get(&id).filter(is_plain).cloned()
    };
    if graph.draws.contains_key(&root) {
        return plain(graph, root).map(|draw| (draw, root));
    }
    let Node::Apply(Operation::Add, [a, b, _]) = graph.node(root) else { return None };
    let (shift, noise) = if graph.is_known(a) { (a, b) } else { (b, a) };
    let mut draw = plain(graph, noise)
        .filter(|draw| draw.distribution.name == "normal" && graph.is_known(shift))?;
    draw.arguments[0] = graph.apply(Operation::Add, &[shift, draw.arguments[0]]);
    Some((draw, noise))
}

/// The laws of the states, or why they have no joint density.
pub fn continuous_laws(
    graph: &mut Graph,
    states: &[Output],
) -> std::result::Result<Vec<Draw>, String> {
    let (mut laws, mut sources) = (Vec::new(), HashSet::new());
    for Output { name, root, .. } in states {
        let reason = match single_law(graph, *root) {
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
        let term = law.checked(graph, law.distribution.log_density, state)?;
        total = graph.apply(Operation::Add, &[total, term]);
    }
    Ok(Program::new(graph, &[total]))
}

pub fn means(graph: &mut Graph, laws: &[Draw]) -> Result<Program> {
    let mean = |law: &Draw| law.formula(graph, law.distribution.mean, 0);
    let means = laws.iter().map(mean).collect::<Result<Vec<Id>>>()?;
    Ok(Program::new(graph, &means))
}
