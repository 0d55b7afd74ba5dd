//! The calls whose first argument is a law.

use super::calls::expect;
use super::draws::{Interval, overlap};
use super::laws::{Observed, Recogniser};
use super::{Reading, formula};
use crate::graph::{Draw, Id};
use crate::lexer::Token;
use crate::operation::Operation::Floored;
use crate::problem::{Result, fail};

impl Reading<'_, '_> {
    /// `truncated(LAW, low, high)`. The law's own draw is never used.
    pub(super) fn truncated(&mut self, offset: usize) -> Result<Id> {
        let (first, law_offset) = (self.graph.size(), self.peek().1);
        let read = |reading: &mut Self, before: &[Id]| match before {
            [] => reading.expression(0),
            _ => reading.bound(),
        };
        let arguments = self.list(")", read)?;
        expect("truncated", &["LAW", "low", "high"], arguments.len(), offset)?;
        let law = Some(arguments[0]).filter(|&law| law >= first);
        let Some(draw) = law.and_then(|law| self.graph.draws.get(&law).cloned()) else {
            return fail(
                law_offset,
                "truncated takes one distribution, written in place, as in truncated(normal(m, \
                 s), 0, inf); move any arithmetic into its arguments",
            );
        };
        let (law, given) = (draw.distribution, [arguments[1], arguments[2]]);
        if !law.has_odds() {
            let name = law.name;
            return fail(
                law_offset,
                format!("{name} has no distribution function, so it cannot be truncated"),
            );
        }
        self.graph.check_used_by([arguments[0]])?;
        let bounds = draw.bounds.map_or(given, |own| overlap(self.graph, own, given));
        let draw = Draw { bounds: Some(bounds), ..draw };

        let has_room = if law.is_count() { "ceil(low) <= high" } else { "low < high" };
        let has_room = Interval::closed(self.graph, bounds).formula(self.graph, has_room, &[])?;
        let checks = [has_room, draw.is_valid(self.graph)?];
        let is_broken = checks.iter().any(|&id| self.graph.value(id).is_some_and(|it| it != 1.0));
        if is_broken && self.is_strict() {
            let [low, high] = bounds.map(|id| self.graph.value(id).unwrap_or(f64::NAN));
            return fail(
                offset,
                format!(
                    "this {} has no chance from {low} to {high}; check the bounds and their order",
                    law.name
                ),
            );
        }
        self.sample(draw, is_broken)
    }

    /// An end of a truncation. Only as the whole of one does `inf` mean infinity.
    fn bound(&mut self) -> Result<Id> {
        let sign = self.peek().0;
        let signs = usize::from(matches!(sign, Token::Symbol("+" | "-")));
        let ((Token::Name("inf"), offset), Token::Symbol("," | ")")) =
            (self.ahead(signs), self.ahead(signs + 1).0)
        else {
            return self.expression(0);
        };
        if self.scope.defines("inf") {
            return fail(offset, "'inf' is infinity here, and a name of this file; rename that");
        }
        self.next += signs + 1;
        let is_negative = sign == Token::Symbol("-");
        Ok(self.graph.constant(if is_negative { f64::NEG_INFINITY } else { f64::INFINITY }))
    }

    /// `log_density(LAW, x)`, which draws nothing.
    pub(super) fn log_density(&mut self, offset: usize) -> Result<Id> {
        let (first, law_offset) = (self.graph.size(), self.peek().1);
        let arguments = self.list(")", |reading, _| reading.expression(0))?;
        expect("log_density", &["LAW", "x"], arguments.len(), offset)?;
        self.graph.check_used_by([arguments[0]])?;
        let obstacle = match Recogniser::since(self.graph, first).law(arguments[0]) {
            Ok(Observed::Value(_)) => {
                "it is a value; write a distribution in place, like normal(m, s)".into()
            }
            Ok(law) => return law.log_density(self.graph, arguments[1]),
            Err(obstacle) => obstacle,
        };
        fail(law_offset, format!("this has no density: {obstacle}"))
    }

    /// `floored(LAW, floor)`.
    pub(super) fn floored(&mut self, arguments: &[Id], offset: usize) -> Result<Id> {
        expect("floored", &["LAW", "floor"], arguments.len(), offset)?;
        if !self.scope.observes() {
            return fail(
                offset,
                "floored raises a likelihood, so only [observation] has it; to bound a value, \
                 write max(low, value)",
            );
        }
        let names = [("floor", arguments[1])];
        self.check(("floored", offset), "floor >= 0", &names)?;
        let floor = formula(self.graph, "if(floor < _inf, floor, _nan)", &names)?;
        Ok(self.graph.apply(Floored, &[arguments[0], floor]))
    }
}
