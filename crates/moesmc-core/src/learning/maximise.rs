//! Running averages of the statistics, and the M-step.

use super::{GateSums, Statistics};
use crate::experts::{Expert, Mixture};
use crate::linalg::{Cholesky, blend, dot, lower_entries, packed, triangle};
use crate::special::ln_add;

/// Added to each regressor's variance, in standardised units, so that constant or equal
/// coordinates still have a regression.
const REGRESSOR_RIDGE: f64 = 1e-9;
/// Added to each state's variance: a little above the rounding error of the sums.
const STATE_RIDGE: f64 = 1e-13;
/// The gate's ridge, per effective draw. Small, since a ring needs slopes in the tens.
const GATE_RIDGE: f64 = 2e-3;
/// The least share that an expert is given, which keeps its logit finite.
const LEAST_SHARE: f64 = 1e-12;
/// Factors on both ridges, tried in turn until the covariance has a factor.
const RIDGE_BOOSTS: [f64; 3] = [1.0, 1e3, 1e6];
/// A slope is half believed when its test statistic is this many standard deviations above pure
/// noise. Higher loses weak slopes, and lower keeps false ones.
const SLOPE_EVIDENCE: f64 = 3.0;
/// How sharply belief in a slope rises past that point.
const CREDENCE_POWER: i32 = 3;
/// Added to each regressor's variance in a first gate, which keeps it soft where the clusters
/// share no ancestor.
const DISCRIMINANT_RIDGE: f64 = 2e-3;

/// Which of the paper's mixtures is fitted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Structure {
    /// Logistic gates (Algorithm 2) and not constant weights (Algorithm 1).
    pub logistic: bool,
    /// One covariance for all experts.
    pub pooled: bool,
}

/// The state of online EM: statistics averaged over iterations, with total mass near 1.
#[derive(Clone, Debug)]
pub struct Averages {
    /// ln c, the running normalising constant.
    pub log_constant: f64,
    /// The sum of the squared weights that the averages give to single draws.
    squares: f64,
    /// The same for each expert.
    expert_squares: Vec<f64>,
    masses: Vec<f64>,
    products: Vec<f64>,
    /// V̂ and ĥ.
    gate: Option<(GateSums, Vec<f64>)>,
}

/// One expert's mean and covariance of (u, v), from its sums.
struct Cluster {
    share: f64,
    /// The number of independent draws behind it.
    draws: f64,
    mean: Vec<f64>,
    covariance: Vec<f64>,
}

/// One expert's regression line, before its noise is widened.
struct Line {
    /// B, row by row.
    coefficients: Vec<f64>,
    /// The packed factor of the residual covariance.
    factor: Vec<f64>,
    /// The number of independent draws behind that covariance.
    draws: f64,
}

impl Line {
    /// Entry (a, b) of the residual covariance, for a ≥ b.
    fn covariance(&self, a: usize, b: usize) -> f64 {
        dot(&self.factor[triangle(a)..][..=b], &self.factor[triangle(b)..][..=b])
    }

    /// The expert whose noise is that of a new draw about this regression, with its error.
    fn into_expert(self, regressors: usize, dim: usize) -> Option<Expert> {
        let degrees_lost = (dim + 2 * regressors + 3) as f64;
        let widening = (1.0 + degrees_lost / (self.draws + 1.0)).sqrt();
        Expert::new(dim, self.coefficients, self.factor.iter().map(|x| x * widening).collect())
    }
}

impl Averages {
    /// Starts from `statistics`, taken at `mixture`, of draws that are worth `ess` independent
    /// ones.
    pub fn new(statistics: &Statistics, mixture: &Mixture, log_constant: f64, ess: f64) -> Self {
        let mut averages = Self {
            log_constant,
            squares: 1.0 / ess,
            expert_squares: vec![0.0; statistics.masses.len()],
            masses: vec![0.0; statistics.masses.len()],
            products: vec![0.0; statistics.products.len()],
            gate: statistics.gate.clone().map(|sums| (sums, vec![0.0; mixture.gate.len()])),
        };
        averages.blend(0.0, statistics, 1.0 / statistics.weights.sum, mixture);
        averages
    }

