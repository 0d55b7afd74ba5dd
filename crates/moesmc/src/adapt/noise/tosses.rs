//! A proposal for a step that only tosses coins: for each of a few states, the chance of every
//! outcome, and a multiplier.

use super::target::COIN_CENTRE;
use moesmc_core::Strip;
use moesmc_core::kernels::elementary::normal_cdf;
use moesmc_core::strip::padded;
use moesmc_engine::Parents;
use std::cmp::Ordering;

/// The most coins that it lists the outcomes of.
pub(crate) const MOST_LISTED_COINS: usize = 8;

#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Tosses {
    /// Coin k falls on 1 in the outcomes whose bit k is set.
    pub coins: usize,
    /// In rising [`order`].
    pub entries: Vec<Entry>,
    /// That of any other state, whose outcomes are all equally likely.
    pub other_log_multiplier: f64,
}

#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Entry {
    pub state: Vec<f64>,
    pub log_multiplier: f64,
    /// For each outcome, its chance and that of all the earlier ones. The last is 1.
    pub running_chances: Vec<f64>,
}

/// By the first value that differs.
pub(crate) fn order(a: &[f64], b: impl Iterator<Item = f64>) -> Ordering {
    // Adding 0 makes both zeros one.
    let compare = |(a, b): (&f64, f64)| (a + 0.0).total_cmp(&(b + 0.0));
    a.iter().zip(b).map(compare).find(|order| order.is_ne()).unwrap_or(Ordering::Equal)
}

/// Writes into one `lane` the coordinates that make the `coins` fall as in this `outcome`.
pub(crate) fn set_coins(coins: &mut [Strip], lane: usize, outcome: usize) {
    for (k, coin) in coins.iter_mut().enumerate() {
        coin[lane] = if outcome >> k & 1 == 1 { COIN_CENTRE } else { -COIN_CENTRE };
    }
}

impl Tosses {
    fn entry(&self, parents: Parents, lane: usize) -> Option<&Entry> {
        let state = || parents.states.iter().map(|strip| strip[lane]);
        let found = self.entries.binary_search_by(|entry| order(&entry.state, state()));
        found.ok().map(|index| &self.entries[index])
    }

    pub(super) fn log_multipliers(&self, parents: Parents, out: &mut Strip) {
        out[..padded(parents.len)].fill(0.0);
        for lane in 0..parents.len {
            let entry = self.entry(parents, lane);
            out[lane] = entry.map_or(self.other_log_multiplier, |entry| entry.log_multiplier);
        }
    }

    /// Turns standard `normals` into outcomes of the `coins`. It returns how many times likelier it
    /// has made each than an even toss would.
    pub(super) fn toss(&self, parents: Parents, normals: &Strip, coins: &mut [Strip]) -> Strip {
        let (mut uniforms, mut odds, outcomes) = (*normals, Strip::ONE, 1_usize << self.coins);
        normal_cdf(&mut uniforms[..padded(parents.len)]);
        coins.iter_mut().for_each(|coin| coin[..padded(parents.len)].fill(0.0));
        for lane in 0..parents.len {
            let uniform = uniforms[lane];
            let outcome = match self.entry(parents, lane) {
                None => (uniform * outcomes as f64) as usize,
                Some(Entry { running_chances: running, .. }) => {
                    let outcome = running.partition_point(|&end| end < uniform).min(outcomes - 1);
                    let start = outcome.checked_sub(1).map_or(0.0, |before| running[before]);
                    odds[lane] = (running[outcome] - start) * outcomes as f64;
                    outcome
                }
            };
            set_coins(coins, lane, outcome);
        }
        odds
    }

    /// Whether stored values make one, for states of this many `regressors`.
    pub(super) fn is_valid(&self, regressors: usize) -> bool {
        let is_valid = |Entry { state, log_multiplier, running_chances: running }: &Entry| {
            state.len() == regressors
                && log_multiplier.is_finite()
                && running.len() == 1 << self.coins
                && running[0] >= 0.0
                && running.is_sorted()
                && running.last() == Some(&1.0)
        };
        let rises = |a: &Entry, b: &Entry| order(&a.state, b.state.iter().copied()).is_lt();
        self.coins <= MOST_LISTED_COINS
            && self.other_log_multiplier.is_finite()
            && self.entries.iter().all(is_valid)
            && self.entries.is_sorted_by(rises)
    }
}
