//! Finding the model that the command line names.

use crate::arguments::ModelChoice;
use crate::failure::{Result, fail};
use moesmc::{Model, ModelFile, models};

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
        let (file, parameters) = match models::catalogue().iter().find(|entry| entry.name == name) {
            Some(entry) => (
                None,
                entry.parameters.iter().map(|&(name, value)| (name.to_owned(), value)).collect(),
            ),
            None if name.contains(['.', '/', '\\']) || std::path::Path::new(name).exists() => {
                let file = ModelFile::load(name)?;
                let parameters = file.parameters().to_vec();
                (Some(file), parameters)
            }
            None => {
                return fail(format!(
                    "'{name}' is neither a built-in model nor a file; {}",
                    moesmc_lang::suggest(name, names)
                ));
            }
        };
        let mut source = Self { name: name.clone(), file, parameters };
        for (name, value) in &choice.set {
            let index = source.position(name)?;
            source.parameters[index].1 = *value;
        }
        Ok(source)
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
        let values: Vec<String> = self
            .parameters
            .iter()
            .filter(|parameter| shown(&parameter.0))
            .map(|(name, value)| format!("{name}={}", crate::output::number(*value)))
            .collect();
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
