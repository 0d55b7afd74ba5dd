//! The gradient and a curvature of the twin's log-likelihood, by differences.

use super::curvature::{Curvature, Frame};
use super::layout::Layout;
use super::terrain::{Position, Terrain};
use crate::error::Result;
use crate::likelihood::rowwise::Rows;
use crate::tuning::tuning;
use crate::twin::sets::Likeness;
use moesmc_core::linalg::{Matrix, lower_entries, packed};
use std::convert::identity;

tuning! {
    /// Their steps trade rounding against curvature.
    const DIFFERENCES;

    /// The steps of the differences, in standard errors. A twin that is not exact has small jumps,
    /// where a quadrature changes its grid or a state is rounded.
    exact_step: f64 = 1e-4,
    rough_step: f64 = 1e-2,
    hessian_step: f64 = 5e-3,
    /// Differences are taken again, at most this often, if their step turns out to have been more
    /// than this many standard errors.
    most_retakes: usize = 3,
    longest_step: f64 = 0.3,
}

/// What a log-likelihood does about a point.
pub(super) struct Slopes {
    pub height: f64,
    pub gradient: Vec<f64>,
    pub curvature: Curvature,
    /// Whether the twin there seems to be the model itself.
    pub is_exact: bool,
    pub work: f64,
}

/// What the curvature is taken from.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Order {
    /// The outer product of the rows' scores (Berndt, Hall, Hall and Hausman). It needs a twin for
    /// each colour.
    Scores,
    /// Second differences, which need one for each pair of colours.
    Hessian,
}

/// The sum over the rows of the products of some `scores`, each less its mean. They have a list
/// for each parameter.
pub(super) fn outer_product(scores: &[Vec<f64>]) -> Matrix {
    let mut centred = Matrix::zeros(0, scores.first().map_or(0, Vec::len));
    for own in scores {
        let mean = own.iter().sum::<f64>() / own.len() as f64;
        centred.push(&own.iter().map(|score| score - mean).collect::<Vec<f64>>());
    }
    centred.times_transposed(&centred)
}

/// One point of a twin.
pub(super) struct Site<'a> {
    pub terrain: &'a Terrain<'a>,
    pub likeness: &'a Likeness,
    pub position: &'a [f64],
}

/// A gradient and each group's curvature in a frame, and the work that they took.
struct White {
    gradient: Vec<f64>,
    blocks: Vec<Matrix>,
    work: f64,
}

