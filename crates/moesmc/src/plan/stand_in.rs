//! A model whose likelihood is Gaussian at some rows. It only steers the learning of a plan.

use crate::interface::abilities::{Crossing, Density, Internal, TransitionMean};
use crate::interface::block::{Ancestors, Block, BlockMut};
use crate::interface::context::Context;
use crate::interface::description::Description;
use crate::interface::model::Model;
use crate::interface::transition::Transition;
use crate::tuning::tuning;
use moesmc_core::Rng;
use moesmc_engine::target::guard;
use moesmc_engine::{Call, Cloud};
use std::collections::BTreeMap;

tuning! {
    /// How the kernel is found, and judged.
    const STAND_IN;

    /// The observations that are drawn to find a law's median and quartiles.
    draws: usize = 128,

    /// A kernel changes the search only if its log falls this many times as far as the law's own.
    far_steeper: f64 = 1.5,
    /// The law's own counts as at least this, which ordinary observations reach.
    ordinary_fall: f64 = 3.0,
    /// The particles at which that is judged, and those of them at which it must hold.
    judged: usize = 16,
    many: usize = 4,
}

/// The quartiles of a normal law are this many standard deviations apart.
const QUARTILES_APART: f64 = 1.349;

/// A Gaussian likelihood for one row, which needs only the model's sampler of observations.
///
/// An observation that is always drawn with the same noise is a function of the state. It stands
/// for the law's median, once its own distance from that is taken off.
#[derive(Clone)]
pub(super) struct Kernel {
    /// Of that noise.
    seed: u64,
    /// For each value: that distance, and the law's spread.
    values: Vec<(f64, f64)>,
}

/// Of the `particles` that are judged, the one that makes a `step`'s observation the likeliest.
fn best_fitting(step: &Transition, particles: &Cloud) -> Option<Vec<f64>> {
    let best = |at: Context| {
        let with_fit =
            |state: Vec<f64>| (step.model.log_likelihood(at, &state, step.observation), state);
        particles.evenly_by_weight(STAND_IN.judged).map(with_fit).max_by(|a, b| a.0.total_cmp(&b.0))
    };
    Some(guard(Call::LogPotential, || step.observing(best)).ok()??.1)
}

impl Kernel {
    /// That of a `step`, with the law's spread at the best of some `filtered` particles. Where the
    /// state sets that spread, any other could make an ordinary row seem an outlier.
    pub fn of(step: &Transition, filtered: &Cloud) -> Option<Self> {
        let observer = step.model.observer().filter(|_| !step.is_missing())?;
        let state = best_fitting(step, filtered)?;
        let draw = |seed: usize| {
            let rng = &mut Rng::new(seed as u64);
            step.observing(|at| observer.sample_observation(at, &state, rng))
        };
        let drawn: Vec<Vec<f64>> =
            guard(Call::SamplePrior, || (0..STAND_IN.draws).map(draw).collect()).ok()?;
        let law = |k: usize| {
            let mut values: Vec<f64> =
                drawn.iter().map(|it| it.get(k).copied()).collect::<Option<_>>()?;
            values.sort_by(f64::total_cmp);
            let spread =
                (values[3 * STAND_IN.draws / 4] - values[STAND_IN.draws / 4]) / QUARTILES_APART;
            // Small counts have equal quartiles.
            Some((values[STAND_IN.draws / 2], if spread > 0.0 { spread } else { 1.0 }))
        };
        let laws: Vec<(f64, f64)> = (0..step.observation.len()).map(law).collect::<Option<_>>()?;
        let off = |seed: &usize| -> f64 {
            drawn[*seed].iter().zip(&laws).map(|(it, law)| ((it - law.0) / law.1).powi(2)).sum()
        };
        let seed = (0..STAND_IN.draws).min_by(|a, b| off(a).total_cmp(&off(b)))?;
        let values =
            drawn[seed].iter().zip(laws).map(|(own, (median, spread))| (own - median, spread));
        Some(Self { seed: seed as u64, values: values.collect() })
    }

