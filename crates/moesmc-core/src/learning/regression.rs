//! Learning one expert and the multipliers at once, by regressing ln l on a quadratic.
//!
//! With ln l(u, v) ≈ c + b·t − ½ tᵀHt in whitened coordinates t, the kernel is Gaussian in v, and
//! its integral over v is the multiplier. Unlike EM, least squares has no sampling error where the
//! quadratic is right, so a few draws for each term are enough.

use super::Batch;
use crate::experts::{Expert, Features, Frame, Term};
use crate::kernels::elementary::exp;
use crate::kernels::linear::{affine, gram, inner, map, products, zip};
use crate::linalg::{Cholesky, dot, lower_entries, packed, triangle};
use crate::special::HALF_LN_2PI;
use crate::strip::{Strip, padded, scratch_strips};

/// A coordinate with less than this share of its variance left by the earlier ones is one of them.
const DEGENERATE: f64 = 1e-10;
/// On the products alone. Where the draws cannot tell one from a line, as for the square of a 0 or
/// 1, the line is then preferred.
const RIDGE: f64 = 1e-10;
/// A regressor is a rare regime if it has two values, and one of them in fewer draws than this for
/// each coordinate. They could not settle its products, so it has none.
const RARE_DRAWS: f64 = 3.0;
/// An expert's precision is at least this share of that of the weighted draws.
const LEAST_PRECISION: f64 = 0.1;
/// If it is not, the quadratic is mixed with those draws' own Gaussian, in these shares in turn.
const FALLBACK_SHARES: [f64; 5] = [0.0, 0.25, 0.5, 0.8, 1.0];

/// Which products of two coordinates the quadratic has.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Coupling {
    /// Each drawn coordinate with itself and with the regressor in its place. The terms grow only
    /// as the dimension.
    #[default]
    Diagonal,
    /// All of them.
    Full,
}

impl Coupling {
    fn links(self, regressors: usize, (a, b): (usize, usize)) -> bool {
        self == Coupling::Full
            || a == b
            || (a >= regressors && a - regressors == b && b < regressors)
    }

    /// The number of terms of the quadratic.
    pub fn terms(self, regressors: usize, dim: usize) -> usize {
        match self {
            Coupling::Diagonal => 1 + 2 * (regressors + dim) + regressors.min(dim),
            Coupling::Full => triangle(regressors + dim + 1),
        }
    }
}

/// The terms of a regression on one batch.
pub struct Regression<'a> {
    batch: &'a Batch,
    exponent: f64,
    coupling: Coupling,
    frame: Frame,
    /// ln Σ w^`exponent`, and about the largest ln l. Both are taken out before summing.
    log_total: f64,
    level: f64,
    /// The rows of L, with L Lᵀ the covariance in the frame, and those of its inverse. A
    /// degenerate coordinate has zeros in the inverse.
    factor: Vec<Vec<f64>>,
    whitening: Vec<Vec<f64>>,
    /// The coordinates that are not degenerate, and their pairs that are coupled.
    live: Vec<usize>,
    pairs: Vec<(usize, usize)>,
}

/// What a regression found.
pub struct Surface {
    /// The frames of the regressors and of the drawn coordinates.
    pub frames: [Frame; 2],
    /// The kernel, normalised.
    pub expert: Expert,
    /// Its integral, unless the quadratic had to be bent to have one.
    pub integral: Option<Term>,
    /// The variance of ln l about the quadratic.
    pub residual: f64,
    /// The variance of the log-weights.
    pub spread: f64,
}

/// A Bᵀ, for matrices given by their rows.
fn times_transpose(a: &[Vec<f64>], b: &[Vec<f64>]) -> Vec<Vec<f64>> {
    a.iter().map(|row| b.iter().map(|other| dot(row, other)).collect()).collect()
}

fn matrix(rows: usize, columns: usize, entry: impl Fn(usize, usize) -> f64) -> Vec<Vec<f64>> {
    (0..rows).map(|a| (0..columns).map(|b| entry(a, b)).collect()).collect()
}

