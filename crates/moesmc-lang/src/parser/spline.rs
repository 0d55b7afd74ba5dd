//! Periodic cubic B-splines.

use super::{Reading, formula};
use crate::graph::Id;
use crate::lexer::Token;
use crate::problem::{Result, fail};

/// A basis function at the distance `d` from its peak, in knots. It reaches this far either way.
const BASIS: &str = "(max(2 - d, 0)^3 - 4 * max(1 - d, 0)^3) / 6";
const REACH: usize = 2;

const USAGE: &str = "periodic_spline takes a phase, and then two or more coefficients or the name \
                     of their array; write periodic_spline(time, b)";

impl Reading<'_, '_> {
    /// `periodic_spline(phase, array)`. Of n basis functions, number k peaks at (k − 1)/n.
    pub(super) fn periodic_spline(&mut self, offset: usize) -> Result<Id> {
        let starts_with_array = match self.peek().0 {
            Token::Name(name) => {
                self.extents(name).is_some() && self.ahead(1).0 != Token::Symbol("[")
            }
            _ => false,
        };
        let arguments = self.spread_arguments(offset)?;
        let ([phase, coefficients @ ..], false) = (&arguments[..], starts_with_array) else {
            return fail(offset, USAGE);
        };
        if coefficients.len() < REACH {
            return fail(offset, USAGE);
        }
        let graph = &mut *self.graph;
        let knots = ("n", graph.constant(coefficients.len() as f64));
        let place = formula(graph, "n * (phase - floor(phase))", &[knots, ("phase", *phase)])?;
        let mut total = graph.constant(0.0);
        for (k, &coefficient) in coefficients.iter().enumerate() {
            let apart = [("place", place), ("k", graph.constant(k as f64))];
            let apart = [knots, ("d", formula(graph, "abs(place - k)", &apart)?)];
            // With few knots, a basis function reaches round both ways.
            let is_narrow = coefficients.len() >= 2 * REACH;
            for way in if is_narrow { &["min(d, n - d)"][..] } else { &["d", "n - d"] } {
                let distance = formula(graph, way, &apart)?;
                let basis = formula(graph, BASIS, &[("d", distance)])?;
                let names = [("total", total), ("basis", basis), ("coefficient", coefficient)];
                total = formula(graph, "total + basis * coefficient", &names)?;
            }
            graph.check_size(offset)?;
        }
        Ok(total)
    }
}
