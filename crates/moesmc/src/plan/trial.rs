//! Small forward runs, which judge a plan and leave the ancestors for learning the next.

use super::ahead::Serves;
use crate::adapt::settings::Adjustment;
use crate::error::{Error, Result};
use crate::filter::Filter;
use crate::filter::plan::{Part, Plan, Rows};
use crate::filter::settings::{Proposal, Settings};
use crate::filter::state::State;
use crate::filter::step::{Choice, Step};
use crate::interface::context::Context;
use crate::interface::model::Model;
use crate::interface::shape::Shape;
use crate::interface::transition::Transition;
use crate::memory::{self, DOUBLE};
use crate::series::Series;
use crate::tuning::tuning;
use crate::work::Meter;
use moesmc_core::BLOCK;
use moesmc_engine::resample::Resampling;
use moesmc_engine::{Cloud, Key, Purpose};
use std::ops::Range;

/// The particles of a run without a plan, which are the fewest with which a filter probes each row.
pub(super) const PILOT_PARTICLES: usize = 2048;
/// Those of a run with one.
pub(super) const CHECK_PARTICLES: usize = 512;

tuning! {
    /// When one trial has clearly beaten another.
    const TRIAL;

    /// A trial keeps about this many numbers, but at least a block of particles for each row.
    kept_numbers: usize = 1 << 22,
    /// The trials, and the plans, that can be held at once.
    held: f64 = 3.0,
    /// One likelihood is clearly above another by this many standard errors, and this much more.
    clear_errors: f64 = 4.0,
    clear_nats: f64 = 0.1,
    /// It is by this much in any case, since an unbiased estimate is that much too high with a
    /// chance under a thousandth (Markov's inequality).
    always_clear: f64 = 7.0,
    /// The most χ² that a trial's particles can show at a row, as a share of their number.
    seen_share: f64 = 0.1,
    /// So few particles give a doubt by chance in a long series, at most once in this many rows.
    rows_per_chance_doubt: usize = 2000,
}

/// One series to plan for.
pub(super) struct Problem<'a> {
    pub model: &'a dyn Model,
    shape: Shape,
    rows: Vec<(&'a [f64], &'a [f64])>,
    pub settings: Settings,
    pub serves: Serves,
    key: Key,
    /// The particles that a trial keeps of each row.
    kept: usize,
    /// The work so far, that of its runs included.
    pub work: Meter,
}

/// What a small run showed.
pub(super) struct Trial {
    /// The ancestors of each row.
    pub ancestors: Vec<Cloud>,
    /// The χ² that each row added to the weights.
    pub variances: Vec<f64>,
    pub score: Score,
    pub steps: Vec<Step>,
}

/// How well a trial did.
#[derive(Clone, Copy, Debug)]
pub(super) struct Score {
    pub log_likelihood: f64,
    /// About N times the variance of the log-likelihood. That is the sum of the rows' χ² under a
    /// good plan. Otherwise their errors persist, which only the genealogy shows.
    pub variance: f64,
    /// That sum alone, which one run measures far better.
    pub of_rows: f64,
    /// The counted work of one particle.
    pub cost: f64,
    pub particles: f64,
    /// The rows at which it collapsed or lost its diversity.
    pub doubts: usize,
}

impl Trial {
    /// The χ² that a row has added, on average.
    pub fn typical_variance(&self) -> f64 {
        self.variances.iter().sum::<f64>() / self.variances.len() as f64
    }

    /// How much too high the log-likelihood of these `rows` may be by chance.
    pub fn luck(&self, rows: Range<usize>) -> f64 {
        let particles = self.score.particles;
        most_luck(harm(&self.variances[rows], particles) / particles)
    }
}

impl Score {
    /// That of a run which needs `factor` times the particles for the same error.
    pub fn needing_more_particles(self, factor: f64) -> Self {
        Self { variance: factor * self.variance, particles: factor * self.particles, ..self }
    }

    pub fn is_clearly_above(self, other: Self) -> bool {
        let variance = self.variance / self.particles + other.variance / other.particles;
        self.log_likelihood - other.log_likelihood > most_luck(variance)
    }
}

/// How much too high a log-likelihood of this `variance` may be by chance.
fn most_luck(variance: f64) -> f64 {
    TRIAL.always_clear.min(TRIAL.clear_errors * variance.sqrt() + TRIAL.clear_nats)
}

/// The sum of some rows' χ². One that leaves few `particles` may be far worse than it shows.
fn harm(variances: &[f64], particles: f64) -> f64 {
    variances.iter().map(|it| it * (1.0 + it / (TRIAL.seen_share * particles))).sum()
}

impl<'a> Problem<'a> {
    pub fn new(
        model: &'a dyn Model,
        series: &'a Series,
        part: usize,
        settings: &Settings,
        serves: Serves,
    ) -> Result<Self> {
        let rows: Vec<_> = series.rows_of(part).collect();
        let per_particle = rows.len().max(1) * (model.dim() + 1);
        let kept =
            (TRIAL.kept_numbers / per_particle).next_power_of_two().clamp(BLOCK, PILOT_PARTICLES);
        memory::ensure(
            TRIAL.held * DOUBLE * (kept * per_particle) as f64,
            "use a shorter series, or a filter without a plan",
        )?;

        let mut settings = settings
            .clone()
            .part(settings.part + part)
            .standard_errors(true)
            .quasi(false)
            .resampling(Resampling::Systematic);
        (settings.resample_below, settings.adapt_at) = (None, None);
        settings.adaptation.multipliers = Adjustment::Learned;
        // No step has this number, so the path meets none of the runs that the plan is for.
        let key = settings.key().at(usize::MAX).to(Purpose::Plan);
        Ok(Self {
            model,
            shape: Shape::of(model)?,
            rows,
            settings,
            serves,
            key,
            kept,
            work: Meter::default(),
        })
    }

