//! Writing results without ever leaving half a file under its final name.

mod file;
mod forecasts;
mod npy;
mod paths;
mod report;
mod summaries;
mod trace;

pub use file::{Extent, OutputFile};
pub use npy::write_particles;
pub use paths::{Named, check_distinct, is_ordinary, is_standard, output_path};
pub use report::Report;
pub use summaries::{Summaries, with_fans};
pub use trace::{Estimate, Trace};

/// The shortest text that reads back as `value`.
pub fn number(value: f64) -> String {
    match value.abs() {
        0.0 | 1e-5..1e15 => value.to_string(),
        size if size.is_nan() => String::new(),
        _ => format!("{value:e}"),
    }
}

/// A user's text, marked so that a spreadsheet does not run it as a formula.
pub fn text(cell: &str) -> String {
    let is_formula = cell.starts_with(['=', '+', '-', '@', '\t', '\r'])
        && !cell.parse().is_ok_and(f64::is_finite);
    if is_formula { format!("'{cell}") } else { cell.to_owned() }
}

/// The heading of a quantile's column.
pub fn quantile_name(probability: f64, state: &str) -> String {
    format!("q{probability}_{state}")
}
