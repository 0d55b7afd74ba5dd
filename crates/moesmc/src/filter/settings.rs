//! How a filter runs.

use super::plan::Plan;
use crate::adapt::proposal::AdaptedProposal;
use crate::adapt::settings::{Adaptation, Adjustment};
use crate::error::{Error, Result, require};
use crate::interface::model::Model;
use crate::memory::{DOUBLE, INDEX, TABLE_BYTES};
use crate::sample::{DEFAULT_PARTICLES, check_count};
use crate::work::Meter;
use moesmc_engine::cost::WORTH_STORING_MEANS;
use moesmc_engine::resample::Resampling;
use moesmc_engine::{Cloud, Communicator, Key, Purpose, Ranks, Spread};
use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

/// Beyond this dimension, neighbours on a curve are too far apart to repay a sort. Without one, a
/// lattice would tie each particle's noise to its parent's, and do harm.
const MOST_SORTED: usize = moesmc_core::order::MOST_AXES;
/// The particles from which quasi-random draws are expected to pay, for each dimension from 1.
const QUASI_PAYS_FROM: [usize; 5] = [2048, 4096, 8192, 8192, 65_536];
/// Stretching points into the tails makes their weights uneven. Only many points in few dimensions
/// are so even as to repay that.
const STRETCHED_FROM: usize = 2048;
const MOST_STRETCHED: usize = 2;
/// In a plane, more experts than this follow a curve, and their weights are too rough for it.
const MOST_STRETCHED_EXPERTS: usize = 5;

/// Where a filter draws its particles from. A step without an observation always uses the
/// transition, which is then the optimal kernel.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub enum Proposal {
    /// Experts at the steps where adapting repays its cost, and the transition at the others.
    #[default]
    Auto,
    /// Experts at every step whose fit succeeds.
    Experts,
    /// The model's transition.
    Bootstrap,
    /// The model's own [`Guide`](crate::Guide), [`Multipliers`](crate::Multipliers), or both.
    Own,
    /// A proposal that was fitted earlier, unchanged. It serves the first step if it has no
    /// regressors, and the later steps otherwise.
    Fixed(Box<AdaptedProposal>),
    /// Those of a [`Plan`], which also serves steps without an observation. The rows that it leaves
    /// open are as with `Auto`.
    Planned(Plan),
}

/// Settings of a [`Filter`](crate::Filter). They are checked when the filter is made.
///
/// ```
/// use moesmc::{Proposal, Settings};
///
/// let settings = Settings::new().particles(1_000_000).seed(7).proposal(Proposal::Bootstrap);
/// # let _ = settings;
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Settings {
    pub(crate) particles: usize,
    pub(crate) seed: u64,
    pub(crate) replicate: u64,
    pub(crate) part: usize,
    pub(crate) proposal: Proposal,
    pub(crate) adaptation: Adaptation,
    pub(crate) adapt_at: Option<BTreeSet<usize>>,
    pub(crate) resampling: Resampling,
    pub(crate) resample_below: Option<f64>,
    pub(crate) standard_errors: bool,
    pub(crate) quasi: bool,
    pub(crate) stop: Option<Arc<AtomicBool>>,
    pub(crate) meter: Option<Arc<Meter>>,
    pub(crate) ranks: Ranks,
}

impl Default for Settings {
    fn default() -> Self {
        Self::new()
    }
}

impl Settings {
    /// 10,000 particles, seed 0, the automatic proposal and systematic resampling.
    pub fn new() -> Self {
        Self {
            particles: DEFAULT_PARTICLES,
            seed: 0,
            replicate: 0,
            part: 0,
            proposal: Proposal::Auto,
            adaptation: Adaptation::new(),
            adapt_at: None,
            resampling: Resampling::default(),
            resample_below: None,
            standard_errors: false,
            quasi: false,
            stop: None,
            meter: None,
            ranks: Ranks::default(),
        }
    }

    /// The number of particles N, from 1 to 2·10⁹.
    pub fn particles(self, particles: usize) -> Self {
        Self { particles, ..self }
    }

    /// The seed.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// Which of the seed's independent runs this is, 0 by default.
    pub fn replicate(self, replicate: u64) -> Self {
        Self { replicate, ..self }
    }

    /// Which series of a [panel](crate::Series::panel) this is, 0 by default. Each has its own
    /// random numbers.
    pub fn part(self, part: usize) -> Self {
        Self { part, ..self }
    }

    /// Where particles are drawn from.
    pub fn proposal(self, proposal: Proposal) -> Self {
        Self { proposal, ..self }
    }

    /// How experts are fitted.
    pub fn adaptation(self, adaptation: Adaptation) -> Self {
        Self { adaptation, ..self }
    }

