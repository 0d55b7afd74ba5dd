//! Centring and scaling, without which sums of products cancel to noise far from zero.

use crate::kernels::linear::map;
use crate::kernels::weights::Moments;
use crate::strip::Strip;

/// A spread below this share of the mean is rounding error.
const ROUNDING: f64 = 16.0 * f64::EPSILON;
/// The least unit, whose square is still a normal number.
const LEAST_SCALE: f64 = 1e-150;

/// The map x ↦ (x − centre) / scale, coordinate by coordinate.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Frame {
    /// The origin of each coordinate.
    pub centre: Vec<f64>,
    /// The unit of each coordinate, above zero.
    pub scale: Vec<f64>,
}

impl Frame {
    /// The frame in which each coordinate has mean 0 and variance 1.
    ///
    /// A spread near the rounding error of the mean counts as constant. It gets a unit well
    /// above that error, so that the fit does not regress on it.
    pub fn standardising(moments: &[Moments]) -> Self {
        let scale = |m: &Moments| match m.variance.sqrt() {
            sd if sd > ROUNDING * m.mean.abs() && sd > LEAST_SCALE => sd,
            _ if m.mean.abs() > LEAST_SCALE => m.mean.abs(),
            _ => 1.0,
        };
        Self {
            centre: moments.iter().map(|m| m.mean).collect(),
            scale: moments.iter().map(scale).collect(),
        }
    }

    /// A frame from stored values, if they make one.
    pub fn checked(centre: Vec<f64>, scale: Vec<f64>) -> Option<Self> {
        let valid =
            centre.iter().all(|x| x.is_finite()) && scale.iter().all(|x| x.is_normal() && *x > 0.0);
        (valid && centre.len() == scale.len()).then_some(Self { centre, scale })
    }

    /// The number of coordinates.
    pub fn dim(&self) -> usize {
        self.centre.len()
    }

    /// ln Π scale.
    pub fn log_volume(&self) -> f64 {
        self.scale.iter().map(|&scale| libm::log(scale)).sum()
    }

    /// Writes `strips` in this frame's units.
    pub fn standardise(&self, strips: &[Strip], len: usize, out: &mut [Strip]) {
        for (d, (strip, out)) in strips.iter().zip(out).enumerate() {
            let (centre, inverse) = (self.centre[d], 1.0 / self.scale[d]);
            map(out, strip, len, |x| (x - centre) * inverse);
        }
    }

    /// Undoes [`Frame::standardise`].
    pub fn restore(&self, strips: &[Strip], len: usize, out: &mut [Strip]) {
        for (d, (strip, out)) in strips.iter().zip(out).enumerate() {
            let (centre, scale) = (self.centre[d], self.scale[d]);
            map(out, strip, len, |x| centre + scale * x);
        }
    }
}
