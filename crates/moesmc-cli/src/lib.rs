//! The `moesmc` command, for its own binary and for the Python package.
//!
//! **Internal:** any release may change this crate's interface. Use `moesmc` instead.

mod arguments;
mod bench;
mod console;
mod data;
pub mod embedded;
mod failure;
mod filter;
mod fit;
mod forecast;
mod host;
mod job;
mod likelihood;
mod maximise;
mod model;
mod output;
mod plot;
mod ranks;
mod reproduce;
mod signals;
mod simulate;
mod smooth;

use arguments::{Arguments, Command, Job};
use clap::Parser;
use failure::{Failure, Result, fail};
use std::ffi::OsString;

/// Runs a command line, whose first word is the program's name, and returns the exit status.
pub fn main(words: Vec<OsString>) -> u8 {
    arguments::typed::remember(&words);
    let command = Arguments::parse_from(words).command;
    let conclude = |outcome: Result<()>| {
        outcome.inspect_err(Failure::report).map_or_else(|failure| failure.status(), |()| 0)
    };
    match command.job().filter(|job| job.mpi) {
        None => conclude(run(&command)),
        Some(job) => match ranks::World::join() {
            Ok(world) => world.leave(run_together(&command, job)),
            Err(failure) => conclude(Err(failure)),
        },
    }
}

fn run_together(command: &Command, job: &Job) -> Result<()> {
    ranks::check_alike(job)?;
    if matches!(command, Command::Smooth(_) | Command::Forecast(_)) {
        return fail("--mpi is for filter, likelihood, fit and maximise; run this in one process");
    }
    run(command)
}

fn run(command: &Command) -> Result<()> {
    match command {
        Command::Filter(arguments) => {
            job::on_threads(arguments.job.threads, || filter::run(arguments))
        }
        Command::Likelihood(arguments) => {
            job::on_threads(arguments.job.threads, || likelihood::run(arguments))
        }
        Command::Smooth(arguments) => {
            job::on_threads(arguments.job.threads, || smooth::run(arguments))
        }
        Command::Fit(arguments) => job::on_threads(arguments.job.threads, || fit::run(arguments)),
        Command::Maximise(arguments) => {
            job::on_threads(arguments.job.threads, || maximise::run(arguments))
        }
        Command::Forecast(arguments) => {
            job::on_threads(arguments.job.threads, || forecast::run(arguments))
        }
        Command::Reproduce(arguments) => {
            job::on_threads(arguments.threads, || reproduce::run(arguments))
        }
        Command::Simulate(arguments) => simulate::run(arguments),
        Command::Bench(arguments) => bench::run(arguments),
        Command::Models => console::print(&model::catalogue()),
    }
}
