//! Judging a proposal by draws from another.
//!
//! A draw with the weight w would have the weight W under the new proposal, and be ρ = w/W times as
//! likely. So the new weights' moments are means of ρ, w and w W.

use super::Batch;
use crate::experts::{Mixture, MixtureScratch, Multiplier, Term};
use crate::kernels::linear::{map, update, zip};
use crate::kernels::weights::{WeightSums, defended_ratio};
use crate::strip::{Strip, scratch_strips};

/// How far ln a may rise above its largest value on the draws, unless it is exact.
const HEADROOM: f64 = 1.0;
/// Where it is exact, only overflow is kept out.
const EXACT_HEADROOM: f64 = 1e9;

/// What a batch says of a proposal.
#[derive(Clone, Copy, Debug)]
pub struct Appraisal {
    /// The relative variance of its weights, if the batch covers the target.
    pub variance: f64,
    /// The log of the part of their mean square that lies where only its defensive draws go.
    pub log_missed: f64,
}

/// Sums of several kinds of weight over the blocks of a batch.
struct Totals<const KINDS: usize> {
    sums: [WeightSums; KINDS],
    scratch: Strip,
}

impl<const KINDS: usize> Totals<KINDS> {
    fn new() -> Self {
        Self { sums: [WeightSums::EMPTY; KINDS], scratch: Strip::ZERO }
    }

    fn add(&mut self, kind: usize, logs: &mut Strip, len: usize) {
        logs.pad(len, f64::NEG_INFINITY);
        self.sums[kind].merge(&WeightSums::of(logs, len, &mut self.scratch));
    }
}

/// The multiplier with these `terms`, scaled to a mean of 1 over the batch's ancestors and
/// held above `floor`. Also returns its relative variance.
pub fn bounded_multiplier(
    batch: &Batch,
    terms: Vec<Term>,
    floor: f64,
    is_exact: bool,
    scratch: &mut Vec<Strip>,
) -> Option<(Multiplier, f64)> {
    let mut multiplier = Multiplier::unbounded(terms);
    let (mut totals, mut own, mut logs) = (Totals::<4>::new(), Strip::ZERO, Strip::ZERO);
    for block in batch.blocks() {
        multiplier.evaluate(&block.values[..batch.regressors()], block.len, scratch, &mut own);
        for power in 0..3 {
            zip(&mut logs, &own, block.log_multipliers, block.len, |new, old| {
                power as f64 * new - old
            });
            totals.add(power, &mut logs, block.len);
        }
        totals.add(3, &mut own, block.len);
    }
    let [mass, first, second, _] = totals.sums.map(|sums| sums.log_total());
    let (intercept, top) = (mass - first, totals.sums[3].top);
    multiplier.terms.iter_mut().for_each(|term| term.coefficients[0] += intercept);
    multiplier.floor = libm::log(floor);
    multiplier.cap = intercept + top + if is_exact { EXACT_HEADROOM } else { HEADROOM };
    let is_finite =
        multiplier.terms.iter().flat_map(|term| &term.coefficients).all(|it| it.is_finite())
            && multiplier.cap.is_finite();
    is_finite.then(|| (multiplier, libm::expm1(second + mass - 2.0 * first)))
}

/// Judges `mixture`, defended by this `share` and under `multiplier`, on a batch with its priors.
pub fn appraise(
    batch: &Batch,
    (mixture, share): (&Mixture, f64),
    multiplier: Option<&Multiplier>,
    (scratch, evaluated): (&mut Vec<Strip>, &mut MixtureScratch),
) -> Appraisal {
    let (regressors, mut totals) = (batch.regressors(), Totals::<4>::new());
    let [mut ratios, mut own, mut logs] = [Strip::ZERO; 3];
    // Above this, ln(q/r) is mostly the defensive share's doing.
    let undefended = -libm::log(2.0 * share);
    for block in batch.blocks() {
        let (len, joint) = (block.len, scratch_strips(scratch, 1 + batch.width()));
        mixture.regressor_frame.standardise(&block.values[..regressors], len, &mut joint[1..]);
        mixture.state_frame.standardise(
            &block.values[regressors..],
            len,
            &mut joint[1 + regressors..],
        );
        mixture.open_gates(joint, len, evaluated);
        mixture.evaluate(joint, len, evaluated);
        map(&mut ratios, block.log_priors, len, |log| log);
        defended_ratio(&mut ratios, &evaluated.log_density, share, len);
        if let Some(multiplier) = multiplier {
            multiplier.evaluate(&block.values[..regressors], len, scratch, &mut own);
        }

        // W is g q/ar, and w is the same under the old proposal.
        zip(&mut logs, &ratios, &own, len, |ratio, a| ratio - a);
        let mut likelier = *block.log_ratios;
        update(&mut likelier, block.log_multipliers, len, |ratio, a| ratio - a);
        update(&mut likelier, &logs, len, |old, new| if old > f64::MIN { old - new } else { old });
        totals.add(0, &mut likelier, len);
        totals.add(1, &mut block.log_weights.clone(), len);
        update(&mut logs, block.log_potentials, len, |ratio, g| ratio + g);
        update(
            &mut logs,
            block.log_weights,
            len,
            |new, old| if old > f64::MIN { new + old } else { old },
        );
        totals.add(2, &mut logs, len);
        update(
            &mut logs,
            &ratios,
            len,
            |log, ratio| if ratio > undefended { log } else { f64::NEG_INFINITY },
        );
        totals.add(3, &mut logs, len);
    }
    let [likelier, weights, squares, missed] = totals.sums.map(|sums| sums.log_total());
    let variance = libm::expm1(likelier + squares - 2.0 * weights);
    Appraisal {
        variance: if variance.is_nan() { f64::INFINITY } else { variance.max(0.0) },
        log_missed: missed - libm::log(batch.draws() as f64),
    }
}
