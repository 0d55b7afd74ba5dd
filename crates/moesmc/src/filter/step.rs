//! What a step reports.

/// The diagnostics of one step. Its estimates are in
/// [`Filter::particles`](crate::Filter::particles), and [`Step::warnings`] says when to doubt them.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Step {
    /// The time step, from 0.
    pub time: usize,
    /// The log of the estimate of p(y_k | y₀ … y_{k−1}); 0 for a missing observation.
    pub log_likelihood_increment: f64,
    /// The effective sample size of the new weights. A [`Plan`](crate::Plan) makes those uneven on
    /// purpose, and it is then that of the ancestors, given the later observations too.
    pub ess: f64,
    /// The same, over N.
    pub relative_ess: f64,
    /// The Shannon entropy of the new weights, ln N at best.
    pub entropy: f64,
    /// Their coefficient of variation.
    pub coefficient_of_variation: f64,
    /// Whether the ancestors were resampled first.
    pub resampled: bool,
    /// Where the particles were drawn from, and why.
    pub choice: Choice,
    /// The number of experts that they were drawn from, or 0.
    pub experts: usize,
    /// Whether learned multipliers were in use.
    pub learned_multipliers: bool,
    /// The draws spent on choosing and fitting the proposal.
    pub adaptation_draws: usize,
    /// The number of EM iterations.
    pub iterations: usize,
    /// The effective number of ancestors under the multipliers, or N without any. A good proposal
    /// can leave even weights on the offspring of a few.
    pub ancestor_ess: f64,
    pub(crate) doubts: Doubts,
}

/// What a step's warnings rest on, beside its public figures.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Doubts {
    /// Whether some state rests on a few lineages, and which if that is likely to do harm.
    pub has_few_lineages: bool,
    pub lost_state: Option<usize>,
    /// The length of the run of surprising rows that it is part of, if there is one.
    pub surprising_rows: Option<usize>,
    /// That of a milder run, and whether it was very unlikely by itself. Neither is warned of.
    pub suspect_rows: Option<usize>,
    pub is_startling: bool,
    /// Whether the particles of a random model have long been all on one path.
    pub has_stayed_alike: bool,
    pub has_become_noisy: bool,
    /// Whether its adapted draws took the model where it fails, and were made again.
    pub has_strayed: bool,
}

/// Where a step's particles came from. Unless it says otherwise, that is the model's transition.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Choice {
    /// A mixture of experts.
    Experts,
    /// The model's own proposal or multipliers.
    Own,
    /// The transition, because the settings ask for it at this step.
    Bootstrap,
    /// The transition, because the observation is missing.
    Unobserved,
    /// The transition, because a fixed proposal for the state needs a density that it lacks.
    NoDensity,
    /// The transition, because adapting would not repay its cost.
    NotWorthAdapting,
    /// The transition, because the fitted proposal did no better on fresh draws.
    FitNoBetter,
    /// The transition, because no proposal could be fitted.
    FitFailed,
    /// The transition, because it draws nothing that can be adapted.
    NoNoise,
    /// The experts of a [`Plan`](crate::Plan).
    Planned,
}

impl Choice {
    /// A stable name in lower case, such as `not-worth-adapting`.
    pub fn name(self) -> &'static str {
        match self {
            Choice::Experts => "experts",
            Choice::Own => "own",
            Choice::Bootstrap => "bootstrap",
            Choice::Unobserved => "unobserved",
            Choice::NoDensity => "no-density",
            Choice::NotWorthAdapting => "not-worth-adapting",
            Choice::FitNoBetter => "fit-no-better",
            Choice::FitFailed => "fit-failed",
            Choice::NoNoise => "no-noise",
            Choice::Planned => "planned",
        }
    }
}

/// The outcome of [`Filter::run`](crate::Filter::run).
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Run {
    /// The log of the unbiased estimate of the likelihood of all that the filter has seen; −∞ if
    /// a step was impossible.
    pub log_likelihood: f64,
    /// The step at which every particle was impossible, and at which the run stopped.
    pub impossible_at: Option<usize>,
    /// The steps that succeeded.
    pub steps: Vec<Step>,
}
