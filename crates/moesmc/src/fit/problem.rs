//! The posterior, as the twin approximates it and as particles estimate it.

use super::panel::Panel;
use super::point::{Height, Point};
use crate::error::Result;
use crate::likelihood::estimator::{Estimator, Twins};
use crate::likelihood::rowwise::Rows;
use crate::likelihood::{Estimate, Likelihood, Run, Trouble};
use crate::prior::joint::{Placed, Priors};
use moesmc_core::Rng;
use ndarray_rand::rand::RngCore;
use std::sync::Arc;

/// Neighbouring rows are summed so that there are at most this many terms.
const MOST_TERMS: usize = 512;

#[derive(Clone)]
pub(super) struct Problem<'a> {
    pub likelihood: &'a dyn Likelihood,
    pub priors: &'a Priors<'a>,
    /// If the units' own parameters move unit by unit. A position then has only the others.
    pub panel: Option<Arc<Panel>>,
}

impl Problem<'_> {
    /// The number of coordinates of a position.
    pub fn dim(&self) -> usize {
        self.panel.as_ref().map_or(self.priors.len(), |panel| panel.shared.len())
    }

    /// Those of a vector for `all` the parameters that belong to a position.
    pub fn moving<T: Copy>(&self, all: Vec<T>) -> Vec<T> {
        let Some(panel) = &self.panel else { return all };
        panel.shared.iter().map(|&k| all[k]).collect()
    }

    /// Which coordinates of a position are logits.
    pub fn logits(&self) -> Vec<bool> {
        let mut are_logits = vec![false; self.priors.len()];
        self.priors.place(|k, prior| {
            are_logits[k] = prior.has_two_ends();
            0.0
        });
        self.moving(are_logits)
    }

    pub fn draw_from_prior(&self, rng: &mut Rng) -> Vec<f64> {
        self.moving(self.priors.draw(rng))
    }

    pub fn draw_replicates(&self, rng: &mut Rng) -> Vec<u64> {
        (0..self.panel.as_ref().map_or(1, |panel| panel.len())).map(|_| rng.next_u64()).collect()
    }

    /// The replicates of a move from a point that has these `held`. Only a panel keeps them.
    pub fn next_replicates(&self, held: &[u64], rng: &mut Rng) -> Vec<u64> {
        if self.panel.is_some() { held.to_vec() } else { self.draw_replicates(rng) }
    }

    /// The point at a `position` of all the parameters, with a likelihood of zero.
    pub fn point(&self, position: Vec<f64>, replicates: Vec<u64>) -> Point {
        let Placed { values, log_prior, .. } = self.priors.place(|k, _| position[k]);
        let (log_likelihood, units) = (f64::NEG_INFINITY, Vec::new());
        Point { position, values, log_prior, log_likelihood, replicates, units }
    }

    /// The points with these positions and replicates, each with a likelihood of zero.
    pub fn points(&self, twins: &Twins, wanted: Vec<(Vec<f64>, Vec<u64>)>) -> Result<Vec<Point>> {
        match &self.panel {
            Some(panel) => panel.points(self.priors, (self.likelihood, twins), wanted),
            None => Ok(wanted.into_iter().map(|it| self.point(it.0, it.1)).collect()),
        }
    }

    /// Estimates the posterior at some `points`, of which `is_wild` tells by their numbers. Where
    /// the model refuses the values or gives NaN, it is zero, and the trouble says why.
    pub fn estimate(
        &self,
        estimator: &Estimator,
        points: Vec<Point>,
        is_wild: impl Fn(usize) -> bool,
    ) -> Result<Vec<(Point, Trouble)>> {
        let is_possible = |it: &Point| {
            it.log_prior.is_finite() && it.units.iter().all(|unit| unit.log_factor.is_finite())
        };
        let possible = points.iter().enumerate().filter(|it| is_possible(it.1));
        let runs: Vec<Run> = possible.map(|(index, point)| point.run(is_wild(index))).collect();
        let mut estimates = self.likelihood.estimate(estimator, &runs)?.into_iter();
        let complete = |point: Point| {
            let estimate = is_possible(&point).then(|| estimates.next()).flatten();
            point.estimated(estimate.unwrap_or(Estimate::exactly(f64::NEG_INFINITY)))
        };
        Ok(points.into_iter().map(complete).collect())
    }

    /// The twin's posterior at some `positions`. There is none where it is zero, or the twin fails.
    pub fn heights(&self, twins: &Twins, positions: &[Vec<f64>]) -> Result<Vec<Option<Height>>> {
        if let Some(panel) = &self.panel {
            return panel.heights(self.priors, (self.likelihood, twins), positions);
        }
        let place = |position: &Vec<f64>| self.priors.place(|k, _| position[k]);
        let placed: Vec<Placed> = positions.iter().map(place).collect();
        let rows = self.likelihood.approximate_where_possible(twins, &placed)?;
        let height = |(placed, rows): (&Placed, Option<Rows>)| {
            let (logs, work) = rows.map(|rows| (rows.parts.concat(), rows.work))?;
            let groups = logs.chunks(logs.len().div_ceil(MOST_TERMS).max(1));
            let terms = groups.map(|group| group.iter().sum()).collect();
            Some(Height { log_prior: placed.log_prior, terms, work })
        };
        Ok(placed.iter().zip(rows).map(height).collect())
    }
}
