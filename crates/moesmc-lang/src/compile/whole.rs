//! Which values are always whole numbers.

use crate::graph::{Graph, Id, Input, Node};
use crate::operation::Operation::*;
use std::collections::HashSet;

/// Whether `root` is one, given each state's `moves`: its initial value and its next one. The data
/// are trusted to be whole. A constant that this reads is fixed at its value.
pub fn is_whole(graph: &mut Graph, root: Id, moves: &[[Id; 2]]) -> bool {
    let (mut waiting, mut seen) = (vec![root], HashSet::new());
    while let Some(id) = waiting.pop() {
        let is_count = graph.draws.get(&id).is_some_and(|draw| draw.distribution.is_count());
        if !seen.insert(id) || is_count {
            continue;
        }
        match graph.node(id) {
            // NaN marks a bad argument, and ends in an error of its own.
            Node::Constant(_) if graph.fixed_value(id).is_some_and(|it| it.fract().abs() > 0.0) => {
                return false;
            }
            Node::Input(Input::Previous(d) | Input::State(d)) => match moves.get(d) {
                Some(own) => waiting.extend(own),
                None => return false,
            },
            Node::Input(Input::Time | Input::Dt | Input::Tabled(_)) => return false,
            Node::Constant(_) | Node::Input(_) => {}
            Node::Apply(operation, [a, b, c, _]) => match operation {
                Floor | Ceil | Round | Not | And | Or | Less | LessOrEqual | Equal | NotEqual => {}
                Negate | Abs | Floored => waiting.push(a),
                Add | Subtract | Multiply | Min | Max | Remainder => waiting.extend([a, b]),
                If => waiting.extend([b, c]),
                _ => return false,
            },
        }
    }
    true
}
