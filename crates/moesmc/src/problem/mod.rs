//! What a job works on: a family of models with named parameters, their priors, and the data.

mod building;
pub(crate) mod labels;
pub(crate) mod parameters;
mod priors;
pub(crate) mod table;
mod units;

use crate::error::Result;
use crate::interface::file::ModelFile;
use crate::interface::model::Model;
use crate::message::error::{ErrorKind, JobError, JobResult, fail};
use crate::message::text::message;
use crate::models::catalogue;
use labels::{Labeller, Numbers};
use parameters::Parameters;
use std::collections::HashMap;
use std::fmt;
use std::path::Path;
use std::sync::Arc;
use table::Table;
use units::Units;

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
    /// The model's parameters, and the problem's, which have some of those once for each unit.
    shared: Parameters,
    pub(crate) parameters: Parameters,
    units: Units,
    /// The file of each unit that has covariates' tables of its own.
    unit_files: HashMap<String, ModelFile>,
    /// They overrule the file's.
    priors: Vec<priors::Given>,
    pub(crate) table: Table,
    pub(crate) labeller: Arc<dyn Labeller>,
}

impl Problem {
    fn of(family: Family, name: &str, values: Vec<(String, f64)>) -> Self {
        let (parameters, labeller) = (Parameters::new(name, values), Arc::new(Numbers));
        let (units, unit_files, priors, table) = Default::default();
        let shared = parameters.clone();
        Self { family, shared, parameters, units, unit_files, priors, table, labeller }
    }

    /// The same, with its parameters brought up to date.
    fn spread(self) -> Self {
        Self { parameters: self.units.spread(&self.shared), ..self }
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

    /// Sets a parameter, an element such as `rate[2]`, or all of an array. With a unit of a panel,
    /// as in `rate[London]`, it sets that unit's alone. A fit or a search takes the value as one of
    /// its starts.
    pub fn set(mut self, name: &str, value: f64) -> JobResult<Self> {
        match self.places(name)? {
            (places, Some(unit)) => places.iter().for_each(|&it| self.units.set(it, unit, value)),
            (places, None) => {
                places.iter().for_each(|&place| self.units.clear(place));
                self.shared = self.shared.with(&places, &vec![value; places.len()]);
            }
        }
        Ok(self.spread())
    }

    /// Gives each unit of a panel a parameter, or an array of them, for itself. Results then name
    /// it by the unit, as in `rate[London]`.
    pub fn per_unit(mut self, name: &str) -> JobResult<Self> {
        self.shared.positions(name)?.into_iter().for_each(|place| self.units.make_own(place));
        Ok(self.spread())
    }

    /// Gives it its data: a [`Table`] or a [`Series`](crate::Series).
    pub fn data(mut self, table: impl Into<Table>) -> Self {
        self.table = table.into();
        self.units.names = self.table.unit_names();
        self.spread()
    }

    /// Gives one of a model file's `[covariates]` its times and values.
    pub fn covariate(mut self, name: &str, points: &[(f64, f64)]) -> JobResult<Self> {
        let Family::File(file) = &mut self.family else { return no_file(name) };
        for file in [&mut **file].into_iter().chain(self.unit_files.values_mut()) {
            file.set_table(name, points)?;
        }
        Ok(self)
    }

    /// The same for one unit of a panel.
    pub fn unit_covariate(
        mut self,
        unit: &str,
        name: &str,
        points: &[(f64, f64)],
    ) -> JobResult<Self> {
        let Family::File(file) = &self.family else { return no_file(name) };
        self.unit_files
            .entry(unit.into())
            .or_insert_with(|| (**file).clone())
            .set_table(name, points)?;
        Ok(self)
    }

    /// The model's parameters that `name` stands for, and any unit that it ends in.
    fn places<'n>(&self, name: &'n str) -> JobResult<(Vec<usize>, Option<&'n str>)> {
        let in_unit = |(at, _): (usize, &str)| {
            let (stem, unit) = (&name[..at], name[at + 1..].strip_suffix(']')?);
            let places = self.shared.positions(stem).ok()?;
            // A number after an array is an element that it lacks, unless it belongs to each unit.
            let is_element = unit.split(',').all(|k| k.trim().parse::<usize>().is_ok())
                && self.shared.name(places[0]) != stem
                && !self.units.is_own(places[0]);
            (!is_element).then_some((places, Some(unit.trim())))
        };
        let plain = self.shared.positions(name).map(|places| (places, None));
        plain.or_else(|error| name.rmatch_indices('[').find_map(in_unit).ok_or(error))
    }

    /// The positions of the parameters that `name` stands for.
    pub(crate) fn positions(&self, name: &str) -> JobResult<Vec<usize>> {
        match self.places(name)? {
            (places, None) => {
                Ok(places.into_iter().flat_map(|it| self.units.positions(it)).collect())
            }
            (places, Some(unit)) if places.iter().all(|&place| self.units.is_own(place)) => {
                let unit = self.units.number(unit)?;
                Ok(places.into_iter().map(|place| self.units.position(place, unit)).collect())
            }
            _ => {
                fail!("'{}' names a unit, but they all share that parameter; pass `per_unit`", name)
            }
        }
    }

    /// For each position, the number of the unit that its parameter belongs to, if any.
    pub(crate) fn owners(&self) -> Vec<Option<usize>> {
        let of_place = |place: usize| {
            let is_own = self.units.is_own(place) && !self.units.names.is_empty();
            self.units.positions(place).enumerate().map(move |(unit, _)| is_own.then_some(unit))
        };
        (0..self.shared.iter().len()).flat_map(of_place).collect()
    }

    /// What messages call the model.
    pub fn name(&self) -> &str {
        self.parameters.owner()
    }

    /// The parameters, with their present values. Once it has a panel's data, those that belong to
    /// each unit are there for each.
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
}

fn no_file<T>(covariate: &str) -> JobResult<T> {
    fail!("'{}' is not in [covariates], since the model is not a file", covariate)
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
        let units = Units::written(&file.document().panel);
        Self { units, ..Self::of(Family::File(Box::new(file)), &name, values) }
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
