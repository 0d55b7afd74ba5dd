//! The twin of a whole series: a Kalman filter on its rows, and smoothers that place them again.

use super::gaussian::{Factor, Law};
use super::linear::Steering;
use super::proposal::Kernel;
use super::regress::Regression;
use super::row::{Maker, Row};
use super::scales::Scales;
use crate::adapt::proposal::AdaptedProposal;
use crate::interface::transition::Transition;
use crate::tuning::tuning;

tuning! {
    /// Smoothing is worth 1.2×, and 10,000× on an unknown start without later noise.
    const SMOOTHING;

    /// Smoothing ends once it moves the laws by less than this mean square, in sds.
    settled: f64 = 0.05,
    /// After the first passes it also ends if they move by this share of their least move so far.
    stalled_share: f64 = 0.7,
    free_passes: usize = 1,
    most_passes: usize = 12,
    /// Looking ahead takes each residual to be this many times as large. It is far from normal, and
    /// a look-ahead that is too sure of it gives a few very heavy weights. On the measles model
    /// this halves the variance, and 3 does no better.
    residual_margin: f64 = 2.0,
}

/// The twin of one series.
pub(crate) struct Twin<'a> {
    steps: &'a [Transition<'a>],
    maker: Maker,
    rows: Vec<Row>,
    /// Whether to give up, which is asked at every row.
    is_stopped: &'a (dyn Fn() -> bool + Sync),
}

/// What all the rows from one on make of its noise, and of the state before it.
type Steered = (Steering, Factor);

impl<'a> Twin<'a> {
    /// Filters the `steps`. `None` if the model has no twin, or fails where that would go.
    pub fn filter(
        steps: &'a [Transition<'a>],
        is_stopped: &'a (dyn Fn() -> bool + Sync),
    ) -> Option<Self> {
        let maker = Maker::new(Scales::of_series(steps)?, Regression::default())?;
        let mut twin = Self { steps, maker, rows: Vec::new(), is_stopped };
        twin.rows = twin.forwards(|maker, time, law| maker.first(&steps[time], law))?;
        Some(twin)
    }

    /// Only the log of each row's likelihood, by a [hasty](Maker::hasty) twin in the `scales` of a
    /// model like this one. With them come whether it seems exact, and its work.
    pub(super) fn increments(
        scales: Scales,
        steps: &[Transition],
        is_stopped: &dyn Fn() -> bool,
    ) -> Option<(Vec<f64>, bool, f64)> {
        let mut maker = Maker::new(scales, Regression::reused())?.hasty();
        let (mut law, mut is_exact) = (Law::at(Vec::new()), !maker.scales.has_coins);
        let increment = |step| {
            let row = maker.first(step, &law).filter(|_| !is_stopped())?;
            is_exact &= row.is_exact();
            law = row.filtered;
            Some(row.observed.log_mass)
        };
        let increments: Option<Vec<f64>> = steps.iter().map(increment).collect();
        maker.regression.keep();
        Some((increments?, is_exact, maker.work))
    }

    /// New rows, each of which `make` gives from its number and the law before it.
    fn forwards(
        &mut self,
        mut make: impl FnMut(&mut Maker, usize, &Law) -> Option<Row>,
    ) -> Option<Vec<Row>> {
        let (mut rows, origin) = (Vec::<Row>::with_capacity(self.steps.len()), Law::at(Vec::new()));
        for time in 0..self.steps.len() {
            (!(self.is_stopped)()).then_some(())?;
            let law = rows.last().map_or(&origin, |row| &row.filtered);
            let mut row = make(&mut self.maker, time, law)?;
            row.linear.residual = row.linear.residual.scaled(SMOOTHING.residual_margin);
            rows.push(row);
        }
        Some(rows)
    }

    fn backwards(&self) -> Vec<Steered> {
        let mut steered = Vec::<Steered>::with_capacity(self.rows.len());
        for row in self.rows.iter().rev() {
            steered.push(row.linear.steer(&row.with_ahead(steered.last().map(|next| &next.1))));
        }
        steered.reverse();
        steered
    }

    /// The law of each row's state given all the rows.
    fn smoothed(&self, steered: &[Steered]) -> Vec<Law> {
        let law = |(time, row): (usize, &Row)| {
            ahead_of(steered, time).into_iter().fold(row.filtered.clone(), Law::times)
        };
        self.rows.iter().enumerate().map(law).collect()
    }

    /// Smooths until the laws stay where they are, or show that they will not.
    pub fn settle(&mut self) {
        let mut least = f64::INFINITY;
        for pass in 0..if self.is_exact() { 0 } else { SMOOTHING.most_passes } {
            let Some(moved) = self.smooth() else { return };
            if moved < SMOOTHING.settled
                || (pass >= SMOOTHING.free_passes && moved > SMOOTHING.stalled_share * least)
            {
                return;
            }
            least = least.min(moved);
        }
    }

    /// Makes every row again, where all the data put the state. It returns how far that moved the
    /// laws, as a mean square in sds, or `None` if it failed and has changed nothing.
    fn smooth(&mut self) -> Option<f64> {
        let (steps, steered) = (self.steps, self.backwards());
        let before = self.smoothed(&steered);
        self.rows = self.forwards(|maker, time, law| {
            maker.again(&steps[time], law, &steered[time], ahead_of(&steered, time))
        })?;
        let after = self.smoothed(&self.backwards());
        let moves = before.iter().zip(&after).map(|(old, new)| {
            let moved = |&d: &usize| {
                let (old_sd, sd) = (old.sd(d), new.sd(d));
                ((new.mean[d] - old.mean[d]).powi(2) + (sd - old_sd).powi(2)) / (sd * sd)
            };
            new.live().iter().map(moved).fold(0.0, f64::max)
        });
        Some(moves.sum::<f64>() / steps.len() as f64)
    }

    /// Whether the model was linear and Gaussian at every point that it tried, and tosses no coin
    /// whose other side those may have missed.
    pub fn is_exact(&self) -> bool {
        !self.maker.scales.has_coins && self.rows.iter().all(Row::is_exact)
    }

    /// The furthest that any observation has moved the state, in sds.
    pub fn surprise(&self) -> f64 {
        self.rows.iter().map(|row| row.observed.surprise).fold(0.0, f64::max)
    }

    /// Its counted work so far.
    pub fn work(&self) -> f64 {
        self.maker.work
    }

    /// For each row, the expert and the multiplier that look ahead to all the later ones.
    pub fn proposals(&self) -> Vec<Option<AdaptedProposal>> {
        let steered = self.backwards();
        let (smoothed, origin) = (self.smoothed(&steered), Law::at(Vec::new()));
        let propose = |(time, row): (usize, &Row)| {
            let kernel = Kernel {
                step: &self.steps[time],
                scales: &self.maker.scales,
                linear: &row.linear,
                ahead: &row.with_ahead(ahead_of(&steered, time)),
                centre: time.checked_sub(1).map_or(&[], |before| &smoothed[before].mean),
                ancestors: time
                    .checked_sub(1)
                    .map_or(&origin, |before| &self.rows[before].filtered),
            };
            kernel.proposal()
        };
        self.rows.iter().enumerate().map(propose).collect()
    }
}

/// The factor of the rows after `time`, if there are any.
fn ahead_of(steered: &[Steered], time: usize) -> Option<&Factor> {
    steered.get(time + 1).map(|next| &next.1)
}
