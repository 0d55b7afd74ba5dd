//! What can go wrong.

use moesmc_engine::{Call, Fault, OutOfMemory};

/// A result whose error is [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a call failed. Steps and particles count from 0.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A setting or a parameter is out of range.
    #[error("{name} {reason}")]
    #[non_exhaustive]
    Invalid {
        /// The setting or parameter.
        name: String,
        /// What it must be.
        reason: String,
    },

    /// An observation or a covariate cannot be used.
    #[error("at step {step}, {reason}")]
    #[non_exhaustive]
    Data {
        /// The time step.
        step: usize,
        /// What is wrong with it.
        reason: String,
    },

    /// The model lacks an ability that the job needs.
    #[error("{job} needs a model with {ability}")]
    #[non_exhaustive]
    Unsupported {
        /// What was asked for.
        job: &'static str,
        /// What is missing.
        ability: &'static str,
    },

    /// Every particle has zero weight, so the estimate of the log-likelihood is −∞.
    #[error(
        "at step {step}, every particle is impossible (its likelihood is zero){}",
        since(cause)
    )]
    #[non_exhaustive]
    Impossible {
        /// The time step.
        step: usize,
        /// The value or the setting that no number of particles could overcome, if one is known.
        cause: Option<String>,
    },

    /// The model gave NaN, a state too large to square, or a log-density of +∞.
    #[error(
        "at step {step}, the model's {method} gave {value:e} for particle {particle}{}",
        since(line)
    )]
    #[non_exhaustive]
    NotFinite {
        /// The time step.
        step: usize,
        /// The particle, or the adaptation draw.
        particle: usize,
        /// The part of the model that gave it.
        method: &'static str,
        /// What it gave.
        value: f64,
        /// Where that starts in a model file, as an [`Error::ModelFile`], if it is known.
        line: Option<Box<Error>>,
    },

    /// The model panicked.
    #[error("at step {step}, the model's {method} panicked for particle {particle}: {message}")]
    #[non_exhaustive]
    Panicked {
        /// The time step.
        step: usize,
        /// The particle, or the first of its block if a block-wise method panicked.
        particle: usize,
        /// The part of the model that panicked.
        method: &'static str,
        /// The panic's message.
        message: String,
    },

    /// The model's density is not that of its sampler, so weighing by it would bias the results.
    #[error(
        "at step {step}, the model's density does not match its sampler; check that it has its \
         normalising constant, and that no variance stands for a standard deviation"
    )]
    #[non_exhaustive]
    WrongDensity {
        /// The time step: 0 for the initial law, and later for the transition.
        step: usize,
    },

    /// The flag of [`Settings::stop_when`](crate::Settings::stop_when) was set.
    #[error("the run was stopped before step {step}")]
    #[non_exhaustive]
    Stopped {
        /// The time step that was not taken.
        step: usize,
    },

    /// A model file has a mistake.
    #[error("{file}:{line}:{column}: {message}")]
    #[non_exhaustive]
    ModelFile {
        /// The file's name.
        file: String,
        /// The line, from 1.
        line: usize,
        /// The column, from 1.
        column: usize,
        /// What is wrong, and what to do about it.
        message: String,
    },

    /// A checkpoint is damaged, or belongs to another run.
    #[error("the checkpoint cannot be resumed: {reason}")]
    #[non_exhaustive]
    Checkpoint {
        /// Which, and how.
        reason: String,
    },

    /// The [ranks](crate::ranks) were given different jobs, or another of them has failed.
    #[error("{reason}")]
    #[non_exhaustive]
    Ranks {
        /// Which rank, and how.
        reason: String,
    },

    /// A file could not be read or written.
    #[error("{}: {source}", path.display())]
    #[non_exhaustive]
    Io {
        /// The file.
        path: std::path::PathBuf,
        /// The system's error.
        source: std::io::Error,
    },

    /// The job does not fit in memory.
    #[error("this needs {} of memory{}; {remedy}", size(*needed), supply(*available))]
    #[non_exhaustive]
    OutOfMemory {
        /// Bytes needed.
        needed: u64,
        /// Bytes available, where the system says.
        available: Option<u64>,
        /// How to need less.
        remedy: &'static str,
    },
}

pub(crate) const FEWER_PARTICLES: &str = "use fewer particles";

fn since(cause: &Option<impl std::fmt::Display>) -> String {
    cause.as_ref().map_or(String::new(), |cause| format!(": {cause}"))
}

fn size(bytes: u64) -> String {
    const MIB: f64 = 1024.0 * 1024.0;
    const GIB: f64 = 1024.0 * MIB;
    match bytes as f64 {
        bytes @ ..GIB => format!("{:.0} MiB", bytes / MIB),
        bytes => format!("{:.1} GiB", bytes / GIB),
    }
}

fn supply(available: Option<u64>) -> String {
    match available {
        Some(bytes) => format!(" and {} is available", size(bytes)),
        None => ", which was refused".into(),
    }
}

impl Error {
    pub(crate) const NO_DENSITY: Self =
        Error::Unsupported { job: "a proposal for the state", ability: "a transition density" };
    pub(crate) const NO_MULTIPLIERS: Self =
        Error::Unsupported { job: "Adjustment::Own", ability: "multipliers of its own" };

    /// An [`Error::Invalid`], for a model's constructor to return. It reads "`name` `reason`".
    pub fn invalid(name: impl Into<String>, reason: impl Into<String>) -> Self {
        Error::Invalid { name: name.into(), reason: reason.into() }
    }

    /// The time step at which it happened, if it belongs to one.
    pub fn step(&self) -> Option<usize> {
        match *self {
            Error::Data { step, .. }
            | Error::Impossible { step, .. }
            | Error::WrongDensity { step }
            | Error::Stopped { step }
            | Error::NotFinite { step, .. }
            | Error::Panicked { step, .. } => Some(step),
            _ => None,
        }
    }

    pub(crate) fn memory(OutOfMemory(needed): OutOfMemory) -> Self {
        Error::OutOfMemory { needed, available: None, remedy: FEWER_PARTICLES }
    }

    pub(crate) fn from_fault(fault: Fault, step: usize) -> Self {
        let method = |call| match call {
            Call::Mean => "transition mean",
            Call::SamplePrior => "sampler",
            Call::LogPrior => "state density",
            Call::LogPotential => "log-likelihood",
            Call::Guide => "proposal",
            Call::Multiplier => "multiplier",
            Call::Family => "importance weight",
        };
        match fault {
            Fault::Value(call, particle, value) => {
                Error::NotFinite { step, particle, method: method(call), value, line: None }
            }
            Fault::Panic(call, particle, message) => {
                Error::Panicked { step, particle, method: method(call), message }
            }
            Fault::WrongDensity => Error::WrongDensity { step },
            Fault::NoAncestor => Error::Impossible { step, cause: None },
            Fault::Memory(bytes) => Error::memory(OutOfMemory(bytes)),
        }
    }
}

/// `Ok` if `holds`, and otherwise says that `name` must be `rule`.
pub(crate) fn require(
    holds: bool,
    name: &str,
    rule: &str,
    value: impl std::fmt::Display,
) -> Result<()> {
    if holds { Ok(()) } else { Err(Error::invalid(name, format!("must be {rule}, not {value}"))) }
}
