//! What a model needs of a table.

use super::calendar::Calendar;
use moesmc::jobs::{JobResult, Problem};
use moesmc::{Description, ModelFile};

pub struct Wanted<'a> {
    pub problem: &'a Problem,
    pub description: &'a Description,
    /// The columns that the user chose to observe.
    pub chosen: &'a [String],
    /// False if only the covariates are needed.
    pub observed: bool,
    /// The one that names each row's series.
    pub by: Option<&'a str>,
    /// Whether a table without that column is one series, which all units share.
    pub may_lack_by: bool,
    /// The model file whose names the columns must have.
    pub file: Option<&'a ModelFile>,
    pub calendar: Calendar,
}

impl<'a> Wanted<'a> {
    /// The covariates of a model, and nothing else.
    pub fn covariates(problem: &'a Problem, description: &'a Description) -> JobResult<Self> {
        let file = problem.file();
        let calendar = Calendar::of(file)?;
        let (observed, by, may_lack_by) = Default::default();
        Ok(Self { problem, description, chosen: &[], observed, by, may_lack_by, file, calendar })
    }

    /// The names that columns are looked for by, if the file has a header.
    pub fn names(&self) -> Vec<String> {
        let by_name = self.observed && self.chosen.is_empty() && self.file.is_some();
        let observed = if by_name { self.description.observation_names() } else { self.chosen };
        [observed, self.description.covariate_names(), self.by.map(str::to_owned).as_slice()]
            .concat()
    }
}
