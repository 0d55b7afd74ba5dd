//! Paths of the states, from the runs that a fit has kept.

use super::{Particles, THRIFTY, packing};
use crate::error::{Error, Result};
use crate::interface::shape::Shape;
use crate::interface::units::of_series;
use crate::likelihood::estimator::Estimator;
use crate::likelihood::{PathRun, Traced};
use crate::memory::{self, DOUBLE};
use crate::sample::Sample;
use crate::smooth::trace_one_path;
use moesmc_engine::Call;
use moesmc_engine::target::guard;

impl Particles<'_> {
    /// For each row, what is `wanted` of a path from each of the `runs` that gives one.
    pub(super) fn trace_paths(
        &self,
        estimator: &Estimator,
        runs: &[PathRun],
        wanted: Traced,
    ) -> Result<Vec<Sample>> {
        let Some(first) = runs.first() else { return Ok(Vec::new()) };
        let model = self.models.build(first.run.values)?;
        let (description, dim, rows) = (model.describe(), model.dim(), self.series.len());
        let numbers = runs.len() as f64 * (rows * dim) as f64;
        memory::ensure(2.0 * DOUBLE * numbers, "ask for fewer paths")?;

        // The very run that a chain accepted is repeated. The point and the path are then a draw
        // from their joint posterior, at any N.
        let paths = self.in_packs(packing(estimator), runs, |pack| {
            let (runs, keys): (Vec<_>, Vec<_>) = pack.iter().map(|it| (it.run, it.key)).unzip();
            let alone = |run: &PathRun| match self.path(estimator, run) {
                Err(Error::Impossible { .. } | Error::NotFinite { .. }) => Ok(Vec::new()),
                path => path,
            };
            let together = self.run_abreast(estimator, &runs, &keys)?.into_iter().zip(pack);
            let trace = |(done, run): (Option<(_, Vec<f64>)>, &PathRun)| {
                let path = done.map_or_else(|| alone(run), |it| Ok(it.1))?;
                let whole = Some(path).filter(|path| path.len() == rows * dim);
                Ok(match wanted {
                    Traced::States => whole,
                    Traced::Observations => whole.and_then(|path| self.observe(run, &path)),
                })
            };
            together.map(trace).collect()
        })?;
        let paths: Vec<Vec<f64>> = paths.into_iter().flatten().collect();
        let Some(width) = paths.first().map(|path| path.len() / rows.max(1)) else {
            return Ok(Vec::new());
        };
        let of_row = |row: usize| {
            let value = |path: usize, d: usize| paths[path][row * width + d];
            let mut sample = Sample::from_fn(width, paths.len(), value, |_| 0.0)?;
            if wanted == Traced::States {
                sample.0.centre_angles(&description.angles);
            }
            Ok(sample)
        };
        (0..rows).map(of_row).collect()
    }

    /// An observation of each row of a `path`, if the model can draw them all.
    fn observe(&self, PathRun { run, key }: &PathRun, path: &[f64]) -> Option<Vec<f64>> {
        let (model, count) = (self.models.build(run.values).ok()?, self.series.part_count());
        let (mut states, mut rng, mut all) = (path.chunks(model.dim()), key.stream(), Vec::new());
        for part in 0..count {
            let model = of_series(&*model, part, count).ok()?;
            let (observer, rows) = (model.observer()?, || self.series.rows_of(part));
            let steps = Shape::of(model).ok()?.transitions(model, rows()).ok()?;
            for ((step, (seen, _)), state) in steps.iter().zip(rows()).zip(&mut states) {
                let draw = || step.observing(|at| observer.sample_observation(at, state, &mut rng));
                let drawn = guard(Call::SamplePrior, draw).ok()?;
                (drawn.len() == seen.len() && drawn.iter().all(|it| it.is_finite()))
                    .then_some(())?;
                all.extend(drawn);
            }
        }
        Some(all)
    }

    /// A path from a run that goes alone.
    fn path(&self, estimator: &Estimator, PathRun { run, key }: &PathRun) -> Result<Vec<f64>> {
        let model = self.models.build(run.values)?;
        let settings = self.following(self.plan(estimator, &*model)?, estimator.particles);
        let mut path = Vec::new();
        for part in 0..self.series.part_count() {
            let own = settings.clone().replicate(run.replicate(part)).part(settings.part + part);
            let (rows, uniform) = (self.series.rows_of(part), key.at(part).uniform());
            let model = of_series(&*model, part, self.series.part_count())?;
            path.extend(trace_one_path(model, (&own, THRIFTY), rows, uniform)?);
        }
        Ok(path)
    }
}
