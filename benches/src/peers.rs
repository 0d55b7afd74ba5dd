//! Other bootstrap filters, each resampling systematically at every step in double precision.

use crate::timed;
use moesmc::ndarray_rand::rand::{Rng as _, SeedableRng};
use moesmc::ndarray_rand::rand_distr::StandardNormal;
use moesmc::{Context, Model, Rng};
use rand_xoshiro::Xoshiro256PlusPlus;
use std::hint::black_box;

const HALF_LN_2PI: f64 = 0.918_938_533_204_672_8;

/// A model as plain functions of a fixed-size state.
pub trait Plain<const DIM: usize>: Send + Sync {
    /// Draws X₀.
    fn start(normal: impl FnMut() -> f64) -> [f64; DIM];
    /// Draws the next state.
    fn advance(x: &[f64], normal: impl FnMut() -> f64) -> [f64; DIM];
    /// ln g(y | x).
    fn score(x: &[f64], y: f64) -> f64;
}

/// The bessel model.
pub struct Bessel;

impl Plain<2> for Bessel {
    fn start(mut normal: impl FnMut() -> f64) -> [f64; 2] {
        std::array::from_fn(|_| 0.7 + std::f64::consts::FRAC_1_SQRT_2 * normal())
    }

    #[inline(always)]
    fn advance(x: &[f64], mut normal: impl FnMut() -> f64) -> [f64; 2] {
        std::array::from_fn(|d| x[d] + normal())
    }

    #[inline(always)]
    fn score(x: &[f64], y: f64) -> f64 {
        std::f64::consts::LN_10
            - HALF_LN_2PI
            - 50.0 * ((x[0] * x[0] + x[1] * x[1]).sqrt() - y).powi(2)
    }
}

/// The stochastic-volatility model.
pub struct Volatility;

impl Plain<1> for Volatility {
    fn start(mut normal: impl FnMut() -> f64) -> [f64; 1] {
        [-1.02 + 0.178 / (1.0 - 0.9702f64.powi(2)).sqrt() * normal()]
    }

    #[inline(always)]
    fn advance(x: &[f64], mut normal: impl FnMut() -> f64) -> [f64; 1] {
        [-1.02 + 0.9702 * (x[0] + 1.02) + 0.178 * normal()]
    }

    #[inline(always)]
    fn score(x: &[f64], y: f64) -> f64 {
        -0.5 * (y * y * (-x[0]).exp() + x[0]) - HALF_LN_2PI
    }
}

/// A plain model as a user would give it to moesmc: one particle at a time, nothing more.
pub struct OneAtATime<P, const DIM: usize>(pub P);

impl<P: Plain<DIM>, const DIM: usize> Model for OneAtATime<P, DIM> {
    fn dim(&self) -> usize {
        DIM
    }

    fn sample_initial(&self, _: Context, rng: &mut Rng, state: &mut [f64]) {
        state.copy_from_slice(&P::start(|| rng.normal()));
    }

    fn sample_transition(&self, _: Context, previous: &[f64], rng: &mut Rng, state: &mut [f64]) {
        state.copy_from_slice(&P::advance(previous, || rng.normal()));
    }

    fn log_likelihood(&self, _: Context, state: &[f64], observation: &[f64]) -> f64 {
        P::score(state, observation[0])
    }
}

/// Nanoseconds per particle and row of a whole run, from its allocations on.
pub fn whole_run(particles: usize, observations: &[f64], run: impl FnOnce()) -> f64 {
    timed(run).1 * 1e9 / (particles * observations.len()) as f64
}

/// The textbook loop, without diagnostics. Its time per particle is one *scalar step*.
pub fn scalar<P: Plain<DIM>, const DIM: usize>(particles: usize, observations: &[f64]) -> f64 {
    whole_run(particles, observations, || scalar_run::<P, DIM>(particles, observations))
}

fn scalar_run<P: Plain<DIM>, const DIM: usize>(particles: usize, observations: &[f64]) {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
    let mut states: Vec<[f64; DIM]> =
        (0..particles).map(|_| P::start(|| rng.sample(StandardNormal))).collect();
    let (mut moved, mut weights, mut total) =
        (states.clone(), vec![1.0; particles], particles as f64);
    for &y in observations {
        let (offset, spacing) = (rng.random::<f64>(), total / particles as f64);
        let (mut ancestor, mut covered) = (0, weights[0]);
        for (index, state) in moved.iter_mut().enumerate() {
            while covered < (index as f64 + offset) * spacing && ancestor < particles - 1 {
                ancestor += 1;
                covered += weights[ancestor];
            }
            *state = P::advance(&states[ancestor], || rng.sample(StandardNormal));
        }
        std::mem::swap(&mut states, &mut moved);
        let mut top = f64::NEG_INFINITY;
        for (weight, state) in weights.iter_mut().zip(&states) {
            *weight = P::score(state, y);
            top = if *weight > top { *weight } else { top };
        }
        total = weights.iter_mut().fold(0.0, |total, weight| {
            *weight = (*weight - top).exp();
            total + *weight
        });
        black_box(top + total.ln());
    }
}

/// The same filter in the smelly crate, if this build has it.
#[cfg(feature = "smelly")]
pub fn smelly(particles: usize, observations: &[f64]) -> Option<f64> {
    Some(whole_run(particles, observations, || smelly_run(particles, observations)))
}

#[cfg(feature = "smelly")]
fn smelly_run(particles: usize, observations: &[f64]) {
    use nalgebra::{Const, Dyn, OMatrix};
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
    let start: Vec<f64> =
        (0..particles).flat_map(|_| Bessel::start(|| rng.sample(StandardNormal))).collect();
    let mut filter = smelly::ParticleFilter::new(OMatrix::<f64, Const<2>, Dyn>::from_vec_generic(
        Const,
        Dyn(particles),
        start,
    ))
    .unwrap();
    for &y in observations {
        filter.resample(rng.random()).unwrap();
        filter
            .predict(|x, out| {
                out.copy_from_slice(&Bessel::advance(x, || rng.sample(StandardNormal)))
            })
            .unwrap();
        filter.update_log_likelihood(|x| Bessel::score(x, y)).unwrap();
    }
}

/// The same filter in the smelly crate, if this build has it.
#[cfg(not(feature = "smelly"))]
pub fn smelly(_: usize, _: &[f64]) -> Option<f64> {
    None
}

/// A peer's time from `peers.py`, if `PEERS_PYTHON` names an interpreter that has the peer.
pub fn python(peer: &str, count: usize, observations: &[f64]) -> Option<f64> {
    let mut command = std::process::Command::new(std::env::var_os("PEERS_PYTHON")?);
    command
        .arg(concat!(env!("CARGO_MANIFEST_DIR"), "/peers.py"))
        .args([peer, &count.to_string()])
        .args(observations.first().map(|_| "--"))
        .args(observations.iter().map(f64::to_string));
    let output = command.output().expect("PEERS_PYTHON should be a Python interpreter");
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8_lossy(&output.stdout).trim().parse().ok()
}