    /// One Robbins-Monro step of size λ in (0, 1], with statistics taken at `mixture`:
    /// c ← (1 − λ) c + λ mean(w), then s ← (1 − λ) s + λ Σ w S / (c n).
    pub fn update(&mut self, statistics: &Statistics, mixture: &Mixture, step: f64) {
        if statistics.weights.sum == 0.0 {
            return;
        }
        let fresh = libm::log(step) + statistics.log_mean_weight();
        self.log_constant = ln_add(libm::log1p(-step) + self.log_constant, fresh);
        let mass = libm::exp(fresh - self.log_constant);
        self.squares =
            (1.0 - step) * (1.0 - step) * self.squares + mass * mass / statistics.weights.ess();
        self.blend(1.0 - step, statistics, mass / statistics.weights.sum, mixture);
    }

    fn blend(&mut self, keep: f64, statistics: &Statistics, add: f64, mixture: &Mixture) {
        blend(&mut self.masses, keep, &statistics.masses, add);
        blend(&mut self.expert_squares, keep * keep, &statistics.squares, add * add);
        blend(&mut self.products, keep, &statistics.products, add);
        if let (Some((sums, linear)), Some(fresh)) = (&mut self.gate, &statistics.gate) {
            blend(&mut sums.pairs, keep, &fresh.pairs, add);
            blend(linear, keep, &fresh.surrogate(&mixture.gate), add);
        }
    }

    /// The number of independent draws that the averages are worth.
    pub fn ess(&self) -> f64 {
        let mass: f64 = self.masses.iter().sum();
        mass * mass / self.squares
    }

    /// p_j for each expert.
    pub fn masses(&self) -> &[f64] {
        &self.masses
    }

    fn sums(&self, expert: usize) -> &[f64] {
        let size = self.products.len() / self.masses.len();
        &self.products[expert * size..][..size]
    }

    /// Each expert's moments, and their pooled covariance Σ_j p_j C_j / Σ_j p_j.
    fn clusters(&self, size: usize) -> (Vec<Cluster>, Vec<f64>) {
        let total: f64 = self.masses.iter().sum();
        let mut pooled = vec![0.0; triangle(size)];
        let clusters = (0..self.masses.len()).map(|j| {
            let (sums, share) = (self.sums(j), self.masses[j] / total);
            if share < LEAST_SHARE {
                return Cluster {
                    share: LEAST_SHARE,
                    draws: 0.0,
                    mean: vec![0.0; size],
                    covariance: vec![0.0; triangle(size)],
                };
            }
            let mean: Vec<f64> = (1..=size).map(|a| sums[triangle(a)] / sums[0]).collect();
            let entry = |(a, b): (usize, usize)| {
                (sums[packed(a + 1, b + 1)] - sums[0] * mean[a] * mean[b]) / self.masses[j]
            };
            let covariance: Vec<f64> = lower_entries(size).map(entry).collect();
            blend(&mut pooled, 1.0, &covariance, share);
            Cluster {
                share,
                draws: self.masses[j] * self.masses[j] / self.expert_squares[j],
                mean,
                covariance,
            }
        });
        (clusters.collect(), pooled)
    }

    /// The M-step: the mixture that follows `current`, or `None` if the statistics are degenerate.
    ///
    /// A logistic gate takes a Newton step. Without sums for one it comes from linear
    /// discriminant analysis, which is how a fit starts.
    pub fn maximise(&self, current: &Mixture, structure: Structure) -> Option<Mixture> {
        let (regressors, dim) = (current.regressors(), current.dim());
        let (clusters, pooled) = self.clusters(regressors + dim);
        let experts = self.experts(&clusters, &pooled, regressors, dim, structure.pooled)?;
        let gate = match &self.gate {
            Some((sums, linear)) => {
                let ridge = GATE_RIDGE / self.ess().max(1.0);
                sums.newton_step(linear, &current.gate, ridge, |j| self.sums(j))?
            }
            None => discriminant(&clusters, &pooled, regressors, structure.logistic)?,
        };
        Some(Mixture {
            regressor_frame: current.regressor_frame.clone(),
            state_frame: current.state_frame.clone(),
            family: current.family.clone(),
            even_share: current.even_share,
            experts,
            gate,
        })
    }

