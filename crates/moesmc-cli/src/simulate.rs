//! `moesmc simulate`.

use crate::arguments;
use crate::console;
use crate::data::{Data, Wanted};
use crate::failure::{Failure, Result, fail};
use crate::model::Source;
use crate::output::{OutputFile, check_distinct, number, text};
use crate::signals;
use moesmc::Simulator;
use std::path::Path;

pub fn run(arguments: &arguments::Simulate) -> Result<()> {
    let inputs = [
        ("the covariates", arguments.covariates.as_deref()),
        ("the model", Some(Path::new(&arguments.model.model))),
    ];
    check_distinct(inputs, [("--out", arguments.out.as_deref())])?;
    let source = Source::open(&arguments.model)?;
    let model = source.build([])?;
    let description = model.describe();
    let wanted =
        Wanted { source: &source, description: &description, chosen: &[], observed: false };
    let mut covariates = arguments
        .covariates
        .as_deref()
        .map(|path| Data::open(path, &arguments.format, &wanted))
        .transpose()?;
    if let (None, Some(Err(error))) =
        (&covariates, source.file.as_ref().map(|file| file.check_covariates(&[])))
    {
        return fail(format!("{error} (if it is a covariate, pass its data with --covariates)"));
    }

    signals::catch();
    let mut simulator = Simulator::new(model, arguments.model.seed)?;
    let mut file = OutputFile::create(arguments.out.as_deref().unwrap_or(Path::new("-")))?;
    let shown = if arguments.states { description.state_names() } else { &[] };
    let names =
        description.covariate_names().iter().chain(shown).chain(description.observation_names());
    file.row(["t".to_owned()].into_iter().chain(names.map(|name| text(name))))?;
    for time in 0..arguments.steps {
        let row = covariates.as_mut().map(Data::next).transpose()?;
        signals::check()?;
        let known = match row {
            Some(None) => {
                return fail(format!("the covariates end after {time} rows; lower --steps"));
            }
            Some(Some(row)) => {
                row.warnings.iter().for_each(console::warn);
                row.covariates
            }
            None => Vec::new(),
        };
        let (state, observation) = simulator.step(&known).map_err(Failure::from)?;
        let values = known.iter().chain(&state[..shown.len()]).chain(&observation);
        file.row([time.to_string()].into_iter().chain(values.map(|&value| number(value))))?;
    }
    file.finish()
}
