//! What a search has found.

/// The highest likelihood that was found.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Maximum {
    /// From fresh runs at the estimates, and so not flattered by luck.
    pub log_likelihood: f64,
    /// Its Monte Carlo standard error.
    pub log_likelihood_standard_error: Option<f64>,
    /// The particles of each of those runs.
    pub particles: usize,
    /// In the order that they were given.
    pub parameters: Vec<Parameter>,
    /// The log-likelihoods of other places where starts stopped gaining, the highest first. They
    /// are local maxima or plateaus.
    pub other_maxima: Vec<f64>,
    /// In the order that they were asked for.
    pub profiles: Vec<Profile>,
    /// The way up from each start. The first is that from the given values.
    pub climbs: Vec<Climb>,
    /// Whether the last steps had stopped gaining.
    pub has_converged: bool,
    /// False if the search was stopped early. It then holds the best point so far, and may lack
    /// standard errors, bounds, flat directions and profiles.
    pub is_complete: bool,
}

/// One parameter's estimate.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Parameter {
    /// Its name.
    pub name: String,
    /// Its value at the maximum.
    pub estimate: f64,
    /// By the curvature of the log-likelihood. `None` on a bound or in a flat direction, where that
    /// means nothing, and if noise hides it or the search was stopped before it.
    pub standard_error: Option<f64>,
    /// The bound that it is on: one that was given, or the end of what the model accepts.
    pub bound: Option<f64>,
    /// Whether values far from the estimate are about as likely, given suitable values of the
    /// others.
    pub is_flat: bool,
}

/// The highest log-likelihood at each value of one parameter.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Profile {
    /// The parameter's name.
    pub name: String,
    /// Rising values, each with its log-likelihood.
    pub points: Vec<(f64, f64)>,
    /// The ends of the 95% interval, where it is 1.92 below its top. An end is `None` if it does
    /// not fall that far before a bound or the last point.
    pub interval: [Option<f64>; 2],
}

/// The log-likelihood after each step from one start. A start that is hopeless, or bound for a
/// known maximum, is given up early.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Climb {
    /// That of the model's twin, which is an approximation unless the twin is exact.
    pub on_twin: Vec<f64>,
    /// Noisy estimates of the model's own, after those. An exact twin needs none.
    pub on_model: Vec<f64>,
}

/// What a search is beginning to do.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Stage {
    /// Climbing the twin from every start.
    Climbing,
    /// Climbing the model itself.
    Polishing,
    /// Estimating the likelihood afresh, and looking for flat directions.
    Checking,
    /// Tracing one parameter's profile.
    Profiling,
}

/// Where a search stands.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Standing {
    pub stage: Stage,
    /// The best so far, and whether that is only a twin's.
    pub log_likelihood: Option<f64>,
    pub is_approximate: bool,
    pub starts_left: usize,
}
