//! `moesmc fit`.

use crate::arguments;
use crate::console::{self, significant};
use crate::data::series;
use crate::failure::{Failure, Result, fail};
use crate::filter::finish;
use crate::model::Source;
use crate::output::{OutputFile, Report, number, text};
use crate::plot::{BLUE, Chart, Layer, PALETTE};
use crate::signals;
use moesmc::fit::{Fit, Marginal, Posterior, Prior};
use moesmc::ndarray::Axis;
use serde_json::json;
use std::ops::ControlFlow;
use std::time::Instant;

const QUANTILES: [f64; 5] = [0.025, 0.05, 0.5, 0.95, 0.975];
/// Chains disagree above this R̂. By chance alone it is about 1 + 4/ESS, so the 1.01 of Vehtari and
/// others would doubt every other sound fit with 400 effective draws.
const MOST_R_HAT: f64 = 1.02;
/// Fewer effective draws than this, in the bulk or the tails, give no summary worth reading.
const LEAST_ESS: f64 = 100.0;
/// Chains stick above this variance of the log-likelihood.
const MOST_VARIANCE: f64 = 4.0;
const HISTOGRAM_BINS: usize = 40;
/// The most draws of a chain that a trace shows.
const TRACED: usize = 500;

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

fn write_draws(mut file: OutputFile, posterior: &Posterior) -> Result<()> {
    file.row(
        ["chain", "draw"]
            .into_iter()
            .chain(posterior.names.iter().map(String::as_str))
            .chain(["log_likelihood"])
            .map(text),
    )?;
    for (chain, draws) in posterior.draws.outer_iter().enumerate() {
        for (draw, values) in draws.outer_iter().enumerate() {
            let numbers = values
                .iter()
                .chain([&posterior.log_likelihoods[[chain, draw]]])
                .map(|&value| number(value));
            file.row(
                [chain + 1, draw + 1].map(|index| index.to_string()).into_iter().chain(numbers),
            )?;
        }
    }
    file.finish()
}

/// A trace and a histogram for each parameter.
fn charts(posterior: &Posterior, marginals: &[Marginal]) -> Vec<Vec<Chart>> {
    let parameter = |(k, name): (usize, &String)| {
        let draws = posterior.draws.index_axis(Axis(2), k);
        let trace = draws.outer_iter().zip(PALETTE).enumerate().map(|(chain, (draws, colour))| {
            let points = (1..)
                .map(f64::from)
                .zip(draws.iter().copied())
                .step_by(draws.len().div_ceil(TRACED));
            Layer::hairline(&format!("chain {}", chain + 1), colour, points.collect())
        });
        let (values, range): (Vec<f64>, _) = (
            draws.iter().copied().collect(),
            (marginals[k].quantile(0.0), marginals[k].quantile(1.0)),
        );
        let histogram = Chart::new(&format!("Posterior of {name}"), name, "density")
            .with(Layer::histogram("", BLUE, &values, range, HISTOGRAM_BINS));
        vec![
            trace.fold(Chart::new(&format!("Trace of {name}"), "draw", name), Chart::with),
            histogram,
        ]
    };
    posterior.names.iter().enumerate().map(parameter).collect()
}

fn table(posterior: &Posterior, marginals: &[Marginal]) -> Vec<Vec<String>> {
    let row = |(name, marginal): (&String, &Marginal)| {
        let values = [
            marginal.mean,
            marginal.sd,
            marginal.quantile(0.025),
            marginal.quantile(0.5),
            marginal.quantile(0.975),
        ];
        let diagnostics = [
            format!("{:.0}", marginal.ess),
            format!("{:.0}", marginal.tail_ess),
            format!("{:.3}", marginal.r_hat),
        ];
        [name.clone()]
            .into_iter()
            .chain(values.map(|value| significant(value, 4)))
            .chain(diagnostics)
            .collect()
    };
    let header = ["parameter", "mean", "sd", "2.5%", "50%", "97.5%", "ESS", "tail ESS", "R-hat"]
        .map(String::from)
        .to_vec();
    [header].into_iter().chain(posterior.names.iter().zip(marginals).map(row)).collect()
}

