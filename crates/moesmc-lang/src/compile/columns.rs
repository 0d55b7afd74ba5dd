//! Holding a model's names against the columns of some data.

use super::Compiled;
use crate::document::Document;
use crate::document::lines::Line;
use crate::problem::{Result, fail, suggest};
use std::collections::{BTreeSet, HashSet};

impl Document {
    /// Fails at the first covariate of `compiled` that is not one of `columns`, or observation if
    /// those are `observed`.
    pub fn check_columns(
        &self,
        compiled: &Compiled,
        columns: &[&str],
        observed: bool,
    ) -> Result<()> {
        let present: HashSet<&str> = columns.iter().copied().collect();
        let no_column = |name: &str, offset: usize| {
            fail(
                offset,
                format!(
                    "the data has no column '{name}'; {}",
                    suggest(name, columns.iter().copied())
                ),
            )
        };
        let mut covariates = compiled.outside.covariates.iter();
        if let Some((name, offset)) = covariates.find(|it| !present.contains(it.0.as_str())) {
            if self.time.as_ref().is_some_and(|time| time.column == *name) {
                return no_column(name, *offset);
            }
            let remedy = self.remedy_for(name, columns);
            return fail(
                *offset,
                format!(
                    "'{name}' is not a parameter, a state, an earlier line or a data column; \
                     {remedy}"
                ),
            );
        }
        let mut observations = compiled.observations.iter().filter(|_| observed);
        observations
            .find(|it| !present.contains(it.0.as_str()))
            .map_or(Ok(()), |(name, offset)| no_column(name, *offset))
    }

    fn remedy_for(&self, name: &str, columns: &[&str]) -> String {
        if ["dt", "time"].contains(&name) {
            return "a [time] section gives it a value".into();
        }
        let lines = self.initial.iter().chain(&self.transition).flat_map(Line::names);
        let parameters = self.parameters.iter().map(|parameter| parameter.0.as_str());
        suggest(
            name,
            parameters.chain(lines).chain(columns.iter().copied()).collect::<BTreeSet<_>>(),
        )
    }
}