    /// Adapts at these time steps only, and uses the transition at the others.
    pub fn adapt_at(self, steps: impl IntoIterator<Item = usize>) -> Self {
        Self { adapt_at: Some(steps.into_iter().collect()), ..self }
    }

    /// The resampling scheme.
    pub fn resampling(self, resampling: Resampling) -> Self {
        Self { resampling, ..self }
    }

    /// Resamples when the ESS of the weights, times any multipliers, is below `fraction` · N:
    /// never at 0, and always at 1.
    ///
    /// The default is 0.5 at a bootstrap step, and 0.95 at a step that draws from experts, beside
    /// which resampling is cheap. At a row of a [`Plan`] it is 0.8.
    pub fn resample_below(self, fraction: f64) -> Self {
        Self { resample_below: Some(fraction), ..self }
    }

    /// Tracks the particles' genealogy for
    /// [`Filter::standard_errors`](crate::Filter::standard_errors). It costs 4 bytes a particle
    /// and a little time, and changes no result.
    pub fn standard_errors(self, on: bool) -> Self {
        Self { standard_errors: on, ..self }
    }

    /// Draws from quasi-random points, and keeps the particles sorted by state. The likelihood
    /// stays unbiased, and in a few dimensions its error falls much faster than 1/√N.
    ///
    /// It takes 8 more bytes a particle. It picks its ancestors systematically at every step, so it
    /// takes no other [resampling](Self::resampling) or [threshold](Self::resample_below). Standard
    /// errors then come from [`Replicates`](crate::Replicates) alone. Above 8 dimensions, where it
    /// gains nothing, the draws stay random.
    pub fn quasi(self, on: bool) -> Self {
        Self { quasi: on, ..self }
    }

    /// Whether [quasi-random draws](Self::quasi) go with these settings, and can be expected to
    /// repay their time on `model`. That takes few dimensions, many particles, and any plan to
    /// cover most rows.
    pub fn suits_quasi(&self, model: &dyn Model) -> bool {
        let least = model.dim().checked_sub(1).and_then(|index| QUASI_PAYS_FROM.get(index));
        let is_smooth = match &self.proposal {
            Proposal::Planned(plan) => plan.covers_most_rows(),
            _ => true,
        };
        least.is_some_and(|&least| self.particles >= least)
            && is_smooth
            && self.obstacle_to_quasi().is_none()
    }

    /// Stops before the next step once `flag` is set, as a signal handler or another thread may.
    ///
    /// A filter's step then fails with [`Error::Stopped`]. [`Replicates`](crate::Replicates) and a
    /// [fit](crate::fit::Fit) return what they have finished, or that error if they had not begun.
    pub fn stop_when(self, flag: Arc<AtomicBool>) -> Self {
        Self { stop: Some(flag), ..self }
    }

    /// Adds to a `meter` the counted work of whatever this process does with these settings.
    #[doc(hidden)]
    pub fn metered(self, meter: Arc<Meter>) -> Self {
        Self { meter: Some(meter), ..self }
    }

    pub(crate) fn count_work(&self, work: f64) {
        self.meter.iter().for_each(|meter| meter.add(work));
    }

    /// Whether particles of dimension `dim` are quasi-random, and so sorted after each step.
    pub(crate) fn sorts(&self, dim: usize) -> bool {
        self.quasi && dim <= MOST_SORTED
    }

    /// How to spread the particles of a step that sorts them, given the dimensions of its
    /// `ancestors` and its `noise`, and its `experts`.
    pub(crate) fn spread(&self, ancestors: usize, noise: usize, experts: usize) -> Spread {
        match ancestors {
            _ if self.particles < STRETCHED_FROM || ancestors.max(noise) > MOST_STRETCHED => {
                Spread::Even
            }
            1 => Spread::StretchedLine,
            _ if experts > MOST_STRETCHED_EXPERTS => Spread::Even,
            _ => Spread::Stretched,
        }
    }