/// The rows of Cholesky's factor of a packed covariance, and of its inverse.
fn whiten(width: usize, covariance: &[f64]) -> [Vec<Vec<f64>>; 2] {
    let (mut factor, mut whitening): (Vec<Vec<f64>>, Vec<Vec<f64>>) = Default::default();
    for a in 0..width {
        let mut row: Vec<f64> =
            whitening.iter().map(|own| dot(own, &covariance[triangle(a)..])).collect();
        let rest = covariance[packed(a, a)] - dot(&row, &row);
        let (pivot, inverse) =
            if rest > DEGENERATE { (rest.sqrt(), 1.0 / rest.sqrt()) } else { (0.0, 0.0) };
        let mut own = vec![0.0; a + 1];
        for (earlier, &loading) in whitening.iter().zip(&row).filter(|pair| *pair.1 != 0.0) {
            own.iter_mut().zip(earlier).for_each(|(own, entry)| *own -= inverse * loading * entry);
        }
        own[a] = inverse;
        row.push(pivot);
        factor.push(row);
        whitening.push(own);
    }
    [factor, whitening]
}

/// Only a law on two values has a kurtosis of 1 + skewness². It is then about 1 over the rarer
/// one's share.
fn is_rare_regime([skewness, kurtosis]: [f64; 2], ess: f64, width: usize) -> bool {
    let has_two_values =
        (kurtosis - 1.0 - skewness * skewness).abs() < DEGENERATE.sqrt() * kurtosis;
    has_two_values && ess / kurtosis < RARE_DRAWS * width as f64
}

impl<'a> Regression<'a> {
    /// Under the weights w^`exponent`. `None` if they leave a drawn coordinate no spread.
    pub fn new(
        batch: &'a Batch,
        exponent: f64,
        coupling: Coupling,
        scratch: &mut Vec<Strip>,
    ) -> Option<Self> {
        let (regressors, width) = (batch.regressors(), batch.width());
        let summary = batch.summarise(exponent, width);
        if summary.weights.sum == 0.0 || summary.moments.iter().any(|it| !it.variance.is_finite()) {
            return None;
        }
        let mut own = Self {
            batch,
            exponent,
            coupling,
            frame: Frame::standardising(&summary.moments),
            log_total: summary.weights.log_total(),
            level: summary.weights.top / exponent,
            factor: Vec::new(),
            whitening: Vec::new(),
            live: Vec::new(),
            pairs: Vec::new(),
        };
        let (mut covariance, mut shapes) = (vec![0.0; triangle(width)], vec![[0.0; 2]; regressors]);
        for index in 0..batch.blocks().count() {
            let [weights, values @ ..] = scratch_strips(scratch, width + 1) else { return None };
            let len = own.load(index, weights, values);
            for (a, b) in lower_entries(width).filter(|&pair| coupling.links(regressors, pair)) {
                products(weights, &values[a], &values[b..=b], len, &mut covariance[packed(a, b)..]);
            }
            for (value, [skewness, kurtosis]) in values.iter().zip(&mut shapes) {
                let mut cubes = Strip::ZERO;
                zip(&mut cubes, weights, value, len, |weight, x| weight * x * x * x);
                *skewness += inner(&cubes, &Strip::ONE, len);
                *kurtosis += inner(&cubes, value, len);
            }
        }
        let is_rare = |a: usize| {
            shapes.get(a).is_some_and(|&shape| is_rare_regime(shape, summary.weights.ess(), width))
        };
        for (a, b) in lower_entries(width).filter(|&(a, b)| a != b && (is_rare(a) || is_rare(b))) {
            covariance[packed(a, b)] = 0.0;
        }
        [own.factor, own.whitening] = whiten(width, &covariance);
        let is_live = |a: usize| own.factor[a][a] > 0.0;
        let is_term = |&(a, b): &(usize, usize)| {
            [a, b].into_iter().all(|it| is_live(it) && !is_rare(it))
                && coupling.links(regressors, (a, b))
        };
        own.live = (0..width).filter(|&a| is_live(a)).collect();
        own.pairs = lower_entries(width).filter(is_term).collect();
        (regressors..width).all(is_live).then_some(own)
    }

    /// Writes a block's normalised weights and its values in the frame, and returns its length.
    fn load(&self, index: usize, weights: &mut Strip, values: &mut [Strip]) -> usize {
        let block = self.batch.block(index);
        map(weights, block.log_weights, block.len, |log| self.exponent * log - self.log_total);
        exp(&mut weights[..padded(block.len)]);
        self.frame.standardise(block.values, block.len, values);
        block.len
    }

