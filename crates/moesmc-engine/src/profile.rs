//! Timing of the parallel passes, for benchmarks. It is off unless asked for, and nothing that it
//! measures reaches a result.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

/// The spans of one kind of pass.
#[derive(Clone, Copy, Debug, Default)]
pub struct Phase {
    /// How many ran.
    pub spans: usize,
    /// Their total time.
    pub total: Duration,
    /// The longest, below which no number of threads can bring the pass.
    pub longest: Duration,
}

static ON: AtomicBool = AtomicBool::new(false);
static PHASES: Mutex<BTreeMap<&str, Phase>> = Mutex::new(BTreeMap::new());

/// Runs `work`, and returns the phases that any thread ran meanwhile.
pub fn record(work: impl FnOnce()) -> BTreeMap<&'static str, Phase> {
    ON.store(true, Ordering::Relaxed);
    work();
    ON.store(false, Ordering::Relaxed);
    std::mem::take(&mut PHASES.lock().unwrap_or_else(PoisonError::into_inner))
}

pub(crate) fn span<T>(name: &'static str, work: impl FnOnce() -> T) -> T {
    let started = ON.load(Ordering::Relaxed).then(Instant::now);
    let result = work();
    if let Some(time) = started.map(|started| started.elapsed()) {
        let mut phases = PHASES.lock().unwrap_or_else(PoisonError::into_inner);
        let phase = phases.entry(name).or_default();
        *phase = Phase {
            spans: phase.spans + 1,
            total: phase.total + time,
            longest: phase.longest.max(time),
        };
    }
    result
}
