//! A problem's priors: its file's and those that were given later, for each unit that has them.

use super::Problem;
use super::units::name_in;
use crate::interface::file::ModelFile;
use crate::message::error::{JobError, JobResult, fail};
use crate::prior::{Prior, refusal};
use moesmc_lang::{read_priors, split_names};
use std::collections::HashMap;

/// A prior of one of the model's parameters.
#[derive(Clone)]
pub(super) struct Given {
    prior: Prior,
    /// The one unit that it is for, if it is not for all.
    unit: Option<String>,
    /// How many it was given to at once. A narrower one overrules it, and any overrules a file's.
    breadth: usize,
}

impl Problem {
    /// Gives a parameter, an element or all of an array a prior, such as `gamma(2, 0.5)` or
    /// `normal(mu, tau)`, in place of any in the model's file. The name may be written as on a line
    /// of `[priors]`, or with a unit, as in `rate[London]`.
    pub fn prior(mut self, name: &str, distribution: &str) -> JobResult<Self> {
        let document = self.file().map(ModelFile::document);
        let is_line = document.is_some_and(|it| it.has_index(name)) || split_names(name).len() > 1;
        let (places, unit) = if is_line { (Vec::new(), None) } else { self.places(name)? };
        let written = match is_line {
            true => read_priors(document, (name, distribution), |own| self.names_within(own)),
            false => read_priors(document, ("", distribution), |_| self.names_at(&places)),
        };
        let written = written.map_err(|problem| refusal(name, distribution, &problem))?;
        if unit.is_some() {
            places.iter().for_each(|&place| self.units.make_own(place));
        }
        for mut prior in written.iter().map(Prior::written) {
            for other in prior.names_mut() {
                self.shared.position(other).map_err(|it| it.at(format!("the prior of {name}")))?;
            }
            self.priors.push(Given {
                prior,
                unit: unit.map(str::to_owned),
                breadth: written.len(),
            });
        }
        Ok(self.spread())
    }

    fn names_at(&self, places: &[usize]) -> Vec<String> {
        places.iter().map(|&place| self.shared.name(place).to_owned()).collect()
    }

    /// The model's parameters that `name` stands for, or else that name.
    fn names_within(&self, name: &str) -> Vec<String> {
        self.shared.positions(name).map_or(vec![name.into()], |places| self.names_at(&places))
    }

    /// The file's priors that are not overruled, and then the others. Each has its parameter's
    /// value as a start.
    pub fn priors(&self) -> JobResult<Vec<Prior>> {
        let written = self.file().into_iter().flat_map(|file| &file.document().priors);
        let written =
            written.map(|it| Given { prior: Prior::written(it), unit: None, breadth: usize::MAX });
        let mut all = Vec::new();
        for given in written.chain(self.priors.iter().cloned()) {
            let rank = (given.unit.is_none(), given.breadth);
            all.extend(self.in_each_unit(given)?.into_iter().map(|prior| (prior, rank)));
        }
        let mut narrowest = HashMap::new();
        for (prior, rank) in &all {
            let least = narrowest.entry(prior.name.clone()).or_insert(*rank);
            *least = *rank.min(least);
        }
        all.retain(|(prior, rank)| narrowest[&prior.name] == *rank);
        let values: HashMap<&str, f64> = self.parameters.iter().collect();
        let value =
            |name: &str| values.get(name).map_or_else(|| self.parameters.get(name), |it| Ok(*it));
        all.into_iter().map(|(prior, _)| prior.at_values(value).map_err(JobError::from)).collect()
    }

    /// A prior in each unit that it is for. There it reads that unit's own parameters.
    fn in_each_unit(&self, Given { mut prior, unit, .. }: Given) -> JobResult<Vec<Prior>> {
        let is_own = |name: &str| self.shared.position(name).is_ok_and(|it| self.units.is_own(it));
        if !is_own(&prior.name) || self.units.names.is_empty() {
            let name = prior.name.clone();
            let is_stray = |other: &&mut String| !is_own(&name) && is_own(other);
            if let Some(other) = prior.names_mut().find(is_stray) {
                return fail!(
                    "the prior of {} involves '{}', which differs between the units, and {} does \
                     not",
                    &name,
                    &*other,
                    &name
                );
            }
            return Ok(vec![prior]);
        }
        let units = match &unit {
            Some(unit) => std::slice::from_ref(&self.units.names[self.units.number(unit)?]),
            None => &self.units.names,
        };
        let in_unit = |unit: &String| {
            let mut own = prior.clone();
            own.names_mut()
                .filter(|name| is_own(name))
                .for_each(|name| *name = name_in(unit, name));
            own
        };
        Ok(units.iter().map(in_unit).collect())
    }
}
