//! What a parameter does where the likelihood hardly bends in it. It may be on a bound, or not
//! matter at all, or be on a plateau that leads higher. Only long steps can tell.

use super::layout::Member;
use super::on_twin::Place;
use super::space::Axis;
use super::terrain::{Ground, Position, Terrain};
use crate::error::Result;
use crate::tuning::tuning;

tuning! {
    /// It gives the verdicts, and leads off a plateau.
    const LADDER;

    /// A parameter is looked at if its curvature is below the first of these, in its units. Below
    /// the second, it is within a third of a standard error of its nearer end.
    weak: f64 = 0.9,
    at_end: f64 = 0.1,
    /// Within this logit it is not near either end of a range, however wide its standard error.
    amid: f64 = 3.0,
    /// Rungs lie this far apart in a log or a logit. They go this far beyond the place and the
    /// start: towards the nearer end, and the other way.
    rung: f64 = 2.0,
    beyond: [f64; 2] = [6.0, 12.0],
    /// A way is level while it falls by less than the first of these. An estimate is on a bound if
    /// the way there falls by less than the second, and a rung that rises by as much is higher.
    level: f64 = 0.18,
    nothing: f64 = 2e-3,
    /// Each of those grows by this many sds of a height.
    noise_sds: f64 = 3.0,
}

/// What a parameter is at a top.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Verdict {
    Inside,
    OnBound(f64),
    Flat,
}

/// One parameter's rungs in one direction.
struct Way {
    colour: usize,
    member: Member,
    /// 0 downwards, and 1 upwards.
    side: usize,
    rungs: Vec<f64>,
    /// The lowest rise so far, and the highest with its rung.
    lowest: f64,
    highest: (f64, f64),
}

/// The coordinates to try from `z`, towards one `side`.
fn rungs(axis: &Axis, z: f64, unit: f64, side: usize) -> Vec<f64> {
    let sign = if side == 0 { -1.0 } else { 1.0 };
    let to_start = if axis.is_bounded() { sign * (axis.coordinate(axis.start) - z) } else { 0.0 };
    let length = to_start.max(0.0) + LADDER.beyond[usize::from(axis.near_end(z) != Some(side))];
    let rung = |k: usize| match axis.is_bounded() {
        true => axis.inside(z + sign * LADDER.rung * k as f64),
        false => z + sign * unit * libm::expm1(LADDER.rung * k as f64),
    };
    (1..=(length / LADDER.rung).ceil() as usize).map(rung).collect()
}

/// Each parameter's verdict at a `place`, and any higher position. The `noise` is a height's sd.
pub(super) fn climb(
    terrain: &Terrain,
    (ground, noise): (&Ground, f64),
    place: &Place,
) -> Result<(Vec<Verdict>, Option<Position>)> {
    let (layout, position) = (place.layout(), &place.position);
    let units = terrain.units(position, &place.curvature);
    let bends: Vec<f64> =
        place.curvature.diagonal().iter().zip(&units).map(|(it, unit)| it * unit * unit).collect();
    let mut ways = Vec::new();
    for colour in 0..layout.colours() {
        for member in layout.members(colour).filter(|it| bends[it.index] < LADDER.weak) {
            let (d, highest) = (member.index, (0.0, position[member.index]));
            ways.extend([0, 1].map(|side| {
                let rungs = rungs(&terrain.axes[d], position[d], units[d], side);
                Way { colour, member, side, rungs, lowest: 0.0, highest }
            }));
        }
    }
    let doubt = |way: &Way| LADDER.noise_sds * layout.noise_for(way.member, noise);
    let is_level = |way: &Way| -way.lowest < LADDER.level + doubt(way);
    follow(terrain, ground, place, &mut ways, is_level)?;

    let mut verdicts = vec![Verdict::Inside; position.len()];
    for pair in ways.chunks(2) {
        let (d, axis) = (pair[0].member.index, &terrain.axes[pair[0].member.index]);
        let near = axis.near_end(position[d]);
        if pair.iter().any(|way| Some(way.side) != near && is_level(way)) {
            verdicts[d] = Verdict::Flat;
        } else if let Some(end) = near
            && bends[d] < LADDER.at_end
            && -pair[end].lowest < LADDER.nothing + doubt(&pair[end])
        {
            let is_amid = axis.width().is_finite() && position[d].abs() < LADDER.amid;
            verdicts[d] = if is_amid { Verdict::Flat } else { Verdict::OnBound(axis.ends[end]) };
        }
    }
    Ok((
        verdicts,
        higher(position, ways.iter().filter(|it| it.highest.0 > LADDER.nothing + doubt(it))),
    ))
}

/// Takes all the `ways` a rung at a time, each while it `is_level`.
fn follow(
    terrain: &Terrain,
    ground: &Ground,
    place: &Place,
    ways: &mut [Way],
    is_level: impl Fn(&Way) -> bool,
) -> Result<()> {
    for rung in 0.. {
        let mut open: Vec<&mut Way> =
            ways.iter_mut().filter(|way| rung < way.rungs.len() && is_level(way)).collect();
        if open.is_empty() {
            break;
        }
        // One point serves the members of a colour that go the same way.
        let mut kinds: Vec<(usize, usize)> = open.iter().map(|it| (it.colour, it.side)).collect();
        kinds.sort_unstable();
        kinds.dedup();
        let point_of = |way: &Way| 1 + kinds.partition_point(|&it| it < (way.colour, way.side));
        let mut points = vec![place.position.clone(); 1 + kinds.len()];
        open.iter().for_each(|way| points[point_of(way)][way.member.index] = way.rungs[rung]);
        let heights = terrain.heights((ground, place.layout()), &points)?;
        for way in &mut open {
            let rise =
                way.member.part_of(&heights[point_of(way)]) - way.member.part_of(&heights[0]);
            way.lowest = way.lowest.min(if rise.is_nan() { f64::NEG_INFINITY } else { rise });
            if rise > way.highest.0 {
                way.highest = (rise, way.rungs[rung]);
            }
        }
    }
    Ok(())
}

/// The `position` after the best of some rising `ways` that can be taken together: that of one
/// shared parameter, or else that of one in each group.
fn higher<'a>(position: &[f64], ways: impl Iterator<Item = &'a Way>) -> Option<Position> {
    let mut ways: Vec<&Way> = ways.collect();
    ways.sort_by(|a, b| b.highest.0.total_cmp(&a.highest.0));
    let is_shared = ways.first()?.member.group.is_none();
    let (mut higher, mut moved) = (position.to_vec(), std::collections::BTreeSet::new());
    for way in ways.into_iter().filter(|way| way.member.group.is_none() == is_shared) {
        if moved.insert(way.member.group) {
            higher[way.member.index] = way.highest.1;
        }
    }
    Some(higher)
}
