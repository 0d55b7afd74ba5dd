//! One start's way up: first on the twin, and then on the model unless the twin is exact.

use super::layout::Layout;
use super::on_model::Effort;
use super::on_twin::{Memory, Place};
use super::terrain::{Ground, Position, Terrain};
use crate::error::Result;
use crate::tuning::tuning;
use moesmc_engine::Key;

/// A random start is the best of a draw for each colour, up to this many. Where the model fails at
/// them all, it is the first that works of this many.
const MOST_COMPARED: usize = 16;
pub(super) const MOST_DRAWS: usize = 50;

tuning! {
    /// Giving up a hopeless climb is worth 1.6×. Trying the twin again is worth over 1.5× on the
    /// cholera model from a poor start.
    const CLIMB;

    /// A climb of the twin ends with less than this left to gain. One that is not exact ends too
    /// once three steps have gained less than this, since its small jumps can go on promising more.
    tolerance: f64 = 0.005,
    stalled: f64 = 0.3,
    /// Three steps on the model are level if they gain less than this, and this many sds of a
    /// height.
    level: f64 = 0.05,
    level_sds: f64 = 2.0,
    /// A climb ends after this many steps in any case: on the twin, and on the model.
    most_twin_steps: usize = 100,
    most_model_steps: usize = 80,
    /// Scores overrate each unit's curvature by its misfit, so no one length of step suits them
    /// all. A panel that has not arrived after this many goes on by the Hessian. Without that, one
    /// with a sharp sensor ends thousands short.
    most_panel_steps: usize = 30,

    /// A twin that fails at a poor start may well work higher up. It is tried after this many
    /// steps.
    twin_tried_every: usize = 3,
    /// A twin is near the model if their log-likelihoods differ by less than this, and this for
    /// each row.
    near: f64 = 3.0,
    near_per_row: f64 = 0.05,
}

/// A climb is hopeless if this many more steps like its last would leave it this far below a bar.
const PATIENCE: f64 = 5.0;
pub(super) const FAR_BELOW: f64 = 10.0;
/// A twin's log-likelihood is the model's within this.
const ROUNDING: f64 = 1e-8;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Status {
    Unplaced,
    OnTwin,
    OnModel,
    /// At a top, though only roughly if that is the model's.
    Arrived,
    /// Hopeless, or on the way to a top that another has.
    Dropped,
}

#[derive(Clone, Debug)]
pub(super) struct Climb {
    pub status: Status,
    pub origin: Position,
    pub place: Place,
    /// The log-likelihoods along the way.
    pub on_twin: Vec<f64>,
    pub on_model: Vec<f64>,
    /// Whether the twin is exact, or on the way up whether it seems so.
    pub is_exact: bool,
    /// The model's own log-likelihood at the given start, if its twin is not exact.
    pub origin_height: Option<f64>,
    /// Whether the twin led it to a place that is worse on the model than its origin.
    pub was_misled: bool,
    pub twin_work: f64,
    pub memory: Memory,
    pub effort: Effort,
}

/// A random start. Each unit of a panel draws the same, since one of many would always be far off.
pub(super) fn draw(terrain: &Terrain, layout: &Layout, key: Key) -> Position {
    let mut position = terrain.start();
    for colour in 0..layout.colours() {
        for member in layout.members(colour) {
            position[member.index] = terrain.axes[member.index].draw(&mut key.at(colour).stream());
        }
    }
    position
}

impl Climb {
    pub fn new(origin: Position, layout: Layout) -> Self {
        Self {
            status: Status::Unplaced,
            place: Place::new(origin.clone(), layout),
            origin,
            on_twin: Vec::new(),
            on_model: Vec::new(),
            is_exact: false,
            origin_height: None,
            was_misled: false,
            twin_work: 0.0,
            memory: Memory::default(),
            effort: Effort::new(false),
        }
    }

    /// The heights on what it is climbing.
    pub fn heights(&self) -> &[f64] {
        if self.on_model.is_empty() { &self.on_twin } else { &self.on_model }
    }

    pub fn height(&self) -> f64 {
        self.heights().last().copied().unwrap_or(f64::NEG_INFINITY)
    }

    /// Whether that is the model's own.
    pub fn is_trusted(&self) -> bool {
        self.is_exact || !self.on_model.is_empty()
    }

