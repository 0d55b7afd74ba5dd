//! The cheap operations of a model file, on values that all lie in one memory.
//!
//! A result may overwrite an argument. Every operation is rounded as it is written, and NaN passes
//! through all of them, comparisons too.

use crate::simd::{LANES, Mask, Vector, splat};
use fearless_simd::{Simd, i64x8, prelude::*};
use std::cell::Cell;

/// The most terms of one [`Instruction::Sum`], whose numbers then all stay in the CPU's registers.
pub const MOST_TERMS: usize = 6;
/// The largest number below ½, which rounds halves away from 0 and nothing else.
const NEARLY_HALF: f64 = 0.5 - f64::EPSILON / 4.0;

/// The unit of the memory.
pub type Chunk = [f64; LANES];
/// The place of a scalar, or of the first chunk of some values.
pub type Slot = u32;
/// The values here must all be 1.
pub const ONES: Slot = 0;

/// One number for all particles, or one each.
#[derive(Clone, Copy, Debug, PartialEq)]
#[allow(missing_docs)]
pub enum Operand {
    Scalar(Slot),
    Values(Slot),
}

/// A function of one value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[allow(missing_docs)]
pub enum Unary {
    Negate,
    Not,
    Abs,
    Sqrt,
    Floor,
    Ceil,
    Round,
    IsNan,
}

/// A function of two values. Truths are 1 and 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[allow(missing_docs)]
pub enum Binary {
    Divide,
    Min,
    Max,
    Less,
    LessOrEqual,
    Equal,
    NotEqual,
    And,
    Or,
}

/// One step of a sum r: r ← `scale` r + `coefficient` (`factor` `values`). The first step has no
/// r yet. Since a product with ±1 is exact, this one form adds, subtracts and scales with no jump.
#[derive(Clone, Copy, Debug, PartialEq)]
#[allow(missing_docs)]
pub struct Term {
    /// These two are scalars.
    pub scale: Slot,
    pub coefficient: Slot,
    pub factor: Slot,
    pub values: Slot,
}

/// One pass over the particles.
#[derive(Clone, Debug, PartialEq)]
#[allow(missing_docs)]
pub enum Instruction {
    Sum(Vec<Term>),
    Map(Unary, Operand),
    Zip(Binary, [Operand; 2]),
    /// The second where the first is not 0, and else the third.
    Choose([Operand; 3]),
}

impl Operand {
    /// The place of its values, unless it is a scalar.
    pub fn values_mut(&mut self) -> Option<&mut Slot> {
        if let Operand::Values(slot) = self { Some(slot) } else { None }
    }
}

impl Instruction {
    /// The places of the values that it reads.
    pub fn reads(&mut self) -> Vec<&mut Slot> {
        let operands = match self {
            Self::Sum(terms) => {
                return terms.iter_mut().flat_map(|it| [&mut it.factor, &mut it.values]).collect();
            }
            Self::Map(_, operand) => std::slice::from_mut(operand),
            Self::Zip(_, operands) => operands,
            Self::Choose(operands) => operands,
        };
        operands.iter_mut().filter_map(Operand::values_mut).collect()
    }
}

/// Runs some `instructions`, each with the slot of its result, on this many `chunks` of particles.
pub fn run(
    instructions: &[(Instruction, Slot)],
    scalars: &[f64],
    memory: &mut [Chunk],
    chunks: usize,
) {
    let memory = Cell::from_mut(memory).as_slice_of_cells();
    vectorised!(|simd| {
        let machine = Machine { simd, scalars, memory, chunks };
        for (instruction, result) in instructions {
            machine.run(instruction, machine.values(*result));
        }
    });
}

type Values<'a> = &'a [Cell<Chunk>];

#[derive(Clone, Copy)]
struct Machine<'a, S> {
    simd: S,
    scalars: &'a [f64],
    memory: Values<'a>,
    chunks: usize,
}

