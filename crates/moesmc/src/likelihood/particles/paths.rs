//! Paths of the states, from the runs that a fit has kept.

use super::{Particles, THRIFTY, or_unplanned};
use crate::error::{Error, Result};
use crate::filter::settings::Settings;
use crate::interface::units::of_series;
use crate::likelihood::estimator::Estimator;
use crate::likelihood::{Likelihood, PathRun};
use crate::memory::{self, DOUBLE};
use crate::sample::Sample;
use crate::smooth::trace_one_path;

impl Particles<'_> {
    /// Each row's states, on a path from each of the `runs` that gives one.
    pub(super) fn trace_paths(
        &self,
        estimator: &Estimator,
        runs: &[PathRun],
    ) -> Result<Vec<Sample>> {
        let Some(first) = runs.first() else { return Ok(Vec::new()) };
        let model = self.models.build(first.values)?;
        let (description, dim, rows) = (model.describe(), model.dim(), self.series.len());
        let numbers = runs.len() as f64 * (rows * dim) as f64;
        memory::ensure(2.0 * DOUBLE * numbers, "ask for fewer paths")?;

        let trace = |run: &PathRun| match self.path(estimator, run) {
            Err(Error::Impossible { .. } | Error::NotFinite { .. }) => Ok(None),
            path => path.map(Some),
        };
        let paths = <dyn Likelihood>::run_all(self, estimator, runs, trace)?;
        let paths: Vec<Vec<f64>> =
            paths.into_iter().flatten().filter(|path| path.len() == rows * dim).collect();
        let of_row = |row: usize| {
            let mut sample =
                Sample::from_fn(dim, paths.len(), |path, d| paths[path][row * dim + d], |_| 0.0)?;
            sample.0.centre_angles(&description.angles);
            Ok(sample)
        };
        if paths.is_empty() { Ok(Vec::new()) } else { (0..rows).map(of_row).collect() }
    }

    /// Repeats the very run that a chain accepted, and traces a path in it. The point and the path
    /// are then a draw from their joint posterior, at any N.
    fn path(&self, estimator: &Estimator, run: &PathRun) -> Result<Vec<f64>> {
        let model = self.models.build(run.values)?;
        let (settings, _) = self.settings_for(estimator, (&*model, run.values), run.replicate)?;
        let trace = |settings: &Settings| {
            let mut path = Vec::new();
            for part in 0..self.series.part_count() {
                let own = settings.clone().part(settings.part + part);
                let (rows, uniform) = (self.series.rows_of(part), run.key.at(part).uniform());
                let model = of_series(&*model, part, self.series.part_count())?;
                path.extend(trace_one_path(model, (&own, THRIFTY), rows, uniform)?);
            }
            Ok(path)
        };
        or_unplanned(&settings, trace).map(|(path, _)| path)
    }
}
