//! Which parameters belong to one series of a panel, where the model picks them by a covariate and
//! so nobody has said. A series does not read a parameter if runs with the same random numbers give
//! it the same bits wherever that is.

use super::point::Point;
use super::problem::Problem;
use crate::error::Result;
use crate::likelihood::estimator::Estimator;
use crate::likelihood::{Estimate, Run};
use moesmc_engine::Key;

/// The values that are tried for each parameter at each point, which are drawn from its prior.
const TRIES: usize = 2;

/// The `declared` owners, and those that show near some `points`.
pub(super) fn probe(
    (problem, estimator): (&Problem, &Estimator),
    declared: &[Option<usize>],
    points: &[&Point],
    key: Key,
) -> Result<Vec<Option<usize>>> {
    let mut owners = declared.to_vec();
    owners.resize(problem.priors.len(), None);
    let mut open: Vec<usize> = (0..owners.len()).filter(|&k| owners[k].is_none()).collect();
    for (round, point) in points.iter().flat_map(|point| [point; TRIES]).enumerate() {
        let other = problem.point(problem.priors.draw(&mut key.at(round).stream()), Vec::new());
        let moved = |&k: &usize| {
            let mut values = point.values.clone();
            values[k] = other.values[k];
            values
        };
        let all: Vec<Vec<f64>> = open.iter().map(moved).chain([point.values.clone()]).collect();
        let runs: Vec<Run> = all.iter().map(|values| Run { values, ..point.run(true) }).collect();
        let estimates = problem.likelihood.estimate(estimator, &runs)?;
        let mut changes = estimates.iter().map(|it| changed(&estimates[open.len()], it));
        let is_open = |&k: &usize| match changes.next().as_deref() {
            Some([]) => true,
            Some(&[series]) if owners[k].is_none_or(|owner| owner == series) => {
                owners[k] = Some(series);
                true
            }
            _ => {
                owners[k] = None;
                false
            }
        };
        open = open.iter().copied().filter(is_open).collect();
    }
    Ok(owners)
}

/// The series whose likelihood differs between two estimates. A refusal shows none.
fn changed(before: &Estimate, after: &Estimate) -> Vec<usize> {
    let count = if after.parts.len() == before.parts.len() { before.parts.len() } else { 0 };
    (0..count).filter(|&series| before.parts[series] != after.parts[series]).collect()
}
