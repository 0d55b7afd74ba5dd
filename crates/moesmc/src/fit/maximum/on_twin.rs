//! Climbing the twin, whose likelihood is smooth and has no noise.

use super::curvature::Curvature;
use super::layout::Layout;
use super::slopes::{Order, Site, Slopes};
use super::step::{LEAST_CURVATURE, damped, longest};
use super::terrain::{Ground, Position, Terrain};
use crate::error::Result;
use crate::fit::ascent::{Secants, line_search};
use crate::tuning::tuning;
use moesmc_core::linalg::dot;

tuning! {
    /// Secants are worth 1.1×, and over 1.5× on factor and varying. Without the Hessian, a panel
    /// with a few rows for each unit falls short by 10 to 3,000, in ten times as long.
    const STRIDE;

    /// Scores say too little of the curvature with fewer rows than this for each parameter. Up to
    /// this many colours, the Hessian is then taken.
    rows_per_parameter: usize = 3,
    most_colours_for_hessian: usize = 20,
    /// A step that gains more than this for each parameter has gone where the curvature is another.
    local_gain: f64 = 2.0,
}

/// A point, and the curvature that was last found on the way to it.
#[derive(Clone, Debug)]
pub(super) struct Place {
    pub position: Position,
    pub curvature: Curvature,
}

/// What a climb of the twin remembers from step to step.
#[derive(Clone, Debug, Default)]
pub(super) struct Memory {
    pub secants: Secants,
    /// The last step and the gradient before it, if it was short.
    pub last: Option<[Vec<f64>; 2]>,
}

/// What one step did.
pub(super) struct Stride {
    /// The heights before and after it.
    pub heights: [f64; 2],
    /// What a quadratic had promised.
    pub promise: f64,
    pub has_moved: bool,
    pub is_exact: bool,
    pub work: f64,
}

impl Stride {
    /// Whether less than this `tolerance` is left to gain.
    pub fn has_arrived(&self, tolerance: f64) -> bool {
        !self.has_moved || self.promise.max(self.heights[1] - self.heights[0]) < tolerance
    }
}

impl Place {
    pub fn new(position: Position, layout: Layout) -> Self {
        Self { position, curvature: Curvature::zero(layout) }
    }

    pub fn layout(&self) -> &Layout {
        &self.curvature.layout
    }

    /// The cheapest order that gives a sound curvature.
    pub fn order(&self, terrain: &Terrain) -> Order {
        let (layout, lengths) = (self.layout(), terrain.likelihood.lengths());
        let mut own = layout.own.iter().zip(&lengths);
        let has_few_rows = lengths.iter().sum::<usize>()
            < STRIDE.rows_per_parameter * layout.shared.len()
            || own.any(|(own, &rows)| rows < STRIDE.rows_per_parameter * own.len());
        if has_few_rows { self.highest_order() } else { Order::Scores }
    }

    /// The highest order that can be afforded.
    pub fn highest_order(&self) -> Order {
        let is_affordable = self.layout().colours() <= STRIDE.most_colours_for_hessian;
        if is_affordable { Order::Hessian } else { Order::Scores }
    }

    /// Takes on the twin's curvature here, if it has one.
    pub fn take_twins_curvature(&mut self, terrain: &Terrain) -> Result<()> {
        let likeness = &terrain.twin_near(&self.position);
        let site = Site { terrain, likeness, position: &self.position };
        if let Some(slopes) = site.slopes(self.order(terrain), &self.curvature)? {
            self.curvature = slopes.curvature;
        }
        Ok(())
    }

    /// One step up the twin. `None` if that fails here.
    pub fn stride(
        &mut self,
        terrain: &Terrain,
        order: Order,
        memory: &mut Memory,
    ) -> Result<Option<Stride>> {
        let likeness = terrain.twin_near(&self.position);
        let site = Site { terrain, likeness: &likeness, position: &self.position };
        let Some(slopes) = site.slopes(order, &self.curvature)? else { return Ok(None) };
        let Slopes { height, gradient, curvature, is_exact, work } = slopes;
        let (ground, units) = (Ground::Twin(likeness), terrain.units(&self.position, &curvature));
        let frame = damped(&curvature, &gradient, &units, LEAST_CURVATURE);
        memory.learn(&gradient, order);
        let (step, best) = loop {
            let step = memory.secants.solve(|slope| frame.solve(slope), &gradient);
            let gain_at = |length| {
                let point = terrain.moved(&self.position, &step, length);
                Ok(terrain.height((&ground, &curvature.layout), &point)? - height)
            };
            let slope = dot(&step, &gradient);
            let best = match slope > 0.0 {
                true => line_search(slope, longest(&step, &units), gain_at)?,
                false => None,
            };
            if best.is_some() || memory.secants.0.is_empty() {
                break (step, best);
            }
            memory.secants.0.clear();
        };

        let (length, gain) = best.unwrap_or_default();
        let position = terrain.moved(&self.position, &step, length);
        let taken: Vec<f64> = position.iter().zip(&self.position).map(|(a, b)| a - b).collect();
        let promise = 0.5 * dot(&step, &gradient);
        memory.last =
            (gain < STRIDE.local_gain * position.len() as f64).then_some([taken, gradient]);
        *self = Self { position, curvature };
        let (heights, has_moved) = ([height, height + gain], best.is_some());
        Ok(Some(Stride { heights, promise, has_moved, is_exact, work }))
    }

    /// Strides until less than the `tolerance` is left to gain, but at `most` so often. It returns
    /// the last stride.
    pub fn settle(
        &mut self,
        terrain: &Terrain,
        order: Order,
        (tolerance, most): (f64, usize),
    ) -> Result<Option<Stride>> {
        let (mut memory, mut last) = (Memory::default(), None::<Stride>);
        for _ in 0..most {
            let Some(stride) = self.stride(terrain, order, &mut memory)? else { break };
            if last.insert(stride).has_arrived(tolerance) {
                break;
            }
        }
        Ok(last)
    }
}

impl Memory {
    /// Takes in the `gradient` after the last step. A Hessian needs no secants.
    fn learn(&mut self, gradient: &[f64], order: Order) {
        match self.last.take().filter(|_| order == Order::Scores) {
            Some([step, before]) => {
                self.secants.add(step, before.iter().zip(gradient).map(|(a, b)| a - b).collect())
            }
            None => self.secants.0.clear(),
        }
    }
}
