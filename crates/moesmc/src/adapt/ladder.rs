//! Regression or EM? A regression is cheap, and exact on a Gaussian kernel. EM is dear, and follows
//! any shape. A filter, a plan and a lone update all climb from the one to the other by these
//! rules.
//!
//! A kernel's *width* is the number of its regressors and coordinates together. Variances are χ².

use super::learner::regress::GOOD;
use super::settings::Adaptation;
use moesmc_engine::Stage;

/// Above this width, EM could not afford the draws to better a regression: in a filter, and in a
/// plan, which learns each row several times.
const WIDEST_EM_IN_A_FILTER: usize = 24;
pub(crate) const WIDEST_EM_IN_A_PLAN: usize = 12;
/// One Gaussian serves a plan's row if it leaves at most this variance.
const GOOD_IN_A_PLAN: f64 = 0.3;

/// That of the kernel which `stage` is aimed at.
pub(crate) fn width(stage: &Stage) -> usize {
    stage.regressors() + stage.target().dim()
}

/// How a proposal is learned.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Effort {
    None,
    Regression,
    Mixture,
}

/// Whether EM is worth its time at one row.
#[derive(Clone, Copy)]
pub(crate) struct Stakes {
    /// Whether it is expected to repay its cost.
    pub repays: bool,
    /// Whether the bootstrap would leave hardly a particle, so that cost does not count.
    pub is_desperate: bool,
}

impl Stakes {
    /// For those who do not count the cost.
    pub const ALWAYS: Self = Self { repays: true, is_desperate: false };
}

/// When one learner of proposals uses regression, and when EM.
#[derive(Clone, Copy)]
pub(crate) struct Ladder {
    /// The user's settings may ask for EM alone.
    may_regress: bool,
    may_mix: bool,
    /// A regression that leaves at most this variance is final.
    good_enough: f64,
    widest_em: usize,
    /// Whether EM may still be tried on a wider kernel, where the regression was of no use.
    has_last_resort: bool,
}

impl Ladder {
    /// For a filter's rows. One that `avoids_em` uses it only where the settings ask for it.
    pub fn of_filter(adaptation: &Adaptation, avoids_em: bool) -> Self {
        let may_regress = adaptation.allows_regression();
        Self {
            may_regress,
            may_mix: !(avoids_em && may_regress),
            good_enough: GOOD,
            widest_em: WIDEST_EM_IN_A_FILTER,
            has_last_resort: true,
        }
    }

    /// For a plan's rows. One that nothing serves is left to the filter.
    pub fn of_plan(adaptation: &Adaptation) -> Self {
        let may_regress = adaptation.allows_regression();
        Self {
            may_regress,
            may_mix: true,
            good_enough: GOOD_IN_A_PLAN,
            widest_em: WIDEST_EM_IN_A_PLAN,
            has_last_resort: !may_regress,
        }
    }

    /// For a lone update, which has no other rows to save time for.
    pub fn of_update(adaptation: &Adaptation) -> Self {
        Self { widest_em: usize::MAX, ..Self::of_filter(adaptation, false) }
    }

    pub fn may_regress(self) -> bool {
        self.may_regress
    }

    /// Whether a kernel of this `width` is beyond EM.
    pub fn is_wide(self, width: usize) -> bool {
        width > self.widest_em
    }

    /// The learner to try first, where a mixture is `wanted` or less. Beside EM on a wide kernel a
    /// regression is cheap, and on one that `may_be_gaussian` EM could not match it at any cost.
    pub fn first(self, wanted: Effort, width: usize, may_be_gaussian: bool) -> Effort {
        let may_skip_regression = self.may_mix && !self.is_wide(width) && !may_be_gaussian;
        if wanted == Effort::Mixture && !may_skip_regression { Effort::Regression } else { wanted }
    }

    /// Whether a regression that leaves this variance is not worth bettering.
    pub fn is_final(self, left: f64) -> bool {
        left <= self.good_enough
    }

    /// Whether EM follows, given the variance that is `left` by a usable regression if there is
    /// one.
    pub fn goes_on_to_em(self, left: Option<f64>, width: usize, stakes: Stakes) -> bool {
        if !self.may_mix || left.is_some_and(|left| self.is_final(left)) {
            return false;
        }
        if self.is_wide(width) {
            return self.has_last_resort && left.is_none() && stakes.repays;
        }
        stakes.repays || (stakes.is_desperate && left.is_none())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const NARROW: usize = 4;
    const WIDE: usize = 40;
    const POOR: Option<f64> = Some(2.0);
    const DESPERATE: Stakes = Stakes { repays: false, is_desperate: true };

    #[test]
    fn a_good_regression_is_final_and_a_poor_one_is_not() {
        let free = Adaptation::new();
        for ladder in
            [Ladder::of_filter(&free, false), Ladder::of_plan(&free), Ladder::of_update(&free)]
        {
            assert!(!ladder.goes_on_to_em(Some(0.01), NARROW, Stakes::ALWAYS));
            assert!(ladder.goes_on_to_em(POOR, NARROW, Stakes::ALWAYS));
        }
    }

    #[test]
    fn a_wide_kernel_gets_em_only_as_a_filters_last_resort() {
        let free = Adaptation::new();
        let (filter, plan) = (Ladder::of_filter(&free, false), Ladder::of_plan(&free));
        assert_eq!(filter.first(Effort::Mixture, WIDE, false), Effort::Regression);
        assert!(!filter.goes_on_to_em(POOR, WIDE, Stakes::ALWAYS));
        assert!(filter.goes_on_to_em(None, WIDE, Stakes::ALWAYS));
        assert!(!filter.goes_on_to_em(None, WIDE, DESPERATE));
        assert!(!plan.goes_on_to_em(None, WIDE, Stakes::ALWAYS));
        assert!(Ladder::of_update(&free).goes_on_to_em(POOR, WIDE, Stakes::ALWAYS));
    }

    #[test]
    fn a_desperate_row_ignores_the_cost_only_if_nothing_else_serves() {
        let ladder = Ladder::of_filter(&Adaptation::new(), false);
        assert!(ladder.goes_on_to_em(None, NARROW, DESPERATE));
        assert!(!ladder.goes_on_to_em(POOR, NARROW, DESPERATE));
    }

    #[test]
    fn a_kernel_that_may_be_gaussian_is_regressed_first() {
        let ladder = Ladder::of_filter(&Adaptation::new(), false);
        assert_eq!(ladder.first(Effort::Mixture, NARROW, true), Effort::Regression);
        assert_eq!(ladder.first(Effort::Mixture, NARROW, false), Effort::Mixture);
        assert_eq!(ladder.first(Effort::None, NARROW, true), Effort::None);
    }

    #[test]
    fn settings_that_ask_for_em_overrule_thrift() {
        let (free, fixed) = (Adaptation::new(), Adaptation::new().experts(3));
        assert!(!Ladder::of_filter(&free, true).goes_on_to_em(None, NARROW, Stakes::ALWAYS));
        assert!(Ladder::of_filter(&fixed, true).goes_on_to_em(None, NARROW, Stakes::ALWAYS));
        assert!(Ladder::of_plan(&fixed).goes_on_to_em(None, WIDE, Stakes::ALWAYS));
        assert!(!Ladder::of_plan(&fixed).may_regress());
    }
}