    /// What keeps quasi-random draws out, if anything does.
    fn obstacle_to_quasi(&self) -> Option<&'static str> {
        if self.resampling != Resampling::Systematic {
            Some("need systematic resampling; drop the other scheme")
        } else if self.resample_below.is_some_and(|fraction| fraction < 1.0) {
            Some("resample at every step; drop the resampling threshold")
        } else {
            matches!(self.proposal, Proposal::Own)
                .then_some("cannot steer a model's own proposal; choose another")
        }
    }

    /// Shares the job with the other [ranks](crate::ranks) of `communicator`. It changes no result.
    pub fn ranks(self, communicator: Arc<dyn Communicator>) -> Self {
        Self { ranks: Ranks::new(communicator), ..self }
    }

    /// The same, for a run that this rank makes by itself.
    pub(crate) fn alone(&self) -> Self {
        Self { ranks: Ranks::default(), ..self.clone() }
    }

    /// The same, for work that every rank makes alike. None may stop before the others.
    pub(crate) fn on_each_rank(&self) -> Self {
        Self { stop: self.stop.clone().filter(|_| !self.ranks.are_many()), ..self.alone() }
    }

    /// The root of the run's streams.
    pub(crate) fn key(&self) -> Key {
        let root = Key::new(self.seed, self.replicate);
        // No step has this number, so the path meets none of the first series'.
        if self.part == 0 { root } else { root.at(usize::MAX).to(Purpose::Panel).at(self.part) }
    }

    /// The same, following `plan` if there is one.
    pub(crate) fn following(self, plan: Option<Plan>) -> Self {
        plan.into_iter().map(Proposal::Planned).fold(self, Self::proposal)
    }

    /// The plan's proposal for a row, if there is one.
    pub(crate) fn planned(&self, time: usize) -> Option<&AdaptedProposal> {
        match &self.proposal {
            Proposal::Planned(plan) => plan.row(self.part, time),
            _ => None,
        }
    }

    /// Whether any rank has been asked to stop.
    pub(crate) fn is_stopped(&self) -> bool {
        self.ranks.any("stopping", self.is_stopped_here())
    }

    pub(crate) fn is_stopped_here(&self) -> bool {
        self.stop.as_ref().is_some_and(|flag| flag.load(Ordering::Relaxed))
    }

    /// Fails if there are ranks, and one has been asked to stop. Their own runs do not look.
    pub(crate) fn check_ranks_go_on(&self) -> Result<()> {
        if self.ranks.are_many() && self.is_stopped() {
            Err(Error::Stopped { step: 0 })
        } else {
            Ok(())
        }
    }

    pub(crate) fn check(&self, model: &dyn Model) -> Result<()> {
        check_count("the number of particles", self.particles)?;
        if let Some(fraction) = self.resample_below {
            require(
                (0.0..=1.0).contains(&fraction),
                "the resampling threshold",
                "from 0 to 1",
                fraction,
            )?;
        }
        if let Some(obstacle) = self.obstacle_to_quasi().filter(|_| self.quasi) {
            return Err(Error::invalid("quasi-random draws", obstacle));
        }
        self.adaptation.check()?;
        if self.adaptation.multipliers == Adjustment::Own && model.multipliers().is_none() {
            return Err(Error::NO_MULTIPLIERS);
        }
        self.proposal.check(model)
    }

    /// The peak bytes of a filter's particles on this rank.
    pub(crate) fn bytes(&self, model: &dyn Model) -> f64 {
        let state = DOUBLE * model.dim() as f64;
        // The last particles and the next, each with a log-weight.
        let mut each = 2.0 * (state + DOUBLE) + TABLE_BYTES;
        if !matches!(self.proposal, Proposal::Bootstrap) {
            // Sub-steps can make any model dear.
            let stores_means =
                model.cost() >= WORTH_STORING_MEANS || model.describe().timing().is_some();
            each += DOUBLE + if stores_means { state } else { 0.0 };
        }
        if self.resampling == Resampling::Residual || self.standard_errors {
            each += INDEX;
        }
        if self.sorts(model.dim()) {
            each += 2.0 * INDEX;
        }
        Cloud::share_of(self.particles, &self.ranks).len().next_multiple_of(moesmc_core::BLOCK)
            as f64
            * each
    }
}

impl Proposal {
    pub(crate) fn check(&self, model: &dyn Model) -> Result<()> {
        let dense = || if model.density().is_some() { Ok(()) } else { Err(Error::NO_DENSITY) };
        match self {
            Proposal::Auto | Proposal::Experts | Proposal::Bootstrap => Ok(()),
            Proposal::Own if model.guide().is_none() => {
                let missing = Error::Unsupported {
                    job: "its own proposal",
                    ability: "a guide or multipliers",
                };
                model.multipliers().map(|_| ()).ok_or(missing)
            }
            Proposal::Own => dense(),
            Proposal::Planned(plan) => plan.check(model),
            Proposal::Fixed(proposal) => {
                let regressors = if proposal.mixture.regressors() == 0 { 0 } else { model.dim() };
                proposal.check_shape(
                    regressors,
                    model.dim(),
                    regressors > 0 && model.transition_mean().is_some(),
                )?;
                if proposal.adapts_noise() { Ok(()) } else { dense() }
            }
        }
    }
}
