//! What a filter carries from step to step to know when its result is in doubt.
//!
//! The `warnings` benchmark measures both kinds of mistake that these thresholds make.

use super::step::{Choice, Step};
use super::surprise::Surprise;
use crate::tuning::tuning;
use moesmc_engine::Cloud;

tuning! {
    /// The benchmark of warnings measures it.
    const WATCH;

    /// The log-likelihood is noisy above this variance.
    noisy: f64 = 1.0,
    /// A state rests on few lineages when this share of its variance is between them, and they are
    /// then under ten. Healthy filters of 1,000 particles or more stay below 0.45.
    inherited_share: f64 = 0.55,
    /// It has few values when two particles share theirs with this chance.
    repeated_share: f64 = 0.1,
    /// A state with many values makes new ones, and recovers from a narrow row. It is lost only if
    /// it rests on few lineages after this share of the resamplings, each of which keeps the second
    /// share of its weight at the next.
    mostly: f64 = 0.3,
    memory: f64 = 0.995,
    /// The particles are alike if their ESS is within this of N, and are told of after this many
    /// observed rows running.
    alike_within: f64 = 5.0,
    alike_rows: usize = 20,
    /// They then share the value of every state with this chance.
    alike_share: f64 = 0.9,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Watch {
    /// Roughly that of the log-likelihood so far, from the weights that were resampled.
    pub variance: f64,
    pub last_ess: f64,
    /// The discounted number of resamplings, and of those that left a state on few lineages.
    pub resamplings: f64,
    pub narrow: f64,
    /// The observed rows running that have not told the particles apart.
    pub alike_rows: usize,
    pub surprise: Surprise,
}

// Checkpoints hold these, in this order.
moesmc_core::wire_struct!(Watch { variance, last_ess, resamplings, narrow, alike_rows, surprise });

impl Default for Watch {
    fn default() -> Self {
        let surprise = Surprise::default();
        Self {
            variance: 0.0,
            last_ess: f64::INFINITY,
            resamplings: 0.0,
            narrow: 0.0,
            alike_rows: 0,
            surprise,
        }
    }
}

/// A state whose last few values have become one, from the `ancestors` to their `offspring`. A
/// whole number is left out, since counts die out.
pub(super) fn frozen_state(ancestors: &Cloud, offspring: &Cloud) -> Option<usize> {
    (0..ancestors.dim()).find(|&d| {
        offspring.constant(d).is_some_and(|value| value.fract() != 0.0)
            && ancestors.constant(d).is_none()
            && ancestors.lineages().repeated_share(d).0 > WATCH.repeated_share
    })
}

impl Watch {
    /// Takes an observed `step`, and says if it is the one that leaves the `cloud` too long on a
    /// single path.
    pub(super) fn has_stayed_alike(&mut self, step: &Step, cloud: &Cloud) -> bool {
        let is_even = cloud.count() as f64 - step.ess < WATCH.alike_within;
        self.alike_rows = if is_even { self.alike_rows + 1 } else { 0 };
        let is_one = |d| {
            cloud.constant(d).is_some() || cloud.lineages().repeated_share(d).0 > WATCH.alike_share
        };
        self.alike_rows == WATCH.alike_rows && cloud.count() > 1 && (0..cloud.dim()).all(is_one)
    }

    /// Adds the variance of a step of this many `particles`, and says if it is the one too many.
    pub(super) fn add_variance(&mut self, step: &mut Step, particles: usize) {
        if step.resampled {
            let is_tilted = step.learned_multipliers && step.choice == Choice::Planned;
            let ess =
                if is_tilted { step.ancestor_ess } else { step.ancestor_ess.min(self.last_ess) };
            let was_sound = self.variance <= WATCH.noisy;
            self.variance += 1.0 / ess - 1.0 / particles as f64;
            step.doubts.has_become_noisy = was_sound && self.variance > WATCH.noisy;
        }
        self.last_ess = step.ess;
    }

    /// Looks at the lineages of a step's `cloud`, if it has resampled.
    pub(super) fn add_lineages(&mut self, step: &mut Step, cloud: &Cloud, is_sorted: bool) {
        if !step.resampled {
            return;
        }
        let lineages = cloud.lineages();
        let has_few_values = |d: usize| {
            let (share, is_whole) = lineages.repeated_share(d);
            // A sorted cloud shows no lineages, and a count has few values in any case.
            share > WATCH.repeated_share && !(is_whole && is_sorted)
        };
        let is_narrow = |&d: &usize| {
            if is_sorted {
                has_few_values(d)
            } else {
                lineages.inherited_share(d) > WATCH.inherited_share
            }
        };
        let narrow: Vec<usize> = (0..cloud.dim()).filter(is_narrow).collect();
        self.resamplings = WATCH.memory * self.resamplings + 1.0;
        self.narrow = WATCH.memory * self.narrow + f64::from(!narrow.is_empty());
        let lasting = narrow.first().filter(|_| self.narrow > WATCH.mostly * self.resamplings);
        step.doubts.has_few_lineages = !narrow.is_empty();
        let lost = narrow.iter().find(|&&d| has_few_values(d)).or(lasting).copied();
        step.doubts.lost_state = step.doubts.lost_state.or(lost);
    }
}
