//! Which parameters belong to one series of a panel, where the model picks them by a covariate and
//! so nobody has said. Only an exact twin can show that a series does not depend on a parameter.

use super::layout::Layout;
use super::terrain::{Position, Terrain};
use crate::error::Result;
use crate::likelihood::rowwise::Rows;
use moesmc_engine::Key;

/// Each parameter is moved by this share of its unit, from a point that is about as far off any
/// round number.
const PROBE: f64 = 0.1;

/// For each parameter, the one series that it changes near a `position`, if there is only one.
pub(super) fn probe(terrain: &Terrain, position: &[f64], key: Key) -> Result<Vec<Option<usize>>> {
    let (series, unknown) = (terrain.likelihood.lengths().len(), vec![None; position.len()]);
    if !(2..=position.len()).contains(&series) {
        return Ok(unknown);
    }
    let unit = |d: usize| PROBE * terrain.axes[d].unit(position[d], 0.0);
    let jitter: Vec<f64> = (0..position.len()).map(|d| unit(d) * key.at(d).uniform()).collect();
    let base = terrain.moved(position, &jitter, 1.0);
    let (likeness, layout) = (terrain.twin_near(&base), Layout::new(&[Some(0)], series));
    let totals = |points: &[Position]| terrain.on_twin((&likeness, &layout), points, Rows::summed);
    let Some(before) = totals(std::slice::from_ref(&base))?.remove(0).filter(|it| it.is_exact)
    else {
        return Ok(unknown);
    };
    let moved = |d: usize| {
        let mut point = base.clone();
        point[d] += unit(d);
        point
    };
    let owner = |after: Option<Rows>| {
        let after = after?;
        let mut changed = (0..series).filter(|&it| after.parts[it] != before.parts[it]);
        changed.next().filter(|_| changed.next().is_none())
    };
    Ok(totals(&(0..base.len()).map(moved).collect::<Vec<_>>())?.into_iter().map(owner).collect())
}
