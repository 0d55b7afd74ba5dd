//! A small, stable hash for stream keys and digests. It is not cryptographic.

/// The increment of SplitMix64 (Steele, Lea and Flood).
pub(crate) const GOLDEN_GAMMA: u64 = 0x9e37_79b9_7f4a_7c15;

/// The SplitMix64 finaliser: a bijection in which every input bit reaches every output bit.
#[inline]
pub(crate) fn avalanche(z: u64) -> u64 {
    let z = (z ^ (z >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let z = (z ^ (z >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    z ^ (z >> 31)
}

/// The hash of a sequence of words. Changing any one word always changes it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Hash(pub u64);
crate::wire_struct!(Hash { 0 });

impl Hash {
    /// Appends a word.
    #[inline]
    #[must_use]
    pub fn word(self, word: u64) -> Self {
        Hash(avalanche(avalanche(self.0.wrapping_add(GOLDEN_GAMMA)) ^ word))
    }

    /// Appends the bits of each value. Every NaN hashes alike.
    #[must_use]
    pub fn floats(self, values: &[f64]) -> Self {
        values
            .iter()
            .fold(self, |hash, x| hash.word(if x.is_nan() { u64::MAX } else { x.to_bits() }))
    }
}
