//! The part of a graph that some outputs need, run one operation at a time over a block.

use crate::constants::Number;
use crate::graph::{Graph, Id, Input, Node, Variation};
use crate::operation::{Operation, Value};
use moesmc_core::{Rng, Strip};
use std::cell::RefCell;
use std::sync::atomic::{AtomicUsize, Ordering};

/// What a program reads. The two functions give a coordinate of every particle.
#[derive(Clone, Copy)]
pub struct Inputs<'a> {
    /// The number of particles, at most 256.
    pub len: usize,
    /// The row's index.
    pub row: usize,
    /// The time of the state, which in a transition is the sub-step's start.
    pub time: f64,
    /// The sub-step's length.
    pub dt: f64,
    /// The row's covariates.
    pub covariates: &'a [f64],
    /// The values at this time of the covariates that have a table.
    pub tabled: &'a [f64],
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
    Constant(Number, f64),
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
    /// A condition, the same for all particles, and the truth without which the result is not
    /// used.
    guard: Option<(Place, bool)>,
}

/// A list of operations with some outputs.
#[derive(Clone, Debug, Default)]
pub struct Program {
    /// Tells its shared values from another program's. No result depends on it.
    serial: usize,
    /// The instructions whose results all particles share, and what they read.
    shared: Vec<Instruction>,
    shared_inputs: Vec<Input>,
    instructions: Vec<Instruction>,
    outputs: Vec<Place>,
    registers: usize,
}

/// When a node's value is used.
#[derive(Clone, Copy, PartialEq)]
enum Need {
    Never,
    When(Id, bool),
    Always,
}

#[derive(Clone, Copy)]
struct Use {
    need: Need,
    /// The last node that reads it.
    last: Id,
}

/// How each node is used in computing `outputs`.
fn trace(graph: &Graph, outputs: &[Id]) -> Vec<Use> {
    let mut uses = vec![Use { need: Need::Never, last: 0 }; graph.size()];
    for &id in outputs {
        uses[id] = Use { need: Need::Always, last: Id::MAX };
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
            uses[argument] =
                Use { need: if agrees { need } else { Need::Always }, last: old.last.max(id) };
        }
    }
    uses
}

/// Gives each needed node of a graph its place, and its instruction if it has one.
struct Assembler<'a> {
    graph: &'a Graph,
    uses: Vec<Use>,
    places: Vec<Place>,
    /// Registers whose values have been read for the last time.
    free: Vec<usize>,
    program: Program,
}

impl Assembler<'_> {
    fn place(&mut self, id: Id) {
        match self.graph.node(id) {
            Node::Constant(number) => {
                self.places[id] = Place::Constant(number, self.graph.constants.value(number))
            }
            Node::Input(input) => {
                self.places[id] = Place::Input(input);
                self.program.shared_inputs.extend(is_shared(self.graph, id).then_some(input));
            }
            Node::Apply(operation, arguments) => self.emit(id, operation, arguments),
        }
    }

    fn emit(&mut self, id: Id, operation: Operation, arguments: [Id; 3]) {
        let shared = is_shared(self.graph, id);
        let result =
            if shared { Place::Scalar(self.program.shared.len()) } else { self.new_register() };
        let guard = match self.uses[id].need {
            Need::When(condition, truth) if !shared => Some((self.places[condition], truth)),
            _ => None,
        };
        let places = arguments.map(|id| self.places[id]);
        let list = if shared { &mut self.program.shared } else { &mut self.program.instructions };
        list.push(Instruction { operation, arguments: places, result, guard });
        self.places[id] = result;
        for (k, &argument) in arguments.iter().enumerate() {
            let is_spent = self.uses[argument].last == id && !arguments[..k].contains(&argument);
            if let (Place::Register(register), true) = (places[k], is_spent) {
                self.free.push(register);
            }
        }
    }

    fn new_register(&mut self) -> Place {
        Place::Register(self.free.pop().unwrap_or_else(|| {
            self.program.registers += 1;
            self.program.registers - 1
        }))
    }
}

fn is_shared(graph: &Graph, id: Id) -> bool {
    graph.variation(id) <= Variation::ByStep
}

fn new_serial() -> usize {
    static SERIAL: AtomicUsize = AtomicUsize::new(1);
    SERIAL.fetch_add(1, Ordering::Relaxed)
}

impl Program {
    pub(crate) fn new(graph: &Graph, outputs: &[Id]) -> Self {
        let uses = trace(graph, outputs);
        let needed = (0..graph.size()).filter(|&id| uses[id].need != Need::Never);
        // All that is shared by the particles comes first, so that guards can skip the rest.
        let (shared, own): (Vec<Id>, Vec<Id>) = needed.partition(|&id| is_shared(graph, id));
        let places = vec![Place::Constant(0, 0.0); graph.size()];
        let mut assembler =
            Assembler { graph, uses, places, free: Vec::new(), program: Self::default() };
        shared.into_iter().chain(own).for_each(|id| assembler.place(id));
        let outputs = outputs.iter().map(|&id| assembler.places[id]).collect();
        Self { outputs, serial: new_serial(), ..assembler.program }
    }

    /// Puts in other `values` of the graph's constants.
    pub(crate) fn set_constants(&mut self, values: &[f64]) {
        self.serial = new_serial();
        let read =
            self.shared.iter_mut().chain(&mut self.instructions).flat_map(|it| &mut it.arguments);
        for place in read.chain(&mut self.outputs) {
            if let Place::Constant(number, value) = place {
                *value = values[*number as usize];
            }
        }
    }

