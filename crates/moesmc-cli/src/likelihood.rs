//! `moesmc likelihood`.

use crate::data::{Data, Row, series};
use crate::failure::{Failure, Result, fail};
use crate::filter::{Likelihood, Tally, digest, replicate};
use crate::job::Prepared;
use crate::output::{OutputFile, Report};
use crate::{arguments, console, signals};
use moesmc::{Filter, Settings, StandardErrors};
use serde_json::json;
use std::time::Instant;

/// Fewer runs than this cannot show that a tolerance is met.
const LEAST_FOR_TOLERANCE: usize = 8;
/// The most runs that a tolerance may take.
const MOST_RUNS: usize = 1_000_000;

/// One series of the first replicate.
struct First {
    log_likelihood: f64,
    errors: StandardErrors,
    digest: u64,
}

/// Runs one series a row at a time, so that its warnings and errors can name their rows.
fn run_first(
    prepared: &Prepared,
    settings: &Settings,
    data: &Data,
    rows: &[Row],
    tally: &mut Tally,
) -> Result<First> {
    let mut filter = Filter::new(&*prepared.model, settings)?;
    let bar = console::progress(Some(rows.len()), "rows");
    for row in rows {
        let step = filter
            .step_with(&row.observation, &row.covariates)
            .map_err(|error| Failure::at(&data.place(row), error))?;
        for warning in tally.add(row, &step, prepared.description.state_names(), || data.place(row))
        {
            bar.suspend(|| console::warn(warning));
        }
        bar.inc(1);
        if signals::poll() {
            return Err(Failure::nothing_kept());
        }
    }
    Ok(First {
        log_likelihood: filter.log_likelihood(),
        errors: filter.standard_errors(),
        digest: filter.digest(),
    })
}

pub fn run(arguments: &arguments::Likelihood) -> Result<()> {
    let (job, tolerance) = (&arguments.job, arguments.tolerance);
    let is_printed = job.check_outputs(&[])?;
    let (prepared, data) = job.prepare()?;
    signals::catch();
    let report = job.report.as_deref().map(OutputFile::create).transpose()?;
    let mut parts = data.split()?;
    let rows = parts.iter_mut().map(Data::read_all).collect::<Result<Vec<Vec<Row>>>>()?;
    let series = series(&rows.concat())?;
    if series.is_empty() {
        return fail("the data has no rows; check the file");
    }

    let (started, mut tally) = (Instant::now(), Tally::default());
    let mut wanted = arguments.replicates.max(tolerance.map_or(1, |_| LEAST_FOR_TOLERANCE));
    let settings = job.planned(&prepared, prepared.settings.clone(), &series, wanted)?;
    // One run gives its error only if it is random.
    let is_open = job.method.proposal == arguments::Proposal::Auto && wanted > 1;
    let is_quasi = job.method.quasi || (is_open && settings.suits_quasi(&*prepared.model));
    let settings = settings.quasi(is_quasi);
    let first = |(part, (data, rows)): (usize, (&Data, &Vec<Row>))| {
        run_first(
            &prepared,
            &prepared
                .for_one_filter(settings.clone(), is_quasi)
                .part(part)
                .standard_errors(wanted == 1),
            data,
            rows,
            &mut tally,
        )
    };
    let firsts = parts.iter().zip(&rows).enumerate().map(first).collect::<Result<Vec<First>>>()?;
    let mut logs = vec![firsts.iter().map(|first| first.log_likelihood).sum()];
    let replicates = loop {
        let replicates = replicate(&*prepared.model, &series, &settings, logs, wanted)?;
        logs = replicates.log_likelihoods().to_vec();
        let more = tolerance.map_or(0, |tolerance| replicates.more_for(tolerance));
        if more == 0 || logs.len() < wanted || wanted >= MOST_RUNS {
            break replicates;
        }
        wanted = (wanted + more).min(MOST_RUNS);
    };
    let seconds = started.elapsed().as_secs_f64();

    let is_unmet = wanted == logs.len()
        && tolerance.is_some_and(|tolerance| replicates.more_for(tolerance) > 0);
    let unmet = is_unmet
        .then(|| format!("{wanted} runs did not reach the tolerance; raise it, or --particles"));
    let likelihood =
        Likelihood::new(replicates, firsts.iter().map(|first| first.errors.log_likelihood));
    let last_warnings: Vec<String> = likelihood.warning().into_iter().chain(unmet).collect();
    tally.closing_warnings().chain(last_warnings.clone()).for_each(console::warn);
    let warnings = [tally.warnings(), last_warnings].concat();

    let digest = digest(firsts.iter().map(|first| first.digest));
    let mut facts = job.facts(&prepared, tally.rows, prepared.particles);
    facts.extend(
        (is_quasi && !job.method.quasi).then(|| ("draws", "quasi-random, which pays here".into())),
    );
    facts.push(("log-likelihood", likelihood.text()));
    facts.extend(tally.facts(&parts[0].label_name));
    facts.push(("digest", digest.clone()));
    let summary = console::facts(&facts);
    if let Some(file) = report {
        Report {
            title: "moesmc likelihood".into(),
            facts,
            warnings: warnings.clone(),
            ..Report::default()
        }
        .write(file)?;
    }
    let fields = json!({
    "rows": tally.rows,
    "particles": prepared.particles,
    "seed": job.model.seed,
    "quasi": is_quasi,
    "proposals": tally.choices,
    "warnings": warnings,
    "digest": digest,
    "seconds": seconds,
    });
    job.conclude(&console::joined(likelihood.json(), fields), &summary, is_printed, seconds)?;
    crate::filter::check_finished(logs.len(), wanted)
}
