//! Recognising the law of an observation in its expression.

use super::densities::single_law;
use crate::graph::{Draw, Graph, Id, Node};
use crate::limits::MAX_DEPTH;
use crate::operation::Operation::{self, *};

/// The law of one observed number. Every [`Id`] in it is a known value.
pub enum Observed {
    Value(Id),
    Draw(Draw),
    /// The first law with this chance, and otherwise the second. A known condition is a chance of
    /// 0 or 1.
    Either {
        chance: Id,
        is_drawn: bool,
        laws: Box<[Observed; 2]>,
    },
    /// `shift` + `scale` · X.
    Affine {
        shift: Id,
        scale: Id,
        inner: Box<Observed>,
    },
    /// The whole number k, for an X between k − `below` and k − `below` + 1.
    Rounded {
        below: f64,
        inner: Box<Observed>,
    },
    /// The larger of `bound` and X.
    AtLeast {
        bound: Id,
        inner: Box<Observed>,
    },
}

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
}

impl<'g> Recogniser<'g> {
    pub fn new(graph: &'g mut Graph) -> Self {
        Self { graph, depth: 0 }
    }

    pub fn law(&mut self, id: Id) -> Result<Observed, Obstacle> {
        if self.graph.is_known(id) {
            return Ok(Observed::Value(id));
        }
        if let Some((draw, _)) = single_law(self.graph, id) {
            return Ok(Observed::Draw(draw));
        }
        if let Some(draw) = self.graph.draws.get(&id) {
            let (name, parameters) = (draw.distribution.name, draw.distribution.parameters);
            let random = draw.arguments.iter().position(|&id| !self.graph.is_known(id));
            return Err(format!(
                "the {} of its {name} is itself drawn; make that draw a state, or write a mixture \
                 as if(bernoulli(p), A, B)",
                parameters[random.unwrap_or(0)]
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
        Some(draw.arguments[0]).filter(|&chance| self.graph.is_known(chance))
    }

    fn either(&mut self, condition: Id, first: Id, second: Id) -> Result<Observed, Obstacle> {
        let is_drawn = !self.graph.is_known(condition);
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
    fn function(&mut self, operation: Operation, [a, b, c]: [Id; 3]) -> Result<Observed, Obstacle> {
        let [zero, one, minus_one] = [0.0, 1.0, -1.0].map(|value| self.graph.constant(value));
        let is_first_drawn = !self.graph.is_known(a);
        let (drawn, other) = if is_first_drawn { (a, b) } else { (b, a) };
        let rounded =
            |below: f64, inner: Observed| Observed::Rounded { below, inner: Box::new(inner) };
        Ok(match operation {
            If => self.either(a, b, c)?,
            Multiply if a != b && self.chance(a).is_some() => self.either(a, b, zero)?,
            Multiply if a != b && self.chance(b).is_some() => self.either(b, a, zero)?,
            _ if !self.graph.is_known(other) => {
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
        match law.draws().into_iter().find(|draw| !draw.distribution.has_score()) {
            Some(draw) => Err(format!(
                "only normal and lognormal draws can be rounded or bounded, and not {}; use one \
                 of those, {WRITE_IT_OUT}",
                draw.distribution.name
            )),
            None => Ok(law),
        }
    }
}

impl Observed {
    fn draws(&self) -> Vec<&Draw> {
        match self {
            Observed::Value(_) => Vec::new(),
            Observed::Draw(draw) => vec![draw],
            Observed::Either { laws, .. } => laws.iter().flat_map(Observed::draws).collect(),
            Observed::Affine { inner, .. }
            | Observed::Rounded { inner, .. }
            | Observed::AtLeast { inner, .. } => inner.draws(),
        }
    }
}
