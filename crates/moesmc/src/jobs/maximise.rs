//! The job `maximise`.

use super::columns::{Cell, Columns, Role, Sheet};
use super::job::Job;
use super::watcher::{Progress, Watcher};
use crate::filter::settings::Settings;
use crate::fit::maximum::free::Free;
use crate::fit::maximum::outcome::{Maximum, Parameter, Profile};
use crate::fit::maximum::{Maximise, Stage};
use crate::message::error::{JobResult, fail};
use crate::message::numbers::significant;
use crate::message::text::{Message, message};
use crate::message::warning::{JobWarning, WarningKind};
use crate::problem::Problem;
use std::ops::RangeInclusive;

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
}

impl Default for MaximiseOptions {
    fn default() -> Self {
        let (free, profile, starts) = (Vec::new(), Vec::new(), Maximise::new().starts);
        Self { settings: Settings::new(), particles: None, free, profile, starts }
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
    let (mut positions, mut free) = (Vec::new(), Vec::new());
    for (name, bounds) in &options.free {
        for position in problem.positions(name)? {
            let own = Free::new(parameters.name(position), parameters.value(position));
            free.push(own.within(*bounds.start(), *bounds.end()));
            positions.push(position);
        }
    }
    if free.is_empty() {
        return fail!("no parameter is free; name those to estimate with `free NAME`");
    }
    let mut search = Maximise::new().starts(options.starts).filter(job.settings.clone());
    search = options.particles.into_iter().fold(search, Maximise::particles);
    for name in &options.profile {
        let names = problem.positions(name)?.into_iter().map(|at| parameters.name(at));
        search = names.fold(search, Maximise::profile);
    }
    let table = job.table()?;
    let data_warnings = job.warn(table.warnings());

    let build = |values: &[f64]| problem.model_at(&positions, values);
    let tell = |stage| watcher.progress(Progress::busy(activity(stage)));
    let maximum = search.run_watching(build, &free, &table.to_series()?, tell)?;
    Ok(MaximiseResult {
        table: profiles(&maximum)?,
        warnings: [data_warnings, job.warn(warnings(&maximum))].concat(),
        interruption: (!maximum.is_complete)
            .then(|| message!("the results hold the best maximum so far, and may lack checks")),
        maximum,
    })
}

fn activity(stage: Stage) -> &'static str {
    match stage {
        Stage::Climbing => "climbing from each start",
        Stage::Polishing => "closing in on a maximum",
        Stage::Profiling => "tracing a profile",
        _ => "checking the maximum",
    }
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

fn warnings(maximum: &Maximum) -> Vec<JobWarning> {
    let (mut warnings, top) = (Vec::new(), maximum.log_likelihood);
    let uncertain = |message| JobWarning::new(WarningKind::UncertainMaximum, message);
    let flat: Vec<&str> =
        maximum.parameters.iter().filter(|it| it.is_flat).map(|it| it.name.as_str()).collect();
    if !flat.is_empty() {
        let message = message!(
            "the likelihood is flat in a direction that changes {}, so the data do not settle \
             that; fix one with `set`, or see its `profile`",
            flat.join(" and ")
        );
        warnings.push(JobWarning::new(WarningKind::Flat, message));
    } else if !maximum.has_converged {
        warnings.push(uncertain(message!(
            "the search was still moving when it ended; give each `free` parameter its bounds, or \
             start nearer with `set`"
        )));
    }
    for Parameter { name, bound, .. } in &maximum.parameters {
        let Some(bound) = bound else { continue };
        let message = message!(
            "{} is on its bound of {}, so it has no standard error; see its `profile`",
            name,
            significant(*bound, 4)
        );
        warnings.push(JobWarning::new(WarningKind::OnBound, message).about(name));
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
    if maximum.log_likelihood_standard_error.is_some_and(|error| error > MOST_ERROR) {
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
