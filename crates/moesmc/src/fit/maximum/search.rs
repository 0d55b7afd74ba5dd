//! One search from its start to its result, which it can give at any time.

use super::climb::{MOST_DRAWS, Status, draw};
use super::edges;
use super::free::Free;
use super::ladder::Verdict;
use super::layout::Layout;
use super::on_twin::Place;
use super::outcome::{Climb, Maximum, Parameter, Stage, Standing};
use super::owners;
use super::profile::{Point, Tracer};
use super::race::Race;
use super::space::Axis;
use super::summit::{Manner, Summit};
use super::terrain::Terrain;
use crate::error::{Error, Result, require};
use crate::likelihood::rowwise::{Fresh, Rowwise, Size};
use crate::tuning::tuning;
use moesmc_engine::{Key, Purpose};

tuning! {
    /// Restarts, and the runs that are reported.
    const SEARCH;

    /// The search goes on, at most this often, from a profile's point that is higher by this and by
    /// this many sds of a height.
    most_restarts: usize = 3,
    higher_by: f64 = 0.3,
    noise_sds: f64 = 2.0,
    /// The fresh runs at the estimates: their number, and their particles if those are cheap.
    fresh: Size = Size { runs: 20, particles: 5000 },
    /// They are dear beyond the first counted work in all. There are then fewer, and each gets what
    /// gives it this variance, as far as the second work allows.
    fresh_work: [f64; 2] = [4e8, 2e9],
    dear_runs: usize = 12,
    fresh_variance: f64 = 0.2,
    /// Those after a stop, when somebody is waiting.
    hurried: Size = Size { runs: 4, particles: 500 },
}

/// What each stream is for.
#[derive(Clone, Copy)]
enum Use {
    Edges,
    Owners,
    Climbs,
    Summit,
    Profiles,
    Fresh,
}

/// Is told of the search after each of its steps. It may save the race, and may fail.
pub(super) type Onlooker<'a> = &'a mut dyn FnMut(Standing, &Race) -> Result<()>;

pub(super) struct Search<'a> {
    terrain: Terrain<'a>,
    free: &'a [Free],
    pub race: Race,
    /// What is known of the leader's top.
    summit: Option<Summit>,
    fresh: Option<Fresh>,
}

fn key(likelihood: &dyn Rowwise, purpose: Use) -> Key {
    likelihood.key().to(Purpose::Maximise).at(purpose as usize)
}

impl<'a> Search<'a> {
    pub fn new(likelihood: &'a dyn Rowwise, free: &'a [Free], starts: usize) -> Self {
        let owners: Vec<Option<usize>> = free.iter().map(|free| free.unit).collect();
        let layout = Layout::new(&owners, likelihood.lengths().len());
        let mut axes: Vec<Axis> = free.iter().map(Axis::of).collect();
        let accepts = |values: &[f64]| likelihood.accepts(values);
        edges::narrow(&mut axes, &layout, &accepts, key(likelihood, Use::Edges));
        let terrain = Terrain { likelihood, axes };
        Self { race: Race::new(&terrain, owners, starts), terrain, free, summit: None, fresh: None }
    }

    fn key(&self, purpose: Use) -> Key {
        key(self.terrain.likelihood, purpose)
    }

    /// Values that the model takes, which are the given ones if it takes those.
    pub fn some_values(&self) -> Result<Vec<f64>> {
        let (terrain, layout) = (&self.terrain, self.race.climbs[0].place.layout());
        let draws = (0..MOST_DRAWS).map(|k| draw(terrain, layout, self.key(Use::Edges).at(k)));
        let mut all = [terrain.start()].into_iter().chain(draws).map(|it| terrain.values(&it));
        all.find(|values| terrain.likelihood.accepts(values)).ok_or_else(|| self.no_start())
    }

    fn no_start(&self) -> Error {
        let refusal = self.terrain.likelihood.refusal(&self.terrain.values(&self.terrain.start()));
        let cause = refusal.map_or("the data were impossible".into(), |error| error.to_string());
        let remedy = "narrow them to where the model works";
        Error::invalid(
            "the bounds",
            format!("gave no start in {MOST_DRAWS} draws ({cause}); {remedy}"),
        )
    }

