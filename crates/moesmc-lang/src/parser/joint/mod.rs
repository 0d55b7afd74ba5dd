//! Draws with many arguments or many values, built from the plain ones.

mod gaussian;
mod shares;

pub use gaussian::Gaussian;
pub use shares::{Shares, own_weight};

use super::formula;
use crate::graph::{Graph, Id};
use crate::operation::Operation::{Add, If, Subtract};
use crate::problem::{Result, fail};

/// The calls that give several values, for which a line has several names.
pub(crate) const JOINT_DRAWS: [&str; 4] =
    ["mvnormal", "euler_multinomial", "multinomial", "dirichlet"];

fn total(graph: &mut Graph, terms: &[Id]) -> Id {
    let zero = graph.constant(0.0);
    terms.iter().fold(zero, |total, &term| graph.apply(Add, &[total, term]))
}

/// The sum of `weights`; NaN if one is negative.
fn checked_total(graph: &mut Graph, weights: &[Id]) -> Result<Id> {
    let checked =
        |&weight: &Id| formula(graph, "if(w >= 0 && w < _inf, w, _nan)", &[("w", weight)]);
    let weights = weights.iter().map(checked).collect::<Result<Vec<Id>>>()?;
    Ok(total(graph, &weights))
}

/// `part` as a share of itself and `rest`; 0 if both are 0.
fn share(graph: &mut Graph, part: Id, rest: Id) -> Result<Id> {
    formula(
        graph,
        "if(part + rest > 0, part / (part + rest), 0)",
        &[("part", part), ("rest", rest)],
    )
}

/// A draw from 1 to the number of `weights`, in proportion to them.
///
/// It is a tree of Bernoulli draws, and so a mixture of constants, which has a likelihood and
/// adapts like any other mixture.
pub fn categorical(graph: &mut Graph, weights: &[Id], is_final: bool, offset: usize) -> Result<Id> {
    const REMEDY: &str = "categorical needs two or more weights, none negative and not all 0";
    if weights.len() < 2 {
        return fail(offset, REMEDY);
    }
    let sum = checked_total(graph, weights)?;
    let valid = formula(graph, "sum > 0", &[("sum", sum)])?;
    match graph.value(valid) {
        Some(1.0) | None => pick(graph, weights, 1, valid),
        Some(_) if is_final => fail(offset, format!("{REMEDY}; check the parameters")),
        Some(_) => {
            let even = vec![graph.constant(1.0); weights.len()];
            categorical(graph, &even, is_final, offset)
        }
    }
}

/// Chooses between the halves of `weights`, whose outcomes start at `first`.
fn pick(graph: &mut Graph, weights: &[Id], first: usize, valid: Id) -> Result<Id> {
    if weights.len() == 1 {
        return Ok(graph.constant(first as f64));
    }
    let (lower, upper) = weights.split_at(weights.len() / 2);
    let (part, rest) = (total(graph, lower), total(graph, upper));
    let names = [("valid", valid), ("p", share(graph, part, rest)?)];
    let is_lower = formula(graph, "bernoulli(if(valid, p, _nan))", &names)?;
    let outcomes =
        [pick(graph, lower, first, valid)?, pick(graph, upper, first + lower.len(), valid)?];
    Ok(graph.apply(If, &[is_lower, outcomes[0], outcomes[1]]))
}

/// How many of `count` leave by each of the competing `rates` within the time `dt`.
pub fn euler_multinomial(graph: &mut Graph, count: Id, rates: &[Id], dt: Id) -> Result<Vec<Id>> {
    let names = [("n", count), ("rate", checked_total(graph, rates)?), ("dt", dt)];
    let leaving = formula(graph, "binomial(n, -expm1(-rate * dt))", &names)?;
    split(graph, leaving, rates)
}

/// Shares out `count` at random, in proportion to the `weights`.
fn split(graph: &mut Graph, count: Id, weights: &[Id]) -> Result<Vec<Id>> {
    let (mut left, mut parts) = (count, Vec::new());
    for k in 1..weights.len() {
        let rest = total(graph, &weights[k..]);
        let names = [("n", left), ("p", share(graph, weights[k - 1], rest)?)];
        let part = formula(graph, "binomial(n, p)", &names)?;
        left = graph.apply(Subtract, &[left, part]);
        parts.push(part);
    }
    parts.push(left);
    Ok(parts)
}

/// A law of several values that can be observed.
pub enum Joint {
    Gaussian(Gaussian),
    Shares(Shares),
}

impl Joint {
    pub fn dim(&self) -> usize {
        match self {
            Joint::Gaussian(law) => law.means.len(),
            Joint::Shares(law) => law.weights.len(),
        }
    }

    pub fn arguments(&self) -> Vec<Id> {
        match self {
            Joint::Gaussian(law) => law.arguments().collect(),
            Joint::Shares(law) => law.trials.iter().chain(&law.weights).copied().collect(),
        }
    }

    /// The log-density of those of `values` that are not missing.
    pub fn log_density(&self, graph: &mut Graph, values: &[Id]) -> Result<Id> {
        match self {
            Joint::Gaussian(law) => law.log_density(graph, values),
            Joint::Shares(law) => law.log_density(graph, values),
        }
    }
}
