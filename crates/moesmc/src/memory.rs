//! Refusing a job up front: a system that overcommits would grant the memory and kill it later.

use crate::{Error, Result};

/// Smaller jobs are not worth reading the system's figures for.
const CHECKED_FROM: f64 = 2.5e8;

/// Fails if the system reports less than `bytes` available.
pub(crate) fn ensure(bytes: f64, remedy: &'static str) -> Result<()> {
    match (bytes >= CHECKED_FROM).then(available).flatten() {
        Some(free) if bytes > free as f64 => {
            Err(Error::OutOfMemory { needed: bytes as u64, available: Some(free), remedy })
        }
        _ => Ok(()),
    }
}

/// The lesser of Linux's available memory and its control group's limit; `None` elsewhere.
fn available() -> Option<u64> {
    let read = |path| std::fs::read_to_string(path).ok();
    let info = read("/proc/meminfo")?;
    let kibibytes: u64 = info
        .lines()
        .find_map(|line| line.strip_prefix("MemAvailable:"))?
        .split_whitespace()
        .next()?
        .parse()
        .ok()?;
    let limits = ["/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"];
    limits
        .into_iter()
        .filter_map(|path| read(path)?.trim().parse().ok())
        .chain([kibibytes * 1024])
        .min()
}
