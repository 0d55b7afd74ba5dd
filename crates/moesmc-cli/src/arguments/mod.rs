//! The command line.

pub mod typed;
pub mod values;

use clap::{Args, Parser, Subcommand};
use moesmc::adapt::StepSize;
use moesmc::jobs::{FilterOptions, FitOptions, LikelihoodOptions, MaximiseOptions};
use moesmc_io::front::{Proposal, Resampling, limits};
use moesmc_io::{DateOrder, Decimal, Delimiter, EmptyRows};
use std::path::PathBuf;
use std::time::Duration;
use values::*;

/// A fast, reproducible particle filter that learns its own proposal.
#[derive(Parser)]
#[command(name = "moesmc", version)]
pub struct Arguments {
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    /// Estimate the state at each row, and the likelihood of the data
    Filter(Filter),
    /// Estimate the likelihood of the data as closely as possible, with its standard error
    Likelihood(Likelihood),
    /// Estimate the state at each row given later rows too
    Smooth(Smooth),
    /// Sample the posterior of a model's parameters
    Fit(Fit),
    /// Find the parameters with the highest likelihood, and their standard errors
    #[command(visible_alias = "maximize")]
    Maximise(Maximise),
    /// Forecast the states and observations after the last row
    Forecast(Forecast),
    /// Draw states and observations from a model, as CSV
    Simulate(Simulate),
    /// List the built-in models and their parameters
    Models,
    /// Rerun an experiment of Cornebise, Moulines and Olsson
    Reproduce(Reproduce),
    /// Time the engine on this machine
    Bench(Bench),
}

impl Command {
    /// Its model and data, if it reads a series.
    pub fn job(&self) -> Option<&Job> {
        match self {
            Command::Filter(Filter { job, .. })
            | Command::Likelihood(Likelihood { job, .. })
            | Command::Smooth(Smooth { job, .. })
            | Command::Fit(Fit { job, .. })
            | Command::Maximise(Maximise { job, .. })
            | Command::Forecast(Forecast { job, .. }) => Some(job),
            _ => None,
        }
    }
}

#[derive(Args)]
pub struct ModelChoice {
    /// A built-in model (see `moesmc models`) or a model file
    pub model: String,
    /// Set a parameter
    #[arg(long, value_name = "NAME=VALUE", value_parser = assignment)]
    pub set: Vec<(String, f64)>,
    /// The seed; it gives the same results on any number of threads
    #[arg(long, value_name = "S", default_value_t = 0)]
    pub seed: u64,
    /// Give each unit of a panel this parameter for itself; repeat it for more
    #[arg(long, value_name = "NAME")]
    pub per_unit: Vec<String>,
    /// The table of the model's `[covariates]`, which has times of its own
    #[arg(long, value_name = "FILE")]
    pub covariate_table: Option<PathBuf>,
}

/// What the commands that read a series share.
#[derive(Args)]
pub struct Job {
    #[command(flatten)]
    pub model: ModelChoice,
    /// A CSV or similar file, or - for standard input
    pub data: PathBuf,
    /// Observe this column, by name or by number from 1; repeat it for each observed value
    #[arg(long, value_name = "NAME")]
    pub column: Vec<String>,
    /// The data holds several independent series, and this column names each row's
    #[arg(long, value_name = "COLUMN")]
    pub by: Option<String>,
    /// The number of particles, such as 1e6 [default: 10000; fit and maximise choose their own]
    #[arg(long, value_name = "N", value_parser = count(limits::PARTICLES))]
    #[arg(allow_negative_numbers = true)]
    pub particles: Option<usize>,
    /// The number of threads [default: all cores]
    #[arg(long, value_name = "T", value_parser = count(limits::THREADS))]
    pub threads: Option<usize>,
    /// Write a self-contained page with plots
    #[arg(long, value_name = "FILE.html", value_parser = output())]
    pub report: Option<PathBuf>,
    /// Share the job between the ranks of mpirun or srun, with the results of one process
    #[arg(long)]
    pub mpi: bool,
    /// Print the results as JSON
    #[arg(long)]
    pub json: bool,
    #[command(flatten)]
    pub method: Method,
    #[command(flatten)]
    pub format: Format,
}

