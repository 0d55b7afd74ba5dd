//! The `moesmc` command, for its own binary and for the Python package's.
//!
//! It has flags, a terminal and signals. `moesmc-io` does the rest.
//!
//! **Internal:** any release may change this crate's interface. Use `moesmc` instead.

mod arguments;
mod bench;
mod console;
mod ranks;
mod reproduce;
mod requests;
mod signals;
mod terminal;

use arguments::typed::Typed;
use arguments::{Arguments, Command, Job};
use clap::Parser;
use moesmc::jobs::internal::fail;
use moesmc::jobs::{JobResult, JobWarning, WarningKind, Watcher};
use moesmc::models;
use moesmc::ranks::Communicator;
use moesmc_io::front::on_threads;
use std::ffi::OsString;
use std::sync::Arc;
use terminal::Terminal;

/// Runs a command line, whose first word is the program's name, and returns the exit status.
pub fn main(words: Vec<OsString>) -> u8 {
    let typed = Typed::new(&words);
    let command = Arguments::parse_from(words).command;
    let conclude = |outcome: JobResult<()>| {
        outcome.inspect_err(console::report).map_or_else(|error| console::status(&error), |()| 0)
    };
    match command.job().filter(|job| job.mpi) {
        None => conclude(run(&command, &Terminal::new(typed, None))),
        Some(job) => match ranks::World::join() {
            Ok((world, ranks)) => world.leave(run_together(&command, job, typed, ranks)),
            Err(error) => conclude(Err(error)),
        },
    }
}

fn run_together(
    command: &Command,
    job: &Job,
    typed: Typed,
    communicator: Arc<dyn Communicator>,
) -> JobResult<()> {
    ranks::check_launch(&*communicator)?;
    ranks::check_alike(&communicator, job, &typed)?;
    if matches!(command, Command::Smooth(_) | Command::Forecast(_)) {
        return fail!("`mpi` is for filter, likelihood, fit and maximise; run this in one process");
    }
    let crowding = ranks::crowding(&communicator, job.threads);
    let terminal = Terminal::new(typed, Some(communicator));
    crowding
        .iter()
        .for_each(|it| terminal.warning(&JobWarning::new(WarningKind::Other, it.clone())));
    run(command, &terminal)
}

fn run(command: &Command, terminal: &Terminal) -> JobResult<()> {
    let outcome = match command {
        Command::Filter(flags) => terminal.run(&flags.job, || requests::filter(terminal, flags)),
        Command::Likelihood(flags) => {
            terminal.run(&flags.job, || requests::likelihood(terminal, flags))
        }
        Command::Smooth(flags) => terminal.run(&flags.job, || requests::smooth(terminal, flags)),
        Command::Fit(flags) => terminal.run(&flags.job, || requests::fit(terminal, flags)),
        Command::Maximise(flags) => {
            terminal.run(&flags.job, || requests::maximise(terminal, flags))
        }
        Command::Forecast(flags) => {
            terminal.run(&flags.job, || requests::forecast(terminal, flags))
        }
        Command::Simulate(flags) => requests::simulate(terminal, flags),
        Command::Reproduce(flags) => on_threads(flags.threads, || reproduce::run(flags)),
        Command::Bench(flags) => bench::run(flags),
        Command::Models => console::print(&catalogue()),
    };
    terminal.clear();
    outcome
}

/// What `moesmc models` prints.
fn catalogue() -> String {
    let entry = |entry: &models::Entry| {
        let parameters: Vec<String> =
            entry.parameters.iter().map(|(name, value)| format!("{name}={value}")).collect();
        format!("{}\n    {}\n    {}\n", entry.name, entry.equations, parameters.join("  "))
    };
    models::catalogue().iter().map(entry).collect::<String>()
        + "\nN(m, v) takes a variance. Change a parameter with --set NAME=VALUE.\n"
}
