//! Drawing from neighbouring ancestors together, so that most gates are closed in each block.
//!
//! Only one thread's draws are put in order, and particles go back to their own places. So the
//! cloud keeps the order of its lineages, which standard errors and the check of diversity read.

use super::Stage;
use crate::sampler::Worker;
use crate::sort::keys_at;
use crate::{Cloud, Partition, Proposer};
use moesmc_core::BLOCK;
use moesmc_core::order::{Hilbert, RADIX_BITS};

/// Learning's draws are put in order this many at a time, or else in spans for this many threads.
const ORDERED_DRAWS: usize = 8 * BLOCK;
const LEAST_SPANS: usize = 2;

impl Stage<'_> {
    /// The curve by which to order ancestors, if that would let `proposer` close gates.
    pub(super) fn curve_for(&self, proposer: Proposer) -> Option<Hilbert> {
        let closes = matches!(proposer, Proposer::Experts(mixture, _) if mixture.closes_gates());
        (closes && self.closes_gates)
            .then(|| Hilbert::new(&self.ancestors.summary.moments, RADIX_BITS))?
    }
}

/// Puts the worker's ancestors in order along `curve`, and notes the places that they came
/// from.
pub(super) fn order_ancestors(curve: &Hilbert, cloud: &Cloud, worker: &mut Worker) {
    let Worker { ancestors, places, strips, radix, .. } = worker;
    keys_at(curve, cloud, ancestors, strips, &mut radix.keys);
    places.clear();
    places.extend_from_slice(radix.order());
    radix.keys.clone_from(ancestors);
    ancestors
        .iter_mut()
        .zip(&*places)
        .for_each(|(ancestor, &place)| *ancestor = radix.keys[place as usize]);
}

/// The spans of learning's draws, which are long enough to be worth ordering if there is a `curve`.
pub(super) fn for_ordering(partition: Partition, curve: Option<Hilbert>) -> Partition {
    let most = ORDERED_DRAWS.min(partition.items().div_ceil(LEAST_SPANS)).next_multiple_of(BLOCK);
    curve.map_or(partition, |_| partition.joined(most))
}