impl Site<'_> {
    /// `None` if the twin fails there. An `expected` curvature sets the steps.
    pub fn slopes(&self, order: Order, expected: &Curvature) -> Result<Option<Slopes>> {
        let layout = &expected.layout;
        let Some(base) = self.rows(layout, &[self.position.to_vec()], identity)?.remove(0) else {
            return Ok(None);
        };
        let mut slopes = Slopes {
            height: base.total(),
            gradient: Vec::new(),
            curvature: expected.clone(),
            is_exact: base.is_exact,
            work: base.work,
        };
        let step = match (base.is_exact, order) {
            (false, _) => DIFFERENCES.rough_step,
            (true, Order::Scores) => DIFFERENCES.exact_step,
            (true, Order::Hessian) => DIFFERENCES.hessian_step,
        };
        for _ in 0..=DIFFERENCES.most_retakes {
            let frame = self.frame(order, &slopes.curvature);
            let white = match order {
                Order::Scores => self.scores(&frame, &base, step)?,
                Order::Hessian => self.hessian(&frame, &base, step)?,
            };
            (slopes.gradient, slopes.curvature) =
                (frame.gradient(&white.gradient), frame.curvature(&white.blocks));
            slopes.work += white.work;
            let found = Curvature { layout: layout.clone(), blocks: white.blocks }.diagonal();
            if found.iter().all(|it| step * it.abs().sqrt() <= DIFFERENCES.longest_step) {
                break;
            }
        }
        let numbers = slopes.curvature.blocks.iter().flat_map(Matrix::values);
        let is_finite = numbers.chain(&slopes.gradient).all(|it| it.is_finite());
        Ok(is_finite.then_some(slopes))
    }

    /// Scores are taken along the axes, so that a jump spoils only its own parameter's. Second
    /// differences need a frame in which no direction is far weaker than another.
    fn frame(&self, order: Order, expected: &Curvature) -> Frame {
        let units = self.terrain.units(self.position, expected);
        let least: Vec<f64> = units.iter().map(|unit| unit.powi(-2)).collect();
        if order == Order::Hessian {
            return expected.frame(&least);
        }
        let each = expected.diagonal().into_iter().zip(least);
        Frame::upright(&expected.layout, &each.map(|(a, b)| a.abs() + b).collect::<Vec<f64>>())
    }

    fn rows(
        &self,
        layout: &Layout,
        points: &[Position],
        keep: fn(Rows) -> Rows,
    ) -> Result<Vec<Option<Rows>>> {
        self.terrain.on_twin((self.likeness, layout), points, keep)
    }

    /// The point that is a `step` along these `colours` of a `frame`.
    fn beside(&self, frame: &Frame, colours: &[usize], step: f64) -> Position {
        let offset = frame.offset(&frame.layout.along(colours, step));
        self.position.iter().zip(offset).map(|(z, change)| z + change).collect()
    }

    fn scores(&self, frame: &Frame, base: &Rows, step: f64) -> Result<White> {
        let layout = &frame.layout;
        let mut steps = vec![step; layout.colours()];
        let points: Vec<_> = (0..steps.len()).map(|it| self.beside(frame, &[it], step)).collect();
        let mut moved = self.rows(layout, &points, identity)?;
        for (colour, rows) in moved.iter_mut().enumerate().filter(|it| it.1.is_none()) {
            steps[colour] = -step;
            *rows = self.rows(layout, &[self.beside(frame, &[colour], -step)], identity)?.remove(0);
        }
        let mut white = White::empty(layout, &moved);
        for (group, before) in base.parts.iter().enumerate() {
            let of_colour = |&colour: &usize| -> Vec<f64> {
                let after = moved[colour].as_ref().map_or(before, |rows| &rows.parts[group]);
                after.iter().zip(before).map(|(new, old)| (new - old) / steps[colour]).collect()
            };
            let colours = layout.local_colours(group);
            let scores: Vec<Vec<f64>> = colours.iter().map(of_colour).collect();
            let block = outer_product(&scores);
            for (k, d) in layout.local(group).into_iter().enumerate() {
                // A difference gives the slope half a step further on.
                let bend = 0.5 * steps[colours[k]] * block[(k, k)];
                white.gradient[d] += scores[k].iter().sum::<f64>() + bend;
            }
            white.blocks.push(block);
        }
        Ok(white)
    }

    fn hessian(&self, frame: &Frame, base: &Rows, step: f64) -> Result<White> {
        let (layout, colours) = (&frame.layout, frame.layout.colours());
        // Forwards along each colour; then forwards along each pair, or backwards along one.
        let forwards = (0..colours).map(|colour| self.beside(frame, &[colour], step));
        let pairs = lower_entries(colours)
            .map(|(a, b)| self.beside(frame, &[a, b], if a == b { -step } else { step }));
        let moved = self.rows(layout, &forwards.chain(pairs).collect::<Vec<_>>(), Rows::summed)?;
        let mut white = White::empty(layout, &moved);
        for group in 0..layout.groups() {
            let height = base.total_of(group);
            let rise = |point: usize| Some(moved[point].as_ref()?.total_of(group) - height);
            let of_pair = |a: usize, b: usize| rise(colours + packed(a.max(b), a.min(b)));
            let bend = |a: usize, b: usize| match a == b {
                true => Some(-(rise(a)? + of_pair(a, a)?)),
                false => Some(rise(a)? + rise(b)? - of_pair(a, b)?),
            };
            let local = layout.local_colours(group);
            // Where the model fails, the frame's own curvature stands.
            white.blocks.push(Matrix::from_fn(local.len(), local.len(), |i, j| {
                bend(local[i], local[j]).map_or(f64::from(i == j), |bend| bend / (step * step))
            }));
            for (d, &colour) in layout.local(group).into_iter().zip(&local) {
                let sides = [rise(colour), of_pair(colour, colour).map(|rise| -rise)];
                let count = sides.iter().flatten().count().max(1);
                white.gradient[d] += sides.iter().flatten().sum::<f64>() / (count as f64 * step);
            }
        }
        Ok(white)
    }
}

impl White {
    fn empty(layout: &Layout, moved: &[Option<Rows>]) -> Self {
        let work = moved.iter().flatten().map(|rows| rows.work).sum();
        Self { gradient: vec![0.0; layout.dim], blocks: Vec::new(), work }
    }
}
