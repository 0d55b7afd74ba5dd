//! From a problem and values of its parameters to a model, or to one for each unit.

use super::{Family, Problem};
use crate::error::{Error, Result};
use crate::interface::description::Description;
use crate::interface::file::ModelFile;
use crate::interface::model::Model;
use crate::interface::units::Units;
use crate::message::error::{ErrorKind, JobError, JobResult, fail};
use crate::message::text::message;
use crate::models::catalogue;

impl Problem {
    /// The model's names and times, which need no data.
    #[doc(hidden)]
    pub fn description(&self) -> Result<Description> {
        let values: Vec<f64> = self.shared.iter().map(|parameter| parameter.1).collect();
        Ok(self.build(&values, None)?.describe())
    }

    /// The model at the present values. If it differs between the units of a panel, then
    /// [`Replicates`](crate::Replicates) can run it, and a single filter cannot.
    pub fn model(&self) -> Result<Box<dyn Model>> {
        self.check_units()
            .map_err(|error| Error::invalid("the panel", format!("is wrong: {error}")))?;
        self.model_at(&[], &[])
    }

    /// What differs between the units, if anything does.
    fn unit_thing(&self) -> Option<String> {
        let parameter = self.units.first_own().map(|it| format!("'{}'", self.shared.name(it)));
        parameter.or((!self.unit_files.is_empty()).then(|| "the covariates' table".into()))
    }

    /// Fails unless the data have units for all that belongs to them, and each has all of that.
    pub(crate) fn check_units(&self) -> JobResult<()> {
        let Some(thing) = self.unit_thing() else { return Ok(()) };
        if self.units.names.is_empty() {
            return fail!(
                "{} differs between the units of a panel, and this is one series; pass `by COLUMN`",
                thing
            );
        }
        let has_table = |unit: &&String| self.unit_files.contains_key(*unit);
        let is_tabled =
            self.unit_files.is_empty() || self.file().is_some_and(ModelFile::has_tables);
        if let Some(unit) = self.units.names.iter().find(|unit| !is_tabled && !has_table(unit)) {
            let mut known: Vec<&str> = self.unit_files.keys().map(String::as_str).collect();
            known.sort_unstable();
            let choices = moesmc_lang::suggest(unit, known);
            let message = message!("the covariates' table has no rows of '{}'; {}", unit, choices);
            return Err(JobError::new(ErrorKind::Data, message));
        }
        self.units.check(&self.parameters)
    }

    /// The model with `values` for the parameters at these `positions`.
    pub(crate) fn model_at(&self, positions: &[usize], values: &[f64]) -> Result<Box<dyn Model>> {
        let all = self.all_values(positions, values);
        if self.unit_thing().is_none() {
            return self.build(&all, None);
        }
        let of_unit = |(number, name): (usize, &String)| {
            let places = 0..self.shared.iter().len();
            let own: Vec<f64> =
                places.map(|place| all[self.units.position(place, number)]).collect();
            self.build(&own, self.unit_files.get(name)).map_err(|error| in_unit(name, error))
        };
        Ok(Box::new(Units(
            self.units.names.iter().enumerate().map(of_unit).collect::<Result<_>>()?,
        )))
    }

    fn all_values(&self, positions: &[usize], values: &[f64]) -> Vec<f64> {
        let mut all: Vec<f64> = self.parameters.iter().map(|parameter| parameter.1).collect();
        positions.iter().zip(values).for_each(|(&position, &value)| all[position] = value);
        all
    }

    /// The model of one `unit` of those, if it is a file. The parameters at some places among the
    /// `positions` have their values along the `lanes`.
    pub(crate) fn model_by_lane(
        &self,
        (positions, values): (&[usize], &[f64]),
        unit: usize,
        lanes: &[(usize, &[f64])],
    ) -> Option<Box<dyn Model>> {
        let own_file = self.units.names.get(unit).and_then(|name| self.unit_files.get(name));
        let (file, all) = (own_file.or(self.file())?, self.all_values(positions, values));
        let position = |place: usize| self.units.position(place, unit);
        let places = || self.shared.iter().enumerate().map(|(place, it)| (it.0, position(place)));
        let shared: Vec<_> = places().map(|(name, position)| (name, all[position])).collect();
        let named = |k: usize| Some(places().find(|it| it.1 == positions[k])?.0);
        let by_lane = lanes.iter().map(|&(k, own)| Some((named(k)?, own)));
        file.build_by_lane(&shared, &by_lane.collect::<Option<Vec<_>>>()?).ok()
    }

    /// The model with a value for each of its own parameters, from a unit's `own` file if it has
    /// one.
    fn build(&self, values: &[f64], own: Option<&ModelFile>) -> Result<Box<dyn Model>> {
        let named =
            || self.shared.iter().map(|it| it.0).zip(values.iter().copied()).collect::<Vec<_>>();
        match &self.family {
            Family::BuiltIn => catalogue::build(self.name(), &named()),
            Family::File(file) => own.unwrap_or(file).build(&named()),
            Family::Own(build) => {
                build(&self.shared.with(&Vec::from_iter(0..values.len()), values))
            }
        }
    }
}

/// The `error` of building one unit's model.
fn in_unit(unit: &str, mut error: Error) -> Error {
    if let Error::ModelFile { message: text, .. } | Error::Invalid { reason: text, .. } = &mut error
    {
        *text += &format!(" (in the unit {unit})");
    }
    error
}
