//! Quasi-random points: coordinate k of point i is the fraction of i · stepₖ + shiftₖ.
//!
//! With random shifts each point is uniform on its own, so nothing is biased. Together with the
//! grid i/N of systematic resampling they fill the cube far more evenly than independent ones.
//!
//! What error is left comes from the tails, which few points reach. So a coordinate u can be
//! *stretched* to ψ(u) = 3u² − 2u³, at the weight ψ′(u). That spreads the points further out, and
//! makes the integrand vanish at the cube's faces, where a lattice is then far more exact.

use crate::kernels::linear::{transform, update};
use crate::kernels::quantile::normal_quantile;
use crate::random::Rng;
use crate::simd::widened;
use crate::strip::{BLOCK, Strip, padded};
use rand_core::RngCore;

/// In units of 2⁻⁶⁴. The first is the golden ratio. Each later one was the best of some thousands
/// beside those before it, by the mean log of the shifted rule's worst-case error over N from 2¹⁰
/// to 2²², with Korobov weights of 0.5 · 0.6ᵏ. So any first few serve, at any N.
const STEPS: [u64; 12] = [
    0x9e37_79b9_7f4a_7c15,
    0xbd3c_b39a_edf4_c791,
    0xb640_7aea_a9e7_5ac3,
    0x7cf9_11c6_77ad_ddd5,
    0xfac6_19a5_93f1_5089,
    0x03f3_fc6e_36e3_f4fd,
    0x93f7_7ba7_a9eb_186d,
    0xcfd4_d141_f0c7_5b1d,
    0x96b1_45c7_c8dd_71a3,
    0xf73d_be0c_0784_9471,
    0xecf2_3c7c_6d52_44d7,
    0x5984_5848_a67c_6d21,
];

/// Each lane's multiple of each step.
static STRIDES: [[u64; BLOCK]; STEPS.len()] = {
    let (mut strides, mut entry) = ([[0; BLOCK]; STEPS.len()], 0);
    while entry < BLOCK * STEPS.len() {
        let (coordinate, lane) = (entry / BLOCK, entry % BLOCK);
        strides[coordinate][lane] = STEPS[coordinate].wrapping_mul(lane as u64);
        entry += 1;
    }
    strides
};

/// The mean square of ψ′: how much a stretched coordinate raises that of the weights.
pub const STRETCHED_SQUARE: f64 = 1.2;

/// The points of one pass.
#[derive(Clone, Debug)]
pub struct Lattice {
    shifts: [u64; STEPS.len()],
    is_stretched: bool,
}

/// Those of one block.
#[derive(Clone, Copy, Debug)]
pub struct Points<'a> {
    lattice: &'a Lattice,
    first: usize,
}

impl Lattice {
    /// Shifted by draws of `rng`.
    pub fn new(rng: &mut Rng, is_stretched: bool) -> Self {
        Self { shifts: std::array::from_fn(|_| rng.next_u64()), is_stretched }
    }

    /// The points from number `first` on.
    pub fn from(&self, first: usize) -> Points<'_> {
        Points { lattice: self, first }
    }
}

impl Points<'_> {
    /// Writes the first coordinate of `len` points, in (0, 1).
    pub fn leading(self, len: usize, out: &mut Strip) {
        self.uniforms(0, len, out);
    }

    fn uniforms(self, coordinate: usize, len: usize, out: &mut Strip) {
        let start = STEPS[coordinate].wrapping_mul(self.first as u64);
        let start = start.wrapping_add(self.lattice.shifts[coordinate]);
        widened(
            #[inline(always)]
            || fill_fractions(&mut out[..padded(len)], start, &STRIDES[coordinate]),
        );
    }

    /// Makes standard normal noise of the [leading](Self::leading) coordinate, which is in the
    /// first strip, and of further ones for the rest. Those beyond the lattice's are random. It
    /// writes the `weights` of the stretch.
    pub fn finish_normals(
        self,
        len: usize,
        rng: &mut Rng,
        strips: &mut [Strip],
        weights: &mut Strip,
    ) {
        weights[..padded(len)].fill(1.0);
        for (coordinate, strip) in strips.iter_mut().enumerate() {
            match coordinate {
                0 => {}
                _ if coordinate < STEPS.len() => self.uniforms(coordinate, len, strip),
                _ => {
                    rng.fill_fresh_normal(&mut strip[..padded(len)]);
                    continue;
                }
            }
            if self.lattice.is_stretched {
                // Rounding can take a uniform that was rescaled just past 1.
                update(weights, strip, len, |weight, u| weight * (6.0 * u * (1.0 - u)).abs());
                transform(strip, len, |u| u * u * (3.0 - 2.0 * u));
            }
            normal_quantile(&mut strip[..padded(len)]);
        }
    }
}

/// The midpoint of the one of 2⁵² cells of (0, 1) that `start` plus each stride falls in.
#[inline(always)]
fn fill_fractions(out: &mut [f64], start: u64, strides: &[u64]) {
    for (value, stride) in out.iter_mut().zip(strides) {
        let from_one = f64::from_bits(start.wrapping_add(*stride) >> 12 | 1f64.to_bits());
        *value = from_one - (1.0 - f64::EPSILON / 2.0);
    }
}
