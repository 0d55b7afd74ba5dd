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

    /// The labels after the `last` ones, or after the model's start if there are none. They are
    /// `every` so long of the model's time, or else go on as the last ones do if those are regular.
    fn onward(&self, last: &[&str], every: Option<f64>) -> Option<Onward>;

    /// The model's time at one of those labels, if it is not a plain number.
    fn time_of(&self, _label: &str) -> Option<f64> {
        None
    }
}

/// The label that is a number of rows ahead, unless it is out of range.
pub type Onward = Box<dyn Fn(usize) -> Option<String>>;

/// Times that are plain numbers.
pub struct Numbers;

impl Labeller for Numbers {
    fn text(&self, time: f64) -> Option<String> {
        Some(number(time))
    }

    fn onward(&self, last: &[&str], every: Option<f64>) -> Option<Onward> {
        let values: Vec<f64> = last.iter().map(|text| text.parse().ok()).collect::<Option<_>>()?;
        let (gap, last) = (every.or_else(|| even_gap(&values))?, *values.last()?);
        let rounded = |value: f64| format!("{value:.DIGITS$e}").parse().ok().map(number);
        Some(Box::new(move |ahead| rounded(last + gap * ahead as f64)))
    }
}

fn even_gap(values: &[f64]) -> Option<f64> {
    let gap = usual_gap(values)?;
    let is_usual = |pair: &[f64]| ((pair[1] - pair[0]) / gap - 1.0).abs() < EVEN_WITHIN;
    values.windows(2).all(is_usual).then_some(gap)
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
        let second = |last: &[&str]| Numbers.onward(last, None).and_then(|label| label(2));
        assert_eq!(second(&["0.1", "0.2"]).unwrap(), "0.4");
        assert_eq!((second(&["1", "2", "4"]), second(&["a", "b"])), (None, None));
    }
}
