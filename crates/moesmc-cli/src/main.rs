//! The `moesmc` command.

mod arguments;
mod bench;
mod console;
mod data;
mod failure;
mod filter;
mod fit;
mod forecast;
mod job;
mod likelihood;
mod maximise;
mod model;
mod output;
mod plot;
mod reproduce;
mod signals;
mod simulate;
mod smooth;

use arguments::{Arguments, Command};
use clap::Parser;
use failure::{Failure, Result};
use std::process::ExitCode;

fn main() -> ExitCode {
    match run(Arguments::parse().command) {
        // The reader has all that it wanted.
        Ok(()) | Err(Failure::ClosedPipe) => ExitCode::SUCCESS,
        Err(Failure::Interrupted(message)) => {
            console::note(format!("interrupted: {message}"));
            ExitCode::from(signals::INTERRUPTED_STATUS)
        }
        Err(Failure::Message(message)) => {
            console::note(format!("error: {message}"));
            ExitCode::FAILURE
        }
    }
}

fn run(command: Command) -> Result<()> {
    match command {
        Command::Filter(arguments) => {
            job::on_threads(arguments.job.threads, || filter::run(&arguments))
        }
        Command::Likelihood(arguments) => {
            job::on_threads(arguments.job.threads, || likelihood::run(&arguments))
        }
        Command::Smooth(arguments) => {
            job::on_threads(arguments.job.threads, || smooth::run(&arguments))
        }
        Command::Fit(arguments) => job::on_threads(arguments.job.threads, || fit::run(&arguments)),
        Command::Maximise(arguments) => {
            job::on_threads(arguments.job.threads, || maximise::run(&arguments))
        }
        Command::Forecast(arguments) => {
            job::on_threads(arguments.job.threads, || forecast::run(&arguments))
        }
        Command::Reproduce(arguments) => {
            job::on_threads(arguments.threads, || reproduce::run(&arguments))
        }
        Command::Simulate(arguments) => simulate::run(&arguments),
        Command::Bench(arguments) => bench::run(&arguments),
        Command::Models => console::print(&model::catalogue()),
    }
}
