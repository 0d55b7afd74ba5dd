//! Each job's keyword arguments as a request.

use crate::options::{Options, number, numbers, text};
use moesmc::jobs::internal::fail;
use moesmc::jobs::{
    FilterOptions, FitOptions, ForecastOptions, JobResult, LikelihoodOptions, MaximiseOptions,
    SimulateOptions, SmoothOptions,
};
use moesmc_io::Format;
use moesmc_io::front::{
    self, Conclusion, FilterFiles, FitFiles, ForecastFiles, Front, Method, ModelSource, Printing,
    Request, Setup, SimulateFiles, SmoothFiles, limits,
};
use pyo3::prelude::*;

/// A request that has been read, and no longer needs Python.
pub type Work = Box<dyn FnOnce(&dyn Front) -> JobResult<Conclusion> + Send>;

pub fn read(job: &str, given: &Options) -> JobResult<Work> {
    match job {
        "filter" => filter(given),
        "likelihood" => likelihood(given),
        "smooth" => smooth(given),
        "fit" => fit(given),
        "maximise" => maximise(given),
        "forecast" => forecast(given),
        "simulate" => simulate(given),
        _ => fail!("there is no job '{}'", job),
    }
}

fn any_number(value: &Bound<PyAny>) -> Result<f64, String> {
    Some(number(value)).filter(|value| !value.is_nan()).ok_or("give a number".into())
}