    /// Goes on to the end, with the profiles of the parameters at these places.
    pub fn run(&mut self, profiled: &[usize], onlooker: Onlooker) -> Result<()> {
        if !self.race.has_begun() {
            self.tell(Stage::Climbing, onlooker)?;
            self.guess_owners()?;
        }
        loop {
            self.climb(onlooker)?;
            self.tell(Stage::Checking, onlooker)?;
            if self.mend_owners()? {
                continue;
            }
            let Some(higher) = self.examine(profiled, onlooker)? else { return Ok(()) };
            let leader = self.race.best();
            self.race.climbs[leader].leap(higher.position, higher.height);
            self.race.profiles.clear();
            (self.race.restarts, self.summit, self.fresh) = (self.race.restarts + 1, None, None);
        }
    }

    fn tell(&self, stage: Stage, onlooker: Onlooker) -> Result<()> {
        let best = &self.race.climbs[self.race.best()];
        let standing = Standing {
            stage,
            log_likelihood: Some(best.height()).filter(|height| height.is_finite()),
            is_approximate: !best.is_trusted(),
            starts_left: self.race.left(),
        };
        onlooker(standing, &self.race)
    }

    fn climb(&mut self, onlooker: Onlooker) -> Result<()> {
        loop {
            let turn = self.race.next();
            let Some(&first) = turn.first() else { return Ok(()) };
            if self.race.climbs[first].status == Status::Dropped {
                return Err(self.no_start());
            }
            let is_early =
                matches!(self.race.climbs[first].status, Status::Unplaced | Status::OnTwin);
            self.tell(if is_early { Stage::Climbing } else { Stage::Polishing }, onlooker)?;
            let key = self.key(Use::Climbs);
            self.race.advance(&self.terrain, &turn, key)?;
        }
    }

    fn has_given_owners(&self) -> bool {
        self.free.iter().any(|free| free.unit.is_some())
    }

    fn guess_owners(&mut self) -> Result<()> {
        if !self.has_given_owners() {
            let owners =
                owners::probe(&self.terrain, &self.terrain.start(), self.key(Use::Owners))?;
            self.race = Race::new(&self.terrain, owners, self.race.climbs.len());
        }
        Ok(())
    }

    /// Makes all the parameters shared, unless what was guessed of them holds at the top too. It
    /// returns whether it did.
    fn mend_owners(&mut self) -> Result<bool> {
        if self.has_given_owners() || self.race.owners.iter().all(Option::is_none) {
            return Ok(false);
        }
        let top = &self.race.climbs[self.race.best()].place.position;
        let found = owners::probe(&self.terrain, top, self.key(Use::Owners))?;
        if self.race.owners.iter().zip(found).all(|(&old, new)| old.is_none() || old == new) {
            return Ok(false);
        }
        self.race.owners.fill(None);
        for climb in &mut self.race.climbs {
            climb.place =
                Place::new(climb.place.position.clone(), Layout::new(&self.race.owners, 1));
        }
        Ok(true)
    }

