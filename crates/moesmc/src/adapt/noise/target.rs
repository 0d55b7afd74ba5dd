//! A model's step as a kernel in its noise.

use super::bridge::{Bridge, complete};
use super::{MOST_COINS, Noise};
use crate::interface::block::with_strips;
use crate::interface::transition::Transition;
use moesmc_core::Rng;
use moesmc_core::Strip;
use moesmc_core::kernels::elementary::ln;
use moesmc_core::kernels::linear::{map, transform, update};
use moesmc_core::random::script_of;
use moesmc_core::script::Script;
use moesmc_core::special::HALF_LN_2PI;
use moesmc_core::strip::padded;
use moesmc_engine::target::guard;
use moesmc_engine::{Call, Fault, Parents, Target};
use std::cell::Cell;
use std::f64::consts::LN_2;

/// A coin's coordinate is normal about this or its negative, and its sign is the outcome. So each
/// outcome is a cluster that one expert can take, and the gate gives its chance. The clusters
/// overlap by less than rounding.
pub(super) const COIN_CENTRE: f64 = 8.0;
/// How much longer a model takes under a script. Counts take most of it.
const SCRIPT_FACTOR: f64 = 1.4;

/// Runs `work` on the step in the coordinates of `noise`, or in the state without any.
pub(crate) fn with_target<T>(
    transition: &Transition,
    noise: Option<&Noise>,
    work: impl FnOnce(&dyn Target) -> T,
) -> T {
    match noise {
        Some(noise) => work(&NoiseTarget { transition, noise }),
        None => work(transition),
    }
}

pub(super) struct NoiseTarget<'a> {
    pub transition: &'a Transition<'a>,
    pub noise: &'a Noise,
}

/// Where the noise of a simulation comes from.
#[derive(Clone, Copy)]
pub(crate) enum Source<'a> {
    Drawn(&'a [Strip]),
    /// The same, with counts that are smooth in it.
    Smooth(&'a [Strip]),
    /// All of it is 0, and each coin takes its likelier side.
    Centre,
}

/// How many draws a simulation asked for.
#[derive(Clone, Copy, Default)]
pub(crate) struct Asked {
    pub initial: usize,
    /// In any one sub-step.
    pub draws: usize,
    pub coins: usize,
}

impl Asked {
    /// Counts the draws of the last move, if there has been one.
    fn add(&mut self, script: &Script, was_initial: Option<bool>) {
        let Some(was_initial) = was_initial else { return };
        let most = if was_initial { &mut self.initial } else { &mut self.draws };
        *most = script.normals.most_asked().max(*most);
        self.coins += script.coins.most_asked();
    }
}

thread_local! {
    static SPARE_SCRIPT: Cell<Option<Box<Script>>> = const { Cell::new(None) };
}

/// Fills `out` from `given` if there is anything, and otherwise with zeros.
fn copy_or_clear(out: &mut [Strip], given: Option<&[Strip]>, len: usize) {
    for (k, strip) in out.iter_mut().enumerate() {
        map(strip, given.map_or(&Strip::ZERO, |given| &given[k]), len, |value| value);
    }
}

/// Replaces the strips that are `logged` by the logs of their sizes, plus any `offsets`.
pub(crate) fn take_logs(strips: &mut [Strip], logged: &[bool], offsets: &[f64], len: usize) {
    for (d, (strip, _)) in strips.iter_mut().zip(logged).enumerate().filter(|(_, it)| *it.1) {
        let offset = offsets.get(d).copied().unwrap_or(0.0);
        transform(strip, len, |x| (x.abs() + offset).max(f64::MIN_POSITIVE));
        ln(&mut strip[..padded(len)]);
    }
}

impl Transition<'_> {
    /// [`Target::sample_prior_from`], for a step that is one call of the model's sampler.
    pub fn sample_from(
        &self,
        parents: Parents,
        normals: &[Strip],
        rng: &mut Rng,
        out: &mut [Strip],
        log_factors: &mut Strip,
    ) {
        let (initial, draws) =
            if self.is_first() { (normals.len(), 0) } else { (0, normals.len()) };
        let noise = &Noise { initial, draws, orders: 1, ..Noise::default() };
        NoiseTarget { transition: self, noise }.simulate(
            parents,
            Source::Drawn(normals),
            rng,
            out,
            log_factors,
        );
    }
}

