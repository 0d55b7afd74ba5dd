//! What the plots of a fit set its draws against: the priors, and the data.

use super::columns::{Cell, Columns, Role, Sheet};
use super::estimates::{Summary, label_cells, label_headings, summary_headings};
use crate::fit::posterior::Marginal;
use crate::message::error::JobResult;
use crate::prior::Prior;
use crate::prior::joint::Priors;
use crate::problem::Problem;
use crate::sample::Sample;
use moesmc_core::Rng;

/// The paths that the predictions rest on, and the quantiles of their table.
pub(super) const PREDICTIONS: usize = 200;
const QUANTILES: [f64; 5] = [0.025, 0.25, 0.5, 0.75, 0.975];
/// A prior's curve has this many points, and passes the draws by this share of their range.
const CURVE_POINTS: usize = 48;
const MARGIN: f64 = 0.15;
/// It is a mean over this many draws of the parameters that it reads.
const PRIOR_DRAWS: usize = 128;

#[derive(Default)]
#[allow(missing_docs)]
pub struct Checks {
    /// For each parameter, some values about its draws, each with the prior's density.
    pub priors: Vec<Vec<(f64, f64)>>,
    /// Each row's observations, drawn again from the posterior of the parameters and the states.
    /// There are none if the model cannot draw them.
    pub predictions: Vec<Sample>,
}

impl Checks {
    pub(super) fn new(
        priors: &[Prior],
        marginals: &[Marginal],
        predictions: Vec<Sample>,
    ) -> JobResult<Self> {
        let grid = |marginal: &Marginal| {
            let (low, high) = (marginal.quantile(0.0), marginal.quantile(1.0));
            let share = |k: usize| (1.0 + 2.0 * MARGIN) * k as f64 / (CURVE_POINTS - 1) as f64;
            (0..CURVE_POINTS).map(|k| low + (share(k) - MARGIN) * (high - low)).collect()
        };
        let grids: Vec<Vec<f64>> = marginals.iter().map(grid).collect();
        let densities = Priors::new(priors)?.marginals(&grids, PRIOR_DRAWS, &mut Rng::new(0));
        let curve = |(grid, own): (Vec<f64>, Vec<f64>)| grid.into_iter().zip(own).collect();
        Ok(Self { priors: grids.into_iter().zip(densities).map(curve).collect(), predictions })
    }

    /// The priors' curves, one after another.
    pub fn table_of_priors(&self) -> JobResult<Columns> {
        let mut table = Columns::default();
        table.start(&["value", "density"].map(|name| Role::Number.named(name)))?;
        for &(value, density) in self.priors.iter().flatten() {
            table.add(&[value, density].map(Cell::Number))?;
        }
        Ok(table)
    }

    /// A summary of each row's predictions, if there are any.
    pub fn table_of_predictions(&self, problem: &Problem) -> JobResult<Option<Columns>> {
        let (mut table, names) = (Columns::default(), &problem.table.names().observations);
        write_samples(problem, (names, &self.predictions), &QUANTILES, &mut table)?;
        Ok((!self.predictions.is_empty()).then_some(table))
    }
}

/// Writes a summary of each row's sample, whose coordinates have these `names`.
pub(super) fn write_samples(
    problem: &Problem,
    (names, samples): (&[String], &[Sample]),
    quantiles: &[f64],
    sheet: &mut dyn Sheet,
) -> JobResult<()> {
    if !sheet.is_wanted() {
        return Ok(());
    }
    let labels = problem.table.names();
    let headings = label_headings(labels).chain(summary_headings(names, quantiles));
    sheet.start(&headings.collect::<Vec<_>>())?;
    for (row, sample) in problem.table.rows().zip(samples) {
        let summary = Summary::of(sample, quantiles)?;
        sheet.add(&label_cells(labels, row).chain(summary.cells()).collect::<Vec<_>>())?;
    }
    Ok(())
}
