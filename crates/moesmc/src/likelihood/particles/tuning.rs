//! Choosing the way of planning and the number of particles, by effective draws for the counted
//! work.

use super::Particles;
use crate::error::{Error, Result};
use crate::likelihood::estimator::{Estimator, Tuned, Way};
use crate::likelihood::points::{evenly, mean};
use crate::likelihood::{Demand, Estimate, Likelihood, Run};
use crate::plan::ahead::may_plan;
use crate::ranks::together;
use crate::replicates::Replicates;
use crate::tuning::tuning;
use crate::twin::abreast::{self, SETS, suits};
use crate::work::Work;
use moesmc_core::strip::GROUP;
use std::ops::RangeInclusive;

tuning! {
    /// The witnesses cost 1%. They refuse a twin that follows one of two modes without any
    /// variance, and puts a mean 2 sds off. An anchor is worth 3× to 50× on growth, by the
    /// sharpness of its sensor.
    const CHOICE;

    /// The N that is measured first, and the least that is chosen: for a run alone, and abreast.
    first_particles: [usize; 2] = [64, 4],
    least_particles: [usize; 2] = [16, 2],
    /// The variance falls faster than 1/N while it is large, so N moves by at most this factor
    /// between measurements, of which there are at most this many.
    most_factor: f64 = 4.0,
    most_measurements: usize = 12,
    /// The N that are compared lie this factor apart.
    grid_factor: f64 = 1.1,
    /// A measurement serves for any N within this factor.
    near_enough: f64 = 1.6,
    /// The work of a step of a few particles that go alone: without a plan, and with one.
    plain_step: f64 = 170.0,
    planned_step: f64 = 350.0,
    /// The work of a particle of the simplest model.
    least_particle_work: f64 = 0.75,
    /// The calls of a costly model take as long as this many particles.
    calls_as_particles: f64 = 50.0,
    /// What one pair of runs can add to a variance. An impossible run adds this too.
    most_variance: f64 = 50.0,
    /// The variance of the log-weights that a learned proposal of the parameters leaves by itself.
    proposal_variance: f64 = 0.3,
    /// The twin's plan for a row costs at least this much.
    least_twin_work: f64 = 2000.0,
    /// Smoothing gains either little or very much, so it is tried only where a perfect plan would
    /// gain this factor.
    smoothing_room: f64 = 40.0,
    /// An anchor is tried where N times the variance is otherwise above this.
    anchored_from: f64 = 50.0,
    /// The pairs of runs that show what a way costs.
    glanced_pairs: usize = 2,
    /// Where this many show a variance so far above any that is chosen, no more are run.
    few_pairs: usize = 8,
    far_variance: f64 = 2.0,
    /// A way of planning is held to this many runs of this many particles under the best plan.
    witnesses: usize = 4,
    witness_particles: usize = 256,
    /// It misses paths if it falls short of those by this many standard errors, and this much more.
    clear_errors: f64 = 4.0,
    clear_nats: f64 = 0.2,
}

/// The log of the autocorrelation time of a chain that proposes independently, with log-weights of
/// this variance. It follows the table of Pitt, Silva, Giordani and Kohn within a few percent.
fn log_autocorrelation_time(variance: f64) -> f64 {
    const SLOPE: f64 = 1.13;
    variance + libm::log1p(SLOPE * variance.sqrt())
}

/// The least N from `particles` on that a `way` runs without waste.
fn rounded(way: Way, particles: f64) -> usize {
    (particles.ceil() as usize).next_multiple_of(if way.is_abreast() { 2 } else { GROUP })
}