fn to_json(
    posterior: &Posterior,
    marginals: &[Marginal],
    warnings: &[String],
    seconds: f64,
) -> serde_json::Value {
    let parameter = |(name, marginal): (&String, &Marginal)| {
        let quantiles: serde_json::Map<_, _> =
            QUANTILES.iter().map(|&p| (p.to_string(), marginal.quantile(p).into())).collect();
        let summary = json!({
            "mean": marginal.mean,
            "sd": marginal.sd,
            "ess": marginal.ess,
            "tail_ess": marginal.tail_ess,
            "r_hat": marginal.r_hat,
            "quantiles": quantiles,
        });
        (name.clone(), summary)
    };
    let parameters: serde_json::Map<_, _> =
        posterior.names.iter().zip(marginals).map(parameter).collect();
    json!({
        "parameters": parameters,
        "chains": posterior.draws.dim().0,
        "iterations": posterior.draws.dim().1,
        "particles": posterior.particles,
        "acceptance_rate": posterior.acceptance_rate,
        "log_likelihood_variance": posterior.log_likelihood_variance,
        "warnings": warnings,
        "seconds": seconds,
    })
}

pub fn run(arguments: &arguments::Fit) -> Result<()> {
    let job = &arguments.job;
    let is_printed = job.check_outputs(&[("--out", arguments.out.as_deref())])?;
    let (prepared, mut data) = job.prepare()?;
    let priors = priors(&prepared.source, &arguments.prior)?;
    let rows = data.read_all()?;
    let data_warnings: Vec<String> = rows.iter().flat_map(|row| row.warnings.clone()).collect();
    data_warnings.iter().for_each(console::warn);
    signals::catch();
    let report = job.report.as_deref().map(OutputFile::create).transpose()?;
    let out = arguments.out.as_deref().map(OutputFile::create).transpose()?;

    let warmup = arguments.warmup.unwrap_or(arguments.iterations / 2);
    let fit = Fit::new()
        .iterations(arguments.iterations)
        .warmup(warmup)
        .chains(arguments.chains)
        .filter(prepared.settings.clone().stop_when(signals::flag()));
    let fit = job.particles.into_iter().fold(fit, Fit::particles);
    let build = |values: &[f64]| {
        prepared.source.build(priors.iter().map(Prior::name).zip(values.iter().copied()))
    };
    let (started, bar) =
        (Instant::now(), console::progress(Some(warmup + arguments.iterations), "iterations"));
    let posterior = fit.run_watching(build, &priors, &series(&rows)?, |progress| {
        bar.set_message(format!(
            "({}N = {})",
            if progress.done < warmup { "warm-up, " } else { "" },
            progress.particles
        ));
        bar.set_position(progress.done as u64);
        ControlFlow::Continue(())
    })?;
    drop(bar);
    let (seconds, (chains, kept, _)) = (started.elapsed().as_secs_f64(), posterior.draws.dim());
    let Some(marginals) = posterior.marginals() else {
        return Err(Failure::Interrupted(
            "the chains were still warming up, so there are no draws to keep".into(),
        ));
    };

    out.map_or(Ok(()), |file| write_draws(file, &posterior))?;
    let (warnings, table) = (warnings(&posterior, &marginals), table(&posterior, &marginals));
    warnings.iter().for_each(console::warn);
    let warnings = [data_warnings, warnings].concat();
    let mut facts = job.facts(&prepared, rows.len(), posterior.particles);
    facts[0].1 =
        prepared.source.summary(|name| !posterior.names.iter().any(|fitted| fitted == name));
    facts.push(("priors", priors.iter().map(Prior::to_string).collect::<Vec<_>>().join(", ")));
    facts.push((
        "draws",
        format!(
            "{chains} chains of {kept}, after {warmup} of warm-up; {:.0}% accepted",
            100.0 * posterior.acceptance_rate
        ),
    ));
    let summary = format!("{}\n{}", console::facts(&facts), console::table(&table));
    if let Some(file) = report {
        Report {
            title: "moesmc fit".into(),
            facts,
            table,
            warnings: warnings.clone(),
            remarks: Vec::new(),
            charts: charts(&posterior, &marginals),
        }
        .write(file)?;
    }
    if job.json {
        console::print_json(&to_json(&posterior, &marginals, &warnings, seconds))?;
    } else {
        finish(&summary, is_printed, seconds)?;
    }
    if kept < arguments.iterations {
        Err(Failure::Interrupted(format!("the results hold the first {kept} draws of each chain")))
    } else {
        Ok(())
    }
}