    fn experts(
        &self,
        clusters: &[Cluster],
        pooled: &[f64],
        regressors: usize,
        dim: usize,
        share_covariance: bool,
    ) -> Option<Vec<Expert>> {
        let needed = (regressors + dim + 1) as f64;
        let mut regressions = Vec::with_capacity(clusters.len());
        for Cluster { draws, mean, covariance, .. } in clusters {
            // Squared, so that shrinkage fades before it can blunt a thin, well-measured expert.
            let shrinkage = (needed / (draws + needed)).powi(2);
            let mut covariance = covariance.clone();
            blend(&mut covariance, 1.0 - shrinkage, pooled, shrinkage);
            regressions.push(regress(mean, &covariance, *draws, regressors, dim)?);
        }
        if share_covariance {
            let common = Cholesky::new(dim, |a, b| {
                let parts = regressions.iter().zip(clusters);
                parts.map(|(own, cluster)| cluster.share * own.covariance(a, b)).sum()
            })?;
            for regression in &mut regressions {
                regression.factor = lower_entries(dim).map(|(a, b)| common.at(a, b)).collect();
                regression.draws = self.ess() / clusters.len() as f64;
            }
        }
        regressions.into_iter().map(|own| own.into_expert(regressors, dim)).collect()
    }
}

/// The regression of v on (1, u): B = C_vu C_uu⁻¹, and Σ = C_vv − B C_uv.
///
/// Both come from one factor of the joint covariance C, so Σ cannot round to negative.
fn regress(
    mean: &[f64],
    covariance: &[f64],
    draws: f64,
    regressors: usize,
    dim: usize,
) -> Option<Line> {
    let joint = RIDGE_BOOSTS.into_iter().find_map(|boost| {
        Cholesky::new(regressors + dim, |a, b| {
            let ridge = if a < regressors { REGRESSOR_RIDGE } else { STATE_RIDGE };
            covariance[packed(a, b)] + if a == b { boost * ridge } else { 0.0 }
        })
    })?;
    let credences = credences(&joint, draws, regressors, dim);
    let mut coefficients = vec![0.0; dim * (regressors + 1)];
    for (d, row) in coefficients.chunks_exact_mut(regressors + 1).enumerate() {
        // The slopes solve B L_uu = L_vu.
        let slopes = &mut row[1..];
        for k in (0..regressors).rev() {
            let later: f64 = (k + 1..regressors).map(|l| slopes[l] * joint.at(l, k)).sum();
            slopes[k] = (credences[k] * joint.at(regressors + d, k) - later) / joint.at(k, k);
        }
        row[0] = mean[regressors + d] - dot(slopes, mean);
    }
    let factor = lower_entries(dim).map(|(a, b)| joint.at(regressors + a, regressors + b));
    Some(Line { coefficients, factor: factor.collect(), draws })
}

/// The share of each regressor's slopes that is kept, from 0 to 1.
///
/// Without any effect, a regressor's test statistic is χ² with `dim` degrees of freedom. A slope
/// that shows no more is noise, and would fling a distant ancestor's draws off the target.
fn credences(joint: &Cholesky, draws: f64, regressors: usize, dim: usize) -> Vec<f64> {
    let noise = dim as f64 + SLOPE_EVIDENCE * (2.0 * dim as f64).sqrt();
    let mut effect = vec![0.0; dim];
    let mut credences = Vec::with_capacity(regressors);
    for k in 0..regressors {
        for d in 0..dim {
            let own = regressors + d;
            let known: f64 = (0..d).map(|e| joint.at(own, regressors + e) * effect[e]).sum();
            effect[d] = (joint.at(own, k) - known) / joint.at(own, own);
        }
        let evidence = draws * dot(&effect, &effect) / noise;
        credences.push(1.0 - 1.0 / (1.0 + evidence.powi(CREDENCE_POWER)));
    }
    credences
}

/// The gate of Gaussian classes with a common covariance; without `slopes`, their shares alone.
fn discriminant(
    clusters: &[Cluster],
    pooled: &[f64],
    regressors: usize,
    slopes: bool,
) -> Option<Vec<f64>> {
    let mut gate = vec![0.0; clusters.len() * (regressors + 1)];
    let within = if slopes && regressors > 0 && clusters.len() > 1 {
        Some(Cholesky::new(regressors, |a, b| {
            pooled[packed(a, b)] + if a == b { DISCRIMINANT_RIDGE } else { 0.0 }
        })?)
    } else {
        None
    };
    for (row, cluster) in gate.chunks_exact_mut(regressors + 1).zip(clusters) {
        if let Some(within) = &within {
            row[1..].copy_from_slice(&within.solve(&cluster.mean[..regressors]));
        }
        row[0] = libm::log(cluster.share) - 0.5 * dot(&row[1..], &cluster.mean);
    }
    gate.iter().all(|x| x.is_finite()).then_some(gate)
}
