//! Draws that share out a whole: a count among outcomes, or 1 among proportions.

use super::{checked_total, split, total};
use crate::graph::{Graph, Id};
use crate::operation::Operation::{self, DrawLogGamma, IsMissing};
use crate::parser::formula;
use crate::problem::{Result, fail};

/// Observed proportions are scaled to a sum of 1, if they are off by no more than their rounding.
const SUMS_TO_ONE: &str = "abs(sum - 1) <= 0.02";

/// A multinomial law, or without `trials` a Dirichlet law.
pub struct Shares {
    pub trials: Option<Id>,
    pub weights: Vec<Id>,
}

/// The weight of outcome number `place` of `count`, from the `given` ones: all of them, or its own.
pub fn own_weight(
    call: &str,
    given: &[Id],
    (place, count): (usize, usize),
    offset: usize,
) -> Result<Id> {
    let (trials, remedy) = if call == "multinomial" { ("a count and ", "n, ") } else { ("", "") };
    match given {
        _ if count < 2 => fail(
            offset,
            format!("{call} gives two or more values; name them like \"a, b\" or \"x[i]\""),
        ),
        [own] => Ok(*own),
        _ if given.len() == count => Ok(given[place]),
        _ => fail(
            offset,
            format!(
                "{call} takes {trials}a weight for each of its {count} values, and has {}; write \
                 \"a, b\" = \"{call}({remedy}1, 2)\" or \"x[i]\" = \"{call}({remedy}w[i])\"",
                given.len()
            ),
        ),
    }
}

impl Shares {
    /// What its arguments must be.
    pub fn rule(&self) -> &'static str {
        match self.trials {
            Some(_) => "a whole n >= 0, and finite weights that are not negative and not all 0",
            None => "finite weights above 0",
        }
    }

    /// Whether constants alone show that they are not.
    pub fn is_broken(&self, graph: &mut Graph) -> Result<bool> {
        Ok(self.checks(graph)?.iter().any(|&id| graph.value(id).is_some_and(|holds| holds != 1.0)))
    }

    /// The sum of its weights.
    pub fn total(&self, graph: &mut Graph) -> Id {
        total(graph, &self.weights)
    }

    /// Nodes that are all 1 if its arguments keep the rule.
    fn checks(&self, graph: &mut Graph) -> Result<Vec<Id>> {
        let each = if self.trials.is_some() { "w >= 0 && w < _inf" } else { "w > 0 && w < _inf" };
        let of_weights = self.weights.iter().map(|&w| formula(graph, each, &[("w", w)]));
        let mut checks = of_weights.collect::<Result<Vec<Id>>>()?;
        if let Some(n) = self.trials {
            let sum = checked_total(graph, &self.weights)?;
            checks.push(formula(graph, "_is_count(n) && n < _inf", &[("n", n)])?);
            checks.push(formula(graph, "sum > 0 || n == 0", &[("sum", sum), ("n", n)])?);
        }
        Ok(checks)
    }

    /// The `value`, but NaN where they do not.
    fn checked(&self, graph: &mut Graph, value: Id) -> Result<Id> {
        let (checks, nan) = (self.checks(graph)?, graph.constant(f64::NAN));
        let all = checks.into_iter().reduce(|a, b| graph.apply(Operation::And, &[a, b]));
        Ok(all.map_or(value, |all| graph.apply(Operation::If, &[all, value, nan])))
    }

    pub fn sample(&self, graph: &mut Graph) -> Result<Vec<Id>> {
        if let Some(trials) = self.trials {
            let trials = self.checked(graph, trials)?;
            return split(graph, trials, &self.weights);
        }
        // In logs, since gamma draws of small shapes may all round to 0.
        let logs: Vec<Id> = self.weights.iter().map(|&w| graph.apply(DrawLogGamma, &[w])).collect();
        let top = logs[1..].iter().fold(logs[0], |a, &b| graph.apply(Operation::Max, &[a, b]));
        let size = |&log: &Id| formula(graph, "exp(log - top)", &[("log", log), ("top", top)]);
        let sizes = logs.iter().map(size).collect::<Result<Vec<Id>>>()?;
        let sum = ("sum", total(graph, &sizes));
        let share = |size: Id| formula(graph, "max(size / sum, _tiny)", &[("size", size), sum]);
        sizes.into_iter().map(share).collect()
    }

    /// The log-density of those of `values` that are not missing. The missing ones count as a
    /// single outcome that takes the rest, which leaves the law of the others as it is.
    pub fn log_density(&self, graph: &mut Graph, values: &[Id]) -> Result<Id> {
        let missing: Vec<Id> = values.iter().map(|&x| graph.apply(IsMissing, &[x])).collect();
        let sum_of = |graph: &mut Graph, text: &str, shared: &[(&str, Id)]| {
            let term = |k: usize| {
                let own = [("x", values[k]), ("w", self.weights[k]), ("missing", missing[k])];
                formula(graph, text, &[&own, shared].concat())
            };
            let terms = (0..values.len()).map(term).collect::<Result<Vec<Id>>>()?;
            Ok(total(graph, &terms))
        };
        let mut names = vec![
            ("sum", sum_of(graph, "if(missing, 0, x)", &[])?),
            ("gaps", total(graph, &missing)),
            ("unseen", sum_of(graph, "if(missing, w, 0)", &[])?),
            ("all", self.total(graph)),
        ];
        names.extend(self.trials.map(|n| ("n", n)));
        let (term, whole) = match self.trials {
            Some(_) => (
                "if(_is_count(x), _log_poisson(x, if(n > 0, n * (w / all), 0)), -_inf)",
                "if(sum <= n, terms + _excess(n)
                    + _log_poisson(n - sum, if(n > 0, n * (unseen / all), 0)), -_inf)"
                    .to_owned(),
            ),
            None => (
                "if(x > 0, (w - 1) * log(x / if(gaps > 0, 1, sum)) - lgamma(w), -_inf)",
                format!(
                    "terms + lgamma(all) + if(gaps > 0,
                        if(sum < 1, (unseen - 1) * log1p(-sum) - lgamma(unseen), -_inf),
                        if({SUMS_TO_ONE}, 0, -_inf))"
                ),
            ),
        };
        names.push(("terms", sum_of(graph, &format!("if(missing, 0, {term})"), &names)?));
        let log = formula(graph, &whole, &names)?;
        let count = graph.constant(values.len() as f64);
        names.extend([("log", self.checked(graph, log)?), ("count", count)]);
        formula(graph, "if(gaps == count, 0, log)", &names)
    }
}
