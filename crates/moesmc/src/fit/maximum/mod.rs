//! The maximum likelihood.

mod climb;
mod curvature;
mod edges;
mod errors;
pub(crate) mod free;
mod heights;
mod ladder;
mod layout;
mod on_model;
mod on_twin;
pub(crate) mod outcome;
mod owners;
mod profile;
mod race;
mod saved;
mod scores;
mod search;
mod slopes;
mod space;
mod step;
mod summit;
mod survey;
mod terrain;
mod wander;

use crate::checkpoint::saver::Saver;
use crate::error::{Error, Result, require};
use crate::filter::settings::Settings;
use crate::identity::Identity;
use crate::interface::model::Model;
use crate::likelihood::particles::{ByLane, Particles};
use crate::likelihood::rowwise::Rowwise;
use crate::ranks::{check_alike, together};
use crate::series::Series;
use free::Free;
use layout::Layout;
use moesmc_core::hash::Hash;
use outcome::{Maximum, Stage, Standing};
use race::Race;
use search::Search;
use std::collections::HashSet;
use std::path::{Path, PathBuf};
use std::time::Duration;

const MOST_STARTS: usize = 1024;
/// The most parameters that one series may depend on. A Hessian's twins grow as their square.
const MOST_FREE: usize = 200;

/// Settings of a search for the maximum likelihood. There is nothing to tune.
///
/// ```
/// use moesmc::fit::{Free, Maximise};
/// use moesmc::{Series, models};
///
/// let series = Series::from(vec![1120.0, 1160.0, 963.0, 1210.0, 1160.0, 1160.0, 813.0, 1230.0]);
/// let free = [Free::new("obs_var", 100.0).within(0.0, f64::INFINITY)];
/// let build = |values: &[f64]| models::build("local-level", &[("obs_var", values[0])]);
/// let maximum = Maximise::new().run(build, &free, &series)?;
/// assert!((18_000.0..25_000.0).contains(&maximum.parameters[0].estimate));
/// # Ok::<(), moesmc::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Maximise {
    pub(crate) starts: usize,
    particles: Option<usize>,
    profiled: Vec<String>,
    filter: Settings,
    checkpoint: Option<(PathBuf, Duration)>,
    resume: Option<PathBuf>,
}

impl Default for Maximise {
    fn default() -> Self {
        Self::new()
    }
}

impl Maximise {
    /// Six starts, with N chosen automatically.
    pub fn new() -> Self {
        let (profiled, filter) = (Vec::new(), Settings::new());
        Self { starts: 6, particles: None, profiled, filter, checkpoint: None, resume: None }
    }

    /// The number of starts.
    pub fn starts(self, starts: usize) -> Self {
        Self { starts, ..self }
    }

    /// Fixes N.
    pub fn particles(self, particles: usize) -> Self {
        Self { particles: Some(particles), ..self }
    }

    /// Also traces the profile likelihood of this parameter.
    pub fn profile(mut self, name: impl Into<String>) -> Self {
        self.profiled.push(name.into());
        self
    }

    /// The filter's settings, as for a [fit](super::Fit::filter). If they
    /// [stop](Settings::stop_when) the search, it returns the best point so far.
    pub fn filter(self, filter: Settings) -> Self {
        Self { filter, ..self }
    }

    /// Saves the search to `path` this often, when it is stopped, and at its end.
    pub fn checkpoint(self, path: impl Into<PathBuf>, every: Duration) -> Self {
        Self { checkpoint: Some((path.into(), every)), ..self }
    }

    /// Goes on from a checkpoint, to the result of an unbroken search. All but the profiles must be
    /// as they were.
    pub fn resume(self, path: impl Into<PathBuf>) -> Self {
        Self { resume: Some(path.into()), ..self }
    }

    /// Searches. `build` makes the model from values in the order of `free`, and may refuse some.
    pub fn run<M: Model>(
        &self,
        build: impl Fn(&[f64]) -> Result<M> + Sync,
        free: &[Free],
        series: &Series,
    ) -> Result<Maximum> {
        self.run_watching(build, free, series, |_| ())
    }

