//! Kalman's filter on the rows' lines and quadratics.

use super::fleet::Fleet;
use super::pack::{Grid, Pack, SETS, dot, plus};
use super::probe::{Line, Place, Quadratic};
use crate::tuning::tuning;

tuning! {
    /// How a row's quadratic is fitted, and what that costs.
    const FITS;

    /// A quadratic is fitted again where it has put the state, until that moves by less than this
    /// many sds, or at most this often.
    settled: f64 = 1.0,
    most_fits: usize = 5,
    /// A fit moves by at most this many of the sds that the state had before its observation.
    /// Beyond that only a true quadratic holds, and that is the same wherever it is fitted.
    longest_move: f64 = 4.0,

    /// The work of a row's algebra: whatever its size, and for each squared state.
    row_work: f64 = 50.0,
    square_work: f64 = 3.0,
}

/// A quadratic may be wrong by this share of the log-likelihood where it was fitted.
const ROUNDING: f64 = 1e-7;

/// A normal law of the state.
#[derive(Clone, Default)]
struct Law {
    mean: Vec<Pack>,
    covariance: Grid,
}

impl Law {
    fn place(&self) -> Place {
        Place { mean: self.mean.clone(), sds: self.covariance.sds() }
    }

    /// The law of `mean` + `slopes` (x − E x) + `spread` ε.
    fn moved(&self, mean: Vec<Pack>, slopes: &Grid, spread: &Grid) -> Self {
        let carried = slopes.times(&slopes.times(&self.covariance).transposed());
        Self { mean, covariance: carried.plus_product(1.0, spread, &spread.transposed()) }
    }

    /// The law given an observation, and the log of that one's likelihood.
    fn given(&self, observed: &Quadratic) -> (Self, Pack) {
        let slope = observed.at(&self.mean).1;
        let seen = observed.root.times(&self.covariance);
        let (shrinkage, log_determinant) =
            observed.root.times(&seen.transposed()).root_of_shrinkage();
        let gain = shrinkage.inner(&seen);
        let covariance = self.covariance.clone().plus_inner(-1.0, &gain, &gain);
        let shift = covariance.apply(&slope);
        let mean = plus(&self.mean, 1.0, &shift);
        // Taken at the new mean, where rounding under a very sharp observation can only lower it.
        let (value, slope) = observed.at(&mean);
        let doubt = observed.value.map(|it| ROUNDING * it.abs());
        let log_mass = value - doubt - dot(&slope, &shift).map(f64::abs) * 0.5 + log_determinant;
        (Self { mean, covariance }, log_mass)
    }
}

/// One row of the twins.
pub(super) struct Row {
    pub line: Line,
    pub observed: Quadratic,
}

pub(super) fn algebra_work(dim: usize) -> f64 {
    FITS.row_work + FITS.square_work * (dim * dim) as f64
}

/// Tells `keep` of each row, with the log of its likelihood given the earlier ones.
pub(super) fn filter(fleet: &mut Fleet, mut keep: impl FnMut(Row, Pack)) {
    let mut law = Law::default();
    for time in 0..fleet.rows() {
        let line = Line::of(fleet, time, &law.place(), &Place::standard(fleet.noise(time).dim()));
        let predicted = law.moved(line.value.clone(), &line.by_state, &line.by_noise);
        let (observed, filtered, log_mass) = observe(fleet, time, &predicted);
        fleet.work += algebra_work(fleet.dim());
        keep(Row { line, observed }, log_mass);
        law = filtered;
    }
}

/// The row's quadratic, the law that it leaves, and the log of its likelihood. A set that has
/// settled keeps its place, so that its numbers do not depend on the others.
fn observe(fleet: &mut Fleet, time: usize, predicted: &Law) -> (Quadratic, Law, Pack) {
    let before = predicted.place();
    let (mut place, mut last, mut fits) = (before.clone(), before.clone(), 0);
    loop {
        let observed = Quadratic::of(fleet, time, &place);
        let (law, log_mass) = predicted.given(&observed);
        let now = law.place();
        let moved = distance(&last, &now);
        fits += 1;
        if !moved.0.iter().any(|&it| it > FITS.settled) {
            return (observed, law, log_mass);
        }
        if fits == FITS.most_fits {
            // What a quadratic promises far from its points is not to be believed.
            let doubt = moved.map(|it| if it > FITS.settled { 0.5 * it * it } else { 0.0 });
            return (observed, law, log_mass - doubt);
        }
        for (d, set) in (0..fleet.dim()).flat_map(|d| (0..SETS).map(move |set| (d, set))) {
            if moved.0[set] > FITS.settled {
                let (mean, most) =
                    (&mut place.mean[d].0[set], FITS.longest_move * before.sds[d].0[set]);
                let way = now.mean[d].0[set] - *mean;
                *mean += way.min(most).max(-most);
                // Narrow differences far from the state would leave only rounding there.
                if way.abs() <= most {
                    place.sds[d].0[set] = now.sds[d].0[set];
                }
            }
        }
        last = now;
    }
}

/// The most that a mean and its sd have changed, in the new sds.
fn distance(old: &Place, new: &Place) -> Pack {
    let of = |d: usize| {
        let change = (new.mean[d] - old.mean[d])
            .zip(&(new.sds[d] - old.sds[d]), |mean, sd| mean.abs() + sd.abs());
        change.zip(&new.sds[d], |change, sd| if sd > 0.0 { change / sd } else { 0.0 })
    };
    (0..new.mean.len()).fold(Pack::ZERO, |most, d| most.zip(&of(d), f64::max))
}
