//! One expert for each outcome of a step's coins.
//!
//! Each outcome j has its own regression, and so its own integral A_j(u). The gate then follows
//! their shares, and the multiplier their sum.

use super::{Batch, Surface};
use crate::experts::{Expert, Frame, Multiplier, Term};
use crate::kernels::elementary::exp;
use crate::kernels::linear::{gram, transform, update, zip};
use crate::kernels::weights::WeightSums;
use crate::linalg::{Cholesky, lower_entries, packed, triangle};

use crate::strip::{Strip, padded};

/// A log-share further below 0 than this counts as this far, so that it cannot bend a line.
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
    /// Their integrals, if they have them.
    pub integral: Option<Vec<Term>>,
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
    let factor =
        lower_entries(dim).zip(surface.expert.factor()).map(|((d, _), entry)| stretch(d) * entry);
    Expert::new(dim, regression, factor.collect())
}

/// A gate whose logits are the least-squares lines through the logs of the `terms`' shares.
fn gate_of(
    batch: &Batch,
    frame: &Frame,
    terms: &[Term],
    scratch: &mut Vec<Strip>,
) -> Option<Vec<f64>> {
    let (regressors, sum) = (batch.regressors(), Multiplier::unbounded(terms.to_vec()));
    // Each ancestor counts by its multiplier.
    let (mut totals, mut mass) = (Vec::new(), WeightSums::EMPTY);
    for block in batch.blocks() {
        let [mut total, mut logs] = [Strip::ZERO; 2];
        sum.evaluate(&block.values[..regressors], block.len, scratch, &mut total);
        zip(&mut logs, &total, block.log_multipliers, block.len, |total, old| total - old);
        logs.pad(block.len, f64::NEG_INFINITY);
        mass.merge(&WeightSums::of(&logs, block.len, &mut Strip::default()));
        totals.push((total, logs));
    }

    let (width, log_mass) = (regressors + 1, mass.log_total());
    let mut strips = vec![Strip::ONE; width + terms.len()];
    let mut sums = vec![0.0; triangle(strips.len())];
    for (block, (total, mut weights)) in batch.blocks().zip(totals) {
        let (values, len) = (&block.values[..regressors], block.len);
        transform(&mut weights, len, |log| log - log_mass);
        exp(&mut weights[..padded(len)]);
        weights[..len].iter_mut().for_each(|weight| *weight += EVEN_WEIGHT / batch.draws() as f64);
        frame.standardise(values, len, &mut strips[1..]);
        for (term, share) in terms.iter().zip(&mut strips[width..]) {
            term.evaluate(values, len, scratch, share);
            update(share, &total, len, |own, total| (own - total).max(-FAR_BELOW));
        }
        gram(&weights, &strips, len, &mut sums);
    }
    let system =
        Cholesky::new(width, |a, b| sums[packed(a, b)] + if a == b { RIDGE } else { 0.0 })?;
    Some(
        (width..strips.len())
            .flat_map(|row| system.solve(&sums[triangle(row)..][..width]))
            .collect(),
    )
}

/// Joins the `surfaces` of the outcomes of `batch`. With several, each needs its integral.
pub fn join(batch: &Batch, mut surfaces: Vec<Surface>, scratch: &mut Vec<Strip>) -> Option<Joined> {
    if surfaces.len() <= 1 {
        let Surface { frames, expert, integral, .. } = surfaces.pop()?;
        let (gate, integral) = (vec![0.0; batch.regressors() + 1], integral.map(|term| vec![term]));
        return Some(Joined { frames, experts: vec![expert], gate, integral });
    }
    let frames = surfaces[0].frames.clone();
    let experts =
        surfaces.iter().map(|surface| reframed(surface, &frames)).collect::<Option<_>>()?;
    let terms: Vec<Term> =
        surfaces.into_iter().map(|surface| surface.integral).collect::<Option<_>>()?;
    Some(Joined {
        gate: gate_of(batch, &frames[0], &terms, scratch)?,
        frames,
        experts,
        integral: Some(terms),
    })
}
