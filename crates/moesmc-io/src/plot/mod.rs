//! Charts, described as plain data and drawn as SVG.

pub mod chart;
pub mod draw;