    /// Checks the leader's top and traces its profiles, unless that shows a higher point.
    fn examine(&mut self, profiled: &[usize], onlooker: Onlooker) -> Result<Option<Point>> {
        let leader = &self.race.climbs[self.race.best()];
        let mut summit = Summit::of(&self.terrain, leader, self.key(Use::Summit))?;
        let fresh = self.fresh_runs(&summit.place.position, fresh_size(&summit.manner), true)?;
        let height = fresh.replicates.log_mean();
        require(height.is_finite(), "the likelihood at the best point found", "positive", 0)?;

        let noise = if let Manner::Noisy(effort) = &summit.manner { effort.noise() } else { 0.0 };
        let bar = match self.race.restarts < SEARCH.most_restarts {
            true => height + SEARCH.higher_by + SEARCH.noise_sds * noise,
            false => f64::INFINITY,
        };
        let highest = |points: Vec<Point>| {
            points
                .into_iter()
                .filter(|it| it.height > bar)
                .max_by(|a, b| a.height.total_cmp(&b.height))
        };
        let (terrain, key) = (&self.terrain, self.key(Use::Profiles));
        let (verdicts, seen) = Tracer { terrain, summit: &summit, height, key }.check_suspects()?;
        if let Some(higher) = highest(seen) {
            return Ok(Some(higher));
        }
        summit.verdicts = verdicts;
        (self.summit, self.fresh) = (Some(summit.clone()), Some(fresh));

        let tracer = Tracer { terrain, summit: &summit, height, key };
        for &index in profiled {
            let name = &self.free[index].name;
            if self.race.profiles.iter().all(|profile| profile.name != *name) {
                self.tell(Stage::Profiling, onlooker)?;
                let sides = tracer.trace(index)?;
                if let Some(higher) = highest(sides.concat()) {
                    return Ok(Some(higher));
                }
                self.race.profiles.push(tracer.profile(name, &sides));
            }
        }
        Ok(None)
    }

    fn fresh_runs(&self, position: &[f64], size: Size, may_stop: bool) -> Result<Fresh> {
        let (values, replicate) = (self.terrain.values(position), self.key(Use::Fresh).word());
        self.terrain.likelihood.fresh_runs(&values, size, replicate, may_stop)
    }

    /// What it has found, with the profiles of the parameters at these places.
    pub fn result(mut self, profiled: &[usize], is_complete: bool) -> Result<Maximum> {
        let best = &self.race.climbs[self.race.best()];
        let position = &self.summit.as_ref().map_or(&best.place, |summit| &summit.place).position;
        let fresh = self
            .fresh
            .take()
            .map_or_else(|| self.fresh_runs(position, SEARCH.hurried, false), Ok)?;
        let parameter = |(d, estimate): (usize, f64)| {
            let verdict = self.summit.as_ref().map(|summit| summit.verdicts[d]);
            Parameter {
                name: self.free[d].name.clone(),
                estimate,
                standard_error: self
                    .summit
                    .as_ref()
                    .and_then(|it| it.standard_error(&self.terrain, d)),
                bound: if let Some(Verdict::OnBound(bound)) = verdict { Some(bound) } else { None },
                is_flat: verdict == Some(Verdict::Flat),
            }
        };
        let profile = |&index: &usize| {
            self.race.profiles.iter().find(|it| it.name == self.free[index].name).cloned()
        };
        let climbs = self.race.climbs.iter();
        Ok(Maximum {
            log_likelihood: fresh.replicates.log_mean(),
            log_likelihood_standard_error: fresh.standard_error,
            particles: fresh.particles,
            parameters: self
                .terrain
                .values(position)
                .into_iter()
                .enumerate()
                .map(parameter)
                .collect(),
            other_maxima: self.race.other_maxima(),
            profiles: profiled
                .iter()
                .filter(|_| self.summit.is_some())
                .filter_map(profile)
                .collect(),
            climbs: climbs
                .map(|it| Climb { on_twin: it.on_twin.clone(), on_model: it.on_model.clone() })
                .collect(),
            has_converged: self.summit.as_ref().is_some_and(|summit| summit.has_converged),
            is_complete,
        })
    }
}

fn fresh_size(manner: &Manner) -> Size {
    let Manner::Noisy(effort) = manner else { return SEARCH.fresh };
    let [cheap, most] = SEARCH.fresh_work.map(|work| work / effort.particle_work);
    let needed = effort.variance / SEARCH.fresh_variance;
    if cheap > SEARCH.fresh.runs as f64 * needed.max(SEARCH.fresh.particles as f64) {
        return Size { particles: SEARCH.fresh.particles.max(needed as usize), ..SEARCH.fresh };
    }
    let [cheap, most] = [cheap, most].map(|particles| particles / SEARCH.dear_runs as f64);
    Size {
        runs: SEARCH.dear_runs,
        particles: (needed.clamp(cheap, most) as usize).max(SEARCH.hurried.particles),
    }
}
