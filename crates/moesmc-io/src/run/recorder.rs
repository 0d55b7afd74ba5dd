//! What takes the rows of a filter or a smoother: its table, its plots, and its checkpoints' notes.

use super::desk::Desk;
use super::notes::{FilterNote, StoredTally, Written, encode};
use crate::output::file::OutputFile;
use crate::output::npy::write_particles;
use crate::output::paths::is_ordinary;
use crate::output::table::{Destination, header, read_back};
use crate::plot::chart::MOST_SERIES;
use crate::report::page::Report;
use crate::report::trace::Trace;
use moesmc::Sample;
use moesmc::jobs::internal::{
    Cell, Estimates, Heading, Names, Outlet, Row, Sheet, Tally, fail, message,
};
use moesmc::jobs::{Columns, JobResult, JobWarning, WarningKind};
use std::path::Path;

pub struct Recorder<'a> {
    desk: &'a Desk<'a>,
    path: Option<&'a Path>,
    /// Whether each row goes out at once.
    is_live: bool,
    table: Destination,
    header: Vec<String>,
    /// The rows before a checkpoint, and what of the table they had written.
    earlier: Option<(usize, Option<Written>)>,
    is_continued: bool,
    /// Whether it keeps traces even without a report, for the report of a run that resumes.
    pub is_checkpointed: bool,
    /// Of the first few series, with their names.
    traces: Vec<(String, Trace)>,
    /// Where a filter's last particles go.
    pub particles: Option<OutputFile>,
}

impl<'a> Recorder<'a> {
    pub fn new(desk: &'a Desk<'a>, path: Option<&'a Path>, is_live: bool) -> Self {
        Self {
            desk,
            path,
            is_live,
            table: Destination { file: None, held: desk.holds_tables().then(Columns::default) },
            header: Vec::new(),
            earlier: None,
            is_continued: false,
            is_checkpointed: false,
            traces: Vec::new(),
            particles: None,
        }
    }

    /// Claims the table's file, so that a bad path is found before any row is waited for. A run
    /// that resumes must first see what its checkpoint had written.
    pub fn claim(&mut self) -> JobResult<()> {
        self.table.file = self.desk.create(self.path, self.is_live)?;
        Ok(())
    }

    /// The table's file where a checkpoint left it, if there is such a file to go on with.
    fn reopen(&self, path: &Path) -> JobResult<Option<OutputFile>> {
        let Some((rows @ 1.., output)) = &self.earlier else { return Ok(None) };
        if !is_ordinary(path) || !self.desk.ranks.is_leader() {
            return Ok(None);
        }
        if let Some((_, written)) = output.as_ref().filter(|(saved, _)| *saved == self.header)
            && let Some(file) = OutputFile::reopen(path, self.is_live, *written)?
        {
            return Ok(Some(file));
        }
        if path.exists() {
            return fail!(
                "{} does not start with the {} rows that the checkpoint has written; resume with \
                 the same `out` and `quantiles`, or name a new file for the rest",
                path.display(),
                *rows
            );
        }
        let message =
            message!("{} will hold only the rows after the checkpoint's {}", path.display(), *rows);
        self.desk.front.warning(&JobWarning::new(WarningKind::Other, message));
        Ok(None)
    }

    /// Adds the charts of all `count` series to `report`, under a `band` of this meaning.
    pub fn chart(
        &self,
        report: &mut Report,
        names: &Names,
        states: &[String],
        (band, count): (&str, usize),
    ) {
        if self.desk.has_report() {
            let traces = self.traces.iter().map(|(name, trace)| (name.as_str(), trace));
            report.add_traces(traces, names, states, band);
            report.count_series(count);
        }
    }

    /// The table if it is held, with the rows of any earlier run that its file has.
    pub fn into_table(self) -> JobResult<Option<Columns>> {
        match (self.table.finish()?, self.path.filter(|_| self.is_continued)) {
            (Some(held), Some(path)) => read_back(path, held.headings()).map(Some),
            (held, _) => Ok(held),
        }
    }
}

impl Sheet for Recorder<'_> {
    fn is_wanted(&self) -> bool {
        self.path.is_some() || self.table.is_wanted()
    }

    fn start(&mut self, headings: &[Heading]) -> JobResult<()> {
        self.header = header(headings);
        if self.earlier.is_some() {
            self.table.file = self.path.map_or(Ok(None), |path| self.reopen(path))?;
            self.is_continued = self.table.file.is_some();
            if self.is_continued {
                return self.table.held.start(headings);
            }
            self.claim()?;
        }
        self.table.start(headings)
    }

    fn add(&mut self, cells: &[Cell]) -> JobResult<()> {
        self.table.add(cells)
    }
}

impl Outlet for Recorder<'_> {
    fn draws(&self, series: usize) -> bool {
        (self.desk.has_report() || self.is_checkpointed) && series < MOST_SERIES
    }

    fn forecasts_wanted(&self, series: usize) -> usize {
        let room = |trace: &Trace| trace.ranks.room();
        let wanted = self.traces.get(series).map_or(room(&Trace::default()), |it| room(&it.1));
        if self.desk.has_report() { wanted } else { 0 }
    }

    fn draw(&mut self, row: &Row, estimates: &Estimates) {
        if row.series == self.traces.len() {
            self.traces.push((row.series_name.clone(), Trace::default()));
        }
        self.traces[row.series].1.push(row, estimates);
    }

    fn note(&mut self, tally: &Tally) -> JobResult<Vec<u8>> {
        let written = self.table.file.as_mut().map(OutputFile::secure).transpose()?;
        encode(&FilterNote {
            tally: StoredTally::of(tally),
            trace: self.traces.first().map(|first| first.1.clone()).unwrap_or_default(),
            output: written.map(|extent| (self.header.clone(), extent)),
        })
    }

    fn restore(&mut self, note: &[u8]) -> Option<Tally> {
        let FilterNote { tally, trace, output } = serde_json::from_slice(note).ok()?;
        let tally = tally.restore()?;
        (self.traces, self.earlier) = (vec![(String::new(), trace)], Some((tally.rows, output)));
        Some(tally)
    }

    fn finish(&mut self, last: Option<&Sample>) -> JobResult<()> {
        self.table.file.take().map_or(Ok(()), OutputFile::finish)?;
        let particles = self.particles.take().zip(last);
        particles.map_or(Ok(()), |(file, sample)| write_particles(file, sample))
    }
}
