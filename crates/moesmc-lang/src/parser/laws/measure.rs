//! What a law gives at a value.
//!
//! A law may have both *atoms*, which are values with a chance of their own, and a density between
//! them. At an atom only the chances count: beside them, a density is nothing.

use super::Observed;
use crate::graph::{Graph, Id, Variation};
use crate::operation::Operation;
use crate::parser::draws::Interval;
use crate::parser::formula;
use crate::problem::Result;

/// What is asked of a law at a value.
#[derive(Clone, Copy, PartialEq)]
enum Measure {
    /// The log of its chance.
    Chance,
    /// The log of the density between the atoms.
    Density,
}

/// The log of `chance` e^a + (1 − `chance`) e^b. A part that has no chance may be NaN.
fn blend(graph: &mut Graph, chance: Id, is_drawn: bool, [a, b]: [Id; 2]) -> Result<Id> {
    const DRAWN: &str = "if(p >= 0 && p <= 1, _log_add(if(p > 0, log(p) + a, -_inf), if(p < 1, \
                         log1p(-p) + b, -_inf)), _nan)";
    formula(
        graph,
        if is_drawn { DRAWN } else { "if(p, a, b)" },
        &[("p", chance), ("a", a), ("b", b)],
    )
}

impl Observed {
    /// The log of the chance of `x` if it is an atom, and otherwise of the density there.
    pub fn log_density(&self, graph: &mut Graph, x: Id) -> Result<Id> {
        if let Observed::Draw(draw) = self {
            return draw.log_density(graph, x);
        }
        let chance = self.measure(graph, Measure::Chance, x)?;
        if !self.has_density() {
            return Ok(chance);
        }
        let (is_atom, density) =
            (self.is_atom(graph, x)?, self.measure(graph, Measure::Density, x)?);
        Ok(graph.apply(Operation::If, &[is_atom, chance, density]))
    }

    pub fn has_density(&self) -> bool {
        match self {
            Observed::Value(_) | Observed::Rounded { .. } => false,
            Observed::Draw(draw) => !draw.distribution.is_count(),
            Observed::Either { laws, .. } => laws.iter().any(Observed::has_density),
            Observed::Affine { inner, .. }
            | Observed::AtLeast { inner, .. }
            | Observed::Floored { inner, .. } => inner.has_density(),
        }
    }

    /// The value of this law at which `shift` + `scale` times it is `x`.
    fn preimage(&self, graph: &mut Graph, shift: Id, scale: Id, x: Id) -> Result<Id> {
        let names = [("x", x), ("shift", shift), ("scale", scale)];
        let x = formula(graph, "(x - shift) / scale", &names)?;
        // 0.3 / 0.1 is not quite 3.
        const WHOLE_IF_NEAR: &str = "if(x == round(x) || abs(x - round(x)) < 1e-9, round(x), x)";
        if self.has_density() { Ok(x) } else { formula(graph, WHOLE_IF_NEAR, &[("x", x)]) }
    }

    pub fn is_atom(&self, graph: &mut Graph, x: Id) -> Result<Id> {
        match self {
            Observed::Value(value) => formula(graph, "x == value", &[("x", x), ("value", *value)]),
            Observed::Draw(draw) => draw.formula(graph, draw.distribution.atoms, x),
            Observed::Either { chance, is_drawn, laws } => {
                let names = [
                    ("p", *chance),
                    ("a", laws[0].is_atom(graph, x)?),
                    ("b", laws[1].is_atom(graph, x)?),
                ];
                let is_settled = !is_drawn && graph.variation(*chance) <= Variation::ByStep;
                formula(graph, if is_settled { "if(p, a, b)" } else { "a || b" }, &names)
            }
            Observed::Affine { shift, scale, inner } => {
                let x = inner.preimage(graph, *shift, *scale, x)?;
                inner.is_atom(graph, x)
            }
            Observed::Rounded { .. } => formula(graph, "x == floor(x)", &[("x", x)]),
            Observed::AtLeast { bound, inner } => {
                let names = [("x", x), ("bound", *bound), ("inner", inner.is_atom(graph, x)?)];
                formula(graph, "x == bound || inner", &names)
            }
            Observed::Floored { inner, .. } => inner.is_atom(graph, x),
        }
    }

