//! The unit of storage: one coordinate of a block of particles.

use crate::simd::{LANES, Vector};
use fearless_simd::{Simd, prelude::*};
use std::ops::{Deref, DerefMut};

/// Particles in a full block.
pub const BLOCK: usize = 256;

/// Kernels run on whole pairs of vectors, so they touch lanes up to a multiple of this.
pub const GROUP: usize = 2 * LANES;

/// One value for each particle of a block.
///
/// A kernel given `len` particles works on [`padded`]`(len)` lanes. Kernels that sum need finite
/// values and zero weights in the extra ones.
#[derive(Clone, Copy, Debug, PartialEq)]
#[repr(C, align(64))]
pub struct Strip(pub [f64; BLOCK]);

/// The number of lanes that kernels touch for `len` particles.
#[inline(always)]
pub fn padded(len: usize) -> usize {
    len.next_multiple_of(GROUP).min(BLOCK)
}

/// The number of vectors that kernels touch for `len` particles.
#[inline(always)]
pub(crate) fn vectors(len: usize) -> usize {
    padded(len) / LANES
}

impl Strip {
    /// All zeros.
    pub const ZERO: Strip = Strip([0.0; BLOCK]);
    /// All ones.
    pub const ONE: Strip = Strip([1.0; BLOCK]);

    /// Sets the lanes between `len` and [`padded`]`(len)`.
    #[inline]
    pub fn pad(&mut self, len: usize, value: f64) {
        self.0[len..padded(len)].fill(value);
    }

    #[inline(always)]
    pub(crate) fn load<S: Simd>(&self, simd: S, vector: usize) -> Vector<S> {
        Vector::load_array_ref(simd, &self.0.as_chunks().0[vector % (BLOCK / LANES)])
    }

    #[inline(always)]
    pub(crate) fn store<S: Simd>(&mut self, vector: usize, value: Vector<S>) {
        value.store_array(&mut self.0.as_chunks_mut().0[vector % (BLOCK / LANES)]);
    }
}

impl Default for Strip {
    fn default() -> Self {
        Strip::ZERO
    }
}

impl Deref for Strip {
    type Target = [f64; BLOCK];

    #[inline(always)]
    fn deref(&self) -> &Self::Target {
        &self.0
    }
}

impl DerefMut for Strip {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut Self::Target {
        &mut self.0
    }
}

/// The first `count` strips of a scratch buffer, which grows if it must. Their contents are stale.
#[inline]
pub fn scratch_strips(buffer: &mut Vec<Strip>, count: usize) -> &mut [Strip] {
    if buffer.len() < count {
        buffer.resize(count, Strip::ZERO);
    }
    &mut buffer[..count]
}

/// Fills each strip's padding with its first value, which keeps later kernels finite.
#[inline]
pub fn pad_with_first(strips: &mut [Strip], len: usize) {
    if len < BLOCK {
        for strip in strips {
            strip.pad(len, strip[0]);
        }
    }
}