    /// The number of terms.
    pub fn terms(&self) -> usize {
        1 + self.live.len() + self.pairs.len()
    }

    /// The number of draws.
    pub fn draws(&self) -> usize {
        self.batch.draws()
    }

    /// The sums of no draws: the weighted products of the terms, ln l and ln w.
    pub fn empty_sums(&self) -> Vec<f64> {
        vec![0.0; triangle(self.terms() + 2)]
    }

    /// Adds block number `index` to `sums`.
    pub fn add_block(&self, index: usize, scratch: &mut Vec<Strip>, sums: &mut [f64]) {
        let (width, block) = (self.batch.width(), self.batch.block(index));
        let strips = scratch_strips(scratch, 1 + width + self.terms() + 2);
        let ([weights, values @ ..], [terms @ .., log_kernels, log_weights]) =
            strips.split_at_mut(1 + width)
        else {
            return;
        };
        let len = self.load(index, weights, values);
        let (linear, quadratic) = terms.split_at_mut(1 + self.live.len());
        linear[0][..padded(len)].fill(1.0);
        for (&a, out) in self.live.iter().zip(&mut linear[1..]) {
            affine(0.0, &self.whitening[a], values, len, out);
        }
        let place = |a: usize| 1 + self.live.partition_point(|&other| other < a);
        for (&(a, b), out) in self.pairs.iter().zip(quadratic) {
            zip(out, &linear[place(a)], &linear[place(b)], len, |a, b| a * b);
        }
        for lane in 0..padded(len) {
            let log_kernel = block.log_priors[lane] + block.log_potentials[lane];
            let logs = [log_kernel, block.log_weights[lane]].map(|log| log - self.level);
            [log_kernels[lane], log_weights[lane]] =
                if weights[lane] > 0.0 { logs } else { [0.0; 2] };
        }
        gram(&strips[0], &strips[1 + width..], len, sums);
    }

    /// The least-squares surface, from the `sums` of all the blocks.
    pub fn solve(&self, sums: &[f64]) -> Option<Surface> {
        let (terms, regressors, width) =
            (self.terms(), self.batch.regressors(), self.batch.width());
        let ridge = |a: usize, b: usize| if a == b && a > self.live.len() { RIDGE } else { 0.0 };
        let system = Cholesky::new(terms, |a, b| sums[packed(a, b)] + ridge(a, b))?;
        let right = &sums[triangle(terms)..][..terms];
        let coefficients = system.solve(right);

        let mean_log_weight = sums[triangle(terms + 1)];

        let (mut slope, mut curvature) = (vec![0.0; width], vec![0.0; triangle(width)]);
        let (linear, quadratic) = coefficients[1..].split_at(self.live.len());
        let explained = dot(&coefficients, right) + RIDGE * dot(quadratic, quadratic);
        self.live.iter().zip(linear).for_each(|(&a, &value)| slope[a] = value);
        for (&(a, b), &value) in self.pairs.iter().zip(quadratic) {
            curvature[packed(a, b)] = if a == b { -2.0 * value } else { -value };
        }
        let kernel = FALLBACK_SHARES
            .into_iter()
            .find_map(|share| Conditional::new(regressors, &slope, &curvature, share))?;
        let part = |range: std::ops::Range<usize>| Frame {
            centre: self.frame.centre[range.clone()].to_vec(),
            scale: self.frame.scale[range].to_vec(),
        };
        let features = Features {
            frame: part(0..regressors),
            cross_terms: self.coupling == Coupling::Full,
            gate: Vec::new(),
        };
        let (expert, states) = (self.expert(&kernel)?, part(regressors..width));
        let peak = self.level + coefficients[0] + 0.5 * dot(&slope[regressors..], &kernel.mean);
        let log_volume =
            expert.log_determinant() + states.log_volume() + states.dim() as f64 * HALF_LN_2PI;
        Some(Surface {
            frames: [part(0..regressors), states],
            expert,

            integral: (!kernel.is_bent).then(|| Term {
                features,
                coefficients: [vec![peak + log_volume], self.integral(&kernel, &slope, &curvature)]
                    .concat(),
            }),
            residual: (sums[packed(terms, terms)] - explained).max(0.0),
            spread: sums[packed(terms + 1, terms + 1)] - mean_log_weight * mean_log_weight,
        })
    }

