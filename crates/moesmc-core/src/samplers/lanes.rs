//! Running a method on some of a block's lanes until each has a draw.

use crate::Rng;
use crate::simd::LANES;
use crate::strip::{BLOCK, Strip, padded, vectors};
use fearless_simd::prelude::*;
use std::cell::RefCell;

/// A set of a block's lanes.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct Lanes([[u8; 8]; BLOCK / 64]);

impl Lanes {
    /// Sets the lanes of vector number `vector` from a mask's bits.
    #[inline(always)]
    pub fn set(&mut self, vector: usize, bits: u64) {
        self.0.as_flattened_mut()[vector % (BLOCK / LANES)] = bits as u8;
    }

    /// Shows `visit` those below `len`.
    pub fn for_each(self, len: usize, mut visit: impl FnMut(usize)) {
        for (first, bytes) in (0..len).step_by(64).zip(self.0) {
            let mut bits =
                u64::from_le_bytes(bytes) & u64::MAX >> 64usize.saturating_sub(len - first);
            while bits != 0 {
                visit((first + bits.trailing_zeros() as usize) % BLOCK);
                bits &= bits - 1;
            }
        }
    }

    /// Whether it has every lane below `len`.
    fn covers(self, len: usize) -> bool {
        let (whole, rest) = self.0.as_flattened().split_at(len / LANES);
        let last = (1u8 << (len % LANES)).wrapping_sub(1);
        whole.iter().all(|&byte| byte == u8::MAX)
            && rest.first().is_none_or(|byte| byte & last == last)
    }

    pub fn is_empty(self) -> bool {
        self == Self::default()
    }
}

/// A method's arguments and draws, for `len` packed lanes. Further lanes hold copies of the first.
#[derive(Default)]
pub(super) struct Attempt {
    pub arguments: [Strip; 2],
    pub len: usize,
    /// For the method's own random numbers and intermediate values.
    pub work: [Strip; 3],
    /// NaN where the attempt is rejected.
    pub draws: Strip,
    /// Whether `draws` starts with the scripted noise, which only a first attempt has.
    pub is_served: bool,
}

pub(super) type Method = fn(&mut Attempt, &mut Rng);

/// One block's arguments, and its draws so far.
#[derive(Default)]
pub(super) struct Block {
    pub arguments: [Strip; 2],
    pub len: usize,
    pub draws: Strip,
    /// Whether a script has filled `noise`, with a standard normal value for each draw.
    pub is_served: bool,
    pub noise: Strip,
    /// What a sampler needs again once it has drawn.
    pub kept: Strip,
    pub attempt: Attempt,
}

impl Block {
    /// Runs `method` on `lanes` until it has accepted a draw for each.
    pub fn draw(&mut self, mut lanes: Lanes, method: Method, rng: &mut Rng) {
        let (Self { arguments, draws, attempt, len, is_served, noise, .. }, mut list) =
            (self, [0; BLOCK]);
        attempt.is_served = *is_served;
        if lanes.covers(*len) {
            for (packed, all) in attempt.arguments.iter_mut().zip(&*arguments) {
                packed[..*len].copy_from_slice(&all[..*len]);
            }
            if attempt.is_served {
                attempt.draws[..*len].copy_from_slice(&noise[..*len]);
            }
            attempt.run(*len, method, rng);
            draws[..*len].copy_from_slice(&attempt.draws[..*len]);
            lanes = attempt.rejected();
        }
        if lanes.is_empty() {
            return;
        }
        let mut count = 0;
        lanes.for_each(*len, |lane| {
            list[count % BLOCK] = lane as u8;
            count += 1;
        });
        while count > 0 {
            let [first, second] = &mut attempt.arguments;
            for (place, &lane) in list[..count].iter().enumerate() {
                first[place] = arguments[0][usize::from(lane)];
                second[place] = arguments[1][usize::from(lane)];
            }
            if attempt.is_served {
                attempt
                    .draws
                    .iter_mut()
                    .zip(&list[..count])
                    .for_each(|(out, &lane)| *out = noise[usize::from(lane)]);
            }
            attempt.run(count, method, rng);
            let tried = std::mem::take(&mut count);
            for place in 0..tried {
                let (lane, draw) = (list[place], attempt.draws[place]);
                draws[usize::from(lane)] = draw;
                list[count % BLOCK] = lane;
                count += usize::from(draw.is_nan());
            }
        }
    }
}

impl Attempt {
    fn run(&mut self, len: usize, method: Method, rng: &mut Rng) {
        self.len = len;
        crate::strip::pad_with_first(&mut self.arguments, len);
        if self.is_served {
            self.draws.pad(len, self.draws[0]);
        }
        method(self, rng);
        self.is_served = false;
    }

    /// Fills `draws` with standard normal noise, unless a script has.
    pub fn start_from_normals(&mut self, rng: &mut Rng) {
        if !self.is_served {
            rng.fill_fresh_normal(&mut self.draws[..padded(self.len)]);
        }
    }

    fn rejected(&self) -> Lanes {
        let mut lanes = Lanes::default();
        vectorised!(|simd| {
            for v in 0..vectors(self.len) {
                lanes.set(v, self.draws.load(simd, v).is_nan().to_bitmask());
            }
        });
        lanes
    }
}

/// Fills `out` a block at a time by `sample`. An argument has a value for each draw, or one for
/// all. Where it has none, it is NaN.
pub(super) fn by_blocks(
    rng: &mut Rng,
    arguments: &[&[f64]],
    out: &mut [f64],
    mut sample: impl FnMut(&mut Block, &mut Rng),
) {
    thread_local! {
        static BLOCK_AT_HAND: RefCell<Box<Block>> = RefCell::default();
    }
    BLOCK_AT_HAND.with_borrow_mut(|block| {
        for (first, out) in (0..).step_by(BLOCK).zip(out.chunks_mut(BLOCK)) {
            block.len = out.len();
            for (strip, &values) in block.arguments.iter_mut().zip(arguments) {
                load(values, first, &mut strip[..out.len()]);
                strip.pad(out.len(), f64::NAN);
            }
            block.is_served = rng.serve_normals(&mut block.noise[..out.len()]);
            block.noise.pad(out.len(), 0.0);
            sample(block, rng);
            out.copy_from_slice(&block.draws[..out.len()]);
        }
    });
}

/// Copies an argument's values from number `first` on.
pub(super) fn load(values: &[f64], first: usize, out: &mut [f64]) {
    if let [shared] = *values {
        return out.fill(shared);
    }
    let values = values.get(first..).unwrap_or_default();
    let (given, missing) = out.split_at_mut(values.len().min(out.len()));
    given.copy_from_slice(&values[..given.len()]);
    missing.fill(f64::NAN);
}
