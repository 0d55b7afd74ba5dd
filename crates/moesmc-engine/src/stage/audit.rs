//! Comparing a prior's density q with the law that its sampler really has.
//!
//! Beside a reference kernel r whose density is known, let p = q/(q + r). If the sampler has the
//! density q, then for any feature φ
//!
//! E_sampler\[(1 − p) φ\] = ∫ φ q r/(q + r) = E_r\[p φ\].
//!
//! Both sides are bounded, so a difference can be proved from draws, however wrong q is.

use super::Stage;
use super::picking::{Picker, Picking};
use crate::sampler::{Lineage, Worker};
use crate::target::{checked_logs, checked_states};
use crate::{Call, Fault, Parents, Partition};
use moesmc_core::experts::{Mixture, MixtureScratch};
use moesmc_core::kernels::linear::{affine, inner, map, transform, update, zip};
use moesmc_core::linalg::packed;
use moesmc_core::strip::scratch_strips;
use moesmc_core::{BLOCK, Rng, Strip};

/// The slope of the feature that follows p. It is steep, since p stays near ½ if q is nearly right.
const ODDS_SLOPE: f64 = 8.0;
/// The standard deviations at which the features of a residual level off.
const RESIDUAL_REACH: f64 = 2.0;

/// The differences between the two sides of one feature's identity. Each lies in \[−2, 2\].
#[derive(Clone, Copy, Debug, Default)]
pub struct Discrepancy {
    /// Their mean, which is 0 for a right density.
    pub mean: f64,
    /// Their mean square.
    pub square: f64,
}

/// One side of the identities, for a block.
struct Side<'a> {
    reference: &'a Mixture,
    parents: Parents<'a>,
    from_sampler: bool,
}

impl Stage<'_> {
    /// Each feature's discrepancy over `blocks` blocks of draws, against a `reference` of one
    /// expert.
    pub fn audit(&mut self, reference: &Mixture, blocks: usize) -> Result<Vec<Discrepancy>, Fault> {
        self.ready_table()?;
        let (draws, dim) = (blocks * BLOCK, reference.dim());
        let key = self.begin_pass(draws, 0.0);
        let (mut rng, mut worker) = (key.stream(), Worker::default());
        let mut sides = [(); 2].map(|()| vec![Strip::ZERO; 2 + 2 * dim]);
        let mut discrepancies = vec![Discrepancy::default(); sides[0].len()];
        let tasks = Partition::with_spans_of(BLOCK, draws, 0.0);
        let picker = Picker::new(self, Picking::Systematic(key), &tasks, None);
        for block in 0..blocks {
            let sampler = picker.pick(tasks.span(block), &mut worker, &mut []);
            let Worker { ancestors, parents, strips, draw, .. } = &mut worker;
            let parents = sampler.parents(Lineage::Picked(ancestors), true, parents)?;
            for (terms, from_sampler) in sides.iter_mut().zip([true, false]) {
                let side = Side { reference, parents, from_sampler };
                self.audit_side(&side, &mut rng, strips, &mut draw.evaluated, terms)?;
            }
            let [sampled, referred] = &mut sides;
            for ((sums, gap), other) in discrepancies.iter_mut().zip(sampled).zip(referred) {
                update(gap, other, BLOCK, |own, other| own - other);
                sums.mean += inner(gap, &Strip::ONE, BLOCK) / draws as f64;
                sums.square += inner(gap, gap, BLOCK) / draws as f64;
            }
        }
        Ok(discrepancies)
    }

    /// Draws one side, and writes its term for each feature.
    fn audit_side(
        &self,
        side: &Side,
        rng: &mut Rng,
        buffer: &mut Vec<Strip>,
        evaluated: &mut MixtureScratch,
        terms: &mut [Strip],
    ) -> Result<(), Fault> {
        let &Side { reference, parents, from_sampler } = side;
        let (dim, first_state) = (reference.dim(), 1 + reference.regressors());
        let (states, joint) = scratch_strips(buffer, first_state + 2 * dim).split_at_mut(dim);
        reference.regressor_frame.standardise(parents.regressors(), BLOCK, &mut joint[1..]);
        reference.open_gates(joint, BLOCK, evaluated);
        if from_sampler {
            checked_states(Call::SamplePrior, states, BLOCK, |out| {
                self.target.sample_prior(parents, rng, out)
            })?;
        } else {
            reference.sample(joint, BLOCK, rng, evaluated);
            reference.state_frame.restore(&joint[first_state..], BLOCK, states);
        }
        reference.state_frame.standardise(states, BLOCK, &mut joint[first_state..]);
        reference.evaluate(joint, BLOCK, evaluated);

        let mut p = Strip::ZERO;
        checked_logs(Call::LogPrior, &mut p, BLOCK, |out| {
            self.target.log_prior(parents, states, out)
        })?;
        update(&mut p, &evaluated.log_density, BLOCK, |q, r| 1.0 / (1.0 + libm::exp(r - q)));
        write_features(reference, joint, &p, terms);
        for term in terms {
            update(term, &p, BLOCK, |feature, p| feature * if from_sampler { 1.0 - p } else { p });
        }
        Ok(())
    }
}

/// Features in \[−1, 1\]: a constant for the normalisation, one of p for any change of shape, and
/// two of each coordinate's residual for its place and its spread.
fn write_features(reference: &Mixture, joint: &[Strip], p: &Strip, features: &mut [Strip]) {
    let (expert, width) = (&reference.experts[0], 1 + reference.regressors());
    features[0] = Strip::ONE;
    map(&mut features[1], p, BLOCK, |p| (ODDS_SLOPE * (p - 0.5)).clamp(-1.0, 1.0));
    for (d, [place, spread]) in features[2..].as_chunks_mut().0.iter_mut().enumerate() {
        let line = &expert.regression()[d * width..][..width];
        let reach = RESIDUAL_REACH * expert.factor()[packed(d, d)];
        affine(line[0], &line[1..], &joint[1..], BLOCK, spread);
        zip(place, &joint[width + d], spread, BLOCK, |state, mean| (state - mean) / reach);
        transform(place, BLOCK, |residual| residual.clamp(-1.0, 1.0));
        map(spread, place, BLOCK, |residual| 2.0 * residual.abs() - 1.0);
    }
}
