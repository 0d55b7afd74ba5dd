//! The labels of rows that are not in the data: those to come, or those that are simulated.

use crate::message::numbers::number;
use std::any::Any;

/// The last rows, whose spacing is carried on.
pub(crate) const JUDGED_ROWS: usize = 24;
/// The digits that a sum of decimal fractions is rounded to.
const DIGITS: usize = 12;
/// Gaps that differ by less than this share are even.
const EVEN_WITHIN: f64 = 1e-6;

/// How times are written. The library knows only numbers, and a reader of files adds dates.
pub trait Labeller: Any + Send + Sync {
    /// The label of a model's `time`, unless that is out of range.
    fn text(&self, time: f64) -> Option<String>;

    /// `count` labels after the `last` ones, if those are evenly spaced.
    fn later(&self, last: &[&str], count: usize) -> Option<Vec<String>>;
}

/// Times that are plain numbers.
pub struct Numbers;

impl Labeller for Numbers {
    fn text(&self, time: f64) -> Option<String> {
        Some(number(time))
    }

    fn later(&self, last: &[&str], count: usize) -> Option<Vec<String>> {
        let values: Vec<f64> = last.iter().map(|text| text.parse().ok()).collect::<Option<_>>()?;
        let (gap, last) = (usual_gap(&values)?, values.last()?);
        let is_even = |pair: &[f64]| ((pair[1] - pair[0]) / gap - 1.0).abs() < EVEN_WITHIN;
        let label = |ahead: usize| {
            Some(number(format!("{:.DIGITS$e}", last + gap * ahead as f64).parse().ok()?))
        };
        values.windows(2).all(is_even).then(|| (1..=count).map(label).collect())?
    }
}

/// The median of the last gaps between `times`, if it is positive.
pub(crate) fn usual_gap(times: &[f64]) -> Option<f64> {
    let mut gaps: Vec<f64> =
        times.windows(2).rev().take(JUDGED_ROWS).map(|pair| pair[1] - pair[0]).collect();
    gaps.sort_by(f64::total_cmp);
    gaps.get(gaps.len() / 2).copied().filter(|gap| *gap > 0.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_even_numbers_are_carried_on() {
        assert_eq!(Numbers.later(&["0.1", "0.2"], 2).unwrap(), ["0.3", "0.4"]);
        assert_eq!(Numbers.later(&["1", "2", "4"], 1), None);
        assert_eq!(Numbers.later(&["a", "b"], 1), None);
    }
}
