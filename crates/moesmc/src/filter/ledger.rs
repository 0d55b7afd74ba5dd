//! Whether adapting at a step repays its cost, from counts alone.
//!
//! The aim is the least product of the log-likelihood's variance and the run's time. Both are
//! sums over steps, so no step can be judged alone: where every step is hard, adapting at one
//! gains nothing and adapting at all gains much. So the ledger keeps the recent sums that each of
//! a few policies would have had, as a forecast, and adds them to what the run has spent. It follows
//! the policy with the least product, and so does not throw away accuracy that it has paid for.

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
    pub spent: [f64; 2],
    /// Running means over the adapted steps.
    pub adapted_variance: f64,
    pub adapted_cost: f64,
}

impl Ledger {
    /// Before any step, for a model whose draws cost `prior_cost` each.
    pub fn new(particles: usize, prior_cost: f64) -> Self {
        let adapted_cost = 1.5 + 2.0 / prior_cost + LEAST_FIT / particles as f64;
        Self {
            steps: 0.0,
            sharpness: 0.0,
            spent: [0.0; 2],
            adapted: [0.0; POLICIES],
            unadapted: [0.0; POLICIES],
            adapted_variance: HOPED,
            adapted_cost,
        }
    }

    /// Enters a step whose bootstrap weights would have this relative ESS, and says whether to adapt.
    pub fn decide(&mut self, relative_ess: f64, particles: usize) -> bool {
        let variance = (1.0 / relative_ess - 1.0).min(1e9);
        self.steps = MEMORY * self.steps + 1.0;
        self.sharpness = MEMORY * self.sharpness + libm::log1p(variance);
        let inherited = INHERITED * self.steps * libm::exp(-self.sharpness / self.steps);
        for k in 0..POLICIES {
            let adapts = variance > THRESHOLDS[k];
            self.adapted[k] = MEMORY * self.adapted[k] + f64::from(adapts);
            self.unadapted[k] = MEMORY * self.unadapted[k] + if adapts { 0.0 } else { variance };
        }
        // A poor fit is forgotten in time, so that adapting gets another chance.
        self.adapted_variance = HOPED + MEMORY * (self.adapted_variance - HOPED);
        let product = |k: usize| {
            let variance = inherited + self.unadapted[k] + self.adapted_variance * self.adapted[k];
            let doubt = if self.adapted[k] > 0.0 { DOUBT } else { 1.0 };
            let cost = self.steps + (self.adapted_cost - 1.0) * self.adapted[k];
            (self.spent[0] + variance) * (self.spent[1] + doubt * cost)
        };
        let best =
            (0..POLICIES).fold(0, |best, k| if product(k) <= product(best) { k } else { best });
        // With only a few particles left, the error grows much faster than χ²/N.
        let adapts = variance > THRESHOLDS[best].min((0.25 * particles as f64).max(50.0));
        let (variance, cost) =
            if adapts { (self.adapted_variance, self.adapted_cost) } else { (variance, 1.0) };
        self.spent = [
            LONG_MEMORY * self.spent[0] + variance + inherited / self.steps,
            LONG_MEMORY * self.spent[1] + cost,
        ];
        adapts
    }

    /// Enters what an attempt to adapt achieved and cost.
    pub fn record(&mut self, relative_ess: f64, cost: f64) {
        // Capped, so that one heavy particle does not turn adaptation off.
        let variance = (1.0 / relative_ess - 1.0).min(4.0 * self.adapted_variance);
        self.adapted_variance += 0.15 * (variance - self.adapted_variance);
        self.adapted_cost += 0.3 * (cost - self.adapted_cost);
    }
}
