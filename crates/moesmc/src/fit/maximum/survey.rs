//! The gradient and the curvature of the model's own log-likelihood, from runs on either side of a
//! point (Kiefer and Wolfowitz). The runs of a pair share their random numbers.

use super::curvature::Frame;
use super::heights::{Heights, heights_of, mean, variance_of, variance_of_mean};
use super::layout::Member;
use super::scores::{Findings, Products};
use super::terrain::{Position, Runs, Terrain};
use crate::error::Result;
use crate::likelihood::rowwise::Rows;
use std::convert::identity;

/// A side on which the model fails counts as this many times the fall that was expected there.
const FAILED_FALL: f64 = 8.0;

/// The runs at a point and beside it.
struct Sides<'a> {
    /// How far the sides are along each colour of a frame.
    widths: &'a [f64],
    /// The centre's, and then each colour's forwards and backwards.
    runs: Vec<Vec<Option<Rows>>>,
    heights: Vec<Heights>,
}

/// About a `centre`, at these `widths` of each colour of a `frame`.
pub(super) fn survey(
    terrain: &Terrain,
    runs: &Runs,
    centre: &[f64],
    (frame, widths): (&Frame, &[f64]),
) -> Result<Findings> {
    let layout = &frame.layout;
    let sides = |(colour, &width): (usize, &f64)| {
        let offset = frame.offset(&layout.along(&[colour], width));
        [1.0, -1.0].map(|sign| terrain.moved(centre, &offset, sign))
    };
    let sides = widths.iter().enumerate().flat_map(sides);
    let points: Vec<Position> = [centre.to_vec()].into_iter().chain(sides).collect();
    let all = terrain.on_model((runs, layout), &points, identity)?;
    let heights = all.iter().map(|runs| heights_of(runs, layout.groups())).collect();
    let sides = Sides { widths, runs: all, heights };

    let work: f64 = sides.runs.iter().flatten().flatten().map(|rows| rows.work).sum();
    let mut found = Findings {
        height: sides.heights[0].iter().sum(),
        variance: mean(&Vec::from_iter(sides.runs.iter().map(|runs| variance_of(runs)))),
        gradient: vec![0.0; layout.dim],
        noise: 0.0,
        bends: vec![(0.0, 1.0); layout.dim],
        products: Products::of(layout, widths, |group, colour| sides.scores(group, colour)),
        work,
        particle_work: work / (runs.particles * points.len()) as f64,
    };
    for (colour, &width) in widths.iter().enumerate() {
        for member in layout.members(colour) {
            let [forwards, backwards] = sides.rises(colour, member);
            found.gradient[member.index] = (forwards - backwards) / (2.0 * width);
            found.bends[member.index] = (-(forwards + backwards) / (width * width), width);
            found.noise += sides.noise(colour, member);
        }
    }
    Ok(found)
}

impl Sides<'_> {
    /// The pairs of runs on both sides of a `colour` in which neither failed.
    fn pairs(&self, colour: usize) -> impl Iterator<Item = (&Rows, &Rows)> {
        let both = self.runs[2 * colour + 1].iter().zip(&self.runs[2 * colour + 2]);
        both.filter_map(|(forwards, backwards)| forwards.as_ref().zip(backwards.as_ref()))
    }

    /// How much higher each side of a `member` of this `colour` is than the centre.
    fn rises(&self, colour: usize, member: Member) -> [f64; 2] {
        let centre = member.part_of(&self.heights[0]);
        let rises = [1, 2].map(|side| member.part_of(&self.heights[2 * colour + side]) - centre);
        let finite = rises.iter().filter(|rise| rise.is_finite());
        let fall =
            finite.fold(FAILED_FALL * 0.5 * self.widths[colour].powi(2), |a, b| a.max(b.abs()));
        rises.map(|rise| if rise.is_finite() { rise } else { -fall })
    }

    /// The variance of that member's slope. One that no two pairs show is taken to be 1.
    fn noise(&self, colour: usize, member: Member) -> f64 {
        let of = |rows: &Rows| member.group.map_or_else(|| rows.total(), |it| rows.total_of(it));
        let slope =
            |(forwards, backwards)| (of(forwards) - of(backwards)) / (2.0 * self.widths[colour]);
        let slopes: Vec<f64> = self.pairs(colour).map(slope).collect();
        if slopes.len() > 1 { variance_of_mean(&slopes) } else { 1.0 }
    }

    /// For each pair, the scores of one `group`'s rows along a `colour`.
    fn scores(&self, group: usize, colour: usize) -> Vec<Vec<f64>> {
        let of_pair = |(forwards, backwards): (&Rows, &Rows)| {
            let rows = forwards.parts[group].iter().zip(&backwards.parts[group]);
            rows.map(|(a, b)| (a - b) / (2.0 * self.widths[colour])).collect()
        };
        self.pairs(colour).map(of_pair).collect()
    }
}
