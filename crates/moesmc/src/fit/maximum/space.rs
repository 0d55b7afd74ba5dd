//! The coordinates that a search moves in, where no step can leave the bounds.

use super::free::Free;
use crate::tuning::tuning;
use moesmc_core::Rng;

tuning! {
    /// The reach of the coordinates.
    const SPACE;

    /// A value keeps this share of its size from an end.
    nearest: f64 = 1e-12,
    /// The sd of a random start's coordinate about the given one, where its range is open.
    start_spread: f64 = 1.5,
    /// A parameter without bounds is taken to matter within this many times its size.
    most_sizes: f64 = 1e8,
}

/// One parameter. Its coordinate is the logit of its place between two ends, the log of its
/// distance from one, or the value itself.
#[derive(Clone, Copy, Debug)]
pub(super) struct Axis {
    /// As given, and narrowed to what the model accepts.
    pub ends: [f64; 2],
    /// The first search begins at this value.
    pub start: f64,
    /// The given bounds, between which the others do.
    given: [f64; 2],
}

fn logistic(z: f64) -> f64 {
    1.0 / (1.0 + libm::exp(-z))
}

impl Axis {
    pub fn of(free: &Free) -> Self {
        let [low, high] = free.bounds;
        let start = match free.start {
            start if low < start && start < high => start,
            _ if low.is_finite() && high.is_finite() => 0.5 * low + 0.5 * high,
            _ if low.is_finite() => low + low.abs().max(1.0),
            _ => high - high.abs().max(1.0),
        };
        // Rounding would lose the value in its distance from an end that far off.
        let is_near = |end: f64| SPACE.nearest * end.abs() <= start.abs().max(1.0);
        let ends = free.bounds.map(|end| if is_near(end) { end } else { end * f64::INFINITY });
        Self { ends, start, given: ends }
    }

    /// The size of its start.
    pub fn size(&self) -> f64 {
        if self.start == 0.0 { 1.0 } else { self.start.abs() }
    }

    pub fn width(&self) -> f64 {
        self.ends[1] - self.ends[0]
    }

    pub fn is_bounded(&self) -> bool {
        self.ends.iter().any(|end| end.is_finite())
    }

    pub fn value(&self, z: f64) -> f64 {
        let [low, high] = self.ends;
        match self.ends.map(f64::is_finite) {
            [true, true] if z < 0.0 => low + self.width() * logistic(z),
            [true, true] => high - self.width() * logistic(-z),
            [true, false] => low + libm::exp(z),
            [false, true] => high - libm::exp(-z),
            [false, false] => z,
        }
    }

    pub fn coordinate(&self, value: f64) -> f64 {
        let log = |distance: f64| if distance.is_finite() { libm::log(distance) } else { 0.0 };
        match self.is_bounded() {
            true => log(value - self.ends[0]) - log(self.ends[1] - value),
            false => value,
        }
    }

    /// The value's derivative in the coordinate.
    pub fn slope(&self, z: f64) -> f64 {
        match self.ends.map(f64::is_finite) {
            [true, true] => self.width() * logistic(z) * logistic(-z),
            [true, false] => libm::exp(z),
            [false, true] => libm::exp(-z),
            [false, false] => 1.0,
        }
    }

    /// `z`, unless rounding could not tell its value from an end.
    pub fn inside(&self, z: f64) -> f64 {
        let limit = |end: f64, inwards: f64| {
            let room =
                (SPACE.nearest * end.abs().max(self.size())).min(0.5 * (self.start - end).abs());
            if end.is_finite() { self.coordinate(end + inwards * room) } else { end }
        };
        z.max(limit(self.ends[0], 1.0)).min(limit(self.ends[1], -1.0))
    }

    /// The number of the finite end that is nearer to `z`.
    pub fn near_end(&self, z: f64) -> Option<usize> {
        match self.ends.map(f64::is_finite) {
            [true, true] => Some(usize::from(z > 0.0)),
            ends => ends.iter().position(|&is_finite| is_finite),
        }
    }

    /// A change of the coordinate that is large, where the likelihood has this `curvature` in it.
    pub fn unit(&self, z: f64, curvature: f64) -> f64 {
        let error = if curvature > 0.0 { curvature.sqrt().recip() } else { 0.0 };
        match self.is_bounded() {
            true => 1.0,
            false => z.abs().max(self.size()).max(error.min(SPACE.most_sizes * self.size())),
        }
    }

    /// A random start's coordinate.
    pub fn draw(&self, rng: &mut Rng) -> f64 {
        let (uniform, normal) = (rng.uniform(), SPACE.start_spread * rng.normal());
        let [low, high] = self.ends;
        self.inside(if self.given.iter().all(|end| end.is_finite()) {
            self.coordinate(low + uniform * (high - low))
        } else if self.is_bounded() {
            self.coordinate(self.start) + normal
        } else {
            self.start + self.size() * libm::sinh(normal)
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const OPEN: f64 = f64::INFINITY;

    #[test]
    fn a_coordinate_rises_with_its_value_and_stays_within_the_ends() {
        for (low, high) in [(-3.0, 8.0), (1.0, OPEN), (-OPEN, 7.0), (-OPEN, OPEN)] {
            let axis = Axis::of(&Free::new("a", 2.0).within(low, high));
            let z = axis.coordinate(5.0);
            assert!((axis.value(z) - 5.0).abs() < 1e-12);
            assert!(((axis.value(z + 1e-6) - 5.0) / 1e-6 / axis.slope(z) - 1.0).abs() < 1e-5);
            assert!(low < axis.value(axis.inside(-500.0)) && axis.value(axis.inside(500.0)) < high);
        }
    }

    #[test]
    fn a_start_beyond_a_bound_moves_inside_and_a_vast_bound_is_none() {
        assert_eq!(Axis::of(&Free::new("a", 9.0).within(0.0, 4.0)).start, 2.0);
        assert_eq!(Axis::of(&Free::new("a", 9.0).within(0.0, 1e300)).ends, [0.0, OPEN]);
    }
}
