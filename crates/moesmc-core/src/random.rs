//! The random stream: eight xoshiro256++ generators (Blackman and Vigna) in the lanes of a vector.

use crate::hash::{GOLDEN_GAMMA, avalanche};
use crate::kernels::elementary::{box_muller, normal_cdf, open_unit, squared_radius};
use crate::script::{Kind, Script};
use crate::simd::{LANES, Vector};
use fearless_simd::{Simd, prelude::*, u64x8};

/// Single draws are served from buffers of this size, filled by the vector kernels.
const BUFFER: usize = 64;

type State = [[u64; LANES]; 4];

/// The random numbers that a model draws from.
///
/// The engine keys each stream by its piece of work, so results do not depend on threads. It
/// implements `RngCore` of rand 0.9, so any distribution of `rand_distr` 0.5 can draw from it.
///
/// For a model without a density, the filter adapts by choosing the noise behind the methods here
/// and the samplers of `moesmc::math`. Draws made through `RngCore` stay as the model has them.
#[derive(Clone, Debug)]
pub struct Rng {
    state: State,
    words: [u64; BUFFER],
    normals: [f64; BUFFER],
    words_used: usize,
    normals_used: usize,
    script: Option<Box<Script>>,
}

#[inline(always)]
fn load<S: Simd>(simd: S, state: &State) -> [u64x8<S>; 4] {
    let [a, b, c, d] = *state;
    [a.simd_into(simd), b.simd_into(simd), c.simd_into(simd), d.simd_into(simd)]
}

#[inline(always)]
fn store<S: Simd>([a, b, c, d]: [u64x8<S>; 4]) -> State {
    [*a, *b, *c, *d]
}

#[inline(always)]
fn advance<S: Simd>(s: &mut [u64x8<S>; 4]) -> u64x8<S> {
    let sum = s[0] + s[3];
    let output = ((sum << 23) | (sum >> 41)) + s[0];
    let shifted = s[1] << 17;
    s[2] ^= s[0];
    s[3] ^= s[1];
    s[1] ^= s[2];
    s[0] ^= s[3];
    s[2] ^= shifted;
    s[3] = (s[3] << 45) | (s[3] >> 19);
    output
}

fn fill_words(state: &mut State, words: &mut [u64]) {
    vectorised!(|simd| {
        let mut s = load(simd, state);
        for chunk in words.as_chunks_mut().0 {
            advance(&mut s).store_array(chunk);
        }
        *state = store(s);
    })
}

/// Fills a slice whose length is a multiple of 16.
fn fill_normals(state: &mut State, normals: &mut [f64]) {
    // Three short loops and not one long one, so that the CPU can overlap their iterations. The
    // slice holds the words, and then the squared radii, until the normals replace them.
    let pairs = normals.as_chunks_mut::<LANES>().0.as_chunks_mut::<2>().0;
    vectorised!(|simd| {
        let mut s = load(simd, state);
        for chunk in pairs.as_flattened_mut() {
            advance(&mut s).bitcast::<Vector<_>>().store_array(chunk);
        }
        *state = store(s);
        for [first, _] in pairs.iter_mut() {
            squared_radius(simd, Vector::load_array_ref(simd, first).bitcast()).store_array(first);
        }
        for [first, second] in pairs {
            let (a, b) = box_muller(
                simd,
                Vector::load_array_ref(simd, first),
                Vector::load_array_ref(simd, second).bitcast(),
            );
            a.store_array(first);
            b.store_array(second);
        }
    });
}

impl Rng {
    /// A stream for `seed`. Its 32 words of state are the first outputs of SplitMix64.
    pub fn new(seed: u64) -> Self {
        let word = |index: usize| {
            avalanche(seed.wrapping_add(GOLDEN_GAMMA.wrapping_mul(index as u64 + 1)))
        };
        Self {
            state: std::array::from_fn(|part| std::array::from_fn(|lane| word(4 * lane + part))),
            words: [0; BUFFER],
            normals: [0.0; BUFFER],
            words_used: BUFFER,
            normals_used: BUFFER,
            script: None,
        }
    }

    #[inline]
    fn word(&mut self) -> u64 {
        if self.words_used >= BUFFER {
            fill_words(&mut self.state, &mut self.words);
            self.words_used = 0;
        }
        self.words_used += 1;
        self.words[self.words_used - 1]
    }

    /// A uniform draw from (0, 1), never 0 or 1.
    #[inline]
    pub fn uniform(&mut self) -> f64 {
        if self.script.is_some() { self.one_by(Self::fill_uniform) } else { self.fresh_uniform() }
    }

    /// A standard normal draw.
    #[inline]
    pub fn normal(&mut self) -> f64 {
        if self.script.is_some() { self.one_by(Self::fill_normal) } else { self.fresh_normal() }
    }

