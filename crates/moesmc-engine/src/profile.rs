//! Timing of the parallel passes, for benchmarks. It is off unless asked for, and nothing that it
//! measures reaches a result.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

/// One kind of pass, timed on one thread.
#[derive(Clone, Copy, Debug, Default)]
pub struct Phase {
    /// The total time of the passes.
    pub total: Duration,
    /// How many spans they had.
    pub spans: usize,
    /// The longest span, below which no number of threads can bring a pass.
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

fn timed<T>(name: &'static str, work: impl FnOnce() -> T, enter: fn(&mut Phase, Duration)) -> T {
    let started = ON.load(Ordering::Relaxed).then(Instant::now);
    let result = work();
    if let Some(time) = started.map(|started| started.elapsed()) {
        enter(PHASES.lock().unwrap_or_else(PoisonError::into_inner).entry(name).or_default(), time);
    }
    result
}

pub(crate) fn pass<T>(name: &'static str, work: impl FnOnce() -> T) -> T {
    timed(name, work, |phase, time| phase.total += time)
}

pub(crate) fn span<T>(name: &'static str, work: impl FnOnce() -> T) -> T {
    timed(name, work, |phase, time| {
        (phase.spans, phase.longest) = (phase.spans + 1, phase.longest.max(time))
    })
}