#[derive(Args)]
#[command(next_help_heading = "Method")]
pub struct Method {
    /// Where particles are drawn from
    #[arg(long, value_enum, default_value_t = Proposal::Auto)]
    pub proposal: Proposal,
    /// Draw quasi-random particles, which in a few dimensions are far more accurate at large N
    #[arg(long)]
    pub quasi: bool,
    /// The number of experts [default: chosen at each step]
    #[arg(long, value_name = "D", value_parser = count(limits::EXPERTS))]
    pub experts: Option<usize>,
    /// Use Student-t experts with these degrees of freedom
    #[arg(long, value_name = "NU")]
    pub student: Option<f64>,
    /// Weigh the experts by constants, and not by gates
    #[arg(long)]
    pub constant_weights: bool,
    /// Give all experts one covariance
    #[arg(long)]
    pub pooled_covariance: bool,
    /// The number of EM iterations [default: until they stop gaining]
    #[arg(long, value_name = "L", value_parser = count(limits::EM_ITERATIONS))]
    pub em_iterations: Option<usize>,
    /// The draws of EM's start and of each iteration, or one number for both [default: from N]
    #[arg(long, value_name = "FIRST,EACH", value_parser = draws)]
    pub em_draws: Option<(usize, usize)>,
    /// EM's step size: a number above 0 and up to 1, decreasing, or auto [default: auto]
    #[arg(long, value_name = "SIZE", value_parser = step_size)]
    pub step_size: Option<StepSize>,
    /// Do not learn adjustment multipliers
    #[arg(long)]
    pub no_multipliers: bool,
    /// The resampling scheme
    #[arg(long, value_enum, value_name = "SCHEME", default_value_t = Resampling::Systematic)]
    pub resampling: Resampling,
    /// Resample when the ESS is below this share of N: 0 never, 1 always [default: 0.5, or 0.95
    /// with experts, or 0.8 when looking ahead]
    #[arg(long, value_name = "FRACTION", value_parser = fraction, allow_negative_numbers = true)]
    pub resample_below: Option<f64>,
}

/// Each is found from the file unless it is given.
#[derive(Args)]
#[command(next_help_heading = "Data format (needed only where the file is ambiguous)")]
pub struct Format {
    /// What separates cells
    #[arg(long, value_enum)]
    pub delimiter: Option<Delimiter>,
    /// The decimal mark
    #[arg(long, value_enum)]
    pub decimal: Option<Decimal>,
    /// How to read a date such as 01/02/2024 in a model's column of times
    #[arg(long, value_enum, value_name = "ORDER")]
    pub dates: Option<DateOrder>,
    /// The text encoding, such as windows-1250 or shift_jis
    #[arg(long, value_name = "NAME")]
    pub encoding: Option<String>,
    /// Ignore this many lines at the top
    #[arg(long, value_name = "LINES", default_value_t = 0, hide_default_value = true)]
    pub skip: usize,
    /// Whether the first line, after any skipped, names the columns
    #[arg(long, value_enum)]
    pub header: Option<Answer>,
    /// What an empty row means where no column labels the rows
    #[arg(long, value_enum)]
    pub empty_rows: Option<EmptyRows>,
    /// Another spelling of a missing value, such as -999
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true)]
    pub missing: Vec<String>,
}

/// How a long run outlives its process.
#[derive(Args)]
pub struct Survival {
    /// Save the run here periodically, at the end and on Ctrl-C
    #[arg(long, value_name = "FILE")]
    pub checkpoint: Option<PathBuf>,
    /// The seconds between checkpoints
    #[arg(long, value_name = "SECONDS", default_value = "60", value_parser = seconds)]
    #[arg(requires = "checkpoint")]
    pub checkpoint_every: Duration,
    /// Continue from a checkpoint, on the same data; for filter, rows may have been appended
    #[arg(long, value_name = "FILE")]
    pub resume: Option<PathBuf>,
}

#[derive(Args)]
pub struct Filter {
    /// Write each row's estimates, or - for standard output
    #[arg(long, value_name = "FILE.csv", value_parser = output())]
    pub out: Option<PathBuf>,
    /// Add these quantiles of each state to the estimates
    #[arg(long, value_name = "P,...", value_delimiter = ',', value_parser = fraction)]
    pub quantiles: Vec<f64>,
    /// Estimate Monte Carlo standard errors from this one run
    #[arg(long)]
    pub standard_errors: bool,
    /// Average the likelihood over this many independent runs
    #[arg(long, value_name = "R", value_parser = count(limits::REPLICATES))]
    #[arg(default_value_t = FilterOptions::default().replicates)]
    pub replicates: usize,
    /// Write the final particles, one a row, each followed by its weight
    #[arg(long, value_name = "FILE.npy", value_parser = output())]
    pub save_particles: Option<PathBuf>,
    #[command(flatten)]
    pub survival: Survival,
    #[command(flatten)]
    pub job: Job,
}