    fn measure(&self, graph: &mut Graph, measure: Measure, x: Id) -> Result<Id> {
        let (is_chance, nothing) = (measure == Measure::Chance, graph.constant(f64::NEG_INFINITY));
        match self {
            _ if !is_chance && !self.has_density() => Ok(nothing),
            Observed::Value(value) => {
                formula(graph, "if(x == value, 0, -_inf)", &[("x", x), ("value", *value)])
            }
            Observed::Draw(draw) => {
                let log = draw.log_density(graph, x)?;
                if !is_chance || draw.distribution.is_count() {
                    return Ok(log);
                }
                let is_atom = self.is_atom(graph, x)?;
                Ok(graph.apply(Operation::If, &[is_atom, log, nothing]))
            }
            Observed::Either { chance, is_drawn, laws } => {
                let parts =
                    [laws[0].measure(graph, measure, x)?, laws[1].measure(graph, measure, x)?];
                blend(graph, *chance, *is_drawn, parts)
            }
            Observed::Affine { shift, scale, inner } => {
                let x = inner.preimage(graph, *shift, *scale, x)?;
                let names = [("inner", inner.measure(graph, measure, x)?), ("scale", *scale)];
                formula(graph, if is_chance { "inner" } else { "inner - log(abs(scale))" }, &names)
            }
            Observed::Rounded { .. } => {
                let point = Interval::closed(graph, [x, x]);
                self.log_chance(graph, point)
            }
            Observed::Floored { floor, inner } => {
                let names = [("inner", inner.measure(graph, measure, x)?), ("least", *floor)];
                formula(graph, "_log_add(inner, log(least))", &names)
            }
            Observed::AtLeast { bound, inner } => {
                let below = Interval::closed(graph, [nothing, *bound]);
                let at_bound = if is_chance { inner.log_chance(graph, below)? } else { nothing };
                let above = inner.measure(graph, measure, x)?;
                let names = [("x", x), ("bound", *bound), ("above", above), ("at_bound", at_bound)];
                formula(graph, "if(x > bound, above, if(x == bound, at_bound, -_inf))", &names)
            }
        }
    }

    /// The log of the chance of an `interval`.
    fn log_chance(&self, graph: &mut Graph, interval: Interval) -> Result<Id> {
        let only_if = |graph: &mut Graph, condition: Id, log: Id| {
            formula(graph, "if(condition, log, -_inf)", &[("condition", condition), ("log", log)])
        };
        match self {
            Observed::Value(x) => {
                let (is_inside, certain) = (interval.contains(graph, *x)?, graph.constant(0.0));
                only_if(graph, is_inside, certain)
            }
            Observed::Draw(draw) => draw.log_chance(graph, interval),
            Observed::Either { chance, is_drawn, laws } => {
                let [a, b] = laws.each_ref().map(|law| law.log_chance(graph, interval));
                blend(graph, *chance, *is_drawn, [a?, b?])
            }
            Observed::Affine { shift, scale, inner } => {
                let rises = formula(graph, "scale > 0", &[("scale", *scale)])?;
                let [[low, high], holds] = [interval.ends, interval.holds].map(|[a, b]| {
                    [[rises, a, b], [rises, b, a]].map(|it| graph.apply(Operation::If, &it))
                });
                let [low, high] = [low, high].map(|x| inner.preimage(graph, *shift, *scale, x));
                inner.log_chance(graph, Interval { ends: [low?, high?], holds })
            }
            Observed::Rounded { below, inner } => {
                let [first, last] = interval.whole_ends(graph)?;
                let names = [("first", first), ("last", last), ("below", graph.constant(*below))];
                let mut of = |text: &str| formula(graph, text, &names);
                // A half is rounded away from 0.
                let holds = [
                    of("below == 0 || below == 0.5 && first > 0")?,
                    of("below == 1 || below == 0.5 && last < 0")?,
                ];
                let (ends, has_any) =
                    ([of("first - below")?, of("last - below + 1")?], of("first <= last")?);
                let log = inner.log_chance(graph, Interval { ends, holds })?;
                only_if(graph, has_any, log)
            }
            Observed::AtLeast { bound, inner } => {
                let mut of = |text: &str| interval.formula(graph, text, &[("bound", *bound)]);
                let from = of("if(if(holds_low, low <= bound, low < bound), -_inf, low)")?;
                let reaches = of("if(holds_high, high >= bound, high > bound)")?;
                let widened = Interval { ends: [from, interval.ends[1]], ..interval };
                let log = inner.log_chance(graph, widened)?;
                only_if(graph, reaches, log)
            }
            Observed::Floored { inner, .. } => inner.log_chance(graph, interval),
        }
    }
}
