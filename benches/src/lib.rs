//! What the benchmarks share.

// A link to the very code that `moesmc bench` times.
pub mod cases;
pub mod fits;
pub mod peers;
pub mod problems;
pub mod regression;

use cases::Case;
use moesmc::Model;
use moesmc_tests::median;
use std::sync::atomic::{AtomicU64, Ordering};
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

/// The median nanoseconds per particle in `repeats` runs of a case.
pub fn time_case(
    case: Case,
    model: &dyn Model,
    particles: usize,
    experts: usize,
    threads: usize,
    repeats: usize,
) -> f64 {
    let time = |work: cases::Work| {
        Ok(median((0..repeats).map(|_| timed(|| work(false).unwrap()).1).collect()))
    };
    let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
    pool.install(|| case.with(model, particles, experts, time)).unwrap() * 1e9 / particles as f64
}

/// The values of `key=a,b` on the command line, if it is there.
pub fn option<T: std::str::FromStr>(key: &str) -> Option<Vec<T>> {
    let text = std::env::args()
        .find_map(|word| Some(word.strip_prefix(key)?.strip_prefix('=')?.to_owned()))?;
    text.split(',').map(|value| value.parse().ok()).collect()
}

/// Whether the command line asks for the part called `name`: all do if it names none.
pub fn wanted(name: &str) -> bool {
    let is_part = |word: &String| !word.starts_with('-') && !word.contains('=');
    let parts: Vec<String> = std::env::args().skip(1).filter(is_part).collect();
    parts.is_empty() || parts.iter().any(|part| part == name)
}

/// The results of `run` for replicates 0, 1, …, each on one thread: at least `least` of them, and
/// more until `seconds` have passed.
pub fn replicated<T: Send>(least: u64, seconds: f64, run: impl Fn(u64) -> T + Sync) -> Vec<T> {
    let (next, started) = (AtomicU64::new(0), Instant::now());
    let is_due = |&replicate: &u64| replicate < least || started.elapsed().as_secs_f64() < seconds;
    let replicates =
        || std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed)).take_while(is_due);
    let worker = || moesmc_tests::on_threads(1, || replicates().map(&run).collect::<Vec<T>>());
    std::thread::scope(|scope| {
        let workers: Vec<_> =
            (0..rayon::current_num_threads()).map(|_| scope.spawn(worker)).collect();
        workers.into_iter().flat_map(|worker| worker.join().unwrap()).collect()
    })
}

/// Starts a Markdown table.
pub fn heading(columns: &[&str]) {
    println!("\n| {} |\n|{}", columns.join(" | "), "---|".repeat(columns.len()));
}
