//! Writing results without ever leaving half a file under its final name.

mod file;
mod npy;
mod report;
mod trace;

pub use file::{Extent, OutputFile};
pub use npy::write_particles;
pub use report::Report;
pub use trace::{Estimate, Trace};

use crate::failure::{Result, fail};
use std::path::{Path, PathBuf};

/// Whether `path` stands for standard input or output.
pub fn is_standard(path: &Path) -> bool {
    path == Path::new("-")
}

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

/// The one name of a file, even if it does not exist yet.
fn resolve(path: &Path) -> PathBuf {
    let in_folder = || {
        Some(std::path::absolute(path).ok()?.parent()?.canonicalize().ok()?.join(path.file_name()?))
    };
    path.canonicalize().ok().or_else(in_folder).unwrap_or_else(|| path.to_owned())
}

type Named<'a> = (&'a str, Option<&'a Path>);

/// Fails if an output would overwrite an input or another output.
pub fn check_distinct<'a>(
    inputs: impl IntoIterator<Item = Named<'a>>,
    outputs: impl IntoIterator<Item = Named<'a>>,
) -> Result<()> {
    let mut taken: Vec<(&str, PathBuf)> = inputs
        .into_iter()
        .filter_map(|(name, path)| Some((name, resolve(path.filter(|path| path.is_file())?))))
        .collect();
    for (name, path) in outputs.into_iter().filter_map(|(name, path)| Some((name, path?))) {
        let resolved = resolve(path);
        if let Some((other, _)) =
            taken.iter().find(|other| other.1 == resolved && (path.is_file() || !path.exists()))
        {
            return fail(format!(
                "{name} {} would overwrite {other}; choose another name",
                path.display()
            ));
        }
        taken.push((name, resolved));
    }
    Ok(())
}
