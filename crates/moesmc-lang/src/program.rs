//! The part of a graph that some outputs need, run one operation at a time over a block.

use crate::graph::{Graph, Id, Input, Node, Variation};
use crate::operation::{Operation, Value};
use moesmc_core::{Rng, Strip};
use std::cell::RefCell;

/// What a program reads. The two functions give a coordinate of every particle.
#[derive(Clone, Copy)]
pub struct Inputs<'a> {
    /// The number of particles, at most 256.
    pub len: usize,
    /// The row's index.
    pub time: usize,
    /// The row's covariates.
    pub covariates: &'a [f64],
    /// The row's observations.
    pub observed: &'a [f64],
    /// The previous states.
    pub previous: &'a dyn Fn(usize) -> &'a [f64],
    /// The new states.
    pub states: &'a dyn Fn(usize) -> &'a [f64],
}

/// Where a value is found.
#[derive(Clone, Copy, Debug)]
enum Place {
    Constant(f64),
    Input(Input),
    /// One number, the same for every particle of a step.
    Scalar(usize),
    Register(usize),
}

#[derive(Clone, Debug)]
struct Instruction {
    operation: Operation,
    arguments: [Place; 3],
    result: Place,
    /// A condition, the same for all particles, and the truth without which the result is not used.
    guard: Option<(Place, bool)>,
}

/// A list of operations with some outputs.
#[derive(Clone, Debug)]
pub struct Program {
    instructions: Vec<Instruction>,
    outputs: Vec<Place>,
    scalars: usize,
    registers: usize,
}

/// When a node's value is used.
#[derive(Clone, Copy, PartialEq)]
enum Need {
    Never,
    When(Id, bool),
    Always,
}

/// When each node is needed, and the last node that reads it.
fn trace(graph: &Graph, outputs: &[Id]) -> Vec<(Need, Id)> {
    let mut uses = vec![(Need::Never, 0); graph.size()];
    outputs.iter().for_each(|&id| uses[id] = (Need::Always, usize::MAX));
    for id in (0..graph.size()).rev() {
        let (Node::Apply(operation, arguments), need @ (Need::When(..) | Need::Always)) =
            (graph.node(id), uses[id].0)
        else {
            continue;
        };
        let branches =
            operation == Operation::If && graph.variation(arguments[0]) == Variation::ByStep;
        for (k, argument) in arguments.into_iter().enumerate() {
            let need = if branches && k > 0 { Need::When(arguments[0], k == 1) } else { need };
            let (old, last) = uses[argument];
            uses[argument] =
                (if old == Need::Never || old == need { need } else { Need::Always }, last.max(id));
        }
    }
    uses
}

impl Program {
    pub(crate) fn new(graph: &Graph, outputs: &[Id]) -> Self {
        let uses = trace(graph, outputs);
        let mut program =
            Self { instructions: Vec::new(), outputs: Vec::new(), scalars: 0, registers: 0 };
        let (mut places, mut free) = (vec![Place::Constant(0.0); graph.size()], Vec::new());
        // All that is shared by the particles comes first, so that guards can skip the rest.
        for shared in [true, false] {
            for id in (0..graph.size()).filter(|&id| {
                uses[id].0 != Need::Never && (graph.variation(id) <= Variation::ByStep) == shared
            }) {
                let (operation, arguments) = match graph.node(id) {
                    Node::Apply(operation, arguments) => (operation, arguments),
                    Node::Constant(bits) => {
                        places[id] = Place::Constant(f64::from_bits(bits));
                        continue;
                    }
                    Node::Input(input) => {
                        places[id] = Place::Input(input);
                        continue;
                    }
                };
                let next = |count: &mut usize| std::mem::replace(count, *count + 1);
                places[id] = if shared {
                    Place::Scalar(next(&mut program.scalars))
                } else {
                    Place::Register(free.pop().unwrap_or_else(|| next(&mut program.registers)))
                };
                let guard = match uses[id].0 {
                    Need::When(condition, truth) if !shared => Some((places[condition], truth)),
                    _ => None,
                };
                program.instructions.push(Instruction {
                    operation,
                    arguments: arguments.map(|id| places[id]),
                    result: places[id],
                    guard,
                });
                for (k, &argument) in arguments.iter().enumerate() {
                    if let (Place::Register(register), true) = (
                        places[argument],
                        uses[argument].1 == id && !arguments[..k].contains(&argument),
                    ) {
                        free.push(register);
                    }
                }
            }
        }
        program.outputs = outputs.iter().map(|&id| places[id]).collect();
        program
    }

