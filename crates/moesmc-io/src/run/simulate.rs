//! A request to `simulate`.

use super::conclusion::Conclusion;
use super::request::{Front, Setup};
use crate::data::calendar::Calendar;
use crate::data::input::Input;
use crate::data::rows::Listener;
use crate::load::Loader;
use crate::output::file::OutputFile;
use crate::output::paths::check_distinct;
use crate::output::table::Destination;
use moesmc::jobs::internal::{fail, simulate_into};
use moesmc::jobs::{Columns, JobResult, SimulateOptions};
use serde_json::json;
use std::path::PathBuf;

/// Each field is the option of its name.
pub struct SimulateFiles {
    pub covariates: Option<Input>,
    pub by: Option<String>,
    /// Without it, the table is held.
    pub out: Option<PathBuf>,
}

/// The `options` get their seed from the `setup`, and their covariates from the `files`.
pub fn simulate(
    front: &dyn Front,
    setup: &Setup,
    mut options: SimulateOptions,
    files: &SimulateFiles,
) -> JobResult<Conclusion> {
    let (covariates, out) = (files.covariates.as_ref(), files.out.as_deref());
    if files.by.is_some() && covariates.is_none() {
        return fail!("`by` names a column of the covariates; pass `covariates`, or drop it");
    }
    let inputs = [
        ("the covariates", covariates.and_then(Input::path)),
        ("the covariates", setup.table_path()),
        ("the model", setup.model_path()),
    ];
    check_distinct(inputs, [("out", out)])?;
    let (problem, listener) = (setup.problem()?, Listener::new(front));
    let loader = Loader { format: &setup.format, listener };
    let open = |input| loader.covariates(&problem, input, files.by.as_deref());
    let mut data = covariates.map(open).transpose()?;
    let calendar = match &data {
        Some(data) => data.calendar,
        None => Calendar::of(problem.file())?.or_numbers(),
    };
    let by = data.as_ref().and_then(|data| data.names.series.as_deref());
    let problem = loader.complete(problem, calendar, by, setup.covariate_table.as_ref())?;
    front.begin();

    let file = out.map(OutputFile::create).transpose()?;
    let mut destination = Destination { held: file.is_none().then(Columns::default), file };
    let (table, feed) = data.as_mut().map(|data| data.table_or_feed()).transpose()?.unzip();
    (options.seed, options.covariates) = (setup.seed, table);
    let warnings = simulate_into(&problem, feed.flatten(), &options, &mut destination, front)?;
    let warnings: Vec<_> = warnings.iter().map(|it| front.wording().say(it.message())).collect();
    let conclusion =
        Conclusion { fields: json!({ "warnings": warnings }), ..Conclusion::default() };
    Ok(conclusion.holding([("table", destination.finish()?)]))
}
