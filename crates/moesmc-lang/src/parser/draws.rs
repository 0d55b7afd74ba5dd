//! A distribution's formulas, at the arguments of one call.

use super::formula;
use crate::graph::{Draw, Graph, Id};
use crate::operation::Operation;
use crate::problem::Result;

impl Draw {
    /// One of the distribution's formulas, at the value `x`.
    pub fn formula(&self, graph: &mut Graph, text: &str, x: Id) -> Result<Id> {
        let arguments =
            self.distribution.parameters.iter().copied().zip(self.arguments.iter().copied());
        formula(graph, text, &arguments.chain([("x", x)]).collect::<Vec<_>>())
    }

    /// The same, but NaN where the arguments break the distribution's rule.
    pub fn checked(&self, graph: &mut Graph, text: &str, x: Id) -> Result<Id> {
        let valid = self.formula(graph, self.distribution.rule, x)?;
        let result = self.formula(graph, text, x)?;
        let nan = graph.constant(f64::NAN);
        Ok(graph.apply(Operation::If, &[valid, result, nan]))
    }
}
