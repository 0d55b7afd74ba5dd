//! What each operation computes, on a run of particles.
//!
//! NaN passes through all of them, comparisons too, so that it always ends in an error.

use moesmc_core::kernels::{elementary, factorials, powers, trigonometry};
use moesmc_core::simd::widened;
use moesmc_core::special::ln_scaled_bessel;
use moesmc_core::{BLOCK, Rng, samplers};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Operation {
    Negate,
    Not,
    Abs,
    Sqrt,
    Exp,
    Log,
    Log1p,
    Expm1,
    Sin,
    Cos,
    Tan,
    Asin,
    Acos,
    Atan,
    Tanh,
    Floor,
    Ceil,
    Round,
    LogGamma,
    LogNormalCdf,
    /// ln x! − x ln x + x.
    Excess,
    /// x ln(x/m) − x + m.
    Deviance,
    IsMissing,
    /// ln I₀(x) − x, for the modified Bessel function.
    LogBessel,
    Add,
    Subtract,
    Multiply,
    Divide,
    Power,
    Atan2,
    Remainder,
    Min,
    Max,
    Less,
    LessOrEqual,
    Equal,
    NotEqual,
    And,
    Or,
    If,
    DrawNormal,
    DrawUniform,
    DrawBernoulli,
    /// A gamma draw of rate 1, and its log.
    DrawGamma,
    DrawLogGamma,
    DrawPoisson,
    DrawBinomial,
    /// An angle about 0.
    DrawVonMises,
}

/// One value for all particles, or one each.
#[derive(Clone, Copy, Debug)]
pub enum Value<'a> {
    Shared(f64),
    Each(&'a [f64]),
}

impl Value<'_> {
    /// Its values as a sampler takes them: one for each of `len` particles, or one for all.
    fn as_slice(&self, len: usize) -> &[f64] {
        match self {
            Value::Shared(value) => std::slice::from_ref(value),
            Value::Each(values) => &values[..len],
        }
    }

    pub fn copy_to(self, out: &mut [f64]) {
        match self {
            Value::Shared(value) => out.fill(value),
            Value::Each(values) => out.copy_from_slice(&values[..out.len()]),
        }
    }
}

#[inline(always)]
fn zip(out: &mut [f64], a: Value, b: Value, f: impl Fn(f64, f64) -> f64) {
    match (a, b) {
        (Value::Each(a), Value::Each(b)) => zip_slices(out, a, b, f),
        (Value::Each(a), Value::Shared(b)) => zip_slices(out, a, a, |a, _| f(a, b)),
        (Value::Shared(a), Value::Each(b)) => zip_slices(out, b, b, |_, b| f(a, b)),
        (Value::Shared(a), Value::Shared(b)) => out.fill(f(a, b)),
    }
}

#[inline(always)]
fn zip_slices(out: &mut [f64], a: &[f64], b: &[f64], f: impl Fn(f64, f64) -> f64) {
    let (a, b) = (&a[..out.len()], &b[..out.len()]);
    for lane in 0..out.len() {
        out[lane] = f(a[lane], b[lane]);
    }
}

#[inline(always)]
fn unless_nan(a: f64, b: f64, value: f64) -> f64 {
    if a.is_nan() | b.is_nan() { f64::NAN } else { value }
}

#[inline(always)]
fn truth(a: f64, b: f64, holds: bool) -> f64 {
    unless_nan(a, b, if holds { 1.0 } else { 0.0 })
}

#[inline(always)]
fn choose(out: &mut [f64], conditions: &[f64], then: Value, otherwise: Value) {
    match (then, otherwise) {
        (Value::Each(a), Value::Each(b)) => choose_slices(out, [conditions, a, b], |a, b| (a, b)),
        (Value::Each(a), Value::Shared(b)) => choose_slices(out, [conditions, a, a], |a, _| (a, b)),
        (Value::Shared(a), Value::Each(b)) => choose_slices(out, [conditions, b, b], |_, b| (a, b)),
        (Value::Shared(a), Value::Shared(b)) => choose_slices(out, [conditions; 3], |_, _| (a, b)),
    }
}

#[inline(always)]
fn choose_slices(
    out: &mut [f64],
    [c, a, b]: [&[f64]; 3],
    branches: impl Fn(f64, f64) -> (f64, f64),
) {
    let (c, a, b) = (&c[..out.len()], &a[..out.len()], &b[..out.len()]);
    for lane in 0..out.len() {
        let (then, otherwise) = branches(a[lane], b[lane]);
        out[lane] = unless_nan(c[lane], c[lane], if c[lane] != 0.0 { then } else { otherwise });
    }
}

/// Replaces each value by a function of it and its partner.
type BinaryKernel = fn(&mut [f64], &[f64]);

impl Operation {
    pub fn is_random(self) -> bool {
        use Operation::*;
        matches!(
            self,
            DrawNormal
                | DrawUniform
                | DrawBernoulli
                | DrawGamma
                | DrawLogGamma
                | DrawPoisson
                | DrawBinomial
                | DrawVonMises
        )
    }

    /// About its time for one particle, in additions.
    pub fn cost(self) -> f64 {
        use Operation::*;
        match self {
            Divide | Sqrt => 4.0,
            Exp | Log | Log1p | Expm1 | Sin | Cos | DrawUniform | DrawBernoulli => 8.0,
            Tan | Asin | Acos | Atan | Atan2 | Tanh | Deviance | DrawNormal => 15.0,
            LogNormalCdf | LogGamma | Excess | Power | Remainder => 30.0,
            DrawGamma | DrawLogGamma | DrawPoisson | DrawBinomial | DrawVonMises | LogBessel => {
                70.0
            }
            _ => 1.0,
        }
    }

