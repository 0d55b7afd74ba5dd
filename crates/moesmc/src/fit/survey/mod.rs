//! The survey, which learns the posterior before any chain moves: first on the twin, which is cheap
//! and has no noise, and then on the model's own runs. It only makes the jumps' proposal and seats
//! the chains, so the draws are exact however wrong the twin is.

mod climb;
mod improve;
mod modes;
mod pool;
mod straighten;

use super::chain::Chain;
use super::imitation::{Imitation, expert_on};
use super::jump::Jumper;
use super::point::{level, work_of};
use super::sampler::{Phase, Sampler, Use};
use crate::error::Result;
use crate::likelihood::estimator::{Estimator, Way};
use crate::tuning::tuning;
use climb::Peak;
use modes::Search;
use moesmc_core::experts::Mixture;
use pool::{Levels, Pool};
use std::cell::Cell;

tuning! {
    /// Without it, a fit of tens of parameters has an ESS under 10, and one of two modes can be
    /// missed.
    const SURVEY;

    /// The first climbs set out where so many of the chains have started.
    own_starts: usize = 2,
    /// A mode is believed if a run of this many particles comes within so many nats of the twin.
    witness_particles: usize = 256,
    most_error: f64 = 30.0,
    most_error_per_row: f64 = 1.0,
    /// A round has this many draws for each parameter of an expert, and the least for each of a few
    /// coordinates. Above the least, it has at most this share of the draws that the fit will keep.
    draws_per_parameter: usize = 6,
    least_round: usize = 256,
    few_coordinates: usize = 4,
    most_round: usize = 4096,
    most_round_share: f64 = 0.4,
    /// Rounds end at this relative ESS, or when that is of some use and has not risen by this
    /// factor, or after this many.
    good: f64 = 0.6,
    useful: f64 = 0.1,
    rise: f64 = 1.15,
    most_rounds: usize = 8,
    /// Charts are tried while it is below this. Their tails are less safe than EM's, and where that
    /// does well, they made one fit in four stick.
    poor: f64 = 0.25,
    /// The runs agree with the twin if they keep this share of its relative ESS, beside their
    /// noise.
    agreeing_share: f64 = 0.6,
    /// Below this relative ESS the survey may have missed the posterior, and chains also walk from
    /// their own starts. They could not arrive with more coordinates than this.
    doubtful: f64 = 0.05,
    most_walked: usize = 10,
    /// The draws that each chain's history begins with, for each coordinate and a few more.
    seated_history: usize = 12,
}

/// No phase of a warm-up is prolonged beyond this counted work, which is some minutes of one core.
/// Without it, fits of the measles and cholera models have no draws for hours.
pub(super) const MOST_WORK: f64 = 2e10;

/// Tells of the work, and fails if it must stop.
pub(super) type Tell<'a> = &'a mut dyn FnMut() -> Result<()>;

