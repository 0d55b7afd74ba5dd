//! The warm-up. After a survey it only checks the jumps. Without one the chains first walk alone,
//! so that each finds its own mode. Until the jumps are good, they then pool their histories into a
//! proposal, which is learned again at every review.

use super::chain::Chain;
use super::jump::{Jumper, of_histories};
use super::sampler::{Phase, Sampler, Use, Warmup};
use super::survey::Tell;
use crate::error::Result;
use crate::likelihood::Demand;
use crate::likelihood::points::{evenly, frame};
use moesmc_core::experts::Frame;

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
/// The pairs of runs that measure a variance: on the way, and for the draws that are kept.
const EARLY_PAIRS: usize = 8;
const LAST_PAIRS: usize = 32;
/// The variance is largest in the tails, where a chain sticks longest, so it harms more than its
/// mean would.
const STRICTNESS: f64 = 1.8;
/// An estimator is chosen again when a mean has moved by an sd, or an sd by this factor.
const MOVED_FACTOR: f64 = 2.0;
/// When N grows by more than this factor, what the walks learned with the old one is void.
const RESTART_FACTOR: usize = 8;
/// From each chance of accepting a jump, this many follow each step of the walk.
const JUMPS_FROM: [(f64, usize); 4] = [(0.35, 31), (0.2, 15), (0.08, 3), (0.01, 1)];
/// The warm-up has settled when jumps have this chance, and the history has this many effective
/// draws for each parameter of an expert.
const SETTLED_CHANCE: f64 = 0.3;
const SETTLED_DRAWS: f64 = 30.0;
/// A survey's jumps are kept as they are if they have this chance.
const SURVEYED_CHANCE: f64 = 0.15;
/// A warm-up whose jumps have less than that at its end goes on for as long again: until it has
/// this many iterations for each squared coordinate, or this many for each draw.
const ITERATIONS_PER_SQUARE: usize = 30;
const MOST_PER_DRAW: usize = 4;

fn has_moved(old: &Frame, new: &Frame) -> bool {
    (0..old.dim()).any(|d| {
        let (narrow, wide) = (old.scale[d].min(new.scale[d]), old.scale[d].max(new.scale[d]));
        (new.centre[d] - old.centre[d]).abs() > wide || wide > MOVED_FACTOR * narrow
    })
}