    /// The same series, under a `model` that differs only in its likelihood.
    pub fn under<'m>(&self, model: &'m dyn Model) -> Problem<'m>
    where
        'a: 'm,
    {
        let (shape, rows, settings) =
            (self.shape.clone(), self.rows.clone(), self.settings.clone());
        let Self { serves, key, kept, .. } = *self;
        Problem { model, shape, rows, settings, serves, key, kept, work: Meter::default() }
    }

    pub fn len(&self) -> usize {
        self.rows.len()
    }

    /// Counts some `work` that was no run of a filter.
    pub fn count_work(&self, work: f64) {
        self.work.add(work);
        self.settings.count_work(work);
    }

    /// The streams of a `pass` over the series.
    pub fn key(&self, pass: usize) -> Key {
        self.key.at(pass)
    }

    /// The step to row `time`.
    pub fn transition(&self, time: usize) -> Result<Transition<'a>> {
        let (observation, covariates) = self.rows[time];
        let last = time.checked_sub(1).and_then(|before| self.shape.time_of(self.rows[before].1));
        self.shape.transition(self.model, Context::new(time, covariates), last, observation)
    }

    pub fn transitions(&self) -> Result<Vec<Transition<'a>>> {
        self.shape.transitions(self.model, self.rows.iter().copied())
    }

    /// Runs a filter without a plan. `None` if it finds a row impossible.
    pub fn pilot(&self, pass: usize) -> Result<Option<Trial>> {
        match self.run(Proposal::Auto, PILOT_PARTICLES, pass) {
            Err(Error::Impossible { .. }) => Ok(None),
            outcome => outcome.map(Some),
        }
    }

    /// Runs a plan's `rows`. `None` if they take the model where it fails.
    pub fn check(&self, rows: &Rows, particles: usize, pass: usize) -> Result<Option<Trial>> {
        let plan = Plan {
            parts: [Part { rows: rows.clone(), ..Part::default() }].into(),
            first_part: self.settings.part,
            dim: self.model.dim(),
            work: 0.0,
        };
        match self.run(Proposal::Planned(plan), particles, pass) {
            Err(
                error @ (Error::Stopped { .. }
                | Error::WrongDensity { .. }
                | Error::OutOfMemory { .. }),
            ) => Err(error),
            outcome => Ok(outcome.ok()),
        }
    }

    fn run(&self, proposal: Proposal, particles: usize, pass: usize) -> Result<Trial> {
        let seed = self.key(pass).uniform().to_bits();
        let settings = self.settings.clone().proposal(proposal).particles(particles).seed(seed);
        let mut filter = Filter::new(self.model, &settings)?;
        let (mut ancestors, mut steps) = (vec![Cloud::origin()], Vec::with_capacity(self.len()));
        for &(observation, covariates) in &self.rows {
            steps.push(filter.step_with(observation, covariates)?);
            ancestors.push(filter.state.current.0.thinned(self.kept).map_err(Error::memory)?);
        }
        self.work.add(filter.state.work.particles + filter.state.work.learning);
        let (variances, particles) = (variances(&steps), particles as f64);
        let is_doubtful = |step: &&Step| step.has_few_particles();
        let by_chance = steps.len() / TRIAL.rows_per_chance_doubt;
        let State { genealogy, current, work, .. } = &filter.state;
        let persisting = genealogy.as_ref().map_or(0.0, |it| it.least_variance(&current.0));
        let of_rows = harm(&variances, particles);
        let score = Score {
            log_likelihood: filter.log_likelihood(),
            variance: of_rows.max(particles * persisting),
            of_rows,
            cost: work.particles / particles,
            particles,
            doubts: steps.iter().filter(is_doubtful).count().saturating_sub(by_chance),
        };
        Ok(Trial { ancestors, variances, score, steps })
    }
}

/// The χ² that each step added to the weights by which the next picks its ancestors.
fn variances(steps: &[Step]) -> Vec<f64> {
    let mut before = 1.0;
    let added = |(time, step): (usize, &Step)| {
        let picks = |next: &&Step| next.learned_multipliers || next.choice == Choice::Planned;
        let ess = steps.get(time + 1).filter(picks).map_or(step.ess, |next| next.ancestor_ess);
        let after = ess * step.relative_ess / step.ess;
        let start = if step.resampled { 1.0 } else { before };
        before = after;
        (start / after - 1.0).max(0.0)
    };
    steps.iter().enumerate().map(added).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_rows_that_leave_few_particles_can_be_very_lucky() {
        let (particles, variances) = (2048.0, vec![0.1, 0.1, 2000.0, 0.1]);
        let (variance, of_rows) = (harm(&variances, particles), 0.0);
        let score =
            Score { log_likelihood: 0.0, variance, of_rows, cost: 1.0, particles, doubts: 1 };
        let trial = Trial { ancestors: Vec::new(), variances, score, steps: Vec::new() };
        assert!(trial.luck(0..2) < 0.2);
        assert_eq!(trial.luck(1..4), TRIAL.always_clear);
    }
}
