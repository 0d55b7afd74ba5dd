//! The job `maximise`.

use super::columns::{Cell, Columns, Role, Sheet};
use super::job::{Job, how_to_continue, saving_error};
use super::watcher::{Progress, Watcher};
use crate::filter::settings::Settings;
use crate::fit::maximum::Maximise;
use crate::fit::maximum::free::Free;
use crate::fit::maximum::outcome::{Maximum, Parameter, Profile, Stage, Standing};
use crate::likelihood::wandering::Lanes;
use crate::message::error::{JobResult, fail};
use crate::message::lists::{MOST_LISTED, listed};
use crate::message::numbers::significant;
use crate::message::text::{Message, message};
use crate::message::warning::{JobWarning, WarningKind};
use crate::problem::Problem;
use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::time::Duration;

/// Another maximum is a rival within this many nats.
const RIVAL_WITHIN: f64 = 3.0;
/// A profile that rises this far has found a higher place.
const HIGHER_BY: f64 = 0.5;
/// Above this standard error, the likelihood is too noisy to trust its maximum.
const MOST_ERROR: f64 = 0.2;

/// The options of [`maximise`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct MaximiseOptions {
    /// The seed and the method. Their number of particles is not used.
    pub settings: Settings,
    /// Fixes N, which the search otherwise chooses.
    pub particles: Option<usize>,
    /// The parameters or arrays to estimate, each with bounds that may be infinite.
    pub free: Vec<(String, RangeInclusive<f64>)>,
    /// Those of them to trace a profile for, and so a 95% interval.
    pub profile: Vec<String>,
    /// The number of starts, 6 by default. One is at the problem's own values.
    pub starts: usize,
    /// Where to save the search periodically, when it is stopped, and at its end.
    pub checkpoint: Option<PathBuf>,
    /// That period, a minute by default.
    pub checkpoint_every: Duration,
    /// A checkpoint to go on from.
    pub resume: Option<PathBuf>,
}

impl Default for MaximiseOptions {
    fn default() -> Self {
        Self {
            settings: Settings::new(),
            particles: None,
            free: Vec::new(),
            profile: Vec::new(),
            starts: Maximise::new().starts,
            checkpoint: None,
            checkpoint_every: Duration::from_secs(60),
            resume: None,
        }
    }
}

/// What [`maximise`] found.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct MaximiseResult {
    /// The estimates, their standard errors and any profiles.
    pub maximum: Maximum,
    /// The points of the profiles: `parameter`, `value` and `log_likelihood`.
    pub table: Columns,
    /// The reasons to doubt it.
    pub warnings: Vec<JobWarning>,
    /// If it was stopped early, what it still holds.
    pub interruption: Option<Message>,
}

/// Finds the values of the free parameters with the highest likelihood, and their standard errors.
pub fn maximise(
    problem: &Problem,
    options: &MaximiseOptions,
    watcher: &dyn Watcher,
) -> JobResult<MaximiseResult> {
    let (job, parameters) = (Job::new(problem, &options.settings, watcher)?, &problem.parameters);
    let (mut positions, mut free, owners) = (Vec::new(), Vec::new(), problem.owners());
    for (name, bounds) in &options.free {
        for position in problem.positions(name)? {
            let mut own = Free::new(parameters.name(position), parameters.value(position));
            own.unit = owners[position];
            free.push(own.within(*bounds.start(), *bounds.end()));
            positions.push(position);
        }
    }
    if free.is_empty() {
        return fail!("no parameter is free; name those to estimate with `free NAME`");
    }
    let mut search = Maximise::new().starts(options.starts).filter(job.settings.clone());
    search = options.particles.into_iter().fold(search, Maximise::particles);
    search = options.resume.iter().fold(search, Maximise::resume);
    if let Some(path) = &options.checkpoint {
        search = search.checkpoint(path, options.checkpoint_every);
    }
    for name in &options.profile {
        let names = problem.positions(name)?.into_iter().map(|at| parameters.name(at));
        search = names.fold(search, Maximise::profile);
    }
    let table = job.table()?;
    let data_warnings = job.warn(table.warnings());

    let build = |values: &[f64]| problem.model_at(&positions, values);
    let by_lane = |values: &[f64], part, lanes: Lanes| {
        problem.model_by_lane((&positions, values), part, lanes)
    };
    let tell = &mut |standing| watcher.progress(Progress::busy(&activity(standing)));
    let maximum = search.run_following((build, Some(&by_lane)), &free, &table.to_series()?, tell);
    let maximum = maximum.map_err(|error| saving_error(error, options.resume.as_deref()))?;
    let remedy = how_to_continue(options.checkpoint.as_deref(), "search");
    Ok(MaximiseResult {
        table: profiles(&maximum)?,
        warnings: [data_warnings, job.warn(warnings(&maximum))].concat(),
        interruption: (!maximum.is_complete)
            .then(|| message!("the results hold the best point so far; {}", remedy)),
        maximum,
    })
}

fn activity(Standing { stage, log_likelihood, is_approximate, starts_left }: Standing) -> String {
    let mut parts = vec![String::from(match stage {
        Stage::Climbing => "climbing from each start",
        Stage::Polishing => "climbing on the model's own runs",
        Stage::Checking => "checking the maximum",
        Stage::Profiling => "tracing a profile",
    })];
    let source = if is_approximate { " by an approximation" } else { "" };
    parts.extend(log_likelihood.map(|log| format!("best so far {log:.2}{source}")));
    parts.extend((starts_left > 0).then(|| format!("starts left: {starts_left}")));
    parts.join("; ")
}