impl Sampler<'_> {
    /// Does the next phase of the survey, or reviews the warm-up, if that is due. Returns whether
    /// it was. If it fails, nothing has changed.
    pub fn review_if_due(&mut self, tell: Tell) -> Result<bool> {
        let Some(warmup) = self.warmup.clone().filter(|it| it.next_review == self.done) else {
            return Ok(false);
        };
        let mut reviewed = self.clone();
        reviewed.warmup = match warmup.phase {
            Phase::Alone | Phase::Pooled => reviewed.review(warmup)?,
            phase => {
                let phase = reviewed.survey(phase, tell)?;
                let tuned_for = matches!(phase, Phase::OnRuns(_)).then(|| reviewed.spread());
                Some(Warmup { phase, tuned_for: tuned_for.or(warmup.tuned_for), ..warmup })
            }
        };
        *self = reviewed;
        Ok(true)
    }

    /// Returns the warm-up that goes on, if it does.
    fn review(&mut self, mut warmup: Warmup) -> Result<Option<Warmup>> {
        let (done, chances) = (self.done, std::mem::take(&mut warmup.jump_chances));
        let chance =
            (!chances.is_empty()).then(|| chances.iter().sum::<f64>() / chances.len() as f64);
        let was_alone = warmup.phase == Phase::Alone;
        if self.has_climbed() {
            warmup.phase = Phase::Pooled;
        }
        self.chains.iter_mut().for_each(|chain| chain.levels.clear());
        if done >= self.lengths.warmup && chance.is_none_or(|it| it < SURVEYED_CHANCE) {
            self.lengthen();
        }
        let most = self.lengths.warmup;
        warmup.next_review = most.min(done + LEAST_WINDOW.max(done / WINDOW_ONE_IN));
        if warmup.phase == Phase::Alone {
            self.tune_for_climbing(warmup.next_review)?;
            return Ok(Some(warmup));
        }

        let keeps_survey = !was_alone
            && self.jumper.as_ref().is_some_and(|it| it.history.is_none())
            && chance.is_none_or(|chance| chance >= SURVEYED_CHANCE);
        let is_settled = if keeps_survey { chance.is_some() } else { self.learn_jumps(chance) };
        if let Some(chance) = chance {
            self.jump_as_if(chance);
        } else if !keeps_survey {
            self.jumps_per_walk = 1;
        }
        let spread = self.spread();
        let is_stale =
            was_alone || warmup.tuned_for.as_ref().is_none_or(|it| has_moved(it, &spread));
        let is_last = done >= most || (self.lengths.may_hurry && is_settled && !is_stale);
        if is_stale || (is_last && !keeps_survey) {
            self.tune_for_history(is_last || keeps_survey)?;
            warmup.tuned_for = Some(spread);
        }
        if is_last {
            self.weigh_panel()?;
            self.done = most;
        }
        Ok((!is_last).then_some(warmup))
    }

    /// Doubles a warm-up whose length was left open, if that many coordinates can use it.
    fn lengthen(&mut self) {
        let (lengths, squares) = (&mut self.lengths, self.problem.dim().pow(2));
        let most = (ITERATIONS_PER_SQUARE * squares).min(MOST_PER_DRAW * lengths.iterations);
        if lengths.may_hurry && 2 * lengths.warmup <= most {
            lengths.warmup *= 2;
        }
    }

    /// Whether a review is due, at which the chains should stop walking alone.
    pub fn has_climbed(&self) -> bool {
        let limit = CLIMBING + (self.problem.dim() as f64).sqrt();
        let is_level = || self.chains.iter().all(|chain| chain.climb() <= limit);
        self.warmup.as_ref().is_none_or(|warmup| warmup.next_review == self.done)
            && (2 * self.done >= self.lengths.warmup || (self.done >= LEAST_ALONE && is_level()))
    }

    /// Learns jumps from the histories. Returns whether they have settled, given the `chance` that
    /// the last ones had.
    fn learn_jumps(&mut self, chance: Option<f64>) -> bool {
        let histories = self.chains.iter().map(|chain| chain.walk.recent());
        let learned = of_histories(histories, self.key(Use::Jumper).at(self.done));
        let is_ample = learned.as_ref().is_some_and(|learned| learned.1 >= SETTLED_DRAWS);
        let modes = self.jumper.take().map_or(Vec::new(), |jumper| jumper.modes);
        let jumper = Jumper { modes, history: learned.map(|learned| learned.0) };
        self.jumper = (jumper.history.is_some() || !jumper.modes.is_empty()).then_some(jumper);
        is_ample && chance.is_some_and(|chance| chance >= SETTLED_CHANCE)
    }

    /// Jumps as often as suits this `chance` of accepting one.
    pub fn jump_as_if(&mut self, chance: f64) {
        self.jumps_per_walk = JUMPS_FROM.iter().find(|it| chance >= it.0).map_or(0, |it| it.1);
    }

    /// The positions in the later half of the warm-up.
    fn history(&self) -> Vec<Vec<f64>> {
        self.chains.iter().flat_map(Chain::recent).cloned().collect()
    }

    fn spread(&self) -> Frame {
        frame(&self.history())
    }

    /// Chooses the estimator for where the chains have been, with more care if it may be the last.
    pub fn tune_for_history(&mut self, may_be_last: bool) -> Result<()> {
        let pairs = if may_be_last { LAST_PAIRS } else { 2 * EARLY_PAIRS };
        let positions: Vec<Vec<f64>> = evenly(&self.history(), pairs).cloned().collect();
        // A survey's chains will jump nearly always.
        let is_surveyed = self.jumper.as_ref().is_some_and(|it| it.history.is_none());
        let jumps = if is_surveyed { JUMPS_FROM[0].1 } else { self.jumps_per_walk };
        self.tune(positions, (pairs, jumps), MOST_PARTICLES)
    }

    /// The chains may be far apart, and the variance at all but the highest says little of what is
    /// to come.
    fn tune_for_climbing(&mut self, until: usize) -> Result<()> {
        let highest = self.chains.iter().map(|it| &it.current).max_by(|a, b| a.by_posterior(b));
        let most = (PARTICLES_PER_ITERATION * until).next_power_of_two();
        let positions = highest.iter().map(|point| point.position.clone()).collect();
        self.tune(positions, (EARLY_PAIRS, 0), most.clamp(LEAST_WINDOW, MOST_PARTICLES))
    }

    /// Chooses the estimator by so many `pairs` of runs at some `positions`, for so many `jumps`
    /// after each step of the walk. It then brings the chains into line with it.
    fn tune(
        &mut self,
        positions: Vec<Vec<f64>>,
        (pairs, jumps): (usize, usize),
        most_particles: usize,
    ) -> Result<()> {
        let (twins, held) = (&self.estimator.twins, &self.chains[0].current.replicates);
        let wanted = positions.into_iter().map(|position| (position, held.clone())).collect();
        let points = self.problem.points(twins, wanted)?;
        let (estimator, variance) = self.problem.likelihood.tune(&Demand {
            twins,
            probes: &points.into_iter().map(|point| point.values).collect::<Vec<_>>(),
            pairs,
            at_once: self.chains.len() * (1 + jumps),
            holds_replicates: self.problem.panel.is_some(),
            strictness: STRICTNESS,
            most_particles,
            key: self.key(Use::Tuning).at(self.done),
        })?;
        let is_void = estimator.particles > RESTART_FACTOR * self.estimator.particles;
        if is_void && self.jumper.is_none() {
            self.chains.iter_mut().for_each(|chain| chain.walk.restart());
        }
        (self.estimator, self.variance) = (estimator, Some(variance));
        self.seat(self.chains.iter().map(|chain| chain.current.position.clone()).collect())
    }
}
