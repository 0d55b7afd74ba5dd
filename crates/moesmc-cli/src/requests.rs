//! Each job's flags as a request.

use crate::arguments::values::Answer;
use crate::arguments::{self, Job, ModelChoice};
use moesmc::jobs::internal::fail;
use moesmc::jobs::{
    FilterOptions, FitOptions, ForecastOptions, JobResult, LikelihoodOptions, MaximiseOptions,
    SimulateOptions, SmoothOptions,
};
use moesmc_io::Format;
use moesmc_io::front::{
    self, Conclusion, FilterFiles, FitFiles, ForecastFiles, Front, Input, Method, ModelSource,
    Printing, Request, Setup, SimulateFiles, SmoothFiles,
};

fn format(flags: &arguments::Format) -> Format {
    let mut format = Format::default();
    format.delimiter = flags.delimiter;
    format.decimal = flags.decimal;
    format.dates = flags.dates;
    format.encoding.clone_from(&flags.encoding);
    format.skip = flags.skip;
    format.header = flags.header.map(|answer| answer == Answer::Yes);
    format.empty_rows = flags.empty_rows;
    format.missing.clone_from(&flags.missing);
    format
}

fn method(flags: &arguments::Method) -> Method {
    Method {
        proposal: flags.proposal,
        quasi: flags.quasi,
        experts: flags.experts,
        student: flags.student,
        constant_weights: flags.constant_weights,
        pooled_covariance: flags.pooled_covariance,
        em_iterations: flags.em_iterations,
        em_draws: flags.em_draws,
        step_size: flags.step_size,
        no_multipliers: flags.no_multipliers,
        resampling: flags.resampling,
        resample_below: flags.resample_below,
        standard_errors: false,
    }
}

fn setup(model: &ModelChoice, flags: &arguments::Format) -> Setup {
    Setup {
        model: ModelSource::Named(model.model.clone()),
        set: model.set.clone(),
        per_unit: model.per_unit.clone(),
        covariate_table: model.covariate_table.clone().map(Input::Path),
        format: format(flags),
        seed: model.seed,
        particles: None,
        method: Method::default(),
    }
}

fn request(job: &Job) -> Request {
    let (particles, method) = (job.particles, method(&job.method));
    Request {
        setup: Setup { particles, method, ..setup(&job.model, &job.format) },
        data: Input::Path(job.data.clone()),
        columns: job.column.clone(),
        by: job.by.clone(),
        report: job.report.clone(),
        printing: if job.json { Printing::Json } else { Printing::Summary },
    }
}

pub fn filter(front: &dyn Front, flags: &arguments::Filter) -> JobResult<Conclusion> {
    let (mut request, mut options) = (request(&flags.job), FilterOptions::default());
    request.setup.method.standard_errors = flags.standard_errors;
    options.quantiles.clone_from(&flags.quantiles);
    options.replicates = flags.replicates;
    let files = FilterFiles {
        out: flags.out.clone(),
        save_particles: flags.save_particles.clone(),
        checkpoint: flags.survival.checkpoint.clone(),
        checkpoint_every: flags.survival.checkpoint_every,
        resume: flags.survival.resume.clone(),
    };
    front::filter(front, &request, options, &files)
}

pub fn likelihood(front: &dyn Front, flags: &arguments::Likelihood) -> JobResult<Conclusion> {
    let mut options = LikelihoodOptions::default();
    options.replicates = flags.replicates;
    options.tolerance = flags.tolerance;
    front::likelihood(front, &request(&flags.job), options)
}

pub fn smooth(front: &dyn Front, flags: &arguments::Smooth) -> JobResult<Conclusion> {
    let mut options = SmoothOptions::default();
    options.quantiles.clone_from(&flags.quantiles);
    options.lag = flags.lag;
    options.paths = if flags.paths_out.is_some() { flags.paths } else { 0 };
    let files = SmoothFiles { out: flags.out.clone(), paths_out: flags.paths_out.clone() };
    front::smooth(front, &request(&flags.job), options, &files)
}

/// The name and the law in `NAME=DISTRIBUTION`.
fn prior(text: &str) -> JobResult<(String, String)> {
    match text.split_once('=') {
        Some((name, law)) => Ok((name.trim().to_owned(), law.to_owned())),
        None => fail!("`prior` '{}' has no '='; write it like 'rho=uniform(0, 1)'", text),
    }
}

pub fn fit(front: &dyn Front, flags: &arguments::Fit) -> JobResult<Conclusion> {
    let priors = flags.prior.iter().map(|text| prior(text)).collect::<JobResult<Vec<_>>>()?;
    let mut options = FitOptions::default();
    options.iterations = flags.iterations;
    options.warmup = flags.warmup;
    options.chains = flags.chains;
    options.states = flags.states_out.is_some();
    options.quantiles.clone_from(&flags.quantiles);
    options.paths = if flags.paths_out.is_some() { flags.paths } else { 0 };
    options.checkpoint.clone_from(&flags.survival.checkpoint);
    options.checkpoint_every = flags.survival.checkpoint_every;
    options.resume.clone_from(&flags.survival.resume);
    let files = FitFiles {
        out: flags.out.clone(),
        states_out: flags.states_out.clone(),
        paths_out: flags.paths_out.clone(),
    };
    front::fit(front, &request(&flags.job), &priors, options, &files)
}

pub fn maximise(front: &dyn Front, flags: &arguments::Maximise) -> JobResult<Conclusion> {
    let mut options = MaximiseOptions::default();
    options.free.clone_from(&flags.free);
    options.profile.clone_from(&flags.profile);
    options.starts = flags.starts;
    options.checkpoint.clone_from(&flags.survival.checkpoint);
    options.checkpoint_every = flags.survival.checkpoint_every;
    options.resume.clone_from(&flags.survival.resume);
    front::maximise(front, &request(&flags.job), options, flags.out.as_deref())
}

pub fn forecast(front: &dyn Front, flags: &arguments::Forecast) -> JobResult<Conclusion> {
    let mut options = ForecastOptions::default();
    options.steps = flags.steps;
    options.every = flags.every;
    options.quantiles.clone_from(&flags.quantiles);
    let files = ForecastFiles {
        draws: flags.draws.clone().map(Input::Path),
        covariates: flags.covariates.clone().map(Input::Path),
        out: flags.out.clone(),
    };
    front::forecast(front, &request(&flags.job), options, &files)
}

pub fn simulate(front: &dyn Front, flags: &arguments::Simulate) -> JobResult<()> {
    let mut options = SimulateOptions::default();
    options.steps = flags.steps;
    options.every = flags.every;
    options.states = flags.states;
    let files = SimulateFiles {
        covariates: flags.covariates.clone().map(Input::Path),
        by: flags.by.clone(),
        out: Some(flags.out.clone().unwrap_or("-".into())),
    };
    front::simulate(front, &setup(&flags.model, &flags.format), options, &files).map(drop)
}