fn profiles(maximum: &Maximum) -> JobResult<Columns> {
    let mut table = Columns::default();
    let [value, log] = ["value", "log_likelihood"].map(|name| Role::Number.named(name));
    table.start(&[Role::Label.named("parameter"), value, log])?;
    for Profile { name, points, .. } in &maximum.profiles {
        for &(value, log) in points {
            table.add(&[Cell::Text(name), Cell::Number(value), Cell::Number(log)])?;
        }
    }
    Ok(table)
}

/// One for each of the first few `parameters` that are on a bound, and one for any others.
fn bound_warnings(parameters: &[Parameter]) -> Vec<JobWarning> {
    let bound: Vec<(&str, f64)> =
        parameters.iter().filter_map(|it| Some((it.name.as_str(), it.bound?))).collect();
    let (first, others) = bound.split_at(bound.len().min(MOST_LISTED));
    let own = |&(name, bound): &(&str, f64)| {
        let message = message!(
            "{} is on its bound of {}, so it has no standard error; see its `profile`",
            name,
            significant(bound, 4)
        );
        JobWarning::new(WarningKind::OnBound, message).about(name)
    };
    let rest = (!others.is_empty()).then(|| {
        let names = listed(others.iter().map(|it| it.0));
        JobWarning::new(WarningKind::OnBound, message!("also on a bound: {}", names))
    });
    first.iter().map(own).chain(rest).collect()
}

fn warnings(maximum: &Maximum) -> Vec<JobWarning> {
    let (mut warnings, top) = (Vec::new(), maximum.log_likelihood);
    let uncertain = |message| JobWarning::new(WarningKind::UncertainMaximum, message);
    let flat: Vec<&str> =
        maximum.parameters.iter().filter(|it| it.is_flat).map(|it| it.name.as_str()).collect();
    if !flat.is_empty() {
        let message = message!(
            "the likelihood is flat in a direction that changes {}, so the data do not settle \
             that; fix one with `set`, or see its `profile`",
            listed(flat.iter())
        );
        warnings.push(JobWarning::new(WarningKind::Flat, message));
    } else if !maximum.has_converged && maximum.is_complete {
        warnings.push(uncertain(message!(
            "the search was still moving when it ended; give each `free` parameter its bounds, or \
             start nearer with `set`"
        )));
    }
    warnings.extend(bound_warnings(&maximum.parameters));
    let is_unknown =
        |it: &&Parameter| it.standard_error.is_none() && it.bound.is_none() && !it.is_flat;
    let unknown: Vec<&str> =
        maximum.parameters.iter().filter(is_unknown).map(|it| it.name.as_str()).collect();
    if maximum.is_complete && !unknown.is_empty() {
        let message = message!(
            "the likelihood's noise hides how it bends in {}, so there is no standard error; the \
             data say little there, or it needs more `particles`",
            listed(unknown.iter())
        );
        warnings.push(JobWarning::new(WarningKind::NoisyLikelihood, message));
    }
    let is_rival = |&&log: &&f64| log > top - RIVAL_WITHIN && flat.is_empty();
    if let Some(rival) = maximum.other_maxima.first().filter(is_rival) {
        warnings.push(uncertain(message!(
            "another start ended at a maximum about as high ({}); try more `starts`, or narrower \
             bounds",
            format!("{rival:.2}")
        )));
    }
    for Profile { name, points, .. } in &maximum.profiles {
        let Some(higher) = points.iter().find(|point| point.1 > top + HIGHER_BY) else { continue };
        let message = message!(
            "the profile of {} is higher than the maximum; start again with {}",
            name,
            Message::named("set", name, significant(higher.0, 4))
        );
        warnings.push(uncertain(message).about(name));
    }
    let is_noisy = maximum.log_likelihood_standard_error.is_some_and(|error| error > MOST_ERROR);
    if is_noisy && maximum.is_complete {
        let message =
            message!("the likelihood is too noisy to place its maximum well; raise `particles`");
        warnings.push(JobWarning::new(WarningKind::NoisyLikelihood, message));
    }
    warnings
}

#[cfg(test)]
mod tests {
    use super::*;

    fn kinds(change: impl FnOnce(&mut Maximum)) -> Vec<WarningKind> {
        let (name, standard_error) = ("a".into(), Some(1.0));
        let parameter =
            Parameter { name, estimate: 0.0, standard_error, bound: None, is_flat: false };
        let mut maximum = Maximum {
            log_likelihood: -10.0,
            log_likelihood_standard_error: Some(0.01),
            particles: 100,
            parameters: vec![parameter],
            other_maxima: vec![-14.0],
            profiles: Vec::new(),
            climbs: Vec::new(),
            has_converged: true,
            is_complete: true,
        };
        change(&mut maximum);
        warnings(&maximum).iter().map(JobWarning::kind).collect()
    }

    #[test]
    fn only_a_near_maximum_is_a_rival() {
        assert_eq!(kinds(|_| {}), []);
        assert_eq!(kinds(|it| it.other_maxima = vec![-12.0]), [WarningKind::UncertainMaximum]);
    }

    #[test]
    fn a_flat_direction_explains_rivals_and_a_search_that_still_moves() {
        let flat = kinds(|it| {
            (it.parameters[0].is_flat, it.has_converged) = (true, false);
            it.other_maxima = vec![-10.0];
        });
        assert_eq!(flat, [WarningKind::Flat]);
    }
}