#[derive(Args)]
pub struct Likelihood {
    /// Average the likelihood over this many independent runs
    #[arg(long, value_name = "R", value_parser = count(limits::REPLICATES))]
    #[arg(default_value_t = LikelihoodOptions::default().replicates)]
    pub replicates: usize,
    /// Add runs until the standard error of the log-likelihood is this small
    #[arg(long, value_name = "ERROR", value_parser = positive, allow_negative_numbers = true)]
    pub tolerance: Option<f64>,
    #[command(flatten)]
    pub job: Job,
}

#[derive(Args)]
pub struct Smooth {
    /// Write each row's estimates, or - for standard output
    #[arg(long, value_name = "FILE.csv", value_parser = output())]
    pub out: Option<PathBuf>,
    /// The quantiles of each state in the estimates
    #[arg(long, value_name = "P,...", value_delimiter = ',', value_parser = fraction)]
    #[arg(default_value = "0.05,0.5,0.95")]
    pub quantiles: Vec<f64>,
    /// Look only this many rows ahead, in bounded memory
    #[arg(long, value_name = "L", value_parser = count(limits::LAG))]
    pub lag: Option<usize>,
    /// Write sampled paths
    #[arg(long, value_name = "FILE.csv", value_parser = output(), conflicts_with = "lag")]
    pub paths_out: Option<PathBuf>,
    /// The number of paths to write
    #[arg(long, value_name = "K", default_value_t = 20, value_parser = count(limits::PATHS))]
    #[arg(requires = "paths_out")]
    pub paths: usize,
    #[command(flatten)]
    pub job: Job,
}

#[derive(Args)]
pub struct Fit {
    /// A parameter to fit, with its prior, such as 'rho=uniform(0, 1)'; it overrules the file's
    #[arg(long, value_name = "NAME=DISTRIBUTION")]
    pub prior: Vec<String>,
    /// The draws that each chain keeps
    #[arg(long, value_name = "K", value_parser = count(limits::ITERATIONS))]
    #[arg(default_value_t = FitOptions::default().iterations)]
    pub iterations: usize,
    /// The iterations before those [default: as many as are needed]
    #[arg(long, value_name = "K", value_parser = count(limits::WARMUP))]
    pub warmup: Option<usize>,
    /// The number of chains
    #[arg(long, value_name = "C", value_parser = count(limits::CHAINS))]
    #[arg(default_value_t = FitOptions::default().chains)]
    pub chains: usize,
    /// Write the draws, or - for standard output
    #[arg(long, value_name = "FILE.csv", value_parser = output())]
    pub out: Option<PathBuf>,
    /// Write each row's states given all the data, with the parameters' uncertainty
    #[arg(long, value_name = "FILE.csv", value_parser = output())]
    pub states_out: Option<PathBuf>,
    /// The quantiles of each state there
    #[arg(long, value_name = "P,...", value_delimiter = ',', value_parser = fraction)]
    #[arg(default_value = "0.05,0.5,0.95", requires = "states_out")]
    pub quantiles: Vec<f64>,
    /// Write sampled paths of the states, each under a draw of the parameters
    #[arg(long, value_name = "FILE.csv", value_parser = output())]
    pub paths_out: Option<PathBuf>,
    /// The number of paths to write
    #[arg(long, value_name = "K", default_value_t = 20, value_parser = count(limits::PATHS))]
    #[arg(requires = "paths_out")]
    pub paths: usize,
    #[command(flatten)]
    pub survival: Survival,
    #[command(flatten)]
    pub job: Job,
}

