//! The likelihood at points of the search's coordinates: by the twin, or by runs of the model.

use super::curvature::Curvature;
use super::heights::{Heights, heights_of, mean, variance_of};
use super::layout::Layout;
use super::space::Axis;
use crate::error::Result;
use crate::filter::plan::Plan;
use crate::likelihood::Likelihood;
use crate::likelihood::rowwise::{Rows, Rowwise};
use crate::ranks::deal;
use crate::twin::sets::Likeness;
use moesmc_engine::{Key, threads};

/// A height rests on at least two runs, which show its noise, and on runs of at most this size.
const LEAST_RUNS: usize = 2;
const MOST_PARTICLES: usize = 1 << 14;

/// The coordinates of all the parameters.
pub(super) type Position = Vec<f64>;

pub(super) struct Terrain<'a> {
    pub likelihood: &'a dyn Rowwise,
    pub axes: Vec<Axis>,
}

/// How heights are estimated on the model.
#[derive(Clone)]
pub(super) struct Runs {
    pub plan: Option<Plan>,
    /// Whether each point has a plan of its own instead. One from elsewhere can fail under sharp
    /// observations.
    pub plans_each: bool,
    /// The particles of all the runs of one height.
    pub particles: usize,
    /// The least number of those runs.
    pub least: usize,
    /// Run number k has the same streams at every point.
    pub key: Key,
}

/// What heights are taken on.
pub(super) enum Ground {
    Twin(Likeness),
    Model(Runs),
}

impl Terrain<'_> {
    pub fn values(&self, position: &[f64]) -> Vec<f64> {
        self.axes.iter().zip(position).map(|(axis, &z)| axis.value(z)).collect()
    }

    pub fn start(&self) -> Position {
        self.axes.iter().map(|axis| axis.coordinate(axis.start)).collect()
    }

    /// `from` plus `length` times `step`.
    pub fn moved(&self, from: &[f64], step: &[f64], length: f64) -> Position {
        let moved = |((axis, &z), &change): ((&Axis, &f64), &f64)| match change {
            0.0 => z,
            _ => axis.inside(z + length * change),
        };
        self.axes.iter().zip(from).zip(step).map(moved).collect()
    }

    /// For each coordinate, a change that is large.
    pub fn units(&self, position: &[f64], curvature: &Curvature) -> Vec<f64> {
        let each = self.axes.iter().zip(position).zip(curvature.diagonal());
        each.map(|((axis, &z), curvature)| axis.unit(z, curvature)).collect()
    }

    pub fn twin_near(&self, position: &[f64]) -> Likeness {
        self.likelihood.twin_near(&self.values(position))
    }

    /// What is to `keep` of the twin's rows at each of the `points`, by group.
    pub fn on_twin(
        &self,
        (likeness, layout): (&Likeness, &Layout),
        points: &[Position],
        keep: fn(Rows) -> Rows,
    ) -> Result<Vec<Option<Rows>>> {
        self.likelihood.check_ranks_go_on()?;
        let at = |index: usize| {
            let rows = self.likelihood.twin_rows(likeness, &self.values(&points[index]))?;
            Ok(rows.map(|rows| keep(layout.grouped(rows))))
        };
        deal(self.likelihood.ranks(), 0..points.len(), at).into_iter().collect()
    }

    /// The particles of each of some `runs`, and their number.
    pub fn sizes(&self, runs: &Runs) -> (usize, usize) {
        let least = runs.least.max(LEAST_RUNS);
        let own = runs.particles.div_ceil(least).min(MOST_PARTICLES);
        let particles = self.likelihood.fixed_particles().unwrap_or(own);
        (particles, (runs.particles / particles.max(1)).max(least))
    }

    /// What is to `keep` of each run at each of the `points`.
    pub fn on_model(
        &self,
        (runs, layout): (&Runs, &Layout),
        points: &[Position],
        keep: fn(Rows) -> Rows,
    ) -> Result<Vec<Vec<Option<Rows>>>> {
        self.likelihood.check_ranks_go_on()?;
        let (particles, count) = self.sizes(runs);
        let own = |point: &Position| Ok(self.likelihood.plan_at(&self.values(point))?.0);
        let plans = match runs.plans_each {
            true => self.side_by_side(points, own)?,
            false => vec![runs.plan.clone(); points.len()],
        };
        let run = |&task: &usize| {
            let (values, key) = (self.values(&points[task / count]), runs.key.at(task % count));
            let rows =
                self.likelihood.run_rows((&plans[task / count], particles), &values, key.word())?;
            Ok(rows.map(|rows| keep(layout.grouped(rows))))
        };
        let (tasks, likelihood): (Vec<usize>, &dyn Likelihood) =
            ((0..points.len() * count).collect(), self.likelihood);
        let mut all = likelihood.run_all(particles, &tasks, run)?.into_iter();
        Ok(points.iter().map(|_| all.by_ref().take(count).collect()).collect())
    }

    /// The heights at some `points`, and their mean variance.
    pub fn heights_with_variance(
        &self,
        (ground, layout): (&Ground, &Layout),
        points: &[Position],
    ) -> Result<(Vec<Heights>, f64)> {
        let runs = match ground {
            Ground::Model(runs) => self.on_model((runs, layout), points, Rows::summed)?,
            Ground::Twin(likeness) => {
                let rows = self.on_twin((likeness, layout), points, Rows::summed)?;
                rows.into_iter().map(|rows| vec![rows]).collect()
            }
        };
        let variance = mean(&Vec::from_iter(runs.iter().map(|runs| variance_of(runs))));
        Ok((runs.iter().map(|runs| heights_of(runs, layout.groups())).collect(), variance))
    }

    pub fn heights(&self, on: (&Ground, &Layout), points: &[Position]) -> Result<Vec<Heights>> {
        Ok(self.heights_with_variance(on, points)?.0)
    }

    /// The log-likelihood of all the rows at one point.
    pub fn height(&self, on: (&Ground, &Layout), position: &[f64]) -> Result<f64> {
        Ok(self.heights(on, &[position.to_vec()])?[0].iter().sum())
    }

    /// The results of `work` for each of the `items`. Ranks share the runs of one at a time.
    pub fn side_by_side<S: Sync, T: Send>(
        &self,
        items: &[S],
        work: impl Fn(&S) -> Result<T> + Sync + Send,
    ) -> Result<Vec<T>> {
        match self.likelihood.ranks().are_many() {
            true => items.iter().map(work).collect(),
            false => threads::try_map(items, work),
        }
    }
}
