//! The values that an observation's law can give, whatever its arguments are.

use crate::graph::Graph;
use crate::parser::laws::Observed;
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
    pub(super) fn of(graph: &mut Graph, law: &Observed) -> Self {
        match law {
            Observed::Value(id) => graph.value(*id).map_or(ANY, |value| Self {
                ends: [value; 2],
                is_closed: true,
                is_whole: value.fract() == 0.0,
            }),
            // An angle may be observed in any turn.
            Observed::Draw(draw) if draw.distribution.name == "von_mises" => ANY,
            Observed::Draw(draw) => {
                let (law, ends) = (draw.distribution, draw.support(graph).ok());
                let end = |k: usize| ends.and_then(|ends| graph.value(ends[k]));
                Self {
                    ends: [0, 1].map(|k| end(k).unwrap_or(ANY.ends[k])),
                    is_closed: law.support.1 || draw.bounds.is_some(),
                    is_whole: law.is_count(),
                }
            }
            Observed::Either { laws, .. } => {
                let [a, b] = [&laws[0], &laws[1]].map(|law| Self::of(graph, law));
                Self {
                    ends: [a.ends[0].min(b.ends[0]), a.ends[1].max(b.ends[1])],
                    is_closed: a.is_closed || b.is_closed,
                    is_whole: a.is_whole && b.is_whole,
                }
            }
            Observed::Affine { .. } | Observed::Floored { .. } => ANY,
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
            (false, true, _) => write!(f, " up to {high}"),
            (false, false, _) => Ok(()),
        }
    }
}
