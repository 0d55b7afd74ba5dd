//! The plans: what all the later rows make of each row's noise, and of the state before it.

use super::filter::{Row, algebra_work};
use super::fleet::Fleet;
use super::pack::{Grid, Pack, add_scaled, plus};
use super::probe::Line;

/// One row of the plans. With δ = x − `centre` for the state before it, the noise is `shift` +
/// `gain` δ + `root` z, and the rows from it on have the log-likelihood `slope`ᵀδ − δᵀ`curvature`
/// δ/2, up to a constant.
pub(super) struct Steering {
    pub centre: Vec<Pack>,
    pub shift: Vec<Pack>,
    pub gain: Grid,
    pub root: Grid,
    /// ln det `root`.
    pub log_determinant: Pack,
    pub slope: Vec<Pack>,
    pub curvature: Grid,
}

impl Steering {
    /// That of a `row`, given the `next` one's.
    fn of(Row { line, observed }: &Row, next: Option<&Self>) -> Self {
        let Line { centre, value, by_state, by_noise } = line;
        let mut slope = observed.at(value).1;
        let ahead = next.map_or(Grid::zeros(value.len(), value.len()), |next| {
            let fall = next.curvature.apply(&plus(value, -1.0, &next.centre));
            add_scaled(&mut slope, &Pack::ONE, &plus(&next.slope, -1.0, &fall));
            next.curvature.clone()
        });
        let curvature = ahead.plus_inner(1.0, &observed.root, &observed.root);

        let pull = by_noise.inner(&curvature);
        let (root, log_determinant) = by_noise.inner(&pull.transposed()).root_of_shrinkage();
        let (pull, push) = (root.inner(&pull), root.combine(&by_noise.combine(&slope)));
        let (left, left_slope) =
            (curvature.plus_inner(-1.0, &pull, &pull), plus(&slope, -1.0, &pull.combine(&push)));
        let by_ancestor = by_state.inner(&pull.transposed()).transposed();
        Self {
            centre: centre.clone(),
            shift: root.apply(&push),
            gain: Grid::zeros(push.len(), centre.len()).plus_product(-1.0, &root, &by_ancestor),
            root,
            log_determinant,
            slope: by_state.combine(&left_slope),
            curvature: by_state.inner(&by_state.inner(&left).transposed()),
        }
    }

    /// 0 for each set whose numbers are all finite, and NaN for the others.
    pub fn health(&self) -> Pack {
        let grids = [&self.gain, &self.root, &self.curvature].map(Grid::values);
        let all = grids.into_iter().chain([&self.centre[..], &self.shift, &self.slope]).flatten();
        all.fold(self.log_determinant, |sum, it| sum + *it) * 0.0
    }
}

/// The plans that some `rows` give.
pub(super) fn steer(fleet: &mut Fleet, rows: &[Row]) -> Vec<Steering> {
    let mut plan = Vec::<Steering>::with_capacity(rows.len());
    for row in rows.iter().rev() {
        plan.push(Steering::of(row, plan.last()));
    }
    fleet.work += rows.len() as f64 * algebra_work(fleet.dim());
    plan.reverse();
    plan
}
