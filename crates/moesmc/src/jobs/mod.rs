//! Whole jobs on a model and its data: all that the command and the Python package compute.
//!
//! Each takes a [`Problem`], plain options that have the defaults, and a [`Watcher`]. It returns
//! typed [`Columns`] and [warnings](JobWarning). The crate `moesmc-io` reads a problem's data from
//! a file.
//!
//! ```
//! use moesmc::Series;
//! use moesmc::jobs::{self, FilterOptions, Problem};
//!
//! let problem = Problem::open("local-level")?.data(Series::from(vec![1120.0, 1160.0, 963.0]));
//! let result = jobs::filter(&problem, &FilterOptions::default(), &())?;
//! assert!((result.log_likelihood + 19.483).abs() < 0.05 && result.warnings.is_empty());
//! assert!((result.table.numbers("mean_x").unwrap()[2] - 1069.2).abs() < 5.0);
//! # Ok::<(), jobs::JobError>(())
//! ```

mod columns;
mod estimates;
mod filter;
mod fit;
mod fit_checks;
mod fit_warnings;
mod forecast;
mod job;
mod likelihood;
mod maximise;
mod outlet;
mod replicating;
mod simulate;
mod smooth;
mod tally;
mod watcher;

pub use crate::message::error::{ErrorKind, JobError, JobResult};
pub use crate::message::text::Message;
pub use crate::message::warning::{JobWarning, WarningKind};
pub use crate::problem::Problem;
pub use crate::problem::parameters::Parameters;
pub use crate::problem::table::Table;
pub use columns::{Column, Columns};
pub use estimates::Summary;
pub use filter::end::SeriesEnd;
pub use filter::{FilterOptions, FilterResult, filter};
pub use fit::{FitOptions, FitResult, fit};
pub use forecast::draws::Draws;
pub use forecast::{ForecastOptions, ForecastResult, SeriesForecast, forecast};
pub use likelihood::{LikelihoodOptions, LikelihoodResult, likelihood};
pub use maximise::{MaximiseOptions, MaximiseResult, maximise};
pub use simulate::{SimulateOptions, SimulateResult, simulate};
pub use smooth::{SmoothOptions, SmoothResult, smooth};
pub use tally::Diagnostics;
pub use watcher::{Progress, Watcher};

/// What `moesmc-io` needs to stream rows in and out, and a front end to word messages. Like all
/// that is hidden from these docs, any release may change it.
#[doc(hidden)]
pub mod internal {
    pub use crate::checkpoint::bookmark::Bookmark;
    pub use crate::jobs::columns::{Cell, Heading, Role, Sheet};
    pub use crate::jobs::estimates::{Estimates, Foreseen, label_cells, label_headings};
    pub use crate::jobs::filter::filter_into;
    pub use crate::jobs::fit::fit_into;
    pub use crate::jobs::fit_checks::Checks;
    pub use crate::jobs::outlet::{Outlet, Survival};
    pub use crate::jobs::simulate::simulate_into;
    pub use crate::jobs::smooth::{DRAWN_PATHS, smooth_into};
    pub use crate::jobs::tally::Tally;
    pub use crate::message::numbers::{number, significant};
    pub use crate::message::text::{Given, Wording};
    pub use crate::problem::labels::{Labeller, Numbers, Onward};
    pub use crate::problem::table::{Feed, Names, Origin, Row};
    pub use crate::{__fail as fail, __message as message};

    /// The particles of a job that is not told, and does not choose its own.
    pub const DEFAULT_PARTICLES: usize = crate::sample::DEFAULT_PARTICLES;
}
