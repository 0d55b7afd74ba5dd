//! Several processes that share a job, with the bits of one.
//!
//! Every *rank* runs the same program with the same model, data and [`Settings`](crate::Settings),
//! which name the [`Communicator`]. Each must make the same calls in the same order, and all get
//! the same results and the same errors of the model or the data.
//!
//! - A [`Filter`](crate::Filter) spreads its particles. Its [`Sample`](crate::Sample)'s moments and
//!   ESS are at hand on every rank. Its quantiles and covariance, and the filter's digest, standard
//!   errors, forecasts and checkpoints, are calls that all ranks must make.
//! - [`Replicates`](crate::Replicates) and [fits](crate::fit) deal out whole runs.
//! - Smoothers refuse, and so does one filter with [quasi-random draws](crate::Settings::quasi).
//!
//! With the `mpi` feature, `Mpi` is a communicator. If one rank must give up by itself, abort the
//! job, since the others would wait for it.

#[cfg(feature = "mpi")]
mod message_passing;

#[cfg(feature = "mpi")]
pub use message_passing::Mpi;
pub use moesmc_engine::Communicator;
#[cfg(feature = "mpi")]
pub use mpi;

use crate::error::{Error, Result};
use crate::identity::Identity;
use moesmc_core::wire::Wire;
use moesmc_engine::{Ranks, threads};
use std::ops::Range;

fn elsewhere(rank: usize, reason: &str) -> Error {
    Error::Ranks { reason: format!("on rank {rank}, {reason}") }
}

/// This rank's `outcome`, unless another has failed.
pub(crate) fn together<T>(ranks: &Ranks, outcome: Result<T>) -> Result<T> {
    if !ranks.are_many() {
        return outcome;
    }
    let own = outcome.as_ref().map(drop).map_err(|error| (ranks.own(), error.to_string()));
    let first = ranks.first_error("outcomes", own);
    outcome
        .and_then(|value| first.map(|()| value).map_err(|(rank, reason)| elsewhere(rank, &reason)))
}

/// Fails unless all ranks have the same version of moesmc, and the same `identity`.
pub(crate) fn check_alike(
    ranks: &Ranks,
    identity: impl FnOnce() -> Result<Identity>,
) -> Result<()> {
    if !ranks.are_many() {
        return Ok(());
    }
    let version = ("version of moesmc", env!("CARGO_PKG_VERSION").to_owned());
    let (names, own): (Vec<&str>, Vec<String>) =
        [version].into_iter().chain(together(ranks, identity())?).unzip();
    let all = ranks.gather("identities", own);
    for (rank, values) in all.iter().enumerate() {
        if let Some((name, (first, other))) =
            names.iter().zip(all[0].iter().zip(values)).find(|(_, (a, b))| a != b)
        {
            return Err(elsewhere(
                rank,
                &format!("the {name} is '{other}', and on rank 0 it is '{first}'"),
            ));
        }
    }
    Ok(())
}

/// The results of `run` for each of the `tasks`, which are dealt to the ranks and their threads.
///
/// Errors do not travel. Each rank runs the first failed task itself, and so has the very error
/// that one process would have. Later ones are only described.
pub(crate) fn deal<T: Wire + Send>(
    ranks: &Ranks,
    tasks: Range<usize>,
    run: impl Fn(usize) -> Result<T> + Sync,
) -> Vec<Result<T>> {
    if !ranks.are_many() {
        return threads::map(tasks, &run);
    }
    // A failure is the step at which it was stopped, or else its text.
    let attempt = |index: usize| -> Result<T, Result<usize, String>> {
        run(tasks.start + index).map_err(|error| match error {
            Error::Stopped { step } => Ok(step),
            other => Err(other.to_string()),
        })
    };
    let own = threads::map((0..tasks.len()).filter(|&index| ranks.is_dealt(index)), attempt);
    let mut has_failed = false;
    let restore = |(index, outcome): (usize, Result<T, Result<usize, String>>)| {
        outcome.map_err(|failure| match failure {
            Ok(step) => Error::Stopped { step },
            Err(text) => {
                let is_first = !std::mem::replace(&mut has_failed, true);
                let again = is_first.then(|| run(tasks.start + index).err()).flatten();
                again
                    .filter(|error| error.to_string() == text)
                    .unwrap_or_else(|| elsewhere(index % ranks.count(), &text))
            }
        })
    };
    ranks.collect_dealt("runs", own).into_iter().enumerate().map(restore).collect()
}