    /// About the time of one particle, in additions.
    pub fn cost(&self) -> f64 {
        self.instructions.iter().map(|step| step.operation.cost()).sum()
    }

    /// Runs it, and hands `write` each output's number and values. A random program needs `rng`.
    pub fn run(
        &self,
        inputs: &Inputs,
        mut rng: Option<&mut Rng>,
        mut write: impl FnMut(usize, &[f64]),
    ) {
        thread_local! {
            static MEMORY: RefCell<Memory> = RefCell::default();
        }
        MEMORY.with_borrow_mut(|Memory { remembered, registers }| {
            let scalars = remembered[self.serial % REMEMBERED].of(self, inputs, registers);
            registers.strips.resize_with(self.registers.max(registers.strips.len()), Box::default);
            for instruction in &self.instructions {
                registers.execute(instruction, inputs, scalars, rng.as_deref_mut());
            }
            for (index, &place) in self.outputs.iter().enumerate() {
                write(index, registers.values(place, inputs, scalars));
            }
        });
    }
}

/// How many programs' shared values a thread keeps: more than a model has programs.
const REMEMBERED: usize = 8;

/// A thread's values of the programs that it runs.
#[derive(Default)]
struct Memory {
    remembered: [Shared; REMEMBERED],
    registers: Registers,
}

/// A program's values that are the same for every particle, and the inputs that gave them.
#[derive(Default)]
struct Shared {
    serial: usize,
    inputs: Vec<u64>,
    scalars: Vec<f64>,
}

impl Shared {
    /// The shared values of `program`, which are worked out only when their inputs change.
    fn of(&mut self, program: &Program, inputs: &Inputs, registers: &mut Registers) -> &[f64] {
        let bits = || program.shared_inputs.iter().map(|&input| inputs.shared(input).to_bits());
        if self.serial != program.serial || !bits().eq(self.inputs.iter().copied()) {
            self.serial = 0;
            self.scalars.clear();
            for instruction in &program.shared {
                registers.execute(instruction, inputs, &self.scalars, None);
                self.scalars.push(registers.spare[0]);
            }
            self.inputs.clear();
            self.inputs.extend(bits());
            self.serial = program.serial;
        }
        &self.scalars
    }
}

/// The values that differ between particles.
#[derive(Default)]
struct Registers {
    #[allow(clippy::vec_box, reason = "a result changes places with its register by pointer")]
    strips: Vec<Box<Strip>>,
    /// Takes each result, and then changes places with the result's register.
    spare: Box<Strip>,
}

impl Registers {
    /// A shared result is left in the first lane of the spare strip.
    fn execute(
        &mut self,
        instruction: &Instruction,
        inputs: &Inputs,
        scalars: &[f64],
        rng: Option<&mut Rng>,
    ) {
        let &Instruction { operation, arguments, result, guard } = instruction;
        let fetch = |place: Place| inputs.fetch(place, scalars, &self.strips);
        if let Some((condition, truth)) = guard
            && let Value::Shared(value) = fetch(condition)
            && (value != 0.0) != truth
        {
            return;
        }
        let arguments = [fetch(arguments[0]), fetch(arguments[1]), fetch(arguments[2])];
        let len = if matches!(result, Place::Scalar(_)) { 1 } else { inputs.len };
        match rng {
            Some(rng) if operation.is_random() => {
                operation.draw(arguments, rng, &mut self.spare[..len])
            }
            _ => operation.apply(arguments, &mut self.spare[..len]),
        }
        if let Place::Register(index) = result {
            std::mem::swap(&mut self.spare, &mut self.strips[index]);
        }
    }

    /// The value at `place` for each particle.
    fn values<'a, 'b: 'a>(
        &'a mut self,
        place: Place,
        inputs: &Inputs<'b>,
        scalars: &[f64],
    ) -> &'a [f64] {
        match inputs.fetch(place, scalars, &self.strips) {
            Value::Each(values) => &values[..inputs.len],
            Value::Shared(value) => {
                self.spare[..inputs.len].fill(value);
                &self.spare[..inputs.len]
            }
        }
    }
}

impl<'a> Inputs<'a> {
    fn fetch<'b>(&self, place: Place, scalars: &[f64], registers: &'b [Box<Strip>]) -> Value<'b>
    where
        'a: 'b,
    {
        match place {
            Place::Constant(_, value) => Value::Shared(value),
            Place::Scalar(index) => Value::Shared(scalars[index]),
            Place::Register(index) => Value::Each(&registers[index][..]),
            Place::Input(Input::Previous(d)) => Value::Each((self.previous)(d)),
            Place::Input(Input::State(d)) => Value::Each((self.states)(d)),
            Place::Input(input) => Value::Shared(self.shared(input)),
        }
    }

    /// An input that is the same for every particle; NaN for any other.
    fn shared(&self, input: Input) -> f64 {
        match input {
            Input::Row => self.row as f64,
            Input::Time => self.time,
            Input::Dt => self.dt,
            Input::Covariate(index) => self.covariates[index],
            Input::Tabled(index) => self.tabled[index],
            Input::Observed(index) => self.observed[index],
            Input::Previous(_) | Input::State(_) => f64::NAN,
        }
    }
}
