//! Integer scans, from which ancestors are picked without branches.

use super::elementary::exp_rough;
use crate::simd::{LANES, Vector, fma, prefetch, widened};
use crate::strip::{BLOCK, Strip, padded};
use fearless_simd::{Simd, prelude::*, u32x8, u32x16};

/// Adding 2⁵² rounds a small non-negative number to an integer, held in the low bits.
pub(crate) const TO_INTEGER: f64 = 4_503_599_627_370_496.0;

/// Running sums of round(`scale` · wᵢ), whose total must fit in 32 bits.
///
/// Integer sums are exact, so a zero weight spans nothing. Lanes past `len` hold the total.
pub fn cumulate(weights: &Strip, scale: f64, len: usize, sums: &mut [u32; BLOCK]) {
    vectorised!(|simd| {
        for (v, chunk) in sums[..padded(len)].as_chunks_mut().0.iter_mut().enumerate() {
            low_words(fma(weights.load(simd, v), scale, TO_INTEGER)).store_array(chunk);
        }
        running_sum(simd, len, sums);
    });
}

/// [`cumulate`] for w = exp(log-weight − `shift`), fetching `ahead` into the cache meanwhile.
pub fn cumulate_logs(
    log_weights: &Strip,
    shift: f64,
    scale: f64,
    len: usize,
    sums: &mut [u32; BLOCK],
    ahead: &Strip,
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

/// `counts`ᵢ ← ⌈`start` + `step` · `sums`ᵢ⌉, held between 0 and `limit`. A tie may round either
/// way.
///
/// The sums and the unclamped results must be below 2³¹ in size.
pub fn grid_counts(sums: &[u32], start: f64, step: f64, limit: usize, counts: &mut [u32]) {
    let (start, limit) = (start + 0.5, limit as i32);
    widened(
        #[inline(always)]
        || {
            for (count, &sum) in counts.iter_mut().zip(sums) {
                let rounded =
                    (start + f64::from(sum as i32) * step + 1.5 * TO_INTEGER).to_bits() as i32;
                *count = rounded.max(0).min(limit) as u32;
            }
        },
    );
}