    /// The rows of Wᵀ, where t = W u whitens the regressors.
    fn regressor_loadings(&self) -> Vec<Vec<f64>> {
        let regressors = self.batch.regressors();
        matrix(regressors, regressors, |k, a| self.whitening[a].get(k).copied().unwrap_or(0.0))
    }

    /// The kernel in the frame's units, in which v = L_vu t_u + L_vv t_v.
    fn expert(&self, kernel: &Conditional) -> Option<Expert> {
        let (regressors, dim) = (self.batch.regressors(), kernel.mean.len());
        let own = matrix(dim, dim, |d, e| {
            self.factor[regressors + d].get(regressors + e).copied().unwrap_or(0.0)
        });
        let mut slopes = times_transpose(&own, &kernel.gains);
        for (row, factor) in slopes.iter_mut().zip(&self.factor[regressors..]) {
            row.iter_mut().zip(factor).for_each(|(slope, loading)| *slope += loading);
        }
        let slopes = times_transpose(&slopes, &self.regressor_loadings());
        let rows = own
            .iter()
            .zip(slopes)
            .flat_map(|(row, slopes)| [dot(row, &kernel.mean)].into_iter().chain(slopes));
        let solved: Vec<Vec<f64>> = own.iter().map(|row| kernel.precision.solve(row)).collect();
        let noise = Cholesky::new(dim, |a, b| dot(&own[a], &solved[b]))?;
        Expert::new(dim, rows.collect(), lower_entries(dim).map(|(a, b)| noise.at(a, b)).collect())
    }

    /// The log of the kernel's integral, as a multiplier's coefficients after its intercept.
    fn integral(&self, kernel: &Conditional, slope: &[f64], curvature: &[f64]) -> Vec<f64> {
        let (regressors, dim) = (self.batch.regressors(), kernel.mean.len());
        let cross = matrix(regressors, dim, |k, d| curvature[packed(regressors + d, k)]);
        let linear: Vec<f64> =
            (0..regressors).map(|k| slope[k] - dot(&cross[k], &kernel.mean)).collect();
        let left = matrix(regressors, regressors, |a, b| {
            curvature[packed(a, b)] + dot(&cross[a], &kernel.gains[b])
        });
        let loadings = self.regressor_loadings();
        let left = times_transpose(&times_transpose(&loadings, &left), &loadings);
        let pairs =
            lower_entries(regressors).filter(|(a, b)| self.coupling == Coupling::Full || a == b);
        let quadratic = pairs.map(|(a, b)| if a == b { -0.5 * left[a][a] } else { -left[a][b] });
        loadings.iter().map(|row| dot(row, &linear)).chain(quadratic).collect()
    }
}

/// The law of the whitened drawn coordinates given the whitened regressors.
struct Conditional {
    precision: Cholesky,
    mean: Vec<f64>,
    /// How the mean moves with each regressor.
    gains: Vec<Vec<f64>>,
    is_bent: bool,
}

impl Conditional {
    /// Under the quadratic mixed with this `share` of a standard normal, if that is concave enough.
    fn new(regressors: usize, slope: &[f64], curvature: &[f64], share: f64) -> Option<Self> {
        let (dim, kept) = (slope.len() - regressors, 1.0 - share);
        let shifted = |shift: f64| {
            Cholesky::new(dim, |a, b| {
                kept * curvature[packed(regressors + a, regressors + b)]
                    + if a == b { shift } else { 0.0 }
            })
        };
        shifted(share - LEAST_PRECISION)?;
        let precision = shifted(share)?;
        let solve = |entry: &dyn Fn(usize) -> f64| {
            precision.solve(&(regressors..regressors + dim).map(entry).collect::<Vec<f64>>())
        };
        let mean = solve(&|a| kept * slope[a]);
        let gains = (0..regressors).map(|k| solve(&|a| -kept * curvature[packed(a, k)])).collect();
        Some(Self { precision, mean, gains, is_bent: share > 0.0 })
    }
}
