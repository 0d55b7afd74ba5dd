//! Arithmetic and calls in a row, and the memory that they run on.

use crate::graph::Input;
use crate::operation::{ARITY, Operation, Value};
use moesmc_core::kernels::arithmetic::{self, Chunk, Instruction, Operand, Slot};
use moesmc_core::simd::LANES;
use moesmc_core::{Rng, Strip};

/// A draw, or a dear function.
#[derive(Clone, Copy, Debug)]
pub struct Call {
    pub operation: Operation,
    pub arguments: [Operand; ARITY],
    /// A scalar, and the truth without which the result is not used.
    pub guard: Option<(Slot, bool)>,
}

pub enum Step {
    Arithmetic(Instruction),
    Call(Call),
}

/// Some arithmetic and then perhaps a call, each with the slot of its result.
#[derive(Debug, Default)]
pub struct Stage {
    pub arithmetic: Vec<(Instruction, Slot)>,
    pub call: Option<(Call, Slot)>,
}

/// Its memory is a row of *registers*, of which the first holds ones. Output number d ends in the
/// register where the previous state's coordinate d starts, so a transition runs on in place.
#[derive(Debug, Default)]
pub struct Code {
    /// What must be put into which slot beforehand.
    pub inputs: Vec<(Input, Slot)>,
    /// The stages that a gap needs only at its first sub-step, and the others.
    pub once: Vec<Stage>,
    pub always: Vec<Stage>,
    pub outputs: usize,
    pub registers: usize,
    /// The chunks of a register.
    pub width: usize,
}

/// A thread's registers, for code of one width.
#[derive(Default)]
pub struct Memory(Vec<f64>);

impl Memory {
    /// Enough for `code`, aligned for vectors. All but the ones are stale.
    pub fn lend(&mut self, code: &Code) -> &mut [Chunk] {
        let needed = (code.registers * code.width + 1) * LANES;
        if self.0.len() < needed {
            self.0 = vec![1.0; needed];
        }
        let skipped = self.0.as_ptr().align_offset(align_of::<Strip>()).min(LANES);
        self.0[skipped..].as_chunks_mut().0
    }
}

/// The first `len` lanes at `slot`.
pub fn lanes(memory: &mut [Chunk], slot: Slot, len: usize) -> &mut [f64] {
    &mut memory[slot as usize..].as_flattened_mut()[..len]
}

impl Code {
    pub fn output(&self, number: usize) -> Slot {
        ((1 + number) * self.width) as Slot
    }
}

/// Runs some `stages` on `len` lanes. Draws need `rng`.
pub fn run(
    stages: &[Stage],
    scalars: &[f64],
    memory: &mut [Chunk],
    len: usize,
    mut rng: Option<&mut Rng>,
) {
    for stage in stages {
        if !stage.arithmetic.is_empty() {
            arithmetic::run(&stage.arithmetic, scalars, memory, len.div_ceil(LANES));
        }
        if let Some((call, result)) = &stage.call {
            call.run(scalars, memory, (*result as usize, len), rng.as_deref_mut());
        }
    }
}

impl Call {
    fn run(
        &self,
        scalars: &[f64],
        memory: &mut [Chunk],
        (result, len): (usize, usize),
        rng: Option<&mut Rng>,
    ) {
        if self.guard.is_some_and(|(slot, truth)| (scalars[slot as usize] != 0.0) != truth) {
            return;
        }
        let (before, rest) = memory.as_flattened_mut().split_at_mut(result * LANES);
        let (out, after) = rest.split_at_mut(len);
        let value = |operand| match operand {
            Operand::Scalar(slot) => Value::Shared(scalars[slot as usize]),
            Operand::Values(slot) => Value::Each(match (slot as usize).checked_sub(result) {
                None => &before[slot as usize * LANES..],
                Some(further) => &after[further * LANES - len..],
            }),
        };
        let arguments = std::array::from_fn(|k| value(self.arguments[k]));
        match rng {
            Some(rng) if self.operation.is_random() => self.operation.draw(arguments, rng, out),
            _ => self.operation.call(arguments, out),
        }
    }
}
