//! The words and numbers that flags take.

use clap::ValueEnum;
use clap::builder::{PathBufValueParser, TypedValueParser};
use moesmc::adapt::StepSize;
use moesmc_io::front::limits::{self, Counts};
use moesmc_io::front::{constant, output_path};
use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::time::Duration;

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Example {
    Switching,
    Bessel,
    Tobit,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Answer {
    Yes,
    No,
}

/// The word that selects `value` on the command line.
pub fn word(value: &impl ValueEnum) -> String {
    value.to_possible_value().map(|value| value.get_name().to_owned()).unwrap_or_default()
}

pub fn output() -> impl TypedValueParser<Value = PathBuf> {
    PathBufValueParser::new().map(output_path)
}

/// NaN if it is no number, which every limit refuses.
fn number(text: &str) -> f64 {
    text.parse().unwrap_or(f64::NAN)
}

/// The same, for one such as 1e6 or 1_000_000.
fn grouped(text: &str) -> f64 {
    number(&text.replace('_', ""))
}

pub fn count(counts: Counts) -> impl Fn(&str) -> Result<usize, String> + Clone {
    move |text| limits::count(grouped(text), &counts)
}

pub fn fraction(text: &str) -> Result<f64, String> {
    limits::fraction(number(text))
}

pub fn positive(text: &str) -> Result<f64, String> {
    limits::positive(number(text))
}

pub fn seconds(text: &str) -> Result<Duration, String> {
    limits::seconds(number(text))
}

pub fn draws(text: &str) -> Result<(usize, usize), String> {
    let (first, each) = text.split_once(',').unwrap_or((text, text));
    limits::em_draws(grouped(first), grouped(each))
}

pub fn step_size(text: &str) -> Result<StepSize, String> {
    limits::step_size(text, number(text))
}

pub fn assignment(text: &str) -> Result<(String, f64), String> {
    let parse = || {
        text.split_once('=')
            .and_then(|(name, value)| Some((name.trim().to_owned(), constant(value)?)))
    };
    parse().ok_or("write NAME=VALUE with a number, like obs_var=0.5".into())
}

/// A parameter's name, and the values that it may take.
pub type Bounded = (String, RangeInclusive<f64>);

pub fn bounded(text: &str) -> Result<Bounded, String> {
    let (name, range) = text.split_once('=').unwrap_or((text, ":"));
    let end =
        |text: &str, open: f64| if text.trim().is_empty() { open } else { number(text.trim()) };
    let ends = range
        .split_once(':')
        .map(|(low, high)| (end(low, f64::NEG_INFINITY), end(high, f64::INFINITY)));
    match ends {
        Some((low, high)) if low < high => Ok((name.trim().to_owned(), low..=high)),
        _ => {
            Err("write NAME or NAME=LOW:HIGH with LOW below HIGH, like rho=0:1 or sigma=0:".into())
        }
    }
}
