//! The warm-up. The chains first walk alone, so that each finds its own mode. They then pool their
//! histories into a proposal for jumps, which is learned again at every review.

use super::chain::Chain;
use super::jump::Jumper;
use super::sampler::{Sampler, Use, Warmup};
use crate::error::{Result, in_order};
use crate::likelihood::Demand;
use crate::likelihood::points::{evenly, frame};
use moesmc_core::experts::Frame;
use rayon::prelude::*;

/// The most particles that are chosen.
const MOST_PARTICLES: usize = 1 << 18;
/// Reviews are this many iterations apart, or one in this many of those so far if that is more.
const LEAST_WINDOW: usize = 64;
const WINDOW_ONE_IN: usize = 4;
/// The chains walk alone for at least this long, and until none climbs by this many nats in half a
/// window, plus the root of the number of parameters.
const LEAST_ALONE: usize = 2 * LEAST_WINDOW;
const CLIMBING: f64 = 1.0;
/// While they climb, differences are large and noise matters little. N is then at most this for
/// each iteration so far and in the next window.
const PARTICLES_PER_ITERATION: usize = 8;
/// The most chains that then get a plan of their own.
const MOST_OWN_PLANS: usize = 8;
/// The pairs of runs that measure a variance: on the way, and for the draws that are kept.
const EARLY_PAIRS: usize = 8;
const LAST_PAIRS: usize = 32;
/// The variance is largest in the tails, where a chain sticks longest, so it harms more than its
/// mean would.
const STRICTNESS: f64 = 1.8;
/// The most points of the history that an estimator is chosen for.
const MOST_CLOUD: usize = 2048;
/// It is chosen again when a mean has moved by an sd, or an sd by this factor.
const MOVED_FACTOR: f64 = 2.0;
/// When N grows by more than this factor, what the walks learned with the old one is void.
const RESTART_FACTOR: usize = 8;
/// From each chance of accepting a jump, this many follow each step of the walk.
const JUMPS_FROM: [(f64, usize); 4] = [(0.35, 31), (0.2, 15), (0.08, 3), (0.01, 1)];
/// The warm-up has settled when jumps have this chance, and the history has this many effective
/// draws for each parameter of an expert.
const SETTLED_CHANCE: f64 = 0.3;
const SETTLED_DRAWS: f64 = 30.0;

fn has_moved(old: &Frame, new: &Frame) -> bool {
    (0..old.dim()).any(|d| {
        let (narrow, wide) = (old.scale[d].min(new.scale[d]), old.scale[d].max(new.scale[d]));
        (new.centre[d] - old.centre[d]).abs() > wide || wide > MOVED_FACTOR * narrow
    })
}

