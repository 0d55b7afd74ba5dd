//! Expressions as one graph. A node's arguments always come before it.

use crate::constants::{Constants, Number};
use crate::distribution::Distribution;
use crate::limits::{MAX_NODES, MAX_TERMS};
use crate::operation::{ARITY, Operation};
use crate::problem::{Problem, Result, fail};
use std::collections::{HashMap, HashSet};

/// A node's place in its graph.
pub type Id = usize;

/// What a model reads from outside.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Input {
    /// The row's index.
    Row,
    /// The time of the state, which in a transition is the sub-step's start.
    Time,
    /// The sub-step's length.
    Dt,
    Covariate(usize),
    /// A covariate from a table of its own.
    Tabled(usize),
    Observed(usize),
    Previous(usize),
    State(usize),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Node {
    Constant(Number),
    Input(Input),
    /// Unused arguments are node 0.
    Apply(Operation, [Id; ARITY]),
}

/// How a node's value varies.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Variation {
    Constant,
    ByStep,
    ByParticle,
    Random,
}

/// A call of a distribution.
#[derive(Clone, Debug)]
pub struct Draw {
    pub distribution: &'static Distribution,
    pub arguments: Vec<Id>,
    /// The ends that it is truncated to, both of which it may reach.
    pub bounds: Option<[Id; 2]>,
}

#[derive(Debug)]
pub struct Graph {
    nodes: Vec<(Node, Variation)>,
    shared: HashMap<Node, Id>,
    pub constants: Constants,
    /// The call that each sampled value came from.
    pub draws: HashMap<Id, Draw>,
    /// The draws with a constant argument out of range beside others that vary. Each is a mistake
    /// only if it is sure to be used.
    pub mistakes: HashMap<Id, Problem>,
    /// How many terms have been read into it.
    pub terms: usize,
}

impl Graph {
    pub fn new() -> Self {
        let mut graph = Self {
            nodes: Vec::new(),
            shared: HashMap::new(),
            constants: Constants::new(),
            draws: HashMap::new(),
            mistakes: HashMap::new(),
            terms: 0,
        };
        graph.constant(0.0);
        graph
    }

    pub fn size(&self) -> usize {
        self.nodes.len()
    }

    /// Fails, at `offset`, if the model has grown past its limits.
    pub fn check_size(&self, offset: usize) -> Result<()> {
        let (most, what) = match (self.nodes.len() > MAX_NODES, self.terms > MAX_TERMS) {
            (true, _) => (MAX_NODES, "operations"),
            (_, true) => (MAX_TERMS, "terms, counting each value of an index"),
            _ => return Ok(()),
        };
        fail(offset, format!("the model has more than {most} {what}; write it in Rust"))
    }

    /// Fails on the first of its `mistakes` that some `outputs` need whichever branches are taken.
    pub fn check_used_by(&self, outputs: impl IntoIterator<Item = Id>) -> Result<()> {
        let mut waiting: Vec<Id> =
            outputs.into_iter().filter(|_| !self.mistakes.is_empty()).collect();
        let mut needed = HashSet::new();
        while let Some(id) = waiting.pop() {
            match self.applied(id).filter(|_| needed.insert(id)) {
                Some((Operation::If | Operation::And | Operation::Or, [first, ..])) => {
                    waiting.push(first)
                }
                Some((_, arguments)) => waiting.extend(arguments),
                None => {}
            }
        }
        let mistakes = needed.iter().filter_map(|id| self.mistakes.get(id));
        mistakes
            .min_by_key(|mistake| (mistake.offset, &mistake.message))
            .cloned()
            .map_or(Ok(()), Err)
    }

    /// Whether a node's value is settled before anything is drawn.
    pub fn is_known(&self, id: Id) -> bool {
        self.variation(id) != Variation::Random
    }

    pub fn node(&self, id: Id) -> Node {
        self.nodes[id].0
    }

