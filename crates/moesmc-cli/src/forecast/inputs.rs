//! What a forecast needs beside the data: the parameters' draws, and the rows to come.

use crate::arguments::{self, Format};
use crate::console;
use crate::data::{Data, Row, Wanted, by_series, later_labels, usual_gap};
use crate::failure::{Failure, Result, fail};
use crate::job::Prepared;
use crate::output::is_standard;
use moesmc::ndarray::Array2;
use moesmc::{Description, Model};
use std::path::Path;

/// The most draws that are filtered. Their share of a mean's error is then about 0.05 sd.
const MOST_DRAWS: usize = 400;
/// The columns of `fit --out` that are not parameters.
const BOOKKEEPING: [&str; 3] = ["chain", "draw", "log_likelihood"];

type Models = Vec<Box<dyn Model>>;

/// The models of evenly spaced draws in the file at `path`, and the parameters that it has.
pub fn drawn_models(prepared: &Prepared, path: &Path) -> Result<(Models, Vec<String>)> {
    let (source, file) = (&prepared.source, path.display());
    if is_standard(path) || path.metadata().is_ok_and(|it| !it.is_file()) {
        return fail("--draws needs an ordinary file; save them with fit --out");
    }
    let open = |names: &[String]| {
        let table = Description::default().covariates(names);
        Data::open(
            path,
            &Format::default(),
            &Wanted { file: None, ..Wanted::covariates(source, &table)? },
        )
    };
    let mut headings = open(&[])?.headings;
    headings.retain(|heading| !BOOKKEEPING.contains(&heading.as_str()) && !heading.is_empty());
    let (names, others): (Vec<String>, Vec<String>) =
        headings.into_iter().partition(|heading| source.position(heading).is_ok());
    if names.is_empty() {
        return fail(format!(
            "no column of {file} is a parameter of {}; pass the file that fit --out wrote",
            source.name
        ));
    }
    if !others.is_empty() {
        console::warn(format!(
            "{file} has columns that are not parameters of {}, and are not used: {}",
            source.name,
            others.join(", ")
        ));
    }
    let rows = open(&names)?.read_all()?;
    if rows.is_empty() {
        return fail(format!("{file} has no draws; check the file"));
    }
    let count = rows.len().min(MOST_DRAWS).min(prepared.particles);
    let build = |index: usize| {
        let row = &rows[index * rows.len() / count];
        let model =
            source.build(names.iter().map(String::as_str).zip(row.covariates.iter().copied()));
        model.map_err(|error| Failure::at(&format!("line {} of {file}", row.line), error))
    };
    Ok(((0..count).map(build).collect::<Result<_>>()?, names))
}

/// The rows to come of one series.
pub struct Future {
    pub covariates: Array2<f64>,
    /// If they are known.
    pub labels: Option<Vec<String>>,
}

/// Those of each of the `parts` of `data`.
pub fn futures(
    arguments: &arguments::Forecast,
    prepared: &Prepared,
    data: &Data,
    parts: &[Vec<Row>],
) -> Result<Vec<Future>> {
    let (job, description) = (&arguments.job, &prepared.description);
    let Some(path) = &arguments.covariates else {
        return parts.iter().map(|past| extended(arguments, description, data, past)).collect();
    };
    let wanted = Wanted {
        by: job.by.as_deref(),
        calendar: data.calendar,
        ..Wanted::covariates(&prepared.source, description)?
    };
    // The lines to skip and the header are the data's own.
    let format = Format { skip: 0, header: None, ..job.format.clone() };
    let given = by_series(Data::open(path, &format, &wanted)?.read_all()?);
    let of_part = |past: &Vec<Row>| {
        let name = &past[0].series_name;
        let rows =
            given.iter().find(|rows| rows[0].series_name == *name).map_or(&[][..], |rows| rows);
        let steps = arguments.steps.unwrap_or(rows.len()).max(1);
        if rows.len() < steps {
            let series = if name.is_empty() { String::new() } else { format!(" of series {name}") };
            return fail(format!(
                "{} has {} rows{series}, and {steps} are needed; add rows, or lower --steps",
                path.display(),
                rows.len()
            ));
        }
        // A file that repeats the data's rows would be read as their future.
        if past.len() > 1
            && rows.len() >= past.len()
            && !past[0].covariates.is_empty()
            && past
                .iter()
                .zip(rows)
                .all(|(a, b)| a.label == b.label && a.covariates == b.covariates)
        {
            return fail(format!(
                "{} starts with the data's own rows; give only the rows to come",
                path.display()
            ));
        }
        let width = description.covariate_names().len();
        let labels = match description.timing() {
            Some(_) => Some(rows[..steps].iter().map(|row| row.label.clone()).collect()),
            None => labels_after(past, steps),
        };
        Ok(Future {
            covariates: Array2::from_shape_fn((steps, width), |(row, k)| rows[row].covariates[k]),
            labels,
        })
    };
    parts.iter().map(of_part).collect()
}

fn labels_after(past: &[Row], steps: usize) -> Option<Vec<String>> {
    later_labels(&past.iter().map(|row| row.label.as_str()).collect::<Vec<_>>(), steps)
}

/// Evenly spaced rows after the `past`, for a model whose only covariate is its time, if any.
fn extended(
    arguments: &arguments::Forecast,
    description: &Description,
    data: &Data,
    past: &[Row],
) -> Result<Future> {
    let (steps, is_timed) = (arguments.steps.unwrap_or(1), description.timing().is_some());
    let needed = &description.covariate_names()[usize::from(is_timed)..];
    if !needed.is_empty() {
        return fail(format!(
            "the model needs {} for the rows to come; pass them with --covariates FILE",
            needed.join(", ")
        ));
    }
    if !is_timed {
        if arguments.every.is_some() {
            return fail(
                "--every needs a model with a [time] section; this one takes one step a row",
            );
        }
        return Ok(Future {
            covariates: Array2::zeros((steps, 0)),
            labels: labels_after(past, steps),
        });
    }
    let times: Vec<f64> = past.iter().map(|row| row.covariates[0]).collect();
    let Some(gap) = arguments.every.or_else(|| usual_gap(&times)) else {
        return fail("the data do not show how far apart rows are; pass --every GAP");
    };
    let covariates = Array2::from_shape_fn((steps, 1), |(row, _)| {
        times[times.len() - 1] + gap * (row + 1) as f64
    });
    Ok(Future {
        labels: covariates.iter().map(|&time| data.calendar.text(time)).collect(),
        covariates,
    })
}