impl Noise {
    /// Writes the states that the model makes of this noise, which may be NaN, and the log-factors
    /// of its draws. It returns the draws that it asked for.
    pub fn simulate(
        &self,
        (transition, parents): (&Transition, Parents),
        source: Source,
        rng: &mut Rng,
        (out, log_factors): (&mut [Strip], &mut Strip),
    ) -> Result<Asked, Fault> {
        let target = NoiseTarget { transition, noise: self };
        let run = || target.simulate(parents, source, rng, out, log_factors);
        guard(Call::SamplePrior, run)
    }
}

impl NoiseTarget<'_> {
    /// Moves the standard normal coordinate of each coin to a side of its own.
    fn toss_coins(&self, len: usize, rng: &mut Rng, noise: &mut [Strip]) {
        for coin in &mut noise[self.noise.normals()..] {
            let mut sides = Strip::ZERO;
            rng.fill_uniform(&mut sides[..padded(len)]);
            update(coin, &sides, len, |z, side| z + COIN_CENTRE.copysign(side - 0.5));
        }
    }

    /// Runs the model on noise from `source`, and writes its states and the log-factors of its
    /// draws.
    pub fn simulate(
        &self,
        parents: Parents,
        source: Source,
        rng: &mut Rng,
        out: &mut [Strip],
        log_factors: &mut Strip,
    ) -> Asked {
        let (&Noise { initial, draws, orders, .. }, len) = (self.noise, parents.len);
        let drawn = match source {
            Source::Drawn(drawn) | Source::Smooth(drawn) => Some(drawn),
            Source::Centre => None,
        };
        let (mut script, mut asked) = (SPARE_SCRIPT.take().unwrap_or_default(), Asked::default());
        script.log_factors[..padded(len)].fill(0.0);
        script.is_smooth = matches!(source, Source::Smooth(_));
        *script_of(rng) = Some(script);
        let mut was_initial = None;
        with_strips(draws * orders, |coordinates| {
            copy_or_clear(coordinates, drawn.map(|drawn| &drawn[initial..]), len);
            let sub_steps = self.transition.sub_steps();
            let mut bridge = drawn.map(|_| Bridge::new(coordinates, draws, sub_steps, len, rng));
            self.transition.sample(parents, rng, out, &mut |is_initial, rng| {
                let Some(script) = script_of(rng) else { return };
                asked.add(script, was_initial.replace(is_initial));
                let normals = script.normals.reset(if is_initial { initial } else { draws });
                match &mut bridge {
                    Some(bridge) if !is_initial => bridge.advance(normals),
                    _ => copy_or_clear(normals, drawn, len),
                }
                let coins = drawn.map(|drawn| {
                    drawn.get(self.noise.scripted() + asked.coins..).unwrap_or_default()
                });
                copy_or_clear(
                    script.coins.reset(coins.map_or(MOST_COINS, <[Strip]>::len)),
                    coins,
                    len,
                );
            });
        });
        let script = script_of(rng).take();
        if let Some(script) = &script {
            asked.add(script, was_initial);
            map(log_factors, &script.log_factors, len, |log| log);
        }
        SPARE_SCRIPT.set(script);
        asked
    }
}

