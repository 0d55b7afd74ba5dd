//! Data files, tables and reports for [`moesmc::jobs`].
//!
//! It reads tables as people save them, and finds their delimiter, header, dates and decimal mark
//! as the `moesmc` command does.
//!
//! ```
//! use moesmc::jobs::{self, FilterOptions, Problem};
//! use moesmc_io::{ReadOptions, read_data, write_csv};
//!
//! # let folder = tempfile::tempdir().unwrap();
//! # let (data, out) = (folder.path().join("nile.csv"), folder.path().join("level.csv"));
//! std::fs::write(&data, "year;flow\n1871;1120,0\n1872;1160,0\n").unwrap();
//! let problem = read_data(Problem::open("local-level")?, &data, &ReadOptions::default(), &())?;
//! let result = jobs::filter(&problem, &FilterOptions::default(), &())?;
//! assert_eq!(result.table.texts("year").unwrap(), ["1871", "1872"]);
//! write_csv(&result.table, &out)?;
//! # assert!(std::fs::read_to_string(out).unwrap().starts_with("year,mean_x,sd_x,"));
//! # Ok::<(), jobs::JobError>(())
//! ```

mod aligned;
mod format;
mod load;
mod report;

// These are public only through `front`.
#[allow(missing_docs)]
mod data;
#[allow(missing_docs)]
mod output;
#[allow(missing_docs)]
mod plot;
#[allow(missing_docs)]
mod run;

pub use format::{DateOrder, Decimal, Delimiter, EmptyRows, Format};
pub use load::{ReadOptions, read_covariates, read_data};
pub use output::table::write_csv;

/// What the command and the Python package are built on. Any release may change it.
#[doc(hidden)]
pub mod front {
    pub use crate::aligned::{facts, table};
    pub use crate::data::frame::{Frame, Value};
    pub use crate::data::input::Input;
    pub use crate::output::file::{OutputFile, printing_error};
    pub use crate::output::paths::{is_standard, output_path};
    pub use crate::run::conclusion::Conclusion;
    pub use crate::run::filter::{FilterFiles, filter};
    pub use crate::run::fit::{FitFiles, fit};
    pub use crate::run::forecast::{ForecastFiles, forecast};
    pub use crate::run::likelihood::likelihood;
    pub use crate::run::maximise::maximise;
    pub use crate::run::method::{Method, Proposal, Resampling};
    pub use crate::run::online::Online;
    pub use crate::run::request::{
        Front, ModelSource, Printing, Request, Setup, TEXT_NAME, constant,
    };
    pub use crate::run::simulate::{SimulateFiles, simulate};
    pub use crate::run::smooth::{SmoothFiles, smooth};
    pub use crate::run::threads::{on_threads, pool};

    pub mod limits {
        pub use crate::run::limits::*;
    }

    pub mod plot {
        pub use crate::plot::chart::*;
        pub use crate::plot::draw::figure;
    }
}
