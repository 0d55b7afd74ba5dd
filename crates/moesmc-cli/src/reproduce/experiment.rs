//! One of the paper's one-step experiments, run through the public library.

use crate::arguments::values::{Example, word};
use moesmc::adapt::{Adaptation, AdaptedProposal, Adjustment, Moved, StepSize, Update};
use moesmc::jobs::JobResult;
use moesmc::{Context, Model, Sample, models};

pub const ANCESTORS: usize = 20_000;
/// The fresh draws behind each figure of the table, and behind each point of a curve.
pub const TABLE_DRAWS: usize = 500_000;
pub const CURVE_DRAWS: usize = 100_000;
/// The paper has no defensive share, so these runs use a token one.
const DEFENSIVE_SHARE: f64 = 0.002;

/// For learned multipliers, in every example. They take `first` draws more: under 20,000 in all.
pub const MULTIPLIER_SIZES: Sizes = Sizes { experts: None, first: 4500, each: 400, iterations: 25 };

/// The sizes of a fit.
#[derive(Clone, Copy)]
pub struct Sizes {
    /// `None` leaves their number to the draws.
    pub experts: Option<usize>,
    pub first: usize,
    pub each: usize,
    pub iterations: usize,
}

impl Sizes {
    pub fn adaptation(self) -> Adaptation {
        let fixed = self
            .experts
            .into_iter()
            .fold(Adaptation::new(), Adaptation::experts)
            .draws(self.first, self.each)
            .iterations(self.iterations)
            .starts(32);
        fixed
            .step_size(StepSize::Decreasing)
            .defensive_share(DEFENSIVE_SHARE)
            .multipliers(Adjustment::None)
    }
}

impl std::fmt::Display for Sizes {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let experts = self
            .experts
            .map_or("experts chosen from the draws".into(), |count| format!("{count} experts"));
        write!(
            f,
            "{experts}, {} draws to start, {} iterations of {}",
            self.first, self.iterations, self.each
        )
    }
}

pub struct Experiment {
    pub example: Example,
    pub model: Box<dyn Model>,
    pub observation: Vec<f64>,
    pub ancestors: Sample,
    pub seed: u64,
    /// For the paper's method, with a ≡ 1.
    pub sizes: Sizes,
    /// Which of `sizes` the paper gives.
    pub from_paper: &'static str,
}

impl Experiment {
    pub fn new(example: Example, seed: u64) -> JobResult<Self> {
        let sizes = |experts, first, each, iterations| Sizes {
            experts: Some(experts),
            first,
            each,
            iterations,
        };
        let (observation, sizes, from_paper) = match example {
            Example::Switching => (vec![1.0, 0.0], sizes(2, 1000, 500, 20), "the iterations"),
            Example::Bessel => (vec![1.0], sizes(8, 1000, 200, 30), "all four"),
            Example::Tobit => (vec![0.0], sizes(4, 2000, 2000, 10), "the iterations"),
        };
        let model = models::build(&word(&example), &[])?;
        // With nothing observed, the first step is an exact sample of the initial law.
        let (origin, unobserved) = (Sample::origin(), vec![f64::NAN; observation.len()]);
        let first = Update::of_model(&origin, &*model, Context::new(0, &[]), &unobserved)?
            .particles(ANCESTORS)
            .seed(seed)
            .propagate(None)?;
        Ok(Self { example, model, observation, ancestors: first.sample, seed, sizes, from_paper })
    }

    fn update(&self) -> JobResult<Update<'_>> {
        Ok(Update::of_model(
            &self.ancestors,
            &*self.model,
            Context::new(1, &[]),
            &self.observation,
        )?)
    }

    /// The fit at the start and after each iteration that `keep` picks, and last the final one.
    pub fn adapt(
        &self,
        settings: &Adaptation,
        keep: impl Fn(usize) -> bool + Sync,
    ) -> JobResult<(Vec<(usize, AdaptedProposal)>, AdaptedProposal)> {
        let mut fits = Vec::new();
        let watch = |iteration, fit: &AdaptedProposal| {
            fits.extend(keep(iteration).then(|| (iteration, fit.clone())))
        };
        let last = self.update()?.seed(self.seed).adapt_watching(settings, watch)?;
        Ok((fits, last))
    }

    /// Fresh draws, from other streams than the fits'.
    pub fn draw(&self, proposal: Option<&AdaptedProposal>, draws: usize) -> JobResult<Moved> {
        Ok(self.update()?.seed(!self.seed).particles(draws).propagate(proposal)?)
    }

    /// The divergence of a fit, for a point of a curve.
    pub fn divergence(&self, proposal: &AdaptedProposal) -> JobResult<f64> {
        Ok((CURVE_DRAWS as f64).ln() - self.draw(Some(proposal), CURVE_DRAWS)?.sample.entropy())
    }

    pub fn likelihood(&self, state: [f64; 2]) -> f64 {
        libm::exp(self.model.log_likelihood(Context::new(1, &[]), &state, &self.observation))
    }
}
