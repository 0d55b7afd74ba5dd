//! The words and numbers that flags take.

use clap::ValueEnum;
use clap::builder::{PathBufValueParser, TypedValueParser};
use moesmc::adapt::StepSize;
use std::path::PathBuf;

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Proposal {
    /// Experts where they repay their cost
    Auto,
    /// A mixture of experts, fitted at every step
    Experts,
    /// The model's transition
    Bootstrap,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum Resampling {
    Systematic,
    Stratified,
    Residual,
    Multinomial,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Example {
    Switching,
    Bessel,
    Tobit,
}

#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
pub enum Delimiter {
    #[value(alias = "\t")]
    Tab,
    #[value(alias = ";")]
    Semicolon,
    #[value(alias = "|")]
    Bar,
    #[value(alias = ",")]
    Comma,
    #[value(alias = " ")]
    Space,
    /// There is one column
    None,
}

#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
pub enum Decimal {
    #[value(alias = ".")]
    Point,
    #[value(alias = ",")]
    Comma,
}

#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
pub enum DateOrder {
    DayFirst,
    MonthFirst,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Answer {
    Yes,
    No,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum EmptyRows {
    /// Nothing
    Skip,
    /// A time step without observations
    Missing,
}

/// The word that selects `value` on the command line.
pub fn word(value: &impl ValueEnum) -> String {
    value.to_possible_value().map(|value| value.get_name().to_owned()).unwrap_or_default()
}

pub fn output() -> impl TypedValueParser<Value = PathBuf> {
    PathBufValueParser::new().map(crate::output::output_path)
}

pub fn count<const LEAST: usize, const MOST: usize>(text: &str) -> Result<usize, String> {
    match text.replace('_', "").parse::<f64>() {
        Ok(value) if value.fract() == 0.0 && (LEAST as f64..=MOST as f64).contains(&value) => {
            Ok(value as usize)
        }
        _ => Err(format!("give a whole number from {LEAST} to {MOST}")),
    }
}

pub fn fraction(text: &str) -> Result<f64, String> {
    text.parse()
        .ok()
        .filter(|value| (0.0..=1.0).contains(value))
        .ok_or("give a number from 0 to 1".into())
}

pub fn seconds(text: &str) -> Result<f64, String> {
    text.parse()
        .ok()
        .filter(|value| *value >= 0.0)
        .ok_or("give a number of seconds, 0 or more".into())
}

pub fn draws(text: &str) -> Result<(usize, usize), String> {
    let (first, each) = text.split_once(',').unwrap_or((text, text));
    Ok((count::<1, 10_000_000>(first)?, count::<1, 2_000_000_000>(each)?))
}

pub fn step_size(text: &str) -> Result<StepSize, String> {
    match (text, fraction(text)) {
        ("auto", _) => Ok(StepSize::Auto),
        ("decreasing", _) => Ok(StepSize::Decreasing),
        (_, Ok(step)) if step > 0.0 => Ok(StepSize::Constant(step)),
        _ => Err("give a number above 0 and up to 1, decreasing, or auto".into()),
    }
}

pub fn positive(text: &str) -> Result<f64, String> {
    let is_positive = |value: &f64| *value > 0.0 && value.is_finite();
    text.parse().ok().filter(is_positive).ok_or("give a positive number".into())
}

pub fn assignment(text: &str) -> Result<(String, f64), String> {
    let parse = || {
        text.split_once('=')
            .and_then(|(name, value)| Some((name.trim().to_owned(), value.trim().parse().ok()?)))
    };
    parse().ok_or("write NAME=VALUE with a number, like obs_var=0.5".into())
}

/// A parameter's name, and the values that it may take.
#[derive(Clone)]
pub struct Bounded {
    pub name: String,
    pub bounds: [f64; 2],
}

pub fn bounded(text: &str) -> Result<Bounded, String> {
    let (name, range) = text.split_once('=').unwrap_or((text, ":"));
    let end = |text: &str, open: f64| {
        if text.trim().is_empty() { Some(open) } else { text.trim().parse().ok() }
    };
    let ends = range
        .split_once(':')
        .and_then(|(low, high)| Some([end(low, f64::NEG_INFINITY)?, end(high, f64::INFINITY)?]));
    match ends {
        Some([low, high]) if low < high => {
            Ok(Bounded { name: name.trim().to_owned(), bounds: [low, high] })
        }
        _ => {
            Err("write NAME or NAME=LOW:HIGH with LOW below HIGH, like rho=0:1 or sigma=0:".into())
        }
    }
}
