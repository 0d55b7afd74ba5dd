//! Which nodes some outputs need, and when.

use crate::graph::{Graph, Id, Node, Variation};
use crate::operation::Operation;

/// When a node's value is used.
#[derive(Clone, Copy, PartialEq)]
pub enum Need {
    Never,
    /// Only while a condition that all particles share has this truth.
    When(Id, bool),
    Always,
}

#[derive(Clone, Copy)]
pub struct Use {
    pub need: Need,
    /// How often it is an argument or an output, and the last node that reads it.
    pub count: usize,
    pub last: Option<Id>,
}

/// How each node is used in computing `outputs`.
pub fn trace(graph: &Graph, outputs: &[Id]) -> Vec<Use> {
    let mut uses = vec![Use { need: Need::Never, count: 0, last: None }; graph.size()];
    for &id in outputs {
        uses[id] = Use { need: Need::Always, count: uses[id].count + 1, last: None };
    }
    for id in (0..graph.size()).rev() {
        let (need, Node::Apply(operation, arguments)) = (uses[id].need, graph.node(id)) else {
            continue;
        };
        if need == Need::Never {
            continue;
        }
        let branches =
            operation == Operation::If && graph.variation(arguments[0]) == Variation::ByStep;
        for (k, argument) in arguments.into_iter().enumerate() {
            let need = if branches && k > 0 { Need::When(arguments[0], k == 1) } else { need };
            let old = uses[argument];
            let agrees = old.need == Need::Never || old.need == need;
            let need = if agrees { need } else { Need::Always };
            uses[argument] = Use { need, count: old.count + 1, last: old.last.or(Some(id)) };
        }
    }
    uses
}
