//! The warm-up. After a survey it only checks the jumps. Without one the chains first walk alone,
//! so that each finds its own mode. Until the jumps are good, they then pool their histories into a
//! proposal, which is learned again at every review.

use super::chain::Chain;
use super::imitation::{Imitation, of_histories};
use super::jump::Jumper;
use super::sampler::{Phase, Sampler, Use, Warmup};
use super::survey::{MOST_WORK, Tell};
use crate::error::Result;
use crate::likelihood::Demand;
use crate::likelihood::estimator::Tuned;
use crate::likelihood::points::{evenly, frame};
use crate::tuning::tuning;
use moesmc_core::experts::Frame;

tuning! {
    /// Going on for longer took one of two fits of 20 parameters, which had no survey, from an ESS
    /// of 5 to 160.
    const WARMUP;

    /// The most particles that are chosen.
    most_particles: usize = 1 << 18,
    /// Reviews are this many iterations apart, or one in this many of those so far if that is more.
    least_window: usize = 64,
    window_one_in: usize = 4,
    /// Where runs are dear they are nearer, so that a phase's work pays for this many.
    windows: usize = 4,
    /// The chains walk alone for at least this long, and until none climbs by this many nats in
    /// half a window, plus the root of the number of parameters.
    least_alone: usize = 128,
    climbing: f64 = 1.0,
    /// While they climb, differences are large and noise matters little. N is then at most this for
    /// each iteration so far and in the next window.
    particles_per_iteration: usize = 8,
    /// The pairs of runs that measure a variance: on the way, and for the draws that are kept.
    early_pairs: usize = 8,
    last_pairs: usize = 32,
    /// The variance is largest in the tails, where a chain sticks longest, so it harms more than
    /// its mean would.
    strictness: f64 = 1.8,
    /// An estimator is chosen again when a mean has moved by an sd, or an sd by this factor.
    moved_factor: f64 = 2.0,
    /// From each chance of accepting a jump, this many follow each step of the walk.
    jumps_from: [(f64, usize); 4] = [(0.35, 31), (0.2, 15), (0.08, 3), (0.01, 1)],
    /// The warm-up has settled when jumps have this chance, and the history has this many effective
    /// draws for each parameter of an expert.
    settled_chance: f64 = 0.3,
    settled_draws: f64 = 30.0,
    /// A survey's jumps are kept as they are if they have this chance.
    surveyed_chance: f64 = 0.15,
    /// A warm-up whose jumps have less than that at its end goes on for as long again: until it has
    /// this many iterations for each squared coordinate, or this many for each draw.
    iterations_per_square: usize = 30,
    most_per_draw: usize = 4,
}

