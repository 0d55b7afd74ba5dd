//! Applying a function of vectors to slices of any length.
//!
//! A function may leave rare arguments to `libm`, by giving NaN for them. Each result then still
//! depends on its own arguments alone.

use crate::simd::LANES;

/// The values after a slice's whole vectors, as none or one vector that is padded with ones.
pub(super) struct Tail {
    vector: [[f64; LANES]; 1],
    len: usize,
}

impl Tail {
    pub fn new(rest: &[f64]) -> Self {
        let mut vector = [[1.0; LANES]];
        vector[0][..rest.len()].copy_from_slice(rest);
        Self { vector, len: rest.len() }
    }

    pub fn vectors(&mut self) -> &mut [[f64; LANES]] {
        &mut self.vector[..self.len.min(1)]
    }

    pub fn values(&self) -> &[f64] {
        &self.vector[0][..self.len]
    }
}

/// Replaces each NaN of `results` by `scalar` of its arguments.
#[cold]
#[inline(never)]
pub(super) fn finish(
    results: &mut [f64; LANES],
    [a, b]: [[f64; LANES]; 2],
    scalar: fn(f64, f64) -> f64,
) {
    for lane in 0..LANES {
        if results[lane].is_nan() {
            results[lane] = scalar(a[lane], b[lane]);
        }
    }
}

/// `values`ᵢ ← `function`(`values`ᵢ), or `scalar` of it where that is NaN.
macro_rules! map_in_place {
    ($values:ident, $function:ident $(, $scalar:expr)?) => {{
        let (whole, rest) = $values.as_chunks_mut::<{ $crate::simd::LANES }>();
        let mut tail = $crate::kernels::slices::Tail::new(rest);
        vectorised!(|simd| {
            for part in [whole, tail.vectors()] {
                for chunk in part {
                    let x = Vector::load_array_ref(simd, chunk);
                    let result = $function(simd, x);
                    result.store_array(chunk);
                    $(if result.is_nan().any_true() {
                        $crate::kernels::slices::finish(chunk, [*x; 2], |x, _| $scalar(x));
                    })?
                }
            }
        });
        rest.copy_from_slice(tail.values());
    }};
}

/// The same for a function of two arguments. Values without a partner in `others` become NaN.
macro_rules! zip_in_place {
    ($values:ident, $others:ident, $function:ident, $scalar:expr) => {{
        use $crate::kernels::slices::{Tail, finish};
        let (paired, unpaired) = $values.split_at_mut($values.len().min($others.len()));
        unpaired.fill(f64::NAN);
        let (others, other_rest) = $others[..paired.len()].as_chunks::<{ $crate::simd::LANES }>();
        let (whole, rest) = paired.as_chunks_mut();
        let (mut tail, mut other_tail) = (Tail::new(rest), Tail::new(other_rest));
        vectorised!(|simd| {
            for (part, others) in [(whole, others), (tail.vectors(), other_tail.vectors())] {
                for (chunk, other) in part.iter_mut().zip(others) {
                    let x = Vector::load_array_ref(simd, chunk);
                    let result = $function(simd, x, Vector::load_array_ref(simd, other));
                    result.store_array(chunk);
                    if result.is_nan().any_true() {
                        finish(chunk, [*x, *other], $scalar);
                    }
                }
            }
        });
        rest.copy_from_slice(tail.values());
    }};
}