#[derive(Args)]
pub struct Maximise {
    /// A parameter to estimate, with any bounds, such as mu, sigma=0: or rho=0:1
    #[arg(long, value_name = "NAME[=LOW:HIGH]", required = true, value_parser = bounded)]
    pub free: Vec<Bounded>,
    /// Trace this parameter's profile likelihood, and give its 95% interval
    #[arg(long, value_name = "NAME")]
    pub profile: Vec<String>,
    /// The number of starts
    #[arg(long, value_name = "K", value_parser = count(limits::STARTS))]
    #[arg(default_value_t = MaximiseOptions::default().starts)]
    pub starts: usize,
    /// Write the points of the profiles, or - for standard output
    #[arg(long, value_name = "FILE.csv", value_parser = output(), requires = "profile")]
    pub out: Option<PathBuf>,
    #[command(flatten)]
    pub survival: Survival,
    #[command(flatten)]
    pub job: Job,
}

#[derive(Args)]
pub struct Forecast {
    /// The number of rows ahead [default: those of --covariates]
    #[arg(long, value_name = "H", value_parser = count(limits::STEPS_AHEAD))]
    #[arg(required_unless_present = "covariates")]
    pub steps: Option<usize>,
    /// Average over the parameters in this file, which `fit --out` writes
    #[arg(long, value_name = "DRAWS.csv")]
    pub draws: Option<PathBuf>,
    /// Take the times and covariates of the rows to come from this file
    #[arg(long, visible_aliases = ["times", "future"], value_name = "FILE")]
    pub covariates: Option<PathBuf>,
    /// The time between them, for a model with `[time]` [default: the data's usual gap]
    #[arg(long, value_name = "GAP", value_parser = positive, conflicts_with = "covariates")]
    pub every: Option<f64>,
    /// Write the forecast of each row, or - for standard output
    #[arg(long, value_name = "FILE.csv", value_parser = output())]
    pub out: Option<PathBuf>,
    /// The quantiles of each state and observation there
    #[arg(long, value_name = "P,...", value_delimiter = ',', value_parser = fraction)]
    #[arg(default_value = "0.05,0.5,0.95")]
    pub quantiles: Vec<f64>,
    #[command(flatten)]
    pub job: Job,
}

#[derive(Args)]
pub struct Simulate {
    #[command(flatten)]
    pub model: ModelChoice,
    /// The number of rows [default: those of --covariates]
    #[arg(long, value_name = "T", value_parser = count(limits::STEPS_SIMULATED))]
    #[arg(required_unless_present = "covariates")]
    pub steps: Option<usize>,
    /// The time between rows, for a model with `[time]` [default: 1]
    #[arg(long, value_name = "GAP", value_parser = positive, conflicts_with = "covariates")]
    pub every: Option<f64>,
    /// Write here, and not to standard output
    #[arg(long, value_name = "FILE.csv", value_parser = output())]
    pub out: Option<PathBuf>,
    /// Write the hidden states too
    #[arg(long)]
    pub states: bool,
    /// Take the rows' times and covariates from this file
    #[arg(long, visible_alias = "times", value_name = "DATA")]
    pub covariates: Option<PathBuf>,
    /// Draw an independent series for each name in this column of that file
    #[arg(long, value_name = "COLUMN", requires = "covariates")]
    pub by: Option<String>,
    #[command(flatten)]
    pub format: Format,
}

#[derive(Args)]
pub struct Reproduce {
    /// Which of the paper's examples
    #[arg(value_enum)]
    pub example: Example,
    /// The seed
    #[arg(long, value_name = "S", default_value_t = 0)]
    pub seed: u64,
    /// Write the figures as SVG, and their data as CSV, into this folder
    #[arg(long, value_name = "DIR")]
    pub out: Option<PathBuf>,
    /// The number of threads [default: all cores]
    #[arg(long, value_name = "T", value_parser = count(limits::THREADS))]
    pub threads: Option<usize>,
    /// Print the results as JSON
    #[arg(long)]
    pub json: bool,
}

#[derive(Args)]
pub struct Bench {
    /// The numbers of particles
    #[arg(long, value_name = "N,...", value_delimiter = ',', default_value = "1e4,1e5,1e6")]
    #[arg(value_parser = count(limits::PARTICLES))]
    pub particles: Vec<usize>,
    /// The numbers of threads [default: 1, 2, 4, ... up to all cores]
    #[arg(long, value_name = "T,...", value_delimiter = ',', value_parser = count(limits::THREADS))]
    pub threads: Vec<usize>,
    /// Print the results as JSON
    #[arg(long)]
    pub json: bool,
}
