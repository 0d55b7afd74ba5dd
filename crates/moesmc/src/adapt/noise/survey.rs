//! Finding out what noise a step draws, and what its experts had best regress on.

use super::bridge::MOST_ORDERS;
use super::target::{NoiseTarget, Source};
use super::{MOST_COINS, MOST_DRAWS, Noise};
use crate::interface::Transition;
use moesmc_core::Strip;
use moesmc_core::kernels::linear::{gram, map};
use moesmc_core::linalg::{Cholesky, dot, packed, triangle};
use moesmc_engine::target::checked_states;
use moesmc_engine::{Call, Cloud, Fault, Key, Parents, Purpose, Target};

/// A draw has fewer patterns over the gap if they would make more coordinates than this.
const PATTERN_BUDGET: usize = 12;
/// From this dimension up, experts regress on F(x, 0), which lets each draw pair with one regressor.
const CENTRED_FROM: usize = 14;
/// Below it they do so if a line in x leaves this share of a new state's variance in F(x, 0).
const NONLINEAR_SHARE: f64 = 0.003;
const RIDGE: f64 = 1e-9;
/// A positive value is taken in logs if it is this skewed, and its log at most half as much.
const SKEWED: f64 = 0.5;
/// The particles that stand in for the ancestors of a first step.
const FIRST_LANES: usize = 32;

/// The mean, the variance and the skewness.
fn shape(values: impl Iterator<Item = f64> + Clone) -> [f64; 3] {
    let count = values.clone().count() as f64;
    let mean = values.clone().sum::<f64>() / count;
    let [second, third] = [2, 3].map(|power| values.clone().map(|x| (x - mean).powi(power)).sum::<f64>() / count);
    [mean, second, third / (second * second.sqrt())]
}

fn is_whole(values: &[f64]) -> bool {
    values.iter().all(|value| value.fract() == 0.0)
}

/// Whether `values` look nearer to normal in logs, or `were` taken so and still can be.
fn suits_logs(values: &[f64], were: bool) -> bool {
    if values.iter().any(|&value| value <= 0.0) || is_whole(values) {
        return false;
    }
    let skew = shape(values.iter().copied())[2];
    were || (skew > SKEWED && shape(values.iter().map(|&x| libm::log(x)))[2].abs() < 0.5 * skew)
}

/// Whether some coordinate of the `centres` is far from a line in the `ancestors`, beside the spread
/// of the states that were `drawn`.
fn is_nonlinear(ancestors: &[Strip], centres: &[Strip], drawn: &[Strip], len: usize) -> bool {
    let (dim, mut weights) = (ancestors.len(), Strip::ZERO);
    weights[..len].fill(1.0 / len as f64);
    let scaled = |(values, like): (&Strip, &Strip)| {
        let (mean, variance) = (shape(values[..len].iter().copied())[0], shape(like[..len].iter().copied())[1]);
        let (mut out, scale) = (Strip::ZERO, if variance > 0.0 { 1.0 / variance.sqrt() } else { 0.0 });
        map(&mut out, values, len, |x| (x - mean) * scale);
        out
    };
    let strips: Vec<Strip> = ancestors.iter().zip(ancestors).chain(centres.iter().zip(drawn)).map(scaled).collect();
    let mut sums = vec![0.0; triangle(2 * dim)];
    gram(&weights, &strips, len, &mut sums);
    let Some(system) = Cholesky::new(dim, |a, b| sums[packed(a, b)] + if a == b { RIDGE } else { 0.0 }) else {
        return false;
    };
    // The centre of a count is rounded, which is no curve.
    (0..dim).filter(|&d| !is_whole(&centres[d][..len])).any(|d| {
        let row = &sums[triangle(dim + d)..];
        row[dim + d] - dot(&system.solve(&row[..dim]), row) > NONLINEAR_SHARE
    })
}

impl Noise {
    /// The coordinates for a step, from a trial of the model on some of its ancestors. What an
    /// `earlier` step found of the regressors stands until there is reason against it.
    pub fn survey(transition: &Transition, ancestors: &Cloud, earlier: Option<&Noise>, key: Key) -> Result<Self, Fault> {
        let (few, mut rng) = (ancestors.thinned()?, key.to(Purpose::Survey).stream());
        let len = if transition.is_first() { FIRST_LANES } else { few.count() };
        let parents = Parents { states: &few.states, means: None, len };
        let mut simulate = |noise: &Noise, source: Source| {
            let (mut states, mut asked) = (vec![Strip::ZERO; transition.dim()], Default::default());
            checked_states(Call::SamplePrior, &mut states, len, |out| {
                asked = NoiseTarget { transition, noise }.simulate(parents, source, &mut rng, out, &mut Strip::default());
            })
            .map(|()| (states, asked))
        };
        let (mut drawn, asked) = simulate(&Noise::default(), Source::Drawn(&[]))?;
        let mut noise = Noise {
            initial: asked.initial.min(MOST_DRAWS),
            draws: asked.draws.min(MOST_DRAWS),
            coins: if asked.coins <= MOST_COINS { asked.coins } else { 0 },
            ..Noise::default()
        };
        noise.fit_orders(transition);
        if transition.is_first() || noise.dim() == 0 {
            noise.logged = vec![false; few.dim()];
            return Ok(noise);
        }

        let earlier = earlier.filter(|earlier| earlier.logged.len() == few.dim());
        let logs_for = |strips: &[Strip]| {
            let were = |d: usize| earlier.is_some_and(|earlier| earlier.logged[d]);
            strips.iter().enumerate().map(|(d, strip)| suits_logs(&strip[..len], were(d))).collect()
        };
        let centres = simulate(&noise, Source::Centre).map(|simulated| simulated.0);
        noise.logged = logs_for(&few.states);
        // A model that fails without noise is left to regress on its ancestors.
        let Ok(centres) = centres else { return Ok(noise) };
        noise.centred = few.dim() >= CENTRED_FROM || earlier.is_some_and(|earlier| earlier.centred) || {
            let (mut ancestors, mut centres) = (few.states.clone(), centres.clone());
            for strips in [&mut ancestors, &mut centres, &mut drawn] {
                NoiseTarget { transition, noise: &noise }.warp(strips, len);
            }
            is_nonlinear(&ancestors, &centres, &drawn, len)
        };
        if noise.centred {
            noise.logged = logs_for(&centres);
        }
        Ok(noise)
    }

    /// About the work of a survey: two runs of the model on a block, and as much again.
    pub fn survey_work(transition: &Transition) -> f64 {
        4.0 * moesmc_core::BLOCK as f64 * moesmc_engine::Proposer::Prior.cost(transition)
    }

    /// Gives each draw as many patterns as the step's gap has room for.
    pub fn fit_orders(&mut self, transition: &Transition) {
        let affordable = (PATTERN_BUDGET / self.draws.max(1)).clamp(1, MOST_ORDERS);
        self.orders = affordable.min(transition.sub_steps());
    }
}
