//! The climbs from all the starts: whose turn it is, and which are given up.
//!
//! The given start climbs the twin first, and so sets a bar. The others follow in step with each
//! other, and then all that are left climb the model. The leader alone goes on to the very top.

use super::climb::{Climb, FAR_BELOW, Status};
use super::layout::Layout;
use super::outcome::Profile;
use super::terrain::Terrain;
use crate::error::Result;
use crate::tuning::tuning;
use moesmc_engine::Key;

tuning! {
    /// Giving up a climb in a known top's bowl is worth 1.45×. Only slow models meet the
    /// allowances, which are worth 1.35× on the cholera model.
    const RACE;

    /// Once a climb has had the counted work of some seconds, it goes on only if it is among this
    /// share of the best that are still climbing. If the given start is poor, all go on.
    allowance: f64 = 5e8,
    kept_share: f64 = 0.2,
    /// After this much on the model, where noise can pass for a gain, it must have caught up.
    last_allowance: f64 = 1e9,
    /// It is bound for a known top if that one's quadratic puts it less than this many nats down
    /// for each colour, and is right about that within this factor.
    nearby_per_colour: f64 = 1.0,
    bowl_factor: f64 = 3.0,
    /// Two tops are one if it puts them less than this far apart, or with noise this much for each
    /// parameter.
    same: f64 = 1.0,
    /// An earlier start leads unless a later one is higher by this, so that of two mirror images
    /// the given start's is reported.
    higher: f64 = 0.02,
}

/// All that a search has found, which is what a checkpoint holds.
#[derive(Clone, Debug)]
pub(super) struct Race {
    /// For each parameter, the one series of a panel that it belongs to, if there is one.
    pub owners: Vec<Option<usize>>,
    pub climbs: Vec<Climb>,
    /// The number of the best climb, once all have ended.
    pub leader: Option<usize>,
    /// How often it has gone on from a place that a check found.
    pub restarts: usize,
    /// Those of its top that are finished.
    pub profiles: Vec<Profile>,
}

impl Race {
    pub fn new(terrain: &Terrain, owners: Vec<Option<usize>>, starts: usize) -> Self {
        let layout = Layout::new(&owners, terrain.likelihood.lengths().len());
        let climbs = vec![Climb::new(terrain.start(), layout); starts];
        Self { owners, climbs, leader: None, restarts: 0, profiles: Vec::new() }
    }

    pub fn has_begun(&self) -> bool {
        self.climbs[0].status != Status::Unplaced
    }

    /// The climbs that have not ended.
    pub fn left(&self) -> usize {
        let has_ended = |it: &&Climb| matches!(it.status, Status::Arrived | Status::Dropped);
        self.climbs.len() - self.climbs.iter().filter(has_ended).count()
    }

    /// The number of the best climb so far. A height that is only a twin's comes last.
    pub fn best(&self) -> usize {
        let rank =
            |it: &Climb| (it.height().is_finite(), it.is_trusted(), it.status != Status::Dropped);
        let better = |best: usize, next: usize| {
            let (old, new) = (&self.climbs[best], &self.climbs[next]);
            if (rank(new), new.height() - RACE.higher) > (rank(old), old.height()) {
                next
            } else {
                best
            }
        };
        self.leader.unwrap_or_else(|| (1..self.climbs.len()).fold(0, better))
    }

    /// The climbs whose turn it is. There are none when the leader is at its top.
    pub fn next(&self) -> Vec<usize> {
        if let Some(leader) = self.leader {
            return Vec::from_iter((!self.climbs[leader].is_done()).then_some(leader));
        }
        if matches!(self.climbs[0].status, Status::Unplaced | Status::OnTwin) {
            return vec![0];
        }
        let with = |status: Status| -> Vec<usize> {
            (0..self.climbs.len()).filter(|&it| self.climbs[it].status == status).collect()
        };
        let turns = [Status::Unplaced, Status::OnTwin, Status::OnModel].map(with);
        turns.into_iter().find(|turn| !turn.is_empty()).unwrap_or_default()
    }

    /// Has these climbs take a step. If that fails, nothing has changed.
    pub fn advance(&mut self, terrain: &Terrain, turn: &[usize], key: Key) -> Result<()> {
        let trusts_twin = !self.climbs[0].was_misled;
        let step = |&index: &usize| {
            let mut climb = self.climbs[index].clone();
            let key = key.at(index).at(climb.on_twin.len() + climb.on_model.len());
            match climb.status {
                Status::Unplaced => climb.begin(terrain, index == 0, trusts_twin, key),
                Status::OnTwin => climb.step_on_twin(terrain, index == 0, key),
                _ => climb.step_on_model(terrain, trusts_twin && self.leader.is_none(), key),
            }
            .map(|()| climb)
        };
        for (&index, climb) in turn.iter().zip(terrain.side_by_side(turn, step)?) {
            self.climbs[index] = climb;
        }
        if self.leader.is_none() {
            self.judge();
        }
        Ok(())
    }

