//! A particle filter that learns its own proposal.
//!
//! At each step it can fit a mixture of experts to the optimal kernel by online EM (Cornebise,
//! Moulines and Olsson), and does so when that repays its cost. The likelihood estimate is
//! unbiased, and a seed gives the same bits on any number of threads.
//!
//! ```
//! use moesmc::{AdditiveGaussian, Context, Dynamics, Filter, Normal, Settings};
//!
//! /// A random walk in the plane, seen only through its distance from the origin.
//! struct Range;
//!
//! impl Dynamics for Range {
//!     fn mean(&self, _: Context, previous: &[f64], mean: &mut [f64]) {
//!         mean.copy_from_slice(previous);
//!     }
//!     fn log_likelihood(&self, _: Context, x: &[f64], y: &[f64]) -> f64 {
//!         moesmc::math::log_normal(y[0], (x[0] * x[0] + x[1] * x[1]).sqrt(), 0.1)
//!     }
//! }
//!
//! let start = Normal::independent(&[0.7, 0.7], &[0.5, 0.5])?;
//! let noise = Normal::independent(&[0.0, 0.0], &[1.0, 1.0])?;
//! let model = AdditiveGaussian::new(Range, start, noise)?;
//! let mut filter = Filter::new(model, &Settings::new().particles(100_000).seed(1))?;
//! for y in [1.9, 1.3, 1.6] {
//!     let step = filter.step(&[y])?;
//!     assert!(step.relative_ess > 0.5);
//! }
//! assert!((filter.log_likelihood() + 3.025).abs() < 0.1);
//! # Ok::<(), moesmc::Error>(())
//! ```
//!
//! | To | Use |
//! |---|---|
//! | run a whole job on a table, as the command does | [`jobs`] |
//! | write a model | [`Model`], or [`AdditiveGaussian`] for a mean plus Gaussian noise |
//! | use a ready one, or a TOML file | [`models`], [`ModelFile`] |
//! | give it uneven times and sub-steps | [`Timeline`] |
//! | test its density | [`check_density`] |
//! | filter | [`Filter`], with [`Settings`] |
//! | get a nearly exact likelihood | [`Plan`] |
//! | get error bars | [`Filter::standard_errors`], [`Replicates`] |
//! | save and resume | [`Filter::save`], [`Filter::resume`] |
//! | smooth | [`BackwardSmoother`], [`FixedLagSmoother`] |
//! | fit parameters | [`fit`] |
//! | forecast | [`Filter::forecast`], [`Forecast`], [`Calibration`] |
//! | share a job between machines | [`ranks`] |
//! | adapt one importance-sampling step | [`adapt::Update`] |
//!
//! Parallel work runs in the caller's rayon pool: wrap calls in `ThreadPool::install` to choose
//! the number of threads.

pub mod adapt;
mod checkpoint;
mod density_check;
mod error;
mod filter;
pub mod fit;
mod forecast;
mod identity;
mod interface;
pub mod jobs;
mod likelihood;
pub mod math;
mod memory;
mod message;
pub mod models;
mod plan;
mod prior;
mod problem;
pub mod ranks;
mod replicates;
mod sample;
mod series;
mod smooth;
mod tuning;
mod twin;
mod work;

pub use density_check::check_density;
pub use error::{Error, Result};
pub use filter::Filter;
pub use filter::genealogy::{NoEstimate, StandardErrors};
pub use filter::plan::Plan;
pub use filter::settings::{Proposal, Settings};
pub use filter::step::{Choice, Run, Step};
pub use filter::warning::Warning;
pub use forecast::calibration::{Calibration, Miss};
pub use forecast::{Forecast, Prediction};
pub use interface::abilities::{Density, Guide, Multipliers, Observer, TransitionMean};
pub use interface::additive::{AdditiveGaussian, Dynamics};
pub use interface::block::{Ancestors, Block, BlockMut};
pub use interface::context::Context;
pub use interface::curve::Curve;
pub use interface::description::Description;
pub use interface::file::ModelFile;
pub use interface::model::Model;
pub use interface::normal::Normal;
pub use interface::simulator::Simulator;
pub use interface::timeline::Timeline;
pub use moesmc_core::Rng;
pub use moesmc_engine::resample::Resampling;
pub use replicates::Replicates;
pub use sample::Sample;
pub use series::Series;
pub use smooth::{BackwardSmoother, FixedLagSmoother};
#[doc(hidden)]
pub use twin::sets::twin_increments;
#[doc(hidden)]
pub use work::Meter;

pub use ndarray;
pub use ndarray_rand;
