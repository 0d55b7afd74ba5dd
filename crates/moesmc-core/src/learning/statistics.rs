//! The E-step: weighted sufficient statistics of a block of draws.

use super::gate::{GateScratch, GateSums};
use crate::experts::{Mixture, MixtureScratch};
use crate::kernels::linear::{gram, inner, joint_gram, transform, zip};
use crate::kernels::weights::WeightSums;
use crate::linalg::{blend, triangle};
use crate::strip::{Strip, scratch_strips};

/// Sums over draws, with weights relative to `weights.top`. A plain value that merges in order.
#[derive(Clone, Debug, PartialEq)]
pub struct Statistics {
    /// The number of draws.
    pub draws: usize,
    /// Sums of the importance weights w.
    pub weights: WeightSums,
    /// Σ w ln r(x, x̃), which EM raises.
    pub objective: f64,
    /// p_j = Σ w ρ_j.
    pub masses: Vec<f64>,
    /// Σ (w ρ_j)², which tells how many draws each expert rests on.
    pub squares: Vec<f64>,
    /// s_j = Σ w ρ_j u_j z zᵀ for each expert, as packed lower triangles.
    pub products: Vec<f64>,
    /// Present when a logistic gate is being fitted.
    pub gate: Option<GateSums>,
}

crate::wire_struct!(Statistics { draws, weights, objective, masses, squares, products, gate });

/// Strips that the E-step reuses.
#[derive(Debug, Default)]
pub struct StatisticsScratch {
    weights: Strip,
    scaled: Strip,
    shares: Vec<Strip>,
    gate: GateScratch,
}

impl Statistics {
    /// The statistics of no draws, for `experts` experts on `width` joint strips.
    pub(super) fn empty(experts: usize, width: usize) -> Self {
        Self {
            draws: 0,
            weights: WeightSums::EMPTY,
            objective: 0.0,
            masses: vec![0.0; experts],
            squares: vec![0.0; experts],
            products: vec![0.0; experts * triangle(width)],
            gate: None,
        }
    }

    /// The statistics of no draws from `mixture`.
    pub fn new(mixture: &Mixture, logistic: bool) -> Self {
        let (experts, regressors) = (mixture.experts.len(), mixture.regressors());
        let gate = (logistic && experts > 1 && regressors > 0)
            .then(|| GateSums::new(experts, regressors + 1));
        Self { gate, ..Self::empty(experts, 1 + regressors + mixture.dim()) }
    }

    /// Adds a block at which [`Mixture::evaluate`] has just filled `evaluated`.
    pub fn add_block(
        &mut self,
        mixture: &Mixture,
        joint: &[Strip],
        log_weights: &Strip,
        len: usize,
        evaluated: &mut MixtureScratch,
        scratch: &mut StatisticsScratch,
    ) {
        let StatisticsScratch { weights, scaled, shares, gate } = scratch;
        let sums = WeightSums::of(log_weights, len, weights);
        let (keep, add) = self.weights.merge(&sums);
        self.draws += len;
        self.rescale(keep);
        if add == 0.0 {
            return;
        }
        transform(weights, len, |w| w * add);
        self.objective += inner(weights, &evaluated.log_density, len);

        let (open, size) = (&evaluated.open, triangle(joint.len()));
        let experts = open.len();
        let shares = scratch_strips(shares, experts);
        if experts == 1 {
            shares[0] = *weights;
        } else {
            zip(scaled, weights, &evaluated.responsibility_total, len, |w, total| w / total);
            for (share, responsibility) in shares.iter_mut().zip(&evaluated.responsibilities) {
                zip(share, scaled, responsibility, len, |w, rho| w * rho);
            }
        }
        for (place, (share, &j)) in shares.iter().zip(open).enumerate() {
            let sums = &mut self.products[j * size..][..size];
            if mixture.family.is_gaussian() {
                self.squares[j] += joint_gram(share, joint, len, sums);
                self.masses[j] = sums[0];
            } else {
                self.squares[j] += inner(share, share, len);
                self.masses[j] += inner(share, &Strip::ONE, len);
                zip(scaled, share, &evaluated.precisions[place], len, |w, u| w * u);
                gram(scaled, joint, len, sums);
            }
        }
        if let Some(sums) = self.gate.as_mut().filter(|_| experts > 1) {
            let gates = (&open[..], &mut evaluated.gates[..experts]);
            sums.add_block(
                mixture,
                &joint[..=mixture.regressors()],
                (weights, shares),
                gates,
                len,
                gate,
            );
        }
    }

    fn rescale(&mut self, factor: f64) {
        if factor != 1.0 {
            let gate = self
                .gate
                .iter_mut()
                .flat_map(|gate| gate.gradient.iter_mut().chain(&mut gate.pairs));
            let sums =
                self.masses.iter_mut().chain(&mut self.products).chain([&mut self.objective]);
            sums.chain(gate).for_each(|sum| *sum *= factor);
            self.squares.iter_mut().for_each(|sum| *sum *= factor * factor);
        }
    }

    /// Adds the draws of `other`.
    #[must_use]
    pub fn merge(mut self, other: Self) -> Self {
        let (keep, add) = self.weights.merge(&other.weights);
        self.draws += other.draws;
        self.objective = keep * self.objective + add * other.objective;
        blend(&mut self.masses, keep, &other.masses, add);
        blend(&mut self.squares, keep * keep, &other.squares, add * add);
        blend(&mut self.products, keep, &other.products, add);
        if let (Some(gate), Some(other)) = (&mut self.gate, &other.gate) {
            blend(&mut gate.gradient, keep, &other.gradient, add);
            blend(&mut gate.pairs, keep, &other.pairs, add);
        }
        self
    }

    /// The weighted mean of ln r(x, x̃).
    pub fn mean_log_density(&self) -> f64 {
        self.objective / self.weights.sum
    }

    /// The log of the mean weight.
    pub fn log_mean_weight(&self) -> f64 {
        self.weights.log_total() - libm::log(self.draws as f64)
    }
}
