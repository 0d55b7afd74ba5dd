//! Noticing a run of rows that the particles did not foresee.
//!
//! Under heavy-tailed observations, particles can take a new level for a run of outliers. Their
//! weights stay even, so the ESS shows nothing, but the log-likelihood's increments fall.

use crate::interface::context::Context;
use crate::interface::transition::Transition;
use crate::tuning::tuning;
use moesmc_engine::target::guard;
use moesmc_engine::{Call, Cloud, Key};

/// A cumulative sum that never falls below 0 (Page's test). A row adds how far its increment is
/// below the usual one, less the `slack`. It adds at most `most`, and takes off at most [`NEAR`].
/// A run is told of once the sum is `full`.
struct Test {
    slack: f64,
    most: f64,
    full: f64,
}

/// One test sees two far rows. The other sees five nearer ones, since under Cauchy tails no row is
/// far. One outlier is never enough.
const TESTS: [Test; 2] =
    [Test { slack: FAR, most: 7.0, full: 10.0 }, Test { slack: NEAR, most: NEAR, full: 6.5 }];
const FAR: f64 = 3.0;
const NEAR: f64 = 1.5;

tuning! {
    /// The benchmark of warnings measures it.
    const SURPRISE;

    /// Each row is looked at closely once a sum reaches this.
    suspect_at: f64 = 2.0,
    /// A row that falls this far short is worth a plan's attention, even alone.
    startling: f64 = 5.0,
    /// A row rests on the particles in a tail if its ESS is below this number and this share of the
    /// usual.
    tail_ess: f64 = 500.0,
    tail_share: f64 = 0.3,
    /// The usual increment moves this share of the way to a higher one. Towards a lower one it
    /// moves the second share, of at most [`FAR`].
    rise: f64 = 0.2,
    fall: f64 = 0.1,
    /// The particles that each draw an observation, to show what an ordinary one scores. Each costs
    /// as much as many particles, so their number is this share of N, within these bounds.
    drawn_share: f64 = 1.0 / 64.0,
    least_draws: usize = 8,
    most_draws: usize = 48,
    /// They are picked by weight from among at most this many.
    most_candidates: usize = 1024,
    /// An observation is an outlier if under this share of theirs score as low.
    outlying_share: f64 = 0.1,
}

/// The state of the [`TESTS`].
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Surprise {
    /// The increment of an ordinary row, once there has been one.
    pub usual: Option<f64>,
    /// Its ESS, or 0 at first.
    pub usual_ess: f64,
    /// Each test's sum, and the observed rows since it was last 0.
    pub sums: [(f64, usize); 2],
}

moesmc_core::wire_struct!(Surprise { usual, usual_ess, sums });

/// What one row was.
#[derive(Clone, Copy, Default)]
pub(super) struct Verdict {
    /// The length of the surprising run that it is part of, if there is one.
    pub run: Option<usize>,
    /// That of a run which is half way to being one.
    pub suspect_run: Option<usize>,
    pub is_startling: bool,
}

/// How an observation scores beside some that the filtered particles would have given.
#[derive(Clone, Copy)]
pub(super) struct Standing {
    /// The mean log-likelihood of those.
    expected: f64,
    is_outlier: bool,
}

impl Surprise {
    /// Takes an observed row.
    ///
    /// Increments also fall when counts or noise grow as the model expects. So a low one is set
    /// beside its `standing`, if the model can draw observations.
    pub(super) fn add(
        &mut self,
        increment: f64,
        ess: f64,
        standing: impl FnOnce() -> Option<Standing>,
    ) -> Verdict {
        let below_usual = self.usual.map(|usual| usual - increment);
        let is_suspect = self.sums.iter().any(|&(sum, _)| sum >= SURPRISE.suspect_at);
        let is_low = below_usual.is_none_or(|below| below > FAR || is_suspect && below > 0.0);
        let standing = is_low.then(standing).flatten();
        let shortfall = match standing {
            None => below_usual.unwrap_or(0.0),
            Some(it) => (it.expected - increment).min(below_usual.unwrap_or(f64::INFINITY)),
        };
        let is_fitted = standing.is_some_and(|it| !it.is_outlier);
        // If a few particles reach a row just after a far one, the true path got there sooner.
        let (far_rows, is_strained) =
            (self.sums[0].1, ess < SURPRISE.tail_ess.min(SURPRISE.tail_share * self.usual_ess));
        let is_late =
            is_strained && shortfall > NEAR && self.sums.iter().all(|&(_, rows)| rows > 0);
        let mut verdict = Verdict {
            run: is_late.then_some(far_rows + 1),
            suspect_run: None,
            is_startling: shortfall > SURPRISE.startling,
        };
        // A row that many particles fit starts no run.
        let is_ordinary = is_fitted && !is_strained;
        for ((sum, rows), test) in self.sums.iter_mut().zip(TESTS) {
            let shortfall = if is_ordinary && *rows == 0 { 0.0 } else { shortfall };
            let counted = (shortfall - test.slack).clamp(-NEAR, test.most);
            *sum = (*sum + counted).clamp(0.0, test.full);
            *rows = if *sum > 0.0 { *rows + 1 } else { 0 };
            verdict.run = verdict.run.or((counted > 0.0 && *sum >= test.full).then_some(*rows));
        }
        let [_, (near_sum, near_rows)] = self.sums;
        verdict.suspect_run = (near_sum >= TESTS[1].full / 2.0).then_some(near_rows);
        self.usual_ess += SURPRISE.rise * (ess - self.usual_ess);
        self.usual = match self.usual {
            None => {
                (is_fitted || shortfall <= FAR).then_some(increment).filter(|it| it.is_finite())
            }
            Some(usual) if increment > usual => Some(usual + SURPRISE.rise * (increment - usual)),
            Some(usual) if standing.is_some() && !is_fitted => Some(usual),
            Some(usual) => Some(usual - SURPRISE.fall * (usual - increment).min(FAR)),
        };
        verdict
    }
}

