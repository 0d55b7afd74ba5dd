//! Choosing the proposal and the number of particles, by effective draws for the counted work.

use super::Particles;
use crate::error::Result;
use crate::likelihood::anchors::Anchors;
use crate::likelihood::estimator::Estimator;
use crate::likelihood::points::evenly;
use crate::likelihood::{Demand, Likelihood};
use crate::plan::ahead::may_plan;
use crate::work::Work;
use moesmc_core::strip::GROUP;

/// The N that is measured first, and the least that is chosen.
const FIRST_PARTICLES: usize = 64;
const LEAST_PARTICLES: usize = 16;
/// The variance falls faster than 1/N while it is large, so N moves by at most this factor between
/// measurements, of which there are at most this many.
const MOST_FACTOR: f64 = 4.0;
const MOST_MEASUREMENTS: usize = 12;
/// The N that are compared lie this factor apart.
const GRID_FACTOR: f64 = 1.1;
/// A measurement serves for any N within this factor.
const NEAR_ENOUGH: f64 = 1.6;
/// The work of a step of a few particles: without a plan, with one, and with more planned rows than
/// a cache holds.
const PLAIN_STEP: f64 = 170.0;
const PLANNED_STEP: f64 = 350.0;
const UNCACHED_STEP: f64 = 450.0;
const CACHED_ROWS: usize = 4000;
/// The work of a particle of the simplest model.
const LEAST_PARTICLE_WORK: f64 = 0.75;
/// The calls of a costly model take as long as this many particles.
const CALLS_AS_PARTICLES: f64 = 50.0;
/// What one pair of runs can add to a variance. An impossible run adds this too.
const MOST_VARIANCE: f64 = 50.0;
/// The variance of the log-weights that a learned proposal of the parameters leaves by itself.
const PROPOSAL_VARIANCE: f64 = 0.3;
/// A plan costs at least a run of this many particles, and is tried only if the runs that it would
/// serve cost this many times as much.
const PLAN_AS_PARTICLES: f64 = 15_000.0;
const WORTH_PLANNING: f64 = 2.0;
/// Plans get this share of the work of the runs that they serve. There are at most this many, and
/// this many rows in all.
const PLANNING_SHARE: f64 = 0.12;
const MOST_PLANS: usize = 12;
const MOST_PLANNED_ROWS: usize = 200_000;
/// Further plans are tried only if no variance at all would save this much of the log of the work.
const LEAST_GAIN: f64 = 0.45;
/// Likewise for a wary estimator, which at least doubles it.
const WARY_GAIN: f64 = 2.0;

/// An estimator, with the variance of its log-likelihood and the work of a run.
#[derive(Clone)]
pub(super) struct Tuned {
    pub estimator: Estimator,
    pub variance: f64,
    work: f64,
    /// The part of that work which does not grow with N.
    fixed_work: f64,
    /// The part of that which is learning.
    learning: f64,
}

/// The log of the autocorrelation time of a chain that proposes independently, with log-weights of
/// this variance. It follows the table of Pitt, Silva, Giordani and Kohn within a few percent.
fn log_autocorrelation_time(variance: f64) -> f64 {
    const SLOPE: f64 = 1.13;
    variance + libm::log1p(SLOPE * variance.sqrt())
}

impl Tuned {
    /// What it would be with perfect plans.
    fn ideal(&self) -> Self {
        let (work, fixed_work) = (self.work - self.learning, self.fixed_work - self.learning);
        Self { estimator: self.estimator.clone(), variance: 0.0, work, fixed_work, learning: 0.0 }
    }

    /// What is expected of it with another N.
    fn scaled(&self, particles: usize) -> (f64, f64) {
        let factor = particles as f64 / self.estimator.particles as f64;
        (self.variance / factor, self.fixed_work + factor * (self.work - self.fixed_work))
    }
}

