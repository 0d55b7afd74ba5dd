//! The part of a graph that some outputs need, ready to run on a block of particles.
//!
//! Each instruction is one pass over the block, and sums of products are fused into one. What the
//! particles share is worked out apart, for all the sub-steps of a gap at once.

mod assembly;
mod code;
mod fusing;
pub(crate) mod inputs;
mod needs;
mod placing;
mod scalars;
mod shared;

use crate::graph::{Graph, Id};
use assembly::Assembly;
use code::{Memory, lanes};
use inputs::{Inputs, SubSteps};
use moesmc_core::Rng;
use moesmc_core::simd::LANES;
use scalars::{FIXED, with_negative};
use shared::Shared;
use std::cell::RefCell;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

/// How many programs' shared values a thread keeps: more than a model has programs.
const REMEMBERED: usize = 8;

/// Code with some outputs, and the values of its constants.
#[derive(Clone, Debug, Default)]
pub struct Program {
    assembly: Arc<Assembly>,
    constants: Vec<f64>,
    /// Tells its shared values from another program's. No result depends on it.
    serial: usize,
}

/// What a thread keeps between programs.
#[derive(Default)]
struct Desk {
    remembered: [Shared; REMEMBERED],
    for_shared: Memory,
    for_own: Memory,
}

thread_local! {
    static DESK: RefCell<Desk> = RefCell::default();
}

impl Program {
    pub(crate) fn new(graph: &Graph, outputs: &[Id]) -> Self {
        Self::of_transition(graph, outputs, &[])
    }

    /// One whose outputs are the next state. The `fixed` coordinates of that never change.
    pub(crate) fn of_transition(graph: &Graph, outputs: &[Id], fixed: &[usize]) -> Self {
        let assembly = Arc::new(Assembly::new(graph, outputs, fixed));
        let mut program = Self { assembly, ..Self::default() };
        program.set_constants(graph.constants.values());
        program
    }

    /// Takes its constants from these `values` of all the graph's.
    pub(crate) fn set_constants(&mut self, values: &[f64]) {
        static SERIAL: AtomicUsize = AtomicUsize::new(1);
        self.serial = SERIAL.fetch_add(1, Ordering::Relaxed);
        let own = self.assembly.constants.iter().map(|&number| values[number as usize]);
        self.constants = FIXED.into_iter().chain(own).flat_map(with_negative).collect();
    }

    /// About the time of one particle, in additions.
    pub fn cost(&self) -> f64 {
        self.assembly.cost
    }

    /// Runs it, and hands `write` each output's number and values. A random program needs `rng`.
    pub fn run(
        &self,
        inputs: &Inputs,
        rng: Option<&mut Rng>,
        mut write: impl FnMut(usize, &[f64]),
    ) {
        self.run_through(inputs, None, rng, &mut |_| {}, &mut write);
    }

    /// Runs a transition through all the sub-steps of a `gap`, of which there must be some. The
    /// `inputs` have the whole gap's start and length. `prepare` is called before each sub-step.
    pub fn repeat(
        &self,
        inputs: &Inputs,
        gap: &dyn SubSteps,
        (rng, prepare): (&mut Rng, &mut dyn FnMut(&mut Rng)),
        mut write: impl FnMut(usize, &[f64]),
    ) {
        self.run_through(inputs, Some(gap), Some(rng), prepare, &mut write);
    }

    fn run_through(
        &self,
        inputs: &Inputs,
        gap: Option<&dyn SubSteps>,
        mut rng: Option<&mut Rng>,
        prepare: &mut dyn FnMut(&mut Rng),
        write: &mut dyn FnMut(usize, &[f64]),
    ) {
        let (code, len) = (&self.assembly.own, inputs.len);
        DESK.with_borrow_mut(|Desk { remembered, for_shared, for_own }| {
            let (shared, memory) = (&mut remembered[self.serial % REMEMBERED], for_own.lend(code));
            let sub_steps = gap.map_or(0, |gap| gap.count());
            shared.begin((self.serial, &self.assembly, &self.constants), inputs, sub_steps);
            for &(input, slot) in &code.inputs {
                let (own, spare) =
                    lanes(memory, slot, len.next_multiple_of(LANES)).split_at_mut(len);
                own.copy_from_slice(&inputs.own(input)[..len]);
                // Stale values could be subnormal, which is slow.
                spare.fill(1.0);
            }
            for index in 0..sub_steps.max(1) {
                for &d in gap.map_or(&[][..], |gap| gap.resets(index)) {
                    lanes(memory, code.output(d), len).fill(0.0);
                }
                rng.iter_mut().for_each(|rng| prepare(rng));
                let scalars = shared.at(&self.assembly, (inputs, gap), index, for_shared);
                if index == 0 {
                    code::run(&code.once, scalars, memory, len, None);
                }
                code::run(&code.always, scalars, memory, len, rng.as_deref_mut());
            }
            (0..code.outputs).for_each(|d| write(d, lanes(memory, code.output(d), len)));
        });
    }
}
