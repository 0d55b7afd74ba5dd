//! Recognising a law in an expression.

use super::Observed;
use crate::graph::{Draw, Graph, Id, Node};
use crate::limits::MAX_DEPTH;
use crate::operation::ARITY;
use crate::operation::Operation::{self, *};
use std::collections::HashSet;

/// Why an expression has no law that we can write down, and what to do.
pub type Obstacle = String;

const WRITE_IT_OUT: &str = "or write its log_likelihood(...) out";

fn affine(shift: Id, scale: Id, inner: Observed) -> Observed {
    Observed::Affine { shift, scale, inner: Box::new(inner) }
}

/// Walks down an expression, from the observed value to its draws.
pub struct Recogniser<'g> {
    graph: &'g mut Graph,
    depth: usize,
    /// The nodes that count as drawn, if those are not all the random ones.
    drawn: Option<HashSet<Id>>,
}

impl<'g> Recogniser<'g> {
    pub fn new(graph: &'g mut Graph) -> Self {
        Self { graph, depth: 0, drawn: None }
    }

    /// One that takes as known whatever was drawn before the node `first`.
    pub fn since(graph: &'g mut Graph, first: Id) -> Self {
        let mut drawn = HashSet::new();
        for id in first..graph.size() {
            let is_drawn = graph.applied(id).is_some_and(|(operation, arguments)| {
                operation.is_random() || arguments.iter().any(|id| drawn.contains(id))
            });
            drawn.extend(is_drawn.then_some(id));
        }
        Self { graph, depth: 0, drawn: Some(drawn) }
    }

    fn is_known(&self, id: Id) -> bool {
        self.drawn.as_ref().map_or(self.graph.is_known(id), |drawn| !drawn.contains(&id))
    }

    /// The law of `root`, and the draw that it rests on, if it is one distribution with known
    /// arguments. A known value plus a normal draw counts as one.
    pub fn single(&mut self, root: Id) -> Option<(Draw, Id)> {
        let plain = |id: Id| {
            let is_plain = |draw: &&Draw| draw.inputs().all(|id| self.is_known(id));
            self.graph.draws.get(&id).filter(is_plain).cloned()
        };
        if self.graph.draws.contains_key(&root) {
            return plain(root).map(|draw| (draw, root));
        }
        let Node::Apply(Add, [a, b, ..]) = self.graph.node(root) else { return None };
        let (shift, noise) = if self.is_known(a) { (a, b) } else { (b, a) };
        let mut draw = plain(noise)
            .filter(|draw| draw.distribution.name == "normal" && self.is_known(shift))?;
        for id in draw.arguments[..1].iter_mut().chain(draw.bounds.iter_mut().flatten()) {
            *id = self.graph.apply(Add, &[shift, *id]);
        }
        Some((draw, noise))
    }

    pub fn law(&mut self, id: Id) -> Result<Observed, Obstacle> {
        let is_floored = matches!(self.graph.applied(id), Some((Floored, _)));
        if self.is_known(id) && !is_floored {
            return Ok(Observed::Value(id));
        }
        if let Some((draw, _)) = self.single(id) {
            return Ok(Observed::Draw(draw));
        }
        if let Some(draw) = self.graph.draws.get(&id) {
            let (name, parameters) = (draw.distribution.name, draw.distribution.parameters);
            let random = draw.arguments.iter().position(|&id| !self.is_known(id));
            return Err(format!(
                "the {} of its {name} is itself drawn; make that draw a state, or write a mixture \
                 as if(bernoulli(p), A, B)",
                random.map_or("bound", |place| parameters[place])
            ));
        }
        let Node::Apply(operation, arguments) = self.graph.node(id) else {
            return Ok(Observed::Value(id));
        };
        self.depth += 1;
        if self.depth > MAX_DEPTH {
            return Err(format!(
                "more than {MAX_DEPTH} operations act on its draw; move the arithmetic into the \
                 draw's arguments"
            ));
        }
        let law = self.function(operation, arguments);
        self.depth -= 1;
        law
    }

