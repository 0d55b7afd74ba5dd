//! `moesmc filter`.

mod estimates;
mod session;
mod tally;

pub use estimates::Estimates;
pub use tally::Tally;

use crate::arguments;
use crate::console::{self, significant};
use crate::data::{Row, series};
use crate::failure::{Failure, Result, fail};
use crate::job::Prepared;
use crate::output::{OutputFile, Report, check_distinct, is_standard, write_particles};
use crate::signals;
use moesmc::{NoEstimate, Replicates, Sample, StandardErrors};
use moesmc_engine::staged::partial_name;
use serde_json::json;
use session::Session;
use std::path::Path;
use std::time::Instant;

/// Replicates that differ by more than this in log-likelihood have a mean that a few decide.
const MOST_SPREAD: f64 = 1.5;
/// The replicates that each thread takes between updates of the progress bar.
const REPLICATES_PER_THREAD: usize = 4;

/// Fails on flags that clash. Returns whether an output is standard output.
fn check_flags(arguments: &arguments::Filter) -> Result<bool> {
    let results = [
        ("--out", arguments.out.as_deref()),
        ("--save-particles", arguments.save_particles.as_deref()),
    ];
    let checkpoint = ("--checkpoint", arguments.checkpoint.as_deref());
    let is_printed = arguments.job.check_outputs(&[results[0], results[1], checkpoint])?;
    // A run may save over the checkpoint that it resumed, but nothing else may.
    let partial = arguments.checkpoint.as_deref().map(partial_name);
    let others =
        [("--report", arguments.job.report.as_deref()), ("--checkpoint", partial.as_deref())];
    check_distinct(
        [("the checkpoint", arguments.resume.as_deref())],
        results.into_iter().chain(others),
    )?;
    if arguments.replicates > 1 && (arguments.checkpoint.is_some() || arguments.resume.is_some()) {
        return fail(
            "a checkpoint holds one run; drop --replicates, or give each run its own --seed and \
             checkpoint",
        );
    }
    Ok(is_printed)
}

pub fn run(arguments: &arguments::Filter) -> Result<()> {
    let job = &arguments.job;
    let is_printed = check_flags(arguments)?;
    let prepared = job.prepare()?;
    let mut data = job.open_data(&prepared)?;
    signals::catch();
    let report = job.report.as_deref().map(OutputFile::create).transpose()?;
    let particles_file = arguments.save_particles.as_deref().map(OutputFile::create).transpose()?;

    // Rows from a pipe are answered on standard output, unless something else is asked for.
    let table = arguments
        .out
        .as_deref()
        .or((is_standard(&job.data) && !job.json).then_some(Path::new("-")));
    let (label, states) = (data.label_name.clone(), prepared.description.state_names());
    let estimates = Estimates {
        label: &label,
        states,
        quantiles: &arguments.quantiles,
        standard_errors: arguments.standard_errors,
    };
    let settings = prepared.settings.clone().standard_errors(arguments.standard_errors);
    let mut session =
        Session::start(arguments, &*prepared.model, &settings, estimates, table, &mut data)?;
    let mut rows = Vec::new();
    session.run(&mut data, |row| rows.extend((arguments.replicates > 1).then_some(row)))?;
    let Session { filter, record, filtering, .. } = session;
    let Some(sample) = filter.particles() else {
        return fail("the data has no rows; check the file");
    };
    particles_file.map_or(Ok(()), |file| write_particles(file, sample))?;

    let started = Instant::now();
    let replicates = replicate(&prepared, filter.log_likelihood(), &rows, arguments.replicates)?;
    let seconds = (filtering + started.elapsed()).as_secs_f64();
    let outcome = Outcome {
        replicates,
        errors: filter.standard_errors(),
        sample,
        states,
        digest: format!("{:016x}", filter.digest()),
    };
    let (tally, mut warnings) = (&record.tally, record.tally.warnings());
    warnings.extend(outcome.warning());
    tally.closing_warnings().chain(outcome.warning()).for_each(console::warn);

    let mut facts = job.facts(&prepared, tally.rows, prepared.particles);
    facts.push(("log-likelihood", outcome.likelihood()));
    facts.extend(tally.facts(&label));
    facts.push(("digest", outcome.digest.clone()));
    let last = outcome
        .last_state(&format!("state at {label} {}", tally.last_label), &arguments.quantiles)?;
    let summary = format!("{}\n{}", console::facts(&facts), console::table(&last));
    if let Some(file) = report {
        let charts = record
            .trace
            .charts(&label, &data.observation_names, states, "mean ± 2 sd")
            .into_iter()
            .map(|chart| vec![chart])
            .collect();
        let remarks = record.trace.remarks(states.len().max(data.observation_names.len()));
        Report {
            title: "moesmc filter".into(),
            facts,
            table: last,
            warnings: warnings.clone(),
            remarks,
            charts,
        }
        .write(file)?;
    }
    if job.json {
        console::print_json(&outcome.json(&prepared, arguments, tally, warnings, seconds))?;
    } else {
        finish(&summary, is_printed || table.is_some_and(is_standard), seconds)?;
    }
    match (outcome.replicates.log_likelihoods().len(), arguments.replicates) {
        (done, wanted) if done < wanted => Err(Failure::Interrupted(format!(
            "the results hold the {done} replicates of {wanted} that had finished"
        ))),
        _ => Ok(()),
    }
}

