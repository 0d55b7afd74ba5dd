//! How much learning a step is worth, from counts alone.
//!
//! The aim is the least product of the log-likelihood's variance and the run's time. Both are sums
//! over the rows, so no row can be judged alone. The ledger projects them: what has been spent,
//! and some rows more under the best *habit*, which is one effort at every row. A row then takes
//! the effort that leaves the least product of those totals. So accuracy that has been paid for is
//! not thrown away, and time is not spent on a run whose error is already made.
//!
//! Variances are χ², the relative variance of a row's weights. Costs are in bootstrap steps.

use crate::adapt::ladder::Effort;
use crate::tuning::tuning;
use moesmc_core::experts::Mixture;

tuning! {
    /// The strain is worth 1.2×, and 40× on one growth series. Affording only an exact Gaussian
    /// is worth 1.06×, and 2.5× on switching and on some sir series. The inherited variance saves
    /// up to 1.9× on easy series, and loses more on a few that could have gained.
    const LEDGER;

    /// The weight that a row keeps at the next: in what has been spent, in what is typical of the
    /// bootstrap, and in what a learner has achieved.
    long_memory: f64 = 0.99,
    memory: f64 = 0.97,
    short_memory: f64 = 0.92,
    /// The rows that are expected to come: this many, and as many again as have been.
    horizon: f64 = 40.0,
    /// The variance that a row passes on through its particles whatever their proposal, when
    /// observations say little. Sharp ones pin the state down, and it falls as 1/(1 + χ²).
    inherited: f64 = 0.8,
    /// As χ² nears N, the error grows faster than χ²/N. It is doubled at this share of N.
    strained_share: f64 = 0.1,
    /// A learner's rows count by their bootstrap χ², up to this much.
    most_weight: f64 = 100.0,
    /// The share of χ² that a regression is expected to leave before it is tried, and the weight of
    /// that hope.
    hoped_share: f64 = 0.025,
    hope: f64 = 1.0,
    /// A mixture is expected to leave nothing. That hope is firmer, since one heavy weight can
    /// spoil a row.
    mixture_hope: f64 = 25.0,
    /// How far one use moves a learner's running cost.
    cost_step: f64 = 0.3,

    /// A regression is dear if a round of it adds this many bootstrap steps. Only a χ² above the
    /// second then repays the further rounds, and the risk, of a kernel that is not exactly
    /// Gaussian.
    dear_round: f64 = 0.5,
    repays_rounds: f64 = 15.0,
    /// The cost of drawing from one expert, and from a mixture.
    expert_step: f64 = 2.5,
    mixture_step: f64 = 4.0,
}

impl Effort {
    const ALL: [Effort; 3] = [Effort::None, Effort::Regression, Effort::Mixture];

    /// The χ² that is left when it works well.
    fn floor(self) -> f64 {
        if self == Effort::Mixture { 0.15 } else { 0.04 }
    }

    /// Its cost before it has been tried. A mixture's is that of a hard target, since trying one is
    /// dear.
    fn guessed_cost(self, Scale { particles, dim, sub_steps, work }: Scale) -> f64 {
        let parameters = Mixture::parameters_per_expert(dim, dim * sub_steps.clamp(1, 3)) as f64;
        let (steps, learning, draws) = match self {
            Effort::None => (1.0, 0.0, 0.0),
            Effort::Regression => {
                (LEDGER.expert_step, 1500.0 + 100.0 * parameters, 15.0 * parameters)
            }
            Effort::Mixture if dim == 1 => (LEDGER.mixture_step, 5e4, 0.0),
            Effort::Mixture => (LEDGER.mixture_step, 3e4 * parameters, 0.0),
        };
        steps + learning / work + draws / particles as f64
    }
}

/// A discounted mean.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Mean {
    pub total: f64,
    pub weight: f64,
}

impl Mean {
    fn add(&mut self, value: f64, weight: f64, memory: f64) {
        *self = Self {
            total: memory * self.total + weight * value,
            weight: memory * self.weight + weight,
        };
    }

    fn value(self) -> f64 {
        self.total / self.weight
    }

    /// Adds `part` as a share of a row's bootstrap χ². An easy row says little of it.
    fn add_share(&mut self, part: f64, bootstrap: f64) {
        // An observation that is flat over the particles has no χ² at all.
        let bootstrap = bootstrap.max(f64::EPSILON);
        let share = if part < bootstrap { part.max(0.0) / bootstrap } else { 1.0 };
        self.add(share, bootstrap.min(LEDGER.most_weight), LEDGER.short_memory);
    }
}