fn has_moved(old: &Frame, new: &Frame) -> bool {
    (0..old.dim()).any(|d| {
        let (narrow, wide) = (old.scale[d].min(new.scale[d]), old.scale[d].max(new.scale[d]));
        (new.centre[d] - old.centre[d]).abs() > wide || wide > WARMUP.moved_factor * narrow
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
        if done >= self.lengths.warmup && chance.is_none_or(|it| it < WARMUP.surveyed_chance) {
            self.lengthen();
        }
        let most = self.lengths.warmup;
        let window = self.affordable(WARMUP.least_window, WARMUP.windows * self.chains.len());
        warmup.next_review = most.min(done + window.max(done / WARMUP.window_one_in));
        if warmup.phase == Phase::Alone {
            self.tune_for_climbing(warmup.next_review)?;
            return Ok(Some(warmup));
        }

        let keeps_survey = !was_alone
            && self.jumper.as_ref().is_some_and(|it| it.history.is_none())
            && chance.is_none_or(|chance| chance >= WARMUP.surveyed_chance);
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

    /// The `wanted` number of some task of so many `runs`, or down to a quarter of that if they
    /// would take more than a phase's work.
    pub fn affordable(&self, wanted: usize, runs: usize) -> usize {
        ((MOST_WORK / (runs as f64 * self.run_work)) as usize).clamp(wanted / 4, wanted)
    }

    /// Doubles a warm-up whose length was left open, if that many coordinates can use it and it is
    /// not too dear.
    fn lengthen(&mut self) {
        let (lengths, squares) = (&mut self.lengths, self.problem.dim().pow(2));
        let most =
            (WARMUP.iterations_per_square * squares).min(WARMUP.most_per_draw * lengths.iterations);
        let work = (lengths.chains * lengths.warmup) as f64 * self.run_work;
        if lengths.may_hurry && 2 * lengths.warmup <= most && work <= MOST_WORK {
            lengths.warmup *= 2;
        }
    }

    /// Whether a review is due, at which the chains should stop walking alone.
    pub fn has_climbed(&self) -> bool {
        let limit = WARMUP.climbing + (self.problem.dim() as f64).sqrt();
        let is_level = || self.chains.iter().all(|chain| chain.climb() <= limit);
        self.warmup.as_ref().is_none_or(|warmup| warmup.next_review == self.done)
            && (2 * self.done >= self.lengths.warmup
                || (self.done >= WARMUP.least_alone && is_level()))
    }

    /// Learns jumps from the histories. Returns whether they have settled, given the `chance` that
    /// the last ones had.
    fn learn_jumps(&mut self, chance: Option<f64>) -> bool {
        let histories = self.chains.iter().map(|chain| chain.walk.recent());
        let learned = of_histories(histories, self.key(Use::Jumper).at(self.done));
        let is_ample = learned.as_ref().is_some_and(|learned| learned.1 >= WARMUP.settled_draws);
        let modes = self.jumper.take().map_or(Vec::new(), |jumper| jumper.modes);
        let jumper = Jumper { modes, history: learned.map(|it| Imitation::plain(it.0)) };
        self.jumper = (jumper.history.is_some() || !jumper.modes.is_empty()).then_some(jumper);
        is_ample && chance.is_some_and(|chance| chance >= WARMUP.settled_chance)
    }

    /// Jumps as often as suits this `chance` of accepting one.
    pub fn jump_as_if(&mut self, chance: f64) {
        self.jumps_per_walk =
            WARMUP.jumps_from.iter().find(|it| chance >= it.0).map_or(0, |it| it.1);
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
        let pairs = if may_be_last { WARMUP.last_pairs } else { 2 * WARMUP.early_pairs };
        let positions: Vec<Vec<f64>> = evenly(&self.history(), pairs).cloned().collect();
        // A survey's chains will jump nearly always.
        let is_surveyed = self.jumper.as_ref().is_some_and(|it| it.history.is_none());
        let jumps = if is_surveyed { WARMUP.jumps_from[0].1 } else { self.jumps_per_walk };
        self.tune(positions, (pairs, jumps), WARMUP.most_particles)
    }

    /// The chains may be far apart, and the variance at all but the highest says little of what is
    /// to come.
    fn tune_for_climbing(&mut self, until: usize) -> Result<()> {
        let highest = self.chains.iter().map(|it| &it.current).max_by(|a, b| a.by_posterior(b));
        let most = (WARMUP.particles_per_iteration * until).next_power_of_two();
        let positions = highest.iter().map(|point| point.position.clone()).collect();
        self.tune(
            positions,
            (WARMUP.early_pairs, 0),
            most.clamp(WARMUP.least_window, WARMUP.most_particles),
        )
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
        let Tuned { estimator, variance, work, .. } = self.problem.likelihood.tune(&Demand {
            twins,
            probes: &points.into_iter().map(|point| point.values).collect::<Vec<_>>(),
            pairs,
            at_once: self.chains.len() * (1 + jumps),
            holds_replicates: self.problem.panel.is_some(),
            strictness: WARMUP.strictness,
            most_particles,
            key: self.key(Use::Tuning).at(self.done),
        })?;
        (self.estimator, self.variance, self.run_work) = (estimator, Some(variance), work);
        self.seat(self.chains.iter().map(|chain| chain.current.position.clone()).collect())
    }
}