    /// True with the chance `p`. It adapts better than a comparison of [`Rng::uniform`] does.
    #[inline]
    pub fn bernoulli(&mut self, p: f64) -> bool {
        if self.script.is_none() {
            return self.fresh_uniform() < p;
        }
        self.one_by(|rng, out| crate::samplers::bernoulli(rng, &[p.clamp(0.0, 1.0)], out)) == 1.0
    }

    /// Fills `out` with uniform draws from (0, 1), faster than one at a time.
    pub fn fill_uniform(&mut self, out: &mut [f64]) {
        if self.serve_normals(out) { normal_cdf(out) } else { self.fill_fresh_uniform(out) }
    }

    /// Fills `out` with standard normal draws, faster than one at a time.
    pub fn fill_normal(&mut self, out: &mut [f64]) {
        if !self.serve_normals(out) {
            self.fill_fresh_normal(out);
        }
    }

    #[inline(never)]
    fn one_by(&mut self, fill: impl FnOnce(&mut Self, &mut [f64])) -> f64 {
        let mut out = [0.0];
        fill(self, &mut out);
        out[0]
    }

    /// Fills the start of `out` from the script, if there is one, and returns how much of it.
    pub(crate) fn serve(&mut self, kind: Kind, out: &mut [f64]) -> usize {
        self.script.as_mut().map_or(0, |script| script.serve(kind, out))
    }

    /// Fills `out` with normal noise and says so, if the script has any of it.
    pub(crate) fn serve_normals(&mut self, out: &mut [f64]) -> bool {
        let served = self.serve(Kind::Normal, out);
        if served > 0 {
            out[served..].fill_with(|| self.fresh_normal());
        }
        served > 0
    }

    /// Whether its script asks for smooth counts.
    pub(crate) fn is_smooth(&self) -> bool {
        self.script.as_ref().is_some_and(|script| script.is_smooth)
    }

    /// Takes the log-factors of the draws that were just served.
    pub(crate) fn weigh(&mut self, logs: &[f64]) {
        self.script.iter_mut().for_each(|script| script.weigh(logs));
    }

    #[inline]
    fn fresh_uniform(&mut self) -> f64 {
        ((self.word() >> 12) as f64 + 0.5) * f64::EPSILON
    }

    #[inline]
    fn fresh_normal(&mut self) -> f64 {
        if self.normals_used >= BUFFER {
            fill_normals(&mut self.state, &mut self.normals);
            self.normals_used = 0;
        }
        self.normals_used += 1;
        self.normals[self.normals_used - 1]
    }

    /// Never from a script.
    pub(crate) fn fill_fresh_uniform(&mut self, out: &mut [f64]) {
        let (whole, rest) = out.as_chunks_mut::<LANES>();
        let state = &mut self.state;
        vectorised!(|simd| {
            let mut s = load(simd, state);
            for chunk in whole {
                open_unit(advance(&mut s)).store_array(chunk);
            }
            *state = store(s);
        });
        rest.fill_with(|| self.fresh_uniform());
    }

    /// Never from a script.
    pub(crate) fn fill_fresh_normal(&mut self, out: &mut [f64]) {
        let (whole, rest) = out.split_at_mut(out.len() - out.len() % (2 * LANES));
        fill_normals(&mut self.state, whole);
        rest.fill_with(|| self.fresh_normal());
    }
}

/// The script that `rng` follows, if any. It is no method, since [`Rng`] is public for good.
pub fn script_of(rng: &mut Rng) -> &mut Option<Box<Script>> {
    &mut rng.script
}

impl rand_core::RngCore for Rng {
    #[inline]
    fn next_u32(&mut self) -> u32 {
        (self.word() >> 32) as u32
    }

    #[inline]
    fn next_u64(&mut self) -> u64 {
        self.word()
    }

    fn fill_bytes(&mut self, bytes: &mut [u8]) {
        rand_core::impls::fill_bytes_via_next(self, bytes);
    }
}

/// One draw from the gamma law of rate 1 and a positive, finite shape (Marsaglia and Tsang).
///
/// The pinned digests of multinomial resampling rest on its stream.
pub fn gamma_draw(rng: &mut Rng, shape: f64) -> f64 {
    if shape < 1.0 {
        let log_lowering = libm::log(rng.uniform()) / shape;
        return libm::exp(libm::log(gamma_draw(rng, shape + 1.0)) + log_lowering);
    }
    let d = shape - 1.0 / 3.0;
    let c = 1.0 / (9.0 * d).sqrt();
    loop {
        let z = rng.normal();
        let root = 1.0 + c * z;
        if root <= 0.0 {
            continue;
        }
        let (v, u, square) = (root * root * root, rng.uniform(), z * z);
        if u < 1.0 - 0.0331 * square * square
            || libm::log(u) < 0.5 * square + d * (1.0 - v + libm::log(v))
        {
            return d * v;
        }
    }
}
