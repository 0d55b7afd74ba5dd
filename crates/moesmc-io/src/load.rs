//! Reading the tables of a problem: its data, its covariates, and draws of its parameters.

use crate::data::calendar::Calendar;
use crate::data::input::Input;
use crate::data::rows::{Data, Listener};
use crate::data::wanted::Wanted;
use crate::format::Format;
use moesmc::jobs::internal::{fail, message};
use moesmc::jobs::{Draws, JobResult, JobWarning, Problem, Table, WarningKind, Watcher};
use moesmc::{Description, ModelFile, Timeline};
use std::iter::repeat;
use std::path::{Path, PathBuf};

/// The columns of a fit's table that are not parameters.
const BOOKKEEPING: [&str; 3] = ["chain", "draw", "log_likelihood"];

/// Which columns to read, and how. The defaults suit most files.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct ReadOptions {
    /// The columns to observe, by name or by number from 1. By default a model file's are found by
    /// their names, and another model's by their order.
    pub columns: Vec<String>,
    /// The column that names each row's series, if the data is a panel. By default it is any that a
    /// model file's `[panel]` names.
    pub by: Option<String>,
    /// The table of a model file's `[covariates]`, which has times of its own.
    pub covariate_table: Option<PathBuf>,
    /// What the file leaves open.
    pub format: Format,
}

/// Gives `problem` the data in the file at `path`. The watcher is told what had to be inferred.
pub fn read_data(
    problem: Problem,
    path: impl AsRef<Path>,
    options: &ReadOptions,
    watcher: &dyn Watcher,
) -> JobResult<Problem> {
    let loader = Loader { format: &options.format, listener: Listener::new(watcher) };
    let input = Input::Path(path.as_ref().to_owned());
    let mut data = loader.data(&problem, &input, &options.columns, options.by.as_deref())?;
    let table = options.covariate_table.clone().map(Input::Path);
    Ok(loader
        .complete(problem, data.calendar, data.names.series.as_deref(), table.as_ref())?
        .data(data.read_all()?))
}

/// The times and covariates in the file at `path`, for the `covariates` of a forecast or a
/// simulation of `problem`. Dates are counted as those of its data are.
pub fn read_covariates(
    problem: &Problem,
    path: impl AsRef<Path>,
    options: &ReadOptions,
    watcher: &dyn Watcher,
) -> JobResult<Table> {
    let loader = Loader { format: &options.format, listener: Listener::new(watcher) };
    let input = Input::Path(path.as_ref().to_owned());
    loader.covariates(problem, &input, options.by.as_deref())?.read_all()
}

/// Opens tables of one format.
pub(crate) struct Loader<'f, 'w> {
    pub format: &'f Format,
    pub listener: Listener<'w>,
}

