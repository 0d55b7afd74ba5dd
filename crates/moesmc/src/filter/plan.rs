//! A plan, as a filter follows it.

use crate::adapt::proposal::AdaptedProposal;
use crate::error::{Error, Result};
use crate::interface::model::Model;
use std::fmt;
use std::ops::Range;
use std::sync::Arc;

/// The proposals of one series. A row without one is left to the filter's own choice.
pub(crate) type Rows = Arc<[Option<AdaptedProposal>]>;

/// What has been learned of one series.
#[derive(Default)]
pub(crate) struct Part {
    pub rows: Rows,
    /// The runs of rows that surprised a filter, and for which no likelier path was found.
    pub unexplained: Vec<Range<usize>>,
    /// Whether its runs have no error but rounding.
    pub is_exact: bool,
}

/// Proposals and multipliers for every row of a series, which steer the particles towards the later
/// observations too. It is learned once, and can be run many times.
///
/// The likelihood is then often nearly exact, and sampled paths stay distinct back to the first
/// row. The estimate is unbiased with any plan, also at other parameters. A
/// [filter's particles](crate::Filter::particles) are still rightly weighted for the rows so far,
/// but unevenly, so a plan does not suit filtered estimates.
///
/// ```
/// use moesmc::{Plan, Proposal, Replicates, Series, Settings, models};
///
/// let model = models::build("local-level", &[])?;
/// let series = Series::from(vec![1120.0, 1160.0, 963.0]);
/// let plan = Plan::learn(&model, &series, &Settings::new())?;
/// let settings = Settings::new().proposal(Proposal::Planned(plan));
/// assert!((Replicates::run(&model, &series, &settings, 4)?.log_mean() + 19.483).abs() < 0.002);
/// # Ok::<(), moesmc::Error>(())
/// ```
#[derive(Clone)]
pub struct Plan {
    /// One for each series of a panel, from number `first_part` on.
    pub(crate) parts: Arc<[Part]>,
    pub(crate) first_part: usize,
    pub(crate) dim: usize,
    /// The counted work of learning it.
    pub(crate) work: f64,
}

impl Plan {
    /// The number of rows that have a proposal.
    pub fn planned_rows(&self) -> usize {
        self.proposals().count()
    }

    pub(crate) fn is_exact(&self) -> bool {
        self.parts.iter().all(|part| part.is_exact)
    }

    pub(crate) fn covers_most_rows(&self) -> bool {
        2 * self.planned_rows() > self.parts.iter().map(|part| part.rows.len()).sum()
    }

    pub(crate) fn proposals(&self) -> impl Iterator<Item = &AdaptedProposal> {
        self.parts.iter().flat_map(|part| part.rows.iter().flatten())
    }

    pub(crate) fn row(&self, part: usize, time: usize) -> Option<&AdaptedProposal> {
        self.part(part)?.rows.get(time)?.as_ref()
    }

    fn part(&self, part: usize) -> Option<&Part> {
        self.parts.get(part.checked_sub(self.first_part)?)
    }

    /// The length of the unexplained run that ends at this row, if one does.
    pub(super) fn surprising_rows(&self, part: usize, time: usize) -> Option<usize> {
        self.part(part)?.unexplained.iter().find(|run| run.end == time + 1).map(Range::len)
    }

    pub(crate) fn check(&self, model: &dyn Model) -> Result<()> {
        if self.dim == model.dim() {
            return Ok(());
        }
        Err(Error::invalid(
            "the plan",
            format!("is for states of dimension {}, not {}", self.dim, model.dim()),
        ))
    }
}

impl fmt::Debug for Plan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Plan").field("planned_rows", &self.planned_rows()).finish_non_exhaustive()
    }
}
