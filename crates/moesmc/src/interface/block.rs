//! Views of a block of particles, for the block-wise methods.

use moesmc_core::Strip;
use moesmc_core::strip::scratch_strips;
use moesmc_engine::Parents;
use std::cell::RefCell;

/// Up to 256 particles, with each coordinate's values side by side.
#[derive(Clone, Copy, Debug)]
pub struct Block<'a> {
    pub(crate) strips: &'a [Strip],
    pub(crate) len: usize,
}

impl<'a> Block<'a> {
    /// The most particles in a block, which is the size for a model's scratch arrays.
    pub const CAPACITY: usize = 256;

    /// The number of particles.
    #[inline]
    pub fn count(&self) -> usize {
        self.len
    }

    /// The number of coordinates.
    #[inline]
    pub fn dim(&self) -> usize {
        self.strips.len()
    }

    /// Coordinate `d` of every particle. Like a slice index, `d` must be in range.
    #[inline]
    pub fn coordinate(&self, d: usize) -> &'a [f64] {
        &self.strips[d][..self.len]
    }

    #[inline(always)]
    pub(crate) fn read(&self, lane: usize, out: &mut [f64]) {
        let strips = &self.strips[..out.len()];
        out.iter_mut().zip(strips).for_each(|(value, strip)| *value = strip[lane]);
    }
}

/// A block to fill. Its values are unspecified until they are written.
#[derive(Debug)]
pub struct BlockMut<'a> {
    pub(crate) strips: &'a mut [Strip],
    pub(crate) len: usize,
}

impl BlockMut<'_> {
    /// The number of particles.
    #[inline]
    pub fn count(&self) -> usize {
        self.len
    }

    /// The number of coordinates.
    #[inline]
    pub fn dim(&self) -> usize {
        self.strips.len()
    }

    /// Coordinate `d` of every particle. Like a slice index, `d` must be in range.
    #[inline]
    pub fn coordinate_mut(&mut self, d: usize) -> &mut [f64] {
        &mut self.strips[d][..self.len]
    }

    #[inline(always)]
    pub(crate) fn write(&mut self, lane: usize, values: &[f64]) {
        self.strips[..values.len()]
            .iter_mut()
            .zip(values)
            .for_each(|(strip, value)| strip[lane] = *value);
    }
}

/// The previous state of each particle of a block.
#[derive(Clone, Copy, Debug)]
pub struct Ancestors<'a>(pub(crate) Parents<'a>);

impl<'a> Ancestors<'a> {
    /// The previous states.
    #[inline]
    pub fn states(&self) -> Block<'a> {
        Block { strips: self.0.states, len: self.0.len }
    }

    /// The model's [`TransitionMean`](crate::TransitionMean) at each, if the engine has it at hand.
    #[inline]
    pub fn means(&self) -> Option<Block<'a>> {
        self.0.means.map(|strips| Block { strips, len: self.0.len })
    }
}

/// Lends room for two particles, on the stack unless they are large.
#[inline(always)]
pub(crate) fn with_particles<T>(
    dims: [usize; 2],
    work: impl FnOnce(&mut [f64], &mut [f64]) -> T,
) -> T {
    const ON_STACK: usize = 16;
    let (mut first, mut second, mut heap) = ([0.0; ON_STACK], [0.0; ON_STACK], Vec::new());
    let (first, second) = if dims[0] <= ON_STACK && dims[1] <= ON_STACK {
        (&mut first[..dims[0]], &mut second[..dims[1]])
    } else {
        heap.resize(dims[0] + dims[1], 0.0);
        heap.split_at_mut(dims[0])
    };
    work(first, second)
}

/// Lends `count` strips of this thread's scratch, with stale contents. They are taken out while in
/// use, so `work` may ask for more.
pub(crate) fn with_strips<T>(count: usize, work: impl FnOnce(&mut [Strip]) -> T) -> T {
    thread_local! {
        static SPARE: RefCell<Vec<Vec<Strip>>> = const { RefCell::new(Vec::new()) };
    }
    let mut buffer = SPARE.with_borrow_mut(Vec::pop).unwrap_or_default();
    let result = work(scratch_strips(&mut buffer, count));
    SPARE.with_borrow_mut(|spare| spare.push(buffer));
    result
}

/// Fills `out` one particle at a time from `input`. Constant `dims` unroll the copies.
#[inline(always)]
pub(crate) fn map_particles(
    dims: [usize; 2],
    input: Block,
    out: &mut BlockMut,
    mut map: impl FnMut(usize, &[f64], &mut [f64]),
) {
    with_particles(dims, |from, to| {
        moesmc_engine::target::each_lane(out.len, |lane| {
            input.read(lane, from);
            map(lane, from, to);
            out.write(lane, to);
        });
    });
}

/// Fills `out` with a number for each pair of particles of the two blocks.
#[inline(always)]
pub(crate) fn score_particles(
    dims: [usize; 2],
    blocks: [Block; 2],
    out: &mut [f64],
    score: impl Fn(&[f64], &[f64]) -> f64,
) {
    with_particles(dims, |first, second| {
        moesmc_engine::target::each_lane(out.len(), |lane| {
            blocks[0].read(lane, first);
            blocks[1].read(lane, second);
            out[lane] = score(first, second);
        });
    });
}

/// A block without coordinates.
pub(crate) const NOTHING: Block = Block { strips: &[], len: 0 };