impl<'w> Loader<'_, 'w> {
    /// The observations and covariates of the problem's model.
    pub fn data(
        &self,
        problem: &Problem,
        input: &Input,
        chosen: &[String],
        by: Option<&str>,
    ) -> JobResult<Data<'w>> {
        let description = problem.description()?;
        let by = by.or(problem.file().and_then(ModelFile::panel_column));
        let mut wanted =
            Wanted { chosen, by, observed: true, ..Wanted::covariates(problem, &description)? };
        if self.format.starts_in_utc {
            wanted.calendar = wanted.calendar.starting_in_utc();
        }
        Data::open(input, self.format, &wanted, self.listener.clone())
    }

    /// Its covariates alone, by the calendar of its data if it has any.
    pub fn covariates(
        &self,
        problem: &Problem,
        input: &Input,
        by: Option<&str>,
    ) -> JobResult<Data<'w>> {
        let description = problem.description()?;
        let by = by.or(problem.file().and_then(ModelFile::panel_column));
        let mut wanted = Wanted { by, ..Wanted::covariates(problem, &description)? };
        wanted.calendar = Calendar::given_to(problem).unwrap_or(wanted.calendar);
        Data::open(input, self.format, &wanted, self.listener.clone())
    }

    /// The problem with the `calendar` of its rows, and with its `[covariates]` from `table`. If
    /// that has the column `by` of a panel too, each unit has its own rows of it.
    pub fn complete(
        &self,
        problem: Problem,
        calendar: Calendar,
        by: Option<&str>,
        table: Option<&Input>,
    ) -> JobResult<Problem> {
        let mut problem = problem.labelled_by(calendar);
        let tabled = problem.file().into_iter().flat_map(ModelFile::tabled_covariates);
        let names: Vec<String> = tabled.map(str::to_owned).collect();
        let input = match (table, names.is_empty()) {
            (None, true) => return Ok(problem),
            (Some(input), false) => input,
            (Some(_), true) => {
                return fail!(
                    "the model has no [covariates] section to use `covariate_table`; add one, \
                     like births = \"linear\""
                );
            }
            (None, false) => {
                return fail!(
                    "the model takes {} from a table of its own; pass it with `covariate_table \
                     FILE`",
                    names.join(", ")
                );
            }
        };
        let model = problem.description()?;
        let times = model.timing().map_or("", Timeline::column);
        let columns = [times].into_iter().chain(names.iter().map(String::as_str));
        let table = Description::default().covariates(columns).timeline(Timeline::new(times));
        let wanted = Wanted { file: None, calendar, ..Wanted::covariates(&problem, &table)? };
        let wanted = Wanted { by, may_lack_by: true, ..wanted };
        let format = self.format.of_another();
        let table = Data::open(input, &format, &wanted, self.listener.clone())?.read_all()?;
        if table.is_empty() {
            return fail!("{} has no rows; check the file", input.origin().name);
        }
        for (rows, (k, name)) in
            table.parts().iter().flat_map(|it| repeat(it).zip(names.iter().enumerate()))
        {
            let points: Vec<(f64, f64)> =
                rows.iter().map(|row| (row.covariates[0], row.covariates[k + 1])).collect();
            let (unit, origin) = (&rows[0].series_name, &table.names().origin.name);
            problem = match &table.names().series {
                None => problem
                    .covariate(name, &points)
                    .map_err(|error| error.at(message!("column '{}' of {}", name, origin))),
                Some(by) => problem.unit_covariate(unit, name, &points).map_err(|error| {
                    error.at(message!("column '{}' of {}, for {} {}", name, origin, by, unit))
                }),
            }?;
        }
        Ok(problem)
    }

    /// The columns of a fit's table that are parameters of the problem. One that was fitted for
    /// each unit of a panel belongs to each unit of the problem that is returned.
    pub fn draws(&self, mut problem: Problem, input: &Input) -> JobResult<(Problem, Draws)> {
        if input.streams() {
            return fail!("`draws` needs an ordinary file; save them with fit `out`");
        }
        let open = |problem: &Problem, names: &[String]| {
            let table = Description::default().covariates(names);
            let wanted = Wanted { file: None, ..Wanted::covariates(problem, &table)? };
            Data::open(input, &Format::default(), &wanted, self.listener.clone())
        };
        let (origin, mut headings) = (input.origin(), open(&problem, &[])?.headings);
        headings.retain(|heading| !BOOKKEEPING.contains(&heading.as_str()) && !heading.is_empty());
        for (name, _) in headings.iter().filter_map(|heading| heading.split_once('[')) {
            if problem.parameters().get(name).is_ok() {
                problem = problem.per_unit(name)?;
            }
        }
        let (names, others): (Vec<String>, Vec<String>) =
            headings.into_iter().partition(|heading| problem.parameters().get(heading).is_ok());
        if names.is_empty() {
            return fail!(
                "no column of {} is a parameter of {}; pass the file that fit `out` wrote",
                origin.name,
                problem.name()
            );
        }
        if !others.is_empty() {
            let message = message!(
                "{} has columns that are not parameters of {}, and are not used: {}",
                &origin.name,
                problem.name(),
                others.join(", ")
            );
            self.listener.watcher.warning(&JobWarning::new(WarningKind::Data, message));
        }
        let rows =
            open(&problem, &names)?.read_rows()?.into_iter().map(|row| (row.line, row.covariates));
        Ok((problem, Draws::of_rows(names, origin, rows.collect())))
    }
}
