//! Learning a proposal: sufficient statistics, the M-step, starts and multipliers.

mod appraisal;
mod batch;
mod clusters;
mod gate;
mod maximise;
mod multipliers;
mod outcomes;
mod regression;
mod statistics;
mod threads;
mod training;

pub use appraisal::{Appraisal, appraise, bounded_multiplier};
pub use batch::Batch;
pub use clusters::{Clustering, cluster_start};
pub use gate::GateSums;
pub use maximise::{Averages, Structure};
pub use multipliers::learn_multiplier;
pub use outcomes::{Joined, join};
pub use regression::{Coupling, Regression, Surface};
pub use statistics::{Statistics, StatisticsScratch};
pub use threads::Threads;
pub use training::Training;
