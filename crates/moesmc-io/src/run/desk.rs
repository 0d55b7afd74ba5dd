//! The steps that every request on a series takes: checking its paths, opening its files, and
//! concluding.

use super::conclusion::Conclusion;
use super::request::{Front, Printing, Request};
use crate::aligned;
use crate::data::rows::{Data, Listener};
use crate::format::Format;
use crate::load::Loader;
use crate::output::file::OutputFile;
use crate::output::paths::{Named, check_distinct, is_standard};
use crate::output::table::Destination;
use crate::report::page::Report;
use moesmc::Settings;
use moesmc::jobs::internal::fail;
use moesmc::jobs::{Columns, JobResult, JobWarning, Message, Problem};
use moesmc_engine::Ranks;
use moesmc_engine::staged::partial_name;
use serde_json::{Value, json};
use std::path::Path;
use std::time::Duration;

const STANDARD_OUTPUT: &str = "-";

pub struct Desk<'a> {
    pub front: &'a dyn Front,
    pub request: &'a Request,
    pub ranks: Ranks,
    /// Whether a table or a report goes to standard output.
    pub has_printed: bool,
    report: Option<OutputFile>,
}

/// What a job found, as it is shown.
pub struct Findings<'a> {
    /// Its title, facts and table make the summary too. Its warnings come after the job's.
    pub report: Report,
    pub warnings: &'a [JobWarning],
    /// The JSON's fields before its warnings, its digest and its seconds.
    pub fields: Value,
    pub digest: Option<u64>,
    pub elapsed: Duration,
    pub interruption: Option<Message>,
}

impl<'a> Desk<'a> {
    /// Fails if two of the `outputs` and the report are one file, or one of them is an input.
    pub fn new(front: &'a dyn Front, request: &'a Request, outputs: &[Named]) -> JobResult<Self> {
        let inputs = [
            ("the data", request.data.path()),
            ("the model", request.setup.model_path()),
            ("the covariates", request.setup.table_path()),
        ];
        let outputs = [outputs, &[("report", request.report.as_deref())]].concat();
        let has_printed = outputs.iter().any(|(_, path)| path.is_some_and(is_standard));
        if request.printing == Printing::Json && has_printed {
            return fail!(
                "`json` and another output both want standard output; write that one to a file"
            );
        }
        check_distinct(inputs, outputs)?;
        let ranks = front.communicator().map_or_else(Ranks::default, Ranks::new);
        Ok(Self { front, request, ranks, has_printed, report: None })
    }

    /// The same, for a job that has checkpoints beside its `results`.
    pub fn saving(
        front: &'a dyn Front,
        request: &'a Request,
        results: &[Named],
        [checkpoint, resume]: [Option<&Path>; 2],
    ) -> JobResult<Self> {
        let desk = Self::new(front, request, &[results, &[("checkpoint", checkpoint)]].concat())?;
        // A run may save over the checkpoint that it resumed, but nothing else may.
        let partial = checkpoint.map(partial_name);
        let others = [("report", request.report.as_deref()), ("checkpoint", partial.as_deref())];
        check_distinct([("the checkpoint", resume)], results.iter().copied().chain(others))?;
        Ok(desk)
    }

    pub fn loader<'f>(&self, format: &'f Format) -> Loader<'f, 'a> {
        let mut listener = Listener::new(self.front);
        // Ranks hear a signal at different times, and must stop together. The job sees to that.
        listener.stop = listener.stop.filter(|_| !self.ranks.are_many());
        Loader { format, listener }
    }

    /// The problem without its data, the settings, and the data before its first row.
    pub fn open(&self) -> JobResult<(Problem, Settings, Data<'a>)> {
        let Request { setup, data, columns, by, .. } = self.request;
        let (problem, loader) = (setup.problem()?, self.loader(&setup.format));
        let settings =
            self.front.communicator().into_iter().fold(setup.settings()?, Settings::ranks);
        let data = loader.data(&problem, data, columns, by.as_deref())?;
        let problem = loader.complete(
            problem,
            data.calendar,
            data.names.series.as_deref(),
            setup.covariate_table.as_ref(),
        )?;
        Ok((problem, settings, data))
    }

    /// The same, for a result that is drawn beside the observations.
    pub fn open_observed(&self) -> JobResult<(Problem, Settings, Data<'a>)> {
        let (problem, settings, mut data) = self.open()?;
        if self.holds_tables() {
            data.keep_observed()?;
        }
        Ok((problem, settings, data))
    }

    /// Claims the report's file, so that a bad path is found before the work.
    pub fn begin(&mut self) -> JobResult<()> {
        self.front.begin();
        self.report = self.create(self.request.report.as_deref(), false)?;
        Ok(())
    }

    pub fn holds_tables(&self) -> bool {
        self.request.printing == Printing::Nothing
    }

    pub fn has_report(&self) -> bool {
        self.request.report.is_some()
    }

    /// `path`, or else standard output if a summary would have it and the table `is_the_result`.
    pub fn or_printed<'p>(
        &mut self,
        path: Option<&'p Path>,
        is_the_result: bool,
    ) -> Option<&'p Path> {
        let is_printed =
            path.is_none() && is_the_result && self.request.printing == Printing::Summary;
        self.has_printed |= is_printed;
        path.or(is_printed.then_some(Path::new(STANDARD_OUTPUT)))
    }

    /// Starts an output, which may be `live`. Any rank but the leader writes nothing.
    pub fn create(&self, path: Option<&Path>, live: bool) -> JobResult<Option<OutputFile>> {
        let create = |path| match self.ranks.is_leader() {
            true => OutputFile::open(path, live),
            false => Ok(OutputFile::discarding(path)),
        };
        path.map(create).transpose()
    }

    /// Where a table goes that may have a `path`. It is held too, if it `is_asked` for.
    pub fn destination(&self, path: Option<&Path>, is_asked: bool) -> JobResult<Destination> {
        let held = (is_asked && self.holds_tables()).then(Columns::default);
        Ok(Destination { file: self.create(path, false)?, held })
    }

    /// Writes the report, and puts the rest in the front end's words.
    pub fn conclude(self, findings: Findings) -> JobResult<Conclusion> {
        let Findings { mut report, warnings, mut fields, digest, elapsed, interruption } = findings;
        let warnings: Vec<String> =
            warnings.iter().map(|it| self.front.wording().say(it.message())).collect();
        if let Some(file) = self.report {
            report.warnings.splice(..0, warnings.clone());
            file.finish_with(
                report.html(self.front.wording(), self.front.command_line())?.as_bytes(),
            )?;
        }
        fields["warnings"] = json!(warnings);
        if let Some(digest) = digest {
            fields["digest"] = json!(digest_text(digest));
        }
        fields["seconds"] = json!(elapsed.as_secs_f64());
        let mut summary = aligned::facts(&report.facts);
        if !report.table.is_empty() && !report.is_table_printed {
            summary = format!("{summary}\n{}", aligned::table(&report.table));
        }
        let has_printed = self.has_printed;
        Ok(Conclusion { fields, summary, elapsed, has_printed, interruption, tables: Vec::new() })
    }
}

pub fn digest_text(digest: u64) -> String {
    format!("{digest:016x}")
}