/// What a learner has achieved.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Record {
    /// The share of the bootstrap's χ² that it leaves, beyond its floor.
    pub left: Mean,
    /// The cost of a row; 0 until it has been used.
    pub cost: f64,
}

/// What a row's decision rests on beside the ledger.
#[derive(Clone, Copy)]
pub(crate) struct Scale {
    pub particles: usize,
    pub dim: usize,
    pub sub_steps: usize,
    /// The work of a bootstrap step.
    pub work: f64,
}

impl Scale {
    /// What a row's χ² adds to N times the mean squared error.
    fn harm(self, variance: f64) -> f64 {
        variance * (1.0 + variance / (LEDGER.strained_share * self.particles as f64))
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Ledger {
    /// The discounted number of rows, and the variance and the cost that they have had.
    pub rows: f64,
    pub spent_variance: f64,
    pub spent_cost: f64,
    /// Of the bootstrap's χ², as harm, and of ln(1 + χ²).
    pub bootstrap: Mean,
    pub sharpness: Mean,
    /// The share of that χ² which lies between the ancestors, and which no proposal removes.
    pub selection: Mean,
    /// Of the regression, and of the mixture.
    pub records: [Record; 2],
}

impl Default for Ledger {
    fn default() -> Self {
        let [unseen, hope] = [f64::EPSILON, LEDGER.hope].map(|weight| Mean { total: 0.0, weight });
        Self {
            rows: 0.0,
            spent_variance: 0.0,
            spent_cost: 0.0,
            bootstrap: unseen,
            sharpness: unseen,
            selection: hope,
            records: [
                Mean { total: LEDGER.hoped_share * LEDGER.hope, ..hope },
                Mean { weight: LEDGER.mixture_hope, ..hope },
            ]
            .map(|left| Record { left, cost: 0.0 }),
        }
    }
}

impl Ledger {
    fn record(&self, effort: Effort) -> &Record {
        &self.records[usize::from(effort == Effort::Mixture)]
    }

    pub fn has_tried_regression(&self) -> bool {
        self.record(Effort::Regression).left.weight != LEDGER.hope
    }

    pub fn has_used_mixture(&self) -> bool {
        self.record(Effort::Mixture).cost > 0.0
    }

    /// Whether the bootstrap's χ² at an ordinary row is above `variance`.
    pub fn is_typically_above(&self, variance: f64) -> bool {
        self.bootstrap.value() > variance && self.typical() > variance
    }

    fn typical(&self) -> f64 {
        libm::expm1(self.sharpness.value())
    }

    fn inherited(&self) -> f64 {
        LEDGER.inherited / (1.0 + self.typical())
    }

    /// The variance and the cost of `effort`, at a row where the bootstrap would do this `harm`.
    fn forecast(&self, effort: Effort, harm: f64, scale: Scale) -> (f64, f64) {
        if effort == Effort::None {
            return (harm, 1.0);
        }
        let Record { left, cost } = *self.record(effort);
        let cost = if cost > 0.0 { cost } else { effort.guessed_cost(scale) };
        (effort.floor() + leftover(left.value() + self.selection.value(), harm), cost)
    }

    /// The best habit, with the totals of variance and cost that it leads to.
    fn habit(&self, scale: Scale) -> (Effort, f64, f64) {
        let (ahead, inherited) = (LEDGER.horizon + self.rows, self.inherited());
        let project = |effort: Effort| {
            let (variance, cost) = self.forecast(effort, self.bootstrap.value(), scale);
            (
                effort,
                self.spent_variance + ahead * (variance + inherited),
                self.spent_cost + ahead * cost,
            )
        };
        least(Effort::ALL.map(project), |(_, variance, cost)| variance * cost)
    }

    /// The effort for a row, given its bootstrap χ² if that has been seen and
    /// [entered](Self::enter).
    pub fn decide(&self, seen: Option<f64>, scale: Scale) -> Effort {
        let (habit, variance, cost) = self.habit(scale);
        let Some(seen) = seen else { return habit };
        least(Effort::ALL, |effort| {
            let own = self.forecast(effort, scale.harm(seen), scale);
            (variance + own.0) * (cost + own.1)
        })
    }

    /// Whether a mixture is worth learning at a row for which a proposal that would leave `left` of
    /// the bootstrap's χ² is at hand.
    pub fn is_worth_a_mixture(&self, left: f64, bootstrap: f64, scale: Scale) -> bool {
        let (_, variance, cost) = self.habit(scale);
        let record = self.record(Effort::Mixture);
        let hoped = Effort::Mixture.floor() + leftover(record.left.value(), scale.harm(bootstrap));
        let extra = self.forecast(Effort::Mixture, 0.0, scale).1;
        (variance + hoped) * (cost + extra) < (variance + scale.harm(left)) * cost
    }

    /// Whether only an exact Gaussian is worth having, at a row with this bootstrap χ² if it is
    /// known.
    pub fn affords_only_exact(&self, seen: Option<f64>, scale: Scale) -> bool {
        let is_dear =
            Effort::Regression.guessed_cost(scale) > LEDGER.expert_step + LEDGER.dear_round;
        is_dear && seen.unwrap_or(0.0).max(self.typical()) < LEDGER.repays_rounds
    }

    /// Enters the bootstrap's χ² at a row.
    pub fn enter(&mut self, variance: f64, scale: Scale) {
        self.bootstrap.add(scale.harm(variance), 1.0, LEDGER.memory);
        self.sharpness.add(libm::log1p(variance), 1.0, LEDGER.memory);
    }

    /// Enters the χ² that a learner left at a row, of the bootstrap's.
    pub fn enter_result(&mut self, effort: Effort, left: f64, bootstrap: f64) {
        self.records[usize::from(effort == Effort::Mixture)]
            .left
            .add_share(left - effort.floor(), bootstrap);
    }

    /// Enters the cost of a row that drew from a learner's proposal, and its χ² between ancestors.
    pub fn enter_use(&mut self, effort: Effort, cost: f64, selection: f64, bootstrap: f64) {
        let known = &mut self.records[usize::from(effort == Effort::Mixture)].cost;
        *known += if *known > 0.0 { LEDGER.cost_step } else { 1.0 } * (cost - *known);
        self.selection.add_share(selection, bootstrap);
    }

    /// Closes a row that had this χ² and this cost.
    pub fn spend(&mut self, variance: f64, cost: f64, scale: Scale) {
        self.rows = LEDGER.long_memory * self.rows + 1.0;
        self.spent_variance =
            LEDGER.long_memory * self.spent_variance + scale.harm(variance) + self.inherited();
        self.spent_cost = LEDGER.long_memory * self.spent_cost + cost;
    }
}

/// What a learner that leaves this `share` leaves of `harm`. One that works at all does about as
/// well on a very hard row as on a hard one.
fn leftover(share: f64, harm: f64) -> f64 {
    let share = share.min(1.0);
    share * harm.min(LEDGER.most_weight) + share.powi(4) * (harm - LEDGER.most_weight).max(0.0)
}

/// The first of the `options` with the least `value`.
fn least<T: Copy>(options: [T; 3], value: impl Fn(T) -> f64) -> T {
    options
        .into_iter()
        .fold(options[0], |best, other| if value(other) < value(best) { other } else { best })
}

#[cfg(test)]
mod tests {
    use super::*;

    const SCALE: Scale = Scale { particles: 10_000, dim: 1, sub_steps: 1, work: 7500.0 };

    /// After 50 rows of the bootstrap, each with this χ².
    fn after(variance: f64) -> Ledger {
        let mut ledger = Ledger::default();
        for _ in 0..50 {
            ledger.enter(variance, SCALE);
            ledger.spend(variance, 1.0, SCALE);
        }
        ledger
    }

    #[test]
    fn easy_rows_are_left_to_the_bootstrap_but_one_hard_row_among_them_is_not() {
        assert_eq!(after(0.3).decide(None, SCALE), Effort::None);
        assert_eq!(after(0.3).decide(Some(0.5), SCALE), Effort::None);
        assert_ne!(after(0.3).decide(Some(500.0), SCALE), Effort::None);
    }

    #[test]
    fn hard_rows_get_a_regression_until_that_has_failed() {
        let mut ledger = after(20.0);
        assert_eq!(ledger.decide(None, SCALE), Effort::Regression);
        ledger.enter_result(Effort::Regression, 20.0, 20.0);
        assert_ne!(ledger.decide(None, SCALE), Effort::Regression);
    }

    #[test]
    fn a_row_with_even_weights_does_not_end_the_learning() {
        let mut ledger = after(20.0);
        ledger.enter_result(Effort::Regression, 0.0, 0.0);
        assert_eq!(ledger.decide(None, SCALE), Effort::Regression);
    }
}
