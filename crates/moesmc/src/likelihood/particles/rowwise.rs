//! The rows of a family of models, by its twins and by its filters.

use super::{Particles, THRIFTY};
use crate::error::{Error, Result};
use crate::filter::plan::Plan;
use crate::filter::runs::increments;
use crate::filter::settings::{Proposal, Settings};
use crate::likelihood::Run;
use crate::likelihood::rowwise::{Fresh, Rows, Rowwise, Size};
use crate::likelihood::wandering::{Lanes, Spread, Wandered};
use crate::plan::ahead::{LookAhead, ROUNDING, is_exact};
use crate::replicates::Replicates;
use crate::twin::sets::Likeness;
use moesmc_engine::Key;

/// The particles of a run that only shows how the model fails.
const TO_FAIL: usize = 256;

impl Rowwise for Particles<'_> {
    fn accepts(&self, values: &[f64]) -> bool {
        self.models.build(values).is_ok()
    }

    fn refusal(&self, values: &[f64]) -> Option<Error> {
        let run = Run { values, replicates: &[0], is_wild: false };
        let settings = self.following(None, TO_FAIL);
        self.models.build(values).and_then(|model| self.run_with(&*model, &settings, &run)).err()
    }

    fn twin_rows(&self, likeness: &Likeness, values: &[f64]) -> Result<Option<Rows>> {
        let (model, is_stopped) = (self.models.build(values).ok(), || self.settings.is_stopped());
        let rows = model.and_then(|model| likeness.rows(&*model, self.series, &is_stopped));
        rows.iter().for_each(|rows| self.settings.count_work(rows.work));
        if is_stopped() { Err(Error::Stopped { step: 0 }) } else { Ok(rows) }
    }

    fn is_exact_at(&self, values: &[f64]) -> Result<bool> {
        let Ok(model) = self.models.build(values) else { return Ok(false) };
        let Settings { stop, meter, .. } = self.settings.clone();
        let open = Settings { stop, meter, ..Settings::new().seed(self.settings.seed) };
        let prepared =
            LookAhead::for_particles(TO_FAIL).prepare(&*model, self.series, open.clone())?;
        Ok(is_exact(&open, &prepared.settings))
    }

    fn plan_at(&self, values: &[f64]) -> Result<(Option<Plan>, f64)> {
        let model = self.models.build(values).ok();
        let plan = model.map_or(Ok(None), |model| self.learn(&*model))?;
        let work = plan.as_ref().map_or(f64::INFINITY, |plan| plan.work);
        Ok((plan.filter(|plan| plan.planned_rows() > 0), work))
    }

    fn run_rows(
        &self,
        (plan, particles): (&Option<Plan>, usize),
        values: &[f64],
        replicate: u64,
    ) -> Result<Option<Rows>> {
        let Ok(model) = self.models.build(values) else { return Ok(None) };
        let plan = plan.clone().filter(|plan| plan.check(&*model).is_ok());
        let settings = self.following(plan, particles).replicate(replicate);
        let run = |settings: &Settings| increments(&*model, self.series, settings, THRIFTY);
        // A plan from other values can take a sound model out of range. These runs only steer.
        let outcome = match run(&settings) {
            Err(Error::NotFinite { .. }) if matches!(settings.proposal, Proposal::Planned(_)) => {
                run(&settings.proposal(Proposal::Bootstrap))
            }
            outcome => outcome,
        };
        match outcome {
            Ok(rows) => Ok(rows.map(|(parts, work)| Rows { parts, is_exact: false, work })),
            Err(Error::NotFinite { .. }) => Ok(None),
            Err(error) => Err(error),
        }
    }

    fn wander(
        &self,
        (values, spread): (&[f64], &Spread),
        part: usize,
        with: (usize, Key),
    ) -> Result<Option<Wandered>> {
        let build = |lanes: Lanes| self.by_lane?(values, part, lanes);
        let found = spread.run(build, (self.series, part), with, || self.settings.is_stopped())?;
        Ok(found.inspect(|found| self.settings.count_work(found.work)))
    }

    fn fresh_runs(
        &self,
        values: &[f64],
        size: Size,
        replicate: u64,
        may_stop: bool,
    ) -> Result<Fresh> {
        let model = self.models.build(values)?;
        let stop = self.shared.stop.clone().filter(|_| may_stop);
        let given =
            Settings { stop, ..self.shared.clone() }.standard_errors(false).replicate(replicate);
        let look_ahead = LookAhead::for_runs(size.runs, size.particles);
        let settings = look_ahead.prepare(&*model, self.series, given.clone())?.settings;
        // Under an exact plan every particle has the same weight.
        let exact = is_exact(&given, &settings);
        let particles = self.fixed.unwrap_or(if exact { 1 } else { size.particles });
        let replicates =
            Replicates::run(&*model, self.series, &settings.particles(particles), size.runs)?;
        if replicates.log_likelihoods().len() < size.runs {
            return Err(Error::Stopped { step: 0 });
        }
        let rounding = if exact { ROUNDING * replicates.log_mean().abs() } else { 0.0 };
        let standard_error = replicates.standard_error().map(|error| error.max(rounding));
        Ok(Fresh { replicates, standard_error, particles })
    }
}