    /// Whether it cannot hope to reach this `bar`, as far as its last two steps show.
    pub fn is_hopeless(&self, bar: f64) -> bool {
        self.heights().last_chunk().is_some_and(|&[first, second, third]: &[f64; 3]| {
            third + PATIENCE * (second - first).max(third - second).max(0.0) + FAR_BELOW < bar
        })
    }

    /// Whether a leader has nothing more to gain.
    pub fn is_done(&self) -> bool {
        let is_over = self.on_model.len() > CLIMB.most_model_steps;
        self.is_exact || is_over || (self.effort.is_done() && self.has_levelled())
    }

    /// Whether its last three steps on the model have gained no more than noise would.
    fn has_levelled(&self) -> bool {
        let is_level = |[first, _, _, last]: &[f64; 4]| {
            last - first < CLIMB.level + CLIMB.level_sds * self.effort.noise()
        };
        self.on_model.last_chunk().is_some_and(is_level)
    }

    /// Chooses its origin: the given start if it `is_first` and that works, or else a random one.
    pub fn begin(
        &mut self,
        terrain: &Terrain,
        is_first: bool,
        on_twin: bool,
        key: Key,
    ) -> Result<()> {
        let layout = self.place.layout().clone();
        let compared = layout.colours().min(MOST_COMPARED);
        let draws =
            |first: usize| (first..first + compared).map(|k| draw(terrain, &layout, key.at(k)));
        let random = (0..MOST_DRAWS).step_by(compared).map(|first| draws(first).collect());
        let batches = is_first.then(|| vec![terrain.start()]).into_iter().chain(random);
        for batch in batches {
            if (on_twin && self.begin_on_twin(terrain, &batch)?)
                || self.begin_on_model(terrain, &batch, key)?
            {
                self.origin = self.place.position.clone();
                return Ok(());
            }
        }
        self.status = Status::Dropped;
        Ok(())
    }

    fn begin_on_twin(&mut self, terrain: &Terrain, points: &[Position]) -> Result<bool> {
        let height = |point: &Position| {
            terrain.height((&Ground::Twin(terrain.twin_near(point)), self.place.layout()), point)
        };
        let Some((best, height)) = highest(terrain.side_by_side(points, height)?) else {
            return Ok(false);
        };
        (self.status, self.place.position) = (Status::OnTwin, points[best].clone());
        self.on_twin.push(height);
        Ok(true)
    }

    fn begin_on_model(&mut self, terrain: &Terrain, points: &[Position], key: Key) -> Result<bool> {
        let ground = Ground::Model(Effort::unplanned_runs(key));
        let heights = terrain.heights((&ground, self.place.layout()), points)?;
        let Some((best, _)) = highest(heights.iter().map(|it| it.iter().sum())) else {
            return Ok(false);
        };
        self.place = Place::new(points[best].clone(), self.place.layout().clone());
        let height = self.effort.appraise(terrain, &mut self.place, key)?;
        self.go_on_model(height);
        Ok(self.status == Status::OnModel)
    }

    fn go_on_model(&mut self, height: f64) {
        self.status = if height.is_finite() { Status::OnModel } else { Status::Dropped };
        self.on_model.extend(height.is_finite().then_some(height));
    }

    /// If it `is_first`, it also gives up a twin that stays below the model at its origin.
    pub fn step_on_twin(&mut self, terrain: &Terrain, is_first: bool, key: Key) -> Result<()> {
        let is_slow_panel =
            self.place.layout().has_own() && self.on_twin.len() >= CLIMB.most_panel_steps;
        let order =
            if is_slow_panel { self.place.highest_order() } else { self.place.order(terrain) };
        let stride = self.place.stride(terrain, order, &mut self.memory)?;
        self.is_exact = stride.as_ref().is_some_and(|it| it.is_exact);
        if is_first && !self.is_exact && self.on_twin.len() == 1 {
            self.origin_height =
                Some(self.back_at_origin(terrain, key)?.2).filter(|it| it.is_finite());
        }
        if let Some(stride) = stride {
            self.on_twin.push(stride.heights[1]);
            self.twin_work += stride.work;
            let is_slow = |[first, _, _, last]: &[f64; 4]| last - first < CLIMB.stalled;
            let has_stalled = !self.is_exact && self.on_twin.last_chunk().is_some_and(is_slow);
            let is_wrong =
                self.origin_height.is_some_and(|it| self.is_hopeless(it - near(terrain)));
            if is_wrong {
                return self.go_back(terrain, key, f64::NEG_INFINITY);
            }
            let has_ended = stride.has_arrived(CLIMB.tolerance) || has_stalled;
            if !has_ended && self.on_twin.len() <= CLIMB.most_twin_steps {
                return Ok(());
            }
        }
        self.leave_twin(terrain, key)
    }

