//! What is said of the states at each row, and the columns that say it.

use super::columns::{Cell, Heading, Role, Sheet};
use crate::error::Result;
use crate::filter::step::Step;
use crate::message::error::JobResult;
use crate::problem::table::{Names, Row};
use crate::sample::Sample;

/// The quantiles that a table has by default.
pub(super) const DEFAULT_QUANTILES: [f64; 3] = [0.05, 0.5, 0.95];

/// A sample's moments and quantiles.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Summary {
    /// Of each coordinate.
    pub means: Vec<f64>,
    /// Their standard deviations.
    pub sds: Vec<f64>,
    /// For each coordinate, those that the options ask for.
    pub quantiles: Vec<Vec<f64>>,
}

moesmc_core::wire_struct!(Summary { means, sds, quantiles });

impl Summary {
    pub(super) fn of(sample: &Sample, probabilities: &[f64]) -> Result<Self> {
        let quantiles = sample.quantiles(probabilities)?;
        Ok(Self {
            means: sample.mean().to_vec(),
            sds: sample.variance().sqrt().to_vec(),
            quantiles: quantiles.columns().into_iter().map(|own| own.to_vec()).collect(),
        })
    }

    fn moment_cells(&self) -> impl Iterator<Item = Cell<'_>> {
        self.means.iter().zip(&self.sds).flat_map(|(&mean, &sd)| [mean, sd].map(Cell::Number))
    }

    fn quantile_cells(&self) -> impl Iterator<Item = Cell<'_>> {
        numbers(self.quantiles.iter().flatten())
    }

    pub(super) fn cells(&self) -> impl Iterator<Item = Cell<'_>> {
        self.moment_cells().chain(self.quantile_cells())
    }
}

pub(super) fn numbers<'a, 'c>(
    values: impl IntoIterator<Item = &'a f64>,
) -> impl Iterator<Item = Cell<'c>> {
    values.into_iter().map(|&value| Cell::Number(value))
}

fn moment_headings(names: &[String]) -> impl Iterator<Item = Heading> {
    let of = |name| ["mean", "sd"].map(|kind| Role::Number.named(format!("{kind}_{name}")));
    names.iter().flat_map(of)
}

fn quantile_headings(names: &[String], quantiles: &[f64]) -> impl Iterator<Item = Heading> {
    let of = |name| quantiles.iter().map(move |p| Role::Number.named(format!("q{p}_{name}")));
    names.iter().flat_map(of)
}

/// The headings over [`Summary::cells`].
pub(super) fn summary_headings(
    names: &[String],
    quantiles: &[f64],
) -> impl Iterator<Item = Heading> {
    moment_headings(names).chain(quantile_headings(names, quantiles))
}

/// The headings of the cells that say which row of the data this is.
pub fn label_headings(names: &Names) -> impl Iterator<Item = Heading> {
    names.series.iter().chain([&names.label]).map(|name| Role::Label.named(name))
}

/// Those cells.
pub fn label_cells<'a>(names: &Names, row: &'a Row) -> impl Iterator<Item = Cell<'a>> + use<'a> {
    let series = names.series.as_ref().map(|_| Cell::Text(&row.series_name));
    series.into_iter().chain([Cell::Text(&row.label)])
}

/// One row's forecast from the rows before it.
#[derive(Clone, Debug, Default)]
pub struct Foreseen {
    /// The 5% quantile, the median and the 95% quantile of each observed value.
    pub bands: Vec<[f64; 3]>,
    /// Each observation's rank among the draws, from 0 to 1; NaN if it is missing.
    pub ranks: Vec<f64>,
}

moesmc_core::wire_struct!(Foreseen { bands, ranks });

/// What a filter or a smoother found at one row.
#[derive(Clone, Debug, Default)]
#[allow(missing_docs)]
pub struct Estimates {
    pub ess: f64,
    pub relative_ess: f64,
    pub log_likelihood_increment: f64,
    pub proposal: String,
    pub experts: usize,
    pub states: Summary,
    /// Of each mean, if they were asked for; NaN where there is none.
    pub mean_errors: Vec<f64>,
    /// For a plot: each state's band, the states on some sampled paths, and the forecast.
    pub bands: Vec<[f64; 2]>,
    pub paths: Vec<Vec<f64>>,
    pub foreseen: Option<Foreseen>,
}

moesmc_core::wire_struct!(Estimates {
    ess,
    relative_ess,
    log_likelihood_increment,
    proposal,
    experts,
    states,
    mean_errors,
    bands,
    paths,
    foreseen
});

impl Estimates {
    pub(super) fn new(step: &Step, states: Summary) -> Self {
        Self {
            ess: step.ess,
            relative_ess: step.relative_ess,
            log_likelihood_increment: step.log_likelihood_increment,
            proposal: step.choice.name().to_owned(),
            experts: step.experts,
            states,
            ..Self::default()
        }
    }

    /// Those of a table without [`Estimates::mean_errors`].
    pub(super) fn headings(names: &Names, states: &[String], quantiles: &[f64]) -> Vec<Heading> {
        let of_step = [
            Role::Number.named("ess"),
            Role::Number.named("log_likelihood_increment"),
            Role::Text.named("proposal"),
            Role::Count.named("experts"),
        ];
        let moments = label_headings(names).chain(moment_headings(states));
        moments.chain(of_step).chain(quantile_headings(states, quantiles)).collect()
    }

    pub(super) fn write(&self, names: &Names, row: &Row, sheet: &mut dyn Sheet) -> JobResult<()> {
        if !sheet.is_wanted() {
            return Ok(());
        }
        let mut cells: Vec<Cell> = label_cells(names, row).collect();
        cells.extend(self.states.moment_cells());
        cells.extend([self.ess, self.log_likelihood_increment].map(Cell::Number));
        cells.extend([Cell::Text(&self.proposal), Cell::Count(self.experts)]);
        cells.extend(self.states.quantile_cells().chain(numbers(&self.mean_errors)));
        sheet.add(&cells)
    }
}

/// The headings of a table of sampled paths.
pub(super) fn path_headings(names: &Names, states: &[String]) -> Vec<Heading> {
    let states = states.iter().map(|state| Role::Number.named(state));
    [Role::Ordinal.named("path")].into_iter().chain(label_headings(names)).chain(states).collect()
}

/// Its row with the `state` of path number `path`, from 0.
pub(super) fn path_cells<'a>(
    names: &Names,
    path: usize,
    row: &'a Row,
    state: impl Iterator<Item = f64>,
) -> Vec<Cell<'a>> {
    let labels = [Cell::Count(path + 1)].into_iter().chain(label_cells(names, row));
    labels.chain(state.map(Cell::Number)).collect()
}
