//! Adjustment multipliers: a(x) is exp(γ · φ(x)), or a sum of those, held between a floor and a
//! cap.

use super::Frame;
use super::evaluate::{Terms, add_log, logits, softmax};
use crate::kernels::linear::{affine, transform, update, zip};
use crate::linalg::{lower_entries, triangle};
use crate::strip::{Strip, scratch_strips};

/// From this many regressors, the strips of all their products would not stay in the first cache.
const NESTED_FROM: usize = 5;

/// The features φ of a multiplier.
#[derive(Clone, Debug, PartialEq)]
pub struct Features {
    /// The units of the regressors u. The first features are u itself.
    pub frame: Frame,
    /// Whether every product uₐ u_b follows, or only the squares.
    pub cross_terms: bool,
    /// Unless empty, a gate β whose log-normaliser ln Σ_j exp(β_j · (1, u)) is the last feature.
    /// Only a saved proposal can have one.
    pub gate: Vec<f64>,
}

impl Features {
    /// The number of features.
    pub fn count(&self) -> usize {
        let dim = self.frame.dim();
        dim + if self.cross_terms { triangle(dim) } else { dim }
            + usize::from(!self.gate.is_empty())
    }

    /// Writes a strip of ones and then φ at the start of `buffer`, and returns those strips.
    pub fn evaluate<'a>(
        &self,
        regressors: &[Strip],
        len: usize,
        buffer: &'a mut Vec<Strip>,
    ) -> &'a [Strip] {
        let (dim, count) = (self.frame.dim(), self.count() + 1);
        let gates = self.gate.len() / (dim + 1);
        let (features, spare) = scratch_strips(buffer, count + gates + 1).split_at_mut(count);
        features[0] = Strip::ONE;
        let (linear, rest) = features[1..].split_at_mut(dim);
        self.frame.standardise(regressors, len, linear);
        let pairs = lower_entries(dim).filter(|(a, b)| self.cross_terms || a == b);
        for ((a, b), out) in pairs.zip(rest.iter_mut()) {
            zip(out, &linear[a], &linear[b], len, |a, b| a * b);
        }
        if let ([.., out], [total, shares @ ..], 1..) = (rest, spare, gates) {
            logits(&self.gate, linear, len, shares);
            softmax(shares, Terms::Plain, out, total, len);
            add_log(out, total, len);
        }
        features
    }
}

/// exp(γ · φ(x)).
#[derive(Clone, Debug, PartialEq)]
pub struct Term {
    /// φ.
    pub features: Features,
    /// γ, with an intercept first.
    pub coefficients: Vec<f64>,
}

impl Term {
    /// Writes its log at each regressor.
    pub fn evaluate(
        &self,
        regressors: &[Strip],
        len: usize,
        buffer: &mut Vec<Strip>,
        out: &mut Strip,
    ) {
        let Features { frame, cross_terms, gate } = &self.features;
        if *cross_terms && gate.is_empty() && frame.dim() >= NESTED_FROM {
            return self.evaluate_nested(regressors, len, buffer, out);
        }
        let features = self.features.evaluate(regressors, len, buffer);
        affine(self.coefficients[0], &self.coefficients[1..], &features[1..], len, out);
    }

    /// A full quadratic as Σₐ uₐ (γₐ + Σ_b γₐ_b u_b), which needs no strip for each product.
    fn evaluate_nested(
        &self,
        regressors: &[Strip],
        len: usize,
        buffer: &mut Vec<Strip>,
        out: &mut Strip,
    ) {
        let dim = self.features.frame.dim();
        let (units, [slope]) = scratch_strips(buffer, dim + 1).split_at_mut(dim) else { return };
        self.features.frame.standardise(regressors, len, units);
        let (linear, products) = self.coefficients[1..].split_at(dim);
        out.fill(self.coefficients[0]);
        for a in 0..dim {
            affine(linear[a], &products[triangle(a)..][..=a], units, len, slope);
            update(slope, &units[a], len, |slope, unit| slope * unit);
            update(out, slope, len, |total, term| total + term);
        }
    }
}

/// A learned adjustment multiplier, the paper's a(x).
#[derive(Clone, Debug, PartialEq)]
pub struct Multiplier {
    /// One, or one for each outcome of a step's coins.
    pub terms: Vec<Term>,
    /// The least ln a, which bounds the weight of an ancestor that the fit undervalues.
    pub floor: f64,
    /// The greatest ln a, which stops the fit being extrapolated.
    pub cap: f64,
}

impl Multiplier {
    /// The sum of `terms`, without bounds.
    pub fn unbounded(terms: Vec<Term>) -> Self {
        Self { terms, floor: f64::MIN, cap: f64::MAX }
    }

    /// Writes ln a at each regressor.
    pub fn evaluate(
        &self,
        regressors: &[Strip],
        len: usize,
        buffer: &mut Vec<Strip>,
        out: &mut Strip,
    ) {
        self.terms[0].evaluate(regressors, len, buffer, out);
        for term in &self.terms[1..] {
            let (mut both, mut total) = ([*out; 2], Strip::ZERO);
            term.evaluate(regressors, len, buffer, &mut both[1]);
            softmax(&mut both, Terms::Plain, out, &mut total, len);
            add_log(out, &total, len);
        }
        let (floor, cap) = (self.floor, self.cap);
        // In this order, an overflow to NaN ends on the floor.
        transform(out, len, |x| {
            let x = if x > floor { x } else { floor };
            if x < cap { x } else { cap }
        });
    }
}
