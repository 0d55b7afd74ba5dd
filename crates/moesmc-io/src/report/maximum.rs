//! The charts of a maximum: each start's climb, and the likelihood about each estimate.

use crate::plot::chart::{BLUE, Chart, GREY, Layer, PALETTE};
use moesmc::fit::{Climb, Maximum, Parameter};

/// A profile's fall at the ends of its 95% interval.
const INTERVAL_FALL: f64 = 1.92;
/// A parabola reaches this many standard errors to either side, in this many pieces each.
const REACH: f64 = 2.5;
const PIECES: i32 = 12;
/// Up to this many parameters have a chart each. Beyond that, those of one name share one.
const MOST_CHARTS: usize = 48;
const IN_A_ROW: usize = 3;
/// A climb is drawn no nearer to the highest point of all than this.
const NEAREST: f64 = 0.01;

/// In rows.
pub fn charts(maximum: &Maximum) -> Vec<Vec<Chart>> {
    let has_profile = |it: &&Parameter| maximum.profiles.iter().any(|own| own.name == it.name);
    let (profiled, others): (Vec<_>, Vec<_>) = maximum.parameters.iter().partition(has_profile);
    let own = |parameter: &&Parameter| likelihood_about(maximum, parameter);
    let others: Vec<Chart> = match others.len() <= MOST_CHARTS {
        true => others.iter().map(own).collect(),
        false => others.chunk_by(|a, b| stem(a) == stem(b)).map(estimates).collect(),
    };
    let whole = [climbs(&maximum.climbs)].into_iter().chain(profiled.iter().map(own));
    let mut rows: Vec<Vec<Chart>> = whole.map(|chart| vec![chart]).collect();
    let mut others = others.into_iter().peekable();
    while others.peek().is_some() {
        rows.push(others.by_ref().take(IN_A_ROW).collect());
    }
    rows
}

fn climbs(climbs: &[Climb]) -> Chart {
    let all = climbs.iter().flat_map(|it| it.on_twin.iter().chain(&it.on_model));
    let highest = all.copied().fold(f64::NEG_INFINITY, f64::max);
    let title = "Each start's climb: on the twin (lines), and on the model (dots)";
    let mut chart = Chart::new(title, "step", "log-likelihood below the highest");
    for (index, Climb { on_twin, on_model, .. }) in climbs.iter().enumerate() {
        let points = |first: usize, heights: &[f64]| {
            let point =
                |(step, height): (usize, &f64)| (step as f64, (highest - height).max(NEAREST));
            (first..).zip(heights).map(point).collect()
        };
        let (name, colour) =
            (if index == 0 { "from the given values" } else { "" }, PALETTE[index % PALETTE.len()]);
        chart = chart.with(Layer::line(name, colour, points(0, on_twin))).with(Layer::dots(
            "",
            colour,
            points(on_twin.len(), on_model),
        ));
    }
    chart.logarithmic(false, true)
}

/// Its profile, or else the parabola that its standard error implies.
fn likelihood_about(maximum: &Maximum, parameter: &Parameter) -> Chart {
    let (Parameter { name, estimate, standard_error, .. }, top) =
        (parameter, maximum.log_likelihood);
    let profile = maximum.profiles.iter().find(|profile| profile.name == *name);
    let parabola = |error: f64| {
        let point = |z: f64| (estimate + z * error, top - 0.5 * z * z);
        (-PIECES..=PIECES).map(|k| point(REACH * f64::from(k) / f64::from(PIECES))).collect()
    };
    let (title, points, dots): (String, Vec<_>, _) = match (profile, *standard_error) {
        (Some(it), _) => (format!("Profile of {name}"), it.points.clone(), it.points.clone()),
        (None, Some(it)) => {
            (format!("{name}, by its standard error"), parabola(it), vec![(*estimate, top)])
        }
        (None, None) => {
            (format!("{name}, without a standard error"), Vec::new(), vec![(*estimate, top)])
        }
    };
    let ends = [points.first(), points.last()].into_iter().flatten();
    let limit = ends.map(|point| (point.0, top - INTERVAL_FALL)).collect();
    let label = if profile.is_some() { "the 95% interval lies above this" } else { "" };
    Chart::new(&title, name, "log-likelihood")
        .with(Layer::hairline(label, GREY, limit))
        .with(Layer::line("", BLUE, points))
        .with(Layer::dots("", BLUE, dots))
}

/// A parameter's name, without its unit or its subscripts.
fn stem(parameter: &Parameter) -> &str {
    let name = parameter.name.split('[').next().unwrap_or_default();
    name.trim_end_matches(|it: char| it.is_ascii_digit() || it == '_')
}

/// Some `parameters` side by side, each with its 95% interval.
fn estimates(parameters: &[&Parameter]) -> Chart {
    let shifted = |errors: f64| {
        let point = |(place, it): (usize, &&Parameter)| {
            (place as f64, it.estimate + errors * it.standard_error.unwrap_or(0.0))
        };
        (1..).zip(parameters).map(point).collect()
    };
    let (name, errors) = (stem(parameters[0]), (2.0 * INTERVAL_FALL).sqrt());
    Chart::new(&format!("{name}, with 95% intervals"), "its place in the table", name)
        .with(Layer::dots("", GREY, shifted(-errors)))
        .with(Layer::dots("", GREY, shifted(errors)))
        .with(Layer::dots("", BLUE, shifted(0.0)))
}
