//! Refusing a job up front: a system that overcommits would grant the memory and kill it later.

use crate::error::{Error, Result};
use moesmc_engine::Ranks;
use sysinfo::{ProcessRefreshKind, ProcessesToUpdate, System};

/// The bytes of a number, of a particle's index, and of its share of a table of weights.
pub(crate) const DOUBLE: f64 = 8.0;
pub(crate) const INDEX: f64 = 4.0;
pub(crate) const TABLE_BYTES: f64 = 4.5;

/// Smaller jobs are not worth reading the system's figures for.
const CHECKED_FROM: f64 = 3e7;

/// Fails if the system reports less than `bytes` available.
pub(crate) fn ensure(bytes: f64, remedy: &'static str) -> Result<()> {
    match (bytes >= CHECKED_FROM).then(available).flatten() {
        Some(free) if bytes > free as f64 => {
            Err(Error::OutOfMemory { needed: bytes as u64, available: Some(free), remedy })
        }
        _ => Ok(()),
    }
}

/// The `bytes` of all the `ranks` on this one's machine, which share its memory. All must call it.
pub(crate) fn on_this_machine(ranks: &Ranks, bytes: f64) -> f64 {
    if !ranks.are_many() {
        return bytes;
    }
    let own = System::host_name().unwrap_or_default();
    let all = ranks.gather("machines", (own.clone(), bytes));
    all.into_iter().filter(|(machine, _)| *machine == own).map(|(_, bytes)| bytes).sum()
}

/// The machine's available memory, or what this process's control groups allow if that is less.
fn available() -> Option<u64> {
    let mut system = System::new().ok()?;
    system.refresh_memory();
    let machine = Some(system.available_memory()).filter(|&bytes| bytes > 0);
    let own_group = sysinfo::get_current_pid().ok().and_then(|pid| {
        let nothing = ProcessRefreshKind::nothing().without_tasks();
        system.refresh_processes_specifics(ProcessesToUpdate::Some(&[pid]), false, nothing);
        system.process(pid)?.cgroup_limits()
    });
    // A group's own figure for free memory counts its file cache as used, though that gives way.
    let groups = own_group.into_iter().chain(system.cgroup_limits());
    groups.map(|group| group.total_memory.saturating_sub(group.rss)).chain(machine).min()
}
