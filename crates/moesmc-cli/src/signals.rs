//! Ctrl-C, termination and hang-ups.

use crate::console::INTERRUPTED_STATUS;
use signal_hook::{consts, flag};
use std::ffi::c_int;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::Duration;

#[cfg(unix)]
const SIGNALS: [c_int; 3] = [consts::SIGINT, consts::SIGTERM, consts::SIGHUP];
#[cfg(not(unix))]
const SIGNALS: [c_int; 2] = [consts::SIGINT, consts::SIGTERM];

/// A signal within this time of the first is the same request: `timeout` sends one to the command
/// and one to its group, and a launcher may pass one on twice.
const SAME_REQUEST: Duration = Duration::from_millis(500);
const POLLING: Duration = Duration::from_millis(20);

/// From here on, a signal only sets `stop`, and a later one exits. A signal that was being ignored,
/// as under `nohup`, stays ignored.
pub fn catch(stop: &Arc<AtomicBool>) -> std::io::Result<()> {
    let exits = Arc::new(AtomicBool::new(false));
    for signal in SIGNALS.into_iter().filter(|&signal| !is_ignored(signal)) {
        flag::register_conditional_shutdown(signal, INTERRUPTED_STATUS.into(), exits.clone())?;
        flag::register(signal, stop.clone())?;
    }
    let stop = stop.clone();
    let watch = move || {
        while !stop.load(Ordering::Relaxed) {
            thread::sleep(POLLING);
        }
        thread::sleep(SAME_REQUEST);
        exits.store(true, Ordering::Relaxed);
    };
    thread::Builder::new().spawn(watch).map(drop)
}

#[cfg(unix)]
#[allow(unsafe_code)]
fn is_ignored(signal: c_int) -> bool {
    // SAFETY: all zeros is a valid `sigaction`, and with no new action the call only fills it in.
    unsafe {
        let mut current: libc::sigaction = std::mem::zeroed();
        libc::sigaction(signal, std::ptr::null(), &mut current) == 0
            && current.sa_sigaction == libc::SIG_IGN
    }
}

#[cfg(not(unix))]
fn is_ignored(_: c_int) -> bool {
    false
}
