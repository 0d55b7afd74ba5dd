//! One expert for each outcome of a step's coins.
//!
//! Each outcome j has its own regression, and so its own integral A_j(u). The gate then follows
//! their shares, and the multiplier their sum.

use super::{Batch, Surface};
use crate::experts::{Expert, Features, Frame, Multiplier};
use crate::kernels::elementary::exp;
use crate::kernels::linear::{gram, map, update, zip};
use crate::kernels::weights::WeightSums;
use crate::linalg::{Cholesky, lower_entries, packed, triangle};
use crate::special::ln_add;
use crate::strip::{Strip, padded};

/// A log this far below the greatest counts as this far, so that it cannot bend a line.
const FAR_BELOW: f64 = 9.0;
/// The share of a line's weight that is spread evenly over the draws.
const EVEN_WEIGHT: f64 = 0.01;
const RIDGE: f64 = 1e-8;

/// The experts of all the outcomes, in common frames.
pub struct Joined {
    /// The frames of the regressors and of the drawn coordinates.
    pub frames: [Frame; 2],
    /// One for each outcome.
    pub experts: Vec<Expert>,
    /// Their gate.
    pub gate: Vec<f64>,
    /// The log of the sum of their integrals, as a multiplier's terms.
    pub integral: Option<(Features, Vec<f64>)>,
}

/// The surface's expert in other frames.
fn reframed(surface: &Surface, [regressors, states]: &[Frame; 2]) -> Option<Expert> {
    let ([own_regressors, own_states], dim) = (&surface.frames, states.dim());
    let stretch = |d: usize| own_states.scale[d] / states.scale[d];
    let mut regression = surface.expert.regression().to_vec();
    for (d, row) in regression.chunks_exact_mut(regressors.dim() + 1).enumerate() {
        for k in 0..regressors.dim() {
            let slope = row[k + 1] / own_regressors.scale[k];
            row[0] += slope * (regressors.centre[k] - own_regressors.centre[k]);
            row[k + 1] = stretch(d) * slope * regressors.scale[k];
        }
        row[0] = stretch(d) * row[0] + (own_states.centre[d] - states.centre[d]) / states.scale[d];
    }
    let factor = lower_entries(dim).zip(surface.expert.factor()).map(|((d, _), entry)| stretch(d) * entry);
    Expert::new(dim, regression, factor.collect())
}

/// The batch's ancestors, weighed by the sum of the integrals.
struct Lines<'a> {
    batch: &'a Batch,
    weights: Vec<Strip>,
}

impl<'a> Lines<'a> {
    fn new(batch: &'a Batch, log_totals: &[Strip]) -> Self {
        let (mut weights, mut sums) = (log_totals.to_vec(), WeightSums::EMPTY);
        for (logs, block) in weights.iter_mut().zip(batch.blocks()) {
            update(logs, block.log_multipliers, block.len, |total, old| total - old);
            logs.pad(block.len, f64::NEG_INFINITY);
            sums.merge(&WeightSums::of(logs, block.len, &mut Strip::default()));
        }
        for (strip, block) in weights.iter_mut().zip(batch.blocks()) {
            strip[..block.len].iter_mut().for_each(|log| *log -= sums.log_total());
            exp(&mut strip[..padded(block.len)]);
            strip[..block.len].iter_mut().for_each(|weight| *weight += EVEN_WEIGHT / batch.draws() as f64);
        }
        Self { batch, weights }
    }

    /// The least-squares coefficients of `values` on a constant and the first `count` features.
    fn through(&self, values: &[Strip], features: &Features, count: usize, scratch: &mut Vec<Strip>) -> Option<Vec<f64>> {
        let (terms, mut sums) = (count + 1, vec![0.0; triangle(count + 2)]);
        for ((block, values), weights) in self.batch.blocks().zip(values).zip(&self.weights) {
            let mut strips = features.evaluate(&block.values[..self.batch.regressors()], block.len, scratch)[..terms].to_vec();
            strips.push(*values);
            gram(weights, &strips, block.len, &mut sums);
        }
        let system = Cholesky::new(terms, |a, b| sums[packed(a, b)] + if a == b { RIDGE } else { 0.0 })?;
        Some(system.solve(&sums[triangle(terms)..][..terms]))
    }
}

/// Joins the `surfaces` of the outcomes of `batch`. With several, each needs its integral.
pub fn join(batch: &Batch, mut surfaces: Vec<Surface>, scratch: &mut Vec<Strip>) -> Option<Joined> {
    let regressors = batch.regressors();
    if surfaces.len() <= 1 {
        let Surface { frames, expert, integral, .. } = surfaces.pop()?;
        return Some(Joined { frames, experts: vec![expert], gate: vec![0.0; regressors + 1], integral });
    }
    let mut logs: Vec<Vec<Strip>> = Vec::new();
    for surface in &surfaces {
        let (features, terms) = surface.integral.clone()?;
        let coefficients = [surface.log_mass].into_iter().chain(terms).collect();
        let integral = Multiplier { features, coefficients, floor: f64::MIN, cap: f64::MAX };
        let mut strips = vec![Strip::ZERO; batch.blocks().count()];
        for (block, out) in batch.blocks().zip(&mut strips) {
            integral.evaluate(&block.values[..regressors], block.len, scratch, out);
        }
        logs.push(strips);
    }
    let mut totals = logs[0].clone();
    for own in &logs[1..] {
        for ((total, own), block) in totals.iter_mut().zip(own).zip(batch.blocks()) {
            update(total, own, block.len, ln_add);
        }
    }

    let (lines, frames) = (Lines::new(batch, &totals), surfaces[0].frames.clone());
    let mut features = surfaces[0].integral.clone()?.0;
    let (mut gate, mut values) = (Vec::new(), totals.clone());
    for own in &logs {
        for (((value, own), total), block) in values.iter_mut().zip(own).zip(&totals).zip(batch.blocks()) {
            zip(value, own, total, block.len, |own, total| (own - total).max(-FAR_BELOW));
        }
        gate.extend(lines.through(&values, &features, regressors, scratch)?);
    }
    let top = totals.iter().zip(batch.blocks()).flat_map(|(total, block)| &total[..block.len]).fold(f64::MIN, |a, &b| a.max(b));
    for ((value, total), block) in values.iter_mut().zip(&totals).zip(batch.blocks()) {
        map(value, total, block.len, |total| (total - top).max(-FAR_BELOW));
    }
    features.gate.clone_from(&gate);
    let terms = lines.through(&values, &features, features.count(), scratch);
    let experts = surfaces.iter().map(|surface| reframed(surface, &frames)).collect::<Option<_>>()?;
    Some(Joined { frames, experts, gate, integral: terms.map(|terms| (features, terms[1..].to_vec())) })
}
