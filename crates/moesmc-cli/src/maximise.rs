//! `moesmc maximise`.

use crate::console::{self, significant};
use crate::data::series;
use crate::failure::{Failure, Result};

use crate::model::Source;
use crate::output::{OutputFile, Report, number, text};
use crate::plot::{BLUE, Chart, GREY, Layer};
use crate::{arguments, signals};
use moesmc::fit::{Free, Maximise, Maximum, Parameter, Profile, Stage};
use serde_json::{Map, Value, json};
use std::time::Instant;

/// A profile's fall at the ends of its 95% interval.
const INTERVAL_FALL: f64 = 1.92;
/// Another maximum is a rival within this many nats.
const RIVAL_WITHIN: f64 = 3.0;
/// A profile that rises this far has found a higher place.
const HIGHER_BY: f64 = 0.5;
/// Above this standard error, the likelihood is too noisy to trust its maximum.
const MOST_ERROR: f64 = 0.2;

/// Each parameter starts from its value in the model.
fn free(source: &Source, flags: &[arguments::Bounded]) -> Result<Vec<Free>> {
    let mut free = Vec::new();
    for arguments::Bounded { name, bounds: [low, high] } in flags {
        let parameters = source.positions(name)?.into_iter().map(|index| &source.parameters[index]);
        free.extend(parameters.map(|(name, value)| Free::new(name, *value).within(*low, *high)));
    }
    Ok(free)
}

fn warnings(maximum: &Maximum) -> Vec<String> {
    let mut warnings = Vec::new();
    let flat: Vec<&str> =
        maximum.parameters.iter().filter(|it| it.is_flat).map(|it| it.name.as_str()).collect();
    if !flat.is_empty() {
        warnings.push(format!(
            "the likelihood is flat in a direction that changes {}, so the data do not settle \
             that; fix one with --set, or see its --profile",
            flat.join(" and ")
        ));
    } else if !maximum.has_converged {
        warnings.push(
            "the search was still moving when it ended; give each --free parameter its bounds, or \
             start nearer with --set"
                .into(),
        );
    }
    for Parameter { name, bound, .. } in &maximum.parameters {
        warnings.extend(bound.map(|bound| {
            format!(
                "{name} is on its bound of {}, so it has no standard error; see its --profile",
                significant(bound, 4)
            )
        }));
    }
    if let Some(rival) = maximum
        .other_maxima
        .first()
        .filter(|&&log| log > maximum.log_likelihood - RIVAL_WITHIN && flat.is_empty())
    {
        warnings.push(format!(
            "another start ended at a maximum about as high ({rival:.2}); try more --starts, or \
             narrower bounds"
        ));
    }
    for Profile { name, points, .. } in &maximum.profiles {
        let higher = points.iter().find(|point| point.1 > maximum.log_likelihood + HIGHER_BY);
        warnings.extend(higher.map(|point| {
            format!(
                "the profile of {name} is higher than the maximum; start again with --set \
             {name}={}",
                significant(point.0, 4)
            )
        }));
    }
    if maximum.log_likelihood_standard_error.is_some_and(|error| error > MOST_ERROR) {
        warnings.push(
            "the likelihood is too noisy to place its maximum well; raise --particles".into(),
        );
    }
    warnings
}

fn profile_of<'a>(maximum: &'a Maximum, parameter: &Parameter) -> Option<&'a Profile> {
    maximum.profiles.iter().find(|profile| profile.name == parameter.name)
}

fn table(maximum: &Maximum) -> Vec<Vec<String>> {
    let row = |parameter: &Parameter| {
        let without = if parameter.is_flat { "flat" } else { "on a bound" };
        let error = parameter.standard_error.map_or(without.into(), |error| significant(error, 3));
        let end = |end: Option<f64>| end.map_or("none".into(), |end| significant(end, 4));
        let ends = profile_of(maximum, parameter).into_iter().flat_map(|it| it.interval.map(end));
        [parameter.name.clone(), significant(parameter.estimate, 5), error]
            .into_iter()
            .chain(ends)
            .collect()
    };
    let ends = ["95% from", "to"].into_iter().filter(|_| !maximum.profiles.is_empty());
    let header = ["parameter", "estimate", "standard error"]
        .into_iter()
        .chain(ends)
        .map(String::from)
        .collect();
    [header].into_iter().chain(maximum.parameters.iter().map(row)).collect()
}

fn chart(Profile { name, points, .. }: &Profile, top: f64) -> Vec<Chart> {
    let limit = [points.first(), points.last()]
        .into_iter()
        .flatten()
        .map(|point| (point.0, top - INTERVAL_FALL));
    let chart = Chart::new(&format!("Profile of {name}"), name, "log-likelihood")
        .with(Layer::hairline("the 95% interval lies above this", GREY, limit.collect()))
        .with(Layer::line("", BLUE, points.clone()))
        .with(Layer::dots("", BLUE, points.clone()));
    vec![chart]
}

