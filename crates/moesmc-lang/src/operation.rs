//! The operations, and those of them that are a call of a kernel on a run of particles. The cheap
//! ones are [arithmetic].
//!
//! NaN passes through all of them, comparisons too, so that it always ends in an error.

use moesmc_core::kernels::arithmetic::{self, Binary, Chunk, Instruction, Operand, Unary};
use moesmc_core::kernels::{elementary, factorials, powers, trigonometry};
use moesmc_core::special::ln_scaled_bessel;
use moesmc_core::{BLOCK, Rng, samplers, tails};

/// The most arguments of an operation.
pub const ARITY: usize = 4;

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
    /// The functions of [`tails`].
    NormalQuantile,
    BetaOdds,
    BetaQuantile,
    CountQuantile,
    BetaBinomialOdds,
    BetaBinomialQuantile,
    /// Its first argument, as an observation whose likelihood is raised by the second.
    Floored,
    Add,
    Subtract,
    Multiply,
    Divide,
    Power,
    /// For values that all particles share, where a slower and more exact function is free.
    ExactPower,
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

    fn copy_to(self, out: &mut [f64]) {
        match self {
            Value::Shared(value) => out.fill(value),
            Value::Each(values) => out.copy_from_slice(&values[..out.len()]),
        }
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
            LogNormalCdf | LogGamma | Excess | Power | ExactPower | Remainder => 30.0,
            DrawGamma | DrawLogGamma | DrawPoisson | DrawBinomial | DrawVonMises | LogBessel => {
                70.0
            }
            NormalQuantile => 40.0,
            BetaOdds | BetaBinomialOdds => 500.0,
            BetaQuantile | CountQuantile | BetaBinomialQuantile => 2000.0,
            _ => 1.0,
        }
    }

    /// Evaluates a call that is not random. An argument that it does not take is ignored.
    pub fn call(self, [first, others @ ..]: [Value; ARITY], out: &mut [f64]) {
        use Operation::*;
        first.copy_to(out);
        let rest @ [a, b, _] = others.each_ref().map(|value| value.as_slice(out.len()));
        match (self, self.unary_kernel(), self.binary_kernel(), others[0]) {
            (_, Some(kernel), ..) => kernel(out),
            (.., Some(kernel), Value::Each(values)) => kernel(out, values),
            (.., Some(kernel), Value::Shared(value)) => kernel(out, &[value; BLOCK]),
            (BetaOdds, ..) => tails::beta_odds(out, [a, b]),
            (BetaQuantile, ..) => tails::beta_quantile(out, [a, b]),
            (CountQuantile, ..) => tails::count_quantile(out, rest),
            (BetaBinomialOdds, ..) => tails::beta_binomial_odds(out, rest),
            (BetaBinomialQuantile, ..) => tails::beta_binomial_quantile(out, rest),
            (Floored, ..) => {}
            _ => out.fill(f64::NAN),
        }
    }

    /// Its value at some numbers.
    pub fn fold(self, arguments @ [a, b, ..]: [f64; ARITY]) -> f64 {
        let mut result = [Chunk::default()];
        match (self, self.instruction([0, 1, 2, 3].map(Operand::Scalar))) {
            (Operation::Add, _) => return a + b,
            (Operation::Subtract, _) => return a - b,
            (Operation::Multiply, _) => return a * b,
            (_, Some(instruction)) => {
                arithmetic::run(&[(instruction, 0)], &arguments, &mut result, 1)
            }
            (_, None) => self.call(arguments.map(Value::Shared), &mut result[0][..1]),
        }
        result[0][0]
    }

    /// Its instruction, unless it is a call or a part of a sum.
    pub fn instruction(self, [a, b, c, _]: [Operand; ARITY]) -> Option<Instruction> {
        use Operation::*;
        let (map, zip) = (|it| Instruction::Map(it, a), |it| Instruction::Zip(it, [a, b]));
        Some(match self {
            Negate => map(Unary::Negate),
            Not => map(Unary::Not),
            Abs => map(Unary::Abs),
            Sqrt => map(Unary::Sqrt),
            Floor => map(Unary::Floor),
            Ceil => map(Unary::Ceil),
            Round => map(Unary::Round),
            IsMissing => map(Unary::IsNan),
            Divide => zip(Binary::Divide),
            Min => zip(Binary::Min),
            Max => zip(Binary::Max),
            Less => zip(Binary::Less),
            LessOrEqual => zip(Binary::LessOrEqual),
            Equal => zip(Binary::Equal),
            NotEqual => zip(Binary::NotEqual),
            And => zip(Binary::And),
            Or => zip(Binary::Or),
            If => Instruction::Choose([a, b, c]),
            _ => return None,
        })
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
            NormalQuantile => tails::normal_quantile,
            LogGamma => factorials::ln_gamma,
            Excess => factorials::excess,
            LogBessel => |values| values.iter_mut().for_each(|x| *x = ln_scaled_bessel(*x)),
            _ => return None,
        })
    }

    fn binary_kernel(self) -> Option<BinaryKernel> {
        Some(match self {
            Operation::Power => powers::pow,
            Operation::ExactPower => |values, exponents| {
                for (a, &b) in values.iter_mut().zip(exponents) {
                    *a = if a.is_nan() || b.is_nan() { f64::NAN } else { libm::pow(*a, b) };
                }
            },
            Operation::Atan2 => trigonometry::atan2,
            Operation::Deviance => factorials::deviance,
            Operation::Remainder => {
                |values, by| values.iter_mut().zip(by).for_each(|(a, &b)| *a = libm::fmod(*a, b))
            }
            _ => return None,
        })
    }

    /// Evaluates a random operation. An argument out of range gives NaN.
    pub fn draw(self, [a, b, ..]: [Value; ARITY], rng: &mut Rng, out: &mut [f64]) {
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
