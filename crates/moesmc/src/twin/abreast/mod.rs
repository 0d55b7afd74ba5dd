//! The twins of many sets of parameters at once, and a small run on each one's plan.
//!
//! A fit needs a plan for every point that it tries. A small model's plan is nearly all overhead,
//! which sets that go *abreast* share: each number here is a vector with a lane for each set. In
//! return this twin is plainer than that of one [series](super::series). It has no residuals and no
//! defence, so it suits continuous states under observations that are near to Gaussian.

mod filter;
mod fleet;
mod pack;
mod probe;
mod run;
mod steer;

pub(crate) use fleet::Models;
pub(crate) use pack::SETS;

use super::scales::Scale;
use super::sets::Likeness;
use crate::memory::DOUBLE;
use crate::series::Series;
use crate::work::Work;
use fleet::Fleet;
use moesmc_core::Rng;
use moesmc_engine::Key;
use pack::Pack;
use run::Swarm;
use steer::{Steering, steer};

/// With more particles a run has little overhead to share.
pub(crate) const MOST_PARTICLES: usize = 128;
/// The most memory for the plans of one series.
const MOST_BYTES: f64 = 3e8;

/// The sets' models on one series.
pub(crate) struct Abreast<'a>(Fleet<'a>);

/// What is wanted of the sets' runs.
pub(crate) struct Runs<'a> {
    pub particles: usize,
    /// The streams of each of the first sets.
    pub keys: &'a [Key],
    /// For each of those, if paths are wanted, the uniform number that picks its own.
    pub picks: &'a [f64],
}

/// What one set's run gave.
pub(crate) struct Outcome {
    pub log_likelihood: f64,
    /// Whether the model gave NaN for some particle.
    pub has_failed: bool,
    /// Its states, row after row, if those were wanted.
    pub path: Vec<f64>,
    pub work: Work,
}

/// Whether twins of this `likeness` can go abreast through the `series`.
pub(crate) fn suits(likeness: &Likeness, series: &Series) -> bool {
    /// A row holds about so many matrices of states by states, and other numbers.
    const SQUARES: usize = 5;
    const OTHERS: usize = 20;
    (0..series.part_count()).all(|part| {
        likeness.scales(part).is_some_and(|scales| {
            let each = SETS * (SQUARES * scales.kinds.len().pow(2) + OTHERS);
            !scales.has_coins
                && !scales.kinds.contains(&Scale::Label)
                && !scales.whole.contains(&true)
                && DOUBLE * ((series.rows_of(part).len() * each) as f64) < MOST_BYTES
        })
    })
}

impl<'a> Abreast<'a> {
    /// On series number `part`. `None` unless the `likeness` and the models allow it. The `key`
    /// serves any draws that no script reaches.
    pub fn new(
        models: &Models<'a>,
        (series, part): (&'a Series, usize),
        likeness: &'a Likeness,
        key: Key,
    ) -> Option<Self> {
        Fleet::new(models, (series, part), likeness.scales(part)?, key.stream()).map(Self)
    }

    /// The counted work so far, for each set.
    pub fn work(&self) -> f64 {
        self.0.work
    }

    /// For each row, each twin's log-likelihood given the earlier rows. It is NaN for a set whose
    /// model fails where its twin goes.
    pub fn increments(&mut self) -> Vec<[f64; SETS]> {
        let mut increments = Vec::with_capacity(self.0.rows());
        filter::filter(&mut self.0, |_, log_mass| increments.push(log_mass.0));
        increments
    }

    /// The plans, and 0 for each set that has one.
    fn plan(&mut self) -> (Vec<Steering>, Pack) {
        let (fleet, mut rows, mut health) = (&mut self.0, Vec::new(), Pack::ZERO);
        filter::filter(fleet, |row, log_mass| {
            rows.push(row);
            health = health + log_mass * 0.0;
        });
        let plan = steer(fleet, &rows);
        let health = plan.iter().fold(health, |health, row| health + row.health());
        (plan, health)
    }

    /// A run for each set. There is none for a set without a plan, which no random number decides.
    pub fn run(&mut self, runs: &Runs) -> Vec<Option<Outcome>> {
        let (plan, health) = self.plan();
        let learning = self.work();
        let rngs: Vec<Rng> = runs.keys.iter().map(|key| key.stream()).collect();
        let mut swarm = Swarm::new(runs.particles, rngs, !runs.picks.is_empty());
        plan.iter().enumerate().for_each(|(time, row)| swarm.advance(&mut self.0, time, row));
        let logs = swarm.log_likelihoods();
        let outcome = |set: usize| {
            let pick = runs.picks.get(set).filter(|_| logs.0[set].is_finite());
            (health.0[set] == 0.0).then(|| Outcome {
                log_likelihood: logs.0[set],
                has_failed: swarm.failures.0[set] > 0.0,
                path: pick.map_or(Vec::new(), |&uniform| swarm.path(set, uniform)),
                work: Work { particles: self.work() - learning, learning },
            })
        };
        (0..runs.keys.len()).map(outcome).collect()
    }
}
