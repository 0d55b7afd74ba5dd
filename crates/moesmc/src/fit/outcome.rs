//! What a sampler has found: its draws, the evidence, and paths of the states.

use super::point::Point;
use super::posterior::{Mode, Obstacle, Posterior};
use super::sampler::{Sampler, Use};
use crate::error::Result;
use crate::likelihood::points::{evenly, mean};
use crate::likelihood::{PathRun, Traced};
use crate::replicates::Replicates;
use crate::sample::Sample;
use crate::tuning::tuning;
use ndarray::{Array2, Array3};

tuning! {
    /// What is sound enough to be reported.
    const OUTCOME;

    /// The evidence is given only if its weights have this ESS, and this share of their number.
    /// With less, the largest weights have yet to be drawn, and its error would flatter it.
    evidence_ess: f64 = 100.0,
    evidence_share: f64 = 0.02,
    /// A panel's evidence has a sample of its own, of this share of the draws, which it takes in so
    /// many at once. With more units than this its weights are too uneven.
    panel_share: f64 = 0.25,
    at_once: usize = 256,
    most_weighed_units: usize = 40,
    /// A walk can manage so many coordinates by itself.
    few: usize = 3,
    /// A mode is told of from this mass on.
    least_mass: f64 = 0.002,
}

/// The log of the mean of the weights, and its standard error.
fn evidence(log_weights: &[f64]) -> Option<(f64, f64)> {
    let (weights, count) = (Replicates::new(log_weights.to_vec()).ok()?, log_weights.len() as f64);
    let error = weights.standard_error()?;
    let ess = count / (1.0 + count * error * error);
    (ess >= OUTCOME.evidence_ess.max(OUTCOME.evidence_share * count))
        .then(|| (weights.log_mean(), error))
}

impl Sampler<'_> {
    /// Takes the weights for a panel's evidence, which need every unit drawn afresh.
    pub fn weigh_panel(&mut self) -> Result<()> {
        let (problem, key) = (&self.problem, self.key(Use::Evidence));
        let is_weighed =
            problem.panel.as_ref().is_some_and(|it| it.len() <= OUTCOME.most_weighed_units);
        let Some(jumper) = self.jumper.as_ref().filter(|_| is_weighed) else { return Ok(()) };
        let count =
            OUTCOME.panel_share * self.lengths.chains as f64 * self.lengths.iterations as f64;
        for first in (0..count as usize).step_by(OUTCOME.at_once) {
            let wanted = |draw: usize| {
                let rng = &mut key.at(draw).stream();
                (jumper.propose(problem, rng), problem.draw_replicates(rng))
            };
            let points = problem.points(
                &self.estimator.twins,
                (first..first + OUTCOME.at_once).map(wanted).collect(),
            )?;
            let points = problem.estimate(&self.estimator, points, |_| true)?;
            self.log_weights
                .extend(jumper.log_weights(&Vec::from_iter(points.iter().map(|it| &it.0))));
        }
        Ok(())
    }

    /// The draws so far, with up to so many `paths` and `predictions`.
    pub fn posterior(&self, paths: usize, predictions: usize) -> Result<Posterior> {
        let (chains, priors) = (&self.chains, self.problem.priors);
        let kept = chains[0].draws.len();
        let point = |chain: usize, draw: usize| &chains[chain].draws[draw].0;
        let accepted =
            chains.iter().flat_map(|chain| &chain.draws).filter(|(_, moved)| *moved).count();
        let (log_evidence, log_evidence_standard_error) = evidence(&self.log_weights).unzip();
        Ok(Posterior {
            names: priors.names(),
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
            strayed: self.strayed,
            log_evidence,
            log_evidence_standard_error,
            modes: self.modes(log_evidence),
            states: self.paths(paths, Traced::States)?,
            // They only illustrate the fit, which must not be lost for want of them.
            predictions: self.paths(predictions, Traced::Observations).unwrap_or_default(),
            obstacle: self.obstacle(),
        })
    }

    fn draws(&self) -> Vec<&Point> {
        self.chains.iter().flat_map(|chain| &chain.draws).map(|draw| &draw.0).collect()
    }

    /// The survey's modes as the draws fill them, if they fill several.
    fn modes(&self, log_evidence: Option<f64>) -> Vec<Mode> {
        let Some(jumper) = self.jumper.as_ref().filter(|it| it.modes.len() > 1) else {
            return Vec::new();
        };
        let (draws, mut members) = (self.draws(), vec![Vec::new(); jumper.modes.len()]);
        let positions: Vec<&[f64]> = draws.iter().map(|draw| &draw.position[..]).collect();
        for (draw, mode) in draws.iter().zip(jumper.modes_of(&positions)) {
            members[mode].push(&draw.values);
        }
        members.sort_by_key(|own| std::cmp::Reverse(own.len()));
        let mode = |own: &Vec<&Vec<f64>>| {
            let mass = own.len() as f64 / draws.len() as f64;
            let log_evidence = log_evidence.map(|whole| whole + libm::log(mass));
            (mass >= OUTCOME.least_mass).then(|| Mode { mass, means: mean(own), log_evidence })
        };
        let modes: Vec<Mode> = members.iter().filter_map(mode).collect();
        if modes.len() > 1 { modes } else { Vec::new() }
    }

    /// Why the chains could only walk, if that is so and there are too many coordinates for it.
    fn obstacle(&self) -> Option<Obstacle> {
        let is_surveyed = self.jumper.as_ref().is_some_and(|it| !it.modes.is_empty());
        let obstacle = if is_surveyed { Obstacle::Shape } else { Obstacle::NoSurvey };
        (self.jumps_per_walk <= 1 && self.problem.dim() > OUTCOME.few).then_some(obstacle)
    }

    /// What is `wanted` of each row, on up to `count` paths.
    fn paths<'s>(&'s self, count: usize, wanted: Traced) -> Result<Vec<Sample>> {
        let points = self.draws();
        if points.is_empty() {
            return Ok(Vec::new());
        }
        let run = |(index, point): (usize, &&'s Point)| PathRun {
            run: point.run(false),
            key: self.key(Use::Path).at(index),
        };
        let mut runs: Vec<PathRun> = evenly(&points, count).enumerate().map(run).collect();
        // In a random order, so that any first few are a fair sample.
        runs.sort_by_key(|run| run.key.word());
        self.problem.likelihood.paths(&self.estimator, &runs, wanted)
    }
}