impl Demand<'_> {
    pub(super) fn meet(&self, likelihood: &Particles) -> Result<Tuned> {
        let mut candidates = self.candidates(likelihood)?;
        loop {
            let best = self.size_the_best(likelihood, &mut candidates)?;
            let tuned = candidates.swap_remove(best);
            if !tuned.estimator.way.is_abreast() || !self.misses_paths(likelihood, &tuned)? {
                return Ok(tuned);
            }
            candidates.clear();
            self.try_alone(likelihood, true, &mut candidates)?;
            self.try_anchor(likelihood, &mut candidates)?;
        }
    }

    /// The ways that are worth a measurement.
    fn candidates(&self, likelihood: &Particles) -> Result<Vec<Tuned>> {
        let (settings, likeness) = (&likelihood.settings, &self.twins.likeness);
        let has_twin =
            may_plan(settings) && settings.adaptation.allows_regression() && !likeness.is_empty();
        let is_small = likelihood.fixed.is_none_or(|fixed| fixed <= abreast::MOST_PARTICLES);
        let mut all = Vec::new();
        if has_twin && is_small && suits(likeness, likelihood.series) {
            all.push(self.first(likelihood, Way::Abreast)?);
        }
        self.try_alone(likelihood, has_twin, &mut all)?;
        self.try_anchor(likelihood, &mut all)?;
        Ok(all)
    }

    /// Adds a plan from the middle of the probes, if `all` the other ways need many particles. One
    /// probe could not show how that does elsewhere.
    fn try_anchor(&self, likelihood: &Particles, all: &mut Vec<Tuned>) -> Result<()> {
        let needs_many = |tuned: &Tuned| tuned.scaled(1).0 > CHOICE.anchored_from;
        if !may_plan(&likelihood.settings) || self.probes.len() < 2 || !all.iter().all(needs_many) {
            return Ok(());
        }
        let anchor = likelihood.anchor_at(&mean(self.probes))?;
        if anchor.plan.is_some() {
            let estimator = Estimator { anchor, ..self.to_begin_with(likelihood, Way::Anchored) };
            all.push(self.measure(likelihood, estimator, 0)?);
        }
        Ok(())
    }

    fn try_alone(
        &self,
        likelihood: &Particles,
        has_twin: bool,
        all: &mut Vec<Tuned>,
    ) -> Result<()> {
        let rows = likelihood.series.len() as f64;
        self.try_way(likelihood, (Way::Unplanned, rows * CHOICE.plain_step), all)?;
        if !has_twin {
            return Ok(());
        }
        if self.twins.likeness.is_chain() {
            return self.try_way(likelihood, (Way::Twinned, rows * CHOICE.plain_step), all);
        }
        self.try_way(likelihood, (Way::Unsmoothed, rows * CHOICE.least_twin_work), all)?;
        let unsmoothed = all.last().filter(|it| it.estimator.way == Way::Unsmoothed);
        let Some(plan_work) = unsmoothed.map(|it| it.fixed_work) else { return Ok(()) };
        self.try_way(likelihood, (Way::Twinned, CHOICE.smoothing_room * plan_work), all)
    }

    /// Adds a `way` to `all` unless it cannot be the best: by the `least_work` of its runs, or by a
    /// glance at a few of them.
    fn try_way(
        &self,
        likelihood: &Particles,
        (way, least_work): (Way, f64),
        all: &mut Vec<Tuned>,
    ) -> Result<()> {
        let losses = all.iter().map(|it| self.best_size(likelihood, it).1);
        let could_win = {
            let best = losses.fold(f64::INFINITY, f64::min);
            move |work: f64| self.loss(0.0, work) < best
        };
        let glance = || Demand { pairs: CHOICE.glanced_pairs, ..*self }.first(likelihood, way);
        if all.is_empty() || (could_win(least_work) && could_win(glance()?.fixed_work)) {
            all.push(self.first(likelihood, way)?);
        }
        Ok(())
    }

    /// Measures the most promising of the `candidates` nearer to its best N, until one is there.
    /// Returns the place of that.
    fn size_the_best(&self, likelihood: &Particles, candidates: &mut [Tuned]) -> Result<usize> {
        let mut round = 0;
        loop {
            round += 1;
            let prospects = candidates.iter().map(|tuned| self.best_size(likelihood, tuned));
            let best = prospects.enumerate().min_by(|a, b| a.1.1.total_cmp(&b.1.1));
            let Some((index, (wanted, _))) = best else { return Ok(0) };
            let tuned = &mut candidates[index];
            let now = tuned.estimator.particles as f64;
            let factor = (wanted as f64 / now).clamp(1.0 / CHOICE.most_factor, CHOICE.most_factor);
            let particles =
                likelihood.fixed.unwrap_or(rounded(tuned.estimator.way, (now * factor).round()));
            let estimator = Estimator { particles, ..tuned.estimator.clone() };
            if (1.0 / CHOICE.near_enough..=CHOICE.near_enough).contains(&factor)
                || round == CHOICE.most_measurements
            {
                let (variance, work) = tuned.scaled(particles);
                *tuned = Tuned { estimator, variance, work, ..*tuned };
                return Ok(index);
            }
            *tuned = self.measure(likelihood, estimator, round)?;
        }
    }

    /// The log of the work for an effective draw.
    fn loss(&self, variance: f64, work: f64) -> f64 {
        libm::log(work)
            + log_autocorrelation_time(CHOICE.proposal_variance + self.strictness * variance)
    }

    fn sizes(&self, likelihood: &Particles, way: Way) -> RangeInclusive<usize> {
        let most = if way.is_abreast() { abreast::MOST_PARTICLES } else { self.most_particles };
        likelihood
            .fixed
            .map_or(CHOICE.least_particles[usize::from(way.is_abreast())]..=most, |it| it..=it)
    }

    /// The N with the least [loss](Self::loss), and that loss.
    fn best_size(&self, likelihood: &Particles, tuned: &Tuned) -> (usize, f64) {
        let loss = |particles: usize| {
            let (variance, work) = tuned.scaled(particles);
            (particles, self.loss(variance, work))
        };
        let way = tuned.estimator.way;
        let (least, most) = self.sizes(likelihood, way).into_inner();
        let larger = |&particles: &usize| Some(rounded(way, CHOICE.grid_factor * particles as f64));
        let grid = std::iter::successors(Some(least), larger).take_while(|&it| it < most);
        grid.map(loss).fold(loss(most), |best, next| if next.1 < best.1 { next } else { best })
    }

    fn to_begin_with(&self, likelihood: &Particles, way: Way) -> Estimator {
        let particles =
            likelihood.fixed.unwrap_or(CHOICE.first_particles[usize::from(way.is_abreast())]);
        Estimator::by_way(way, particles, self.twins)
    }

    fn first(&self, likelihood: &Particles, way: Way) -> Result<Tuned> {
        self.measure(likelihood, self.to_begin_with(likelihood, way), 0)
    }

    /// The estimates at each of some `points`.
    fn run<'p>(
        &self,
        likelihood: &Particles,
        estimator: &Estimator,
        points: impl Iterator<Item = &'p Vec<f64>>,
        round: usize,
    ) -> Result<Vec<Estimate>> {
        // Where they are held, two pairs in turn have the same replicates.
        let number = |run: usize| if self.holds_replicates { run & !2 } else { run };
        let replicate = |run: usize| [self.key.at(round).at(number(run)).word()];
        let numbered: Vec<_> = points.enumerate().map(|(run, it)| (it, replicate(run))).collect();
        let runs =
            numbered.iter().map(|it| Run { values: it.0, replicates: &it.1, is_wild: false });
        likelihood.estimate(estimator, &runs.collect::<Vec<_>>())
    }

    /// The variance that matters, from `estimates` in pairs.
    fn variance(&self, estimates: &[Estimate]) -> f64 {
        let gap = |pair: &[Estimate]| pair[0].log_likelihood() - pair[1].log_likelihood();
        let gaps: Vec<f64> = estimates.chunks(2).map(gap).collect();
        // `min` drops the NaN of two impossible runs.
        let mean = |squares: Vec<f64>| {
            squares.iter().map(|it| it.min(CHOICE.most_variance)).sum::<f64>()
                / squares.len() as f64
        };
        if !self.holds_replicates {
            return mean(gaps.iter().map(|gap| 0.5 * gap * gap).collect());
        }
        let series = estimates[0].parts.len() as f64;
        let changes = gaps.chunks_exact(2).map(|two| 0.25 * (two[0] - two[1]).powi(2));
        mean(gaps.iter().map(|gap| 0.5 * gap * gap / series).collect()) + mean(changes.collect())
    }

    /// Runs `estimator` twice at each of some probes.
    fn measure(&self, likelihood: &Particles, estimator: Estimator, round: usize) -> Result<Tuned> {
        let in_pairs = |pairs: usize, round: usize| {
            let probes = evenly(self.probes, pairs).flat_map(|values| [values; 2]);
            self.run(likelihood, &estimator, probes, round)
        };
        // A pack costs as much with few sets as with all.
        let few =
            if estimator.way.is_abreast() { self.pairs } else { self.pairs.min(CHOICE.few_pairs) };
        let mut estimates = in_pairs(few, 2 * round)?;
        if few < self.pairs && self.variance(&estimates) < CHOICE.far_variance {
            estimates.extend(in_pairs(self.pairs - few, 2 * round + 1)?);
        }
        let variance = self.variance(&estimates);
        // Runs that end early must not seem cheap.
        let (rows, particles) = (likelihood.series.len().max(1) as f64, estimator.particles as f64);
        let whole = || estimates.iter().filter(|estimate| estimate.log_likelihood().is_finite());
        let mean = |of: fn(Work) -> f64| {
            whole().map(|it| of(it.work)).sum::<f64>() / whole().count().max(1) as f64
        };
        let growing =
            mean(|work| work.particles).max(rows * particles * CHOICE.least_particle_work);
        let steps = |step: f64| (rows * step).max(CHOICE.calls_as_particles * growing / particles);
        let (steps, waste) = match estimator.way {
            Way::Unplanned => (steps(CHOICE.plain_step), 1.0),
            Way::Twinned if self.twins.likeness.is_chain() => (0.0, 1.0),
            Way::Twinned | Way::Unsmoothed | Way::Anchored => (steps(CHOICE.planned_step), 1.0),
            // A pack costs as much with few sets as with all.
            Way::Abreast => (0.0, SETS as f64 / self.at_once.min(SETS) as f64),
        };
        let fixed_work = waste * (steps + mean(|work| work.learning));
        Ok(Tuned { estimator, variance, work: fixed_work + waste * growing, fixed_work })
    }

    /// Whether a few runs under the best plan find a clearly higher likelihood. A plan without a
    /// defence can have a small variance, and yet seldom draw the paths that matter.
    fn misses_paths(&self, likelihood: &Particles, tuned: &Tuned) -> Result<bool> {
        let values = &self.probes[self.probes.len() / 2];
        let witnesses = || {
            let model = likelihood.models.build(values)?;
            let settings =
                likelihood.following(likelihood.learn(&*model)?, CHOICE.witness_particles);
            let run = |run: usize| {
                let run = Run { values, replicates: &[self.key.at(run).word()], is_wild: false };
                Ok(likelihood.run_with(&*model, &settings, &run)?.log_likelihood())
            };
            (0..CHOICE.witnesses).map(run).collect::<Result<Vec<f64>>>()
        };
        let witnesses = match together(likelihood.ranks(), witnesses()) {
            Err(error @ (Error::Stopped { .. } | Error::WrongDensity { .. })) => return Err(error),
            witnesses => witnesses.unwrap_or_default(),
        };
        let own = self.run(likelihood, &tuned.estimator, [values; SETS].into_iter(), 0)?;
        let mean_and_error = |logs: Vec<f64>| {
            let runs = Replicates::new(logs).ok()?;
            Some((runs.log_mean(), runs.standard_error()?))
        };
        let own = mean_and_error(own.iter().map(Estimate::log_likelihood).collect());
        Ok(mean_and_error(witnesses).is_some_and(|(truth, its_error)| {
            own.is_none_or(|(mean, error)| {
                truth - mean
                    > CHOICE.clear_nats + CHOICE.clear_errors * libm::hypot(error, its_error)
            })
        }))
    }
}