impl Sampler<'_> {
    /// Whether there is any warm-up, and the model has a twin that follows all its noise.
    pub fn can_survey(&self) -> bool {
        let likeness = &self.estimator.twins.likeness;
        self.lengths.warmup > 0 && !likeness.is_empty() && !likeness.has_coins()
    }

    /// Does one `phase` of the survey, and returns the next.
    pub fn survey(&mut self, phase: Phase, tell: Tell) -> Result<Phase> {
        match (phase, self.jumper.clone()) {
            (Phase::Modes, _) => self.find_modes(tell),
            (Phase::OnTwin, Some(jumper)) => self.learn_on_twin(jumper, tell),
            (Phase::OnRuns(on_twin), Some(jumper)) => self.learn_on_runs(jumper, on_twin, tell),
            _ => Ok(Phase::Alone),
        }
    }

    fn find_modes(&mut self, tell: Tell) -> Result<Phase> {
        let (problem, twins, key) = (&self.problem, &self.estimator.twins, self.key(Use::Survey));
        let heights = &mut |positions: &[Vec<f64>]| {
            tell()?;
            problem.heights(twins, positions)
        };
        let witness = Estimator::by_way(Way::Twinned, SURVEY.witness_particles, twins);
        let rows = problem.likelihood.lengths().iter().sum::<usize>() as f64;
        let most_error = SURVEY.most_error + SURVEY.most_error_per_row * rows;
        let highest_run = Cell::new(f64::NEG_INFINITY);
        let is_real = &|peak: &Peak| {
            let wanted = (peak.hill.centre.clone(), self.chains[0].current.replicates.clone());
            let run = problem.estimate(&witness, problem.points(twins, vec![wanted])?, |_| true)?;
            let level = run[0].0.log_posterior();
            highest_run.set(highest_run.get().max(level));
            Ok(level > peak.level - most_error)
        };
        let start = |number: usize| match self.chains.get(number) {
            Some(chain) if number < SURVEY.own_starts => chain.current.position.clone(),
            _ => problem.draw_from_prior(&mut key.at(0).at(number).stream()),
        };
        let steps = &self.chains[0].walk.first_steps;
        let peaks = Search { heights, is_real, steps, budget: 0.0 }.modes(start)?;
        let mode = |peak: &Peak| Some((peak.log_mass(), Imitation::plain(expert_on(&peak.hill)?)));
        let modes: Vec<_> = peaks.iter().filter_map(mode).collect();
        // The tops of a twin that lies far below the model are its own, and say nothing of where
        // the posterior is. On growth, they make one fit in five over five times as slow.
        let is_unlike = peaks.iter().all(|peak| highest_run.get() > peak.level + most_error);
        if modes.is_empty() || (is_unlike && problem.dim() <= SURVEY.most_walked) {
            return Ok(Phase::Alone);
        }
        self.jumper = Some(Jumper::of_modes(modes));
        self.centre_twins_on(peaks[0].hill.centre.clone())?;
        Ok(Phase::OnTwin)
    }

    fn learn_on_twin(&mut self, jumper: Jumper, tell: Tell) -> Result<Phase> {
        let (problem, twins) = (&self.problem, &self.estimator.twins);
        let levels = &mut |positions: &[Vec<f64>], _| {
            tell()?;
            let heights = problem.heights(twins, positions)?;
            Ok((heights.iter().map(level).collect(), work_of(&heights)))
        };
        let mut pool = Pool::new(self.key(Use::Survey).at(1));
        let size = self.round_size();
        pool.draw(&jumper.exploring(), size, levels)?;
        let jumper = self.refit(&jumper, &pool, false);
        let (jumper, efficiency) = self.rounds((jumper, &mut pool), (size, SURVEY.good), levels)?;
        self.jumper = Some(jumper);
        Ok(if self.remember(&pool, |_| true) { Phase::OnRuns(efficiency) } else { Phase::Alone })
    }

    /// Given the relative ESS that the `jumper` has `on_twin`.
    fn learn_on_runs(&mut self, jumper: Jumper, on_twin: f64, tell: Tell) -> Result<Phase> {
        self.tune_for_history(true)?;
        let (problem, estimator, key) = (&self.problem, &self.estimator, self.key(Use::Survey));
        let held = &self.chains[0].current.replicates;
        let levels = &mut |positions: &[Vec<f64>], first: usize| {
            tell()?;
            let wanted = |(draw, position): (usize, &Vec<f64>)| {
                let rng = &mut key.at(3).at(first + draw).stream();
                (position.clone(), problem.next_replicates(held, rng))
            };
            let points = problem
                .points(&estimator.twins, positions.iter().enumerate().map(wanted).collect())?;
            let runs = problem.estimate(estimator, points, |_| true)?;
            let logs = runs.iter().map(|run| run.0.log_posterior()).collect();
            Ok((logs, self.run_work * runs.len() as f64))
        };
        let without_noise = SURVEY.useful.max(SURVEY.agreeing_share * on_twin);
        let good = without_noise * libm::exp(-self.variance.unwrap_or(0.0));
        let mut pool = Pool::new(key.at(2));
        let size = self.affordable(SURVEY.least_round, 1);
        let (jumper, efficiency) = self.rounds((jumper, &mut pool), (size, good), levels)?;
        self.jumper = Some(jumper);

        let is_beaten = self
            .chains
            .iter()
            .any(|it| it.current.log_posterior() > pool.top() + SURVEY.most_error);
        let is_doubtful =
            is_beaten || (efficiency < SURVEY.doubtful && self.problem.dim() <= SURVEY.most_walked);
        let is_seated = |chain: usize| !is_doubtful || chain.is_multiple_of(2);
        self.chains.iter_mut().for_each(|chain| chain.walk.restart());
        if !self.remember(&pool, is_seated) {
            return Ok(Phase::Alone);
        }
        let seat =
            |chain: &Chain| chain.walk.visited.last().unwrap_or(&chain.current.position).clone();
        self.seat(self.chains.iter().map(seat).collect())?;
        self.jump_as_if(if is_doubtful { 0.0 } else { efficiency });
        Ok(if is_doubtful { Phase::Alone } else { Phase::Pooled })
    }

    fn round_size(&self) -> usize {
        let dim = self.problem.dim();
        let wanted = SURVEY.draws_per_parameter * Mixture::parameters_per_expert(0, dim);
        let kept = self.lengths.chains as f64 * self.lengths.iterations as f64;
        let size =
            wanted.clamp(SURVEY.least_round * dim.min(SURVEY.few_coordinates), SURVEY.most_round);
        size.min((SURVEY.most_round_share * kept) as usize).max(SURVEY.least_round)
    }

    /// Draws from a `jumper` and fits it again, until its relative ESS is `good` or stays where it
    /// is, or the work is spent. The first round has this `size`. Returns the last jumper, and the
    /// best such ESS.
    fn rounds(
        &self,
        (mut jumper, pool): (Jumper, &mut Pool),
        (mut size, good): (usize, f64),
        levels: &mut Levels,
    ) -> Result<(Jumper, f64)> {
        let mut best = 0.0;
        for _ in 0..SURVEY.most_rounds {
            let efficiency = pool.draw(&jumper, size, levels)?;
            let has_stalled = best >= SURVEY.useful && efficiency < SURVEY.rise * best;
            best = efficiency.max(best);
            // A small round has nothing to add to a proposal that it finds good.
            if efficiency < good || size == self.round_size() {
                jumper = self.refit(&jumper, pool, best < SURVEY.poor);
            }
            if efficiency >= good || has_stalled || pool.work >= MOST_WORK {
                break;
            }
            size = (2 * size).min(self.round_size());
        }
        Ok((jumper, best))
    }

    /// The `jumper` that a `pool` teaches. It may have charts if the last one `was_poor`, or if the
    /// draws are too dear for all the rounds that EM might need.
    fn refit(&self, jumper: &Jumper, pool: &Pool, was_poor: bool) -> Jumper {
        let is_dear = pool.work * SURVEY.most_rounds as f64 > MOST_WORK;
        pool.refit(jumper, (was_poor || is_dear).then(|| self.problem.logits()).as_deref())
    }

    /// Gives each chain that `is_wanted` a history from the `pool`. Returns whether that had any.
    fn remember(&mut self, pool: &Pool, is_wanted: impl Fn(usize) -> bool) -> bool {
        let (key, count) =
            (self.key(Use::Survey).at(4), SURVEY.seated_history * (self.problem.dim() + 4));
        for (index, chain) in self.chains.iter_mut().enumerate().filter(|it| is_wanted(it.0)) {
            chain.walk.take_history(pool.resample(count, key.at(index)));
        }
        !self.chains[0].walk.visited.is_empty()
    }
}
