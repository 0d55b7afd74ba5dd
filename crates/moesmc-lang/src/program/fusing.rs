//! From a graph's nodes to instructions and calls, whose values are still named by their nodes.
//!
//! Sums, differences and products that nothing else reads are fused into one pass. They keep their
//! order and their rounding, so a result is that of the expression as it is written.

use super::code::{Call, Step};
use super::needs::{Need, Use};
use super::scalars::{MINUS_ZERO, ONE, negated};
use crate::graph::{Graph, Id, Node};
use crate::operation::ARITY;
use crate::operation::Operation::{self, Add, Multiply, Subtract};
use moesmc_core::kernels::arithmetic::{Instruction, MOST_TERMS, ONES, Operand, Slot, Term};
use std::collections::HashMap;

/// A sum that has not been written yet, and a scalar that it is still to be multiplied by.
struct Sum {
    terms: Vec<Term>,
    scale: Slot,
}

impl Sum {
    fn of(coefficient: Slot, factor: Slot, values: Slot) -> Self {
        Self { terms: vec![Term { scale: ONE, coefficient, factor, values }], scale: ONE }
    }

    /// Its one term, if that is all of it.
    fn term(&self) -> Option<Term> {
        (self.terms.len() == 1 && self.scale == ONE).then(|| self.terms[0])
    }

    fn plus(mut self, term: Term) -> Self {
        self.terms.push(Term { scale: self.scale, ..term });
        Self { scale: ONE, ..self }
    }

    fn times(mut self, scalar: Slot) -> Self {
        if self.term().is_some_and(|term| term.coefficient == ONE) {
            self.terms[0].coefficient = scalar;
            return self;
        }
        Self { scale: scalar, ..self.closed() }
    }

    /// The same without a scale. Adding −0 changes no number.
    fn closed(self) -> Self {
        if self.scale == ONE { self } else { self.plus(Self::of(MINUS_ZERO, ONES, ONES).terms[0]) }
    }
}

/// A value is named by the number of its node, or by a later one. Node 0 is a constant, so that its
/// name is free for [`ONES`].
pub struct Fuser<'a> {
    pub graph: &'a Graph,
    uses: &'a [Use],
    /// The place of each node that is a scalar here.
    scalars: &'a HashMap<Id, Slot>,
    /// The sums that are left to their one reader.
    pending: HashMap<Id, Sum>,
    names: Slot,
    pub steps: Vec<(Step, Slot)>,
}

impl<'a> Fuser<'a> {
    pub fn new(graph: &'a Graph, uses: &'a [Use], scalars: &'a HashMap<Id, Slot>) -> Self {
        let (pending, names) = (HashMap::new(), graph.size() as Slot);
        Self { graph, uses, scalars, pending, names, steps: Vec::new() }
    }

    pub fn is_scalar(&self, id: Id) -> bool {
        self.scalars.contains_key(&id)
    }

    /// Copies the value of a node, and returns the copy's name.
    pub fn copy(&mut self, id: Id) -> Slot {
        let (sum, name) = (self.take(id), self.new_name());
        self.write(sum, name);
        name
    }

    /// Adds the code of a node, after that of its arguments.
    pub fn add(&mut self, id: Id) {
        let Node::Apply(operation, arguments @ [a, b, ..]) = self.graph.node(id) else { return };
        let sum = match operation {
            Add | Subtract => self.sum(operation, a, b),
            Multiply => self.product(a, b),
            _ => return self.other(id, operation, arguments),
        };
        let reader = self.uses[id].last.and_then(|reader| self.graph.applied(reader));
        if self.uses[id].count == 1 && matches!(reader, Some((Add | Subtract | Multiply, _))) {
            self.pending.insert(id, sum);
        } else {
            self.write(sum, id as Slot);
        }
    }

    fn other(&mut self, id: Id, operation: Operation, arguments: [Id; ARITY]) {
        let operands = arguments.map(|id| self.operand(id));
        let guard = match self.uses[id].need {
            Need::When(condition, truth) => self.scalars.get(&condition).map(|&slot| (slot, truth)),
            _ => None,
        };
        let call = Step::Call(Call { operation, arguments: operands, guard });
        self.steps
            .push((operation.instruction(operands).map_or(call, Step::Arithmetic), id as Slot));
    }

    fn sum(&mut self, operation: Operation, a: Id, b: Id) -> Sum {
        let sign = |slot: Slot| if operation == Subtract { negated(slot) } else { slot };
        let (first, second) = (self.take(a), self.take(b));
        let term = match (first.term(), second.term()) {
            (_, Some(term)) => term,
            (Some(term), None) => return Sum { scale: sign(second.scale), ..second }.plus(term),
            (None, None) => {
                self.write(second, b as Slot);
                Sum::of(ONE, ONES, b as Slot).terms[0]
            }
        };
        first.plus(Term { coefficient: sign(term.coefficient), ..term })
    }

    fn product(&mut self, a: Id, b: Id) -> Sum {
        match [a, b].map(|id| self.operand(id)) {
            [Operand::Scalar(scalar), _] => self.take(b).times(scalar),
            [_, Operand::Scalar(scalar)] => self.take(a).times(scalar),
            [Operand::Values(first), Operand::Values(second)] => {
                for id in [a, b] {
                    self.pending
                        .remove(&id)
                        .into_iter()
                        .for_each(|sum| self.write(sum, id as Slot));
                }
                Sum::of(ONE, first, second)
            }
        }
    }

    fn operand(&self, id: Id) -> Operand {
        self.scalars.get(&id).map_or(Operand::Values(id as Slot), |&slot| Operand::Scalar(slot))
    }

    fn take(&mut self, id: Id) -> Sum {
        self.pending.remove(&id).unwrap_or_else(|| match self.operand(id) {
            Operand::Scalar(scalar) => Sum::of(scalar, ONES, ONES),
            Operand::Values(values) => Sum::of(ONE, ONES, values),
        })
    }

    fn new_name(&mut self) -> Slot {
        self.names += 1;
        self.names - 1
    }

    /// A long sum takes several passes, each of which goes on from the last.
    fn write(&mut self, sum: Sum, name: Slot) {
        let mut pass = Vec::new();
        for term in sum.closed().terms {
            if pass.len() == MOST_TERMS {
                let part = self.new_name();
                let full = std::mem::replace(&mut pass, Sum::of(ONE, ONES, part).terms);
                self.steps.push((Step::Arithmetic(Instruction::Sum(full)), part));
            }
            pass.push(term);
        }
        self.steps.push((Step::Arithmetic(Instruction::Sum(pass)), name));
    }
}
