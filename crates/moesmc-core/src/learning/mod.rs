//! Learning a proposal: sufficient statistics, the M-step, starts and multipliers.

mod batch;
mod clusters;
mod gate;
mod maximise;
mod multipliers;
mod statistics;
mod training;

pub use batch::Batch;
pub use clusters::{Clustering, cluster_start};
pub use gate::GateSums;
pub use maximise::{Averages, Structure};
pub use multipliers::learn_multiplier;
pub use statistics::{Statistics, StatisticsScratch};
pub use training::Training;