    /// Evaluates an operation that is not random. Arguments that it does not take are ignored.
    pub fn apply(self, [a, b, c]: [Value; 3], out: &mut [f64]) {
        if let (Operation::Power, Value::Shared(a), Value::Shared(b)) = (self, a, b) {
            // Once for all particles, the slower function that rounds correctly is free.
            out.fill(unless_nan(a, b, libm::pow(a, b)));
        } else if let Some(kernel) = self.unary_kernel() {
            a.copy_to(out);
            kernel(out);
        } else if let Some(kernel) = self.binary_kernel() {
            a.copy_to(out);
            match b {
                Value::Each(values) => kernel(out, values),
                Value::Shared(value) => kernel(out, &[value; BLOCK]),
            }
        } else {
            widened(
                #[inline(always)]
                || self.arithmetic([a, b, c], out),
            );
        }
    }

    fn unary_kernel(self) -> Option<fn(&mut [f64])> {
        use Operation::*;
        Some(match self {
            Exp => elementary::exp,
            Log => elementary::ln,
            LogNormalCdf => elementary::ln_normal_cdf,
            Log1p => powers::ln_1p,
            Expm1 => powers::exp_m1,
            Tanh => powers::tanh,
            Sin => trigonometry::sin,
            Cos => trigonometry::cos,
            Tan => trigonometry::tan,
            Asin => trigonometry::asin,
            Acos => trigonometry::acos,
            Atan => trigonometry::atan,
            LogGamma => factorials::ln_gamma,
            Excess => factorials::excess,
            LogBessel => |values| values.iter_mut().for_each(|x| *x = ln_scaled_bessel(*x)),
            _ => return None,
        })
    }

    fn binary_kernel(self) -> Option<BinaryKernel> {
        Some(match self {
            Operation::Power => powers::pow,
            Operation::Atan2 => trigonometry::atan2,
            Operation::Deviance => factorials::deviance,
            Operation::Remainder => {
                |values, by| values.iter_mut().zip(by).for_each(|(a, &b)| *a = libm::fmod(*a, b))
            }
            _ => return None,
        })
    }

    #[inline(always)]
    fn arithmetic(self, [a, b, c]: [Value; 3], out: &mut [f64]) {
        use Operation::*;
        let none = Value::Shared(0.0);
        match self {
            Negate => zip(out, a, none, |a, _| -a),
            Not => zip(out, a, none, |a, _| truth(a, a, a == 0.0)),
            Abs => zip(out, a, none, |a, _| a.abs()),
            Sqrt => zip(out, a, none, |a, _| a.sqrt()),
            Floor => zip(out, a, none, |a, _| a.floor()),
            Ceil => zip(out, a, none, |a, _| a.ceil()),
            Round => zip(out, a, none, |a, _| a.round()),
            IsMissing => zip(out, a, none, |a, _| f64::from(a.is_nan())),
            Add => zip(out, a, b, |a, b| a + b),
            Subtract => zip(out, a, b, |a, b| a - b),
            Multiply => zip(out, a, b, |a, b| a * b),
            Divide => zip(out, a, b, |a, b| a / b),
            Min => zip(out, a, b, |a, b| unless_nan(a, b, if a < b { a } else { b })),
            Max => zip(out, a, b, |a, b| unless_nan(a, b, if a > b { a } else { b })),
            Less => zip(out, a, b, |a, b| truth(a, b, a < b)),
            LessOrEqual => zip(out, a, b, |a, b| truth(a, b, a <= b)),
            Equal => zip(out, a, b, |a, b| truth(a, b, a == b)),
            NotEqual => zip(out, a, b, |a, b| truth(a, b, a != b)),
            And => zip(out, a, b, |a, b| if a == 0.0 { 0.0 } else { truth(a, b, b != 0.0) }),
            Or => zip(out, a, b, |a, b| if a.abs() > 0.0 { 1.0 } else { truth(a, b, b != 0.0) }),
            _ => match a {
                Value::Shared(condition) if condition.is_nan() => out.fill(f64::NAN),
                Value::Shared(condition) => if condition != 0.0 { b } else { c }.copy_to(out),
                Value::Each(conditions) => choose(out, conditions, b, c),
            },
        }
    }

    /// Evaluates a random operation. An argument out of range gives NaN.
    pub fn draw(self, [a, b, _]: [Value; 3], rng: &mut Rng, out: &mut [f64]) {
        let (a, b) = (a.as_slice(out.len()), b.as_slice(out.len()));
        match self {
            Operation::DrawGamma => samplers::gamma(rng, a, out),
            Operation::DrawLogGamma => samplers::ln_of_gamma(rng, a, out),
            Operation::DrawPoisson => samplers::poisson(rng, a, out),
            Operation::DrawBinomial => samplers::binomial(rng, a, b, out),
            Operation::DrawVonMises => samplers::von_mises(rng, a, out),
            Operation::DrawBernoulli => samplers::bernoulli(rng, a, out),
            Operation::DrawUniform => rng.fill_uniform(out),
            _ => rng.fill_normal(out),
        }
    }
}