impl Demand<'_> {
    pub(super) fn meet(&self, likelihood: &Particles) -> Result<Tuned> {
        let first = likelihood.fixed.unwrap_or(FIRST_PARTICLES);
        let mut candidates = vec![self.measure(likelihood, Estimator::unplanned(first), 0)?];
        candidates.extend(self.plan(likelihood, &candidates[0])?);
        if self.is_wary {
            let last = candidates.swap_remove(candidates.len() - 1);
            candidates =
                vec![if last.estimator.is_wary() { last } else { self.wary(likelihood, &last)? }];
        }
        // The most promising is measured nearer to its best N, until it is there.
        for round in 1.. {
            let prospects = candidates.iter().map(|tuned| self.best_size(likelihood, tuned));
            let best = prospects.enumerate().min_by(|a, b| a.1.1.total_cmp(&b.1.1));
            let Some((index, (wanted, _))) = best else { break };
            let tuned = &mut candidates[index];
            let now = tuned.estimator.particles as f64;
            let factor = (wanted as f64 / now).clamp(1.0 / MOST_FACTOR, MOST_FACTOR);
            let particles = likelihood
                .fixed
                .unwrap_or(((now * factor).round() as usize).next_multiple_of(GROUP));
            let estimator = Estimator { particles, ..tuned.estimator.clone() };
            if (1.0 / NEAR_ENOUGH..=NEAR_ENOUGH).contains(&factor) || round == MOST_MEASUREMENTS {
                let (variance, work) = tuned.scaled(particles);
                return Ok(Tuned { estimator, variance, work, ..*tuned });
            }
            *tuned = self.measure(likelihood, estimator, round)?;
        }
        Ok(candidates.swap_remove(0))
    }

    /// The N with the least work for an effective draw, and the log of that work.
    fn best_size(&self, likelihood: &Particles, tuned: &Tuned) -> (usize, f64) {
        let loss = |particles: usize| {
            let (variance, work) = tuned.scaled(particles);
            (
                particles,
                libm::log(work)
                    + log_autocorrelation_time(PROPOSAL_VARIANCE + self.strictness * variance),
            )
        };
        if let Some(fixed) = likelihood.fixed {
            return loss(fixed);
        }
        let larger = |&particles: &usize| {
            Some(((GRID_FACTOR * particles as f64) as usize).next_multiple_of(GROUP))
        };
        let grid = std::iter::successors(Some(LEAST_PARTICLES), larger)
            .take_while(|&it| it < self.most_particles);
        grid.map(loss)
            .fold(loss(self.most_particles), |best, next| if next.1 < best.1 { next } else { best })
    }

    /// As many plans as the runs can pay for, if those would repay any.
    fn plan(&self, likelihood: &Particles, unplanned: &Tuned) -> Result<Option<Tuned>> {
        if !may_plan(&likelihood.settings) || !self.could_repay_plans(likelihood, unplanned) {
            return Ok(None);
        }
        let particles = unplanned.estimator.particles;
        let fewest = self.with_plans(likelihood, particles, self.least_plans, false)?;
        fewest.map(|fewest| self.improve(likelihood, fewest)).transpose()
    }

    fn could_repay_plans(&self, likelihood: &Particles, unplanned: &Tuned) -> bool {
        let without =
            unplanned.scaled(self.best_size(likelihood, unplanned).0).1 * self.runs as f64;
        let planning = unplanned.scaled(PLAN_AS_PARTICLES as usize).1 * self.least_plans as f64;
        let is_lost = unplanned.variance > 0.5 * MOST_VARIANCE;
        without >= WORTH_PLANNING * planning || is_lost || self.is_wary
    }

    /// An estimator with `count` anchors, if any of them gets a plan.
    fn with_plans(
        &self,
        likelihood: &Particles,
        particles: usize,
        count: usize,
        in_noise: bool,
    ) -> Result<Option<Tuned>> {
        let anchors = Anchors::among(self.cloud, count);
        let estimator = likelihood.planned(Estimator {
            anchors,
            in_noise,
            ..Estimator::unplanned(particles)
        })?;
        let estimator = if self.is_wary { estimator.wary(self.strictness) } else { estimator };
        estimator.looks_ahead().then(|| self.measure(likelihood, estimator, 0)).transpose()
    }

    /// Tries plans in noise, more plans, and wariness in turn, while each could still gain.
    fn improve(&self, likelihood: &Particles, mut best: Tuned) -> Result<Tuned> {
        let loss = |tuned: &Tuned| self.best_size(likelihood, tuned).1;
        let better = |old: Tuned, new: Option<Tuned>| {
            new.filter(|new| loss(new) < loss(&old)).unwrap_or(old)
        };
        let can_gain = |tuned: &Tuned, least: f64| loss(tuned) - loss(&tuned.ideal()) > least;
        let Some(plan) = best.estimator.plans.iter().flatten().next().cloned() else {
            return Ok(best);
        };
        let particles = best.estimator.particles;
        let affordable = (PLANNING_SHARE * self.runs as f64 * best.work / plan.work) as usize;

        if affordable >= self.least_plans
            && can_gain(&best, 0.5 * LEAST_GAIN)
            && plan.proposals().any(|it| !it.adapts_noise())
        {
            best = better(best, self.with_plans(likelihood, particles, self.least_plans, true)?);
        }
        let count =
            affordable.min(MOST_PLANS).min(MOST_PLANNED_ROWS / likelihood.series.len().max(1));
        if count > 2 * self.least_plans && can_gain(&best, LEAST_GAIN) {
            let more = self.with_plans(likelihood, particles, count, best.estimator.in_noise)?;
            best = better(best, more);
        }
        if !self.is_wary && can_gain(&best, WARY_GAIN) {
            let wary = self.wary(likelihood, &best)?;
            best = better(best, Some(wary));
        }
        Ok(best)
    }

    fn wary(&self, likelihood: &Particles, tuned: &Tuned) -> Result<Tuned> {
        self.measure(likelihood, tuned.estimator.clone().wary(self.strictness), 0)
    }

    /// Runs `estimator` twice at each of some probes.
    fn measure(&self, likelihood: &Particles, estimator: Estimator, round: usize) -> Result<Tuned> {
        let probes = evenly(self.probes, self.pairs).flat_map(|values| [values; 2]);
        let tasks: Vec<(usize, &Vec<f64>)> = probes.enumerate().collect();
        likelihood.shared.check_ranks_go_on()?;
        let estimates =
            <dyn Likelihood>::run_all(likelihood, &estimator, &tasks, |&(run, values)| {
                let estimate =
                    likelihood.estimate(&estimator, values, self.key.at(round).at(run).word())?;
                Ok((estimate.log_likelihood, estimate.work))
            })?;
        // `min` drops the NaN of two impossible runs.
        let of_pair =
            |pair: &[(f64, Work)]| (0.5 * (pair[0].0 - pair[1].0).powi(2)).min(MOST_VARIANCE);
        let variance = estimates.chunks(2).map(of_pair).sum::<f64>() / self.pairs as f64;
        // Runs that end early must not seem cheap.
        let (rows, particles) = (likelihood.series.len().max(1) as f64, estimator.particles as f64);
        let whole = || estimates.iter().filter(|estimate| estimate.0.is_finite());
        let mean = |of: fn(Work) -> f64| {
            whole().map(|it| of(it.1)).sum::<f64>() / whole().count().max(1) as f64
        };
        let step = match estimator.plans.iter().flatten().count() * likelihood.series.len() {
            0 => PLAIN_STEP,
            1..=CACHED_ROWS => PLANNED_STEP,
            _ => UNCACHED_STEP,
        };
        let growing = mean(|work| work.particles).max(rows * particles * LEAST_PARTICLE_WORK);
        let learning = mean(|work| work.learning);
        let fixed_work = (rows * step).max(CALLS_AS_PARTICLES * growing / particles) + learning;
        Ok(Tuned { estimator, variance, work: fixed_work + growing, fixed_work, learning })
    }
}
