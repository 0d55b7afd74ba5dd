//! What a job works on: a family of models with named parameters, their priors, and the data.

pub(crate) mod labels;
pub(crate) mod parameters;
pub(crate) mod table;

use crate::error::Result;
use crate::interface::file::ModelFile;
use crate::interface::model::Model;
use crate::message::error::{ErrorKind, JobError, JobResult, fail};
use crate::message::text::message;
use crate::models::catalogue;
use crate::prior::Prior;
use labels::{Labeller, Numbers};
use parameters::Parameters;
use std::fmt;
use std::path::Path;
use std::sync::Arc;
use table::Table;

type Build = dyn Fn(&Parameters) -> Result<Box<dyn Model>> + Send + Sync;

/// What makes a model from the parameters.
#[derive(Clone)]
enum Family {
    BuiltIn,
    File(Box<ModelFile>),
    Own(Arc<Build>),
}

/// A family of models with named parameters, their priors, and the data. Every job takes one.
///
/// ```
/// use moesmc::Series;
/// use moesmc::jobs::Problem;
///
/// let problem = Problem::open("local-level")?
///     .set("state_var", 1500.0)?
///     .prior("obs_var", "uniform(1e3, 5e4)")?
///     .data(Series::from(vec![1120.0, 1160.0, 963.0]));
/// assert_eq!(problem.parameters().get("state_var")?, 1500.0);
/// # Ok::<(), moesmc::jobs::JobError>(())
/// ```
#[derive(Clone)]
#[must_use]
pub struct Problem {
    family: Family,
    pub(crate) parameters: Parameters,
    /// They overrule the file's.
    priors: Vec<Prior>,
    pub(crate) table: Table,
    pub(crate) labeller: Arc<dyn Labeller>,
}

impl Problem {
    fn of(family: Family, name: &str, values: Vec<(String, f64)>) -> Self {
        let (parameters, labeller) = (Parameters::new(name, values), Arc::new(Numbers));
        Self { family, parameters, priors: Vec::new(), table: Table::default(), labeller }
    }

    /// One of the [built-in models](crate::models) by its name, or a model file by its path.
    pub fn open(model: &str) -> JobResult<Self> {
        let entries = catalogue::catalogue();
        if let Some(entry) = entries.iter().find(|entry| entry.name == model) {
            return Ok(Self::of(Family::BuiltIn, model, owned(entry.parameters)));
        }
        if model.contains(['.', '/', '\\']) || Path::new(model).exists() {
            return Ok(ModelFile::load(model)?.into());
        }
        let choices = moesmc_lang::suggest(model, entries.iter().map(|entry| entry.name));
        let message = message!("'{}' is neither a built-in model nor a file; {}", model, choices);
        Err(JobError::new(ErrorKind::Model, message))
    }

    /// Models of your own, which messages call `name`. `build` makes one from any values of the
    /// parameters, which start at their `defaults`. A fit avoids the values at which it fails.
    pub fn new<M: Model + 'static>(
        name: &str,
        defaults: &[(&str, f64)],
        build: impl Fn(&Parameters) -> Result<M> + Send + Sync + 'static,
    ) -> Self {
        let boxed = move |values: &Parameters| Ok(Box::new(build(values)?) as Box<dyn Model>);
        Self::of(Family::Own(Arc::new(boxed)), name, owned(defaults))
    }

    /// Sets a parameter, an element such as `rate[2]`, or all of an array. A fit or a search takes
    /// the value as one of its starts.
    pub fn set(mut self, name: &str, value: f64) -> JobResult<Self> {
        let positions = self.parameters.positions(name)?;
        self.parameters = self.parameters.with(&positions, &vec![value; positions.len()]);
        Ok(self)
    }

    /// Gives those a prior, such as `gamma(2, 0.5)`, in place of any in the model's file.
    pub fn prior(mut self, name: &str, distribution: &str) -> JobResult<Self> {
        for position in self.parameters.positions(name)? {
            self.priors.push(Prior::new(self.parameters.name(position), distribution)?);
        }
        Ok(self)
    }

    /// Gives it its data: a [`Table`] or a [`Series`](crate::Series).
    pub fn data(self, table: impl Into<Table>) -> Self {
        Self { table: table.into(), ..self }
    }

    /// Gives one of a model file's `[covariates]` its times and values.
    pub fn covariate(mut self, name: &str, points: &[(f64, f64)]) -> JobResult<Self> {
        let Family::File(file) = &mut self.family else {
            return fail!("'{}' is not in [covariates], since the model is not a file", name);
        };
        file.set_table(name, points)?;
        Ok(self)
    }

    /// What messages call the model.
    pub fn name(&self) -> &str {
        self.parameters.owner()
    }

    /// The parameters, with their present values.
    pub fn parameters(&self) -> &Parameters {
        &self.parameters
    }

    /// The data.
    pub fn table(&self) -> &Table {
        &self.table
    }

    /// The model's file, if it has one.
    pub fn file(&self) -> Option<&ModelFile> {
        match &self.family {
            Family::File(file) => Some(file),
            Family::BuiltIn | Family::Own(_) => None,
        }
    }

    /// The model at the present values.
    pub fn model(&self) -> Result<Box<dyn Model>> {
        self.model_at(&[], &[])
    }

    /// The model with `values` for the parameters at these `positions`.
    pub(crate) fn model_at(&self, positions: &[usize], values: &[f64]) -> Result<Box<dyn Model>> {
        let named = || {
            let mut named: Vec<(&str, f64)> = self.parameters.iter().collect();
            positions.iter().zip(values).for_each(|(&position, &value)| named[position].1 = value);
            named
        };
        match &self.family {
            Family::BuiltIn => catalogue::build(self.name(), &named()),
            Family::File(file) => file.build(&named()),
            Family::Own(build) => build(&self.parameters.with(positions, values)),
        }
    }

    /// The file's priors that are not overruled, and then the others. Each has its parameter's
    /// value as a start.
    pub fn priors(&self) -> JobResult<Vec<Prior>> {
        let mut written = self.file().map_or(Ok(Vec::new()), ModelFile::priors)?;
        written.retain(|own| self.priors.iter().all(|prior| prior.name() != own.name()));
        let started = |prior: Prior| {
            let value = self.parameters.get(prior.name())?;
            Ok(prior.start(value))
        };
        written.into_iter().chain(self.priors.clone()).map(started).collect()
    }
}

#[doc(hidden)]
impl Problem {
    pub fn labelled_by(self, labeller: impl Labeller) -> Self {
        Self { labeller: Arc::new(labeller), ..self }
    }

    pub fn labeller(&self) -> &dyn Labeller {
        &*self.labeller
    }
}

impl From<ModelFile> for Problem {
    fn from(file: ModelFile) -> Self {
        let (name, values) = (file.name().to_owned(), file.parameters().to_vec());
        Self::of(Family::File(Box::new(file)), &name, values)
    }
}

impl fmt::Debug for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("Problem");
        fields.field("parameters", &self.parameters).field("rows", &self.table.len());
        fields.finish_non_exhaustive()
    }
}

fn owned(values: &[(&str, f64)]) -> Vec<(String, f64)> {
    values.iter().map(|&(name, value)| (name.to_owned(), value)).collect()
}
