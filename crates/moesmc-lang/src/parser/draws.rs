//! A distribution's formulas, at the arguments and within the bounds of one call.

use super::formula;
use crate::graph::{Draw, Graph, Id};
use crate::operation::Operation::{self, DrawUniform};
use crate::problem::Result;

/// The log-odds of the chance that lies the share `u` of the way between those with log-odds `a`
/// and `b`. The chance and its complement are each a sum, so that neither cancels.
const ODDS_BETWEEN: &str = "_log_add(log1p(-u) - _softplus(-a), log(u) - _softplus(-b))
    - _log_add(log1p(-u) - _softplus(a), log(u) - _softplus(b))";

/// The values between two ends, and whether each end is one of them.
#[derive(Clone, Copy)]
pub struct Interval {
    pub ends: [Id; 2],
    pub holds: [Id; 2],
}

impl Interval {
    pub fn closed(graph: &mut Graph, ends: [Id; 2]) -> Self {
        Self { ends, holds: [graph.constant(1.0); 2] }
    }

    /// A formula of `low`, `high`, `holds_low`, `holds_high` and some `own` names.
    pub fn formula(self, graph: &mut Graph, text: &str, own: &[(&str, Id)]) -> Result<Id> {
        let Self { ends: [low, high], holds: [holds_low, holds_high] } = self;
        let names =
            [("low", low), ("high", high), ("holds_low", holds_low), ("holds_high", holds_high)];
        formula(graph, text, &[own, &names].concat())
    }

    /// Whether `x` is one of them.
    pub fn contains(self, graph: &mut Graph, x: Id) -> Result<Id> {
        let text = "if(holds_low, low <= x, low < x) && if(holds_high, x <= high, x < high)";
        self.formula(graph, text, &[("x", x)])
    }

    /// The first and the last of its whole numbers.
    pub fn whole_ends(self, graph: &mut Graph) -> Result<[Id; 2]> {
        Ok([
            self.formula(graph, "if(holds_low, ceil(low), floor(low) + 1)", &[])?,
            self.formula(graph, "if(holds_high, floor(high), ceil(high) - 1)", &[])?,
        ])
    }
}

impl Draw {
    /// One of the distribution's formulas, at the value `x`.
    pub fn formula(&self, graph: &mut Graph, text: &str, x: Id) -> Result<Id> {
        let arguments =
            self.distribution.parameters.iter().copied().zip(self.arguments.iter().copied());
        formula(graph, text, &arguments.chain([("x", x)]).collect::<Vec<_>>())
    }

    /// Its arguments and its bounds.
    pub fn inputs(&self) -> impl Iterator<Item = Id> {
        self.arguments.iter().chain(self.bounds.iter().flatten()).copied()
    }

    /// Whether its arguments keep the rule, and it has some chance within its bounds.
    pub fn is_valid(&self, graph: &mut Graph) -> Result<Id> {
        let keeps_rule = self.formula(graph, self.distribution.rule, 0)?;
        let Some([a, b]) = self.odds_at_bounds(graph)? else { return Ok(keeps_rule) };
        formula(graph, "keeps_rule && a < b", &[("keeps_rule", keeps_rule), ("a", a), ("b", b)])
    }

    /// The `result`, but NaN where the draw is not valid.
    fn checked(&self, graph: &mut Graph, result: Id) -> Result<Id> {
        let (valid, nan) = (self.is_valid(graph)?, graph.constant(f64::NAN));
        Ok(graph.apply(Operation::If, &[valid, result, nan]))
    }

    /// A new draw. A truncated one is a quantile, and so rises with its one noise.
    pub fn sample(&self, graph: &mut Graph) -> Result<Id> {
        let drawn = match self.bounds {
            Some(_) => {
                let share = graph.apply(DrawUniform, &[]);
                self.quantile(graph, share)?
            }
            None => self.formula(graph, self.distribution.sample, 0)?,
        };
        let is_checked = self.distribution.checks_itself() && self.bounds.is_none();
        if is_checked { Ok(drawn) } else { self.checked(graph, drawn) }
    }

    /// The log of the density at `x`, or of its chance if it is an atom.
    pub fn log_density(&self, graph: &mut Graph, x: Id) -> Result<Id> {
        let mut log = self.formula(graph, self.distribution.log_density, x)?;
        if let Some(bounds) = self.bounds {
            let is_inside = Interval::closed(graph, bounds).contains(graph, x)?;
            let names = [("is_inside", is_inside), ("log", log), ("kept", self.log_kept(graph)?)];
            log = formula(graph, "if(is_inside, log - kept, -_inf)", &names)?;
        }
        self.checked(graph, log)
    }