    /// Sees what the model makes of the twin's top.
    fn leave_twin(&mut self, terrain: &Terrain, key: Key) -> Result<()> {
        let (likelihood, values) = (terrain.likelihood, terrain.values(&self.place.position));
        self.memory = Memory::default();
        self.is_exact = self.is_exact && likelihood.is_exact_at(&values)?;
        if self.is_exact {
            self.status = Status::Arrived;
            return Ok(());
        }
        self.effort = Effort::new(true);
        let height = self.effort.appraise(terrain, &mut self.place, key.at(0))?;
        // A twin is exact too if it has the very number that every run gives.
        self.is_exact = self.effort.noise().max((height - self.height()).abs()) < ROUNDING;
        if self.is_exact {
            self.status = Status::Arrived;
            return Ok(());
        }
        self.effort.follows_twin = (height - self.height()).abs() < near(terrain)
            && !likelihood.twin_near(&values).has_coins();
        if !self.effort.follows_twin {
            return self.go_back(terrain, key.at(1), height);
        }
        self.go_on_model(height);
        Ok(())
    }

    /// Goes on from its origin, unless its place has a better `height` on the model.
    fn go_back(&mut self, terrain: &Terrain, key: Key, height: f64) -> Result<()> {
        let (origin, effort, again) = self.back_at_origin(terrain, key)?;
        // A run that loses its way comes out far too low, and hardly any is too high.
        let before = self.origin_height.map_or(again, |first| first.max(again));
        self.was_misled = before > height;
        if self.was_misled {
            (self.place, self.effort, self.memory) = (origin, effort, Memory::default());
        }
        self.go_on_model(before.max(height));
        Ok(())
    }

    /// A climb of the model from its origin, and the height there.
    fn back_at_origin(&self, terrain: &Terrain, key: Key) -> Result<(Place, Effort, f64)> {
        let mut origin = Place::new(self.origin.clone(), self.place.layout().clone());
        let mut effort = Effort::new(false);
        let height = effort.appraise(terrain, &mut origin, key)?;
        Ok((origin, effort, height))
    }

    /// One that has not been on the twin tries that now and then, if it `may_go_back`.
    pub fn step_on_model(&mut self, terrain: &Terrain, may_go_back: bool, key: Key) -> Result<()> {
        let height = self.effort.stride(terrain, &mut self.place, key)?;
        self.on_model.push(height.unwrap_or(self.height()));
        if self.effort.is_sound() && self.has_levelled()
            || self.on_model.len() > CLIMB.most_model_steps
        {
            self.status = Status::Arrived;
        }
        self.effort.grow(self.has_levelled());
        if may_go_back
            && self.on_twin.is_empty()
            && self.on_model.len().is_multiple_of(CLIMB.twin_tried_every)
        {
            self.try_twin(terrain)?;
        }
        Ok(())
    }

    /// Begins again on the twin, if that is near the model here.
    fn try_twin(&mut self, terrain: &Terrain) -> Result<()> {
        let mut again = Self::new(self.place.position.clone(), self.place.layout().clone());
        if again.begin_on_twin(terrain, std::slice::from_ref(&self.place.position))?
            && again.height() > self.height() - near(terrain)
        {
            *self = again;
        }
        Ok(())
    }

    /// Goes on from another `position`, which has this `height` on the model.
    pub fn leap(&mut self, position: Position, height: f64) {
        (self.place.position, self.effort.calm) = (position, 0);
        if self.is_exact { &mut self.on_twin } else { &mut self.on_model }.push(height);
    }
}

/// How far a twin that is near the model may be from it.
fn near(terrain: &Terrain) -> f64 {
    CLIMB.near + CLIMB.near_per_row * terrain.likelihood.lengths().iter().sum::<usize>() as f64
}

/// The number of the first of the highest finite `heights`, and that height.
fn highest(heights: impl IntoIterator<Item = f64>) -> Option<(usize, f64)> {
    let finite = heights.into_iter().enumerate().filter(|it| it.1.is_finite());
    finite.reduce(|best, next| if next.1 > best.1 { next } else { best })
}