impl Standing {
    /// That of the row's observation among the `particles` that it has been filtered into, whose
    /// ESS is this `share` of them.
    pub fn of(transition: &Transition, particles: &Cloud, share: f64, key: Key) -> Option<Self> {
        let (model, observed) = (transition.model, transition.observation);
        let (observer, mut rng) = (model.observer()?, key.stream());
        let draws = ((SURPRISE.drawn_share * particles.count() as f64) as usize)
            .clamp(SURPRISE.least_draws, SURPRISE.most_draws);
        let few = particles
            .thinned(SURPRISE.most_candidates.min((draws as f64 / share) as usize))
            .ok()?;
        let states: Vec<Vec<f64>> = few.evenly_by_weight(draws).collect();
        let compare = |at: Context| {
            let of_observed: Vec<f64> =
                states.iter().map(|it| model.log_likelihood(at, it, observed)).collect();
            let (mut total, mut lower) = (0.0, 0.0);
            for (state, of_observed) in states.iter().zip(of_observed) {
                let mut drawn = observer.sample_observation(at, state, &mut rng);
                let missing = drawn.iter_mut().zip(observed).filter(|pair| pair.1.is_nan());
                missing.for_each(|(value, _)| *value = f64::NAN);
                let of_drawn = model.log_likelihood(at, state, &drawn);
                (total, lower) = (total + of_drawn, lower + f64::from(of_drawn <= of_observed));
            }
            [total, lower].map(|sum| sum / draws as f64)
        };
        let [expected, lower] = guard(Call::LogPotential, || transition.observing(compare)).ok()?;
        expected
            .is_finite()
            .then_some(Self { expected, is_outlier: lower < SURPRISE.outlying_share })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const EVEN: f64 = 900.0;

    /// The rows that are told of, among some `increments` after ordinary ones of −1.
    fn told(increments: &[f64], standing: Option<Standing>) -> Vec<usize> {
        let mut surprise = Surprise { usual: Some(-1.0), ..Surprise::default() };
        (0..increments.len())
            .filter(|&row| surprise.add(increments[row], EVEN, || standing).run.is_some())
            .collect()
    }

    #[test]
    fn lone_outliers_pass_and_a_run_does_not() {
        let outlier = Some(Standing { expected: -1.0, is_outlier: true });
        for standing in [outlier, None] {
            assert_eq!(told(&[-90.0, -1.0, -1.0, -1.0, -90.0, -1.0], standing), [0; 0]);
            assert_eq!(told(&[-1.0, -14.0, -14.0, -1.0], standing), [2]);
            assert_eq!(told(&[-8.0; 3], standing), [2]);
        }
    }

    #[test]
    fn a_long_run_of_near_outliers_is_told() {
        let outlier = Some(Standing { expected: -1.0, is_outlier: true });
        assert_eq!(told(&[-4.2; 6], outlier), [4, 5]);
    }

    #[test]
    fn a_few_particles_that_catch_up_after_a_far_row_are_late() {
        let mut surprise = Surprise { usual: Some(-1.0), ..Surprise::default() };
        assert_eq!(surprise.add(-6.0, EVEN, || None).run, None);
        assert_eq!({ surprise }.add(-4.0, EVEN, || None).run, None);
        assert_eq!(surprise.add(-4.0, 50.0, || None).run, Some(2));
    }

    #[test]
    fn low_increments_that_the_model_expects_pass() {
        let expected = Some(Standing { expected: -13.0, is_outlier: false });
        assert_eq!(told(&[-14.0; 9], expected), [0; 0]);
    }
}