impl Target for NoiseTarget<'_> {
    fn dim(&self) -> usize {
        self.noise.dim()
    }

    fn cost(&self) -> f64 {
        let runs = SCRIPT_FACTOR + f64::from(self.noise.centred);
        1.0 + runs * self.transition.cost() * self.transition.dim() as f64 / self.dim() as f64
    }

    fn sample_prior(&self, parents: Parents, rng: &mut Rng, out: &mut [Strip]) {
        out.iter_mut().for_each(|strip| rng.fill_normal(&mut strip[..padded(parents.len)]));
        self.toss_coins(parents.len, rng, out);
    }

    fn sample_prior_from(
        &self,
        parents: Parents,
        normals: &[Strip],
        rng: &mut Rng,
        out: &mut [Strip],
        _: &mut Strip,
    ) {
        copy_or_clear(out, Some(normals), parents.len);
        self.toss_coins(parents.len, rng, out);
    }

    fn log_prior(&self, parents: Parents, noise: &[Strip], out: &mut Strip) {
        let ((normals, coins), len) = (noise.split_at(self.noise.normals()), parents.len);
        out[..padded(len)].fill(-HALF_LN_2PI * noise.len() as f64 - LN_2 * coins.len() as f64);
        normals.iter().for_each(|strip| update(out, strip, len, |log, z| log - 0.5 * z * z));
        for coin in coins {
            update(out, coin, len, |log, v| log - 0.5 * (v.abs() - COIN_CENTRE).powi(2));
        }
    }

    fn coins(&self) -> usize {
        self.noise.coins
    }

    fn realised_dim(&self) -> Option<usize> {
        Some(self.transition.dim())
    }

    fn realise(
        &self,
        parents: Parents,
        noise: &[Strip],
        rng: &mut Rng,
        states: &mut [Strip],
        log_factors: &mut Strip,
    ) {
        let parents = Parents { means: None, ..parents };
        if let Some(tosses) = &self.noise.tosses {
            let plain = NoiseTarget { noise: &Noise::default(), ..*self };
            let mut odds = with_strips(tosses.coins, |coins| {
                let odds = tosses.toss(parents, &noise[0], coins);
                plain.simulate(parents, Source::Drawn(coins), rng, states, log_factors);
                odds
            });
            ln(&mut odds[..padded(parents.len)]);
            return update(log_factors, &odds, parents.len, |log, odds| log - odds);
        }
        let Some(directions) = &self.noise.directions else {
            self.simulate(parents, Source::Drawn(noise), rng, states, log_factors);
            return;
        };
        with_strips(directions.width(), |scripted| {
            complete((directions, noise), parents.len, rng, scripted);
            self.simulate(parents, Source::Drawn(scripted), rng, states, log_factors);
        });
    }

    fn log_potential(&self, parents: Parents, states: &[Strip], out: &mut Strip) {
        self.transition.log_potential(parents, states, out);
    }

    fn has_means(&self) -> bool {
        self.noise.centred || self.noise.logged.contains(&true) || self.noise.tosses.is_some()
    }

    fn stores_means(&self) -> bool {
        self.noise.centred && self.transition.cost() >= moesmc_engine::cost::WORTH_STORING_MEANS
    }

    fn means(&self, parents: Parents, out: &mut [Strip]) {
        if let Some(tosses) = &self.noise.tosses {
            copy_or_clear(out, None, parents.len);
            return out.iter_mut().take(1).for_each(|first| tosses.log_multipliers(parents, first));
        }
        if self.noise.centred {
            // Draws that no script reaches only blur the regressors, so any stream will do.
            self.simulate(parents, Source::Centre, &mut Rng::new(0), out, &mut Strip::default());
        } else {
            copy_or_clear(out, Some(parents.states), parents.len);
        }
        take_logs(out, &self.noise.logged, &self.noise.offsets, parents.len);
        for (strip, &[low, high]) in out.iter_mut().zip(&self.noise.bounds) {
            transform(strip, parents.len, |value| value.max(low).min(high));
        }
    }

    fn log_multipliers(&self, parents: Parents, out: &mut Strip) {
        self.transition.log_multipliers(parents, out);
    }
}
