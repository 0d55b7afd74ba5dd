//! The timed cases. They use the public library alone, as `filter` does.

use moesmc::adapt::{Adaptation, AdaptedProposal, Adjustment, Update};
use moesmc::{Context, Filter, Model, Proposal, Result, Settings};

/// The observations that a filter cycles through: the paper's 1.0, give or take.
const OBSERVATIONS: [f64; 4] = [1.0, 1.1, 0.9, 1.0];

/// One kind of work on N particles.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Case {
    /// A bootstrap step that resamples, with its moments and ESS.
    Bootstrap,
    /// The same through a fitted mixture of gated Gaussian experts.
    Propagate,
    /// One EM iteration of that mixture on N draws, with its M-step.
    EmIteration,
}

/// Does the work once more. Asked to, it also returns a hash of the result so far.
pub type Work<'a> = &'a mut dyn FnMut(bool) -> Result<u64>;

impl Case {
    /// Every case.
    pub const ALL: [Case; 3] = [Case::Bootstrap, Case::Propagate, Case::EmIteration];

    /// Its name in results.
    pub fn name(self) -> &'static str {
        match self {
            Case::Bootstrap => "bootstrap",
            Case::Propagate => "propagate",
            Case::EmIteration => "em_iteration",
        }
    }

    /// Sets the case up, does it once to touch its memory, and lends it to `time`.
    pub fn with<T>(
        self,
        model: &dyn Model,
        particles: usize,
        experts: usize,
        time: impl FnOnce(Work) -> Result<T>,
    ) -> Result<T> {
        let width = model.describe().observation_names().len();
        let settings =
            Settings::new().particles(particles).proposal(Proposal::Bootstrap).resample_below(1.0);
        let (mut filter, y) = (Filter::new(model, &settings)?, vec![OBSERVATIONS[0]; width]);
        filter.step(&y)?;
        let mut proposal =
            if self == Case::Bootstrap { None } else { Some(fit(model, experts, &y)?) };
        if let (Case::EmIteration, Some(proposal), Some(ancestors)) =
            (self, &mut proposal, filter.particles())
        {
            let mut update = Update::of_model(ancestors, model, Context::new(1, &[]), &y)?;
            let (once, start) =
                (Adaptation::new().iterations(1).draws(1, particles), proposal.clone());
            let mut iterate = |hashed: bool| {
                *proposal = update.refine(&start, &once)?;
                Ok(if hashed { digest(proposal) } else { 0 })
            };
            return iterate(false).and_then(|_| time(&mut iterate));
        }
        filter.set_proposal(
            proposal.map_or(Proposal::Bootstrap, |proposal| Proposal::Fixed(Box::new(proposal))),
        )?;
        let mut step = |hashed: bool| {
            filter.step(&vec![OBSERVATIONS[filter.time() % OBSERVATIONS.len()]; width])?;
            Ok(if hashed { filter.digest() } else { 0 })
        };
        step(false).and_then(|_| time(&mut step))
    }
}

/// A mixture for the second step, fitted the same way whatever the case's N.
fn fit(model: &dyn Model, experts: usize, y: &[f64]) -> Result<AdaptedProposal> {
    let mut filter = Filter::new(model, &Settings::new().particles(20_000))?;
    filter.step(y)?;
    let ancestors = filter
        .particles()
        .ok_or_else(|| moesmc::Error::invalid("the filter", "has no particles"))?;
    let settings = Adaptation::new()
        .experts(experts)
        .starts(1)
        .multipliers(Adjustment::None)
        .defensive_share(0.02);
    Update::of_model(ancestors, model, Context::new(1, &[]), y)?.adapt(&settings)
}

/// FNV-1a over the bits of every parameter.
fn digest(proposal: &AdaptedProposal) -> u64 {
    let add = |hash: u64, value: &f64| (hash ^ value.to_bits()).wrapping_mul(0x0100_0000_01b3);
    proposal.experts().iter().fold(0xcbf2_9ce4_8422_2325, |hash, expert| {
        let values = expert.intercept.iter().chain(&expert.slopes).chain(&expert.covariance);
        values.chain(&expert.gate_slopes).chain([&expert.gate_intercept]).fold(hash, add)
    })
}
