//! The layout of a program's scalars. Each is followed by its negative, so that a sum can subtract.

use moesmc_core::kernels::arithmetic::Slot;

/// These come first in every program, and then its constants and its shared values.
pub const FIXED: [f64; 2] = [1.0, -0.0];
pub const ONE: Slot = slot(0);
pub const MINUS_ZERO: Slot = slot(1);

/// The place of scalar number `index`.
pub const fn slot(index: usize) -> Slot {
    2 * index as Slot
}

pub fn negated(slot: Slot) -> Slot {
    slot ^ 1
}

pub fn with_negative(value: f64) -> [f64; 2] {
    [value, -value]
}
