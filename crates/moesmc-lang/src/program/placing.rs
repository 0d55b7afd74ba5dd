//! Giving each value a register. Few are used, so that a block stays in the fastest cache.

use super::code::{Code, Stage, Step};
use super::scalars::ONE;
use crate::graph::Input;
use moesmc_core::kernels::arithmetic::{Instruction, ONES, Operand, Slot, Term};
use std::collections::{HashMap, HashSet};

/// The number of the step that last reads an output, or a value that every sub-step needs.
const NEVER: usize = usize::MAX;

/// Steps with their results, in which values have names and no places yet.
pub struct Draft {
    pub inputs: Vec<(Input, Slot)>,
    pub steps: Vec<(Step, Slot)>,
    /// How many of the first a gap needs only once.
    pub once: usize,
    /// One may be an input only if it is that very coordinate of the previous state.
    pub outputs: Vec<Slot>,
}

impl Step {
    fn reads(&mut self) -> Vec<&mut Slot> {
        match self {
            Step::Arithmetic(instruction) => instruction.reads(),
            Step::Call(call) => call.arguments.iter_mut().filter_map(Operand::values_mut).collect(),
        }
    }
}

#[derive(Default)]
struct Placer {
    last_read: HashMap<Slot, usize>,
    /// The first output that each value is, and the value in each output's register.
    output_of: HashMap<Slot, usize>,
    occupants: Vec<Option<Slot>>,
    registers: HashMap<Slot, usize>,
    /// Those that are no output's: the ones that have been used, and are free again.
    others: usize,
    free: Vec<usize>,
}

impl Placer {
    fn new(draft: &mut Draft) -> Self {
        let mut placer = Self { occupants: vec![None; draft.outputs.len()], ..Self::default() };
        let lasting: HashSet<Slot> = draft.steps[..draft.once].iter().map(|step| step.1).collect();
        for (now, (step, _)) in draft.steps.iter_mut().enumerate() {
            for &mut value in step.reads() {
                let lasts = value == ONES || now >= draft.once && lasting.contains(&value);
                placer.last_read.insert(value, if lasts { NEVER } else { now });
            }
        }
        for (d, &value) in draft.outputs.iter().enumerate().rev() {
            placer.last_read.insert(value, NEVER);
            placer.output_of.extend((!lasting.contains(&value)).then_some((value, d)));
        }
        placer.registers.insert(ONES, 0);
        for &(input, value) in &draft.inputs {
            let own = if let Input::Previous(d) = input { Some(d) } else { None };
            placer.place(value, own.filter(|&d| d < draft.outputs.len()));
        }
        placer
    }

    /// Puts a value into an `output`'s register, or else into any.
    fn place(&mut self, value: Slot, output: Option<usize>) {
        output.iter().for_each(|&d| self.occupants[d] = Some(value));
        let register = output.map(|d| 1 + d).or_else(|| self.free.pop()).unwrap_or_else(|| {
            self.others += 1;
            self.occupants.len() + self.others
        });
        self.registers.insert(value, register);
    }

    /// Places a step's result. A value that is no longer in `last_read` is dead.
    fn place_result(&mut self, value: Slot) {
        let is_free =
            |&d: &usize| self.occupants[d].is_none_or(|old| !self.last_read.contains_key(&old));
        self.place(value, self.output_of.get(&value).copied().filter(is_free));
    }

    fn release(&mut self, values: &[Slot], now: usize) {
        for value in values {
            if self.last_read.get(value) == Some(&now) {
                self.last_read.remove(value);
                self.free
                    .extend(Some(self.registers[value]).filter(|&it| it > self.occupants.len()));
            }
        }
    }
}

fn into_stages(steps: impl IntoIterator<Item = (Step, Slot)>) -> Vec<Stage> {
    let (mut stages, mut arithmetic) = (Vec::new(), Vec::new());
    for (step, result) in steps {
        match step {
            Step::Arithmetic(instruction) => arithmetic.push((instruction, result)),
            Step::Call(call) => stages.push(Stage {
                arithmetic: std::mem::take(&mut arithmetic),
                call: Some((call, result)),
            }),
        }
    }
    stages.push(Stage { arithmetic, call: None });
    stages
}

impl Draft {
    /// Puts off each step that only makes an output until its old value has been read, so that it
    /// can be written in place.
    fn put_off_outputs(&mut self) {
        let mut last_read: HashMap<Slot, usize> = HashMap::new();
        for (now, (step, _)) in self.steps.iter_mut().enumerate() {
            last_read.extend(step.reads().into_iter().map(|value| (*value, now)));
        }
        let replaced = |&(input, old): &(Input, Slot)| match input {
            Input::Previous(d) => Some((*self.outputs.get(d)?, old)),
            _ => None,
        };
        let replaces: HashMap<Slot, Slot> = self.inputs.iter().filter_map(replaced).collect();
        // Backwards, so that of two steps with one time the later is first.
        let mut timed = Vec::with_capacity(self.steps.len());
        for (now, (mut step, result)) in self.steps.drain(..).enumerate().rev() {
            let may_wait = now >= self.once
                && matches!(step, Step::Arithmetic(_))
                && !last_read.contains_key(&result);
            let due = replaces.get(&result).filter(|_| may_wait).and_then(|old| last_read.get(old));
            let time = due.map_or(now, |&due| due.max(now));
            for value in step.reads() {
                last_read.entry(*value).and_modify(|last| *last = time.max(*last));
            }
            timed.push((time, (step, result)));
        }
        timed.sort_by_key(|step| step.0);
        self.steps.extend(timed.into_iter().map(|step| step.1));
    }

    /// The code, with registers of this `width`.
    pub fn place(mut self, width: usize) -> Code {
        self.put_off_outputs();
        let mut placer = Placer::new(&mut self);
        for (now, (step, result)) in self.steps.iter_mut().enumerate() {
            let reads: Vec<Slot> = step.reads().into_iter().map(|value| *value).collect();
            // Arithmetic may overwrite its arguments, and a call may not.
            if matches!(step, Step::Arithmetic(_)) {
                placer.release(&reads, now);
            }
            placer.place_result(*result);
            placer.release(&reads, now);
            for value in step.reads().into_iter().chain([result]) {
                *value = (placer.registers[value] * width) as Slot;
            }
        }
        let slot = |value: &Slot| (placer.registers[value] * width) as Slot;
        let always = self.steps.split_off(self.once);
        let mut code = Code {
            inputs: self.inputs.iter().map(|(input, value)| (*input, slot(value))).collect(),
            outputs: self.outputs.len(),
            registers: 1 + self.outputs.len() + placer.others,
            width,
            ..Code::default()
        };
        // An output whose register was still being read is moved there at the end.
        let late =
            self.outputs.iter().enumerate().filter(|&(d, value)| slot(value) != code.output(d));
        let moves: Vec<_> = late
            .map(|(d, value)| (Step::Arithmetic(copy_of(slot(value))), code.output(d)))
            .collect();
        (code.once, code.always) =
            (into_stages(self.steps), into_stages(always.into_iter().chain(moves)));
        code
    }
}

fn copy_of(values: Slot) -> Instruction {
    Instruction::Sum(vec![Term { scale: ONE, coefficient: ONE, factor: ONES, values }])
}