    /// Whether it pulls many of some `particles` far harder than the `step`'s own law does.
    pub fn is_far_steeper(&self, step: &Transition, particles: &Cloud) -> bool {
        let (model, observed) = (step.model, step.observation);
        let Some(observer) = model.observer() else { return false };
        // In many dimensions, even the most typical draw is well off the medians.
        let seen = self.values.iter().zip(observed).filter(|pair| !pair.1.is_nan());
        let typical_fall: f64 = seen.map(|((off, spread), _)| 0.5 * (off / spread).powi(2)).sum();
        let is_pulled = |at: Context, state: &[f64]| {
            let mut typical = observer.sample_observation(at, state, &mut Rng::new(self.seed));
            let missing = typical.iter_mut().zip(observed).filter(|pair| pair.1.is_nan());
            missing.for_each(|(value, _)| *value = f64::NAN);
            let fall = typical_fall + model.log_likelihood(at, state, &typical)
                - model.log_likelihood(at, state, observed);
            -self.log(model, at, state, observed)
                > STAND_IN.far_steeper * fall.max(STAND_IN.ordinary_fall)
        };
        let count = |at: Context| {
            particles.evenly_by_weight(STAND_IN.judged).filter(|it| is_pulled(at, it)).count()
        };
        guard(Call::LogPotential, || step.observing(count))
            .is_ok_and(|count| count >= STAND_IN.many)
    }

    fn log(&self, model: &dyn Model, at: Context, state: &[f64], observed: &[f64]) -> f64 {
        let Some(observer) = model.observer() else { return 0.0 };
        let drawn = observer.sample_observation(at, state, &mut Rng::new(self.seed));
        let score = |((seen, drawn), (off, spread)): ((&f64, f64), &(f64, f64))| {
            if seen.is_nan() { 0.0 } else { -0.5 * ((seen - (drawn - off)) / spread).powi(2) }
        };
        observed.iter().zip(drawn).zip(&self.values).map(score).sum()
    }
}

pub(super) struct StandIn<'a> {
    pub model: &'a dyn Model,
    /// By row.
    pub kernels: &'a BTreeMap<usize, Kernel>,
    /// At those rows, the share of the log-likelihood that is the model's own.
    pub true_share: f64,
}

impl StandIn<'_> {
    /// The log-likelihood of a `state` whose `own` is the model's. What is impossible stays so.
    fn blend(&self, at: Context, state: &[f64], observed: &[f64], own: f64) -> f64 {
        let Some(kernel) = self.kernels.get(&at.time).filter(|_| own.is_finite()) else {
            return own;
        };
        let gaussian = kernel.log(self.model, at, state, observed);
        self.true_share * own + (1.0 - self.true_share) * gaussian
    }
}

impl Model for StandIn<'_> {
    fn log_likelihood(&self, at: Context, state: &[f64], observed: &[f64]) -> f64 {
        self.blend(at, state, observed, self.model.log_likelihood(at, state, observed))
    }

    fn log_likelihood_block(&self, at: Context, states: Block, observed: &[f64], out: &mut [f64]) {
        self.model.log_likelihood_block(at, states, observed, out);
        let mut state = vec![0.0; self.dim()];
        for (lane, log) in
            out.iter_mut().enumerate().filter(|_| self.kernels.contains_key(&at.time))
        {
            state.iter_mut().enumerate().for_each(|(d, value)| *value = states.coordinate(d)[lane]);
            *log = self.blend(at, &state, observed, *log);
        }
    }

    fn dim(&self) -> usize {
        self.model.dim()
    }

    fn describe(&self) -> Description {
        self.model.describe()
    }

    fn cost(&self) -> f64 {
        self.model.cost()
    }

    fn draws_by_lane(&self) -> bool {
        self.model.draws_by_lane()
    }

    fn crossing(&self, internal: Internal) -> Option<&dyn Crossing> {
        self.model.crossing(internal)
    }

    fn density(&self) -> Option<&dyn Density> {
        self.model.density()
    }

    fn transition_mean(&self) -> Option<&dyn TransitionMean> {
        self.model.transition_mean()
    }

    fn sample_initial(&self, at: Context, rng: &mut Rng, state: &mut [f64]) {
        self.model.sample_initial(at, rng, state);
    }

    fn sample_transition(&self, at: Context, previous: &[f64], rng: &mut Rng, state: &mut [f64]) {
        self.model.sample_transition(at, previous, rng, state);
    }

    fn sample_initial_block(&self, at: Context, rng: &mut Rng, states: &mut BlockMut) {
        self.model.sample_initial_block(at, rng, states);
    }

    fn sample_transition_block(
        &self,
        at: Context,
        ancestors: Ancestors,
        rng: &mut Rng,
        states: &mut BlockMut,
    ) {
        self.model.sample_transition_block(at, ancestors, rng, states);
    }
}