fn format(given: &Options) -> JobResult<Format> {
    let mut format = Format::default();
    format.delimiter = given.word("delimiter")?;
    format.decimal = given.word("decimal")?;
    format.dates = given.word("dates")?;
    format.encoding = given.read("encoding", |value| Ok(text(value)))?;
    format.skip = given.count("skip", 0..=u32::MAX as usize)?.unwrap_or_default();
    format.header = given.read("header", |value| match text(value).as_str() {
        "yes" => Ok(true),
        "no" => Ok(false),
        _ => Err(r#"choose from "yes", "no""#.into()),
    })?;
    format.empty_rows = given.word("empty_rows")?;
    format.missing = given.typed("missing")?.unwrap_or_default();
    Ok(format)
}

fn method(given: &Options) -> JobResult<Method> {
    Ok(Method {
        proposal: given.word("proposal")?.unwrap_or_default(),
        quasi: given.switch("quasi")?,
        experts: given.count("experts", limits::EXPERTS)?,
        student: given.read("student", any_number)?,
        constant_weights: given.switch("constant_weights")?,
        pooled_covariance: given.switch("pooled_covariance")?,
        em_iterations: given.count("em_iterations", limits::EM_ITERATIONS)?,
        em_draws: given.read("em_draws", |value| match numbers(value)[..] {
            [both] => limits::em_draws(both, both),
            [first, each] => limits::em_draws(first, each),
            _ => Err("give one whole number, or two".into()),
        })?,
        step_size: given.read("step_size", |it| limits::step_size(&text(it), number(it)))?,
        no_multipliers: given.switch("no_multipliers")?,
        resampling: given.word("resampling")?.unwrap_or_default(),
        resample_below: given.limited("resample_below", limits::fraction)?,
        standard_errors: given.switch("standard_errors")?,
    })
}

pub fn setup(given: &Options) -> JobResult<Setup> {
    let title: String = given.typed("model")?.unwrap_or_default();
    let set = given.read("set", |values| {
        let pairs: Vec<(String, Bound<PyAny>)> = values.extract().map_err(|_| "give a dict")?;
        let named = |(name, value): (String, Bound<PyAny>)| match any_number(&value)
            .or_else(|advice| front::constant(&text(&value)).ok_or(advice))
        {
            Ok(value) => Ok((name.trim().to_owned(), value)),
            Err(advice) => Err(format!("{advice} for {name}")),
        };
        pairs.into_iter().map(named).collect()
    });
    let seed = given.read("seed", |value| {
        text(value).parse().map_err(|_| format!("give a whole number from 0 to {}", u64::MAX))
    });
    Ok(Setup {
        model: match given.read("model_text", |value| Ok(text(value)))? {
            Some(text) => ModelSource::Text { text, title },
            None => ModelSource::Named(title),
        },
        set: set?.unwrap_or_default(),
        per_unit: given.typed("per_unit")?.unwrap_or_default(),
        covariate_table: given.input("covariate_table")?,
        format: format(given)?,
        seed: seed?.unwrap_or_default(),
        particles: given.count("particles", limits::PARTICLES)?,
        method: method(given)?,
    })
}

fn request(given: &Options) -> JobResult<Request> {
    let Some(data) = given.input("data")? else { return fail!("the job needs data") };
    Ok(Request {
        setup: setup(given)?,
        data,
        columns: given.typed("column")?.unwrap_or_default(),
        by: given.typed("by")?,
        report: given.path("report")?,
        printing: Printing::Nothing,
    })
}

/// Changes an option's default, if it is `given`.
fn overrule<T>(default: &mut T, given: Option<T>) {
    if let Some(value) = given {
        *default = value;
    }
}

fn filter(given: &Options) -> JobResult<Work> {
    let (request, mut options) = (request(given)?, FilterOptions::default());
    overrule(&mut options.quantiles, given.quantiles()?);
    overrule(&mut options.replicates, given.count("replicates", limits::REPLICATES)?);
    let every = given.limited("checkpoint_every", limits::seconds)?;
    let files = FilterFiles {
        out: given.path("out")?,
        save_particles: given.path("save_particles")?,
        checkpoint: given.path("checkpoint")?,
        checkpoint_every: every.unwrap_or(FitOptions::default().checkpoint_every),
        resume: given.path("resume")?,
    };
    Ok(Box::new(move |front| front::filter(front, &request, options, &files)))
}

fn likelihood(given: &Options) -> JobResult<Work> {
    let (request, mut options) = (request(given)?, LikelihoodOptions::default());
    overrule(&mut options.replicates, given.count("replicates", limits::REPLICATES)?);
    options.tolerance = given.limited("tolerance", limits::positive)?;
    Ok(Box::new(move |front| front::likelihood(front, &request, options)))
}

fn smooth(given: &Options) -> JobResult<Work> {
    let (request, mut options) = (request(given)?, SmoothOptions::default());
    overrule(&mut options.quantiles, given.quantiles()?);
    overrule(&mut options.paths, given.count("paths", limits::PATHS)?);
    options.lag = given.count("lag", limits::LAG)?;
    Ok(Box::new(move |front| front::smooth(front, &request, options, &SmoothFiles::default())))
}

fn fit(given: &Options) -> JobResult<Work> {
    let (request, mut options) = (request(given)?, FitOptions::default());
    let priors: Vec<(String, String)> = given.typed("prior")?.unwrap_or_default();
    overrule(&mut options.iterations, given.count("iterations", limits::ITERATIONS)?);
    options.warmup = given.count("warmup", limits::WARMUP)?;
    overrule(&mut options.chains, given.count("chains", limits::CHAINS)?);
    options.states = given.switch("states")?;
    overrule(&mut options.quantiles, given.quantiles()?);
    overrule(&mut options.paths, given.count("paths", limits::PATHS)?);
    options.checkpoint = given.path("checkpoint")?;
    overrule(&mut options.checkpoint_every, given.limited("checkpoint_every", limits::seconds)?);
    options.resume = given.path("resume")?;
    Ok(Box::new(move |front| front::fit(front, &request, &priors, options, &FitFiles::default())))
}

fn maximise(given: &Options) -> JobResult<Work> {
    let (request, mut options) = (request(given)?, MaximiseOptions::default());
    let free: Vec<(String, Bound<PyAny>, Bound<PyAny>)> = given.typed("free")?.unwrap_or_default();
    for (name, low, high) in free {
        let end = |end: Bound<PyAny>, open: f64| if end.is_none() { open } else { number(&end) };
        match (end(low, f64::NEG_INFINITY), end(high, f64::INFINITY)) {
            (low, high) if low < high => options.free.push((name, low..=high)),
            _ => {
                return fail!(
                    "the bounds of '{}' cannot be used; write (low, high) with low below high, \
                     like (0, 1) or (0, None)",
                    name
                );
            }
        }
    }
    overrule(&mut options.profile, given.typed("profile")?);
    overrule(&mut options.starts, given.count("starts", limits::STARTS)?);
    options.checkpoint = given.path("checkpoint")?;
    overrule(&mut options.checkpoint_every, given.limited("checkpoint_every", limits::seconds)?);
    options.resume = given.path("resume")?;
    Ok(Box::new(move |front| front::maximise(front, &request, options, None)))
}

fn forecast(given: &Options) -> JobResult<Work> {
    let (request, mut options) = (request(given)?, ForecastOptions::default());
    options.steps = given.count("steps", limits::STEPS_AHEAD)?;
    options.every = given.limited("every", limits::positive)?;
    overrule(&mut options.quantiles, given.quantiles()?);
    let (draws, covariates) = (given.input("draws")?, given.input("covariates")?);
    let files = ForecastFiles { draws, covariates, out: None };
    Ok(Box::new(move |front| front::forecast(front, &request, options, &files)))
}

fn simulate(given: &Options) -> JobResult<Work> {
    let (setup, mut options) = (setup(given)?, SimulateOptions::default());
    options.steps = given.count("steps", limits::STEPS_SIMULATED)?;
    options.every = given.limited("every", limits::positive)?;
    options.states = given.switch("states")?;
    let (covariates, by) = (given.input("covariates")?, given.typed("by")?);
    let files = SimulateFiles { covariates, by, out: None };
    Ok(Box::new(move |front| front::simulate(front, &setup, options, &files)))
}
