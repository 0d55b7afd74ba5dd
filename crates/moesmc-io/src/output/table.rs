//! A job's tables, as CSV and in memory.

use super::file::OutputFile;
use moesmc::jobs::internal::{Cell, Heading, Role, Sheet, fail};
use moesmc::jobs::{Columns, JobError, JobResult};
use std::path::Path;

/// Writes a table as the command does. The file takes its name only when it is whole, and `-` is
/// standard output.
pub fn write_csv(table: &Columns, path: impl AsRef<Path>) -> JobResult<()> {
    let mut file = OutputFile::create(path.as_ref())?;
    table.copy_to(&mut file)?;
    file.finish()
}

/// Whether a spreadsheet would run this text.
fn is_formula(cell: &str) -> bool {
    cell.starts_with(['=', '+', '-', '@', '\t', '\r']) && !cell.parse().is_ok_and(f64::is_finite)
}

/// A user's text, marked so that no spreadsheet does.
fn marked(cell: &str) -> String {
    if is_formula(cell) { format!("'{cell}") } else { cell.to_owned() }
}

/// The first line of a table.
pub fn header(headings: &[Heading]) -> Vec<String> {
    headings.iter().map(|heading| marked(&heading.name)).collect()
}

impl Sheet for OutputFile {
    fn start(&mut self, headings: &[Heading]) -> JobResult<()> {
        self.row(header(headings))
    }

    fn add(&mut self, cells: &[Cell]) -> JobResult<()> {
        self.row(cells.iter().map(|cell| match *cell {
            Cell::Text(text) => marked(text),
            other => other.to_string(),
        }))
    }
}

/// Where one table goes: to a file, to memory, to both, or nowhere.
#[derive(Default)]
pub struct Destination {
    pub file: Option<OutputFile>,
    pub held: Option<Columns>,
}

impl Destination {
    /// Gives the file its name, and returns what is held.
    pub fn finish(self) -> JobResult<Option<Columns>> {
        self.file.map_or(Ok(()), OutputFile::finish).map(|()| self.held)
    }
}

impl Sheet for Destination {
    fn is_wanted(&self) -> bool {
        self.file.is_some() || self.held.is_some()
    }

    fn start(&mut self, headings: &[Heading]) -> JobResult<()> {
        self.file.start(headings).and_then(|()| self.held.start(headings))
    }

    fn add(&mut self, cells: &[Cell]) -> JobResult<()> {
        self.file.add(cells).and_then(|()| self.held.add(cells))
    }
}

/// The table with these `headings` that was written to `path`, perhaps by an earlier run.
pub fn read_back(path: &Path, headings: &[Heading]) -> JobResult<Columns> {
    fn cell<'a>((heading, text): (&Heading, &'a str)) -> Option<Cell<'a>> {
        Some(match heading.role {
            Role::Number if text.is_empty() => Cell::Number(f64::NAN),
            Role::Number => Cell::Number(text.parse().ok()?),
            Role::Ordinal | Role::Count => Cell::Count(text.parse().ok()?),
            Role::Label | Role::Text => {
                Cell::Text(text.strip_prefix('\'').filter(|it| is_formula(it)).unwrap_or(text))
            }
        })
    }
    let unreadable = |error: csv::Error| JobError::reading(path.display(), &error.into());
    let mut table = Columns::default();
    table.start(headings)?;
    for record in csv::Reader::from_path(path).map_err(unreadable)?.records() {
        let record = record.map_err(unreadable)?;
        match headings.iter().zip(&record).map(cell).collect::<Option<Vec<_>>>() {
            Some(cells) => table.add(&cells)?,
            None => return fail!("{} has changed since it was written", path.display()),
        }
    }
    Ok(table)
}

#[test]
fn a_table_reads_back_as_it_was() {
    let folder = tempfile::tempdir().unwrap();
    let (path, mut table) = (folder.path().join("t.csv"), Columns::default());
    let headings = [Role::Label.named("=a"), Role::Count.named("b"), Role::Number.named("c")];
    table.start(&headings).unwrap();
    for (label, value) in [("=1+1", 0.1 + 0.2), ("'x, \"y\"", -1e-300), ("-3", 1e20)] {
        table.add(&[Cell::Text(label), Cell::Count(7), Cell::Number(value)]).unwrap();
    }
    write_csv(&table, &path).unwrap();
    assert!(std::fs::read_to_string(&path).unwrap().starts_with("'=a,b,c\n'=1+1,7,"));
    assert_eq!(read_back(&path, &headings).unwrap(), table);
}
