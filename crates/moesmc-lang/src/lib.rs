//! The model files of moesmc: parse, check, evaluate a block at a time.
//!
//! **Internal:** any release may change this crate. Use `moesmc::ModelFile` instead.
//!
//! Expressions become one graph, in which constants are folded and equal parts shared. Each
//! distribution is itself a few formulas in the same language, so one description gives the
//! sampler, the density and the mean, and all three run on the same kernels.

mod arrays;
mod compile;
mod constants;
mod derived;
mod distribution;
mod document;
mod graph;
mod law;
mod lexer;
mod limits;
mod operation;
mod order;
mod parser;
mod problem;
mod program;
pub mod text;

pub use compile::listing::{Listing, Listings};
pub use compile::range::Range;
pub use compile::{Compiled, Template};
pub use document::lines::split_names;
pub use document::parameters::{Panel, constant};
pub use document::priors::{WrittenPrior, read_priors};
pub use document::time::Time;
pub use document::{Document, Tabled};
pub use law::Law;
pub use limits::MAX_BYTES;
pub use order::{Circle, in_order_of_need};
pub use problem::{Problem, suggest};
pub use program::Program;
pub use program::inputs::{Inputs, SubSteps};
