//! The values of the parameters that a forecast averages over.

use crate::error::{Result, require};
use crate::fit::posterior::Posterior;
use crate::interface::model::Model;
use crate::message::error::{JobError, JobResult, fail};
use crate::problem::Problem;
use crate::problem::table::Origin;
use ndarray::{ArrayView1, ArrayView2};

/// The most draws that are filtered. Their share of a mean's error is then about 0.05 sd.
const MOST_DRAWS: usize = 400;

/// Equally likely values of some parameters, such as a [`Posterior`]'s.
#[derive(Clone, Debug)]
pub struct Draws {
    names: Vec<String>,
    origin: Origin,
    /// Each draw's line in that, and its values.
    rows: Vec<(usize, Vec<f64>)>,
}

impl Draws {
    /// `values` has a row for each draw, and a column for each of the `names`.
    pub fn new(names: &[&str], values: ArrayView2<f64>) -> Result<Self> {
        let (count, width) = (names.len(), values.ncols());
        require(width == count, "the number of columns of draws", &count.to_string(), width)?;
        Ok(Self::held(names.iter().map(|&name| name.into()).collect(), values.rows()))
    }

    fn held<'a>(names: Vec<String>, rows: impl IntoIterator<Item = ArrayView1<'a, f64>>) -> Self {
        let rows = rows.into_iter().map(|row| row.to_vec()).enumerate().collect();
        Self { names, origin: Origin::held("the draws"), rows }
    }

    /// The parameters' names.
    pub fn names(&self) -> &[String] {
        &self.names
    }

    #[doc(hidden)]
    pub fn of_rows(names: Vec<String>, origin: Origin, rows: Vec<(usize, Vec<f64>)>) -> Self {
        Self { names, origin, rows }
    }

    /// The models of evenly spaced draws, of which there are no more than `particles`.
    pub(super) fn models(
        &self,
        problem: &Problem,
        particles: usize,
    ) -> JobResult<Vec<Box<dyn Model>>> {
        if self.rows.is_empty() {
            return fail!("{} has no draws; check the file", &self.origin.name);
        }
        let positions = problem.parameters.of_names(self.names.iter().map(String::as_str))?;
        let count = self.rows.len().min(MOST_DRAWS).min(particles);
        let build = |index: usize| {
            let (line, values) = &self.rows[index * self.rows.len() / count];
            let model = problem.model_at(&positions, values);
            model.map_err(|error| JobError::from(error).at(self.origin.place(*line)))
        };
        (0..count).map(build).collect()
    }
}

impl From<&Posterior> for Draws {
    fn from(posterior: &Posterior) -> Self {
        Self::held(posterior.names.clone(), posterior.draws.rows())
    }
}
