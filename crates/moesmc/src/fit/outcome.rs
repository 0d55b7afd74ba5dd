//! What a sampler has found: its draws, the evidence, and paths of the states.

use super::anchors::evenly;
use super::chain::Point;
use super::likelihood::Likelihood;
use super::posterior::Posterior;
use super::sampler::{Sampler, Use};
use crate::error::{Error, Result};
use crate::interface::shape::Shape;
use crate::memory::{self, DOUBLE};
use crate::replicates::Replicates;
use crate::sample::Sample;
use crate::smooth::trace_one_path;
use ndarray::{Array2, Array3};

/// The evidence is given only if its weights have this ESS, and this share of their number. With
/// less, the largest weights have yet to be drawn, and its error would flatter it.
const EVIDENCE_ESS: f64 = 100.0;
const EVIDENCE_SHARE: f64 = 0.02;

/// The log of the mean of the weights, and its standard error.
fn evidence(log_weights: &[f64]) -> Option<(f64, f64)> {
    let (weights, count) = (Replicates::new(log_weights.to_vec()).ok()?, log_weights.len() as f64);
    let error = weights.standard_error()?;
    let ess = count / (1.0 + count * error * error);
    (ess >= EVIDENCE_ESS.max(EVIDENCE_SHARE * count)).then(|| (weights.log_mean(), error))
}

impl Sampler<'_> {
    /// The draws so far, with up to this many `paths`.
    pub fn posterior(&self, paths: usize) -> Result<Posterior> {
        let (chains, priors) = (&self.chains, self.problem.priors);
        let kept = chains[0].draws.len();
        let point = |chain: usize, draw: usize| &chains[chain].draws[draw].0;
        let accepted =
            chains.iter().flat_map(|chain| &chain.draws).filter(|(_, moved)| *moved).count();
        let (log_evidence, log_evidence_standard_error) = evidence(&self.log_weights).unzip();
        Ok(Posterior {
            names: priors.iter().map(|prior| prior.name.clone()).collect(),
            draws: Array3::from_shape_fn((chains.len(), kept, priors.len()), |(chain, draw, k)| {
                point(chain, draw).values[k]
            }),
            log_likelihoods: Array2::from_shape_fn((chains.len(), kept), |(chain, draw)| {
                point(chain, draw).log_likelihood
            }),
            acceptance_rate: accepted as f64 / (chains.len() * kept).max(1) as f64,
            particles: self.estimator.particles,
            looks_ahead: self.estimator.looks_ahead(),
            log_likelihood_variance: self.variance,
            refused: self.refused,
            refusal: self.refusal.clone(),
            log_evidence,
            log_evidence_standard_error,
            states: self.states(paths)?,
        })
    }

    /// Each row's states on up to `count` paths.
    fn states(&self, count: usize) -> Result<Vec<Sample>> {
        let likelihood = self.problem.likelihood;
        let points: Vec<&Point> =
            self.chains.iter().flat_map(|chain| &chain.draws).map(|draw| &draw.0).collect();
        let Some(first) = points.first().filter(|_| count > 0) else { return Ok(Vec::new()) };
        let model = likelihood.models.build(&first.values)?;
        let (shape, dim, rows) = (Shape::of(&*model)?, model.dim(), likelihood.series.len());
        memory::ensure(2.0 * DOUBLE * count as f64 * (rows * dim) as f64, "ask for fewer paths")?;

        // In a random order, so that any first few are a fair sample.
        let key = self.key(Use::Path);
        let mut tasks: Vec<(usize, &Point)> = evenly(&points, count).copied().enumerate().collect();
        tasks.sort_by_key(|task| key.at(task.0).word());
        let paths = likelihood.run_all(&self.estimator, &tasks, |&(index, point)| {
            match self.path(point, index) {
                Err(Error::Impossible { .. } | Error::NotFinite { .. }) => Ok(None),
                path => path.map(Some),
            }
        })?;
        let paths: Vec<Vec<f64>> =
            paths.into_iter().flatten().filter(|path| path.len() == rows * dim).collect();
        let of_row = |row: usize| {
            let mut sample =
                Sample::from_fn(dim, paths.len(), |path, d| paths[path][row * dim + d], |_| 0.0)?;
            sample.0.centre_angles(shape.angles());
            Ok(sample)
        };
        if paths.is_empty() { Ok(Vec::new()) } else { (0..rows).map(of_row).collect() }
    }

    /// Repeats the very run that the chain accepted, and traces a path in it. The point and the
    /// path are then a draw from their joint posterior, at any N.
    fn path(&self, point: &Point, index: usize) -> Result<Vec<f64>> {
        let (likelihood, mut path) = (self.problem.likelihood, Vec::new());
        let model = likelihood.models.build(&point.values)?;
        // A fit that was stopped still gives all its results.
        let mut unstoppable = Likelihood { settings: likelihood.settings.clone(), ..*likelihood };
        unstoppable.settings.stop = None;
        let (settings, _) =
            unstoppable.settings_for(&self.estimator, (&*model, &point.values), point.replicate)?;
        for part in 0..likelihood.series.part_count() {
            let own = settings.clone().part(settings.part + part);
            let uniform = self.key(Use::Path).at(index).at(part).uniform();
            path.extend(trace_one_path(&*model, &own, likelihood.series.rows_of(part), uniform)?);
        }
        Ok(path)
    }
}
