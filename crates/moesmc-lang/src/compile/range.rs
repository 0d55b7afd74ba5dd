//! The values that an observation's law can give, whatever its arguments are.

use super::observed::Observed;
use crate::graph::Graph;
use std::fmt;

/// Some numbers, of which it may hold only the whole ones.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Range {
    ends: [f64; 2],
    /// Whether it holds the ends themselves.
    is_closed: bool,
    is_whole: bool,
}

const ANY: Range =
    Range { ends: [f64::NEG_INFINITY, f64::INFINITY], is_closed: true, is_whole: false };

impl Range {
    /// It may hold more than the law can give, but never less.
    pub(super) fn of(graph: &Graph, law: &Observed) -> Self {
        match law {
            Observed::Value(id) => graph.value(*id).map_or(ANY, |value| Self {
                ends: [value; 2],
                is_closed: true,
                is_whole: value.fract() == 0.0,
            }),
            // An angle may be observed in any turn.
            Observed::Draw(draw) if draw.distribution.name == "von_mises" => ANY,
            Observed::Draw(draw) => {
                let (law, [low, high]) = (draw.distribution, draw.distribution.support);
                let ends =
                    [low.parse().unwrap_or(ANY.ends[0]), high.parse().unwrap_or(ANY.ends[1])];
                let is_closed = law.is_count() || law.name == "exponential";
                Self { ends, is_closed, is_whole: law.is_count() }
            }
            Observed::Either { laws, .. } => {
                let [a, b] = [&laws[0], &laws[1]].map(|law| Self::of(graph, law));
                Self {
                    ends: [a.ends[0].min(b.ends[0]), a.ends[1].max(b.ends[1])],
                    is_closed: a.is_closed || b.is_closed,
                    is_whole: a.is_whole && b.is_whole,
                }
            }
            Observed::Affine { .. } => ANY,
            Observed::Rounded { .. } => Self { is_whole: true, ..ANY },
            Observed::AtLeast { bound, inner } => graph.value(*bound).map_or(ANY, |low| Self {
                ends: [low, f64::INFINITY],
                is_closed: true,
                is_whole: low.fract() == 0.0 && Self::of(graph, inner).is_whole,
            }),
        }
    }

    /// Whether `value` is one of them.
    pub fn holds(self, value: f64) -> bool {
        let [low, high] = self.ends;
        let is_within =
            (low < value && value < high) || (self.is_closed && self.ends.contains(&value));
        is_within && (!self.is_whole || value.fract() == 0.0)
    }
}

impl fmt::Display for Range {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if self.is_whole { "whole numbers" } else { "numbers" })?;
        let [low, high] = self.ends;
        match (low.is_finite(), high.is_finite(), self.is_closed) {
            (true, true, true) => write!(f, " from {low} to {high}"),
            (true, true, false) => write!(f, " between {low} and {high}"),
            (true, false, true) => write!(f, " from {low} up"),
            (true, false, false) => write!(f, " above {low}"),
            (false, ..) => Ok(()),
        }
    }
}
