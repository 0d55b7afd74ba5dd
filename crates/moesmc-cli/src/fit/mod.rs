//! `moesmc fit`.

mod draws;
mod states;

use crate::arguments;
use crate::console::{self, significant};
use crate::data::series;
use crate::failure::{Failure, Result, fail};

use crate::job::Prepared;
use crate::model::Source;
use crate::output::{OutputFile, Report};
use crate::{ranks, signals};
use moesmc::Series;
use moesmc::fit::{Fit, Marginal, Posterior, Prior};
use states::States;
use std::ops::ControlFlow;
use std::time::{Duration, Instant};

/// Chains disagree above this R̂. By chance alone it is about 1 + 4/ESS, so the 1.01 of Vehtari and
/// others would doubt every other sound fit with 400 effective draws.
const MOST_R_HAT: f64 = 1.02;
/// Fewer effective draws than this, in the bulk or the tails, give no summary worth reading.
const LEAST_ESS: f64 = 100.0;
/// Chains stick above this variance of the log-likelihood.
const MOST_VARIANCE: f64 = 4.0;

/// The priors of the model's file, and over them those in the `flags`, each `NAME=DISTRIBUTION`.
/// Each parameter's own value is offered as a start.
fn priors(source: &Source, flags: &[String]) -> Result<Vec<Prior>> {
    let mut priors = Vec::new();
    for text in flags {
        let Some((name, distribution)) = text.split_once('=') else {
            return fail(format!("--prior '{text}' has no '='; write it like 'rho=uniform(0, 1)'"));
        };
        for index in source.positions(name.trim())? {
            priors.push(Prior::new(&source.parameters[index].0, distribution)?);
        }
    }
    let mut written = source.file.as_ref().map_or(Ok(Vec::new()), |file| file.priors())?;
    written.retain(|own| priors.iter().all(|prior| prior.name() != own.name()));
    if written.is_empty() && priors.is_empty() {
        return fail(
            "no parameter has a prior; pass one, like --prior 'rho=uniform(0, 1)', or give the \
             model file a [priors] section",
        );
    }
    let started = |prior: Prior| {
        let value = source.parameters[source.position(prior.name())?].1;
        Ok(prior.start(value))
    };
    written.into_iter().chain(priors).map(started).collect()
}

fn warnings(posterior: &Posterior, marginals: &[Marginal]) -> Vec<String> {
    let mut warnings = Vec::new();
    for (name, marginal) in posterior.names.iter().zip(marginals) {
        let (r_hat, ess) = (marginal.r_hat, marginal.ess.min(marginal.tail_ess));
        if r_hat > MOST_R_HAT {
            warnings.push(format!(
                "the chains disagree on {name} (R-hat {r_hat:.3}); raise --iterations, or narrow \
                 the priors"
            ));
        } else if ess < LEAST_ESS {
            warnings.push(format!(
                "{name} has only {ess:.0} effective draws (ESS); raise --iterations"
            ));
        }
    }
    if let Some(variance) =
        posterior.log_likelihood_variance.filter(|&variance| variance > MOST_VARIANCE)
    {
        warnings.push(format!(
            "the log-likelihood is so noisy (variance {}) that the chains stick; raise --particles",
            significant(variance, 2)
        ));
    }
    if let Some(refusal) = &posterior.refusal {
        warnings.push(format!(
            "{} proposals were rejected because the model failed there, as in: {refusal}",
            posterior.refused
        ));
    }
    warnings
}

fn sample(
    arguments: &arguments::Fit,
    prepared: &Prepared,
    priors: &[Prior],
    series: &Series,
) -> Result<Posterior> {
    let survival = &arguments.survival;
    let mut fit = Fit::new()
        .iterations(arguments.iterations)
        .chains(arguments.chains)
        .paths(States::paths_needed(arguments))
        .filter(ranks::sharing(prepared.settings.clone()).stop_when(signals::flag()));
    fit = arguments.job.particles.into_iter().fold(fit, Fit::particles);
    fit = arguments.warmup.into_iter().fold(fit, Fit::warmup);
    fit = survival.resume.iter().fold(fit, Fit::resume);
    let every = Duration::try_from_secs_f64(survival.checkpoint_every).unwrap_or(Duration::MAX);
    fit = survival.checkpoint.iter().fold(fit, |fit, path| fit.checkpoint(path, every));

    let build = |values: &[f64]| {
        prepared.source.build(priors.iter().map(Prior::name).zip(values.iter().copied()))
    };
    let bar = console::progress(Some(arguments.iterations), "iterations");
    let outcome = fit.run_watching(build, priors, series, |progress| {
        let is_warming = progress.done + arguments.iterations < progress.total;
        bar.set_message(format!(
            "({}N = {})",
            if is_warming { "warm-up, " } else { "" },
            progress.particles
        ));
        bar.set_length(progress.total as u64);
        bar.set_position(progress.done as u64);
        ControlFlow::Continue(())
    });
    outcome.map_err(|error| match (error, &survival.resume) {
        (error @ moesmc::Error::Checkpoint { .. }, Some(path)) => {
            Failure::at(&path.display().to_string(), error)
        }
        (moesmc::Error::Io { path, source, .. }, resumed) if resumed.as_ref() != Some(&path) => {
            Failure::writing(path.display(), &source)
        }
        (error, _) => error.into(),
    })
}

