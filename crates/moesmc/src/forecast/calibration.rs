//! Whether observations fall where their one-step forecasts said that they would.

use moesmc_core::special::normal_quantile;
use std::fmt;

/// A miss is named from this many standard errors. A right model gets one about once in 700 series.
const CLEAR_ERRORS: f64 = 3.5;
/// Fewer rows are too few for the tests' normal laws.
const LEAST_ROWS: usize = 10;
/// The ranks that bound the central interval.
const CENTRAL: [f64; 2] = [0.05, 0.95];
/// A rank is kept this far from 0 and 1, so that its normal score is finite.
const LEAST_RANK: f64 = 1e-6;

/// A check of one observed value's [ranks](crate::Prediction::ranks) over a series. Under a right
/// model they are independent and uniform, so their normal scores are standard normal.
///
/// ```
/// use moesmc::{Calibration, Miss};
///
/// let calibration = Calibration::new(&[0.9; 40]).unwrap();
/// assert!(calibration.misses.contains(&Miss::TooLow));
/// ```
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Calibration {
    /// The rows that were checked.
    pub rows: usize,
    /// The share of them inside their forecast's central 90%.
    pub covered: f64,
    /// The mean of the scores.
    pub mean: f64,
    /// Their standard deviation.
    pub sd: f64,
    /// The correlation of each with the last.
    pub correlation: f64,
    /// Where those differ from 0, 1 and 0 by far more than chance.
    pub misses: Vec<Miss>,
}

/// How forecasts are wrong. Its text says so, and hints at the cause.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Miss {
    /// The observations tend to lie above them.
    TooLow,
    /// Below them.
    TooHigh,
    /// Too often far out in their tails.
    TooNarrow,
    /// Too seldom.
    TooWide,
    /// One row's error foretells the next.
    Correlated,
}

impl fmt::Display for Miss {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Miss::TooLow => "are too low; check the model's level and trend",
            Miss::TooHigh => "are too high; check the model's level and trend",
            Miss::TooNarrow => "are too narrow; the model may need more noise, or heavier tails",
            Miss::TooWide => "are too wide; the model may have too much noise",
            Miss::Correlated => "have errors that foretell each other; check the model's dynamics",
        })
    }
}

impl Calibration {
    /// From ranks in the order of their rows. NaN is left out, and `None` means that too few are
    /// left.
    pub fn new(ranks: &[f64]) -> Option<Self> {
        let ranks: Vec<f64> = ranks.iter().copied().filter(|rank| !rank.is_nan()).collect();
        let n = (ranks.len() >= LEAST_ROWS).then_some(ranks.len() as f64)?;
        let scores: Vec<f64> = ranks
            .iter()
            .map(|rank| normal_quantile(rank.clamp(LEAST_RANK, 1.0 - LEAST_RANK)))
            .collect();
        let mean = scores.iter().sum::<f64>() / n;
        let products = |lag: usize| -> f64 {
            scores.iter().zip(&scores[lag..]).map(|(a, b)| (a - mean) * (b - mean)).sum()
        };
        let (variance, correlation) =
            (products(0) / (n - 1.0), products(1) / products(0).max(f64::MIN_POSITIVE));

        // The cube root of a χ² is nearly normal (Wilson and Hilferty).
        let of_root = 2.0 / (9.0 * (n - 1.0));
        let tests = [
            (mean * n.sqrt(), [Miss::TooHigh, Miss::TooLow]),
            (
                (libm::cbrt(variance) - 1.0 + of_root) / of_root.sqrt(),
                [Miss::TooWide, Miss::TooNarrow],
            ),
            (correlation * n.sqrt(), [Miss::Correlated; 2]),
        ];
        let clear = tests.into_iter().filter(|test| test.0.abs() > CLEAR_ERRORS);
        Some(Self {
            rows: ranks.len(),
            covered: ranks.iter().filter(|rank| (CENTRAL[0]..=CENTRAL[1]).contains(rank)).count()
                as f64
                / n,
            mean,
            sd: variance.sqrt(),
            correlation,
            misses: clear.map(|(errors, misses)| misses[usize::from(errors > 0.0)]).collect(),
        })
    }
}
