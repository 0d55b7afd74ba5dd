//! A double that faer does not recognise.
//!
//! For `f64`, faer picks kernels by the CPU, and they round differently. For a type that declares
//! no vectors it runs its textbook loops, whose bits are the same everywhere.

use faer::traits::pulp::{Scalar, Simd};
use faer::traits::{ComplexField, RealField, SimdCapabilities, num_traits};
use std::ops::{Add, AddAssign, Div, DivAssign, Mul, MulAssign, Neg, Rem, RemAssign};
use std::ops::{Sub, SubAssign};

#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub(super) struct Plain(pub f64);

/// Implements an operator and its assignment, for values and references.
macro_rules! operator {
    ($Operator:ident, $operate:ident, $Assign:ident, $assign:ident) => {
        operator!(@pair $Operator, $operate, Plain, Plain);
        operator!(@pair $Operator, $operate, Plain, &Plain);
        operator!(@pair $Operator, $operate, &Plain, Plain);
        operator!(@pair $Operator, $operate, &Plain, &Plain);
        operator!(@assign $Assign, $assign, Plain);
        operator!(@assign $Assign, $assign, &Plain);
    };
    (@pair $Operator:ident, $operate:ident, $Left:ty, $Right:ty) => {
        impl $Operator<$Right> for $Left {
            type Output = Plain;

            #[inline(always)]
            fn $operate(self, other: $Right) -> Plain {
                Plain(self.0.$operate(other.0))
            }
        }
    };
    (@assign $Assign:ident, $assign:ident, $Right:ty) => {
        impl $Assign<$Right> for Plain {
            #[inline(always)]
            fn $assign(&mut self, other: $Right) {
                self.0.$assign(other.0);
            }
        }
    };
}

operator!(Add, add, AddAssign, add_assign);
operator!(Sub, sub, SubAssign, sub_assign);
operator!(Mul, mul, MulAssign, mul_assign);
operator!(Div, div, DivAssign, div_assign);
operator!(Rem, rem, RemAssign, rem_assign);

/// Implements methods that are one expression each.
macro_rules! methods {
    ($($name:ident($($argument:tt)*) -> $Result:ty = $body:expr;)*) => {$(
        #[inline(always)]
        fn $name($($argument)*) -> $Result {
            $body
        }
    )*};
}

impl Neg for Plain {
    type Output = Plain;
    methods! { neg(self) -> Plain = Plain(-self.0); }
}

impl Neg for &Plain {
    type Output = Plain;
    methods! { neg(self) -> Plain = Plain(-self.0); }
}

impl num_traits::Zero for Plain {
    methods! {
        zero() -> Self = Plain(0.0);
        is_zero(&self) -> bool = self.0 == 0.0;
    }
}

impl num_traits::One for Plain {
    methods! { one() -> Self = Plain(1.0); }
}

impl num_traits::Num for Plain {
    type FromStrRadixErr = num_traits::ParseFloatError;

    fn from_str_radix(text: &str, radix: u32) -> Result<Self, Self::FromStrRadixErr> {
        f64::from_str_radix(text, radix).map(Plain)
    }
}

impl RealField for Plain {
    methods! {
        epsilon_impl() -> Self = Plain(f64::EPSILON);
        nbits_impl() -> usize = f64::MANTISSA_DIGITS as usize;
        min_positive_impl() -> Self = Plain(f64::MIN_POSITIVE);
        max_positive_impl() -> Self = Plain(f64::MIN_POSITIVE.recip());
        sqrt_min_positive_impl() -> Self = Plain(f64::MIN_POSITIVE.sqrt());
        sqrt_max_positive_impl() -> Self = Plain(f64::MIN_POSITIVE.recip().sqrt());
    }
}

/// Implements the methods on vectors, which faer calls only for a type that declares some.
macro_rules! no_vectors {
    ($([$($name:ident),*] $arguments:tt -> $Result:ty;)*) => {
        $($(no_vectors!(@one $name $arguments $Result);)*)*
    };
    (@one $name:ident ($($Argument:ty),*) $Result:ty) => {
        fn $name<S: Simd>(_: &S, $(_: $Argument),*) -> $Result {
            unreachable!("a plain double has no vectors")
        }
    };
}

impl ComplexField for Plain {
    const IS_REAL: bool = true;
    const SIMD_CAPABILITIES: SimdCapabilities = SimdCapabilities::Copy;

    type Arch = Scalar;
    type Index = usize;
    type Real = Self;
    type Unit = Self;
    type SimdCtx<S: Simd> = S;
    type SimdIndex<S: Simd> = ();
    type SimdMask<S: Simd> = ();
    type SimdMemMask<S: Simd> = ();
    type SimdVec<S: Simd> = ();

    methods! {
        zero_impl() -> Self = Plain(0.0);
        one_impl() -> Self = Plain(1.0);
        nan_impl() -> Self = Plain(f64::NAN);
        infinity_impl() -> Self = Plain(f64::INFINITY);
        from_real_impl(x: &Self) -> Self = *x;
        from_f64_impl(x: f64) -> Self = Plain(x);
        real_part_impl(x: &Self) -> Self = *x;
        imag_part_impl(_: &Self) -> Self = Plain(0.0);
        copy_impl(x: &Self) -> Self = *x;
        conj_impl(x: &Self) -> Self = *x;
        recip_impl(x: &Self) -> Self = Plain(x.0.recip());
        sqrt_impl(x: &Self) -> Self = Plain(x.0.sqrt());
        abs_impl(x: &Self) -> Self = Plain(x.0.abs());
        abs1_impl(x: &Self) -> Self = Plain(x.0.abs());
        abs2_impl(x: &Self) -> Self = x * x;
        mul_real_impl(x: &Self, y: &Self) -> Self = x * y;
        mul_pow2_impl(x: &Self, y: &Self) -> Self = x * y;
        is_finite_impl(x: &Self) -> bool = x.0.is_finite();
    }

    fn simd_ctx<S: Simd>(simd: S) -> S {
        simd
    }

    fn ctx_from_simd<S: Simd>(simd: &S) -> S {
        *simd
    }

    no_vectors! {
        [simd_splat, simd_splat_real] (&Self) -> ();
        [simd_index_splat] (usize) -> ();
        [simd_mask_between, simd_mem_mask_between] (usize, usize) -> ();
        [simd_neg, simd_conj, simd_abs1, simd_abs2, simd_abs_max, simd_not_mask] (()) -> ();
        [simd_add, simd_sub, simd_mul, simd_mul_real, simd_mul_pow2] ((), ()) -> ();
        [simd_conj_mul, simd_abs2_add, simd_and_mask, simd_or_mask] ((), ()) -> ();
        [simd_equal, simd_less_than, simd_less_than_or_equal] ((), ()) -> ();
        [simd_greater_than, simd_greater_than_or_equal] ((), ()) -> ();
        [simd_index_add, simd_index_less_than] ((), ()) -> ();
        [simd_mul_add, simd_conj_mul_add, simd_select, simd_index_select] ((), (), ()) -> ();
        [simd_reduce_sum, simd_reduce_max] (()) -> Self;
        [simd_first_true_mask] (()) -> usize;
    }

    // The trait declares these two `unsafe`. They are sound, since they do nothing.
    #[allow(unsafe_code)]
    unsafe fn simd_mask_load_raw<S: Simd>(_: &S, _: (), _: *const ()) {}

    #[allow(unsafe_code)]
    unsafe fn simd_mask_store_raw<S: Simd>(_: &S, _: (), _: *mut (), _: ()) {}
}
