//! One series' filter, with what is kept of its steps.

use super::end::SeriesEnd;
use crate::filter::Filter;
use crate::interface::model::Model;
use crate::jobs::columns::{Heading, Role};
use crate::jobs::estimates::{Estimates, Foreseen, Summary};
use crate::jobs::job::{Job, no_rows};
use crate::jobs::outlet::Outlet;
use crate::jobs::tally::Tally;
use crate::message::error::JobResult;
use crate::problem::table::Row;
use ndarray::ArrayView2;
use std::time::{Duration, Instant};

/// The draws of each one-step forecast, and its quantiles.
const FORECAST_DRAWS: usize = 256;
const FORECAST_BAND: [f64; 3] = [0.05, 0.5, 0.95];
/// A plot's band reaches this many standard deviations from the mean.
const BAND_SDS: f64 = 2.0;

/// What an outlet wants of one series.
#[derive(Clone, Copy)]
pub(super) struct Wanted {
    table: bool,
    plot: bool,
    forecasts: usize,
}

impl Wanted {
    pub fn by(outlet: &dyn Outlet, series: usize) -> Self {
        let (plot, forecasts) = (outlet.draws(series), outlet.forecasts_wanted(series));
        Self { table: outlet.is_wanted(), plot, forecasts: if plot { forecasts } else { 0 } }
    }
}

pub(super) struct Stepper<'a> {
    pub job: &'a Job<'a>,
    pub quantiles: &'a [f64],
    pub wanted: Wanted,
    pub filter: Filter<&'a dyn Model>,
    pub tally: Tally,
    /// The time spent in the filter's steps.
    pub elapsed: Duration,
}

pub(super) fn headings(job: &Job, quantiles: &[f64]) -> Vec<Heading> {
    let mut headings = Estimates::headings(job.names(), job.states(), quantiles);
    if job.settings.standard_errors {
        let errors = job.states().iter().map(|state| format!("se_mean_{state}"));
        headings.extend(errors.map(|name| Role::Number.named(name)));
    }
    headings
}

impl Stepper<'_> {
    /// Filters `row`, and returns its estimates if they are wanted. Its warnings join the tally.
    pub fn take(&mut self, row: &Row) -> JobResult<Option<Estimates>> {
        let (names, foreseen) = (self.job.names(), self.foresee(row));
        let started = Instant::now();
        let step = self.filter.step_with(&row.observation, &row.covariates);
        let step = step.map_err(|error| names.blame(row, error))?;
        self.elapsed += started.elapsed();
        self.tally.add(row, &step, self.job.states(), || names.place(row));

        let Wanted { table, plot, .. } = self.wanted;
        let Some(sample) = self.filter.particles().filter(|_| table || plot) else {
            return Ok(None);
        };
        let states = Summary::of(sample, if table { self.quantiles } else { &[] })?;
        let mut estimates = Estimates { foreseen, ..Estimates::new(&step, states) };
        if table && self.job.settings.standard_errors {
            let errors = self.filter.standard_errors().mean;
            estimates.mean_errors = errors.map_or(vec![f64::NAN; sample.dim()], |it| it.to_vec());
        }
        if plot {
            let band = |(mean, sd): (&f64, &f64)| [-BAND_SDS, BAND_SDS].map(|k| mean + k * sd);
            let Summary { means, sds, .. } = &estimates.states;
            estimates.bands = means.iter().zip(sds).map(band).collect();
        }
        Ok(Some(estimates))
    }

    /// Forecasts `row` before the filter takes it. A mistake in it is left for the step to report.
    fn foresee(&mut self, row: &Row) -> Option<Foreseen> {
        self.job.model.observer().filter(|_| self.wanted.forecasts > 0)?;
        let future = ArrayView2::from_shape((1, row.covariates.len()), &row.covariates).ok()?;
        let prediction = self.filter.forecast(future, FORECAST_DRAWS).ok()?.pop()?;
        let quantiles = prediction.observations.as_ref()?.quantiles(&FORECAST_BAND).ok()?;
        self.wanted.forecasts -= 1;
        Some(Foreseen {
            bands: quantiles.columns().into_iter().map(|it| [it[0], it[1], it[2]]).collect(),
            ranks: prediction.ranks(&row.observation, self.filter.time() as u64),
        })
    }

    /// How the series `name` has ended.
    pub fn end(&self, name: &str) -> JobResult<SeriesEnd> {
        let (sample, errors) =
            (self.filter.particles().ok_or_else(no_rows)?, self.filter.standard_errors());
        Ok(SeriesEnd {
            name: name.to_owned(),
            rows: self.tally.rows,
            log_likelihood: self.filter.log_likelihood(),
            standard_error: errors.log_likelihood,
            mean_relative_ess: self.tally.diagnostics().mean_relative_ess,
            label: self.tally.last_label.clone(),
            digest: self.filter.digest(),
            states: Summary::of(sample, self.quantiles)?,
            mean_errors: errors.mean.ok().map(|errors| errors.to_vec()),
        })
    }
}