impl Sampler<'_> {
    /// Reviews the warm-up if that is due. If it fails, nothing has changed.
    pub fn review_if_due(&mut self) -> Result<()> {
        if let Some(warmup) = self.warmup.clone().filter(|it| it.next_review == self.done) {
            let mut reviewed = self.clone();
            reviewed.warmup = reviewed.review(warmup)?;
            *self = reviewed;
        }
        Ok(())
    }

    /// Returns the warm-up that goes on, if it does.
    fn review(&mut self, mut warmup: Warmup) -> Result<Option<Warmup>> {
        let (done, most) = (self.done, self.lengths.warmup);
        warmup.next_review = most.min(done + LEAST_WINDOW.max(done / WINDOW_ONE_IN));
        warmup.is_pooled |= self.has_climbed();
        self.chains.iter_mut().for_each(|chain| chain.levels.clear());
        if !warmup.is_pooled {
            self.tune_for_climbing(warmup.next_review)?;
            return Ok(Some(warmup));
        }

        let is_settled = self.learn_jumps(&std::mem::take(&mut warmup.jump_chances));
        let cloud = self.recent_values(&self.chains);
        let spread = frame(&cloud);
        let is_stale = warmup.tuned_for.as_ref().is_none_or(|old| has_moved(old, &spread));
        let is_last = done >= most || (self.lengths.may_hurry && is_settled && !is_stale);
        if is_last {
            self.tune(self.demand(&cloud, LAST_PAIRS, self.lengths.iterations))?;
        } else if is_stale {
            self.tune(self.demand(&cloud, 2 * EARLY_PAIRS, (most - done).min(done)))?;
            warmup.tuned_for = Some(spread);
        }
        // The chains then have further to spread, so the warm-up goes on if it can.
        let is_midway = (done..warmup.next_review).contains(&(most / 2));
        let has_hidden_edge = (is_last || is_midway) && self.has_hidden_edge(STRICTNESS)?;
        if has_hidden_edge {
            (self.estimator, warmup.tuned_for) = (self.estimator.clone().wary(STRICTNESS), None);
            self.refresh()?;
        }
        if is_last && (done >= most || !has_hidden_edge) {
            self.done = most;
            return Ok(None);
        }
        Ok(Some(warmup))
    }

    /// Whether a review is due, at which the chains should stop walking alone.
    pub fn has_climbed(&self) -> bool {
        let limit = CLIMBING + (self.problem.priors.len() as f64).sqrt();
        let is_level = || self.chains.iter().all(|chain| chain.climb() <= limit);
        self.warmup.as_ref().is_none_or(|warmup| warmup.next_review == self.done)
            && (2 * self.done >= self.lengths.warmup || (self.done >= LEAST_ALONE && is_level()))
    }

    /// Learns the proposal for jumps, and how often to use it given the `chances` of the last ones.
    /// Returns whether both have settled.
    fn learn_jumps(&mut self, chances: &[f64]) -> bool {
        let histories = self.chains.iter().map(|chain| chain.walk.recent());
        let learned = Jumper::learn(histories, self.key(Use::Jumper).at(self.done));
        let chance =
            (!chances.is_empty()).then(|| chances.iter().sum::<f64>() / chances.len() as f64);
        let jumps =
            |chance: f64| JUMPS_FROM.iter().find(|from| chance >= from.0).map_or(0, |from| from.1);
        self.jumps_per_walk = chance.map_or(1, jumps);
        let is_ample = learned.as_ref().is_some_and(|learned| learned.1 >= SETTLED_DRAWS);
        self.jumper = learned.map(|learned| learned.0);
        is_ample && chance.is_some_and(|chance| chance >= SETTLED_CHANCE)
    }

    /// The values in the later half of the warm-up of some `chains`, or their present ones.
    pub fn recent_values(&self, chains: &[Chain]) -> Vec<Vec<f64>> {
        let positions: Vec<&Vec<f64>> = chains.iter().flat_map(Chain::recent).collect();
        let values = |position: &&Vec<f64>| self.problem.point(position.to_vec(), 0).values;
        evenly(&positions, positions.len().min(MOST_CLOUD)).map(values).collect()
    }

    /// For this many `iterations` among `cloud`.
    fn demand<'c>(&self, cloud: &'c [Vec<f64>], pairs: usize, iterations: usize) -> Demand<'c> {
        Demand {
            cloud,
            least_plans: 1,
            probes: cloud,
            pairs,
            runs: iterations * self.chains.len(),
            strictness: STRICTNESS,
            most_particles: MOST_PARTICLES,
            is_wary: self.estimator.is_wary() && self.jumper.is_some(),
            key: self.key(Use::Tuning).at(self.done),
        }
    }

    /// The chains may be far apart, and the variance at all but the highest says little of what is
    /// to come.
    fn tune_for_climbing(&mut self, until: usize) -> Result<()> {
        let cloud: Vec<Vec<f64>> =
            self.chains.iter().map(|chain| chain.current.values.clone()).collect();
        let level = |&index: &usize| self.chains[index].current.log_posterior();
        let highest = (0..cloud.len()).max_by(|a, b| level(a).total_cmp(&level(b))).unwrap_or(0);
        self.tune(Demand {
            least_plans: cloud.len().min(MOST_OWN_PLANS),
            probes: &cloud[highest..=highest],
            most_particles: (PARTICLES_PER_ITERATION * until)
                .next_power_of_two()
                .clamp(LEAST_WINDOW, MOST_PARTICLES),
            ..self.demand(&cloud, EARLY_PAIRS, until - self.done)
        })
    }

    /// Chooses the estimator, and brings the chains into line with it.
    fn tune(&mut self, demand: Demand) -> Result<()> {
        let (estimator, variance) = self.problem.likelihood.tune(&demand)?;
        let is_void = estimator.particles > RESTART_FACTOR * self.estimator.particles;
        if is_void && self.jumper.is_none() {
            self.chains.iter_mut().for_each(|chain| chain.walk.restart());
        }
        (self.estimator, self.variance) = (estimator, Some(variance));
        self.refresh()
    }

    fn refresh(&mut self) -> Result<()> {
        let (problem, estimator, key) =
            (self.problem, &self.estimator, self.key(Use::Refresh).at(self.done));
        let chains = self.chains.par_iter_mut().enumerate();
        in_order(chains.map(|(index, chain)| chain.refresh(problem, estimator, key.at(index))))
            .map(drop)
    }
}
