//! The values that options take, so that every front end refuses the same ones, and at once.
//!
//! Each check takes NaN for what is no number, and fails with what to give instead.

use moesmc::adapt::StepSize;
use std::ops::RangeInclusive;
use std::time::Duration;

pub type Counts = RangeInclusive<usize>;

pub const PARTICLES: Counts = 1..=2_000_000_000;
pub const THREADS: Counts = 1..=4096;
pub const EXPERTS: Counts = 1..=64;
pub const EM_ITERATIONS: Counts = 0..=1_000_000;
pub const FIRST_EM_DRAWS: Counts = 1..=10_000_000;
pub const REPLICATES: Counts = 1..=10_000_000;
pub const LAG: Counts = 0..=1_000_000_000;
pub const PATHS: Counts = 1..=100_000;
pub const ITERATIONS: Counts = 4..=100_000_000;
pub const WARMUP: Counts = 0..=100_000_000;
pub const CHAINS: Counts = 1..=1024;
pub const STARTS: Counts = 1..=1024;
pub const STEPS_AHEAD: Counts = 1..=10_000_000;
pub const STEPS_SIMULATED: Counts = 1..=1_000_000_000;

pub fn count(value: f64, counts: &Counts) -> Result<usize, String> {
    let (least, most) = (*counts.start(), *counts.end());
    if value.fract() == 0.0 && (least as f64..=most as f64).contains(&value) {
        return Ok(value as usize);
    }
    Err(format!("give a whole number from {least} to {most}"))
}

fn checked(value: f64, holds: bool, advice: &str) -> Result<f64, String> {
    if holds { Ok(value) } else { Err(advice.into()) }
}

pub fn fraction(value: f64) -> Result<f64, String> {
    checked(value, (0.0..=1.0).contains(&value), "give a number from 0 to 1")
}

pub fn positive(value: f64) -> Result<f64, String> {
    checked(value, value > 0.0 && value.is_finite(), "give a positive number")
}

pub fn seconds(value: f64) -> Result<Duration, String> {
    let seconds = checked(value, value >= 0.0, "give a number of seconds, 0 or more")?;
    Ok(Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX))
}

/// Those of EM's start, and of each iteration.
pub fn em_draws(first: f64, each: f64) -> Result<(usize, usize), String> {
    Ok((count(first, &FIRST_EM_DRAWS)?, count(each, &PARTICLES)?))
}

/// From a `word`, or else from a `value`.
pub fn step_size(word: &str, value: f64) -> Result<StepSize, String> {
    match word {
        "auto" => Ok(StepSize::Auto),
        "decreasing" => Ok(StepSize::Decreasing),
        _ if value > 0.0 && value <= 1.0 => Ok(StepSize::Constant(value)),
        _ => Err("give a number above 0 and up to 1, decreasing, or auto".into()),
    }
}