    /// The mean of a continuous law, or a centre: the median, if it is truncated.
    pub fn centre(&self, graph: &mut Graph) -> Result<Id> {
        let half = graph.constant(0.5);
        match self.bounds {
            Some(_) => self.quantile(graph, half),
            None => self.formula(graph, self.distribution.mean, 0),
        }
    }

    /// The ends of its support.
    pub fn support(&self, graph: &mut Graph) -> Result<[Id; 2]> {
        let own = self.whole_support(graph)?;
        let Some(bounds) = self.bounds else { return Ok(own) };
        let bounds = match self.distribution.is_count() {
            true => Interval::closed(graph, bounds).whole_ends(graph)?,
            false => bounds,
        };
        Ok(overlap(graph, own, bounds))
    }

    /// The log of the chance of an `interval`.
    pub fn log_chance(&self, graph: &mut Graph, interval: Interval) -> Result<Id> {
        // A score is cheaper than log-odds, and allows an sd of 0.
        if self.distribution.has_score() && self.bounds.is_none() {
            let [a, b] = interval.ends.map(|end| self.formula(graph, self.distribution.score, end));
            let names = [("sd", self.arguments[1]), ("a", a?), ("b", b?)];
            return formula(graph, "if(sd >= 0, _log_between(a, b), _nan)", &names);
        }
        let own = self.odds_at_ends(graph, interval)?;
        let [a, b] = self.odds_at_bounds(graph)?.map_or(own, |bounds| overlap(graph, own, bounds));
        let names = [("a", a), ("b", b), ("kept", self.log_kept(graph)?)];
        let log = formula(graph, "_log_odds_between(a, b) - kept", &names)?;
        self.checked(graph, log)
    }

    /// Those without its bounds.
    fn whole_support(&self, graph: &mut Graph) -> Result<[Id; 2]> {
        let [low, high] = self.distribution.support.0.map(|end| self.formula(graph, end, 0));
        Ok([low?, high?])
    }

    /// The log of the chance that its bounds keep.
    fn log_kept(&self, graph: &mut Graph) -> Result<Id> {
        match self.odds_at_bounds(graph)? {
            Some([a, b]) => formula(graph, "_log_odds_between(a, b)", &[("a", a), ("b", b)]),
            None => Ok(graph.constant(0.0)),
        }
    }

    /// The value with this `share` of the chance within its bounds below it.
    fn quantile(&self, graph: &mut Graph, share: Id) -> Result<Id> {
        let [a, b] = self.odds_at_bounds(graph)?.unwrap_or_default();
        let odds = formula(graph, ODDS_BETWEEN, &[("u", share), ("a", a), ("b", b)])?;
        let (x, [low, high]) =
            (self.formula(graph, self.distribution.quantile, odds)?, self.support(graph)?);
        formula(graph, "clamp(x, low, high)", &[("x", x), ("low", low), ("high", high)])
    }

    fn odds_at_bounds(&self, graph: &mut Graph) -> Result<Option<[Id; 2]>> {
        let bounds = self.bounds.map(|bounds| Interval::closed(graph, bounds));
        bounds.map(|bounds| self.odds_at_ends(graph, bounds)).transpose()
    }

    /// Without its bounds, the log-odds of a value below an `interval`, and of one not above it.
    fn odds_at_ends(&self, graph: &mut Graph, interval: Interval) -> Result<[Id; 2]> {
        let mut ends = interval.ends;
        if self.distribution.is_count() {
            let [first, last] = interval.whole_ends(graph)?;
            ends = [formula(graph, "first - 1", &[("first", first)])?, last];
        }
        let [low, high] = self.whole_support(graph)?;
        let is_below = if self.distribution.is_count() { "x < low" } else { "x <= low" };
        // In this order, an infinite end is settled as a constant.
        let text = format!(
            "if(x == _inf, _inf, if(x == -_inf, -_inf,
                if({is_below}, -_inf, if(x >= high, _inf, odds))))"
        );
        let [a, b] = ends.map(|x| {
            let odds = self.formula(graph, self.distribution.log_odds, x)?;
            formula(graph, &text, &[("x", x), ("low", low), ("high", high), ("odds", odds)])
        });
        Ok([a?, b?])
    }
}

/// The ends of what two ranges share.
pub fn overlap(graph: &mut Graph, a: [Id; 2], b: [Id; 2]) -> [Id; 2] {
    [graph.apply(Operation::Max, &[a[0], b[0]]), graph.apply(Operation::Min, &[a[1], b[1]])]
}