    /// Ends the climbs that are not worth going on with, and names the leader if none is left.
    fn judge(&mut self) {
        let best = self.best();
        for index in (0..self.climbs.len()).filter(|&index| index != best) {
            if let Some(status) = self.end_of(index) {
                self.climbs[index].status = status;
            }
        }
        if self.left() == usize::from(self.climbs[best].status == Status::OnModel) {
            let Climb { effort, place, .. } = &mut self.climbs[best];
            effort.lead(place.layout().colours());
            self.leader = Some(best);
        }
    }

    /// Whether the given start leads, and has not merely failed to find a twin.
    fn has_sound_start(&self) -> bool {
        let own = &self.climbs[0];
        let is_behind = |it: &Climb| it.is_trusted() && it.height() > own.height() + FAR_BELOW;
        let lacks_twin =
            own.on_twin.is_empty() && self.climbs.iter().any(|it| !it.on_twin.is_empty());
        !lacks_twin && !self.climbs.iter().any(is_behind)
    }

    /// How climb number `index` ends, if it should.
    fn end_of(&self, index: usize) -> Option<Status> {
        let climb = &self.climbs[index];
        matches!(climb.status, Status::OnTwin | Status::OnModel).then_some(())?;
        let others = self.climbs.iter().enumerate().filter(|it| it.0 != index).map(|it| it.1);
        let others: Vec<&Climb> = others.filter(|it| it.status != Status::Dropped).collect();
        let bar =
            others.iter().filter_map(|it| bar_for(climb, it)).fold(f64::NEG_INFINITY, f64::max);
        let is_at_twins_top = climb.effort.follows_twin && climb.on_model.len() == 1;
        if is_at_twins_top && climb.height() + FAR_BELOW < bar {
            return Some(Status::Arrived);
        }
        let work = if climb.status == Status::OnTwin { climb.twin_work } else { climb.effort.work };
        let is_ahead = |it: &&&Climb| it.status == climb.status && it.height() > climb.height();
        let kept = (RACE.kept_share * (self.climbs.len() - 1) as f64).ceil() as usize;
        let is_spent = climb.effort.work > RACE.last_allowance && climb.height() + FAR_BELOW < bar;
        let is_outrun = self.has_sound_start()
            && work > RACE.allowance
            && others.iter().filter(is_ahead).count() >= kept;
        (climb.is_hopeless(bar)
            || is_outrun
            || is_spent
            || others.iter().any(|top| is_bound_for(climb, top)))
        .then_some(Status::Dropped)
    }

    /// The heights of the distinct tops beside the leader's, the highest first.
    pub fn other_maxima(&self) -> Vec<f64> {
        let mut tops = vec![&self.climbs[self.best()]];
        let mut arrived: Vec<&Climb> =
            self.climbs.iter().filter(|it| it.status == Status::Arrived).collect();
        arrived.sort_by(|a, b| b.height().total_cmp(&a.height()));
        for climb in arrived {
            let same = if climb.is_exact {
                RACE.same
            } else {
                RACE.same * (1 + climb.origin.len()) as f64
            };
            if tops.iter().all(|top| fall(top, climb) > same) {
                tops.push(climb);
            }
        }
        tops[1..].iter().map(|top| top.height()).collect()
    }
}

/// The height that a `climb` must reach to match `other`. A twin's top may be far too high.
fn bar_for(climb: &Climb, other: &Climb) -> Option<f64> {
    match (climb.status, other.on_twin.last()) {
        (Status::OnTwin, Some(&on_twin)) if !other.was_misled => Some(on_twin.min(other.height())),
        (Status::OnTwin, _) => None,
        _ => other.is_trusted().then(|| other.height() - 2.0 * other.effort.noise()),
    }
}

/// How far below a `top` its quadratic puts a `climb`.
fn fall(top: &Climb, climb: &Climb) -> f64 {
    top.place.curvature.fall(&top.place.position, &climb.place.position).abs()
}

/// Whether a `climb` is in the bowl of a `top` that is known on the same ground.
fn is_bound_for(climb: &Climb, top: &Climb) -> bool {
    let is_on_twins_top = top.is_exact || (top.effort.follows_twin && top.on_model.len() == 1);
    let height = match climb.status {
        Status::OnTwin if top.status != Status::OnTwin && is_on_twins_top => top.on_twin.last(),
        Status::OnModel if top.status == Status::Arrived || is_on_twins_top => top.on_model.last(),
        _ => None,
    };
    let Some(below) = height.map(|height| height - climb.height()) else { return false };
    let (fall, slack) = (fall(top, climb), RACE.same + 2.0 * climb.effort.noise());
    below >= 0.0
        && fall < RACE.same + RACE.nearby_per_colour * top.place.layout().colours() as f64
        && fall < RACE.bowl_factor * (below + slack)
        && below < RACE.bowl_factor * (fall + slack)
}
