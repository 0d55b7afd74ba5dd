//! `moesmc simulate`.

use crate::arguments;
use crate::console;
use crate::data::{Calendar, Data, Row, Wanted};
use crate::failure::{Failure, Result, fail};
use crate::model::Source;
use crate::output::{OutputFile, check_distinct, number, text};
use crate::signals;
use moesmc::{Description, Model, Simulator};
use std::path::Path;

/// A simulator, and the table that its rows go to.
struct Writer {
    simulator: Simulator<Box<dyn Model>>,
    file: OutputFile,
    /// The first covariate that is written as a value. A model's own time is the label instead.
    first_covariate: usize,
    /// How many of the states are written.
    states: usize,
}

impl Writer {
    fn row(&mut self, labels: Vec<String>, covariates: &[f64]) -> moesmc::Result<Result<()>> {
        let (state, observation) = self.simulator.step(covariates)?;
        let values = covariates[self.first_covariate..]
            .iter()
            .chain(&state[..self.states])
            .chain(&observation);
        let cells = labels.into_iter().chain(values.map(|&value| number(value)));
        Ok(signals::check().and_then(|()| self.file.row(cells)))
    }

    /// Rows a step apart, or at even times after the model's start.
    fn even(
        &mut self,
        arguments: &arguments::Simulate,
        description: &Description,
        calendar: Calendar,
    ) -> Result<()> {
        for index in 0..arguments.steps.unwrap_or(0) {
            let Some(timeline) = description.timing() else {
                self.row(vec![index.to_string()], &[])??;
                continue;
            };
            let every = arguments.every.unwrap_or(1.0);
            let time = match timeline.start_time() {
                Some(start) => start + every * (index + 1) as f64,
                None => every * index as f64,
            };
            let Some(label) = calendar.text(time) else {
                return fail("the dates run out of range; lower --steps or --every");
            };
            self.row(vec![label], &[time])??;
        }
        Ok(())
    }

    /// One series, with the rows of `data`.
    fn following(&mut self, mut data: Data, steps: Option<usize>) -> Result<()> {
        self.simulator.restart();
        for index in 0..steps.unwrap_or(usize::MAX) {
            let Some(row) = data.next()? else {
                signals::check()?;
                return steps.map_or(Ok(()), |_| {
                    fail(format!("the covariates end after {index} rows; lower --steps"))
                });
            };
            let Row { label, series_name, covariates, warnings, .. } = &row;
            warnings.iter().for_each(console::warn);
            let label = if self.first_covariate > 0 { text(label) } else { index.to_string() };
            let series = data.series_heading.as_ref().map(|_| text(series_name));
            let written = self.row(series.into_iter().chain([label]).collect(), covariates);
            written.map_err(|error| Failure::at(&data.place(&row), error))??;
        }
        Ok(())
    }
}

/// Fails unless the model can be simulated with what the flags give.
fn check_model(
    arguments: &arguments::Simulate,
    source: &Source,
    description: &Description,
) -> Result<()> {
    let times: Vec<&str> =
        description.timing().map(|timeline| timeline.column()).into_iter().collect();
    if arguments.every.is_some() && times.is_empty() {
        return fail("--every needs a model with a [time] section; this one takes one step a row");
    }
    let Some(file) = &source.file else { return Ok(()) };
    file.check_simulation()?;
    match (&arguments.covariates, file.check_covariates(&times)) {
        (None, Err(error)) => {
            fail(format!("{error} (if it is a covariate, pass its data with --covariates)"))
        }
        _ => Ok(()),
    }
}

pub fn run(arguments: &arguments::Simulate) -> Result<()> {
    let table = arguments.model.covariate_table.as_deref();
    let inputs = [
        ("the covariates", arguments.covariates.as_deref()),
        ("the covariates", table),
        ("the model", Some(Path::new(&arguments.model.model))),
    ];
    check_distinct(inputs, [("--out", arguments.out.as_deref())])?;
    let mut source = Source::open(&arguments.model)?;
    let description = source.build([])?.describe();
    check_model(arguments, &source, &description)?;
    let wanted =
        Wanted { by: arguments.by.as_deref(), ..Wanted::covariates(&source, &description)? };
    let open = |path: &Path| Data::open(path, &arguments.format, &wanted);
    let data = arguments.covariates.as_deref().map(open).transpose()?;
    let calendar = data.as_ref().map_or(wanted.calendar.or_numbers(), |data| data.calendar);
    source.load_table(table, &arguments.format, calendar)?;

    signals::catch();
    let states = if arguments.states { description.state_names() } else { &[] };
    let mut writer = Writer {
        simulator: Simulator::new(source.build([])?, arguments.model.seed)?,
        file: OutputFile::create(arguments.out.as_deref().unwrap_or(Path::new("-")))?,
        first_covariate: usize::from(description.timing().is_some()),
        states: states.len(),
    };
    let index = description.timing().is_none().then_some("t");
    let values = [description.covariate_names(), states, description.observation_names()].concat();
    let series = data.as_ref().and_then(|data| data.series_heading.as_deref());
    writer
        .file
        .row(series.into_iter().chain(index).chain(values.iter().map(String::as_str)).map(text))?;
    match data {
        Some(data) => data
            .split()?
            .into_iter()
            .try_for_each(|part| writer.following(part, arguments.steps))?,
        None => writer.even(arguments, &description, calendar)?,
    }
    writer.file.finish()
}
