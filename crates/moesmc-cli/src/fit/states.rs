//! The states over the posterior, as tables and charts.

use crate::arguments;
use crate::data::{Data, Row, by_series};
use crate::failure::Result;
use crate::filter::Estimates;
use crate::job::Prepared;
use crate::output::{OutputFile, Trace, with_fans};
use crate::plot::Chart;
use moesmc::Sample;
use moesmc::fit::Posterior;

/// The paths that the estimates rest on, which gives their means to about 0.03 sd.
const SUMMARISED_PATHS: usize = 2000;

pub struct States<'a> {
    estimates: Estimates<'a>,
    /// Series after series, as the samples are.
    rows: Vec<Row>,
    samples: &'a [Sample],
}

impl<'a> States<'a> {
    pub fn paths_needed(arguments: &arguments::Fit) -> usize {
        let is_asked = arguments.states_out.is_some() || arguments.paths_out.is_some();
        if is_asked { arguments.paths.max(SUMMARISED_PATHS) } else { 0 }
    }

    pub fn new(
        arguments: &'a arguments::Fit,
        prepared: &'a Prepared,
        (data, rows): (&Data, Vec<Row>),
        posterior: &'a Posterior,
    ) -> Self {
        let estimates =
            Estimates::new(data, prepared.description.state_names(), &arguments.quantiles);
        Self { estimates, rows: by_series(rows).concat(), samples: &posterior.states }
    }

    pub fn rows(&self) -> usize {
        self.rows.len()
    }

    pub fn write(&self, mut file: OutputFile) -> Result<()> {
        let (estimates, summaries) = (&self.estimates, self.estimates.summaries());
        file.row(estimates.label_headings().into_iter().chain(summaries.headings()))?;
        for (row, sample) in self.rows.iter().zip(self.samples) {
            file.row(estimates.labels(row).into_iter().chain(summaries.cells(sample)?))?;
        }
        file.finish()
    }

    pub fn write_paths(&self, mut file: OutputFile, count: usize) -> Result<()> {
        file.row(self.estimates.path_headings())?;
        let mut particles: Vec<_> = self.samples.iter().map(Sample::iter).collect();
        for path in 0..count {
            for (row, (_, state)) in
                self.rows.iter().zip(particles.iter_mut().filter_map(Iterator::next))
            {
                file.row(self.estimates.path_row(path, row, state))?;
            }
        }
        file.finish()
    }

    /// A fan for each state of the first series.
    pub fn charts(&self) -> Result<Vec<Vec<Chart>>> {
        let (rows, mut charts): (Vec<(&Row, &Sample)>, _) =
            (self.rows.iter().zip(self.samples).collect(), Vec::new());
        for part in rows.chunk_by(|a, b| a.0.series == b.0.series).take(Trace::MOST_DRAWN) {
            let (labels, samples): (Vec<String>, Vec<&Sample>) =
                part.iter().map(|(row, sample)| (row.label.clone(), *sample)).unzip();
            let blank = |name: &String| {
                Chart::new(&format!("State {name}"), &self.estimates.label, name)
                    .labelled(labels.clone())
                    .of_series(&part[0].0.series_name)
            };
            charts.extend(with_fans(
                self.estimates.states.iter().map(blank).collect(),
                &samples,
                0,
            )?);
        }
        Ok(charts.into_iter().map(|chart| vec![chart]).collect())
    }
}