/// Fills `out` with a formula of some operands. Each kind of each operand gets a loop of its own.
macro_rules! fill {
    ($machine:ident, $out:ident, [$($name:ident),*] => $value:expr) => {
        fill!(@bind $machine, $out, k, [$($name)*] [] $value)
    };
    (@bind $machine:ident, $out:ident, $k:ident, [] [$($bound:tt)*] $value:expr) => {
        for $k in 0..$machine.chunks {
            $($bound)*
            $out[$k].set(*$value);
        }
    };
    (
        @bind $machine:ident, $out:ident, $k:ident,
        [$name:ident $($rest:ident)*] [$($bound:tt)*] $value:expr
    ) => {
        match $name {
            Operand::Scalar(slot) => {
                let $name = $machine.scalar(slot);
                fill!(@bind $machine, $out, $k, [$($rest)*] [$($bound)*] $value)
            }
            Operand::Values(slot) => {
                let $name = $machine.values(slot);
                fill!(@bind $machine, $out, $k, [$($rest)*]
                    [$($bound)* let $name = $machine.load(&$name[$k]);] $value)
            }
        }
    };
}

impl<'a, S: Simd> Machine<'a, S> {
    #[inline(always)]
    fn scalar(self, slot: Slot) -> Vector<S> {
        splat(self.simd, self.scalars[slot as usize])
    }

