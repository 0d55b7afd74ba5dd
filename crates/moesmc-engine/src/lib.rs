//! The parallel machinery of moesmc, without policy.
//!
//! **Internal:** any release may change this crate. Depend on `moesmc` instead.
//!
//! Particles lie in *blocks* of 256. A run of blocks is a *span*: the piece of work that one
//! thread takes, with a stream of its own. Spans depend on the problem alone and their results
//! merge in a fixed order, so the bits do not depend on the threads. Where several *ranks* share a
//! cloud, each holds a run of its spans, and the same holds for them.

mod angles;
pub mod cloud;
pub mod cost;
mod diversity;
pub mod history;
mod pages;
pub mod partition;
pub mod profile;
mod ranks;
pub mod resample;
mod rows;
mod sampler;
mod sort;
pub mod stage;
pub mod staged;
pub mod stream;
mod summaries;
pub mod table;
pub mod target;
pub mod threads;

pub use cloud::{Cloud, OutOfMemory};
pub use partition::{Partition, Span};
pub use ranks::{Communicator, Ranks};
pub use sampler::Proposer;
pub use sort::Sorter;
pub use stage::{Buffers, Collecting, Spread, Stage, Tilt, regression_sums, training_statistics};
pub use stream::{Key, Purpose};
pub use table::Table;
pub use target::{Call, Fault, Parents, Target};
