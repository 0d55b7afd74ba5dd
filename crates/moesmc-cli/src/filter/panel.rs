//! Filtering the series of a panel side by side, on all threads and ranks.

use super::{Estimates, Outcome, Tally};
use crate::console::{self, significant};
use crate::data::{Data, Row};
use crate::failure::{Failure, Result};
use crate::job::Prepared;
use crate::output::{Estimate, OutputFile, Trace};
use crate::{ranks, signals};
use moesmc::Filter;
use rayon::prelude::*;
use serde_json::{Value, json};

/// The series that start together for each thread. More even out the load, and take more memory.
const SERIES_PER_THREAD: usize = 4;
/// With more values than this in its particles, one series fills the threads by itself.
const LARGE_CLOUD: usize = 1_000_000;

pub struct Panel<'a> {
    pub prepared: &'a Prepared,
    pub estimates: &'a Estimates<'a>,
    pub is_traced: bool,
}

/// A filtered series, with its rows' cells in the table.
struct Part {
    outcome: Outcome,
    cells: Vec<Vec<String>>,
}

moesmc_core::wire_struct!(Part { outcome, cells });

impl Panel<'_> {
    /// Filters each of `parts`, writes their rows to `table` in order, and adds them to `tally`.
    pub fn run(
        &self,
        parts: &mut [Data],
        mut table: Option<OutputFile>,
        tally: &mut Tally,
        mut keep: impl FnMut(Row),
    ) -> Result<Vec<Outcome>> {
        let is_large = self.prepared.particles * self.prepared.model.dim() > LARGE_CLOUD;
        let all = ranks::all();
        let wave = if is_large { all.count() } else { SERIES_PER_THREAD * ranks::threads() };
        let (bar, mut outcomes) = (console::progress(Some(parts.len()), "series"), Vec::new());
        table.iter_mut().try_for_each(|table| table.row(self.estimates.header()))?;
        for parts in parts.chunks_mut(wave) {
            let is_tabled = table.is_some();
            let rows = parts.iter_mut().map(Data::read_all).collect::<Result<Vec<Vec<Row>>>>()?;
            let own = parts.par_iter_mut().zip(&rows).enumerate();
            let own = own.filter(|&(index, _)| all.is_dealt(index));
            let filtered =
                own.map(|(_, (data, rows))| self.filter(data, rows, is_tabled)).collect();
            for (part, rows) in all.collect_dealt("series", filtered).into_iter().zip(rows) {
                let Part { outcome, cells } = part?;
                for warning in tally.absorb(&outcome.tally, &outcome.name) {
                    bar.suspend(|| console::warn(warning));
                }
                if let Some(table) = &mut table {
                    cells.iter().try_for_each(|row| table.row(row))?;
                }
                rows.into_iter().for_each(&mut keep);
                outcomes.push(outcome);
                bar.inc(1);
            }
        }
        table.map_or(Ok(()), OutputFile::finish).map(|()| outcomes)
    }

    fn filter(&self, data: &Data, rows: &[Row], is_tabled: bool) -> Result<Part> {
        let estimates = self.estimates;
        let (series, name) = (rows[0].series, rows[0].series_name.clone());
        let settings = self.prepared.settings.clone().part(series).stop_when(signals::flag());
        let mut filter = Filter::new(
            &*self.prepared.model,
            &settings.standard_errors(estimates.standard_errors),
        )?;
        let (mut tally, mut trace, mut cells) = (Tally::default(), Trace::default(), Vec::new());
        let is_traced = self.is_traced && series < Trace::MOST_DRAWN;
        for row in rows {
            if is_traced {
                trace.foresee(&filter, row);
            }
            let step = filter.step_with(&row.observation, &row.covariates);
            let step = step.map_err(|error| Failure::at(&data.place(row), error))?;
            tally.add(row, &step, estimates.states, || data.place(row));
            let Some(sample) = filter.particles() else { continue };
            if is_traced {
                trace.push(row, &step, Estimate::of_filter(sample));
            }
            if is_tabled {
                let errors = estimates.standard_errors.then(|| filter.standard_errors());
                cells.push(estimates.row(row, &step, sample, errors)?);
            }
        }
        let mut outcome = Outcome::new(&filter, tally, trace, estimates.quantiles)?;
        outcome.name = name;
        Ok(Part { outcome, cells })
    }
}

/// A line for each series.
pub fn table(heading: &str, outcomes: &[Outcome]) -> Vec<Vec<String>> {
    let row = |outcome: &Outcome| {
        vec![
            outcome.name.replace(char::is_control, " "),
            outcome.tally.rows.to_string(),
            format!("{:.4}", outcome.log_likelihood),
            format!("{}%", significant(100.0 * outcome.tally.mean_relative_ess(), 3)),
        ]
    };
    let header = [heading, "rows", "log-likelihood", "mean ESS"].map(String::from).to_vec();
    [header].into_iter().chain(outcomes.iter().map(row)).collect()
}

pub fn json(outcomes: &[Outcome], states: &[String]) -> Value {
    let series = |outcome: &Outcome| {
        let summary = json!({
            "log_likelihood": outcome.log_likelihood,
            "log_likelihood_standard_error": outcome.log_likelihood_error.ok(),
            "mean_relative_ess": outcome.tally.mean_relative_ess(),
            "rows": outcome.tally.rows,
            "final_state": outcome.last_state_json(states),
        });
        (outcome.name.clone(), summary)
    };
    Value::Object(outcomes.iter().map(series).collect())
}
