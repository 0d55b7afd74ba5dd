//! What the benchmarks share.

// A link to the very code that `moesmc bench` times.
pub mod cases;
pub mod peers;

use cases::Case;
use moesmc::Model;
use std::time::Instant;

/// The result of `work`, and the seconds that it took.
pub fn timed<T>(work: impl FnOnce() -> T) -> (T, f64) {
    let started = Instant::now();
    (work(), started.elapsed().as_secs_f64())
}

/// The least of some times.
pub fn least(times: impl IntoIterator<Item = f64>) -> f64 {
    times.into_iter().fold(f64::INFINITY, f64::min)
}

/// The least nanoseconds per particle in `repeats` runs of a case.
pub fn time_case(
    case: Case,
    model: &dyn Model,
    particles: usize,
    experts: usize,
    threads: usize,
    repeats: usize,
) -> f64 {
    let time =
        |work: cases::Work| Ok(least((0..repeats).map(|_| timed(|| work(false).unwrap()).1)));
    let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
    pool.install(|| case.with(model, particles, experts, time)).unwrap() * 1e9 / particles as f64
}

/// Whether the command line asks for the part called `name`: all do if it names none.
pub fn wanted(name: &str) -> bool {
    let parts: Vec<String> =
        std::env::args().skip(1).filter(|word| !word.starts_with('-')).collect();
    parts.is_empty() || parts.iter().any(|part| part == name)
}

/// Starts a Markdown table.
pub fn heading(columns: &[&str]) {
    println!("\n| {} |\n|{}", columns.join(" | "), "---|".repeat(columns.len()));
}