fn write_profiles(mut file: OutputFile, maximum: &Maximum) -> Result<()> {
    file.row(["parameter", "value", "log_likelihood"])?;
    for Profile { name, points, .. } in &maximum.profiles {
        points
            .iter()
            .try_for_each(|&(value, log)| file.row([text(name), number(value), number(log)]))?;
    }
    file.finish()
}

fn to_json(maximum: &Maximum, warnings: &[String], seconds: f64) -> Value {
    let parameter = |parameter: &Parameter| {
        let profile = profile_of(maximum, parameter);
        let summary = json!({
            "estimate": parameter.estimate,
            "standard_error": parameter.standard_error,
            "bound": parameter.bound,
            "flat": parameter.is_flat,
            "interval": profile.map(|profile| profile.interval),
            "profile": profile.map(|profile| &profile.points),
        });
        (parameter.name.clone(), summary)
    };
    json!({
        "log_likelihood": maximum.log_likelihood,
        "log_likelihood_standard_error": maximum.log_likelihood_standard_error,
        "parameters": maximum.parameters.iter().map(parameter).collect::<Map<_, _>>(),
        "other_maxima": maximum.other_maxima,
        "converged": maximum.has_converged,
        "particles": maximum.particles,
        "warnings": warnings,
        "seconds": seconds,
    })
}

pub fn run(arguments: &arguments::Maximise) -> Result<()> {
    let job = &arguments.job;
    let is_printed = job.check_outputs(&[("--out", arguments.out.as_deref())])?;
    let (prepared, mut data) = job.prepare()?;
    let (source, rows) = (&prepared.source, data.read_all()?);
    let free = free(source, &arguments.free)?;
    let mut search = Maximise::new()
        .starts(arguments.starts)
        .filter(crate::ranks::sharing(prepared.settings.clone()).stop_when(signals::flag()));
    search = job.particles.into_iter().fold(search, Maximise::particles);
    for name in &arguments.profile {
        search = source
            .positions(name)?
            .into_iter()
            .map(|index| &source.parameters[index].0)
            .fold(search, Maximise::profile);
    }
    let data_warnings: Vec<String> = rows.iter().flat_map(|row| row.warnings.clone()).collect();
    data_warnings.iter().for_each(console::warn);
    signals::catch();
    let report = job.report.as_deref().map(OutputFile::create).transpose()?;
    let out = arguments.out.as_deref().map(OutputFile::create).transpose()?;

    let build =
        |values: &[f64]| source.build(free.iter().map(Free::name).zip(values.iter().copied()));
    let (started, spinner) = (Instant::now(), console::waiting(""));
    let maximum = search.run_watching(build, &free, &series(&rows)?, |stage| {
        spinner.set_message(match stage {
            Stage::Climbing => "climbing from each start",
            Stage::Polishing => "closing in on a maximum",
            Stage::Profiling => "tracing a profile",
            _ => "checking the maximum",
        })
    })?;
    drop(spinner);
    let seconds = started.elapsed().as_secs_f64();

    out.map_or(Ok(()), |file| write_profiles(file, &maximum))?;
    let (warnings, table) = (warnings(&maximum), table(&maximum));
    warnings.iter().for_each(console::warn);
    let warnings = [data_warnings, warnings].concat();
    let mut facts = job.facts(&prepared, rows.len(), maximum.particles);
    facts[0].1 = source.summary(|name| free.iter().all(|free| free.name() != name));
    let error = maximum
        .log_likelihood_standard_error
        .map_or(String::new(), |error| format!(" ± {}", significant(error, 2)));
    facts
        .push(("log-likelihood", format!("{:.4}{error}, from fresh runs", maximum.log_likelihood)));
    let others: Vec<String> = maximum.other_maxima.iter().map(|log| format!("{log:.2}")).collect();
    facts.extend((!others.is_empty()).then(|| ("other starts ended at", others.join(", "))));
    let summary = format!("{}\n{}", console::facts(&facts), console::table(&table));
    if let Some(file) = report {
        let charts = maximum.profiles.iter().map(|it| chart(it, maximum.log_likelihood)).collect();
        let (title, warnings) = ("moesmc maximise".into(), warnings.clone());
        Report { title, facts, table, warnings, charts, ..Report::default() }.write(file)?;
    }
    job.conclude(&to_json(&maximum, &warnings, seconds), &summary, is_printed, seconds)?;
    if maximum.is_complete {
        return Ok(());
    }
    Err(Failure::Interrupted(
        "the results hold the best maximum so far, and may lack checks".into(),
    ))
}
