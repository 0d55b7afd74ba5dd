//! Where the model starts to refuse a parameter. That is a bound, whether or not one was given.

use super::layout::Layout;
use super::space::Axis;
use crate::tuning::tuning;
use moesmc_engine::Key;

tuning! {
    /// How an edge is sought.
    const EDGES;

    /// Most edges lie at one of these. Any other is sought within this many sizes of the start.
    usual: [f64; 3] = [0.0, 1.0, -1.0],
    reach: f64 = 10.0,
    halvings: usize = 40,
    /// Values are tried this share of their size to either side of an edge.
    beside: f64 = 1e-9,
    /// An edge must stay where it is when the other parameters move by about this share.
    jitter: f64 = 0.01,
}

/// Whether the model takes some values.
type Accepts<'a> = &'a dyn Fn(&[f64]) -> bool;

/// Narrows the ends of the `axes` to what the model `accepts`.
pub(super) fn narrow(axes: &mut [Axis], layout: &Layout, accepts: Accepts, key: Key) {
    let starts: Vec<f64> = axes.iter().map(|axis| axis.start).collect();
    let jittered = |sign: f64| -> Vec<f64> {
        let moved = |(d, axis): (usize, &Axis)| {
            let change = sign * EDGES.jitter * (1.0 + key.at(d).uniform());
            let z = axis.coordinate(axis.start);
            axis.value(z + change * axis.unit(z, 0.0))
        };
        axes.iter().enumerate().map(moved).collect()
    };
    let others = [-1.0, 1.0].map(jittered).into_iter().find(|values| accepts(values));
    let Some(others) = others.filter(|_| accepts(&starts)) else { return };
    for colour in 0..layout.colours() {
        let members: Vec<usize> = layout.members(colour).map(|member| member.index).collect();
        let probe = Probe { accepts, bases: [&starts, &others], members: &members };
        for side in 0..2 {
            let Some(edge) = probe.edge(&axes[members[0]], side) else { continue };
            for &d in &members {
                if is_between(edge, axes[d].start, axes[d].ends[side]) {
                    axes[d].ends[side] = edge;
                }
            }
        }
    }
}

fn is_between(value: f64, first: f64, second: f64) -> bool {
    first.min(second) < value && value < first.max(second)
}

/// One parameter, or that of each unit of a panel, at two sets of values of the others.
struct Probe<'a> {
    accepts: Accepts<'a>,
    bases: [&'a [f64]; 2],
    members: &'a [usize],
}

impl Probe<'_> {
    fn takes(&self, base: &[f64], members: &[usize], value: f64) -> bool {
        let mut values = base.to_vec();
        members.iter().for_each(|&d| values[d] = value);
        (self.accepts)(&values)
    }

    /// The edge below the start on `side` 0, or above it on side 1.
    fn edge(&self, axis: &Axis, side: usize) -> Option<f64> {
        let outwards = if side == 0 { -1.0 } else { 1.0 };
        let beside = |value: f64| outwards * EDGES.beside * axis.size().max(value.abs());
        let is_edge = |&edge: &f64| {
            let (first, last) = (&self.members[..1], &self.members[self.members.len() - 1..]);
            let is_refused = |base, one| !self.takes(base, one, edge + beside(edge));
            is_refused(self.bases[0], first)
                && is_refused(self.bases[1], last)
                && self.bases.iter().all(|base| self.takes(base, self.members, edge - beside(edge)))
        };
        let is_inside = |&value: &f64| is_between(value, axis.start, axis.ends[side]);
        let halved = || {
            let far = Some(axis.start + outwards * EDGES.reach * axis.size()).filter(is_inside);
            self.halve(axis.start, far.unwrap_or(axis.ends[side] - beside(axis.ends[side])))
        };
        EDGES.usual.into_iter().filter(is_inside).find(is_edge).or_else(|| halved().filter(is_edge))
    }

    /// The last value that is taken on the way from `inside`, if `outside` is not.
    fn halve(&self, mut inside: f64, mut outside: f64) -> Option<f64> {
        let takes = |value| self.takes(self.bases[0], self.members, value);
        (!takes(outside)).then_some(())?;
        for _ in 0..EDGES.halvings {
            let middle = 0.5 * (inside + outside);
            *(if takes(middle) { &mut inside } else { &mut outside }) = middle;
        }
        Some(inside)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fit::maximum::free::Free;

    #[test]
    fn an_edge_is_a_bound_unless_it_moves_with_another_parameter() {
        let mut axes = [0.3, 5.0, 0.5, 1.0].map(|start| Axis::of(&Free::new("", start)));
        let accepts = |it: &[f64]| (0.0..=1.0).contains(&it[0]) && it[1] > 2.0 && it[2] < it[3];
        narrow(&mut axes, &Layout::new(&[None; 4], 1), &accepts, Key::new(0, 0));
        assert_eq!(axes[0].ends, [0.0, 1.0]);
        assert!((axes[1].ends[0] - 2.0).abs() < 1e-9 && axes[1].ends[1].is_infinite());
        assert!(!axes[2].is_bounded() && !axes[3].is_bounded());
    }
}