/// Prints a summary, on standard error if a table has standard output, and then the time.
pub fn finish(summary: &str, aside: bool, seconds: f64) -> Result<()> {
    if aside {
        console::note(summary.trim_end())
    } else {
        console::print(summary)?
    }
    console::note(format!("took {} s", significant(seconds, 2)));
    Ok(())
}

/// The first run's log-likelihood, and those of the other replicates that finish.
fn replicate(prepared: &Prepared, first: f64, rows: &[Row], count: usize) -> Result<Replicates> {
    let (mut logs, series) = (vec![first], series(rows)?);
    let bar = (count > 1).then(|| console::progress(Some(count), "replicates"));
    let settings = prepared.settings.clone().stop_when(signals::flag());
    while logs.len() < count && !signals::interrupted() {
        bar.iter().for_each(|bar| bar.set_position(logs.len() as u64));
        let wave = (count - logs.len()).min(REPLICATES_PER_THREAD * rayon::current_num_threads());
        let settings = settings.clone().replicate(logs.len() as u64);
        match Replicates::run(&*prepared.model, &series, &settings, wave) {
            Err(moesmc::Error::Stopped { .. }) => break,
            finished => logs.extend(finished?.log_likelihoods()),
        }
    }
    Ok(Replicates::new(logs)?)
}

/// What a finished run found.
struct Outcome<'a> {
    replicates: Replicates,
    errors: StandardErrors,
    sample: &'a Sample,
    states: &'a [String],
    digest: String,
}

impl Outcome<'_> {
    /// From the replicates if there are several, and otherwise from the genealogy.
    fn standard_error(&self) -> std::result::Result<f64, NoEstimate> {
        self.replicates.standard_error().map_or(self.errors.log_likelihood, Ok)
    }

    fn likelihood(&self) -> String {
        let (count, value) = (self.replicates.log_likelihoods().len(), self.replicates.log_mean());
        match self.standard_error() {
            Ok(error) if count > 1 => format!(
                "{value:.4} ± {} (standard error; log of the mean of {count} runs)",
                significant(error, 2)
            ),
            Ok(error) => format!("{value:.4} ± {} (standard error)", significant(error, 2)),
            Err(NoEstimate::NotRequested) => {
                format!("{value:.4} (--standard-errors gives its Monte Carlo error)")
            }
            Err(reason) => format!("{value:.4} (no standard error: {reason})"),
        }
    }

    fn warning(&self) -> Option<String> {
        let logs = moesmc::ndarray::aview1(self.replicates.log_likelihoods());
        let spread =
            if logs.iter().all(|log| log.is_finite()) { logs.std(0.0) } else { f64::INFINITY };
        (spread > MOST_SPREAD).then(|| {
            "the replicates differ so much that their mean and its error are unreliable; raise \
             --particles"
                .into()
        })
    }

    fn last_state(&self, heading: &str, probabilities: &[f64]) -> Result<Vec<Vec<String>>> {
        let (means, variances, quantiles) =
            (self.sample.mean(), self.sample.variance(), self.sample.quantiles(probabilities)?);
        let mut rows = vec![[heading, "mean", "sd"].map(String::from).to_vec()];
        rows[0].extend(
            probabilities
                .iter()
                .map(|p| format!("q{p}"))
                .chain(self.errors.mean.iter().map(|_| "se of mean".into())),
        );
        for (d, name) in self.states.iter().enumerate() {
            // Enough digits to resolve the spread, however far from zero the state is.
            let sd = variances[d].sqrt();
            let digits = 3 + (means[d].abs() / sd).log10().clamp(1.0, 12.0) as i32;
            let mut row =
                vec![name.clone(), significant(means[d], digits.max(4)), significant(sd, 3)];
            row.extend(
                quantiles.column(d).iter().map(|&quantile| significant(quantile, digits.max(4))),
            );
            row.extend(self.errors.mean.iter().map(|errors| significant(errors[d], 2)));
            rows.push(row);
        }
        Ok(rows)
    }

    fn json(
        &self,
        prepared: &Prepared,
        arguments: &arguments::Filter,
        tally: &Tally,
        warnings: Vec<String>,
        seconds: f64,
    ) -> serde_json::Value {
        let (means, variances) = (self.sample.mean(), self.sample.variance());
        let state = |(d, name): (usize, &String)| {
            let error = self.errors.mean.as_ref().ok().map(|errors| errors[d]);
            let (mean, sd) = (means[d], variances[d].sqrt());
            (name.clone(), json!({ "mean": mean, "sd": sd, "mean_standard_error": error }))
        };
        let states: serde_json::Map<_, _> = self.states.iter().enumerate().map(state).collect();
        json!({
            "log_likelihood": self.replicates.log_mean(),
            "log_likelihood_standard_error": self.standard_error().ok(),
            "no_standard_error": self.standard_error().err().map(|reason| reason.to_string()),
            "log_likelihoods": self.replicates.log_likelihoods(),
            "mean_relative_ess": tally.mean_relative_ess(),
            "rows": tally.rows,
            "particles": prepared.particles,
            "seed": arguments.job.model.seed,
            "proposals": tally.choices,
            "final_state": states,
            "warnings": warnings,
            "digest": self.digest,
            "seconds": seconds,
        })
    }
}
