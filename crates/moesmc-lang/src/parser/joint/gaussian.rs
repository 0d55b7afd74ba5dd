//! The multivariate normal law.

use super::total;
use crate::graph::{Graph, Id};
use crate::operation::Operation::{Add, DrawNormal, IsMissing, Multiply, Subtract};
use crate::parser::formula;
use crate::problem::Result;
use moesmc_core::linalg::{lower_entries, packed};

/// A multivariate normal law.
pub struct Gaussian {
    pub means: Vec<Id>,
    /// The covariance's lower triangle, packed.
    covariance: Vec<Id>,
    /// Its Cholesky factor, packed alike, with a zero column for each singular direction.
    factor: Vec<Id>,
}

/// `start` and the products a b, joined by `operation`. Products with a constant 0 are left out.
fn accumulate(
    graph: &mut Graph,
    operation: crate::operation::Operation,
    start: Id,
    pairs: impl Iterator<Item = (Id, Id)>,
) -> Id {
    pairs.fold(start, |sum, (a, b)| {
        if graph.value(a) == Some(0.0) || graph.value(b) == Some(0.0) {
            return sum;
        }
        let product = graph.apply(Multiply, &[a, b]);
        graph.apply(operation, &[sum, product])
    })
}

/// Cholesky's factor of a packed triangle of `dim` rows; NaN where it is not semi-definite.
fn factorise(graph: &mut Graph, dim: usize, matrix: &[Id]) -> Result<Vec<Id>> {
    // What is left of an entry is rounding error if it is this far below the variances.
    const PIVOT: &str = "if(rest > 1e-12 * a, sqrt(rest), if(rest >= -1e-9 * a, 0, _nan))";
    const BELOW: &str = "if(pivot > 0, rest / pivot, if(rest^2 <= 1e-12 * a * b, 0, _nan))";
    let mut factor: Vec<Id> = Vec::new();
    for (i, j) in lower_entries(dim) {
        let known = (0..j).map(|k| (factor[packed(i, k)], factor[packed(j, k)]));
        let rest = accumulate(graph, Subtract, matrix[packed(i, j)], known);
        let mut names =
            vec![("rest", rest), ("a", matrix[packed(i, i)]), ("b", matrix[packed(j, j)])];
        names.extend(factor.get(packed(j, j)).map(|&pivot| ("pivot", pivot)));
        let is_zero = graph.value(rest) == Some(0.0);
        factor.push(if is_zero {
            rest
        } else {
            formula(graph, if i == j { PIVOT } else { BELOW }, &names)?
        });
    }
    Ok(factor)
}

impl Gaussian {
    /// From the means, and the covariance row by row.
    pub fn new(graph: &mut Graph, means: Vec<Id>, matrix: &[Id]) -> Result<Self> {
        const SYMMETRIC: &str = "if(abs(a - b) <= 1e-9 * abs(a), a, _nan)";
        let dim = means.len();
        let entry = |(i, j): (usize, usize)| match (matrix[i * dim + j], matrix[j * dim + i]) {
            (a, b) if a == b => Ok(a),
            (a, b) => formula(graph, SYMMETRIC, &[("a", a), ("b", b)]),
        };
        let covariance = lower_entries(dim).map(entry).collect::<Result<Vec<Id>>>()?;
        Ok(Self { factor: factorise(graph, dim, &covariance)?, means, covariance })
    }

    /// Whether constants alone show that the covariance is not one, or else that it is singular.
    pub fn is_broken(&self, graph: &Graph, needs_density: bool) -> bool {
        let is_singular =
            (0..self.means.len()).any(|d| graph.value(self.factor[packed(d, d)]) == Some(0.0));
        let is_invalid = |&id: &Id| graph.value(id).is_some_and(|value| !value.is_finite());
        self.factor.iter().any(is_invalid) || (needs_density && is_singular)
    }

    /// Its arguments.
    pub fn arguments(&self) -> impl Iterator<Item = Id> {
        self.means.iter().chain(&self.covariance).copied()
    }

    pub fn sample(&self, graph: &mut Graph) -> Vec<Id> {
        let noises: Vec<Id> = self.means.iter().map(|_| graph.apply(DrawNormal, &[])).collect();
        let coordinate = |(d, &mean): (usize, &Id)| {
            accumulate(graph, Add, mean, (0..=d).map(|e| (self.factor[packed(d, e)], noises[e])))
        };
        self.means.iter().enumerate().map(coordinate).collect()
    }

    /// The log-density of those of `values` that are not missing. A missing one is made independent
    /// of the others, which leaves their law as it is.
    pub fn log_density(&self, graph: &mut Graph, values: &[Id]) -> Result<Id> {
        let missing: Vec<Id> =
            values.iter().map(|&value| graph.apply(IsMissing, &[value])).collect();
        let entry = |((i, j), &entry): ((usize, usize), &Id)| {
            let text = match graph.value(entry) {
                _ if i == j => "if(a, 1, entry)",
                Some(0.0) => "0",
                _ => "if(a || b, 0, entry)",
            };
            formula(graph, text, &[("a", missing[i]), ("b", missing[j]), ("entry", entry)])
        };
        let entries = lower_entries(values.len()).zip(&self.covariance);
        let matrix = entries.map(entry).collect::<Result<Vec<Id>>>()?;
        let factor = factorise(graph, values.len(), &matrix)?;

        let (mut scores, mut terms) = (Vec::new(), Vec::new());
        for d in 0..values.len() {
            let earlier =
                scores.iter().enumerate().map(|(e, &score)| (factor[packed(d, e)], score));
            let mean = accumulate(graph, Add, self.means[d], earlier);
            let names = [
                ("x", values[d]),
                ("mean", mean),
                ("sd", factor[packed(d, d)]),
                ("missing", missing[d]),
            ];
            scores.push(formula(graph, "if(missing, 0, (x - mean) * (1 / sd))", &names)?);
            terms.push(formula(graph, "if(missing, 0, _log_normal(x, mean, sd))", &names)?);
        }
        Ok(total(graph, &terms))
    }
}
