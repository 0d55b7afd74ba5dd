//! Whether adapting at a step repays its cost, from counts alone.
//!
//! The aim is the least product of the log-likelihood's variance and the run's time. Both are
//! sums over steps, so no step can be judged alone: where every step is hard, adapting at one
//! gains nothing and adapting at all gains much. So the ledger keeps the recent sums that each of
//! a few policies would have had, as a forecast, and adds them to what the run has spent. It
//! follows the policy with the least product, and so does not throw away accuracy that it has paid
//! for.

/// Policy k adapts when the bootstrap weights' relative variance χ² is above entry k.
const THRESHOLDS: [f64; POLICIES] =
    [0.15, 0.3, 0.6, 1.2, 2.5, 5.0, 10.0, 30.0, 100.0, 1000.0, f64::INFINITY];
const POLICIES: usize = 11;
/// The weight that a step keeps at the next, in the forecast and in what has been spent.
const MEMORY: f64 = 0.95;
const LONG_MEMORY: f64 = 0.99;
/// The variance that a step passes on through its particles whatever their proposal, as a χ², when
/// observations say little. Sharp ones pin the state down, and it falls as 1/(1 + χ²).
const INHERITED: f64 = 0.8;
/// The χ² expected of an adapted step before one has been seen.
const HOPED: f64 = 0.15;
/// Adapting is taken to cost this much more than forecast, since a wrong start is dear.
const DOUBT: f64 = 1.3;
/// The least that a fit costs, in draws from the prior.
const LEAST_FIT: f64 = 60_000.0;
/// The first guess at a step through experts: this many bootstrap steps, and this much work for
/// each particle whatever the model.
const GUESSED_STEPS: f64 = 1.5;
const GUESSED_WORK: f64 = 2.0;
/// The χ² that stands for a probe with no weight left.
const MOST_VARIANCE: f64 = 1e9;
/// With only a few particles left, the error grows much faster than χ²/N. So a step always adapts
/// when χ² is above this share of N, and above this value.
const DESPERATE_SHARE: f64 = 0.25;
const DESPERATE_VARIANCE: f64 = 50.0;
/// How far one adapted step moves the running means of χ² and of the cost.
const VARIANCE_STEP: f64 = 0.15;
const COST_STEP: f64 = 0.3;
/// A step's χ² counts for at most this many times its running mean, so that one heavy particle
/// does not turn adaptation off.
const MOST_SURPRISE: f64 = 4.0;

/// Recent variances and costs, the latter in bootstrap steps.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Ledger {
    /// The discounted number of steps.
    pub steps: f64,
    /// The discounted sum of ln(1 + χ²).
    pub sharpness: f64,
    /// For each policy, that of the steps it adapts at, and the χ² of the others.
    pub adapted: [f64; POLICIES],
    pub unadapted: [f64; POLICIES],
    /// The variance and the cost that the run has really had, discounted more slowly.
    pub spent_variance: f64,
    pub spent_cost: f64,
    /// Running means over the adapted steps.
    pub adapted_variance: f64,
    pub adapted_cost: f64,
}

impl Ledger {
    /// Before any step, for a model whose draws cost `prior_cost` each.
    pub fn new(particles: usize, prior_cost: f64) -> Self {
        let adapted_cost = GUESSED_STEPS + GUESSED_WORK / prior_cost + LEAST_FIT / particles as f64;
        Self {
            steps: 0.0,
            sharpness: 0.0,
            spent_variance: 0.0,
            spent_cost: 0.0,
            adapted: [0.0; POLICIES],
            unadapted: [0.0; POLICIES],
            adapted_variance: HOPED,
            adapted_cost,
        }
    }

    /// Enters a step whose bootstrap weights would have this relative ESS, and says whether to
    /// adapt.
    pub fn decide(&mut self, relative_ess: f64, particles: usize) -> bool {
        let variance = (1.0 / relative_ess - 1.0).min(MOST_VARIANCE);
        self.forecast(variance);
        let desperate = (DESPERATE_SHARE * particles as f64).max(DESPERATE_VARIANCE);
        let adapts = variance > THRESHOLDS[self.best_policy()].min(desperate);
        if adapts {
            self.spend(self.adapted_variance, self.adapted_cost);
        } else {
            self.spend(variance, 1.0);
        }
        adapts
    }

    /// Adds a step of this χ² to every policy's sums.
    fn forecast(&mut self, variance: f64) {
        self.steps = MEMORY * self.steps + 1.0;
        self.sharpness = MEMORY * self.sharpness + libm::log1p(variance);
        for k in 0..POLICIES {
            let adapts = variance > THRESHOLDS[k];
            self.adapted[k] = MEMORY * self.adapted[k] + f64::from(adapts);
            self.unadapted[k] = MEMORY * self.unadapted[k] + if adapts { 0.0 } else { variance };
        }
        // A poor fit is forgotten in time, so that adapting gets another chance.
        self.adapted_variance = HOPED + MEMORY * (self.adapted_variance - HOPED);
    }

    /// The variance that the recent steps passed on through their particles.
    fn inherited(&self) -> f64 {
        INHERITED * self.steps * libm::exp(-self.sharpness / self.steps)
    }

    /// The policy with the least product of variance and cost; of equals, the one that adapts
    /// least.
    fn best_policy(&self) -> usize {
        let inherited = self.inherited();
        let product = |k: usize| {
            let variance = inherited + self.unadapted[k] + self.adapted_variance * self.adapted[k];
            let doubt = if self.adapted[k] > 0.0 { DOUBT } else { 1.0 };
            let cost = self.steps + (self.adapted_cost - 1.0) * self.adapted[k];
            (self.spent_variance + variance) * (self.spent_cost + doubt * cost)
        };
        (0..POLICIES).fold(0, |best, k| if product(k) <= product(best) { k } else { best })
    }

    fn spend(&mut self, variance: f64, cost: f64) {
        let inherited = self.inherited() / self.steps;
        self.spent_variance = LONG_MEMORY * self.spent_variance + variance + inherited;
        self.spent_cost = LONG_MEMORY * self.spent_cost + cost;
    }

    /// Enters what an attempt to adapt achieved and cost.
    pub fn record(&mut self, relative_ess: f64, cost: f64) {
        let variance = (1.0 / relative_ess - 1.0).min(MOST_SURPRISE * self.adapted_variance);
        self.adapted_variance += VARIANCE_STEP * (variance - self.adapted_variance);
        self.adapted_cost += COST_STEP * (cost - self.adapted_cost);
    }
}