    /// About the time of one particle, in additions.
    pub fn cost(&self) -> f64 {
        use Operation::*;
        let cost = |instruction: &Instruction| match instruction.operation {
            Divide | Sqrt => 4.0,
            Exp | Log | DrawUniform => 8.0,
            DrawNormal => 15.0,
            LogNormalCdf => 30.0,
            Log1p | Expm1 | Sin | Cos | Tan | Asin | Acos | Atan | Tanh | Atan2 => 100.0,
            LogGamma | Power | DrawLogGamma | DrawPoisson | DrawBinomial => 250.0,
            _ => 1.0,
        };
        self.instructions
            .iter()
            .filter(|instruction| matches!(instruction.result, Place::Register(_)))
            .map(cost)
            .sum()
    }

    /// Runs it, and hands `write` each output's number and values. A random program needs `rng`.
    pub fn run(
        &self,
        inputs: &Inputs,
        mut rng: Option<&mut Rng>,
        mut write: impl FnMut(usize, &[f64]),
    ) {
        thread_local! {
            static MEMORY: RefCell<(Vec<f64>, Vec<Strip>)> = const { RefCell::new((Vec::new(), Vec::new())) };
        }
        MEMORY.with_borrow_mut(|(scalars, rows)| {
            scalars.resize(self.scalars.max(scalars.len()), 0.0);
            let (spare, rows) = moesmc_core::strip::scratch_strips(rows, self.registers + 1).split_at_mut(1);
            for &Instruction { operation, arguments, result, guard } in &self.instructions {
                let register = if let Place::Register(register) = result { register } else { rows.len() };
                let (before, rest) = rows.split_at_mut(register);
                let (out, after) = rest.split_first_mut().map_or((&mut spare[0][..1], &[][..]), |(out, after)| (&mut out[..inputs.len], &*after));
                let fetch = |place| inputs.fetch(place, scalars, |other: usize| if other < register { &before[other] } else { &after[other - register - 1] });
                if guard.is_some_and(|(condition, truth)| matches!(fetch(condition), Value::Shared(value) if (value != 0.0) != truth)) {
                    continue;
                }
                match &mut rng {
                    Some(rng) if operation.is_random() => operation.draw(arguments.map(fetch), rng, out),
                    _ => operation.apply(arguments.map(fetch), out),
                }
                if let Place::Scalar(scalar) = result {
                    scalars[scalar] = out[0];
                }
            }
            for (index, &place) in self.outputs.iter().enumerate() {
                match inputs.fetch(place, scalars, |register| &rows[register]) {
                    Value::Each(values) => write(index, &values[..inputs.len]),
                    Value::Shared(value) => {
                        spare[0].fill(value);
                        write(index, &spare[0][..inputs.len]);
                    }
                }
            }
        });
    }
}

impl<'a> Inputs<'a> {
    fn fetch<'b>(
        &self,
        place: Place,
        scalars: &[f64],
        register: impl Fn(usize) -> &'b Strip,
    ) -> Value<'b>
    where
        'a: 'b,
    {
        match place {
            Place::Constant(value) => Value::Shared(value),
            Place::Scalar(index) => Value::Shared(scalars[index]),
            Place::Register(index) => Value::Each(&register(index)[..]),
            Place::Input(Input::Time) => Value::Shared(self.time as f64),
            Place::Input(Input::Covariate(index)) => Value::Shared(self.covariates[index]),
            Place::Input(Input::Observed(index)) => Value::Shared(self.observed[index]),
            Place::Input(Input::Previous(d)) => Value::Each((self.previous)(d)),
            Place::Input(Input::State(d)) => Value::Each((self.states)(d)),
        }
    }
}
