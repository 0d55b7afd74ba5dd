//! Integer scans, from which ancestors are picked without branches.

use super::elementary::exp_rough;
use crate::row::{BLOCK, Row, padded};
use crate::simd::{LANES, Vector, fma, prefetch, widened};
use fearless_simd::{Simd, prelude::*, u32x8, u32x16};

/// Adding 2⁵² rounds a small non-negative number to an integer, held in the low bits.
const TO_INTEGER: f64 = 4_503_599_627_370_496.0;

/// Running sums of round(`scale` · wᵢ), whose total must fit in 32 bits.
///
/// Integer sums are exact, so a zero weight spans nothing. Lanes past `len` hold the total.
pub fn cumulate(weights: &Row, scale: f64, len: usize, sums: &mut [u32; BLOCK]) {
    vectorised!(|simd| {
        for (v, chunk) in sums[..padded(len)].as_chunks_mut().0.iter_mut().enumerate() {
            low_words(fma(weights.load(simd, v), scale, TO_INTEGER)).store_array(chunk);
        }
        running_sum(simd, len, sums);
    });
}

/// [`cumulate`] for w = exp(log-weight − `shift`), fetching `ahead` into the cache meanwhile.
pub fn cumulate_logs(
    log_weights: &Row,
    shift: f64,
    scale: f64,
    len: usize,
    sums: &mut [u32; BLOCK],
    ahead: &Row,
) {
    vectorised!(|simd| {
        for (v, chunk) in sums[..padded(len)].as_chunks_mut().0.iter_mut().enumerate() {
            prefetch(simd, &ahead[v * LANES % BLOCK]);
            low_words(fma(exp_rough(simd, log_weights.load(simd, v) - shift), scale, TO_INTEGER))
                .store_array(chunk);
        }
        running_sum(simd, len, sums);
    });
}

#[inline(always)]
fn low_words<S: Simd>(values: Vector<S>) -> u32x8<S> {
    let (low, high) = values.bitcast::<u32x16<S>>().split();
    if cfg!(target_endian = "little") { low.unzip_low(high) } else { low.unzip_high(high) }
}

#[inline(always)]
fn running_sum<S: Simd>(simd: S, len: usize, sums: &mut [u32; BLOCK]) {
    let mut carry = u32x8::splat(simd, 0);
    for chunk in sums[..padded(len)].as_chunks_mut().0 {
        let mut x = u32x8::load_array_ref(simd, chunk);
        x += x.shift_elements_right::<1>(0);
        x += x.shift_elements_right::<2>(0);
        x += x.shift_elements_right::<4>(0);
        (x + carry).store_array(chunk);
        carry += x[7];
    }
    let total = sums[len - 1];
    sums[len..].fill(total);
}

/// Replaces each value by the largest so far. The length must be a multiple of 8.
pub fn running_max(values: &mut [u32]) {
    vectorised!(|simd| {
        let mut carry = u32x8::splat(simd, 0);
        for chunk in values.as_chunks_mut().0 {
            let mut x = u32x8::load_array_ref(simd, chunk);
            x = x.max(x.shift_elements_right::<1>(0));
            x = x.max(x.shift_elements_right::<2>(0));
            x = x.max(x.shift_elements_right::<4>(0));
            x.max(carry).store_array(chunk);
            carry = carry.max(x[7]);
        }
    })
}

/// The points `origin`, `origin` + 1, … of an even grid, seen from a block's running sums.
#[derive(Clone, Copy, Debug)]
pub struct Grid {
    /// The position, in grid steps, at which the block starts.
    pub base: f64,
    /// Grid steps per unit of running sum.
    pub step: f64,
    /// The first point of interest.
    pub origin: f64,
    /// The number of points of interest.
    pub limit: f64,
}

impl Grid {
    /// How many points of interest lie before the running sum `sum`, which is below 2³¹.
    #[inline(always)]
    fn points_before(&self, sum: u32) -> u32 {
        let count = (self.base + f64::from(sum as i32) * self.step).ceil() - self.origin;
        let count = if count > 0.0 { count } else { 0.0 };
        let count = if count < self.limit { count } else { self.limit };
        (count + TO_INTEGER).to_bits() as u32
    }

    /// How many points of interest lie before each running sum.
    pub fn count(self, sums: &[u32], counts: &mut [u32]) {
        widened(
            #[inline(always)]
            || {
                for (count, &sum) in counts.iter_mut().zip(sums) {
                    *count = self.points_before(sum);
                }
            },
        );
    }
}