/// The end of a fit that a signal stopped with `what` kept.
fn interrupted(arguments: &arguments::Fit, what: &str) -> Failure {
    Failure::Interrupted(match &arguments.survival.checkpoint {
        Some(path) => format!("{what}; continue with --resume {}", path.display()),
        None => format!("{what}; --checkpoint FILE would let a fit continue"),
    })
}

fn facts(posterior: &Posterior, priors: &[Prior]) -> Vec<(&'static str, String)> {
    let (chains, kept, _) = posterior.draws.dim();
    let means = if posterior.looks_ahead { ", looking ahead" } else { "" };
    let evidence = posterior.log_evidence.zip(posterior.log_evidence_standard_error);
    let always = [
        ("priors", priors.iter().map(Prior::to_string).collect::<Vec<_>>().join(", ")),
        (
            "draws",
            format!(
                "{chains} chains of {kept}{means}; {:.0}% accepted",
                100.0 * posterior.acceptance_rate
            ),
        ),
    ];
    always
        .into_iter()
        .chain(
            evidence.map(|(log, error)| {
                ("log evidence", format!("{log:.3} ± {}", significant(error, 2)))
            }),
        )
        .collect()
}

pub fn run(arguments: &arguments::Fit) -> Result<()> {
    let job = &arguments.job;
    let results = [
        ("--out", arguments.out.as_deref()),
        ("--states-out", arguments.states_out.as_deref()),
        ("--paths-out", arguments.paths_out.as_deref()),
    ];
    let is_printed = job.check_saving(&results, &arguments.survival)?;
    let (prepared, mut data) = job.prepare()?;
    let priors = priors(&prepared.source, &arguments.prior)?;
    let rows = data.read_all()?;
    let data_warnings: Vec<String> = rows.iter().flat_map(|row| row.warnings.clone()).collect();
    data_warnings.iter().for_each(console::warn);
    signals::catch();
    let report = job.report.as_deref().map(OutputFile::create).transpose()?;
    let [out, states_out, paths_out] =
        results.map(|(_, path)| path.map(OutputFile::create).transpose());
    let (out, states_out, paths_out) = (out?, states_out?, paths_out?);

    let started = Instant::now();
    let posterior = sample(arguments, &prepared, &priors, &series(&rows)?)?;
    let (seconds, kept) = (started.elapsed().as_secs_f64(), posterior.draws.dim().1);
    let Some(marginals) = posterior.marginals() else {
        return Err(interrupted(
            arguments,
            "the chains were still warming up, so there are no draws to keep",
        ));
    };

    let states = States::new(arguments, &prepared, (&data, rows), &posterior);
    out.map_or(Ok(()), |file| draws::write(file, &posterior))?;
    states_out.map_or(Ok(()), |file| states.write(file))?;
    paths_out.map_or(Ok(()), |file| states.write_paths(file, arguments.paths))?;
    let (warnings, table) =
        (warnings(&posterior, &marginals), draws::table(&posterior, &marginals));
    warnings.iter().for_each(console::warn);
    let warnings = [data_warnings, warnings].concat();
    let mut facts =
        [job.facts(&prepared, states.rows(), posterior.particles), facts(&posterior, &priors)]
            .concat();
    facts[0].1 =
        prepared.source.summary(|name| !posterior.names.iter().any(|fitted| fitted == name));
    let summary = format!("{}\n{}", console::facts(&facts), console::table(&table));
    if let Some(file) = report {
        let charts = [draws::charts(&posterior, &marginals), states.charts()?].concat();
        let (title, warnings) = ("moesmc fit".into(), warnings.clone());
        Report { title, facts, table, warnings, charts, ..Report::default() }.write(file)?;
    }
    let results = draws::to_json(&posterior, &marginals, &warnings, seconds);
    job.conclude(&results, &summary, is_printed, seconds)?;
    if kept < arguments.iterations {
        return Err(interrupted(
            arguments,
            &format!("the results hold the first {kept} draws of each chain"),
        ));
    }
    Ok(())
}