    /// The chance of `id`, if it is a Bernoulli draw.
    fn chance(&self, id: Id) -> Option<Id> {
        let draw =
            self.graph.draws.get(&id).filter(|draw| draw.distribution.name == "bernoulli")?;
        Some(draw.arguments[0]).filter(|&chance| self.is_known(chance) && draw.bounds.is_none())
    }

    fn either(&mut self, condition: Id, first: Id, second: Id) -> Result<Observed, Obstacle> {
        let is_drawn = !self.is_known(condition);
        let zero = self.graph.constant(0.0);
        let chance = match self.chance(condition) {
            Some(chance) => chance,
            None if is_drawn => {
                return Err("its condition is drawn, and is not a plain bernoulli; write a \
                            mixture as if(bernoulli(p), A, B)"
                    .into());
            }
            None => self.graph.apply(NotEqual, &[condition, zero]),
        };
        Ok(Observed::Either {
            chance,
            is_drawn,
            laws: Box::new([self.law(first)?, self.law(second)?]),
        })
    }

    /// The law of an operation on arguments of which some are drawn.
    fn function(
        &mut self,
        operation: Operation,
        [a, b, c, _]: [Id; ARITY],
    ) -> Result<Observed, Obstacle> {
        let [zero, one, minus_one] = [0.0, 1.0, -1.0].map(|value| self.graph.constant(value));
        let is_first_drawn = !self.is_known(a);
        let (drawn, other) = if is_first_drawn { (a, b) } else { (b, a) };
        let rounded =
            |below: f64, inner: Observed| Observed::Rounded { below, inner: Box::new(inner) };
        Ok(match operation {
            If => self.either(a, b, c)?,
            Floored if self.is_known(b) => {
                Observed::Floored { floor: b, inner: Box::new(self.law(a)?) }
            }
            Floored => return Err("its floor is drawn; make that a number".into()),
            Multiply if a != b && self.chance(a).is_some() => self.either(a, b, zero)?,
            Multiply if a != b && self.chance(b).is_some() => self.either(b, a, zero)?,
            _ if !self.is_known(other) => {
                return Err(format!(
                    "it combines two draws; make one of them a state, {WRITE_IT_OUT}"
                ));
            }
            Add => affine(other, one, self.law(drawn)?),
            Subtract if is_first_drawn => affine(self.graph.apply(Negate, &[b]), one, self.law(a)?),
            Subtract => affine(a, minus_one, self.law(b)?),
            Negate => affine(zero, minus_one, self.law(a)?),
            Multiply => affine(zero, other, self.law(drawn)?),
            Divide if is_first_drawn => {
                affine(zero, self.graph.apply(Divide, &[one, b]), self.law(a)?)
            }
            Round => rounded(0.5, self.cut(a)?),
            Floor => rounded(0.0, self.cut(a)?),
            Ceil => rounded(1.0, self.cut(a)?),
            Max => Observed::AtLeast { bound: other, inner: Box::new(self.cut(drawn)?) },
            Min => {
                let bound = self.graph.apply(Negate, &[other]);
                let inner = Box::new(affine(zero, minus_one, self.cut(drawn)?));
                affine(zero, minus_one, Observed::AtLeast { bound, inner })
            }
            Exp => {
                return Err("it is the exp of a draw; write lognormal(meanlog, sdlog), or \
                            observe a column of logs"
                    .into());
            }
            _ => {
                return Err(format!(
                    "it is a function of a draw; apply the inverse to the data column, \
                     {WRITE_IT_OUT}"
                ));
            }
        })
    }

    /// The law of a value that is rounded or bounded, which needs the chance of an interval.
    fn cut(&mut self, id: Id) -> Result<Observed, Obstacle> {
        let law = self.law(id)?;
        let obstacle = |part: &Observed| match part {
            Observed::Draw(draw) if !draw.distribution.has_odds() => Some(format!(
                "{} has no distribution function, so it cannot be rounded or bounded; use another \
                 law, {WRITE_IT_OUT}",
                draw.distribution.name
            )),
            Observed::Floored { .. } => {
                Some("it rounds or bounds a floored law; put floored around all of it".into())
            }
            _ => None,
        };
        law.parts().into_iter().find_map(obstacle).map_or(Ok(law), Err)
    }
}
