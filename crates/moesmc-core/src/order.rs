//! Putting particles in order along a Hilbert curve, so that neighbours in the order are near in
//! state.

use crate::kernels::scan::TO_INTEGER;
use crate::kernels::weights::Moments;
use crate::simd::widened;
use crate::strip::{BLOCK, Strip, padded};

/// The most coordinates that a curve runs through.
pub const MOST_AXES: usize = 8;
/// A coordinate is squeezed into a bounded range by z/(this + |z|), with z in standard deviations.
const KNEE: f64 = 2.0;
/// A radix sort tells apart 2 to the power of this many places among its keys.
pub const RADIX_BITS: u32 = 2 * u8::BITS;
/// The most keys that it takes at once.
pub const MOST_KEYS: usize = 1 << 24;

type Words = [u32; BLOCK];

#[derive(Clone, Copy, Debug, Default)]
struct Axis {
    coordinate: usize,
    centre: f64,
    knee: f64,
}

/// A curve through a cloud. In one dimension it is the plain order.
#[derive(Clone, Copy, Debug)]
pub struct Hilbert {
    axes: [Axis; MOST_AXES],
    count: usize,
    /// The bits of each coordinate that count.
    depth: u32,
}

impl Hilbert {
    /// Through the coordinates that vary, with keys of about this many `bits`. `None` if none
    /// varies, or there are too many.
    pub fn new(moments: &[Moments], bits: u32) -> Option<Self> {
        let (mut axes, mut count) = ([Axis::default(); MOST_AXES], 0);
        for (coordinate, own) in moments.iter().enumerate().filter(|it| it.1.variance.is_normal()) {
            *axes.get_mut(count)? =
                Axis { coordinate, centre: own.mean, knee: KNEE * own.variance.sqrt() };
            count += 1;
        }
        let depth = u32::BITS.checked_div(count as u32)?.min(bits.div_ceil(count as u32));
        Some(Self { axes, count, depth })
    }

    /// Appends the key of each of a block's `len` particles. Its top bits count most.
    pub fn add_keys(&self, block: &[Strip], len: usize, keys: &mut Vec<u32>) {
        let mut places = [0; BLOCK];
        widened(
            #[inline(always)]
            || {
                self.axes[0].squeeze(block, len, &mut places);
                if self.count > 1 {
                    let mut others = [[0; BLOCK]; MOST_AXES - 1];
                    for (axis, places) in self.axes[1..self.count].iter().zip(&mut others) {
                        axis.squeeze(block, len, places);
                    }
                    places = self.trace(places, &mut others[..self.count - 1], len);
                }
            },
        );
        keys.extend_from_slice(&places[..len]);
    }

    /// Skilling's algorithm. Each bit, from the top, joins the key and turns the cube below it.
    #[inline(always)]
    fn trace(&self, mut leading: Words, others: &mut [Words], len: usize) -> Words {
        let mut keys: Words = [0; BLOCK];
        for level in (u32::BITS - self.depth..u32::BITS).rev() {
            let below = (1 << level) - 1;
            for lane in 0..padded(len) {
                let bit = leading[lane] >> level & 1;
                leading[lane] ^= below & bit.wrapping_neg();
                keys[lane] = keys[lane] << 1 | bit;
            }
            for other in others.iter_mut() {
                for lane in 0..padded(len) {
                    let bit = other[lane] >> level & 1;
                    let exchanged = (leading[lane] ^ other[lane]) & below & bit.wrapping_sub(1);
                    leading[lane] ^= exchanged | (below & bit.wrapping_neg());
                    other[lane] ^= exchanged;
                    keys[lane] = keys[lane] << 1 | bit;
                }
            }
        }
        let unused = u32::BITS - self.depth * self.count as u32;
        for key in &mut keys[..padded(len)] {
            // The bits are a Gray code.
            *key = [1, 2, 4, 8, 16].iter().fold(*key, |key, shift| key ^ key >> shift) << unused;
        }
        keys
    }
}

impl Axis {
    #[inline(always)]
    fn squeeze(&self, block: &[Strip], len: usize, places: &mut Words) {
        const HALF_RANGE: f64 = (u32::MAX / 2) as f64;
        let values = &block[self.coordinate];
        for lane in 0..padded(len) {
            let gap = values[lane] - self.centre;
            let place = HALF_RANGE * (1.0 + gap / (self.knee + gap.abs()));
            places[lane] = (place + TO_INTEGER).to_bits() as u32;
        }
    }
}

/// A stable sort in two passes of a byte each.
#[derive(Debug, Default)]
pub struct Radix {
    /// The keys to be sorted.
    pub keys: Vec<u32>,
    halfway: Vec<u32>,
    order: Vec<u32>,
}

/// Replaces counts by where each run starts.
pub fn start_runs(counts: &mut [u32]) {
    let mut start = 0;
    counts.iter_mut().for_each(|count| start += std::mem::replace(count, start));
}

impl Radix {
    /// The places of its keys, in ascending order of their top [`RADIX_BITS`] within their range.
    pub fn order(&mut self) -> &[u32] {
        let Self { keys, halfway, order } = self;
        let (least, most) = widened(
            #[inline(always)]
            || {
                keys.iter()
                    .fold((u32::MAX, 0), |(least, most), &key| (least.min(key), most.max(key)))
            },
        );
        let range = most.saturating_sub(least);
        let dropped = (u32::BITS - range.leading_zeros()).saturating_sub(RADIX_BITS);
        let digits = |key: u32| (((key - least) >> dropped) as u16).to_le_bytes().map(usize::from);
        let [mut lows, mut highs] = [[0; 1 << u8::BITS]; 2];
        for [low, high] in keys.iter().copied().map(digits) {
            lows[low] += 1;
            highs[high] += 1;
        }
        start_runs(&mut lows);
        start_runs(&mut highs);
        halfway.resize(keys.len(), 0);
        order.resize(keys.len(), 0);
        let (halfway, order) = (&mut halfway[..], &mut order[..]);
        for (place, [low, high]) in (0u32..).zip(keys.iter().copied().map(digits)) {
            halfway[lows[low] as usize] = place << u8::BITS | high as u32;
            lows[low] += 1;
        }
        for &item in &*halfway {
            let next = &mut highs[usize::from(item as u8)];
            order[*next as usize] = item >> u8::BITS;
            *next += 1;
        }
        order
    }
}
