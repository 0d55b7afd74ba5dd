//! A program's scalars, which a thread works out once for all its blocks.

use super::assembly::{Assembly, SUB_STEPS_AT_ONCE};
use super::code::{self, Memory, lanes};
use super::inputs::{Inputs, SubSteps};
use super::scalars::with_negative;
use std::ops::Range;

/// About the most numbers that are kept. A longer gap is taken in several windows.
const MOST_KEPT: usize = 1 << 16;

#[derive(Default)]
pub struct Shared {
    /// That of the program.
    serial: usize,
    /// Its constants, and then the shared values of the present sub-step.
    scalars: Vec<f64>,
    /// The shared values of each sub-step of a window, and the inputs that gave them.
    table: Vec<f64>,
    window: Range<usize>,
    key: Vec<u64>,
    /// Room for the starts and lengths of some sub-steps.
    parts: Vec<(f64, f64)>,
}

impl Shared {
    /// Forgets whatever is not of this program with these `inputs`.
    pub fn begin(
        &mut self,
        program: (usize, &Assembly, &[f64]),
        inputs: &Inputs,
        sub_steps: usize,
    ) {
        let (serial, Assembly { shared, .. }, constants) = program;
        let given = shared.inputs.iter().map(|&(input, _)| inputs.shared(input));
        let key = || {
            [inputs.time, inputs.dt, sub_steps as f64]
                .into_iter()
                .chain(given.clone())
                .map(f64::to_bits)
        };
        if self.serial != serial {
            self.scalars.clear();
            self.scalars.extend(constants);
            self.scalars.resize(constants.len() + 2 * shared.outputs, 0.0);
        } else if key().eq(self.key.iter().copied()) {
            return;
        }
        (self.serial, self.window) = (serial, 0..0);
        self.key.clear();
        self.key.extend(key());
    }

    /// The scalars of sub-step number `index` of a `gap`, or without one those of the `inputs`.
    pub fn at(
        &mut self,
        assembly: &Assembly,
        (inputs, gap): (&Inputs, Option<&dyn SubSteps>),
        index: usize,
        memory: &mut Memory,
    ) -> &[f64] {
        let code = &assembly.shared;
        let width = 2 * code.outputs;
        if width > 0 && !self.window.contains(&index) {
            let end = gap.map_or(1, |gap| gap.count()).min(index + MOST_KEPT.div_ceil(width));
            let memory = memory.lend(code);
            self.window = 0..0;
            self.table.resize((end - index) * width, 0.0);
            let parts = self.table.chunks_mut(SUB_STEPS_AT_ONCE * width);
            for (first, rows) in (index..).step_by(SUB_STEPS_AT_ONCE).zip(parts) {
                let len = rows.len() / width;
                self.parts.clear();
                self.parts
                    .extend(gap.iter().flat_map(|gap| (first..first + len).map(|it| gap.part(it))));
                for &(input, slot) in &code.inputs {
                    inputs.fill(input, gap, &self.parts, lanes(memory, slot, len));
                }
                code::run(&code.always, &self.scalars, memory, len, None);
                for number in 0..code.outputs {
                    for (row, &mut value) in
                        rows.chunks_mut(width).zip(lanes(memory, code.output(number), len))
                    {
                        row[2 * number..][..2].copy_from_slice(&with_negative(value));
                    }
                }
            }
            self.window = index..end;
        }
        let (row, first) =
            (index.saturating_sub(self.window.start) * width, self.scalars.len() - width);
        self.scalars[first..].copy_from_slice(&self.table[row..row + width]);
        &self.scalars
    }
}
