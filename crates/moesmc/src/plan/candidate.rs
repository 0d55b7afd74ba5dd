//! Which of two plans is the better, or whether none is.

use super::trial::{Score, Trial};
use crate::filter::plan::Rows;

/// A plan must repay the cost of its draws, and leave less than this share of the pilot's variance
/// in any case, since a larger filter learns more than the pilot.
const TO_BEAT: f64 = 0.5;

/// A plan, and how it did.
pub(super) struct Candidate {
    pub rows: Rows,
    pub score: Score,
}

impl Candidate {
    /// The filter without a plan, whose pilot had this score.
    pub fn unplanned(score: Score) -> Self {
        Self { rows: Rows::default(), score }
    }

    /// Its variance, as it counts against a `rival`.
    fn variance_against(&self, rival: &Self) -> f64 {
        let share = TO_BEAT.min(self.score.cost / rival.score.cost);
        self.score.variance * if self.rows.is_empty() { share } else { 1.0 }
    }

    fn is_steadier_than(&self, other: &Self) -> bool {
        let unsteadiness = |it: &Self, rival| (it.is_doubtful(), it.variance_against(rival));
        unsteadiness(self, other) < unsteadiness(other, self)
    }

    /// A run that misses part of the mass cannot see that in its weights, but comes out low. So
    /// a clearly higher likelihood wins, and otherwise the steadier.
    pub fn beats(&self, other: &Self) -> bool {
        self.score.is_clearly_above(other.score)
            || (self.is_steadier_than(other) && !other.score.is_clearly_above(self.score))
    }

    /// Whether it loses to the `unplanned` filter, though with less variance. One heavy weight more
    /// or less can decide that, so both are then tried again.
    pub fn is_near_miss(&self, unplanned: &Self) -> bool {
        unplanned.rows.is_empty()
            && self.score.variance < unplanned.score.variance
            && !self.beats(unplanned)
    }

    pub fn is_doubtful(&self) -> bool {
        self.score.doubts > 0
    }
}

/// Whether a plan's `trial` leaves the rows about as uneven as this `pilot` does. What little it
/// then seems to gain in the genealogy is mostly noise, and its rare heavy weights go unseen.
pub(super) fn is_idle(trial: &Trial, pilot: Score) -> bool {
    trial.variances.iter().sum::<f64>() > TO_BEAT * pilot.of_rows
        && !trial.score.is_clearly_above(pilot)
}

pub(super) fn better(old: Option<Candidate>, new: Option<Candidate>) -> Option<Candidate> {
    match (old, new) {
        (Some(old), Some(new)) => Some(if new.beats(&old) { new } else { old }),
        (old, new) => old.or(new),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_plan_is_idle_unless_it_evens_the_rows_or_finds_more_mass() {
        let pilot = Score {
            log_likelihood: 0.0,
            variance: 3000.0,
            of_rows: 1000.0,
            cost: 1.0,
            particles: 2048.0,
            doubts: 9,
        };
        let with = |of_rows: f64, log_likelihood: f64| {
            let score = Score { log_likelihood, variance: of_rows, of_rows, doubts: 0, ..pilot };
            let variances = vec![0.5 * of_rows; 2];
            is_idle(&Trial { ancestors: Vec::new(), variances, score, steps: Vec::new() }, pilot)
        };
        assert!(with(700.0, 1.0) && !with(300.0, 1.0) && !with(700.0, 10.0));
    }
}