    /// A node's operation and arguments, unless it is a constant or an input.
    pub fn applied(&self, id: Id) -> Option<(Operation, [Id; ARITY])> {
        if let Node::Apply(operation, arguments) = self.node(id) {
            Some((operation, arguments))
        } else {
            None
        }
    }

    pub fn variation(&self, id: Id) -> Variation {
        self.nodes[id].1
    }

    /// A constant's value. Whatever is decided by it must keep to the rule of [`Constants`].
    pub fn value(&self, id: Id) -> Option<f64> {
        self.number(id).map(|number| self.constants.value(number))
    }

    /// The same for any use, after which the programs hold only at that value.
    pub fn fixed_value(&mut self, id: Id) -> Option<f64> {
        self.value(id).inspect(|&value| _ = self.constants.literal(value))
    }

    pub fn number(&self, id: Id) -> Option<Number> {
        if let Node::Constant(number) = self.node(id) { Some(number) } else { None }
    }

    fn insert(&mut self, node: Node, variation: Variation) -> Id {
        let fresh = self.nodes.len();
        // Two draws are independent, however alike they are written.
        let id = if matches!(node, Node::Apply(operation, _) if operation.is_random()) {
            fresh
        } else {
            *self.shared.entry(node).or_insert(fresh)
        };
        if id == fresh {
            self.nodes.push((node, variation));
        }
        id
    }

    pub fn constant(&mut self, value: f64) -> Id {
        let number = self.constants.literal(value);
        self.insert(Node::Constant(number), Variation::Constant)
    }

    pub fn parameter(&mut self, index: usize, value: f64) -> Id {
        let number = self.constants.parameter(index, value);
        self.insert(Node::Constant(number), Variation::Constant)
    }

    pub fn input(&mut self, input: Input) -> Id {
        let by_particle = matches!(input, Input::Previous(_) | Input::State(_));
        self.insert(
            Node::Input(input),
            if by_particle { Variation::ByParticle } else { Variation::ByStep },
        )
    }

    pub fn apply(&mut self, operation: Operation, given: &[Id]) -> Id {
        let arguments: [Id; ARITY] = std::array::from_fn(|k| given.get(k).copied().unwrap_or(0));
        let inherited =
            arguments.map(|id| self.variation(id)).into_iter().max().unwrap_or(Variation::Constant);
        let variation = if operation.is_random() { Variation::Random } else { inherited };
        let is_shared_power = operation == Operation::Power && variation <= Variation::ByStep;
        let exact = if is_shared_power { Operation::ExactPower } else { operation };
        if variation == Variation::Constant {
            let numbers = arguments.map(|id| self.number(id).unwrap_or_default());
            let number = self.constants.folded(exact, numbers);
            return self.insert(Node::Constant(number), variation);
        }
        self.simplify(operation, arguments)
            .unwrap_or_else(|| self.insert(Node::Apply(exact, arguments), variation))
    }

    /// A cheaper node with the same value, up to rounding.
    fn simplify(&mut self, operation: Operation, [a, b, c, _]: [Id; ARITY]) -> Option<Id> {
        use Operation::*;
        Some(match (operation, self.value(a), self.value(b)) {
            (If, Some(condition), _) if !condition.is_nan() => {
                if condition != 0.0 {
                    b
                } else {
                    c
                }
            }
            (Add | Subtract, _, Some(0.0)) | (Multiply | Divide | Power, _, Some(1.0)) => a,
            (Add, Some(0.0), _) | (Multiply, Some(1.0), _) => b,
            (Power, _, Some(2.0)) => self.apply(Multiply, &[a, a]),
            (Power, _, Some(0.5)) => self.apply(Sqrt, &[a]),
            (Power, _, Some(power @ (3.0 | 4.0))) => {
                let square = self.apply(Multiply, &[a, a]);
                self.apply(Multiply, &[square, if power == 3.0 { a } else { square }])
            }
            (Log, ..) => match self.node(a) {
                Node::Apply(Exp, [inner, ..]) => inner,
                _ => return None,
            },
            _ => return None,
        })
    }
}