    /// [`Maximise::run`], telling `watch` of each stage.
    pub fn run_watching<M: Model>(
        &self,
        build: impl Fn(&[f64]) -> Result<M> + Sync,
        free: &[Free],
        series: &Series,
        mut watch: impl FnMut(Stage),
    ) -> Result<Maximum> {
        let mut last = None;
        self.run_following((build, None), free, series, &mut |Standing { stage, .. }| {
            if last.replace(stage) != Some(stage) {
                watch(stage);
            }
        })
    }

    /// [`Maximise::run`], telling `follow` of each step.
    pub(crate) fn run_following<M: Model>(
        &self,
        (build, by_lane): (impl Fn(&[f64]) -> Result<M> + Sync, Option<ByLane>),
        free: &[Free],
        series: &Series,
        follow: &mut dyn FnMut(Standing),
    ) -> Result<Maximum> {
        let profiled = self.check(free, series.part_count())?;
        let mut likelihood = Particles::new(&build, series, &self.filter, self.particles);
        likelihood.by_lane = by_lane;
        self.search(&likelihood, free, &profiled, follow)
    }

    /// Returns the places of the profiled parameters.
    fn check(&self, free: &[Free], series: usize) -> Result<Vec<usize>> {
        let Self { starts, particles, .. } = *self;
        require(
            (1..=MOST_STARTS).contains(&starts),
            "the number of starts",
            "from 1 to 1024",
            starts,
        )?;
        require(particles != Some(0), "the number of particles", "at least 1", 0)?;
        let owners: Vec<Option<usize>> = free.iter().map(|free| free.unit).collect();
        let count = Layout::new(&owners, series).colours();
        require(
            (1..=MOST_FREE).contains(&count),
            "the number of free parameters",
            "from 1 to 200, where one that each unit of a panel has for itself counts once",
            count,
        )?;
        let mut names = HashSet::new();
        for Free { name, start, bounds: [low, high], .. } in free {
            require(start.is_finite(), &format!("the start of {name}"), "finite", start)?;
            require(
                low < high,
                &format!("the bounds of {name}"),
                "in rising order",
                format!("{low} and {high}"),
            )?;
            if !names.insert(name) {
                return Err(Error::invalid(name, "is freed twice; free it once"));
            }
        }
        let place = |name: &String| {
            let found = free.iter().position(|free| free.name == *name);
            found.ok_or_else(|| {
                Error::invalid(name, "is not free, so it has no profile; free it too")
            })
        };
        self.profiled.iter().map(place).collect()
    }

    /// What the search depends on, but for the model and the data.
    fn own_identity(&self, free: &[Free]) -> Identity {
        let add = |hash: Hash, Free { name, start, bounds: [low, high], .. }: &Free| {
            let numbers = [start, low, high].map(|number| number.to_bits());
            numbers.into_iter().fold(hash.word(crc32fast::hash(name.as_bytes()).into()), Hash::word)
        };
        let hash = free.iter().fold(Hash::default(), add).0;
        vec![
            (
                "list of free parameters, with starts and bounds",
                format!("{}, {hash:016x}", free.len()),
            ),
            ("number of starts", self.starts.to_string()),
            ("number of particles", self.particles.map_or("auto".into(), |it| it.to_string())),
        ]
    }

    fn search(
        &self,
        likelihood: &dyn Rowwise,
        free: &[Free],
        profiled: &[usize],
        follow: &mut dyn FnMut(Standing),
    ) -> Result<Maximum> {
        let (mut search, ranks) = (Search::new(likelihood, free, self.starts), likelihood.ranks());
        let of_model = search.some_values().and_then(|values| likelihood.identity(&values));
        let identity = [self.own_identity(free), together(ranks, of_model)?].concat();
        check_alike(ranks, || Ok(identity.clone()))?;
        if let Some(path) = &self.resume {
            let resumed = search.race.resumed(path, identity.clone(), likelihood.lengths().len());
            search.race = together(ranks, resumed)?;
        }
        let save = |race: &Race, path: &Path| race.save(path, identity.clone());
        let mut saver = Saver::begin(self.checkpoint.as_ref(), ranks, |it| save(&search.race, it))?;
        let outcome = search.run(profiled, &mut |standing, race| {
            follow(standing);
            saver.save_if_due(|path| save(race, path))
        });
        saver.finish(|path| save(&search.race, path))?;
        match outcome {
            Ok(()) => search.result(profiled, true),
            Err(Error::Stopped { .. }) => search.result(profiled, false),
            Err(error) => Err(error),
        }
    }
}