    #[inline(always)]
    fn values(self, slot: Slot) -> Values<'a> {
        &self.memory[slot as usize..][..self.chunks]
    }

    #[inline(always)]
    fn load(self, chunk: &Cell<Chunk>) -> Vector<S> {
        Vector::load_array_ref(self.simd, &chunk.get())
    }

    #[inline(always)]
    fn run(self, instruction: &Instruction, out: Values) {
        match *instruction {
            Instruction::Sum(ref terms) => match terms.len() {
                1 => self.sum::<1>(terms, out),
                2 => self.sum::<2>(terms, out),
                3 => self.sum::<3>(terms, out),
                4 => self.sum::<4>(terms, out),
                5 => self.sum::<5>(terms, out),
                _ => self.sum::<MOST_TERMS>(terms, out),
            },
            Instruction::Map(function, a) => self.map(function, a, out),
            Instruction::Zip(function, operands) => self.zip(function, operands, out),
            Instruction::Choose([Operand::Scalar(slot), then, otherwise]) => {
                let a = match self.scalars[slot as usize] {
                    condition if condition.is_nan() => Operand::Scalar(slot),
                    0.0 => otherwise,
                    _ => then,
                };
                fill!(self, out, [a] => a)
            }
            Instruction::Choose([Operand::Values(slot), a, b]) => {
                let c = Operand::Values(slot);
                fill!(self, out, [c, a, b] => nan_if(c.is_nan(), c.simd_eq(0.0).select(b, a)))
            }
        }
    }

    #[inline(always)]
    fn sum<const COUNT: usize>(self, terms: &[Term], out: Values) {
        let (mut numbers, mut slices) = ([[splat(self.simd, 0.0); 2]; COUNT], [[out; 2]; COUNT]);
        let mut has_products = false;
        for (j, term) in terms[..COUNT].iter().enumerate() {
            numbers[j] = [self.scalar(term.scale), self.scalar(term.coefficient)];
            slices[j] = [self.values(term.factor), self.values(term.values)];
            has_products |= term.factor != ONES;
        }
        match has_products {
            true => self.add_up::<COUNT, true>(numbers, slices, out),
            false => self.add_up::<COUNT, false>(numbers, slices, out),
        }
    }

    #[inline(always)]
    fn add_up<const COUNT: usize, const HAS_PRODUCTS: bool>(
        self,
        numbers: [[Vector<S>; 2]; COUNT],
        slices: [[Values; 2]; COUNT],
        out: Values,
    ) {
        for k in 0..self.chunks {
            let mut sum = numbers[0][0];
            for j in 0..COUNT {
                let ([scale, coefficient], [factor, values]) = (numbers[j], slices[j]);
                let mut term = self.load(&values[k]);
                if HAS_PRODUCTS {
                    term *= self.load(&factor[k]);
                }
                sum = if j == 0 { coefficient * term } else { scale * sum + coefficient * term };
            }
            out[k].set(*sum);
        }
    }

    #[inline(always)]
    fn map(self, function: Unary, a: Operand, out: Values) {
        let half = splat(self.simd, NEARLY_HALF);
        match function {
            Unary::Negate => fill!(self, out, [a] => -a),
            Unary::Not => fill!(self, out, [a] => compared(a, a, a.simd_eq(0.0))),
            Unary::Abs => fill!(self, out, [a] => a.abs()),
            Unary::Sqrt => fill!(self, out, [a] => a.sqrt()),
            Unary::Floor => fill!(self, out, [a] => a.floor()),
            Unary::Ceil => fill!(self, out, [a] => a.ceil()),
            Unary::Round => fill!(self, out, [a] => (a + half.copysign(a)).trunc()),
            Unary::IsNan => fill!(self, out, [a] => truth(self.simd, a.is_nan())),
        }
    }

    #[inline(always)]
    fn zip(self, function: Binary, [a, b]: [Operand; 2], out: Values) {
        let [zero, one] = [splat(self.simd, 0.0), splat(self.simd, 1.0)];
        match function {
            Binary::Divide => fill!(self, out, [a, b] => a / b),
            Binary::Min => {
                fill!(self, out, [a, b] => nan_if(a.is_nan(), a.simd_lt(b).select(a, b)))
            }
            Binary::Max => {
                fill!(self, out, [a, b] => nan_if(a.is_nan(), a.simd_gt(b).select(a, b)))
            }
            Binary::Less => fill!(self, out, [a, b] => compared(a, b, a.simd_lt(b))),
            Binary::LessOrEqual => fill!(self, out, [a, b] => compared(a, b, a.simd_le(b))),
            Binary::Equal => fill!(self, out, [a, b] => compared(a, b, a.simd_eq(b))),
            Binary::NotEqual => fill!(self, out, [a, b] => compared(a, b, !a.simd_eq(b))),
            // As in C, the first alone may settle these, even if the second is NaN.
            Binary::And => fill!(self, out, [a, b] => a.simd_eq(0.0).select(zero, as_truth(a, b))),
            Binary::Or => {
                fill!(self, out, [a, b] => a.abs().simd_gt(0.0).select(one, as_truth(a, b)))
            }
        }
    }
}

/// `value`, with all its bits set where the `mask` holds. That is a NaN.
#[inline(always)]
fn nan_if<S: Simd>(mask: Mask<S>, value: Vector<S>) -> Vector<S> {
    (value.bitcast::<i64x8<S>>() | mask.to_vector()).bitcast()
}

/// 1 where the `mask` holds, and else 0.
#[inline(always)]
fn truth<S: Simd>(simd: S, mask: Mask<S>) -> Vector<S> {
    (splat(simd, 1.0).bitcast::<i64x8<S>>() & mask.to_vector()).bitcast()
}

#[inline(always)]
fn either_is_nan<S: Simd>(a: Vector<S>, b: Vector<S>) -> Mask<S> {
    a.is_nan() | b.is_nan()
}

/// The truth of a comparison of `a` and `b`.
#[inline(always)]
fn compared<S: Simd>(a: Vector<S>, b: Vector<S>, holds: Mask<S>) -> Vector<S> {
    nan_if(either_is_nan(a, b), truth(a.simd, holds))
}

/// The truth of `b`, unless either is NaN.
#[inline(always)]
fn as_truth<S: Simd>(a: Vector<S>, b: Vector<S>) -> Vector<S> {
    compared(a, b, !b.simd_eq(0.0))
}
