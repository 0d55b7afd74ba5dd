//! The particle filter.

mod choose;
mod chosen;
pub(crate) mod conduct;
pub(crate) mod draw;
pub(crate) mod foresight;
pub(crate) mod genealogy;
pub(crate) mod identity;
pub(crate) mod ledger;
pub(crate) mod plan;
mod room;
pub(crate) mod runs;
pub(crate) mod settings;
pub(crate) mod state;
pub(crate) mod step;
pub(crate) mod surprise;
pub(crate) mod warning;
pub(crate) mod watch;

use crate::adapt::proposal::AdaptedProposal;
use crate::error::{Error, Result};
use crate::interface::model::Model;
use crate::sample::Sample;
use crate::series::Series;
use conduct::Conduct;
use genealogy::{NoEstimate, StandardErrors};
use room::Room;
use settings::{Proposal, Settings};
use state::State;
use step::{Run, Step};

/// An auxiliary particle filter that takes one observation at a time, in constant memory.
///
/// ```
/// use moesmc::{Filter, Series, Settings, models};
///
/// let mut filter = Filter::new(models::build("local-level", &[])?, &Settings::new())?;
/// let run = filter.run(&Series::from(vec![1120.0, 1160.0, 963.0]))?;
/// assert!((run.log_likelihood + 19.483).abs() < 0.05);
/// let level = filter.particles().unwrap().mean()[0];
/// assert!((level - 1069.2).abs() < 5.0);
/// # Ok::<(), moesmc::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Filter<M> {
    pub(crate) model: M,
    pub(crate) state: State,
}

impl<M: Model> Filter<M> {
    /// Checks the settings against the model and the machine's memory, and allocates the particles.
    pub fn new(model: M, settings: &Settings) -> Result<Self> {
        Self::conducted(model, settings, Conduct::ORDINARY)
    }

    pub(crate) fn conducted(model: M, settings: &Settings, conduct: Conduct) -> Result<Self> {
        Ok(Self { state: State::within(Room::new, &model, settings, conduct)?, model })
    }

    /// Takes the next observation, in which NaN marks a missing value.
    ///
    /// A step that fails leaves the filter as it was, so it can be tried again with other data.
    pub fn step(&mut self, observation: &[f64]) -> Result<Step> {
        self.step_with(observation, &[])
    }

    /// [`Filter::step`], with that step's covariates.
    pub fn step_with(&mut self, observation: &[f64], covariates: &[f64]) -> Result<Step> {
        self.state.step(&self.model, observation, covariates)
    }

    /// Steps through a series. An impossible step is an outcome here, and not an error.
    pub fn run(&mut self, series: &Series) -> Result<Run> {
        series.check_single()?;
        let mut steps = Vec::with_capacity(series.len());
        for (observation, covariates) in series.rows() {
            match self.step_with(observation, covariates) {
                Ok(step) => steps.push(step),
                Err(Error::Impossible { step, .. }) => {
                    return Ok(Run {
                        log_likelihood: f64::NEG_INFINITY,
                        impossible_at: Some(step),
                        steps,
                    });
                }
                Err(error) => return Err(error),
            }
        }
        Ok(Run { log_likelihood: self.log_likelihood(), impossible_at: None, steps })
    }

    /// Changes where the particles of later steps are drawn from.
    pub fn set_proposal(&mut self, proposal: Proposal) -> Result<()> {
        proposal.check(&self.model)?;
        self.state.set_proposal(proposal);
        Ok(())
    }

    /// The model.
    pub fn model(&self) -> &M {
        &self.model
    }

    /// The number of steps taken.
    pub fn time(&self) -> usize {
        self.state.time
    }

    /// The log of the unbiased estimate of the likelihood of the observations so far.
    pub fn log_likelihood(&self) -> f64 {
        self.state.log_likelihood
    }

    /// The weighted particles of the last step; `None` before the first.
    pub fn particles(&self) -> Option<&Sample> {
        (self.state.time > 0).then_some(&self.state.current)
    }

    /// The Monte Carlo standard errors of the log-likelihood and of the last step's mean, or why
    /// there are none. It needs [`Settings::standard_errors`], and takes a pass over the particles.
    pub fn standard_errors(&self) -> StandardErrors {
        let reason = match (&self.state.genealogy, self.particles()) {
            (Some(genealogy), Some(sample)) => return genealogy.estimate(&sample.0),
            (Some(_), None) => NoEstimate::Degenerate,
            (None, _) if self.state.sorts() => NoEstimate::Quasi,
            (None, _) if self.state.settings.standard_errors => NoEstimate::NotApplicable,
            (None, _) => NoEstimate::NotRequested,
        };
        StandardErrors { log_likelihood: Err(reason), mean: Err(reason) }
    }

    /// The experts that the last step drew from, if it did. A checkpoint does not keep them.
    pub fn proposal(&self) -> Option<&AdaptedProposal> {
        self.state.last_proposal()
    }

    /// A hash of the particles, their weights and the likelihood, to compare runs by.
    pub fn digest(&self) -> u64 {
        self.state.current.0.digest().floats(&[self.state.log_likelihood]).0
    }
}
