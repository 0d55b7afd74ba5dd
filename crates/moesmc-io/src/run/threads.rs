//! The threads of one request.

use moesmc::jobs::JobResult;
use moesmc::jobs::internal::fail;
use rayon::{ThreadPool, ThreadPoolBuilder};

/// A pool of `threads` threads, or of one for each core.
pub fn pool(threads: Option<usize>) -> JobResult<ThreadPool> {
    match ThreadPoolBuilder::new().num_threads(threads.unwrap_or(0)).build() {
        Ok(pool) => Ok(pool),
        Err(error) => fail!("cannot start the threads: {}; lower `threads`", error.to_string()),
    }
}

/// Runs `work` in a new [`pool`].
pub fn on_threads<T: Send>(
    threads: Option<usize>,
    work: impl FnOnce() -> JobResult<T> + Send,
) -> JobResult<T> {
    pool(threads)?.install(work)
}
