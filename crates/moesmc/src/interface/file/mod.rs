//! Models written as TOML files.

mod compiled;

use crate::{Description, Error, Model, Result};
use compiled::FileModel;
use moesmc_lang::{Compiled, Document, MAX_BYTES, Problem, suggest};
use std::io::Read;
use std::path::Path;

/// A model written as TOML with expressions, from which [`Model`]s are built.
///
/// Its observations and covariates are taken in the order of [`Model::describe`].
///
/// ```
/// use moesmc::{Filter, ModelFile, Settings};
///
/// let text = r#"
///     [parameters]
///     rho = 0.9
///     [initial]
///     x = "normal(0, 1)"
///     [transition]
///     x = "normal(rho * x, 0.5)"
///     [observation]
///     count = "poisson(exp(x))"
/// "#;
/// let model = ModelFile::parse("counts.toml", text)?.build(&[("rho", 0.8)])?;
/// let step = Filter::new(model, &Settings::new())?.step(&[2.0])?;
/// assert!((step.log_likelihood_increment + 1.932).abs() < 0.05);
/// # Ok::<(), moesmc::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct ModelFile {
    name: String,
    text: String,
    document: Document,
    draft: Compiled,
}

fn locate(name: &str, text: &str, problem: Problem) -> Error {
    let (line, column) = problem.position(text);
    Error::ModelFile { file: name.to_owned(), line, column, message: problem.message }
}

impl ModelFile {
    /// Reads and checks a file in UTF-8 or UTF-16.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        // Enough that a longer file is over the limit in either encoding.
        const MOST_READ: u64 = 2 * MAX_BYTES as u64 + 16;
        let (path, mut bytes) = (path.as_ref(), Vec::new());
        let read =
            std::fs::File::open(path).and_then(|file| file.take(MOST_READ).read_to_end(&mut bytes));
        read.map_err(|source| Error::Io { path: path.to_owned(), source })?;
        let name = path.display().to_string();
        match moesmc_lang::text::decode(&bytes) {
            (text, Some(problem)) if text.len() <= MAX_BYTES => Err(locate(&name, &text, problem)),
            (text, _) => Self::parse(&name, &text),
        }
    }

    /// Checks `text`, which errors will call `name`.
    pub fn parse(name: &str, text: &str) -> Result<Self> {
        let text = text.trim_start_matches('\u{feff}');
        let document = Document::parse(text).map_err(|problem| locate(name, text, problem))?;
        let draft = document.compile(None).map_err(|problem| locate(name, text, problem))?;
        Ok(Self { name: name.to_owned(), text: text.to_owned(), document, draft })
    }

    /// The parameters, with their defaults.
    pub fn parameters(&self) -> &[(String, f64)] {
        &self.document.parameters
    }

    /// Why the transition has no density, if it has none. Such a model runs the bootstrap filter.
    pub fn why_no_density(&self) -> Option<&str> {
        self.draft.transition.as_ref().err().map(String::as_str)
    }

    /// Whether the file gives `name` a meaning of its own, as a parameter or as a built-in name
    /// like `t`. A data column of that name is then not read.
    pub fn hides_column(&self, name: &str) -> bool {
        self.draft.built_in.contains(&name) || self.parameters().iter().any(|known| known.0 == name)
    }

    /// Fails, at its place in the file, on a covariate that is not one of the data's `columns`.
    ///
    /// Any name that the file does not define is a covariate, so this is what catches a misspelt
    /// one.
    pub fn check_covariates(&self, columns: &[&str]) -> Result<()> {
        self.document
            .check_columns(&self.draft, columns, false)
            .map_err(|problem| locate(&self.name, &self.text, problem))
    }

    /// [`ModelFile::check_covariates`], for the observations too.
    pub fn check_columns(&self, columns: &[&str]) -> Result<()> {
        self.document
            .check_columns(&self.draft, columns, true)
            .map_err(|problem| locate(&self.name, &self.text, problem))
    }

    /// The model, with `parameters` in place of their defaults.
    pub fn build(&self, parameters: &[(&str, f64)]) -> Result<Box<dyn Model>> {
        let (known, mut values): (Vec<&str>, Vec<f64>) =
            self.parameters().iter().map(|(name, value)| (name.as_str(), *value)).unzip();
        for &(name, value) in parameters {
            let unknown = || {
                Error::invalid(
                    format!("'{name}'"),
                    format!(
                        "is not a parameter of {}; {}",
                        self.name,
                        suggest(name, known.iter().copied())
                    ),
                )
            };
            crate::error::require(value.is_finite(), name, "finite", value)?;
            values[known.iter().position(|&other| other == name).ok_or_else(unknown)?] = value;
        }
        let compiled = self
            .document
            .compile(Some(&values))
            .map_err(|problem| locate(&self.name, &self.text, problem))?;
        let equations =
            format!("model file {:08x}", crc32fast::hash(self.document.equations().as_bytes()));
        let description = Description::new(
            known
                .iter()
                .zip(&values)
                .fold(equations, |text, (name, value)| format!("{text} {name}={value}")),
        )
        .states(&self.document.states)
        .observations(&compiled.observations)
        .covariates(compiled.covariates.iter().map(|covariate| &covariate.0));
        Ok(Box::new(FileModel::new(compiled, description)))
    }
}
