//! Finding the model that the command line names.

use crate::arguments::{Format, ModelChoice};
use crate::data::{Calendar, Data, Wanted};
use crate::failure::{Cause, Failure, Result, fail};
use crate::host;
use moesmc::{Description, Model, ModelFile, Timeline, models};
use std::path::Path;

/// A built-in model or a model file, with the parameters that `--set` gave.
pub struct Source {
    pub name: String,
    pub file: Option<ModelFile>,
    /// Every parameter, with its value.
    pub parameters: Vec<(String, f64)>,
}

impl Source {
    pub fn open(choice: &ModelChoice) -> Result<Self> {
        let (name, names) = (&choice.model, models::catalogue().iter().map(|entry| entry.name));
        let entry = models::catalogue().iter().find(|entry| entry.name == name);
        let file = match (entry, host::input(Path::new(name))) {
            (Some(_), _) => None,
            (_, Some(text)) => Some(ModelFile::parse(name, &String::from_utf8_lossy(&text.bytes))?),
            _ if name.contains(['.', '/', '\\']) || Path::new(name).exists() => {
                Some(ModelFile::load(name)?)
            }
            _ => {
                let choices = moesmc_lang::suggest(name, names);
                let message = format!("'{name}' is neither a built-in model nor a file; {choices}");
                return Err(Failure::Message(Cause::Model, message));
            }
        };
        let built_in = entry.iter().flat_map(|entry| entry.parameters);
        let parameters = match &file {
            Some(file) => file.parameters().to_vec(),
            None => built_in.map(|&(name, value)| (name.to_owned(), value)).collect(),
        };
        let mut source = Self { name: name.clone(), file, parameters };
        for (name, value) in &choice.set {
            for index in source.positions(name)? {
                source.parameters[index].1 = *value;
            }
        }
        Ok(source)
    }

    /// Gives the model's `[covariates]` the table at `path`, whose times are those of `calendar`.
    /// Returns whether the model has any.
    pub fn load_table(
        &mut self,
        path: Option<&Path>,
        format: &Format,
        calendar: Calendar,
    ) -> Result<bool> {
        let names: Vec<String> =
            self.file.iter().flat_map(ModelFile::tabled_covariates).map(str::to_owned).collect();
        let path = match (path, names.is_empty()) {
            (None, true) => return Ok(false),
            (Some(path), false) => path,
            (Some(_), true) => {
                return fail(
                    "the model has no [covariates] section to use --covariate-table; add one, \
                     like births = \"linear\"",
                );
            }
            (None, false) => {
                return fail(format!(
                    "the model takes {} from a table of its own; pass it with --covariate-table \
                     FILE",
                    names.join(", ")
                ));
            }
        };
        let model = self.build([])?.describe();
        let times = model.timing().map_or("", Timeline::column);
        let columns = [times].into_iter().chain(names.iter().map(String::as_str));
        let table = Description::default().covariates(columns).timeline(Timeline::new(times));
        let wanted = Wanted { file: None, calendar, ..Wanted::covariates(self, &table)? };
        // The lines to skip and the header are the data's own.
        let format = Format { skip: 0, header: None, ..format.clone() };
        let rows = Data::open(path, &format, &wanted)?.read_all()?;
        for (k, name) in names.iter().enumerate() {
            let points: Vec<(f64, f64)> =
                rows.iter().map(|row| (row.covariates[0], row.covariates[k + 1])).collect();
            let set = self.file.iter_mut().try_for_each(|file| file.set_table(name, &points));
            set.map_err(|error| {
                Failure::at(&format!("column '{name}' of {}", path.display()), error)
            })?;
        }
        Ok(true)
    }

    /// The parameters that `name` stands for: one, such as `rate[2]`, or all of an array.
    pub fn positions(&self, name: &str) -> Result<Vec<usize>> {
        let words: Vec<&str> =
            name.split(['[', ',', ']']).map(str::trim).filter(|word| !word.is_empty()).collect();
        let element = words.join("_");
        let is_within = |own: &str| {
            let subscripts = own.strip_prefix(&element).and_then(|rest| rest.strip_prefix('_'));
            subscripts.is_some_and(|rest| rest.split('_').all(|k| k.parse::<usize>().is_ok()))
        };
        let within: Vec<usize> =
            (0..self.parameters.len()).filter(|&k| is_within(&self.parameters[k].0)).collect();
        match self.position(name).or_else(|error| self.position(&element).map_err(|_| error)) {
            Err(_) if !within.is_empty() => Ok(within),
            found => found.map(|index| vec![index]),
        }
    }

    /// Where `name` is among the parameters.
    pub fn position(&self, name: &str) -> Result<usize> {
        let names = || self.parameters.iter().map(|parameter| parameter.0.as_str());
        let unknown = || {
            fail(format!(
                "'{name}' is not a parameter of {}; {}",
                self.name,
                moesmc_lang::suggest(name, names())
            ))
        };
        names().position(|other| other == name).map_or_else(unknown, Ok)
    }

    /// The model, with `changes` over the parameters' values.
    pub fn build<'a>(
        &'a self,
        changes: impl IntoIterator<Item = (&'a str, f64)>,
    ) -> moesmc::Result<Box<dyn Model>> {
        let values: Vec<(&str, f64)> = self
            .parameters
            .iter()
            .map(|(name, value)| (name.as_str(), *value))
            .chain(changes)
            .collect();
        self.file
            .as_ref()
            .map_or_else(|| models::build(&self.name, &values), |file| file.build(&values))
    }

    /// The name and the parameters that are `shown`, on one line.
    pub fn summary(&self, shown: impl Fn(&str) -> bool) -> String {
        const MOST_SHOWN: usize = 30;
        let mut values: Vec<String> = self
            .parameters
            .iter()
            .filter(|parameter| shown(&parameter.0))
            .map(|(name, value)| format!("{name}={}", crate::output::number(*value)))
            .collect();
        if values.len() > MOST_SHOWN {
            let more = values.len() - MOST_SHOWN;
            values.splice(MOST_SHOWN.., [format!("and {more} more")]);
        }
        if values.is_empty() {
            self.name.clone()
        } else {
            format!("{} ({})", self.name, values.join(", "))
        }
    }
}

/// What `moesmc models` prints.
pub fn catalogue() -> String {
    let entry = |entry: &models::Entry| {
        let parameters: Vec<String> =
            entry.parameters.iter().map(|(name, value)| format!("{name}={value}")).collect();
        format!("{}\n    {}\n    {}\n", entry.name, entry.equations, parameters.join("  "))
    };
    models::catalogue().iter().map(entry).collect::<String>()
        + "\nN(m, v) takes a variance. Change a parameter with --set NAME=VALUE.\n"
}
