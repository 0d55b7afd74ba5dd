//! A row's kernel q g ψ, where ψ is the next row's multiplier.

use crate::interface::block::with_strips;
use moesmc_core::Rng;
use moesmc_core::Strip;
use moesmc_core::experts::Multiplier;
use moesmc_core::kernels::linear::update;
use moesmc_engine::{Parents, Target};
use std::cell::Cell;

/// A step whose potential is multiplied by ψ of the new state.
pub(super) struct Ahead<'a> {
    pub own: &'a dyn Target,
    /// ψ, and the next step, whose regressors it takes.
    pub multiplier: &'a Multiplier,
    pub next: &'a dyn Target,
}

thread_local! {
    static FEATURES: Cell<Vec<Strip>> = const { Cell::new(Vec::new()) };
}

impl Target for Ahead<'_> {
    fn log_potential(&self, parents: Parents, states: &[Strip], out: &mut Strip) {
        self.own.log_potential(parents, states, out);
        let (len, mut logs, mut features) = (parents.len, Strip::ZERO, FEATURES.take());
        if self.next.has_means() {
            with_strips(states.len(), |means| {
                self.next.means(Parents { states, means: None, len }, means);
                self.multiplier.evaluate(means, len, &mut features, &mut logs);
            });
        } else {
            self.multiplier.evaluate(states, len, &mut features, &mut logs);
        }
        FEATURES.set(features);
        update(out, &logs, len, |potential, ahead| potential + ahead);
    }

    fn dim(&self) -> usize {
        self.own.dim()
    }

    fn sample_prior(&self, parents: Parents, rng: &mut Rng, out: &mut [Strip]) {
        self.own.sample_prior(parents, rng, out);
    }

    fn log_prior(&self, parents: Parents, states: &[Strip], out: &mut Strip) {
        self.own.log_prior(parents, states, out);
    }

    fn coins(&self) -> usize {
        self.own.coins()
    }

    fn realised_dim(&self) -> Option<usize> {
        self.own.realised_dim()
    }

    fn realise(
        &self,
        parents: Parents,
        noise: &[Strip],
        rng: &mut Rng,
        states: &mut [Strip],
        log_factors: &mut Strip,
    ) {
        self.own.realise(parents, noise, rng, states, log_factors);
    }

    fn cost(&self) -> f64 {
        self.own.cost()
    }

    fn has_means(&self) -> bool {
        self.own.has_means()
    }

    fn means(&self, parents: Parents, out: &mut [Strip]) {
        self.own.means(parents, out);
    }
}
